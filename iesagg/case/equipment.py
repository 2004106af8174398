"""A row of ``devices.csv`` and a row of ``sites.csv``, and the sites that they make up."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import pandas as pd
from pydantic import Field, PrivateAttr, field_validator, model_validator

from iesagg.case.kinds import COLUMNS, KINDS, Kind, kinds_of
from iesagg.case.messages import key, suggest, validated
from iesagg.case.settings import Frozen
from iesagg.errors import InputError

#: Where a row stands, for messages, and its filled cells.
Row = tuple[str, Mapping[str, Any]]

LOADS, RENEWABLES = kinds_of("load"), kinds_of("renewable")
#: The columns that name a series.
PROFILES = ("profile", "efficiency_profile", "availability_profile")
#: The columns that bring on/off decisions.
SWITCHES = ("min_load", "start_cost", "exclusive")
OWN_CHARGES = ("network_charge", "demand_charge")
MAX_CANDIDATES, MAX_SITES, MAX_DEVICES = 200, 2_000, 10_000


def _tidy(name: object) -> str:
    """A name without stray spaces, line breaks or control characters."""
    text = unicodedata.normalize("NFC", " ".join(str(name).split()))
    return "".join(letter for letter in text if unicodedata.category(letter) != "Cc")


def site_key(name: object) -> str:
    """What two spellings of one site's name share."""
    return _tidy(name).casefold()


class Device(Frozen):
    """One load, plant, converter or store."""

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
    soc_initial: float = Field(default=0.5, ge=0, le=1)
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

    @field_validator("kind")
    @classmethod
    def _known_kind(cls, kind: str) -> str:
        if kind not in KINDS:
            raise ValueError(f"{kind!r} is not a kind of device. {suggest(kind, KINDS)}")
        if KINDS[kind].family not in COLUMNS:
            raise ValueError(f"the family of {kind!r} must be one of {', '.join(COLUMNS)}.")
        return kind

    @model_validator(mode="after")
    def _columns_suit_the_kind(self) -> Self:
        self._spec = KINDS[self.kind]
        if self.optional:
            self._check_option()
        for column, field in Device.model_fields.items():
            if getattr(self, column) != field.default and not self.spec.has(column):
                raise ValueError(f"{column} does not apply to {self.kind}. Leave it empty.")
        for column in COLUMNS[self.family][0]:
            if getattr(self, column) in (None, ""):
                what = "a profile: the name of a series" if column == "profile" else column
                raise ValueError(f"{self.kind} needs {what}.")
        if self.efficiency > (best := self.spec.best_efficiency):
            raise ValueError(
                f"efficiency is {self.efficiency:g}, but for {self.kind} it is at most {best}. "
                "Write 0.95 or 95%, not 95."
            )
        if not self.soc_min <= self.soc_initial <= self.soc_max:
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
        if not (self.capital_cost and self.lifetime_years and self.power_kw):
            raise ValueError(
                "an optional device needs power_kw, capital_cost and lifetime_years above zero. "
                "Give those of the largest one that could be built."
            )
        if switches := [column for column in SWITCHES if getattr(self, column)]:
            raise ValueError(
                f"an optional device cannot have {switches[0]}, since on/off terms do not scale "
                "with its size. Leave one of the two empty."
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
        return {name: own for name in OWN_CHARGES if (own := getattr(self, name)) is not None}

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


def assemble(site_rows: Sequence[Row], device_rows: Sequence[Row]) -> tuple[Site, ...]:
    """Validate the rows of both tables, and give each site its named devices."""
    _at_most(MAX_SITES, "sites", site_rows)
    _at_most(MAX_DEVICES, "devices", device_rows)
    if not site_rows:
        raise InputError("A case needs at least one site with a device.")
    sites: dict[str, tuple[str, Site]] = {}
    for where, cells in site_rows:
        site = validated(Site, _evened(cells), where)
        if sites.setdefault(site_key(site.name), (where, site))[1] is not site:
            raise InputError(f"{where}: there is already a site named {site.name!r}.")
    candidates = [row for row in sites.values() if row[1].role == "candidate"]
    _at_most(MAX_CANDIDATES, "candidates", candidates)

    owned: dict[str, list[Device]] = {name: [] for name in sites}
    for where, cells in device_rows:
        if "site" not in cells:
            raise InputError(f"{where}: site is missing. Name it in every row.")
        owner = site_key(cells["site"])
        if owner not in sites:
            hint = suggest(owner, (site.name for _, site in sites.values()))
            raise InputError(f"{where}: {cells['site']!r} is not among the sites. {hint}")
        device = validated(Device, _evened(cells), where)
        if sites[owner][1].role == "fixed" and device.kind not in ("electric_load", *RENEWABLES):
            raise InputError(
                f"{where}: a fixed site has only electric_load, pv and wind, not {device.kind}. "
                f"Make {cells['site']!r} a candidate."
            )
        if sites[owner][1].role == "fixed" and device.optional:
            raise InputError(
                f"{where}: a fixed site decides nothing, so it has no optional device. "
                f"Make {cells['site']!r} a candidate."
            )
        if device.name and any(device.name == other.name for other in owned[owner]):
            raise InputError(f"{where}: this site already has a device named {device.name!r}.")
        owned[owner].append(device)
    for name, (where, site) in sites.items():
        if not owned[name]:
            raise InputError(f"{where}: site {site.name!r} has no devices.")
    return tuple(s.model_copy(update={"devices": _named(owned[k])}) for k, (_, s) in sites.items())


def sites_from(
    devices: Sequence[Mapping[str, Any]] | pd.DataFrame, known: Mapping[str, Mapping[str, Any]]
) -> tuple[Site, ...]:
    """The sites of devices given in Python. One that is not ``known`` is a plain candidate."""
    records = devices.to_dict("records") if isinstance(devices, pd.DataFrame) else devices
    rows: list[Row] = [
        (f"Device {number}", {k: v for k, v in row.items() if pd.isna(v) is not True})
        for number, row in enumerate(records, 1)
    ]
    names = dict.fromkeys(cells["site"] for _, cells in rows if "site" in cells)
    return assemble([(f"Site {n!r}", known.get(n, {"name": n})) for n in names], rows)


def _at_most(limit: int, what: str, rows: Sequence[tuple[str, Any]]) -> None:
    if len(rows) > limit:
        raise InputError(f"{rows[limit][0]}: a case holds at most {limit:,} {what}.")


def _evened(cells: Mapping[str, Any]) -> dict[str, Any]:
    """Even out the spelling of words, and drop a zero that only fills an idle column."""
    evened, kind = {}, key(cells.get("kind"))
    for column, cell in cells.items():
        idle = kind in KINDS and column in Device.model_fields and not KINDS[kind].has(column)
        if column == "site" or (cell == 0 and idle):
            continue
        if column in ("kind", "role", "carrier", *PROFILES):
            cell = key(cell)
        evened[column] = _tidy(cell) if column == "name" else cell
    return evened


def _named(devices: list[Device]) -> tuple[Device, ...]:
    """Call unnamed devices after their kind: battery, battery_2 and so on."""
    taken, named = {device.name for device in devices}, []
    for device in devices:
        name, count = device.name or device.kind, 1
        while not device.name and name in taken:
            count += 1
            name = f"{device.kind}_{count}"
        taken.add(name)
        named.append(device.model_copy(update={"name": name}))
    return tuple(named)
