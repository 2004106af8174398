"""Move a table's times from the clock that it keeps to the standard time of the case."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from iesagg.case.column import DAY, minutes
from iesagg.case.settings import Period
from iesagg.case.wall_clock import standard_offset
from iesagg.errors import InputError
from iesagg.files.clock_names import (
    ClockName,
    clock_in_cells,
    labelled_clock,
    mentioned_clocks,
    named_clock,
    utc_name,
)
from iesagg.files.log import Log
from iesagg.files.sources import SeriesFile
from iesagg.files.spacing import usual_step
from iesagg.files.table import Table


@dataclass(frozen=True)
class Placed:
    """Minutes on the case's clock (NaN where clocks skip), and how they were found."""

    times: pd.Series
    clock: str
    #: The zone that the settings or the file name, if any.
    zone: str | None = None
    #: The UTC offsets that the file has. One that is taken as written has none.
    offsets: tuple[int, ...] = ()
    #: Whether nothing says that the file keeps standard time.
    assumed: bool = False


def standard_time(
    table: Table,
    stamps: pd.DataFrame,
    columns: list[int],
    twin: int | None,
    ends: bool,
    options: SeriesFile,
    period: Period,
    log: Log,
) -> Placed:
    """Offsets in the cells count first, then a header that says UTC, the setting, and any text."""
    named = _stated_clock(table, stamps, columns, options)
    zone = options.zone or (named if isinstance(named, str) else None)
    offset = stamps.offset.fillna(named) if isinstance(named, int) else stamps.offset
    if offset.notna().any():
        if offset.isna().any():
            row = stamps.row[offset.isna()].iloc[0]
            raise InputError(f"{table.name}, row {row}: this time alone has no UTC offset.")
        utc = stamps.wall - offset
        clock = " and ".join(map(utc_name, np.unique(offset)[:3]))
    elif zone:
        utc = _to_utc(table, stamps, ends, zone)
        offset = (stamps.wall - utc).round().dropna()
        clock = zone
    else:
        _refuse_past_midnight(table, stamps[stamps.minute > DAY], period.timezone)
        if options.timezone:
            return Placed(stamps.wall, "standard time")
        return _as_written(table, stamps, columns, period, log)

    beside = None if twin is None else named_clock(table, twin)
    home = period.timezone or zone or (beside if isinstance(beside, str) else None)
    standard = standard_offset(home, period.start.year) if home else offset.min()
    log.note(f"{table.name}: times were converted to standard time, UTC{standard / 60:+g}.")
    if clock != utc_name(standard):
        clock += f", moved to {utc_name(standard)}"
    return Placed(utc + standard, clock, home, tuple(map(int, np.unique(offset))))


def _stated_clock(
    table: Table, stamps: pd.DataFrame, columns: list[int], options: SeriesFile
) -> ClockName | None:
    """The clock that the file names, unless the setting overrules it."""
    in_headers = [named_clock(table, column) for column in columns]
    named = next((clock for clock in in_headers if clock is not None), None)
    if options.timezone:
        return 0 if named == 0 and options.zone else None
    if named is None and stamps.offset.isna().all():
        return clock_in_cells(stamps.text) or labelled_clock(table.above)
    return named


def _as_written(
    table: Table, stamps: pd.DataFrame, columns: list[int], period: Period, log: Log
) -> Placed:
    """Take the times as they are, but ask about a mentioned clock that is not the case's."""
    mentioned = mentioned_clocks(table, columns, stamps.text)
    year = period.start.year
    for text, clock in mentioned.items():
        ahead = standard_offset(clock, year) if isinstance(clock, str) else clock
        if period.timezone and ahead != standard_offset(period.timezone, year):
            log.ask(
                f"{table.name}: {text!r:.80} names another zone than {period.timezone}.",
                {
                    f'timezone = "{_as_zone(clock)}"': "its times are on that clock",
                    f'timezone = "{period.timezone}"': "they are on the sites' wall clock",
                    'timezone = "standard"': "they are in the sites' standard time",
                },
            )
            return Placed(stamps.wall, "standard time")
    zones = [clock for clock in mentioned.values() if isinstance(clock, str)]
    return Placed(stamps.wall, "taken as standard time", next(iter(zones), None), assumed=True)


