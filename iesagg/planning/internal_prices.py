"""Internal prices: of all the shadow prices of the meter's balance, those nearest the tariff.

Shadow prices are seldom unique, and a solver's own may put a month's demand charge on one hour.
Complementary slackness describes all of them. Among those we take the least sum of squares from
the middle of the buying and selling price. That choice is unique, spreads the charge as evenly as
it can be spread, and favours neither buyers nor sellers. The wires' shadow prices are kept as near
to zero as they can be. Given all those, the price at either end of a pipe lies halfway between the
lowest and the highest that it can be.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.model.limits import GRID_LIMITS
from iesagg.model.tariff import DemandCharge
from iesagg.planning.pipes import EndPrices, midway
from iesagg.questions.limits import shadow_prices
from iesagg.sharing.appraisal import has_sizes, least_tolerance
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.costing import has_model_of_its_own, solver_for
from iesagg.sharing.daily_cuts import DailyCut, daily_cut, leavers_rent
from iesagg.sharing.groups import Cut, Group
from iesagg.sharing.unit_cuts import period_cut
from iesagg.solving.duals import Target, nearest_duals, prices_in, with_prices
from iesagg.solving.labelled import Duals, Solution
from iesagg.solving.period import relax
from iesagg.solving.response import responses
from iesagg.solving.solver import Solver
from iesagg.solving.units import bits_in, holding
from iesagg.tolerance import NOISE, Scale

#: The nearest prices of more days than this at once take too long to find.
MAX_DAYS = 14


@dataclass(frozen=True, eq=False)
class Prices:
    """Money a kWh, with a row a step."""

    #: For taking a kWh, and for giving one.
    take: np.ndarray
    give: np.ndarray
    #: The shadow price of each of the `GRID_LIMITS`. They are already part of the two prices.
    cluster: np.ndarray
    #: The shadow price of each slot of the wires.
    wires: np.ndarray
    #: A lower bound on each player's cost, valid for any group that leaves; and the same by day.
    cut: Cut | None = None
    daily: DailyCut | None = None
    #: The prices of heat, cooling and hydrogen at the ends of pipes.
    ends: EndPrices = field(default_factory=dict)

    @classmethod
    def concatenate(cls, parts: Sequence["Prices"]) -> "Prices":
        """The prices of successive parts of the period, as one."""
        cuts = [part.cut for part in parts if part.cut is not None]
        daily = [part.daily for part in parts if part.daily is not None]
        return cls(
            take=np.concatenate([part.take for part in parts]),
            give=np.concatenate([part.give for part in parts]),
            cluster=np.concatenate([part.cluster for part in parts]),
            wires=np.concatenate([part.wires for part in parts]),
            cut=Cut.concatenate(cuts) if len(cuts) == len(parts) else None,
            daily=DailyCut.concatenate(daily) if len(daily) == len(parts) else None,
            ends={end: np.concatenate([part.ends[end] for part in parts]) for end in parts[0].ends},
        )

    def cluster_binds(self, case: Case) -> bool:
        """Whether any limit under ``[cluster]`` has a shadow price."""
        return bool((np.abs(self.cluster) > NOISE * Scale.of(case).price).any())


def internal_prices(
    conditions: Conditions,
    group: Group,
    days: range,
    solutions: Solution | None,
    from_search: Duals | None,
    with_cut: bool = True,
) -> Prices:
    """The prices of a group's dispatch over some days.

    Where a decomposition ties together more days than `MAX_DAYS`, or leaves a gap, the duals
    ``from_search`` serve as they are. Only then may the dispatch's ``solutions`` be left out.
    """
    case = conditions.case
    solver = solver_for(conditions, group)
    if from_search is not None and (len(days) > MAX_DAYS or from_search.responses is not None):
        duals = from_search
    else:
        assert solutions is not None
        with (
            holding(solver, bits_in(solver, solutions).round()),
            solver.relaxed(_switches_to_hold(solver, days, solutions)),
        ):
            targets = _targets(solver, days)
            duals = nearest_duals(solver, days, solutions, targets, midway(solver, group.members))
    balances = solver.cluster.priced
    of_limits = shadow_prices(solver, duals) / case.step_hours
    prices = Prices(
        take=prices_in(solver, duals, balances["take"]).ravel() / case.step_hours,
        give=prices_in(solver, duals, balances["give"]).ravel() / case.step_hours,
        cluster=of_limits[:, : len(GRID_LIMITS)],
        wires=of_limits[:, len(GRID_LIMITS) :],
        ends={
            end: prices_in(solver, duals, rows).ravel() / case.step_hours
            for end, rows in solver.cluster.piped.items()
        },
    )

    if not with_cut or has_model_of_its_own(case, group):
        return prices
    if prices.cluster_binds(case):
        # Those who leave are free of that limit, so its price proves nothing of them.
        if solver.cluster.counts_sharing or has_sizes(solver) or case.inverted():
            return prices
        duals = _within_tariff(solver, days, duals)
    # This cut is the bills' proof, so every player is solved again unless that takes a search.
    takes_a_search = has_sizes(solver) or (case.own_meters and case.charged)
    optimum = solutions if takes_a_search or duals.responses is not None else None
    best = responses(solver, days, duals, tolerance=least_tolerance(solver), optimum=optimum)
    rent = leavers_rent(solver, days, duals).sum()
    cut = period_cut(solver, duals, best.whole, rent)
    return replace(prices, cut=cut, daily=daily_cut(solver, days, duals, best.by_run))


def _switches_to_hold(solver: Solver, days: range, solutions: Solution) -> Solution | None:
    """The planned switches, unless the plan is optimal even with switches that are partly on."""
    if not solver.switched:
        return None
    gap = solver.value(solver.cost, solutions) - relax(solver, days).cost
    return solutions if gap > solver.scale.noise_money else None


def _targets(solver: Solver, days: range) -> list[Target]:
    """The middle of the tariff, with the fee half on either side; and zero for the wires."""
    case = solver.case
    cluster = solver.cluster
    middle = (case.buy_price + case.sell_price) / 2
    if case.own_meters:  # Sites pay the network charge beside these prices.
        middle = middle - case.network_charge() / 2

    def by_run(price: np.ndarray) -> np.ndarray:
        return case.step_hours * price[days].reshape(-1, len(cluster.span.steps))

    targets: list[Target] = [(cluster.priced["take"], by_run(middle + case.sharing_fee / 2))]
    if cluster.counts_sharing:
        targets.append((cluster.priced["give"], by_run(middle - case.sharing_fee / 2)))
    if cluster.wires:
        targets += [(slot.within, 0.0) for slot in cluster.model.wires.slot.values()]
    return targets


def _within_tariff(solver: Solver, days: range, duals: Duals) -> Duals:
    """Duals near these at which a plain shared meter earns nothing, even without its limits.

    No price is below the selling price, and what they add to the buying price is at most what the
    demand charges ask for those steps.
    """
    case = solver.case
    cluster = solver.cluster
    for limit in cluster.model.limits.component_objects(pyo.Constraint):
        duals = with_prices(solver, duals, limit, 0.0)

    buy = case.step_hours * case.buy_price[days].ravel()
    sell = case.step_hours * case.sell_price[days].ravel()
    wanted = prices_in(solver, duals, cluster.priced["take"]).ravel()
    prices = wanted.clip(sell, buy)
    for block in cluster.terms:
        if isinstance(block.term, DemandCharge):
            premium = _covered_by(block.term, case, days, (wanted - prices).clip(min=0))
            duals = with_prices(solver, duals, block.under_peak, -premium.reshape(len(duals), -1))
            prices = prices + premium
    return with_prices(solver, duals, cluster.priced["take"], prices.reshape(len(duals), -1))


def _covered_by(charge: DemandCharge, case: Case, days: range, premium: np.ndarray) -> np.ndarray:
    """As much of each step's premium as a demand charge accounts for."""
    premium = np.where(charge.counts(case)[days].ravel(), premium, 0.0)
    _, peak = np.unique(charge.labels(case)[days].ravel(), return_inverse=True)
    rate = np.bincount(peak, charge.rates(case)[days].ravel())
    asked = np.bincount(peak, premium)
    share = np.divide(rate, asked, out=np.ones_like(asked), where=asked > rate)
    return premium * share[peak]
