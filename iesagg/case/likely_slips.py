"""Warnings about input that is valid, but unlikely to be what was meant."""

import difflib
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from iesagg.case.column import PRICES, base_name
from iesagg.case.equipment import RENEWABLES, Device, Site
from iesagg.case.model import Case

#: Currencies in which a kWh costs less than a few units, so that a price per MWh stands out.
_SMALL_PRICES = {"CNY", "RMB", "元", "EUR", "€", "USD", "$", "GBP", "£", "CHF", "AUD", "CAD", "NZD",
                 "SGD", "HKD", "DKK", "NOK", "SEK", "PLN", "BRL"}  # fmt: skip


def slips(case: Case) -> list[str]:
    """Warnings about input that is valid, but unlikely to be what was meant."""
    found = [*_tariff_slips(case), *_peak_slips(case), *_forecast_slips(case)]
    for site in case.sites:
        for device in site.devices:
            if device.profile:
                found += _profile_slips(case, device)
            found += [f"{site.name}, {device.name}: {s}" for s in _device_slips(case, site, device)]
    unused = [name for name in case._series if base_name(name) not in case._users]
    for name in difflib.get_close_matches("export_price", unused, cutoff=0.65):
        found.append(f"Series {name!r} is not used. A selling price must be named export_price.")
    return list(dict.fromkeys(found))


