"""`iesagg plan` beside solving every membership, and as the candidates and the days grow."""

import os
import re
import shutil
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import iesagg
from benchmarks.cases import write_large_case
from benchmarks.measure import JOBS, Rows, command, folder, timed
from benchmarks.pypsa_cluster import pypsa_cluster_cost
from iesagg import Operation, init_case

DEMAND_CHARGE, JOINING_COST = 36, 300


def priced(path: Path) -> Path:
    """Give a case folder the demand charge and joining costs, and take its limits away."""
    text = re.sub(
        r"\[cluster\].*?(?=^\[|\Z)", "", (path / "case.toml").read_text("utf-8"), flags=re.S | re.M
    )
    text = text.replace("[tariff]", f"[tariff]\ndemand_charge = {DEMAND_CHARGE}")
    (path / "case.toml").write_text(text, "utf-8")
    sites = pd.read_csv(path / "sites.csv")
    sites["joining_cost_per_day"] = JOINING_COST * (sites["role"] == "candidate")
    sites.to_csv(path / "sites.csv", index=False)
    return path


def month_case() -> Path:
    """A copy of the case folder that ``IESAGG_BENCH_CASE`` names, or else of the bundled one."""
    path = folder()
    if not (own := os.environ.get("IESAGG_BENCH_CASE")):
        return init_case(path)
    for file in Path(own).iterdir():
        shutil.copyfile(file, path / file.name)
    return path


def _one_lp(case: iesagg.Case, members: list[str]) -> tuple[float, float]:
    """The cost a day without joining costs, and the seconds to build and solve the programme."""
    cost, seconds = timed(lambda: iesagg.solve(Operation(case, members, limits=False).model))
    return cost / case.days - JOINING_COST * len(members), seconds


def _in_pypsa(case: iesagg.Case, members: list[str]) -> tuple[float, float]:
    import pypsa  # noqa: F401  Its import is not timed.

    return timed(pypsa_cluster_cost, case, members)


def plan() -> Rows:
    """`iesagg plan` beside one LP of the month for every membership."""
    path = priced(month_case())
    out, ours, _ = command("plan", path)
    case, summary = iesagg.load_case(path), iesagg.load_results(out)["summary"]
    bits = np.random.default_rng(0).random((6, len(case.candidates))) < 0.5
    # Each random membership comes with its opposite, so every site is in half of the sample.
    sample = [list(np.array(case.candidates)[row]) for own in bits for row in (own, ~own)]
    groups, pool = [*sample, summary["members"]], joblib.Parallel(JOBS)
    lps = np.array(pool(joblib.delayed(_one_lp)(case, group) for group in groups))
    rival = np.array(pool(joblib.delayed(_in_pypsa)(case, group) for group in sample[:2]))
    np.testing.assert_allclose(rival[:, 0], lps[:2, 0], rtol=1e-6)
    alone = iesagg.baselines(case).cost_per_day
    to_beat = [alone[[*own, *case.community]].sum() - JOINING_COST * len(own) for own in groups]
    savings = to_beat - lps[:, 0]
    np.testing.assert_allclose([savings[-1], savings.max()], summary["savings_per_day"], atol=0.01)
    count = 2 ** len(case.candidates)
    rows = [("", "Sample", "Seconds a membership", "Seconds", "Times ours")]
    rows.append(("`iesagg plan`", "", "", f"{ours:.1f}", "1"))
    for name, seconds in [
        ("Every membership's LP, built and solved", lps[:-1, 1]),
        ("Every membership in PyPSA", rival[:, 1]),
    ]:
        whole = seconds.mean() * count / JOBS
        figures = f"{seconds.mean():.2f}", f"{whole:,.0f}", f"{whole / ours:,.0f}"
        rows.append((name, str(len(seconds)), *figures))
    return [*rows, (f"The case is “{case.settings.name}”",)]


def _sizes(runs: dict[str, list]) -> Rows:
    rows = [("`iesagg plan`", "Seconds", "GB", "Members", "Gap", "Most that a group could gain")]
    for name, words in runs.items():
        out, seconds, memory = command("plan", *words)
        summary = iesagg.load_results(out)["summary"]
        savings = summary["savings_per_day"]
        shares = (
            summary["savings_bound_per_day"] - savings,
            summary["stability"]["gain_bound_per_day"],
        )
        figures = f"{seconds:.1f}", f"{memory:.2f}", str(len(summary["members"]))
        rows.append((name, *figures, *(f"{share / savings:.3%}" for share in shares)))
    return rows


def _week(count: int) -> list:
    return [priced(write_large_case(folder(), count)), "--days", 7]


def plan_week() -> Rows:
    """A week of 100 candidates beside a week of 10."""
    return _sizes({f"{count} candidates, 7 days": _week(count) for count in (10, 100)})


def plan_large() -> Rows:
    """A week of 200 candidates, and a year of ten."""
    year = [priced(init_case(folder())), "--start", "2016-01-01", "--days", 366]
    return _sizes({"200 candidates, 7 days": _week(200), "10 candidates, 366 days": year})
