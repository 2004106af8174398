"""Clocks, memory and tables."""

import cProfile
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import joblib
import psutil

SCRATCH = tempfile.TemporaryDirectory(prefix="iesagg-bench-")
JOBS = 2
Rows = list[tuple[str, ...]]


def folder() -> Path:
    return Path(tempfile.mkdtemp(dir=SCRATCH.name))


def cold() -> None:
    """Go on with an empty cache."""
    os.environ["IESAGG_CACHE"] = str(folder())


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return function(*arguments), time.perf_counter() - started


def cpu_of_children() -> float:
    """The CPU seconds of all the processes that this one has started, and that have ended."""
    return sum(os.times()[2:4])


def inside_highs(function: Callable[..., Any], *arguments: Any) -> float:
    """The seconds of a call that HiGHS itself spends solving."""
    with cProfile.Profile() as profile:
        function(*arguments)
    runs = [own for own in profile.getstats() if "highspy._core.run>" in str(own.code)]
    assert runs, "the call solved nothing"
    return sum(own.totaltime for own in runs)


def watched(words: Sequence[object], one_core: bool = False, **options: Any) -> tuple[float, float]:
    """Run a program: its seconds, and the peak GB of it and its descendants together."""
    peak, started = 0, time.perf_counter()
    process = psutil.Popen(list(map(str, words)), stdout=subprocess.DEVNULL, **options)
    if one_core:  # The processes that it starts inherit this.
        process.cpu_affinity(process.cpu_affinity()[:1])
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.2)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return time.perf_counter() - started, peak / 1e9


def command(
    *arguments: object, cwd: Path | None = None, env: dict[str, str] | None = None
) -> tuple[Path, float, float]:
    """Run ``iesagg`` from a cold cache: its results, seconds, and peak GB over all processes."""
    cold()
    out = folder()
    words = [sys.executable, "-m", "iesagg", *arguments, "--out", out, "--jobs", JOBS]
    return out, *watched(words, cwd=cwd, env=os.environ | (env or {}))


def markdown(rows: Rows) -> str:
    """A table whose first row is the header. Rows of one cell, and the machine, go under it."""
    cells = [[*row, *[""] * (len(rows[0]) - len(row))] for row in rows if len(row) > 1]
    notes = "".join(f"{row[0]}. " for row in rows if len(row) == 1)
    lines = [
        "| " + " | ".join(row) + " |" for row in [cells[0], ["---"] * len(rows[0]), *cells[1:]]
    ]
    chip = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        chip = Path("/proc/cpuinfo").read_text().split("model name\t: ")[1].splitlines()[0]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("highspy", "pyomo", "pypsa"))
    cores = f"{joblib.cpu_count()} cores" if joblib.cpu_count() > 1 else "one core"
    return "\n".join(lines) + (
        f"\n\n{notes}Measured on {chip}, {cores}, {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}.\n"
    )
