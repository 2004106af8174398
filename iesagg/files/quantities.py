"""Turn the figures of a column into what its series stands for: kW, a shape or a price."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from iesagg.case.column import Column
from iesagg.case.equipment import RENEWABLES, Device
from iesagg.errors import InputError
from iesagg.files.log import Log
from iesagg.files.sources import Source
from iesagg.files.units import Unit, price_unit_in, unit_in

#: The share of its peak that PV or wind may draw while it stands by.
STANDBY = 0.02
_KWH = Unit("kWh", "kWh", amount=True)


@dataclass(frozen=True)
class Request:
    """One series that the case asks for."""

    name: str
    source: Source
    #: The loads, PV and wind whose ``power_kw`` multiplies it.
    devices: Sequence[Device]
    #: Whether it comes from the case's ``series.csv``, and not from someone's export.
    in_series_file: bool
    gas_kwh_per_m3: float

    @property
    def section(self) -> str:
        return f"series.{self.name}"

    def is_metered(self, column: Column) -> bool:
        """Whether its figures are a meter's, and not a shape from 0 to 1 for a rated power."""
        too_large_for_a_shape = (np.abs(scaled(column.values, self.source.scale)) > 2).any()
        return any(device.power_kw == 1 or too_large_for_a_shape for device in self.devices)


