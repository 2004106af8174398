"""Variations on the bundled cases."""

from pathlib import Path

import numpy as np
import pandas as pd

from iesagg import init_case

SIZES = ["power_kw", "energy_kwh", "ramp_kw_per_min", "capital_cost"]
#: The settings of the bundled case that grow with the region.
LIMITS = {"max_import_kw": 10_000, "max_export_kw": 10_000, "max_grid_ramp_kw": 5_000}


def edited(folder: Path, lines_by_table: dict[str, str]) -> Path:
    """Add lines to the tables of a case's settings."""
    settings = folder / "case.toml"
    text = settings.read_text("utf-8")
    for table, lines in lines_by_table.items():
        header = f"[{table}]"
        if header not in text:
            text += f"\n{header}\n"
        text = text.replace(header, f"{header}\n{lines}\n", 1)
    settings.write_text(text, "utf-8")
    return folder


def with_optional_batteries(folder: Path) -> Path:
    """Offer each candidate a battery of up to 500 kW and four hours, at 1,000 CNY a kWh."""
    sites = pd.read_csv(folder / "sites.csv")
    batteries = pd.DataFrame({"site": sites.query("role == 'candidate'")["name"]}).assign(
        name="new_battery",
        kind="battery",
        power_kw=500,
        energy_kwh=2000,
        efficiency=0.95,
        capital_cost=2_000_000,
        lifetime_years=15,
        optional=True,
    )
    devices = pd.concat([pd.read_csv(folder / "devices.csv"), batteries])
    devices.to_csv(folder / "devices.csv", index=False)
    return folder


def write_large_case(folder: Path, candidates: int, seed: int = 0, example: str = "paper") -> Path:
    """Variations on the bundled sites, in a region that has grown with their number.

    Each candidate is a bundled IES at 0.6 to 1.4 times its size, on a random bus, with another
    electric load profile, and with its PV, wind and stores resized apart from the rest.
    """
    init_case(folder, example)
    rng, growth = np.random.default_rng(seed), candidates / 10
    sites, devices = (pd.read_csv(folder / f"{name}.csv") for name in ("sites", "devices"))
    fixed, models = sites[sites["role"] == "fixed"], sites.query("role == 'candidate'")["name"]
    profiles = devices.query("kind == 'electric_load'")["profile"].unique()
    community = devices[devices["site"].isin(fixed["name"])].copy()
    community[SIZES] *= growth
    tables, names = [community], [f"IES{k + 1}" for k in range(candidates)]
    for name in names:
        own = devices[devices["site"] == rng.choice(models)].assign(site=name)
        apart = own["kind"].isin(["pv", "wind", "battery", "thermal_tank", "ice_tank"])
        factor = rng.uniform(0.6, 1.4) * np.where(apart, rng.uniform(0.6, 1.4, len(own)), 1)
        own[SIZES] = own[SIZES].mul(factor, axis=0).round(2)
        own.loc[own["kind"] == "electric_load", "profile"] = rng.choice(profiles)
        tables.append(own)
    new = pd.DataFrame({"name": names, "bus": rng.integers(2, 18, candidates), "role": "candidate"})
    if "joining_cost_per_day" in sites:
        new["joining_cost_per_day"] = sites["joining_cost_per_day"].max()
    pd.concat([new, fixed]).to_csv(folder / "sites.csv", index=False)
    pd.concat(tables).to_csv(folder / "devices.csv", index=False)
    text = (folder / "case.toml").read_text(encoding="utf-8")
    for name, kw in LIMITS.items():
        assert f"{name} = {kw}" in text
        text = text.replace(f"{name} = {kw}", f"{name} = {kw * growth}")
    (folder / "case.toml").write_text(f"{text}base_mva = {10 * growth}\n", encoding="utf-8")
    return folder
