"""A model, compiled and held by HiGHS, that is asked in the model's own terms.

The model is compiled to a matrix once. From then on only bounds, costs and a few coefficients
change, so each solve starts from the last one's basis. Callers name Pyomo variables and
constraints, and never a column or a row.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike

from iesagg.case import Case
from iesagg.model.cluster import Cluster
from iesagg.model.links import hands_on, links
from iesagg.model.wires import Wires
from iesagg.solving.capacities import Capacities
from iesagg.solving.highs import Program
from iesagg.solving.labelled import Extreme, Objective, Solution
from iesagg.solving.matrix import Components, Rows
from iesagg.solving.players import Players
from iesagg.solving.states import States

#: With more columns than this, a day is solved faster afresh than from another day's basis.
LARGE = 30_000
#: A reward, as a multiple of the highest cost in the model, that outbids any cost of earning it.
OUTBID = 1e6

#: Where the last solve of each range of joined days ended. A new one is an empty dictionary.
WarmStarts = dict[range, Any]


class Solver:
    """Solves a `Cluster` for one run at a time.

    A *run* is one pass of the model through as many days as it holds. A one-day model has a run
    for each day of the period, and a model of the whole period has a single run.
    """

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.case = cluster.case
        self.scale = cluster.scale
        self.program = Program(cluster.model, cluster.scale.kw, fractional=cluster.bits)
        self.players = Players(cluster, self.program)
        self.capacities = Capacities(cluster.span, self.program)
        #: Which columns are switches that `relaxed` holds. A `load` leaves those as they are.
        self._held = np.zeros(len(self.program.lower), bool)
        self.states = States(cluster.span, self.program)

        self._built_bounds = np.array([self.program.lower, self.program.upper])
        self._following = self.program.columns(each.variable for each in cluster.span.bounded)
        self._bounds_by_day = cluster.span.bounds_in(self.case)
        self._rows_by_day: dict[int, Rows] = {}
        self._read_ledger()
        self.restart()

    @classmethod
    def of(
        cls,
        case: Case,
        sites: Sequence[str],
        fixed: Sequence[str] = (),
        *,
        limits: bool = False,
        wires: Wires | None = None,
        runs_stand_alone: bool = False,
    ) -> Self:
        """The solver of these sites and no others. Its model has one day, if that will do.

        Only `iesagg.solving.period` can join days. To `load` and solve the runs one by one, ask
        for ``runs_stand_alone``: the model then has the whole period if it must.
        """
        one_day = not (links(case, [*sites, *fixed]) or (runs_stand_alone and hands_on(case)))
        return cls(Cluster(case, sites, fixed, limits=limits, wires=wires, one_day=one_day))

    def _read_ledger(self) -> None:
        ledger = self.cluster.ledger
        amounts = self.program.linear(x for entry in ledger.entries for x in entry.amounts)
        self._amounts = amounts.matrix.T.tocsr()
        self._constant_amounts = amounts.constants
        payers = [self.players.of_owner(entry.owner) for entry in ledger.entries]
        self._payers = np.repeat(payers, len(ledger.steps))
        self._weights = ledger.weights(self.case)
        # A kW of a capacity costs what the ledger books on it in all the runs that share it.
        by_run = self._weights.reshape(len(ledger.entries), self.capacities.runs, -1).swapaxes(1, 2)
        booked = self._amounts[self.capacities.columns] @ by_run.reshape(-1, self.capacities.runs)
        self.capacity_rates = self.capacities.summed(booked.T)

    def restart(self) -> None:
        """Go back to the first day and the model's own bounds, with everyone in and none solved."""
        #: The bounds that hold while a column's player is in.
        self._bounds = self._built_bounds.copy()
        self.admit(np.ones(self.players.count, bool))
        self._send_bounds(np.arange(len(self.program.lower), dtype=np.int32))
        self.load(0)
        self._bases: dict[int, Any] = {}
        self.warm_starts: WarmStarts = {}
        self.program.restart()

    # The days

    @property
    def days_at_once(self) -> int:
        return self.cluster.days

    @property
    def joins_days(self) -> bool:
        """Whether each day takes over states from the one before, so that none stands alone."""
        return self.states.count > 0

    @property
    def run(self) -> int:
        """The number of the loaded run, in the period."""
        return self.day // self.days_at_once

    def first_days(self, days: range) -> range:
        """The first day of each run through these days."""
        return days[:: self.days_at_once]

    def load(self, day: int) -> None:
        """Take the loads, weather and prices of the run that begins on this day."""
        self.day = day
        days = range(day, day + self.days_at_once)
        if self.cluster.span.coefficients and self.capacities.runs > 1:
            if day not in self._rows_by_day:
                self._rows_by_day[day] = self._rows_in(self.case.window(days))
            self._set_rows(self._rows_by_day[day])
        run = slice(days.start, days.stop)
        self._take(self._bounds_by_day[:, :, run], self._weights[:, run])

    def show(self, seen: Case) -> None:
        """As `load`, from a case of the model's length with other series, such as forecasts."""
        if self.cluster.span.coefficients:
            self._set_rows(self._rows_in(seen))
        weights = self.cluster.ledger.weights(seen, peaks=False)
        self._take(self.cluster.span.bounds_in(seen), weights)

    def _rows_in(self, case: Case) -> Rows:
        return self.program.read_rows(self.cluster.span.constraints_in(case))

    def _set_rows(self, rows: Rows) -> None:
        with self.players.rows_restored():
            self.program.set_rows(rows)

    def _take(self, bounds: np.ndarray, weights: np.ndarray) -> None:
        self._bounds[:, self._following] = bounds.reshape(2, -1)
        self._send_bounds(self._following[~self._held[self._following]])
        costs = self._amounts @ weights.ravel()
        costs[self.capacities.columns] = self.capacity_rates[self.capacities.ids[self.run]]
        paid = self._constant_amounts * weights.ravel()
        #: The ledger's cost of the loaded run. It holds the whole charge on each capacity, such as
        #: the month's on the peak.
        self.cost = Objective(costs, self.players.summed(self._payers, paid))

    def resume(self, day: int) -> None:
        """Load a day, and start from where `remember` last left it."""
        if day != self.day:
            self.load(day)
            if day not in self._bases and len(self.program.lower) > LARGE:
                self.forget()
        if day in self._bases:
            self.program.basis = self._bases[day]

    def remember(self) -> None:
        """Keep the last solve as the start of this day's next."""
        self._bases[self.day] = self.program.basis

    def forget(self) -> None:
        """Start the next solve afresh, so that its answer does not depend on earlier ones."""
        self.program.forget()

    # Who is in

    @property
    def inside(self) -> np.ndarray:
        """Whether each of the model's `players` is in."""
        return self.players.inside

    def admit(self, inside: Iterable[bool]) -> None:
        """Say who is in: a bit for each site, and last one for the fixed sites."""
        self._send_bounds(self.players.admit(np.array(inside, bool)))

    @contextmanager
    def apart(self) -> Iterator[None]:
        """Let everyone in, lift whatever ties them together, and make the meter's peaks free."""
        inside = self.inside
        bases = self._bases
        warm_starts = self.warm_starts
        rates = self.capacity_rates
        of_meter = self.players.of_column[self.capacities.columns] == self.players.meter
        self.capacity_rates = rates.copy()
        self.capacity_rates[self.capacities.ids[:, of_meter]] = 0.0
        self._bases = {}
        self.warm_starts = {}
        self.players.apart = True
        self.admit(np.ones_like(inside))
        try:
            yield
        finally:
            self.capacity_rates = rates
            self._bases = bases
            self.warm_starts = warm_starts
            self.players.apart = False
            self.admit(inside)
            self.load(self.day)

    # Bounds

    def set_bounds(self, variables: Components, lower: ArrayLike, upper: ArrayLike) -> None:
        """Bound some variables. Those that follow a series take its bounds again at a `load`."""
        columns = self.program.columns(variables)
        self._bounds[0, columns] = np.ravel(lower)
        self._bounds[1, columns] = np.ravel(upper)
        self._send_bounds(columns)

    def pin(self, variables: Components, values: ArrayLike) -> None:
        self.set_bounds(variables, values, values)

    def reset_bounds(self, variables: Components) -> None:
        """Give some variables the bounds that the model was built with."""
        self.set_bounds(variables, *self._built_bounds[:, self.program.columns(variables)])

    def bounds(self, variables: Components) -> np.ndarray:
        """Their lower bounds, and their upper bounds."""
        return self._bounds[:, self.program.columns(variables)]

    def set_limits(self, constraints: Components, lower: ArrayLike, upper: ArrayLike) -> None:
        """Give some constraints other ends, with all their variables on the left-hand side."""
        with self.players.rows_restored():
            self.program.set_row_bounds(self.program.rows(constraints), lower, upper)

    def lift(self, rows: np.ndarray) -> None:
        """Lift these rows, in place of those that the last call did."""
        if not np.array_equal(rows, self.players.also_lifted):
            with self.players.rows_restored():
                self.players.also_lifted = rows

    def release_capacities(self) -> None:
        """Let the loaded run choose its capacities freely, from zero up."""
        self.hold_capacities(0.0)

    def hold_capacities(self, kw: ArrayLike, built: bool = False) -> None:
        """Take the loaded run's capacities as paid for up to these kW. It pays for any rise.

        Once the sizes among them are ``built``, one run of many cannot change those.
        """
        columns = self.capacities.columns
        sizes = self.capacities.sizes
        self._bounds[0, columns] = kw
        if built and self.capacities.runs > 1:
            self._bounds[1, sizes] = self._bounds[0, sizes]
        else:
            self._bounds[1, sizes] = self._built_bounds[1, sizes]
        self._send_bounds(columns)

    def of_this_run(self, capacities: np.ndarray) -> np.ndarray:
        """Of the period's capacities, as in `Found`, those that the loaded run has."""
        return capacities[self.capacities.ids[self.run]]

    def _send_bounds(self, columns: np.ndarray) -> None:
        """The variables of a player that is out are held at zero."""
        present = self.players.has_column(columns)
        self.program.set_bounds(columns, *np.where(present, self._bounds[:, columns], 0))

    # Objectives

    def sum_of(self, variables: Components, weights: ArrayLike = 1.0) -> Objective:
        """The weighted sum of some variables: one weight for all, or one for each."""
        costs = np.zeros(len(self.program.lower))
        costs[self.program.columns(variables)] = np.ravel(weights)
        return Objective(costs, np.zeros(self.players.count + 1))

    def without(self, objective: Objective, variables: Components) -> Objective:
        """An objective without its terms in some variables."""
        costs = objective.costs.copy()
        costs[self.program.columns(variables)] = 0.0
        return Objective(costs, objective.constants)

    def objective(self, expression: Any) -> Objective:
        """Any linear Pyomo expression as an objective."""
        linear = self.program.linear([expression])
        constants = self.players.summed(np.array([self.players.meter]), linear.constants)
        return Objective(linear.matrix.toarray()[0], constants)

    def value(self, objective: Objective, solution: Solution) -> float:
        """An objective's value at the solution of one run."""
        return float(objective.costs @ solution.values.ravel()) + self.constant(objective)

    def constant(self, objective: Objective) -> float:
        """The part of an objective that those who are in pay whatever they do."""
        return float(objective.constants @ self.players.paying)

    def by_player(self, objective: Objective, solution: Solution) -> np.ndarray:
        """That value in parts: one for each player, and last the meter's."""
        paid = objective.costs * solution.values.ravel()
        constants = objective.constants * self.players.paying
        return self.players.summed(self.players.of_column, paid) + constants

    # Solving

    @property
    def switched(self) -> bool:
        """Whether the model has variables that must be whole."""
        return bool(self.program.integer.any())

    def least(self, objective: Objective) -> float:
        """Solve the loaded run, and give the objective's least value."""
        self.program.set_objective(objective.costs)
        return self.program.solve() + self.constant(objective)

    def minimise(self, objective: Objective) -> Solution:
        """Solve the loaded run, and give a solution at which the objective is least."""
        self.least(objective)
        return self.solution()

    def extreme(self, variable: Any, sign: int) -> Extreme:
        """The greatest (+1) or least (-1) value of one variable, and the least `cost` there.

        One solve finds both, since a reward on the variable outbids the cost.
        """
        program = self.program
        column = program.columns(variable)
        program.set_objective(self.cost.costs)
        reward = OUTBID * max(np.abs(self.cost.costs).max(), self.scale.price)
        program.set_costs(column, -sign * reward)
        program.solve()
        solution = self.solution()
        program.set_costs(column, self.cost.costs[column])
        return Extreme(solution.values[column[0]], self.value(self.cost, solution))

    def cost_at(self, variable: Any, value: float) -> float:
        """The least `cost` with one variable held at a value, for this solve only."""
        column = self.program.columns(variable)
        bounds = self.program.lower[column], self.program.upper[column]
        self.program.set_bounds(column, value, value)
        try:
            return self.least(self.cost)
        finally:
            self.program.set_bounds(column, *bounds)

    def solution(self) -> Solution:
        """That of the last solve."""
        return Solution(self.program.values)

    def prices(self, constraints: Components) -> np.ndarray:
        """How the last solve's objective moves with each constraint's right-hand side."""
        return self.program.duals[self.program.rows(constraints)]

    def slopes(self, variables: Components) -> np.ndarray:
        """How it moves with the bound at which each variable is held."""
        return self.program.reduced_costs[self.program.columns(variables)]

    @contextmanager
    def relaxed(self, held: Solution | None = None) -> Iterator[None]:
        """Make this an LP: switches may be partly on, or are as in the solution ``held``."""
        before = self._held
        if held is not None:
            self._held = self.program.integer
        try:
            with self.program.relaxed(None if held is None else held.values.ravel()):
                yield
        finally:
            self._held = before

    def stop_at(self, seconds: float, tolerance: float, gap: float = 0.0) -> None:
        """End a search over switches this near its bound, or after so long with its best."""
        self.program.stop_at(gap, seconds, tolerance)

    # Reading

    def read(self, solution: Solution, variables: Components) -> np.ndarray:
        """The values of some variables, one after the other along the last axis."""
        return solution.values[..., self.program.columns(variables)]

    def read_each(self, solution: Solution, variables: Sequence[pyo.Var]) -> np.ndarray:
        """The values of variables by step. The last two axes are the variable and the step."""
        values = self.read(solution, variables)
        return values.reshape(*values.shape[:-1], len(variables), len(self.cluster.span.steps))

    def evaluate(self, solution: Solution, expressions: Iterable[Any]) -> np.ndarray:
        """The values of some Pyomo expressions, along the last axis."""
        linear = self.program.linear(expressions)
        return (linear.matrix @ solution.values.T).T + linear.constants

    def replaced(self, solution: Solution, variables: Components, values: ArrayLike) -> Solution:
        """A solution with other values for some variables."""
        changed = solution.values.copy()
        changed[..., self.program.columns(variables)] = values
        return Solution(changed)

    def store(self, solution: Solution) -> None:
        """Copy one run's solution into the Pyomo model's variables."""
        self.program.load(solution.values.ravel())
