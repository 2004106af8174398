"""The tables that more than one command writes, by the names of their files."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from iesagg import Audit, Baselines, NetworkResult, Plan, VirtualUnits


def site_tables(baselines: Baselines, units: VirtualUnits | None = None) -> dict[str, pd.DataFrame]:
    """``baselines`` and, with virtual units, ``units`` and ``cost_curves``."""
    tables = {"baselines": baselines.cost_per_day.rename_axis("site").reset_index()}
    if units is not None:
        tables |= {"units": units.table, "cost_curves": units.cost_curves}
    return tables


def plan_tables(plan: Plan) -> dict[str, pd.DataFrame]:
    """``schedule``, ``grid`` and, where the plan has one, ``dispatch``."""
    tables = {
        "schedule": by_step_and_site(net_demand_kw=plan.schedule),
        "grid": plan.grid.reset_index(),
    }
    if plan.dispatch is not None:
        tables["dispatch"] = plan.dispatch
    return tables


def network_tables(
    flow: NetworkResult | None, alone: NetworkResult | None
) -> dict[str, pd.DataFrame]:
    """``network`` and ``violations``, in the cluster and alone; nothing without a network."""
    if flow is None or alone is None:
        return {}
    violations = [
        flow.violations.assign(situation="cluster"),
        alone.violations.assign(situation="alone"),
    ]
    return {
        "network": flow.table.join(alone.table.add_prefix("alone_")).reset_index(),
        "violations": pd.concat(violations),
    }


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
