"""The ``report.html`` of `backtest`."""

from typing import Any

import pandas as pd

from iesagg.operating.backtest import Backtest
from iesagg.operating.meter_setup import needs_whole_period
from iesagg.report import backtest_plots as plots
from iesagg.report.backtest import verdict, worst_day
from iesagg.report.layout import draw, fill
from iesagg.report.words import ITEM_NAMES


def render(result: Backtest, summary: dict[str, Any]) -> str:
    """The page, given the backtest and its summary."""
    case = result.case
    dispatch = result.plans["rolling"].dispatch
    day, _ = worst_day(result)
    figures = {
        "costs": draw(lambda ax: plots.plot_extra_costs(ax, result)),
        "peaks": draw(lambda ax: plots.plot_daily_peaks(ax, result)),
        "worst": draw(lambda ax: plots.plot_policies(ax, result, day)),
        "forecast": draw(lambda ax: plots.plot_forecast(ax, result, day)),
    }
    imports = pd.DataFrame({name: plan.grid["import_kw"] for name, plan in result.plans.items()})
    months = imports.groupby(case.times.strftime("%Y-%m")).max()
    trouble = result.trouble.query("kind != 'missed'")
    trouble = trouble.pivot_table(
        values="kwh", index="policy", columns=["kind", "situation"], aggfunc="sum", fill_value=0
    )
    return fill(
        "backtest.html",
        case=case,
        result=result,
        summary=summary,
        figures=figures,
        verdict=verdict(result),
        has_levels=dispatch is not None and dispatch["stored_kwh"].notna().any(),
        whole_period=needs_whole_period(case),
        item_names=ITEM_NAMES,
        months=months.to_dict("index"),
        trouble=trouble.to_dict("index"),
    )
