"""The recommendation: who should join, how they should run, and who pays what."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from iesagg.case import Case
from iesagg.case.messages import a_day
from iesagg.model.period import stretches
from iesagg.network import NetworkResult, check_network, power_flow
from iesagg.planning.appraisal import for_leavers
from iesagg.planning.investments import Investments, investments
from iesagg.planning.least_cost import least_cost
from iesagg.planning.settlement import Particulars, settle_plan
from iesagg.questions.baseline import Baselines
from iesagg.questions.plan import Plan, community_savings
from iesagg.sharing.games import greatest_excess, shapley
from iesagg.sharing.worth import COMMUNITY, every_worth

#: Shapley values are shown if they take at most this many solves of a day. Under a demand charge,
#: the search for each coalition's peak solves a day about this often.
SHAPLEY_SOLVES, PEAK_ROUNDS = 8000, 6
#: A solve with rows of the network counts as this many.
NETWORK_SOLVE = 10


class Aside(str):
    """A note that belongs beside the Shapley split, and need not head a report."""


@dataclass(frozen=True, eq=False)
class Recommendation(Particulars):
    """Everything that :func:`~iesagg.plan` finds. Money is a day."""

    case: Case
    #: The membership and dispatch with the greatest savings within the cluster's limits.
    plan: Plan
    #: Whether the caller fixed the members.
    members_given: bool
    #: No membership saves more. If the members were given, no other dispatch of theirs does.
    savings_bound_per_day: float
    #: What the community saves behind one meter with no member, and without the cluster's limits.
    community_savings_per_day: float
    #: The internal price of taking a kWh in each step.
    prices: pd.Series = field(repr=False)
    #: A row for each member and fixed site. Its gain is its cost alone, less its bill and its
    #: joining cost, plus the transfer that it receives.
    settlement: pd.DataFrame = field(repr=False)
    #: A ``verdict`` in words, and the checks behind it. ``stable`` is ``None`` if not proven.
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

    def _repr_html_(self) -> str:
        return self.plan._repr_html_()


def _beside_shapley(case: Case, chosen: Plan, gains: pd.Series, noise: float) -> pd.DataFrame:
    """The plan's savings as settled, and as shared in proportion to the Shapley values."""
    members = list(chosen.members)
    table = gains[members].rename_axis("player").to_frame()
    if case.community:
        table.loc[COMMUNITY] = gains[list(case.community)].sum()
    worth = every_worth(case, chosen.members)[: 2 ** len(table)]
    values = shapley(worth)
    # Where a limit binds, the plan saves less than the game is worth.
    values = values * chosen.savings_per_day / worth[-1] if worth[-1] > noise else values
    mask, excess = greatest_excess(worth, values)
    leaves = [excess > 3 * noise and bool(mask >> i & 1) for i in range(len(table))]
    return table.assign(shapley_per_day=values, would_leave=leaves)


def _fee_notes(case: Case, chosen: Plan) -> list[str]:
    """Say when sharing a kWh costs more than exporting it and buying another."""
    own, tariff = case.own_meters, case.settings.tariff
    fee, saved = case.sharing_fee, case.buy_price - case.sell_price - own * tariff.network_charge
    if not (steps := int(((fee > saved + 1e-9) & (own | (fee > 0))).sum())):
        return []
    unshared = 24 * chosen.grid[["import_kw", "export_kw"]].min(axis=1).mean()
    return [
        f"In {steps:,} of {fee.size:,} steps, the sharing fee exceeds what a shared kWh saves in "
        f"energy. Sharing is a choice, so {unshared:,.0f} kWh a day are exported by some sites "
        "while others import. If your scheme makes them share, it will save less than this plan."
    ]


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
    given, case = case, case.in_full()
    found = least_cost(case, members)
    chosen, settled, notes = found.plan, settle_plan(case, found), list(found.notes)
    notes += _fee_notes(case, chosen)
    leaving = for_leavers(found.groups.case)
    alone, noise, beside = community_savings(leaving), found.groups.noise, None
    if chosen.savings_per_day < max(alone, 0) - 3 * noise and not leaving.wires:
        notes.append(
            f"This plan saves {a_day(case, chosen.savings_per_day)}. With "
            f"no member and no limit under [cluster], {alone:,.2f} is saved."
        )
    rounds = PEAK_ROUNDS if len(stretches(case, shortest=True)) < case.days else 1
    rounds *= NETWORK_SOLVE if settled.limits.linearised else 1
    why = ""
    if case.linked:
        why = f"{', '.join(case.linked)} would take a search for every coalition"
    elif 2 ** (len(chosen.members) + 1) * case.days * rounds > SHAPLEY_SOLVES:
        why = "it would take longer than the plan itself"
    elif chosen.members:
        beside = _beside_shapley(leaving, chosen, settled.table["gain_per_day"], noise)
    said = f"The Shapley split is left out, since {why}. The bills and their proof do not need it."
    notes += [Aside(said)] * bool(why)
    flows = [power_flow(case, own) if case.settings.network else None for own in (chosen, None)]
    notes += flows[0].notes if flows[0] else ()
    return Recommendation(
        case=given,
        plan=chosen,
        members_given=members is not None,
        savings_bound_per_day=found.savings_bound_per_day,
        community_savings_per_day=alone,
        candidates=found.candidates,
        shapley=beside,
        baselines=found.baselines,
        network=flows[0],
        network_alone=flows[1],
        notes=tuple(notes),
        investments=investments(found),
        settlement=settled.table,
        **{name: value for name, value in vars(settled).items() if name != "table"},
    )
