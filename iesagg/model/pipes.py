"""Pipes, which carry heat, cooling or hydrogen between two members.

A pipe is a device of its owner. The site at its far end has a *port*, and a *joint* ties the two.
The joint's rows are all that the two sites share, so each can be solved apart at the joint's
price, and the pipe stops when either of them leaves and has its variables held at zero.
"""

from collections.abc import Sequence

import pyomo.core as pyo

from iesagg.case import Device
from iesagg.model.span import Span

#: The share of a pipe's capacity that a shut valve lets go round in it. None reaches the far end.
#: If the valve were quite tight, its dual could stand in for the price, and weaken the cuts.
VALVE_PLAY = 1e-6


def pipe(block: pyo.Block, device: Device, span: Span) -> None:
    """The owner sends ``out``, the far end sends ``back``, and a share of each arrives."""
    steps = span.steps
    block.out = pyo.Var(steps, bounds=(0, None))
    block.back = pyo.Var(steps, bounds=(0, None))
    block.sent_kw = pyo.Expression(steps, rule=lambda b, t: b.out[t] - b.back[t])
    block.carried_kw = pyo.Expression(steps, rule=lambda b, t: b.out[t] + b.back[t])
    block.delivered = pyo.Expression(steps, rule=lambda b, t: b.carried_kw[t])
    block.supply = {device.main_carrier: lambda t: device.efficiency * block.back[t] - block.out[t]}
    in_service = [device.power_kw] * len(steps)
    if device.availability_profile:
        in_service = span.given(block, "in_service", lambda case: case.power(device))

    @block.Constraint(steps)
    def capacity(b: pyo.Block, t: int) -> object:
        """What is sent, either way together, is at most the pipe's size."""
        return b.carried_kw[t] <= in_service[t]

    if device.exclusive:
        _one_way(block, device, span)


def _one_way(block: pyo.Block, device: Device, span: Span) -> None:
    block.outward = pyo.Var(span.steps, domain=pyo.Binary)

    @block.Constraint(span.steps)
    def out_if_outward(b: pyo.Block, t: int) -> object:
        return b.out[t] <= device.power_kw * b.outward[t]

    @block.Constraint(span.steps)
    def back_if_not(b: pyo.Block, t: int) -> object:
        return b.back[t] <= device.power_kw * (1 - b.outward[t])


def ports(site: pyo.Block, span: Span, arriving: Sequence[tuple[str, Device]]) -> None:
    """Give a site a port for each pipe that leads to it. ``inflow`` adds to its balance."""
    site.port = pyo.Block(range(len(arriving)))
    for (owner, device), port in zip(arriving, site.port.values(), strict=True):
        port.pipe = owner, device.name
        port.carrier = device.main_carrier
        # A port is wider than its pipe. So it never binds, and takes none of the owner's rent.
        width_kw = 1.01 * device.power_kw + 1
        port.inflow = pyo.Var(span.steps, bounds=(-width_kw, width_kw))
        port.open_kw = pyo.Var(bounds=(width_kw, width_kw))


def connect(model: pyo.Block, span: Span) -> None:
    """Join each pipe to its port, in ``model.joint``. One whose far end is not there is shut."""
    sites = list(model.site.values())
    port_of = {port.pipe: port for site in sites for port in site.port.values()}
    model.joint = pyo.Block(range(len(port_of)))
    joints = iter(model.joint.values())
    for site in sites:
        for owner, device, block in site.installed:
            if (owner, device.name) in port_of:
                _joint(next(joints), span, device, block, port_of[owner, device.name])
            elif device.family == "pipe":
                block.out.setub(0)
                block.back.setub(0)


def _joint(joint: pyo.Block, span: Span, device: Device, pipe: pyo.Block, port: pyo.Block) -> None:
    @joint.Constraint(span.steps)
    def balance(_: pyo.Block, t: int) -> object:
        """The far end gets what arrives, less what it sends back. The dual is its price."""
        return device.efficiency * pipe.out[t] - pipe.back[t] - port.inflow[t] == 0

    @joint.Constraint(range(len(span.days)))
    def valve(_: pyo.Block, day: int) -> object:
        """Without its far end, the owner cannot shed a surplus by sending it out and back."""
        steps = span.days[day]
        mean_kw = sum(pipe.out[t] for t in steps) / len(steps)
        return mean_kw - port.open_kw <= VALVE_PLAY * device.power_kw
