"""How the reports name things for an owner: money, periods, devices and limits."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from iesagg.case import Case
from iesagg.planning.investment_case import YEAR_DAYS

#: How a report calls the items of a cost.
ITEM_NAMES = {
    "energy": "Electricity",
    "network": "Network charge",
    "peak": "Demand charge",
    "standing": "Standing charge",
    "fee": "Sharing fee",
    "gas": "Gas",
    "heat": "Piped heat",
    "cooling": "Piped cooling",
    "hydrogen": "Piped hydrogen",
    "upkeep": "Upkeep",
    "capital": "Annuities",
    "starts": "Starts",
    "stored": "Energy left in stores",
    "refill": "Refilling stores",
    "congestion": "Congestion",
    "rules": "Your own rules",
    "refund": "Change in the refund",
    "operating": "Operating",
    "joining": "Joining",
    "transfer": "Transfer",
}
POLICY_NAMES = {
    "perfect": "Perfect foresight",
    "idle": "Idle stores",
    "day_ahead": "Day-ahead plan",
    "rolling": "Rolling plan",
}
#: These follow "10 kW of". Any other kind is called by its own name.
KIND_NAMES = {
    "pv": "solar PV",
    "wind": "wind power",
    "heat_pump": "heat pumps",
    "electric_boiler": "electric boilers",
    "air_conditioner": "air conditioning",
    "gas_boiler": "gas boilers",
    "absorption_chiller": "absorption chillers",
    "electrolyser": "electrolysers",
    "cchp": "gas engines (CCHP)",
    "fuel_cell": "fuel cells",
    "battery": "batteries",
    "thermal_tank": "heat storage",
    "ice_tank": "ice storage",
    "hydrogen_tank": "hydrogen storage",
    "ev_charging": "vehicle charging",
    "heat_pipe": "heat pipes",
    "cooling_pipe": "cooling pipes",
    "hydrogen_pipe": "hydrogen pipes",
}
LIMIT_NAMES = {
    "[cluster] max_import_kw": "the cluster's import limit",
    "[cluster] max_export_kw": "the cluster's export limit",
    "[cluster] max_grid_ramp_kw": "the cluster's ramp limit",
    "[region] max_import_kw": "the region's import limit",
    "[region] max_export_kw": "the region's export limit",
}


@dataclass(frozen=True)
class Money:
    """Shows amounts a day: by the year if the period is about a year, and else by the day."""

    currency: str
    yearly: bool
    decimals: int

    @classmethod
    def fitting(cls, case: Case, per_day: float) -> Self:
        """With cents, unless an amount of this size has three digits without them."""
        yearly = case.days >= YEAR_DAYS
        size = abs(per_day) * (365 if yearly else 1)
        return cls(case.settings.currency, yearly, 0 if size >= 100 else 2)

    @property
    def days(self) -> int:
        return 365 if self.yearly else 1

    @property
    def unit(self) -> str:
        return f"{self.currency} a {'year' if self.yearly else 'day'}"

    def rounded(self, per_day: float) -> float:
        """The amount a day that is shown exactly. Sums of such amounts add up in print."""
        return round(float(per_day) * self.days, self.decimals) / self.days

    def figure(self, per_day: float) -> str:
        return f"{per_day * self.days:z,.{self.decimals}f}"

    def amount(self, per_day: float) -> str:
        return f"{self.figure(per_day)} {self.unit}"


def in_the_period(case: Case) -> str:
    """How a sentence begins whose figures hold for the case's days."""
    if case.days == 1:
        return f"On {date_in_words(case.settings.period.start)}"
    return f"In the {case.days:,} days from {date_in_words(case.settings.period.start)}"


def date_in_words(date: datetime.date) -> str:
    return f"{date.day} {date:%B %Y}"


def item_name(item: str) -> str:
    """An item that a reader's rule books keeps its name."""
    return ITEM_NAMES.get(item, item)


def kind_name(kind: str) -> str:
    return KIND_NAMES.get(kind, kind.replace("_", " "))


def size(kind: str, power_kw: float, energy_kwh: float) -> str:
    """So much of a kind of device. It holds no energy if ``energy_kwh`` is zero or empty."""
    said = f"{power_kw:,.1f} kW of {kind_name(kind)}"
    return f"{said} ({energy_kwh:,.1f} kWh)" if energy_kwh > 0 else said


def limits_named(text: str) -> str:
    """A text with the grid's limits in words, where the terminal gives their settings."""
    for setting, name in LIMIT_NAMES.items():
        text = text.replace(setting, name)
    return text


def joined(sentences: Iterable[str]) -> str:
    """A paragraph of the sentences that are not empty."""
    return " ".join(filter(None, sentences))
