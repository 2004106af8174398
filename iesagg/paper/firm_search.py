"""The firm front: which memberships to solve in full.

Each round guesses the plans of untried memberships from the bounds that the tried ones prove,
and solves those whose guesses would add most hypervolume. The guesses only choose what to
solve: every plan on the front comes from the joint LP.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.errors import Infeasible, InputError
from iesagg.model.limits import limit
from iesagg.paper.cuts import Bounds, DailyCuts
from iesagg.paper.front import rank, ticks
from iesagg.paper.front_estimate import guess_plans, ideal, most_promising
from iesagg.paper.omissions import for_paper
from iesagg.paper.screens import Screen, breach, shut_out
from iesagg.paper.trials import Trial, bits_of, try_membership
from iesagg.questions.baseline import baselines
from iesagg.sharing.groups import Group, by_player
from iesagg.solving.cache import cached
from iesagg.solving.workers import progress_bar, spread
from iesagg.tolerance import Scale

#: Up to this many candidates, every membership is guessed at; above it, only promising ones.
ENUMERABLE = 12
#: Memberships solved side by side in a round.
ROUND = 4
#: If Eq. 30 rejects more than this share of the plans solved, the guesses are a poor guide.
DOUBTFUL = 0.25


@dataclass(frozen=True, eq=False)
class Search:
    """A finished search."""

    front: pd.DataFrame
    #: The memberships solved in full, in order.
    trials: list[Trial]
    #: What they prove about the rest. ``None`` if the search needed no bounds.
    bounds: Bounds | None
    #: Any reason to doubt that the front is nearly complete, as sentences.
    notes: tuple[str, ...]


def firm_front(case: Case, members: Iterable[str] | str | None = None) -> pd.DataFrame:
    """The non-dominated plans that the devices can run, with the best TOPSIS score first.

    ``members`` fixes the membership and leaves the trade-off.
    """
    names = None if members is None else candidate_names(case, members)
    return search(for_paper(case), names).front


@cached
def search(case: Case, members: tuple[str, ...] | None = None) -> Search:
    """Search the memberships, or with ``members`` only the trade-off."""
    case = for_paper(case)
    settings = case.settings.search
    count = len(case.candidates)
    if settings.exhaustive and members is None and count > ENUMERABLE:
        raise InputError(
            f"An exhaustive search takes at most {ENUMERABLE} candidates, not {count}."
        )
    screen = Screen.of(case)
    limits = case.settings.cluster
    if members is None:
        pool = screen.sift(_first_pool(case, screen), limits, "every membership")
    else:
        pool = screen.sift(np.isin([case.candidates], members), limits, "this membership")

    if settings.exhaustive or len(pool) <= 2 * ROUND:
        trials = _solve(case, pool, with_cuts=False, label="Firm plans")
        bounds = None
    else:
        trials, bounds = _solve_in_rounds(case, screen, pool)
    plans = _steady_plans(case, trials)
    if plans.empty:
        raise Infeasible(_why_no_plan(case, trials, pool))
    rejected = 1 - len(plans) / sum(len(trial.plans) for trial in trials)
    stopped_early = settings.max_memberships == len(trials) < len(pool)
    notes = []
    if rejected > DOUBTFUL and stopped_early:
        notes.append(
            f"[cluster] max_fluctuation rejected {rejected:.0%} of the firm plans solved, so the "
            "search may have missed better ones. Raise [search] max_memberships to look further."
        )
    return Search(rank(case, "firm", plans), trials, bounds, tuple(notes))


def _first_pool(case: Case, screen: Screen) -> np.ndarray:
    """Every membership if there are few; if not, random ones of every size and the extremes."""
    pool = screen.pool(ENUMERABLE)
    count = len(case.candidates)
    if count > ENUMERABLE:
        draws = np.random.default_rng(case.settings.search.seed).random((4 * count, count))
        chance_to_join = np.linspace(0, 1, len(draws))[:, None]
        pool = np.vstack([pool, draws < chance_to_join])
    return pool[~screen.empty(pool)]


def _solve(case: Case, batch: np.ndarray, with_cuts: bool, label: str = "") -> list[Trial]:
    """Solve these memberships in full, side by side."""
    alone = by_player(case, baselines(case).cost_per_day)
    groups = [Group.of(case, compress(case.candidates, bits)) for bits in batch]
    tasks = [(case, group.members, float(alone @ group.players), with_cuts) for group in groups]
    return spread(try_membership, tasks, label)


def _solve_in_rounds(case: Case, screen: Screen, pool: np.ndarray) -> tuple[list[Trial], Bounds]:
    """Start from the largest and the smallest membership, and go on while any is promising."""
    most = case.settings.search.max_memberships
    sizes = pool.sum(axis=1)
    batch = pool[[sizes.argmax(), sizes.argmin()]]
    trials: list[Trial] = []
    with progress_bar("Firm plans", most) as bar:
        while True:
            batch = batch[: most - len(trials)]
            # With the largest first, the workers finish at about the same time.
            largest_first = np.argsort(-batch.sum(axis=1), kind="stable")
            trials += _solve(case, batch[largest_first], with_cuts=True)
            bar.update(len(batch))
            bounds = Bounds(case, DailyCuts.concatenate([trial.cuts for trial in trials]))
            if len(trials) == most:
                return trials, bounds
            batch = _next_batch(screen, bounds, trials, pool)
            if not len(batch):
                return trials, bounds


def _steady_plans(case: Case, trials: Sequence[Trial]) -> pd.DataFrame:
    """The trials' plans that pass Eq. 30."""
    tables = [trial.plans for trial in trials if not trial.plans.empty]
    if not tables:
        return pd.DataFrame()
    plans = pd.concat(tables, ignore_index=True)
    return plans[breach({"max_fluctuation": plans["fluctuation"]}, case.settings.cluster) == 0]


