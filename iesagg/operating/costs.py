"""What a backtest adds to the ledger, and what fixed sites pay when they stand alone."""

from dataclasses import replace

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.site import fixed_demand, fixed_upkeep
from iesagg.model.tariff import metered_bill, settle, settle_period
from iesagg.questions.outcome import Outcome


def closed(case: Case, outcome: Outcome) -> Outcome:
    """Book what it costs to put back, at the period's highest price, what stores end up short of.

    A store that ends above its initial level earns nothing.
    """
    last = outcome.dispatch.groupby(["site", "device"])["stored_kwh"].last()
    ledger, price = outcome.ledger.copy(), max(case.buy_price.max(), case.gas_price_per_kwh)
    for site in map(case.site, outcome.schedule.columns):
        owed = 0.0
        for device in (d for d in site.devices if d.family in ("store", "building")):
            due = (device.energy_kwh or 0.0) * device.soc_initial * (device.family == "store")
            makers = [
                other.efficiency
                for other in site.devices
                if other.family == "converter" and other.main_carrier == device.main_carrier
            ]
            made = 1 if device.main_carrier == "electric" else min([1, *makers])
            owed += max(due - last[site.name, device.name], 0) / device.efficiency / made
        if owed:
            ledger[site.name, "refill"] = owed * price * (np.arange(case.days) == case.days - 1)
    return replace(outcome, ledger=ledger)


def fixed_site_alone(case: Case, name: str, foresight: bool) -> float:
    """A fixed site's cost a day behind its own meter.

    Without foresight, it curtails in order to import only under the peak that it has already set.
    """
    case = case.alone(name)
    net, available = fixed_demand(case, [name]), case.available(name)
    if foresight or not case.settings.tariff.demand_charge:
        flows = settle_period(case, net, available)
    else:
        so_far = pd.Series(net.ravel().clip(0)).groupby(case.billing_months.ravel()).cummax()
        most = so_far.to_numpy().reshape(net.shape)
        flows = settle(net, available, case.buy_price, case.sell_price, max_import=most)
    return float((metered_bill(case, flows) + fixed_upkeep(case, [name]).sum(axis=1)).mean())
