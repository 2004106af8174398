"""What `run` writes and says. Each of its reassuring sentences has a check behind it."""

from typing import Any

import pandas as pd

from iesagg.case import Case
from iesagg.case.messages import a_day, listed
from iesagg.paper.audit import Audit
from iesagg.paper.study import Study
from iesagg.questions.cautions import SLIGHT
from iesagg.questions.plan import OBJECTIVES, Plan
from iesagg.report import summaries
from iesagg.report.console import audit_lines, plan_line, region_line
from iesagg.report.summaries import slight_money
from iesagg.report.tables import audit_table, network_tables, plan_tables, site_tables
from iesagg.report.words import in_the_period
from iesagg.tolerance import Scale

RUNNERS_UP = 4
#: A difference in a rate that would be printed as 0.0 % is not worth a reader's attention.
SLIGHT_RATE = 5e-4


def added_by_members(study: Study) -> float:
    """What the pick saves beyond nobody joining. A promise counts as far as it is delivered."""
    plan = study.plan
    if plan.model == "paper" and study.audit is not None:
        plan = study.audit.delivered
    added = plan.savings_per_day - study.community_savings_per_day
    return added if abs(added) > slight_money(study.case) else 0.0


def against_nobody(study: Study) -> str:
    """How the pick compares with nobody joining."""
    case = study.case
    added = added_by_members(study)
    nobody = study.community_savings_per_day
    pick = "The pick" if study.plan.model == "firm" else "As the devices deliver it, the pick"
    if not added and not study.plan.members:
        return f"The pick is that nobody joins, which saves {a_day(case, nobody)}."
    if not added:
        return f"{pick} saves no more than if nobody joined: {a_day(case, nobody)}."
    comparison = f"{a_day(case, abs(added))} {'better' if added > 0 else 'worse'}"
    said = f"{pick} is {comparison} than nobody joining."
    if len(case.community) > 1:
        said += f" With no member, the community saves {a_day(case, nobody)}."
    return said


def what_it_costs(study: Study) -> str:
    joining = summaries.charges(study.case, study.plan, study.baselines)["joining_costs_per_day"]
    if joining:
        return f"Nothing has to be bought. Joining costs {a_day(study.case, joining)} in all."
    return "Nothing has to be bought, and nothing is paid for joining."


def what_it_saves(study: Study) -> str:
    """What the sites of the pick pay, today and in the cluster. The figures add up in print."""
    case, plan = study.case, study.plan
    sites = [*plan.members, *case.community]
    if not sites:
        return "Every site goes on paying what it pays today."
    today = round(float(study.baselines.cost_per_day[sites].sum()), 2)
    saved = round(plan.savings_per_day, 2)
    would = "would pay" if plan.model == "firm" else "are promised a cost of"
    change = "would save" if saved >= 0 else "would lose"
    return (
        f"{in_the_period(case)}, the cluster's sites {would} {a_day(case, today - saved)} in all. "
        f"Against {today:z,.2f} today, that {change} {a_day(case, abs(saved))}."
    )


def broken_promises(case: Case, audit: Audit) -> list[str]:
    """Each objective in which what is delivered falls short of what was promised."""
    promised, delivered = audit.promised, audit.delivered
    found = []
    if promised.savings_per_day - delivered.savings_per_day > slight_money(case):
        found.append(
            f"Savings fall from {promised.savings_per_day:z,.2f} to "
            f"{a_day(case, delivered.savings_per_day)}."
        )
    if delivered.peak_import_kw - promised.peak_import_kw > SLIGHT * Scale.of(case).kw:
        found.append(
            f"The peak rises from {promised.peak_import_kw:,.1f} to "
            f"{delivered.peak_import_kw:,.1f} kW."
        )
    if delivered.curtailment_rate - promised.curtailment_rate > SLIGHT_RATE:
        found.append(
            f"The curtailment rate rises from {promised.curtailment_rate:.1%} to "
            f"{delivered.curtailment_rate:.1%}."
        )
    return found


def headline(study: Study) -> list[str]:
    """The lines to print."""
    case, plan = study.case, study.plan
    currency = case.settings.currency
    lines = [against_nobody(study), what_it_costs(study), what_it_saves(study)]
    if plan.model == "firm":
        lines += [f"The firm model picks {_names(plan)}.", plan_line("firm", plan, currency)]
    if study.audit:
        lines.append(f"The paper's model picks {_names(study.audit.promised)}.")
        lines += audit_lines(study.audit, currency)
    return [
        *lines,
        region_line(case, plan, study.baselines),
        *summaries.doubts(case, plan, study.network),
        *study.notes,
        "The pick balances three aims. For a recommendation, use: iesagg plan",
    ]


def _names(plan: Plan) -> str:
    return listed(plan.members) or "no one"


def summarise(study: Study) -> dict[str, Any]:
    """The contents of a run's ``summary.json``."""
    case, plan = study.case, study.plan
    front = study.front[study.front["model"] == plan.model]
    ranked = front.sort_values("topsis_score", ascending=False, kind="stable")
    runners_up = ranked.iloc[1 : 1 + RUNNERS_UP].drop(columns="model").to_dict("records")
    return {
        **_figures(plan),
        "topsis_score": ranked["topsis_score"].iloc[0],
        "currency": case.settings.currency,
        "community_savings_per_day": study.community_savings_per_day,
        "members_add_per_day": plan.savings_per_day - study.community_savings_per_day,
        "savings_split_per_day": study.accounts.savings,
        **summaries.charges(case, plan, study.baselines),
        "gini": study.accounts.gini,
        "stability": {"verdict": study.sharing.verdict, **study.sharing.stability},
        "runners_up": [
            {**row, "members": row["members"].split("+") if row["members"] else []}
            for row in runners_up
        ],
        "plans": {name: _figures(each) for name, each in study.plans.items()},
        "audit": None if study.audit is None else summaries.audit_figures(study.audit),
        **summaries.surroundings(case, plan, study.baselines, study.network, study.network_alone),
        "notes": list(dict.fromkeys([*study.notes, *study.accounts.notes])),
        **summaries.inputs(case),
    }


def _figures(plan: Plan) -> dict[str, Any]:
    names = ("model", "members", *OBJECTIVES, "peak_cap_kw", "penalty_per_kwh")
    return {**{name: getattr(plan, name) for name in names}, "energy_kwh_per_day": plan.energy}


def tables(study: Study) -> dict[str, pd.DataFrame]:
    """The tables of a run, by the names of their files."""
    files = {
        **site_tables(study.baselines, study.units),
        **plan_tables(study.plan),
        **network_tables(study.network, study.network_alone),
        "front": study.front,
        "allocation": study.sharing.allocation.reset_index(),
        "accounts": study.accounts.table,
    }
    if study.audit is not None:
        files["audit"] = audit_table(study.audit)
    return files
