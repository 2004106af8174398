"""Devices that store nothing: loads, PV and wind, and converters."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from iesagg.case import Device
from iesagg.model.span import Span


def given(block: pyo.Block, device: Device, span: Span) -> None:
    """A load, PV array or wind turbine, which follows its profile."""
    span.given(block, "given", lambda case: case.profile(device))
    block.delivered = pyo.Expression(span.steps, rule=lambda b, t: b.given[t])
    if device.family == "renewable":
        block.output = pyo.Expression(span.steps, rule=lambda b, t: b.given[t])
        block.supply = {device.main_carrier: lambda t: block.given[t]}
    else:
        block.input = pyo.Expression(span.steps, rule=lambda b, t: b.given[t])
        block.supply = {device.main_carrier: lambda t: -block.given[t]}


def curtail_on_site(block: pyo.Block, device: Device, span: Span) -> None:
    """Let the site turn down a PV array or wind turbine, which is otherwise left to the meter."""
    block.curtailed = pyo.Var(span.steps, bounds=(0, None))
    if device.optional:
        block.at_most = pyo.Constraint(span.steps, rule=lambda b, t: b.curtailed[t] <= b.given[t])
    else:
        span.bound(block.curtailed, lambda case: case.profile(device))
    block.supply = {device.main_carrier: lambda t: block.given[t] - block.curtailed[t]}


def in_service(device: Device, span: Span, *flows: pyo.Var) -> None:
    """Keep flows within the part of ``power_kw`` that is available."""
    if device.availability_profile:
        for flow in flows:
            span.bound(flow, lambda case: case.power(device))


def efficiency_of(block: pyo.Block, device: Device, span: Span) -> Any:
    """The device's efficiency in each step, for the block's constraints."""
    varies = bool(device.efficiency_profile)
    return span.coefficient(block, "efficiency", lambda case: case.efficiency(device), varies)


def converter(block: pyo.Block, device: Device, span: Span) -> None:
    """Eq. 2: input is output over efficiency. What a generator does not recover is vented."""
    kind = device.spec
    steps = span.steps
    block.output = pyo.Var(steps, bounds=(0, device.power_kw))
    in_service(device, span, block.output)
    efficiency = efficiency_of(block, device, span)

    def needed(b: pyo.Block, t: int) -> object:
        return b.output[t] / efficiency[t]

    if device.efficiency_profile:  # With a variable of its own, fuel costs the same on every day.
        block.input = pyo.Var(steps, bounds=(0, None))
        block.conversion = pyo.Constraint(steps, rule=lambda b, t: b.input[t] == needed(b, t))
    else:
        block.input = pyo.Expression(steps, rule=needed)
    block.delivered = pyo.Expression(steps, rule=lambda b, t: b.output[t])
    block.supply = {kind.carrier: lambda t: block.output[t], kind.takes: lambda t: -block.input[t]}
    for carrier in kind.recovers:
        block.add_component(carrier, recovered := pyo.Var(steps, bounds=(0, None)))
        block.supply[carrier] = recovered.__getitem__

    @block.Constraint(kind.recovers, steps)
    def recovery(b: pyo.Block, carrier: str, t: int) -> object:
        """Eq. 2: recovered heat, or cooling, is at most a share of the fuel."""
        return b.supply[carrier](t) <= getattr(device, f"{carrier}_efficiency") * b.input[t]

    if device.min_load or device.start_cost:
        _commitment(block, device, span)


def _commitment(block: pyo.Block, device: Device, span: Span) -> None:
    """Unit commitment: a converter is off, or between its minimum load and its full power."""
    steps = span.steps
    block.on = pyo.Var(steps, domain=pyo.Binary)
    if device.availability_profile:  # An outage stops it, so it must start again.
        span.bound(block.on, lambda case: np.where(case.power(device) > 0, 1.0, 0.0))
    block.on_before = pyo.Var(domain=pyo.Binary, bounds=(0, 0))
    span.state("on", block.on_before, block.on)
    block.was_on = pyo.Expression(steps, rule=lambda b, t: b.on[t - 1] if t else b.on_before)
    size = device.power_kw or 1.0
    block.started_kw = pyo.Var(steps, bounds=(0, None))  # In kW, like every other real variable.
    block.costs["starts"] = lambda t: device.start_cost * block.started_kw[t] / size

    @block.Constraint(steps)
    def off_or_running(b: pyo.Block, t: int) -> object:
        return b.output[t] <= device.power_kw * b.on[t]

    @block.Constraint(steps)
    def minimum_load(b: pyo.Block, t: int) -> object:
        return b.output[t] >= device.min_load * device.power_kw * b.on[t]

    @block.Constraint(steps)
    def started(b: pyo.Block, t: int) -> object:
        """A step that is on after one that was off is a start."""
        return b.started_kw[t] >= size * (b.on[t] - b.was_on[t])
