"""What happened, what was expected of it, and what an operator expects part-way through a day."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from iesagg.case.data import CaseData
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
    """Arrays by series, day and step. The period begins at day `PAST`; NaN is not in the files.

    Its methods count days from the period's first, so that earlier days are negative.
    """

    names: tuple[str, ...]
    actual: np.ndarray
    #: What was expected at the start of each day. For a price, that is the price.
    expected: np.ndarray
    #: Which series have a forecast of the user's own.
    supplied: np.ndarray
    #: Which are known any number of days ahead, as the hours that count for a peak are.
    foreknown: np.ndarray
    #: Which are the tariff's, and so are known for today and tomorrow.
    published: np.ndarray
    #: By series and day, the kind of day: weekends differ from weekdays, but not in their weather.
    kinds: np.ndarray

    @property
    def days(self) -> range:
        """The days before the period, and those in it."""
        return range(-PAST, self.actual.shape[1] - PAST)

    def complete(self, day: int) -> bool:
        """Whether every series is on record for this day."""
        return not np.isnan(self.happened(day)).any()

    def happened(self, day: int) -> np.ndarray:
        return self.actual[:, PAST + day]

    def forecast(self, day: int) -> np.ndarray:
        return self.expected[:, PAST + day]

    def usual(self, day: int, later: int) -> np.ndarray:
        """What is assumed on one day of a later one, from its own forecast and the week before.

        It is the mean of those days that are of the later day's kind, or else of them all.
        """
        week = list(filter(self.complete, range(day - WEEK, day)))
        values = np.stack([*map(self.happened, week), self.forecast(day)], axis=1)
        kinds = self.kinds[:, PAST + np.array([*week, day])]
        alike = kinds == self.kinds[:, [PAST + min(later, self.days[-1])]]
        alike[~alike.any(axis=1)] = True
        return values.mean(axis=1, where=alike[:, :, np.newaxis])

    def after(self, day: int, count: int) -> list[np.ndarray]:
        """What is assumed of so many days after this one.

        Those are `usual` values, but for what is foreknown, and for tomorrow's prices and the
        user's own forecasts of tomorrow, as far as the files have them.
        """
        days = []
        for later in range(day + 1, day + 1 + count):
            usual = self.usual(day, later)
            if later not in self.days:
                days.append(usual)
                continue
            given = self.foreknown
            if later == day + 1:
                given = given | self.published | self.supplied
            values = self.forecast(later)
            days.append(np.where(given[:, np.newaxis] & ~np.isnan(values), values, usual))
        return days

    def of(self, names: Sequence[str]) -> "Record":
        """The record of some of the series."""
        rows = [self.names.index(name) for name in names]
        arrays = [getattr(self, field.name) for field in fields(self) if field.name != "names"]
        return Record(tuple(names), *(array[rows] for array in arrays))

    def assuming(self, day: int, values: np.ndarray) -> "Record":
        """The record if a day has these values, and the next is as was assumed on it."""
        actual = self.actual.copy()
        expected = self.expected.copy()
        actual[:, PAST + day] = values
        (expected[:, PAST + day + 1],) = self.after(day, 1)
        return replace(self, actual=actual, expected=expected)


def read_record(
    case: CaseData, also: Iterable[str] = (), exact: bool = False, now: int | None = None
) -> Record:
    """The series that the case uses, each with its ``NAME_forecast`` or the built-in one.

    ``also`` names further series, which a reader's rule or device reads.
    If ``exact``, what is expected is what happens, and no earlier day is needed. With the step of
    the period that is run ``now``, nothing later is read but prices and forecasts.
    """
    names = tuple(sorted({*case._users, *also}))
    supplied = np.zeros(len(names), bool)
    kinds = np.array([_kinds_of_day(case, name) for name in names])
    if exact:
        actual = np.array([_values(case, name) for name in names])
        actual[:, :PAST] = np.nan
        everything = np.ones(len(names), bool)
        return Record(names, actual, actual, supplied, everything, everything, kinds)

    devices = (device for site in case.sites for device in site.devices)
    profiles = {name for device in devices for name in device.profiles.values()}
    windows = {peak.during for peak in case.settings.tariff.peaks}
    foreknown = np.array([name in windows - profiles - {"price"} for name in names])
    published = np.array([name in {*case.price_series} - (windows & profiles) for name in names])
    pairs = zip(names, published, strict=True)
    actual = np.array([_values(case, name, until=None if known else now) for name, known in pairs])
    expected = actual.copy()
    for i, name in enumerate(names):
        if published[i]:
            continue
        if f"{name}_forecast" in case._series:
            expected[i] = _values(case, name, "_forecast")
            supplied[i] = True
        else:
            expected[i] = weekly_mean(actual[i], kinds[i])
    record = Record(names, actual, expected, supplied, foreknown, published, kinds)
    if now is None:
        has_gap = supplied & np.isnan(expected[:, PAST:]).any(axis=(1, 2))
        if has_gap.any():
            raise case._series[f"{names[has_gap.argmax()]}_forecast"].gap(case.times)
        _check_history(case, record)
    return record


def _times_on_record(case: CaseData) -> pd.DatetimeIndex:
    steps = (PAST + case.days) * case.steps_per_day
    return pd.date_range(end=case.times[-1], periods=steps, freq=case.times[1] - case.times[0])


def _values(case: CaseData, name: str, suffix: str = "", until: int | None = None) -> np.ndarray:
    """A series, or with a ``suffix`` its forecast, by day and step. Its range is checked.

    It is NaN after the step ``until`` of the period.
    """
    times = _times_on_record(case)
    column = case._series[name + suffix]
    values = column.over(times)
    if until is not None:
        values[PAST * case.steps_per_day + until + 1 :] = np.nan
    least, most = _allowed_range(case, name)
    check_range(column, values, times, least, most, case._users.get(name, "your own code"))
    return values.reshape(-1, case.steps_per_day)


def _allowed_range(case: CaseData, name: str) -> tuple[float, float]:
    """The least and the greatest value that a series may have."""
    devices = [device for site in case.sites for device in site.devices]
    least = -LARGEST_VALUE
    most = LARGEST_VALUE
    if name in case._users and name not in case.price_series:
        least = 0
    if any(device.efficiency_profile == name for device in devices):
        least = 1e-9
    if any(device.availability_profile == name for device in devices):
        most = 1
    return least, most


def _kinds_of_day(case: CaseData, name: str) -> np.ndarray:
    """A row of `Record.kinds`."""
    dates = _times_on_record(case)[:: case.steps_per_day]
    devices = (device for site in case.sites for device in site.devices)
    if any(device.family == "renewable" and device.profile == name for device in devices):
        return np.zeros(len(dates), bool)
    return dates.day_of_week.to_numpy() >= 5


def weekly_mean(actual: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """For each day, the mean of those of the last seven days that are of its ``kind``."""
    expected = np.full_like(actual, np.nan)
    for day in range(WEEK, len(actual)):
        week = actual[day - WEEK : day]
        if not np.isnan(week).any():
            alike = week[kind[day - WEEK : day] == kind[day]]
            # Rounding must not take the mean of equal values away from them.
            expected[day] = alike.mean(axis=0).clip(alike.min(axis=0), alike.max(axis=0))
    return expected


def _check_history(case: CaseData, record: Record) -> None:
    """Stop, and say what would do, if some series has no forecast for the first day."""
    lacking = np.flatnonzero(np.isnan(record.forecast(0)).any(axis=1))
    if not len(lacking):
        return
    first = lacking[0]
    name = record.names[first]
    complete_days = 0
    while complete_days < WEEK and not np.isnan(record.happened(-1 - complete_days)[first]).any():
        complete_days += 1
    others = f" (nor can {len(lacking) - 1} more series)" if len(lacking) > 1 else ""
    later = case.times[0] + pd.Timedelta(days=WEEK - complete_days)
    raise InputError(
        f"{case._series[name].source} cannot be forecast{others}: that needs the {WEEK} days "
        f"before {case.times[0]:%Y-%m-%d}, and only the last {complete_days} are complete. Start "
        f"on {later:%Y-%m-%d} or later, add earlier days, or supply a series {name}_forecast."
    )


class Outlook:
    """One day's forecast, corrected by the errors of earlier days and then of the day itself.

    Arrays are by series and step, or by series, day and step.
    """

    def __init__(self, record: Record, day: int, step_hours: float) -> None:
        remembered = slice(PAST + day - MEMORY, PAST + day)
        actual = record.actual[:, remembered]
        expected = record.expected[:, remembered]
        forecast = record.forecast(day)
        comparable = ~np.isnan(actual) & ~np.isnan(expected)
        came = np.where(comparable, actual, 0)
        foreseen = np.where(comparable, expected, 0)

        # No correction takes a series out of the range that it has had.
        seen = np.concatenate([actual, forecast[:, np.newaxis]], axis=1)
        self._least = np.nanmin(seen, axis=(1, 2))[:, np.newaxis]
        self._most = np.nanmax(seen, axis=(1, 2))[:, np.newaxis]
        # The usual size of each series at each step, so that an error in PV fades at dusk.
        days_counted = comparable.sum(axis=1) + 1
        self._size = (np.abs(foreseen).sum(axis=1) + np.abs(forecast)) / days_counted
        self._size[~self._size.any(axis=1)] = 1.0
        # The share of an error that is left after each number of steps.
        self._fading = PERSISTENCE ** (step_hours * np.arange(forecast.shape[1]))

        # A mean of past days has no bias, and a ratio says nothing of a series that changes sign.
        biased = record.supplied & (self._least[:, 0] >= 0)
        little = 0.1 * self._size[biased].max(axis=1, keepdims=True)
        bias = np.ones_like(forecast)
        bias[biased] = (came[biased].sum(axis=1) + little) / (foreseen[biased].sum(axis=1) + little)
        #: The forecast without its recent bias.
        self.unbiased = np.clip(bias * forecast, self._least, self._most)

        complete = comparable.all(axis=(0, 2))
        #: What came, and the unbiased forecast of it, on the earlier days that have both.
        self.came_earlier = came[:, complete]
        self.expected_earlier = (bias[:, np.newaxis] * foreseen)[:, complete]

    def doubt(self, now: int) -> np.ndarray:
        """Each step's share of the usual error that is left once the step ``now`` is known."""
        steps_ahead = np.maximum(np.arange(len(self._fading)) - now, 0)
        return np.sqrt(1 - self._fading[steps_ahead] ** 2)

    def given(self, so_far: np.ndarray) -> np.ndarray:
        """The whole day once its first steps are known: the last one's error fades, as AR(1).

        A series that lacks its latest steps is corrected by the last that it has.
        """
        day = self.unbiased.copy()
        known = ~np.isnan(so_far)
        steps = np.arange(day.shape[1])
        # These have a row for each series. One of which nothing is known has no error yet.
        last = (known * steps[: so_far.shape[1]]).argmax(axis=1, keepdims=True)
        day[:, : so_far.shape[1]][known] = so_far[known]
        latest = np.take_along_axis(day, last, axis=1)
        error = latest - np.take_along_axis(self.unbiased, last, axis=1)
        least_size = 0.2 * self._size.max(axis=1, keepdims=True)
        size_then = np.maximum(np.take_along_axis(self._size, last, axis=1), least_size)
        reach = self._size * self._fading[np.maximum(steps - last, 0)]
        rest = self.unbiased + error / size_then * reach
        rest = np.clip(rest, np.minimum(self._least, latest), np.maximum(self._most, latest))
        return np.where(steps > last, rest, day)
