"""The backtest: four policies run through the same period, and what each costs."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.errors import Infeasible, InputError
from iesagg.model.ledger import money
from iesagg.model.sizes import annuities, as_built, shares_in
from iesagg.network import check_network, power_flow
from iesagg.operating.costs import closed, fixed_site_alone
from iesagg.operating.findings import findings
from iesagg.operating.forecast import PAST, Record, read_record
from iesagg.operating.policies import (
    TROUBLE,
    Run,
    in_fixed_order,
    learn_peaks,
    only,
    operate,
    unscreened,
)
from iesagg.operating.resorts import MOVERS
from iesagg.planning.least_cost import LeastCost, least_cost
from iesagg.planning.settlement import settle_plan
from iesagg.questions.baseline import with_wires
from iesagg.questions.outcome import Outcome
from iesagg.questions.plan import Plan, joining_costs, plan_from
from iesagg.solving.workers import spread
from iesagg.tolerance import Scale

POLICIES = ("perfect", "idle", "day_ahead", "rolling")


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


class _Outcome(NamedTuple):
    """One policy: the case that it ran, the cluster's run, and the candidates' alone."""

    case: Case
    run: Run
    alone: dict[str, float]
    trouble_alone: Sequence[pd.DataFrame] = ()


def _simulate(case: Case, policies: Sequence[str], apart: Case | None = None) -> list[_Outcome]:
    """Each policy at the shared meter, and at each member's own, with the devices of ``apart``."""
    meters, ordered, apart = [], in_fixed_order(case), in_fixed_order(apart or case)
    alone = [(only(apart, [name]).unchecked(wires=None), False) for name in case.candidates]
    for own, shared in [(ordered, True), *alone]:
        meters.append((own, shared, read_record(own, exact="foresight" in policies)))
    curves = spread(learn_peaks, meters, "Earlier peaks")
    tasks = [(*m, c, policy) for m, c in zip(meters, curves, strict=True) for policy in policies]
    runs, outcomes = spread(operate, tasks, "Policies"), []
    for k in range(len(policies)):
        cluster, *sites = runs[k :: len(policies)]
        each = zip(case.candidates, meters[1:], sites, strict=True)
        costs = {name: closed(own[0], run.outcome).cost_per_day for name, own, run in each}
        cluster = cluster._replace(outcome=_in_order(case, closed(case, cluster.outcome)))
        outcomes.append(_Outcome(case, cluster, costs, [run.trouble for run in sites]))
    return outcomes


def _in_order(case: Case, outcome: Outcome) -> Outcome:
    """The outcome with its sites and devices in the order of the case's rows."""
    rows = pd.MultiIndex.from_frame(case.devices[["site", "name"]])
    place = rows.get_indexer(pd.MultiIndex.from_frame(outcome.dispatch[["site", "device"]]))
    dispatch = outcome.dispatch.iloc[np.lexsort((place, outcome.dispatch["time"]))]
    schedule = outcome.schedule[list(case.candidates)]
    return dataclasses.replace(outcome, schedule=schedule, dispatch=dispatch.reset_index(drop=True))


def _least_cost(case: Case, members: Sequence[str] | None) -> LeastCost | str:
    """The least-cost plan, or why there is none."""
    try:
        return least_cost(case, members)
    except Infeasible as error:
        return str(error)


def _with_foresight(case: Case, found: LeastCost | str) -> _Outcome:
    if isinstance(found, str):
        return _simulate(case, ["foresight"])[0]
    plan = found.plan
    assert plan.dispatch is not None and plan.ledger is not None
    draw = pd.DataFrame() if plan.draw is None else plan.draw
    run = Run(Outcome(plan.schedule, plan.grid, plan.dispatch, plan.ledger, draw))
    return _Outcome(case, run, {name: found.baselines.cost_per_day[name] for name in plan.members})


def _idle(case: Case) -> tuple[_Outcome, LeastCost | str]:
    """The least-cost plan of the same sites without anything that moves energy in time."""
    still = case.changed(lambda _, device: None if device.family in MOVERS else device)
    found = _least_cost(still, still.candidates)
    return _with_foresight(still, found), found


