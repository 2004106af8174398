"""Devices that move energy in time: stores, buildings, flexible loads and vehicles.

The first three charge and discharge. For a building or a flexible load, charging is taking more
than the profile asks and discharging is taking less.
"""

from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case, Device
from iesagg.model.converters import efficiency_of, in_service
from iesagg.model.span import Span


class Levels(NamedTuple):
    """The kWh between which a device stores, and those at which it starts, if they are given."""

    least: float
    most: float
    initial: float | None


def _two_way(block: pyo.Block, device: Device, span: Span) -> None:
    block.charge = pyo.Var(span.steps, bounds=(0, device.power_kw))
    block.discharge = pyo.Var(span.steps, bounds=(0, device.power_kw))
    in_service(device, span, block.charge, block.discharge)
    block.delivered = pyo.Expression(span.steps, rule=lambda b, t: b.discharge[t])
    block.supply = {device.main_carrier: lambda t: block.discharge[t] - block.charge[t]}


def store(block: pyo.Block, device: Device, span: Span) -> None:
    """A battery or tank."""
    _two_way(block, device, span)
    if device.optional:  # These bounds would become rows, which `shared_power` makes needless.
        block.charge.setub(None)
        block.discharge.setub(None)
    varies = bool(device.availability_profile)
    power = span.coefficient(block, "power", lambda case: case.power(device), varies)

    @block.Constraint(span.steps)
    def shared_power(b: pyo.Block, t: int) -> object:
        """Eq. 2: charging and discharging are slices of one step."""
        return b.charge[t] + b.discharge[t] <= power[t]

    if not device.optional:
        span.seldom_binding.append(block.shared_power)
    size = device.energy_kwh or 0.0
    initial = None if device.soc_initial is None else size * device.soc_initial
    levels = Levels(size * device.soc_min, size * device.soc_max, initial)
    _level(block, device, span, levels)
    if device.exclusive:
        block.charging = pyo.Var(span.steps, domain=pyo.Binary)

        @block.Constraint(span.steps, ["charge", "discharge"])
        def one_way(b: pyo.Block, t: int, way: str) -> object:
            """An exclusive store does one or the other in a step."""
            allowed = b.charging[t] if way == "charge" else 1 - b.charging[t]
            return getattr(b, way)[t] <= device.power_kw * allowed


def building(block: pyo.Block, device: Device, span: Span) -> None:
    """A building stores heat, or cold, either side of its set-point."""
    _two_way(block, device, span)
    size = device.energy_kwh or 0.0
    _level(block, device, span, Levels(-size, size, 0.0))


def _level(block: pyo.Block, device: Device, span: Span, levels: Levels) -> None:
    """What is stored stays within its levels."""
    block.levels = levels
    kept = (1 - device.loss_per_hour) ** span.hours
    efficiency = efficiency_of(block, device, span)
    block.stored = pyo.Var(span.steps, bounds=(levels.least, levels.most))
    if span.period.days_apart or span.period.settings.period.storage == "day":
        _back_every_midnight(block, span, levels)
    else:
        _back_at_the_end(block, span, levels)

    @block.Constraint(span.steps)
    def stored_energy(b: pyo.Block, t: int) -> object:
        """Eq. 2: what is stored at the end of a step follows from what went in, out and astray."""
        before = b.stored[t - 1] if t else b.stored_before
        flow = efficiency[t] * b.charge[t] - b.discharge[t] / efficiency[t]
        return b.stored[t] == kept * before + span.hours * flow


def _back_at_the_end(block: pyo.Block, span: Span, levels: Levels) -> None:
    """The store ends the period where it began."""
    block.stored_before = pyo.Var(bounds=(levels.least, levels.most))
    block.closing = pyo.Constraint(expr=block.stored[span.steps[-1]] == block.stored_before)
    if levels.initial is not None:
        block.opening = pyo.Constraint(expr=block.stored_before == levels.initial)
    ends = {"closing": block.closing, "opening": block.component("opening")}
    span.state("stored_kwh", block.stored_before, block.stored, **ends)


