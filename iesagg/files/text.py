"""Bytes to text, and text to numbers, however they were saved."""

import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from iesagg.errors import InputError
from iesagg.files.log import Log

MAX_FILE_MB = 100
#: Only a workbook has cells that are numbers already.
Cell = str | float
#: Among all code pages, a short file is often taken for the wrong one.
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "gb18030",
              "cp1252")  # fmt: skip
_ODD_SPACES = re.compile("[\xa0\u2007\u2009\u202f]")
#: A number that reads as 1.25 or as 1250, depending on who wrote it.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
#: A number with a mark between its thousands, which the first group holds.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([ '’.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def fold(cell: Cell) -> str:
    """A cell's text without its letter case."""
    return as_text(cell).strip().casefold()


def with_plain_spaces(text: str) -> str:
    return _ODD_SPACES.sub(" ", text)


def read_bytes(path: Path) -> bytes:
    """A file's content, unless it is missing, unreadable or too large."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file.")
        if path.stat().st_size > MAX_FILE_MB * 1e6:
            raise InputError(f"{path.name} is larger than the limit of {MAX_FILE_MB} MB.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def decode(data: bytes, name: str, encoding: str | None, advice: str, log: Log) -> str:
    """The text of a file. ``advice`` says what to do if it comes out wrong."""
    if not encoding and (telling := _telling_cells(data)):
        import chardet  # slow to import, and a file of plain ASCII does not need it

        encoding = chardet.detect(telling, include_encodings=_ENCODINGS)["encoding"]
    encoding = encoding or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{name}, row {line}: the text is not {encoding}. To mend it, {advice}."
        ) from None
    if not text.isascii() and not encoding.lower().startswith("utf"):
        log.note(f"{name}: read as {encoding}. If its names look garbled, {advice}.")
    return unicodedata.normalize("NFC", text.replace("\0", "").strip("\ufeff\x1a"))


def _telling_cells(data: bytes) -> bytes:
    """A file without its plain cells, which would drown the few names that show its encoding."""

    def tells(part: bytes) -> bool:
        return not part.isascii() or b"\0" in part

    lines = b"\n".join(line for line in data.split(b"\n") if tells(line))
    cells = dict.fromkeys(re.split(rb"[,;\t\r\n]", lines))
    return b",".join(cell for cell in cells if tells(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves, as 0,5 and 1.234,56 do and 1,250 does not."""
    text = "\n".join(cells)
    proven = set()
    for mark, other in (".", ","), (",", "."):
        proofs = (
            rf"(?:0?|\d{{4,}})[{mark}]\d+",  # what comes before it cannot be thousands
            rf"\d+[{mark}](?:\d\d?|\d{{4,}})",  # it is not followed by three digits
            rf"\d+(?:[{other}]\d{{3}})+[{mark}]\d+",  # the other mark parts the thousands
        )
        if mark in text and re.search(rf"^[-+−]?(?:{'|'.join(proofs)}) ?%?$", text, re.M):
            proven.add(mark)
    return proven


def number(cell: Cell, decimal: str | None, advice: str) -> float:
    """Read 1,5 or 1 234.5 or 15% or €0.25. `ValueError` says why a cell is not a number."""
    if not isinstance(cell, str):
        return cell
    if not cell:
        raise ValueError("the cell is empty.")
    if len(cell) > 400:
        raise ValueError(f"{cell!r:.60} is not a number.")
    text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", cell))
    text = re.sub(r" ?[€$£¥] ?", "", text).removeprefix("'")
    text = re.sub(r"^\((.*)\)$|^(.+)-$", r"-\1\2", text)  # accountants write -4 as (4) or 4-
    text, percent = re.subn(r" ?%$", "", text)
    if _EITHER.fullmatch(text):
        if decimal is None:
            raise ValueError(f"{cell!r} may have a decimal mark or a thousands mark: {advice}.")
        if decimal not in text:
            text = re.sub("[.,]", "", text)
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if percent:
        text += "e-2"  # moving the point in the text makes 95% exactly 0.95
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise ValueError(f"{cell!r:.60} is not a number.")
    return value
