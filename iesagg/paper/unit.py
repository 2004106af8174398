"""The paper's virtual unit: bounds, cost curves and ramps of every step (Eqs. 3 and 5-12)."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.paper.omissions import for_paper
from iesagg.paper.site_day import Baseline, SiteDay, baseline_of
from iesagg.solving.workers import spread

#: Up raises net demand and down lowers it. `UP` and `DOWN` are their places on an axis.
DIRECTIONS = {"up": 1, "down": -1}
UP, DOWN = 0, 1
#: So many days of one site are worth a task of their own.
DAYS_A_TASK = 15


@dataclass(frozen=True, eq=False)
class VirtualUnits:
    """What the aggregator is told about each candidate, in kW of net demand."""

    #: A row a site and step: baseline, bounds and ramps.
    table: pd.DataFrame = field(repr=False)
    #: A row a site, step, direction and level.
    cost_curves: pd.DataFrame = field(repr=False)

    def _repr_html_(self) -> str:
        return self.table.drop(columns="time").groupby("site", sort=False).mean().round(1).to_html()


class Curves(NamedTuple):
    """Cost curves. The last two axes are direction and level, and level 0 is the baseline."""

    net_kw: np.ndarray
    #: What the whole day costs more than at the baseline.
    extra_cost: np.ndarray


def virtual_units(case: Case, sites: Iterable[str] | None = None) -> VirtualUnits:
    """Reduce candidates (all, by default) to virtual units."""
    case = for_paper(case)
    names = candidate_names(case, sites)
    levels = case.settings.units.levels
    net_kw, extra_cost = cost_curves(case, names, levels)
    baseline_kw = net_kw[..., UP, 0]
    max_kw = net_kw[..., UP, -1]
    min_kw = net_kw[..., DOWN, -1]

    ramp_up_kw = np.full(baseline_kw.shape, np.nan)  # A day's last step has no next one.
    ramp_down_kw = np.full(baseline_kw.shape, np.nan)
    ramp_up_kw[..., :-1] = max_kw[..., 1:] - baseline_kw[..., :-1]  # Eq. 10
    ramp_down_kw[..., :-1] = baseline_kw[..., :-1] - min_kw[..., 1:]  # Eq. 11
    minutes = case.settings.period.step_minutes
    moved_kw = np.abs(net_kw[..., 1:] - net_kw[..., :1])

    steps: dict[str, Iterable] = {"site": names, "time": case.times}
    return VirtualUnits(
        table=_table(
            steps,
            baseline_kw=baseline_kw,
            min_kw=min_kw,
            max_kw=max_kw,
            ramp_up_kw_per_min=ramp_up_kw / minutes,  # Eq. 12
            ramp_down_kw_per_min=ramp_down_kw / minutes,
        ),
        cost_curves=_table(
            {**steps, "direction": list(DIRECTIONS), "level": range(1, levels + 1)},
            net_demand_kw=net_kw[..., 1:],
            extra_cost=extra_cost[..., 1:],
            marginal_cost=extra_cost[..., 1:] / np.where(moved_kw > 0, moved_kw, np.nan),  # Eq. 9
        ),
    )


def _table(axes: dict[str, Iterable], **columns: np.ndarray) -> pd.DataFrame:
    """Arrays over these axes as one table, with a row for each of their entries."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    flat = {name: values.ravel() for name, values in columns.items()}
    return pd.DataFrame(flat, index).reset_index()


