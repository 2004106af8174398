"""The paper's virtual unit: bounds, cost curves and ramps of every step (Eqs. 3 and 5-12)."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.model.ledger import monthly_peaks
from iesagg.model.omissions import for_paper
from iesagg.model.operation import Operation
from iesagg.questions.baseline import baselines, by_day
from iesagg.solving.workers import spread

#: Up raises net demand and down lowers it.
DIRECTIONS = {"up": 1, "down": -1}
#: A reward a kW, as a multiple of the dearest cost in the model, that outbids any cost of moving.
OUTBID = 1e6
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


def baseline_peaks(case: Case, name: str) -> np.ndarray:
    """For each day, the peak of its month that the site pays a demand charge on when alone.

    A move within one day leaves the other days as they are. So it cannot lower this peak, and it
    pays the month's whole charge on any rise.
    """
    return monthly_peaks(case, by_day(case, baselines(case).draw[name]))[:, 0]


def open_window(site: Operation, baseline: np.ndarray, step: int) -> None:
    """Hold net demand at the baseline outside the rebound window around ``step``."""
    hours = site.case.settings.units.rebound_hours
    if hours is not None:
        free = np.abs(np.arange(len(baseline)) - step) * site.case.step_hours <= hours + 1e-9
        slack = np.where(free, np.inf, 0.0)
        site.program.set_bounds(site.net[0], baseline - slack, baseline + slack)


def reach(site: Operation, step: int, sign: int) -> tuple[float, float]:
    """Eqs. 5-7: the farthest net demand of a step in one direction, and that day's least cost."""
    column = site.net[0, step : step + 1]
    site.program.set_costs(column, -sign * OUTBID * max(np.abs(site.costs).max(), site.scale.price))
    site.program.solve()
    solution = site.program.values
    site.program.set_costs(column, 0)
    return solution[column[0]], site.costs @ solution


def cost_at(site: Operation, step: int, net_demand_kw: float) -> tuple[float, float]:
    """Eq. 8: the day's least cost with one step's net demand fixed, and its slope there."""
    column = site.net[0, step : step + 1]
    site.program.set_bounds(column, net_demand_kw, net_demand_kw)
    try:
        return site.program.solve(), site.program.reduced_costs[column[0]]
    finally:
        site.program.set_bounds(column, -np.inf, np.inf)


def fill_convex(
    x: np.ndarray,
    first: float,
    last: float,
    evaluate: Callable[[float], tuple[float, float]],
    tolerance: float = 0.0,
    first_is_least: bool = True,
) -> np.ndarray:
    """A convex function at every ``x``, given its two ends.

    It works inwards from the far end. Once a tangent passes through the first point, the rest is
    straight and needs no solve.
    """
    y, slope = np.full(len(x), first), 0.0 if first_is_least else np.nan
    y[-1] = last
    for i in range(len(x) - 1, 1, -1):
        rise, run = y[i] - first, x[i] - x[0]
        if abs(slope * run - rise) <= tolerance:
            y[:i] += rise * (x[:i] - x[0]) / run
            break
        y[i - 1], slope = evaluate(x[i - 1])
    return y


