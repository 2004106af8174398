"""A chain of schedules beside the backtest's ``rolling``."""

import numpy as np
import pandas as pd

from iesagg import Agreement, make_case, schedule
from iesagg.files.state import wall_time
from tests.examples import device


def agreed(case, levels=None):
    """Every candidate is a member, and nothing is built or paid."""
    nothing = pd.Series(0.0, [site.name for site in case.sites])
    return Agreement(case.candidates, {}, {}, nothing, nothing, levels or {})


def busy(seed, start="2025-01-31", days=2, switches=False, step=60, **tables):
    """Sites with every kind of state, twin batteries, few prices, and eight days of history."""
    rng = np.random.default_rng(seed)
    first = pd.Timestamp(start) - pd.Timedelta(days=8)
    times = pd.date_range(first, periods=(8 + days) * 1440 // step, freq=f"{step}min")
    hour = times.hour.to_numpy()
    series = {
        "price": np.where((hour < 6) | (hour > 21), 0.1, np.where(hour > 16, 0.45, 0.25)),
        "load": rng.uniform(0.5, 1, len(times)) * np.where((hour > 7) & (hour < 20), 1, 0.6),
        "heat": rng.uniform(0.4, 1, len(times)),
        "sun": np.maximum(np.sin((hour - 6) * np.pi / 12), 0) * rng.uniform(0.3, 1, len(times)),
        "parked": np.where((hour < 8) | (hour > 16), 1.0, 0.0),
        "evening": np.where((hour > 15) & (hour < 20), 1.0, 0.0),
    }
    on_off = {"min_load": 0.4, "start_cost": 2} if switches else {}
    battery = {"energy_kwh": 40, "efficiency": 0.95, "soc_initial": None}
    vans = {"energy_kwh": 50, "availability_profile": "parked", "departure_hour": 7}
    rows = [
        device("electric_load", 80, "Mill", profile="load"),
        device("heat_load", 40, "Mill", profile="heat"),
        device(
            "cchp", 40, "Mill", efficiency=0.4, heat_efficiency=0.4, ramp_kw_per_min=0.2, **on_off
        ),
        device("electric_boiler", 50, "Mill"),
        device("thermal_tank", 20, "Mill", energy_kwh=60, loss_per_hour=0.01),
        device("building", 10, "Mill", energy_kwh=15),
        device("battery", 15, "Mill", **battery),
        device("electric_load", 30, "Hall", profile="load"),
        device("pv", 120, "Hall", profile="sun"),
        device("battery", 15, "Hall", **battery),
        device("flexible_load", 8, "Hall", energy_kwh=30),
        device("ev_charging", 11, "Hall", name="vans", **vans),
        device("ev_charging", 7, "Hall", name="cars", energy_kwh=25),
        device("electric_load", 20, "Town", profile="load"),
    ]
    tariff = {"gas_price": 1.1, "export_price": 0.04, "demand_charge": 12}
    period = {"start": start, "days": days, "step_minutes": step}
    tables["tariff"] = tariff | tables.get("tariff", {})
    tables["period"] = period | tables.get("period", {})
    return make_case(rows, pd.DataFrame(series, times), ["Town"], **tables)


def chain(case, plan, times, state=None):
    """The first step of each schedule, each of which is given the state of the one before."""
    steps = []
    for time in times:
        result = schedule(case, plan, wall_time(time, case.settings.period), state)
        steps.append(result.dispatch[result.dispatch["time"] == time])
        state = result.state
    return pd.concat(steps), state


def greatest_difference(dispatch, other):
    """Of the set-points of the first, from those of the other."""
    keys = ["time", "site", "device"]
    ours, theirs = (each.set_index(keys).select_dtypes(float) for each in (dispatch, other))
    return float((ours - theirs.loc[ours.index]).abs().max().max())
