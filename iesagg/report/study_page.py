"""The ``report.html`` of `run`: a study on one self-contained page."""

from functools import partial
from typing import Any

import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes

from iesagg.paper.accounts import IN_SAVINGS
from iesagg.paper.audit import Audit
from iesagg.paper.study import Study
from iesagg.report import plots
from iesagg.report import study as checks
from iesagg.report.layout import (
    draw,
    draw_with_axes,
    fill,
    number,
    peak_day,
    percent,
    plan_figures,
)
from iesagg.report.style import COLOURS
from iesagg.report.summaries import slight_money
from iesagg.report.words import item_name


def render(study: Study, summary: dict[str, Any]) -> str:
    """The page, given the study and its summary."""
    case, plan = study.case, study.plan
    day = peak_day(case, plan)
    drawn = plots.thinned(study.front)
    fronts = [
        _front(drawn, x, case.settings.currency) for x in ("peak_import_kw", "curtailment_rate")
    ]
    figures = _figures(study, day)
    alone = study.baselines.cost_per_day
    return fill(
        "run.html",
        study=study,
        case=case,
        plan=plan,
        summary=summary,
        figures=figures,
        fronts=fronts,
        plans=[_describe(row, case.settings.currency) for row in drawn.itertuples()],
        added=checks.added_by_members(study),
        against_nobody=checks.against_nobody(study),
        what_it_costs=checks.what_it_costs(study),
        what_it_saves=checks.what_it_saves(study),
        unused=_unused_settings(study),
        players=_players(study),
        broken=checks.broken_promises(case, study.audit) if study.audit else [],
        missed=study.audit is not None and study.audit.missed_share > checks.SLIGHT_RATE,
        slight=slight_money(case),
        date=case.dates[day],
        cost_alone={**alone, "community": alone[list(case.community)].sum()},
    )


def _players(study: Study) -> dict[str, pd.DataFrame]:
    """By player, the items that the savings count: ``alone``, and in the ``cluster``."""
    if len(study.sharing.allocation) < 2:
        return {}
    names = {"electricity": "Electricity, with its charges", "settlement": "Paid to the others"}
    table = study.accounts.table.set_index(["entity", "situation"])
    table = table.filter([*IN_SAVINGS, "settlement"])
    parts = {}
    for player in study.sharing.allocation.index:
        costs = table.loc[player].T
        costs = costs[(costs.abs() > slight_money(study.case)).any(axis=1)]
        costs = costs.rename(index=lambda item: names.get(item, item_name(item)))
        parts[player] = pd.concat([costs, costs.sum().to_frame("In all").T])
    return parts


def _unused_settings(study: Study) -> list[str]:
    """The paper's method takes the days one by one, and has no on/off decisions."""
    unused = ["period.storage", "solver", "cluster.min_gain_share"]
    if "paper" not in study.plans:
        genetic = "population generations crossover mutation stall_generations stall_tolerance"
        unused += ["units", "search.objectives", *(f"search.{name}" for name in genetic.split())]
    if "firm" not in study.plans:
        unused += ["search.max_memberships", "search.exhaustive"]
    return unused


def _describe(plan: Any, currency: str) -> str:
    """A row of the front, for the reader who points at it."""
    return (
        f"{'Firm' if plan.model == 'firm' else 'Promised'} plan: "
        f"{plan.members.replace('+', ', ') or 'no members'}. "
        f"Saves {number(plan.savings_per_day)} {currency} a day; "
        f"peak {number(plan.peak_import_kw)} kW; curtailment {percent(plan.curtailment_rate)}."
    )


def _front(front: pd.DataFrame, x: str, currency: str) -> dict[str, Any]:
    """The front's figure, and where each plan lies in it, as fractions from the top left."""
    svg, ax = draw_with_axes(lambda ax: plots.plot_front(ax, front, x, currency))
    points = front[[x, "savings_per_day"]].to_numpy() * [plots.FRONT_AXES[x].scale, 1]
    to_figure = ax.transData + ax.figure.transSubfigure.inverted()
    fractions = to_figure.transform(points).tolist()
    return {"svg": svg, "spots": [[round(across, 4), round(1 - up, 4)] for across, up in fractions]}


def _figures(study: Study, day: int) -> dict[str, Markup]:
    case = study.case
    allocation = study.sharing.allocation
    shares = partial(plots.plot_shares, case=case, allocation=allocation)
    figures = {"shares": draw(shares, 0.9 + 0.3 * len(allocation))}
    if study.audit is not None and study.audit.promised.members:
        figures["audit"] = draw(partial(_plot_audit, study, study.audit))
    return figures | plan_figures(case, study.plan, day, study.network, study.network_alone)


def _plot_audit(study: Study, audit: Audit, ax: Axes) -> Axes:
    """The members' summed net demand on the day on which they miss the most."""
    missed = audit.missed_kwh.sum(axis=1)
    date = missed.groupby(study.case.times.normalize()).sum().idxmax()
    for name, plan in (("promised", audit.promised), ("delivered", audit.delivered)):
        total = plan.schedule.sum(axis=1).loc[f"{date:%Y-%m-%d}"]
        dashes = "--" if name == "promised" else "-"
        plots.plot_day(ax, total, color=COLOURS[name], linestyle=dashes, label=name)
    ax.set(ylabel="Members' net demand (kW)", xlabel=f"Hour of {date:%Y-%m-%d}")
    return plots.legend_above(ax)
