"""Read what the sites' meters recorded: ``time, site, draw_kw``, as in ``flows.csv``."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case.column import Column, minutes, spell
from iesagg.case.equipment import Device, site_key
from iesagg.case.messages import listed, suggest, validated
from iesagg.case.model import Case
from iesagg.case.ranges import LARGEST_VALUE, check_range
from iesagg.errors import InputError
from iesagg.files.clock import Clock, read_clock
from iesagg.files.log import Log
from iesagg.files.quantities import Request, as_power
from iesagg.files.shapes import take
from iesagg.files.sources import MeteredFile, Source
from iesagg.files.stated_units import column_unit
from iesagg.files.summer import ask_about_summer, with_last_hour
from iesagg.files.table import Table, read_table
from iesagg.files.text import as_text
from iesagg.files.units import unit_in
from iesagg.files.values import on_whole_minutes, read_column


class Form(NamedTuple):
    """One kind of file of readings."""

    #: Its table under ``[files]``.
    name: str
    #: The first word of its column of readings.
    flow: str
    #: How the header of a plan's own such file begins. That file needs no settings.
    of_a_plan: tuple[str, ...]


OF_SITES = Form("metered", "draw", ("time", "site", "draw_kw", "price"))
_FORM = (
    "It needs a row for each time and site, with time, site and draw_kw, which is the import less "
    "the export. If only the headers differ, set site_column and column under [files.metered]."
)
_MEND = (
    "A missing reading is never taken as zero. Enter it, or an estimate that the members accept."
)


class Metered(NamedTuple):
    #: The kW that each site took, less what it gave: a row a step, a column a site.
    draw: pd.DataFrame
    notes: tuple[str, ...]


def read_metered(
    source: str | Path | pd.DataFrame, case: Case, members: Sequence[str] | None
) -> Metered:
    """The flows of the fixed sites and these ``members``, or else of every site that has rows."""
    log = Log()
    table, options = open_readings(source, OF_SITES, case, log)
    try:
        site = table.find(options.site_column)
        value = value_column(table, options, OF_SITES)
    except InputError as error:
        raise InputError(f"{error} {_FORM}") from None
    rows = rows_by_site(table, site, value, case)
    if members is None:
        members = [name for name in case.candidates if name in rows]
    sites = [*members, *case.community]
    if missing := [name for name in sites if name not in rows]:
        raise InputError(
            f"{table.name} has no readings for {listed(missing)}. "
            "Every member and every fixed site needs one for each step."
        )
    if not sites:
        raise InputError(f"{table.name} has no readings for any site.")

    draw = {}
    for name in sites:
        part = take(table, rows[name])
        draw[name] = of_one_meter(part, name, value, options, OF_SITES, case, log)
    if others := [name for name in rows if name not in sites]:
        log.note(f"Only the cluster is settled, so the readings of {listed(others)} are left out.")
    by_step = pd.DataFrame(draw, case.times).rename_axis(columns="site")
    return Metered(by_step, tuple(dict.fromkeys(log.notes)))


def open_readings(
    source: str | Path | pd.DataFrame, form: Form, case: Case, log: Log
) -> tuple[Table, MeteredFile]:
    """The table, and the settings that hold for it."""
    in_standard_time = MeteredFile(timezone="standard")
    if isinstance(source, pd.DataFrame):
        return _as_table(source, f"The {form.name} table"), in_standard_time
    if not isinstance(source, str | Path):
        raise InputError(f"Expected a file or a table of readings, not {type(source).__name__}.")
    stated = (case.meter_files or {}).get(form.name, {})
    options = validated(MeteredFile, stated, "case.toml", "files", form.name)
    wanted = ["time", options.site_column, options.column or f"{form.flow}_kw"]
    table = read_table(Path(source).expanduser(), options, f"files.{form.name}", wanted, log)
    is_of_a_plan = tuple(table.header[: len(form.of_a_plan)]) == form.of_a_plan
    if is_of_a_plan:  # A spreadsheet may have saved it again, with its own way of writing dates.
        return table, in_standard_time.model_copy(update={"day_first": options.day_first})
    return table, options


def _as_table(frame: pd.DataFrame, title: str) -> Table:
    """A table in memory, as if it had been saved. Its rows are numbered from 1."""
    frame = frame.reset_index([name for name in frame.index.names if name and name not in frame])
    if frame.empty:
        raise InputError(f"{title} holds no rows of data.")
    cells = frame.astype(str).where(frame.notna(), "")
    columns = [cells.iloc[:, k].tolist() for k in range(cells.shape[1])]
    header = [str(name) for name in frame.columns]
    return Table(title, "", header, range(1, len(frame) + 1), columns, ".")


def value_column(table: Table, options: MeteredFile, form: Form) -> int:
    """The column of readings. Its header may name another unit, as ``draw_kwh`` does."""
    flows = [key for key in table.keys if key.split("_")[0] == form.flow]
    return table.find(options.column or (flows[0] if len(flows) == 1 else f"{form.flow}_kw"))


def rows_by_site(table: Table, site: int, value: int, case: Case) -> Mapping[str, list[int]]:
    """The positions of each site's rows, with those that hold no reading, such as one of units."""
    names = [each.name for each in case.sites]
    # Result files put an apostrophe before a name that a spreadsheet would take for a formula.
    known = {site_key(guard + name): name for guard in ("'", "") for name in names}
    times = [column for k, column in enumerate(table.columns) if k not in (site, value)]
    cells = [as_text(cell) for cell in table.columns[site]]
    name_of = {cell: known.get(site_key(cell)) for cell in set(cells)}
    rows: dict[str, list[int]] = {}
    undated = []
    for position, cell in enumerate(cells):
        if name := name_of[cell]:
            rows.setdefault(name, []).append(position)
        elif any(as_text(column[position])[:1].isdigit() for column in times):
            raise InputError(
                f"{table.name}, row {table.rows[position]}: the case has no site {cell!r}. "
                f"{suggest(cell, names)}"
            )
        else:
            undated.append(position)
    return {name: sorted(positions + undated) for name, positions in rows.items()}


