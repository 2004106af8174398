"""A solver for model predictive control: it plans the same model again as its steps are run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.core as pyo

from iesagg.errors import Infeasible
from iesagg.model.cluster import Cluster
from iesagg.solving.highs import Program
from iesagg.solving.labelled import Objective, Solution
from iesagg.solving.matrix import Components
from iesagg.solving.solver import Solver
from iesagg.tolerance import Scale

#: HiGHS sees the costs so many times larger than usual, so that it tells the least of them apart.
MAGNIFIED = 1e4
#: A coefficient below this only stands in for a zero.
_NOTHING = 1e-20
#: A search over switches is given multiples of this, where a typical power is a thousand.
_GRAIN = 2.0**-16


class RollingSolver(Solver):
    """``steps`` gives the step of any variable that belongs to one without being indexed by it.

    If it ``forgets``, a constraint on past steps alone does not bind a variable that has no step,
    such as a peak. A plan then depends on the past only through the state that it has left.
    """

    def __init__(self, cluster: Cluster, steps: Mapping[Any, int], forgets: bool) -> None:
        super().__init__(cluster)
        program = self.program
        # Each column's step, or infinity if it has none; and the last step that each row is about.
        self._column_step = np.full(len(program.lower), np.inf)
        for variable in cluster.by_step:
            self._column_step[program.columns(variable)] = cluster.span.steps
        self._column_step[program.columns(list(steps))] = list(steps.values())
        self._column_step[program.columns(state.before for state in cluster.span.states)] = 0
        self._row_step = np.zeros(len(program.row_lower))
        step_of_each_entry = self._column_step[program.coefficients.indices]
        np.maximum.at(self._row_step, program.row_of_each_entry(), step_of_each_entry)
        # The last step of each row, if variables that have no step are left aside.
        self._row_reach = np.full(len(program.row_lower), -1.0)
        known_steps = np.where(np.isfinite(step_of_each_entry), step_of_each_entry, -1)
        np.maximum.at(self._row_reach, program.row_of_each_entry(), known_steps)
        if forgets:
            self._row_step = np.where(self._row_reach >= 0, self._row_reach, np.inf)
        self._built_limits = np.array([program.row_lower, program.row_upper])
        # Whether the costs have set the solver's scale since the last `release`.
        self._is_scaled = False

    def release(self) -> None:
        """Undo every pin, bound and `do_without`. The next solve still starts from the last."""
        program = self.program
        self._is_scaled = False
        self._bounds = self._built_bounds.copy()
        self._send_bounds(np.arange(len(program.lower), dtype=np.int32))
        lower, upper = self._built_limits
        changed = np.flatnonzero((program.row_lower != lower) | (program.row_upper != upper))
        program.set_row_bounds(changed, lower[changed], upper[changed])

    def do_without(self, constraints: Components) -> None:
        """Lift some constraints."""
        self.set_limits(constraints, -np.inf, np.inf)

    def reader_of(self, expressions: Iterable[Any]) -> Callable[[Solution], np.ndarray]:
        """As `evaluate`, for expressions that are read again and again."""
        linear = self.program.linear(expressions)
        return lambda solution: linear.matrix @ solution.values + linear.constants

    def state_after(self, solution: Solution, step: int) -> np.ndarray:
        """The value of each of the model's declared states at the end of a step."""
        return self.evaluate(solution, [state.after[step] for state in self.cluster.span.states])

    def start_from(self, state: np.ndarray) -> None:
        """Give each of the declared states its value before the first step. NaN leaves it free."""
        known = np.flatnonzero(~np.isnan(state))
        self.pin([self.cluster.span.states[k].before for k in known], state[known])

    def past_with(self, expressions: Sequence[Any], values: np.ndarray) -> Solution:
        """A stand-in for steps that were run, in which these expressions are nearest these values.

        All else is zero. It will do if no later step depends on anything else: see `hangs_on`.
        """
        linear = self.program.linear(expressions)
        columns = np.unique(linear.matrix.indices)
        past = np.zeros(len(self.program.lower))
        matrix = linear.matrix[:, columns].toarray()
        past[columns] = np.linalg.lstsq(matrix, values - linear.constants)[0]
        return Solution(past)

    def hangs_on(self, now: int, expressions: Sequence[Any]) -> list[Any]:
        """The past variables that share a constraint with later ones, but for those in these."""
        program = self.program
        past = self._column_step < now
        later = np.isfinite(self._column_step) & ~past
        holds = abs(program.coefficients) > _NOTHING
        linking = np.flatnonzero(holds @ later)
        linked = holds[linking].sum(axis=0) > 0
        linked[program.linear(expressions).matrix.indices] = False
        return [program.variables[column] for column in np.flatnonzero(linked & past)]

    def adopt(self, solutions: Sequence[Solution], other: Solver) -> list[Solution]:
        """Another model's solutions as this one's. Variables match by name, or else are zero."""
        column_of = {label: column for column, label in enumerate(_labels(other))}
        places = np.array([column_of.get(label, -1) for label in _labels(self)])
        return [Solution(np.where(places >= 0, each.values[places], 0.0)) for each in solutions]

    def plan(
        self,
        cost: Objective,
        penalties: Objective,
        earlier: Solution | None,
        steps: range,
        scale: Scale,
    ) -> Solution:
        """The least cost and penalties of some steps, with those before as in the ``earlier`` plan.

        Later steps have no say, and their values mean nothing. The ``scale`` sets how near the
        best the switches must be.
        """
        now = steps.start
        later = np.isfinite(self._column_step) & (self._column_step >= steps.stop)
        self._aim_at(_free(cost, later), _free(penalties, later))
        self._lift_rows(self._row_reach >= steps.stop)
        if earlier is None:
            return self._best(scale)
        past = self._column_step < now
        self._pin_past(earlier, past, now)
        return Solution(np.where(past, earlier.values, self._best(scale).values))

    def relaxed_plan(self, cost: Objective, penalties: Objective) -> Solution:
        """The least cost and penalties, if switches could be partly on."""
        self._aim_at(cost, penalties)
        with self.relaxed():
            self.program.solve()
            return self.solution()

    def marginal_costs(
        self, plan: Solution, less: Objective, balances: Sequence[Components]
    ) -> list[np.ndarray]:
        """The last plan's duals of some balances, with its switches held and ``less`` taken off."""
        program = self.program
        columns = np.flatnonzero(program.costs).astype(np.int32)
        program.set_costs(columns, (program.costs - less.costs)[columns])
        with self.relaxed(plan):
            program.solve()
            return [self.prices(balance) for balance in balances]

    def _aim_at(self, cost: Objective, penalties: Objective) -> None:
        # Penalties are far above any real cost, so they must not set the solver's scale.
        program = self.program
        if not self._is_scaled:
            program.set_objective(cost.costs / MAGNIFIED)
            self._is_scaled = True
        costs = cost.costs + penalties.costs
        changed = np.flatnonzero(costs != program.costs).astype(np.int32)
        program.set_costs(changed, costs[changed])

    def _pin_past(self, earlier: Solution, past: np.ndarray, now: int) -> None:
        program = self.program
        values = np.where(program.integer, earlier.values.round(), earlier.values)[past]
        program.set_bounds(np.flatnonzero(past).astype(np.int32), values, values)
        # The past needs no checking, and its rounding must not make the future infeasible.
        self._lift_rows(self._row_step < now)

    def _lift_rows(self, needless: np.ndarray) -> None:
        program = self.program
        held = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        program.set_row_bounds(np.flatnonzero(held & needless), -np.inf, np.inf)

    def _best(self, scale: Scale) -> Solution:
        """The switches of the relaxation, rounded up, are kept if no others can save much."""
        program = self.program
        if not self.switched:
            program.solve()
            return self.solution()
        # A relative gap would grow with the penalties, and with the charges for a whole month.
        tolerance = self.case.settings.solver.gap * scale.money / 4
        with self.relaxed():
            bound = program.solve()
            switches = Solution(np.ceil(program.values - 1e-6))
        rounded = None
        with suppress(Infeasible), self.relaxed(switches):
            cost = program.solve()
            rounded = self.solution()
            if cost - bound <= tolerance:
                return rounded
        with self.relaxed(self._search(scale, tolerance, rounded)):
            program.solve()
            return self.solution()

    def _search(self, scale: Scale, tolerance: float, start: Solution | None) -> Solution:
        """Branch and bound on what is still open, in rounded numbers.

        It stops within a tolerance, and the last digit of a state must not change where.
        """
        program = self.program
        is_open = program.lower < program.upper
        values = np.where(is_open, 0.0, program.lower)
        matrix = program.coefficients[:, np.flatnonzero(is_open)]
        matrix.data[np.abs(matrix.data) < _NOTHING] = 0.0
        matrix.eliminate_zeros()
        held = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
        rows = np.flatnonzero(held & (np.diff(matrix.indptr) > 0))
        limits = np.array([program.row_lower, program.row_upper]) - program.coefficients @ values

        # HiGHS sees a typical power as a thousand, and a typical price as one.
        kw = scale.kw / 1000
        money = kw * scale.price * self.case.step_hours
        units = np.where(program.integer, 1.0, kw)[is_open]
        # A row of switches alone keeps its whole numbers, or rounding would leave it no solution.
        has_power = abs(matrix[rows]) @ ~program.integer[is_open] > 0
        row_units = np.where(has_power, kw, 1.0)
        least, most = _rounded(limits[:, rows] / row_units)
        play = np.where(least < most, 2 * _GRAIN, 0.0)  # Rounding must not rule a switch out.
        search = Program.from_arrays(
            _rounded(program.costs[is_open] * units / money),
            matrix[rows] * units / row_units[:, None],
            [least - play, most + play],
            _rounded(np.array([program.lower, program.upper])[:, is_open] / units),
            program.integer[is_open],
        )
        seconds = self.case.settings.solver.time_limit_seconds / self.case.steps_per_day
        search.stop_at(0.0, seconds, tolerance / money)
        search.branch_only(brief=True)
        if start is not None:
            # HiGHS works out the rest from the switches.
            search.suggest(np.where(program.integer, start.values.round(), 0.0)[is_open] + 0.0)
        search.solve()
        values[is_open] = search.values * units
        return Solution(values)


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.round(values / _GRAIN) * _GRAIN + 0.0


def _free(objective: Objective, columns: np.ndarray) -> Objective:
    """The objective if the marked columns cost nothing."""
    return Objective(np.where(columns, 0.0, objective.costs), objective.constants)


def _labels(solver: Solver) -> list[tuple[str, Any]]:
    """For each column, the name of its variable and its index there."""
    labels = [("", None)] * len(solver.program.variables)
    for variable in solver.cluster.model.component_objects(pyo.Var):
        name = variable.name
        for index, column in zip(variable, solver.program.columns(variable), strict=True):
            labels[column] = name, index
    return labels
