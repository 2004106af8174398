"""Read the state of a cluster, ``site, device, quantity, value``, and the time that it is for."""

import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case.column import minutes
from iesagg.case.messages import key
from iesagg.case.settings import Period
from iesagg.case.wall_clock import standard_offset, summer_shift
from iesagg.errors import InputError
from iesagg.files.log import Log
from iesagg.files.sources import SeriesFile, TableFile
from iesagg.files.stamps import read_stamps
from iesagg.files.table import Table, read_table
from iesagg.files.text import Cell, as_text
from iesagg.files.time_columns import TimeColumns

COLUMNS = ("site", "device", "quantity", "value")
_TRUTHS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}


class Reading(NamedTuple):
    """One row of a state, as it is written."""

    #: The file and the row, for messages.
    where: str
    site: str
    device: str
    quantity: str
    value: float


def as_time(at: str | datetime.datetime) -> pd.Timestamp:
    """A time as it is written, with its offset if it has one."""
    try:
        time = pd.Timestamp(datetime.datetime.fromisoformat(str(at).strip()))
    except ValueError:
        raise InputError(f"{str(at)!r} is not a time such as 2025-03-01 08:00.") from None
    if not 1900 < time.year < 2200:
        raise InputError(f"{at} is not in a year between 1900 and 2200.")
    return time


def standard_time(at: str | datetime.datetime, period: Period) -> pd.Timestamp:
    """The start of a step in the case's standard time, from a time on the wall clock."""
    time = as_time(at)
    zone = period.timezone
    if time.tz and not zone:
        raise InputError(f"The case has no period.timezone, so write {at} without its offset.")
    if zone:
        instant = time if time.tz else _on_the_wall(time, zone)
        standard = pd.Timedelta(minutes=standard_offset(zone, period.start.year))
        time = instant.tz_convert(None) + standard
    if time != time.floor(f"{period.step_minutes}min"):
        raise InputError(
            f"{at} is not the start of a step. The case has steps of {period.step_minutes} minutes."
        )
    return time


def _on_the_wall(time: pd.Timestamp, zone: str) -> pd.Timestamp:
    first, second = (time.tz_localize(zone, summer, "NaT") for summer in (True, False))
    if pd.isna(first):
        raise InputError(f"Clocks in {zone} skip {time:%Y-%m-%d %H:%M}.")
    if first != second:
        raise InputError(
            f"Clocks in {zone} show {time:%Y-%m-%d %H:%M} twice. Write "
            f"{first.isoformat(' ', 'minutes')} or {second.isoformat(' ', 'minutes')}."
        )
    return first


def wall_time(time: pd.Timestamp, period: Period) -> pd.Timestamp:
    """What the wall clock shows at a standard time."""
    (shift,) = summer_shift(minutes([time]), period.timezone, period.start.year)
    return time + pd.Timedelta(minutes=int(shift))


def read_state(
    state: str | Path | pd.DataFrame, now: pd.Timestamp, period: Period
) -> tuple[str, list[Reading]]:
    """The table's name, and its rows. If it has times, only those of ``now`` count."""
    table = _table(state)
    site, device, quantity, value = (table.columns[table.find(name)] for name in COLUMNS)
    if "time" in table.keys:
        positions = _rows_at(table, now, period)
    else:
        _refuse_other_times(table)
        positions = list(range(len(table.rows)))
    readings = []
    for i in positions:
        if as_text(quantity[i]) or as_text(value[i]):  # Any other row is a remark.
            where = f"{table.name}, row {table.rows[i]}"
            names = as_text(site[i]), as_text(device[i]), key(as_text(quantity[i]))
            readings.append(Reading(where, *names, _number(table, value[i], where)))
    return table.name, readings


def _table(state: str | Path | pd.DataFrame) -> Table:
    if isinstance(state, str | Path):
        return read_table(Path(state).expanduser(), TableFile(), "", [*COLUMNS, "time"], Log())
    if not isinstance(state, pd.DataFrame):
        raise InputError(f"A state is a file or a DataFrame, not {type(state).__name__}.")
    if "quantity" not in state and any(state.index.names):
        state = state.reset_index()
    columns = [
        ["" if pd.isna(cell) else str(cell) for cell in column] for _, column in state.items()
    ]
    rows = range(1, len(state) + 1)
    return Table("The state", "", list(map(str, state.columns)), rows, list(columns), ".")


def _refuse_other_times(table: Table) -> None:
    """Times under another header would be passed over, and an old state taken for the present."""
    for title, name in zip(table.header, table.keys, strict=True):
        if "time" in name or "date" in name:
            raise InputError(f"{table.name}: call the column {title!r} time, or remove it.")


def _number(table: Table, cell: Cell, where: str) -> float:
    if as_text(cell).casefold() in _TRUTHS:
        return _TRUTHS[as_text(cell).casefold()]
    if as_text(cell).endswith("%"):
        raise InputError(f"{where}: write {as_text(cell)!r} in kWh or kW, and not as a share.")
    try:
        return table.number(cell)
    except ValueError as fault:
        raise InputError(f"{where}, value: {fault}") from None


def _rows_at(table: Table, now: pd.Timestamp, period: Period) -> list[int]:
    """The positions of the rows whose time is ``now``."""
    column = table.find("time")
    log = Log()
    stamps, _ = read_stamps(table, TimeColumns(column, column), SeriesFile(), log)
    if log.questions:  # A state has no settings that could answer.
        raise InputError(f"{log.questions[0].doubt} Write times as 2025-03-01 18:00.")
    for i, cell in enumerate(table.columns[table.find("quantity")]):
        if as_text(cell) and i not in stamps.index:
            raise InputError(f"{table.name}, row {table.rows[i]}: the time is missing.")
    written = (stamps["day"] + stamps["minute"]).round()
    wall = wall_time(now, period)
    in_standard_time = written == int(minutes(now))
    on_the_wall = written == int(minutes(wall))

    clocks = _clocks(table)[stamps.index]
    if period.timezone:
        standard = standard_offset(period.timezone, period.start.year)
        has_offset = stamps["offset"].notna()
        at_this_instant = written - stamps["offset"] + standard == int(minutes(now))
        in_standard_time = in_standard_time.mask(has_offset, at_this_instant)
        clocks = np.where(has_offset, "standard", clocks)
    in_standard_time &= clocks != "wall"
    on_the_wall &= clocks != "standard"
    if wall != now and in_standard_time.any() and on_the_wall.any():
        raise InputError(
            f"{table.name} has rows for both {now:%H:%M} and {wall:%H:%M}, and it is summer time. "
            "Add a column clock, which says standard or wall in every row."
        )
    positions = stamps.index[in_standard_time | on_the_wall].tolist()
    if not positions:
        asked = f"{wall:%Y-%m-%d %H:%M}"
        if wall != now:
            asked += f", which is {now:%H:%M} in standard time"
        first, last = stamps["text"][[written.idxmin(), written.idxmax()]]
        raise InputError(
            f"{table.name} has no row for {asked}. Its times run from {first} to {last}."
        )
    return positions


def _clocks(table: Table) -> np.ndarray:
    """For each row, ``standard``, ``wall`` or nothing."""
    if "clock" not in table.keys:
        return np.full(len(table.rows), "")
    clocks = [key(as_text(cell)) for cell in table.columns[table.find("clock")]]
    for row, clock in zip(table.rows, clocks, strict=True):
        if clock not in ("standard", "wall", ""):
            raise InputError(f"{table.name}, row {row}: clock is standard or wall, not {clock!r}.")
    return np.array(clocks)
