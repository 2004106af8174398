"""The one check of a dispatch: what it asks that the model allows, and equipment may not."""

import pandas as pd

from iesagg.case import Case
from iesagg.questions.plan import Plan
from iesagg.tolerance import Scale

#: A difference below this share of the case's typical size is not worth a reader's attention.
SLIGHT = 1e-4


def cautions(case: Case, plan: Plan) -> list[str]:
    """Name the stores and pipes that run both ways in one step, as they may where that pays."""
    if plan.dispatch is None:
        return []
    slight_kw = SLIGHT * Scale.of(case, plan.members).kw
    return _on_stores(case, plan.dispatch, slight_kw) + _on_pipes(case, plan.dispatch, slight_kw)


def _on_pipes(case: Case, dispatch: pd.DataFrame, slight_kw: float) -> list[str]:
    if "carried_kw" not in dispatch:
        return []
    kw = (dispatch["carried_kw"] - dispatch["sent_kw"].abs()) / 2
    kw = kw[kw > slight_kw]
    if kw.empty:
        return []
    site, device = kw.groupby([dispatch["site"], dispatch["device"]]).sum().idxmax()
    return [
        f"Pipes send {kw.sum() * case.step_hours / case.days:,.1f} kWh a day out and back within "
        f"one step, most of all the {device} of {site}, because losing energy pays at those times. "
        "In devices.csv, exclusive = true forbids it."
    ]


def _on_stores(case: Case, dispatch: pd.DataFrame, slight_kw: float) -> list[str]:
    stores = dispatch[dispatch["kind"].isin(case.kinds_of("store"))]
    kw = stores[["charge_kw", "discharge_kw"]].astype(float).min(axis=1)
    kw = kw[kw > slight_kw]
    if kw.empty:
        return []
    site, device = kw.groupby([stores["site"], stores["device"]]).sum().idxmax()
    return [
        f"Stores charge {kw.sum() * case.step_hours / case.days:,.1f} kWh a day in steps in which "
        f"they also discharge, most of all the {device} of {site}. They would have to switch back "
        "and forth within a step, which wastes energy and wears them. In devices.csv, exclusive = "
        "true forbids it in `iesagg plan`."
    ]
