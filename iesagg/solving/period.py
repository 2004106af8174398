"""Solve a model over many days: its least cost, and one dispatch among the equally cheap."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from iesagg.case import Case
from iesagg.model.links import hands_on, links
from iesagg.model.tariff import demand_charges
from iesagg.solving.held_sizes import HeldSizes, repays
from iesagg.solving.joined import Ends, Joined
from iesagg.solving.labelled import Found, Objective, Solution
from iesagg.solving.long_period import is_long, unproven, windows, within_gap
from iesagg.solving.shared_capacities import SharedCapacities
from iesagg.solving.solver import Solver
from iesagg.solving.switches import best_switches
from iesagg.solving.ties import preferred, preferred_of_joined
from iesagg.solving.unit_search import Steps, UnitSearch
from iesagg.solving.units import fitted, holding

#: Gives the objective of the run that is loaded, if that is not its cost. It may set bounds too.
ObjectiveOfRun = Callable[[], Objective] | None


def stretches(case: Case, shortest: bool = False) -> list[range]:
    """The parts of the period that can be solved apart: its months, or else all of it as one.

    With ``shortest``, they are single days where no demand charge ties those together.
    """
    if links(case) or hands_on(case) or case.options:
        return [range(case.days)]
    tariffs = [case.settings.tariff]
    tariffs += [case.own_tariff(site.name) for site in case.sites if site.own_charges]
    charges = {charge for tariff in tariffs for charge in demand_charges(tariff)}
    if shortest and not charges:
        return [range(day, day + 1) for day in range(case.days)]

    firsts = [day for day in range(1, case.days) if case.dates[day].day == 1]
    for charge in charges:
        labels = charge.labels(case)
        if any(labels[day - 1, -1] == labels[day, 0] for day in firsts):
            return [range(case.days)]  # One peak covers steps of two months.
    return [range(first, stop) for first, stop in pairwise([0, *firsts, case.days])]


def relax(
    solver: Solver,
    days: range,
    objective: ObjectiveOfRun = None,
    near: np.ndarray | None = None,
    cost_only: bool = False,
) -> Found:
    """The least cost of these days if switches could be partly on.

    Days that share only capacities are solved by Benders decomposition. Days that hand on states
    are joined into one LP, or over a long period solved to within a gap. Each starts from the
    capacities ``near``. With ``cost_only``, solutions, duals and that proof may be left out.
    """
    objective = objective or (lambda: solver.cost)
    if not solver.joins_days:
        with solver.relaxed():
            return SharedCapacities(solver, days, objective, cost_only).solve(near)
    if is_long(solver, days):
        if cost_only and (found := unproven(solver, objective, near)):
            return found
        if found := within_gap(solver, objective, near):
            return found
    solver.release_capacities()
    return Joined(solver, days, objective).solve(near)


def relaxations(
    solver: Solver, days: range, tolerance: Callable[[float], float]
) -> Callable[[np.ndarray | None, float], Found]:
    """`Steps.relax` for a search over whole units that may end ``tolerance`` above its bound."""
    held = None
    if repays(solver) and not is_long(solver, days):
        held = HeldSizes(solver, tolerance)

    def of_node(near: np.ndarray | None, enough: float) -> Found:
        found = held.relax(near, enough) if held else None
        return found or relax(solver, days, near=near)

    return of_node


def least_cost(
    solver: Solver, days: range, label: str = "", objective: ObjectiveOfRun = None
) -> Found:
    """The least cost of these days: exactly, or with whole decisions within ``[solver] gap``."""
    steps = Steps(
        relax=lambda near, _: relax(solver, days, objective, near),
        finish=lambda relaxation: best_switches(solver, relaxation, label, objective),
        # Savings are a small difference between costs, so the units are held to a tenth of it.
        tolerance=lambda cost: solver.case.unit_gap / 10 * abs(cost),
    )
    if not solver.cluster.bits:
        return steps.finish(steps.relax(None, np.inf))
    if objective is None:
        steps = steps._replace(relax=relaxations(solver, days, steps.tolerance))
    return UnitSearch(solver, objective() if objective else solver.cost, steps).run()


def dispatch(
    solver: Solver, days: range, found: Found, objective: ObjectiveOfRun = None
) -> Solution:
    """The solutions with what was found held, and with ties broken as the model prefers."""
    with holding(solver, found.bits):
        found = found._replace(capacities=fitted(solver, found.capacities))
        if solver.joins_days:
            return _dispatch_joined(solver, days, found, objective or (lambda: solver.cost))
        return _dispatch_each(solver, days, found, objective)


def _dispatch_each(
    solver: Solver, days: range, found: Found, objective: ObjectiveOfRun
) -> Solution:
    switches = found.solutions if solver.switched else None
    solutions = []
    for day in solver.first_days(days):
        solver.resume(day)
        aim = solver.cost if objective is None else objective()
        solver.hold_capacities(solver.of_this_run(found.capacities), built=True)
        with solver.relaxed(switches):
            solver.least(aim)
            solutions.append(preferred(solver))
    return Solution.stack(solutions)


def _dispatch_joined(
    solver: Solver, days: range, found: Found, objective: Callable[[], Objective]
) -> Solution:
    """A long period is solved in its windows, between the states that were found."""

    def of_day() -> Objective:
        aim = objective()
        solver.hold_capacities(solver.of_this_run(found.capacities), built=True)
        return aim

    parts = {days: Ends.of(solver, days)}
    if (states := found.states) is not None:
        parts = {part: Ends(states[part.start], states[part.stop]) for part in windows(solver)}
    solutions = []
    for part, ends in parts.items():
        solutions.append(preferred_of_joined(Joined(solver, part, of_day, ends), found.face))
    return Solution.stack(solutions)
