"""The notes that go with a plan."""

import numpy as np

from iesagg.case import Case
from iesagg.case.messages import a_day
from iesagg.model.links import INVERTED, links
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


def on_switches(case: Case, plan: Plan, bound: float) -> list[str]:
    """What the search over on/off decisions has proven, and what it has not."""
    gaps_alone = baselines(case).gap_per_day
    if gaps_alone is None or not case.switched:
        return []
    solver = case.settings.solver
    slight = 100 * Scale.of(case).noise_money
    gap = max(bound - plan.savings_per_day, 0.0)
    cause = "On/off decisions"
    if INVERTED in links(case):
        cause = "Steps in which exports earn more than imports cost, and a meter must choose,"
    proven = f" No plan saves over {a_day(case, gap)} more." if np.isfinite(gap) else ""
    notes = [
        f"{cause} make this a mixed-integer programme.{proven} The internal prices are those with "
        "every switch held as planned."
    ]
    if solver.gap * abs(plan.savings_per_day) + slight < gap < np.inf:
        notes.append(
            f"That is above [solver] gap = {solver.gap:g}. A greater time_limit_seconds, now "
            f"{solver.time_limit_seconds:g}, may narrow it."
        )
    too_high = gaps_alone[list(plan.members)].sum()
    if too_high > slight:
        notes.append(
            f"The members' costs alone come from such a search too. They may be up to "
            f"{a_day(case, too_high)} too high in all, and so may the savings. A smaller [solver] "
            "gap narrows that."
        )
    return notes


def on_fee(case: Case, plan: Plan) -> list[str]:
    """Say when sharing a kWh costs more than exporting it and buying another."""
    fee = case.sharing_fee
    saved = case.buy_price - case.sell_price
    if case.own_meters:  # A shared kWh pays the network charge too.
        too_high = fee > saved - case.network_charge() + 1e-9
    else:
        too_high = (fee > saved + 1e-9) & (fee > 0)
    if not too_high.any():
        return []
    unshared = 24 * plan.grid[["import_kw", "export_kw"]].min(axis=1).mean()
    return [
        f"In {np.count_nonzero(too_high):,} of {fee.size:,} steps, the sharing fee exceeds what a "
        f"shared kWh saves in energy. Sharing is a choice, so {unshared:,.0f} kWh a day are "
        "exported by some sites while others import. If your scheme makes them share, it will save "
        "less than this plan."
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
