"""The one check of a dispatch: what it asks that the model allows, and equipment may not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case, Device
from iesagg.model.sizes import as_built, shares_in
from iesagg.questions.plan import Plan
from iesagg.tolerance import Scale

#: A difference below this share of the case's typical size is not worth a reader's attention.
SLIGHT = 1e-4


def cautions(case: Case, plan: Plan) -> list[str]:
    """What a plan's set-points ask that the model allows, and real equipment may not."""
    if plan.dispatch is None:
        return []
    case = as_built(case, shares_in(case, plan.dispatch))
    return [*_both_ways(case, plan), *jumps_at_midnight(case, plan)]


def jumps_at_midnight(case: Case, plan: Plan) -> list[str]:
    """Where a plan whose days were made apart breaks a ramp limit, a device's or the meter's."""
    if plan.dispatch is None:
        return []
    return [*_midnight_jumps(case, plan), *_meter_jumps(case, plan)]


def _both_ways(case: Case, plan: Plan) -> list[str]:
    assert plan.dispatch is not None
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


class _Jump(NamedTuple):
    """A change at midnight that is ``over`` a device's ramp limit by so many kW."""

    over: float
    device: str
    before_kw: float
    after_kw: float
    step: int
    most_kw: float


def _jumps(case: Case, site: str, device: Device, set_points: pd.DataFrame) -> Iterator[_Jump]:
    if device.ramp_kw_per_min is None:
        return
    given = set_points["discharge_kw"].fillna(0) - set_points["charge_kw"].fillna(0)
    kw = set_points["output_kw"].fillna(set_points["input_kw"]).fillna(given).to_numpy(float)
    most_kw = device.ramp_kw_per_min * 60 * case.step_hours
    tripped_kw = -np.diff(case.power(device).ravel())  # A trip is no ramp.
    for step in range(case.steps_per_day, len(kw), case.steps_per_day):
        over = abs(kw[step] - kw[step - 1]) - max(most_kw, tripped_kw[step - 1])
        if over > SLIGHT * device.power_kw:
            yield _Jump(over, f"{device.name} of {site}", kw[step - 1], kw[step], step, most_kw)


def _midnight_jumps(case: Case, plan: Plan) -> list[str]:
    """Days are planned one by one, so no ramp limit ties a day's first step to the one before."""
    assert plan.dispatch is not None
    jumps: list[_Jump] = []
    for (site, name), set_points in plan.dispatch.groupby(["site", "device"], sort=False):
        device = next(device for device in case.site(str(site)).devices if device.name == name)
        jumps += _jumps(case, str(site), device, set_points)
    if not jumps:
        return []
    worst = max(jumps)
    return [
        f"At midnight, devices change faster than their ramp limits allow, {_times(len(jumps))}. "
        f"The worst is the {worst.device}, from {worst.before_kw:z,.0f} to "
        f"{worst.after_kw:z,.0f} kW as {case.times[worst.step]:%Y-%m-%d} begins, against a limit "
        f"of {worst.most_kw:,.0f} kW a step."
    ]


def _meter_jumps(case: Case, plan: Plan) -> list[str]:
    most = case.settings.cluster.max_grid_ramp_kw
    count = case.steps_per_day
    if most is None:
        return []
    kw = (plan.grid["import_kw"] - plan.grid["export_kw"]).to_numpy()
    jumps = np.abs(np.diff(kw))[count - 1 :: count]
    jumps = jumps[jumps > most + SLIGHT * Scale.of(case).kw]
    if not len(jumps):
        return []
    return [
        f"At midnight, the flow at the shared meter changes by more than max_grid_ramp_kw = "
        f"{most:g}, {_times(len(jumps))}, and by up to {jumps.max():,.0f} kW."
    ]


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"
