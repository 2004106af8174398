"""One series at its own resolution, and its mean over the steps of a period."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from iesagg.case.messages import key
from iesagg.case.wall_clock import on_the_wall
from iesagg.errors import InputError

DAY = 1440
YEAR = 365 * DAY
#: The series that hold money for each kWh or, for gas, each m3.
PRICES = ("price", "export_price", "sharing_fee", "network_charge", "gas_price")
_FILL = (
    "A gap is filled only if its [series.NAME] sets missing to a value, or hold = true to keep "
    "the last one."
)


def base_name(name: str) -> str:
    """The series that a forecast is of, and whose rules it follows. Any other is its own."""
    return name.removesuffix("_forecast")


def minutes(times: Any) -> np.ndarray:
    """Whole minutes since 1970."""
    return np.asarray(times, "datetime64[m]").astype(np.int64)


def spell(minute: int) -> str:
    """The reverse of `minutes`, for a message."""
    return str(np.datetime64(int(minute), "m")).replace("T", " ")


def in_typical_year(times: np.ndarray) -> np.ndarray:
    """Minutes from the start of a year of 365 days. 29 February falls on the 28th."""
    when = pd.DatetimeIndex(times.ravel().astype("datetime64[m]"))
    days = when.day_of_year.to_numpy(np.int64) - 1
    days = np.where(when.is_leap_year & (when.day_of_year >= 60), days - 1, days)
    return days.reshape(times.shape) * DAY + times % DAY


def in_kinds_of_day(times: np.ndarray) -> np.ndarray:
    """Minutes into 24 days: January's weekday and weekend day, then February's, and so on."""
    when = pd.DatetimeIndex(times.ravel().astype("datetime64[m]"))
    weekday = 2 * (when.month.to_numpy(np.int64) - 1)
    kind = np.where(when.day_of_week >= 5, weekday + 1, weekday)
    return kind.reshape(times.shape) * DAY + times % DAY


@dataclass(frozen=True)
class Origin:
    """How a series was read from its file, for `iesagg check` and for messages."""

    file: str
    #: The table of ``case.toml`` whose settings govern the file. A schedule has none.
    section: str
    times: str
    clock: str
    #: The zone that the settings or the file name, if any.
    zone: str | None = None
    #: The minutes by which its times are ahead of UTC. A file that is taken as written has none.
    offsets: tuple[int, ...] = ()
    #: Whether the file is taken to keep standard time, though nothing says so.
    assumed: bool = False
    #: The minutes by which its first and its last time are ahead of the case's clock.
    ahead: tuple[int, int] = (0, 0)
    #: Whether its times might end their steps, for all that it or the settings say.
    may_end: bool = False
    column: str = ""
    unit: str = ""


@dataclass(frozen=True, eq=False)
class _Slices:
    """Equal parts of the steps of a period. Each array has a row for a step."""

    starts: np.ndarray
    #: The index of the value that holds in each part, or -1 if none does.
    holder: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Column:
    """Values that each hold from a start for some minutes. NaN is a cell with no number."""

    starts: np.ndarray
    lengths: np.ndarray
    values: np.ndarray
    #: The file and column, for messages.
    source: str
    #: Whether ``starts`` count from midnight, and the day repeats.
    daily: bool = False
    rows: np.ndarray | None = None
    #: Why a cell is not a number, by its index among the values.
    faults: Mapping[int, str] = field(default_factory=dict)
    #: A whole message for each value whose time cannot be trusted, and which is NaN too.
    refusals: Mapping[int, str] = field(default_factory=dict)
    #: Whether ``starts`` count from the start of a typical year, and the year repeats.
    yearly: bool = False
    origin: Origin | None = None
    #: For a day that repeats on a wall clock: its zone, and the case's minutes ahead of UTC.
    wall: tuple[str, int] | None = None
    #: The value at a time that has no row, within `whole_days`.
    missing: float = np.nan
    #: Whether a ``daily`` series holds 24 days in a row, as `in_kinds_of_day` lays them out.
    by_kind_of_day: bool = False

    @property
    def end(self) -> int:
        """When its last value stops holding."""
        return self.starts[-1] + self.lengths[-1]

    @property
    def whole_days(self) -> tuple[int, int]:
        """The midnights before its first value and after its last."""
        return self.starts[0] // DAY * DAY, math.ceil(self.end / DAY) * DAY

    def _slices(self, times: pd.DatetimeIndex) -> _Slices:
        """Cut each step into equal slices, so short that one value holds throughout each."""
        steps = minutes(times)
        step = steps[1] - steps[0]
        widest = 15 if self.wall else step  # zones differ by whole quarter-hours
        width = np.gcd.reduce(np.concatenate([self.starts, self.lengths, [widest]]))
        starts = steps[:, None] + np.arange(0, step, width)
        moments = self._on_its_clock(starts)
        holder = np.searchsorted(self.starts, moments, side="right") - 1
        holder = np.where(moments < (self.starts + self.lengths)[holder], holder, -1)
        begin, end = self.whole_days
        absent = np.where((begin <= moments) & (moments < end), self.missing, np.nan)
        return _Slices(starts, holder, np.where(holder >= 0, self.values[holder], absent))

    def _on_its_clock(self, times: np.ndarray) -> np.ndarray:
        """Minutes of the case's standard time, counted as ``starts`` are."""
        if self.wall:
            times = on_the_wall(times, *self.wall)
        if self.by_kind_of_day:
            return in_kinds_of_day(times)
        if self.daily:
            return times % DAY
        if self.yearly:  # its last value may run on into January
            return (in_typical_year(times) - self.starts[0]) % YEAR + self.starts[0]
        return times

    def over(self, times: pd.DatetimeIndex) -> np.ndarray:
        """The mean of each step; NaN where any part of it has no value."""
        values = self._slices(times).values
        constant = np.ptp(values, axis=1) == 0  # its mean could be off in the last digit
        return np.where(constant, values[:, 0], values.mean(axis=1))

    def place(self, times: pd.DatetimeIndex, step: int) -> str:
        """The source, row and time of a step."""
        slices = self._slices(times)
        row = "" if self.rows is None else f", row {self.rows[slices.holder[step, 0]]}"
        return f"{self.source}{row} ({spell(slices.starts[step, 0])})"

    def gap(self, times: pd.DatetimeIndex, fill: str = _FILL) -> InputError:
        """Why the period is not covered. ``fill`` says how to mend a gap."""
        slices = self._slices(times)
        first = np.argmax(np.isnan(slices.values))
        moment = slices.starts.flat[first]
        index = slices.holder.flat[first]
        if index in self.refusals:
            return InputError(self.refusals[index])
        if index >= 0 and self.rows is not None:
            place = f"{self.source}, row {self.rows[index]} ({spell(moment)})"
            return InputError(f"{place}: {self.faults[index]} {fill}")
        advice = fill
        if self.daily:
            advice = "A series without dates must cover one whole day."
        elif self.yearly:
            advice = "No row of its typical year has that month, day and time."
        elif not self.starts[0] <= moment < self.end:
            covered = f"{spell(self.starts[0])} to {spell(self.end)}"
            advice = f"It covers {covered}{self._why_short(moment)}"
        elif self.rows is not None:
            after = int(self.starts.searchsorted(moment))
            if self.starts[after] - moment <= 60 and after in self.refusals:
                return InputError(self.refusals[after])
            advice += f" This one follows row {self.rows[after - 1]}.{self._other_year(moment)}"
        return InputError(f"{self.source} has no value for {spell(moment)}. {advice}")

    def _why_short(self, moment: int) -> str:
        """The rest of a sentence on why the file begins after this moment, or ends before it."""
        if origin := self.origin:
            begin = self.starts[0]
            early = moment < begin
            ahead = origin.ahead[0] if early else origin.ahead[1]
            if begin + ahead <= moment < self.end + ahead:
                side = "ahead of" if ahead > 0 else "behind"
                remedy = f"Add the day {'before' if early else 'after'} to the file"
                if not origin.zone:
                    remedy += ", set period.timezone"
                return (
                    f" in the case's standard time, because its clock is {abs(ahead) / 60:g} h "
                    f"{side} that. {remedy}, or shorten the period."
                )
            if origin.section and origin.may_end and begin - moment == self.lengths[0]:
                return (
                    '. If its times mark the end of each step, set stamps = "end" under '
                    f"[{origin.section}]. If not, check period.start."
                )
        return f"; check period.start and days.{self._other_year(moment)}"

    def _other_year(self, moment: int) -> str:
        """Offer ``typical_year`` if the file has this day in one other year."""
        days = np.unique(self.starts // DAY) * DAY
        same = days[in_typical_year(days) == in_typical_year(np.array([moment // DAY * DAY]))]
        years = np.unique(same.astype("datetime64[m]").astype("datetime64[Y]"))
        section = self.origin and self.origin.section
        if not section or len(years) != 1 or abs(moment - same[0]) < 2 * DAY:
            return ""
        return f" To use another year, set typical_year = true under [{section}]."


def from_python(series: Any, times: pd.DatetimeIndex) -> dict[str, Column]:
    """Series by name, each a number, values that repeat to fill the period, or a Series."""
    return {key(name): _column(name, given, times) for name, given in series.items()}


def _column(name: str, given: Any, times: pd.DatetimeIndex) -> Column:
    source = f"Series {name!r}"
    starts = minutes(times)
    step = starts[1] - starts[0]
    try:
        values = np.array(given, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{source} must hold numbers only.") from None
    if not values.size or not np.isfinite(values).all():
        raise InputError(f"{source} is empty, or holds NaN or infinity.")
    if isinstance(given, pd.Series) and isinstance(given.index, pd.DatetimeIndex):
        starts = minutes(given.index.tz_localize(None))
        if given.index.tz or len(starts) < 2 or np.diff(starts).min() <= 0:
            raise InputError(f"{source} needs rising times, in standard time with no time zone.")
        return Column(starts, np.full(len(starts), min(np.diff(starts).min(), 60)), values, source)
    if len(times) % len(values):
        raise InputError(
            f"{source} has {len(values)} values, which do not repeat evenly "
            f"over the period's {len(times)} steps."
        )
    daily = bool((DAY // step) % len(values) == 0)
    if daily:
        starts = np.arange(0, DAY, step)
    return Column(starts, np.full(len(starts), step), np.resize(values, len(starts)), source, daily)