def _curves(
    case: Case,
    name: str,
    days: range,
    baseline: np.ndarray,
    peaks: np.ndarray,
    levels: int,
    pooled: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Net demand and extra cost by day, step, direction and level; level 0 is the baseline."""
    site, ladder = Operation.quickest(case, [name]), np.linspace(0, 1, levels + 1)
    net = np.empty((len(days), case.steps_per_day, 2, levels + 1))
    extra, straight = np.zeros_like(net), 1e-4 * site.scale.noise_money
    under_peak = site.program.rows(site.model.meter.under_peak) if pooled else np.empty(0, int)
    for d, day in enumerate(days):
        site.load(day)
        site.hold(peaks[d])
        site.program.set_bounds(site.net[0], -np.inf, np.inf)
        least = site.program.solve()
        for way, sign in enumerate(DIRECTIONS.values()):
            for t, start in enumerate(baseline[d]):
                open_window(site, baseline[d], t)
                if pooled:
                    site.program.set_row_bounds(under_peak, -np.inf, 0)
                    site.program.set_row_bounds(under_peak[[t]], -np.inf, np.inf)
                    least = cost_at(site, t, start)[0]
                bound, cost = reach(site, t, sign)
                moves = sign * (bound - start) > site.scale.noise_kw
                net[d, t, way] = x = start + moves * ladder * (bound - start)
                if moves:
                    evaluate = partial(cost_at, site, t)
                    costs = fill_convex(x, least, cost, evaluate, straight, not pooled)
                    extra[d, t, way] = costs - least if pooled else np.maximum(costs - least, 0)
    return net, extra


def unit_arrays(
    case: Case, sites: tuple[str, ...], levels: int, pooled: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Net demand and extra cost by site, day, step, direction and level.

    With ``pooled``, the step that moves does not count towards the site's own peak, because a
    cluster's meter pays the demand charge on it. The rebound in other steps still counts.
    """
    pooled = pooled and case.settings.tariff.demand_charge > 0
    base = by_day(case, baselines(case).net_demand[list(sites)])
    tasks = [
        (case.of_site(name), name, days, own[days], peaks[days], levels, pooled)
        for name, own in zip(sites, base, strict=True)
        for peaks in [baseline_peaks(case, name)]
        for first in range(0, case.days, DAYS_A_TASK)
        for days in [range(case.days)[first : first + DAYS_A_TASK]]
    ]
    results = spread(_curves, tasks, "Virtual units" if levels > 1 else "Bounds")
    shape = (*base.shape, 2, levels + 1)
    if not results:
        return np.empty(shape), np.empty(shape)
    net, extra = (np.concatenate(part).reshape(shape) for part in zip(*results, strict=True))
    return net, extra


def net_demand_bounds(case: Case, sites: Iterable[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The least and the greatest net demand, without cost curves: a row a step, a column a site."""
    case, names = for_paper(case), candidate_names(case, sites)
    ends = unit_arrays(case, names, 1)[0].reshape(len(names), len(case.times), 2, 2)[..., -1]
    least, most = (pd.DataFrame(ends[..., way].T, case.times, list(names)) for way in (1, 0))
    return least, most


def virtual_units(case: Case, sites: Iterable[str] | None = None) -> VirtualUnits:
    """Reduce candidates (all, by default) to virtual units."""
    case = for_paper(case)
    names, levels = candidate_names(case, sites), case.settings.units.levels
    net, extra = unit_arrays(case, names, levels)
    base, most, least = net[..., 0, 0], net[..., 0, -1], net[..., 1, -1]
    ramps = np.full((2, *base.shape), np.nan)  # A day's last step has no next one.
    ramps[0, ..., :-1] = most[..., 1:] - base[..., :-1]  # Eq. 10
    ramps[1, ..., :-1] = base[..., :-1] - least[..., 1:]  # Eq. 11
    ramps /= case.settings.period.step_minutes  # Eq. 12
    moved = np.abs(net - net[..., :1])[..., 1:]
    marginal = extra[..., 1:] / np.where(moved > 0, moved, np.nan)  # Eq. 9

    def table(axes: dict[str, Iterable], **columns: np.ndarray) -> pd.DataFrame:
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        return pd.DataFrame({k: v.ravel() for k, v in columns.items()}, index).reset_index()

    steps: dict[str, Iterable] = {"site": names, "time": case.times}
    return VirtualUnits(
        table(
            steps,
            baseline_kw=base,
            min_kw=least,
            max_kw=most,
            ramp_up_kw_per_min=ramps[0],
            ramp_down_kw_per_min=ramps[1],
        ),
        table(
            {**steps, "direction": list(DIRECTIONS), "level": range(1, levels + 1)},
            net_demand_kw=net[..., 1:],
            extra_cost=extra[..., 1:],
            marginal_cost=marginal,
        ),
    )
