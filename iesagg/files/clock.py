"""Turn a table's written times into intervals of standard time."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from iesagg.case.column import DAY, YEAR, Origin, in_typical_year
from iesagg.case.messages import key
from iesagg.case.settings import Period
from iesagg.errors import InputError
from iesagg.files.log import Log
from iesagg.files.repeats import on_summer_time, repeated_rows
from iesagg.files.shapes import TIME_OF_DAY, VALUE
from iesagg.files.sources import SeriesFile
from iesagg.files.spacing import is_regular, row_lengths, snapped, usual_step
from iesagg.files.stamps import read_stamps
from iesagg.files.table import Table
from iesagg.files.text import as_text
from iesagg.files.time_columns import find_time_columns
from iesagg.files.zones import Placed, standard_time


@dataclass(frozen=True)
class Clock:
    """The table's rows in order of time. Times are in minutes, with seconds as a fraction."""

    #: Where each row is in the table.
    positions: np.ndarray
    #: The time that it bears, which is its start or its end.
    times: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    daily: bool
    yearly: bool
    time_columns: list[int]
    #: The rows that are left out because their time came before. See `repeated_rows`.
    repeats: pd.DataFrame
    #: A message for each position whose time cannot be trusted.
    refusals: dict[int, str]
    origin: Origin


def read_clock(table: Table, options: SeriesFile, period: Period, log: Log) -> Clock:
    columns = find_time_columns(table, options, bool(period.timezone or options.zone), log)
    stamps, used = read_stamps(table, columns, options, log)
    daily = "day" not in stamps
    yearly = options.typical_year and not daily
    stamps = _on_the_files_clock(table, stamps, log)
    has_instants = "count" not in stamps and stamps.interval.mean() <= 0.5
    ends = has_instants and _marks_ends(table, stamps, table.header[used[0]], options, log)

    if daily:
        placed = Placed(stamps.wall, "no dates, so the day repeats")
        log.note(f"{table.name}: there are no dates, so its day repeats.")
    else:
        placed = standard_time(table, stamps, used, columns.twin, ends, options, period, log)
    stamps = _without_skipped(table, stamps.assign(time=placed.times), used, placed)
    ahead = (stamps.wall - stamps.time).round().astype(int)
    step = _checked_step(table, stamps.time.to_numpy(), options)

    refusals = {}
    if placed.assumed:
        with_starts = stamps.assign(start=stamps.time - step if ends else stamps.time)
        refusals = on_summer_time(table, with_starts, step, period.timezone or placed.zone)
    if yearly:
        stamps = _typical(table, stamps, ends)
        log.note(f"{table.name}: its year repeats, by month and day.")
    repeats = repeated_rows(table, stamps, used, daily, yearly)
    stamps = stamps.drop_duplicates("time")

    times = stamps.time.to_numpy()
    if ends:  # each value holds backwards in time
        lengths = row_lengths(-times[::-1], options.hold)[::-1]
        starts = times - lengths
    else:
        lengths = row_lengths(times, options.hold)
        starts = times
    if daily and starts[0] < 0:
        starts = starts % DAY  # the step that ends at 00:00 is the day's last

    origin = Origin(
        file=table.name,
        section=table.section,
        times=_described(table, used, ends, yearly),
        clock=placed.clock,
        zone=placed.zone,
        offsets=placed.offsets,
        assumed=placed.assumed,
        ahead=(int(ahead.iloc[0]), int(ahead.iloc[-1])),
        may_end=has_instants and not ends and "stamps" not in options.model_fields_set,
    )
    order = np.argsort(starts)
    return Clock(
        positions=stamps.index.to_numpy()[order],
        times=times[order],
        starts=starts[order],
        lengths=lengths[order],
        daily=daily,
        yearly=yearly,
        time_columns=used,
        repeats=repeats,
        refusals=refusals,
        origin=origin,
    )


