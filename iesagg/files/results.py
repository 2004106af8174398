"""A folder of results: replace it whole or not at all, and read it back.

``summary.json`` lists the files that were written with it. No other file is ever touched.
Writers and readers take turns. The one whose turn it is keeps a marker file in the folder, which
needs no locks of the file system and leaves nothing that a colleague would have to write to.
"""

import contextlib
import json
import os
import shutil
import stat
import tempfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import SoftFileLease

from iesagg.errors import InputError
from iesagg.files.spreadsheets import from_csv

FORMAT = 1
SUMMARY = "summary.json"
#: A subfolder for the swap: ``new`` has the files that come, and ``old`` those that go.
WORK = ".iesagg-writing"
MARKER = ".iesagg-turn"
#: Seconds after which the marker of a process that has died is ignored.
LEASE = 20
_UNITS = ("baselines.csv", "units.csv", "cost_curves.csv")
_NEXT = ("schedule.csv", "grid.csv", "dispatch.csv")
_PLAN = (*_NEXT, "report.html")
_NETWORK = ("network.csv", "violations.csv")
_BILLS = ("settlement.csv", "prices.csv", "flows.csv", "shapley.csv", "limits.csv", "relief.csv")
_PIPES = ("pipes.csv", "pipe_totals.csv")
_TRIAL = ("backtest.csv", "forecasts.csv", "days.csv", "trouble.csv", "violations.csv")
#: What each command may write beside its summary.
FILES = {
    "run": (*_UNITS, *_PLAN, *_NETWORK, "front.csv", "audit.csv", "allocation.csv", "accounts.csv"),
    "plan": (
        *_PLAN,
        *_NETWORK,
        *_BILLS,
        "baselines.csv",
        "candidates.csv",
        "investments.csv",
        *_PIPES,
    ),
    "backtest": (*_PLAN, *_TRIAL, "settlement.csv", "flows.csv"),
    "schedule": (*_NEXT, "prices.csv", "pipes.csv", "state.csv", "trouble.csv"),
    "settle": (
        "statement.csv",
        "meters.csv",
        "priced_flows.csv",
        "priced_pipes.csv",
        "report.html",
    ),
    "stress": ("scenarios.csv", "report.html"),
    "units": _UNITS,
    "audit": ("audit.csv",),
}
#: These commands read what others have written, so they replace only their own results.
_READERS = ("audit", "schedule", "settle", "stress")
_KNOWN = {name for names in FILES.values() for name in names}


def _for_json(value: Any) -> Any:
    """The value in JSON's own types; a number that is not finite becomes null."""
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(value) + 0.0 if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def _turn(out: Path) -> SoftFileLease:
    return SoftFileLease(out / MARKER, lease_duration=LEASE)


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


def _our_files(folder: Path) -> list[str]:
    summary = _summary(folder)
    return [*summary["files"], SUMMARY] if summary else []


def _swapped_in(out: Path) -> list[str]:
    """The files that a swap had moved into place when it was cut short."""
    if not _cut_short(out):
        return []
    new = out / WORK / "new"
    return [name for name in _our_files(new) if not (new / name).exists()]


def _clear_work(out: Path) -> None:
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


def _check_contents(out: Path, command: str, under_plan: bool) -> None:
    """Refuse to overwrite a user's file, a signed plan, or results that a command may read."""
    ours = [*_our_files(out), *_swapped_in(out)]
    for name in (SUMMARY, *FILES[command], *ours):
        if (out / name).is_dir() or ((out / name).exists() and name not in ours):
            raise InputError(
                f"{out / name} is in the way, and is not one of iesagg's results. "
                "Move it, or choose another folder."
            )
    summary = _summary(out)
    if under_plan and summary.get("command") == "plan":
        raise InputError(
            f"{out} holds a plan, which {command} would replace. Choose another folder."
        )
    if command in _READERS and summary and summary.get("command") != command:
        raise InputError(
            f"{out} holds other results, which {command} would replace. Choose another folder."
        )


