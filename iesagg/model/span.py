"""The steps that one model covers, and what its blocks declare to whoever solves it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.case.messages import key
from iesagg.model.ledger import Ledger, Series


class Bounded(NamedTuple):
    """A variable by step whose bounds follow the case's series."""

    variable: pyo.Var
    least: Series
    most: Series


class Coefficient(NamedTuple):
    """A parameter by step that follows the case's series, in the constraints of its own block."""

    parameter: pyo.Param
    series: Series


@dataclass(frozen=True, eq=False)
class Capacity:
    """A kW that is chosen once for many steps: the size of a device, or a peak that is paid for."""

    #: Its values. A step is under the one with the index ``index[step]``.
    variable: pyo.Var
    index: list[int]
    #: For each run of the model through the period, a label for each value. Runs that have the
    #: same label share that value, as the days of a month share its peak.
    labels: np.ndarray
    #: For a peak, the flow that it covers, and the steps in which it must.
    flow: pyo.Var | None = None
    counts: Series | None = None
    #: For a size, the kW of it that are left unused. They are held at zero, unless a search over
    #: sizes opens them, so that no trial size leaves a day infeasible.
    unused: pyo.Var | None = None

    def at(self, step: int) -> Any:
        """The value that holds in a step."""
        return self.variable[self.index[step]]


class State(NamedTuple):
    """A value that each step hands to the next, such as the energy in a store."""

    name: str
    #: Its value before the first step, and at the end of every step.
    before: pyo.Var
    after: pyo.Var | pyo.Expression
    #: If it must end the period where it began, the constraint that says so of the model's steps.
    closing: pyo.Constraint | None = None
    #: If the period begins with a given value, the constraint that says so.
    opening: pyo.Constraint | None = None


def _zero(case: Case) -> np.ndarray:
    return np.zeros((case.days, case.steps_per_day))


def _never_zero(values: np.ndarray) -> dict[int, float]:
    """A zero would drop out of its constraint. What stands in for it is too small to count."""
    return dict(enumerate(np.where(values == 0, 1e-30, values).ravel().tolist()))


class Span:
    """The steps of one model. Blocks take their series through it, and book in its `ledger`.

    With ``one_day``, the model has the steps of the period's first day only, and stands for every
    day: the others differ from it only in what is declared here to follow the series, and in
    the states that they take over.
    """

    def __init__(self, period: Case, one_day: bool = False) -> None:
        #: The case over the whole period, and over the model's own steps.
        self.period = period
        self.case = period.window(range(1)) if one_day else period
        self.one_day = one_day
        #: The length of a step in hours.
        self.hours = period.step_hours
        count = period.steps_per_day
        self.steps = range(self.case.days * count)
        #: The steps of each day.
        self.days = [self.steps[first : first + count] for first in self.steps[::count]]
        #: Whether each day takes over from the one before.
        self.time_runs_on = not period.days_apart
        #: The steps in which a ramp limit holds.
        self.ramped = [t for t in self.steps if self.time_runs_on or t % count]
        self.ledger = Ledger(self.steps)
        self.bounded: list[Bounded] = []
        self.coefficients: list[Coefficient] = []
        self.capacities: list[Capacity] = []
        self.states: list[State] = []
        #: Constraints that a least-cost solution nearly always meets by itself.
        self.seldom_binding: list[pyo.Constraint] = []
        #: The names of the series that `series` has given out as plain numbers.
        self.series_read: set[str] = set()

    def series(self, name: str) -> list[float]:
        """The value of one of the case's series in each step, for your own rule or device."""
        values = self.case.values_of(name)
        self.series_read.add(key(name))
        return values.ravel().tolist()

    def bound(self, variable: pyo.Var, most: Series, least: Series = _zero) -> None:
        """Keep a variable under one series, and over another."""
        self.bounded.append(Bounded(variable, least, most))
        lower = least(self.case).ravel().tolist()
        upper = most(self.case).ravel().tolist()
        for t in self.steps:
            variable[t].bounds = lower[t], upper[t]

    def given(self, block: pyo.Block, name: str, series: Series) -> pyo.Var:
        """A series as a variable pinned by its bounds, so that another day changes only bounds."""
        variable = pyo.Var(self.steps)
        block.add_component(name, variable)
        self.bound(variable, series, series)
        return variable

    def coefficient(self, block: pyo.Block, name: str, series: Series, varies: bool = True) -> Any:
        """A number for each step, for the block's constraints."""
        if not varies:
            return series(self.case).ravel().tolist()
        parameter = pyo.Param(self.steps, initialize=_never_zero(series(self.case)), mutable=True)
        block.add_component(name, parameter)
        self.coefficients.append(Coefficient(parameter, series))
        return parameter

    def capacity(self, block: pyo.Block, name: str, labels: np.ndarray, **kind: Any) -> Capacity:
        """Declare a `Capacity`. The period's steps that have the same label share one value."""
        by_run = labels.reshape(-1, len(self.steps))
        # Steps that share their label in every run need only one value between them.
        distinct, index = np.unique(by_run, axis=1, return_inverse=True)
        variable = pyo.Var(range(distinct.shape[1]), bounds=(0, None))
        block.add_component(name, variable)
        capacity = Capacity(variable, index.ravel().tolist(), distinct, **kind)
        self.capacities.append(capacity)
        return capacity

    def state(self, name: str, before: pyo.Var, after: Any, **ends: pyo.Constraint | None) -> None:
        """Declare a `State`."""
        self.states.append(State(name, before, after, **ends))

    def is_by_step(self, component: Any) -> bool:
        """Whether a Pyomo component has one member for each step."""
        if any(component is capacity.variable for capacity in self.capacities):
            return False
        indexed = isinstance(component, pyo.Var | pyo.Expression) and component.is_indexed()
        return indexed and len(component) == len(self.steps) and list(component) == list(self.steps)

    def bounds_in(self, case: Case) -> np.ndarray:
        """The bounds of the `bounded` variables: by lower and upper, variable, day and step."""
        lower = [bounded.least(case) for bounded in self.bounded]
        upper = [bounded.most(case) for bounded in self.bounded]
        return np.array([lower, upper], float).reshape(2, -1, case.days, case.steps_per_day)

    def constraints_in(self, window: Case) -> list[pyo.Constraint]:
        """Set the coefficients from other days, and list the constraints that may hold them."""
        blocks = {}
        for parameter, series in self.coefficients:
            parameter.store_values(_never_zero(series(window)), check=False)
            blocks[id(parameter.parent_block())] = parameter.parent_block()
        return [
            constraint
            for block in blocks.values()
            for constraint in block.component_objects(pyo.Constraint, active=True)
        ]


#: Fills the block of one device.
Equations = Callable[[pyo.Block, Any, Span], None]
