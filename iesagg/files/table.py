"""Find the table in a CSV file or a workbook: its header, its cells and their row numbers."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import pandas as pd

from iesagg.case.messages import key, suggest
from iesagg.errors import InputError
from iesagg.files.headers import MAX_TITLE_ROWS, Cells, best_fit, filled, fits, later_headers
from iesagg.files.log import Log
from iesagg.files.sources import SeriesFile, TableFile
from iesagg.files.text import (
    Cell,
    as_text,
    decimal_marks,
    decode,
    fold,
    number,
    read_bytes,
    with_plain_spaces,
)
from iesagg.files.workbook import read_sheet

MAX_ROWS = 1_000_000
_DATED = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d")


@dataclass(frozen=True)
class Table:
    name: str
    #: The table of ``case.toml`` whose settings govern this file.
    section: str
    header: list[str]
    #: The number of each row, for messages. In a table joined from several files, with its file.
    rows: Sequence[int | str]
    columns: list[Cells]
    decimal: str | None
    #: The rows above the header.
    above: Sequence[Sequence[str]] = ()
    #: Whether ``where`` has already left some of the file's rows out.
    sieved: bool = False

    @cached_property
    def keys(self) -> list[str]:
        return [key(title) for title in self.header]

    @cached_property
    def labels(self) -> Callable[[int], pd.Series]:
        """A column without its letter case. It is kept, since many series may share a table."""
        return cache(lambda c: pd.Series(map(fold, self.columns[c]), dtype="category"))

    def advice(self, setting: str) -> str:
        if not self.section:  # A schedule has no settings.
            return "write times as 2025-03-01 18:00 in standard time, and numbers as 1234.5"
        return f"set {setting} under [{self.section}] in case.toml"

    def holds(self, names: Collection[str]) -> bool:
        """Whether it has a column of any of these names."""
        return any(key(name) in self.keys for name in names)

    def find(self, name: str) -> int:
        """The position of the column with this header. ``Value #2`` is the second ``Value``."""
        numbered = None if name in self.header else re.fullmatch(r"(.+) #([1-9]\d{0,5})", name)
        title = numbered[1] if numbered else name
        exact = [i for i, spelt in enumerate(self.header) if spelt == title]
        found = exact or [i for i, spelt in enumerate(self.keys) if spelt == key(title)]
        if numbered:
            place = int(numbered[2])
            found = found[place - 1 : place]
        if not found:
            hint = suggest(name, filter(None, self.header))
            raise InputError(f"{self.name} has no column {name!r}. {hint}")
        if any(self.columns[i] != self.columns[found[0]] for i in found[1:]):
            raise InputError(
                f"{self.name} has {len(found)} columns named {name!r}. Keep one, or in case.toml "
                f'call the one that you want "{name} #1" or "{name} #2".'
            )
        return found[0]

    def number(self, cell: Cell) -> float:
        return number(cell, self.decimal, self.advice('decimal = "." or ","'))


def read_table(
    path: Path, options: TableFile, section: str, wanted: Collection[str], log: Log
) -> Table:
    """Read the table whose header best matches the wanted column names."""
    data = read_bytes(path)
    _refuse_other_formats(path, data)
    keys = {key(title) for title in wanted}
    name = path.name
    delimiter = None
    rows: Iterable[Cells]
    if data.startswith(b"PK\x03\x04"):
        name, rows = read_sheet(data, name, options.sheet, section, keys)
        sieved = len(rows) > MAX_ROWS
    else:
        advice = "save it as UTF-8"
        if section:
            advice += f', or set encoding (such as "cp1250") under [{section}]'
        text = with_plain_spaces(decode(data, name, options.encoding, advice, log))
        delimiter = _delimiter(text, keys)
        rows = _split(text, delimiter, name)
        sieved = text.count("\n") >= MAX_ROWS

    of_series = isinstance(options, SeriesFile)
    where = options.where if isinstance(options, SeriesFile) and sieved else None
    grid = _sieve(rows, where or {}, name)
    top, end = _extent(grid, keys, later_headers(grid) if of_series else [])
    body = {n + 1: grid[n] for n in range(top + 1, end) if filled(grid[n])}
    if not body or not filled(grid[top]):
        raise InputError(f"{name} holds no rows of data.")
    if end < len(grid):
        log.note(f"{name}: another table begins in row {end + 1}, and was skipped.")
    if any(map(filled, grid[:top])):
        log.note(f"{name}: the header is row {top + 1}; the rows above it were skipped.")
    header = [as_text(cell) for cell in grid[top]]
    while not header[-1]:
        header.pop()
    columns = _columns(name, header, body)
    decimal = options.decimal or _decimal_mark(columns, delimiter)
    if decimal == "," and not options.decimal:
        log.note(f"{name}: numbers have decimal commas.")
    above = _titles(grid[:top])
    return Table(name, section, header, list(body), columns, decimal, above, sieved)


