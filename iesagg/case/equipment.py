"""A row of ``devices.csv`` and a row of ``sites.csv``."""

import math
import unicodedata
from typing import Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from iesagg.case.kinds import FAMILIES, KINDS, Kind, kinds_of
from iesagg.case.messages import suggest
from iesagg.case.settings import Frozen

LOADS = kinds_of("load")
RENEWABLES = kinds_of("renewable")
#: The columns that name a series.
PROFILES = ("profile", "efficiency_profile", "availability_profile")
#: The columns that bring on/off decisions.
SWITCHES = ("min_load", "start_cost", "exclusive")
#: The columns that make an optional device a whole unit.
WHOLE = ("fixed_cost", "min_share")
OWN_CHARGES = ("network_charge", "demand_charge")
_GROW_WITH_SIZE = ("power_kw", "energy_kwh", "ramp_kw_per_min")
_NEEDED = {
    "profile": "a profile: the name of a series",
    "to": "a far end. In the column to, name the candidate that it leads to",
}
MAX_CANDIDATES = 200
MAX_SITES = 2_000
MAX_DEVICES = 10_000


def tidy(name: object) -> str:
    """A name without stray spaces, line breaks or control characters."""
    text = unicodedata.normalize("NFC", " ".join(str(name).split()))
    return "".join(letter for letter in text if unicodedata.category(letter) != "Cc")


def site_key(name: object) -> str:
    """What two spellings of one site's name share."""
    return tidy(name).casefold()


class Device(Frozen):
    """One load, plant, converter, store or pipe."""

    kind: str
    power_kw: float = Field(ge=0, le=1e8)
    name: str = Field(default="", max_length=200)
    profile: str | None = None
    efficiency: float = Field(default=1.0, gt=0)
    heat_efficiency: float = Field(default=0.0, ge=0, le=1)
    cooling_efficiency: float = Field(default=0.0, ge=0, le=2)
    energy_kwh: float | None = Field(default=None, ge=0, le=1e10)
    soc_min: float = Field(default=0.0, ge=0, le=1)
    soc_max: float = Field(default=1.0, ge=0, le=1)
    #: If it is empty, the plan chooses the level at which a store begins and ends.
    soc_initial: float | None = Field(default=None, ge=0, le=1)
    cost_per_kwh: float = Field(default=0.0, ge=0, le=1e9)
    loss_per_hour: float = Field(default=0.0, ge=0, lt=1)
    ramp_kw_per_min: float | None = Field(default=None, ge=0)
    carrier: Literal["heat", "cooling"] = "heat"
    capital_cost: float = Field(default=0.0, ge=0)
    lifetime_years: float | None = Field(default=None, gt=0)
    efficiency_profile: str | None = None
    availability_profile: str | None = None
    min_load: float = Field(default=0.0, ge=0, le=1)
    start_cost: float = Field(default=0.0, ge=0, le=1e12)
    exclusive: bool = False
    departure_hour: float | None = Field(default=None, ge=0, lt=24)
    optional: bool = False
    #: What an optional device costs if any of it is built, and the least share that can be.
    fixed_cost: float = Field(default=0.0, ge=0, le=1e15)
    min_share: float = Field(default=0.0, ge=0, le=1)
    #: The candidate at the far end of a pipe.
    to: str | None = None
    _spec: Kind = PrivateAttr()

    @property
    def spec(self) -> Kind:
        """Its row of ``KINDS``, as that was when the device was made. It travels with the case."""
        return self.__pydantic_private__["_spec"]  # type: ignore[index]

    @property
    def family(self) -> str:
        return self.spec.family

    @property
    def main_carrier(self) -> str:
        """What it supplies, holds or, if it is a load, uses."""
        return self.carrier if self.spec.has("carrier") else self.spec.carrier

    @property
    def profiles(self) -> dict[str, str]:
        """The series that it uses, by the column that names each."""
        return {column: name for column in PROFILES if (name := getattr(self, column))}

    @property
    def is_whole_unit(self) -> bool:
        """Whether to build it at all is a yes-or-no decision."""
        return any(getattr(self, column) for column in WHOLE)

    def investment(self, share: float) -> float:
        """What it costs to build this share of it."""
        return share * self.capital_cost + (self.fixed_cost if share > 0 else 0.0)

    def built(self, share: float) -> "Device":
        """An optional device as an ordinary one, at this share of its largest size."""
        sizes = {name: getattr(self, name) for name in _GROW_WITH_SIZE}
        scaled = {name: share * size for name, size in sizes.items() if size is not None}
        dropped = ("optional", *WHOLE) if share > 0 else ("optional", *WHOLE, *SWITCHES)
        defaults = {name: Device.model_fields[name].default for name in dropped}
        return self.model_copy(update=scaled | defaults | {"capital_cost": self.investment(share)})

    @field_validator("kind")
    @classmethod
    def _known_kind(cls, kind: str) -> str:
        if kind not in KINDS:
            raise ValueError(f"{kind!r} is not a kind of device. {suggest(kind, KINDS)}")
        if not isinstance(KINDS[kind], Kind):
            raise ValueError(f"KINDS[{kind!r}] must be an iesagg.Kind.")
        return kind

    @model_validator(mode="after")
    def _columns_suit_the_kind(self) -> Self:
        self._spec = KINDS[self.kind]
        if self.optional:
            self._check_option()
        elif whole := [column for column in WHOLE if getattr(self, column)]:
            raise ValueError(
                f"{whole[0]} is only for a device that may be built. Write yes in the column "
                f"optional, or leave {whole[0]} empty."
            )
        for column, field in Device.model_fields.items():
            if getattr(self, column) != field.default and not self.spec.has(column):
                raise ValueError(f"{column} does not apply to {self.kind}. Leave it empty.")
        for column in FAMILIES[self.family].needs:
            if getattr(self, column) in (None, ""):
                raise ValueError(f"{self.kind} needs {_NEEDED.get(column, column)}.")
        stated = "efficiency" in self.model_fields_set or self.efficiency_profile
        if (typical := self.spec.typical_efficiency) and not stated:
            raise ValueError(
                f"{self.kind} needs an efficiency: its main output over its input. "
                f"In the column efficiency, write yours, such as {typical:g}."
            )
        if self.efficiency > (best := self.spec.best_efficiency):
            raise ValueError(
                f"efficiency is {self.efficiency:g}, but for {self.kind} it is at most {best}. "
                "Write 0.95 or 95%, not 95."
            )
        if self.soc_min > self.soc_max:
            raise ValueError(f"soc_min ({self.soc_min:g}) is above soc_max ({self.soc_max:g}).")
        if self.soc_initial is not None and not self.soc_min <= self.soc_initial <= self.soc_max:
            raise ValueError(
                f"soc_initial ({self.soc_initial:g}) must lie between "
                f"soc_min ({self.soc_min:g}) and soc_max ({self.soc_max:g})."
            )
        if self.capital_cost and self.lifetime_years is None:
            raise ValueError("capital_cost needs lifetime_years to be spread over.")
        return self

    def _check_option(self) -> None:
        if self.family in ("load", "vehicles"):
            raise ValueError(f"{self.kind} is a load, which must be met, so it cannot be optional.")
        if self.fixed_cost and not self.capital_cost:
            raise ValueError(
                "an optional device needs a capital_cost beside its fixed_cost. If it comes in one "
                "size only, write its whole price as capital_cost, and 1 as min_share."
            )
        if not (self.capital_cost and self.lifetime_years and self.power_kw):
            raise ValueError(
                "an optional device needs power_kw, capital_cost and lifetime_years above zero. "
                "Give those of the largest one that could be built."
            )
        switches = [column for column in SWITCHES if getattr(self, column)]
        if switches and self.min_share < 1:
            raise ValueError(
                f"an optional device cannot have {switches[0]} at any size, since on/off terms do "
                "not scale with it. Write 1 as its min_share, so that it is built whole or not at "
                "all, and give each size on offer a row."
            )


