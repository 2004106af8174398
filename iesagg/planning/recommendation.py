"""The recommendation: who should join, how they should run, and who pays what."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.ledger import COMMUNITY
from iesagg.model.links import links
from iesagg.network import NetworkResult, check_network, power_flow
from iesagg.planning.fair_floor import floor_columns
from iesagg.planning.investment_case import Outside, benefits, investment_case, outside, with_today
from iesagg.planning.investments import Investments, investments
from iesagg.planning.least_cost import LeastCost, least_cost
from iesagg.planning.pipe_totals import pipe_totals
from iesagg.planning.settlement import Particulars, Settlement, share_costs
from iesagg.planning.wording import notes as say
from iesagg.questions.baseline import Baselines
from iesagg.questions.plan import Plan, community_savings
from iesagg.sharing.games import every_coalition, greatest_excess, shapley
from iesagg.sharing.worth import every_worth
from iesagg.solving.period import stretches

#: Shapley values are shown if they take at most this many solves of a day.
SHAPLEY_SOLVES = 8000
#: Under a demand charge, the search for each coalition's peak solves a day about this often.
PEAK_ROUNDS = 6
#: A solve with tangents of the network counts as this many.
NETWORK_SOLVE = 10
#: The search over whole units takes about so many more solves for each.
NODES_PER_UNIT = 2


@dataclass(frozen=True, eq=False)
class Recommendation(Particulars):
    """Everything that :func:`~iesagg.plan` finds. Money is a day."""

    case: Case
    #: The membership and dispatch with the greatest savings within the cluster's limits.
    plan: Plan
    #: Whether the caller fixed the members.
    members_given: bool
    #: No membership saves more. If the members were given, no other dispatch of theirs does.
    #: It is infinite if a case has rules, and time ran out before every membership was solved.
    savings_bound_per_day: float
    #: What the community saves behind one meter with no member, and without the cluster's limits.
    community_savings_per_day: float
    #: The internal price of taking a kWh in each step.
    prices: pd.Series = field(repr=False)
    #: A row for each member and fixed site. Its gain is its cost alone, less its bill and its
    #: joining cost, plus the transfer that it receives. It has its investment case too.
    settlement: pd.DataFrame = field(repr=False)
    #: A ``verdict`` in one sentence, its ``particulars``, and the checks behind them. ``stable``
    #: is ``None`` if it is not proven.
    stability: dict[str, Any] = field(repr=False)
    #: A row a candidate: whether it ``joins`` and ``why``. ``change_per_day`` is what reversing
    #: that would add to the savings, or unless ``exact`` a bound above it.
    candidates: pd.DataFrame = field(repr=False)
    #: A row a player: its ``gain_per_day`` here, its ``shapley_per_day``, and whether it is in the
    #: group that ``would_leave`` a Shapley split. ``None`` where that takes too many solves.
    shapley: pd.DataFrame | None = field(repr=False)
    baselines: Baselines = field(repr=False)
    #: Power flows of the plan and of stand-alone operation, if the case has a network.
    network: NetworkResult | None = field(repr=False)
    network_alone: NetworkResult | None = field(repr=False)
    notes: tuple[str, ...] = ()
    #: What is built, if the case has optional devices.
    investments: Investments | None = field(default=None, repr=False)
    #: A row a pipe: what it carries, loses and earns, or ``why`` it carries nothing.
    pipes: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    #: The investment case of the sites that stay out and build by themselves, if there are any.
    outside: Outside | None = field(default=None, repr=False)

    def _repr_html_(self) -> str:
        return self.plan._repr_html_()


def plan(
    case: Case,
    members: Iterable[str] | str | None = None,
    rules: Iterable[Callable[[Any], None]] = (),
) -> Recommendation:
    """Recommend who joins and how they run, and settle it so that no group gains by leaving.

    ``members`` fixes who joins. ``rules`` are your own constraints, as in `Case.with_rules`.
    """
    case = case.with_rules(*rules)
    if case.settings.network:
        check_network(case)
    found = least_cost(case, members)
    settlement = share_costs(case, found)
    settlement = replace(settlement, items=with_today(case, settlement.items))
    table, items = settlement.table, settlement.items
    built = investments(found, benefits(table, items).sum(skipna=False))
    table = table.join(investment_case(case, table, items, built.table if built else None))
    notes = [*found.notes, *say.on_fee(case, found.plan)]

    without_members = _community_savings(found)
    shortfall = without_members - found.plan.savings_per_day
    if shortfall > 3 * found.costs.noise and not found.costs.conditions.wires:
        notes.append(say.below_the_community(case, found.plan, without_members))

    beside_shapley = None
    if links(case) or _shapley_solves(found, settlement) > SHAPLEY_SOLVES:
        notes.append(say.without_shapley(case))
    elif found.plan.members:
        worth = _game(found)
        beside_shapley = _beside_shapley(found, table["gain_per_day"], worth)
        table = _with_exact_floors(found, table, worth)

    network = network_alone = None
    if case.settings.network:
        network = found.network or power_flow(case, found.plan)
        network_alone = found.network_alone
        notes += network.notes
    return Recommendation(
        case=case,
        plan=found.plan,
        members_given=found.members_given,
        savings_bound_per_day=found.savings_bound_per_day,
        community_savings_per_day=without_members,
        prices=settlement.prices,
        settlement=table,
        stability=settlement.stability,
        candidates=found.candidates,
        shapley=beside_shapley,
        baselines=found.baselines,
        network=network,
        network_alone=network_alone,
        notes=tuple(notes),
        investments=built,
        pipes=pipe_totals(found, settlement.pricing) if case.pipes else pd.DataFrame(),
        outside=outside(case, found.plan.members, built.table) if built else None,
        **{each.name: getattr(settlement, each.name) for each in fields(Particulars)},
    )


def _community_savings(found: LeastCost) -> float:
    """What one meter saves the fixed sites with no member, and without the cluster's limits.

    It is nothing if a reader's rule keeps them from sharing one.
    """
    leaving = found.costs.conditions.for_leavers()
    try:
        return community_savings(leaving.case, leaving.wires)
    except Infeasible:
        return 0.0


def _shapley_solves(found: LeastCost, settlement: Settlement) -> int:
    """About how many solves of a day it takes to know the worth of every coalition."""
    case = found.costs.case
    solves = 2 ** (len(found.plan.members) + 1) * case.days
    if len(stretches(case, shortest=True)) < case.days:
        solves *= PEAK_ROUNDS
    solves *= 1 + NODES_PER_UNIT * len(case.whole_units)
    if settlement.limits.linearised:
        solves *= NETWORK_SOLVE
    return solves


def _game(found: LeastCost) -> np.ndarray:
    """The worth of every coalition of the members and, if there is one, the community."""
    members = found.plan.members
    players = len(members) + bool(found.costs.case.community)
    return every_worth(found.costs.conditions.for_leavers(), members)[: 2**players]


def _with_exact_floors(found: LeastCost, table: pd.DataFrame, worth: np.ndarray) -> pd.DataFrame:
    """The settlement with what each player adds read off that game, where it was only bounded."""
    case = found.costs.case
    players = np.flatnonzero([*found.group.joins, bool(case.community)])
    adds = np.zeros(len(case.candidates) + 1)
    all_but_one = len(worth) - 1 - 2 ** np.arange(len(players))
    adds[players] = found.plan.savings_per_day - worth[all_but_one]
    exact = floor_columns(case, table["gain_per_day"], adds, np.ones(len(adds), bool))
    table = table.copy()
    table.update(exact[~table["adds_exact"]])
    return table


def _beside_shapley(found: LeastCost, gains: pd.Series, worth: np.ndarray) -> pd.DataFrame:
    """The plan's savings as settled, and as shared in proportion to the Shapley values."""
    case = found.costs.case
    noise = found.costs.noise
    members = found.plan.members
    table = gains[list(members)].rename_axis("player").to_frame()
    if case.community:
        table.loc[COMMUNITY] = gains[list(case.community)].sum()
    values = shapley(worth)
    if worth[-1] > noise:  # Where a limit binds, the plan saves less than the game is worth.
        values *= found.plan.savings_per_day / worth[-1]
    mask, excess = greatest_excess(worth, values)
    would_leave = every_coalition(len(table))[mask] & (excess > 3 * noise)
    return table.assign(shapley_per_day=values, would_leave=would_leave)
