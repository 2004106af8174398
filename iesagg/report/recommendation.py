"""What `plan` writes and says."""

from typing import Any

import numpy as np
import pandas as pd

from iesagg.case.messages import a_day, listed
from iesagg.planning.investment_case import YEAR_DAYS
from iesagg.planning.investments import Investments
from iesagg.planning.recommendation import Recommendation
from iesagg.questions.limits import in_words
from iesagg.report import limits, summaries
from iesagg.report.console import plan_line, region_line
from iesagg.report.summaries import slight_money
from iesagg.report.tables import network_tables, plan_tables, site_tables


def advice(result: Recommendation) -> str:
    """Who should join, in a sentence. It says "should" only of what beats nobody joining."""
    case = result.case
    if not result.plan.members and len(case.sites) == 1:
        return f"{case.sites[0].name} is the only site, so it has nobody to share with."
    if not result.plan.members:
        return "No candidate joins, as asked." if result.members_given else "Nobody should join."
    who = listed(result.plan.members)
    added = result.plan.savings_per_day - result.community_savings_per_day
    if added <= slight_money(case):
        return _advice_without_gain(result, who, added)
    if result.members_given:
        return f"With {who} in, the cluster saves {a_day(case, added)} more than if nobody joined."
    if case.own_meters:
        action = "share energy with the community" if case.community else "share energy"
    else:
        action = "join the community behind one meter" if case.community else "share one meter"
    return f"{who} should {action}. That saves {a_day(case, added)} more than if nobody joined."


def _advice_without_gain(result: Recommendation, who: str, added: float) -> str:
    """Members that add nothing are in because the user, or a limit, called for them."""
    loses = added < -slight_money(result.case)
    comparison = f"{a_day(result.case, -added)} less than" if loses else "no more than"
    if result.limits.broken_alone and result.limits.costly and not result.members_given:
        return (
            f"The cheapest way to hold {in_words(result.limits.costly)} is for {who} to join. "
            f"That saves {comparison} if nobody joined and the limit stayed broken."
        )
    return f"With {who} in, the cluster saves {comparison} if nobody joined."


def gap(result: Recommendation) -> float:
    """How much more a day another plan might save."""
    return max(result.savings_bound_per_day - result.plan.savings_per_day, 0.0)


def proof(result: Recommendation) -> str:
    """What the bound proves."""
    rival = "way to run these members" if result.members_given else "membership or way of running"
    case = result.case
    if np.isinf(gap(result)):
        return "This is the best membership that was tried. It is not proven that none saves more."
    proven = "It is proven"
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
    """Who should invest, whether they join or not; nothing if the case has no optional device."""
    built = result.investments
    if built is None:
        return ""
    chosen = built.table[built.table["share"] > 0]
    if chosen.empty:
        return "No optional device is worth building."
    said = [_members_build(result, built)] if result.plan.members else []
    outside = chosen[~chosen["site"].isin(result.plan.members)]
    if len(outside):
        said.append(_others_build(result, outside))
    return " ".join(said)


def _others_build(result: Recommendation, rows: pd.DataFrame) -> str:
    """What the sites that stay out should build, given their rows of `Investments.table`."""
    sites = rows["site"].unique().tolist()
    spent = f"{rows['capital_cost'].sum():,.0f} {result.case.settings.currency}"
    if len(sites) > 1:
        return f"Each by itself, {listed(sites)} should build devices for {spent} in all."
    sizes = zip(rows["power_kw"], rows["device"], strict=True)
    devices = listed([f"{kw:,.1f} kW of {device}" for kw, device in sizes], "devices")
    return f"By itself, {sites[0]} should build {devices}, for {spent}."


