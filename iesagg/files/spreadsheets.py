"""Tables as CSV files that a spreadsheet opens safely, and back."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

#: The columns that hold words, however much a word looks like a number or a gap.
TEXT = (
    *("site", "members", "player", "entity", "device", "kind", "model", "direction", "place"),
    *("situation", "role", "why", "policy", "series", "what"),
    *("quantity", "item", "scenario", "to"),
)

# A spreadsheet may start a new cell after a semicolon, a tab or a line break, too.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA = re.compile(_CELL_START + r"""(?=[\s"]*[=+\-@'＝＋－＠])""")
_APOSTROPHE = re.compile(_CELL_START + "'")


def _as_text(column: pd.Series, spell: Callable[[Any], str]) -> np.ndarray:
    """Spell each distinct value once, which is much faster. A gap stays empty."""
    codes, values = pd.factorize(column)
    spelt = [spell(value) for value in values]
    return np.array([*spelt, ""], object)[codes]  # A gap has the code -1.


def to_csv(table: pd.DataFrame) -> bytes:
    """A table in which no text is a formula. Excel needs the byte-order mark to read Chinese."""
    table = table.copy()
    for name, column in table.items():
        if pd.api.types.is_float_dtype(column):
            table[name] = column.round(9) + 0.0  # Adding zero turns -0.0 into 0.0.
        elif pd.api.types.is_datetime64_dtype(column):
            table[name] = _as_text(column, lambda time: f"{time:%Y-%m-%d %H:%M}")
        elif pd.api.types.is_string_dtype(column.dtype) or column.dtype == "category":
            table[name] = _as_text(column, lambda text: _FORMULA.sub(r"\1'", str(text)))
    text = table.to_csv(index=False, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def from_csv(path: Path) -> pd.DataFrame:
    """A table that `to_csv` wrote, without the apostrophes that it put before formulas."""
    header = pd.read_csv(path, nrows=0).columns
    text_columns = [name for name in header if name in TEXT]
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(text_columns, str),
        keep_default_na=False,
        na_values={name: [""] for name in header if name not in TEXT},
    )
    for name in text_columns:
        codes, texts = pd.factorize(table[name], use_na_sentinel=False)  # Each is spelt once.
        table[name] = texts.str.replace(_APOSTROPHE, r"\1", regex=True)[codes]
    if "time" in table:
        table["time"] = pd.to_datetime(table["time"])
    return table
