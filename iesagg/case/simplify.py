"""The terms of a case that the paper's method cannot carry, and the case without them.

Virtual units and fronts need convex and independent days, given devices and one free meter.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from iesagg.case.column import from_python
from iesagg.case.data import CaseData
from iesagg.case.equipment import OWN_CHARGES, SWITCHES, Device

AnyCase = TypeVar("AnyCase", bound=CaseData)


class Term(NamedTuple):
    """Something that a case may have."""

    name: str
    is_in: Callable[[CaseData], object]
    dropped_from: Callable
    #: An audit solves the devices and bills each step, so it needs fewer terms dropped.
    held_by_audit: bool = False


def _devices(case: CaseData) -> list[Device]:
    return [device for site in case.sites for device in site.devices]


def _has_column(column: str, case: CaseData) -> bool:
    return any(getattr(device, column) for device in _devices(case))


def _without_column(column: str, case: AnyCase) -> AnyCase:
    default = {column: Device.model_fields[column].default}
    return case.changed(lambda site, device: device.model_copy(update=default))


def _parks_overnight(case: CaseData) -> bool:
    return any(d.family == "vehicles" and case.departure(d) for d in _devices(case))


def _charging_by_midnight(case: AnyCase) -> AnyCase:
    def by_midnight(site: str, device: Device) -> Device:
        if device.family != "vehicles":
            return device
        return device.model_copy(update={"departure_hour": 0.0})

    return case.changed(by_midnight)


def _with_nothing_built(case: AnyCase) -> AnyCase:
    return case.changed(lambda site, device: device.built(0.0) if device.optional else device)


def _without_pipes(case: AnyCase) -> AnyCase:
    """The case without its pipes, and without any site that has nothing else."""
    case = case.changed(lambda site, device: None if device.family == "pipe" else device)
    return case.unchecked(sites=tuple(site for site in case.sites if site.devices))


def _without_own_charges(case: AnyCase) -> AnyCase:
    empty = dict.fromkeys(OWN_CHARGES)
    return case.unchecked(sites=tuple(site.model_copy(update=empty) for site in case.sites))


def _without_fee(case: AnyCase) -> AnyCase:
    return case.unchecked(tariff={"sharing_fee": None}).without_series("sharing_fee")


def _month_turns_within_a_day(case: CaseData) -> bool:
    return bool(case.settings.tariff.all_peaks and np.ptp(case.billing_months, axis=1).any())


def _with_export_price_capped(case: AnyCase) -> AnyCase:
    capped = np.minimum(case.sell_price, case.buy_price)
    series = from_python({"export_price": capped}, case.times)
    return case.unchecked(
        tariff={"export_price": None},
        _series={**case._series, **series},
        _columns={**case._columns, "export_price": capped},
    )


TERMS = (
    Term("pipes", lambda case: case.pipes, _without_pipes),
    *(
        Term(column, partial(_has_column, column), partial(_without_column, column), True)
        for column in SWITCHES
    ),
    Term("vehicles parked across midnight", _parks_overnight, _charging_by_midnight, True),
    Term("your own rules", lambda case: case.rules, lambda case: case.unchecked(rules=()), True),
    Term("optional devices", lambda case: case.options, _with_nothing_built),
    Term(
        "the limits under [region]",
        lambda case: case.region_limits,
        lambda case: case.unchecked(region=dict.fromkeys(case.region_limits)),
    ),
    Term("sharing_fee", lambda case: case.sharing_fee.any(), _without_fee),
    Term(
        'meter = "own"',
        lambda case: case.own_meters,
        lambda case: case.unchecked(cluster={"meter": "shared"}),
    ),
    Term(
        "the sites' own charges",
        lambda case: any(site.own_charges for site in case.sites),
        _without_own_charges,
    ),
    Term(
        "standing_charge",
        lambda case: case.settings.tariff.standing_charge,
        lambda case: case.unchecked(tariff={"standing_charge": 0.0}),
    ),
    Term(
        "tariff.peaks",
        lambda case: case.settings.tariff.peaks,
        lambda case: case.unchecked(tariff={"peaks": ()}),
    ),
    Term(
        "summer time at the turn of a billing month",
        _month_turns_within_a_day,
        lambda case: case.unchecked(period={"timezone": None}),
        held_by_audit=True,
    ),
    # This one is last, since the buying price that caps it must be that of the simple case.
    Term(
        "an export price above the buying price",
        lambda case: case.ever_sells_above_buying(),
        _with_export_price_capped,
    ),
)


def beyond_the_paper(case: CaseData) -> list[Term]:
    """The terms of this case that the paper's method cannot carry."""
    return [term for term in TERMS if term.is_in(case)]


def day_by_day(case: AnyCase) -> AnyCase:
    """The case as the paper takes it: no day hands a store's energy or a ramp to the next.

    A store with no ``soc_initial`` is half full at midnight, or as near to that as it may be.
    """
    if case.days_apart:
        return case

    def half_full(site: str, device: Device) -> Device:
        if device.soc_initial is not None or not device.spec.has("soc_initial"):
            return device
        level = min(max(0.5, device.soc_min), device.soc_max)
        return device.model_copy(update={"soc_initial": level})

    return case.changed(half_full).unchecked(days_apart=True)


def simplified(case: AnyCase) -> AnyCase:
    """The case without those terms, and `day_by_day`."""
    return day_by_day(without(case, TERMS))


class Dropped(str):
    """A note that names the terms that a case has lost. Results that are found on it repeat it."""


def without(case: AnyCase, terms: Iterable[Term]) -> AnyCase:
    """The case without these terms, and with a note of those that it had."""
    dropped = []
    for term in terms:
        if term.is_in(case):
            case = term.dropped_from(case)
            dropped.append(term.name)
    if not dropped:
        return case
    note = Dropped(f"The case was simplified, so these results leave out {', '.join(dropped)}.")
    return case.unchecked(notes=(*case.notes, note))


def notes_of_dropped(case: CaseData) -> list[str]:
    return [str(note) for note in case.notes if isinstance(note, Dropped)]
