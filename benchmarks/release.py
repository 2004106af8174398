"""Today's commands beside those of the last release, which is taken from the clone's history."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import iesagg
from benchmarks.backtest import SIX
from benchmarks.measure import Rows, command, folder
from benchmarks.real_sites import switched

ROOT, RELEASE = Path(__file__).parents[1], "ad5b088"
Results = dict[str, Any]


def _released() -> Path:
    """A folder that holds the release's package and data."""
    tree = folder()
    archive = subprocess.check_output(["git", "archive", RELEASE, "iesagg", "data"], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
    return tree


def _imports_from(tree: Path) -> dict[str, Any]:
    """The options of a process that runs the package in this folder, and no installed one."""
    options = {"cwd": tree, "env": {"PYTHONPATH": str(tree)}}
    subprocess.run([sys.executable, "-m", "compileall", "-q", tree / "iesagg"], check=True)
    words = [sys.executable, "-c", "import iesagg; print(iesagg.__file__)"]
    found = subprocess.check_output(words, cwd=tree, env=os.environ | options["env"], text=True)
    assert Path(found.strip()).parents[1].samefile(tree)
    return options


def _same_plan(then: Results, now: Results) -> None:
    assert now["summary"]["members"] == then["summary"]["members"]
    bills = then["settlement"]
    pd.testing.assert_frame_equal(now["settlement"][list(bills)], bills, atol=0.05)


def _same_study(then: Results, now: Results) -> None:
    assert now["summary"]["members"] == then["summary"]["members"]
    for name in "savings_per_day", "curtailment_rate", "peak_import_kw":
        np.testing.assert_allclose(now["summary"][name], then["summary"][name], rtol=1e-4)
    shares = then["allocation"]
    pd.testing.assert_frame_equal(now["allocation"][list(shares)], shares, atol=0.05)


def _same_savings(then: Results, now: Results) -> None:
    """With on/off units, each search stops at a gap."""
    savings = (each["summary"]["savings_per_day"] for each in (now, then))
    np.testing.assert_allclose(*savings, rtol=now["summary"]["settings"]["solver"]["gap"])


def _same_backtest(then: Results, now: Results) -> None:
    """Only the policies with foresight have an optimum, and its search stops at a gap."""
    tables = (each["backtest"].set_index("policy") for each in (now, then))
    costs = (table.loc[["perfect", "idle"], "cost_per_day"] for table in tables)
    np.testing.assert_allclose(*costs, rtol=now["summary"]["settings"]["solver"]["gap"])


def _with_engines(example: str) -> Path:
    devices = iesagg.init_case(folder(), example) / "devices.csv"
    switched(pd.read_csv(devices)).to_csv(devices, index=False)
    return devices.parent


def release(days: int = 30) -> Rows:
    """`plan`, the firm study, and on/off units, today and in the last release."""
    trees = [_imports_from(tree) for tree in (_released(), ROOT)]
    paper, priced = (iesagg.init_case(folder(), name) for name in ("paper", "priced"))
    tasks = [
        ("`plan`, priced", _same_plan, ["plan", priced]),
        ("`run --model firm`", _same_study, ["run", paper, "--model", "firm"]),
        ("`plan`, on/off units", _same_savings, ["plan", _with_engines("paper")]),
        ("`backtest`, on/off units", _same_backtest,
         ["backtest", _with_engines("priced"), "--members", ",".join(SIX)]),
    ]  # fmt: skip
    rows = [(f"{days} days", "Seconds then", "Seconds now", "Now over then", "GB then", "GB now")]
    for name, assert_same, words in tasks:
        runs = [command(*words, "--days", days, **options) for options in trees]
        outs, (then, now), memory = zip(*runs, strict=True)
        assert_same(*map(iesagg.load_results, outs))
        times = f"{then:.1f}", f"{now:.1f}", f"{now / then:.2f}"
        rows.append((name, *times, *(f"{gb:.2f}" for gb in memory)))
    return [*rows, (f"“Then” is release 0.2.0, commit {RELEASE}",)]
