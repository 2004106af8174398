"""The prices of the constraints that tie players together, and one choice among optimal ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from iesagg.errors import Infeasible
from iesagg.solving.joined import Joined
from iesagg.solving.labelled import Duals, Objective, Solution
from iesagg.solving.matrix import Components
from iesagg.solving.quadratic import least_squares
from iesagg.solving.solver import Solver

#: Some constraints, and the price that each is wished to have: one for all, or by run and member.
Target = tuple[Components, ArrayLike]


class Midway(NamedTuple):
    """Constraints whose prices should lie halfway between the lowest and highest that they can."""

    constraints: Components
    #: A price that can be as low or as high as it likes counts as one of these.
    low: float
    high: float


def _places(solver: Solver, constraints: Components) -> np.ndarray:
    return np.searchsorted(solver.players.priced, solver.program.rows(constraints))


def last_duals(solver: Solver) -> Duals:
    """Those of the last solve."""
    return Duals(solver.program.duals[solver.players.priced][None])


def zero_duals(solver: Solver, runs: int = 1) -> Duals:
    return Duals(np.zeros((runs, len(solver.players.priced))))


def prices_in(solver: Solver, duals: Duals, constraints: Components) -> np.ndarray:
    """The prices of some constraints that have one, by run and member."""
    return duals.values[:, _places(solver, constraints)]


def with_prices(solver: Solver, duals: Duals, constraints: Components, prices: ArrayLike) -> Duals:
    """The same duals, with other prices for some constraints."""
    values = duals.values.copy()
    values[:, _places(solver, constraints)] = prices
    return Duals(values)


def capacity_shares(solver: Solver, days: range, duals: Duals) -> np.ndarray:
    """By run and capacity of the period: the share of its cost that these prices pay."""
    capacities = solver.capacities
    rows = solver.program.coefficients[solver.players.coupling]
    paid = duals.values[:, solver.players.is_coupling] @ rows[:, capacities.columns]
    shares = np.zeros((len(duals), capacities.count))
    for run, day in enumerate(solver.first_days(days)):
        ids = capacities.ids[day // solver.days_at_once]
        np.add.at(shares[run], ids, paid[run] / solver.capacity_rates[ids])
    return shares


def reduced_costs(solver: Solver, objective: Objective, duals: np.ndarray) -> np.ndarray:
    """The cost of each column, less what one run's duals pay for it."""
    prices = np.zeros(len(solver.program.row_lower))
    prices[solver.players.coupling] = duals[solver.players.is_coupling]
    return objective.costs - prices @ solver.program.coefficients


def at_duals(solver: Solver, objective: Objective, duals: np.ndarray) -> Objective:
    """The objective in which the players pay their own part of ``objective``, and these duals."""
    players = solver.players
    costs = np.where(
        players.of_column == players.meter, 0.0, reduced_costs(solver, objective, duals)
    )
    constants = objective.constants.copy()
    constants[players.meter] = 0.0
    return Objective(costs, constants)


class Paid(NamedTuple):
    #: By player.
    total: np.ndarray
    #: By run and player, without what the players' capacities cost.
    by_run: np.ndarray