def _refuse_other_formats(path: Path, data: bytes) -> None:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old or encrypted workbook. Save it as xlsx or CSV.")
    zipped = path.suffix.lower() == ".zip" and data.startswith(b"PK") and b"xl/" not in data
    if zipped or data.startswith((b"\x1f\x8b", b"7z\xbc", b"Rar!\x1a")):
        raise InputError(f"{path.name} is an archive. Unpack it, and name the table that it holds.")


def _delimiter(text: str, keys: set[str]) -> str:
    """The mark between cells that gives the best header."""
    scores = {}
    for delimiter in ",;\t|":
        top = itertools.islice(_split(text[:1_000_000], delimiter), MAX_TITLE_ROWS + 1)
        scores[delimiter] = best_fit(list(top), keys)
    return max(scores, key=lambda delimiter: scores[delimiter])


def _split(text: str, delimiter: str, name: str = "") -> Iterator[Cells]:
    """Without the file's name it is only a trial of the delimiter, and stops at any fault."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    count = 0
    try:
        for row in reader:
            swallowed_rows = row and "\n" in row[-1] and row[-1].count(delimiter) > 1
            if swallowed_rows and count and name:
                raise csv.Error
            count += 1
            yield [cell.strip().strip("\u200b\ufeff") for cell in row]
    except csv.Error:
        if name:
            raise InputError(f"{name}, row {count + 1}: a quotation is not closed.") from None


def _sieve(rows: Iterable[Cells], where: Mapping[str, Sequence[str]], name: str) -> list[Cells]:
    """All rows. One that cannot match ``where`` is emptied, and does not count to the limit."""
    asked = [set(map(fold, values)) for values in where.values()]
    grid: list[Cells] = []
    kept = 0
    for row in rows:
        may_be_header = len(grid) <= MAX_TITLE_ROWS
        if may_be_header or all(values.intersection(map(fold, row)) for values in asked):
            grid.append(row)
            kept += 1
        else:
            grid.append(())
        if kept > MAX_ROWS:
            raise InputError(f"{name} has more than the limit of {MAX_ROWS:,} rows.")
    return grid


def _extent(grid: Sequence[Cells], keys: set[str], later: Sequence[int]) -> tuple[int, int]:
    """The position of the header, and that of the next table's header or of the file's end."""
    scores = fits(grid, keys, later)
    top = max(scores, key=lambda n: scores[n], default=0)
    others = [n for n in later if n > top + 2 and grid[n] != grid[top]]
    return top, min(others, default=len(grid))


def _titles(above: Sequence[Cells]) -> list[list[str]]:
    """The rows above a header, without those of an earlier table of dated rows."""
    dated = [n for n, row in enumerate(above) if row and _DATED.match(as_text(row[0]))]
    first = dated[-1] + 1 if len(dated) >= 12 else 0
    return [list(map(as_text, row[:100])) for row in above[first : first + MAX_TITLE_ROWS]]


def _columns(name: str, header: Sequence[str], body: Mapping[int, Cells]) -> list[Cells]:
    """The cells under each title. A row that stops short is padded with empty ones."""
    width = len(header)
    for row, cells in body.items():
        # A footer may run past the header too, but it does not fill the columns with figures.
        if filled(cells[width:]) and any(as_text(cell)[:1].isdigit() for cell in cells[1:]):
            raise InputError(
                f"{name}, row {row}: there are more cells than the header's {width}. "
                "Is a header missing, or a comma inside a number or a name?"
            )
    if width * len(body) > 1_000_000 + 20 * sum(map(len, body.values())):
        raise InputError(f"{name}: its header has {width:,} cells, but its rows have few.")
    with_titles = itertools.zip_longest(header, *body.values(), fillvalue="")
    return [column[1:] for column in itertools.islice(with_titles, width)]


def _decimal_mark(columns: Sequence[Cells], delimiter: str | None) -> str | None:
    """The one mark that the cells prove, if they do."""
    texts = {cell for column in columns for cell in column if isinstance(cell, str)}
    marks = decimal_marks(texts)
    if not marks and delimiter in (",", ";"):
        # Spreadsheets put commas between decimal points, and semicolons between decimal commas.
        usual, other = (".", ",") if delimiter == "," else (",", ".")
        used = {mark for mark in ",." if any(re.fullmatch(rf"-?\d+[{mark}]\d+", t) for t in texts)}
        if other not in used and (usual in used or usual == "."):
            return usual
    return marks.pop() if len(marks) == 1 else None
