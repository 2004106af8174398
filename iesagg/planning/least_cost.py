"""The least-cost plan: the membership and dispatch that save most within the grid's limits."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.errors import Infeasible
from iesagg.model.limits import limit
from iesagg.network.flow import NetworkResult, power_flow, site_draw
from iesagg.network.reading import check_network
from iesagg.paper.screens import Screen
from iesagg.planning.benders import GroupCosts
from iesagg.planning.choice import Choice, choose
from iesagg.planning.membership_search import MembershipSearch, beside_the_baselines
from iesagg.planning.network_rounds import Rounds
from iesagg.planning.reversals import reversals
from iesagg.planning.wording import candidates, notes, refusals
from iesagg.questions.baseline import Baselines, baselines, by_day, region_wires
from iesagg.questions.plan import Plan
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.groups import Group
from iesagg.tolerance import Scale


class WithoutLimits(NamedTuple):
    """The best plan if the grid had no limits."""

    members: tuple[str, ...] = ()
    #: What it would save more.
    more_per_day: float = 0.0
    #: The limits that stand in its way.
    blamed: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class LeastCost:
    """A finished search."""

    plan: Plan
    #: No membership within the limits saves more. If the members were given, no dispatch does.
    #: It is infinite if a case has rules, and time ran out before every membership was solved.
    savings_bound_per_day: float
    baselines: Baselines = field(repr=False)
    #: A row a candidate: whether it joins, and what reversing that would do to the savings.
    candidates: pd.DataFrame = field(repr=False)
    #: The plan's group, and what the search has learnt of the cost of every group.
    group: Group = field(repr=False)
    costs: GroupCosts = field(repr=False)
    #: Whether the caller fixed the members.
    members_given: bool = False
    notes: tuple[str, ...] = ()
    without_limits: WithoutLimits = field(default_factory=WithoutLimits)
    #: The plan's power flow, if the network's limits were held.
    network: NetworkResult | None = field(default=None, repr=False)

    @cached_property
    def network_alone(self) -> NetworkResult:
        """The power flow with every site standing alone."""
        return power_flow(self.costs.case)


def least_cost(
    case: Case, members: Iterable[str] | str | None = None, price_limits: bool = True
) -> LeastCost:
    """Find the plan, with a bound that proves its gap. ``members`` fixes who joins.

    To ``price_limits`` takes a second search, without them. Otherwise they seem to cost nothing.
    """
    given = None if members is None else Group.of(case, candidate_names(case, members))
    if case.enforced:
        check_network(case)
    conditions = Conditions(case, region_wires(case), cluster_limits=True)
    costs = GroupCosts.of(conditions, beside_the_baselines(case, given))
    first = _choose_or_refuse(MembershipSearch(costs, Screen.of(case)), given)
    choice = first
    rounds = Rounds()
    while (search := rounds.carry(choice.search, choice.group)) is not choice.search:
        choice = _choose_or_refuse(search, given)

    costs = choice.search.costs
    without_limits = WithoutLimits(choice.group.members)
    if price_limits:
        free = _choose_without_limits(first, given)
        if free is not first:
            costs.earlier += free.search.costs.solved.items()
        without_limits = _compare(choice, free)
    savings = choice.plan.savings_per_day
    is_proven = choice.bound - savings <= _rounding(costs)
    reversed_choices = reversals(choice.search, choice.group, without_limits.members)
    return LeastCost(
        plan=choice.plan,
        savings_bound_per_day=savings if is_proven else choice.bound,
        baselines=baselines(case),
        candidates=candidates.table(case, reversed_choices, members_given=given is not None),
        group=choice.group,
        costs=costs,
        members_given=given is not None,
        notes=(*notes.on_choice(choice), *notes.on_gaps(costs, choice.plan, choice.bound)),
        without_limits=without_limits,
        network=rounds.flow,
    )


def _choose_or_refuse(search: MembershipSearch, given: Group | None) -> Choice:
    choice = choose(search, given)
    if choice is None:
        raise Infeasible(refusals.no_plan(search, given))
    return choice


def _rounding(costs: GroupCosts) -> float:
    """By how much rounding, and the trifle of `MembershipSearch.merit`, can shift savings."""
    return (2 * len(costs.case.candidates) + 3) * costs.noise


def _choose_without_limits(first: Choice, given: Group | None) -> Choice:
    """The choice if the grid had no limits. ``first`` was made before any row of the network."""
    if not _may_be_held_back(first):
        return first
    costs = first.search.costs
    unlimited = costs.under(Conditions(costs.case), lambda appraisal: appraisal.free)
    # Without limits there is still no choice if every plan fluctuates too much.
    return choose(first.search.over(unlimited), given) or first


def _may_be_held_back(choice: Choice) -> bool:
    """Whether a limit of the grid may have had a say in a choice."""
    solved = choice.search.costs.solved.values()
    if any(appraisal.limits for appraisal in solved):
        return True
    # A limit with no shadow price can still keep a whole unit from switching.
    devices = [device for site in choice.search.case.sites for device in site.devices]
    units_kw = [device.power_kw for device in devices if device.min_load or device.start_cost]
    if not units_kw or all(appraisal.free for appraisal in solved):
        return False
    return bool(_limits_within(max(units_kw), choice))


def _compare(choice: Choice, free: Choice) -> WithoutLimits:
    """What the grid's limits cost, and which of them are to blame."""
    costs = choice.search.costs
    more = float(free.savings - choice.savings)
    if more <= _rounding(costs):
        return WithoutLimits(choice.group.members)
    costs.solve([free.group])
    blamed = sorted({*costs.blamed(choice.group), *costs.blamed(free.group)})
    if not blamed:  # No limit has a shadow price, so name those that the free plan breaks.
        blamed = _limits_within(-Scale.of(costs.case).noise_kw, free)
    return WithoutLimits(free.group.members, more, tuple(blamed))


def _limits_within(kw: float, choice: Choice) -> list[str]:
    """The limits under ``[cluster]`` and ``[region]`` that a plan comes within so many kW of."""
    case = choice.search.case
    net_import = by_day(case, choice.plan.grid["import_kw"] - choice.plan.grid["export_kw"])
    flows = {
        ("cluster", "max_import_kw"): net_import,
        ("cluster", "max_export_kw"): -net_import,
        ("cluster", "max_grid_ramp_kw"): np.abs(np.diff(net_import)),
    }
    if case.region_limits:
        together = site_draw(case, choice.plan).sum(axis=1).to_numpy()
        flows["region", "max_import_kw"] = together
        flows["region", "max_export_kw"] = -together
    return [
        f"[{table}] {name}"
        for (table, name), flow in flows.items()
        if flow.max() + kw > limit(getattr(case.settings, table), name)
    ]
