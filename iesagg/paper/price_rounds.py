"""Coordination from firm virtual units: the aggregator mixes offers and answers with prices.

This is Dantzig-Wolfe decomposition of the joint LP, one day at a time, or under a demand charge
one month at a time.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.errors import InputError
from iesagg.model.site import fixed_upkeep
from iesagg.model.tariff import metered_bill
from iesagg.paper.closed_form import flows_of
from iesagg.paper.master_problem import best_mix, joining_cost, scale_of
from iesagg.paper.offers import FirmUnit, Offer, Offers
from iesagg.paper.omissions import for_paper
from iesagg.paper.promises import TradeOff
from iesagg.questions.baseline import baselines, by_day
from iesagg.questions.plan import spilled
from iesagg.solving.period import stretches
from iesagg.solving.response import at_prices
from iesagg.solving.solver import Solver
from iesagg.solving.workers import spread
from iesagg.tolerance import Scale

#: A mix's prices swing from round to round. So sites also answer a blend that puts this weight on
#: the prices behind the best bound so far, which closes the gap in far fewer rounds. This is
#: Wentges's smoothing.
STEADINESS = 0.8
#: So many days that can be bargained over apart are worth a task of their own.
DAYS_A_TASK = 5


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


class Terms(NamedTuple):
    """What is bargained for, and when to stop."""

    trade_off: TradeOff
    tolerance: float
    max_rounds: int


class Opening(NamedTuple):
    """Where the bargaining over some days starts."""

    days: range
    #: By day and site, with the baseline as the only offer.
    units: list[list[FirmUnit]]
    #: The cost of those days at which nothing is saved.
    to_beat: float


class Round(NamedTuple):
    """How one round ended. Money is for all of the days together."""

    cost: float
    bound: float
    savings: float
    shortfall_kw: float


class Bargain(NamedTuple):
    """The units by day and site after the last round, and all the rounds."""

    units: list[list[FirmUnit]]
    rounds: list[Round]


class Quote(NamedTuple):
    """Prices by day and step, and a floor under what the meter costs at them."""

    price: np.ndarray
    meter_cost: float

    def blended(self, latest: "Quote") -> "Quote":
        """The meter's cost is concave in the prices, so the blend of two floors is a floor."""
        return Quote(
            STEADINESS * self.price + (1 - STEADINESS) * latest.price,
            STEADINESS * self.meter_cost + (1 - STEADINESS) * latest.meter_cost,
        )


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
    terms = Terms(TradeOff.checked(peak_cap_kw, penalty_per_kwh), tolerance, max_rounds)
    if max_rounds < 1 or not tolerance >= 0:
        raise InputError("max_rounds must be at least 1, and tolerance at least 0.")
    case = for_paper(case)
    names = candidate_names(case, members)
    openings = _openings(case, names)
    size = 1 if case.charged else DAYS_A_TASK
    tasks = [(case, names, openings[i : i + size], terms) for i in range(0, len(openings), size)]
    bargains = [bargain for part in spread(_bargains, tasks, "Price rounds") for bargain in part]
    units = [unit for bargain in bargains for of_day in bargain.units for unit in of_day]
    return Negotiation(Offers(units=tuple(units)), _table_of_rounds(case, bargains))


def best_offer(site: Solver, price: np.ndarray, penalty: float) -> Offer:
    """The pricing problem: the site's cheapest day if each step's net demand costs ``price`` a kW.

    The penalty is on what the site curtails for itself.
    """
    cluster = site.cluster
    curtailed_kwh = site.sum_of(cluster.spilled, site.case.step_hours)
    objective = site.cost + penalty * curtailed_kwh
    solution = site.minimise(at_prices(site, objective, cluster.priced["take"], price))
    return Offer(
        net_demand_kw=site.read(solution, cluster.net_demands).tolist(),
        running_cost=site.by_player(site.cost, solution)[0],
        curtailed_kwh=max(site.value(curtailed_kwh, solution), 0.0),
    )


def _openings(case: Case, members: tuple[str, ...]) -> list[Opening]:
    by_site = [_baseline_units(case, name) for name in members]
    by_date = [[of_site[day] for of_site in by_site] for day in range(case.days)]
    alone = baselines(case).daily_cost[[*members, *case.community]].sum(axis=1).to_numpy()
    upkeep = fixed_upkeep(case, case.community).sum(axis=1)
    to_beat = alone - upkeep - joining_cost(case, by_date[0])
    return [
        Opening(days, by_date[days.start : days.stop], to_beat[days].sum())
        for days in stretches(case, shortest=True)
    ]


