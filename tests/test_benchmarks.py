"""The benchmarks' instruments. Nothing here judges a speed."""

import re
import subprocess
import sys

import psutil
import pytest

import iesagg
from benchmarks import book
from benchmarks.measure import inside_highs, timed, watched
from tests.examples import device, tiny

pinning = pytest.mark.skipif(not hasattr(psutil.Process, "cpu_affinity"), reason="no affinity")


def test_memory_includes_that_of_descendants():
    child = "import time; held = b'x' * 200_000_000; time.sleep(2)"
    parent = f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}])"
    assert 0.2 < watched([sys.executable, "-c", parent])[1] < 0.4


def test_a_program_that_fails_is_not_measured():
    with pytest.raises(subprocess.CalledProcessError):
        watched([sys.executable, "-c", "raise SystemExit(3)"])


def test_the_solvers_own_time_is_found_and_is_part_of_the_whole():
    model = iesagg.Operation(tiny(device("electric_load", 10))).model
    solving, whole = timed(inside_highs, iesagg.solve, model)
    assert 0 < solving < whole
    with pytest.raises(AssertionError, match="solved nothing"):
        inside_highs(print)


def test_every_benchmark_can_be_started():
    words = [sys.executable, "-m", "benchmarks.run", "--help"]
    names = re.findall(r"\w+", subprocess.check_output(words, cwd=book.ROOT, text=True))
    assert {path.stem for path in (book.ROOT / "book" / "benchmarks").iterdir()} <= set(names)


@pinning
def test_chapters_run_in_order_in_a_copy_on_one_core_first_cold_and_then_cached(
    tmp_path, monkeypatch
):
    root, log = tmp_path / "project", tmp_path / "log"
    for name in "notebooks/02_b.ipynb", "notebooks/01_a.ipynb", ".cache/old", "tools/refresh.py":
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    (root / "tools" / "refresh.py").write_text(f"""
import os, pathlib, psutil, sys
chapter, cache = pathlib.Path(sys.argv[1]), pathlib.Path(os.environ["IESAGG_CACHE"])
cache.mkdir(exist_ok=True)
cores, jobs = len(psutil.Process().cpu_affinity()), os.environ["IESAGG_JOBS"]
with open({str(log)!r}, "a") as log:
    print(chapter.stem, len(os.listdir(cache)), cores, jobs, file=log)
(cache / chapter.stem).touch()
chapter.write_text("executed")
""")
    monkeypatch.setattr(book, "ROOT", root)
    rows = book.book_one_core()
    assert [row[0] for row in rows[1:4]] == ["`01_a`", "`02_b`", "All"]
    assert log.read_text().splitlines() == ["01_a 0 1 1", "02_b 1 1 1", "01_a 2 1 1", "02_b 2 1 1"]
    assert not (root / "notebooks" / "01_a.ipynb").read_text()


def test_the_page_shows_every_stored_table():
    page = (book.ROOT / "book" / "benchmarks.md").read_text("utf-8")
    stored = {path.name for path in (book.ROOT / "book" / "benchmarks").iterdir()}
    assert set(re.findall(r"\{include\} benchmarks/(\S+)", page)) == stored
