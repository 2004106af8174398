"""Read the dates and clock times of a table as they are written, before any time zone."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd
from dateutil import parser

from iesagg.case.column import DAY
from iesagg.case.messages import first_few, words
from iesagg.errors import InputError
from iesagg.files.log import Log
from iesagg.files.sources import SeriesFile
from iesagg.files.spelling import parsed, spelt_out
from iesagg.files.table import Table
from iesagg.files.text import as_text
from iesagg.files.time_columns import TimeColumns

_PARTS = (("year", "month", "day"), ("jahr", "monat", "tag"), ("年", "月", "日"))
_MINUTE = re.compile(r"minutes?|minuten?|min|mn|分钟?")
_QUARTER = re.compile(r"(?:\w+_)?(?:interval|quarter)")
#: A date whose first two figures are the day and the month, in either order.
_YEAR_LAST = re.compile(r"(?P<first>\d\d?)(?P<mark>\D)(?P<second>\d\d?)\D(?P<year>\d+)")
_YEAR_FIRST = re.compile(r"(\d{4})\D?(\d\d?)\D?(\d\d?)")


def read_stamps(
    table: Table, columns: TimeColumns, options: SeriesFile, log: Log
) -> tuple[pd.DataFrame, list[int]]:
    """The rows that have a time, indexed by position, and the columns that it came from.

    ``day`` and ``minute`` are in minutes; ``day`` is absent if there are no dates. A numbered
    period has ``count`` in place of ``minute``.
    """
    texts = spelt_out(table, columns.clock)
    stamps = parsed(texts).assign(text=texts, row=table.rows)
    _note_pvgis(table, columns.clock, texts[0], log)
    used = [columns.clock]
    dated = True
    if columns.date == columns.clock:
        # Spreadsheets write midnight as the bare date.
        stamps["minute"] = stamps.minute.mask(stamps.date.notna() & stamps.minute.isna(), 0)
    else:
        stamps = _with_plain_numbers(stamps)
        date_columns = _date_parts(table, options) if columns.date is None else [columns.date]
        used += date_columns
        dated = bool(date_columns)
        if "count" in stamps:
            stamps = _within_the_hour(table, stamps, used)
        if dated:
            stamps = _with_dates(table, stamps, date_columns, log)

    timed = stamps["count" if "count" in stamps else "minute"].notna()
    if dated:
        timed &= stamps.date.notna()
    _check_untimed(table, stamps[~timed], used, log)
    stamps = stamps[timed]
    if dated:
        stamps = stamps.assign(day=_days(table, stamps, options, log))
    return stamps, used


def _note_pvgis(table: Table, column: int, first: str, log: Log) -> None:
    instant = re.fullmatch(r"\d{8}:\d\d([01]\d)", as_text(table.columns[column][0]))
    if instant and first.endswith(":00Z") and (past := int(instant[1])):
        log.note(
            f"{table.name}: PVGIS's values are instants at {past} minutes past the hour. "
            f"Read as the hour's mean, they run about {30 - past} minutes late."
        )


def _with_plain_numbers(stamps: pd.DataFrame) -> pd.DataFrame:
    """A column of plain numbers holds a spreadsheet's fractions of a day, or counts periods."""
    plain = pd.to_numeric(stamps.text.str.replace(",", "."), errors="coerce")
    if plain.notna().mean() > 0.5 and plain.max() <= 1:
        return stamps.assign(minute=(plain.where(plain >= 0) * DAY).round())
    if stamps.text.str.fullmatch(r"\d+").mean() > 0.5:
        return stamps.drop(columns="minute").assign(count=plain.where(plain % 1 == 0))
    return stamps


def _with_dates(table: Table, stamps: pd.DataFrame, columns: list[int], log: Log) -> pd.DataFrame:
    """Add the dates that stand in one column of their own, or in a column for each part."""
    if len(columns) == 1:
        written = pd.Series(spelt_out(table, columns[0]))
    else:
        parts = zip(*(map(as_text, table.columns[c]) for c in columns), strict=True)
        written = pd.Series(["-".join(row) for row in parts])
    if len(columns) == 2:
        written = "2000-" + written  # any leap year holds all the days of a typical year
    if ((written == "") & (stamps.text != "")).any():
        log.note(f"{table.name}: a row with no date takes the date above it.")
    dates = parsed(written.mask(written == "").ffill().fillna("")).date
    return stamps.assign(date=dates, text=(written + " " + stamps.text).str.strip())


