"""Why a table's times repeat or skip. The rows concerned are refused only if a period uses them."""

import json
import re

import numpy as np
import pandas as pd

from iesagg.case.column import DAY, spell
from iesagg.case.messages import first_few
from iesagg.files.table import Table
from iesagg.files.text import as_text

#: No country keeps summer time for longer.
_SUMMER = 245 * DAY


def repeated_rows(
    table: Table, stamps: pd.DataFrame, used: list[int], daily: bool, yearly: bool
) -> pd.DataFrame:
    """The rows whose time an earlier row has too, by position. ``stamps`` is in order of time.

    ``original`` is the position of that earlier row, and ``message`` is for a column in which
    the two differ.
    """
    twice = stamps[stamps.time.duplicated(keep=False)]
    if twice.empty:
        return pd.DataFrame(columns=["original", "message"])
    hint = "Keep one."
    if daily:
        hint = "A table of more than one day needs a column of dates."
    elif yearly and twice.day.iloc[0] != twice.day.iloc[1]:
        hint = "A typical year has each month and day once, so keep one year of them."
    hint = _tell_apart(table, twice, used) or hint
    original = twice.index.to_series().groupby(twice.time).transform("first")
    again = twice.assign(original=original)[twice.time.duplicated()]
    messages = [
        f"{table.name}, rows {table.rows[first]} and {row} are both {text!r}, but differ. {hint}"
        for first, row, text in zip(again.original, again.row, again.text, strict=True)
    ]
    return again[["original"]].assign(message=messages)


def _tell_apart(table: Table, twice: pd.DataFrame, used: list[int]) -> str:
    """Name the columns of labels, such as a node or a meter, that differ within a time."""
    groups = [twice.index[twice.time == time] for time in twice.time.unique()[:24]]
    labels: dict[str, list[str]] = {}
    for column, title in enumerate(table.header):
        if not title or column in used:
            continue
        cells = table.columns[column]
        first, *later = (dict.fromkeys(as_text(cells[i])[:200] for i in rows) for rows in groups)
        are_words = not re.fullmatch(r"[-+\d.,eE %]*", "".join(first))
        # Figures are labels only if they are whole, and the same ones come back at every time.
        come_back = len(later) > 1 and all(others == first for others in later)
        are_codes = come_back and all(map(str.isdigit, first))
        if len(first) > 1 and (are_words or are_codes) and len(labels) < 5:
            labels[title] = list(first)
    if not labels:
        return ""
    told = " and ".join(f"{title!r} ({first_few(found, 4)})" for title, found in labels.items())
    pairs = [f"{_quoted(title)} = {_quoted(min(found))}" for title, found in labels.items()]
    advice = table.advice(f"where = {{ {', '.join(pairs)} }}")
    return f"They are told apart by {told}. To choose, {advice}."


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def on_summer_time(
    table: Table, stamps: pd.DataFrame, step: float, zone: str | None
) -> dict[int, str]:
    """A message for each position that a skipped or doubled hour shows to be on summer time.

    Clocks change by one hour, early on a Sunday in spring or autumn. ``stamps`` is in order of
    time, and holds each step's ``start``.
    """
    starts, counts = np.unique(stamps.start, return_counts=True)
    skipped_hours = starts[:-1][np.diff(starts) == 60 + step] + step
    doubled = pd.Series(starts[counts > 1])
    days = doubled.groupby(doubled // DAY)
    doubled_hours = days.min()[days.size() * step == 60].to_numpy()
    changes = dict.fromkeys(_on_sunday_night(skipped_hours, (3, 9, 10)), "skips")
    changes |= dict.fromkeys(_on_sunday_night(doubled_hours, (3, 4, 9, 10, 11)), "repeats")

    advice = table.advice(f'timezone = "{zone}"' if zone else 'timezone (such as "Europe/Berlin")')
    edges = [-np.inf, *sorted(changes), np.inf]
    refused: dict[int, str] = {}
    for before, time, after in zip(edges, edges[1:], edges[2:], strict=False):
        if changes[time] == "skips":
            summer = [time, min(after, time + _SUMMER)]
        else:
            summer = [max(before, time - _SUMMER), time + 60]
        message = (
            f"{table.name} {changes[time]} the hour from {spell(int(time))}. "
            f"If that is daylight saving, {advice}."
        )
        first, end = stamps.start.searchsorted(summer)
        for position in stamps.index[first:end]:
            refused.setdefault(position, message)
    return refused


def _on_sunday_night(times: np.ndarray, months: tuple[int, ...]) -> np.ndarray:
    when = pd.DatetimeIndex(times.astype(np.int64).astype("datetime64[m]"))
    return times[(when.day_of_week == 6) & (when.hour < 4) & when.month.isin(months)]
