"""A site as a Pyomo block: its devices, its balances and its costs (Eqs. 1, 2 and 4).

To its meter, a block shows what it draws in each step after curtailment. Where sharing is
counted, that draw is what it takes less what it gives.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case, Device, Site
from iesagg.case.required import check_gas_has_a_price
from iesagg.model.converters import curtail_on_site
from iesagg.model.devices import family_equations, readers_equations, upkeep
from iesagg.model.meter import counts_sharing
from iesagg.model.pipes import ports
from iesagg.model.ramps import ramp_limit
from iesagg.model.sizes import make_optional
from iesagg.model.span import Span

#: The families that shift a load in time.
SHIFTERS = ("building", "flexible_load")


class Installed(NamedTuple):
    """A device in a model."""

    site: str
    device: Device
    block: pyo.Block


def site_block(
    block: pyo.Block, span: Span, name: str, arriving: Sequence[tuple[str, Device]] = ()
) -> None:
    """A site's devices and balances. ``net_demand`` is before what its meter curtails.

    ``arriving`` are the pipes that lead to it, each with its owner's name.
    """
    site = span.case.site(name)
    block.owner = name
    block.sites = (name,)
    block.device = pyo.Block(range(len(site.devices)))
    block.installed = [
        Installed(name, device, block.device[i]) for i, device in enumerate(site.devices)
    ]
    for installed in block.installed:
        _device(installed.block, installed.device, span, site)
    ports(block, span, arriving)
    _balances(block, span, site)
    _running_costs(block, span)
    _curtail(block, span)
    if counts_sharing(span.period):
        draw = block.draw
        _take_and_give(block, span)
        block.metered = pyo.Constraint(span.steps, rule=lambda b, t: b.draw(t) == draw(t))


def _device(block: pyo.Block, device: Device, span: Span, site: Site) -> None:
    family_equations(block, device, span)
    readers_equations(block, device, span)
    upkeep(block, device, span)
    if device.family == "renewable" and (site.limited or device.optional):
        curtail_on_site(block, device, span)
    if device.ramp_kw_per_min is not None:
        ramp_limit(block, device, span)
    if device.optional:
        make_optional(block, device, span, site.name)


def _supply(devices: Sequence[Installed], carrier: str, t: int) -> Any:
    """The kW that these devices add to a carrier's balance in a step."""
    return sum(each.block.supply[carrier](t) for each in devices if carrier in each.block.supply)


def _balances(block: pyo.Block, span: Span, site: Site) -> None:
    devices = block.installed
    carriers = {carrier for each in devices for carrier in each.block.supply}
    carriers |= {port.carrier for port in block.port.values()}
    loads = [each for each in devices if each.device.family in ("load", *SHIFTERS)]
    shifted = {device.main_carrier for device in site.devices if device.family in SHIFTERS}
    block.net_demand = pyo.Var(span.steps)

    @block.Constraint(span.steps)
    def electric_balance(b: pyo.Block, t: int) -> object:
        """Eqs. 1 and 6: net demand is what the devices take, less what they give."""
        return b.net_demand[t] + _supply(devices, "electric", t) == 0

    @block.Constraint(sorted(carriers - {"electric", "gas"}), span.steps)
    def local_balance(b: pyo.Block, carrier: str, t: int) -> object:
        """Eq. 2: heat, cooling and hydrogen balance exactly, with what others' pipes bring."""
        piped = sum(port.inflow[t] for port in b.port.values() if port.carrier == carrier)
        return _supply(devices, carrier, t) + piped == 0

    @block.Constraint(sorted(shifted), span.steps)
    def load_stays_positive(b: pyo.Block, carrier: str, t: int) -> object:
        """Inertia and shifting can cancel a load, but cannot turn it into a source."""
        return _supply(loads, carrier, t) <= 0

    least_kw, most_kw = site.connection

    @block.Constraint(span.steps if site.limited else [])
    def connection(b: pyo.Block, t: int) -> object:
        """The site's own line carries only so much, either way."""
        return (least_kw, b.net_demand[t], most_kw)


