"""Ramp limits (Eq. 2): a device's main flow changes by at most so many kW a step."""

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case, Device
from iesagg.model.span import Span

UP = 1
DOWN = -1
#: The way in which the supply of a family's device moves when it trips. For a store, it is either.
TRIPS = {"converter": [DOWN], "vehicles": [UP]}


def ramp_limit(block: pyo.Block, device: Device, span: Span) -> None:
    """Add ``block.ramp``, whose first index is the step. Each cycle starts afresh."""
    assert device.ramp_kw_per_min is not None
    most_kw = device.ramp_kw_per_min * 60 * span.hours
    main = block.supply[device.main_carrier]
    steps = [t for cycle in span.cycles for t in cycle[1:]]
    if span.unbroken:
        block.main = pyo.Expression(span.steps, rule=lambda _, t: main(t))
        block.main_before = pyo.Var()
        span.state("main_kw", block.main_before, block.main)
        steps = list(span.steps)

    def change(t: int) -> pyo.Expression:
        return main(t) - (main(t - 1) if t else block.main_before)

    # How far the minimum load lies beyond what the unit can reach in one step.
    leap_kw = device.min_load * device.power_kw - most_kw
    if leap_kw <= 0 and not device.availability_profile:
        block.ramp = pyo.Constraint(steps, rule=lambda _, t: (-most_kw, change(t), most_kw))
        return

    def tripped_kw(case: Case) -> np.ndarray:
        """A trip is no ramp: the flow may shrink by all the power that goes out of service."""
        power = case.power(device)
        fall = -np.diff(power.ravel(), prepend=device.power_kw).reshape(power.shape)
        return np.maximum(fall - most_kw, 0)

    span.given(block, "tripped", tripped_kw)

    @block.Constraint(steps, [UP, DOWN])
    def ramp(b: pyo.Block, t: int, way: int) -> object:
        """However slow a unit is, it can start to its minimum load and stop from there."""
        allowed = most_kw
        if leap_kw > 0:
            on_at_lower_end = b.was_on[t] if way == UP else b.on[t]
            on_at_higher_end = b.on[t] if way == UP else b.was_on[t]
            allowed = most_kw * on_at_higher_end + leap_kw * (1 - on_at_lower_end)
        if way in TRIPS.get(device.family, [UP, DOWN]):
            allowed = allowed + b.tripped[t]
        return way * change(t) <= allowed
