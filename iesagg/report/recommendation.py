"""What `plan` writes and says."""

from typing import Any

import numpy as np
import pandas as pd

from iesagg.case.messages import a_day
from iesagg.planning.recommendation import Recommendation
from iesagg.report import advice, limits, summaries
from iesagg.report.console import region_line
from iesagg.report.summaries import slight_money
from iesagg.report.tables import network_tables, plan_tables, site_tables

#: What the summary gives of a site that stays out and builds.
OUTSIDE_FIGURES = ["today_per_day", "alone_per_day", "investment", "payback_years", "npv", "irr"]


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


def costs(result: Recommendation) -> dict[str, float]:
    """What the members and the fixed sites pay in all: with joining costs, and each alone."""
    alone = float(result.settlement["alone_per_day"].sum())
    return {"cost_per_day": alone - result.plan.savings_per_day, "cost_alone_per_day": alone}


def headline(result: Recommendation) -> list[str]:
    """The lines to print."""
    case, plan = result.case, result.plan
    lines = [advice.what_to_do(result), advice.what_it_costs(result), advice.what_it_saves(result)]
    if result.investments:
        lines += result.investments.notes
    if len(result.settlement) > 1:
        lines.append(
            f"The cluster peaks at {plan.peak_import_kw:,.1f} kW, and leaves "
            f"{plan.curtailment_rate:.2%} of wind and PV unused locally."
        )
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
    outside = result.outside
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
        "built_outside": outside.table[OUTSIDE_FIGURES].to_dict("index") if outside else None,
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
    if result.case.pipes:
        files["pipe_totals"] = result.pipes
    if len(result.pipe_flows):
        files["pipes"] = result.pipe_flows
    if result.shapley is not None:
        files["shapley"] = result.shapley.reset_index()
    return files
