"""Successive days of a one-day model as one programme.

Each day brings a copy of the model's matrix. *Links* then set each day's states equal to those
that the day before hands on, and a capacity equal on all the days that share it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from iesagg.solving.highs import Program
from iesagg.solving.labelled import Duals, Found, Objective, Solution
from iesagg.solving.solver import Solver

#: A search for a peak starts from this share of a guess, since it rises faster than it falls.
UNDER = 0.95


class Ends(NamedTuple):
    """The states with which some days begin and end. Those that are NaN are free."""

    first: np.ndarray
    last: np.ndarray
    #: Whether the cyclic states must end where they began.
    cyclic: bool = False

    @classmethod
    def of(cls, solver: Solver, days: range) -> "Ends":
        """The period is a cycle. A part of it has free ends, which can only cost less."""
        free = np.full(solver.states.count, np.nan)
        return cls(free, free, cyclic=len(days) == solver.case.days)


class Joined:
    """Some days as ``program``. Its columns and rows are each day's in turn, and then the links.

    ``objective`` gives that of the loaded day, and may set its bounds. A capacity costs its whole
    rate, once. With ``shares``, each player takes part with that share of its size.
    """

    def __init__(
        self,
        solver: Solver,
        days: range,
        objective: Callable[[], Objective],
        ends: Ends | None = None,
        shares: np.ndarray | None = None,
    ) -> None:
        self.solver = solver
        self.days = days[:: solver.days_at_once]
        self.height, self.width = solver.program.coefficients.shape
        self.constant = 0.0
        #: By player, and last for the meter, the factor on its bounds. A player with no share
        #: keeps the factor 1, since `Solver.admit` has switched it off already.
        self.factors = np.ones(solver.players.count + 1)
        if shares is not None:
            self.factors[:-1] = np.where(shares > 0, shares, 1.0)
        self._capacity_ids = solver.capacities.ids[
            [day // solver.days_at_once for day in self.days]
        ]
        self._runs_per_capacity = np.bincount(
            self._capacity_ids.ravel(), minlength=solver.capacities.count
        )

        copies = []
        for day in self.days:
            solver.load(day)
            copies.append(self._copy_of_day(objective()))
        matrices, costs, bounds, limits = zip(*copies, strict=True)
        links, link_limits = self._links(ends or Ends.of(solver, days))
        self.program = Program.from_arrays(
            costs=np.concatenate(costs),
            matrix=sparse.vstack([sparse.block_diag(matrices, format="csr"), links], format="csr"),
            rows=np.hstack([*limits, link_limits]),
            bounds=np.hstack(bounds),
            size=solver.scale.kw,
        )

    def _copy_of_day(self, objective: Objective) -> "_Day":
        solver = self.solver
        program = solver.program
        self.constant += solver.constant(objective)
        costs = objective.costs.copy()
        costs[solver.capacities.columns] /= solver.of_this_run(self._runs_per_capacity)
        limits = np.array([program.row_lower, program.row_upper])
        limits[:, solver.states.rows_to_lift(solver.day)] = [[-np.inf], [np.inf]]
        limits *= self.factors[solver.players.of_row]
        bounds = np.array([program.lower, program.upper]) * self.factors[solver.players.of_column]
        return _Day(program.coefficients.copy(), costs, bounds, limits)

    def _links(self, ends: Ends) -> tuple[sparse.csr_array, np.ndarray]:
        """The links and their limits. The first are those of the states, after each day in turn."""
        states = self.solver.states
        count = len(self.days)
        # The link after the last day leads back to the first, if it leads anywhere.
        wraps = sparse.diags_array(np.where(states.cyclic & ends.cyclic, 1.0, 0.0))
        first_day = sparse.csr_array(([1.0], ([count - 1], [0])), (count, count))
        handing_on = (
            sparse.kron(sparse.eye_array(count, k=1), states.before)
            + sparse.kron(first_day, wraps @ states.before)
            - sparse.kron(sparse.eye_array(count), states.after)
        )
        handed = np.zeros((count, states.count))
        handed[-1] = np.where(states.cyclic & ends.cyclic, 0.0, -ends.last)
        taking_over = sparse.kron(sparse.eye_array(1, count), states.before)
        sharing = self._capacity_links()

        equal_to = np.concatenate([handed.ravel(), ends.first, np.zeros(sharing.shape[0])])
        limits = np.where(np.isnan(equal_to), [[-np.inf], [np.inf]], equal_to)
        links = sparse.vstack([handing_on, taking_over, sharing], format="csr")
        links.eliminate_zeros()
        return links, limits

    def _capacity_links(self) -> sparse.csr_array:
        """Each column of a capacity equals the next column that stands for the same one."""
        offsets = self.width * np.arange(len(self.days))
        columns = (offsets[:, None] + self.solver.capacities.columns).ravel()
        order = np.argsort(self._capacity_ids.ravel(), kind="stable")
        same = np.flatnonzero(np.diff(self._capacity_ids.ravel()[order]) == 0)
        pick = sparse.eye_array(self.width * len(self.days), format="csr")
        return pick[columns[order[same]]] - pick[columns[order[same + 1]]]

    def by_day(self, of_rows: np.ndarray) -> np.ndarray:
        """Values for the rows, by day and the model's row, without the links."""
        return of_rows[: len(self.days) * self.height].reshape(len(self.days), self.height)

    def solution(self, values: np.ndarray) -> Solution:
        return Solution(values.reshape(len(self.days), self.width))

    def duals(self, of_rows: np.ndarray) -> Duals:
        return Duals(self.by_day(of_rows)[:, self.solver.players.priced])

    def state_prices(self) -> np.ndarray:
        """By day and state, the last solve's dual of the link after that day."""
        first = len(self.days) * self.height
        shape = len(self.days), self.solver.states.count
        return self.program.duals[first : first + shape[0] * shape[1]].reshape(shape)

    def _start_easily(self, near: np.ndarray | None) -> None:
        """Solve a like programme that takes half the time, and whose basis is nearly optimal.

        It lacks the rows that seldom bind. And its peaks are paid for up to a little under those
        ``near``, since a peak that is free to move ties every step of the simplex to all the days.
        """
        solver = self.solver
        program = self.program
        seldom = solver.program.rows(solver.cluster.span.seldom_binding)
        rows = self.by_day(np.arange(len(program.row_lower)))[:, seldom].ravel()
        limits = program.row_lower[rows], program.row_upper[rows]
        peaks = solver.capacities.peak_places
        offsets = self.width * np.arange(len(self.days))
        columns = (offsets[:, None] + solver.capacities.columns[peaks]).ravel().astype(np.int32)
        least, most = program.lower[columns], program.upper[columns]

        program.set_row_bounds(rows, -np.inf, np.inf)
        if near is not None:
            guess = UNDER * near[self._capacity_ids[:, peaks]].ravel()
            program.set_bounds(columns, guess.clip(least, most), most)
        program.solve()
        program.set_row_bounds(rows, *limits)
        program.set_bounds(columns, least, most)

    def solve(self, near: np.ndarray | None = None) -> Found:
        """The least cost, from the last solve of the same days, or else these capacities."""
        bases = self.solver.warm_starts
        if self.days in bases:
            self.program.basis = bases[self.days]
        else:
            self._start_easily(near)
        cost = self.program.solve() + self.constant
        bases[self.days] = self.program.basis
        solution = self.solution(self.program.values)
        capacities = self.solver.capacities.needed_by(solution.values, self.days.start)
        duals = self.duals(self.program.duals)
        return Found(cost, cost, capacities, solution, duals, face=self.program.face)


class _Day(NamedTuple):
    matrix: sparse.csr_array
    costs: np.ndarray
    bounds: np.ndarray
    limits: np.ndarray
