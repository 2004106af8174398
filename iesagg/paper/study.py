"""The whole study: from sites to the pick of each model and its members' shares."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.case.simplify import notes_of_dropped
from iesagg.errors import Infeasible, InputError
from iesagg.network import NetworkResult, check_network, power_flow
from iesagg.paper.accounts import Accounts, accounts
from iesagg.paper.audit import Audit, audit
from iesagg.paper.firm_search import search
from iesagg.paper.nsga2 import paper_front
from iesagg.paper.omissions import for_paper, for_plan
from iesagg.paper.pick import MODELS, pick
from iesagg.paper.shares import Sharing, share
from iesagg.paper.unit import VirtualUnits, virtual_units
from iesagg.questions.baseline import Baselines, baselines
from iesagg.questions.plan import Plan, community_savings


@dataclass(frozen=True, eq=False)
class Study:
    """Everything that :func:`run` finds."""

    case: Case
    #: The pick: the firm plan if that model was run. :func:`iesagg.plan` gives a recommendation.
    plan: Plan
    #: Each model's pick.
    plans: dict[str, Plan] = field(repr=False)
    #: The fronts of the models, one after the other, each with its pick first. They are found
    #: day by day, and leave out the better-ranked plans that were passed over.
    front: pd.DataFrame = field(repr=False)
    baselines: Baselines = field(repr=False)
    #: The virtual units, and the audit of their pick, if the paper's model was run.
    units: VirtualUnits | None = field(repr=False)
    audit: Audit | None = field(repr=False)
    #: What the community saves behind one meter with no member, and without the cluster's limits.
    community_savings_per_day: float
    sharing: Sharing = field(repr=False)
    accounts: Accounts = field(repr=False)
    #: Power flows of the plan and of stand-alone operation, if the case has a network.
    network: NetworkResult | None = field(repr=False)
    network_alone: NetworkResult | None = field(repr=False)
    notes: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """Each model's pick, and what the devices deliver of the paper's."""
        plans = list(self.plans.values())
        if self.audit:
            plans.append(self.audit.delivered)
        table = pd.DataFrame([plan.objectives for plan in plans]).rename_axis("plan")
        table.insert(0, "members", ["+".join(plan.members) for plan in plans])
        return table

    def _repr_html_(self) -> str:
        return self.table.round(4).to_html()


def run(case: Case, model: str = "both", members: Iterable[str] | str | None = None) -> Study:
    """Run the study with the ``paper`` model, the ``firm`` one or ``both``.

    ``members`` fixes who joins, and leaves the trade-off. Each pick is the best-ranked plan that
    the network can carry. A firm one is solved again if it would break a ramp at midnight.
    """
    if model not in (*MODELS, "both"):
        raise InputError(f"model must be 'paper', 'firm' or 'both', not {model!r}.")
    members = None if members is None else candidate_names(case, members)
    if case.settings.network:
        check_network(case)
    daily = for_paper(case)
    baselines(daily)  # Eq. 4. A site that cannot run alone is named here.

    picks = {}  # Eqs. 22-33, ranked by TOPSIS
    notes = notes_of_dropped(case)
    if model != "paper":
        found = search(daily, members)
        picks["firm"] = pick(daily, found.front)
        notes += [*found.notes, *picks["firm"].notes]
    if model != "firm":
        try:
            picks["paper"] = pick(daily, paper_front(daily, members))
        except Infeasible as error:
            if not picks:
                raise
            notes.append(f"The paper's model has no plan. {error}")
        else:
            notes += picks["paper"].notes
    plans = {name: each.plan for name, each in picks.items()}
    plan = plans["firm"] if "firm" in plans else plans["paper"]

    as_solved = for_plan(case, plan)
    network = network_alone = None
    if case.settings.network:
        network = power_flow(as_solved, plan)
        network_alone = power_flow(as_solved)
        notes += network.notes
    sharing = share(daily, plan)  # Eqs. 19-21
    return Study(
        case=case,
        plan=plan,
        plans=plans,
        front=pd.concat([each.front for each in picks.values()], ignore_index=True),
        baselines=baselines(as_solved),
        units=None if model == "firm" else virtual_units(daily, members),  # Eqs. 5-12
        audit=audit(daily, plans["paper"]) if "paper" in plans else None,
        community_savings_per_day=community_savings(as_solved),
        sharing=sharing,
        accounts=accounts(daily, plan, sharing, network, network_alone),  # Eqs. 13-18
        network=network,
        network_alone=network_alone,
        notes=tuple(notes),
    )
