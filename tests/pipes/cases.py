"""Cases with pipes: one to solve on paper, and seeded random ones."""

import numpy as np
import pandas as pd

from tests.examples import device, random_case, tiny

#: A kWh of gas costs 0.2, so the engine's electricity costs 0.5 and the boiler's heat 0.25.
TARIFF = {"gas_price": 2, "export_price": 0}
#: It is repaid at 0.1 a day for each unit of capital, since there is no interest.
OPTIONAL = {"optional": True, "lifetime_years": 10 / 365}

WORKS = [
    device("electric_load", 100, "Works"),
    device("cchp", 100, "Works", efficiency=0.4, heat_efficiency=0.4),
]
BATHS = [device("heat_load", 72, "Baths"), device("gas_boiler", 100, "Baths", efficiency=0.8)]


def pipe(power_kw, site="Works", to="Baths", **more):
    return device("heat_pipe", power_kw, site, **{"to": to, "efficiency": 0.9} | more)


def engine_and_boiler(*more, tariff=None, **tables):
    """The engine of the Works vents 100 kW of heat, and the Baths burn gas for 72 kW."""
    tables["accounts"] = {"discount_rate": 0}
    return tiny(*WORKS, *BATHS, *more, tariff=TARIFF | (tariff or {}), **tables)


def with_pipes(seed, sites=3, days=1, optional=False, **tables):
    """Random sites in a ring of heat pipes, and a cooling pipe that has outages."""
    case = random_case(seed, sites, days, step_minutes=60, **tables)
    rng = np.random.default_rng(seed)
    rows = []
    for k in range(sites):
        terms = {"efficiency": rng.uniform(0.8, 1), "cost_per_kwh": rng.choice([0, 0.01])}
        if optional:
            terms |= {"optional": True, "capital_cost": rng.uniform(1e3, 3e4), "lifetime_years": 20}
        rows.append(pipe(rng.uniform(10, 80), f"S{k}", f"S{(k + 1) % sites}", **terms))
    cold = {"to": "S0", "efficiency": 0.9, "availability_profile": "in_service"}
    rows.append(device("cooling_pipe", 30, "S1", **cold))
    case = case.with_series(in_service=rng.choice([0, 0.5, 1], len(case.times)))
    return case.with_devices(pd.concat([case.devices, pd.DataFrame(rows)]))
