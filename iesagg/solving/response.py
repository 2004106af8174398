"""Best response: what each player does, and pays, if prices stand in for its meter.

Put any prices on the constraints that tie the players together, and the programme falls apart into
one for each player. By weak duality their least costs, with the meter's `rent`, add up to a floor
under the joint cost. This is Lagrangian relaxation.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iesagg.solving.duals import with_prices, zero_duals
from iesagg.solving.labelled import Duals, Objective, Solution
from iesagg.solving.matrix import Components
from iesagg.solving.period import relax
from iesagg.solving.solver import Solver
from iesagg.solving.switches import bound_of_player


class Responses(NamedTuple):
    """Each player's least cost at some prices, with what it pays whatever it does."""

    #: With switches partly on.
    relaxed: np.ndarray
    #: With whole switches, to within a tolerance, which may cost more.
    whole: np.ndarray
    #: The first of these by run and player, without what the players' capacities cost.
    by_run: np.ndarray


def _reduced(solver: Solver, objective: Objective, duals: np.ndarray) -> np.ndarray:
    """The cost of each column, less what one run's duals pay for it."""
    prices = np.zeros(len(solver.program.row_lower))
    prices[solver.players.coupling] = duals
    return objective.costs - prices @ solver.program.coefficients


def at_duals(solver: Solver, objective: Objective, duals: np.ndarray) -> Objective:
    """The objective in which the players pay their own part of ``objective``, and these duals."""
    players = solver.players
    costs = np.where(players.of_column == players.meter, 0.0, _reduced(solver, objective, duals))
    constants = objective.constants.copy()
    constants[players.meter] = 0.0
    return Objective(costs, constants)


def at_prices(
    solver: Solver, objective: Objective, constraints: Components, prices: ArrayLike
) -> Objective:
    """The same, with prices on these coupling constraints and no others."""
    duals = with_prices(solver, zero_duals(solver), constraints, prices)
    return at_duals(solver, objective, duals.values[0])


def responses(
    solver: Solver,
    days: range,
    duals: Duals,
    own_costs: bool = True,
    tolerance: float = np.inf,
    optimum: Solution | None = None,
) -> Responses:
    """Every player's response to ``duals`` over these days, whether it is in or not.

    Without ``own_costs``, only the prices count. With a finite ``tolerance``, whole switches are
    searched for. If ``duals`` are those of an ``optimum``, each player that is in it already
    responds best there, and only the others are solved.
    """
    objectives: dict[int, Objective] = {}

    def objective() -> Objective:
        costs = solver.cost if own_costs else solver.sum_of([])
        run = (solver.day - days.start) // solver.days_at_once
        objectives[solver.day] = at_duals(solver, costs, duals.values[run])
        return objectives[solver.day]

    outsiders = ~solver.inside
    if solver.days_at_once == len(days):  # One LP is solved as fast for everyone.
        optimum = None
    with solver.apart():
        if optimum is not None:
            solver.admit(outsiders)
        solutions = relax(solver, days, objective).solutions
        assert solutions is not None
        values = solutions.values if optimum is None else solutions.values + optimum.values
        in_order = [objectives[day] for day in solver.first_days(days)]
        by_run, for_capacities = _paid(solver, days, in_order, values)
        relaxed = by_run.sum(axis=0) + for_capacities

        whole = relaxed.copy()
        if np.isfinite(tolerance):
            with_switches = set(solver.players.of_column[solver.program.integer].tolist())
            for player in sorted(with_switches - {solver.players.meter}):
                bound = bound_of_player(solver, player, tolerance) + in_order[0].constants[player]
                whole[player] = max(whole[player], bound)
    return Responses(relaxed, whole, by_run)


def _paid(
    solver: Solver, days: range, objectives: list[Objective], values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What each player pays: by run apart from its capacities, and for those, each once."""
    players = solver.players
    capacities = solver.capacities
    paid = np.array([objective.costs for objective in objectives]) * values
    numbers = capacities.numbers[[day // solver.days_at_once for day in solver.first_days(days)]]
    for_capacity = np.zeros(capacities.count)
    np.maximum.at(for_capacity, numbers, paid[:, capacities.columns])
    payer = np.full(capacities.count, players.meter)
    payer[numbers] = players.of_column[capacities.columns]

    paid[:, capacities.columns] = 0
    by_run = np.array([players.summed(players.of_column, run) for run in paid])
    by_run += [objective.constants for objective in objectives]
    return by_run[:, : players.count], players.summed(payer, for_capacity)[: players.count]


def rent(solver: Solver, days: range, duals: Duals) -> np.ndarray:
    """By run, what these duals add to the cost of any group, beside its players' responses.

    That is what they price: the ends of the coupling constraints, and the bounds of the meter's
    variables, such as the room in a wire. The meter's own constants are added. The duals must not
    reward an unbounded variable of the meter, and optimal ones never do.
    """
    program = solver.program
    coupling = solver.players.coupling
    of_meter = solver.players.of_column == solver.players.meter
    of_meter[solver.capacities.columns] = False
    rents = []
    for day, prices in zip(solver.first_days(days), duals.values, strict=True):
        if day != solver.day:
            solver.load(day)
        ends = np.where(prices > 0, program.row_lower[coupling], program.row_upper[coupling])
        reduced = _reduced(solver, solver.cost, prices)[of_meter]
        bounds = np.where(reduced > 0, program.lower[of_meter], program.upper[of_meter])
        constant = solver.cost.constants[solver.players.meter]
        rents.append(prices @ _finite(ends) + reduced @ _finite(bounds) + constant)
    return np.array(rents)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)
