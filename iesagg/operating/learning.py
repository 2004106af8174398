"""Learn from the days on record what a higher peak was worth."""

from collections.abc import Mapping
from functools import cache, partial

import numpy as np

from iesagg.operating.forecast import PAST
from iesagg.operating.horizon import Horizon
from iesagg.operating.meter_setup import Setup
from iesagg.operating.peak_guess import SHARES
from iesagg.solving.cache import keys, store
from iesagg.solving.labelled import Solution

#: By the place of a `Horizon`'s peak, its demand curve on each day that could have set it.
Curves = Mapping[int, Mapping[int, np.ndarray]]


def learn_peaks(setup: Setup) -> Curves:
    """For each day on record, the peaks that it would have bought in hindsight at each price.

    On/off decisions are relaxed. A day's curve depends on no other day.
    """
    if not setup.case.charged or setup.whole_period:
        return {}
    horizon = Horizon(setup, days=1)
    days = filter(setup.record.complete, setup.record.days)
    return _by_peak({day: _curves_of(horizon, day) for day in days})


def recall_peaks(setup: Setup, today: int) -> Curves:
    """As `learn_peaks`, for the days before one. Each is learnt once, and kept in the cache."""
    if not setup.case.charged:
        return {}
    days = list(filter(setup.record.complete, range(today - PAST, today)))
    horizon = cache(lambda: Horizon(setup, days=1, today=today))

    def learn(day: int) -> dict[int, np.ndarray]:
        return _curves_of(horizon(), day)

    wires = setup.outside.wires if setup.outside.wires and setup.outside.wires.names.size else None
    seen = [setup.seen(day, setup.record.happened(day)).trimmed for day in days]
    inverted = setup.case.inverted()
    by_day = {}
    for day, key in zip(days, keys([[_curves_of, c, wires, inverted] for c in seen]), strict=True):
        by_day[day] = learn(day) if key is None else store()(key, partial(learn, day))
    return _by_peak(by_day)


def _curves_of(horizon: Horizon, day: int) -> dict[int, np.ndarray]:
    """One day's demand curve for each peak that it could have set."""
    setup = horizon.setup
    seen = setup.seen(day, setup.record.happened(day))
    # Each day begins with the share at which the last one ended, which is quicker to solve.
    way = 1 if day % 2 else -1
    bought_kw = np.maximum.accumulate(_peaks_in_hindsight(horizon, day, SHARES[::way])[::way])
    peaks = enumerate(horizon.steered)
    return {k: bought_kw[:, k] for k, peak in peaks if peak.term.counts(seen).any()}


def _peaks_in_hindsight(horizon: Horizon, day: int, shares: np.ndarray) -> np.ndarray:
    """The peaks that one day by itself would have bought, at each share of their charges.

    The model must have one day, in which each store ends where it began. The result has a row
    for each share, and a column for each steered peak.
    """
    solver = horizon.solver
    horizon.today = day
    solver.release()
    solver.do_without(horizon.model.reserve.block.kept)
    charges = [peak.calendar.charge for peak in horizon.steered]
    penalties = horizon.price_failures(day, charges)
    cost = horizon.show(horizon.setup.record.happened(day))
    peaks = [peak.capacity.variable for peak in horizon.steered]
    # Where a kW saves just what it costs, the lower peak is taken.
    full_charges = solver.sum_of(peaks, charges) * (1 + 1e-5 * np.pi)
    plans = [solver.relaxed_plan(cost, penalties + share * full_charges) for share in shares]
    return solver.read(Solution.stack(plans), peaks)


def _by_peak(by_day: Mapping[int, Mapping[int, np.ndarray]]) -> Curves:
    curves: dict[int, dict[int, np.ndarray]] = {}
    for day, of_peaks in by_day.items():
        for k, curve in of_peaks.items():
            curves.setdefault(k, {})[day] = curve
    return curves
