"""Read a user's schedule: ``time, site, net_demand_kw``, as in ``schedule.csv``."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from iesagg.case.equipment import site_key
from iesagg.case.messages import suggest
from iesagg.case.model import Case
from iesagg.errors import InputError
from iesagg.files.clock import read_clock
from iesagg.files.log import Log
from iesagg.files.shapes import take
from iesagg.files.sources import SeriesFile
from iesagg.files.table import read_table
from iesagg.files.text import as_text
from iesagg.files.values import on_whole_minutes, read_column


def read_schedule(path: Path, case: Case) -> pd.DataFrame:
    """Net demand over the case's period: a row a step, a column a member."""
    options = SeriesFile()
    log = Log()
    table = read_table(path, options, "", ["time", "site", "net_demand_kw"], log)
    site = table.find("site")
    kw = table.find("net_demand_kw")
    # Result files put an apostrophe before a name that a spreadsheet would take for a formula.
    known = {site_key(guard + name): name for guard in ("'", "") for name in case.candidates}
    rows: dict[str, list[int]] = {}
    for i, cell in enumerate(map(as_text, table.columns[site])):
        if site_key(cell) not in known:
            hint = suggest(cell, case.candidates)
            raise InputError(f"{table.name}, row {table.rows[i]}: no candidate is {cell!r}. {hint}")
        rows.setdefault(known[site_key(cell)], []).append(i)

    schedule = {}
    for name, positions in rows.items():
        part = dataclasses.replace(take(table, positions), name=f"{table.name} ({name})")
        clock = read_clock(part, options, case.settings.period, log)
        if log.questions:  # A schedule has no settings that could answer.
            raise InputError(f"{log.questions[0].doubt} To settle it, {table.advice('')}.")
        column = on_whole_minutes(read_column(part, clock, kw))
        schedule[name] = column.over(case.times)
        if np.isnan(schedule[name]).any():
            raise column.gap(case.times)
    return pd.DataFrame(schedule, case.times)
