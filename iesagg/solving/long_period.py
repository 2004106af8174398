"""The least cost of joined days that are too many for one programme, to within a proven gap.

A *rolling horizon* gives a dispatch that can be run: windows of days are solved in turn, and each
begins where the last left off. Its duals put a price on what each day hands to the next. At those
prices the days fall apart again, and their least cost is a floor under the true one (Lagrangian
relaxation). That relaxation also finds better capacities, for the next round.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from iesagg.errors import Infeasible
from iesagg.solving.duals import at_duals, paid_by_players
from iesagg.solving.joined import Ends, Joined
from iesagg.solving.labelled import Duals, Found, Objective, Solution
from iesagg.solving.shared_capacities import NEAR, SharedCapacities
from iesagg.solving.solver import Solver
from iesagg.solving.units import fitted

#: A programme of joined days may have so many columns.
MOST_COLUMNS = 160_000
#: A window this short solves faster, for each of its days, than a longer one.
WEEK = 8
#: Each window looks so many days past those that it settles.
LOOK_AHEAD = 1
#: The rounds end at the first share of the cost. After the last, the second will do.
GOOD_GAP = 1e-3
GAP = 2e-3
ROUNDS = 3
#: A cost may be near zero. The gap is then a share of this much of a typical site's cost.
LEAST_COST = 0.1


class _Rolled(NamedTuple):
    found: Found
    #: By day and state, the price of what that day hands on.
    state_prices: np.ndarray


def _most_days(solver: Solver) -> int:
    return max(MOST_COLUMNS // len(solver.program.lower), 3)


def is_long(solver: Solver, days: range) -> bool:
    return len(days) == solver.case.days > _most_days(solver)


def windows(solver: Solver) -> list[range]:
    """The period in weeks or, since a peak is often a month's, in months. Large ones are cut."""
    case = solver.case
    has_peaks = len(solver.capacities.columns) > len(solver.capacities.sizes)
    most_days = _most_days(solver) if has_peaks else min(_most_days(solver), WEEK)
    firsts = [day for day in range(1, case.days) if case.dates[day].day == 1]
    parts = []
    for first, stop in pairwise([0, *firsts, case.days]):
        count = math.ceil((stop - first) / most_days)
        edges = np.linspace(first, stop, count + 1).round().astype(int).tolist()
        parts += [range(*edge) for edge in pairwise(edges)]
    return parts


def unproven(
    solver: Solver, objective: Callable[[], Objective], near: np.ndarray | None
) -> Found | None:
    """A cost that the whole period can be run at, with no floor; ``None`` if none is found."""
    try:
        return _roll(solver, objective, _estimate(solver, objective, near)).found
    except Infeasible:
        return None


def within_gap(
    solver: Solver, objective: Callable[[], Objective], near: np.ndarray | None
) -> Found | None:
    """The whole period's least cost, or ``None`` if these rounds cannot prove one near enough."""
    days = range(solver.case.days)
    capacities = _estimate(solver, objective, near)
    best = None
    floor = None
    for round_ in range(ROUNDS):
        try:
            rolled = _roll(solver, objective, capacities)
            prices = rolled.state_prices
            if best is None or rolled.found.cost < best.cost:
                best = rolled.found
        except (
            Infeasible
        ):  # The capacities may be too small. The relaxation tells, or finds others.
            prices = np.zeros((len(days), solver.states.count))
        if _gap(solver, best, floor) <= GOOD_GAP:
            break
        relaxed = _relaxation(solver, objective, prices, capacities)
        if floor is None or relaxed.cost > floor.cost:
            floor = relaxed
        if best is not None and solver.players.apart:  # Of responses, only the floor is used.
            return best._replace(bound=floor.cost, duals=floor.duals)
        if _gap(solver, best, floor) <= (GOOD_GAP if round_ == 0 else GAP):
            break
        capacities = relaxed.capacities
    if best is None or floor is None or _gap(solver, best, floor) > GAP:
        return None
    return best._replace(bound=min(floor.cost, best.cost), duals=floor.duals)


def _gap(solver: Solver, best: Found | None, floor: Found | None) -> float:
    if best is None or floor is None:
        return np.inf
    size = max(abs(best.cost), LEAST_COST * solver.scale.money * solver.case.days)
    return (best.cost - floor.cost) / size


