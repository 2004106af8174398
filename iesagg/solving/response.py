"""Best response: what each player does, and pays, if prices stand in for its meter.

Put any prices on the constraints that tie the players together, and the programme falls apart into
one for each player. By weak duality their least costs, with the meter's `rent`, add up to a floor
under the joint cost. This is Lagrangian relaxation.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iesagg.solving.duals import at_duals, paid_by_players, reduced_costs, with_prices, zero_duals
from iesagg.solving.joined import Joined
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

    inside = solver.inside
    if solver.days_at_once == len(days):  # One LP is solved as fast for everyone.
        optimum = None
    with solver.apart():
        # Of a long period, the solutions are only near the best, but floors are known.
        floors = np.full(len(inside), np.nan)
        values: np.ndarray | float = 0.0
        if optimum is not None:
            solver.admit(~inside)
            values = optimum.values
            if duals.responses is not None:
                floors[inside] = duals.responses[inside]
        if optimum is None or solver.players.anyone:
            found = relax(solver, days, objective)
            assert found.solutions is not None and found.duals is not None
            values = values + found.solutions.values
            if found.duals.responses is not None:
                floors[solver.inside] = found.duals.responses[solver.inside]
        for day in set(solver.first_days(days)) - set(objectives):
            solver.load(day)
            objective()
        in_order = [objectives[day] for day in solver.first_days(days)]
        paid, by_run = paid_by_players(solver, days, in_order, np.asarray(values))
        relaxed = np.where(np.isnan(floors), paid, floors)

        whole = relaxed.copy()
        if np.isfinite(tolerance):
            with_switches = set(solver.players.of_column[solver.program.integer].tolist())
            for player in sorted(with_switches - {solver.players.meter}):
                bound = bound_of_player(solver, player, tolerance) + in_order[0].constants[player]
                whole[player] = max(whole[player], bound)
    return Responses(relaxed, whole, by_run)


def responses_to_shares(
    solver: Solver, shares: np.ndarray, near: np.ndarray | None
) -> tuple[Responses, Duals]:
    """The period's duals if each player took part with a share of its size, and the responses."""
    days = range(solver.case.days)
    solver.admit(shares > 0)
    solver.release_capacities()
    joined = Joined(solver, days, lambda: solver.cost, shares=shares)
    found = joined.solve(near)
    assert found.solutions is not None and found.duals is not None
    # What is best for a share of a player is best, scaled up, for the whole of it.
    at_full_size = Solution(found.solutions.values / joined.factors[solver.players.of_column])
    return responses(solver, days, found.duals, optimum=at_full_size), found.duals


def rent(solver: Solver, days: range, duals: Duals) -> np.ndarray:
    """By run, what these duals add to the cost of any group, beside its players' responses.

    It is the duals times the right-hand sides of the coupling constraints, plus the reduced costs
    of the meter's variables times their bounds, such as the room in a wire, plus the meter's
    constant. The duals must not reward an unbounded variable, and optimal ones never do.
    """
    program = solver.program
    coupling = solver.players.coupling
    of_meter = solver.players.of_column == solver.players.meter
    of_meter[solver.capacities.columns] = False
    rents = []
    for day, of_run in zip(solver.first_days(days), duals.values, strict=True):
        prices = of_run[solver.players.is_coupling]
        if day != solver.day:
            solver.load(day)
        rhs = np.where(prices > 0, program.row_lower[coupling], program.row_upper[coupling])
        reduced = reduced_costs(solver, solver.cost, of_run)[of_meter]
        bounds = np.where(reduced > 0, program.lower[of_meter], program.upper[of_meter])
        constant = solver.cost.constants[solver.players.meter]
        rents.append(prices @ _finite(rhs) + reduced @ _finite(bounds) + constant)
    return np.array(rents)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)
