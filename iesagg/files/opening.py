"""Open the files that hold series. Each is read once, however many series it holds."""

import glob
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from iesagg.case.settings import Period
from iesagg.errors import InputError
from iesagg.files.clock import Clock, read_clock
from iesagg.files.log import Log
from iesagg.files.shapes import one_row_a_time, select, stacked
from iesagg.files.sources import SeriesFile, TableFile
from iesagg.files.summer import ask_about_summer
from iesagg.files.table import MAX_ROWS, Table, read_table


@dataclass(frozen=True)
class TimedTable:
    table: Table
    clock: Clock
    #: What there was to say about the file, which holds for every series in it.
    log: Log


class SeriesFiles:
    def __init__(self, folder: Path, period: Period, log: Log) -> None:
        self.folder = folder
        self.period = period
        self.log = log
        self._tables: dict[str, Table] = {}
        self._timed: dict[str, TimedTable] = {}

    def open(
        self, options: SeriesFile, section: str, wanted: Collection[str], unfold: bool = False
    ) -> TimedTable:
        """With ``unfold``, a table that lacks the wanted column may have one row a day."""
        if options.file is None:
            raise InputError(
                f"{self.folder} has no series.csv or series.xlsx, for {min(wanted)!r}."
            )
        settings = options.model_dump_json(include=set(SeriesFile.model_fields), exclude_unset=True)
        timed = self._timed.get(settings)
        if not timed or not timed.table.holds(wanted):
            table = self._rows(options.file, options, section, [*wanted, *(options.where or ())])
            table = replace(table, section=section)
            if unfold and not table.holds(wanted):
                table = one_row_a_time(table) or table
            log = Log()
            try:
                clock = read_clock(table, options, self.period, log)
            except InputError:
                self.log.include(log, section)  # an open question may be the cause
                raise
            ask_about_summer(clock, self.period, log)
            timed = TimedTable(table, clock, log)
            self._timed[settings] = timed
        self.log.include(timed.log, section)
        return timed

    def _rows(self, file: str, options: SeriesFile, section: str, headers: list[str]) -> Table:
        """The rows that ``where`` keeps, from one file or from all that fit a pattern."""
        if not (self.folder / file).is_file() and (paths := glob.glob(file, root_dir=self.folder)):
            return self._joined(file, sorted(paths), options, section, headers)
        settings = options.model_dump_json(include=set(TableFile.model_fields))
        table = self._tables.get(settings)
        if not table or table.sieved or not table.holds(headers):
            table = read_table(self.folder / file, options, section, headers, self.log)
            self._tables[settings] = table
        return select(table, options.where)

    def _joined(
        self, pattern: str, paths: list[str], options: SeriesFile, section: str, headers: list[str]
    ) -> Table:
        parts = {}
        count = 0
        for path in map(Path, paths):
            log = Log()
            table = read_table(self.folder / path, options, section, headers, log)
            for note in log.notes:
                self.log.note(note.replace(path.name, pattern, 1))
            parts[str(path)] = select(table, options.where)
            count += len(parts[str(path)].rows)
            if count > MAX_ROWS:
                raise InputError(f"{pattern} has more than the limit of {MAX_ROWS:,} rows.")
        self.log.note(f"{pattern}: {len(parts)} files fit this pattern, and are read as one.")
        return stacked(pattern, parts)
