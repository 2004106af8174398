"""A solver for model predictive control: it plans the same model again as its steps are run."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.core as pyo

from iesagg.errors import Infeasible
from iesagg.model.cluster import Cluster
from iesagg.solving.labelled import Objective, Solution
from iesagg.solving.matrix import Components
from iesagg.solving.solver import Solver


class RollingSolver(Solver):
    """``steps`` gives the step of any variable that belongs to one without being indexed by it."""

    def __init__(self, cluster: Cluster, steps: Mapping[Any, int]) -> None:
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
        self._row_reach = np.zeros(len(program.row_lower))
        known_steps = np.where(np.isfinite(step_of_each_entry), step_of_each_entry, 0)
        np.maximum.at(self._row_reach, program.row_of_each_entry(), known_steps)
        self._built_limits = np.array([program.row_lower, program.row_upper])

        # A relative gap would grow with the penalties, and with the charges for a whole month.
        settings = self.case.settings.solver
        self._tolerance = settings.gap * self.scale.money / 4
        self.stop_at(settings.time_limit_seconds / self.case.steps_per_day, self._tolerance)
        program.branch_only(brief=True)

    def release(self) -> None:
        """Undo every pin, bound and `do_without`. The next solve still starts from the last."""
        program = self.program
        self._bounds = self._built_bounds.copy()
        self._send_bounds(np.arange(len(program.lower), dtype=np.int32))
        lower, upper = self._built_limits
        changed = np.flatnonzero((program.row_lower != lower) | (program.row_upper != upper))
        program.set_row_bounds(changed, lower[changed], upper[changed])

    def do_without(self, constraints: Components) -> None:
        """Lift some constraints."""
        self.set_limits(constraints, -np.inf, np.inf)

    def state_after(self, solution: Solution, step: int) -> np.ndarray:
        """The value of each of the model's declared states at the end of a step."""
        return self.evaluate(solution, [state.after[step] for state in self.cluster.span.states])

    def start_from(self, state: np.ndarray) -> None:
        """Give each of the declared states its value before the first step."""
        self.pin([each.before for each in self.cluster.span.states], state)

    def adopt(self, solutions: Sequence[Solution], other: Solver) -> list[Solution]:
        """Another model's solutions as this one's. Variables match by name, or else are zero."""
        column_of = {label: column for column, label in enumerate(_labels(other))}
        places = np.array([column_of.get(label, -1) for label in _labels(self)])
        return [Solution(np.where(places >= 0, each.values[places], 0.0)) for each in solutions]

    def plan(
        self, cost: Objective, penalties: Objective, earlier: Solution | None, steps: range
    ) -> Solution:
        """The least cost and penalties of some steps, with those before as in the ``earlier`` plan.

        That plan's switches are kept if no others can save much. Later steps have no say, and
        their values mean nothing.
        """
        now = steps.start
        later = np.isfinite(self._column_step) & (self._column_step >= steps.stop)
        self._aim_at(_free(cost, later), _free(penalties, later))
        self._lift_rows(self._row_reach >= steps.stop)
        if earlier is None:
            return self._best(None)
        past = self._column_step < now
        self._pin_past(earlier, past, now)
        return Solution(np.where(past, earlier.values, self._best(earlier).values))

    def relaxed_plan(self, cost: Objective, penalties: Objective) -> Solution:
        """The least cost and penalties, if switches could be partly on."""
        self._aim_at(cost, penalties)
        with self.relaxed():
            self.program.solve()
            return self.solution()

    def _aim_at(self, cost: Objective, penalties: Objective) -> None:
        # Penalties are far above any real cost, so they must not set the solver's scale.
        self.program.set_objective(cost.costs)
        penalised = np.flatnonzero(penalties.costs).astype(np.int32)
        self.program.set_costs(penalised, (cost + penalties).costs[penalised])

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

    def _best(self, earlier: Solution | None) -> Solution:
        program = self.program
        if not self.switched:
            program.solve()
            return self.solution()
        if earlier is not None:
            with self.relaxed():
                bound = program.solve()
            with suppress(Infeasible):
                with self.relaxed(earlier):
                    cost = program.solve()
                    with_earlier_switches = self.solution()
                if cost - bound <= self._tolerance:
                    return with_earlier_switches
                program.suggest(with_earlier_switches.values)
        program.solve()
        with self.relaxed(self.solution()):
            program.solve()
            return self.solution()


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
