"""The meter of the paper's method, worked out without a solver.

Once the members' net demand is known, all that is left to choose is how much wind and PV to
curtail. That choice has a closed form, so a search can try thousands of plans a second. What the
resulting flows cost is asked of the tariff.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from iesagg.case import Case
from iesagg.errors import InputError
from iesagg.model.tariff import Flows, day_shares, demand_charges, metered_bill


class Month(NamedTuple):
    """The period's days in one calendar month."""

    days: range
    #: The charge on a kW of their peak: the monthly charge, pro rata by days.
    rate: float


def months(case: Case) -> list[Month]:
    """The period's months, each with the demand charge on its peak."""
    daily_rates = np.zeros(case.days)
    for charge in demand_charges(case.settings.tariff):
        daily_rates += charge.charge * day_shares(case)
    firsts = np.flatnonzero(case.dates.day == 1).tolist()
    return [
        Month(range(first, stop), float(daily_rates[first:stop].sum()))
        for first, stop in pairwise(sorted({0, *firsts, case.days}))
    ]


def flows_of(grid_kw: np.ndarray, curtailed_kw: np.ndarray) -> Flows:
    """Split the flow through a meter, which is positive inwards, into import and export."""
    return Flows(np.maximum(grid_kw, 0), np.maximum(-grid_kw, 0), curtailed_kw)


def cheapest_flows_at(
    net_kw: np.ndarray,
    available_kw: np.ndarray,
    buy: np.ndarray,
    sell: np.ndarray,
    penalty: float | np.ndarray = 0.0,
    max_import_kw: float | np.ndarray = np.inf,
    max_export_kw: float | np.ndarray = np.inf,
) -> Flows:
    """The meter's cheapest flows at these prices, if it may curtail up to ``available_kw``.

    It exports unless that costs money, and curtails in order to import only if it is paid more
    than the penalty to do so. A limit that curtailment cannot meet is exceeded.
    """
    all_curtailed_kw = net_kw + available_kw
    unpaid_kw = np.where(sell < 0, 0.0, -max_export_kw)
    wanted_kw = np.where(buy + penalty < 0, max_import_kw, unpaid_kw)
    grid_kw = np.clip(wanted_kw, net_kw, all_curtailed_kw)

    def cost(kw: np.ndarray) -> np.ndarray:
        return kw * np.where(kw > 0, buy, sell)

    if np.any(sell > buy):  # Being paid to import may earn less than exporting does.
        exporting_kw = np.clip(-max_export_kw, net_kw, all_curtailed_kw)
        better = (sell > buy) & (cost(exporting_kw) < cost(grid_kw))
        grid_kw = np.where(better, exporting_kw, grid_kw)
    return flows_of(grid_kw, grid_kw - net_kw)


def peak_worth_paying(
    tops_kw: np.ndarray, gains: np.ndarray, rate: float, floor_kw: float
) -> float:
    """The peak at which a kW more gains just what it costs, which is ``rate``.

    A kW more of peak gains ``gains[i]`` for as long as the peak is below ``tops_kw[i]``. So come
    down from the highest top, and stop where the gains passed outweigh the rate.
    """
    highest_first = np.argsort(-tops_kw, kind="stable")
    worthwhile = gains[highest_first].cumsum() > rate
    return float(tops_kw[highest_first][worthwhile].max(initial=floor_kw))


def cheapest_flows(
    case: Case,
    net_kw: np.ndarray,
    available_kw: np.ndarray,
    penalty: float = 0.0,
    max_import_kw: float = np.inf,
    max_export_kw: float = np.inf,
) -> Flows:
    """The meter's cheapest flows at the case's tariff, by day and step.

    Where the meter is paid to import, it raises a peak only while that earns the demand charge.
    """
    earned = case.step_hours * np.maximum(-case.buy_price - penalty, 0)
    charges = demand_charges(case.settings.tariff)
    if len(charges) > 1 and (earned * available_kw).any():
        raise InputError(
            "A meter that is paid to import has no closed form under several demand charges. "
            "`iesagg.baselines` and `iesagg.Operation` find its cost."
        )
    most_kw = np.full(net_kw.shape, float(max_import_kw))
    for charge in charges:
        labels = charge.labels(case)
        for label in np.unique(labels):
            steps = (labels == label) & charge.counts(case)
            peak_kw = peak_worth_paying(
                tops_kw=(net_kw + available_kw)[steps],
                gains=earned[steps],
                rate=charge.rates(case)[labels == label].sum(),
                floor_kw=net_kw[steps].max(initial=0),
            )
            most_kw[steps] = np.minimum(most_kw[steps], peak_kw)
    return cheapest_flows_at(
        net_kw, available_kw, case.buy_price, case.sell_price, penalty, most_kw, max_export_kw
    )


def daily_bill(case: Case, net: np.ndarray, available: np.ndarray) -> np.ndarray:
    """Each day's bill at a meter without limits.

    ``net`` is the net demand and ``available`` the wind and PV that may be curtailed, both in kW
    by day and step.
    """
    return metered_bill(case, cheapest_flows(case, net, available))