def _check_untimed(table: Table, untimed: pd.DataFrame, used: list[int], log: Log) -> None:
    """A row with no time is a remark, unless it starts with a figure and holds other cells."""
    none_timed = len(untimed) == len(table.rows)
    for position, row, text in untimed[["row", "text"]].itertuples():
        others = (column[position] for c, column in enumerate(table.columns) if c not in used)
        if none_timed or (text[:1].isdigit() and any(cell != "" for cell in others)):
            raise InputError(
                f"{table.name}, row {row}: {text!r:.80} is not a time such as 2025-03-01 08:00."
            )
    if len(untimed):
        rows = first_few(untimed.row.astype(str).tolist(), 5)
        log.note(f"{table.name}: rows with no time were skipped ({rows}).")


def _date_parts(table: Table, options: SeriesFile) -> list[int]:
    """The columns of the year, the month and the day, or those of a typical year's last two."""
    for year, month, day in _PARTS:
        if month not in table.keys or day not in table.keys:
            continue
        parts = [table.keys.index(name) for name in (year, month, day) if name in table.keys]
        if year in table.keys or options.typical_year:
            return parts
        days = set(zip(*(table.columns[c] for c in parts), strict=True))
        if len(days) > 1:
            advice = table.advice("typical_year = true")
            raise InputError(f"{table.name} has months and days, but no year: {advice}.")
    return []


def _within_the_hour(table: Table, stamps: pd.DataFrame, used: list[int]) -> pd.DataFrame:
    """Join a column of minutes, or of quarters, to the hours, and add it to ``used``."""
    hours = stamps["count"]
    if hours.max() > 25 or not hours.diff().eq(0).any():
        return stamps
    for column, title in enumerate(map(words, table.header)):
        in_minutes = _MINUTE.fullmatch(title)
        if column in used or not (in_minutes or _QUARTER.fullmatch(title)):
            continue
        texts = pd.Series(map(as_text, table.columns[column]))
        part = pd.to_numeric(texts.where(texts.str.fullmatch("[0-9]{1,2}")))
        # One minute throughout, such as 30, only marks the middle of each hour.
        if part.nunique() < 2 or part.max() > (60 if in_minutes else 12):
            continue
        used.append(column)
        if in_minutes:
            stamps = stamps.assign(text=stamps.text + ":" + texts.str.zfill(2))
        if in_minutes and part.max() < 60 and (hours.min() == 0 or hours.max() < 24):
            return stamps.drop(columns="count").assign(minute=60 * hours + part)
        hours_before = hours - 1 if hours.min() > 0 else hours
        return stamps.assign(count=hours_before * part.nunique() + part.rank(method="dense"))
    return stamps


def _days(table: Table, stamps: pd.DataFrame, options: SeriesFile, log: Log) -> pd.Series:
    """The midnight of each row, with one order of day and month for the whole file."""
    rows = stamps.groupby("date", sort=False).row.first()
    day_first = options.day_first
    if day_first is None:
        day_first = _day_comes_first(table, rows, log)
    midnights = {}
    for text, row in rows.items():
        try:
            date = _date(text, day_first)
        except (ValueError, OverflowError):
            fault = f"{table.name}, row {row}: {text!r} is not a date"
            if _YEAR_LAST.fullmatch(text):
                fault += f" with the {'day' if day_first else 'month'} first"
            raise InputError(f"{fault}.") from None
        midnights[text] = (date - datetime.date(1970, 1, 1)).days * DAY
    return stamps.date.map(midnights).astype(np.int64)


def _day_comes_first(table: Table, rows: pd.Series, log: Log) -> bool:
    """A figure above 12 settles the order. Failing that, only dotted dates are beyond doubt."""
    matches = filter(None, map(_YEAR_LAST.fullmatch, rows.index))
    unlike = [date for date in matches if int(date["first"]) != int(date["second"])]
    if not unlike:
        return True
    proof = next((d for d in unlike if max(int(d["first"]), int(d["second"])) > 12), None)
    if not proof and unlike[0]["mark"] != ".":
        text = unlike[0].string
        log.ask(
            f"{table.name}, row {rows[text]}: {text!r} may have the day or the month first.",
            {"day_first = true": "the day is first", "day_first = false": "the month is first"},
        )
    day_first = int(proof["first"]) > 12 if proof else True
    log.note(f"{table.name}: dates are read with the {'day' if day_first else 'month'} first.")
    return day_first


def _date(text: str, day_first: bool) -> datetime.date:
    if match := _YEAR_LAST.fullmatch(text):
        year = int(match["year"]) + 2000 if len(match["year"]) == 2 else int(match["year"])
        day = int(match["first" if day_first else "second"])
        month = int(match["second" if day_first else "first"])
        date = datetime.date(year, month, day)
    elif match := _YEAR_FIRST.fullmatch(text):
        date = datetime.date(*map(int, match.groups()))
    else:
        with warnings.catch_warnings(action="ignore"):
            date = parser.parse(text, dayfirst=True).date()
    if not 1900 < date.year < 2200:
        raise ValueError(text)
    return date
