"""The least cost of days that share capacities, such as a month's peak or a device's size.

Given the capacities, each day is an LP of its own. `decompose` searches over the capacities, and
this module solves the days for it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from iesagg.errors import Infeasible
from iesagg.solving.decomposition import Optimum, Problem, Tangent, Weighted, decompose
from iesagg.solving.labelled import Duals, Found, Objective, Solution
from iesagg.solving.solver import Solver

#: In the search over sizes, a day may depart from a trial size at so many times its whole cost.
#: This is an exact penalty: the next is tried only if some day still departs at the optimum.
PREMIUMS = (4.0, 4e2, 4e4, 4e6)
#: The sample that starts that search has one day in so many, and so every day of the week.
SAMPLE = 8
#: A sample of fewer days than this is not worth taking.
LEAST_SAMPLE = 8
#: A search that only has to come near the best ends at this gap.
ROUGH = 1e-5
#: The first step of a search over sizes, as a share of them, from a poor start and from a good one.
FAR = 0.2
NEAR = 0.03


class Solved(NamedTuple):
    """What is kept of one run's solve."""

    values: np.ndarray
    priced_duals: np.ndarray


class SharedCapacities:
    """Some days of a relaxed solver. Arrays of kW hold only the capacities that are `searched`."""

    def __init__(
        self, solver: Solver, days: range, objective: Callable[[], Objective], cost_only: bool
    ) -> None:
        self.solver = solver
        self.objective = objective
        self.cost_only = cost_only
        self.first_days = solver.first_days(days)
        capacities = solver.capacities
        ids = capacities.ids[[day // solver.days_at_once for day in self.first_days]]

        solver.release_capacities()
        most = np.zeros(capacities.count)
        most[ids] = solver.program.upper[capacities.columns]
        # A single run finds its own capacities, and those that are free or closed need no search.
        needs_search = (most > 0) & (solver.capacity_rates > 0) & (len(self.first_days) > 1)
        self.searched = np.flatnonzero(needs_search)
        self.rates = solver.capacity_rates[self.searched]
        self.most = most[self.searched]
        self.has_sizes = bool(needs_search[ids[0, capacities.size_places]].any())

    def solve(self, near: np.ndarray | None, radius: float = FAR) -> Found:
        """The least cost. The search over sizes starts ``near``, with steps of this ``radius``."""
        start = None if near is None else near[self.searched]
        if not self.searched.size:
            optimum = self._each_by_itself()
        elif self.has_sizes:
            optimum = self._search_sizes(start, radius)
        else:
            optimum = self._search_peaks(start)
        capacities = self._of_period(optimum.capacities)
        if len(self.first_days) == 1 and capacities.size and not self.solver.switched:
            capacities = self._needed(self.solver.program.values)
        if self.cost_only:
            return Found(optimum.cost, optimum.cost, capacities)

        solutions = Solution(np.array([tangent.kept.values for tangent in optimum.solves]))
        duals = np.zeros((len(self.first_days), len(self.solver.players.priced)))
        for part, weight, tangent in optimum.mix:
            duals[part] += weight * tangent.kept.priced_duals
        return Found(optimum.cost, optimum.cost, capacities, solutions, Duals(duals))

    def _of_period(self, kw: np.ndarray) -> np.ndarray:
        """These kW of the searched capacities, and zero of the period's others."""
        capacities = np.zeros(self.solver.capacities.count)
        capacities[self.searched] = kw
        return capacities

    def _needed(self, values: np.ndarray) -> np.ndarray:
        """What the loaded run needs of each of the period's capacities, with these values."""
        return self.solver.capacities.needed_by(values, self.solver.run)

    def _start(self, part: int) -> Objective:
        self.solver.resume(self.first_days[part])
        return self.objective()

    def _kept(self, values: np.ndarray | None = None) -> Solved | None:
        if self.cost_only:
            return None
        program = self.solver.program
        duals = program.duals[self.solver.players.priced]
        return Solved(program.values if values is None else values, duals)

    def _each_by_itself(self) -> Optimum:
        nothing = np.empty(0)
        solves = []
        for part in range(len(self.first_days)):
            cost = self.solver.least(self._start(part))
            solves.append(Tangent(cost, nothing, nothing, True, self._kept()))
        mix = [Weighted(part, 1.0, tangent) for part, tangent in enumerate(solves)]
        return Optimum(nothing, sum(tangent.cost for tangent in solves), solves, mix)

    def _tangent(self, part: int, kw: np.ndarray, premium: float = 1.0) -> Tangent:
        """Solve one run with these kW paid for. It may buy more, and sizes at a ``premium``."""
        solver = self.solver
        capacities = solver.capacities
        objective = self._start(part)
        held = solver.of_this_run(self._of_period(kw))
        solver.hold_capacities(held)
        costs = objective.costs
        if self.has_sizes:
            size_rates = solver.of_this_run(solver.capacity_rates)[capacities.size_places]
            costs = costs.copy()
            costs[capacities.sizes] = costs[capacities.unused] = premium * size_rates
        rates = costs[capacities.columns]
        cost = solver.least(Objective(costs, objective.constants)) - rates @ held
        solver.remember()

        values = solver.program.values
        slopes = solver.program.reduced_costs[capacities.columns].clip(min=0) - rates
        slope = np.bincount(capacities.ids[solver.run], slopes, capacities.count)[self.searched]
        # A day that has no use for a higher peak does not mind one. It may mind a larger device.
        flat = not self.has_sizes and bool((np.abs(slope) <= 1e-11 * self.rates).all())
        departure = np.abs(values[capacities.sizes] - held[capacities.size_places])
        strays = (departure + values[capacities.unused] > solver.scale.noise_kw).any()
        return Tangent(
            cost=cost,
            slope=np.zeros_like(slope) if flat else slope,
            needs=self._needed(values)[self.searched],
            flat=flat,
            kept=self._kept(values),
            strays=bool(strays),
        )

    def _problem(self, premium: float = 1.0) -> Problem:
        solve = partial(self._tangent, premium=premium)
        return Problem(solve, len(self.first_days), self.rates, self.most, self.solver.scale.kw)

    def _search_peaks(self, start: np.ndarray | None) -> Optimum:
        if start is None:
            start = self._first_guess()
        least = self._unavoidable() if self.searched.size > 1 else 0.0
        return decompose(self._problem(), start, least=least)

    def _first_guess(self) -> np.ndarray:
        """The peaks that the first day would buy if it paid only its share of their charges."""
        objective = self._start(0)
        costs = objective.costs.copy()
        costs[self.solver.capacities.columns] /= len(self.first_days)
        solution = self.solver.minimise(Objective(costs, objective.constants))
        return self._needed(solution.values)[self.searched]

    def _unavoidable(self) -> np.ndarray:
        """The peaks that the flows' lower bounds set, as a fixed site's load does at its meter."""
        kw = np.zeros(self.solver.capacities.count)
        for part in range(len(self.first_days)):
            self._start(part)
            kw = np.maximum(kw, self._needed(self.solver.program.lower.clip(min=0)))
        return kw[self.searched]

    def estimate(self, near: np.ndarray | None) -> np.ndarray:
        """The period's capacities, near their best but found quickly."""
        if not self.searched.size:
            return self._of_period(np.empty(0))
        if not self.has_sizes:
            start = self._first_guess() if near is None else near[self.searched]
            return self._of_period(decompose(self._problem(), start, gap=ROUGH).capacities)
        start = self._half_sizes() if near is None else near[self.searched]
        with self._sizes_open():
            problem = self._sampled(self._sample() or range(len(self.first_days)))
            return self._of_period(decompose(problem, start, FAR, gap=ROUGH).capacities)

    @contextmanager
    def _sizes_open(self) -> Iterator[None]:
        """Let each run leave a part of a size unused."""
        program = self.solver.program
        capacities = self.solver.capacities
        program.set_bounds(capacities.unused, 0, program.upper[capacities.sizes])
        try:
            yield
        finally:
            program.set_bounds(capacities.unused, 0, 0)

    def _half_sizes(self) -> np.ndarray:
        return np.where(np.isfinite(self.most), np.minimum(self.most / 2, self.solver.scale.kw), 0)

    def _sample(self) -> range | None:
        sample = range(len(self.first_days))[SAMPLE // 2 :: SAMPLE]
        return sample if len(sample) >= LEAST_SAMPLE else None

    def _search_sizes(self, start: np.ndarray | None, radius: float) -> Optimum:
        with self._sizes_open():
            if start is None:
                start = self._half_sizes()
                if sample := self._sample():
                    start = decompose(self._sampled(sample), start, radius, gap=ROUGH).capacities
                    radius = NEAR
            for premium in PREMIUMS:
                optimum = decompose(self._problem(premium), start, radius)
                if not any(tangent.strays for tangent in optimum.solves):
                    return optimum
                start = optimum.capacities
        raise Infeasible("No sizes suit every day.")

    def _sampled(self, sample: range) -> Problem:
        """The problem of these runs alone, which pay their share of each capacity."""
        whole = self._problem(PREMIUMS[0])
        return whole._replace(
            solve=lambda part, kw: whole.solve(sample[part], kw),
            parts=len(sample),
            rates=self.rates * len(sample) / whole.parts,
        )
