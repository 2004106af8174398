"""The pick of a front: its best-ranked plan that can be run through midnight, on the network."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case, Device
from iesagg.case.messages import a_day
from iesagg.errors import Infeasible
from iesagg.model.limits import limit
from iesagg.network.flow import site_draw
from iesagg.network.holding import first_breach
from iesagg.paper.firm_plans import firm_plan, with_ramps_held
from iesagg.paper.merit_order import paper_plan
from iesagg.paper.omissions import for_plan
from iesagg.paper.screens import breach, fluctuation
from iesagg.questions.cautions import SLIGHT
from iesagg.questions.plan import Plan
from iesagg.tolerance import Scale

#: How each model turns a row of its front into a plan.
MODELS = {"firm": firm_plan, "paper": paper_plan}

#: Why a plan is passed over.
RAMPS = "cannot hold the ramps at midnight within its cap and the cluster's limits"
NETWORK = "would overload the network"


class Pick(NamedTuple):
    plan: Plan
    #: The front without the plans that were passed over, so that the pick's row is its first.
    front: pd.DataFrame
    notes: list[str]


def plan_of(case: Case, row: pd.Series) -> Plan:
    """The whole plan behind a row of a front."""
    cap = None if pd.isna(row["peak_cap_kw"]) else float(row["peak_cap_kw"])
    return MODELS[row["model"]](case, row["members"], cap, float(row["penalty_per_kwh"]))


def pick(case: Case, front: pd.DataFrame) -> Pick:
    """Go down a front's ranking until a plan can be run."""
    model = front["model"].iloc[0]
    passed_over: Counter[str] = Counter()
    overloads = []
    for place, (_, row) in enumerate(front.iterrows()):
        day_by_day = plan_of(case, row)
        plan = _through_midnight(case, day_by_day)
        if plan is None:
            passed_over[RAMPS] += 1
            continue
        if overload := _overload(for_plan(case, plan), plan):
            passed_over[NETWORK] += 1
            overloads.append(overload)
            continue

        notes = []
        if passed_over:
            notes.append(
                f"The {model} pick is number {place + 1} of its ranking, and the front leaves out "
                f"the plans before it. {_reasons(passed_over, overloads)}"
            )
        if plan.ramps_held:
            notes.append(_on_ramps(case, day_by_day, plan))
        return Pick(plan, front.iloc[place:], notes)

    advice = "`iesagg plan` holds those limits as it plans."
    if overloads:
        advice += " To leave the network's out, write enforce = false under [network]."
    raise Infeasible(
        f"No plan of the {model} front can be run. {_reasons(passed_over, overloads)} {advice}"
    )


def _through_midnight(case: Case, plan: Plan) -> Plan | None:
    """The plan, solved again if it breaks a ramp at midnight; ``None`` if then there is none."""
    if not _jumps_at_midnight(case, plan):
        return plan
    try:
        plan = with_ramps_held(case, plan)
    except Infeasible:
        return None
    uneven = fluctuation(_net_import(plan)[None])
    return None if breach({"max_fluctuation": uneven}, case.settings.cluster)[0] else plan


def _net_import(plan: Plan) -> np.ndarray:
    return (plan.grid["import_kw"] - plan.grid["export_kw"]).to_numpy()


def _jumps_at_midnight(case: Case, plan: Plan) -> bool:
    """Whether the meter or a device breaks its ramp limit. Each day holds them within itself."""
    if plan.dispatch is None:  # Virtual units are the audit's to judge.
        return False
    most_kw = limit(case.settings.cluster, "max_grid_ramp_kw") + SLIGHT * Scale.of(case).kw
    if (np.abs(np.diff(_net_import(plan))) > most_kw).any():
        return True
    for (site, name), set_points in plan.dispatch.groupby(["site", "device"], sort=False):
        device = next(device for device in case.site(str(site)).devices if device.name == name)
        if _breaks_its_ramp(case, device, set_points):
            return True
    return False


def _breaks_its_ramp(case: Case, device: Device, set_points: pd.DataFrame) -> bool:
    if device.ramp_kw_per_min is None:
        return False
    given = set_points["discharge_kw"].fillna(0) - set_points["charge_kw"].fillna(0)
    kw = set_points["output_kw"].fillna(set_points["input_kw"]).fillna(given).to_numpy(float)
    tripped_kw = -np.diff(case.power(device).ravel())  # A trip is no ramp.
    most_kw = np.maximum(device.ramp_kw_per_min * 60 * case.step_hours, tripped_kw)
    return bool((np.abs(np.diff(kw)) > most_kw + SLIGHT * device.power_kw).any())


def _overload(case: Case, plan: Plan) -> str:
    return first_breach(case, site_draw(case, plan)) if case.enforced else ""


def _reasons(passed_over: Counter[str], overloads: list[str]) -> str:
    sentences = []
    for reason, count in passed_over.items():
        subject = "One plan" if count == 1 else f"Each of {count} plans"
        example = f", starting with {overloads[0]}" if reason == NETWORK else ""
        sentences.append(f"{subject} {reason}{example}.")
    return " ".join(sentences)


def _on_ramps(case: Case, day_by_day: Plan, plan: Plan) -> str:
    return (
        "Planned day by day, the firm pick would break a ramp limit at midnight. So it was solved "
        "again with every ramp held, for the same members, cap and penalty, and so were the costs "
        f"alone. It then saves {a_day(case, plan.savings_per_day)}, where the front has "
        f"{day_by_day.savings_per_day:z,.2f}. The shares and accounts are of the plan with its "
        "ramps held."
    )
