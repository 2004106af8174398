"""Gather a case's series: those of the series file, and those that ``[series.NAME]`` names."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from iesagg.case.column import PRICES, Column, base_name
from iesagg.case.equipment import RENEWABLES, Device
from iesagg.case.messages import key
from iesagg.case.settings import Settings
from iesagg.errors import InputError
from iesagg.files.log import Log
from iesagg.files.opening import SeriesFiles, TimedTable
from iesagg.files.quantities import (
    Request,
    as_power,
    as_price,
    as_written,
    ask_what_it_counts,
    has_short_rows,
)
from iesagg.files.shapes import VALUE
from iesagg.files.sources import SeriesFile, Source
from iesagg.files.stated_units import column_unit
from iesagg.files.summer import on_the_wall_clock, with_last_hour
from iesagg.files.totals import gains, looks_like_a_total
from iesagg.files.typed_days import typed_days
from iesagg.files.units import Unit, price_unit_in, unit_in
from iesagg.files.values import blank_cells, filled, held, on_whole_minutes, read_column


class SeriesReader:
    """Reads all the series of a case. A fault in one is logged, and the others are still read."""

    def __init__(
        self, folder: Path, settings: Settings, devices: Sequence[Device], log: Log
    ) -> None:
        self.settings = settings
        self.devices = devices
        self.log = log
        self.files = SeriesFiles(folder, settings.period, log)
        self.profiles = {name for device in devices for name in device.profiles.values()}
        self.prices = {*PRICES, "grid_kg_per_kwh"}
        if isinstance(settings.tariff.sharing_fee, str):
            self.prices.add(key(settings.tariff.sharing_fee))

    def read(self, main: SeriesFile, sources: Mapping[str, Source]) -> dict[str, Column]:
        """``main.file`` is None if the case has no series file."""
        series = {}
        try:
            series = self._from_series_file(main, sources)
        except InputError as fault:
            self.log.faults.append(str(fault))
        for name, source in sources.items():
            try:
                series[name] = self._from_source(name, source, main)
            except InputError as fault:
                self.log.faults.append(str(fault))
        return series

    def is_used(self, name: str) -> bool:
        windows = {peak.during for peak in self.settings.tariff.peaks}
        return self._rules_of(name) in self.profiles | self.prices | windows

    def _rules_of(self, name: str) -> str:
        """The series whose rules this one follows: a forecast is read as what it forecasts."""
        return name if name in self.profiles else base_name(name)

    def _from_series_file(
        self, main: SeriesFile, sources: Mapping[str, Source]
    ) -> dict[str, Column]:
        """Every column that has no ``[series.NAME]``."""
        wanted = {"price", *self.profiles} - set(sources)
        # A long series file is read only through the tables that choose its rows.
        is_long = any(source.where and not source.file for source in sources.values())
        if not wanted and (is_long or not main.file):
            return {}
        timed = self.files.open(main, "files.series", wanted | {"time"} if main.file else wanted)
        table = timed.table
        source = Source(**main.model_dump(exclude_unset=True))
        series = {}
        for index, title in enumerate(table.header):
            name = key(title)
            if name and name not in sources and index not in timed.clock.time_columns:
                # Finding a column by its name refuses a name that two different columns share.
                position = table.find(title) if self.is_used(name) else index
                series[name] = self._from_column(name, source, timed, position)
        for name in sorted(wanted - set(series)):
            table.find(name)
        return series

    def _from_source(self, name: str, source: Source, main: SeriesFile) -> Column:
        if source.daily:
            return self._on_its_clock(name, typed_days(name, source), source)
        section = f"series.{name}"
        if source.file is None:
            inherited = main.model_dump(exclude_unset=True)
            if not source.model_fields_set & set(SeriesFile.model_fields):
                section = "files.series"
            source = source.model_copy(update=inherited | source.model_dump(exclude_unset=True))
        title = source.column or name
        timed = self.files.open(source, section, [title], unfold=not source.column)
        index = timed.table.find(VALUE if VALUE in timed.table.header else title)
        return self._from_column(name, source, timed, index)

    def _from_column(self, name: str, source: Source, timed: TimedTable, index: int) -> Column:
        column = read_column(timed.table, timed.clock, index)
        blank = blank_cells(column, timed.table, timed.clock, index)
        if source.running_total:
            column = gains(column, timed.clock.times, blank, source.hold, self.log)
            blank = np.zeros(len(column.values), bool)
        column = self._in_case_units(name, column, source, timed, index)
        if source.missing is not None:
            column = filled(column, blank, source.missing, self.log)
        elif source.hold:
            column = held(column, blank, self.log)
        return self._on_its_clock(name, on_whole_minutes(column), source)

    def _in_case_units(
        self, name: str, column: Column, source: Source, timed: TimedTable, index: int
    ) -> Column:
        rules = self._rules_of(name)
        request = Request(
            name=name,
            source=source,
            devices=[device for device in self.devices if device.profile == rules],
            in_series_file=Path(source.file or "").stem.lower() == "series",
            gas_kwh_per_m3=self.settings.tariff.gas_kwh_per_m3,
        )
        if rules in self.prices:
            stated = column_unit(timed.table, index, timed.clock.positions, price_unit_in)
            return as_price(column, stated, request, self.log)
        is_a_factor = rules in self.profiles and not request.devices  # on efficiency or power
        if is_a_factor and not source.unit:
            return as_written(column, request)
        stated = column_unit(timed.table, index, timed.clock.positions, unit_in)
        for_heat = any(device.kind == "heat_load" for device in request.devices)
        if stated and stated.volume and stated.doubt and not for_heat:
            stated = None  # m3 is the third meter
        self._ask_about_total(column, stated, request)
        return as_power(column, stated, request, self.log)

    def _ask_about_total(self, column: Column, stated: Unit | None, request: Request) -> None:
        source = request.source
        if source.running_total is not None or column.daily or not request.is_metered(column):
            return
        unit = unit_in(f"({source.unit})") if source.unit else stated
        is_a_power = not unit.amount if unit else request.in_series_file
        if is_a_power or not looks_like_a_total(column.values):
            return
        answers = {
            "running_total = true": "each row is a reading of the meter's register",
            "running_total = false": "each row stands for its own interval",
        }
        self.log.ask(f"{column.source} looks like a running total.", answers, request.section)
        if not unit and not has_short_rows(column):  # short rows are asked for their unit anyway
            ask_what_it_counts(column, "it names no unit", ["kWh", "Wh", "MWh"], request, self.log)

    def _on_its_clock(self, name: str, column: Column, source: Source) -> Column:
        """A day that repeats follows the wall clock, unless it is that of the sun or the wind."""
        period = self.settings.period
        if not column.daily:
            return with_last_hour(column, period, self.log)
        users = [d for d in self.devices if self._rules_of(name) in d.profiles.values()]
        is_weather = any(device.kind in RENEWABLES for device in users)
        zone = source.zone if source.timezone or is_weather else period.timezone
        return on_the_wall_clock(column, zone, period) if zone and period.timezone else column
