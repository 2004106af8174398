"""A month of ten sites whose CCHP units switch on and off."""

import pandas as pd

import iesagg
from benchmarks.measure import Rows, cold, timed

#: Assumed: the least load of a gas engine, and the cost of a start for each kW of its size.
MIN_LOAD, START_COST_PER_KW = 0.4, 0.2


def switched(devices: pd.DataFrame) -> pd.DataFrame:
    """A table of devices in which every CCHP unit is on or off."""
    engines = devices["kind"] == "cchp"
    start_cost = START_COST_PER_KW * devices["power_kw"]
    return devices.assign(min_load=MIN_LOAD * engines, start_cost=start_cost * engines)


def switched_case(days: int, demand_charge: float) -> iesagg.Case:
    case = iesagg.load_case().replace(
        period={"days": days}, tariff={"demand_charge": demand_charge}, network=None
    )
    return case.with_devices(switched(case.devices))


def switches(days: int = 30) -> Rows:
    """`iesagg.plan` with on/off CCHP: baselines, membership, dispatch, prices and transfers."""
    bounds = "Gap", "Gap of the costs alone", "Most that a group could gain"
    rows = [("Demand charge", "Members", "Savings", *bounds, "Seconds")]
    for charge in 0, 36:
        cold()
        found, seconds = timed(iesagg.plan, switched_case(days, charge))
        savings, members = found.plan.savings_per_day, list(found.plan.members)
        gaps = (
            found.savings_bound_per_day - savings,
            found.baselines.gap_per_day[members].sum(),
            found.stability["gain_bound_per_day"],
        )
        figures = f"{savings:,.0f}", *(f"{gap / savings:.2%}" for gap in gaps), f"{seconds:.0f}"
        rows.append((str(charge), str(len(members)), *figures))
    return rows
