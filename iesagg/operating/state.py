"""What the next step depends on, as named quantities; and a horizon that starts from them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from iesagg.case.messages import key
from iesagg.errors import InputError
from iesagg.model.ledger import METER
from iesagg.model.site import Installed
from iesagg.model.span import State
from iesagg.operating.horizon import Horizon
from iesagg.operating.peaks import Peak


class Label(NamedTuple):
    """The shared meter has no site, and no meter has a device."""

    site: str
    device: str
    quantity: str


class Quantity(NamedTuple):
    """One thing that a step hands to the next."""

    #: Its value at the end of each of today's steps. If it ``adds_up``, what each step adds to it.
    by_step: list[Any]
    #: Whether it is a sum since midnight.
    adds_up: bool = False
    #: What it is in the model's declared state, if it is one: this, times ``sign``.
    sign: int = 1

    def before(self, step: int) -> Any:
        """Its value as a step after the day's first begins."""
        return sum(self.by_step[:step]) if self.adds_up else self.by_step[step - 1]


def quantities(horizon: Horizon) -> dict[Label, Quantity]:
    """The model's declared states first, in their order, and then the day's sums."""
    cluster = horizon.model.cluster
    steps = cluster.span.days[0]
    hours = cluster.span.hours
    devices = {id(installed.block): installed for installed in cluster.devices}
    found = {}
    for state in cluster.span.states:
        label, sign = _named(state, devices.get(id(state.before.parent_block())))
        found[label] = Quantity([sign * state.after[t] for t in steps], sign=sign)
    for site, device, block in cluster.devices:
        sums = {}
        if device.family == "flexible_load":
            sums["owed_kwh"] = [hours * (block.discharge[t] - block.charge[t]) for t in steps]
            if device.energy_kwh is not None:
                sums["moved_kwh"] = [hours * block.discharge[t] for t in steps]
        elif device.family == "vehicles" and not hasattr(block, "levels"):
            sums["stored_kwh"] = [hours * block.input[t] for t in steps]
        for name, by_step in sums.items():
            found[Label(site, device.name, name)] = Quantity(by_step, adds_up=True)
    return found


def _named(state: State, installed: Installed | None) -> tuple[Label, int]:
    """A declared state's label, and its sign. Chargers have an input, and all else an output."""
    if installed is None:
        return Label("", "", state.name), 1
    site, device, _ = installed
    if state.name != "main_kw":
        return Label(site, device.name, state.name), 1
    if device.family == "vehicles":
        return Label(site, device.name, "input_kw"), -1
    return Label(site, device.name, "output_kw"), 1


def peak_labels(horizon: Horizon) -> list[Label]:
    """A label for each steered peak. Where a meter has several, their names tell them apart."""
    at_meter = Counter(peak.owner for peak in horizon.steered)

    def name(peak: Peak) -> str:
        if at_meter[peak.owner] == 1:
            return "peak_kw"
        over = "period_" if peak.term.over == "period" else ""
        during = f"{key(peak.term.during)}_" if peak.term.during else ""
        return f"{over}peak_{during}kw"

    return [Label("" if p.owner == METER else p.owner, "", name(p)) for p in horizon.steered]


def start_from(
    horizon: Horizon, step: int, model: Mapping[Label, Quantity], values: Mapping[Label, float]
) -> None:
    """Put a horizon that has just begun a day at one of that day's steps, in this state.

    A quantity without a value is zero, and one whose value is NaN is free.
    """
    labels = peak_labels(horizon)
    for peak, label, so_far in zip(horizon.steered, labels, horizon.peaks_kw, strict=True):
        so_far[peak.calendar.labels[horizon.today, step]] = values.get(label, 0.0)
    if step == 0:
        declared = [q.sign * values.get(label, 0.0) for label, q in model.items() if not q.adds_up]
        horizon.start_from(declared)
        return

    _check_readers_devices(horizon, step, model)
    stated = {
        label: (q.before(step), values[label]) for label, q in model.items() if label in values
    }
    for site, device, block in horizon.model.cluster.devices:
        if device.family == "vehicles" and hasattr(block, "levels"):
            case = horizon.setup.case
            left = case.in_standard_time(case.departure(device))[horizon.today]
            if left <= step:  # Whatever they left with is past mending.
                name = "stored_kwh" if left == step else "left_kwh"
                stated[Label(site, device.name, name)] = block.stored[left - 1], block.levels.most
    expressions = [expression for expression, _ in stated.values()]
    wanted = np.array([value for _, value in stated.values()], float)
    past = horizon.solver.past_with(expressions, wanted)
    misses = np.abs(horizon.solver.evaluate(past, expressions) - wanted)
    for label, miss in zip(stated, misses, strict=True):
        if miss > 1e-3 * horizon.model.cluster.scale.kw:
            raise InputError(
                f"The state's rows for the {label.device} of {label.site} contradict each other: "
                "today's one step so far cannot have led to all of them."
            )
    horizon.take_over(step, past)


def _check_readers_devices(horizon: Horizon, step: int, model: Mapping[Label, Quantity]) -> None:
    """A reader's equations may tie the rest of a day to more of its past than a state holds."""
    cluster = horizon.model.cluster
    readers = {id(each.block): each for each in cluster.devices if each.device.spec.equations}
    if not readers:
        return
    for variable in horizon.solver.hangs_on(step, [q.before(step) for q in model.values()]):
        installed = readers.get(id(variable.parent_block()))
        if installed and not hasattr(installed.block, "charged"):
            raise InputError(
                f"The {installed.device.name} of {installed.site} depends on its earlier "
                f"{variable.parent_component().local_name}, which no state holds. Schedule it "
                "from midnight, or declare that with span.state."
            )


def after_each_step(horizon: Horizon, model: Mapping[Label, Quantity]) -> np.ndarray:
    """What each of today's steps hands on, as planned: a row a step, and a column a quantity."""
    table = np.zeros((horizon.count, len(model)))
    for k, (label, quantity) in enumerate(model.items()):
        values = horizon.solver.evaluate(horizon.last_plan, quantity.by_step)
        if quantity.adds_up:
            values = np.append(values.cumsum()[:-1], 0.0)
        table[:, k] = values.round() if label.quantity == "on" else values
    return table + 0.0


def peaks_so_far(horizon: Horizon) -> list[float]:
    """Each steered peak of the bill that the next step is under."""
    case = horizon.setup.case
    step = horizon.today * horizon.count + horizon.step
    kw = []
    for peak, so_far in zip(horizon.steered, horizon.peaks_kw, strict=True):
        labels = peak.calendar.labels.ravel()
        if step < len(labels):
            kw.append(so_far.get(labels[step], 0.0))
        else:
            month_ends = peak.term.over == "month" and case.dates[-1].is_month_end
            kw.append(0.0 if month_ends else so_far.get(labels[-1], 0.0))
    return kw
