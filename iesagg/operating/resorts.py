"""What gives way when a forecast proves wrong, in which order, and at what price.

Every rule that forecast errors can make impossible has a slack, so there is always a solution.
"""

from collections.abc import Collection, Iterable, Sequence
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
from iesagg.operating.levels import Store, StoredKwh, starting_level

#: The kinds of slack, from the first resort to the last, and their prices as multiples of one
#: that outbids every real cost. ``missed`` is a level at midnight; ``strayed`` is a departure
#: from the day-ahead plan; ``forced`` is a device's own rule that an outage overrides.
RESORTS = {"missed": 1, "strayed": 3, "breached": 10, "unmet": 100, "forced": 3000}
#: That price is this many times the day's most expensive kWh, plus the charges on the peak.
OUTBID = 100
#: Where a store may miss its level to save money, a kWh of that costs this many times that kWh.
LENIENT_MISS = 10
#: A flow above the day-ahead plan strays this many times as much as one below it. So a store with
#: no use for its planned discharge gives less, and does not charge at the same time.
EXTRA_FLOW = 2
#: The families of device that move energy in time.
MOVERS = ("store", *SHIFTERS)


class Resorts:
    """Makes a cluster's model elastic. The variables that it adds go in ``block``."""

    def __init__(self, block: pyo.Block, cluster: Cluster, levels: StoredKwh) -> None:
        self.block = block
        self.cluster = cluster
        self.slacks = Slacks(cluster)
        #: The step of each variable that belongs to one, without being indexed by it.
        self._steps = ComponentMap()
        #: For each slack in a reader's code, by its place: about how many kWh a unit of it frees.
        self._readers_kwh: dict[int, float] = {}
        #: For each slack of vehicles that park overnight, by its place: their wall clock's step.
        self._departures: dict[int, int] = {}
        #: By step: the flows that `tie_to_a_plan` ties, and the values that they are tied to.
        self.moving: dict[int, list[Any]] = {}
        self.planned: dict[int, list[Any]] = {}
        block.target = pyo.VarList()
        block.on_target = pyo.ConstraintList()
        #: Each store ends the first day where it began. That is only for a day taken by itself.
        block.cycle = pyo.ConstraintList()

        for installed in cluster.devices:
            self._loosen_daily_energy(installed)
            self._loosen_own_rules(installed)
        with_levels = [each for each in cluster.devices if hasattr(each.block, "levels")]
        self.stores = [self._loosen_levels(each, levels) for each in with_levels]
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
        departure = 0
        if device.family == "flexible_load":
            constraints = block.made_up
            kwh = span.hours
        elif device.family == "vehicles":
            constraints = block.charged
            departure = span.period.departure(device)
            kwh = 1.0
        else:
            return
        first_place = len(self.slacks)
        for day, constraint in constraints.items():
            step = span.days[day][departure - 1]
            self.slacks.loosen(constraint, Slack("unmet", site, device.name, step, kwh), BELOW)
            surplus = Slack("breached", site, f"surplus {device.name}", step, kwh)
            self.slacks.loosen(constraint, surplus, ABOVE)
        if departure:
            self._departures |= dict.fromkeys(range(first_place, len(self.slacks)), departure)

    def step_of_failure(self, place: int, case: Case, day: int) -> int:
        """The step of a day that a slack is about. In summer, vehicles leave before its own."""
        if place in self._departures:
            return int(case.in_standard_time(self._departures[place])[day] - 1) % case.steps_per_day
        return self.slacks[place].step % case.steps_per_day

    def _loosen_own_rules(self, installed: Installed) -> None:
        """A series or a level may override a ramp, and a leaking store may be unable to charge."""
        site, device, block = installed
        if device.ramp_kw_per_min is not None and (device.profiles or device.family in MOVERS):
            for t, ramp in _by_step(block.ramp):
                forced = Slack("forced", site, f"ramp of {device.name}", t, self.cluster.span.hours)
                self.slacks.loosen(ramp, forced, BELOW, ABOVE)
        if device.family == "store" and device.loss_per_hour:
            for t, stored_energy in block.stored_energy.items():
                forced = Slack("forced", site, f"soc_min of {device.name}", t, 1.0)
                self.slacks.loosen(stored_energy, forced, ABOVE)

    def _loosen_levels(self, store: Installed, planned: StoredKwh) -> Store:
        """Replace what the model says of a store's ends by a level at each midnight, to aim at."""
        site, device, block = store
        for name in "opening", "closing", "back":
            block.del_component(name)
        due = []
        for day in self.cluster.span.days:
            stored = block.stored[day[-1]]
            if stored.lb == stored.ub:
                stored.bounds = block.levels.least, block.levels.most
            due.append(self._aim(stored, Slack("missed", site, device.name, day[-1], 1.0)))
        self.block.cycle.add(due[0] == block.stored_before)
        return Store(store, starting_level(store, planned), due)

    def _aim(self, variable: Any, miss: Slack, over: float = 1.0) -> Any:
        """A new target, which the variable equals but for a slack. It is free until it is set.

        Going above it counts ``over`` times as much as staying below.
        """
        target = self.block.target.add()
        self._steps[target] = miss.step
        on_target = self.block.on_target.add(variable - target == 0)
        self.slacks.loosen(on_target, miss, BELOW)
        self.slacks.loosen(on_target, miss._replace(kwh=over * miss.kwh), ABOVE)
        return target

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
                    self.planned[t].append(self._aim(flow, strayed, over=EXTRA_FLOW))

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

    def prices(self, today: Case, peak_rate: float, lenient: Collection[int]) -> np.ndarray:
        """What a unit of each slack costs on this day, if a kW of peak costs ``peak_rate``.

        After the ``lenient`` steps, a store's level may be missed to save enough money.
        """
        expensive = _most_expensive_kwh(today)
        outbids = OUTBID * expensive + peak_rate / today.step_hours
        prices = []
        for place, slack in enumerate(self.slacks):
            per_kwh = RESORTS[slack.resort] * outbids
            if slack.resort == "missed" and slack.step in lenient:
                per_kwh = LENIENT_MISS * expensive
            prices.append(per_kwh * self._readers_kwh.get(place, slack.kwh))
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
