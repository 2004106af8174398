"""Coordination from firm virtual units: the aggregator mixes offers and answers with prices.

This is Dantzig-Wolfe decomposition of the joint LP, one day at a time, or under a demand charge
one month at a time.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.errors import InputError
from iesagg.model.omissions import for_paper
from iesagg.model.operation import Operation
from iesagg.model.period import stretches
from iesagg.model.site import fixed_upkeep
from iesagg.model.tariff import daily_bill
from iesagg.paper.master_problem import (
    best_mix,
    cost_of,
    joining_cost,
    scale_of,
)
from iesagg.paper.offers import FirmUnit, Offer, Offers, best_offer
from iesagg.questions.baseline import baselines, by_day
from iesagg.questions.footprint import spilled
from iesagg.questions.plan import check_trade_off
from iesagg.solving.workers import spread
from iesagg.tolerance import Scale

#: A mix's prices swing from round to round. So sites also answer a blend that puts this weight on
#: the prices behind the best bound so far, which closes the gap in far fewer rounds.
STEADINESS = 0.8


@dataclass(frozen=True, eq=False)
class Negotiation:
    """The offers that the price rounds drew out, and how the gap closed."""

    offers: Offers
    #: A row a round. ``cost`` is the best mix's cost a day with its penalty, and no plan costs
    #: less than ``bound``. ``gap`` is their difference over the last round's savings. While
    #: ``shortfall_kw`` is above zero, the mix misses a limit and its cost holds a price for that.
    rounds: pd.DataFrame = field(repr=False)

    def _repr_html_(self) -> str:
        return self.rounds.round(5).to_html(max_rows=12)


#: The cap, the penalty, the tolerance and the most rounds.
Terms = tuple[float | None, float, float, int]
#: A span's units by day and site, and for each round its cost, bound, savings and shortfall.
Bargain = tuple[list[list[FirmUnit]], list[tuple[float, float, float, float]]]


def _answers(
    sites: list[Operation], span: range, prices: np.ndarray, penalty: float
) -> tuple[list[tuple[int, int, Offer]], float]:
    """Every site's best offer for each day, after their places, and what they cost together."""
    offers, total = [], 0.0
    for d, day in enumerate(span):
        for k, site in enumerate(sites):
            if site.day != day:
                site.load(day)
            offers.append((d, k, offer := best_offer(site, prices[d], penalty)))
            total += cost_of(offer, prices[d], penalty)
    return offers, total


def _bargain(
    case: Case,
    sites: list[Operation],
    span: range,
    units: list[list[FirmUnit]],
    alone: float,
    terms: Terms,
) -> Bargain:
    cap, penalty, tolerance, max_rounds = terms
    bound, log, steady, scale = -np.inf, [], None, scale_of(case, units[0])
    units = [list(own) for own in units]
    while True:
        mix = best_mix(case, span, units, cap, penalty)
        paid = mix.running + penalty * mix.curtailed + np.einsum("dkt,dt->dk", mix.net, mix.price)
        # Prices, and a floor under what the meter costs at them: that cost is concave.
        quotes, answers = [np.append(mix.price, mix.cost - paid.sum())], []
        if steady is not None:
            quotes.append(STEADINESS * steady + (1 - STEADINESS) * quotes[0])
        for quote in quotes:
            offers, cost = _answers(sites, span, quote[:-1].reshape(mix.price.shape), penalty)
            answers += offers
            if quote[-1] + cost > bound:
                bound, steady = quote[-1] + cost, quote
        savings, short = alone - mix.cost + mix.penalty, mix.shortfall_kw.max()
        log.append((mix.cost, bound, savings, short))
        allowed = tolerance * abs(savings) * (short < 0.01 * scale.noise_kw)
        rounding = 0.01 * scale.noise_money * len(span)
        if mix.cost - bound <= max(allowed, rounding) or len(log) == max_rounds:
            return units, log
        for d, k, offer in answers:
            if cost_of(offer, mix.price[d], penalty) < paid[d, k] - 1e-4 * scale.noise_money:
                units[d][k] = units[d][k].model_copy(
                    update={"offers": (*units[d][k].offers, offer)}
                )


def _bargains(
    case: Case, starts: list[tuple[range, list[list[FirmUnit]], float]], terms: Terms
) -> list[Bargain]:
    sites = [Operation.quickest(case, [unit.site]) for unit in starts[0][1][0]]
    return [_bargain(case, sites, *start, terms) for start in starts]


def _baseline_units(case: Case, name: str) -> list[FirmUnit]:
    """A site's unit for each day, with its baseline as the only offer."""
    base, available = baselines(case), case.available(name)
    net = by_day(case, base.net_demand[name])
    running = base.daily_cost[name] - daily_bill(case, net, available)
    own, curtailed = (
        case.step_hours * kw.sum(axis=1).clip(min=0)
        for kw in (case.renewable(name) - available, spilled(case, [name], base.dispatch))
    )
    return [
        FirmUnit(
            site=name,
            date=date,
            available_kw=available[d].tolist(),
            offers=(
                Offer(net_demand_kw=net[d].tolist(), running_cost=cost, curtailed_kwh=curtailed[d]),
            ),
            own_renewable_kwh=own[d],
            joining_cost=case.site(name).joining_cost_per_day,
        )
        for d, (date, cost) in enumerate(running.items())
    ]


def negotiate(
    case: Case,
    members: Iterable[str] | str,
    peak_cap_kw: float | None = None,
    penalty_per_kwh: float = 0.0,
    *,
    tolerance: float = 5e-4,
    max_rounds: int = 200,
) -> Negotiation:
    """Trade prices for offers until each day's gap is within ``tolerance`` of its savings.

    Under a demand charge it is each month's gap.
    The first round has the baselines alone. Pass the offers to :func:`coordinate` for the plan.
    """
    check_trade_off(peak_cap_kw, penalty_per_kwh)
    if max_rounds < 1 or not tolerance >= 0:
        raise InputError("max_rounds must be at least 1, and tolerance at least 0.")
    case = for_paper(case)
    names, base = list(candidate_names(case, members)), baselines(case)
    own = [_baseline_units(case, name) for name in names]
    first = [[units[day] for units in own] for day in range(case.days)]
    alone = base.daily_cost[[*names, *case.community]].sum(axis=1).to_numpy()
    to_beat = alone - fixed_upkeep(case, case.community).sum(axis=1) - joining_cost(case, first[0])
    starts = [(s, [first[d] for d in s], to_beat[s].sum()) for s in stretches(case, shortest=True)]
    terms = peak_cap_kw, penalty_per_kwh, tolerance, max_rounds
    size = 1 if case.settings.tariff.demand_charge else 5
    tasks = [(case, starts[i : i + size], terms) for i in range(0, len(starts), size)]
    results = [one for part in spread(_bargains, tasks, "Price rounds") for one in part]
    count = max(len(log) for _, log in results)
    logs = np.array([log + log[-1:] * (count - len(log)) for _, log in results])
    cost, bound, savings = logs[..., :3].sum(axis=0).T / case.days
    rounds = {
        "cost": cost,
        "bound": bound,
        "gap": np.maximum(cost - bound, 0) / max(abs(savings[-1]), Scale.of(case).noise_money),
        "shortfall_kw": logs[..., 3].max(axis=0),
    }
    return Negotiation(
        Offers(units=tuple(unit for days, _ in results for units in days for unit in units)),
        pd.DataFrame(rounds, pd.RangeIndex(1, count + 1, name="round")),
    )
