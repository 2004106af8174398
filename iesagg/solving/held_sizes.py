"""The least cost of joined days with many whole units, by Benders decomposition over the sizes.

A size that is free to move ties every step of the simplex to all the days, so a month is solved
some forty times as fast with its sizes held. Each such solve is a *trial*. Its duals give a tangent
under each day's cost, in the capacities and in the states that the day takes over and hands on.
A master programme finds where the tangents are lowest. Only the master knows the bits, so the
trials of one node of a search serve all the others, and most nodes need few of their own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from iesagg.errors import Infeasible
from iesagg.solving.highs import Program
from iesagg.solving.joined import Joined
from iesagg.solving.labelled import Duals, Found, Objective, Solution
from iesagg.solving.solver import Solver
from iesagg.tolerance import NOISE

#: A programme with fewer columns than this is solved as soon with its sizes free.
LEAST_COLUMNS = 18_000
#: A trial lies at most this share of the typical kW from the best so far.
STEP = 0.25
MAX_TRIALS = 40
#: A node is solved to within this share of the search's tolerance; or this, if it holds every bit.
ROUGH = 0.3
FINE = 0.03


class _Trial(NamedTuple):
    """A solve with the sizes held. Its arrays have a row a day. No cost includes the bits'."""

    sizes: np.ndarray
    cost: float
    values: np.ndarray
    duals: np.ndarray
    state_prices: np.ndarray
    #: Each tangent's intercept, in parts: one for each player, and last the meter's.
    intercepts: np.ndarray


class _Lowest(NamedTuple):
    """The master's answer."""

    sizes: np.ndarray
    bound: float
    duals: Duals


def repays(solver: Solver) -> bool:
    """Whether a search over this solver's whole units may hold the sizes, and gains by that."""
    columns = len(solver.program.lower) * solver.case.days
    return solver.joins_days and solver.case.unit_gap > 0 and columns >= LEAST_COLUMNS