def _peak_slips(case: Case) -> Iterator[str]:
    """The site whose billed peak loses most where the stated step is coarser than its series."""
    step = case.settings.period.step_minutes
    if step == 15 or not case.charged:
        return
    quarters = pd.date_range(case.times[0], periods=96 * case.days, freq="15min")
    by_quarter = cache(lambda name: case._series[name].over(quarters))
    recorded = {}
    billed = {}
    for site in case.sites:
        kw = np.zeros(len(quarters))
        for device in site.devices:
            if device.kind == "electric_load":
                kw += device.power_kw * by_quarter(device.profile)
            elif device.kind in RENEWABLES and not device.optional:
                kw -= device.power_kw * by_quarter(device.profile)
        averaged = kw.reshape(-1, step // 15).mean(axis=1).max(initial=0)
        if case.own_tariff(site.name).all_peaks and kw.max() > 1.01 * averaged:
            recorded[site.name] = kw.max()
            billed[site.name] = averaged
    if recorded:
        name = max(recorded, key=lambda name: recorded[name] - billed[name])
        yield (
            f"The load of {name}, less its PV and wind, peaks at {recorded[name]:,.6g} kW over a "
            f"quarter-hour, but the demand charge sees {billed[name]:,.6g} kW over {step} minutes. "
            "Set step_minutes under [period] to the interval that the meter bills."
        )


def _forecast_slips(case: Case) -> Iterator[str]:
    for name in case._series:
        if (base := base_name(name)) == name or name in case._users:
            continue
        if base in PRICES:
            yield f"Series {name!r} is not used: a day's prices are known from its start."
        elif base not in case._series:
            yield f"Series {name!r} is not used, since there is no series {base!r} to forecast."
        elif base in case._users and name in case._columns:
            expected = case._columns[name].mean()
            actual = case._columns[base].mean()
            if max(expected, actual) > 10 * min(expected, actual) > 0:
                yield (
                    f"Series {name!r} averages {expected:.4g}, but {base!r} averages {actual:.4g}. "
                    "A forecast needs its own scale or unit."
                )


def _tariff_slips(case: Case) -> Iterator[str]:
    tariff = case.settings.tariff
    currency = case.settings.currency
    network_charge = case.network_charge().mean()
    emissions = case.rate("grid_kg_per_kwh").mean()
    price = float(np.abs(case.series.price).mean())
    if currency.upper() in _SMALL_PRICES:
        if price > 5:
            yield (
                f"The price averages {price:.4g} {currency} a kWh. If it is per MWh, "
                'set unit = "per MWh" under [series.price]; if in cents, "ct/kWh".'
            )
        if network_charge > 5:
            yield f"network_charge is {network_charge:g} {currency} a kWh. Is it per MWh?"
        for peak in tariff.all_peaks:
            if peak.charge > 1000:
                yield f"A demand charge is {peak.charge:g} {currency} a kW. Is it per MW?"
        if case.gas_price_per_kwh > 2:
            yield f"Gas costs {case.gas_price_per_kwh:.4g} {currency} a kWh. gas_price is per m3."
    elif 0 < 100 * case.gas_price_per_kwh < price:
        yield f"The price averages {price:.4g} a kWh, over 100 times that of gas. Is it per MWh?"
    if 0 < price < 0.002:
        yield f"The price averages only {price:.2g} {currency} a kWh. Was it scaled twice?"
    if emissions > 1.5:
        yield f"grid_kg_per_kwh is {emissions:g}, more than a coal plant emits."
    own_charges = any(site.own_charges for site in case.sites)
    other_savings = tariff.all_peaks or tariff.standing_charge or own_charges or case.pipes
    if np.array_equal(case.buy_price, case.sell_price) and not other_savings:
        yield (
            "Buying and selling prices are equal, so sharing a meter saves nothing. "
            "Set network_charge or export_price under [tariff]."
        )


def _profile_slips(case: Case, device: Device) -> Iterator[str]:
    name = str(device.profile)
    shape = case._columns[name]
    # A power_kw of 1 on a series in kW is a fair way to give a metered load.
    if (top := shape.max()) > 2 and device.power_kw > 1:
        guess = "in percent, set scale = 0.01" if top <= 110 else "in kW, set power_kw = 1"
        yield f"Profile {name!r} reaches {top:.4g} and multiplies power_kw. If it is {guess}."
    if not shape.any() and device.kind in ("electric_load", *RENEWABLES):
        yield f"Profile {name!r} is zero throughout the period."
    elif device.kind == "pv" and np.ptp(shape):
        hour = shape.mean(axis=0).argmax() * case.step_hours
        if not 8 <= hour <= 16:
            yield f"PV profile {name!r} peaks at about {hour:.0f}:00. Is it in another time zone?"


def _device_slips(case: Case, site: Site, device: Device) -> Iterator[str]:
    kind = device.kind
    efficiency = device.efficiency
    shaped = device.efficiency_profile
    if kind in ("heat_pump", "air_conditioner") and efficiency <= 1 and not shaped:
        yield f"efficiency is {efficiency:g}. Give its coefficient of performance, often 3 to 4."
    if shaped and efficiency > 1 and case._columns[shaped].mean() > 2:
        yield f"{shaped!r} multiplies efficiency. If it is the ratio itself, set efficiency to 1."
    if kind == "cchp" and (efficiency > 0.7 or efficiency + device.heat_efficiency > 1):
        yield "it gets more from its gas than real plant does. Efficiencies are shares of the gas."
    if kind == "fuel_cell" and efficiency + device.heat_efficiency > 1:
        yield "it gives more than its hydrogen holds. Efficiencies are shares of the hydrogen."
    if device.start_cost and not device.min_load:
        yield "with no min_load it can idle at 0 kW, and so pays start_cost at most once."
    needs = "hydrogen" if kind == "hydrogen_tank" else device.spec.takes
    converters = [other.spec for other in site.devices if other.family == "converter"]
    made = {carrier for spec in converters for carrier in (spec.carrier, *spec.recovers)}
    if needs in ("heat", "hydrogen") and needs not in made | _piped(case, site.name):
        yield f"nothing at the site makes the {needs} that it takes."
    if device.family == "pipe":
        for end in site.name, str(device.to):
            if _is_dead_end(case, end, device.main_carrier):
                yield f"nothing else at {end} makes, uses or passes on {device.main_carrier}."
    if device.family == "store" and device.power_kw > 20 * (device.energy_kwh or 0):
        yield "it empties in under three minutes. Is energy_kwh in MWh?"
    if device.loss_per_hour >= 0.5:
        yield f"it loses {device.loss_per_hour:.0%} of its energy an hour. Write 0.5% or 0.005."
    if device.ramp_kw_per_min == 0:
        yield "a ramp limit of 0 holds it still. For no limit, leave the cell empty."
    load = {"building": f"{device.carrier}_load", "flexible_load": "electric_load"}.get(kind)
    if load and all(other.kind != load for other in site.devices):
        yield f"the site has no {load} for it to move."


def _pipes_at(case: Case, name: str) -> list[Device]:
    return [pipe for owner, pipe in case.pipes if name in (owner, pipe.to)]


def _piped(case: Case, name: str) -> set[str]:
    """The carriers that a pipe can bring to a site."""
    return {pipe.main_carrier for pipe in _pipes_at(case, name)}


def _is_dead_end(case: Case, name: str, carrier: str) -> bool:
    """Whether one pipe is all that a site has to do with a carrier."""
    devices = [device for device in case.site(name).devices if device.family != "pipe"]
    users = [
        device
        for device in [*devices, *_pipes_at(case, name)]
        if carrier in (device.main_carrier, device.spec.takes, *device.spec.recovers)
    ]
    return len(users) == 1
