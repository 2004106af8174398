"""Read the tables of a MATPOWER case file. The file is read as data and never run.

Many published feeders list ohms and kW, and convert them in a few lines at the end. Such
arithmetic on the tables is followed. Any other code that could change them is refused.
"""

import ast
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iesagg.errors import InputError
from iesagg.network import matlab

#: The columns that a power flow needs, and their places in MATPOWER's matrices.
COLUMNS = {
    "bus": {"bus": 0, "type": 1, "Pd": 2, "Qd": 3, "Gs": 4, "Bs": 5},
    "gen": {"bus": 0, "Pg": 1, "Qg": 2, "status": 7},
    "branch": {
        **{"from_bus": 0, "to_bus": 1, "r": 2, "x": 3, "b": 4},
        **{"rateA": 5, "ratio": 8, "angle": 9, "status": 10},
    },
    "dcline": {"status": 2},
}
#: Columns that are used where they hold a number, and are NaN elsewhere.
OPTIONAL = {"bus": {"Vm": 7, "Va": 8}, "gen": {"Vg": 5}, "branch": {}, "dcline": {}}
WHOLE = ("bus", "type", "from_bus", "to_bus")
#: MATPOWER's names for bus types and for columns, each list counted from 1.
CONSTANTS = {
    name: float(number)
    for names in (
        "PQ PV REF NONE",
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    )
    for number, name in enumerate(names.split(), 1)
} | {"pi": np.pi}
#: Assignments that are followed. Each may touch a whole table, so their number is limited.
MOST_CODE = 200

#: An equals sign that is not part of a comparison.
_ASSIGNS = re.compile(r"=(?<![=<>~!]=)(?!=)")
#: The whole of ``mpc``, or a field that we read, whose name is then the first group.
_OURS = re.compile(r"\bmpc\b(?:\.(bus|gen|branch|dcline|baseMVA)\b|(?!\.\w))")
_OPENS = ("if", "for", "parfor", "while", "switch", "try", "do")


@dataclass(frozen=True)
class MatpowerCase:
    """A file's tables, with MATPOWER's names for their columns and with rows counted from 1."""

    name: str
    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame


def read_matpower(text: str, name: str) -> MatpowerCase:
    """The tables that a file's text defines. Errors give the file's ``name``."""
    try:
        statements = list(matlab.statements(text))
    except ValueError as error:
        raise InputError(f"{name}, {error}.") from None
    workspace = _Workspace(name)
    with np.errstate(all="ignore"):
        for line, statement in statements:
            workspace.follow(line, statement)
    names = workspace.names
    if "mpc.baseMVA" not in names:
        raise InputError(f"{name}: a MATPOWER case (version 2) sets mpc.baseMVA once.")
    if not 0 < names["mpc.baseMVA"] < np.inf:
        raise InputError(f"{name}: mpc.baseMVA must be a number above zero.")
    for key in "gen", "dcline":
        names.setdefault(f"mpc.{key}", _matrix("[]", key, name))
    tables = {key: _table(names, key, name) for key in COLUMNS}
    return MatpowerCase(name, names["mpc.baseMVA"], **tables)


class _Workspace:
    """The tables and plain numbers that a file's statements have set so far."""

    def __init__(self, file: str) -> None:
        self.file = file
        #: A number whose value we cannot know is NaN.
        self.names: dict[str, Any] = dict(CONSTANTS)
        #: How many ``if``, ``for`` and other blocks the statement is in.
        self.depth = 0
        self.assignments = 0
        self.has_data = False
        self.has_returned = False

    @property
    def is_certain(self) -> bool:
        """Whether the statement is sure to run, and is within the number that we follow."""
        return self.depth == 0 and not self.has_returned and self.assignments < MOST_CODE

    def follow(self, line: int, statement: str) -> None:
        first_word = re.split(r"\W", statement, maxsplit=1)[0]
        if first_word in _OPENS:
            self.depth += 1
        elif re.fullmatch("end[a-z]*|until", statement):
            self.depth = max(self.depth - 1, 0)
        elif first_word in ("return", "function") and self.has_data:
            self.has_returned = True

        sides = [side.strip() for side in _ASSIGNS.split(statement, maxsplit=1)]
        if len(sides) < 2 or not sides[1] or first_word == "function":
            return
        target, source = sides
        if re.fullmatch(r"idx_\w+(\(\))?", source):  # It defines the `CONSTANTS`.
            return
        ours = _OURS.search(target)
        if ours is None:
            self._set_variable(target, source)
        elif ours[1] and target == ours[0]:
            self._set_field(line, ours[1], source)
        elif ours[1] or self.has_data:
            self._change_field(line, ours[0], target, source)

    def _set_variable(self, target: str, source: str) -> None:
        number = np.nan
        if self.is_certain and target.isidentifier():
            self.assignments += 1
            number = _number(source, self.names)
        if not target.startswith("mpc."):
            self.names |= dict.fromkeys(re.findall(r"\w+", target), number)

    def _set_field(self, line: int, key: str, source: str) -> None:
        if f"mpc.{key}" in self.names:
            raise InputError(f"{self.file}, line {line}: mpc.{key} must be given once.")
        self.has_data = True
        if key in COLUMNS:
            self.names[f"mpc.{key}"] = _matrix(source, key, self.file)
        else:
            self.names[f"mpc.{key}"] = _number(source, self.names)

    def _change_field(self, line: int, field: str, target: str, source: str) -> None:
        try:
            _change(target, source if self.is_certain else None, self.names)
        except ValueError:
            raise InputError(
                f"{self.file}, line {line}: the file changes {field} with code that is more than "
                "plain arithmetic on its columns. Load it in MATPOWER and write the finished "
                "numbers with savecase."
            ) from None
        self.assignments += 1