def _estimate(
    solver: Solver, objective: Callable[[], Objective], near: np.ndarray | None
) -> np.ndarray:
    """The capacities that are about best if each day ends as it began, at a level of its own."""

    def of_cyclic_day() -> Objective:
        aim = objective()
        solver.lift(solver.states.opening_rows)
        return aim

    try:
        return SharedCapacities(solver, range(solver.case.days), of_cyclic_day, True).estimate(near)
    except Infeasible:  # Some day needs what an earlier one has stored.
        return np.zeros(solver.capacities.count)
    finally:
        solver.lift(np.empty(0, int))


def _roll(solver: Solver, objective: Callable[[], Objective], capacities: np.ndarray) -> _Rolled:
    """A dispatch of the period with these capacities. A peak may rise, and within a window fall."""
    states = solver.states
    ids = solver.capacities.ids
    free = np.full(states.count, np.nan)
    held = fitted(solver, capacities)
    objectives = {}
    values: list[np.ndarray] = []
    prices = []

    def of_day() -> Objective:
        objectives[solver.day] = objective()
        solver.hold_capacities(solver.of_this_run(held), built=True)
        return objectives[solver.day]

    for window in windows(solver):
        elsewhere = np.delete(ids, window, axis=0)
        held[np.setdiff1d(ids[window], elsewhere)] = 0.0
        days = range(window.start, min(window.stop + LOOK_AHEAD, solver.case.days))
        if not values:  # Where the period begins is found from the first window as a cycle.
            ends = Ends(free, free, cyclic=True)
        elif days.stop < solver.case.days:
            ends = Ends(states.after @ values[-1], free)
        else:
            at_start = np.where(states.cyclic, states.before @ values[0], np.nan)
            ends = Ends(states.after @ values[-1], at_start)
        joined = Joined(solver, days, of_day, ends)
        solutions = joined.solve().solutions
        assert solutions is not None
        settled = solutions.values[: len(window)]
        values += list(settled)
        prices += list(joined.state_prices()[: len(window)])
        held = np.maximum(held, solver.capacities.needed_by(settled, window.start))

    solution = Solution(np.array(values))
    needed = solver.capacities.needed_by(solution.values, 0)
    cost = _cost(solver, [objectives[day] for day in range(solver.case.days)], solution, needed)
    handed_on = np.vstack([states.before @ values[0], solution.values @ states.after.T])
    return _Rolled(Found(cost, -np.inf, needed, solution, states=handed_on), np.array(prices))


def _cost(
    solver: Solver, objectives: list[Objective], solution: Solution, capacities: np.ndarray
) -> float:
    """What the period's days cost, with each capacity paid for once."""
    columns = solver.capacities.columns
    costs = np.array([objective.costs for objective in objectives])
    rates = np.zeros(solver.capacities.count)
    rates[solver.capacities.ids] = costs[:, columns]
    costs[:, columns] = 0
    constants = sum(solver.constant(objective) for objective in objectives)
    return float(np.vdot(costs, solution.values) + rates @ capacities + constants)


def _relaxation(
    solver: Solver, objective: Callable[[], Objective], prices: np.ndarray, near: np.ndarray
) -> Found:
    """The least cost if each day buys the states that it takes over, and sells what it hands on."""
    states = solver.states
    days = range(solver.case.days)
    prices = prices.copy()
    prices[-1, ~states.cyclic] = 0.0
    objectives = {}

    def of_day() -> Objective:
        aim = objective()
        day = solver.day
        solver.lift(states.rows_to_lift(day))
        traded = prices[day] @ states.after - prices[day - 1] @ states.before
        objectives[day] = Objective(aim.costs + traded, aim.constants)
        return objectives[day]

    try:
        found = SharedCapacities(solver, days, of_day, False).solve(near, NEAR)
    finally:
        solver.lift(np.empty(0, int))
    assert found.solutions is not None and found.duals is not None

    # Each player responds best in these solutions, and not in the dispatch, so note what it pays.
    priced = []
    for day in days:
        solver.load(day)
        priced.append(at_duals(solver, objectives[day], found.duals.values[day]))
    paid = paid_by_players(solver, days, priced, found.solutions.values)
    return found._replace(duals=Duals(found.duals.values, paid.total))
