"""The notes that go with a plan."""

import numpy as np

from iesagg.case import Case
from iesagg.case.messages import a_day
from iesagg.model.links import HIGH_FEE, INVERTED, links
from iesagg.planning.benders import GroupCosts
from iesagg.planning.choice import Choice
from iesagg.questions.baseline import baselines
from iesagg.questions.plan import Plan
from iesagg.sharing.groups import Group
from iesagg.tolerance import Scale


class Aside(str):
    """A note that belongs beside the Shapley split, and need not head a report."""


def on_choice(choice: Choice) -> list[str]:
    """Which memberships were passed over, and why."""
    search = choice.search
    case = search.case

    def named(group: Group) -> str:
        who = "+".join(group.members) or "the community alone"
        return f"{who}, which saves {a_day(case, search.costs.savings(group))}"

    notes = []
    if choice.too_uneven is not None:
        fluctuation = search.uneven[choice.too_uneven]
        notes.append(
            f"[cluster] max_fluctuation sets aside the least-cost plan of "
            f"{named(choice.too_uneven)}: its fluctuation is {fluctuation:.2f}. That limit is not "
            "convex, so another dispatch of those members may pass it. The bound allows for that."
        )
    if choice.too_alike:
        most = max(choice.too_alike)
        how_much = f", up to {a_day(case, most)}" if np.isfinite(most) else ""
        notes.append(
            f"[cluster] min_complementarity sets aside {len(choice.too_alike)} memberships that "
            f"might save more{how_much}."
        )
    if choice.not_worthwhile is not None:
        notes.append(
            f"The best plan within the limits under [cluster] is that of "
            f"{named(choice.not_worthwhile)}. That is no more than is saved if nobody joins, so "
            "nobody should."
        )
    if choice.bound == np.inf:
        notes.append(
            "With your own rules, every membership must be solved by itself, and the search ended "
            f"after {len(search.costs.solved):,} of {2 ** len(case.candidates):,}. A greater "
            f"[solver] time_limit_seconds, now {case.settings.solver.time_limit_seconds:g}, lets "
            "it solve more."
        )
    return notes


def on_gaps(costs: GroupCosts, plan: Plan, bound: float) -> list[str]:
    """Why the plan, or the costs alone, may fall short of the best, and by how much at most."""
    case = costs.case
    slight = 100 * Scale.of(case).noise_money
    gap = max(bound - plan.savings_per_day, 0.0)
    notes = []
    if case.switched:
        notes += _on_switches(case, plan, gap, slight)
    elif case.whole_units:
        notes += _on_units(case, gap, slight) + _on_time_limit(case, plan, gap, slight)
    elif costs.leeway > slight and slight < gap < np.inf:
        notes.append(
            "The period is too long for one programme, so it was solved on a rolling horizon. "
            f"The plan can be run as it is written, and none saves over {a_day(case, gap)} more."
        )

    gaps_alone = baselines(case).gap_per_day
    too_high = 0.0 if gaps_alone is None else gaps_alone[[*plan.members, *case.community]].sum()
    if too_high > slight:
        searched = case.switched or case.unit_gap > 0
        source = "such a search too" if searched else "a rolling horizon"
        remedy = " A smaller [solver] gap narrows that." if searched else ""
        notes.append(
            f"The members' costs alone come from {source}. They may be up to "
            f"{a_day(case, too_high)} too high in all, and so may the savings.{remedy}"
        )
    return notes


def _on_switches(case: Case, plan: Plan, gap: float, slight: float) -> list[str]:
    """What the search over on/off decisions has proven, and what it has not."""
    cause = "On/off decisions"
    if INVERTED in links(case):
        cause = "Steps in which exports earn more than imports cost, and a meter must choose,"
    elif HIGH_FEE in links(case):
        cause = "Steps in which the fee exceeds what a shared kWh saves, and the meter still nets,"
    proven = f" No plan saves over {a_day(case, gap)} more." if np.isfinite(gap) else ""
    held = "every switch and whole unit" if case.whole_units else "every switch"
    note = (
        f"{cause} make this a mixed-integer programme.{proven} The internal prices are those with "
        f"{held} held as planned."
    )
    return [note, *_on_time_limit(case, plan, gap, slight)]


def _on_units(case: Case, gap: float, slight: float) -> list[str]:
    """The same of the search over whole units."""
    proven = ""
    if gap <= slight:
        proven = " No other choice of them saves more."
    elif np.isfinite(gap):
        proven = f" No plan saves over {a_day(case, gap)} more."
    return [
        f"Devices with a fixed cost or a least size make this a mixed-integer programme.{proven} "
        "The internal prices are those with each of them built, or left out, as planned."
    ]


def _on_time_limit(case: Case, plan: Plan, gap: float, slight: float) -> list[str]:
    """Say so if a search has ended short of its gap."""
    solver = case.settings.solver
    if not solver.gap * abs(plan.savings_per_day) + slight < gap < np.inf:
        return []
    return [
        f"That is above [solver] gap = {solver.gap:g}. A greater time_limit_seconds, now "
        f"{solver.time_limit_seconds:g}, may narrow it."
    ]


def on_fee(case: Case, plan: Plan) -> list[str]:
    """Say when sites behind their own meters export and import, since sharing would cost more."""
    fee = case.sharing_fee
    # A shared kWh pays the network charge too.
    too_high = fee > case.buy_price - case.sell_price - case.network_charge() + 1e-9
    if not (case.own_meters and too_high.any()):
        return []
    unshared = 24 * plan.grid[["import_kw", "export_kw"]].min(axis=1).mean()
    return [
        f"In {np.count_nonzero(too_high):,} of {fee.size:,} steps, the sharing fee exceeds what a "
        f"shared kWh saves in energy. The sites have their own meters, so {unshared:,.0f} kWh a "
        "day are exported by some while others import. If your scheme makes them share, it will "
        "save less than this plan."
    ]


def below_the_community(case: Case, plan: Plan, community_savings: float) -> str:
    """For a plan that saves less than the fixed sites would by themselves."""
    return (
        f"This plan saves {a_day(case, plan.savings_per_day)}. With no member and no limit under "
        f"[cluster], {community_savings:,.2f} is saved."
    )


def without_shapley(case: Case) -> Aside:
    """Why the Shapley split is not shown."""
    why = "it would take longer than the plan itself"
    if terms := links(case):
        why = f"{', '.join(terms)} would take a search for every coalition"
    return Aside(
        f"The Shapley split is left out, since {why}. The bills and their proof do not need it."
    )


def on_sizes(case: Case) -> list[str]:
    """What the sizes of optional devices rest on."""
    notes = []
    if case.days < 365:
        days = "1 day" if case.days == 1 else f"{case.days} days"
        notes.append(
            f"These sizes rest on {days} from {case.settings.period.start}, as if all the year "
            "were like that. Another season may favour very different ones, so plan a whole year "
            "before you buy."
        )
    if terms := links(case):
        notes.append(
            f"The range of sizes that is nearly as good is left out, since {', '.join(terms)} "
            "would make each trial a search of the whole period."
        )
    return notes
