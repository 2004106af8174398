"""The aggregator's side of the price rounds: the best mix of the offers that it holds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.errors import Infeasible, InputError
from iesagg.model.omissions import for_paper
from iesagg.model.period import stretches
from iesagg.model.site import fixed_demand, fixed_spill
from iesagg.model.tariff import Flows, daily_bill
from iesagg.paper.market import market, read_meter
from iesagg.paper.offers import FirmUnit, Offer, Offers
from iesagg.questions.plan import Plan, check_trade_off, joining_paid, make_plan
from iesagg.solving.highs import Program
from iesagg.tolerance import Scale

#: Until the offers can meet the limits, a missing kW costs this many times the dearest price.
SCARCITY = 1e4


class Mix(NamedTuple):
    """The best mix of the offers for one day, or for a month under a demand charge."""

    #: The bill, running costs and penalty, and the price of any shortfall.
    cost: float
    penalty: float
    #: The rest is by day first.
    shortfall_kw: np.ndarray
    #: What a kW more would cost in each step.
    price: np.ndarray
    #: Each site's net demand by step, its running cost, and the kWh that it curtails for itself.
    net: np.ndarray
    running: np.ndarray
    curtailed: np.ndarray
    flows: np.ndarray


def cost_of(offer: Offer, price: np.ndarray, penalty: float) -> float:
    """What an offer costs at these prices."""
    return offer.running_cost + penalty * offer.curtailed_kwh + price @ offer.net_demand_kw


def scale_of(case: Case, units: Sequence[FirmUnit]) -> Scale:
    """The scale of the fixed sites or of the baselines on offer, whichever is greater."""
    own = Scale.of(case, case.community)
    sizes = [np.abs(unit.offers[0].net_demand_kw).max() for unit in units]
    return own._replace(kw=float(max([own.kw * bool(case.community), *sizes])) or own.kw)


def _offered(case: Case, units: Sequence[FirmUnit], penalty: float) -> pyo.ConcreteModel:
    """One day's mix of the offers, as the members of a market."""
    model, steps = pyo.ConcreteModel(), range(case.steps_per_day)
    offers = {(k, i): o for k, unit in enumerate(units) for i, o in enumerate(unit.offers)}
    scale = scale_of(case, units)
    # The weights are counted in kW, like every other variable, to keep the solver's numbers alike.
    model.kw = pyo.Var(list(offers), bounds=(0, None))
    model.weight = pyo.Expression(list(offers), rule=lambda m, k, i: m.kw[k, i] / scale.kw)
    model.short = pyo.Var(steps, [1, -1], bounds=(0, None))
    pairs = list(zip(offers.values(), model.weight.values(), strict=True))

    @model.Constraint(range(len(units)))
    def one_day_each(m: pyo.Block, k: int) -> object:
        """A site runs a weighted mean of its offers."""
        return sum(m.kw[k, i] for i in range(len(units[k].offers))) == scale.kw

    def draw(t: int) -> object:
        mixed = sum(offer.net_demand_kw[t] * weight for offer, weight in pairs)
        return mixed - model.short[t, 1] + model.short[t, -1]

    model.draw = draw
    model.available = sum((np.array(u.available_kw) for u in units), np.zeros(len(steps)))
    scarcity = SCARCITY * float(max(np.abs(case.buy_price).max(), penalty, scale.price))
    scarcity += case.settings.tariff.demand_charge
    running = sum((o.running_cost + penalty * o.curtailed_kwh) * weight for o, weight in pairs)
    shortfall = scarcity * sum(model.short.values())
    model.cost = pyo.Expression(expr=running + shortfall)
    return model


def best_mix(
    case: Case, span: range, units: Sequence[Sequence[FirmUnit]], cap: float | None, penalty: float
) -> Mix:
    """The cheapest mix of these units, which are by day of the span and by site."""
    models = [_offered(case, own, penalty) for own in units]
    whole = market(case, span, models, cap, penalty)
    program = Program(whole, scale_of(case, units[0]).kw)
    cost = program.solve()
    program.load()
    mixed = np.zeros((len(models), len(units[0]), 2 + case.steps_per_day))
    for model, own, rows in zip(models, units, mixed, strict=True):
        for (k, i), weight in model.weight.items():
            offer = own[k].offers[i]
            rows[k] += (
                weight() * np.r_[offer.running_cost, offer.curtailed_kwh, offer.net_demand_kw]
            )
    return Mix(
        cost,
        pyo.value(whole.penalty) + penalty * mixed[..., 1].sum(),
        np.array([max(kw.value for kw in model.short.values()) for model in models]),
        program.duals[program.rows(whole.meter.balance)].reshape(len(span), -1),
        mixed[..., 2:],
        mixed[..., 0],
        mixed[..., 1],
        np.stack(read_meter(whole, case.steps_per_day), axis=1),
    )


