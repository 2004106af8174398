"""`iesagg plan` under several tariffs and limits, on larger cases, and beside its rivals."""

import shutil
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd

import iesagg
from benchmarks.cases import edited, with_optional_batteries, write_large_case
from benchmarks.measure import JOBS, Rows, command, cpu_of_children, folder, timed
from benchmarks.pypsa_cluster import pypsa_cluster_cost

HEADER = (
    "Case",
    "Days",
    "Seconds",
    "CPU seconds",
    "GB",
    "Members",
    "Savings a day",
    "Gap",
    "Most that a group could gain",
)
#: Lines to add to the settings of the example priced, by table. All are assumed.
VARIANTS = {
    "`priced`": {},
    "With a fee of 0.075 a kWh": {"tariff": "sharing_fee = 0.075"},
    "With own meters, and a discount of 0.10 a kWh": {
        "tariff": "sharing_fee = -0.1",
        "cluster": 'meter = "own"',
    },
    "With the region's import held to 2,700 kW": {"region": "max_import_kw = 2700"},
    "With branch 1-2 rated at 1,400 kVA": {
        "network": 'enforce = true\nratings_kva = {"1-2" = 1400}'
    },
}


class Planned(NamedTuple):
    #: The cells under `HEADER`.
    row: tuple[str, ...]
    seconds: float
    summary: dict


def planned(name: str, path: Path, *flags: object) -> Planned:
    """Run the command on a case folder."""
    before = cpu_of_children()
    out, seconds, memory = command("plan", path, *flags)
    cpu_seconds = cpu_of_children() - before
    summary = iesagg.load_results(out)["summary"]
    shutil.rmtree(out)
    savings = summary["savings_per_day"]
    gap = (summary["savings_bound_per_day"] - savings) / summary["cost_per_day"]
    row = (
        name,
        str(summary["settings"]["period"]["days"]),
        f"{seconds:.0f}",
        f"{cpu_seconds:.0f}",
        f"{memory:.2f}",
        str(len(summary["members"])),
        f"{savings:,.2f}",
        f"{gap:.2%}",
        f"{summary['stability']['gain_bound_per_day']:,.2f}",
    )
    return Planned(row, seconds, summary)


def plan(days: int = 30) -> Rows:
    """The example `priced`, as it is and with other terms."""
    rows: Rows = [HEADER]
    for name, lines in VARIANTS.items():
        found = planned(name, edited(iesagg.init_case(folder(), "priced"), lines), "--days", days)
        should_bind = "region" in lines or "network" in lines
        assert bool(found.summary["limits"]["binding"]) == should_bind
        assert not found.summary["network"]["cluster"]["violations"]
        rows.append(found.row)
    return rows


def plan_large() -> Rows:
    """A week of 100 candidates, and a year of the ten with a battery to size at each."""
    many = write_large_case(folder(), 100, example="priced")
    to_size = with_optional_batteries(iesagg.init_case(folder(), "priced"))
    year = "--start", "2016-01-01", "--days", 366
    return [
        HEADER,
        planned("100 candidates", many, "--days", 7).row,
        planned("Ten IES, each with an optional battery", to_size, *year).row,
    ]


def _joining(case: iesagg.Case, members: list[str]) -> float:
    return case.site_table.loc[members, "joining_cost_per_day"].sum()


def _one_lp(case: iesagg.Case, members: list[str]) -> tuple[float, float]:
    """The cost a day, and the seconds to build and solve the programme."""
    cost, seconds = timed(lambda: iesagg.solve(iesagg.Operation(case, members).model))
    return cost / case.days, seconds


def _in_pypsa(case: iesagg.Case, members: list[str]) -> tuple[float, float]:
    import pypsa  # noqa: F401  Its import is not timed.

    cost, seconds = timed(pypsa_cluster_cost, case, members)
    return cost + _joining(case, members), seconds


def memberships(days: int = 30) -> Rows:
    """One LP of the month of `priced` for every membership, timed on a sample."""
    case = iesagg.example("priced").replace(period={"days": days})
    best = iesagg.least_cost(case).plan
    names = np.array(case.candidates)
    bits = np.random.default_rng(0).random((6, len(names))) < 0.5
    # Each random membership comes with its opposite, so every site is in half of the sample.
    sample = [names[joins].tolist() for row in bits for joins in (row, ~row)]
    groups = [*sample, list(best.members)]

    pool = joblib.Parallel(JOBS)
    columns = ["cost", "seconds"]
    ours = pd.DataFrame(pool(joblib.delayed(_one_lp)(case, g) for g in groups), columns=columns)
    in_pypsa = pool(joblib.delayed(_in_pypsa)(case, group) for group in sample[:2])
    theirs = pd.DataFrame(in_pypsa, columns=columns)
    np.testing.assert_allclose(theirs["cost"], ours["cost"][:2], rtol=1e-6)
    alone = iesagg.baselines(case).cost_per_day
    savings = [alone[[*group, *case.community]].sum() for group in groups] - ours["cost"]
    np.testing.assert_allclose([savings.iloc[-1], savings.max()], best.savings_per_day, atol=0.01)

    rows: Rows = [("Every membership", "Sample", "Seconds a membership", "Seconds in all")]
    times = {"As one LP in Pyomo": ours["seconds"][:-1], "In PyPSA": theirs["seconds"]}
    for name, seconds in times.items():
        in_all = seconds.mean() * 2 ** len(names) / JOBS
        rows.append((name, str(len(seconds)), f"{seconds.mean():.2f}", f"{in_all:,.0f}"))
    return rows
