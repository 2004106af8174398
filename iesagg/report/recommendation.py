"""What `plan` writes and says."""

from typing import Any

import pandas as pd

from iesagg.case.messages import a_day, listed
from iesagg.model.limits import in_words
from iesagg.planning.recommendation import Recommendation
from iesagg.report import limits, results
from iesagg.report.console import plan_line, region_line
from iesagg.report.results import slight_money


def advice(result: Recommendation) -> str:
    """Who should join, in a sentence. It says "should" only of what beats nobody joining."""
    case, members = result.case, result.plan.members
    added = result.plan.savings_per_day - result.community_savings_per_day
    slight, who = slight_money(case), listed(members)
    if not members:
        return "No candidate joins, as asked." if result.members_given else "Nobody should join."
    if added <= slight:
        worse = f"{a_day(case, -added)} less than" if added < -slight else "no more than"
        if result.limits.broken_alone and result.limits.costly and not result.members_given:
            return (
                f"The cheapest way to hold {in_words(result.limits.costly)} is for {who} to join. "
                f"That saves {worse} if nobody joined and the limit stayed broken."
            )
        return f"With {who} in, the cluster saves {worse} if nobody joined."
    if result.members_given:
        return f"With {who} in, the cluster saves {a_day(case, added)} more than if nobody joined."
    where = "join the community behind one meter" if case.community else "share one meter"
    if case.own_meters:
        where = "share energy" + " with the community" * bool(case.community)
    return f"{who} should {where}. That saves {a_day(case, added)} more than if nobody joined."


def gap(result: Recommendation) -> float:
    """How much more a day another plan might save."""
    return max(result.savings_bound_per_day - result.plan.savings_per_day, 0.0)


def proof(result: Recommendation) -> str:
    """What the bound proves."""
    rival = "way to run these members" if result.members_given else "membership or way of running"
    case, proven = result.case, "It is proven"
    if result.limits.linearised:
        proven = "On the network as it was linearised for this plan, it is proven"
    if gap(result) <= slight_money(case):
        whose = "the" if case.region_limits or case.enforced else "the cluster's"
        return f"{proven} that no other {rival} saves more within {whose} limits."
    share = gap(result) / max(abs(result.savings_bound_per_day), gap(result))
    return (
        f"{proven} that no other {rival} saves more than "
        f"{a_day(result.case, result.savings_bound_per_day)}: a gap of {share:.2%}."
    )


def building(result: Recommendation) -> str:
    """What the members invest, in a sentence; nothing if the case has no optional device."""
    if (built := result.investments) is None or not built.investment:
        return "No member builds anything." * (built is not None)
    spent = f"The members invest {built.investment:,.0f} {result.case.settings.currency}."
    if built.payback_years is None:
        return f"{spent} Without it, they could not meet their demands and limits."
    return f"{spent} Against building nothing, that pays back in {built.payback_years:.1f} years."


def costs(result: Recommendation) -> dict[str, float]:
    """What the members and the fixed sites pay in all: with joining costs, and each alone."""
    alone = float(result.settlement["alone_per_day"].sum())
    return {"cost_per_day": alone - result.plan.savings_per_day, "cost_alone_per_day": alone}


def headline(result: Recommendation) -> list[str]:
    case, plan = result.case, result.plan
    cost, alone = costs(result).values()
    total = f"Its sites pay {a_day(case, cost)} in all, against {alone:z,.2f} with each alone."
    return [
        advice(result),
        plan_line("The plan", plan, case.settings.currency),
        *[total] * bool(len(result.settlement)),
        *((building(result), *result.investments.notes) if result.investments else ()),
        proof(result),
        result.stability["verdict"],
        region_line(case, plan, result.baselines),
        *limits.cost_lines(result),
        *limits.worth_lines(result),
        *results.doubts(case, plan, result.network),
        *result.notes,
    ]


def summarise(result: Recommendation) -> dict[str, Any]:
    """The contents of a plan's ``summary.json``."""
    case, plan, built = result.case, result.plan, result.investments
    return {
        "model": plan.model,
        "members": plan.members,
        "members_given": result.members_given,
        "savings_per_day": plan.savings_per_day,
        **costs(result),
        "shared_kwh_per_day": result.shared_kwh_per_day,
        "investment": built.investment if built else 0.0,
        "payback_years": built and built.payback_years,
        "nearly_as_good": built and built.ranges.to_dict("index"),
        "savings_bound_per_day": result.savings_bound_per_day,
        "curtailment_rate": plan.curtailment_rate,
        "peak_import_kw": plan.peak_import_kw,
        "currency": case.settings.currency,
        "community_savings_per_day": result.community_savings_per_day,
        "members_add_per_day": plan.savings_per_day - result.community_savings_per_day,
        **results.charges(case, plan, result.baselines),
        "energy_kwh_per_day": plan.energy,
        "stability": result.stability,
        "limits": limits.summarise(result),
        **results.surroundings(case, plan, result.baselines, result.network, result.network_alone),
        "notes": [*result.notes, *(built.notes if built else ())],
        **results.inputs(case),
    }


def tables(result: Recommendation) -> dict[str, pd.DataFrame]:
    bills, alone = (result.items[each].add_suffix("_per_day") for each in ("bill", "alone"))
    found = results.site_tables(result.baselines) | results.plan_tables(result.plan)
    found |= results.network_tables(result.network, result.network_alone) | {
        "candidates": result.candidates.reset_index(),
        "settlement": result.settlement.join([bills, alone.add_prefix("alone_")]).reset_index(),
        "prices": result.prices.to_frame("price").join(result.give_prices).reset_index(),
        "flows": result.flows.reset_index(),
    }
    if len(result.limits.table):
        found |= {"limits": result.limits.steps, "relief": result.limits.relief}
    if result.investments:
        found["investments"] = result.investments.table
    if result.shapley is not None:
        found["shapley"] = result.shapley.reset_index()
    return found
