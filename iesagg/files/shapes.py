"""Bring a long table, or one with a row a day, to one row a time."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from iesagg.case.messages import suggest
from iesagg.errors import InputError
from iesagg.files.headers import Cells, day_columns
from iesagg.files.table import Table
from iesagg.files.text import Cell, as_text, fold

#: The headers that `one_row_a_time` gives to its two new columns. No file's text has a NUL.
TIME_OF_DAY = "\0time of day"
VALUE = "\0each day's row"


def take(table: Table, positions: Sequence[int]) -> Table:
    columns: list[Cells] = [[column[i] for i in positions] for column in table.columns]
    return replace(table, rows=[table.rows[i] for i in positions], columns=columns)


def _has_units_row(table: Table) -> bool:
    """Whether the row below the header holds no figure, as a row of units does."""
    return not any(re.search(r"\d", as_text(column[0])) for column in table.columns)


def select(table: Table, where: Mapping[str, Sequence[str]] | None) -> Table:
    """The rows that hold one of the values under each header, whatever their letter case."""
    if not where:
        return table
    keep = np.ones(len(table.rows), bool)
    for name, values in where.items():
        column = table.find(name)
        found = table.labels(column).isin(map(fold, values)).to_numpy()
        if not found.any():
            hint = suggest(values[0], dict.fromkeys(map(as_text, table.columns[column])))
            raise InputError(f"{table.name}: no row has {_either(values)} under {name!r}. {hint}")
        keep &= found
    chosen = " and ".join(f"{name} is {_either(values)}" for name, values in where.items())
    if not keep.any():
        raise InputError(f"{table.name} has no row where {chosen}.")
    if _has_units_row(table):
        keep[0] = True
    part = take(table, np.flatnonzero(keep).tolist())
    return replace(part, name=f"{table.name} (where {chosen})")


def _either(values: Sequence[str]) -> str:
    return " or ".join(map(repr, values))


def stacked(name: str, tables: Mapping[str, Table]) -> Table:
    """The tables of several files, one below the other."""
    first_file, first = next(iter(tables.items()))
    for file, table in tables.items():
        if table.keys != first.keys:
            raise InputError(f"{name}: {file} has another header than {first_file}.")
    rows = [f"{row} of {file}" for file, table in tables.items() for row in table.rows]
    parts = zip(*(table.columns for table in tables.values()), strict=True)
    columns: list[Cells] = [list(itertools.chain(*part)) for part in parts]
    marks = {table.decimal for table in tables.values()} - {None}
    decimal = marks.pop() if len(marks) == 1 else None
    return replace(first, name=name, rows=rows, columns=columns, decimal=decimal)


def one_row_a_time(table: Table) -> Table | None:
    """Unfold a table with a column for each step of the day; None if it is not one."""
    steps = day_columns(table.header)
    if not steps:
        return None
    first = min(steps)
    # The unit, if the table gives one, is in its title, beside its times or below them.
    beside_times = [table.header[first]]
    days = range(len(table.rows))
    if _has_units_row(table) and len(days) > 1:
        beside_times.append(as_text(table.columns[first][0]))
        days = days[1:]

    numbered = steps[first].isdigit()
    shortest_day = 23 * (len(steps) // 24)
    positions: list[int] = []
    labels: list[Cell] = []
    values: list[Cell] = []
    for day in days:
        cells = [table.columns[column][day] for column in steps]
        # Where clocks change, numbered periods run an hour short or an hour over.
        while numbered and len(cells) > shortest_day and cells[-1] == "":
            cells.pop()
        positions += [day] * len(cells)
        labels += list(steps.values())[: len(cells)]
        values += cells

    others = [column for column in range(len(table.header)) if column not in steps]
    long = take(replace(table, columns=[table.columns[c] for c in others]), positions)
    return replace(
        long,
        header=[*(table.header[c] for c in others), TIME_OF_DAY, VALUE],
        columns=[*long.columns, labels, values],
        above=[*table.above, beside_times],
    )
