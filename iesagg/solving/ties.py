"""Pick one of many optima by the model's preferences, so that no result is left to the solver."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyomo.core as pyo
from scipy.optimize import nnls

from iesagg.errors import Infeasible
from iesagg.model.preferences import Preference
from iesagg.solving.highs import GaveUp, Program
from iesagg.solving.joined import Joined
from iesagg.solving.labelled import Face, Objective, Solution
from iesagg.solving.matrix import Components
from iesagg.solving.solver import Solver

#: A share of the typical price that is too small to matter, but that the solver still sees.
TIE = 2.5e-5


def _as_objective(solver: Solver, preference: Preference) -> Objective:
    objective = solver.sum_of([])
    for variable, weights in preference:
        objective.costs[solver.program.columns(variable)] = weights
    return objective


def tie_breaks(solver: Solver) -> Objective:
    """The model's first preference, as costs that are small enough to add to any others."""
    return TIE * solver.scale.price * _as_objective(solver, solver.cluster.preferences[0])


def _best_of_optima(program: Program, costs: Sequence[np.ndarray]) -> np.ndarray:
    values = program.values
    if not costs:
        return values
    # An optimum at the very edge of what is feasible may not be found a second time.
    with program.among_optima(), suppress(Infeasible, GaveUp):
        program.set_objective(costs[0])
        program.solve()
        values = _best_of_optima(program, costs[1:])
    return values


def best_of_optima(solver: Solver, *objectives: Objective) -> Solution:
    """Of the last solve's optima, those that are best by each objective in turn."""
    return Solution(_best_of_optima(solver.program, [objective.costs for objective in objectives]))


def preferred_of_joined(joined: Joined, face: Face | None = None) -> Solution:
    """The optimum that the model prefers. Each day weighs a little more than the one before.

    If the ``face`` of optima is known, the least cost need not be found again.
    """
    solver = joined.solver
    by_day = np.linspace(1, 1.1, len(joined.days))
    program = joined.program
    solution = None
    if face is None:
        found = joined.solve()
        solution = found.solutions
        face = found.face
    for preference in solver.cluster.preferences:
        assert face is not None
        costs = np.outer(by_day, _as_objective(solver, preference).costs).ravel()
        program = program.within(face, costs)
        try:
            program.solve()
        except (Infeasible, GaveUp):  # As in `_best_of_optima`.
            break
        solution = joined.solution(program.values)
        face = program.face
    return preferred_of_joined(joined) if solution is None else solution


def preferred(solver: Solver, after_tie_breaks: bool = False) -> Solution:
    """Of the last solve's optima, the one that the model prefers.

    ``after_tie_breaks`` says that the last objective held the `tie_breaks` already.
    """
    later = [_as_objective(solver, preference) for preference in solver.cluster.preferences[1:]]
    if after_tie_breaks:
        return best_of_optima(solver, *later)
    return best_of_optima(solver, tie_breaks(solver), *later)


def preferred_given_the_rest(solver: Solver, solution: Solution, free: Components) -> Solution:
    """The cheapest and then preferred values of some variables, with all others held."""
    columns = solver.program.columns(free)
    solver.program.set_objective(solver.cost.costs)
    part = solver.program.part(columns, solution.values, solver.program.integer[columns])
    part.solve()
    values = _best_of_optima(part, [tie_breaks(solver).costs[columns]])
    return solver.replaced(solution, free, values)


def flattest_optimum(solver: Solver, flow: pyo.Var) -> Solution:
    """Of the loaded run's least-cost solutions, one whose ``flow`` has the least sum of squares.

    There is only one such flow. Wolfe's method finds it with LPs alone: take the flattest mix of
    the optima known so far, and ask the LP for an optimum that would flatten it further.
    """
    solver.forget()
    columns = solver.program.columns(flow)
    mix = solver.minimise(solver.cost).values
    optima = mix[None]
    size = max(float(np.linalg.norm(mix[columns])), 1e-3 * solver.scale.kw)
    with solver.program.among_optima():
        for _ in range(20 * len(columns)):
            gradient = mix[columns] / size
            other = solver.minimise(solver.sum_of(flow, 100 * gradient)).values
            if gradient @ (mix[columns] - other[columns]) <= 1e-11 * size:
                break
            optima = np.vstack([optima, other])
            shares = _shares_of_flattest_mix(optima[:, columns] / size)
            if shares[-1] == 0:
                break
            mix = shares @ optima / shares.sum()
            optima = optima[shares > 0]
    return Solution(mix)


def _shares_of_flattest_mix(points: np.ndarray) -> np.ndarray:
    """Weights, up to a common factor, of the mix of these points that is nearest to zero."""
    matrix = np.vstack([points.T, np.ones(len(points))])
    target = np.append(np.zeros(points.shape[1]), 1.0)
    return nnls(matrix, target, maxiter=50 * len(matrix))[0]