def _paid_for(outcome: _Outcome, together: pd.Series, apart: pd.Series) -> _Outcome:
    """A policy's outcome with the annuities of what its sites build together, and apart."""
    ledger = outcome.run.outcome.ledger.copy()
    for site, amount in together.items():
        ledger[site, "capital"] = amount
    run = outcome.run._replace(outcome=dataclasses.replace(outcome.run.outcome, ledger=ledger))
    alone = {site: cost + apart.get(site, 0.0) for site, cost in outcome.alone.items()}
    return outcome._replace(run=run, alone=alone)


def _measure(policy: str, outcome: _Outcome, alone: float) -> tuple[Plan, pd.DataFrame]:
    """A policy's plan, and its days."""
    case, run = outcome.case, outcome.run
    plan = plan_from(case, policy, run.outcome, alone)
    cost = money(run.outcome.ledger).sum(axis=1) + joining_costs(case, case.candidates).sum()
    peaks = run.outcome.grid["import_kw"].to_numpy().reshape(case.days, -1).max(axis=1)
    days = {"time": case.dates, "policy": policy, "cost": cost.to_numpy()}
    days |= {"peak_import_kw": peaks, "peak_guess_kw": run.guesses}
    return plan, pd.DataFrame(days)


def _settlement(alone: pd.Series, savings: float, planned: pd.Series | None) -> pd.DataFrame:
    """Share what was really saved in the proportions of the plan's gains."""
    gains = pd.Series(np.nan, alone.index) if planned is None else planned[alone.index]
    choices = gains.clip(lower=0), alone.abs(), pd.Series(1.0, alone.index)
    weights = next(each for each in choices if each.sum() > 0)
    gain = savings * weights / weights.sum()
    columns = {"alone_per_day": alone, "pays_per_day": alone - gain, "gain_per_day": gain}
    return pd.DataFrame(columns | {"planned_gain_per_day": gains})


def _forecasts(case: Case, record: Record) -> pd.DataFrame:
    tables = [
        pd.DataFrame({"time": case.times, "series": name, "supplied": own}).assign(
            forecast=expected[PAST:].ravel(), actual=actual[PAST:].ravel()
        )
        for name, actual, expected, own in zip(
            record.names, record.actual, record.expected, record.supplied, strict=True
        )
        if name not in case.price_series
    ]
    blank = pd.DataFrame(columns=["time", "series", "supplied", "forecast", "actual"])
    return pd.concat(tables or [blank]).sort_values("time", kind="stable", ignore_index=True)


def _trouble(outcomes: dict[str, _Outcome]) -> pd.DataFrame:
    tables = [
        table.assign(policy=policy, situation=situation)
        for policy, each in outcomes.items()
        for situation, own in (("cluster", [each.run.trouble]), ("alone", each.trouble_alone))
        for table in own
        if len(table)
    ]
    columns = ["policy", "situation", *TROUBLE]
    blank = pd.DataFrame(columns=columns).astype({"kwh": float, "time": "datetime64[s]"})
    return pd.concat(tables or [blank], ignore_index=True)[columns]


def _on_the_network(case: Case, plans: dict[str, Plan]) -> tuple[pd.DataFrame | None, list[str]]:
    """Every policy's violations, and a caution about those of ``rolling``."""
    try:
        flows = {policy: power_flow(case, plan) for policy, plan in plans.items()}
    except Infeasible as error:
        return None, [f"The network was not checked, since a site outside has no baseline. {error}"]
    violations = pd.concat([own.violations.assign(policy=k) for k, own in flows.items()])
    breach = flows["rolling"].breach("what rolling does")
    return violations, [f"{breach} No policy but perfect can steer by its limits."] * bool(breach)


