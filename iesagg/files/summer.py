"""A case runs in standard time, but people's files and days follow the clock on the wall."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from iesagg.case.column import DAY, Column, minutes
from iesagg.case.settings import Period
from iesagg.case.wall_clock import standard_offset, summer_shift
from iesagg.files.clock import Clock
from iesagg.files.clock_names import utc_name
from iesagg.files.log import Log
from iesagg.files.values import QUARTER


def ask_about_summer(clock: Clock, period: Period, log: Log) -> None:
    """A file that names no clock may or may not keep daylight saving."""
    origin = clock.origin
    zone = period.timezone or origin.zone
    if not origin.assumed or not zone or clock.yearly:
        return
    in_summer = summer_shift(minutes(period.times), zone, period.start.year).any()
    if in_summer and not _ignores_a_change(clock, zone, period.start.year):
        log.ask(
            f"{origin.file} names no clock, and {zone} is on summer time in this period.",
            {
                f'timezone = "{zone}"': "its times are those of the clock on the wall",
                'timezone = "standard"': "it keeps standard time all year",
            },
        )


def _ignores_a_change(clock: Clock, zone: str, year: int) -> bool:
    """Whether the file runs evenly through a day on which clocks change."""
    if clock.refusals:  # it skips or doubles an hour
        return False
    days = np.unique(clock.starts // DAY).astype(np.int64) * DAY
    # Some zones change at midnight, so each day is taken with the evening before it.
    changes = summer_shift(days - 180, zone, year) != summer_shift(days + DAY - 180, zone, year)
    for day in days[changes]:
        lengths = clock.lengths[(day <= clock.starts) & (clock.starts < day + DAY)]
        if lengths.sum() == DAY and np.ptp(lengths) == 0:
            return True
    return False


def on_the_wall_clock(column: Column, zone: str, period: Period) -> Column:
    """Let a day that repeats follow the clocks of this zone."""
    assert column.origin and period.timezone
    clock = f"a day that repeats on the wall clock of {zone}"
    return replace(
        column,
        wall=(zone, standard_offset(period.timezone, period.start.year)),
        origin=replace(column.origin, clock=clock, zone=zone),
    )


def with_last_hour(column: Column, period: Period, log: Log) -> Column:
    """Complete a file that ends at a summer's midnight, which is 23:00 in standard time.

    The period's first hour on the wall clock stands in for the missing one. In summer that hour
    lies before the period in standard time, so each row of the file is still used once.
    """
    zone = period.timezone
    if not zone or column.daily or column.yearly or not (column.origin and column.origin.offsets):
        return column

    def shift(minute: int) -> int:
        return int(summer_shift(np.array([minute]), zone, period.start.year)[0])

    end = int(column.starts[-1] + column.lengths[-1])
    lacking = shift(end)
    if not lacking or (end + lacking) % DAY:
        return column
    first_day = int(minutes(period.start))
    ends_with_period = end + lacking == first_day + period.days * DAY
    # A period that is chosen later, and ends with the file, borrows from the file's last day.
    day = first_day if ends_with_period else end + lacking - DAY
    quarters = np.arange(0, lacking, QUARTER)
    borrowed = (day - shift(day) + quarters).astype("datetime64[m]")
    values = column.over(pd.DatetimeIndex(borrowed))
    if np.isnan(values).any():
        return column
    if ends_with_period:
        log.note(
            f"{column.origin.file} ends at midnight in summer time, {lacking} minutes before the "
            "period does in standard time. The start of the first day stands in for them."
        )
    rows = column.rows
    return replace(
        column,
        starts=np.append(column.starts, end + quarters),
        lengths=np.append(column.lengths, np.full(len(quarters), QUARTER)),
        values=np.append(column.values, values),
        rows=None if rows is None else np.append(rows, [rows[-1]] * len(quarters)),
    )


def ask_for_the_zone(series: Mapping[str, Column], typed_hours: bool, log: Log) -> None:
    """Without ``period.timezone``, series on different clocks cannot be lined up.

    ``typed_hours`` says whether the case has an hour of the wall clock outside its series.
    """
    varying = [c for c in series.values() if c.origin and len(np.unique(c.values)) > 1]
    offsets = {c.origin.file: c.origin.offsets for c in varying if c.origin and c.origin.offsets}
    on_local_time = typed_hours or any(not c.origin.offsets for c in varying if c.origin)
    standards = {min(found) for found in offsets.values()}
    for file, found in offsets.items():
        # One offset other than that of UTC is the sites' clock, unless another file differs.
        may_be_local = len(found) == 1 and found != (0,)
        if len(standards) > 1 or (on_local_time and not may_be_local):
            clocks = " and ".join(map(utc_name, found))
            log.ask(
                f"{file} is in {clocks}, and the case has other times, on a clock of their own.",
                {'timezone = "Europe/Berlin"': 'with the zone of your sites, or "UTC"'},
                "period",
            )
            return
