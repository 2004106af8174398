"""The page of `settle`: the invoice, and a statement that each site can check."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from iesagg.report import layout
from iesagg.report.statement import owes, verdict

if TYPE_CHECKING:
    from iesagg.operating.settling import Statement

#: The items that the internal prices collect, with the charges at a site's own meter.
PRICED = ("energy", "peak", "fee", "congestion")


class Part(NamedTuple):
    """One site's statement."""

    name: str
    outcome: str
    items: pd.Series
    meter: pd.Series
    #: A row a day: the ``taken_kwh``, what it ``paid``, the ``given_kwh`` and what it ``earned``.
    days: pd.DataFrame
    #: The site's share of all the kWh that were taken and given.
    share: float


def render(result: Statement, summary: dict[str, Any]) -> str:
    case = result.case
    currency = case.settings.currency
    table = result.table.assign(total=result.table.sum(axis=1))
    volume = result.meters["taken_kwh"] + result.meters["given_kwh"]
    parts = [
        Part(
            name=site,
            outcome=owes(table["total"][site], currency),
            items=result.table.loc[site],
            meter=result.meters.loc[site],
            days=_by_day(result, site),
            share=volume[site] / volume.sum() if volume.sum() else 1 / len(volume),
        )
        for site in table.index
    ]
    priced = [*PRICED, "standing"] if case.own_meters else PRICED
    return layout.fill(
        "statement.html",
        case=case,
        result=result,
        summary=summary,
        figures={},
        currency=currency,
        verdict=verdict(result),
        table=table,
        parts=parts,
        priced=[item for item in result.table if item in priced],
    )


def _by_day(result: Statement, site: str) -> pd.DataFrame:
    flows = result.flows.xs(site, level="site")
    kwh = result.case.step_hours * flows["draw_kw"]
    columns = {
        "taken_kwh": kwh.clip(lower=0),
        "paid": flows["amount"].where(kwh > 0, 0.0),
        "given_kwh": -kwh.clip(upper=0),
        "earned": -flows["amount"].where(kwh < 0, 0.0),
    }
    by_day = pd.DataFrame(columns).resample("D").sum()
    return by_day.set_axis(pd.DatetimeIndex(by_day.index).strftime("%Y-%m-%d"))
