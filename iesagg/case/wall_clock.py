"""A case runs in standard time. Tariffs and bills follow the clock on the wall."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd


def offsets(zone: str, times: np.ndarray) -> np.ndarray:
    """The minutes by which the zone is ahead of UTC at these minutes of UTC."""
    utc = pd.DatetimeIndex(times.ravel().astype("datetime64[m]"), tz="UTC")
    local = utc.tz_convert(ZoneInfo(zone)).tz_localize(None)
    return np.asarray(local, "datetime64[m]").astype(np.int64).reshape(times.shape) - times


def standard_offset(zone: str, year: int) -> int:
    """The minutes by which the zone is ahead of UTC in its winter."""
    seasons = np.array([datetime.date(year, month, 1) for month in (1, 7)], "datetime64[m]")
    return int(offsets(zone, seasons.astype(np.int64)).min())


def on_the_wall(times: np.ndarray, zone: str, standard: int) -> np.ndarray:
    """What the zone's clocks show at these minutes of a clock that is ``standard`` ahead of UTC."""
    return times - standard + offsets(zone, times - standard)


def summer_shift(times: np.ndarray, zone: str | None, year: int) -> np.ndarray:
    """The minutes by which the wall clock is ahead at these minutes of a case's standard time.

    ``year`` is the one in which the case starts. A case with no zone has no summer time.
    """
    if not zone:
        return np.zeros_like(times)
    return on_the_wall(times, zone, standard_offset(zone, year)) - times


def steps_at(
    hour: float, dates: pd.DatetimeIndex, step_minutes: int, zone: str | None
) -> np.ndarray:
    """For each day of a case, the step of that day in which the wall clock shows this hour.

    Each day keeps its own: midnight stays the day's first step, and any later hour stays later.
    """
    typed = round(60 * hour)
    midnights = np.asarray(dates, "datetime64[m]").astype(np.int64)
    shift = summer_shift(midnights + typed, zone, dates[0].year)
    earliest = min(typed, step_minutes)
    return np.maximum(typed - shift, earliest) // step_minutes
