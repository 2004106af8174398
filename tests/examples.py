"""Cases for tests: tiny ones to solve on paper, seeded random ones, and the Shanxi case."""

import os
from pathlib import Path

import numpy as np
import pytest

from iesagg import KINDS, Operation, load_case, make_case

SHANXI = Path(os.environ.get("IESAGG_SHANXI_CASE", "shanxi-2025")).resolve()
needs_shanxi = pytest.mark.skipif(not SHANXI.exists(), reason="IESAGG_SHANXI_CASE names no folder")
PAPERS_FIVE = ["IES2", "IES3", "IES4", "IES6", "IES7"]


def shanxi():
    return load_case(SHANXI)


def hours(usual, **special):
    """A day of one value, with exceptions: ``hours(1, h18=5)``."""
    return [special.get(f"h{hour}", usual) for hour in range(24)]


def device(kind, power_kw, site="A", **more):
    if kind.endswith("_load") and kind != "flexible_load" or kind in ("pv", "wind"):
        more.setdefault("profile", "flat")
    if kind in ("battery", "thermal_tank", "ice_tank"):
        more = {"efficiency": 1, "soc_min": 0, "soc_max": 1, "soc_initial": 0.5} | more
    if kind in KINDS and KINDS[kind].typical_efficiency:
        more.setdefault("efficiency", 1)
    return {"site": site, "kind": kind, "power_kw": power_kw} | more


def tiny(*devices, price=1, series=None, **tables):
    """Sites named Town are fixed. The profile ``flat`` is 1 all day. Gas is free unless priced."""
    tables["tariff"] = {"gas_price": 0} | tables.get("tariff", {})
    fixed = {row["site"] for row in devices if row["site"].startswith("Town")}
    return make_case(devices, {"price": price, "flat": 1} | (series or {}), fixed, **tables)


def random_case(seed, sites=3, days=1, step_minutes=None, **tables):
    """Every kind of device, with leakage, ramps and negative prices; odd seeds have half-hours."""
    rng = np.random.default_rng(seed)
    step_minutes = step_minutes or (30 if seed % 2 else 60)
    clock = np.arange(days * 1440 // step_minutes) * step_minutes / 60

    def wave(low, high):
        swing = np.sin(2 * np.pi * (clock / 24 + rng.random())) + rng.normal(0, 0.3, len(clock))
        return np.interp(swing, [swing.min(), swing.max()], [low, high])

    sun = np.sin((clock - 6) * np.pi / 12).clip(0) * wave(0.6, 1)
    series = {"price": wave(-0.3, 1.0), "sun": sun, "wind": wave(0, 1), "town": wave(0.3, 1)}
    rows = [device("electric_load", 150 * sites, "Town", profile="town")]
    rows.append(device("pv", 150 * sites, "Town2", profile="sun", cost_per_kwh=0.01))
    for k in range(sites):
        name, size = f"S{k}", rng.uniform(0.5, 2)
        series |= {f"{use}{k}": wave(0.1, 1) for use in ("e", "h", "c")}

        def own(kind, kw, name=name, size=size, **more):
            return device(kind, round(kw * size, 1), name, **more)

        def store(kind):
            levels = {"soc_min": 0.1, "soc_max": 0.9, "soc_initial": rng.uniform(0.2, 0.8)}
            losses = {"efficiency": rng.uniform(0.85, 1), "loss_per_hour": rng.uniform(0, 0.02)}
            return own(kind, 50, energy_kwh=200, cost_per_kwh=0.02, **levels, **losses)

        rows += [
            own("electric_load", rng.uniform(30, 200), profile=f"e{k}"),
            own("heat_load", 80, profile=f"h{k}"),
            own("cooling_load", 60, profile=f"c{k}"),
            own("heat_pump", 90, efficiency=3.5, cost_per_kwh=0.01),
            own("air_conditioner", 70, efficiency=3),
        ]
        recovery = {"heat_efficiency": 0.3, "cooling_efficiency": 0.2}
        optional = [
            own("pv", rng.uniform(50, 400), profile="sun"),
            own("wind", 150, profile="wind", cost_per_kwh=0.005),
            own("cchp", 100, efficiency=0.4, ramp_kw_per_min=0.8, cost_per_kwh=0.03, **recovery),
            own("gas_boiler", 40, efficiency=0.9),
            own("electric_boiler", 40, efficiency=0.95),
            own("building", 20, energy_kwh=40, loss_per_hour=0.05, cost_per_kwh=0.01),
            own("flexible_load", 25, energy_kwh=60, cost_per_kwh=0.05),
            store("battery") | {"ramp_kw_per_min": 1.0},
            store("thermal_tank"),
            store("ice_tank"),
        ]
        rows += [row for row in optional if rng.random() < 0.6]
    period = {"days": days, "step_minutes": step_minutes}
    tariff = {"network_charge": 0.15, "gas_price": 3.0}
    return make_case(rows, series, ["Town", "Town2"], period=period, tariff=tariff, **tables)


def site_model(case, name, day=0):
    """The Pyomo model of one site alone, on one day of the case."""
    one_day = case.replace(period={"start": case.times[day * case.steps_per_day].date(), "days": 1})
    return Operation(one_day, [name], fixed=(), limits=False).model
