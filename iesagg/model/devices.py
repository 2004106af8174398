"""One device as a Pyomo block: the equations of its family, and then a reader's own.

``block.supply`` maps a carrier to what the device adds to that carrier's balance in a step, its
main carrier first. ``block.delivered`` is the flow on which upkeep is paid. ``block.costs`` maps
any other item of the ledger to its money in a step.
"""

import pyomo.core as pyo

from iesagg.case import Device
from iesagg.errors import InputError
from iesagg.model import converters, pipes, stores
from iesagg.model.ledger import of_step
from iesagg.model.span import Equations, Span

#: The equations of each family of ``iesagg.case.kinds``. The family ``own`` has none.
FAMILY_EQUATIONS: dict[str, Equations] = {
    "load": converters.given,
    "renewable": converters.given,
    "converter": converters.converter,
    "store": stores.store,
    "building": stores.building,
    "flexible_load": stores.flexible_load,
    "vehicles": stores.vehicles,
    "pipe": pipes.pipe,
}


def family_equations(block: pyo.Block, device: Device, span: Span) -> None:
    block.supply = {}
    block.costs = {}
    if device.family in FAMILY_EQUATIONS:
        FAMILY_EQUATIONS[device.family](block, device, span)


def readers_equations(block: pyo.Block, device: Device, span: Span) -> None:
    """Add the equations that the device's kind brings, if any, and check what they declare."""
    if device.spec.equations is None:
        return
    device.spec.equations(block, device, span)
    for name, table in ("supply", block.supply), ("costs", block.costs):
        for label, quantity in table.items():
            table[label] = of_step(quantity, f"block.{name}[{label!r}] of {device.kind}")
    if device.main_carrier not in block.supply:
        raise InputError(
            f"The equations of {device.kind} must say what it supplies, as "
            f"block.supply[{device.main_carrier!r}]."
        )
    if device.family == "own" and block.component("output") is None:
        supplied = block.supply[device.main_carrier]
        block.output = pyo.Expression(span.steps, rule=lambda _, t: supplied(t))


def upkeep(block: pyo.Block, device: Device, span: Span) -> None:
    """Declare the cost of ``cost_per_kwh``, unless the device has declared its own upkeep."""
    rate = span.hours * device.cost_per_kwh
    if not rate or "upkeep" in block.costs:
        return
    if block.component("delivered") is None:
        block.costs["upkeep"] = lambda t: rate * block.supply[device.main_carrier](t)
    else:
        block.costs["upkeep"] = lambda t: rate * block.delivered[t]
