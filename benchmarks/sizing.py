"""`iesagg plan` with optional devices, beside PyPSA's capacity expansion."""

import logging
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

import iesagg
from benchmarks.measure import Rows, folder, timed
from benchmarks.plan import HEADER, planned

#: The days that each side is given. PyPSA is given no more once it has taken this many seconds.
OURS, THEIRS, PATIENCE = (28, 365), (14, 28, 56, 112, 224, 365), 20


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


def sizing(ours: Sequence[int] = OURS, theirs: Sequence[int] = THEIRS) -> Rows:
    """`iesagg plan` on the measured homes, beside one capacity expansion of them in PyPSA."""
    path = iesagg.init_case(folder(), "homes")
    plans = {days: planned("`homes`", path, "--days", days) for days in ours}
    rows: Rows = [HEADER, *(plan.row for plan in plans.values())]
    homes = iesagg.load_case(path)
    pypsa_sizing(homes.replace(period={"days": 1}))  # Its imports are not timed.
    seconds = {}
    for days in theirs:
        (cost, _), seconds[days] = timed(pypsa_sizing, homes.replace(period={"days": days}))
        rows.append(("PyPSA, the sizes only", str(days), f"{seconds[days]:.0f}"))
        if days in plans:
            summary = plans[days].summary
            gap = summary["savings_bound_per_day"] - summary["savings_per_day"]
            assert -1e-5 * cost < summary["cost_per_day"] - cost < 1e-5 * cost + gap
        if seconds[days] > PATIENCE:
            break
    power = np.polyfit(*np.log(list(seconds.items())[-3:]).T, 1)[0]
    longest = max(seconds)
    most = max(plans)
    scaled = seconds[longest] * (most / longest) ** power
    note = (
        f"Over its last three periods, PyPSA's time grows as the days to the power {power:.1f}. "
        f"That makes {scaled:,.0f} s for {most} days, "
        f"or {scaled / plans[most].seconds:.1f} times ours"
    )
    return [*rows, (note,)]