def scaled(values: np.ndarray, factor: float | np.ndarray) -> np.ndarray:
    """The product, kept finite so that the case can name the row that is out of range."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.clip(values * factor, -1e300, 1e300)


def _is_conversion(number: float, factors: float | np.ndarray) -> bool:
    """Whether a number that a user typed is this factor, to the four digits that one would type."""
    return bool(np.allclose(number, factors, rtol=2e-4, atol=0))


def _converted(column: Column, scale: float, factors: float | np.ndarray, how: str) -> Column:
    values = scaled(scaled(column.values, scale), factors)
    if scale != 1:
        how += f", times {scale:g}"
    return replace(column, values=values, origin=column.origin and replace(column.origin, unit=how))


def as_written(column: Column, request: Request) -> Column:
    return _converted(column, request.source.scale, 1, "as written")


def as_price(column: Column, stated: Unit | None, request: Request, log: Log) -> Column:
    """In the currency, or in kg, for each kWh. The price of gas is for each m3."""
    source = request.source
    unit = price_unit_in(f"({source.unit})") if source.unit else stated
    if source.unit and not unit:
        raise InputError(
            f"case.toml: {request.section}.unit is {source.unit!r}, but this series needs a unit "
            'such as "EUR/MWh" or "ct/kWh".'
        )
    if not unit:
        return as_written(column, request)
    of_gas = request.name == "gas_price"
    wanted = "per m3" if of_gas else "per kWh"
    kwh_wanted = request.gas_kwh_per_m3 if of_gas else 1
    factor = unit.numerator * kwh_wanted / unit.size(request.gas_kwh_per_m3)
    if not source.unit and factor != 1:
        if _is_conversion(source.scale, factor):
            return as_written(column, request)
        doubt = unit.doubt or _scale_doubt(unit, source)
        if doubt:
            answers = {
                f'unit = "{unit.name}"': f"it is converted to a figure {wanted}, and then scaled",
                f'unit = "{wanted}"': "nothing is converted, and only scale applies",
            }
            log.ask(f"{column.source}: {doubt}.", answers, request.section)
    how = unit.name if factor == 1 else f"{unit.name}, turned into a figure {wanted}"
    return _converted(column, source.scale, factor, how)


def as_power(column: Column, stated: Unit | None, request: Request, log: Log) -> Column:
    """In kW, or as the shape that ``power_kw`` multiplies."""
    source = request.source
    if source.unit:
        unit = unit_in(f"({source.unit})")
        if not unit:
            raise InputError(
                f"case.toml: {request.section}.unit is {source.unit!r}, which is for a price. "
                'This series needs a unit such as "kW" or "kWh".'
            )
    elif source.running_total:
        unit = _unit_of_total(column, stated, request, log)
    else:
        unit = _unit_of_rows(column, stated, request, log)
    if not unit:
        return _without_standby(as_written(column, request), request, log)

    if source.running_total and not unit.amount:
        raise InputError(f"{column.source}: a running total is an energy, and not in {unit.name}.")
    if source.hold and unit.amount and not source.running_total:
        raise InputError(
            f"{column.source} is in {unit.name} a row, which cannot hold as a power does. "
            f"Under [{request.section}], leave hold out, or set running_total = true."
        )
    how = unit.name
    if unit.amount:
        how += " as a running total" if source.running_total else " a row"
    if unit.name != "kW":
        how += ", turned into kW"
    column = _converted(column, source.scale, _to_kw(unit, column, request), how)
    return _without_standby(column, request, log)


def _to_kw(unit: Unit, column: Column, request: Request) -> np.ndarray:
    """The factor on each row."""
    size = unit.size(request.gas_kwh_per_m3)
    return size * (60 / column.lengths) if unit.amount else np.full(len(column.lengths), size)


def _unit_of_rows(column: Column, stated: Unit | None, request: Request, log: Log) -> Unit | None:
    """The unit to convert from, where the settings give none."""
    if stated and stated.doubt and not request.is_metered(column):
        stated = None  # a shape has no unit
    if not stated:
        if has_short_rows(column) and request.is_metered(column) and not request.in_series_file:
            doubt = "it names no unit, and its rows are under an hour apart"
            _ask_for_unit(column, doubt, _KWH, request, log)
        return None

    factors = _to_kw(stated, column, request)
    if (factors == 1).all():
        return stated
    if _is_conversion(request.source.scale, factors):
        return None
    doubt = (
        stated.doubt
        or _scale_doubt(stated, request.source)
        or _volume_doubt(stated, request)
        or _power_doubt(column, stated, factors, request)
    )
    if doubt and request.devices:
        _ask_for_unit(column, doubt, stated, request, log)
    return None if doubt else stated


def _unit_of_total(column: Column, stated: Unit | None, request: Request, log: Log) -> Unit:
    """The same for a running total, whose gains are always turned into a power."""
    if not stated:
        doubt = "it names no unit"
    elif (size := stated.size(request.gas_kwh_per_m3)) == 1:
        return stated
    elif _is_conversion(request.source.scale, size):
        return _KWH
    else:
        doubt = (
            stated.doubt or _scale_doubt(stated, request.source) or _volume_doubt(stated, request)
        )
    if doubt:
        names = [stated.name, "kWh"] if stated else ["kWh", "Wh", "MWh"]
        ask_what_it_counts(column, doubt, names, request, log)
    return stated or _KWH


def ask_what_it_counts(
    column: Column, doubt: str, units: Sequence[str], request: Request, log: Log
) -> None:
    answers = {f'unit = "{unit}"': f"the meter counts in {unit}" for unit in units}
    log.ask(f"{column.source}: {doubt}.", answers, request.section)


def has_short_rows(column: Column) -> bool:
    """Whether a kWh in a row is not a kW. A stray row, or a late one, does not count."""
    return bool(np.mean(column.lengths < 55) > 0.02)


def _scale_doubt(unit: Unit, source: Source) -> str:
    if "scale" not in source.model_fields_set:
        return ""
    return f"its unit is {unit.name}, and scale = {source.scale:g} may or may not be a conversion"


def _volume_doubt(unit: Unit, request: Request) -> str:
    if not unit.volume:
        return ""
    return (
        f"it is a volume, in {unit.name}. As gas, a m3 holds the {request.gas_kwh_per_m3:g} kWh "
        "of tariff.gas_kwh_per_m3"
    )


def _power_doubt(column: Column, unit: Unit, factors: np.ndarray, request: Request) -> str:
    """A ``power_kw`` that is the conversion, or nearer to the unit's size than to 1."""
    if "kwp" in column.source.lower():
        return ""  # an output for each kW installed
    size = unit.size(request.gas_kwh_per_m3)
    for power in (device.power_kw for device in request.devices if device.power_kw > 0):
        nearer_to_size = abs(np.log(power / size)) < abs(np.log(power))
        if _is_conversion(power, factors) or nearer_to_size:
            return f"its unit is {unit.name}, and power_kw = {power:g} may be meant to convert it"
    return ""


def _ask_for_unit(column: Column, doubt: str, unit: Unit, request: Request, log: Log) -> None:
    each_row = " in each row" if unit.amount else ""
    answers = {
        f'unit = "{unit.name}"': f"{unit.name}{each_row}, turned into kW before scale and power_kw",
        'unit = "kW"': "nothing is converted, and only scale and power_kw apply",
    }
    log.ask(f"{column.source}: {doubt}.", answers, request.section)


def _without_standby(column: Column, request: Request, log: Log) -> Column:
    """Count a small draw of PV or wind as no output."""
    values = column.values
    kinds = {device.kind for device in request.devices}
    if not kinds or not kinds <= set(RENEWABLES) or not (values > 0).any():
        return column
    peak = np.percentile(values[values > 0], 99, method="lower")  # no stray value sets it
    small = (values < 0) & (values >= -STANDBY * peak)
    if small.any():
        log.note(
            f"{column.source}: values just below zero count as zero "
            f"({small.sum():,} of them, down to {values[small].min():.3g})."
        )
    return replace(column, values=np.where(small, 0.0, values))
