"""The aggregator's side of the price rounds: the best mix of the offers that it holds.

This is the restricted master problem of Dantzig-Wolfe decomposition.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.errors import Infeasible, InputError
from iesagg.model.site import fixed_demand, fixed_spill
from iesagg.model.tariff import Flows
from iesagg.paper.closed_form import daily_bill, months
from iesagg.paper.market import market, one_after_another, read_meter
from iesagg.paper.offers import FirmUnit, Offers
from iesagg.paper.omissions import for_paper
from iesagg.paper.promises import Promise, TradeOff, Yardstick, as_plan
from iesagg.questions.plan import Plan
from iesagg.solving.any_model import solve_sized
from iesagg.solving.period import stretches
from iesagg.tolerance import Scale

#: Until the offers can meet the limits, a missing kW costs this many times the highest price.
SCARCITY = 1e4


@dataclass(frozen=True, eq=False)
class Mix:
    """The best mix of the offers for one day, or for a month under a demand charge."""

    #: The bill, running costs and penalty, and the price of any shortfall.
    cost: float
    #: The penalty's part of that.
    penalty: float
    #: By day, the most by which a step misses a limit.
    shortfall_kw: np.ndarray
    #: By day and step: what a kW more would cost, and what the meter records.
    price: np.ndarray
    flows: Flows
    #: By day and site: its net demand by step, its running cost, and what it curtails for itself.
    net_kw: np.ndarray
    running_cost: np.ndarray
    curtailed_kwh: np.ndarray


def scale_of(case: Case, units: Sequence[FirmUnit]) -> Scale:
    """The scale of the fixed sites or of the baselines on offer, whichever is greater."""
    scale = Scale.of(case, case.community)
    sizes_kw = [np.abs(unit.baseline.net_demand_kw).max() for unit in units]
    if case.community:
        sizes_kw.append(scale.kw)
    return scale._replace(kw=float(max(sizes_kw, default=0)) or scale.kw)


def joining_cost(case: Case, units: Sequence[FirmUnit]) -> float:
    """What the sites of one day's units pay to share the meter. A site by itself joins nobody."""
    has_company = bool(case.community) or len(units) > 1
    return sum(unit.joining_cost for unit in units) if has_company else 0.0


def _offered(case: Case, units: Sequence[FirmUnit], penalty: float) -> pyo.ConcreteModel:
    """One day's mix of the offers, as the members of a market."""
    steps = range(case.steps_per_day)
    scale = scale_of(case, units)
    offers = {(k, i): offer for k, unit in enumerate(units) for i, offer in enumerate(unit.offers)}
    model = pyo.ConcreteModel()
    # An offer's weight is `kw / scale.kw`. Every variable is then in kW, which suits the solver.
    model.kw = pyo.Var(list(offers), bounds=(0, None))
    model.whole_kw = scale.kw
    model.short = pyo.Var(steps, ["too much", "too little"], bounds=(0, None))
    weighted = list(zip(offers.values(), model.kw.values(), strict=True))

    @model.Constraint(range(len(units)))
    def one_day_each(m: pyo.Block, k: int) -> object:
        """A site runs a weighted mean of its offers."""
        return sum(m.kw[k, i] for i in range(len(units[k].offers))) == scale.kw

    def net_demand(t: int) -> object:
        mixed = sum(offer.net_demand_kw[t] / scale.kw * kw for offer, kw in weighted)
        return mixed - model.short[t, "too much"] + model.short[t, "too little"]

    model.net_demand = net_demand
    model.available_kw = sum((np.array(unit.available_kw) for unit in units), np.zeros(len(steps)))
    highest_price = float(max(np.abs(case.buy_price).max(), penalty, scale.price))
    scarcity = SCARCITY * highest_price + max(month.rate for month in months(case))
    running = sum(offer.cost_with(penalty) / scale.kw * kw for offer, kw in weighted)
    model.cost = pyo.Expression(expr=running + scarcity * sum(model.short.values()))
    return model


def best_mix(
    case: Case, days: range, units: Sequence[Sequence[FirmUnit]], trade_off: TradeOff
) -> Mix:
    """The cheapest mix of these units, which are by day and by site."""
    penalty = trade_off.penalty_per_kwh
    offered = [_offered(case, of_day, penalty) for of_day in units]
    model = market(case, days, offered, trade_off)
    solved = solve_sized(model, scale_of(case, units[0]).kw, priced=model.meter.balance)

    shape = len(days), len(units[0])
    net_kw = np.zeros((*shape, case.steps_per_day))
    running_cost = np.zeros(shape)
    curtailed_kwh = np.zeros(shape)
    for d, block in enumerate(offered):
        for (k, i), kw in block.kw.items():
            offer = units[d][k].offers[i]
            weight = kw.value / block.whole_kw
            net_kw[d, k] += weight * np.array(offer.net_demand_kw)
            running_cost[d, k] += weight * offer.running_cost
            curtailed_kwh[d, k] += weight * offer.curtailed_kwh
    return Mix(
        cost=solved.objective,
        penalty=pyo.value(model.penalty) + penalty * curtailed_kwh.sum(),
        shortfall_kw=np.array([max(kw.value for kw in block.short.values()) for block in offered]),
        price=solved.prices.reshape(len(days), -1),
        flows=read_meter(model, case.steps_per_day),
        net_kw=net_kw,
        running_cost=running_cost,
        curtailed_kwh=curtailed_kwh,
    )