def of_one_meter(
    table: Table, site: str, value: int, options: MeteredFile, form: Form, case: Case, log: Log
) -> np.ndarray:
    """One meter's mean kW in each step of the period. Messages call it ``site``."""
    period = case.settings.period
    clock = read_clock(table, options, period, log)
    if clock.daily:
        raise InputError(f"{table.name}: its times have no dates. Write them as 2025-03-01 18:00.")
    ask_about_summer(clock, period, log)
    column = read_column(table, clock, value)
    stated = column_unit(table, value, clock.positions, unit_in)
    as_series = Source(**options.model_dump(include={"unit", "scale"}, exclude_unset=True))
    meter = [Device(kind="electric_load", power_kw=1, profile="metered")]
    request = Request("metered", as_series, meter, False, case.settings.tariff.gas_kwh_per_m3)
    column = on_whole_minutes(as_power(column, stated, request, log))
    log.questions = [replace(each, section=f"files.{form.name}") for each in log.questions]
    log.stop_if_unsettled()

    column = replace(with_last_hour(column, period, log), source=f"{table.name}, site {site}")
    _check_span(table, column, case, log)
    kw = column.over(case.times)
    if np.isnan(kw).any():
        raise column.gap(case.times, _MEND)
    _refuse_doubled_rows(table, clock, site, case)
    check_range(column, kw, case.times, -LARGEST_VALUE, LARGEST_VALUE, "a meter's kW")
    _note_interval(table, clock, period.step_minutes, log)
    return kw


def _ends(case: Case) -> tuple[int, int]:
    """The minutes at which the period begins and ends."""
    starts = minutes(case.times)
    return starts[0], starts[-1] + case.settings.period.step_minutes


def _check_span(table: Table, column: Column, case: Case, log: Log) -> None:
    begin, end = _ends(case)
    covered = f"{spell(column.starts[0])} to {spell(column.end)}"
    if column.end <= begin or end <= column.starts[0]:
        raise InputError(
            f"{column.source} covers {covered}, but the period is {spell(begin)} to {spell(end)}. "
            "Choose the period with --start and --days, or under [period]."
        )
    summer_time = 60
    if column.starts[0] < begin - summer_time or column.end > end + summer_time:
        log.note(f"{table.name} covers {covered}. Only the readings of the period are settled.")


def _refuse_doubled_rows(table: Table, clock: Clock, site: str, case: Case) -> None:
    """Even two equal rows are refused, since they may be two meters, or a row with a wrong time."""
    begin, end = _ends(case)
    starts = dict(zip(clock.positions.tolist(), clock.starts.tolist(), strict=True))
    for again, first in clock.repeats["original"].items():
        if begin <= starts[first] < end:
            raise InputError(
                f"{table.name}, rows {table.rows[first]} and {table.rows[again]} are both the "
                f"reading of {site} for {spell(starts[first])}. Keep one."
            )


def _note_interval(table: Table, clock: Clock, step_minutes: int, log: Log) -> None:
    interval = float(np.median(clock.lengths))
    if interval != step_minutes:
        how = "averaged over" if interval < step_minutes else "held through"
        log.note(
            f"{table.name} has readings every {interval:g} minutes, which are {how} the case's "
            f"steps of {step_minutes}. Netting and peaks go by those steps, so set "
            "period.step_minutes to the interval of the invoice."
        )
