"""What ties a case's days together, or makes them differ by more than the numbers of its series.

Where nothing does but the states that one day hands to the next, one day's model can stand for all.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any
from weakref import WeakKeyDictionary

import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from iesagg.case import Case, Device
from iesagg.case.equipment import SWITCHES
from iesagg.model.devices import family_equations, readers_equations
from iesagg.model.span import Span

OVERNIGHT = "vehicles parked across midnight"
INVERTED = "an export price above the buying price"
HIGH_FEE = "a fee above what a shared kWh saves"
RULES = "your own rules"
OWN_KINDS = "a kind of your own whose days differ or are tied together"

#: Something that a device's block states, with the day that it is about. That is ``None`` if it
#: is about several days, or about none.
Fact = tuple[int | None, tuple[Any, ...]]

#: For each case, which of its devices repeat. Finding that out means building them.
_repeating: WeakKeyDictionary[Case, dict[Device, bool]] = WeakKeyDictionary()


def links(case: Case, sites: Iterable[str] | None = None) -> tuple[str, ...]:
    """What, at these sites or by default all, needs a model of the whole period."""
    names = [site.name for site in case.sites] if sites is None else list(sites)
    devices = [device for name in names for device in case.site(name).devices]
    found = {
        **{column: any(getattr(device, column) for device in devices) for column in SWITCHES},
        OVERNIGHT: any(d.family == "vehicles" and case.departure(d) for d in devices),
        INVERTED: case.ever_sells_above_buying(names),
        HIGH_FEE: len(names) > 1 and case.fee_above_saving.any(),
        RULES: bool(case.rules),
        OWN_KINDS: not all(repeats_daily(case, device) for device in devices),
    }
    return tuple(term for term, present in found.items() if present)


def hands_on(case: Case) -> bool:
    """Whether some day of the case takes over a state, such as a store's level or a ramp."""
    if case.days_apart or case.days == 1:
        return False
    devices = [device for site in case.sites for device in site.devices]
    ramps = any(device.ramp_kw_per_min is not None for device in devices)
    if case.settings.period.storage == "period":
        levels = any(device.family in ("store", "building") for device in devices)
    else:
        levels = any(device.family == "store" and device.soc_initial is None for device in devices)
    return ramps or levels or case.settings.cluster.max_grid_ramp_kw is not None


def repeats_daily(case: Case, device: Device) -> bool:
    """Whether a reader's equations, built for the first day alone, hold for every day.

    They do if, built for the whole period, they state the same things of each day by itself.
    """
    if device.spec.equations is None:
        return True
    known = _repeating.setdefault(case, {})
    if device not in known:
        known[device] = _repeats_daily(case, device)
    return known[device]


def _repeats_daily(case: Case, device: Device) -> bool:
    whole = Span(case)
    in_period = _readers_facts(device, whole)
    if whole.series_read or whole.ledger.entries or any(day is None for day, _ in in_period):
        return False
    try:
        in_one_day = _readers_facts(device, Span(case, one_day=True))
    except LookupError:  # The equations name a step of a later day.
        return False
    repeated = Counter(
        {(day, what): count for (_, what), count in in_one_day.items() for day in range(case.days)}
    )
    return repeated == in_period


def _readers_facts(device: Device, span: Span) -> Counter[Fact]:
    """What a reader's equations add to the block of their family, or take from it."""
    block = pyo.ConcreteModel()
    family_equations(block, device, span)
    before = Counter(_facts(block, span))
    readers_equations(block, device, span)
    after = Counter(_facts(block, span))
    return (after - before) + (before - after)


def _facts(block: pyo.Block, span: Span) -> Iterator[Fact]:
    """A block's bounds, constraints, flows and costs, with steps counted from their midnight."""
    count = len(span.days[0])
    #: By the identity of a variable: its day, its name and its step of that day.
    places: dict[int, tuple[int | None, str, Any]] = {}
    for variable in block.component_objects(pyo.Var):
        by_step = span.is_by_step(variable)
        for index, member in variable.items():
            day, step = divmod(index, count) if by_step else (None, index)
            places[id(member)] = day, variable.name, step
            value = member.value if member.fixed else None
            yield day, (variable.name, step, member.bounds, member.is_integer(), value)

    def fact(label: Any, expression: Any, days: set[int | None]) -> Fact:
        linear = generate_standard_repn(expression)
        terms = set()
        for member, factor in zip(linear.linear_vars, linear.linear_coefs, strict=True):
            day, name, step = places.get(id(member), (None, member.name, None))
            days.add(day)
            terms.add((name, step, factor))
        return days.pop() if len(days) == 1 else None, (label, frozenset(terms), linear.constant)

    for constraint in block.component_data_objects(pyo.Constraint, active=True):
        yield fact((constraint.lb, constraint.ub), constraint.body, set())
    for name, table in ("supply", block.supply), ("costs", block.costs):
        for label, quantity in table.items():
            for t in span.steps:
                yield fact((name, label, t % count), quantity(t), {t // count})