def _running_costs(block: pyo.Block, span: Span) -> None:
    """Eq. 4, apart from the bill: gas, upkeep and whatever else a device declares."""
    by_item: dict[str, list[Callable[[int], Any]]] = {}
    for installed in block.installed:
        for item, cost in installed.block.costs.items():
            by_item.setdefault(item, []).append(cost)
    for item, costs in by_item.items():
        span.ledger.add(block.owner, partial(_sum_in_step, costs), **{item: 1.0})

    burners = [installed for installed in block.installed if "gas" in installed.block.supply]
    if burners:
        # Only here does it show that a reader's own equations burn gas.
        check_gas_has_a_price(span.case, block.owner, burners[0].device)
        tariff = span.case.settings.tariff
        span.ledger.add(
            block.owner,
            lambda t: -span.hours * _supply(block.installed, "gas", t),
            gas=lambda case: case.gas_cost,
            gas_kwh=1,
            gas_kg=tariff.gas_kg_per_m3 / tariff.gas_kwh_per_m3,
        )


def _sum_in_step(terms: list[Callable[[int], Any]], t: int) -> Any:
    return sum(term(t) for term in terms)


def _curtail(block: pyo.Block, span: Span) -> None:
    """Let the meter turn down the sites' wind and PV, which adds to what they draw."""
    devices = [device for name in block.sites for device in span.case.site(name).devices]
    if not any(device.family == "renewable" and not device.optional for device in devices):
        block.draw = lambda t: block.net_demand[t]
        return
    block.curtailed = pyo.Var(span.steps)
    span.bound(block.curtailed, lambda case: case.available(block.sites))
    block.draw = lambda t: block.net_demand[t] + block.curtailed[t]


def _take_and_give(block: pyo.Block, span: Span) -> None:
    block.take = pyo.Var(span.steps, bounds=(0, None))
    block.give = pyo.Var(span.steps, bounds=(0, None))
    block.draw = lambda t: block.take[t] - block.give[t]


def fixed_block(block: pyo.Block, span: Span, sites: Sequence[str], owner: str) -> None:
    """Sites with nothing to control, as one. Where sharing is counted, give each its own block."""
    block.owner = owner
    block.sites = sites

    def least_draw(case: Case) -> np.ndarray:
        return fixed_demand(case, sites)

    def most_draw(case: Case) -> np.ndarray:
        return fixed_demand(case, sites) + case.available(sites)

    if counts_sharing(span.period):
        _take_and_give(block, span)
        span.bound(
            block.take,
            most=lambda case: np.maximum(most_draw(case), 0),
            least=lambda case: np.maximum(least_draw(case), 0),
        )
        span.bound(
            block.give,
            most=lambda case: np.maximum(-least_draw(case), 0),
            least=lambda case: np.maximum(-most_draw(case), 0),
        )
    else:
        span.given(block, "net_demand", least_draw)
        _curtail(block, span)
    if any(device.cost_per_kwh for name in sites for device in span.case.site(name).devices):
        span.ledger.add(owner, lambda t: 1.0, upkeep=lambda case: fixed_upkeep(case, sites))


def fixed_spill(case: Case, sites: Sequence[str]) -> np.ndarray:
    """The kW that sites with nothing to control must curtail, since they cannot export them."""
    total = np.zeros((case.days, case.steps_per_day))
    for name in sites:
        if (most := case.site(name).max_export_kw) is not None:
            total += np.maximum(case.renewable(name) - case.given(name, "electric_load") - most, 0)
    return total


def fixed_demand(case: Case, sites: Sequence[str]) -> np.ndarray:
    """Their net demand, in kW."""
    return case.given(sites, "electric_load") - case.renewable(sites) + fixed_spill(case, sites)


def fixed_upkeep(case: Case, sites: Sequence[str]) -> np.ndarray:
    """Their running cost, by day and step."""
    devices = [d for name in sites for d in case.site(name).devices if d.cost_per_kwh]
    costs = (device.cost_per_kwh * case.profile(device) for device in devices)
    return case.step_hours * sum(costs, np.zeros((case.days, case.steps_per_day)))
