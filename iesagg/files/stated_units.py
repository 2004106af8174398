"""Where a table may state a column's unit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iesagg.files.shapes import VALUE
from iesagg.files.table import Table
from iesagg.files.text import as_text
from iesagg.files.units import Unit

_UNIT_TITLES = ("unit", "units", "uom", "unit_of_measure", "einheit", "unité", "unidad", "单位")


def column_unit(
    table: Table, index: int, timed: np.ndarray, parse: Callable[[str], Unit | None]
) -> Unit | None:
    """From the header, the rows between it and the data, a column of units, or the rows above.

    ``timed`` holds the positions of the rows of data, and ``parse`` finds a unit in a text.
    """
    title = table.header[index]
    above = [cell for row in table.above for cell in row]
    below = [as_text(cell) for cell in table.columns[index][: timed.min()]]
    found = [parse(" ".join(above) if title == VALUE else title)]
    # A cell that holds nothing else is as plain as a unit in brackets.
    found += [parse(f"({cell})") for cell in below]
    found.append(_from_column_of_units(table, index, timed, parse))
    stated = [unit for unit in found if unit]
    if stated:
        return next((unit for unit in stated if not unit.doubt), stated[0])
    for cell in above:
        unit = parse(cell)
        if unit and unit.name != "kW":
            return replace(unit, doubt=f"{cell!r:.60}, above the header, suggests {unit.name}")
    return None


def _from_column_of_units(
    table: Table, index: int, timed: np.ndarray, parse: Callable[[str], Unit | None]
) -> Unit | None:
    """The next column of units to the right, or else the first to the left."""
    columns = [column for column, name in enumerate(table.keys) if name in _UNIT_TITLES]
    if not columns:
        return None
    column = next((column for column in columns if column > index), columns[0])
    cells = dict.fromkeys(as_text(table.columns[column][position]) for position in timed)
    units = list(dict.fromkeys(filter(None, (parse(f"({cell})") for cell in cells))))
    if len(units) > 1:
        names = " and ".join(unit.name for unit in units)
        return replace(units[0], doubt=f"its rows are in {names}, and where can choose among them")
    return units[0] if units else None