class HeldSizes:
    """The whole period of the players who are in. ``tolerance`` is that of the search."""

    def __init__(self, solver: Solver, tolerance: Callable[[float], float]) -> None:
        self.solver = solver
        self.tolerance = tolerance
        self.days = solver.case.days
        self.trials: list[_Trial] = []
        #: The slopes of each trial's tangents.
        self.slopes: list[sparse.csr_array] = []
        solver.release_capacities()
        #: What each player pays whatever it does, and last the meter.
        self.constants = np.zeros(solver.players.count + 1)
        self.joined = joined = Joined(solver, range(self.days), self._cost_of_day)
        day = solver.program
        capacities = solver.capacities
        self.size_ids = capacities.ids[0, capacities.size_places]
        self.most = np.zeros(capacities.count)
        self.most[capacities.ids] = day.upper[capacities.columns]
        self.state_bounds = self._state_bounds()
        #: The player of each of the period's capacities, and then of each day's states.
        of_capacities = np.zeros(capacities.count, int)
        of_capacities[capacities.ids] = solver.players.of_column[capacities.columns]
        of_states = solver.players.of_column[solver.states.before.indices]
        self.owners = np.append(of_capacities, np.tile(of_states, self.days))

        # Take the bits out of the trials, with their costs and their rows.
        units = solver.cluster.whole_units
        self.bits = day.columns(solver.cluster.bits)
        self.bit_costs = self.days * solver.cost.costs[self.bits]
        self.bit_rows = np.unique(day.coefficients[:, self.bits].nonzero()[0])
        self.unit_kw = np.array([unit.device.power_kw for unit in units])
        self.least_kw = self.unit_kw * [unit.device.min_share for unit in units]
        #: Where each whole unit stands among the sizes.
        self.places = np.searchsorted(capacities.sizes, day.columns(u.block.size for u in units))
        rows = joined.by_day(np.arange(len(joined.program.row_lower)))[:, self.bit_rows]
        joined.program.set_row_bounds(rows.ravel(), -np.inf, np.inf)
        joined.program.set_bounds(self._of_each_day(self.bits), 0, 0)

    def _cost_of_day(self) -> Objective:
        self.constants += self.solver.cost.constants
        return self.solver.cost

    def _state_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each day can hand on, by the bounds of its columns."""
        program = self.joined.program
        after = sparse.block_diag([self.solver.states.after] * self.days, format="csr")
        rising = after.maximum(0)
        falling = after.minimum(0)
        return (
            rising @ program.lower + falling @ program.upper,
            rising @ program.upper + falling @ program.lower,
        )

    def _of_each_day(self, columns: np.ndarray) -> np.ndarray:
        offsets = self.joined.width * np.arange(self.days)
        return (offsets[:, None] + columns).ravel().astype(np.int32)

    def relax(self, near: np.ndarray | None, enough: float) -> Found | None:
        """The least cost within the bits' present bounds, or ``None`` if trials cannot find it.

        It ends early once the bound is ``enough``, and the cost may then be infinite; or once the
        node is sure to be split.
        """
        lower, upper = self.solver.bounds(self.solver.cluster.bits)
        least = np.zeros(len(self.size_ids))
        most = self.most[self.size_ids]
        least[self.places] = lower * self.least_kw
        most[self.places] *= upper
        start = np.minimum(most, self.solver.scale.kw) / 2 if near is None else near[self.size_ids]
        accuracy = FINE if (lower == upper).all() else ROUGH

        def bits_of(trial: _Trial) -> np.ndarray:
            return np.maximum(lower, trial.sizes[self.places] / self.unit_kw)

        def cost_of(trial: _Trial) -> float:
            fits = (least <= trial.sizes).all() and (trial.sizes <= most).all()
            return trial.cost + self.bit_costs @ bits_of(trial) if fits else np.inf

        try:
            if not self.trials:
                self._try(start.clip(least, most))
            for _ in range(MAX_TRIALS):
                lowest = self._master(lower, upper)
                best = min(self.trials, key=cost_of)
                cost = cost_of(best)
                allowed = accuracy * self.tolerance(cost) if np.isfinite(cost) else 0.0
                is_near = cost - lowest.bound <= allowed
                must_split = cost < enough < np.inf and (bits_of(best) > lower).any()
                if is_near or must_split or lowest.bound >= enough:
                    return self._found(best, bits_of(best), cost, lowest)
                centre = best.sizes if np.isfinite(cost) else start.clip(least, most)
                self._try(self._towards(centre, lowest.sizes).clip(least, most))
        except Infeasible:
            return None
        return None

    def _towards(self, centre: np.ndarray, aim: np.ndarray) -> np.ndarray:
        """Far from the trials the tangents promise too much, so go only some of the way."""
        reach = STEP * np.maximum(centre, self.solver.scale.kw)
        steps = (np.abs(aim - centre) / reach).max()
        return aim if steps <= 1 else centre + (aim - centre) / steps

    def _found(self, best: _Trial, bits: np.ndarray, cost: float, lowest: _Lowest) -> Found:
        values = best.values.copy()
        values[:, self.bits] = bits
        capacities = self.solver.capacities.needed_by(values, 0)
        return Found(cost, min(lowest.bound, cost), capacities, Solution(values), lowest.duals)

    def _try(self, sizes: np.ndarray) -> None:
        """Solve the period with these sizes, and keep its tangents."""
        solver = self.solver
        joined = self.joined
        program = joined.program
        capacities = solver.capacities
        states = solver.states
        sizes = np.where(sizes > solver.scale.noise_kw, sizes, 0.0)
        held = np.tile(sizes, self.days)
        program.set_bounds(self._of_each_day(capacities.sizes), held, held)
        cost = program.solve() + joined.constant
        values = joined.solution(program.values).values
        costs = program.costs.reshape(values.shape)
        row_duals = program.duals
        state_prices = joined.state_prices()

        # What each day's rows pay for its columns: all of them, and the coupling rows alone.
        own_rows = program.coefficients[: self.days * joined.height]
        by_day = joined.by_day(row_duals)
        coupling = np.zeros_like(by_day)
        coupling[:, solver.players.coupling] = by_day[:, solver.players.coupling]
        slopes = (costs - (by_day.ravel() @ own_rows).reshape(values.shape))[:, capacities.columns]
        at_prices = costs - (coupling.ravel() @ own_rows).reshape(values.shape)
        # An intercept is a cost less what its slopes account for.
        accounted = np.roll(state_prices, 1, axis=0) @ states.before - state_prices @ states.after
        accounted[:, capacities.columns] += slopes
        parts = (at_prices - accounted) * values
        intercepts = np.array([solver.players.summed(solver.players.of_column, p) for p in parts])
        intercepts[:, -1] = ((costs - accounted) * values).sum(axis=1) - intercepts[:, :-1].sum(1)
        duals = joined.duals(row_duals).values
        self.trials.append(_Trial(sizes, cost, values, duals, state_prices, intercepts))
        self.slopes.append(self._as_rows(slopes, state_prices))

    def _as_rows(self, slopes: np.ndarray, state_prices: np.ndarray) -> sparse.csr_array:
        """A row a day, and a column for each of the period's capacities and then of its states.

        What one day pays for a state the next earns, so prices can count from the first trial's.
        """
        capacities = self.solver.capacities
        of_capacities = np.zeros((self.days, capacities.count))
        np.put_along_axis(of_capacities, capacities.ids, slopes, axis=1)
        prices = state_prices - self.trials[0].state_prices
        prices[np.abs(prices) < NOISE * self.solver.scale.price] = 0.0
        handed_on = sparse.block_diag(prices[:, None, :], format="csr")
        handed_on.eliminate_zeros()
        taken_over = handed_on[np.roll(np.arange(self.days), 1)]
        return sparse.hstack([of_capacities, taken_over - handed_on], format="csr")

    def _master(self, lower: np.ndarray, upper: np.ndarray) -> _Lowest:
        """The lowest point of the tangents, with the bits within these bounds.

        Its variables are the capacities, the states, the bits, and each day's cost above its first
        intercept. To keep their numbers alike, a bit counts in kW, and money in kWh.
        """
        solver = self.solver
        day = solver.program
        price = solver.scale.price
        count = solver.capacities.count
        intercepts = np.array([trial.intercepts for trial in self.trials])
        heights = (intercepts - intercepts[0]).sum(axis=-1).ravel() / price
        slopes = sparse.vstack(self.slopes) / price
        ties = day.coefficients[self.bit_rows]
        in_use = day.columns(unit.block.kw for unit in solver.cluster.whole_units)
        sizes = sparse.eye_array(slopes.shape[1], format="csr")[self.size_ids[self.places]]
        each_day = sparse.vstack([sparse.eye_array(self.days)] * len(self.trials))
        on_bits = ties[:, self.bits] @ sparse.diags_array(1 / self.unit_kw)
        unbounded = np.full(self.days, np.inf)
        least_state, most_state = self.state_bounds
        master = Program.from_arrays(
            costs=np.concatenate(
                [np.zeros(slopes.shape[1]), self.bit_costs / self.unit_kw, [price] * self.days]
            ),
            matrix=sparse.block_array(
                [[-slopes, None, each_day], [ties[:, in_use] @ sizes, on_bits, None]]
            ),
            rows=(
                np.append(heights, day.row_lower[self.bit_rows]),
                np.append(np.full(len(heights), np.inf), day.row_upper[self.bit_rows]),
            ),
            bounds=(
                np.concatenate([np.zeros(count), least_state, lower * self.unit_kw, -unbounded]),
                np.concatenate([self.most, most_state, upper * self.unit_kw, unbounded]),
            ),
            size=solver.scale.kw,
        )
        bound = master.solve() + intercepts[0].sum() + self.joined.constant

        # Mixed by the master's multipliers, the trials' duals are prices that prove this bound.
        weights = master.duals[: len(heights)].reshape(-1, self.days) / price
        duals = np.einsum("kd,kdr->dr", weights, [trial.duals for trial in self.trials])
        places = np.searchsorted(solver.players.priced, self.bit_rows)
        duals[:, places] = master.duals[len(heights) :] / self.days
        at_bounds = (master.reduced_costs * master.values)[: slopes.shape[1]]
        responses = np.einsum("kd,kdp->p", weights, intercepts) + self.constants
        responses += solver.players.summed(self.owners, at_bounds)
        return _Lowest(master.values[self.size_ids], bound, Duals(duals, responses[:-1]))
