"""The model that an operator solves: the cluster's own, with resorts, a reserve and its peaks."""

from functools import cached_property

import pandas as pd
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.model.cluster import Cluster
from iesagg.model.wires import Wires
from iesagg.operating.meter_setup import Setup
from iesagg.operating.peaks import Peak
from iesagg.operating.reserve import Reserve
from iesagg.operating.resorts import Resorts


class OperatorsModel:
    """A model over the days of ``seen``, which is the case as the operator expects it to be.

    Nothing that is not yet known enters it, not even its scaling. If it ``follows`` a plan, its
    stores can be tied to one.
    """

    def __init__(self, setup: Setup, seen: Case, wires: Wires | None, follows: bool) -> None:
        case = setup.case
        if not setup.whole_period:
            # It stands for any days. Within one month, it has a single value of each peak.
            mid_month = case.settings.period.start.replace(day=15)
            seen = seen.unchecked(period={"start": mid_month}).trimmed
        self.cluster = cluster = Cluster(
            seen.unchecked(rules=()),
            limits=setup.shared,
            wires=wires,
            inverted=case.inverted(),
        )
        span = cluster.span
        # The steps that will be run. A day after them is only looked at.
        steps = span.steps if setup.whole_period else span.days[0]
        cluster.model.operators_terms = added = pyo.Block()

        added.resorts = pyo.Block()
        self.resorts = Resorts(added.resorts, cluster, setup.levels)
        if follows:
            self.resorts.tie_to_a_plan(steps)

        self.peaks = [Peak(each, case) for each in span.capacities if each.flow is not None]
        #: A model of the whole period holds the later days, so its peaks need no steering.
        self.steered = [] if setup.whole_period else self.peaks
        added.steering = pyo.Block(range(len(self.steered)))
        for peak, block in zip(self.steered, added.steering.values(), strict=True):
            peak.add_steering(block)

        added.reserve = pyo.Block()
        self.reserve = Reserve(added.reserve, cluster, self.peaks, steps)
        if case.has_readers_code:
            self.resorts.loosen_readers_code(cluster.add_rules(case.rules))
        #: By how much outages let devices exceed their ramps.
        self.trips = [each for each in span.bounded if each.variable.local_name == "tripped"]
        #: What each of the wires' limits leaves to the cluster, by step.
        self.rooms = [slot.room for slot in getattr(cluster.model.wires, "slot", {}).values()]

    @cached_property
    def states(self) -> pd.MultiIndex:
        """A label for each of the model's declared states. Only a device's has a site."""
        devices = {id(installed.block): installed for installed in self.cluster.devices}
        labels = []
        for state in self.cluster.span.states:
            if installed := devices.get(id(state.before.parent_block())):
                labels.append([installed.site, installed.device.name, state.name])
            else:
                labels.append(["", "", state.name])
        return pd.MultiIndex.from_tuples(labels, names=["site", "device", "quantity"])
