"""Check the rows of a state against the case, and fill in what may be left out."""

import csv
import io
import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from iesagg.case import Device
from iesagg.case.data import CaseData
from iesagg.case.equipment import site_key
from iesagg.case.messages import listed, suggest
from iesagg.errors import InputError
from iesagg.files.state import Reading
from iesagg.operating.horizon import Horizon
from iesagg.operating.state import Label

#: A value may lie beyond its range by this share of that range, as after rounding.
ROUNDING = 1e-3
#: What to write for each quantity.
_ASKED = {
    "stored_kwh": "KWH_STORED_NOW",
    "output_kw": "KW_IN_THE_LAST_STEP",
    "input_kw": "KW_IN_THE_LAST_STEP",
    "net_import_kw": "KW_IN_THE_LAST_STEP",
    "on": "1_IF_ON_OR_ELSE_0",
}


class Range(NamedTuple):
    least: float
    most: float
    #: What sets it.
    why: str = ""


def _ranges(device: Device, hours: float) -> dict[str, Range]:
    """The quantities that a device can have, so many hours after midnight."""
    kw = device.power_kw
    kwh = device.energy_kwh or 0.0
    size = "as its power_kw allows"
    ranges = {"output_kw": Range(-kw, kw, size)}
    if device.family in ("load", "renewable"):
        ranges = dict.fromkeys(["output_kw", "input_kw"], Range(0, math.inf))
    elif device.family == "converter":
        ranges = {"output_kw": Range(0, kw, size), "on": Range(0, 1)}
    elif device.family == "store":
        why = "as its energy_kwh, soc_min and soc_max allow"
        ranges["stored_kwh"] = Range(kwh * device.soc_min, kwh * device.soc_max, why)
    elif device.family == "building":
        ranges["stored_kwh"] = Range(-kwh, kwh, "as its energy_kwh allows")
    elif device.family == "vehicles":
        most = min(kwh, kw * hours) if device.departure_hour == 0 else kwh
        why = "as their energy_kwh and the time that they have had to charge allow"
        ranges = {"input_kw": Range(0, kw, size), "stored_kwh": Range(0, most, why)}
    elif device.family == "flexible_load":
        most = kw * hours if device.energy_kwh is None else min(kwh, kw * hours)
        why = "as its size and the time since midnight allow"
        ranges |= {"owed_kwh": Range(-kw * hours, most, why), "moved_kwh": Range(0, most, why)}
    return ranges


def checked(
    readings: Iterable[Reading], case: CaseData, hours: float, needed: Collection[Label]
) -> dict[Label, float]:
    """The value of each row, ``hours`` after midnight. ``case`` has the sizes that were built."""
    values: dict[Label, float] = {}
    places: dict[Label, str] = {}
    for reading in readings:
        label, allowed = _identified(reading, case, hours, needed)
        width = allowed.most - allowed.least
        give = ROUNDING * width + 1e-6 if math.isfinite(width) else 1e-6
        if not allowed.least - give <= reading.value <= allowed.most + give:
            between = f"between {allowed.least:z,.6g} and {allowed.most:z,.6g}"
            if allowed.most == math.inf:
                between = f"at least {allowed.least:g}"
            raise InputError(
                f"{reading.where}: {_spelt(label)} is {reading.value:,.6g}, but it must be "
                f"{', '.join(filter(None, [between, allowed.why]))}."
            )
        if label.quantity == "on" and reading.value not in (0, 1):
            raise InputError(f"{reading.where}: on is 1 or 0, not {reading.value:g}.")
        value = min(max(reading.value, allowed.least), allowed.most)
        if values.setdefault(label, value) != value:
            raise InputError(
                f"{reading.where}: {_spelt(label)} has another value in {places[label]}. Keep one."
            )
        places.setdefault(label, reading.where)
    _check_pairs(values, places, case)
    return values


def _spelt(label: Label) -> str:
    if label.device:
        return f"{label.quantity} of the {label.device} of {label.site}"
    return f"{label.quantity} of {label.site or 'the shared meter'}"


def _one_of(name: str, known: Sequence[str], fault: str) -> str:
    """Result files put an apostrophe before a name that a spreadsheet would take for a formula."""
    if name in known:
        return name
    spellings = {site_key(guard + each): each for guard in ("'", "") for each in known}
    if site_key(name) not in spellings:
        raise InputError(f"{fault} {name!r}. {suggest(name, known)}")
    return spellings[site_key(name)]


