"""A folder of results: replace it whole or not at all, and read it back.

``summary.json`` lists the files that were written with it. No other file is ever touched.
Writers and readers take turns through a lock, which is an empty file in the folder.
"""

import contextlib
import json
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from filelock import FileLock

from iesagg.errors import InputError

T = TypeVar("T")

FORMAT = 1
SUMMARY, WORK, LOCK = "summary.json", ".iesagg-writing", ".iesagg-lock"
_UNITS = ("baselines.csv", "units.csv", "cost_curves.csv")
_PLAN = ("schedule.csv", "grid.csv", "dispatch.csv", "report.html")
_NETWORK = ("network.csv", "violations.csv")
_BILLS = ("settlement.csv", "prices.csv", "flows.csv", "shapley.csv", "limits.csv", "relief.csv")
_TRIAL = ("backtest.csv", "forecasts.csv", "days.csv", "trouble.csv", "violations.csv")
#: What each command may write beside its summary.
FILES = {
    "run": (*_UNITS, *_PLAN, *_NETWORK, "front.csv", "audit.csv", "allocation.csv", "accounts.csv"),
    "plan": (*_PLAN, *_NETWORK, *_BILLS, "baselines.csv", "candidates.csv", "investments.csv"),
    "backtest": (*_PLAN, *_TRIAL, "settlement.csv"),
    "units": _UNITS,
    "audit": ("audit.csv",),
}
_KNOWN = {name for names in FILES.values() for name in names}
#: The columns that hold words, however much a word looks like a number or a gap.
TEXT = (
    *("site", "members", "player", "entity", "device", "kind", "model", "direction", "place"),
    *("situation", "role", "why", "policy", "series", "what"),
)

# A spreadsheet may start a new cell after a semicolon, a tab or a line break, too.
_CELL_START = r"(^|[;\t\r\n])"
_FORMULA = re.compile(_CELL_START + r"""(?=[\s"]*[=+\-@'＝＋－＠])""")
_GUARD = re.compile(_CELL_START + "'")


def _respelt(column: pd.Series, spell: Callable[[Any], str]) -> np.ndarray:
    """Spell each distinct value once. A gap stays empty."""
    codes, values = pd.factorize(column)
    return np.array([*map(spell, values), ""], object)[codes]


def to_csv(table: pd.DataFrame) -> bytes:
    """A table in which no text is a formula. Excel needs the byte-order mark to read Chinese."""
    table = table.copy()
    for name, column in table.items():
        if pd.api.types.is_float_dtype(column):
            table[name] = column.round(9) + 0.0
        elif pd.api.types.is_datetime64_dtype(column):
            table[name] = _respelt(column, lambda time: f"{time:%Y-%m-%d %H:%M}")
        elif pd.api.types.is_string_dtype(column.dtype) or column.dtype == "category":
            table[name] = _respelt(column, lambda text: _FORMULA.sub(r"\1'", str(text)))
    text = table.to_csv(index=False, lineterminator="\n")
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _from_csv(path: Path) -> pd.DataFrame:
    header = pd.read_csv(path, nrows=0).columns
    text = [name for name in header if name in TEXT]
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(text, str),
        keep_default_na=False,
        na_values={name: [""] for name in header if name not in TEXT},
    )
    for name in text:
        table[name] = table[name].str.replace(_GUARD, r"\1", regex=True)
    return table.assign(time=pd.to_datetime(table["time"])) if "time" in table else table


def _plain(value: Any) -> Any:
    """The value in JSON's own types; a number that is not finite becomes null."""
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(value) + 0.0 if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def _lock(out: Path) -> contextlib.AbstractContextManager:
    return FileLock(out / LOCK, preserve_lock_file=True)


def _between_writes(out: Path, look: Callable[[], T]) -> T:
    """Look at a folder while nobody writes to it. Only a writer makes its lock."""
    if not (out / LOCK).exists():
        try:
            seen = look()
            if not (out / LOCK).exists():
                return seen
        except InputError:
            if not (out / LOCK).exists():
                raise
    with contextlib.ExitStack() as turn:
        with contextlib.suppress(OSError):  # A folder that may only be read cannot be locked.
            turn.enter_context(_lock(out))
        return look()


def _cut_short(out: Path) -> bool:
    """Whether a writer died in the middle of its swap."""
    return (out / WORK / "old").is_dir() and (out / WORK / "new" / SUMMARY).exists()


