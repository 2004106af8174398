"""A meter's register: a running total, whose gains from one reading to the next are the series."""

from dataclasses import replace

import numpy as np

from iesagg.case.column import DAY, Column
from iesagg.errors import InputError
from iesagg.files.log import Log

_EMPTY_IT = "Empty the cell of the reading that is wrong."


def looks_like_a_total(values: np.ndarray) -> bool:
    """Whether the values rise again and again, and fall only back to about zero."""
    readings = np.abs(values[np.isfinite(values)])
    changes = np.diff(readings)
    rises = changes[changes > 0]
    if len(rises) < max(4, 3 * (changes < 0).sum()):
        return False
    readings = readings[~_dropouts(readings)]
    before, after = readings[:-1], readings[1:]
    about_zero = np.maximum(2 * np.median(rises), before / 10)
    other_falls = (after < before) & (after > about_zero)
    return bool(other_falls.sum() <= len(rises) // 200)


def _dropouts(readings: np.ndarray) -> np.ndarray:
    """Where a register shows one lower value for a while, and then goes on from where it was."""
    lost = np.zeros(len(readings), bool)
    falls = np.flatnonzero(readings[1:] < readings[:-1]) + 1
    changes = np.append(np.flatnonzero(readings[1:] != readings[:-1]) + 1, len(readings))
    for fall in falls:
        end = changes[np.searchsorted(changes, fall, side="right")]
        if end < len(readings):
            lost[fall:end] = readings[end] >= readings[fall - 1]
        elif readings[fall] == 0 and not (readings[:fall] == 0).any():
            lost[fall:] = True  # the file ends before it can show that this was a reset
    return lost


def gains(column: Column, times: np.ndarray, blank: np.ndarray, hold: bool, log: Log) -> Column:
    """What the register gains from each reading to the next, spread evenly over that time.

    ``times`` are those of the readings, and ``blank`` marks the cells that hold none.
    """
    kept = np.flatnonzero(~blank)
    kept = kept[np.argsort(times[kept])]
    kept = kept[~_dropouts(column.values[kept])]
    if len(kept) < 2:
        raise InputError(f"{column.source}: a running total needs at least two readings.")
    readings = column.values[kept]
    lengths = np.diff(times[kept])
    gained, faults = _through_resets(readings, lengths)

    # A reading that cannot be trusted spoils the interval on either side of it.
    refusals = {}
    rows = kept[1:].copy()
    for place in np.flatnonzero(np.isnan(readings)).tolist():
        index = int(kept[place])
        for interval in range(max(place - 1, 0), min(place + 1, len(lengths))):
            rows[interval] = index
            if index in column.refusals:
                refusals[interval] = column.refusals[index]
            else:
                faults[interval] = column.faults[index]
    if not hold:
        # The shape of more than a day cannot be made up from its total.
        for interval in np.flatnonzero(lengths > DAY).tolist():
            gained[interval] = np.nan
            faults.setdefault(interval, "the reading before this one is over a day earlier.")

    resets = int((readings[1:] < readings[:-1]).sum())
    log.note(
        f"{column.source}: a running total. Resets: {resets:,}. "
        f"Lost readings, bridged evenly: {len(times) - len(kept):,}."
    )
    return replace(
        column,
        starts=times[kept[:-1]],
        lengths=lengths,
        values=gained,
        rows=None if column.rows is None else column.rows[rows],
        faults=faults,
        refusals=refusals,
        origin=column.origin and replace(column.origin, may_end=False),  # a reading is an instant
    )


def _through_resets(readings: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
    """The gain over each interval, and why it is NaN where the readings contradict each other."""
    before, after = readings[:-1], readings[1:]
    gained = after - before
    ordinary = (gained >= 0) & (before > 0)
    fastest = (gained / lengths)[ordinary].max(initial=0)
    faults = {}
    for i in np.flatnonzero(gained < 0).tolist():
        was_a_spike = i > 0 and 0 < before[i - 1] <= after[i]
        if was_a_spike or after[i] > before[i] / 2:
            gained[i] = np.nan
            faults[i] = f"the total falls from {before[i]:.10g} to {after[i]:.10g}. {_EMPTY_IT}"
        elif 0 < after[i] <= 2 * fastest * lengths[i]:
            gained[i] = after[i]  # counted up from zero since the reset
        else:
            # The reset, or a new meter, hid this interval's gain. The rate before it goes on.
            rate = gained[i - 1] / lengths[i - 1] if i > 0 else np.nan
            gained[i] = rate * lengths[i]
            faults[i] = "the total starts again, and no earlier gain can stand for this one."
    leaps = (before == 0) & (gained > 100 * fastest * lengths) & (fastest > 0)
    for i in np.flatnonzero(leaps).tolist():
        gained[i] = np.nan
        faults[i] = f"the total leaps from 0 to {after[i]:.10g}. {_EMPTY_IT}"
    return gained, {i: fault for i, fault in faults.items() if np.isnan(gained[i])}
