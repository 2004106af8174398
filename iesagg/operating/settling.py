"""Settle a period that has passed: divide its invoice by what each site's meter recorded."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.case.messages import listed
from iesagg.errors import Infeasible
from iesagg.files.metered import read_metered
from iesagg.model.ledger import METER, money
from iesagg.network import check_network
from iesagg.operating.agreement import Agreement, agreement_of
from iesagg.operating.settling_pipes import by_pipe, metered_pipes
from iesagg.planning.bills import Pricing, Running, bills, by_item, higher_peak, site_prices
from iesagg.planning.hindsight import hindsight, known_by_meter, pricing_of_flows, without_outsiders
from iesagg.planning.pipes import flow_table
from iesagg.questions.invoice import invoice

if TYPE_CHECKING:
    from iesagg.planning.recommendation import Recommendation

#: Every statement begins with these items.
FIRST_ITEMS = ("energy", "peak", "fee")


@dataclass(frozen=True, eq=False)
class Statement:
    """Everything that :func:`~iesagg.settle` finds. Money is for the whole period."""

    case: Case
    members: tuple[str, ...]
    #: What each site pays the cluster, in whole cents: a row a site, a column an item.
    table: pd.DataFrame = field(repr=False)
    #: What all the meters are charged, by item. The table adds up to it.
    invoice: pd.Series = field(repr=False)
    #: A row a step and site: its metered ``draw_kw``, the ``planned_kw`` with hindsight, its
    #: ``price``, and the ``amount`` that it pays at that price.
    flows: pd.DataFrame = field(repr=False)
    #: A row a step and pipe: its metered ``sent_kw``, and the ``price`` at its far end.
    pipe_flows: pd.DataFrame = field(repr=False)
    #: A row a pipe: the ``arrived_kwh`` and ``returned_kwh`` at its far end, and the ``amount``
    #: that the far end pays the owner.
    pipes: pd.DataFrame = field(repr=False)
    #: A row a site: the ``taken_kwh`` and ``given_kwh``, what it has ``paid_for_taken`` and
    #: ``earned_for_given``, the charges at its ``own_meter``, the part of ``operating`` that is
    #: for a ``higher_peak``, and whether its devices are ``known``.
    meters: pd.DataFrame = field(repr=False)
    agreement: Agreement | None = field(default=None, repr=False)
    #: What a reader must know before relying on the figures, and lesser remarks.
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def _repr_html_(self) -> str:
        return self.table.assign(total=self.table.sum(axis=1)).round(2).to_html()


def settle(
    metered: str | Path | pd.DataFrame,
    case: Case,
    plan: "str | Path | Recommendation | Agreement | None" = None,
    pipes: str | Path | pd.DataFrame | None = None,
) -> Statement:
    """Divide the invoice of the case's period by the ``metered`` flows: ``time, site, draw_kw``.

    The case's series are what happened. Without a ``plan``, the metered sites are the members,
    and there are no transfers. If they have ``pipes``, give what those carried, as in a plan's
    ``pipe_flows``: ``time, site, device, sent_kw``.
    """
    check_network(case)
    agreement = None if plan is None else agreement_of(plan, case)
    draw, notes = read_metered(metered, case, agreement.members if agreement else None)
    transfers = pd.Series(0.0, draw.columns)
    if agreement:
        transfers = agreement.transfers[draw.columns]

    unknown = _known_only_by_meter(case, draw.columns, agreement)
    piped = metered_pipes(pipes, case, agreement, draw.columns, unknown)
    cautions = list(piped.cautions)
    try:
        pricing, actual = _with_hindsight(case, draw, unknown, agreement)
    except Infeasible as error:
        if piped.flows:
            raise Infeasible(
                "What the pipes carried has no price, since no plan of this period meets every "
                f"demand and limit. {error}"
            ) from None
        cautions.append(
            "No plan of this period meets every demand and limit, so the prices are those of the "
            f"metered flows as they are. {error}"
        )
        unknown = list(draw.columns)
        pricing = pricing_of_flows(case, draw)
        actual = pricing.planned
    if unsized := [name for name in dict(case.options) if name in draw and agreement is None]:
        cautions.append(
            f"No plan says what was built at {listed(unsized)}, so the metered flows stand for "
            "the devices there. If the members have signed a plan, settle with it."
        )

    actual = actual._replace(pipes=piped.flows)
    charged = _in_cents(case.days * by_item(actual.ledger).sum())
    owed = case.days * bills(pricing, actual, transfers)
    owed["transfer"] = -case.days * transfers
    flows = _flows(pricing, draw)
    meters = _meters(pricing, actual, flows["amount"].unstack())
    return Statement(
        case=case,
        members=tuple(name for name in case.candidates if name in draw),
        table=_as_written(owed, charged.sum()),
        invoice=charged[_shown(charged.to_frame().T)].rename("amount"),
        flows=flows,
        pipe_flows=flow_table(case.times, piped.flows, pricing.prices.ends),
        pipes=by_pipe(case, piped.flows, pricing.prices.ends),
        meters=meters.assign(known=~meters.index.isin(unknown)),
        agreement=agreement,
        cautions=tuple(cautions),
        notes=(*notes, *piped.notes),
    )


def _known_only_by_meter(case: Case, sites: pd.Index, agreement: Agreement | None) -> list[str]:
    """The sites that have no devices, or optional ones that no plan has sized."""
    unsized = {} if agreement else dict(case.options)
    return [name for name in sites if not case.site(name).devices or name in unsized]


def _with_hindsight(
    case: Case, draw: pd.DataFrame, unknown: Sequence[str], agreement: Agreement | None
) -> tuple[Pricing, Running]:
    """The period's prices, and the metered flows with their invoice."""
    known = known_by_meter(case, draw[list(unknown)])
    known = known.unchecked(sites=tuple(site for site in known.sites if site.devices))
    members = [name for name in known.candidates if name in draw]
    shares = agreement.shares if agreement else {}
    alone_shares = agreement.alone_shares if agreement else {}
    try:
        solved = hindsight(known, members, shares, alone_shares)
    except Infeasible:  # The model holds the sites that stay out too, and one may be to blame.
        solved = hindsight(without_outsiders(known, members), members, shares, alone_shares)
    charged = invoice(case, draw)
    if case.rules:
        own_meters = charged.drop(columns=METER)
        charged = pd.concat([own_meters, solved.common_costs(draw)], axis=1)
    return solved.pricing(), Running(draw, money(charged))


