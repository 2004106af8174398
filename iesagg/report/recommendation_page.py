"""The ``report.html`` of `plan`: the recommendation, for an owner who has not read the book."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from iesagg.paper.regional import regional_grid
from iesagg.planning.recommendation import Aside, Recommendation
from iesagg.questions.baseline import by_day
from iesagg.questions.cautions import SLIGHT
from iesagg.report import limits, maps, plots
from iesagg.report.layout import ITEM_NAMES, draw, fill, peak_day, plan_figures
from iesagg.report.recommendation import advice, building, proof
from iesagg.report.results import slight_money
from iesagg.report.style import COLOURS
from iesagg.tolerance import Scale


def render(result: Recommendation, summary: dict[str, Any]) -> str:
    """The page, given the recommendation and its summary."""
    case, plan, base = result.case, result.plan, result.baselines
    day, prices = peak_day(case, plan), by_day(case, result.prices)
    dearest = int(prices.max(axis=1).argmax())
    figures = plan_figures(case, plan, day, result.network, result.network_alone) | {
        "mean_prices": draw(partial(plots.plot_prices, case=case, prices=result.prices)),
        "duration": draw(partial(_plot_duration, result)),
    }
    if case.days > 1:
        chart = partial(plots.plot_prices, case=case, prices=result.prices, day=dearest)
        figures["dearest_prices"] = draw(chart)
    binding = result.limits.steps
    wired = binding.loc[binding["limit"].isin(result.limits.tangents), "time"].unique()
    if len(wired) and "map" in figures and result.network is not None:
        own_prices = result.flows["price"].unstack().loc[wired]
        widest = (own_prices.max(axis=1) - own_prices.min(axis=1)).idxmax()
        chart = partial(
            maps.plot_site_prices, case=case, flow=result.network, prices=own_prices.loc[widest]
        )
        figures["price_map"] = draw(chart, 4)
    bills, slight = result.settlement, slight_money(case)
    bills = bills.assign(after_per_day=bills["alone_per_day"] - bills["gain_per_day"])
    gains = result.items["alone"] - result.items["bill"]
    gains = gains.assign(joining=-bills["joining_cost_per_day"], transfer=bills["transfer_per_day"])
    items = {k: ITEM_NAMES.get(k, k) for k in gains if (gains[k].abs() > slight).any()}
    bills = bills.join(gains.add_prefix("from "))
    rows = [(name, bills.loc[name]) for name in plan.members]
    fixed = bills.loc[list(case.community)]
    community = [("The community", fixed.sum())] if case.community else []
    buy = case.buy_price - case.own_meters * case.settings.tariff.network_charge
    inside = [*plan.members, *case.community]
    step = SLIGHT * Scale.of(case).price
    return fill(
        "plan.html",
        result=result,
        case=case,
        plan=plan,
        summary=summary,
        figures=figures,
        advice=advice(result),
        proof=proof(result),
        building=building(result),
        slight=slight,
        bills=bills,
        rows=[*rows, *community, ("Everyone", bills.sum())],
        community_rows=[*fixed.iterrows(), *community],
        items={f"from {item}": name for item, name in items.items()},
        two_prices=bool(((result.prices - result.give_prices).abs() > step).any()),
        asides=[note for note in result.notes if isinstance(note, Aside)],
        shared=len(inside) > 1 or bool(inside and result.limits.cost_per_day),
        limit_lines=limits.cost_lines(result),
        relief=_relief(result),
        losers=list(bills.index[bills["gain_per_day"] < -slight]),
        own_peaks_kw=base.draw[inside].max().clip(lower=0).sum(),
        above_tariff=int(np.sum(prices > buy + step)),
        below_tariff=int(np.sum(by_day(case, result.give_prices) < case.sell_price - step)),
        date=case.dates[day].date(),
        dearest=case.dates[dearest].date(),
    )


def _relief(result: Recommendation) -> pd.DataFrame:
    """Each member's relief of all the limits, and the community's as a whole."""
    table = result.limits.relief.set_index("site").drop(columns="limit")
    table = table.rename(index=dict.fromkeys(result.case.community, "The community"))
    return table.groupby("site").sum().sort_values("paid_per_day", ascending=False)


def _plot_duration(result: Recommendation, ax: Axes) -> Axes:
    for label, plan in (("every site alone", None), ("with this plan", result.plan)):
        kw = regional_grid(result.case, plan, result.baselines)["import_kw"]
        colour = COLOURS[plan.model if plan else "baseline"]
        plots.plot_duration(ax, result.case, kw, color=colour, label=label)
    ax.set_ylabel("The region's import (kW)")
    return plots.legend_above(ax)
