"""Find the columns of a table that say when each row is."""

import json
import re
from dataclasses import dataclass, field

import pandas as pd

from iesagg.case.column import DAY
from iesagg.case.messages import key, words
from iesagg.errors import InputError
from iesagg.files.clock_names import named_clock
from iesagg.files.headers import day_columns
from iesagg.files.log import Log
from iesagg.files.shapes import TIME_OF_DAY, VALUE, take
from iesagg.files.sources import SeriesFile
from iesagg.files.spelling import TIME_TITLE, parsed, spelt_out
from iesagg.files.table import Table
from iesagg.files.text import as_text

_PERIOD_TITLE = re.compile(
    r"(?:^|_)(?:time|hour|hr|he|period|interval|step|slot|block|stunde|heure|hora|ora)(?:_|$)"
    r"|settlementperiod|时段|时点|时刻|小时|时间"
)
_ENDING = re.compile(r"(?:^|_)(?:end|ending|ende|to|until|till|stop|bis|fin|tot)(?:_|$)|结束|截止")
_LOCAL = re.compile(r"lo[ck]al|ortszeit|当地|本地")
_SAMPLE = 60


@dataclass(frozen=True)
class TimeColumns:
    """The columns with the date and with the time of day, which are often one."""

    date: int | None
    clock: int
    #: A column with the same times on another clock.
    twin: int | None = None


@dataclass
class _Survey:
    """The columns in which a sample of the rows shows something of a time."""

    dates: list[int] = field(default_factory=list)
    #: Those with both a date and a time, and those with a time alone, each with its sample.
    whole: dict[int, pd.DataFrame] = field(default_factory=dict)
    clocks: dict[int, pd.DataFrame] = field(default_factory=dict)
    #: Those whose header says that they count periods, in a word or in part of a joined one.
    counts: list[int] = field(default_factory=list)
    likely_counts: list[int] = field(default_factory=list)


def find_time_columns(table: Table, options: SeriesFile, zoned: bool, log: Log) -> TimeColumns:
    """``zoned`` says whether the settings give a zone to which UTC can be moved."""
    named = [table.find(name) for name in options.time_columns or ()]
    found = _survey(table, named)
    if found.whole:
        clock, twin = _choose_clock(table, found.whole, options, zoned, log)
        return TimeColumns(clock, clock, twin)

    dates = found.dates
    # A meter's number in the first column may look like a spreadsheet's count of days.
    numbered = as_text(table.columns[0][0]).isdigit() and not TIME_TITLE.search(table.keys[0])
    if numbered and len(dates) > 1 and dates[0] == 0:
        dates = dates[1:]
    date = dates[0] if dates else None
    if TIME_OF_DAY in table.header:
        return TimeColumns(date, table.header.index(TIME_OF_DAY))
    if len(found.clocks) > 1 and all(column - 1 in dates for column in found.clocks):
        clock, twin = _choose_clock(table, found.clocks, options, zoned, log)
        return TimeColumns(clock - 1, clock, twin)
    candidates = [*found.clocks, *found.counts, *found.likely_counts]
    if not candidates:
        raise InputError(f"{table.name}: {_why_no_times(table, named, date)}")
    return TimeColumns(date, candidates[0])


def _survey(table: Table, named: list[int]) -> _Survey:
    # A long table may give all its nodes or meters for one time before it goes on to the next.
    count = len(table.rows)
    sampled = take(table, [*range(min(_SAMPLE, count)), *range(_SAMPLE, count, 1 + count // 37)])
    written = [c for c, title in enumerate(table.header) if title not in (TIME_OF_DAY, VALUE)]
    found = _Survey()
    for column in named or written:
        title = table.header[column]
        cells = [as_text(cell) for cell in sampled.columns[column]]
        expected = column == 0 or column in named or TIME_TITLE.search(key(title))
        dated = False
        if expected or any(re.search(r"\d[-/:~ 年]|\.\d+\.", cell) for cell in cells):
            sample = parsed(spelt_out(sampled, column))
            dated = sample.date[:_SAMPLE].notna().any()
            # "0.25" might be a time, but only under a heading that says so.
            times = sample.minute[[not re.fullmatch(r"\d\d?\.\d+", cell) for cell in cells]]
            if times.nunique() > 1:
                (found.whole if dated else found.clocks)[column] = sample
        if dated:
            found.dates.append(column)
        elif column in named or _PERIOD_TITLE.search(key(title)):
            found.counts.append(column)
        elif _PERIOD_TITLE.search(words(title)):
            found.likely_counts.append(column)
    return found


def _why_no_times(table: Table, named: list[int], date: int | None) -> str:
    example = "times such as 2025-03-01 08:00"
    if day_columns(table.header):
        return (
            "it has one row a day, and so holds one series. In case.toml, give it as file "
            "under [series.NAME], with no column."
        )
    if named:
        return f"the column {table.header[named[0]]!r} holds no {example}."
    if date is not None and len(set(table.columns[date])) == len(table.rows):
        return (
            f"the column {table.header[date]!r} has one date a row, and no times. A series needs "
            "a row every hour or less, or 24, 48 or 96 columns headed by their times or numbers."
        )
    for column, cells in enumerate(table.columns):
        numbers = [as_text(cell) for cell in cells[:3]]
        if table.header[column] and numbers in (["0", "1", "2"], ["1", "2", "3"]):
            titles = ", ".join(f'"{table.header[c]}"' for c in (date, column) if c is not None)
            advice = table.advice(f"time_columns = [{titles}]")
            return f"no column holds {example}. If {table.header[column]!r} counts steps, {advice}."
    return f"no column holds {example}. Add one."


def _choose_clock(
    table: Table, samples: dict[int, pd.DataFrame], options: SeriesFile, zoned: bool, log: Log
) -> tuple[int, int | None]:
    """The column to read, and its twin. Of two clocks, prefer the one that says which it is."""

    def says(pattern: re.Pattern[str], column: int) -> bool:
        return bool(pattern.search(words(table.header[column])))

    def is_certain(column: int) -> bool:
        sample = samples[column]
        has_offsets = (sample.offset.notna() & ~sample.interval).mean() > 0.5
        return bool(has_offsets) or named_clock(table, column) is not None

    def is_twin(column: int) -> bool:
        apart = ((samples[column].minute - samples[first].minute).round() % DAY).dropna()
        steady = 0 < apart.nunique() <= 2 and not (apart % 15).any()
        return steady and bool(apart.any()) and says(_ENDING, column) == says(_ENDING, first)

    first, *others = samples
    second = next(filter(is_twin, others), None)
    if second is None or options.time_columns:
        return first, None
    if is_certain(first):
        return first, second
    if is_certain(second):
        return (second, first) if zoned else (first, second)
    if says(_LOCAL, first) != says(_LOCAL, second) and (zoned or options.timezone):
        return (first, second) if says(_LOCAL, first) else (second, first)
    log.ask(
        f"{table.name}: {table.header[first]!r} and {table.header[second]!r} give different times.",
        {_setting(table, c, samples[c]): "this is the sites' clock" for c in (first, second)},
    )
    return first, second


def _setting(table: Table, column: int, sample: pd.DataFrame) -> str:
    """The line that chooses a column. Times alone have their date just before them."""
    dated = sample.date.notna().any()
    titles = table.header[column] if dated else table.header[column - 1 : column + 1]
    return f"time_columns = {json.dumps(titles, ensure_ascii=False)}"
