"""Solve a model over many days: its least cost, and one dispatch among the equally cheap."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from iesagg.case import Case
from iesagg.model.links import links
from iesagg.model.tariff import demand_charges
from iesagg.solving.labelled import Found, Objective, Solution
from iesagg.solving.shared_capacities import SharedCapacities
from iesagg.solving.solver import Solver
from iesagg.solving.switches import best_switches
from iesagg.solving.ties import preferred

#: Gives the objective of the run that is loaded, if that is not its cost. It may set bounds too.
ObjectiveOfRun = Callable[[], Objective] | None


def stretches(case: Case, shortest: bool = False) -> list[range]:
    """Runs of days that can be solved apart: months at most, or the ``shortest`` that there are."""
    if links(case) or case.options:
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

    Days that share capacities are solved by Benders decomposition, starting from those ``near``.
    """
    with solver.relaxed():
        search = SharedCapacities(solver, days, objective or (lambda: solver.cost), cost_only)
        return search.solve(near)


def least_cost(
    solver: Solver, days: range, label: str = "", objective: ObjectiveOfRun = None
) -> Found:
    """The least cost of these days: exactly, or with switches to within ``[solver] gap`` of it."""
    return best_switches(solver, relax(solver, days, objective), label, objective)


def dispatch(
    solver: Solver, days: range, found: Found, objective: ObjectiveOfRun = None
) -> Solution:
    """The solutions with these capacities and switches, with ties broken as the model prefers."""
    switches = found.solutions if solver.switched else None
    solutions = []
    for day in solver.first_days(days):
        solver.resume(day)
        aim = solver.cost if objective is None else objective()
        solver.hold(solver.of_this_run(found.capacities), built=True)
        with solver.relaxed(switches):
            solver.least(aim)
            solutions.append(preferred(solver))
    return Solution.stack(solutions)
