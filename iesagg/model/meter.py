"""The meters: what the sites draw is bought, sold or shared, at the tariff."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case, Device
from iesagg.model.ledger import METER, Rates
from iesagg.model.span import Span
from iesagg.model.tariff import (
    Meter,
    Term,
    connection_terms,
    energy,
    meter_terms,
    network_charge,
)


def counts_sharing(case: Case) -> bool:
    """Whether what each site takes and gives must be counted, and not only their sum."""
    return case.own_meters or bool(case.sharing_fee.any())


def meter(
    block: pyo.Block, span: Span, parties: Sequence[pyo.Block], inverted: bool = False
) -> None:
    """The cluster's dealings with the grid. Each party has a ``draw``, and maybe takes and gives.

    The duals of ``balance`` are the internal prices. With sharing counted, those are for taking,
    and the duals of ``given`` are for giving. If ``inverted``, buying while selling may pay.
    """
    case = span.period
    block.bought = pyo.Var(span.steps, bounds=(0, None))
    block.sold = pyo.Var(span.steps, bounds=(0, None))
    if counts_sharing(case):
        _share(block, span, parties, inverted)
    else:

        @block.Constraint(span.steps)
        def balance(b: pyo.Block, t: int) -> object:
            """The grid makes up what the sites draw."""
            return b.bought[t] - b.sold[t] - sum(party.draw(t) for party in parties) == 0

    _charge(block, span, Meter(METER, block.bought, block.sold), grid_terms(case))
    if case.own_meters:
        for party in parties:
            own = Meter(party.owner, party.take, party.give)
            _charge(party, span, own, own_terms(case, party.owner))


def grid_terms(case: Case) -> list[Term]:
    """What the cluster pays as a whole. Behind own meters, that is only the energy."""
    return [energy(with_network_charge=False)] if case.own_meters else meter_terms(case)


def own_terms(case: Case, site: str) -> list[Term]:
    """What a site of the cluster pays at a meter of its own."""
    return [network_charge(site), *connection_terms(case.own_tariff(site))]


def sharing_rates(hours: float) -> Rates:
    """What a kW that one site gives and another takes adds to the ledger, in a step."""
    return {"fee": lambda case: hours * case.sharing_fee, "shared_kwh": hours}


def _charge(block: pyo.Block, span: Span, meter: Meter, terms: Sequence[Term]) -> None:
    """Give each term of a meter's tariff a block in ``block.term``, which knows its ``term``."""
    block.term = pyo.Block(range(len(terms)))
    for term, term_block in zip(terms, block.term.values(), strict=True):
        term_block.term = term
        term_block.meter = meter
        term.build(term_block, span, meter)


def _share(block: pyo.Block, span: Span, parties: Sequence[pyo.Block], inverted: bool) -> None:
    case = span.period
    owners = [party.owner for party in parties]
    block.shared = pyo.Var(span.steps, bounds=(0, None))
    span.ledger.add(METER, block.shared, **sharing_rates(span.hours))

    # Any site could take a kWh and give it back, which never pays. This variable stands for that,
    # so that the prices never reward it in a site that is switched off, and its cut stays finite.
    barred = case.own_meters and (inverted or not owners)
    block.returned = pyo.Var(span.steps, bounds=(0, 0 if barred else None))

    def least_network_charge(case: Case) -> np.ndarray:
        return span.hours * np.min([case.network_charge(name) for name in owners], axis=0)

    if case.own_meters and owners:
        span.ledger.add(METER, block.returned, network=least_network_charge)

    @block.Constraint(span.steps)
    def balance(b: pyo.Block, t: int) -> object:
        """What the sites take is shared or imported."""
        return b.bought[t] + b.shared[t] - b.returned[t] - sum(p.take[t] for p in parties) == 0

    @block.Constraint(span.steps)
    def given(b: pyo.Block, t: int) -> object:
        """What they give is shared or exported."""
        return sum(p.give[t] for p in parties) + b.returned[t] - b.sold[t] - b.shared[t] == 0


def one_way(block: pyo.Block, span: Span, meter: Meter, sites: Sequence[str]) -> None:
    """Where a high export price or a high fee would reward both, a meter either buys or sells."""
    devices = [device for name in sites for device in span.case.site(name).devices]
    site = None if meter.owner == METER else meter.owner
    block.one_way = part = pyo.Block()
    most_bought = span.coefficient(part, "most_bought", partial(_most_drawn, devices))
    most_sold = span.coefficient(part, "most_sold", partial(_most_fed_in, devices))
    part.buying = pyo.Var(span.steps, domain=pyo.Binary)
    part.selling = pyo.Var(span.steps, domain=pyo.Binary)
    part.open_ways = pyo.Var(span.steps, domain=pyo.Integers)

    def open_ways(case: Case) -> np.ndarray:
        return np.where(case.must_choose(site), 1.0, 2.0)

    span.bound(part.open_ways, open_ways, open_ways)

    @part.Constraint(span.steps)
    def either(b: pyo.Block, t: int) -> object:
        """One way is open in such a step, and both are in any other."""
        return b.buying[t] + b.selling[t] == b.open_ways[t]

    @part.Constraint(span.steps)
    def buys_if_open(b: pyo.Block, t: int) -> object:
        return meter.bought[t] <= most_bought[t] * b.buying[t]

    @part.Constraint(span.steps)
    def sells_if_open(b: pyo.Block, t: int) -> object:
        return meter.sold[t] <= most_sold[t] * b.selling[t]


def _goes_both_ways(device: Device) -> bool:
    """Whether a device may both take and give electricity. A reader's own might."""
    if device.family in ("load", "renewable", "converter"):
        return False
    return device.main_carrier == "electric" or device.family == "own"


def _most_drawn(devices: Sequence[Device], case: Case) -> np.ndarray:
    """The most kW that these devices could draw, by day and step."""
    total = np.full((case.days, case.steps_per_day), 1e-3)
    for device in devices:
        if _goes_both_ways(device):
            total += device.power_kw
        elif device.family == "load" and device.main_carrier == "electric":
            total += case.profile(device).clip(min=0)
        elif device.spec.takes == "electric":
            total += device.power_kw / case.efficiency(device)
    return total


def _most_fed_in(devices: Sequence[Device], case: Case) -> np.ndarray:
    """The most kW that these devices could feed in, by day and step."""
    total = np.full((case.days, case.steps_per_day), 1e-3)
    for device in devices:
        if _goes_both_ways(device):
            total += device.power_kw
        elif device.family == "load":  # It is negative only where it stands for a metered flow.
            total -= case.profile(device).clip(max=0)
        elif device.main_carrier == "electric":
            total += case.profile(device) if device.profile else device.power_kw
    return total
