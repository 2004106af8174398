"""The prices of the constraints that tie players together, and one choice among optimal ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from iesagg.errors import Infeasible
from iesagg.solving.labelled import Duals, Solution
from iesagg.solving.matrix import Components
from iesagg.solving.quadratic import least_squares
from iesagg.solving.solver import Solver

#: Some constraints, and the price that each is wished to have: one for all, or by run and member.
Target = tuple[Components, ArrayLike]


def _places(solver: Solver, constraints: Components) -> np.ndarray:
    return np.searchsorted(solver.players.coupling, solver.program.rows(constraints))


def last_duals(solver: Solver) -> Duals:
    """Those of the last solve."""
    return Duals(solver.program.duals[solver.players.coupling][None])


def zero_duals(solver: Solver, runs: int = 1) -> Duals:
    return Duals(np.zeros((runs, len(solver.players.coupling))))


def prices_in(solver: Solver, duals: Duals, constraints: Components) -> np.ndarray:
    """The prices of some coupling constraints, by run and member."""
    return duals.values[:, _places(solver, constraints)]


def with_prices(solver: Solver, duals: Duals, constraints: Components, prices: ArrayLike) -> Duals:
    """The same duals, with other prices for some constraints."""
    values = duals.values.copy()
    values[:, _places(solver, constraints)] = prices
    return Duals(values)


def capacity_shares(solver: Solver, days: range, duals: Duals) -> np.ndarray:
    """By run and capacity of the period: the share of its cost that these prices pay."""
    capacities = solver.capacities
    paid = (
        duals.values @ solver.program.coefficients[solver.players.coupling][:, capacities.columns]
    )
    shares = np.zeros((len(duals), capacities.count))
    for run, day in enumerate(solver.first_days(days)):
        numbers = capacities.numbers[day // solver.days_at_once]
        np.add.at(shares[run], numbers, paid[run] / solver.capacity_rates[numbers])
    return shares


class Excess(NamedTuple):
    """By how much some constraints must be broken in all, and the prices that prove it."""

    amount: float
    duals: Duals


def least_excess(solver: Solver, held: Components) -> Excess | None:
    """Break the loaded run's coupling constraints, but for those ``held``, as little as can be.

    This is an elastic programme. It is ``None`` if even that has no solution.
    """
    coupling = solver.players.coupling
    solver.hold(0.0)
    elastic = solver.program.elastic(np.setdiff1d(coupling, solver.program.rows(held)))
    try:
        amount = elastic.solve()
    except Infeasible:
        return None
    return Excess(amount, Duals(elastic.duals[coupling][None]))


class _Conditions(NamedTuple):
    """What complementary slackness asks of one run's duals, in units of the typical price."""

    #: Which of the run's rows can have a dual, and the least and the greatest that each can be.
    rows: np.ndarray
    dual_ranges: np.ndarray
    #: For the run's own columns, ``matrix @ duals`` must lie within these ranges.
    matrix: sparse.csr_array
    ranges: np.ndarray
    #: What these duals pay for each of the period's capacities.
    for_capacities: sparse.csr_array


def _dual_ranges(
    values: np.ndarray, lower: np.ndarray, upper: np.ndarray, noise: float
) -> np.ndarray:
    """The range of each bound's dual: positive only at a lower bound, negative only at an upper."""
    least = np.where(values >= upper - noise, -np.inf, 0.0)
    most = np.where(values <= lower + noise, np.inf, 0.0)
    return np.array([least, most])


def _paid_ranges(costs: np.ndarray, reduced_ranges: np.ndarray) -> np.ndarray:
    """What the duals may pay for a column, since its reduced cost is its cost less that."""
    return np.array([costs - reduced_ranges[1], costs - reduced_ranges[0]])


def _conditions(solver: Solver, values: np.ndarray, unit: float) -> _Conditions:
    program = solver.program
    capacities = solver.capacities
    noise = solver.scale.noise_kw
    activity = program.coefficients @ values
    dual_ranges = _dual_ranges(activity, program.row_lower, program.row_upper, noise)
    reduced_ranges = _dual_ranges(values, program.lower, program.upper, noise)
    rows = (dual_ranges[0] < dual_ranges[1]) & solver.players.has_rows()
    columns = np.isfinite(reduced_ranges).any(axis=0)
    columns[capacities.columns] = False  # The runs share a capacity, and so one condition.
    transposed = program.coefficients[rows].T.tocsr()
    to_period = sparse.eye_array(capacities.count, format="csr")[:, capacities.numbers[solver.run]]
    return _Conditions(
        rows=rows,
        dual_ranges=dual_ranges[:, rows],
        matrix=transposed[columns],
        ranges=_paid_ranges(solver.cost.costs / unit, reduced_ranges)[:, columns],
        for_capacities=to_period @ transposed[capacities.columns],
    )


def nearest_duals(
    solver: Solver, days: range, solutions: Solution, targets: Sequence[Target]
) -> Duals:
    """Of all the duals that are optimal with these least-cost solutions, those nearest to targets.

    Complementary slackness describes all of them, and the least sum of squares picks one. The
    solver must be an LP: call this within `Solver.relaxed`.
    """
    program = solver.program
    capacities = solver.capacities
    unit = solver.scale.price * solver.case.step_hours
    first_days = solver.first_days(days)
    runs = [day // solver.days_at_once for day in first_days]
    kw = np.zeros(capacities.count)
    for run, values in zip(runs, solutions.values, strict=True):
        np.maximum.at(kw, capacities.numbers[run], capacities.needed(values, run))

    solver.hold(0.0)
    by_run = []
    for day, values in zip(first_days, solutions.values.copy(), strict=True):
        solver.resume(day)
        values[capacities.columns] = solver.of_this_run(kw)
        by_run.append(_conditions(solver, values, unit))

    most = np.zeros(capacities.count)
    most[capacities.numbers[runs]] = program.upper[capacities.columns]
    is_open = most > solver.scale.noise_kw
    reduced_ranges = _dual_ranges(kw, np.zeros_like(kw), most, solver.scale.noise_kw)
    capacity_ranges = _paid_ranges(solver.capacity_rates / unit, reduced_ranges)[:, is_open]
    for_capacities = sparse.hstack([run.for_capacities for run in by_run], format="csr")[is_open]

    wished = np.full((len(runs), len(program.row_lower)), np.nan)
    for constraints, prices in targets:
        wished[:, program.rows(constraints)] = np.divide(prices, unit)
    has_dual = np.array([run.rows for run in by_run])
    duals = np.zeros(has_dual.shape)
    duals[has_dual] = least_squares(
        target=np.nan_to_num(wished[has_dual]),
        weights=~np.isnan(wished[has_dual]),
        matrix=sparse.vstack([sparse.block_diag([run.matrix for run in by_run]), for_capacities]),
        rows=np.hstack([*(run.ranges for run in by_run), capacity_ranges]),
        bounds=np.hstack([run.dual_ranges for run in by_run]),
    )
    return Duals(unit * duals[:, solver.players.coupling])
