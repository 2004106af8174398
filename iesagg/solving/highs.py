"""The one place that talks to HiGHS."""

import copy
import signal
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import highspy
import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from scipy import sparse

from iesagg.errors import Infeasible, InputError
from iesagg.solving.labelled import Face
from iesagg.solving.matrix import Components, Matrix, Rows

_Status = highspy.HighsModelStatus
#: HiGHS's tolerances are absolute. A model of known size is shown to it at this size.
_SIZE = 1e3
#: Presolve repays a brief search only if it has more integers than this.
_FEW = 75
#: A dual that HiGHS gives as no more than this is zero.
_NO_DUAL = 1e-8
#: A search that ends in one of these ways has a result if it has found a solution and a bound.
_STOPPED = _Status.kInterrupt, _Status.kTimeLimit, _Status.kSolutionLimit


class GaveUp(InputError):
    """HiGHS stopped without an optimum, and without a proof that there is none."""


@contextmanager
def _signals_held(caught: list[int]) -> Iterator[None]:
    """Note Ctrl-C and SIGTERM, and act on them afterwards.

    Their exceptions would be raised inside a callback, where HiGHS takes them for its own failure.
    """
    main = threading.current_thread() is threading.main_thread()
    held = [n for n in (signal.SIGINT, signal.SIGTERM) if main and callable(signal.getsignal(n))]
    handlers = [signal.signal(n, lambda number, frame: caught.append(number)) for n in held]
    try:
        yield
    finally:
        for number, handler in zip(held, handlers, strict=True):
            signal.signal(number, handler)
        while caught:
            signal.raise_signal(caught.pop())


def _sides(
    values: list[float], duals: list[float], lower: np.ndarray, upper: np.ndarray, unit: ArrayLike
) -> np.ndarray:
    """As in `Face`. The sign of a tiny dual may be wrong, so the nearer bound tells the side."""
    at = np.array(values) * unit
    side = np.where(at - lower <= upper - at, 1, -1)
    has_dual = (np.abs(duals) > _NO_DUAL) & (np.isfinite(lower) | np.isfinite(upper))
    return np.where(has_dual, side, 0).astype(np.int8)


def _held(sides: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The bounds that hold each value at its side."""
    return np.array([np.where(sides < 0, upper, lower), np.where(sides > 0, lower, upper)])


class Basis(NamedTuple):
    """A simplex basis that can be stored: HiGHS's status of each column, and of each row."""

    columns: bytes
    rows: bytes

    @classmethod
    def of(cls, basis: Any) -> "Basis":
        return cls(bytes(map(int, basis.col_status)), bytes(map(int, basis.row_status)))

    def for_highs(self) -> Any:
        statuses = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}
        basis = highspy.HighsBasis()
        basis.col_status = [statuses[code] for code in self.columns]
        basis.row_status = [statuses[code] for code in self.rows]
        basis.alien = False  # It comes from a solve of the same matrix, so it needs no repair.
        return basis