def _identified(
    reading: Reading, case: CaseData, hours: float, needed: Collection[Label]
) -> tuple[Label, Range]:
    where, site, device, quantity, _ = reading
    if site:
        site = _one_of(site, [each.name for each in case.sites], f"{where}: the case has no site")
    ranges = {"peak_kw": Range(0, math.inf), "net_import_kw": Range(-math.inf, math.inf)}
    owner = f"the meter of {site}" if site else "the shared meter"
    if device:
        if not site:
            raise InputError(f"{where}: the device {device!r} needs its site.")
        devices = {each.name: each for each in case.site(site).devices}
        device = _one_of(device, list(devices), f"{where}: {site} has no device")
        ranges = _ranges(devices[device], hours)
        owner = f"the {device} of {site}"
    for label in needed:  # These are further peaks, and the states of a reader's own devices.
        if (label.site, label.device) == (site, device):
            ranges.setdefault(label.quantity, Range(-math.inf if device else 0, math.inf))
    if quantity not in ranges:
        raise InputError(
            f"{where}: {owner} has no quantity {quantity!r}. It has {listed(list(ranges))}."
        )
    return Label(site, device, quantity), ranges[quantity]


def _check_pairs(values: dict[Label, float], places: dict[Label, str], case: CaseData) -> None:
    """Refuse two rows of one device that cannot both be right."""
    for label, value in values.items():
        if label.quantity not in ("output_kw", "owed_kwh"):
            continue
        kw = next(d.power_kw for d in case.site(label.site).devices if d.name == label.device)
        give = ROUNDING * kw + 1e-6
        said = f"{places[label]}: {_spelt(label)} is {value:,.6g}"
        if label.quantity == "output_kw":
            if value > give and values.get(label._replace(quantity="on")) == 0:
                raise InputError(f"{said}, but another row says that it is off.")
        elif value > values.get(label._replace(quantity="moved_kwh"), value) + give:
            raise InputError(f"{said}, which is more than its moved_kwh.")


def completed(
    given: dict[Label, float], needed: Iterable[Label], horizon: Horizon, name: str, begins: bool
) -> dict[Label, float]:
    """The given values of the needed quantities, and those that follow from them.

    If the period ``begins``, flows are free, units are off and there is no peak yet. A building, a
    flexible load and vehicles may be left out at any time, and then have nothing stored or owed.
    """
    devices = {(site, device.name): device for site, device, _ in horizon.model.cluster.devices}
    values = {}
    lacking = []
    for label in needed:
        device = devices.get((label.site, label.device))
        output_kw = given.get(label._replace(quantity="output_kw"))
        owed_kwh = given.get(label._replace(quantity="owed_kwh"))
        if label in given:
            values[label] = given[label]
        elif label.quantity == "on" and output_kw is not None:
            values[label] = float(output_kw > 0)
        elif label.quantity == "moved_kwh" and owed_kwh is not None:
            values[label] = max(owed_kwh, 0.0)
        elif begins and label.quantity in ("output_kw", "input_kw", "net_import_kw"):
            values[label] = math.nan
        elif not _may_be_zero(label, device, begins):
            lacking.append(label)
    if lacking:
        raise InputError(_rows_to_add(name, sorted(lacking)))
    return values


def _may_be_zero(label: Label, device: Device | None, begins: bool) -> bool:
    if device is None:
        return begins
    if not device.power_kw:  # It was never built.
        return True
    if label.quantity == "on":  # With a ramp, its output is asked for, which tells.
        return begins or not device.start_cost or device.ramp_kw_per_min is not None
    is_energy = label.quantity.endswith("_kwh")
    return is_energy and device.family in ("building", "flexible_load", "vehicles")


def _rows_to_add(name: str, labels: Sequence[Label]) -> str:
    rows = io.StringIO()
    for label in sorted(labels):
        asked = _ASKED.get(label.quantity, "VALUE" if label.device else "HIGHEST_KW_SO_FAR")
        csv.writer(rows, lineterminator="\n").writerow([*label, asked])
    these = "this row, with its value" if len(labels) == 1 else "these rows, with their values"
    return f"{name} needs {these}:\nsite,device,quantity,value\n{rows.getvalue().rstrip()}"