def _flows(pricing: Pricing, draw: pd.DataFrame) -> pd.DataFrame:
    """`Statement.flows`."""
    price = site_prices(pricing, draw)
    by_step = {
        "draw_kw": draw,
        "planned_kw": pricing.planned.draw[draw.columns],
        "price": price,
        "amount": pricing.case.step_hours * draw * price,
    }
    flows = pd.DataFrame({name: table.stack() for name, table in by_step.items()})
    return flows.rename_axis(["time", "site"])


def _meters(pricing: Pricing, actual: Running, amounts: pd.DataFrame) -> pd.DataFrame:
    """`Statement.meters`."""
    case = pricing.case
    draw = actual.draw
    amounts = amounts[draw.columns]
    own_meter = by_item(actual.ledger).sum(axis=1).reindex(draw.columns, fill_value=0.0)
    columns = {
        "taken_kwh": case.step_hours * draw.clip(lower=0).sum(),
        "given_kwh": -case.step_hours * draw.clip(upper=0).sum(),
        "paid_for_taken": amounts[draw > 0].sum(),
        "earned_for_given": -amounts[draw < 0].sum(),
        "own_meter": case.days * own_meter,
        "higher_peak": case.days * higher_peak(pricing, draw),
    }
    return pd.DataFrame(columns).loc[draw.columns].rename_axis("site") + 0.0


def _shown(table: pd.DataFrame) -> list[str]:
    """The first items, and then any other on which something is due."""
    others = [item for item in table if item not in FIRST_ITEMS and table[item].round(2).any()]
    return [*(item for item in FIRST_ITEMS if item in table), *others]


def _as_written(owed: pd.DataFrame, total: float) -> pd.DataFrame:
    """Every item to the nearest cent. The item ``operating`` takes up what that leaves."""
    last = ["transfer", "operating"]
    table = owed[[*_shown(owed.drop(columns=last)), "transfer"]].round(2)
    left = total - table.sum().sum()
    operating = owed["operating"] + (left - owed["operating"].sum()) / len(owed)
    return table.assign(operating=_in_cents(operating)) + 0.0


def _in_cents(amounts: pd.Series) -> pd.Series:
    """Whole cents that add up to the rounded sum, by the method of largest remainders."""
    exact = (100 * amounts).round(6)
    cents = np.floor(exact)
    missing = round(exact.sum() - cents.sum())
    cents[(exact - cents).nlargest(missing).index] += 1
    return cents / 100 + 0.0
