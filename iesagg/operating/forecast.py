"""What happened, what was expected of it, and what an operator expects part-way through a day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.case.ranges import LARGEST_VALUE, check_range
from iesagg.errors import InputError

#: The built-in forecast of a day is a mean over this many days before it.
WEEK = 7
#: An operator learns from the errors of this many days.
MEMORY = 14
#: The share of the present error that is expected to be left an hour later.
PERSISTENCE = 0.95
#: The days before the period that are read, if the files have them.
PAST = MEMORY + WEEK


@dataclass(frozen=True, eq=False)
class Record:
    """Arrays by series, day and step. The period begins at day `PAST`; NaN is not in the files."""

    names: tuple[str, ...]
    actual: np.ndarray
    #: What was expected at the start of each day. For a price, that is the price.
    expected: np.ndarray
    #: Which series have a forecast of the user's own.
    supplied: np.ndarray

    def complete(self, day: int) -> bool:
        """Whether every series is on record for this day, counted from the period's first."""
        return not np.isnan(self.happened(day)).any()

    def happened(self, day: int) -> np.ndarray:
        return self.actual[:, PAST + day]

    def forecast(self, day: int) -> np.ndarray:
        return self.expected[:, PAST + day]

    def usual(self, day: int) -> np.ndarray:
        """What is assumed of the day after this one: the mean of this forecast and the week."""
        week = [self.happened(d) for d in range(day - WEEK, day) if self.complete(d)]
        return np.mean([*week, self.forecast(day)], axis=0)


def read_record(case: Case, exact: bool = False) -> Record:
    """The series that the case uses, each with its ``NAME_forecast`` or the built-in one.

    If ``exact``, what is expected is what happens, and no earlier day is needed.
    """
    count, names = case.steps_per_day, tuple(sorted(case._users))
    step = case.times[1] - case.times[0]
    times = pd.date_range(end=case.times[-1], periods=(PAST + case.days) * count, freq=step)
    weekend = times[::count].day_of_week.to_numpy() >= 5
    weather = {d.profile for site in case.sites for d in site.devices if d.family == "renewable"}
    actual = np.array([_values(case, name, times) for name in names])
    if exact:
        actual[:, :PAST] = np.nan
    expected, supplied = actual.copy(), np.zeros(len(names), bool)
    for i, name in enumerate(names):
        if exact or name in case.price_series:
            continue
        if (own := f"{name}_forecast") in case._series:
            expected[i], supplied[i] = _values(case, own, times, name), True
            if np.isnan(expected[i, PAST:]).any():
                raise case._series[own].gap(case.times)
        else:
            expected[i] = weekly_mean(actual[i], weekend & (name not in weather))
    if short := [name for name, e in zip(names, expected, strict=True) if np.isnan(e[PAST]).any()]:
        raise InputError(_too_little_history(case, short, actual[names.index(short[0])]))
    return Record(names, actual, expected, supplied)


def _values(case: Case, name: str, times: pd.DatetimeIndex, of: str | None = None) -> np.ndarray:
    column, of = case._series[name], of or name
    values = column.over(times)
    devices = [device for site in case.sites for device in site.devices]
    least = -LARGEST_VALUE if of in case.price_series else 0
    least = 1e-9 if any(d.efficiency_profile == of for d in devices) else least
    most = 1 if any(d.availability_profile == of for d in devices) else LARGEST_VALUE
    check_range(column, values, times, least, most, case._users[of])
    return values.reshape(-1, case.steps_per_day)


def _too_little_history(case: Case, short: list[str], actual: np.ndarray) -> str:
    have = int(np.cumprod(~np.isnan(actual[PAST - WEEK : PAST][::-1]).any(axis=1)).sum())
    others = f" (nor can {len(short) - 1} more series)" if len(short) > 1 else ""
    later = case.times[0] + pd.Timedelta(days=WEEK - have)
    return (
        f"{case._series[short[0]].source} cannot be forecast{others}: that needs the {WEEK} days "
        f"before {case.times[0]:%Y-%m-%d}, and only the last {have} are complete. Start on "
        f"{later:%Y-%m-%d} or later, add earlier days, or supply a series {short[0]}_forecast."
    )


def weekly_mean(actual: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """For each day, the mean of those of the last seven days that are of its ``kind``."""
    expected = np.full_like(actual, np.nan)
    for day in range(WEEK, len(actual)):
        week = actual[day - WEEK : day]
        if not np.isnan(week).any():
            alike = week[kind[day - WEEK : day] == kind[day]]
            expected[day] = alike.mean(axis=0).clip(alike.min(axis=0), alike.max(axis=0))
    return expected


class Outlook:
    """One day's forecast, corrected by the errors of earlier days and then of the day itself."""

    def __init__(self, record: Record, day: int, step_hours: float) -> None:
        past = slice(PAST + day - MEMORY, PAST + day)
        actual, expected = record.actual[:, past], record.expected[:, past]
        both = ~np.isnan(actual + expected)
        came, foreseen = (np.where(both, values, 0) for values in (actual, expected))
        forecast = record.forecast(day)
        #: The usual size of each series at each step, so that an error in PV fades at dusk.
        self._shape = (foreseen.sum(axis=1) + forecast) / (both.sum(axis=1) + 1)
        self._shape[~(self._shape > 0).any(axis=1)] = 1.0
        little = 0.1 * self._shape.max(axis=1, keepdims=True)
        bias = (came.sum(axis=1) + little) / (foreseen.sum(axis=1) + little)
        bias[~record.supplied] = 1.0  # A mean of past days has none.
        seen = np.concatenate([actual, forecast[:, None]], axis=1)
        self._range = np.nanmin(seen, axis=(1, 2))[:, None], np.nanmax(seen, axis=(1, 2))[:, None]
        self._fading = PERSISTENCE ** (step_hours * np.arange(forecast.shape[1]))
        #: The forecast without its recent bias, by series and step.
        self.unbiased = np.clip(bias * forecast, *self._range)
        whole = both.all(axis=(0, 2))
        #: What came, and the unbiased forecast of it, on the earlier days that have both.
        self.earlier = came[:, whole], (bias[:, None] * foreseen)[:, whole]

    def doubt(self, now: int) -> np.ndarray:
        """Each step's share of the usual error that is left once the step ``now`` is known."""
        lead = np.maximum(np.arange(len(self._fading)) - now, 0)
        return np.sqrt(1 - self._fading[lead] ** 2)

    def given(self, so_far: np.ndarray) -> np.ndarray:
        """The whole day once its first steps are known: the last one's error fades, as AR(1)."""
        now = so_far.shape[1] - 1
        usual = np.maximum(self._shape[:, now], 0.2 * self._shape.max(axis=1))
        error = (so_far[:, now] - self.unbiased[:, now]) / usual
        ahead = self._shape[:, now + 1 :] * self._fading[1 : len(self._fading) - now]
        least = np.minimum(self._range[0], so_far[:, now:])
        most = np.maximum(self._range[1], so_far[:, now:])
        rest = np.clip(self.unbiased[:, now + 1 :] + error[:, None] * ahead, least, most)
        return np.hstack([so_far, rest])
