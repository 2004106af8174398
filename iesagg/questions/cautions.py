"""The one check of a dispatch: what it asks that the model allows, and equipment may not."""

from iesagg.case import Case
from iesagg.questions.plan import Plan
from iesagg.tolerance import Scale

#: A difference below this share of the case's typical size is not worth a reader's attention.
SLIGHT = 1e-4


def cautions(case: Case, plan: Plan) -> list[str]:
    """Name the stores that charge and discharge in one step, as they may where that pays."""
    if plan.dispatch is None:
        return []
    stores = plan.dispatch[plan.dispatch["kind"].isin(case.kinds_of("store"))]
    kw = stores[["charge_kw", "discharge_kw"]].astype(float).min(axis=1)
    kw = kw[kw > SLIGHT * Scale.of(case, plan.members).kw]
    if kw.empty:
        return []
    site, device = kw.groupby([stores["site"], stores["device"]]).sum().idxmax()
    return [
        f"Stores charge {kw.sum() * case.step_hours / case.days:,.1f} kWh a day in steps in which "
        f"they also discharge, most of all the {device} of {site}. They would have to switch back "
        "and forth within a step, which wastes energy and wears them. In devices.csv, exclusive = "
        "true forbids it in `iesagg plan`."
    ]
