"""Gather a case's series: those of the series file, and those that ``[series.NAME]`` names."""

import contextlib
import glob
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from iesagg.case.column import PRICES, Column, base_name
from iesagg.case.equipment import RENEWABLES, Device
from iesagg.case.messages import key
from iesagg.case.settings import Period
from iesagg.case.wall_clock import standard_offset
from iesagg.errors import InputError
from iesagg.files.clock import Clock, read_clock
from iesagg.files.quantities import in_case_units
from iesagg.files.shapes import VALUE, one_row_a_time, select, stacked
from iesagg.files.sources import SeriesFile, Source, TableFile
from iesagg.files.table import MAX_ROWS, Cell, Table, as_text, read_table
from iesagg.files.typed_days import typed_days
from iesagg.files.units import column_unit


class _Files:
    """Reads each file once, however many series it holds."""

    def __init__(self, folder: Path, period: Period, notes: list[str]) -> None:
        self.folder, self.period, self.notes = folder, period, notes
        self.tables: dict[str, Table] = {}
        self.timed: dict[str, tuple[Table, Clock]] = {}

    def open(
        self, options: SeriesFile, section: str, wanted: Collection[str], unfold: bool = False
    ) -> tuple[Table, Clock]:
        """With ``unfold``, a table that lacks the wanted column may have one row a day."""
        if options.file is None:
            raise InputError(
                f"{self.folder} has no series.csv or series.xlsx, for {min(wanted)!r}."
            )
        whole = options.model_dump_json(include=set(SeriesFile.model_fields), exclude_unset=True)
        if whole not in self.timed or not _holds(self.timed[whole][0], wanted):
            table = self._rows(options.file, options, section, [*wanted, *(options.where or ())])
            table = replace(table, section=section)
            if unfold and not _holds(table, wanted):
                table = one_row_a_time(table) or table
            self.timed[whole] = table, read_clock(table, options, self.period, self.notes)
        return self.timed[whole]

    def _rows(self, file: str, options: SeriesFile, section: str, headers: list[str]) -> Table:
        """The rows that ``where`` keeps, from one file or from all that fit a pattern."""
        if (self.folder / file).is_file() or not (paths := glob.glob(file, root_dir=self.folder)):
            kind = options.model_dump_json(include=set(TableFile.model_fields))
            table = self.tables.get(kind)
            if not table or table.sieved or not _holds(table, headers):
                table = read_table(self.folder / file, options, section, headers, self.notes)
            self.tables[kind] = table
            return select(table, options.where)
        parts, count = {}, 0
        for path in map(Path, sorted(paths)):
            notes: list[str] = []
            table = read_table(self.folder / path, options, section, headers, notes)
            self.notes += (type(note)(note.replace(path.name, file, 1)) for note in notes)
            parts[str(path)] = table = select(table, options.where)
            if (count := count + len(table.rows)) > MAX_ROWS:
                raise InputError(f"{file} has more than the limit of {MAX_ROWS:,} rows.")
        self.notes.append(f"{file}: {len(parts)} files fit this pattern, and are read as one.")
        return stacked(file, parts)


def _holds(table: Table, names: Collection[str]) -> bool:
    return any(key(name) in table.keys for name in names)


