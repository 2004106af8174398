"""The meters: what the sites draw is bought, sold or shared, at the tariff."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.model.ledger import METER, Entry
from iesagg.model.span import Span
from iesagg.model.tariff import BOUGHT, SOLD, on_peak


def counts_sharing(case: Case) -> bool:
    """Whether what each site takes and gives must be counted, and not only their sum."""
    return case.own_meters or bool(case.sharing_fee.any())


def meter(
    block: pyo.Block, span: Span, parties: Sequence[pyo.Block], inverted: bool = False
) -> None:
    """The cluster's dealings with the grid. Each party has a ``draw``, and maybe takes and gives.

    The duals of ``balance`` are the internal prices. With sharing counted, those are for taking,
    and the duals of ``given`` are for giving. If ``inverted``, exports may earn more than imports.
    """
    case, steps, ledger = span.period, span.steps, span.ledger
    block.bought = pyo.Var(steps, bounds=(0, None))
    block.sold = pyo.Var(steps, bounds=(0, None))
    ledger.add(METER, block.bought.__getitem__, **BOUGHT)
    ledger.add(METER, block.sold.__getitem__, **SOLD)
    if counts_sharing(case):
        _share(block, span, parties, inverted)
    else:

        @block.Constraint(steps)
        def balance(b: pyo.Block, t: int) -> object:
            """The grid makes up what the sites draw."""
            return b.bought[t] - b.sold[t] - sum(party.draw(t) for party in parties) == 0

    if not case.own_meters:
        charge_peak(block, span, METER, block.bought, case.settings.tariff.demand_charge)
        return
    usual = span.hours * case.settings.tariff.network_charge  # Each site pays its own instead.
    ledger.add(METER, block.bought.__getitem__, energy=-usual)
    for party in parties:
        own = case.own_tariff(party.owner)
        ledger.add(party.owner, party.take.__getitem__, network=span.hours * own.network_charge)
        charge_peak(party, span, party.owner, party.take, own.demand_charge)


def _share(block: pyo.Block, span: Span, parties: Sequence[pyo.Block], inverted: bool) -> None:
    block.shared = pyo.Var(span.steps, bounds=(0, None))
    span.ledger.add(
        METER,
        block.shared.__getitem__,
        fee=lambda case: span.hours * case.sharing_fee,
        shared_kwh=span.hours,
    )
    # Any site could take a kWh and give it back, which never pays. This column stands for that,
    # so that the prices never reward it in a site that is switched off, and its cut stays finite.
    case, owners = span.period, [party.owner for party in parties]
    barred = case.own_meters and (inverted or not owners)
    block.returned = pyo.Var(span.steps, bounds=(0, 0 if barred else None))
    if case.own_meters and owners:
        least = min(case.own_tariff(name).network_charge for name in owners)
        span.ledger.add(METER, block.returned.__getitem__, network=span.hours * least)

    @block.Constraint(span.steps)
    def balance(b: pyo.Block, t: int) -> object:
        """What the sites take is shared or imported."""
        return b.bought[t] + b.shared[t] - b.returned[t] - sum(p.take[t] for p in parties) == 0

    @block.Constraint(span.steps)
    def given(b: pyo.Block, t: int) -> object:
        """What they give is shared or exported."""
        return sum(p.give[t] for p in parties) + b.returned[t] - b.sold[t] - b.shared[t] == 0


def charge_peak(block: pyo.Block, span: Span, owner: str, bought: pyo.Var, charge: float) -> None:
    """The demand charge: a meter pays for the ``peak`` of each billing month."""
    if not charge:
        return
    peak = span.capacity(block, "peak", span.period.billing_months)
    amounts = [peak(t) for t in span.steps]
    span.ledger.entries.append(Entry(owner, amounts, on_peak(charge), list(bought.values())))

    @block.Constraint(span.steps)
    def under_peak(b: pyo.Block, t: int) -> object:
        """The peak covers every step's import."""
        return bought[t] <= peak(t)


def one_way(
    block: pyo.Block, span: Span, flows: Sequence[pyo.Var], sites: Sequence[str], own: str | None
) -> None:
    """Where exports earn more than imports cost, a meter either buys or sells, and never both."""
    block.one_way = part = pyo.Block()
    devices = [device for name in sites for device in span.case.site(name).devices]

    def reach(sign: int) -> Callable[[Case], np.ndarray]:
        """The most kW that the sites could draw, or feed in."""

        def kw(case: Case) -> np.ndarray:
            total = np.full((case.days, case.steps_per_day), 1e-3)
            for d in devices:
                if d.family not in ("load", "renewable", "converter"):
                    total += d.power_kw * (d.main_carrier == "electric" or d.family == "own")
                elif d.main_carrier == "electric" and (d.family == "load") == (sign > 0):
                    total += case.profile(d) if d.profile else d.power_kw
                elif d.spec.takes == "electric" and sign > 0:
                    total += d.power_kw / case.efficiency(d)
            return total

        return kw

    most: list[Any] = [span.parameter(part, f"most_{i}", reach(s)) for i, s in enumerate((1, -1))]
    part.buying = pyo.Var(span.steps, domain=pyo.Binary)
    part.selling = pyo.Var(span.steps, domain=pyo.Binary)
    part.ways = pyo.Var(span.steps, domain=pyo.Integers)
    span.bound(part.ways, *[lambda case: 2.0 - case.sells_above_buying(own)] * 2)

    @part.Constraint(span.steps)
    def either(b: pyo.Block, t: int) -> object:
        """One way is open in such a step, and both are in any other."""
        return b.buying[t] + b.selling[t] == b.ways[t]

    @part.Constraint(span.steps, [0, 1])
    def only_if_open(b: pyo.Block, t: int, way: int) -> object:
        return flows[way][t] <= most[way][t] * (b.buying, b.selling)[way][t]
