"""The ``report.html`` of `plan`: the recommendation, for an owner who has not read the book."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes

from iesagg.paper.regional import regional_grid
from iesagg.planning.recommendation import Recommendation
from iesagg.planning.wording.notes import Aside
from iesagg.questions.baseline import by_day
from iesagg.questions.cautions import SLIGHT
from iesagg.report import limits, maps, plots
from iesagg.report.layout import ITEM_NAMES, MAP_HEIGHT, draw, fill, peak_day, plan_figures
from iesagg.report.recommendation import advice, building, proof
from iesagg.report.style import COLOURS
from iesagg.report.summaries import slight_money
from iesagg.tolerance import Scale


def render(result: Recommendation, summary: dict[str, Any]) -> str:
    """The page, given the recommendation and its summary."""
    case, plan = result.case, result.plan
    day = peak_day(case, plan)
    most_expensive_day = int(by_day(case, result.prices).max(axis=1).argmax())
    inside = [*plan.members, *case.community]
    # One site by itself has something to report only if a limit costs it money.
    is_shared = len(inside) > 1 or bool(inside and result.limits.cost_per_day)
    return fill(
        "plan.html",
        result=result,
        case=case,
        plan=plan,
        summary=summary,
        figures=_figures(result, day, most_expensive_day),
        advice=advice(result),
        proof=proof(result),
        building=building(result),
        slight=slight_money(case),
        asides=[note for note in result.notes if isinstance(note, Aside)],
        shared=is_shared,
        limit_lines=limits.cost_lines(result),
        relief=_relief(result),
        own_peaks_kw=result.baselines.draw[inside].max().clip(lower=0).sum(),
        date=case.dates[day].date(),
        most_expensive_date=case.dates[most_expensive_day].date(),
        **_bills(result),
        **_price_facts(result),
    )


def _figures(result: Recommendation, day: int, most_expensive_day: int) -> dict[str, Markup]:
    case = result.case
    plot_prices = partial(plots.plot_prices, case=case, prices=result.prices)
    figures = plan_figures(case, result.plan, day, result.network, result.network_alone)
    figures["mean_prices"] = draw(plot_prices)
    figures["duration"] = draw(partial(_plot_duration, result))
    if case.days > 1:
        figures["dearest_prices"] = draw(partial(plot_prices, day=most_expensive_day))
    binding = result.limits.steps
    congested = binding.loc[binding["limit"].isin(result.limits.tangents), "time"].unique()
    if len(congested) and "map" in figures and result.network is not None:
        site_prices = result.flows["price"].unstack().loc[congested]
        furthest_apart = (site_prices.max(axis=1) - site_prices.min(axis=1)).idxmax()
        prices = site_prices.loc[furthest_apart]
        price_map = partial(maps.plot_site_prices, case=case, flow=result.network, prices=prices)
        figures["price_map"] = draw(price_map, MAP_HEIGHT)
    return figures


def _bills(result: Recommendation) -> dict[str, Any]:
    """The rows of the page's tables of bills, and the items that anyone gains or loses by."""
    case = result.case
    slight = slight_money(case)
    bills = result.settlement
    gains = result.items["alone"] - result.items["bill"]
    gains["joining"] = -bills["joining_cost_per_day"]
    gains["transfer"] = bills["transfer_per_day"]
    items = [item for item in gains if (gains[item].abs() > slight).any()]
    bills = bills.assign(after_per_day=bills["alone_per_day"] - bills["gain_per_day"])
    bills = bills.join(gains.add_prefix("from "))

    members = [(name, bills.loc[name]) for name in result.plan.members]
    fixed = bills.loc[list(case.community)]
    community = [("The community", fixed.sum())] if case.community else []
    return {
        "bills": bills,
        "rows": [*members, *community, ("Everyone", bills.sum())],
        "community_rows": [*fixed.iterrows(), *community],
        "items": {f"from {item}": ITEM_NAMES.get(item, item) for item in items},
        "losers": list(bills.index[bills["gain_per_day"] < -slight]),
    }


def _price_facts(result: Recommendation) -> dict[str, Any]:
    """Whether taking and giving have two prices, and when and why they leave the tariff."""
    case = result.case
    slight = SLIGHT * Scale.of(case).price
    take, give = by_day(case, result.prices), by_day(case, result.give_prices)
    buy, sell = plots.comparable_buy_price(case), case.sell_price
    causes = [name for name in result.limits.table.index if name.startswith("[cluster]")]
    if case.rules:
        causes.append("your own rules")
    if case.fee_above_saving.any():
        causes.append("a fee above what a shared kWh saves")
    if case.switched:
        causes.append("holding each switch as planned")
    return {
        "two_prices": bool(np.any(abs(take - give) > slight)),
        "inverted_steps": np.count_nonzero(sell > buy + slight),
        "above_tariff": np.count_nonzero(take > np.maximum(buy, sell) + slight),
        "below_tariff": np.count_nonzero(give < np.minimum(buy, sell) - slight),
        "causes": " or ".join(causes),
    }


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
