"""Write a result, and the tables and figures that the commands have in common."""

from __future__ import annotations

import platform
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from iesagg.errors import InputError
from iesagg.files import slips
from iesagg.model.ledger import METER, booked
from iesagg.model.tariff import Flows, statement
from iesagg.paper.regional import regional_figures
from iesagg.questions.baseline import by_day
from iesagg.questions.cautions import cautions
from iesagg.questions.plan import joining_costs
from iesagg.report.folder import publish
from iesagg.report.spreadsheets import to_csv
from iesagg.tolerance import Scale

if TYPE_CHECKING:
    from iesagg.case import Case
    from iesagg.network import NetworkResult
    from iesagg.paper.audit import Audit
    from iesagg.paper.unit import VirtualUnits
    from iesagg.questions.baseline import Baselines
    from iesagg.questions.plan import Plan

#: For each kind of result: its command, the module with its ``summarise``, ``tables`` and
#: ``headline``, and the one that can ``render`` its page. None is loaded until it is needed.
REPORTS = {
    "Study": ("run", "study", "study_page"),
    "Recommendation": ("plan", "recommendation", "recommendation_page"),
    "Backtest": ("backtest", "backtest", "backtest_page"),
}
LIBRARIES = ("iesagg", "highspy", "pyomo", "pymoo", "power-grid-model", "numpy", "scipy", "pandas")


def write_results(study: Any, out: str | Path) -> None:
    """Write what `run`, `plan` or `backtest` returned to the folder ``out``.

    It gets the result's tables, ``summary.json`` and ``report.html``.
    """
    command, said, page = reporting(study)
    summary = (module := import_module(said)).summarise(study)
    html = import_module(page).render(study, summary)
    publish(out, command, summary, csv_files(module.tables(study)) | {"report.html": html.encode()})


def reporting(result: Any) -> tuple[str, str, str]:
    """This result's row of `REPORTS`, with the modules' full names."""
    for kind in (kind.__name__ for kind in type(result).__mro__ if kind.__name__ in REPORTS):
        command, said, page = REPORTS[kind]
        return command, f"iesagg.report.{said}", f"iesagg.report.{page}"
    raise InputError(f"Expected the result of run, plan or backtest, not {type(result).__name__}.")


def slight_money(case: Case) -> float:
    return 10 * Scale.of(case).noise_money


def plan_tables(plan: Plan) -> dict[str, pd.DataFrame]:
    """``schedule``, ``grid`` and, where the plan has one, ``dispatch``."""
    tables = {
        "schedule": by_step_and_site(net_demand_kw=plan.schedule),
        "grid": plan.grid.reset_index(),
    }
    return tables if plan.dispatch is None else tables | {"dispatch": plan.dispatch}


def network_tables(
    flow: NetworkResult | None, alone: NetworkResult | None
) -> dict[str, pd.DataFrame]:
    if flow is None or alone is None:
        return {}
    found = {"cluster": flow.violations, "alone": alone.violations}
    return {
        "network": flow.table.join(alone.table.add_prefix("alone_")).reset_index(),
        "violations": pd.concat([v.assign(situation=k) for k, v in found.items()]),
    }


def write_units(case: Case, baselines: Baselines, units: VirtualUnits, out: str | Path) -> None:
    """Write baselines, virtual units and cost curves to the folder ``out``."""
    publish(out, "units", inputs(case), csv_files(site_tables(baselines, units)))


def write_audit(audit: Audit, out: str | Path) -> None:
    """Write the audit of a schedule to the folder ``out``."""
    summary = {"audit": audit_figures(audit), "versions": _versions()}
    publish(out, "audit", summary, csv_files({"audit": audit_table(audit)}))


def surroundings(
    case: Case, plan: Plan, base: Baselines, flow: NetworkResult | None, alone: NetworkResult | None
) -> dict[str, Any]:
    """What a plan means for the region, the network and the equipment."""
    flows = {"cluster": flow, "alone": alone}
    return {
        "region": regional_figures(case, plan, base),
        "region_alone": regional_figures(case, None, base),
        "network": {k: _flow_figures(v) for k, v in flows.items() if v is not None} or None,
        "cautions": doubts(case, plan, flow),
        **carbon(case, plan, base),
    }


def doubts(case: Case, plan: Plan, flow: NetworkResult | None) -> list[str]:
    """What the network, or real equipment, may not allow a plan."""
    breach = flow.breach("this plan") if flow else ""
    remedy = " With enforce = true under [network], `iesagg plan` holds its limits."
    return [*[breach + remedy] * bool(breach), *cautions(case, plan)]


def carbon(case: Case, plan: Plan, base: Baselines) -> dict[str, Any]:
    """Emissions in the cluster and of the same sites alone; null without factors or a dispatch."""
    tariff, sites, ours, alone = case.settings.tariff, [*plan.members, *case.community], None, None
    if (tariff.grid_kg_per_kwh or tariff.gas_kg_per_m3) and plan.ledger is not None:
        ours, alone = (
            pd.Series({k: booked(own, f"{k}_kg") for k in ("grid", "gas")}, name="kg_per_day")
            for own in (plan.ledger, base.ledger[sites])
        )
    return {"emissions_kg_per_day": ours, "emissions_alone_kg_per_day": alone}


def charges(case: Case, plan: Plan, base: Baselines) -> dict[str, Any]:
    """The demand charges and joining costs that are in a plan's savings."""
    ledger = plan.ledger
    if ledger is None:  # Virtual units have only the meter's flows.
        ledger = pd.concat(
            {METER: pd.DataFrame(statement(case, Flows(*by_day(case, plan.grid))))}, axis=1
        )
    alone = base.ledger[[*plan.members, *case.community]]
    return {
        "demand_charge_per_day": {
            "cluster": booked(ledger, "peak"),
            "alone": booked(alone, "peak"),
        },
        "joining_costs_per_day": joining_costs(case, plan.members).sum(),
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
        "versions": _versions(),
    }


def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in LIBRARIES}}


def site_tables(baselines: Baselines, units: VirtualUnits | None = None) -> dict[str, pd.DataFrame]:
    tables = {"baselines": baselines.cost_per_day.rename_axis("site").reset_index()}
    if units is not None:
        tables |= {"units": units.table, "cost_curves": units.cost_curves}
    return tables


def audit_table(audit: Audit) -> pd.DataFrame:
    return by_step_and_site(
        promised_kw=audit.promised.schedule,
        delivered_kw=audit.delivered.schedule,
        missed_kwh=audit.missed_kwh,
    )


def by_step_and_site(**wide: pd.DataFrame) -> pd.DataFrame:
    """Tables with a column a site, as the columns of one table with a row a step and site."""
    first = next(iter(wide.values()))
    rows = pd.MultiIndex.from_product([first.index, first.columns], names=["time", "site"])
    columns = {name: table[first.columns].to_numpy(float).ravel() for name, table in wide.items()}
    return pd.DataFrame(columns, rows).reset_index()


def csv_files(tables: dict[str, pd.DataFrame]) -> dict[str, bytes]:
    return {f"{name}.csv": to_csv(table) for name, table in tables.items()}