class Program(Matrix):
    """A linear Pyomo model held by HiGHS. It minimises; a maximum is compiled negated.

    ``size`` is the typical value of a continuous variable. With it, HiGHS sees the same numbers
    whatever the units of power and money. Every method takes and gives the model's own units.
    """

    def __init__(
        self, model: pyo.Block, size: float | None = None, fractional: Components = ()
    ) -> None:
        """The integers that are named ``fractional`` are left for the caller to make whole."""
        super().__init__(model)
        self.integer[self.columns(fractional)] = False
        self._start(size)

    @classmethod
    def from_arrays(
        cls,
        costs: np.ndarray,
        matrix: Any,
        rows: Any,
        bounds: Any,
        integer: ArrayLike = False,
        size: float | None = None,
    ) -> "Program":
        """The least ``costs @ x``, without a Pyomo model.

        ``rows`` holds the least and the greatest ``matrix @ x``, and ``bounds`` those of ``x``.
        """
        self = cls.__new__(cls)
        self.coefficients = sparse.csr_array(matrix, dtype=float)
        height, width = self.coefficients.shape
        self.row_lower, self.row_upper = (np.full(height, side, float) for side in rows)
        self.lower, self.upper = (np.full(width, side, float) for side in bounds)
        self.costs = np.array(costs, float)
        self.integer = np.full(width, integer, bool)
        self.sense = 1
        self.offset = 0.0
        self._start(size)
        return self

    def _start(self, size: float | None) -> None:
        self._sized = size is not None
        #: What one of HiGHS's units is worth: in a row, in each column, and in the objective.
        self._unit = (size or _SIZE) / _SIZE
        self._units = np.where(self.integer, 1.0, self._unit)
        self._cost_scale = self._cost_scale_for(self.costs)
        self.restart()

    def restart(self) -> None:
        """Hand the arrays to a new solver, which knows nothing of earlier solves."""
        matrix = self.coefficients
        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_ = self.costs * self._units / self._cost_scale
        lp.col_lower_, lp.col_upper_ = self.lower / self._units, self.upper / self._units
        lp.row_lower_, lp.row_upper_ = self.row_lower / self._unit, self.row_upper / self._unit
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
        lp.a_matrix_.value_ = matrix.data * (self._units / self._unit)[matrix.indices]
        if self.integer.any():
            lp.integrality_ = [highspy.HighsVarType(int(whole)) for whole in self.integer]
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)  # The workers have the other cores.
        self._highs.setOptionValue("simplex_strategy", 0)  # Primal simplex after a change of costs.
        # Devex pricing: steepest edge would work out its weights anew for every basis that is set.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        #: Whether a solve is a search over integers, for how long it may go on, and how much money
        #: above its bound it may end.
        self._is_mip = bool(self.integer.any())
        self._seconds = np.inf
        self._tolerance = 0.0
        #: What the last solve proved that the objective cannot fall below.
        self.bound = -np.inf
        #: Told the best objective and its bound, now and then, during a search over integers.
        self.watch: Callable[[float, float], object] | None = None
        self._caught: list[int] = []
        if self._is_mip:
            weak = weakref.proxy(self)  # HiGHS would otherwise keep this object alive for ever.
            self._highs.cbMipInterrupt.subscribe(lambda event: weak._interrupt(event))
        finite = all(np.isfinite(x).all() for x in (matrix.data, self.costs, self.offset))
        reachable = (self.row_lower < np.inf).all() and (self.row_upper > -np.inf).all()
        if not (finite and reachable) or self._highs.passModel(lp) == highspy.HighsStatus.kError:
            raise InputError(
                "The solver refuses the model. Look for a coefficient or a bound that is not a "
                "number, is infinite, or is far too large."
            )

    def _cost_scale_for(self, costs: np.ndarray) -> float:
        priced = np.abs(costs[(costs != 0) & ~self.integer])
        if not (self._sized and len(priced)):
            return 1.0
        return self._unit * (float(priced.sum()) / len(priced))

    def set_bounds(self, columns: np.ndarray, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower[columns], self.upper[columns] = lower, upper
        units = self._units[columns]
        self._highs.changeColsBounds(
            len(columns), columns, self.lower[columns] / units, self.upper[columns] / units
        )

    def set_row_bounds(self, rows: np.ndarray, lower: ArrayLike, upper: ArrayLike) -> None:
        self.row_lower[rows], self.row_upper[rows] = lower, upper
        least, most = self.row_lower[rows] / self._unit, self.row_upper[rows] / self._unit
        change = self._highs.changeRowsBounds  # type: ignore[attr-defined]  # Its stubs lack it.
        change(len(rows), rows.astype(np.int32), least, most)

    def set_rows(self, new: Rows) -> None:
        """Give some rows other coefficients, in the same places, and other limits."""
        matrix = self.coefficients
        matrix.sort_indices()
        rows = new.rows
        counts = np.diff(matrix.indptr)[rows]
        # Where the matrix stores each coefficient: its row's start, plus its place in that row.
        place_in_row = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
        slots = np.repeat(matrix.indptr[rows], counts) + place_in_row
        changed = matrix.data[slots] != new.coefficients
        matrix.data[slots] = new.coefficients
        columns = matrix.indices[slots[changed]]
        seen = new.coefficients[changed] * self._units[columns] / self._unit
        entries = np.repeat(rows, counts)[changed].tolist(), columns.tolist(), seen.tolist()
        for entry in zip(*entries, strict=True):
            self._highs.changeCoeff(*entry)
        moved = (self.row_lower[rows] != new.lower) | (self.row_upper[rows] != new.upper)
        self.set_row_bounds(rows[moved], new.lower[moved], new.upper[moved])

    def set_costs(self, columns: np.ndarray, costs: ArrayLike) -> None:
        """Change some costs, and leave the scale at which HiGHS sees the others as it is."""
        self.costs[columns] = costs
        seen = self.costs[columns] * self._units[columns] / self._cost_scale
        self._highs.changeColsCost(len(columns), columns, seen)

    def set_objective(self, costs: np.ndarray) -> None:
        """Replace the cost of every column."""
        stale = costs != self.costs
        if not stale.any():
            return
        money = self._cost_scale_for(costs)
        if money != self._cost_scale:
            self._cost_scale = money
            stale |= costs != 0
        columns = stale.nonzero()[0].astype(np.int32)
        self.set_costs(columns, costs[columns])

    def _run(self, seconds: float = np.inf) -> Any:
        self._highs.setOptionValue("time_limit", float(seconds))
        with _signals_held(self._caught) if self._is_mip else nullcontext():
            if self._highs.run() == highspy.HighsStatus.kError:
                # HiGHS has one pool of threads, which another library may have made too large.
                self._highs.resetGlobalScheduler(True)
                self._highs.run()
        return self._highs.getModelStatus()

    def stop_at(
        self, gap: float, seconds: float = np.inf, money: float = 0.0, nodes: int | None = None
    ) -> None:
        """End each search over integers within a relative ``gap``, or ``money``, of its bound.

        After ``seconds`` it ends with the best solution that it has, once it has one and a bound.
        After so many ``nodes`` it ends too, and fails if it has none.
        """
        self._highs.setOptionValue("mip_rel_gap", gap)
        self._highs.setOptionValue("mip_max_nodes", nodes or highspy.kHighsIInf)
        self._seconds = seconds
        self._tolerance = money

    def suggest(self, solution: np.ndarray) -> None:
        """Give the next search over integers a solution to start from."""
        columns = np.arange(len(solution), dtype=np.int32)
        self._highs.setSolution(len(columns), columns, solution / self._units)

    @contextmanager
    def relaxed(self, fixed: np.ndarray | None = None) -> Iterator[None]:
        """Make this an LP, with duals: integers may be fractions, or are as in a solution."""
        columns = np.flatnonzero(self.integer).astype(np.int32)
        if not len(columns):
            yield
            return
        bounds = self.lower[columns], self.upper[columns]
        before = self._is_mip
        if fixed is not None:
            self.set_bounds(columns, fixed[columns].round(), fixed[columns].round())
        self._set_integrality(columns, False)
        try:
            yield
        finally:
            self.set_bounds(columns, *bounds)
            self._set_integrality(columns, before)

    def part(self, columns: np.ndarray, solution: np.ndarray, integer: np.ndarray) -> "Program":
        """The small programme that is left when all but these columns keep to a solution.

        Only those of them that are marked ``integer`` must be whole.
        """
        rest = solution.copy()
        rest[columns] = 0
        taken = self.coefficients @ rest
        matrix = self.coefficients[:, columns]
        rows = np.flatnonzero(np.diff(matrix.indptr))

        part = copy.copy(self)
        part.coefficients = matrix[rows]
        part.integer = integer
        part.offset = self.costs @ rest
        part.costs = self.costs[columns]
        part.lower = self.lower[columns]
        part.upper = self.upper[columns]
        part._units = self._units[columns]
        part.row_lower = (self.row_lower - taken)[rows]
        part.row_upper = (self.row_upper - taken)[rows]
        part.restart()
        part.branch_only()
        return part

    def elastic(self, rows: np.ndarray) -> "Program":
        """The LP that breaks these rows least. Its last columns are their excesses, both ways."""
        count = 2 * len(rows)
        entries = np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), np.arange(count))
        slack = sparse.csr_array(entries, (len(self.row_lower), count))

        other = copy.copy(self)
        other.coefficients = sparse.hstack([self.coefficients, slack], format="csr")
        other.lower = np.append(self.lower, np.zeros(count))
        other.upper = np.append(self.upper, np.full(count, np.inf))
        other._units = np.append(self._units, np.full(count, self._unit))
        other.costs = np.append(np.zeros_like(self.costs), np.ones(count))
        other.integer = np.zeros(len(other.costs), bool)
        other._cost_scale = self._unit
        other.restart()
        return other

    def branch_only(self, brief: bool = False) -> None:
        """Skip the solver's own heuristics and restarts, which cost more than they find here.

        In a ``brief`` search, so do strong branching and cuts below the root, and often presolve.
        """
        if brief:
            self._highs.setOptionValue("mip_pscost_minreliable", 2)
            self._highs.setOptionValue("mip_allow_cut_separation_at_nodes", False)
            self._highs.setOptionValue("presolve", "choose" if self.integer.sum() > _FEW else "off")
        for name in "feasibility_jump", "rins", "rens", "root_reduced_cost":
            self._highs.setOptionValue(f"mip_heuristic_run_{name}", False)
        self._highs.setOptionValue("mip_allow_restart", False)

    def _set_integrality(self, columns: np.ndarray, on: bool) -> None:
        self._is_mip = on
        whole = np.full(len(columns), on, np.uint8)
        self._highs.changeColsIntegrality(len(columns), columns, whole)

    def _interrupt(self, event: Any) -> None:
        found, bound = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
        late = time.monotonic() - self._started > self._seconds
        if self.watch is not None:
            self.watch(*(value * self._cost_scale + self.offset for value in (found, bound)))
        has_result = np.isfinite(found - bound)
        event.interrupt(bool(self._caught or (late and has_result)))

    def _has_result(self, status: Any) -> bool:
        if status in _STOPPED:
            info = self._highs.getInfo()
            found = info.primal_solution_status == highspy.kSolutionStatusFeasible
            return found and np.isfinite(info.mip_dual_bound)
        return status == _Status.kOptimal

    def solve(self) -> float:
        """The least objective. Anything short of an optimum, or of :meth:`stop_at`, raises."""
        self._started = time.monotonic()
        if self._is_mip:
            self._highs.setOptionValue("mip_abs_gap", max(self._tolerance / self._cost_scale, 1e-6))
        # HiGHS keeps the time itself, because its heuristics do not call back.
        status = self._run(self._seconds if self._is_mip else np.inf)
        if not self._has_result(status):
            if status not in _STOPPED:  # A warm start can stall, so only a cold verdict counts.
                self.forget()
            status = self._run()  # If time is up, the callback ends this at its first result.
        if self._has_result(status):
            least = self._highs.getObjectiveValue()
            bound = min(self._highs.getInfo().mip_dual_bound, least) if self._is_mip else least
            self.bound = bound * self._cost_scale + self.offset
            return least * self._cost_scale + self.offset
        return self._without_result(status)

    def _without_result(self, status: Any) -> float:
        """Raise the error that says why, unless the model only lacks variables."""
        if status == _Status.kUnboundedOrInfeasible:  # With no objective, only the second is left.
            costs = self.costs.copy()
            self.set_objective(np.zeros_like(costs))
            status = _Status.kUnbounded if self._run() == _Status.kOptimal else _Status.kInfeasible
            self.set_objective(costs)
        if status == _Status.kModelEmpty:  # No variables: the rows are constants.
            if (self.row_lower <= 0).all() and (self.row_upper >= 0).all():
                return self.offset
            status = _Status.kInfeasible
        if status == _Status.kInfeasible:
            raise Infeasible("The model has no feasible solution.")
        if status == _Status.kMemoryLimit:
            raise MemoryError("the solver ran out of memory")
        raise GaveUp(
            f"The solver gave up ({self._highs.modelStatusToString(status)}). Look for a missing "
            "limit, or for numbers that are far too large or too small."
        )

    def forget(self) -> None:
        """Drop the basis, so that the next answer does not depend on earlier solves."""
        self._highs.clearSolver()

    @property
    def basis(self) -> Any:
        return self._highs.getBasis()

    @basis.setter
    def basis(self, basis: Any) -> None:
        self._highs.setBasis(basis)

    @property
    def values(self) -> np.ndarray:
        found = self._highs.getSolution().col_value
        return np.fromiter(found, float, len(found)) * self._units

    @property
    def duals(self) -> np.ndarray:
        """How the objective moves with each row's right-hand side."""
        return np.array(self._highs.getSolution().row_dual) * (self._cost_scale / self._unit)

    def load(self, solution: np.ndarray | None = None) -> None:
        """Copy a solution, by default the last, into the Pyomo model's variables."""
        values = self.values if solution is None else solution
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(value + 0.0, skip_validation=True)

    @property
    def reduced_costs(self) -> np.ndarray:
        """How the objective moves with the value at which each column is held."""
        found = self._highs.getSolution().col_dual
        return np.fromiter(found, float, len(found)) * self._cost_scale / self._units

    @property
    def face(self) -> Face:
        """The optima of the last solve."""
        solution = self._highs.getSolution()
        return Face(
            _sides(solution.col_value, solution.col_dual, self.lower, self.upper, self._units),
            _sides(solution.row_value, solution.row_dual, *self._limits, self._unit),
        )

    def within(self, face: Face, costs: np.ndarray) -> "Program":
        """The programme that picks among those optima by other costs.

        If it is large, presolve makes it quicker than a warm start `among_optima` would be.
        """
        rows = _held(face.rows, *self._limits)
        bounds = _held(face.columns, self.lower, self.upper)
        return Program.from_arrays(costs, self.coefficients, rows, bounds, size=self._unit * _SIZE)

    @property
    def _limits(self) -> tuple[np.ndarray, np.ndarray]:
        return self.row_lower, self.row_upper

    @contextmanager
    def among_optima(self) -> Iterator[None]:
        """Admit only the optima of the last solve, so that a second objective picks among them.

        A solution is optimal exactly if it keeps to every bound that has a non-zero dual.
        """
        solution = self._highs.getSolution()
        costs = self.costs.copy()
        columns = np.flatnonzero(np.abs(solution.col_dual) > _NO_DUAL).astype(np.int32)
        loose = self.row_lower < self.row_upper
        rows = np.flatnonzero(loose & (np.abs(solution.row_dual) > _NO_DUAL))
        bounds = self.lower[columns], self.upper[columns]
        row_bounds = self.row_lower[rows], self.row_upper[rows]
        values = self.values[columns]
        activity = np.array(solution.row_value)[rows] * self._unit
        self.set_bounds(columns, values, values)
        self.set_row_bounds(rows, activity, activity)
        try:
            yield
        finally:
            self.set_bounds(columns, *bounds)
            self.set_row_bounds(rows, *row_bounds)
            self.set_objective(costs)