def paid_by_players(
    solver: Solver, days: range, objectives: list[Objective], values: np.ndarray
) -> Paid:
    """What each player pays: at these solutions. A capacity is paid for once."""
    players = solver.players
    capacities = solver.capacities
    paid = np.array([objective.costs for objective in objectives]) * values
    ids = capacities.ids[[day // solver.days_at_once for day in solver.first_days(days)]]
    for_capacity = np.zeros(capacities.count)
    np.maximum.at(for_capacity, ids, paid[:, capacities.columns])
    payer = np.full(capacities.count, players.meter)
    payer[ids] = players.of_column[capacities.columns]

    paid[:, capacities.columns] = 0
    by_run = np.array([players.summed(players.of_column, run) for run in paid])
    by_run += [objective.constants for objective in objectives]
    total = by_run.sum(axis=0) + players.summed(payer, for_capacity)
    return Paid(total[: players.count], by_run[:, : players.count])


class Excess(NamedTuple):
    """By how much some constraints must be broken on some days, and the prices that prove it."""

    amount: float
    days: range
    duals: Duals


def least_excess(solver: Solver, held: Components) -> Excess | None:
    """Break the coupling constraints, but for those ``held``, as little as can be.

    This is an elastic programme, of the loaded run or, if days are joined, of the period. It is
    ``None`` if even that has no solution.
    """
    days = range(solver.day, solver.day + solver.days_at_once)
    if solver.joins_days:
        days = range(solver.case.days)
    solver.release_capacities()
    joined = Joined(solver, days, lambda: solver.cost)
    soft = np.setdiff1d(solver.players.coupling, solver.program.rows(held))
    rows = joined.by_day(np.arange(len(joined.program.row_lower)))[:, soft]
    elastic = joined.program.elastic(rows.ravel())
    try:
        amount = elastic.solve()
    except Infeasible:
        return None
    return Excess(amount, days, joined.duals(elastic.duals))


def _dual_ranges(
    values: np.ndarray, lower: np.ndarray, upper: np.ndarray, noise: float
) -> np.ndarray:
    """The range of each bound's dual: positive only at a lower bound, negative only at an upper."""
    least = np.where(values >= upper - noise, -np.inf, 0.0)
    most = np.where(values <= lower + noise, np.inf, 0.0)
    return np.array([least, most])


def nearest_duals(
    solver: Solver,
    days: range,
    solutions: Solution,
    targets: Sequence[Target],
    midway: Midway | None = None,
) -> Duals:
    """Of all the duals that are optimal with these least-cost solutions, those nearest to targets.

    Complementary slackness describes all of them, and the least sum of squares picks one. What
    freedom the targets leave goes to the prices that are to lie ``midway``. The solver must be an
    LP: call this within `Solver.relaxed`.
    """
    solver.release_capacities()
    joined = Joined(solver, days, lambda: solver.cost)
    program = joined.program
    unit = solver.scale.price * solver.case.step_hours
    noise = solver.scale.noise_kw
    capacities = solver.capacities
    first_run = days.start // solver.days_at_once
    values = solutions.values.copy()
    ids = capacities.ids[first_run : first_run + len(values)]
    # Each run may hold a peak of its own. Give them all the one that is billed, so the links hold.
    values[:, capacities.columns] = capacities.needed_by(values, first_run)[ids]
    values = values.ravel()

    activity = program.coefficients @ values
    dual_ranges = _dual_ranges(activity, program.row_lower, program.row_upper, noise)
    reduced_ranges = _dual_ranges(values, program.lower, program.upper, noise)
    unpinned_columns = np.isfinite(reduced_ranges).any(axis=0)
    # A row whose columns are all pinned, as those of a player who is out are, needs no dual.
    matters = np.abs(program.coefficients) @ unpinned_columns > 0
    wished = np.full(len(program.row_lower), np.nan)
    for constraints, prices in targets:
        joined.by_day(wished)[:, solver.program.rows(constraints)] = np.divide(prices, unit)
    centred = np.zeros(len(wished), bool)
    if midway is not None:
        joined.by_day(centred)[:, solver.program.rows(midway.constraints)] = True
    rows = (dual_ranges[0] < dual_ranges[1]) & (matters | ~np.isnan(wished))

    # A column's reduced cost is its cost, less what the duals pay for it. Subtracting a range swaps
    # its lower and upper end.
    paid_ranges = program.costs / unit - reduced_ranges[::-1]
    duals = np.zeros(len(rows))
    optimal = _Optimal(
        matrix=program.coefficients[rows].T.tocsr()[unpinned_columns],
        rows=paid_ranges[:, unpinned_columns],
        bounds=dual_ranges[:, rows],
    )
    has_target = ~np.isnan(wished[rows])
    nearest = least_squares(np.nan_to_num(wished[rows]), has_target, *optimal)
    if midway is not None and centred.any():
        lowest, highest = (
            _moved(optimal, nearest, ~has_target, centred[rows], end / unit)
            for end in (midway.low, midway.high)
        )
        nearest = (lowest + highest) / 2
    duals[rows] = nearest
    return joined.duals(unit * duals)


class _Optimal(NamedTuple):
    """The optimal duals: those within ``bounds`` whose ``matrix @ duals`` is within ``rows``."""

    matrix: sparse.csr_array
    rows: np.ndarray
    bounds: np.ndarray


def _moved(
    optimal: _Optimal, start: np.ndarray, free: np.ndarray, pulled: np.ndarray, target: float
) -> np.ndarray:
    """Change the ``free`` ones of some optimal duals, until the ``pulled`` are nearest a price."""
    matrix = optimal.matrix[:, free]
    touched = np.diff(matrix.indptr) > 0
    change = least_squares(
        target=target - start[free],
        weights=pulled[free],
        matrix=matrix[touched],
        rows=_room(optimal.rows, optimal.matrix @ start)[:, touched],
        bounds=_room(optimal.bounds, start)[:, free],
    )
    moved = start.copy()
    moved[free] += change
    return moved


def _room(ranges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """How far values can fall and rise in their ranges. Rounding never forces them to move."""
    room = np.array([np.minimum(ranges[0] - values, 0), np.maximum(ranges[1] - values, 0)])
    return np.where(ranges[0] == ranges[1], 0.0, room)
