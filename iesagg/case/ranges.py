"""Whether a case has every series that it uses, and their values are possible."""

import numpy as np
import pandas as pd

from iesagg.case.column import Column
from iesagg.case.data import CaseData
from iesagg.case.equipment import Device
from iesagg.case.messages import suggest
from iesagg.errors import InputError

#: Beyond this, a value is a placeholder or a slip, and the solver would take it for infinity.
LARGEST_VALUE = 1e9


def check_range(
    column: Column, values: np.ndarray, times: pd.DatetimeIndex, least: float, most: float, use: str
) -> None:
    outside = (values < least) | (values > most)
    if outside.any():
        step = int(outside.argmax())
        raise InputError(
            f"{column.place(times, step)}: {values[step]:g} is outside {least:g} to {most:g}, "
            f"the range for {use}."
        )


def check_series(case: CaseData) -> None:
    for name, user in case._users.items():
        if name not in case._series:
            hint = suggest(name, case._series)
            raise InputError(f"There is no series {name!r}, which {user} needs. {hint}")
        column = case._series[name]
        if name not in case._columns:
            raise column.gap(case.times)
        least = -LARGEST_VALUE if name in case.price_series else 0
        check_range(column, case._columns[name].ravel(), case.times, least, LARGEST_VALUE, user)
    for site in case.sites:
        for device in site.devices:
            _check_factors(case, device, f"the {device.name} of {site.name}")
    for name in "export_price", "sharing_fee":
        if name in case._series and getattr(case.settings.tariff, name) not in (None, name):
            raise InputError(f"{name} is both a series and a [tariff] setting. Keep one.")
    _check_fee(case)


def _check_fee(case: CaseData) -> None:
    """Refuse a discount that a site could collect by taking and giving at once."""
    fee = case.sharing_fee.ravel()
    least = np.zeros_like(fee)
    if case.own_meters:
        least = -np.min([case.network_charge(site.name) for site in case.sites], axis=0).ravel()
    outside = (fee < least - 1e-12) | (fee > LARGEST_VALUE)
    if outside.any():
        step = int(outside.argmax())
        series = case._series[case.fee_series] if case.fee_series else None
        where = series.place(case.times, step) if series else "[tariff] sharing_fee"
        if fee[step] > 0:
            raise InputError(f"{where}: a fee of {fee[step]:g} is above {LARGEST_VALUE:g}.")
        allowed = (
            "Behind own meters, a discount can be at most the least network charge, "
            f"{-least[step]:g}."
            if case.own_meters
            else 'At a shared meter it cannot be negative. A discount needs meter = "own".'
        )
        raise InputError(
            f"{where}: with a fee of {fee[step]:g}, a site could earn by sharing with itself. "
            + allowed
        )


def _check_factors(case: CaseData, device: Device, user: str) -> None:
    if name := device.availability_profile:
        values = case._columns[name].ravel()
        check_range(case._series[name], values, case.times, 0, 1, f"the availability of {user}")
    if name := device.efficiency_profile:
        values = case.efficiency(device).ravel()
        best = device.spec.best_efficiency
        outside = (values <= 0) | (values > best * (1 + 1e-9))
        if outside.any():
            step = int(outside.argmax())
            raise InputError(
                f"{case._series[name].place(case.times, step)}: this makes the efficiency of "
                f"{user} {values[step]:g}, but it must be above 0 and at most {best:g}. The "
                f"series multiplies efficiency ({device.efficiency:g}); for an outage, use "
                "availability_profile."
            )