def _back_every_midnight(block: pyo.Block, span: Span, levels: Levels) -> None:
    """The store is at one level at every midnight: the one that is given, or any."""
    midnights = [day[-1] for day in span.days]
    if levels.initial is None:
        block.stored_before = pyo.Var(bounds=(levels.least, levels.most))
        block.back = pyo.Constraint(midnights, rule=lambda b, t: b.stored[t] == b.stored_before)
    else:
        for t in midnights:
            block.stored[t].bounds = levels.initial, levels.initial
        if span.one_day:  # No day has anything to learn from the one before.
            block.stored_before = levels.initial
            return
        block.stored_before = pyo.Var(bounds=(levels.initial, levels.initial))
    span.state("stored_kwh", block.stored_before, block.stored)


def flexible_load(block: pyo.Block, device: Device, span: Span) -> None:
    """Electric load that may be moved to another time of the same day."""
    _two_way(block, device, span)
    days = range(len(span.days))

    @block.Constraint(days)
    def made_up(b: pyo.Block, day: int) -> object:
        """What is dropped is made up within the day."""
        return sum(b.charge[t] - b.discharge[t] for t in span.days[day]) == 0

    if (most := device.energy_kwh) is not None:

        @block.Constraint(days)
        def most_moved(b: pyo.Block, day: int) -> object:
            return span.hours * sum(b.discharge[t] for t in span.days[day]) <= most


def vehicles(block: pyo.Block, device: Device, span: Span) -> None:
    """Chargers that draw power whenever it suits, while the vehicles are there."""
    block.input = pyo.Var(span.steps, bounds=(0, device.power_kw))
    in_service(device, span, block.input)
    block.delivered = pyo.Expression(span.steps, rule=lambda b, t: b.input[t])
    block.supply = {device.main_carrier: lambda t: -block.input[t]}
    if departure := span.period.departure(device):
        _charge_overnight(block, device, span, departure)
        return

    @block.Constraint(range(len(span.days)))
    def charged(b: pyo.Block, day: int) -> object:
        """The vehicles get their energy every day."""
        return span.hours * sum(b.input[t] for t in span.days[day]) == device.energy_kwh


def _charge_overnight(block: pyo.Block, device: Device, span: Span, departure: int) -> None:
    """Vehicles that are parked across midnight. What they had since they left counts as stored."""
    energy = device.energy_kwh or 0.0
    first_departure = span.case.in_standard_time(departure)[0]
    by_first_midnight = span.hours * span.case.power(device)[0, first_departure:].sum()
    block.levels = Levels(0.0, energy, min(energy, by_first_midnight))
    block.stored = pyo.Var(span.steps, bounds=(0, energy))
    block.stored_before = pyo.Var(bounds=(0, energy))
    # The parts of a stay at the period's two ends count as one stay.
    block.closing = pyo.Constraint(expr=block.stored[span.steps[-1]] == block.stored_before)
    span.state("stored_kwh", block.stored_before, block.stored, closing=block.closing)

    def since_departure(case: Case) -> np.ndarray:
        return np.arange(case.steps_per_day) - case.in_standard_time(departure)[:, None]

    def carries_over(case: Case) -> np.ndarray:
        return np.where(since_departure(case) == 0, 0.0, 1.0)

    def ends_a_stay(case: Case) -> np.ndarray:
        return np.where(since_departure(case) == -1, 1.0, 0.0)

    moves_in_summer = bool(span.period.settings.period.timezone)
    carried = span.coefficient(block, "carried", carries_over, moves_in_summer)
    last = span.coefficient(block, "last", ends_a_stay, moves_in_summer)

    @block.Constraint(span.steps)
    def stored_energy(b: pyo.Block, t: int) -> object:
        before = b.stored[t - 1] if t else b.stored_before
        return b.stored[t] == carried[t] * before + span.hours * b.input[t]

    @block.Constraint(range(len(span.days)))
    def charged(b: pyo.Block, day: int) -> object:
        """They have their energy each time that they leave."""
        return sum(last[t] * b.stored[t] for t in span.days[day]) == energy
