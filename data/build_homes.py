"""Build the three tables of the example ``homes`` from the CityLearn Challenge 2022 data.

    pip download --no-deps citylearn==2.1.2
    python data/build_homes.py CityLearn-2.1.2-py3-none-any.whl

The wheel is only read, never installed. ``homes/README.md`` gives the reason for every choice.
"""

import json
import sys
import tomllib
import zipfile
from pathlib import Path

import pandas as pd

HOMES = Path(__file__).parent / "homes"
INSIDE = "citylearn/data/citylearn_challenge_2022_phase_all"
#: The first row is hour 24 of 31 July. That is the hour which starts at midnight.
HOURS = pd.date_range("2016-08-01", periods=8760, freq="h", name="time")
#: A home is left out if it draws under this many kW for more than this many hours.
IDLE_KW, IDLE_HOURS = 0.01, 1000

WITH_PV, WITHOUT_PV = (1, 2, 3, 4), (5, 6, 8, 9)
#: The kW of PV that could be added to each roof.
ROOM_KW = {1: 4} | dict.fromkeys(WITHOUT_PV, 8)
PV_COST_PER_KW, HOME_BATTERY_COST_PER_KWH, JOINT_BATTERY_COST_PER_KWH = 2000, 700, 400


def series(wheel: zipfile.ZipFile) -> pd.DataFrame:
    """The price less the network charge, and each usable home's load and PV."""

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(wheel.open(f"{INSIDE}/{name}.csv")).set_index(HOURS)

    charge = tomllib.loads((HOMES / "case.toml").read_text())["tariff"]["network_charge"]
    columns = {"price": read("pricing")["Electricity Pricing [$/kWh]"] - charge}
    for number in range(1, 18):
        home = read(f"Building_{number}")
        assert (home["Hour"] % 24 == HOURS.hour).all()
        load = home["Equipment Electric Power [kWh]"]
        if (idle := (load < IDLE_KW).sum()) > IDLE_HOURS:
            print(f"Home {number} is left out: it has next to no load for {idle:,} hours.")
            continue
        columns[f"load_{number}"] = load
        columns[f"pv_{number}"] = home["Solar Generation [W/kW]"] / 1000
    return pd.DataFrame(columns).round(3)


def option(kind: str, power_kw: float, capital_cost: float, years: int, **more: object) -> dict:
    cost = {"optional": "true", "capital_cost": capital_cost, "lifetime_years": years}
    return {"kind": kind, "name": f"new_{kind}", "power_kw": power_kw, **cost, **more}


def battery(power_kw: float, energy_kwh: float, cost_per_kwh: float) -> dict:
    store = {"energy_kwh": energy_kwh, "efficiency": 0.95}
    return option("battery", power_kw, cost_per_kwh * energy_kwh, 15, **store)


def devices(wheel: zipfile.ZipFile) -> pd.DataFrame:
    buildings = json.load(wheel.open(f"{INSIDE}/schema.json"))["buildings"]
    sites = {}
    for number in (*WITH_PV, *WITHOUT_PV):
        sun = {"profile": f"pv_{number}"}
        own = [{"kind": "electric_load", "power_kw": 1, "profile": f"load_{number}"}]
        if number in WITH_PV:
            rating = buildings[f"Building_{number}"]["pv"]["attributes"]["nominal_power"]
            own.append({"kind": "pv", "power_kw": rating, **sun})
        if room := ROOM_KW.get(number):
            own.append(option("pv", room, PV_COST_PER_KW * room, 25, **sun))
        sites[f"Home{number}"] = [*own, battery(5, 10, HOME_BATTERY_COST_PER_KWH)]
    sites["Joint"] = [battery(40, 80, JOINT_BATTERY_COST_PER_KWH)]
    return pd.DataFrame({"site": site, **row} for site, own in sites.items() for row in own)


def main(path: str) -> None:
    with zipfile.ZipFile(path) as wheel:
        plant, year = devices(wheel), series(wheel)
    sites = pd.DataFrame({"name": plant.site.unique(), "role": "candidate"})
    sites.loc[sites.name == "Joint", "network_charge"] = 0
    form = {"float_format": "%g", "date_format": "%Y-%m-%d %H:%M", "lineterminator": "\n"}
    sites.to_csv(HOMES / "sites.csv", index=False, **form)
    plant.to_csv(HOMES / "devices.csv", index=False, **form)
    year.to_csv(HOMES / "series.csv", **form)


if __name__ == "__main__":
    main(*sys.argv[1:])
