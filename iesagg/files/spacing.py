"""How far apart the rows of a table are, and so how long each one's value holds.

Times are in minutes, with any seconds as a fraction.
"""

import numpy as np
import pandas as pd

from iesagg.case.column import DAY

_STEPS = (1, 2, 5, 10, 15, 30, 60)
#: The longest silence that a log's last value bridges: an hour, and a minute's grace.
_LONGEST_SILENCE = 61


def snapped(times: np.ndarray) -> np.ndarray:
    """Move the times of a logger that is a few seconds early or late onto its grid."""
    gaps = np.diff(np.unique(times))
    if not len(gaps):
        return times
    usual = np.median(gaps)
    step = min(_STEPS, key=lambda step: abs(step - usual))
    nearest = np.round(times / step) * step
    close = np.abs(times - nearest) <= min(step / 4, 1)
    none_merge = len(np.unique(nearest[close])) == len(np.unique(times[close]))
    return np.where(close, nearest, times) if close.mean() >= 0.9 and none_merge else times


def _nominal_gaps(times: np.ndarray) -> pd.Series:
    """The gaps between distinct times, to the minute or, if under a minute, to the second."""
    gaps = pd.Series(np.diff(np.unique(times)), dtype=float)
    return gaps.round().where(gaps >= 0.9, np.maximum((gaps * 60).round(), 1) / 60)


def usual_step(times: np.ndarray) -> float:
    gaps = _nominal_gaps(times)
    return float(gaps.mode().iloc[0]) if len(gaps) else 60


def is_regular(times: np.ndarray) -> bool:
    """Whether most rows keep one spacing, or that of the row before. A log of changes does not."""
    gaps = _nominal_gaps(times)
    if len(gaps) < 3:
        return True
    return max((gaps == usual_step(times)).mean(), (gaps == gaps.shift()).mean()) > 0.5


def row_lengths(times: np.ndarray, hold: bool) -> np.ndarray:
    """The minutes for which each of these rising times holds. What is left over is a gap."""
    until_next = np.diff(times, append=np.inf)
    if hold:
        until_next[-1] = DAY - times[-1] % DAY
        return until_next
    if not is_regular(times):
        return np.where(until_next <= _LONGEST_SILENCE, until_next, 60)
    spacing = _spacing(times)
    no_row_is_missing = until_next < 1.5 * spacing
    return np.where(no_row_is_missing, until_next, spacing)


def _spacing(times: np.ndarray) -> np.ndarray:
    """The spacing at each row. It may change, as markets' have, if a day keeps to it."""
    step = usual_step(times)
    gaps = _nominal_gaps(times).reindex(range(len(times)))
    runs = (gaps != gaps.shift()).cumsum()
    lasts_a_day = gaps.groupby(runs).transform("sum") >= DAY - 60
    kept_to = gaps.where((gaps == step) | ((gaps <= 60) & lasts_a_day))
    return kept_to.ffill().bfill().fillna(step).to_numpy()
