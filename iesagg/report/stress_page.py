"""The page of `stress`: who loses in which scenario."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from iesagg.report import layout
from iesagg.report.stress import advice, finding, losses

if TYPE_CHECKING:
    from iesagg.operating.stressing import Stress

UNCHANGED = "Nothing changed"


def render(result: Stress, summary: dict[str, Any]) -> str:
    unchanged = pd.concat({UNCHANGED: result.unchanged}, names=["scenario", "site"])
    every = pd.concat([unchanged, result.table[result.unchanged.columns]])
    sites = list(result.unchanged.index)
    # Scenarios in which something goes wrong come first.
    bad = [name for name in result.scenarios if len(losses(result, name)) or name in result.unmet]
    good = [name for name in result.scenarios if name not in bad]
    return layout.fill(
        "stress.html",
        case=result.case,
        result=result,
        summary=summary,
        figures={},
        unit=f"{result.case.settings.currency} a day",
        bad={name: finding(result, name) for name in bad},
        good={name: finding(result, name) for name in good},
        advice=advice(result),
        heads=[UNCHANGED, *result.scenarios],
        by_site={site: every.xs(site, level="site") for site in sites},
    )
