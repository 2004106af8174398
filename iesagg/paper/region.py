"""Exact projections of a site's feasible days onto a plane (Eq. 3).

Both are convex polygons, and are traced by the convex hull method: ask the LP for the point
farthest beyond each edge found so far, until no edge can be pushed out.
"""

from collections.abc import Callable
from datetime import datetime

import numpy as np
import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.errors import InputError
from iesagg.paper.omissions import for_paper
from iesagg.paper.site_day import SiteDay, baseline_of
from iesagg.tolerance import NOISE

#: Gives the point of a polygon that lies farthest in a direction.
Farthest = Callable[[np.ndarray], np.ndarray]
#: Points are in multiples of the site's typical size. A bend smaller than this is rounding.
FINE = NOISE / 100


def _boundary(farthest: Farthest, start: np.ndarray, end: np.ndarray) -> list[np.ndarray]:
    """The boundary points between two others, anticlockwise: push each chord outwards."""
    chord = end - start
    length = np.linalg.norm(chord)
    if length < FINE:
        return []
    outward = np.array([chord[1], -chord[0]]) / length
    point = farthest(outward)
    if outward @ (point - start) < FINE:
        return []
    return [*_boundary(farthest, start, point), point, *_boundary(farthest, point, end)]


def _corners(path: list[np.ndarray]) -> np.ndarray:
    """The points of a path, without repeats and those that lie along a straight edge."""
    kept = [path[0]]
    for point, following in zip(path[1:-1], path[2:], strict=True):
        edge = point - kept[-1]
        chord = following - kept[-1]
        bends = abs(edge[0] * chord[1] - edge[1] * chord[0]) > FINE * np.linalg.norm(chord)
        turns_back = edge @ (following - point) < -FINE / 100
        if bends or turns_back:
            kept.append(point)
    return np.array([*kept, path[-1]])


def _site_at(case: Case, name: str, *times: str | datetime) -> tuple[SiteDay, list[int]]:
    """The site on the day of these times, and their steps of that day."""
    case = for_paper(case)
    try:
        rows = case.times.get_indexer([pd.Timestamp(time) for time in times])
    except ValueError as error:
        raise InputError(f"Not a time: {error}") from None
    days, steps = np.divmod(rows, case.steps_per_day)
    if min(rows) < 0 or len(set(days)) > 1:
        raise InputError(f"{' and '.join(map(str, times))}: not steps of one day of the period.")
    (name,) = candidate_names(case, [name])
    site = SiteDay(case, name, baseline_of(case, name))
    site.load(int(days[0]))
    return site, steps.tolist()


def projection(
    case: Case, site: str, first: str | datetime, second: str | datetime, hold_rest: bool = False
) -> pd.DataFrame:
    """The corners of the net demands that a site can run in two steps of a day, anticlockwise.

    The other steps are free, or with ``hold_rest`` stay at the baseline.
    """
    day, steps = _site_at(case, site, first, second)
    if hold_rest:
        day.free_only(np.isin(np.arange(case.steps_per_day), steps))
    solver = day.solver
    pair = [day.net_demand[step] for step in steps]

    def farthest(direction: np.ndarray) -> np.ndarray:
        solution = solver.minimise(solver.sum_of(pair, -direction))
        return solver.read(solution, pair) / day.scale.kw

    slant = np.array([1, 1 / np.pi])  # No edge faces this way, so both ends are corners.
    left = farthest(-slant)
    right = farthest(slant)
    lower_side = _boundary(farthest, left, right)
    upper_side = _boundary(farthest, right, left)
    ring = _corners([left, *lower_side, right, *upper_side, left])
    return pd.DataFrame(ring[:-1] * day.scale.kw, columns=["first_kw", "second_kw"])


def exact_cost_curve(case: Case, site: str, time: str | datetime) -> pd.DataFrame:
    """A step's whole cost curve: every breakpoint from the lower bound to the upper.

    ``slope`` is the cost a kW of the piece that ends at the breakpoint. Under a demand charge, the
    cost holds the month's charge on any rise above the baseline's peak.
    """
    day, (step,) = _site_at(case, site, time)
    solver = day.solver
    net_demand = day.net_demand[step]
    baseline_cost = day.least_cost()
    day.open_window(step)
    # A point is a net demand and the day's cost there, each in units of its typical size.
    units = np.array([day.scale.kw, day.scale.kw * day.scale.price])
    left = np.array(day.bound(step, -1)) / units
    right = np.array(day.bound(step, 1)) / units

    def farthest(direction: np.ndarray) -> np.ndarray:
        price = day.scale.price * direction[0] / direction[1]
        solution = solver.minimise(solver.cost + solver.sum_of(net_demand, price))
        (net_kw,) = solver.read(solution, net_demand)
        return np.array([net_kw, solver.value(solver.cost, solution)]) / units

    if right[0] - left[0] > NOISE:
        points = _corners([left, *_boundary(farthest, left, right), right])
    else:
        points = np.array([left])
    net_kw, cost = (points * units).T
    curve = pd.DataFrame({"net_demand_kw": net_kw, "extra_cost": cost - baseline_cost})
    return curve.assign(slope=curve["extra_cost"].diff() / curve["net_demand_kw"].diff())
