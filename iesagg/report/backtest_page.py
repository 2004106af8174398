"""The ``report.html`` of `backtest`."""

from typing import Any

import pandas as pd

from iesagg.operating.backtest import Backtest
from iesagg.operating.meter_setup import needs_whole_period
from iesagg.report import backtest_advice as say
from iesagg.report import backtest_plots as plots
from iesagg.report.backtest import worst_day, worst_day_by_item
from iesagg.report.layout import draw, fill
from iesagg.report.words import Money, item_name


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
    months = imports.groupby(case.times.strftime("%B %Y"), sort=False).max()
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
        what_to_do=say.what_to_do(result),
        what_it_costs=say.what_it_costs(result),
        what_it_saves=say.what_it_saves(result),
        shown=say.shown(result),
        losers=say.losers(result),
        is_sound=summary["savings_per_day"] > say.slight(result)
        and not say.fails(result, "rolling"),
        worst_date=case.dates[day],
        **_worst_day_table(result),
        **_payments(result),
        owner_rows=_owner_rows,
        owners={
            name: Money.fitting(case, gain)
            for name, gain in result.settlement["gain_per_day"].items()
        },
        has_levels=dispatch is not None and dispatch["stored_kwh"].notna().any(),
        whole_period=needs_whole_period(case),
        months=months.to_dict("index"),
        trouble=trouble.to_dict("index"),
    )


def _worst_day_table(result: Backtest) -> dict[str, Any]:
    """The items are rounded first, so that every row and every column adds up in print."""
    costs = worst_day_by_item(result)
    decimals = 0 if abs(costs["rolling"].sum() - costs["perfect"].sum()) >= 100 else 2
    costs = costs.round(decimals)
    costs["more"] = costs["rolling"] - costs["perfect"]
    costs = costs[costs.any(axis=1)].sort_values("more", ascending=False).rename(index=item_name)
    return {"worst_rows": [*costs.iterrows(), ("In all", costs.sum())], "worst_decimals": decimals}


def _payments(result: Backtest) -> dict[str, Any]:
    """The rows of the tables of what each site pays."""
    case = result.case
    gains = result.settlement["gain_per_day"][list(result.members or case.community)]
    money = Money.fitting(case, gains.abs().median())
    table = result.settlement * money.days
    fixed = table.loc[list(case.community)]
    community = [("The community", fixed.sum(min_count=1))] if case.community else []
    members = table.loc[list(result.members)]
    return {
        "payments": [*members.iterrows(), *community, ("Everyone", table.sum(min_count=1))],
        "community_payments": [*fixed.iterrows(), *community],
        "decimals": money.decimals,
    }


def _owner_rows(row: pd.Series, money: Money) -> list[tuple[str, dict[str, float]]]:
    """From what a site pays in the cluster, part by part, to its gain."""
    parts = {
        "Its own costs, and what it takes and gives": row["bill_per_day"]
        - row["operating_per_day"],
        "What the prices leave of the invoice": row["operating_per_day"],
        "Joining": row["joining_cost_per_day"],
        "Transfer": -row["transfer_per_day"],
    }
    shown = {label: amount for label, amount in parts.items() if money.rounded(amount)}
    shown["In all, in the cluster"] = row["pays_per_day"]
    shown["Alone"] = row["alone_per_day"]
    shown["Gain"] = row["gain_per_day"]
    return [(label, {"amount": amount * money.days}) for label, amount in shown.items()]