def _next_batch(
    screen: Screen, bounds: Bounds, trials: list[Trial], pool: np.ndarray
) -> np.ndarray:
    """The memberships to solve in the next round."""
    case = bounds.case
    limits = case.settings.cluster
    noise_kw = bounds.scale.noise_kw
    plans = _steady_plans(case, trials)
    tried = bits_of(case, trials)
    if len(case.candidates) > ENUMERABLE:
        met = _climb(bounds, tried, plans)
        met = met[screen.passes(met, limits) & ~screen.empty(met)]
        pool = np.unique(np.vstack([pool, met]), axis=0)
    already_tried = (pool[:, None] == tried).all(axis=2).any(axis=1)
    pool = pool[~already_tried]
    peak_kw = bounds(pool).peak_kw

    if plans.empty:  # Nothing works yet: go for the lowest peaks that are still possible.
        nearest_kw = min(trial.needs.get("max_import_kw", np.inf) for trial in trials)
        lowest_first = np.argsort(np.round(peak_kw / noise_kw), kind="stable")
        could_be_lower = peak_kw[lowest_first] < nearest_kw - 10 * noise_kw
        return pool[lowest_first[could_be_lower][:ROUND]]
    pool = pool[peak_kw <= limit(limits, "max_import_kw") + noise_kw]
    if not len(pool):
        return pool
    known = ticks(plans, scale=bounds.scale)
    solved = [trial for trial in trials if not trial.plans.empty]
    picked = most_promising(known, guess_plans(bounds, solved, pool), ROUND)
    if not picked:
        # Guesses can be too modest. A membership is ruled out only if even its bounds add nothing.
        picked = most_promising(known, ideal(bounds, pool)[:, None], ROUND)
    return pool[picked]


def _climb(bounds: Bounds, tried: np.ndarray, plans: pd.DataFrame) -> np.ndarray:
    """The memberships met in hill climbs on the bounds, which flip one bit at a time.

    Each climb starts from a tried membership, and aims at a random blend of the objectives.
    """
    count = len(bounds.case.candidates)
    generator = np.random.default_rng(bounds.case.settings.search.seed + len(tried))
    if plans.empty:
        spans = np.array([np.inf, np.inf, 1])  # With no plan yet, only the peak counts.
    else:
        spans = np.maximum(np.ptp(ticks(plans, scale=bounds.scale), axis=0), 1)
    flips = np.vstack([np.zeros(count, bool), np.eye(count, dtype=bool)])  # The first flips none.
    met = []
    for blend in generator.dirichlet(np.full(3, 0.7), 16):
        bits = tried[generator.integers(len(tried))]
        for _ in range(2 * count):
            neighbours = bits ^ flips
            best = np.argmin((ideal(bounds, neighbours) / spans * blend).sum(axis=1))
            bits = neighbours[best]
            met.append(bits)
            if best == 0:
                break
    return np.array(met)


def _why_no_plan(case: Case, trials: Sequence[Trial], pool: np.ndarray) -> str:
    """Name the limits to blame, and the nearest values that a tried membership would meet."""
    limits = case.settings.cluster
    small_kw = 1e-3 * Scale.of(case).kw

    def loosening(needs: dict[str, float]) -> tuple[int, float]:
        ratios = [kw / max(limit(limits, name), small_kw) for name, kw in needs.items()]
        return len(ratios), sum(ratios)

    solved = [trial for trial in trials if not trial.plans.empty]
    if solved:
        needs = {"max_fluctuation": min(trial.plans["fluctuation"].min() for trial in solved)}
    else:
        needs = min((trial.needs for trial in trials), key=loosening)
    what = "every firm plan"
    if len(trials) < len(pool):
        what += f" of the {len(trials)} most promising memberships"
    return shut_out(limits, needs, what)
