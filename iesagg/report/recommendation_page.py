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
from iesagg.report import advice, limits, maps, plots
from iesagg.report.layout import MAP_HEIGHT, draw, fill, peak_day, plan_figures
from iesagg.report.owners import owners
from iesagg.report.pipe_map import plot_pipes
from iesagg.report.recommendation import proof
from iesagg.report.style import COLOURS
from iesagg.report.summaries import slight_money
from iesagg.report.words import Money
from iesagg.tolerance import Scale


def render(result: Recommendation, summary: dict[str, Any]) -> str:
    """The page, given the recommendation and its summary."""
    case, plan = result.case, result.plan
    day = peak_day(case, plan)
    most_expensive_day = int(by_day(case, result.prices).max(axis=1).argmax())
    inside = [*plan.members, *case.community]
    # One site by itself has something to report only if that changes what it pays.
    is_shared = len(inside) > 1 or abs(plan.savings_per_day) > slight_money(case)
    parts = [owner for owner in owners(result) if is_shared or owner.total.investment]
    return fill(
        "plan.html",
        result=result,
        case=case,
        plan=plan,
        summary=summary,
        figures=_figures(result, day, most_expensive_day),
        what_to_do=advice.what_to_do(result),
        what_it_costs=advice.what_it_costs(result),
        what_it_saves=advice.what_it_saves(result),
        overall=advice.overall(result),
        proof=proof(result),
        owners=parts,
        options=_options(result),
        slight=slight_money(case),
        asides=[note for note in result.notes if isinstance(note, Aside)],
        shared=is_shared,
        limit_lines=limits.cost_lines(result),
        relief=_relief(result),
        own_peaks_kw=result.baselines.draw[inside].max().clip(lower=0).sum(),
        date=case.dates[day].date(),
        most_expensive_date=case.dates[most_expensive_day].date(),
        **_payments(result),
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
    if case.pipes:
        pipe_map = partial(plot_pipes, case=case, pipes=result.pipes, members=result.plan.members)
        figures["pipe_map"] = draw(pipe_map, min(0.8 + 0.8 * len(case.pipes), MAP_HEIGHT))
    binding = result.limits.steps
    congested = binding.loc[binding["limit"].isin(result.limits.tangents), "time"].unique()
    if len(congested) and "map" in figures and result.network is not None:
        site_prices = result.flows["price"].unstack().loc[congested]
        furthest_apart = (site_prices.max(axis=1) - site_prices.min(axis=1)).idxmax()
        prices = site_prices.loc[furthest_apart]
        price_map = partial(maps.plot_site_prices, case=case, flow=result.network, prices=prices)
        figures["price_map"] = draw(price_map, MAP_HEIGHT)
    return figures


def _payments(result: Recommendation) -> dict[str, Any]:
    """The rows of the table of what each site pays, in the unit of their ``money``."""
    case = result.case
    table = result.settlement
    pays = table["alone_per_day"] - table["gain_per_day"]
    figures = pd.DataFrame(
        {
            "today": table["today_per_day"],
            "alone": table["alone_per_day"],
            "pays": pays,
            "gain": table["gain_per_day"],
            "saves": table["today_per_day"] - pays,
        }
    )
    members = list(result.plan.members)
    gains = table["gain_per_day"][members or list(case.community)].abs()
    money = Money.fitting(case, gains.median() if len(gains) else 0.0)
    figures *= money.days
    fixed = figures.loc[list(case.community)]
    community = [("The community", fixed.sum(skipna=False))] if case.community else []
    everyone = ("Everyone", figures.sum(skipna=False))
    return {
        "shown": money,
        "rows": [*figures.loc[members].iterrows(), *community, everyone],
        "community_rows": [*fixed.iterrows(), *community],
        "losers": list(table.index[table["gain_per_day"] < -slight_money(case)]),
    }


def _options(result: Recommendation) -> pd.DataFrame | None:
    """The optional devices that are built in the plan, or would be alone."""
    if result.investments is None:
        return None
    devices = [device for _, device in result.case.options]
    table = result.investments.table.assign(kind=[device.kind for device in devices])
    table["to"] = [device.to or "" for device in devices]
    table["has_twin"] = table.duplicated(["site", "kind", "to"], keep=False)
    return table[(table["share"] > 0) | (table["alone_share"] > 0)]


def _price_facts(result: Recommendation) -> dict[str, Any]:
    """Whether taking and giving have two prices, and when and why they leave the tariff."""
    case = result.case
    slight = SLIGHT * Scale.of(case).price
    take, give = by_day(case, result.prices), by_day(case, result.give_prices)
    buy, sell = plots.comparable_buy_price(case), case.sell_price
    items = result.items["bill"]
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
        "congested": "congestion" in items
        and (items["congestion"].abs() > slight_money(case)).any(),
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
