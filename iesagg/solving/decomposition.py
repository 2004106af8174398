"""Benders decomposition of a programme whose parts share only a few capacities.

Each part's cost is convex in the capacities, so every solve gives a tangent under it. A small
master programme finds where the tangents are lowest, within a trust region around the best point
so far. For linear parts this ends, after finitely many rounds, at the optimum itself.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from iesagg.errors import InputError
from iesagg.solving.highs import Program

#: The search ends once the tangents promise less than this share of the cost.
CLOSED = 1e-11
MAX_ROUNDS = 500


class Tangent(NamedTuple):
    """One part, solved with the capacities paid for. It may buy more of them, at their rate."""

    cost: float
    slope: np.ndarray
    #: The capacities that it needs, and whether it costs the same with any more than those.
    needs: np.ndarray
    flat: bool
    #: Whatever else the caller wants to keep of the solve.
    kept: Any = None
    #: Whether it paid a penalty to depart from a capacity that all parts must have alike.
    strays: bool = False


class Problem(NamedTuple):
    """Choose capacities up to ``most``, for the least ``rates @ capacities`` plus parts' costs."""

    #: Solves one part, by its number, at some capacities.
    solve: Callable[[int, np.ndarray], Tangent]
    parts: int
    rates: np.ndarray
    most: np.ndarray
    #: A typical capacity.
    size: float


class Weighted(NamedTuple):
    part: int
    weight: float
    tangent: Tangent


class Optimum(NamedTuple):
    capacities: np.ndarray
    cost: float
    #: Each part's solve at the optimum.
    solves: list[Tangent]
    #: The master's multipliers. Mixed by these, the parts' duals are those of the whole programme.
    mix: list[Weighted]


class _Cut(NamedTuple):
    """A part costs at least ``intercept + tangent.slope @ capacities``."""

    part: int
    intercept: float
    tangent: Tangent


class _Step(NamedTuple):
    """The master's answer: where to go, what that promises to save, and each cut's multiplier."""

    capacities: np.ndarray
    promised: float
    weights: list[float]


def decompose(
    problem: Problem,
    start: np.ndarray,
    radius: float = 0.05,
    gap: float = CLOSED,
    least: np.ndarray | float = 0.0,
) -> Optimum:
    """Solve a problem from ``start``. No capacity is tried below ``least``.

    ``radius`` is the first step, as a share of each capacity or of the typical one.
    """
    trial = np.minimum(np.maximum(start, least), problem.most)
    best = None
    cuts: list[_Cut] = []
    flat: dict[int, Tangent] = {}
    for _ in range(MAX_ROUNDS):
        solves = _solve_parts(problem, trial, flat, cuts)
        cost = problem.rates @ trial + sum(tangent.cost for tangent in solves)
        needs = np.max([trial, *(tangent.needs for tangent in solves)], axis=0)
        if best is None or cost < best.cost:
            if best is not None:
                radius *= 2
            centre = trial
            best = Optimum(needs, cost, solves, [])
        elif len(trial) > 1:
            radius = max(radius / 2, 1e-3)

        first_round = len(cuts) == problem.parts
        if first_round and (needs > trial + 1e-6 * problem.size).any():  # Far too little to start.
            trial = needs
            radius /= 2
            continue

        step = _master(problem, cuts, centre, best.solves, radius, least)
        at_stake = problem.rates @ centre + sum(abs(tangent.cost) for tangent in best.solves)
        stands_still = np.abs(step.capacities - trial).max() <= CLOSED * problem.size
        if step.promised <= gap * at_stake or stands_still:
            weighted = zip(cuts, step.weights, strict=True)
            mix = [
                Weighted(cut.part, weight, cut.tangent) for cut, weight in weighted if weight > 0
            ]
            return best._replace(mix=mix)
        trial = step.capacities
    raise InputError("The peaks and sizes do not settle. Look for numbers that are far too large.")


def _solve_parts(
    problem: Problem, trial: np.ndarray, flat: dict[int, Tangent], cuts: list[_Cut]
) -> list[Tangent]:
    """Every part at a trial. New tangents are added to ``cuts``, and the level ones to ``flat``."""
    solves = []
    for part in range(problem.parts):
        if part in flat and (trial >= flat[part].needs).all():
            solves.append(flat[part])
            continue
        tangent = problem.solve(part, trial)
        solves.append(tangent)
        cuts.append(_Cut(part, tangent.cost - tangent.slope @ trial, tangent))
        if tangent.flat:
            flat[part] = tangent
    return solves


def _master(
    problem: Problem,
    cuts: list[_Cut],
    centre: np.ndarray,
    at_centre: list[Tangent],
    radius: float,
    least: np.ndarray | float,
) -> _Step:
    """The lowest point of the cuts near the centre.

    The variables are the move from the centre and each part's change of cost, in units that keep
    the solver's numbers near one.
    """
    unit_kw = problem.size / 1e3
    unit_money = unit_kw * float(problem.rates.mean())
    parts = np.array([cut.part for cut in cuts])
    slopes = np.array([cut.tangent.slope for cut in cuts])
    heights = np.array([cut.intercept - at_centre[cut.part].cost for cut in cuts]) + slopes @ centre
    part_of_cut = sparse.csr_array((np.ones(len(cuts)), (np.arange(len(cuts)), parts)))

    reach = radius * np.maximum(centre, problem.size)
    lowest_move = np.maximum(-reach, least - centre) / unit_kw
    highest_move = np.minimum(reach, problem.most - centre) / unit_kw
    unbounded = np.full(problem.parts, np.inf)
    master = Program.from_arrays(
        costs=np.append(problem.rates * unit_kw / unit_money, np.ones(problem.parts)),
        matrix=sparse.hstack([sparse.csr_array(-slopes * unit_kw / unit_money), part_of_cut]),
        rows=(heights / unit_money, np.inf),
        bounds=(np.append(lowest_move, -unbounded), np.append(highest_move, unbounded)),
    )
    promised = -master.solve() * unit_money
    capacities = np.clip(centre + unit_kw * master.values[: len(centre)], least, problem.most)
    return _Step(capacities, promised, master.duals.tolist())
