"""Which whole units to build: branch and bound over their bits.

A *node* holds some bits, and lets the others lie between 0 and 1, so that a device pays only a
share of its fixed cost. That relaxation is solved like any other period: as one programme, day by
day, or on a rolling horizon. Its duals give a floor that is linear in the bits, and such floors
close most of the other nodes without a solve.

HiGHS's own search would need the whole period in one model, and would keep its duals to itself.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iesagg.errors import Infeasible
from iesagg.solving.labelled import Found, Objective
from iesagg.solving.masters import BitCuts, least_floor
from iesagg.solving.solver import Solver, WarmStarts
from iesagg.solving.units import bits_in, shares_built, worth_of_bits


class Node(NamedTuple):
    """A part of the search."""

    #: The least and the greatest value of each bit.
    lower: np.ndarray
    upper: np.ndarray
    #: Where the solve of the node that it comes from ended.
    starts: WarmStarts

    def holding(self, places: np.ndarray | np.integer, values: ArrayLike) -> "Node":
        """The same node with some more bits held."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[places] = upper[places] = values
        return Node(lower, upper, self.starts)


class Steps(NamedTuple):
    """How a search solves a node, once it has set the bounds of the bits."""

    #: Gives the relaxation, starting from some capacities, or raises `Infeasible`. It may end early
    #: once its bound has reached the second argument.
    relax: Callable[[np.ndarray | None, float], Found]
    #: Makes the switches of a relaxation whole, if it has any.
    finish: Callable[[Found], Found]
    #: Says how far above its bound a cost may stay.
    tolerance: Callable[[float], float]


