"""The rows of the right sheet of an xlsx workbook."""

import datetime
import io
import itertools
import warnings
import zipfile
from typing import Any

from iesagg.case.messages import key, suggest
from iesagg.errors import InputError
from iesagg.files.headers import Cells, best_fit
from iesagg.files.text import MAX_FILE_MB, Cell, with_plain_spaces

_EXCEL_ROWS = 2**20


def read_sheet(
    data: bytes, name: str, only: str | None, section: str, keys: set[str]
) -> tuple[str, list[Cells]]:
    """What messages call the sheet whose header fits best, and its rows."""
    sheets = {title: grid for title, grid in _sheets(data, name, only).items() if any(grid)}
    if not sheets:
        return name, []
    scores = {}
    for title, grid in sheets.items():
        fit = best_fit(grid, keys)
        # The steps of a day count only where no wanted name is found.
        scores[title] = (fit.wanted_names, fit.has_steps_of_a_day and not fit.wanted_names)
    best = [title for title in sheets if scores[title] == max(scores.values())]
    namesakes = [title for title in best if key(title) == section.partition(".")[2]]
    best = namesakes or best
    if len(best) > 1:
        raise InputError(
            f"{name}: the table may be on any of the sheets {', '.join(best)}. "
            f"Set sheet under [{section}] in case.toml."
        )
    if len(sheets) > 1:
        name = f"{name}, sheet {best[0]!r}"
    return name, sheets[best[0]]


def _sheets(data: bytes, name: str, only: str | None) -> dict[str, list[Cells]]:
    """The visible sheets, or the one that is named. A formula gives its saved value."""
    import openpyxl  # slow to import, and most cases have no workbook

    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > 5e6 * MAX_FILE_MB:
            raise InputError(f"{name} unpacks to more than the limit of {5 * MAX_FILE_MB} MB.")
        with warnings.catch_warnings(action="ignore"):
            saved = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            typed = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=False)
            titles = [s.title for s in saved.worksheets if s.sheet_state == "visible"]
            if only is not None:
                titles = [title for title in saved.sheetnames if key(title) == key(only)][:1]
                if not titles:
                    hint = suggest(only, saved.sheetnames)
                    raise InputError(f"{name} has no sheet {only!r}. {hint}")
            return {title: _rows(saved[title], typed[title]) for title in titles}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook fails in many ways, deep inside the library
        raise InputError(f"{name} cannot be read as xlsx ({error}). Save it again.") from None


def _rows(saved: Any, typed: Any) -> list[Cells]:
    saved.reset_dimensions()  # some programs record a wrong size
    typed.reset_dimensions()
    rows = itertools.islice(zip(saved.iter_rows(), typed.iter_rows(), strict=True), _EXCEL_ROWS)
    return [list(map(_cell, values, formulas)) for values, formulas in rows]


def _cell(saved: Any, typed: Any) -> Cell:
    value = saved.value
    if value is None:
        # A formula that was never calculated must not pass for an empty cell.
        uncalculated = typed.data_type == "f" and saved.data_type == "n"
        return str(typed.value) if uncalculated else ""
    if isinstance(value, datetime.datetime) and value.year <= 1904:
        # 24:00 is held as a date: the day after the one that the workbook counts from.
        on_a_mac = value.year == 1904
        value -= datetime.datetime(1904, 1, 1) if on_a_mac else datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        hours, minutes = divmod(round(value.total_seconds() / 60), 60)
        return f"{hours}:{minutes:02}"
    if type(value) in (int, float):
        return float(value)
    return with_plain_spaces(str(value)).strip()