def _by_day_and_site(case: Case, offers: Offers) -> list[list[FirmUnit]]:
    """The units of the case's days. Every site must have one for each of them."""
    units = {(unit.site, unit.date): unit for unit in offers.units}
    if len(units) < len(offers.units):
        raise InputError("The offers hold one site's day twice.")
    sites = list(dict.fromkeys(unit.site for unit in offers.units))
    dates = case.dates.date
    for site in sites:
        if site in case.community:
            raise InputError(f"{site} has offers, but is a fixed site of the case.")
        for date in dates:
            if (site, date) not in units:
                raise InputError(f"{site} has no offers for {date}.")
            count = len(units[site, date].available_kw)
            if count != case.steps_per_day:
                raise InputError(
                    f"{site} offers {count} steps on {date}, not {case.steps_per_day}."
                )
    return [[units[site, date] for site in sites] for date in dates]


def coordinate(
    case: Case, offers: Offers, peak_cap_kw: float | None = None, penalty_per_kwh: float = 0.0
) -> Plan:
    """The best plan that these offers allow. Every site with offers is a member.

    Only the case's prices, limits and fixed sites are read, so it need not hold the members.
    """
    trade_off = TradeOff.checked(peak_cap_kw, penalty_per_kwh)
    case = for_paper(case)
    units = _by_day_and_site(case, offers)
    mixes = [
        best_mix(case, days, units[days.start : days.stop], trade_off)
        for days in stretches(case, shortest=True)
    ]
    shortfall_kw = np.concatenate([mix.shortfall_kw for mix in mixes])
    short_days = np.flatnonzero(shortfall_kw > scale_of(case, units[0]).noise_kw)
    if len(short_days):
        day = short_days[0]
        raise Infeasible(
            f"On {case.dates[day]:%Y-%m-%d} the best mix of the offers "
            f"misses the cap or the grid's limits by {shortfall_kw[day]:.4g} kW."
        )
    promise = Promise(
        members=[unit.site for unit in units[0]],
        net_kw=np.concatenate([mix.net_kw for mix in mixes]).swapaxes(0, 1),
        running_cost=np.concatenate([mix.running_cost for mix in mixes]).mean(axis=0),
        flows=one_after_another([mix.flows for mix in mixes]),
    )
    curtailed_kwh = np.concatenate([mix.curtailed_kwh for mix in mixes]).sum(axis=1)
    yardstick = Yardstick(
        break_even_bill=_to_beat(case, units) - promise.running_cost.sum(),
        renewable_kw=_renewable(case, units),
        spill_kw=fixed_spill(case, case.community) + curtailed_kwh[:, None] / 24,
    )
    return as_plan(case, "offers", promise, trade_off, yardstick)


def _to_beat(case: Case, units: list[list[FirmUnit]]) -> float:
    """The community's bills and the members' costs when alone, less joining costs, a day."""
    by_day = -np.array([joining_cost(case, of_day) for of_day in units])
    for name in case.community:
        by_day = by_day + daily_bill(case, fixed_demand(case, [name]), case.available(name))
    for of_site in zip(*units, strict=True):
        baseline_kw = np.array([unit.baseline.net_demand_kw for unit in of_site])
        available_kw = np.array([unit.available_kw for unit in of_site])
        running_cost = np.array([unit.baseline.running_cost for unit in of_site])
        by_day = by_day + daily_bill(case, baseline_kw, available_kw) + running_cost
    return float(by_day.mean())


def _renewable(case: Case, units: list[list[FirmUnit]]) -> np.ndarray:
    """Everyone's wind and PV in kW. What a site keeps to itself is spread over its day."""
    total_kw = case.renewable(case.community).copy()
    for day, of_day in enumerate(units):
        for unit in of_day:
            total_kw[day] += np.array(unit.available_kw) + unit.own_renewable_kwh / 24
    return total_kw


def least_peak(case: Case, offers: Offers) -> float:
    """The lowest peak import that any mix of these offers reaches, whatever the import limit."""
    case = for_paper(case)
    peaks_kw = []
    for day, units in enumerate(_by_day_and_site(case, offers)):
        offered = _offered(case, units, penalty=0.0)
        offered.short.fix(0)
        model = market(case, range(day, day + 1), [offered], TradeOff())
        peak = model.limits.greatest["max_import_kw"]
        peak.setub(None)
        model.cost.set_value(peak)
        peaks_kw.append(solve_sized(model, scale_of(case, units).kw).objective)
    return max(peaks_kw)
