"""The region: every site of the case, in the cluster or not, as the grid above them sees it."""

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.sizes import as_built, shares_in
from iesagg.paper.promises import likely_spill
from iesagg.questions.baseline import Baselines, baselines, by_day
from iesagg.questions.plan import Plan, spilled


def regional_grid(
    case: Case, plan: Plan | None = None, base: Baselines | None = None
) -> pd.DataFrame:
    """The region's ``import_kw``, ``export_kw`` and ``curtailed_kw``: a row a step.

    Sites outside the plan's cluster run their baselines. Without a plan, every site does.
    """
    base = base or baselines(case)
    inside = [] if plan is None else [*plan.members, *case.community]
    curtailed = base.curtailed.drop(columns=inside).sum(axis=1)
    flow = base.net_demand.drop(columns=inside).sum(axis=1) + curtailed
    if plan is not None:
        flow += plan.grid["import_kw"] - plan.grid["export_kw"]
        curtailed += plan.grid["curtailed_kw"]
    grid = {
        "import_kw": np.maximum(flow, 0),
        "export_kw": np.maximum(-flow, 0),
        "curtailed_kw": curtailed,
    }
    return pd.DataFrame(grid).astype(float)


def regional_figures(
    case: Case, plan: Plan | None = None, base: Baselines | None = None
) -> dict[str, float]:
    """The region's ``peak_import_kw`` and ``curtailment_rate``, defined as the cluster's are."""
    base = base or baselines(case)
    grid = regional_grid(case, plan, base)
    sites = [site.name for site in case.sites]
    shares = shares_in(case, base.dispatch)
    if plan is not None:
        shares |= shares_in(case, plan.dispatch)
    available = as_built(case, shares).renewable(sites).sum()
    unused = (grid["export_kw"] + grid["curtailed_kw"]).sum()
    # What sites curtail behind their own connection limits is unused too.
    members = () if plan is None else plan.members
    others = [name for name in sites if name not in members]
    unused += spilled(case, others, base.dispatch).sum()
    if plan is not None and plan.dispatch is not None:
        unused += spilled(case, members, plan.dispatch).sum()
    elif plan is not None:
        unused += likely_spill(case, members, by_day(case, plan.schedule)).sum()
    return {
        "peak_import_kw": float(grid["import_kw"].max()),
        "curtailment_rate": float(unused / available) if available > 0 else 0.0,
    }
