"""What a backtest adds to the ledger: refilling the stores, and the annuities of what was built."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from iesagg.case import Case, Device, Site
from iesagg.operating.levels import Store, final_levels
from iesagg.questions.outcome import Outcome
from iesagg.tolerance import Scale


def with_refill(case: Case, outcome: Outcome, stores: Sequence[Store]) -> Outcome:
    """Book what it costs to put back, at the period's highest price, what stores end up short of.

    A store that ends above its starting level earns nothing.
    """
    final_kwh = final_levels(outcome.dispatch)
    price = max(case.buy_price.max(), case.gas_cost.max(), 0.0)
    ledger = outcome.ledger.copy()
    kwh: dict[str, float] = defaultdict(float)
    for store in stores:
        site, device, _ = store.installed
        short_kwh = store.start_kwh - final_kwh[site, device.name]
        if short_kwh > Scale.of(case).noise_kw:
            kwh[site] += _kwh_to_refill(case.site(site), device, short_kwh)
    for site, bought_kwh in kwh.items():
        by_day = np.zeros(case.days)
        by_day[-1] = bought_kwh * price
        ledger[site, "refill"] = by_day
    return replace(outcome, ledger=ledger)


def _kwh_to_refill(site: Site, store: Device, short_kwh: float) -> float:
    """The kWh to buy for it. Heat, cold and hydrogen come from the site's worst converter."""
    conversion = 1.0
    if store.main_carrier != "electric":
        for device in site.devices:
            if device.family == "converter" and device.main_carrier == store.main_carrier:
                conversion = min(conversion, device.efficiency)
    return short_kwh / store.efficiency / conversion


def with_capital(outcome: Outcome, annuities: pd.Series) -> Outcome:
    """Book what each site pays a day for devices that the outcome took as given."""
    ledger = outcome.ledger.copy()
    for site, per_day in annuities.items():
        ledger[site, "capital"] = per_day
    return replace(outcome, ledger=ledger)
