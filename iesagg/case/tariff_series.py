"""Whether the series that are named after the tariff's settings can stand for them."""

from iesagg.case.data import CaseData
from iesagg.case.ranges import LARGEST_VALUE, check_range
from iesagg.case.settings import MOST_KG_PER_KWH, RATES, Tariff
from iesagg.errors import InputError

#: The settings of the tariff that may vary in time.
VARYING = ("export_price", "sharing_fee", *RATES)


def check_tariff_series(case: CaseData) -> None:
    tariff = case.settings.tariff
    for name, column in case._series.items():
        if name in Tariff.model_fields and name not in VARYING:
            raise InputError(
                f"{column.source}: {name} cannot vary in time. Set it under [tariff], and rename "
                f"or remove the series. These may be series: {', '.join(VARYING)}. For a demand "
                "charge on some hours only, see peaks under [tariff]."
            )
        if name in RATES:
            if getattr(tariff, name):
                raise InputError(f"{name} is both a series and a [tariff] setting. Keep one.")
            most = MOST_KG_PER_KWH if name == "grid_kg_per_kwh" else LARGEST_VALUE
            check_range(column, case.rate(name).ravel(), case.times, 0, most, name)
    emits = tariff.grid_kg_per_kwh or tariff.gas_kg_per_m3 or "grid_kg_per_kwh" in case._series
    if tariff.carbon_price and not emits:
        raise InputError(
            "[tariff] carbon_price needs grid_kg_per_kwh or gas_kg_per_m3 to apply to."
        )