def _change(target: str, source: str | None, names: dict[str, Any]) -> None:
    """Follow ``mpc.table(rows, columns) = source``. Without a source, the outcome is unknown."""
    match matlab.parse(target):
        case ast.Call(ast.Attribute(ast.Name("mpc"), key), [rows, columns]) if key in COLUMNS:
            matrix = matlab.value(ast.Name(f"mpc.{key}"), names)
            across = matlab.places(columns, matrix.shape[1], names)
        case _:
            raise ValueError(target)
    try:
        down = matlab.places(rows, len(matrix), names)
        new = matlab.value(matlab.parse(source or ""), names)
        if np.shape(new) not in ((), (len(down), len(across))) or np.isnan(new).any():
            raise ValueError(source)
        matrix[np.ix_(down, across)] = new
    except ValueError:
        if set(across) & {*COLUMNS[key].values(), *OPTIONAL[key].values()}:
            raise
        matrix[:, across] = np.nan  # No power flow reads these.


def _number(text: str, names: dict[str, Any] = CONSTANTS) -> float:
    """A number, or arithmetic such as ``12/sqrt(3)``; otherwise NaN."""
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError):
        found = matlab.value(matlab.parse(text), names)
        if np.ndim(found) == 0:
            return float(found)
    return np.nan


def _matrix(source: str, key: str, name: str) -> np.ndarray:
    """The numbers between the brackets of ``mpc.key = [...]``."""
    if not re.fullmatch(r"\[[^\[\]]*\]", source):
        raise _not_given(key, name)
    lines = re.split(r"[;\n]", source[1:-1].replace(",", " "))
    rows = [row for line in lines if (row := line.split())]
    width = max(COLUMNS[key].values()) + 1
    if rows:
        width = max(width, len(rows[0]))
    for number, row in enumerate(rows, 1):
        if len(row) != width:
            raise InputError(
                f"{name}, mpc.{key} row {number}: {len(row)} columns where {width} are expected."
            )
    try:
        matrix = np.array(rows, float).reshape(-1, width)
    except ValueError:  # Some cell holds arithmetic.
        numbers = {word: _number(word) for word in {word for row in rows for word in row}}
        matrix = np.array([[numbers[word] for word in row] for row in rows])
    matrix = matrix[:, :30]  # MATPOWER defines no more columns than this.
    if bad_cell := _bad_cell(matrix, key):
        index, column = bad_cell
        word = rows[index][COLUMNS[key][column]][:40]
        raise InputError(
            f"{name}, mpc.{key} row {index + 1}, {column}: {word!r} is not {_expected(column)}."
        )
    return matrix


def _expected(column: str) -> str:
    return "a whole number" if column in WHOLE else "a finite number"


def _bad_cell(matrix: np.ndarray, key: str) -> tuple[int, str] | None:
    """The row and the column of the first needed cell that is not as `_expected`."""
    for column, place in COLUMNS[key].items():
        values = matrix[:, place]
        good = np.isfinite(values)
        if column in WHOLE:
            good = (values == values.round()) & (abs(values) < 2**53)
        if not good.all():
            return int(good.argmin()), column
    return None


def _table(names: dict[str, Any], key: str, name: str) -> pd.DataFrame:
    """The columns that we read of a matrix, as the file's code has left it."""
    matrix = names.get(f"mpc.{key}")
    if matrix is None:
        raise _not_given(key, name)
    if bad_cell := _bad_cell(matrix, key):
        index, column = bad_cell
        raise InputError(
            f"{name}, mpc.{key} row {index + 1}, {column}: the code leaves it not "
            f"{_expected(column)}."
        )
    places = COLUMNS[key] | OPTIONAL[key]
    table = pd.DataFrame(matrix, range(1, len(matrix) + 1)).reindex(columns=places.values())
    table = table.set_axis(list(places), axis=1).where(np.isfinite)
    return table.astype({column: int for column in places if column in WHOLE})


def _not_given(key: str, name: str) -> InputError:
    return InputError(f"{name}: mpc.{key} must be given once, as numbers between [ and ].")