def _baseline_units(case: Case, name: str) -> list[FirmUnit]:
    """A site's unit for each day, with its baseline as the only offer."""
    base = baselines(case)
    net_kw = by_day(case, base.net_demand[name])
    flows = flows_of(by_day(case, base.draw[name]), by_day(case, base.curtailed[name]))
    running_cost = base.daily_cost[name].to_numpy() - metered_bill(case, flows)
    available_kw = case.available(name)
    kept_kwh = case.step_hours * (case.renewable(name) - available_kw).sum(axis=1).clip(min=0)
    curtailed_kwh = case.step_hours * spilled(case, [name], base.dispatch).sum(axis=1).clip(min=0)
    units = []
    for day, date in enumerate(case.dates):
        baseline = Offer(
            net_demand_kw=net_kw[day].tolist(),
            running_cost=running_cost[day],
            curtailed_kwh=curtailed_kwh[day],
        )
        unit = FirmUnit(
            site=name,
            date=date,
            available_kw=available_kw[day].tolist(),
            offers=(baseline,),
            own_renewable_kwh=kept_kwh[day],
            joining_cost=case.site(name).joining_cost_per_day,
        )
        units.append(unit)
    return units


def _bargains(
    case: Case, members: tuple[str, ...], openings: list[Opening], terms: Terms
) -> list[Bargain]:
    sites = [Solver.of(case, [name]) for name in members]
    return [_bargain(case, sites, opening, terms) for opening in openings]


def _bargain(case: Case, sites: list[Solver], opening: Opening, terms: Terms) -> Bargain:
    """Column generation: mix the offers, quote the mix's prices, and keep the better answers."""
    days = opening.days
    penalty = terms.trade_off.penalty_per_kwh
    scale = scale_of(case, opening.units[0])
    units = [list(of_day) for of_day in opening.units]
    rounds: list[Round] = []
    bound = -np.inf
    best_quote = None
    while True:
        mix = best_mix(case, days, units, terms.trade_off)
        # By day and site, what its part of the mix costs at the mix's prices.
        bills = (mix.net_kw * mix.price[:, None]).sum(axis=-1)
        paid = mix.running_cost + penalty * mix.curtailed_kwh + bills
        latest = Quote(mix.price, mix.cost - paid.sum())
        quotes = [latest] if best_quote is None else [latest, best_quote.blended(latest)]

        answers: list[tuple[tuple[int, int], Offer]] = []
        for quote in quotes:
            offers = _answers(sites, days, quote.price, penalty)
            answers += offers.items()
            costs = [offer.cost_at(quote.price[d], penalty) for (d, _), offer in offers.items()]
            lagrangian_bound = quote.meter_cost + sum(costs)
            if lagrangian_bound > bound:
                bound = lagrangian_bound
                best_quote = quote

        savings = opening.to_beat - (mix.cost - mix.penalty)
        rounds.append(Round(mix.cost, bound, savings, mix.shortfall_kw.max()))
        allowed_gap = 0.01 * scale.noise_money * len(days)
        if mix.shortfall_kw.max() < 0.01 * scale.noise_kw:
            allowed_gap = max(allowed_gap, terms.tolerance * abs(savings))
        if mix.cost - bound <= allowed_gap or len(rounds) == terms.max_rounds:
            return Bargain(units, rounds)
        for (d, k), offer in answers:
            if offer.cost_at(mix.price[d], penalty) < paid[d, k] - 1e-4 * scale.noise_money:
                units[d][k] = units[d][k].with_offer(offer)


def _answers(
    sites: list[Solver], days: range, price: np.ndarray, penalty: float
) -> dict[tuple[int, int], Offer]:
    """Every site's best offer for each day, by the places of the day and of the site."""
    offers = {}
    for d, day in enumerate(days):
        for k, site in enumerate(sites):
            if site.day != day:
                site.load(day)
            offers[d, k] = best_offer(site, price[d], penalty)
    return offers


def _table_of_rounds(case: Case, bargains: list[Bargain]) -> pd.DataFrame:
    """The rounds of the whole period. Days that are agreed early keep their last figures."""
    count = max(len(bargain.rounds) for bargain in bargains)
    numbers = pd.RangeIndex(1, count + 1, name="round")
    tables = [
        pd.DataFrame(bargain.rounds, numbers[: len(bargain.rounds)]).reindex(numbers).ffill()
        for bargain in bargains
    ]
    by_round = pd.concat(tables).groupby("round")
    per_day = by_round[["cost", "bound", "savings"]].sum() / case.days
    savings = max(abs(per_day.savings.iloc[-1]), Scale.of(case).noise_money)
    columns = {
        "cost": per_day.cost,
        "bound": per_day.bound,
        "gap": (per_day.cost - per_day.bound).clip(lower=0) / savings,
        "shortfall_kw": by_round.shortfall_kw.max(),
    }
    return pd.DataFrame(columns, numbers)