class UnitSearch:
    """One search, for the players who are in. ``floors`` are what is known beforehand."""

    def __init__(
        self, solver: Solver, objective: Objective, steps: Steps, floors: BitCuts | None = None
    ) -> None:
        self.solver = solver
        self.objective = objective
        self.steps = steps
        self.bits = solver.cluster.bits
        self.floors = floors or BitCuts(np.empty(0), np.empty((0, len(self.bits))))
        units = solver.cluster.whole_units
        self.min_shares = np.array([unit.device.min_share for unit in units])
        self.is_present = solver.players.has_column(
            solver.program.columns(unit.block.kw for unit in units)
        )
        lower, upper = solver.bounds(self.bits)
        self.root = Node(lower, upper, solver.warm_starts)
        self._near: np.ndarray | None = None
        self.best: Found | None = None
        #: The least cost that any closed node may hold.
        self.bound = np.inf

    def run(self, near: np.ndarray | None = None, cutoff: float = np.inf) -> Found:
        """The best solution and its bound. It raises `Infeasible` if none beats ``cutoff``."""
        deadline = time.monotonic() + self.solver.case.settings.solver.time_limit_seconds
        self._near = near
        waiting = [self.root]
        try:
            while waiting:
                node = waiting.pop()
                enough = self._enough(cutoff, deadline)
                if not self._closes(node, enough):
                    waiting += self._explore(self._narrowed(node, enough), cutoff, deadline)
            if self.best is None or self.best.cost >= cutoff:
                raise Infeasible("No choice of whole units will do.")
            self._polish(deadline)
        finally:
            self.solver.set_bounds(self.bits, self.root.lower, self.root.upper)
        return self.best._replace(bound=min(self.bound, self.best.cost))

    def _enough(self, cutoff: float, deadline: float) -> float:
        """A node whose floor is as high as this need not be looked into."""
        if self.best is None:
            return cutoff
        if time.monotonic() > deadline:
            return -np.inf
        return min(self.best.cost - self.steps.tolerance(self.best.cost), cutoff)

    def _polish(self, deadline: float) -> None:
        """Drop each unit that does not pay its way, which the gap would have let pass."""
        assert self.best is not None and self.best.bits is not None
        bound = self.bound  # Every node is closed, so these solves can prove nothing more.
        is_rough = self.best.cost > self.best.bound
        if is_rough and self.best.states is None and not self.solver.switched:
            self._near = self.best.capacities  # Its sizes were held, and can be found more exactly.
            self._solve_held(self.best.bits)
        for place in np.flatnonzero(self.best.bits > self.root.lower):
            without = np.where(np.arange(len(self.bits)) == place, 0.0, self.best.bits)
            floor = max(bound, least_floor(self.floors, without, without))
            if floor < self.best.cost and time.monotonic() < deadline:
                self._solve_held(without, self.best.cost)
        self.bound = bound

    def _solve_held(self, bits: np.ndarray, enough: float = np.inf) -> None:
        node = Node(bits, bits, self.solver.warm_starts)
        relaxation = self._relax(node, enough)
        if relaxation is not None and relaxation.bound < enough:
            self._finish(node, relaxation)

    def _closes(self, node: Node, enough: float) -> bool:
        """Close a node without a solve, if the known floors allow that."""
        floor = least_floor(self.floors, node.lower, node.upper * self.is_present)
        if floor >= enough:
            self.bound = min(self.bound, floor)
        return floor >= enough

    def _narrowed(self, node: Node, enough: float) -> Node:
        """Hold each unit as built that the known floors show to be needed. This is probing."""
        if np.isfinite(enough):
            for place in np.flatnonzero((node.lower < node.upper) & self.is_present):
                if self._closes(node.holding(place, 0), enough):
                    node = node.holding(place, 1)
        return node

    def _explore(self, node: Node, cutoff: float, deadline: float) -> list[Node]:
        """Solve a node, and give the nodes into which it splits. The last is tried first."""
        enough = self._enough(cutoff, deadline)
        relaxation = self._relax(node, enough)
        if relaxation is None:
            return []
        if relaxation.bound >= enough:
            self.bound = min(self.bound, relaxation.bound)
            return []
        assert relaxation.solutions is not None
        shares = shares_built(self.solver, relaxation.solutions)
        # A unit that the relaxation does without may still be of use once switches are whole.
        is_wanted = (shares > 0) | (bits_in(self.solver, relaxation.solutions) > 1e-6)
        is_open = (node.lower < node.upper) & self.is_present & (is_wanted | self.solver.switched)
        if not is_open.any():
            self._finish(node, relaxation)
            return []

        # Round every open bit. Any other choice first departs from that at one of them. The units
        # that are most in use come first, since doing without those is soonest ruled out.
        places = np.flatnonzero(is_open)
        places = places[np.argsort(-shares[places], kind="stable")]
        rounded = shares[places] > self.min_shares[places] / 2
        node = node._replace(starts=self.solver.warm_starts)
        departures = [
            node.holding(places[: k + 1], np.append(rounded[:k], not rounded[k]))
            for k in range(len(places))
        ]
        return [*departures, node.holding(places, rounded)]

    def _relax(self, node: Node, enough: float = np.inf) -> Found | None:
        """A node's relaxation, unless it has none. The floor that it gives is kept."""
        self.solver.set_bounds(self.bits, node.lower, node.upper)
        self.solver.warm_starts = dict(node.starts)
        try:
            relaxation = self.steps.relax(self._near, enough)
        except Infeasible:
            return None
        assert relaxation.duals is not None
        if np.isfinite(relaxation.cost):
            self._near = relaxation.capacities
        worth = worth_of_bits(self.solver, relaxation.duals, self.objective)
        self.floors = BitCuts(
            np.append(self.floors.levels, relaxation.bound - worth.least),
            np.vstack([self.floors.slopes, worth.slopes]),
        )
        return relaxation

    def _finish(self, node: Node, relaxation: Found) -> None:
        """Close a node whose bits are whole, and keep its solution if that is the best."""
        try:
            found = self.steps.finish(relaxation)
        except Infeasible:
            return
        assert found.solutions is not None
        self.bound = min(self.bound, found.bound)
        if self.best is not None and found.cost >= self.best.cost:
            return
        self.best = found._replace(bits=node.lower)
        # Even when time is up, a fixed cost is never paid for nothing.
        is_unused = shares_built(self.solver, found.solutions) == 0
        if (is_idle := is_unused & (node.lower > self.root.lower)).any():
            self._solve_held(np.where(is_idle, 0.0, node.lower))