def _place(out: Path, name: str) -> Path:
    """Where a file of the last whole set of results is."""
    aside = out / WORK / "old" / name
    return aside if _cut_short(out) and aside.exists() else out / name


def _summary(folder: Path) -> dict[str, Any]:
    """The folder's summary, or nothing if it has none that we wrote."""
    try:
        summary = json.loads(_place(folder, SUMMARY).read_bytes())
        ours = summary["format"] == FORMAT and set(summary["files"]) <= _KNOWN
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    return summary if ours else {}


def _owned(folder: Path) -> list[str]:
    summary = _summary(folder)
    return [*summary["files"], SUMMARY] if summary else []


def _swapped_in(out: Path) -> list[str]:
    """The files that a swap had moved into place when it was cut short."""
    new = out / WORK / "new"
    return [name for name in _owned(new) if not (new / name).exists()] if _cut_short(out) else []


def _settle(out: Path) -> None:
    """Clear the work folder. If a swap was cut short, first put the earlier results back."""
    new, old = out / WORK / "new", out / WORK / "old"
    if _cut_short(out):
        for name in _swapped_in(out):
            if (out / name).exists():
                (out / name).replace(new / name)
        for path in sorted(old.iterdir(), key=lambda path: path.name == SUMMARY):
            path.replace(out / path.name)
        old.rmdir()
    shutil.rmtree(out / WORK, ignore_errors=True)


def _check_contents(out: Path, command: str) -> None:
    owned = [*_owned(out), *_swapped_in(out)]
    for name in (SUMMARY, *FILES[command], *owned):
        if (out / name).is_dir() or ((out / name).exists() and name not in owned):
            raise InputError(
                f"{out / name} is in the way, and is not one of iesagg's results. "
                "Move it, or choose another folder."
            )
    if command == "audit" and (summary := _summary(out)) and summary.get("command") != "audit":
        raise InputError(
            f"{out} holds other results, which the audit would replace. Choose another folder."
        )


def check_destination(out: str | Path, command: str = "run") -> Path:
    """Refuse a folder that a command could not write to without loss."""
    folder = Path(out).expanduser()
    try:
        ancestry = (folder, *folder.absolute().parents)
        nearest = next(p for p in ancestry if p.exists() or p.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"Cannot write results to {folder}: {nearest} is not a folder.")
        tempfile.TemporaryFile(dir=nearest).close()
        _between_writes(folder, lambda: _check_contents(folder, command))
    except OSError as error:
        raise InputError(f"Cannot write results to {folder}: {error.strerror}.") from None
    return folder


def publish(
    out: str | Path, command: str, summary: Mapping[str, Any], files: Mapping[str, bytes]
) -> None:
    """Put these files in the place of the folder's earlier results."""
    out = check_destination(out, command)
    whole = _plain({"format": FORMAT, "command": command, **summary, "files": list(files)})
    contents = {**files, SUMMARY: f"{json.dumps(whole, indent=2, allow_nan=False)}\n".encode()}
    try:
        out.mkdir(parents=True, exist_ok=True)
        with _lock(out):
            _settle(out)
            _check_contents(out, command)  # Another writer may have had its turn since.
            _swap(out, contents)
    except OSError as error:
        raise InputError(
            f"Cannot write results to {out}: {error.strerror}. Any earlier results are unchanged."
        ) from None


def _swap(out: Path, contents: Mapping[str, bytes]) -> None:
    """Write the files aside, then swap them in. The summary leaves first and arrives last."""
    new, old = out / WORK / "new", out / WORK / "old"
    try:
        new.mkdir(parents=True)
        for name, content in contents.items():
            (new / name).write_bytes(content)
        old.mkdir()
        for name in reversed(_owned(out)):
            if (out / name).exists():
                (out / name).replace(old / name)
        for name in contents:
            (new / name).replace(out / name)
    finally:
        _settle(out)


def load_results(out: str | Path) -> dict[str, Any]:
    """Read a folder of results: ``"summary"`` is a dict, and ``"front"`` etc. are tables."""
    folder = Path(out).expanduser()
    return _between_writes(folder, lambda: _read(folder))


def _read(out: Path) -> dict[str, Any]:
    if not (summary := _summary(out)):
        raise InputError(f"{out} holds no results: it has no {SUMMARY} of format {FORMAT}.")
    results: dict[str, Any] = {"summary": summary}
    for path in (_place(out, name) for name in summary["files"] if name.endswith(".csv")):
        try:
            results[path.stem] = _from_csv(path)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path}: {error}") from None
    return results
