"""Guess the peak that a month will pay for, from what a higher peak was worth on earlier days."""

from collections.abc import Sequence

import numpy as np

from iesagg.operating.forecast import PAST, Record
from iesagg.operating.horizon import TIERS, Horizon

#: A day's demand for peak is sampled at these shares of the monthly demand charge.
SHARES = np.array([1, 0.3, 0.1, 0.06, 0.035, 0.02, 0.01])
#: The rest of the month is drawn this many times from the earlier days.
DRAWS = 200
#: In each draw, all days shift together by this share of their spread, times a normal variate.
DRIFT = 0.5


def demand_curves(horizon: Horizon, record: Record) -> dict[int, np.ndarray]:
    """For each day on record, the peak that it would have bought in hindsight at each price.

    It has a row for each charged meter. On/off decisions are relaxed.
    A day's curve depends on no later day.
    """
    program, curves = horizon.program, {}
    days = range(-PAST, record.actual.shape[1] - PAST) if horizon.peaks.size else ()
    with program.relaxed():
        for day in filter(record.complete, days):
            horizon.today = day
            horizon.begin(None, 1.0, closes=True, month_ends=True)
            horizon.expect(np.tile(record.happened(day), horizon.days))
            peaks = []
            for share in SHARES:
                program.set_costs(horizon.peaks, share * horizon.charges)
                program.solve()
                peaks.append(program.values[horizon.peaks])
            curves[day] = np.maximum.accumulate(peaks).T
    return curves


def guess_peak(curves: Sequence[np.ndarray], days_left: int, share: float) -> float:
    """The best peak if the days left are like these, and a kW costs this share of the charge.

    There, one more kW is worth to the days left, together, just what it costs.
    """
    if not curves:
        return 0.0
    low, high = 0.0, float(np.max(curves))
    for _ in range(50):
        peak = (low + high) / 2
        worth = np.mean([np.interp(peak, curve, SHARES, right=0) for curve in curves])
        low, high = (peak, high) if worth * days_left >= share * (1 - 1e-9) else (low, peak)
    return high


def later_worth(
    curves: Sequence[np.ndarray], days_later: int, share: float, paid_kw: float
) -> tuple[np.ndarray, np.ndarray]:
    """Tiers of peak from zero up: their widths, and what later days would pay for a kW of each.

    The later days are a bootstrap sample of these. They would pay what the kW saves them, but no
    more than its ``share`` of the charge, for which they could buy it themselves. Up to
    ``paid_kw``, it has been bought already.
    """
    widths, worth = np.zeros((2, TIERS))
    widths[0], worth[0] = paid_kw, share
    if curves:
        drift = DRIFT * np.std([curve[SHARES == 0.1] for curve in curves])
        edges = np.linspace(paid_kw, max(np.max(curves) + 2 * drift, paid_kw), TIERS)
        rng = np.random.default_rng(0)
        peaks = (edges[1:] + edges[:-1]) / 2 - drift * rng.standard_normal((DRAWS, 1))
        drawn = rng.multinomial(days_later, np.full(len(curves), 1 / len(curves)), DRAWS)
        each = [np.interp(peaks, curve, SHARES, right=0) for curve in curves]
        saved = np.einsum("nd,dnk->nk", drawn, each)
        widths[1:], worth[1:] = np.diff(edges), np.minimum(saved, share).mean(axis=0)
    return widths, worth
