"""How evenly gains are spread."""

import numpy as np
from numpy.typing import ArrayLike

from iesagg.case import Case
from iesagg.model.tariff import Flows
from iesagg.paper.closed_form import months
from iesagg.tolerance import NOISE


def gini(gains: ArrayLike, noise: float = 0.0) -> float:
    """Eq. 13 over the players' gains. It is undefined (NaN) unless their sum is above ``noise``."""
    values = np.asarray(gains, float)
    if values.sum() <= max(noise, NOISE * np.abs(values).sum()):
        return np.nan
    differences = np.abs(values[:, None] - values)
    return float(differences.sum() / (2 * len(values) * values.sum()))


def marginal_price(case: Case, flows: Flows, noise_kw: float) -> np.ndarray:
    """What one kWh more costs at the meter; halfway between the prices when it stands still.

    A month's demand charge is spread over the kWh of the steps that set its peak. The last two
    axes of the flows are day and step.
    """
    price = np.select(
        [flows.curtailed_kw > noise_kw, flows.import_kw > noise_kw, flows.export_kw > noise_kw],
        [0.0, case.buy_price, case.sell_price],
        default=(case.buy_price + case.sell_price) / 2,
    )
    for days, rate in months(case):
        import_kw = flows.import_kw[..., days, :]
        peak_kw = import_kw.max(axis=(-2, -1), keepdims=True)
        at_peak = import_kw >= np.maximum(peak_kw - 10 * noise_kw, peak_kw / 2)
        kwh = case.step_hours * import_kw.sum(axis=(-2, -1), keepdims=True, where=at_peak)
        charge_per_kwh = rate * peak_kw / np.where(kwh > 0, kwh, np.inf)
        price[..., days, :] += np.where(at_peak, charge_per_kwh, 0)
    return price