def _on_the_files_clock(table: Table, stamps: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Give every row a ``day``, a ``minute`` and their sum, ``wall``."""
    if "day" not in stamps:
        stamps = stamps.assign(day=0)
    if "count" in stamps:
        stamps = stamps.assign(minute=_numbered(table, stamps["count"], log))
    elif stamps.interval.mean() > 0.5:
        # What looked like offsets may have been the far ends of intervals.
        are_ends = stamps.offset.isna().any() or stamps.offset.nunique() > 2
        if are_ends:
            stamps = stamps.assign(offset=stamps.offset.mask(stamps.interval))
    wall = snapped((stamps.day + stamps.minute).to_numpy(float))
    return stamps.assign(wall=wall, minute=wall - stamps.day)


def _numbered(table: Table, counts: pd.Series, log: Log) -> pd.Series:
    """The minute at which each numbered period starts."""
    first = 1 if counts.min() > 0 else 0
    periods = int(counts.max()) + 1 - first
    for step in 60, 30, 15, 10, 5:
        if periods * step in (DAY - 60, DAY, DAY + 60) and counts.min() >= 0:
            log.note(f"{table.name}: period {first} is the first {step} minutes of the day.")
            return (counts - first) * step
    raise InputError(
        f"{table.name}: its periods run to {counts.max():g}, but a day has 24, 48 or 96."
    )


def _marks_ends(
    table: Table, stamps: pd.DataFrame, title: str, options: SeriesFile, log: Log
) -> bool:
    """Whether each time ends its step."""
    if "stamps" in options.model_fields_set:
        return options.stamps == "end"
    wall = stamps.wall.to_numpy()
    first_minute = wall.min() % DAY
    ends_whole_days = wall.max() % DAY == 0 and first_minute == usual_step(wall)
    has_24 = (stamps.minute == DAY).any()
    if has_24 and first_minute == usual_step(wall) and stamps.minute[stamps.wall.idxmax()] >= DAY:
        log.note(f"{table.name}: days run up to 24:00, so each time ends its step.")
        return True
    headed_as_end = re.search(r"(^|_)end(ing|e)?(_|$)", key(title))
    if ends_whole_days or headed_as_end or (has_24 and first_minute):
        log.ask(
            f"{table.name}: its times may start or end their steps.",
            {
                'stamps = "end"': "each value is for the step up to its time",
                'stamps = "start"': "each value is for the step from its time on",
            },
        )
        return True
    return False


def _without_skipped(
    table: Table, stamps: pd.DataFrame, used: list[int], placed: Placed
) -> pd.DataFrame:
    """The rows in order of time. One for an hour that clocks skip must be empty, and is dropped."""
    columns = [c for c in range(len(table.header)) if c not in used]
    if VALUE in table.header:
        columns = [table.header.index(VALUE)]
    kept = stamps.dropna(subset="time")
    for position, row, text in stamps.loc[stamps.time.isna(), ["row", "text"]].itertuples():
        cells = (as_text(table.columns[column][position]) for column in columns)
        if kept.empty or any(re.fullmatch(r"-?[\d.,]+", cell) for cell in cells):
            advice = table.advice('timezone = "standard"')
            raise InputError(
                f"{table.name}, row {row}: clocks in {placed.clock.partition(',')[0]} skip "
                f"{text!r}. If the file is in standard time already, {advice}."
            )
    return kept.sort_values("time", kind="stable")


def _checked_step(table: Table, times: np.ndarray, options: SeriesFile) -> float:
    step = usual_step(times)
    if step > 60 and is_regular(times) and not options.hold:
        raise InputError(
            f"{table.name}: its rows are {step:.0f} minutes apart, and a series needs one every "
            f"hour or less. If each value holds until the next, {table.advice('hold = true')}."
        )
    return step


def _typical(table: Table, stamps: pd.DataFrame, ends: bool) -> pd.DataFrame:
    """Move each row by whole days into one year of 365, and drop 29 February."""
    back = 1 if ends else 0  # a time that ends its step belongs to the minute before it
    written = stamps.wall.to_numpy(np.int64) - back
    shift = in_typical_year(written) - written
    stamps = stamps.assign(time=(stamps.time - back + shift) % YEAR + back)
    when = pd.DatetimeIndex(written.astype("datetime64[m]"))
    stamps = stamps[(when.month != 2) | (when.day != 29)]
    if stamps.empty:
        raise InputError(f"{table.name} holds only 29 February, which a typical year leaves out.")
    return stamps.sort_values("time", kind="stable")


def _described(table: Table, used: list[int], ends: bool, yearly: bool) -> str:
    """Where the times stand and what they mark, for `iesagg check`."""
    titles = [table.header[column] for column in sorted(used)]
    places = " and ".join("the header" if t == TIME_OF_DAY else repr(t) for t in titles)
    said = f"{places}, at the {'end' if ends else 'start'} of each step"
    return f"{said}, as a typical year" if yearly else said
