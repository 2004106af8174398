"""What the three labs solve: each is one day of the bundled case, under the reader's settings.

The still figures, the models that the build exports and the tests all start from here.
"""

from collections.abc import Sequence
from functools import cache

import pandas as pd

import iesagg
from iesagg import Case

#: The site of the first lab.
SITE = "IES2"
#: The sites of the second lab, which starts with the first of them.
PROMISERS = {
    "IES3": "stores, no generator",
    "IES6": "a large generator",
    "IES2": "some of each",
}
#: The hours in which its first promise sits on the lower bound.
LOWERED = range(11, 17)
#: Where the third lab starts: the paper's members, and the demand charge that its chapter assumes.
MEMBERS = ("IES2", "IES3", "IES4", "IES6", "IES7")
DEMAND_CHARGE = 36.0


@cache
def first_day() -> Case:
    """The bundled case's first day as the paper's daily cycle, with no network or cluster limit."""
    case = iesagg.load_case().simplified()
    limits = case.settings.cluster
    unlimited = {name: field.default for name, field in type(limits).model_fields.items()}
    return case.replace(period={"days": 1}, cluster=unlimited, network=None)


@cache
def alone(*sites: str) -> Case:
    """That day with no other sites than these."""
    devices = first_day().devices
    return first_day().with_devices(devices[devices.site.isin(sites)])


def site_settings() -> dict[str, float | list[float]]:
    """The arguments with which :func:`site_case` gives the site as it is."""
    case = alone(SITE)
    devices = case.devices.set_index("kind")
    return {
        "battery_kwh": float(devices.energy_kwh["battery"]),
        "battery_kw": float(devices.power_kw["battery"]),
        "pv_kw": float(devices.power_kw["pv"]),
        "gas_price": case.settings.tariff.gas_price,
        "heat_percent": 100.0,
        "price": case.series.price.tolist(),
    }


def site_case(
    battery_kwh: float,
    battery_kw: float,
    pv_kw: float,
    gas_price: float,
    heat_percent: float,
    price: Sequence[float],
) -> Case:
    """The first lab's site, with other equipment, prices or weather."""
    devices = alone(SITE).devices
    devices.loc[devices.kind == "battery", ["energy_kwh", "power_kw"]] = battery_kwh, battery_kw
    devices.loc[devices.kind == "pv", "power_kw"] = pv_kw
    devices.loc[devices.kind == "heat_load", "power_kw"] *= heat_percent / 100
    case = alone(SITE).with_devices(devices).with_series(price=price)
    return case.replace(tariff={"gas_price": gas_price})


def hourly_bounds(site: str) -> pd.DataFrame:
    """A site's ``baseline_kw``, ``min_kw`` and ``max_kw``: a row an hour."""
    case = alone(site).replace(units={"levels": 1})
    return iesagg.virtual_units(case).table.set_index("time")[["baseline_kw", "min_kw", "max_kw"]]


def first_promise(bounds: pd.DataFrame) -> pd.Series:
    """The schedule with which the second lab starts."""
    return bounds.min_kw.where(bounds.index.hour.isin(LOWERED), bounds.baseline_kw)


def cluster_case(
    demand_charge: float = DEMAND_CHARGE, joining_cost: float = 0.0, sharing_fee: float = 0.0
) -> Case:
    """The third lab's day. It pays its share of the month's demand charge on its own peak."""
    case = first_day().replace(tariff={"demand_charge": demand_charge, "sharing_fee": sharing_fee})
    return case.with_sites(joining_cost_per_day=joining_cost)
