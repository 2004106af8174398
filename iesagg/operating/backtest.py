"""The backtest: four policies run through the same period, and what each costs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.errors import Infeasible, InputError
from iesagg.model.sizes import as_built
from iesagg.network import check_network, power_flow
from iesagg.network.flow import draw_under
from iesagg.operating import tables
from iesagg.operating.agreement import Agreement, agreement_of
from iesagg.operating.findings import findings
from iesagg.operating.meter_setup import only, record_of
from iesagg.operating.simulation import Foreseen, Result, among_the_others, run_policies
from iesagg.planning.bills import Running
from iesagg.planning.hindsight import pricing_of_flows
from iesagg.planning.pipes import flows_in
from iesagg.planning.settlement import share_costs
from iesagg.questions.plan import Plan, plan_from

if TYPE_CHECKING:
    from iesagg.planning.recommendation import Recommendation


@dataclass(frozen=True, eq=False)
class Backtest:
    """Everything that :func:`~iesagg.backtest` finds. Money is a day."""

    case: Case
    members: tuple[str, ...]
    #: A row a policy: ``cost_per_day``, ``savings_per_day``, ``peak_import_kw``,
    #: ``curtailment_rate``, ``unmet_kwh`` and ``score``. Costs include joining costs.
    table: pd.DataFrame = field(repr=False)
    #: By policy: what the members and the meter did.
    plans: dict[str, Plan] = field(repr=False)
    #: What each site pays standing alone: a row a site, a column a policy.
    alone: pd.DataFrame = field(repr=False)
    #: A row a site: what it pays under ``rolling``, alone and in the cluster. It may lose.
    settlement: pd.DataFrame = field(repr=False)
    #: A row a policy and day: its ``cost``, its ``peak_import_kw`` and the ``peak_guess_kw``.
    days: pd.DataFrame = field(repr=False)
    #: A row a step and series: the day-ahead ``forecast`` and the ``actual`` value.
    forecasts: pd.DataFrame = field(repr=False)
    #: A row for each time that energy was ``unmet``, a limit ``breached`` or a store's level
    #: ``missed``, by ``policy`` and ``situation``: in the ``cluster`` or ``alone``.
    trouble: pd.DataFrame = field(repr=False)
    #: What a reader must know before relying on the figures, and lesser remarks.
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    #: If the case has a network, the violations that its power flow finds, by ``policy``.
    violations: pd.DataFrame | None = field(default=None, repr=False)
    #: The plan that was tested, if one was given.
    agreement: Agreement | None = field(default=None, repr=False)
    #: A row a step and site: the ``draw_kw`` that its meter records under ``rolling``.
    flows: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    def _repr_html_(self) -> str:
        return self.table.round(3).to_html()


def backtest(
    case: Case,
    members: Iterable[str] | str | None = None,
    rules: Iterable[Callable[[Any], None]] = (),
    plan: "str | Path | Recommendation | Agreement | None" = None,
) -> Backtest:
    """Run a cluster through the period without knowing tomorrow, beside one that knows.

    The case's series are what happened. A ``plan`` gives the members, sizes and transfers.
    Without one, they are those of :func:`~iesagg.plan` for this period and these ``members``.
    ``rules`` are your own constraints, as in `Case.with_rules`.
    """
    case = case.with_rules(*rules)
    check_network(case)
    agreement = None if plan is None else agreement_of(plan, case)
    if agreement:
        if members is not None:
            raise InputError("A plan names its own members. Give either a plan or members.")
        members = agreement.members

    notes = []
    perfect = None
    if members is None:
        record_of(case)  # Too little history is found before the search, not after it.
        search = Foreseen.of(case, None)
        if search.found is None:
            notes.append(f"No plan names the members, so every candidate is one. {search.why_not}")
        else:
            perfect = search
            members = search.found.plan.members
    names = candidate_names(case, members)
    if not names and not case.community:
        advice = "Name members." if agreement is None else "Choose another plan."
        raise InputError(f"Nobody joins and no site is fixed, so nothing can be run. {advice}")

    inside = only(case, [*names, *case.community])
    record = record_of(inside)
    if agreement:
        perfect = Foreseen.under(agreement, among_the_others(inside, case))
    elif perfect is None:
        perfect = Foreseen.of(among_the_others(inside, case), names)
    if perfect.found is None and inside.options and not agreement:
        raise Infeasible(f"No plan says what to build, so nothing can be run. {perfect.why_not}")
    results = run_policies(case, inside, perfect)
    if inside.options:
        notes.append(
            "Every policy runs, and pays for, what the plan builds. A site alone runs what it "
            "would build alone."
        )
        if not agreement:
            notes[-1] += " Those sizes were chosen with knowledge of the whole period."
    notes += [note for result in results.values() for note in result.notes]

    alone = tables.costs_alone(results)
    plans = {
        policy: plan_from(result.case, policy, result.run.outcome, alone[policy].sum())
        for policy, result in results.items()
    }
    trouble = tables.trouble(results)
    table = tables.policies(inside, plans, alone, trouble)
    built = as_built(case, perfect.built_everywhere)
    said = findings(built, record, table, trouble, plans["rolling"])
    violations, about_the_network = _on_the_network(built, plans)
    rolling = results["rolling"]
    draw = draw_under(rolling.case, rolling.run.outcome, rolling.case.community)[alone.index]
    return Backtest(
        case=case,
        members=names,
        table=table,
        plans=plans,
        alone=alone,
        settlement=_settlement(perfect, rolling, draw, alone["rolling"]),
        days=tables.days(results),
        forecasts=tables.forecasts(inside, record),
        trouble=trouble,
        cautions=(*said.cautions, *about_the_network, *_on_pipes(perfect, rolling)),
        notes=(*notes, *said.notes),
        violations=violations,
        agreement=agreement,
        flows=draw.stack().rename_axis(["time", "site"]).to_frame("draw_kw"),
    )


def _settlement(
    perfect: Foreseen, rolling: Result, draw: pd.DataFrame, alone: pd.Series
) -> pd.DataFrame:
    """Bill what ``rolling`` drew at the prices of ``perfect``, with the plan's transfers."""
    outcome = rolling.run.outcome
    terms = pd.DataFrame({"transfer_per_day": 0.0, "gain_per_day": np.nan}, alone.index)
    if agreement := perfect.agreement:
        terms = terms.assign(
            transfer_per_day=agreement.transfers, gain_per_day=agreement.planned_gains
        )
    if perfect.found is not None:
        shared = share_costs(perfect.case, replace(perfect.found, members_given=True))
        pricing = shared.pricing
        terms = shared.table
    elif perfect.agreed is not None:
        pricing = perfect.agreed.pricing()
    else:
        pricing = pricing_of_flows(rolling.case, draw)
    ran = Running(draw, outcome.ledger, flows_in(rolling.case, outcome.dispatch))
    return tables.settlement(pricing, ran, alone, terms)


def _on_pipes(perfect: Foreseen, rolling: Result) -> list[str]:
    has_prices = perfect.found is not None or perfect.agreed is not None
    if has_prices or not flows_in(rolling.case, rolling.run.outcome.dispatch):
        return []
    return [
        "No plan of this period meets every demand and limit, so what the pipes carry has no "
        "price. The total is right, but no site's bill counts what it sends or receives by pipe."
    ]


def _on_the_network(case: Case, plans: dict[str, Plan]) -> tuple[pd.DataFrame | None, list[str]]:
    """Every policy's violations, and a caution about those of ``rolling``."""
    if case.settings.network is None:
        return None, []
    try:
        flows = {policy: power_flow(case, plan) for policy, plan in plans.items()}
    except Infeasible as error:
        return None, [f"The network was not checked, since a site outside has no baseline. {error}"]
    violations = pd.concat(flow.violations.assign(policy=policy) for policy, flow in flows.items())
    breach = flows["rolling"].breach("the rolling plan")
    if breach and case.enforced and not case.enforced_strictly:
        breach += " Where standing alone breaks a limit, it aims only to load that no more."
    return violations, [breach] if breach else []