class Site(Frozen):
    """An IES that may join the cluster, or a fixed part of the community."""

    name: str = Field(min_length=1, max_length=200)
    role: Literal["candidate", "fixed"] = "candidate"
    bus: int | None = Field(default=None, ge=0)
    joining_cost_per_day: float = Field(default=0.0, ge=0, le=1e15)
    max_import_kw: float | None = Field(default=None, ge=0, le=1e12)
    max_export_kw: float | None = Field(default=None, ge=0, le=1e12)
    network_charge: float | None = Field(default=None, ge=0, le=1e9)
    demand_charge: float | None = Field(default=None, ge=0, le=1e12)
    devices: tuple[Device, ...] = ()

    @property
    def own_charges(self) -> dict[str, float]:
        """The charges that stand in for the tariff's at its own meter."""
        return self.model_dump(include=set(OWN_CHARGES), exclude_none=True)

    @property
    def has_meter(self) -> bool:
        """A site that has only pipes needs no connection to the grid."""
        return {device.family for device in self.devices} != {"pipe"}

    @property
    def connection(self) -> tuple[float, float]:
        """The least and the greatest kW that it can draw."""
        least = -math.inf if self.max_export_kw is None else -self.max_export_kw
        return least, math.inf if self.max_import_kw is None else self.max_import_kw

    @property
    def limited(self) -> bool:
        """Whether its connection has a limit."""
        return (self.max_import_kw, self.max_export_kw) != (None, None)

    @model_validator(mode="after")
    def _usable_name(self) -> Self:
        if site_key(self.name) == "community":
            raise ValueError("'community' stands for all fixed sites together. Rename this one.")
        if self.role == "candidate" and {"+", ","} & set(self.name):
            raise ValueError(f"{self.name!r} holds '+' or ',', which separate members in a list.")
        if self.role == "fixed" and self.joining_cost_per_day:
            raise ValueError("a fixed site is always in, so leave its joining_cost_per_day empty.")
        return self
