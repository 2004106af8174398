"""The parts of ``summary.json`` that more than one command writes."""

from __future__ import annotations

import platform
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import pandas as pd

from iesagg.files import slips
from iesagg.model.ledger import METER, booked
from iesagg.model.tariff import Flows, statement
from iesagg.paper.regional import regional_figures
from iesagg.questions.baseline import by_day
from iesagg.questions.cautions import cautions
from iesagg.sharing.groups import Group, joining_paid
from iesagg.tolerance import Scale

if TYPE_CHECKING:
    from iesagg import Audit, Baselines, Case, NetworkResult, Plan

LIBRARIES = ("iesagg", "highspy", "pyomo", "pymoo", "power-grid-model", "numpy", "scipy", "pandas")


def slight_money(case: Case) -> float:
    """An amount a day that is too small to mention, as it may be the solver's rounding."""
    return 10 * Scale.of(case).noise_money


def surroundings(
    case: Case, plan: Plan, base: Baselines, flow: NetworkResult | None, alone: NetworkResult | None
) -> dict[str, Any]:
    """What a plan means for the region, the network and the equipment."""
    network = None
    if flow is not None and alone is not None:
        network = {"cluster": _flow_figures(flow), "alone": _flow_figures(alone)}
    return {
        "region": regional_figures(case, plan, base),
        "region_alone": regional_figures(case, None, base),
        "network": network,
        "cautions": doubts(case, plan, flow),
        **carbon(case, plan, base),
    }


def doubts(case: Case, plan: Plan, flow: NetworkResult | None) -> list[str]:
    """What the network, or real equipment, may not allow a plan."""
    sentences = []
    if flow is not None and not flow.violations.empty:
        why = "The case sets enforce = false under [network]."
        if case.enforced:
            why = (
                "Standing alone breaks those limits too, and the plan loads them no more than "
                "that does. With enforce = true under [network], it must hold them."
            )
        sentences.append(f"{flow.breach('this plan')} {why}")
    return [*sentences, *cautions(case, plan)]


def carbon(case: Case, plan: Plan, base: Baselines) -> dict[str, Any]:
    """Emissions in the cluster and of the same sites alone; null without factors or a dispatch."""
    tariff = case.settings.tariff
    has_factors = case.rate("grid_kg_per_kwh").any() or tariff.gas_kg_per_m3
    if not has_factors or plan.ledger is None:
        return {"emissions_kg_per_day": None, "emissions_alone_kg_per_day": None}
    return {
        "emissions_kg_per_day": _emissions(plan.ledger),
        "emissions_alone_kg_per_day": _emissions(base.ledger[[*plan.members, *case.community]]),
    }


def _emissions(ledger: pd.DataFrame) -> pd.Series:
    kg = {"grid": booked(ledger, "grid_kg"), "gas": booked(ledger, "gas_kg")}
    return pd.Series(kg, name="kg_per_day")


def charges(case: Case, plan: Plan, base: Baselines) -> dict[str, Any]:
    """The demand charges and joining costs that are in a plan's savings."""
    ledger = plan.ledger
    if ledger is None:  # Virtual units have only the meter's flows.
        flows = Flows(*by_day(case, plan.grid))
        ledger = pd.concat({METER: pd.DataFrame(statement(case, flows))}, axis=1)
    alone = base.ledger[[*plan.members, *case.community]]
    return {
        "demand_charge_per_day": {
            "cluster": booked(ledger, "peak"),
            "alone": booked(alone, "peak"),
        },
        "joining_costs_per_day": joining_paid(case, Group.of(case, plan.members).joins).sum(),
    }


def audit_figures(audit: Audit) -> dict[str, Any]:
    return {
        "members": audit.promised.members,
        "promised": audit.promised.objectives,
        "delivered": audit.delivered.objectives,
        "missed_kwh": audit.missed_kwh.to_numpy().sum(),
        "missed_share": audit.missed_share,
    }


def _flow_figures(flow: NetworkResult) -> dict[str, Any]:
    unsolved = int((~flow.table["converged"]).sum())
    return {
        "mean_loss_kw": flow.table["loss_kw"].mean(),
        "min_voltage_pu": flow.table["min_voltage_pu"].min(),
        "max_voltage_pu": flow.table["max_voltage_pu"].max(),
        "violations": len(flow.violations) - unsolved,
        "steps_not_converged": unsolved,
    }


def inputs(case: Case) -> dict[str, Any]:
    """The part of a summary that is needed to repeat the command, and any doubt about it."""
    return {
        "warnings": slips(case),
        "seed": case.settings.search.seed,
        "settings": case.settings.model_dump(mode="json"),
        "fingerprint": case.fingerprint,
        "versions": versions(),
    }


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in LIBRARIES}}
