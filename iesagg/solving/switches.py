"""The search over yes-or-no decisions, such as on/off units and exclusive stores.

A model with switches holds the whole period, so each of its solutions is a single run.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from iesagg.case.messages import a_day
from iesagg.errors import Infeasible
from iesagg.solving.highs import Program
from iesagg.solving.labelled import Found, Objective, Solution
from iesagg.solving.solver import Solver
from iesagg.solving.workers import progress_bar

#: A site's cost may be near zero. Its gap is then a share of this much of its typical cost.
LEAST_COST = 0.02
#: The share of ``[solver] time_limit_seconds`` that the search of a single site may take.
SITE_TIME = 0.2
#: The step of a column that belongs to none.
NO_STEP = -1


def step_of_columns(solver: Solver) -> np.ndarray:
    """The step that each column belongs to, or `NO_STEP`."""
    steps = np.full(len(solver.program.lower), NO_STEP)
    for variable in solver.cluster.by_step:
        steps[solver.program.columns(variable)] = solver.cluster.span.steps
    return steps


def _counted(items: range, label: str) -> Iterator[int]:
    with progress_bar(label, len(items)) as bar:
        bar.leave = False
        for item in items:
            yield item
            bar.update()


def _sweep(solver: Solver, start: Solution, tolerance: float, first: bool) -> Solution:
    """Settle the switches a day at a time, while the rest of the period keeps to a solution.

    The ``first`` sweep starts from fractions and leaves them in the hours that it looks ahead:
    relax-and-fix. A later one runs from noon to noon, and can only improve: fix-and-optimise.
    """
    program = solver.program
    values = start.values.flatten()
    steps = step_of_columns(solver)
    per_day = solver.case.steps_per_day
    look_ahead = per_day // 3 if first else 0
    seconds = solver.case.settings.solver.time_limit_seconds / solver.days_at_once
    begins = range(0 if first else -per_day // 2, len(solver.cluster.span.steps), per_day)
    for begin in _counted(begins, "Switches by day"):
        end = begin + per_day
        in_view = (steps >= begin) & (steps < end + look_ahead)
        columns = np.flatnonzero(in_view | (steps == NO_STEP))
        must_be_whole = program.integer & (steps < end)
        part = program.part(columns, values, must_be_whole[columns])
        part.stop_at(0.0, seconds, tolerance)
        if not first:
            part.suggest(values[columns])
        part.solve()
        values[columns] = part.values
    with program.relaxed(values):
        program.solve()
        return Solution(program.values[None])


def round_off(
    solver: Solver, relaxation: Found, tolerance: float, objective: Objective | None = None
) -> Found:
    """A good solution near one with fractional switches. Its cost is infinite if none is found.

    ``objective`` is that of the relaxation, by default the cost.
    """
    if not solver.switched:
        return relaxation
    objective = objective or solver.cost
    solver.program.set_objective(objective.costs)
    found = relaxation._replace(cost=np.inf)
    with suppress(Infeasible):
        for first in True, False:
            assert found.solutions is not None
            solution = _sweep(solver, found.solutions, tolerance / solver.days_at_once / 4, first)
            found = found._replace(solutions=solution, cost=solver.value(objective, solution))
            if found.cost - found.bound <= tolerance:
                break
    return found


def branch_and_bound(
    solver: Solver,
    start: Found,
    tolerance: float,
    label: str = "",
    objective: Objective | None = None,
) -> Found:
    """Improve on a solution until it is within ``tolerance`` of its bound, or time is up.

    With a ``label``, a bar shows the seconds spent and how far apart the two still are.
    """
    if start.cost - start.bound <= tolerance:
        return start
    objective = objective or solver.cost
    program = solver.program
    program.set_objective(objective.costs)
    seconds = solver.case.settings.solver.time_limit_seconds
    if len(solver.cluster.sites) < 2:
        seconds *= SITE_TIME
    program.stop_at(0.0, seconds, tolerance)
    if np.isfinite(start.cost) and start.solutions is not None:
        program.branch_only()
        program.suggest(start.solutions.values.ravel())
    cost = _watched(solver, program, label, seconds)
    constant = solver.constant(objective)
    return start._replace(
        solutions=Solution(program.values[None]),
        cost=cost + constant,
        bound=max(program.bound + constant, start.bound),
    )


def _watched(solver: Solver, program: Program, label: str, seconds: float) -> float:
    """Solve a programme under a progress bar."""
    started = time.monotonic()
    with progress_bar(label, round(seconds)) as bar:

        def show(cost: float, bound: float) -> None:
            gap_per_day = (cost - bound) / solver.days_at_once
            if np.isfinite(gap_per_day):
                bar.set_postfix_str(f"within {a_day(solver.case, gap_per_day)}", refresh=False)
            bar.update(min(int(time.monotonic() - started), bar.total) - bar.n)

        program.watch = show if label else None
        cost = program.solve()
        program.watch = None
    return cost


def bound_of_player(solver: Solver, player: int, tolerance: float) -> float:
    """A floor under one player's part of the last objective, with its switches whole.

    The players must be `Solver.apart`. The objective's constants are left out.
    """
    program = solver.program
    columns = np.flatnonzero(solver.players.of_column == player)
    part = program.part(columns, np.zeros(len(program.lower)), program.integer[columns])
    part.stop_at(0.0, SITE_TIME * solver.case.settings.solver.time_limit_seconds, tolerance)
    part.solve()
    return part.bound


def best_switches(
    solver: Solver,
    relaxation: Found,
    label: str = "",
    objective: Callable[[], Objective] | None = None,
) -> Found:
    """The best switches, to within ``[solver] gap`` of the cost."""
    if not solver.switched:
        return relaxation
    aim = solver.cost if objective is None else objective()
    size = max(abs(relaxation.cost), LEAST_COST * solver.scale.money * solver.days_at_once)
    tolerance = solver.case.settings.solver.gap * size
    # Savings are a small difference between costs, so the solution is held to a tenth of that.
    rounded = round_off(solver, relaxation, tolerance / 10, aim)
    return branch_and_bound(solver, rounded, tolerance, label, aim)
