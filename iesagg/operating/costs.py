"""What a backtest adds to the ledger: refilling the stores, and the annuities of what was built."""

from dataclasses import replace

import numpy as np
import pandas as pd

from iesagg.case import Case, Device, Site
from iesagg.questions.outcome import Outcome


def with_refill(case: Case, outcome: Outcome) -> Outcome:
    """Book what it costs to put back, at the period's highest price, what stores end up short of.

    A store that ends above its initial level earns nothing.
    """
    final_kwh = outcome.dispatch.groupby(["site", "device"])["stored_kwh"].last()
    price = max(case.buy_price.max(), case.gas_cost.max())
    ledger = outcome.ledger.copy()
    for site in map(case.site, outcome.schedule.columns):
        kwh = sum(
            _kwh_to_refill(site, device, final_kwh[site.name, device.name])
            for device in site.devices
            if device.family in ("store", "building")
        )
        if kwh:
            by_day = np.zeros(case.days)
            by_day[-1] = kwh * price
            ledger[site.name, "refill"] = by_day
    return replace(outcome, ledger=ledger)


def _kwh_to_refill(site: Site, store: Device, stored_kwh: float) -> float:
    """The kWh to buy for it. Heat, cold and hydrogen come from the site's worst converter."""
    due_kwh = 0.0  # A building starts at its set-point.
    if store.family == "store":
        due_kwh = (store.energy_kwh or 0.0) * store.soc_initial
    conversion = 1.0
    if store.main_carrier != "electric":
        for device in site.devices:
            if device.family == "converter" and device.main_carrier == store.main_carrier:
                conversion = min(conversion, device.efficiency)
    return max(due_kwh - stored_kwh, 0) / store.efficiency / conversion


def with_capital(outcome: Outcome, annuities: pd.Series) -> Outcome:
    """Book what each site pays a day for devices that the outcome took as given."""
    ledger = outcome.ledger.copy()
    for site, per_day in annuities.items():
        ledger[site, "capital"] = per_day
    return replace(outcome, ledger=ledger)