def _as_zone(clock: ClockName) -> str:
    """The name that the ``timezone`` setting takes. Fixed zones have their sign reversed."""
    if isinstance(clock, str):
        return clock
    if clock % 60:
        return "Area/City"
    return f"Etc/GMT{-clock // 60:+}" if clock else "UTC"


def _refuse_past_midnight(table: Table, late: pd.DataFrame, zone: str | None) -> None:
    if len(late):
        setting = f'timezone = "{zone}"' if zone else "timezone to the file's zone"
        raise InputError(
            f"{table.name}, row {late.row.iloc[0]}: {late.text.iloc[0]!r:.80} is not a time of "
            f"that day. If clocks go back on it, {table.advice(setting)}."
        )


def _localised(wall: pd.Series, in_summer: pd.Series, zone: str) -> pd.Series:
    """Minutes of UTC. ``in_summer`` decides for the hour that comes twice."""
    local = pd.DatetimeIndex(wall.to_numpy(np.int64).astype("datetime64[m]"))
    aware = local.tz_localize(ZoneInfo(zone), ambiguous=in_summer.to_numpy(), nonexistent="NaT")
    ahead = pd.Series(minutes(local) - minutes(aware.tz_convert(None)), wall.index)
    return (wall - ahead).mask(aware.isna())


def _to_utc(table: Table, stamps: pd.DataFrame, ends: bool, zone: str) -> pd.Series:
    wall = stamps.wall
    step = usual_step(wall.to_numpy())
    in_summer = _first_time_round(stamps)
    utc = _localised(wall, in_summer, zone)
    if ends:
        # Where clocks change, some files end a step on the clock that it started on.
        by_its_start = _localised(wall - step, in_summer, zone) + step
        if by_its_start.nunique() > utc.nunique():
            utc = by_its_start

    # A day of 23 or 25 hours may count its hours or periods straight through from midnight.
    midnight = _localised(stamps.day, in_summer, zone)
    length = _localised(stamps.day + DAY, in_summer, zone) - midnight
    days = stamps.groupby("day").minute
    begin = days.transform("min") - step if ends else days.transform("min")
    end = days.transform("max") if ends else days.transform("max") + step
    if "count" in stamps:
        counted = end != DAY
    else:
        has_every_step = days.transform("nunique") * step == length
        counted = (length != DAY) & (begin == 0) & (end == length) & has_every_step
        _refuse_past_midnight(table, stamps[(stamps.minute > DAY) & ~counted], zone)
        _refuse_unsorted(table, stamps, ~in_summer & ~utc.duplicated(keep=False) & ~counted)
    return utc.mask(counted, midnight + stamps.minute)


def _first_time_round(stamps: pd.DataFrame) -> pd.Series:
    """For an hour that comes twice, whether a row belongs to the first of them.

    It does not if an earlier row has its time, or if the clock has stepped back that day.
    """
    runs_backwards = np.sign(stamps.wall.diff()).sum() < 0
    forwards = stamps[::-1] if runs_backwards else stamps
    change = forwards.wall.diff()
    stepped_back = ((change < 0) & (change >= -60)).groupby(forwards.day).cummax()
    return ~(forwards.wall.duplicated() | stepped_back).reindex(stamps.index)


def _refuse_unsorted(table: Table, stamps: pd.DataFrame, second_time: pd.Series) -> None:
    """Rows that jump about on the day of a doubled hour cannot show which of them came first."""
    doubled = second_time & stamps.wall.duplicated(keep=False)
    jumps = stamps.wall[stamps.day.isin(stamps.day[doubled])].diff().abs()
    if jumps[stamps.day.diff() == 0].max() > 120:
        raise InputError(
            f"{table.name}, row {stamps.row[doubled].iloc[0]}: this hour comes twice, and the "
            "rows are out of order, so the first cannot be told from the second. Sort them."
        )
