"""Where untried memberships would land, and which of them would add most to the front."""

from collections.abc import Sequence

import moocore
import numpy as np

from iesagg.model.limits import limit
from iesagg.paper.cuts import Bounds
from iesagg.paper.front import losses, rescale, resolution, volume
from iesagg.paper.trials import PENALTIES, Trial, bits_of

#: A guess that adds less than this share of the hypervolume is not worth solving.
WORTHWHILE = 1e-4


def _in_ticks(bounds: Bounds, points: np.ndarray) -> np.ndarray:
    """Losses as :func:`~iesagg.paper.front.ticks` counts them, so that rounding picks nothing."""
    return np.round(points / resolution(bounds.scale))


def _share(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.inf)


def ideal(bounds: Bounds, pool: np.ndarray) -> np.ndarray:
    """For each membership, a point in ticks that none of its plans beats in any objective."""
    best = bounds(pool)
    rate = _share(best.unused_kwh, best.available_kwh)
    return _in_ticks(bounds, np.column_stack([-best.savings_per_day, rate, best.peak_kw]))


def _kernel_weights(tried: np.ndarray, pool: np.ndarray) -> np.ndarray:
    """Kernel ridge regression: what each tried membership counts for in each one of the pool.

    One part of the kernel pulls towards near memberships. The other gives each site a share.
    """

    def likeness(bits: np.ndarray) -> np.ndarray:
        differ = tried[:, None] != bits
        return 0.8 ** differ.sum(axis=2) + 0.3 * (1 - 2 * differ.mean(axis=2))

    return np.linalg.solve(likeness(tried) + 1e-3 * np.eye(len(tried)), likeness(pool)).T


def guess_plans(bounds: Bounds, trials: Sequence[Trial], pool: np.ndarray) -> np.ndarray:
    """The losses of each membership's plans in ticks, by cap and penalty.

    A bound is optimistic, and for a tried membership we know by how much. So an untried plan is
    put as far short of its bounds as similar tried plans, at the same cap and penalty, fell of
    theirs.
    """
    limits = bounds.case.settings.cluster
    tried = bits_of(bounds.case, trials)
    weights = _kernel_weights(tried, pool)

    def known(column: str) -> np.ndarray:
        """A row a tried membership, and a column for each of its plans."""
        return np.array([trial.plans[column] for trial in trials])

    def guess(values: np.ndarray) -> np.ndarray:
        mean = values.mean(axis=0)
        return (mean + weights @ (values - mean)).clip(min=0)

    def most_savings(bits: np.ndarray, caps: np.ndarray) -> np.ndarray:
        distinct_caps = caps[:, :: len(PENALTIES)]
        return bounds.savings(bits, distinct_caps).repeat(len(PENALTIES), axis=1)

    best = bounds(tried)
    less_savings = guess(most_savings(tried, known("peak_cap_kw")) - known("savings_per_day"))
    unused_kwh = known("curtailment_rate") * best.available_kwh[:, None]
    more_unused_kwh = guess(unused_kwh - best.unused_kwh[:, None])
    more_peak_kw = guess(known("peak_cap_kw") - best.peak_kw[:, None])

    best = bounds(pool)
    caps = np.minimum(best.peak_kw[:, None] + more_peak_kw, limit(limits, "max_import_kw"))
    savings = most_savings(pool, caps) - less_savings
    rate = _share(best.unused_kwh[:, None] + more_unused_kwh, best.available_kwh[:, None])
    plans = np.stack([-savings, rate, caps], axis=-1)
    # A plan that Eq. 30 would reject is put where it adds nothing.
    worst = np.max([losses(trial.plans) for trial in trials], axis=(0, 1))
    plans[guess(known("fluctuation")) > limit(limits, "max_fluctuation")] = worst
    return _in_ticks(bounds, plans)


def most_promising(known: np.ndarray, guesses: np.ndarray, count: int) -> list[int]:
    """Up to ``count`` guesses that add most hypervolume, each given those picked before it.

    This is the lazy greedy algorithm. A pick can only lower what the others add, so a gain that
    still leads once it is brought up to date is the greatest.
    """
    reference = moocore.filter_dominated(np.vstack([known, guesses.reshape(-1, 3)]))
    guesses = rescale(guesses, reference)
    front = moocore.filter_dominated(rescale(known, reference))
    covered = volume(front)
    gains = np.full(len(guesses), np.inf)
    picked: list[int] = []
    while len(picked) < count and gains.max() > WORTHWHILE * covered:
        leader = int(gains.argmax())
        with_leader = np.vstack([front, guesses[leader]])
        gains[leader] = round(volume(with_leader) - covered, 10)
        if gains[leader] == gains.max() and gains[leader] > WORTHWHILE * covered:
            picked.append(leader)
            front = with_leader
            covered += gains[leader]
            gains[leader] = 0
    return picked