def backtest(
    case: Case,
    members: Iterable[str] | str | None = None,
    rules: Iterable[Callable[[Any], None]] = (),
) -> Backtest:
    """Run a cluster through the period without knowing tomorrow, beside one that knows.

    The case's series are what happened. ``members`` are by default those of :func:`~iesagg.plan`.
    ``rules`` are your own constraints, as in `Case.with_rules`.
    """
    case, notes = case.with_rules(*rules).in_full(), list[str]()
    check_network(case)
    found: LeastCost | str | None = None
    if members is None:
        read_record(case)  # Too little history is found before the search, not after it.
        found = _least_cost(case, None)
        if isinstance(found, str):
            notes.append(f"No plan names the members, so every candidate is one. {found}")
            found = None
    names = found.plan.members if isinstance(found, LeastCost) else candidate_names(case, members)
    if not names and not case.community:
        raise InputError("Nobody joins and no site is fixed, so nothing can be run. Name members.")
    inside = [*names, *case.community]
    own = only(with_wires(case, inside) if case.region_limits else case, inside)
    record = read_record(own)
    searched = case if found else unscreened(case) if own.wires or case.enforced else own
    found = found or _least_cost(searched, names)
    if isinstance(found, str) and own.options:
        raise Infeasible(f"No plan says what to build, so nothing can be run. {found}")
    dispatches = (
        [None] * 2 if isinstance(found, str) else [found.plan.dispatch, found.baselines.dispatch]
    )
    shares = [shares_in(own, dispatch) for dispatch in dispatches]
    built, apart = (as_built(own, each) for each in shares)
    idle, found_idle = _idle(built)
    idle = idle._replace(alone=_idle(apart)[0].alone) if own.options else idle
    capital = [annuities(own, each) for each in shares]
    runs = [_paid_for(run, *capital) for run in (idle, *_simulate(built, POLICIES[2:], apart))]
    outcomes = dict(zip(POLICIES, [_with_foresight(own, found), *runs], strict=True))
    if own.options:
        notes.append(
            "Every policy runs, and pays for, what the plan builds. A site alone runs what it "
            "would build alone. Those sizes were chosen with knowledge of the whole period."
        )
    for policy, why in (("perfect", found), ("idle", found_idle)):
        if isinstance(why, str):
            notes.append(
                f"No {policy} plan meets every demand and limit. {why} It serves what it can, a "
                "day at a time, and its cost is not proven to be the least."
            )
        else:
            notes += [f"Of the {policy} plan: {note}" for note in why.notes]

    alone = pd.DataFrame(
        {
            policy: each.alone
            | {name: fixed_site_alone(own, name, policy in POLICIES[:2]) for name in own.community}
            for policy, each in outcomes.items()
        }
    ).rename_axis(index="site", columns="policy")
    measured = {k: _measure(k, each, alone[k].sum()) for k, each in outcomes.items()}
    plans, trouble = {k: plan for k, (plan, _) in measured.items()}, _trouble(outcomes)
    table = pd.DataFrame([plan.objectives for plan in plans.values()]).rename_axis("policy")
    table["cost_per_day"] = cost = alone.sum() - table["savings_per_day"]
    unmet = trouble.query("situation == 'cluster' and kind == 'unmet'")
    table["unmet_kwh"] = unmet.groupby("policy")["kwh"].sum().reindex(table.index, fill_value=0.0)
    at_stake = cost["idle"] - cost["perfect"]
    scored = at_stake > 100 * Scale.of(own).noise_money
    table["score"] = (cost["idle"] - cost) / at_stake if scored else np.nan
    columns = "cost_per_day savings_per_day peak_import_kw curtailment_rate unmet_kwh score"
    planned = None
    if not isinstance(found, str):
        planned = settle_plan(searched, found).table["gain_per_day"]
    days = pd.concat([days for _, days in measured.values()], ignore_index=True)
    cautions, remarks = findings(
        as_built(case, shares[0]), record, table, trouble, plans["rolling"]
    )
    violations = None
    if case.settings.network:
        standing = as_built(case, shares_in(case, dispatches[1]) | shares[0])
        violations, said = _on_the_network(standing, plans)
        cautions += said
    return Backtest(
        case=case,
        members=names,
        table=table[columns.split()],
        plans=plans,
        alone=alone,
        settlement=_settlement(alone["rolling"], plans["rolling"].savings_per_day, planned),
        days=days,
        forecasts=_forecasts(own, record),
        trouble=trouble,
        cautions=tuple(cautions),
        notes=(*notes, *remarks),
        violations=violations,
    )
