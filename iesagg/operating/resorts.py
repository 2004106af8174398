"""What gives way when a forecast proves wrong, in which order, and at what price.

Every rule that forecast errors can make impossible has a slack, so there is always a solution.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.model.limits import GRID_LIMITS
from iesagg.model.operation import Operation
from iesagg.model.site import SHIFTERS
from iesagg.model.slack import Slack, Slacks

#: The kinds of slack, from the first resort to the last, and their prices as multiples of one
#: that outbids every real cost. ``missed`` is a level at midnight; ``strayed`` is a departure
#: from the day-ahead plan; ``forced`` is a device's own rule that an outage overrides.
RESORTS = {"missed": 1, "strayed": 3, "breached": 10, "unmet": 100, "forced": 3000}
#: That price is this many times the day's dearest kWh, plus the demand charge.
OUTBID = 100
#: To hold the peak, a store may miss its level at midnight at this many times the dearest kWh.
MISS_FOR_PEAK = 10
#: The families of device that move energy in time.
MOVERS = ("store", *SHIFTERS)


class Resorts(Slacks):
    """An operation's slacks, with the levels that are ``due`` and the moves that were ``planned``.

    Only if it ``follows`` a plan are the flows that are `moving` tied to that plan.
    """

    def __init__(self, op: Operation, follows: bool) -> None:
        super().__init__(op)
        model, hours, self.op, self.moving = op.model, op.case.step_hours, op, list[Any]()
        model.planned, model.due, model.soft = pyo.VarList(), pyo.VarList(), pyo.ConstraintList()
        for name, device, part in op.devices:
            self._soften_device(name, device, part, follows)
        for t in (day[-1] for day in op.span.days):
            for name, device, part in op.devices:
                if hasattr(part, "levels"):
                    part.stored[t].bounds, due = part.levels[:2], model.due.add()
                    due.bounds = part.levels[2], part.levels[2]
                    row = model.soft.add(part.stored[t] - due == 0)
                    self.loosen(row, Slack("missed", name, device.name, t, 1.0), 1, -1)
        limits = {what: getattr(model.limits, what, {}) for what in GRID_LIMITS}
        limits |= {what: slot.within for what, slot in region_of(op).items()}
        for what, rows in limits.items():
            for t, row in _by_step(rows):
                self.loosen(row, Slack("breached", "", what, t, hours), -1)

    def _soften_device(self, site: str, device: Any, part: Any, follows: bool) -> None:
        model, case, days = self.model, self.op.case, self.op.span.days
        hours = case.step_hours
        if hasattr(part, "ends_meet"):  # The vehicles start, and end, as after one evening.
            part.del_component("ends_meet")
            part.stored_before.bounds = part.levels[2], part.levels[2]
        for name, kwh in (("made_up", hours), ("charged", 1.0)):
            for day, row in getattr(part, name, {}).items():
                end = days[day][(name == "charged") * case.departure(device) - 1]
                self.loosen(row, Slack("unmet", site, device.name, end, kwh), 1)
                self.loosen(row, Slack("breached", site, f"surplus {device.name}", end, kwh), -1)
        if device.profiles or device.family in SHIFTERS:
            for t, row in _by_step(getattr(part, "ramp", {})):
                self.loosen(row, Slack("forced", site, f"ramp of {device.name}", t, hours), 1, -1)
        if device.family == "store" and device.loss_per_hour:
            for t, row in part.stored_energy.items():
                self.loosen(row, Slack("forced", site, f"soc_min of {device.name}", t, 1.0), -1)
        if follows and device.family in MOVERS:
            for flow in (part.charge, part.discharge):
                for t in days[0]:
                    self.moving.append(flow[t])
                    row = model.soft.add(flow[t] - model.planned.add() == 0)
                    self.loosen(row, Slack("strayed", site, device.name, t, hours), 1, -1)


def region_of(op: Operation) -> dict[str, pyo.Block]:
    """The blocks of the region's limits, by name."""
    wires, slots = op.case.wires, getattr(op.model.wires, "slot", {})
    return {str(wires.names[0, k]): slot for k, slot in slots.items()} if wires else {}


def slack_prices(slacks: pd.DataFrame, seen: Case, peak_rate: float) -> np.ndarray:
    """What a unit of each slack costs on a day like this, if a kW of peak costs ``peak_rate``."""
    devices = [d for name in seen.candidates for d in seen.site(name).devices]
    upkeep = [d.cost_per_kwh + d.start_cost / (d.power_kw or 1) for d in devices]
    prices = np.abs([seen.buy_price[0], seen.sell_price[0]])
    dearest = max(prices.max(), seen.gas_price_per_kwh, *upkeep, 0) or 1.0
    outbids = OUTBID * dearest + peak_rate / seen.step_hours
    per_kwh = slacks["resort"].map(RESORTS).to_numpy(float) * outbids
    if peak_rate:
        per_kwh[slacks["resort"] == "missed"] = MISS_FOR_PEAK * dearest
    return per_kwh * slacks["kwh"].to_numpy(float)


def _by_step(rows: Any) -> Iterable[tuple[int, Any]]:
    """The rows of a constraint whose first index is the step."""
    return [(key[0] if isinstance(key, tuple) else key, row) for key, row in rows.items()]
