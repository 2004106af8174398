"""The meter's best answer to a known demand, in closed form."""

from typing import NamedTuple

import numpy as np

from iesagg.case import Case
from iesagg.model.tariff import Flows, day_shares, metered_bill, step_shares


class Month(NamedTuple):
    """The period's days in one calendar month."""

    days: range
    #: The charge on a kW of their peak: the monthly charge, pro rata by days.
    rate: float


def months(case: Case) -> list[Month]:
    rates = case.settings.tariff.demand_charge * day_shares(case)
    firsts = [0, *(1 + np.flatnonzero(case.dates.day[1:] == 1)).tolist(), case.days]
    return [
        Month(range(a, b), float(rates[a:b].sum()))
        for a, b in zip(firsts, firsts[1:], strict=False)
    ]


def settle(
    net: np.ndarray,
    available: np.ndarray,
    buy: np.ndarray,
    sell: np.ndarray,
    penalty: float | np.ndarray = 0.0,
    max_import: float | np.ndarray = np.inf,
    max_export: float | np.ndarray = np.inf,
) -> Flows:
    """The meter's best answer to a known net demand, in closed form.

    It exports unless that costs money, and curtails in order to import only if it is paid more
    than the penalty to do so. A limit that curtailment cannot meet is exceeded.
    """
    wanted = np.where(buy + penalty < 0, max_import, np.where(sell < 0, 0.0, -max_export))
    grid = np.clip(wanted, net, net + available)
    if np.any(sell > buy):  # Being paid to import may earn less than exporting does.
        other = np.clip(-max_export, net, net + available)
        costs = [kw * np.where(kw > 0, buy, sell) for kw in (other, grid)]
        grid = np.where((sell > buy) & (costs[0] < costs[1]), other, grid)
    return Flows(np.maximum(grid, 0), np.maximum(-grid, 0), grid - net)


def settle_period(
    case: Case,
    net: np.ndarray,
    available: np.ndarray,
    penalty: float = 0.0,
    max_import: float = np.inf,
    max_export: float = np.inf,
) -> Flows:
    """As :func:`settle`, by day and step at the case's tariff, with its demand charge.

    Where the meter is paid to import, it raises a month's peak only while that earns the charge.
    """
    most = np.full(net.shape, float(max_import))
    if charge := case.settings.tariff.demand_charge:
        earns = case.step_hours * np.maximum(-case.buy_price - penalty, 0)
        labels, rates = case.billing_months, charge * step_shares(case)
        for own in (labels == month for month in np.unique(labels)):
            tops = (net + available)[own]
            order = np.argsort(-tops, kind="stable")
            worthwhile = tops[order][earns[own][order].cumsum() > rates[own].sum()]
            most[own] = min(max(net[own].max(), *worthwhile[:1], 0), max_import)
    return settle(net, available, case.buy_price, case.sell_price, penalty, most, max_export)


def daily_bill(case: Case, net: np.ndarray, available: np.ndarray) -> np.ndarray:
    """Each day's bill at a meter without limits."""
    return metered_bill(case, settle_period(case, net, available))
