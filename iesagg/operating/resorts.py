"""What gives way when a forecast proves wrong, in which order, and at what price.

Every rule that forecast errors can make impossible has a slack, so there is always a solution.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn

from iesagg.case import Case
from iesagg.model.cluster import Cluster
from iesagg.model.limits import GRID_LIMITS
from iesagg.model.site import SHIFTERS, Installed
from iesagg.model.slack import ABOVE, BELOW, Slack, Slacks

#: The kinds of slack, from the first resort to the last, and their prices as multiples of one
#: that outbids every real cost. ``missed`` is a level at midnight; ``strayed`` is a departure
#: from the day-ahead plan; ``forced`` is a device's own rule that an outage overrides.
RESORTS = {"missed": 1, "strayed": 3, "breached": 10, "unmet": 100, "forced": 3000}
#: That price is this many times the day's most expensive kWh, plus the charges on the peak.
OUTBID = 100
#: To hold the peak, a store may miss its level at midnight at this many times that kWh.
MISS_FOR_PEAK = 10
#: The families of device that move energy in time.
MOVERS = ("store", *SHIFTERS)


class Resorts:
    """Makes a cluster's model elastic. The variables that it adds go in ``block``."""

    def __init__(self, block: pyo.Block, cluster: Cluster) -> None:
        self.block = block
        self.cluster = cluster
        self.slacks = Slacks(cluster)
        #: The step of each variable that belongs to one, without being indexed by it.
        self._steps = ComponentMap()
        #: For each slack in a reader's code, by its place: about how many kWh a unit of it frees.
        self._readers_kwh: dict[int, float] = {}
        #: By day of the model: each store, and the level at which it is due at the day's end.
        self._due: list[list[tuple[Installed, Any]]] = []
        #: By step: the flows that `tie_to_a_plan` ties, and the values that they are tied to.
        self.moving: dict[int, list[Any]] = {}
        self.planned: dict[int, list[Any]] = {}
        block.target = pyo.VarList()
        block.on_target = pyo.ConstraintList()

        for installed in cluster.devices:
            self._loosen_daily_energy(installed)
            self._loosen_own_rules(installed)
        for day in cluster.span.days:
            stores = [each for each in cluster.devices if hasattr(each.block, "levels")]
            self._due.append([(store, self._loosen_level(store, day[-1])) for store in stores])
        self._loosen_limits()

    @property
    def steps(self) -> ComponentMap:
        """The step that each of the added variables belongs to."""
        steps = ComponentMap(self._steps.items())
        for variable, slack in zip(self.cluster.model.slack.values(), self.slacks, strict=True):
            steps[variable] = slack.step
        return steps

    def _loosen_daily_energy(self, installed: Installed) -> None:
        """A flexible load may not be made up, and vehicles may leave without their energy."""
        site, device, block = installed
        span = self.cluster.span
        if device.family == "flexible_load":
            constraints = block.made_up
            deadline = -1
            kwh = span.hours
        elif device.family == "vehicles":
            constraints = block.charged
            deadline = span.period.departure(device) - 1
            kwh = 1.0
        else:
            return
        for day, constraint in constraints.items():
            step = span.days[day][deadline]
            self.slacks.loosen(constraint, Slack("unmet", site, device.name, step, kwh), BELOW)
            surplus = Slack("breached", site, f"surplus {device.name}", step, kwh)
            self.slacks.loosen(constraint, surplus, ABOVE)
        if block.component("ends_meet") is not None:
            # The end of the period cannot change its start. Both are as after one evening.
            block.del_component("ends_meet")
            block.stored_before.bounds = block.levels.initial, block.levels.initial

    def _loosen_own_rules(self, installed: Installed) -> None:
        """A ramp may be overridden by a series, and a leaking store may be unable to charge."""
        site, device, block = installed
        if device.ramp_kw_per_min is not None and (device.profiles or device.family in SHIFTERS):
            for t, ramp in _by_step(block.ramp):
                forced = Slack("forced", site, f"ramp of {device.name}", t, self.cluster.span.hours)
                self.slacks.loosen(ramp, forced, BELOW, ABOVE)
        if device.family == "store" and device.loss_per_hour:
            for t, stored_energy in block.stored_energy.items():
                forced = Slack("forced", site, f"soc_min of {device.name}", t, 1.0)
                self.slacks.loosen(stored_energy, forced, ABOVE)

    def _loosen_level(self, store: Installed, step: int) -> Any:
        """Let a store miss its level at the end of this step. The result is that level."""
        stored = store.block.stored[step]
        levels = store.block.levels
        if stored.lb == stored.ub:
            stored.bounds = levels.least, levels.most
        due = self._aim(stored, Slack("missed", store.site, store.device.name, step, 1.0))
        due.bounds = levels.initial, levels.initial
        return due

    def _aim(self, variable: Any, miss: Slack) -> Any:
        """A new target, which the variable equals but for a slack. It is free until it is set."""
        target = self.block.target.add()
        self._steps[target] = miss.step
        self.slacks.loosen(self.block.on_target.add(variable - target == 0), miss, BELOW, ABOVE)
        return target

    def levels_not_due(self, last_day: int) -> list[Any]:
        """The levels at midnight that do not count, if the plan ends with this day of the model."""
        span = self.cluster.span
        not_due = []
        for day, stores in enumerate(self._due):
            for store, level in stores:
                carries_over = span.unbroken or store.device.family == "vehicles"
                if day > last_day or (day < last_day and carries_over):
                    not_due.append(level)
        return not_due

    def _loosen_limits(self) -> None:
        cluster = self.cluster
        hours = cluster.span.hours
        for name in GRID_LIMITS:
            for t, constraint in _by_step(getattr(cluster.model.limits, name, {})):
                self.slacks.loosen(constraint, Slack("breached", "", name, t, hours), ABOVE)
        if cluster.wires:
            self._steps[cluster.model.wires.excess] = 0  # It is zero, and ties no steps together.
            for k, slot in cluster.model.wires.slot.items():
                name = str(cluster.wires.names[0, k])
                for t, constraint in slot.within.items():
                    self.slacks.loosen(constraint, Slack("breached", "", name, t, hours), ABOVE)

    def tie_to_a_plan(self, steps: range) -> None:
        """Let stores, buildings and flexible loads be held as near a plan as can be."""
        movers = [each for each in self.cluster.devices if each.device.family in MOVERS]
        for t in steps:
            self.moving[t] = []
            self.planned[t] = []
            for site, device, block in movers:
                strayed = Slack("strayed", site, device.name, t, self.cluster.span.hours)
                for flow in block.charge[t], block.discharge[t]:
                    self.moving[t].append(flow)
                    self.planned[t].append(self._aim(flow, strayed))

    def loosen_readers_code(self, rules: Sequence[Any]) -> None:
        """Let the constraints of a reader's ``rules`` be breached, like any other limit.

        A series that comes out otherwise than forecast may also override a reader's device.
        """
        cluster = self.cluster
        steps = cluster.span.steps
        step_of = ComponentMap((x[t], t) for x in cluster.by_step for t in steps)
        step_of.update(self.steps)
        for site, device, block in cluster.devices:
            if device.spec.equations is not None and cluster.span.series_read:
                for constraint in list(block.component_data_objects(pyo.Constraint, active=True)):
                    what = f"{constraint.parent_component().local_name} of {device.name}"
                    self._loosen_any(constraint, Slack("forced", site, what, 0, 1.0), step_of)
        for constraint in rules:
            what = constraint.parent_component().local_name
            self._loosen_any(constraint, Slack("breached", "", what, 0, 1.0), step_of)

    def _loosen_any(self, constraint: Any, slack: Slack, step_of: ComponentMap) -> None:
        """The slack counts in the constraint's own units, and in the last step that it is about."""
        span = self.cluster.span
        terms = generate_standard_repn(constraint.body)
        last = span.steps[-1]
        step = max((step_of.get(variable, last) for variable in terms.linear_vars), default=last)
        first_place = len(self.slacks)
        self.slacks.loosen(constraint, slack._replace(step=step), BELOW, ABOVE)
        for place in range(first_place, len(self.slacks)):
            self._readers_kwh[place] = span.hours * self._kw_in_a_unit(terms)

    def _kw_in_a_unit(self, terms: Any) -> float:
        """About how many kW a unit of a linear expression is, be it a tonne or a switch."""
        per_kw = [
            abs(factor) / self.cluster.scale.kw if variable.is_integer() else abs(factor)
            for variable, factor in zip(terms.linear_vars, terms.linear_coefs, strict=True)
        ]
        return 1 / max(per_kw, default=1.0)

    def is_trouble(self, slack: Slack) -> bool:
        """Straying from a plan is not. Of a network, only the power flow says what is breached."""
        tangents = self.cluster.wires.tangents if self.cluster.wires else ()
        return slack.resort != "strayed" and slack.what not in tangents

    def prices(self, today: Case, peak_rate: float) -> np.ndarray:
        """What a unit of each slack costs on this day, if a kW of peak costs ``peak_rate``."""
        expensive = _most_expensive_kwh(today)
        outbids = OUTBID * expensive + peak_rate / today.step_hours
        per_kwh = {resort: multiple * outbids for resort, multiple in RESORTS.items()}
        if peak_rate:
            per_kwh["missed"] = MISS_FOR_PEAK * expensive
        prices = [
            per_kwh[slack.resort] * self._readers_kwh.get(place, slack.kwh)
            for place, slack in enumerate(self.slacks)
        ]
        return np.array(prices)


def _most_expensive_kwh(case: Case) -> float:
    devices = [device for name in case.candidates for device in case.site(name).devices]
    running = [d.cost_per_kwh + d.start_cost / (d.power_kw or 1) for d in devices]
    traded = np.abs([case.buy_price, case.sell_price, case.gas_cost]).max()
    return float(max([traded, *running])) or 1.0


def _by_step(constraints: Any) -> Iterable[tuple[int, Any]]:
    """The members of a constraint whose first index is the step, each with its step."""
    for index, constraint in constraints.items():
        yield (index[0] if isinstance(index, tuple) else index), constraint
