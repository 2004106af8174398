"""The backtest: four policies run through the same period, and what each costs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.errors import Infeasible, InputError
from iesagg.model.sizes import annuities, as_built
from iesagg.network import check_network, power_flow
from iesagg.operating import tables
from iesagg.operating.findings import findings
from iesagg.operating.setup import only, record_of, unscreened
from iesagg.operating.simulation import Hindsight, Result, simulate, without_movers
from iesagg.planning.settlement import settle_plan
from iesagg.questions.baseline import region_wires
from iesagg.questions.plan import Plan, plan_from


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
    #: A row a site: what it pays under ``rolling``, alone and in the cluster.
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

    def _repr_html_(self) -> str:
        return self.table.round(3).to_html()


def backtest(
    case: Case,
    members: Iterable[str] | str | None = None,
    rules: Iterable[Callable[[Any], None]] = (),
) -> Backtest:
    """Run a cluster through the period without knowing tomorrow, beside one that knows.

    The case's series are what happened. ``members`` are by default those of :func:`~iesagg.plan`.
    ``rules`` are your own constraints, as in `Case.with_rules`.
    """
    case = case.with_rules(*rules)
    check_network(case)
    notes = []
    perfect = None
    if members is None:
        record_of(case)  # Too little history is found before the search, not after it.
        search = Hindsight.of(case, None)
        if search.found is None:
            notes.append(f"No plan names the members, so every candidate is one. {search.why_not}")
        else:
            perfect = search
            members = search.found.plan.members
    names = candidate_names(case, members)
    if not names and not case.community:
        raise InputError("Nobody joins and no site is fixed, so nothing can be run. Name members.")

    inside = only(case, [*names, *case.community])
    record = record_of(inside)
    perfect = perfect or Hindsight.of(_among_the_others(inside, case), names)
    if perfect.found is None and inside.options:
        raise Infeasible(f"No plan says what to build, so nothing can be run. {perfect.why_not}")
    results = _run_policies(case, inside, perfect, notes)

    alone = tables.costs_alone(results)
    plans = {
        policy: plan_from(result.case, policy, result.run.outcome, alone[policy].sum())
        for policy, result in results.items()
    }
    trouble = tables.trouble(results)
    table = tables.policies(inside, plans, alone, trouble)
    # The members have built what the plan says, and the others what they would alone.
    built = as_built(case, perfect.built_alone | perfect.built)
    said = findings(built, record, table, trouble, plans["rolling"])
    violations = _on_the_network(built, plans, said.cautions) if case.settings.network else None
    planned_gains = None
    if perfect.found is not None:
        planned_gains = settle_plan(perfect.case, perfect.found).table["gain_per_day"]
    savings = plans["rolling"].savings_per_day
    return Backtest(
        case=case,
        members=names,
        table=table,
        plans=plans,
        alone=alone,
        settlement=tables.settlement(alone["rolling"], savings, planned_gains),
        days=tables.days(results),
        forecasts=tables.forecasts(inside, record),
        trouble=trouble,
        cautions=tuple(said.cautions),
        notes=(*notes, *said.notes),
        violations=violations,
    )


def _among_the_others(inside: Case, case: Case) -> Case:
    """The cluster's sites, with the case's other sites too if some limit counts those."""
    if not (case.region_limits or case.enforced):
        return inside
    ours = {site.name: site for site in inside.sites}
    return unscreened(case).unchecked(sites=tuple(ours.get(s.name, s) for s in case.sites))


def _run_policies(
    case: Case, inside: Case, perfect: Hindsight, notes: list[str]
) -> dict[str, Result]:
    """Each policy's result for the sites ``inside``. Remarks on them are added to ``notes``."""
    members = inside.candidates
    wires = region_wires(case, [*members, *inside.community])
    together = as_built(inside, perfect.built)
    apart = as_built(inside, perfect.built_alone)

    still = without_movers(together)
    idle = Hindsight.of(_among_the_others(still, case), members)
    results = {"idle": idle.result(still, wires)}
    results |= simulate(together, apart, wires, ["day_ahead", "rolling"])
    if inside.options:
        still_apart = without_movers(apart)
        idle_apart = Hindsight.of(_among_the_others(still_apart, case), members)
        results["idle"] = results["idle"]._replace(
            alone=idle_apart.result(still_apart, wires).alone
        )
        capital = annuities(inside, perfect.built)
        capital_alone = annuities(inside, perfect.built_alone)
        results = {policy: each.paying(capital, capital_alone) for policy, each in results.items()}
        notes.append(
            "Every policy runs, and pays for, what the plan builds. A site alone runs what it "
            "would build alone. Those sizes were chosen with knowledge of the whole period."
        )
    notes += perfect.notes("perfect") + idle.notes("idle")
    return {"perfect": perfect.result(inside, wires)} | results


def _on_the_network(case: Case, plans: dict[str, Plan], cautions: list[str]) -> pd.DataFrame | None:
    """Every policy's violations. A caution about those of ``rolling`` is added to ``cautions``."""
    try:
        flows = {policy: power_flow(case, plan) for policy, plan in plans.items()}
    except Infeasible as error:
        cautions.append(
            f"The network was not checked, since a site outside has no baseline. {error}"
        )
        return None
    if breach := flows["rolling"].breach("what rolling does"):
        cautions.append(f"{breach} No policy but perfect can steer by its limits.")
    return pd.concat([flow.violations.assign(policy=policy) for policy, flow in flows.items()])
