"""Run benchmarks, and write each one's table to book/benchmarks.

python -m benchmarks.run [--long] [NAME ...]
"""

import argparse
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import iesagg
from benchmarks import (
    agreement,
    backtest,
    book,
    lab_redraw,
    pipes,
    reading,
    real_sites,
    rivals,
    sizing,
)
from benchmarks import plan as planning
from benchmarks.cases import write_large_case
from benchmarks.measure import JOBS, Rows, cold, command, folder, inside_highs, markdown, timed
from iesagg.paper import Genome, box_plan, evolve, hypervolume_ratio, non_dominated, search

TABLES = Path(__file__).parents[1] / "book" / "benchmarks"
PAPERS_FIVE = "IES2,IES3,IES4,IES6,IES7"
OF_THE_FULL_SEARCH = "Hypervolume, as a share of the full search's"
#: The grid beside NSGA-II: fractions of the range of caps, and of the greatest penalty.
CAPS, PENALTIES = (0, 0.1, 0.25, 0.5, 1), (0, 0.05, 0.15, 1)


def edited_case(old: str, new: str) -> Path:
    """A copy of the bundled case with one change to its settings."""
    settings = iesagg.init_case(folder()) / "case.toml"
    assert old in (text := settings.read_text("utf-8"))
    settings.write_text(text.replace(old, new), "utf-8")
    return settings.parent


def units() -> Rows:
    """`iesagg units` beside the same solves done in other ways, each timed on a sample."""
    out, ours, _ = command("units")
    case, results = iesagg.load_case().simplified(), iesagg.load_results(out)
    points, daily = results["cost_curves"], iesagg.baselines(case).daily_cost
    solves = len(points) + 2 * len(results["units"])  # Every level, and both bounds.
    points["day"], points["step"] = divmod(case.times.get_indexer(points["time"]), 24)
    points["cost"] = points["extra_cost"] + [
        daily[site].iloc[day] for site, day in zip(points["site"], points["day"], strict=True)
    ]

    def one_by_one(rival, each_site: int) -> tuple[list[float], pd.Series]:
        sample = points.groupby("site").sample(each_site, random_state=0)
        asks = sample[["site", "day", "step", "net_demand_kw"]].to_numpy()
        return [rival(case, site, day, hold) for site, day, *hold in asks], sample["cost"]

    def day_by_day(day: int) -> tuple[list[float], pd.Series]:
        sample, costs = points[points["day"] == day], []
        for site, own in sample.groupby("site", sort=False):
            holds = list(zip(own["step"], own["net_demand_kw"], strict=True))
            costs += rivals.persistent_costs(case, site, day, holds)
        return costs, sample["cost"]

    for rival in (rivals.rebuilt_cost, rivals.pypsa_cost):  # Their imports are not timed.
        rival(case, "IES1", 0, (0, points["net_demand_kw"][0]))
    rows = [(f"{solves:,} solves", "Sample", "ms a solve", "Seconds", "Times ours")]
    rows.append(("`iesagg units`", "all", f"{1e3 * ours / solves:.2f}", f"{ours:.1f}", "1"))
    for name, *work in [
        ("Pyomo, rebuilt", one_by_one, rivals.rebuilt_cost, 30),
        ("Pyomo, persistent", day_by_day, 14),
        ("PyPSA, rebuilt", one_by_one, rivals.pypsa_cost, 1),
    ]:
        (costs, expected), seconds = timed(*work)
        np.testing.assert_allclose(costs, expected, atol=1e-3, rtol=0)
        whole = seconds / len(costs) * solves
        figures = f"{1e3 * whole / solves:.1f}", f"{whole:,.0f}", f"{whole / ours:,.0f}"
        rows.append((name, str(len(costs)), *figures))
    return rows


def firm(days: int = 7) -> Rows:
    """The firm study beside all memberships at all settings."""
    out, ours, _ = command("run", "--model", "firm", "--days", days)
    case = iesagg.load_case().replace(period={"days": days})
    found = search(case)
    cold()
    every, theirs = timed(search, case.replace(search={"exhaustive": True}))
    same = {trial.members: trial.plans for trial in every.trials}
    for trial in found.trials:
        pd.testing.assert_frame_equal(*(t.iloc[:, :4] for t in (trial.plans, same[trial.members])),
                                      atol=1e-2, rtol=1e-5)  # fmt: skip
    share = hypervolume_ratio(iesagg.load_results(out)["front"], every.front)
    return [
        ("", "Memberships", "Seconds", "Times ours", OF_THE_FULL_SEARCH),
        ("`iesagg run --model firm`", str(len(found.trials)), f"{ours:.0f}", "1", f"{share:.2%}"),
        ("Every membership", str(len(every.trials)), f"{theirs:,.0f}", f"{theirs / ours:.1f}",
         "100%"),
    ]  # fmt: skip


def unseen(days: int = 3) -> Rows:
    """The firm search beside all memberships, on cases that played no part in its design."""
    rows = [
        (
            "Sites",
            "From",
            "Memberships solved",
            OF_THE_FULL_SEARCH,
            "The same, with half the plans rejected",
        )
    ]
    for seed, start in [(0, "2016-02-15"), (0, "2016-08-15"), (2, "2016-05-15"), (3, "2016-11-15")]:
        case = iesagg.load_case(write_large_case(folder(), 10, seed) if seed else None)
        case = case.replace(period={"start": start, "days": days})
        found, every = search(case), search(case.replace(search={"exhaustive": True}))
        share = hypervolume_ratio(found.front, every.front)
        plans = pd.concat([trial.plans for trial in every.trials if len(trial.plans)])
        usual = plans["fluctuation"].median()
        screened = hypervolume_ratio(
            search(case.replace(cluster={"max_fluctuation": usual})).front,
            non_dominated(plans[plans["fluctuation"] <= usual]),
        )
        name = f"Generated, seed {seed}" if seed else "Bundled"
        figures = f"{share:.2%}", f"{screened:.2%}"
        rows.append((name, start, f"{len(found.trials)} of {len(every.trials):,}", *figures))
    return rows


