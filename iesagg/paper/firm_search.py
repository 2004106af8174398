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
from iesagg.model.omissions import for_paper
from iesagg.paper.cuts import Bounds, bits_of
from iesagg.paper.firm_plans import Trial, try_membership
from iesagg.paper.front import rank, ticks
from iesagg.paper.front_estimate import guess_plans, ideal, most_promising
from iesagg.paper.screens import Screen, breach, shut_out
from iesagg.questions.baseline import baselines
from iesagg.questions.plan import cost_to_beat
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


def _allowed(case: Case, trials: Sequence[Trial]) -> pd.DataFrame:
    """The plans that pass Eq. 30."""
    tables = [trial.plans for trial in trials if len(trial.plans)]
    if not tables:
        return pd.DataFrame()
    plans = pd.concat(tables, ignore_index=True)
    return plans[breach({"max_fluctuation": plans["fluctuation"]}, case.settings.cluster) == 0]


def _first_pool(case: Case, screen: Screen) -> np.ndarray:
    """Every membership if there are few; if not, random ones of every size and the extremes."""
    pool, count = screen.pool(ENUMERABLE), len(case.candidates)
    if count > ENUMERABLE:
        random = np.random.default_rng(case.settings.search.seed).random((4 * count, count))
        pool = np.vstack([pool, random < np.linspace(0, 1, len(random))[:, None]])
    return pool[~screen.empty(pool)]


def _climb(bounds: Bounds, starts: np.ndarray, scale: np.ndarray, seed: int) -> np.ndarray:
    """Memberships met while flipping one bit at a time towards random blends of the objectives."""
    generator, count = np.random.default_rng(seed), starts.shape[1]
    flips = np.vstack([np.zeros(count, bool), np.eye(count, dtype=bool)])
    met = []
    for blend in generator.dirichlet(np.full(3, 0.7), 16):
        bits = starts[generator.integers(len(starts))]
        for _ in range(2 * count):
            best = np.argmin((ideal(bounds, bits ^ flips) / scale * blend).sum(axis=1))
            met.append(bits := bits ^ flips[best])
            if best == 0:
                break
    return np.array(met)


def _next(
    case: Case, screen: Screen, bounds: Bounds, trials: list[Trial], pool: np.ndarray
) -> np.ndarray:
    """The memberships to solve in the next round."""
    limits, plans = case.settings.cluster, _allowed(case, trials)
    solved = [trial for trial in trials if len(trial.plans)]
    if len(case.candidates) > ENUMERABLE:
        scale = np.array([np.inf, np.inf, 1])  # With no plan yet, only the peak counts.
        if len(plans):
            scale = np.maximum(np.ptp(ticks(plans, scale=bounds.scale), axis=0), 1)
        met = _climb(bounds, bits_of(case, trials), scale, case.settings.search.seed + len(trials))
        pool = np.unique(
            np.vstack([pool, met[screen.passes(met, limits) & ~screen.empty(met)]]), axis=0
        )
    pool = pool[(pool[:, None] != bits_of(case, trials)).any(axis=2).all(axis=1)]
    peak, noise_kw = bounds(pool)[:, 2], bounds.scale.noise_kw
    if not len(plans):  # Nothing works yet: go for the lowest peaks that are still possible.
        near = min(trial.needs.get("max_import_kw", np.inf) for trial in trials)
        order = np.argsort(np.round(peak / noise_kw), kind="stable")
        return pool[order[peak[order] < near - 10 * noise_kw][:ROUND]]
    pool = pool[peak <= limit(limits, "max_import_kw") + noise_kw]
    if not len(pool):
        return pool
    known = ticks(plans, scale=bounds.scale)
    picked = most_promising(known, guess_plans(bounds, solved, pool), ROUND)
    # Guesses can be too modest. A membership is ruled out only if even its bounds add nothing.
    return pool[picked or most_promising(known, ideal(bounds, pool)[:, None], ROUND)]


def _why_not(case: Case, trials: Sequence[Trial], pool: np.ndarray) -> str:
    limits = case.settings.cluster
    tables = [trial.plans for trial in trials if len(trial.plans)]
    if tables:
        needs = {"max_fluctuation": min(plans["fluctuation"].min() for plans in tables)}
    else:
        small = 1e-3 * Scale.of(case).kw
        needs = min(
            (trial.needs for trial in trials),
            key=lambda own: (len(own), sum(own[k] / max(limit(limits, k), small) for k in own)),
        )
    some = f" of the {len(trials)} most promising memberships" if len(trials) < len(pool) else ""
    return shut_out(limits, needs, f"every firm plan{some}")


@cached
def search(case: Case, members: tuple[str, ...] | None = None) -> Search:
    """Search the memberships, or with ``members`` only the trade-off."""
    case = for_paper(case)
    settings, limits, count = case.settings.search, case.settings.cluster, len(case.candidates)
    if settings.exhaustive and members is None and count > ENUMERABLE:
        raise InputError(
            f"An exhaustive search takes at most {ENUMERABLE} candidates, not {count}."
        )
    base, screen = baselines(case), Screen.of(case)
    pool = _first_pool(case, screen) if members is None else np.isin([case.candidates], members)
    pool = screen.sift(pool, limits, "every membership" if members is None else "this membership")

    def solve(batch: np.ndarray, priced: bool, label: str = "") -> list[Trial]:
        groups = [tuple(compress(case.candidates, bits)) for bits in batch]
        tasks = [(case, group, cost_to_beat(case, base, group), priced) for group in groups]
        return spread(try_membership, tasks, label)

    if settings.exhaustive or len(pool) <= 2 * ROUND:
        trials, bounds = solve(pool, False, "Firm plans"), None
    else:
        trials, bounds = [], Bounds(case, base)
        batch = pool[[pool.sum(axis=1).argmax(), pool.sum(axis=1).argmin()]]
        with progress_bar("Firm plans", settings.max_memberships) as bar:
            while len(batch := batch[: settings.max_memberships - len(trials)]):
                # With the largest first, the workers finish at about the same time.
                trials += solve(batch[np.argsort(-batch.sum(axis=1), kind="stable")], True)
                bounds.learn(trials[-len(batch) :])
                bar.update(len(batch))
                batch = _next(case, screen, bounds, trials, pool)
    plans = _allowed(case, trials)
    if not len(plans):
        raise Infeasible(_why_not(case, trials, pool))
    rejected = 1 - len(plans) / sum(len(trial.plans) for trial in trials)
    notes = []
    if rejected > DOUBTFUL and settings.max_memberships == len(trials) < len(pool):
        notes.append(
            f"[cluster] max_fluctuation rejected {rejected:.0%} of the firm plans solved, so the "
            "search may have missed better ones. Raise [search] max_memberships to look further."
        )
    return Search(rank(case, "firm", plans), trials, bounds, tuple(notes))


def firm_front(case: Case, members: Iterable[str] | str | None = None) -> pd.DataFrame:
    """The non-dominated plans that the devices can run, with the best TOPSIS score first.

    ``members`` fixes the membership and leaves the trade-off.
    """
    case = for_paper(case)
    return search(case, None if members is None else candidate_names(case, members)).front
