"""What `settle` writes and says."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from iesagg.case.messages import listed
from iesagg.report.summaries import inputs
from iesagg.report.words import in_the_period

if TYPE_CHECKING:
    from iesagg.operating.settling import Statement


def owes(amount: float, currency: str) -> str:
    """What a site's statement comes to, as the end of a sentence."""
    return f"{'pays' if round(amount, 2) >= 0 else 'is paid'} {abs(amount):,.2f} {currency}"


def verdict(result: Statement) -> str:
    """The invoice, and how the statements add up to it."""
    currency = result.case.settings.currency
    totals = result.table.sum(axis=1).round(2)
    whose = "the invoices of all the meters come"
    if not result.case.own_meters:
        whose = "the shared meter's invoice comes"
    said = f"{in_the_period(result.case)}, {whose} to {result.invoice.sum():z,.2f} {currency}."
    paid = totals[totals < 0]
    if paid.empty:
        return said
    verb = "is" if len(paid) == 1 else "are"
    said += f" {listed(list(paid.index))} {verb} paid {-paid.sum():,.2f} {currency}."
    if (totals > 0).any():
        said += f" The rest pay {totals[totals > 0].sum():,.2f}."
    return said


def remarks(result: Statement) -> list[str]:
    """What the statements rest on, and what was inferred while the readings were read."""
    said = []
    if result.agreement is None:
        said.append("No plan was given, so the metered sites are the members, with no transfers.")
    if unknown := list(result.meters.index[~result.meters["known"]]):
        said.append(f"The metered flows of {listed(unknown)} stand for what is behind the meter.")
    return [*said, *result.notes]


def headline(result: Statement) -> list[str]:
    """The lines to print."""
    currency = result.case.settings.currency
    totals = result.table.sum(axis=1)
    by_site = [f"{site} {owes(amount, currency)}" for site, amount in totals.items()]
    return [verdict(result), *by_site, *result.cautions, *remarks(result)]


def summarise(result: Statement) -> dict[str, Any]:
    """The contents of the ``summary.json`` of `settle`."""
    return {
        "members": result.members,
        "currency": result.case.settings.currency,
        "invoice": round(result.invoice.sum(), 2),
        "invoice_items": result.invoice,
        "pays": result.table.sum(axis=1).round(2),
        "cautions": result.cautions,
        "notes": remarks(result),
        **inputs(result.case),
    }


def tables(result: Statement) -> dict[str, pd.DataFrame]:
    """The tables of `settle`, by the names of their files."""
    by_item = result.table.rename_axis(index="site", columns="item").stack()
    files = {
        "statement": by_item.to_frame("amount").reset_index(),
        "meters": result.meters.reset_index(),
        "priced_flows": result.flows.reset_index(),
    }
    if len(result.pipe_flows):
        files["priced_pipes"] = result.pipe_flows
    return files