def _grid(case: iesagg.Case, memberships: np.ndarray) -> pd.DataFrame:
    genome, settings = Genome(case), list(product(CAPS, np.sqrt(PENALTIES)))
    genes = np.array([[*bits, *setting] for bits in memberships for setting in settings])
    batches = np.array_split(genes, len(genes) // 100)
    return pd.concat(map(genome.evaluate, batches)).query("breach == 0")


def nsga(days: int = 30) -> Rows:
    """NSGA-II beside one LP an evaluation."""
    cold()
    case = iesagg.load_case().replace(period={"days": days}, search={"stall_tolerance": 0})
    iesagg.virtual_units(case)
    run, ours = timed(evolve, case)
    sample = run.evaluations.query("breach == 0").sample(8, random_state=0)
    whole, solving, gaps = 0.0, 0.0, []
    for _, row in sample.iterrows():
        plan = iesagg.plan_of(case, row.reindex([*row.index, "model"], fill_value="paper"))
        terms = plan.peak_cap_kw, plan.penalty_per_kwh
        one_lp = partial(box_plan, case, plan.members, *terms, ramps=True)
        best, seconds = timed(one_lp)
        whole, solving = whole + seconds, solving + inside_highs(one_lp)
        worth = [
            own.savings_per_day - terms[1] * own.energy[["curtailed", "exported"]].sum()
            for own in (plan, best)
        ]
        assert (
            abs(plan.savings_per_day - row["savings_per_day"]) < 1e-4 and worth[0] < worth[1] + 0.1
        )
        gaps.append((worth[1] - worth[0]) / best.savings_per_day)
    count = len(run.evaluations)
    rows = [(f"{count:,} evaluations", "ms each", "Seconds", "Times ours")]
    rows.append(("NSGA-II with the merit order", f"{1e3 * ours / count:.2f}", f"{ours:.0f}", "1"))
    for name, seconds in [("built and solved", whole), ("solver time only", solving)]:
        each = seconds / len(sample)
        figures = f"{1e3 * each:,.0f}", f"{each * count:,.0f}", f"{each * count / ours:,.0f}"
        rows.append((f"One LP each, {name}", *figures))
    gap = f"{np.mean(gaps):.1%} of the savings on average, {max(gaps):.1%} at most"
    return [*rows, (f"The merit order's gap to the LP: {gap}",)]


def seeds() -> Rows:
    """NSGA-II's front beside all memberships on a grid of the two trade-off genes."""
    case = iesagg.load_case()
    iesagg.virtual_units(case)
    memberships = np.array(list(product([0, 1], repeat=len(case.candidates))))[1:]
    grid = non_dominated(_grid(case, memberships))
    rows = [("Seed", "Generations", "Hypervolume, as a share of the grid search's")]
    for seed in range(5):
        run = evolve(case.replace(search={"seed": seed}))
        share = hypervolume_ratio(run.front, grid)
        rows.append((str(seed), str(len(run.hypervolume)), f"{share:.2%}"))
    return rows


def length() -> Rows:
    """A year, and 15-minute steps, beside the hourly month."""
    periods = {
        "30 days, hourly": [],
        "366 days, hourly": ["--start", "2016-01-01", "--days", 366],
        "30 days, 15 minutes": [edited_case("step_minutes = 60", "step_minutes = 15")],
    }
    rows = [
        (
            "`iesagg run` with five members",
            "Seconds",
            "Time ÷ the month's",
            "GB",
            "Memory ÷ the month's",
        )
    ]
    for name, flags in periods.items():
        _, seconds, memory = command("run", *flags, "--members", PAPERS_FIVE)
        if not flags:
            month = seconds, memory
        times = f"{seconds / month[0]:.1f}", f"{memory / month[1]:.1f}"
        rows.append((name, f"{seconds:.0f}", times[0], f"{memory:.2f}", times[1]))
    return rows


if __name__ == "__main__":
    short = [planning.plan, planning.memberships, agreement.agreement]
    short += [backtest.rolling, reading.reading]
    short += [units, nsga, seeds, firm, lab_redraw.labs]
    long = [planning.plan_large, sizing.sizing, pipes.pipes, real_sites.switches]
    long += [backtest.outturn, backtest.backtest_length]
    long += [unseen, length, book.book, book.book_one_core]
    every = {bench.__name__: bench for bench in short + long}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--long", action="store_true", help="the slow ones, and the book itself")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"only these: {', '.join(every)}")
    asked = parser.parse_args()
    if unknown := set(asked.names) - set(every):
        parser.error(f"there is no benchmark {min(unknown)}")
    TABLES.mkdir(exist_ok=True)
    with iesagg.workers(JOBS):
        for bench in [every[name] for name in asked.names] or (long if asked.long else short):
            cold()
            table = markdown(bench())
            (TABLES / f"{bench.__name__}.txt").write_text(table, encoding="utf-8")
            print(f"{bench.__doc__}\n\n{table}", flush=True)