def read_series(
    folder: Path,
    main: SeriesFile,
    sources: Mapping[str, Source],
    devices: Sequence[Device],
    period: Period,
    notes: list[str],
) -> dict[str, Column]:
    """``main.file`` is None if the case has no series file."""
    zones = {options.zone for options in (main, *sources.values())} - {None}
    if len(zones) > 1 and not period.timezone:
        raise InputError(
            f"case.toml: the series are in {' and '.join(sorted(map(str, zones)))}. "
            "Set timezone under [period] to say whose standard time the case is in."
        )
    users: dict[str, list[Device]] = {}
    for device in devices:
        for name in device.profiles.values():
            users.setdefault(name, []).append(device)
    files, series = _Files(folder, period, notes), {}
    home = period.timezone or next(iter(zones), None)

    def on_its_clock(name: str, column: Column, options: SeriesFile) -> Column:
        """A day that repeats follows the wall clock, unless it is that of the sun or the wind."""
        weather = {device.kind for device in users.get(base_name(name), ())} & set(RENEWABLES)
        zone = options.zone or (None if options.timezone or weather else home)
        if not (column.daily and column.origin and home and zone):
            return column
        clock, assumed = f"a day that repeats on the wall clock of {zone}", not options.zone
        origin = replace(column.origin, clock=clock, zone=zone, assumed=assumed)
        wall = zone, standard_offset(home, period.start.year)
        return replace(column, wall=wall, origin=origin)

    def read(name: str, table: Table, clock: Clock, index: int, source: Source) -> None:
        column, unit = read_column(table, clock, index), column_unit(table, index, clock.positions)
        column = in_case_units(name, column, unit, source, users, notes)
        if source.missing is not None:
            column = _filled(column, table.columns[index], clock, source.missing, notes)
        series[name] = on_its_clock(name, column, source)

    wanted, usual = {"price", *users} - set(sources), Source(**main.model_dump(exclude_unset=True))
    # A long series file is read only through the tables that choose its rows.
    long = any(source.where and not source.file for source in sources.values())
    if wanted or (main.file and not long):
        table, clock = files.open(main, "files.series", wanted | {"time"} if main.file else wanted)
        for index, title in enumerate(table.header):
            if (name := key(title)) and name not in sources and index not in clock.time_columns:
                used = base_name(name) in users or base_name(name) in PRICES
                read(name, table, clock, table.find(title) if used else index, usual)
        for name in sorted(wanted - set(series)):
            table.find(name)
    for name, source in sources.items():
        if source.daily:
            series[name] = on_its_clock(name, typed_days(name, source), source)
            continue
        if source.file is None:
            source = usual.model_copy(update=source.model_dump(exclude_unset=True))
        title = source.column or name
        table, clock = files.open(source, f"series.{name}", [title], unfold=not source.column)
        read(name, table, clock, table.find(VALUE if VALUE in table.header else title), source)
    return series


def read_column(table: Table, clock: Clock, index: int) -> Column:
    cells = np.array(table.columns[index], object)[clock.positions]
    rows = np.array(table.rows)[clock.positions]
    values, faults = np.full(len(cells), np.nan), {}
    if table.decimal == ".":
        with contextlib.suppress(ValueError):  # a clean column is read in one go
            values = cells.astype(float)
    for i in np.flatnonzero(~np.isfinite(values)).tolist():
        try:
            values[i] = table.number(cells[i])
        except ValueError as fault:
            values[i], faults[i] = np.nan, str(fault)
    refused = np.flatnonzero(np.isin(clock.positions, list(clock.refusals)))
    refusals = {int(i): clock.refusals[clock.positions[i]] for i in refused}
    values[refused] = np.nan
    title = "one row a day" if table.header[index] == VALUE else f"column {table.header[index]!r}"
    source, origin = f"{table.name}, {title}", replace(clock.origin, column=table.header[index])
    when = clock.starts, clock.lengths
    return Column(*when, values, source, clock.daily, rows, faults, refusals, clock.yearly, origin)


def _filled(
    column: Column, cells: Sequence[Cell], clock: Clock, value: float, notes: list[str]
) -> Column:
    """With this value for each cell that holds no digit, and for each time that has no row."""
    gaps = (i for i in column.faults if i not in column.refusals)
    empty = [i for i in gaps if not re.search(r"\d", as_text(cells[clock.positions[i]]))]
    values, (begin, end) = column.values.copy(), column.whole_days
    values[empty] = value
    notes.append(
        f"{column.source}: {value:g} fills {len(empty):,} cells with no number, and "
        f"{max(end - begin - column.lengths.sum(), 0) / 60:,g} hours with no row."
    )
    return replace(column, values=values, missing=value)