def _members_build(result: Recommendation, built: Investments) -> str:
    if not built.investment:
        return "No member builds anything."
    spent = f"The members invest {built.investment:,.0f} {result.case.settings.currency}."
    today = result.settlement["today_per_day"]
    if today.isna().any():
        needy = listed(list(today.index[today.isna()]))
        return f"{spent} With nothing built, {needy} could not run alone, so there is no payback."
    if built.payback_years is not None:
        return f"{spent} Against today's costs, that pays back in {built.payback_years:.1f} years."
    if result.case.days < YEAR_DAYS:
        return f"{spent} Plan a whole year to learn when that pays back."
    return f"{spent} That never pays back, since running costs are no lower than today."


def costs(result: Recommendation) -> dict[str, float]:
    """What the members and the fixed sites pay in all: with joining costs, and each alone."""
    alone = float(result.settlement["alone_per_day"].sum())
    return {"cost_per_day": alone - result.plan.savings_per_day, "cost_alone_per_day": alone}


def headline(result: Recommendation) -> list[str]:
    """The lines to print."""
    case, plan = result.case, result.plan
    lines = [advice(result), plan_line("The plan", plan, case.settings.currency)]
    if len(result.settlement):
        paid = costs(result)
        lines.append(
            f"Its sites pay {a_day(case, paid['cost_per_day'])} in all, against "
            f"{paid['cost_alone_per_day']:z,.2f} with each alone."
        )
    if result.investments:
        lines += [building(result), *result.investments.notes]
    return [
        *lines,
        proof(result),
        result.stability["verdict"],
        *result.stability["particulars"],
        region_line(case, plan, result.baselines),
        *limits.cost_lines(result),
        *limits.worth_lines(result),
        *summaries.doubts(case, plan, result.network),
        *result.notes,
    ]


def summarise(result: Recommendation) -> dict[str, Any]:
    """The contents of a plan's ``summary.json``."""
    case, plan = result.case, result.plan
    built = result.investments
    today = float(result.settlement["today_per_day"].sum(skipna=False))
    return {
        "model": plan.model,
        "members": plan.members,
        "members_given": result.members_given,
        "savings_per_day": plan.savings_per_day,
        **costs(result),
        "cost_today_per_day": None if np.isnan(today) else today,
        "shared_kwh_per_day": result.shared_kwh_per_day,
        "investment": built.investment if built else 0.0,
        "payback_years": built.payback_years if built else None,
        "nearly_as_good": built.ranges.to_dict("index") if built else None,
        "savings_bound_per_day": result.savings_bound_per_day,
        "curtailment_rate": plan.curtailment_rate,
        "peak_import_kw": plan.peak_import_kw,
        "currency": case.settings.currency,
        "community_savings_per_day": result.community_savings_per_day,
        "members_add_per_day": plan.savings_per_day - result.community_savings_per_day,
        **summaries.charges(case, plan, result.baselines),
        "energy_kwh_per_day": plan.energy,
        "stability": result.stability,
        "limits": limits.summarise(result),
        **summaries.surroundings(
            case, plan, result.baselines, result.network, result.network_alone
        ),
        "notes": [*result.notes, *(built.notes if built else ())],
        **summaries.inputs(case),
    }


def tables(result: Recommendation) -> dict[str, pd.DataFrame]:
    """The tables of a plan, by the names of their files."""
    items = result.items["bill"].add_suffix("_per_day")
    items_alone = result.items["alone"].add_suffix("_per_day").add_prefix("alone_")
    items_today = result.items["today"].add_suffix("_per_day").add_prefix("today_")
    files = {
        **site_tables(result.baselines),
        **plan_tables(result.plan),
        **network_tables(result.network, result.network_alone),
        "candidates": result.candidates.reset_index(),
        "settlement": result.settlement.join([items, items_alone, items_today]).reset_index(),
        "prices": result.prices.to_frame("price").join(result.give_prices).reset_index(),
        "flows": result.flows.reset_index(),
    }
    if len(result.limits.table):
        files["limits"] = result.limits.steps
        files["relief"] = result.limits.relief
    if result.investments:
        files["investments"] = result.investments.table
    if result.shapley is not None:
        files["shapley"] = result.shapley.reset_index()
    return files