def net_demand_bounds(case: Case, sites: Iterable[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The least and the greatest net demand, without cost curves: a row a step, a column a site."""
    case = for_paper(case)
    names = candidate_names(case, sites)
    bounds_kw = cost_curves(case, names, levels=1).net_kw[..., -1]
    bounds_kw = bounds_kw.reshape(len(names), len(case.times), len(DIRECTIONS))
    least = pd.DataFrame(bounds_kw[..., DOWN].T, case.times, list(names))
    greatest = pd.DataFrame(bounds_kw[..., UP].T, case.times, list(names))
    return least, greatest


def cost_curves(case: Case, sites: tuple[str, ...], levels: int, pooled: bool = False) -> Curves:
    """The curves by site, day and step.

    With ``pooled``, the step that moves does not count towards the site's own peak, because a
    cluster's meter pays the demand charge on it. The rebound in other steps still counts.
    """
    shape = (len(sites), case.days, case.steps_per_day, len(DIRECTIONS), levels + 1)
    if not sites:
        return Curves(np.empty(shape), np.empty(shape))
    pooled = pooled and case.charged  # Without a charge, both kinds share their cached results.
    tasks = []
    for name in sites:
        alone = case.of_site(name)
        baseline = baseline_of(case, name)
        for first in range(0, case.days, DAYS_A_TASK):
            days = range(first, min(first + DAYS_A_TASK, case.days))
            tasks.append((alone, name, baseline, days, levels, pooled))
    parts = spread(_curves_of_site, tasks, "Virtual units" if levels > 1 else "Bounds")
    return Curves(
        np.concatenate([part.net_kw for part in parts]).reshape(shape),
        np.concatenate([part.extra_cost for part in parts]).reshape(shape),
    )


def _curves_of_site(
    case: Case, name: str, baseline: Baseline, days: range, levels: int, pooled: bool
) -> Curves:
    """One site's curves by day and step."""
    site = SiteDay(case, name, baseline)
    shape = (len(days), case.steps_per_day, len(DIRECTIONS), levels + 1)
    net_kw = np.empty(shape)
    extra_cost = np.empty(shape)
    steps = range(case.steps_per_day)

    def turn_to(step: int) -> None:
        site.open_window(step)
        if pooled:
            site.excuse_from_peak(step)

    for d, day in enumerate(days):
        site.load(day)
        baseline_cost = np.full(case.steps_per_day, site.least_cost())
        if pooled:  # The day may cost less once a step is excused.
            for t in steps:
                turn_to(t)
                baseline_cost[t] = site.cost_at(t, site.baseline_kw[t])
        # One direction at a time, since a step's solves are then most like the last step's.
        for way, sign in enumerate(DIRECTIONS.values()):
            for t in steps:
                turn_to(t)
                curve = _curve(site, t, sign, levels, baseline_cost[t])
                net_kw[d, t, way] = curve.net_kw
                extra_cost[d, t, way] = curve.extra_cost
    if not pooled:  # The baseline is the cheapest day, so anything below zero is rounding.
        extra_cost = np.maximum(extra_cost, 0)
    return Curves(net_kw, extra_cost)


def _curve(site: SiteDay, step: int, sign: int, levels: int, baseline_cost: float) -> Curves:
    """Eqs. 5-8 for one step and direction: the bound, and the cost of equal moves towards it."""
    start_kw = site.baseline_kw[step]
    bound = site.bound(step, sign)
    if sign * (bound.value - start_kw) <= site.scale.noise_kw:
        return Curves(np.full(levels + 1, start_kw), np.zeros(levels + 1))
    level = np.arange(levels + 1)
    net_kw = start_kw + level / levels * (bound.value - start_kw)
    extra_cost = np.zeros(levels + 1)
    extra_cost[-1] = bound.cost - baseline_cost
    # Work inwards from the bound, so that each solve starts close to its answer.
    for k in range(levels - 1, 0, -1):
        extra_cost[k] = site.cost_at(step, net_kw[k]) - baseline_cost
        # A convex curve that touches a chord lies along it, so the levels left need no solve.
        chord_slope = extra_cost[k + 1] / (k + 1)
        if abs(extra_cost[k] - k * chord_slope) <= 1e-4 * site.scale.noise_money:
            extra_cost[:k] = level[:k] * chord_slope
            break
    return Curves(net_kw, extra_cost)
