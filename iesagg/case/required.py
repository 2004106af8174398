"""Settings that a case must state, since no default could be right for it."""

from iesagg.case.data import CaseData
from iesagg.case.equipment import OWN_CHARGES, Device
from iesagg.case.settings import RATES
from iesagg.errors import InputError


def check_required_settings(case: CaseData) -> None:
    for site in case.sites:
        for device in site.devices:
            if "gas" in (device.spec.takes, device.spec.carrier):
                check_gas_has_a_price(case, site.name, device)
    if len(case.sites) > 1 and not case.own_meters:
        for name in OWN_CHARGES:
            _check_the_shared_meter_has(case, name)


def check_gas_has_a_price(case: CaseData, site: str, device: Device) -> None:
    if not _is_stated(case, "gas_price"):
        raise InputError(
            f"The {device.name} of {site} burns gas, which has no price. Under [tariff], add a "
            "line such as gas_price = 0.6, with your price for a m3, or give a series gas_price. "
            "If the gas is free, write gas_price = 0."
        )


def _check_the_shared_meter_has(case: CaseData, name: str) -> None:
    """A charge that only the sites' own meters paid would vanish as soon as they shared one."""
    for site in case.sites:
        if (charge := site.own_charges.get(name)) and not _is_stated(case, name):
            raise InputError(
                f"{site.name} has a {name} of its own, but that of the shared meter is not stated. "
                f"Under [tariff], add a line such as {name} = {charge:g}, which also applies to "
                f"any site without its own. If the shared meter pays none, write {name} = 0."
            )


def _is_stated(case: CaseData, name: str) -> bool:
    """Whether a setting of the tariff is given, even as zero, or a series stands for it."""
    return name in case.settings.tariff.model_fields_set or (name in RATES and name in case._series)