def joining_cost(case: Case, units: Sequence[FirmUnit]) -> float:
    """What the sites of one day's units pay to share the meter."""
    fees = [unit.joining_cost for unit in units]
    return float(joining_paid(fees, [True] * len(units), bool(case.community)).sum())


def _by_day(case: Case, offers: Offers) -> tuple[list[str], list[list[FirmUnit]]]:
    """The sites, and each day's units in their order."""
    units = {(unit.site, unit.date): unit for unit in offers.units}
    if len(units) < len(offers.units):
        raise InputError("The offers hold one site's day twice.")
    sites, dates = list(dict.fromkeys(site for site, _ in units)), case.dates.date
    for site in sites:
        if site in case.community:
            raise InputError(f"{site} has offers, but is a fixed site of the case.")
        for date in dates:
            if (site, date) not in units:
                raise InputError(f"{site} has no offers for {date}.")
            if (count := len(units[site, date].available_kw)) != case.steps_per_day:
                raise InputError(
                    f"{site} offers {count} steps on {date}, not {case.steps_per_day}."
                )
    return sites, [[units[site, date] for site in sites] for date in dates]


def coordinate(
    case: Case, offers: Offers, peak_cap_kw: float | None = None, penalty_per_kwh: float = 0.0
) -> Plan:
    """The best plan that these offers allow. Every site with offers is a member.

    Only the case's prices, limits and fixed sites are read, so it need not hold the members.
    """
    check_trade_off(peak_cap_kw, penalty_per_kwh)
    case = for_paper(case)
    sites, days = _by_day(case, offers)
    terms = peak_cap_kw, penalty_per_kwh
    mixes = [
        best_mix(case, span, [days[d] for d in span], *terms) for span in stretches(case, True)
    ]
    short, _, net, running, curtailed, flows = map(
        np.concatenate, list(zip(*mixes, strict=True))[2:]
    )
    for day in np.flatnonzero(short > scale_of(case, days[0]).noise_kw)[:1]:
        raise Infeasible(
            f"On {case.dates[day]:%Y-%m-%d} the best mix of the offers "
            f"misses the cap or the grid's limits by {short[day]:.4g} kW."
        )
    renewable = case.renewable(case.community)
    alone = -np.mean([joining_cost(case, units) for units in days]) + sum(
        daily_bill(case, fixed_demand(case, [name]), case.available(name)).mean()
        for name in case.community
    )
    for units in zip(*days, strict=True):
        own = np.array([unit.available_kw for unit in units])
        baseline = np.array([unit.offers[0].net_demand_kw for unit in units])
        upkeep = np.array([unit.offers[0].running_cost for unit in units])
        renewable = renewable + own + [[unit.own_renewable_kwh / 24] for unit in units]
        alone += (daily_bill(case, baseline, own) + upkeep).mean()
    return make_plan(
        case,
        "offers",
        sites,
        net.swapaxes(0, 1),
        running.mean(axis=0),
        Flows(*flows.swapaxes(0, 1)),
        *terms,
        alone=(alone, renewable),
        spill=fixed_spill(case, case.community) + curtailed.sum(axis=1)[:, None] / 24,
    )


def least_peak(case: Case, offers: Offers) -> float:
    """The lowest peak import that any mix of these offers reaches, whatever the import limit."""
    case, peaks = for_paper(case), []
    for day, units in enumerate(_by_day(case, offers)[1]):
        (offered := _offered(case, units, 0.0)).short.fix(0)
        model = market(case, range(day, day + 1), [offered], None, 0.0)
        model.limits.greatest["max_import_kw"].setub(None)
        model.cost.set_value(model.limits.greatest["max_import_kw"])
        peaks.append(Program(model, scale_of(case, units).kw).solve())
    return max(peaks)
