"""What a question leaves out, it says: here, in one place, as a `LeftOut` warning."""

import warnings
from collections.abc import Collection, Sequence

import numpy as np

from iesagg.case import Case, Device
from iesagg.case.equipment import OWN_CHARGES
from iesagg.case.model import INVERTED, OVERNIGHT, RULES, SWITCHES
from iesagg.errors import LeftOut
from iesagg.model.sizes import as_built

FEE, OWN_METERS, OWN_TARIFFS = "sharing_fee", 'meter = "own"', "the sites' own charges"
SUMMER = "summer time at the turn of a billing month"
OPTIONS, REGION, ENFORCE = "optional devices", "the limits under [region]", "network.enforce"
_HONOURED = "`iesagg plan` and `iesagg backtest` honour them."


def terms_of_sharing(case: Case) -> list[str]:
    """The case's terms that given devices behind a single free meter on one tariff lack."""
    found = {
        OPTIONS: case.options,
        REGION: case.region_limits,
        ENFORCE: case.enforced,
        FEE: case.sharing_fee.any(),
        OWN_METERS: case.own_meters,
        OWN_TARIFFS: any(site.own_charges for site in case.sites),
        SUMMER: case.settings.tariff.demand_charge and np.ptp(case.billing_months, axis=1).any(),
    }
    return [term for term, present in found.items() if present]


def left_out(case: Case) -> list[str]:
    """A note on what the case has and the paper's method lacks; none if that is nothing."""
    terms = [*case.linked, *terms_of_sharing(case)]
    why = "virtual units and fronts need convex, independent days, given devices and one free meter"
    return [_note(terms, why)] if terms else []


def for_paper(case: Case) -> Case:
    """The case as the paper's method can carry it."""
    return _without(case, [*case.linked, *terms_of_sharing(case)], *left_out(case))


def for_audit(case: Case) -> Case:
    """The case with every limit of its sites, behind one free meter."""
    terms = [*terms_of_sharing(case), *{INVERTED} & set(case.linked)]
    return _without(
        case, terms, _note(terms, "an audit prices given devices at one free meter")
    ).in_full()


def for_baselines(case: Case) -> Case:
    """The case as `baselines` solves it: unless it is ``in_full``, its sites day by day."""
    case = case.unchecked(wires=None) if case.wires else case
    terms = [] if case.full else [term for term in case.linked if term not in (INVERTED, RULES)]
    return _without(case, terms, _note(terms, "the case was not given as case.in_full()"))


def warn_of_network(case: Case) -> None:
    """A single programme cannot hold the network's limits, which are found round by round."""
    if case.enforced:
        note = f"An Operation leaves out {ENFORCE}, which takes rounds of power flows."
        warnings.warn(f"{note} `iesagg.plan` honours it.", LeftOut, stacklevel=3)


def _note(terms: Sequence[str], why: str) -> str:
    honoured = "`iesagg plan` honours them." if ENFORCE in terms else _HONOURED
    return f"These results leave out {', '.join(terms)}, since {why}. {honoured}"


def _without(case: Case, terms: Collection[str], note: str = "") -> Case:
    if not terms:
        return case
    warnings.warn(note, LeftOut, stacklevel=4)

    def plain(_: str, device: Device) -> Device:
        changes = {k: Device.model_fields[k].default for k in SWITCHES if k in terms}
        overnight = OVERNIGHT in terms and device.family == "vehicles"
        return device.model_copy(update=changes | ({"departure_hour": 0.0} if overnight else {}))

    case = (as_built(case, {}) if OPTIONS in terms else case).changed(plain)
    lacking = dict.fromkeys(OWN_CHARGES if OWN_TARIFFS in terms else ())
    period = {"storage": "day"} if 'storage = "period"' in terms else {}
    case = case.unchecked(
        sites=tuple(site.model_copy(update=lacking) for site in case.sites),
        period=period | ({"timezone": None} if SUMMER in terms else {}),
        tariff={"sharing_fee": None} if FEE in terms else {},
        cluster={"meter": "shared"} if OWN_METERS in terms else {},
        rules=() if RULES in terms else case.rules,
        _series={k: v for k, v in case._series.items() if k != FEE or FEE not in terms},
        full=False,
    )
    if REGION in terms:
        case = case.unchecked(region=dict.fromkeys(case.region_limits))
    if ENFORCE in terms:
        case = case.unchecked(network={"enforce": False})
    if INVERTED in terms:  # Exports earn no more than imports cost.
        capped = np.minimum(case.sell_price, case.buy_price).ravel()
        case = case.unchecked(tariff={"export_price": None}).with_series(export_price=capped)
    return case
