"""Exact projections of a site's feasible days onto a plane (Eq. 3)."""

from collections.abc import Callable
from datetime import datetime

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import InputError
from iesagg.model.omissions import for_paper
from iesagg.model.operation import Operation
from iesagg.paper.unit import baseline_peaks, open_window, reach
from iesagg.questions.baseline import baselines, by_day
from iesagg.tolerance import NOISE

Support = Callable[[np.ndarray], np.ndarray]
#: Points are in multiples of the site's typical size. A bend smaller than this is rounding.
FINE = NOISE / 100


def _corners(support: Support, a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    """The boundary points between ``a`` and ``b``, anticlockwise: push each chord outwards."""
    length = np.linalg.norm(b - a)
    if length < FINE:
        return []
    outward = np.array([b[1] - a[1], a[0] - b[0]]) / length
    point = support(outward)
    if outward @ (point - a) < FINE:
        return []
    return [*_corners(support, a, point), point, *_corners(support, point, b)]


def _bends(points: list[np.ndarray]) -> np.ndarray:
    """The points of a path, without repeats and those that lie along a straight edge."""
    kept = [points[0]]
    for point, after in zip(points[1:-1], points[2:], strict=True):
        to, chord = point - kept[-1], after - kept[-1]
        bulge = abs(to[0] * chord[1] - to[1] * chord[0])
        if bulge > FINE * np.linalg.norm(chord) or to @ (after - point) < -FINE / 100:
            kept.append(point)
    return np.array([*kept, points[-1]])


def _open(case: Case, site: str, *times: str | datetime) -> tuple[Operation, np.ndarray, list[int]]:
    """The site on the day of these times, its baseline, and their steps."""
    case = for_paper(case)
    try:
        rows = case.times.get_indexer([pd.Timestamp(time) for time in times])
    except ValueError as error:
        raise InputError(f"Not a time: {error}") from None
    days, steps = np.divmod(rows, case.steps_per_day)
    if min(rows) < 0 or len(set(days)) > 1:
        raise InputError(f"{' and '.join(map(str, times))}: not steps of one day of the period.")
    day = Operation.quickest(case, [site])
    day.load(days[0])
    day.hold(baseline_peaks(case, site)[days[0]])
    return day, by_day(case, baselines(case).net_demand[site])[days[0]], steps.tolist()


def projection(
    case: Case, site: str, first: str | datetime, second: str | datetime, hold_rest: bool = False
) -> pd.DataFrame:
    """The corners of the net demands that a site can run in two steps of a day, anticlockwise.

    The other steps are free, or with ``hold_rest`` stay at the baseline.
    """
    day, baseline, steps = _open(case, site, first, second)
    if hold_rest:
        rest = np.delete(np.arange(len(baseline)), steps)
        day.program.set_bounds(day.net[0, rest], baseline[rest], baseline[rest])
    columns = day.net[0, steps]

    def support(direction: np.ndarray) -> np.ndarray:
        return day.minimise(day.weights(columns, -direction))[columns] / day.scale.kw

    slant = np.array([1, 1 / np.pi])  # No edge faces this way, so both ends are corners.
    a, b = support(-slant), support(slant)
    ring = _bends([a, *_corners(support, a, b), b, *_corners(support, b, a), a])
    return pd.DataFrame(ring[:-1] * day.scale.kw, columns=["first_kw", "second_kw"])


def exact_cost_curve(case: Case, site: str, time: str | datetime) -> pd.DataFrame:
    """A step's whole cost curve: every breakpoint from the lower bound to the upper.

    ``slope`` is the cost a kW of the piece that ends at the breakpoint. Under a demand charge, the
    cost holds the month's charge on any rise above the baseline's peak.
    """
    day, baseline, (step,) = _open(case, site, time)
    column, least = day.net[0, step], day.program.solve()
    open_window(day, baseline, step)
    units = day.scale.kw * np.array([1, day.scale.price])
    a, b = (reach(day, step, sign) / units for sign in (-1, 1))

    def support(direction: np.ndarray) -> np.ndarray:
        price = day.scale.price * direction[0] / direction[1]
        solution = day.minimise(day.costs + day.weights(column, price))
        return np.array([solution[column], day.costs @ solution]) / units

    points = units * (_bends([a, *_corners(support, a, b), b]) if b[0] - a[0] > NOISE else a[None])
    curve = pd.DataFrame({"net_demand_kw": points[:, 0], "extra_cost": points[:, 1] - least})
    return curve.assign(slope=curve["extra_cost"].diff() / curve["net_demand_kw"].diff())
