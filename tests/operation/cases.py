"""Cases with forecasts or with history, for the tests of the backtest."""

import numpy as np
import pandas as pd

from iesagg import make_case
from iesagg.operating.learning import learn_peaks
from iesagg.operating.meter_setup import Outside, Setup
from iesagg.operating.policies import operate
from tests.examples import device, random_case

CAUSAL = ["day_ahead", "rolling"]


def once(values):
    """Hours that do not repeat, so that nothing can be learnt from earlier ones."""
    return pd.Series(values, pd.date_range("2025-01-01", periods=len(values), freq="h"), float)


def run(case, policy):
    """All the sites of a case at one meter."""
    setup = Setup.of(case, Outside())
    return operate(setup, learn_peaks(setup), policy)


def with_forecasts(case, **forecasts):
    """Exact forecasts, but for those that are given."""
    exact = {name: case.series[name] for name in case._users if name != "price"}
    return case.with_series(**{f"{k}_forecast": v for k, v in (exact | forecasts).items()})


def with_history(seed, days, switches=False, storage="day", demand_charge=0, change=None):
    """Two random sites with everything, from 31 January and after eight days of history.

    ``change`` may edit the table of series first.
    """
    random = random_case(seed, sites=2, days=8 + days, step_minutes=60)
    rng, count = np.random.default_rng(seed), len(random.times)
    series = random.series.assign(cop=rng.uniform(1, 1.3, count), there=rng.choice([0.6, 1], count))
    series["wind_forecast"] = series["wind"] * rng.uniform(0.7, 1.5, count)
    series.index = pd.date_range("2025-01-23", periods=count, freq="h")
    devices = random.devices
    devices["efficiency_profile"] = np.where(devices["kind"] == "heat_pump", "cop", None)
    more = [
        device("ev_charging", 20, "S0", energy_kwh=100, availability_profile="there"),
        device("wind", 50, "S0", profile="wind"),
        device("cchp", 60, "S0", efficiency=0.45, min_load=0.4 * switches, start_cost=3 * switches),
        device("electrolyser", 10, "S1", efficiency=0.7),
        device("hydrogen_tank", 10, "S1", energy_kwh=100),
        device("fuel_cell", 10, "S1", efficiency=0.5, heat_efficiency=0.2),
        device("battery", 30, "S1", energy_kwh=60, efficiency=0.9, exclusive=switches),
    ]
    carbon = {"carbon_price": 60, "grid_kg_per_kwh": 0.6, "gas_kg_per_m3": 2}
    return make_case(
        pd.concat([devices.assign(name=None), pd.DataFrame(more)]),
        change(series) if change else series,
        random.community,
        period={"start": "2025-01-31", "days": days, "storage": storage},
        tariff={"network_charge": 0.15, "gas_price": 3.0, "demand_charge": demand_charge} | carbon,
    ).with_sites(max_export_kw={"S0": 80}, joining_cost_per_day=5)
