"""The search over yes-or-no decisions, such as on/off units and exclusive stores."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from iesagg.case.messages import a_day
from iesagg.errors import Infeasible
from iesagg.solving.workers import progress_bar

if TYPE_CHECKING:
    from iesagg.model.operation import Operation
    from iesagg.solving.highs import Program

#: A site's cost may be near zero. Its gap is then a share of this much of its typical cost.
LEAST_COST = 0.02
#: The share of ``[solver] time_limit_seconds`` that the search of a single site may take.
SITE_TIME = 0.2


class Found(NamedTuple):
    """Solutions of an operation: one a day if it is daily, and otherwise one for the period."""

    solutions: np.ndarray
    cost: float
    #: No solution costs less.
    bound: float
    #: The capacities that the days share.
    capacities: np.ndarray
    #: The shadow prices of the coupling rows, by solution, if the switches were relaxed.
    duals: np.ndarray = np.empty(0)


def _counted(items: range, label: str) -> Iterator[int]:
    with progress_bar(label, len(items)) as bar:
        bar.leave = False
        for item in items:
            yield item
            bar.update()


def _sweep(model: Operation, solution: np.ndarray, tolerance: float, first: bool) -> np.ndarray:
    """Settle the switches a day at a time, while the rest of the period keeps to a solution.

    The ``first`` sweep starts from fractions and leaves them in the hours that it looks ahead:
    relax-and-fix. A later one runs from noon to noon, and can only improve: fix-and-optimise.
    """
    program, count, solution = model.program, model.case.steps_per_day, solution.copy()
    whole = len(model.bought)
    step = np.array(
        [
            v.index() if len(v.parent_component()) == whole and isinstance(v.index(), int) else -1
            for v in program.variables
        ]
    )
    begins = range(0 if first else -count // 2, whole, count)
    for begin in _counted(begins, "Switches by day"):
        inside = (step >= begin) & (step < begin + count + first * count // 3)
        columns = np.flatnonzero(inside | (step < 0))
        integer = (program.integer & (step < begin + count))[columns]
        part = program.part(columns, solution, integer)
        part.stop_at(0.0, model.case.settings.solver.time_limit_seconds / model.days, tolerance)
        if not first:
            part.suggest(solution[columns])
        part.solve()
        solution[columns] = part.values
    with program.relaxed(solution):
        program.solve()
        return program.values


def round_off(model: Operation, relaxation: Found, tolerance: float) -> Found:
    """A good solution near one with fractional switches. Its cost is infinite if none is found."""
    program, found = model.program, relaxation._replace(cost=np.inf)
    if not program.integer.any():
        return relaxation
    with suppress(Infeasible):
        for sweep in range(2):
            solution = _sweep(model, found.solutions[0], tolerance / model.days / 4, not sweep)
            found = found._replace(solutions=solution[None], cost=program.costs @ solution)
            if found.cost - found.bound <= tolerance:
                break
    return found


def branch_and_bound(
    model: Operation,
    start: Found | None,
    tolerance: float,
    label: str = "",
    part: Program | None = None,
) -> Found:
    """Improve on a solution until it is within ``tolerance`` of its bound, or time is up.

    With a ``label``, a bar shows the seconds spent and how far apart the two still are. A ``part``
    of the programme, which is one site's, is searched in place of the whole.
    """
    start = start or Found(np.empty(0), np.inf, -np.inf, np.empty(0))
    if start.cost - start.bound <= tolerance:
        return start
    program, settings, started = part or model.program, model.case.settings, time.monotonic()
    limit = settings.solver.time_limit_seconds * (SITE_TIME if part or len(model.sites) < 2 else 1)
    program.stop_at(0.0, limit, tolerance)
    if np.isfinite(start.cost):
        program.branch_only()
        program.suggest(start.solutions[0])
    with progress_bar(label, round(limit)) as bar:

        def show(cost: float, bound: float) -> None:
            if np.isfinite(gap := (cost - bound) / model.days):
                bar.set_postfix_str(f"within {a_day(model.case, gap)}", refresh=False)
            bar.update(min(int(time.monotonic() - started), bar.total) - bar.n)

        program.watch = show if label else None
        cost = program.solve()
        program.watch = None
    bound = max(program.bound, start.bound)
    return start._replace(solutions=program.values[None], cost=cost, bound=bound)


def search(model: Operation, relaxation: Found, label: str = "") -> Found:
    """The best switches, to within ``[solver] gap`` of the cost."""
    size = max(abs(relaxation.cost), LEAST_COST * model.scale.money * model.days)
    tolerance = model.case.settings.solver.gap * size
    # Savings are a small difference between costs, so the solution is held to a tenth of that.
    return branch_and_bound(model, round_off(model, relaxation, tolerance / 10), tolerance, label)
