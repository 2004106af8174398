"""Guess the peak that will be paid for, from what a higher peak was worth on earlier days.

A day's *demand curve* is the peak that it would have bought in hindsight at each of `SHARES`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

#: A day's demand for peak is sampled at these prices, as shares of the charge for a month.
SHARES = np.array([1, 0.3, 0.1, 0.06, 0.035, 0.02, 0.01])
#: What later days would pay for a kW of peak is a staircase with this many steps.
TIERS = 25
#: The later days are drawn this many times from the earlier ones.
DRAWS = 200
#: In each draw, all days shift together by this share of their spread, times a normal variate.
DRIFT = 0.5


class Tiers(NamedTuple):
    """Slices of a peak, from zero up."""

    width_kw: np.ndarray
    #: What later days would pay for a kW of each, as a share of the charge for a month.
    worth: np.ndarray


def _worth_at(peak_kw: np.ndarray | float, curve: np.ndarray) -> np.ndarray:
    """What one more kW above this peak would save a day that has this demand curve."""
    return np.interp(peak_kw, curve, SHARES, right=0)


def guess_peak(curves: Sequence[np.ndarray], days_left: int, share: float) -> float:
    """The best peak if the days left are like these, and a kW costs this share of the charge.

    There, one more kW is worth to the days left, together, just what it costs. Ever finer grids
    find it.
    """
    if not curves:
        return 0.0
    low = 0.0
    high = float(np.max(curves))
    for _ in range(8):
        peaks = np.linspace(low, high, 65)
        worth_a_day = np.mean([_worth_at(peaks[1:-1], curve) for curve in curves], axis=0)
        worth_buying = np.count_nonzero(worth_a_day * days_left >= share * (1 - 1e-9))
        low, high = peaks[worth_buying : worth_buying + 2].tolist()
    return high


def later_worth(
    curves: Sequence[np.ndarray], days_later: int, share: float, paid_kw: float
) -> Tiers:
    """What later days would pay for each kW of peak.

    The later days are a bootstrap sample of those with these curves. They would pay what the kW
    saves them, but no more than its ``share`` of the charge, for which they could buy it
    themselves. The first tier, up to ``paid_kw``, has been bought already.
    """
    tiers = Tiers(np.zeros(TIERS), np.zeros(TIERS))
    tiers.width_kw[0] = paid_kw
    tiers.worth[0] = share
    if not curves:
        return tiers

    drift_kw = DRIFT * np.std([curve[SHARES == 0.1] for curve in curves])
    highest_kw = max(np.max(curves) + 2 * drift_kw, paid_kw)
    edges = np.linspace(paid_kw, highest_kw, TIERS)
    middles = (edges[1:] + edges[:-1]) / 2
    rng = np.random.default_rng(0)
    # Both have a row for each draw. The columns are the tiers, and the earlier days.
    shifted = middles - drift_kw * rng.standard_normal((DRAWS, 1))
    times_drawn = rng.multinomial(days_later, np.full(len(curves), 1 / len(curves)), DRAWS)
    saved = np.zeros_like(shifted)
    for day, curve in enumerate(curves):
        saved += times_drawn[:, [day]] * _worth_at(shifted, curve)
    tiers.width_kw[1:] = np.diff(edges)
    tiers.worth[1:] = np.minimum(saved, share).mean(axis=0)
    return tiers