def _check_permissions(out: Path) -> None:
    """Refuse a folder in which a colleague has left something that the swap could not move."""
    for work in out / WORK, out / WORK / "new", out / WORK / "old":
        if work.exists():
            tempfile.TemporaryFile(dir=work).close()
    # In a folder with the sticky bit, only its owner, the file's owner and root may move a file.
    folder = out.stat()
    if folder.st_mode & stat.S_ISVTX and os.geteuid() not in (0, folder.st_uid):
        for name in [*_our_files(out), WORK]:
            if (out / name).exists() and (out / name).stat().st_uid != os.geteuid():
                raise InputError(
                    f"Cannot write results to {out}: only its owner may replace {name}."
                )


def check_destination(out: str | Path, command: str = "run", under_plan: bool = False) -> Path:
    """Refuse a folder that a command could not write to without loss.

    A command that works ``under_plan`` never replaces a plan.
    """
    folder = Path(out).expanduser()
    try:
        ancestry = (folder, *folder.absolute().parents)
        nearest = next(p for p in ancestry if p.exists() or p.is_symlink())
        if not nearest.is_dir():
            raise InputError(f"Cannot write results to {folder}: {nearest} is not a folder.")
        tempfile.TemporaryFile(dir=nearest).close()
        if folder.is_dir():
            with _turn(folder):
                _check_contents(folder, command, under_plan)
                _check_permissions(folder)
    except OSError as error:
        raise InputError(f"Cannot write results to {folder}: {error.strerror}.") from None
    return folder


def check_is_kept(file: Path, out: Path, command: str) -> None:
    """Refuse a folder in which a command's results would replace a file that it reads."""
    read = file.expanduser().resolve()
    if read in [(out.expanduser() / name).resolve() for name in FILES[command]]:
        raise InputError(f"The results in {out} would replace {file}. Choose another folder.")


def publish(
    out: str | Path,
    command: str,
    summary: Mapping[str, Any],
    files: Mapping[str, bytes],
    under_plan: bool = False,
) -> None:
    """Put these files in the place of the folder's earlier results."""
    out = check_destination(out, command, under_plan)
    whole = _for_json({"format": FORMAT, "command": command, **summary, "files": list(files)})
    contents = {**files, SUMMARY: f"{json.dumps(whole, indent=2, allow_nan=False)}\n".encode()}
    try:
        out.mkdir(parents=True, exist_ok=True)
        with _turn(out):
            _clear_work(out)
            _check_contents(out, command, under_plan)  # Another writer may have had its turn since.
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
        for name in reversed(_our_files(out)):
            if (out / name).exists():
                (out / name).replace(old / name)
        for name in contents:
            (new / name).replace(out / name)
    finally:
        _clear_work(out)


def load_results(out: str | Path) -> dict[str, Any]:
    """Read a folder of results: ``"summary"`` is a dict, and ``"front"`` etc. are tables."""
    return read_results(out, _KNOWN)


def read_results(out: str | Path, wanted: Collection[str]) -> dict[str, Any]:
    """The summary, and those of the ``wanted`` files that the folder has."""
    folder = Path(out).expanduser()
    with contextlib.ExitStack() as stack:
        if folder.is_dir():
            with contextlib.suppress(OSError):  # A folder that may only be read takes no marker.
                stack.enter_context(_turn(folder))
        return _read(folder, wanted)


def _read(out: Path, wanted: Collection[str]) -> dict[str, Any]:
    if not (summary := _summary(out)):
        raise InputError(f"{out} holds no results: it has no {SUMMARY} of format {FORMAT}.")
    results: dict[str, Any] = {"summary": summary}
    names = [name for name in summary["files"] if name.endswith(".csv") and name in wanted]
    for path in (_place(out, name) for name in names):
        try:
            results[path.stem] = from_csv(path)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path}: {error}") from None
    return results
