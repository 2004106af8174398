"""The numbers of one column on its table's clock, and what fills the gaps among them."""

import contextlib
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from iesagg.case.column import Column
from iesagg.errors import InputError
from iesagg.files.clock import Clock
from iesagg.files.log import Log
from iesagg.files.shapes import VALUE
from iesagg.files.table import Table
from iesagg.files.text import as_text

QUARTER = 15


def read_column(table: Table, clock: Clock, index: int) -> Column:
    """Its times may hold fractions of a minute, until it has been through `on_whole_minutes`."""
    values, faults = _numbers(table, index, clock.positions)
    refused = _disagreements(table, clock, index) | clock.refusals
    refusals = {}
    for i in np.flatnonzero(np.isin(clock.positions, list(refused))).tolist():
        values[i] = np.nan
        refusals[i] = refused[clock.positions[i]]
    title = table.header[index]
    place = "one row a day" if title == VALUE else f"column {title!r}"
    return Column(
        starts=clock.starts,
        lengths=clock.lengths,
        values=values,
        source=f"{table.name}, {place}",
        daily=clock.daily,
        rows=np.array(table.rows)[clock.positions],
        faults=faults,
        refusals=refusals,
        yearly=clock.yearly,
        origin=replace(clock.origin, column=title),
    )


def _numbers(table: Table, index: int, positions: np.ndarray) -> tuple[np.ndarray, dict[int, str]]:
    """The numbers at these positions of a column, and why each NaN among them is not one."""
    cells = np.array(table.columns[index], object)[positions]
    values = np.full(len(cells), np.nan)
    if table.decimal == ".":
        with contextlib.suppress(ValueError):  # a clean column is read in one go
            values = cells.astype(float)
    faults = {}
    for i in np.flatnonzero(~np.isfinite(values)).tolist():
        try:
            values[i] = table.number(cells[i])
        except ValueError as fault:
            values[i] = np.nan
            faults[i] = str(fault)
    return values, faults


def _disagreements(table: Table, clock: Clock, index: int) -> dict[int, str]:
    """A message for each position whose time comes again with another value."""
    if clock.repeats.empty:
        return {}
    first, _ = _numbers(table, index, clock.repeats.original.to_numpy())
    again, _ = _numbers(table, index, clock.repeats.index.to_numpy())
    agree = (first == again) | (np.isnan(first) & np.isnan(again))
    differing = clock.repeats[~agree].drop_duplicates("original")
    return dict(zip(differing.original, differing.message, strict=True))


def blank_cells(column: Column, table: Table, clock: Clock, index: int) -> np.ndarray:
    """Which values are missing because their cell holds no digit, as "n/a" does."""
    blank = np.zeros(len(column.values), bool)
    for i in column.faults.keys() - column.refusals.keys():
        blank[i] = not re.search(r"\d", as_text(table.columns[index][clock.positions[i]]))
    return blank


def filled(column: Column, blank: np.ndarray, value: float, log: Log) -> Column:
    """With this value for each blank cell, and for each time that has no row."""
    begin, end = column.whole_days
    hours_without_rows = max(end - begin - column.lengths.sum(), 0) / 60
    log.note(
        f"{column.source}: {value:g} fills {blank.sum():,} cells with no number, and "
        f"{hours_without_rows:,g} hours with no row."
    )
    return replace(column, values=np.where(blank, value, column.values), missing=value)


def held(column: Column, blank: np.ndarray, log: Log) -> Column:
    """With the last value before it for each blank cell."""
    if blank.any():
        log.note(f"{column.source}: the last value holds through {blank.sum():,} blank cells.")
    last_filled = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
    return replace(column, values=column.values[last_filled])


def on_whole_minutes(column: Column) -> Column:
    """The column itself or, if it has seconds, its mean by time over each quarter-hour."""
    if (column.starts % 1).any() or (column.lengths % 1).any():
        return _by_quarter_hour(column)
    return replace(
        column, starts=column.starts.astype(np.int64), lengths=column.lengths.astype(np.int64)
    )


def _by_quarter_hour(column: Column) -> Column:
    """Cut time wherever a row or a quarter-hour starts or ends, and add up the pieces."""
    ends = column.starts + column.lengths
    starts = column.starts.copy()
    starts[0] = np.floor(starts[0])  # a log that opens within a minute covers that minute
    grid = QUARTER * np.arange(starts[0] // QUARTER, np.ceil(ends[-1] / QUARTER) + 1)
    cuts = np.unique(np.concatenate([grid, starts, ends]))
    middles = (cuts[:-1] + cuts[1:]) / 2
    holder = np.maximum(np.searchsorted(starts, middles, side="right") - 1, 0)
    covered = (starts[holder] <= middles) & (middles < ends[holder])
    values = np.where(covered, column.values[holder], column.missing)
    pieces = pd.DataFrame(
        {
            "quarter": (middles // QUARTER * QUARTER).astype(np.int64),
            "holder": holder,
            "share": values * np.diff(cuts) / QUARTER,
            "gap": ~covered & np.isnan(values),
            "fault": covered & np.isnan(values),
        }
    )[np.diff(cuts) > 1e-7]  # anything shorter is a rounding error

    quarters = pieces.groupby("quarter")
    faulty = quarters.fault.any()
    whole = faulty | ~quarters.gap.any()
    if not whole.any():
        raise InputError(f"{column.source} does not cover a single quarter-hour.")
    # Messages name a quarter-hour by its first faulty row, or else by its first row.
    named = pieces.holder[quarters.fault.idxmax()[whole]].to_numpy()
    at_fault = {i: int(named[i]) for i in np.flatnonzero(faulty[whole]).tolist()}
    means = quarters.share.sum().mask(faulty)[whole]
    return replace(
        column,
        starts=means.index.to_numpy(),
        lengths=np.full(len(means), QUARTER),
        values=means.to_numpy(),
        rows=None if column.rows is None else column.rows[named],
        faults={i: column.faults[row] for i, row in at_fault.items() if row in column.faults},
        refusals={i: column.refusals[row] for i, row in at_fault.items() if row in column.refusals},
    )
