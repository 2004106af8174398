"""What a `Solver` takes and gives. Only that solver can read their numbers, by name."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True, eq=False, slots=True)
class Objective:
    """A linear function of a model's variables. Objectives can be added, and scaled by a number."""

    costs: np.ndarray
    #: What each player pays whatever it does, if it is in; and last what the meter pays.
    constants: np.ndarray

    #: NumPy's numbers then leave a product to `__rmul__`.
    __array_ufunc__ = None

    def __add__(self, other: "Objective") -> "Objective":
        return Objective(self.costs + other.costs, self.constants + other.constants)

    def __sub__(self, other: "Objective") -> "Objective":
        return Objective(self.costs - other.costs, self.constants - other.constants)

    def __mul__(self, factor: float) -> "Objective":
        return Objective(self.costs * factor, self.constants * factor)

    __rmul__ = __mul__

    def __neg__(self) -> "Objective":
        return self * -1.0


@dataclass(frozen=True, eq=False, slots=True)
class Solution:
    """A value for every variable: of one run of the model, or with a first axis of several."""

    values: np.ndarray

    @classmethod
    def stack(cls, solutions: Iterable["Solution"]) -> "Solution":
        """The solutions of successive runs, as one."""
        return cls(np.vstack([solution.values for solution in solutions]))

    def __len__(self) -> int:
        return len(np.atleast_2d(self.values))

    def run(self, number: int) -> "Solution":
        """The solution of one of the runs."""
        return Solution(np.atleast_2d(self.values)[number])


@dataclass(frozen=True, eq=False, slots=True)
class Duals:
    """A price for each of the constraints in `Players.priced`: a row a run."""

    values: np.ndarray
    #: Where the solutions are only near the best: the least that each player who was in can pay at
    #: these prices.
    responses: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)


class Extreme(NamedTuple):
    """How far a variable can go, and the least cost of going there."""

    value: float
    cost: float


class Face(NamedTuple):
    """All the optima of a programme: they keep to each bound that has a non-zero dual.

    Each value is 1 for a column or row that stays at its lower bound, -1 at its upper, or else 0.
    """

    columns: np.ndarray
    rows: np.ndarray


class Found(NamedTuple):
    """The best that is known of some days. Money is for all of those days together."""

    cost: float
    #: No solution costs less.
    bound: float
    #: The kW of each of the period's capacities.
    capacities: np.ndarray
    #: A solution for each run, unless only the cost was asked for.
    solutions: Solution | None = None
    #: The duals of the optimum with its switches relaxed, likewise.
    duals: Duals | None = None
    #: Of a long period, the states with which each day begins, and last those with which it ends.
    states: np.ndarray | None = None
    #: Whether each whole unit is built, if there are any.
    bits: np.ndarray | None = None
    #: Of days that were solved as one programme, all their optima.
    face: Face | None = None
