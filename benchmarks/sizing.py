"""`iesagg plan` with optional devices, beside PyPSA's capacity expansion and as the case grows."""

import logging
import resource
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import iesagg
from benchmarks.measure import Rows, command, folder, timed

#: The days that each side is given. PyPSA is given no more once it has taken this many seconds.
OURS, THEIRS, PATIENCE = (28, 112, 365), (14, 28, 56, 112, 224, 365), 30
HEADER = ("Case", "Days", "Seconds", "CPU seconds", "GB", "Gap", "Most that a group could gain")
OTHER_HOMES = (10, 11, 13, 16, 17)


def pypsa_sizing(case: iesagg.Case) -> tuple[float, pd.Series]:
    """The least cost a day of homes behind their own meters, and the kW of each option.

    It knows loads, PV, and batteries that end the period as they began it, in hourly steps.
    """
    import pypsa

    for name in "pypsa", "linopy":
        logging.getLogger(name).setLevel(logging.ERROR)
    series, tariff = case.series.reset_index(drop=True), case.settings.tariff
    n, rate, wide = pypsa.Network(), case.settings.accounts.discount_rate, {"p_nom": 1e4}
    n.set_snapshots(series.index)
    n.add("Bus", ["taken", "given", *case.candidates])
    n.add("Generator", "import", bus="taken", marginal_cost=series["price"], **wide)
    export = {"p_min_pu": -1, "p_max_pu": 0, "marginal_cost": tariff.export_price}
    n.add("Generator", "export", bus="given", **export, **wide)
    n.add("Link", "share", bus0="given", bus1="taken", marginal_cost=tariff.sharing_fee, **wide)
    for site, charge in case.site_table["network_charge"].fillna(tariff.network_charge).items():
        n.add("Link", f"{site} takes", bus0="taken", bus1=site, marginal_cost=charge, **wide)
        n.add("Link", f"{site} gives", bus0=site, bus1="given", **wide)
    for row in case.devices.itertuples():
        name, size = f"{row.site} {row.name}", {"p_nom": row.power_kw}
        if row.optional:
            yearly = row.capital_cost * rate / (1 - (1 + rate) ** -row.lifetime_years)
            size = {"p_nom_extendable": True, "p_nom_max": row.power_kw}
            size["capital_cost"] = yearly / row.power_kw * case.days / 365
        if row.kind == "electric_load":
            n.add("Load", name, bus=row.site, p_set=row.power_kw * series[row.profile])
        elif row.kind == "pv":
            n.add("Generator", name, bus=row.site, p_max_pu=series[row.profile], **size)
        else:
            size |= dict.fromkeys(["efficiency_store", "efficiency_dispatch"], row.efficiency)
            size |= {"max_hours": row.energy_kwh / row.power_kw, "cyclic_state_of_charge": True}
            n.add("StorageUnit", name, bus=row.site, **size)
    with warnings.catch_warnings(action="ignore"):
        status = n.optimize(log_to_console=False, output_flag=False, threads=1)
    assert status == ("ok", "optimal"), status
    parts = pd.concat([n.generators, n.storage_units])
    return n.objective / case.days, parts.loc[parts["p_nom_extendable"], "p_nom_opt"]


def example(name: str) -> Path:
    path = folder()
    words = [sys.executable, "-m", "iesagg", "init", path, "--example", name]
    subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
    return path


def all_homes() -> Path:
    """The example with the five other usable homes, each with the options of the last one."""
    path = example("homes")
    sites, devices = (pd.read_csv(path / f"{name}.csv") for name in ("sites", "devices"))
    for table, name, column in (sites, "sites", "name"), (devices, "devices", "site"):
        last = table[table[column] == "Home9"]
        more = [last.replace(r"(Home|_)9$", rf"\g<1>{k}", regex=True) for k in OTHER_HOMES]
        pd.concat([table, *more]).to_csv(path / f"{name}.csv", index=False)
    return path


def _plan(name: str, path: Path, *flags: object) -> tuple[tuple[str, ...], float, float]:
    """A row of the table, with the plan's seconds and its cost a day."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    out, seconds, memory = command("plan", path, *flags)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    results = iesagg.load_results(out)
    summary, days = results["summary"], len(results["prices"]) // 24
    gap = (summary["savings_bound_per_day"] - summary["savings_per_day"]) / summary["cost_per_day"]
    proof = f"{summary['stability']['gain_bound_per_day']:.3f}"
    shutil.rmtree(out)
    row = name, str(days), f"{seconds:.0f}", f"{cpu:.0f}", f"{memory:.2f}", f"{gap:.2%}", proof
    return row, seconds, summary["cost_per_day"]


def sizing(ours: Sequence[int] = OURS, theirs: Sequence[int] = THEIRS) -> Rows:
    """`iesagg plan` on the measured homes, beside one capacity expansion of them in PyPSA."""
    path, name = example("homes"), "Eight homes, 14 options"
    plans = {days: _plan(name, path, "--days", days) for days in ours}
    rows, seconds = [HEADER, *(row for row, _, _ in plans.values())], {}
    homes = iesagg.load_case(path)
    pypsa_sizing(homes.replace(period={"days": 1}))  # Its imports are not timed.
    for days in theirs:
        case, started = homes.replace(period={"days": days}), time.process_time()
        (cost, _), seconds[days] = timed(pypsa_sizing, case)
        times = seconds[days], time.process_time() - started
        rows.append(("PyPSA, the sizes alone", str(days), *(f"{own:.0f}" for own in times)))
        assert days not in plans or abs(cost - plans[days][2]) < 1e-5 * cost
        if seconds[days] > PATIENCE:
            break
    power = np.polyfit(*np.log(list(seconds.items())[-3:]).T, 1)[0]
    longest, most = max(seconds), max(plans)
    scaled = seconds[longest] * (most / longest) ** power
    note = (
        f"Over its last three periods, PyPSA's time grows as the days to the power {power:.1f}. "
        f"That makes {scaled:,.0f} s for {most} days, or {scaled / plans[most][1]:.1f} times ours"
    )
    return [*rows, (note,)]


def examples() -> Rows:
    """`iesagg plan` on the two bundled examples that it is for."""
    return [HEADER, *(_plan(f"`{name}`", example(name))[0] for name in ("priced", "homes"))]


def sizing_large() -> Rows:
    """A year of `iesagg plan` for all the usable homes, and for the ten IES."""
    homes = _plan("13 homes, 24 options", all_homes())[0]
    year = "--start", "2016-01-01", "--days", 366
    return [HEADER, homes, _plan("Ten IES, demand charge, no option", example("priced"), *year)[0]]
