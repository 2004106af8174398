"""The tables of ``case.toml``. A limit that is left out does not bind."""

import datetime
import zoneinfo
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    WrapValidator,
    field_validator,
    model_validator,
)

from iesagg.case.messages import key, suggest

Objective = Literal["savings", "curtailment", "peak", "gini"]


def _known_zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, sorted(zoneinfo.available_timezones()))
        raise ValueError(f"{name!r} is not a time zone such as Europe/Berlin. {hint}") from None
    return name


Zone = Annotated[str, AfterValidator(_known_zone)]


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any, info: ValidationInfo) -> Any:
        """Take numpy's numbers as Python's, but never true or false as 1 or 0."""
        value = value.item() if isinstance(value, np.number | np.bool_) else value
        kind = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and kind not in (bool, bool | None):
            raise ValueError(f"{str(value).lower()} is not a value that it can take.")
        return value


def _a_date(value: Any, parse: Any) -> datetime.date:
    try:
        if 1900 < (start := parse(str(value).removesuffix(" 00:00:00"))).year < 2200:
            datetime.date.fromisoformat(str(value)[:10])  # not a count of seconds
            return start
    except ValueError:
        pass
    raise ValueError(f"{str(value)!r} is not a date such as 2025-03-01.")


Date = Annotated[datetime.date, WrapValidator(_a_date)]


class Period(Frozen):
    start: Date
    days: int = Field(ge=1, le=1100)
    step_minutes: Literal[15, 30, 60] = 60
    timezone: Zone | None = None
    storage: Literal["day", "period"] = "period"

    @property
    def times(self) -> pd.DatetimeIndex:
        count, step = self.days * 1440 // self.step_minutes, f"{self.step_minutes}min"
        return pd.date_range(self.start, periods=count, freq=step, name="time")


#: The settings of the tariff that are a number, or else a series of the same name.
RATES = ("network_charge", "gas_price", "grid_kg_per_kwh")
MOST_KG_PER_KWH = 5


class Peak(Frozen):
    """A demand charge: money for a kW and month, on the greatest import."""

    charge: float = Field(ge=0, le=1e12)
    #: The name of a series. Only the steps in which that is above zero count.
    during: Annotated[str, AfterValidator(key)] | None = None
    #: Whether each billing month has a peak of its own, or the whole period has one.
    over: Literal["month", "period"] = "month"


class Tariff(Frozen):
    network_charge: float = Field(default=0.0, ge=0)
    gas_price: float = Field(default=0.0, ge=0)
    gas_kwh_per_m3: float = Field(default=10.0, gt=0)
    export_price: float | None = None
    demand_charge: float = Field(default=0.0, ge=0, le=1e12)
    grid_kg_per_kwh: float = Field(default=0.0, ge=0, le=MOST_KG_PER_KWH)
    gas_kg_per_m3: float = Field(default=0.0, ge=0, le=1e3)
    carbon_price: float = Field(default=0.0, ge=0, le=1e12)
    #: A number, or the name of a series. Left out, it is the series ``sharing_fee``, or zero.
    sharing_fee: float | str | None = None
    #: Money a day, at every meter.
    standing_charge: float = Field(default=0.0, ge=0, le=1e15)
    #: Further demand charges, at every meter.
    peaks: tuple[Peak, ...] = ()

    @property
    def all_peaks(self) -> tuple[Peak, ...]:
        """Every demand charge that costs something, ``demand_charge`` first."""
        peaks = (Peak(charge=self.demand_charge), *self.peaks)
        return tuple(peak for peak in peaks if peak.charge)


class Cluster(Frozen):
    min_members: int = Field(default=0, ge=0)
    min_consumption_kwh_per_day: float | None = None
    max_import_kw: float | None = Field(default=None, ge=0)
    max_export_kw: float | None = Field(default=None, ge=0)
    max_grid_ramp_kw: float | None = Field(default=None, ge=0)
    max_fluctuation: float | None = Field(default=None, ge=1)
    min_complementarity: float | None = Field(default=None, ge=0)
    meter: Literal["shared", "own"] = "shared"
    min_gain_share: float = Field(default=0.25, ge=0, le=1)


class Region(Frozen):
    """The transformer above all the case's sites, members or not."""

    max_import_kw: float | None = Field(default=None, ge=0)
    max_export_kw: float | None = Field(default=None, ge=0)


class Units(Frozen):
    levels: int = Field(default=5, ge=1, le=100)
    rebound_hours: float | None = Field(default=None, ge=0)


class Weights(Frozen):
    savings: float = Field(default=1.0, ge=0)
    curtailment: float = Field(default=1.0, ge=0)
    peak: float = Field(default=1.0, ge=0)
    gini: float = Field(default=1.0, ge=0)


class Search(Frozen):
    seed: int = Field(default=0, ge=0)
    population: int = Field(default=100, ge=4, le=10_000)
    generations: int = Field(default=200, ge=1, le=100_000)
    crossover: float = Field(default=0.9, ge=0, le=1)
    mutation: float = Field(default=0.1, ge=0, le=1)
    stall_generations: int = Field(default=100, ge=1)
    stall_tolerance: float = Field(default=0.001, ge=0)
    objectives: tuple[Objective, ...] = ("savings", "curtailment", "peak")
    max_penalty_per_kwh: float | None = Field(default=None, gt=0)
    max_memberships: int = Field(default=48, ge=2)
    exhaustive: bool = False
    scaling: Literal["vector", "minmax"] = "vector"
    weights: Weights = Weights()

    @model_validator(mode="after")
    def _something_to_weigh(self) -> Self:
        chosen = set(self.objectives)
        if len(chosen) != len(self.objectives) or not chosen > {"curtailment", "peak"}:
            raise ValueError("objectives are curtailment, peak, and savings or gini or both.")
        # Firm plans are ranked on savings whatever the objectives of the paper's model.
        for ranked in chosen, {"savings", "curtailment", "peak"}:
            if not any(getattr(self.weights, name) for name in ranked):
                raise ValueError(f"the weights of {', '.join(sorted(ranked))} cannot all be zero.")
        return self


class Solver(Frozen):
    """When the search over on/off decisions stops."""

    gap: float = Field(default=0.01, ge=0, lt=1)
    time_limit_seconds: float = Field(default=300.0, gt=0)


class Accounts(Frozen):
    discount_rate: float = Field(default=0.06, ge=0, le=1)
    ancillary_up_price: float = Field(default=0.0, ge=0)
    ancillary_down_price: float = Field(default=0.0, ge=0)
    shapley_samples: int = Field(default=120, ge=4, le=1_000_000)


class Network(Frozen):
    file: str = "ieee57"
    base_mva: float | None = Field(default=None, gt=0)
    power_factor: float = Field(default=0.95, gt=0, le=1)
    slack_voltage_pu: float = Field(default=1.0, gt=0)
    min_voltage_pu: float = Field(default=0.95, gt=0)
    max_voltage_pu: float = Field(default=1.05, gt=0)
    #: By a branch's two buses, such as ``"1-2"``. These replace the file's own ratings.
    ratings_kva: dict[str, Annotated[float, Field(gt=0)]] = {}
    #: If it is left out, a limit that standing alone breaks may be loaded as much as that.
    enforce: bool | None = None

    @model_validator(mode="after")
    def _band_has_width(self) -> Self:
        if self.min_voltage_pu >= self.max_voltage_pu:
            raise ValueError("min_voltage_pu must be below max_voltage_pu.")
        return self


class Scenario(Frozen):
    """``[scenarios.NAME]``: another way in which the period may turn out."""

    #: A factor on each of some series, numbers of the tariff, or kinds of load, PV and wind.
    scale: dict[str, Annotated[float, Field(ge=0, le=1000, strict=True)]] = {}
    #: Other days of the case's series.
    start: Date | None = None
    days: int | None = Field(default=None, ge=1, le=1100)

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.scale or self.start or self.days):
            raise ValueError("it changes nothing. Give it a start, or scale = { price = 1.3 }.")
        return self


class Settings(Frozen):
    format: Literal[1] = 1
    name: str = "Unnamed case"
    currency: str = "CNY"
    period: Period
    tariff: Tariff = Tariff()
    cluster: Cluster = Cluster()
    region: Region = Region()
    units: Units = Units()
    search: Search = Search()
    accounts: Accounts = Accounts()
    network: Network | None = None
    solver: Solver = Solver()
    scenarios: dict[str, Scenario] = {}


def merged(old: Any, new: Any) -> Any:
    """Tables of settings, with those keys changed that ``new`` has."""
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return new
    return {**old, **{name: merged(old.get(name), value) for name, value in new.items()}}
