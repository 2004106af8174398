"""What a case holds, and the arrays that the models read from it."""

import dataclasses
import datetime
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from iesagg.case.column import Column, from_python, minutes
from iesagg.case.equipment import SWITCHES, Device, Site
from iesagg.case.messages import key, suggest
from iesagg.case.settings import RATES, Settings, Tariff
from iesagg.case.wall_clock import on_the_wall, standard_offset, steps_at, summer_shift
from iesagg.errors import InputError

#: Of up to so many whole units, the best choice is found whatever ``[solver] gap`` says.
FEW_UNITS = 4


@dataclass(frozen=True, eq=False, repr=False)
class CaseData:
    """Sites, series and settings, unvalidated. Arrays have one row a day and one column a step."""

    settings: Settings
    sites: tuple[Site, ...]
    _series: Mapping[str, Column]
    #: The text of the case's own MATPOWER file, if it names one.
    matpower: str | None = None
    #: What was inferred while the files were read.
    notes: tuple[str, ...] = ()
    #: The reader's own constraints and costs. See `with_rules`.
    rules: tuple[Callable[[Any], None], ...] = ()
    #: Whether each day stands by itself, as in the paper's method. See `simplified`.
    days_apart: bool = False
    #: The tables ``metered`` and ``pipes`` of ``[files]``: how to read what `settle` is given.
    meter_files: Mapping[str, Any] | None = None

    # The period

    @property
    def days(self) -> int:
        return self.settings.period.days

    @property
    def step_hours(self) -> float:
        return self.settings.period.step_minutes / 60

    @property
    def steps_per_day(self) -> int:
        return 1440 // self.settings.period.step_minutes

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """The start of every step of the period."""
        return self.settings.period.times

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The start of every day."""
        return self.times[:: self.steps_per_day]

    @cached_property
    def billing_months(self) -> np.ndarray:
        """The month that each step is billed in, as 12 * year + month, by the clock on the wall.

        It has a label for each step, since in summer time a month begins at 23:00 standard time.
        The period's last hour stays with its day, and does not open a month by itself.
        """
        period = self.settings.period
        times = minutes(self.times)
        if zone := period.timezone:
            times = on_the_wall(times, zone, standard_offset(zone, period.start.year))
        when = pd.DatetimeIndex(times.astype("datetime64[m]"))
        months = (12 * when.year + when.month).to_numpy(np.int64).reshape(self.days, -1)
        month_of_last_noon = months[-1, self.steps_per_day // 2]
        return np.minimum(months, month_of_last_noon)

    # The sites

    @property
    def candidates(self) -> tuple[str, ...]:
        """The names of the sites that may join."""
        return tuple(site.name for site in self.sites if site.role == "candidate")

    @property
    def community(self) -> tuple[str, ...]:
        """The names of the fixed sites, which are always in."""
        return tuple(site.name for site in self.sites if site.role == "fixed")

    @property
    def options(self) -> list[tuple[str, Device]]:
        """The optional devices, each with its site's name."""
        return [(site.name, d) for site in self.sites for d in site.devices if d.optional]

    @property
    def pipes(self) -> list[tuple[str, Device]]:
        """The pipes, each with its owner's name."""
        return [(site.name, d) for site in self.sites for d in site.devices if d.family == "pipe"]

    @property
    def whole_units(self) -> list[tuple[str, Device]]:
        """Those of the `options` that have a fixed cost or a least size."""
        return [(site, device) for site, device in self.options if device.is_whole_unit]

    @property
    def unit_gap(self) -> float:
        """The gap within which a search over whole units may end. Of a few, the best is proven."""
        return self.settings.solver.gap if len(self.whole_units) > FEW_UNITS else 0.0

    @property
    def has_readers_code(self) -> bool:
        """Whether a rule, or the equations of a kind of device, are the reader's own."""
        devices = (device for site in self.sites for device in site.devices)
        return bool(self.rules) or any(device.spec.equations for device in devices)

    def kinds_of(self, *families: str) -> set[str]:
        """The kinds of these families that the case has."""
        return {d.kind for site in self.sites for d in site.devices if d.family in families}

    def site(self, name: str) -> Site:
        for site in self.sites:
            if site.name == name:
                return site
        hint = suggest(name, (site.name for site in self.sites))
        raise InputError(f"There is no site named {name!r}. {hint}")

    # The series

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        """The series that cover the whole period."""
        columns = {}
        for name, series in self._series.items():
            values = series.over(self.times).reshape(self.days, -1)
            values.flags.writeable = False
            if not np.isnan(values).any():
                columns[name] = values
        return columns

    @cached_property
    def _users(self) -> dict[str, str]:
        """The series that the case uses, each with one of its users."""
        users = dict.fromkeys(self.price_series, "the tariff")
        for site in self.sites:
            for device in site.devices:
                for name in device.profiles.values():
                    users.setdefault(name, f"the {device.name} of {site.name}")
        return users

    def values_of(self, series: str) -> np.ndarray:
        """One series, by day and step."""
        name = key(series)
        if name in self._columns:
            return self._columns[name]
        if name in self._series:
            raise self._series[name].gap(self.times)
        raise InputError(f"There is no series {series!r}. {suggest(name, self._series)}")

    def _scaled(self, value: float, series: str | None) -> np.ndarray:
        """A number times a series, or without one that number in every step."""
        if series:
            return value * self._columns[series]
        return np.full((self.days, self.steps_per_day), float(value))

    # The tariff

    @property
    def fee_series(self) -> str | None:
        """The name of the series that holds the sharing fee, if one does."""
        if isinstance(fee := self.settings.tariff.sharing_fee, str):
            return key(fee)
        return "sharing_fee" if "sharing_fee" in self._series else None

    @property
    def price_series(self) -> tuple[str, ...]:
        """The names of the series that the tariff uses."""
        names = ["price"]
        names += [name for name in ("export_price", *RATES) if name in self._series]
        names += [peak.during for peak in self.settings.tariff.peaks if peak.during]
        if self.fee_series:
            names.append(self.fee_series)
        return tuple(dict.fromkeys(names))

    def rate(self, name: str) -> np.ndarray:
        """One of the tariff's `RATES`: the series of that name, or else the setting."""
        if name in self._series:
            return self._columns[name]
        return self._scaled(getattr(self.settings.tariff, name), None)

    def network_charge(self, site: str | None = None) -> np.ndarray:
        """The charge on a kWh at the shared meter, or at a site's own."""
        if site is not None and (charge := self.site(site).network_charge) is not None:
            return self._scaled(charge, None)
        return self.rate("network_charge")

    @property
    def buy_price(self) -> np.ndarray:
        """What a kWh bought costs: its price, the network charge and its carbon."""
        carbon = self.settings.tariff.carbon_price * self.rate("grid_kg_per_kwh") / 1000
        return self._columns["price"] + (self.network_charge() + carbon)

    @property
    def sell_price(self) -> np.ndarray:
        if (flat := self.settings.tariff.export_price) is not None:
            return self._scaled(flat, None)
        return self._columns.get("export_price", self._columns["price"])

    @property
    def gas_cost(self) -> np.ndarray:
        """What a kWh of gas costs, with its carbon."""
        tariff = self.settings.tariff
        carbon = tariff.carbon_price * tariff.gas_kg_per_m3 / 1000
        return (self.rate("gas_price") + carbon) / tariff.gas_kwh_per_m3

    @property
    def gas_price_per_kwh(self) -> float:
        """The mean of `gas_cost` over the period."""
        return float(self.gas_cost.mean())

    @property
    def sharing_fee(self) -> np.ndarray:
        """What is paid on a kWh that one site of the cluster gives and another takes."""
        if self.fee_series:
            return self._columns[self.fee_series]
        return self._scaled(float(self.settings.tariff.sharing_fee or 0), None)

    @property
    def own_meters(self) -> bool:
        """Whether the cluster's sites keep their own meters."""
        return self.settings.cluster.meter == "own"

    def own_tariff(self, name: str) -> Tariff:
        """The tariff at a site's own meter."""
        return self.settings.tariff.model_copy(update=self._own_charges(name))

    def _own_charges(self, name: str) -> dict[str, float]:
        site = self.site(name)
        if self.settings.tariff.standing_charge and not site.has_meter:
            return site.own_charges | {"standing_charge": 0.0}
        return site.own_charges

    @property
    def charged(self) -> bool:
        """Whether any meter pays a demand charge."""
        own_tariffs = [self.own_tariff(site.name) for site in self.sites if site.own_charges]
        return any(tariff.all_peaks for tariff in [self.settings.tariff, *own_tariffs])

    def sells_above_buying(self, site: str | None = None) -> np.ndarray:
        """The steps in which the shared meter, or a site's own, is paid more than it pays."""
        buy_price = self.buy_price - self.network_charge() + self.network_charge(site)
        return self.sell_price > buy_price + 1e-12

    @property
    def fee_above_saving(self) -> np.ndarray:
        """The steps in which the shared meter's fee exceeds what a shared kWh saves.

        Importing for one site while exporting for another would then be cheaper than netting.
        """
        fee = np.zeros_like(self.buy_price) if self.own_meters else self.sharing_fee
        return (fee > 0) & (self.sell_price + fee > self.buy_price + 1e-12)

    def must_choose(self, site: str | None = None) -> np.ndarray:
        """The steps in which the shared meter, or a site's own, would gain by running both ways."""
        if site is None:
            return self.sells_above_buying() | self.fee_above_saving
        return self.sells_above_buying(site)

    def ever_sells_above_buying(self, sites: Iterable[str] | None = None) -> bool:
        """Whether the shared meter does, or the own meter of one of these sites."""
        chosen = self.sites if sites is None else map(self.site, sites)
        meters = [None, *(site.name for site in chosen if site.own_charges)]
        return any(self.sells_above_buying(meter).any() for meter in meters)

    def inverted(self, sites: Iterable[str] | None = None) -> bool:
        """Whether a meter of these sites, by default all, `must_choose` in some step."""
        names = [site.name for site in self.sites] if sites is None else list(sites)
        can_share = len(names) > 1
        dodges_fee = can_share and bool(self.fee_above_saving.any())
        return dodges_fee or self.ever_sells_above_buying(names)

    @cached_property
    def switched(self) -> bool:
        """Whether running it takes yes-or-no decisions."""
        devices = [device for site in self.sites for device in site.devices]
        return self.inverted() or any(getattr(d, column) for d in devices for column in SWITCHES)

    # The devices

    def power(self, device: Device) -> np.ndarray:
        """The kW of a device that are in service."""
        return self._scaled(device.power_kw, device.availability_profile)

    def efficiency(self, device: Device) -> np.ndarray:
        return self._scaled(device.efficiency, device.efficiency_profile)

    def profile(self, device: Device) -> np.ndarray:
        """The kW of one load, PV array or wind turbine."""
        return self.power(device) * self._columns[str(device.profile)]

    def given(self, sites: str | Iterable[str], *kinds: str) -> np.ndarray:
        """The summed kW of the given kinds of load or renewable plant that these sites have."""
        total = np.zeros((self.days, self.steps_per_day))
        for site in self._named(sites):
            for device in site.devices:
                if device.kind in kinds and not device.optional:
                    total += self.profile(device)
        return total

    def _named(self, sites: str | Iterable[str]) -> list[Site]:
        return [self.site(name) for name in ([sites] if isinstance(sites, str) else sites)]

    @cached_property
    def _renewables(self) -> set[str]:
        return self.kinds_of("renewable")

    def renewable(self, sites: str | Iterable[str]) -> np.ndarray:
        """The PV and wind output of these sites before any curtailment, in kW."""
        return self.given(sites, *self._renewables)

    def available(self, sites: str | Iterable[str]) -> np.ndarray:
        """The part of that output which the sites leave to their meter to curtail, in kW.

        It is all of it, but for sites with a connection limit. Such a candidate curtails for
        itself. Such a fixed site leaves what it can export, and could replace by imports.
        """
        chosen = self._named(sites)
        total = self.renewable(site.name for site in chosen if not site.limited)
        for site in chosen:
            if site.limited and site.role == "fixed":
                load = self.given(site.name, "electric_load")
                least_draw = np.clip(load - self.renewable(site.name), *site.connection)
                most_draw = np.clip(load, *site.connection)
                total += most_draw - least_draw
        return total

    def departure(self, device: Device) -> int:
        """The step of the wall clock's day at which vehicles leave, with their day's energy.

        Unless ``departure_hour`` gives it, it is midnight. But if on most days they are parked
        across midnight, and at some time at least half of those are away, it is the step at which
        the fewest are in.
        """
        if device.departure_hour is not None:
            return int(device.departure_hour / self.step_hours)
        period = self.settings.period
        shift = summer_shift(minutes(self.times), period.timezone, period.start.year)
        on_wall = (np.arange(len(shift)) + shift // period.step_minutes) % self.steps_per_day
        parked_kw = pd.Series(self.power(device).ravel()).groupby(on_wall)
        usual_kw = parked_kw.quantile(0.5, interpolation="lower")
        at_midnight = min(usual_kw.iloc[0], usual_kw.iloc[-1])
        parked_overnight = at_midnight > 0 and usual_kw.min() <= at_midnight / 2
        return int(parked_kw.mean().idxmin()) if parked_overnight else 0

    def in_standard_time(self, step: int) -> np.ndarray:
        """For each day, which of its steps is this step of the wall clock's day."""
        period = self.settings.period
        return steps_at(step * self.step_hours, self.dates, period.step_minutes, period.timezone)

    # The grid's limits

    @property
    def region_limits(self) -> dict[str, float]:
        """The settings under ``[region]`` that are given."""
        return self.settings.region.model_dump(exclude_none=True)

    @property
    def enforced(self) -> bool:
        """Whether the network's voltage band and ratings limit a plan."""
        return self.settings.network is not None and self.settings.network.enforce is not False

    @property
    def enforced_strictly(self) -> bool:
        """Whether a plan must hold even those of them that the sites break standing alone."""
        return bool(self.settings.network and self.settings.network.enforce)

    # Quick copies. None of them is validated.

    def unchecked(self, **changes: Any) -> Self:
        """A copy with some fields, or keys of some tables of settings, changed."""
        tables = {
            name: getattr(self.settings, name).model_copy(update=changes.pop(name))
            for name in set(changes) & set(Settings.model_fields)
        }
        fields: dict[str, Any] = {**self.__getstate__()}
        fields["settings"] = self.settings.model_copy(update=tables)
        fields |= {"_columns": self._columns} | changes
        fields["_columns"] = {
            name: values for name, values in fields["_columns"].items() if name in fields["_series"]
        }
        copy = object.__new__(type(self))
        vars(copy).update(fields)
        return copy

    def unchecked_series(self, series: Mapping[str, np.ndarray]) -> Self:
        """A copy with these series added, each with a value for every step."""
        by_day = {name: np.reshape(values, (self.days, -1)) for name, values in series.items()}
        columns = self._columns | by_day
        return self.unchecked(
            _series={**self._series, **from_python(series, self.times)}, _columns=columns
        )

    def without_series(self, *names: str) -> Self:
        return self.unchecked(_series={k: v for k, v in self._series.items() if k not in names})

    def alone(self, name: str) -> Self:
        """The case as a site sees it behind its own meter: its own charges, and no sharing."""
        charges = self._own_charges(name)
        if not (charges or self.sharing_fee.any() or self.own_meters):
            return self
        case = self.unchecked(tariff=charges | {"sharing_fee": None}, cluster={"meter": "shared"})
        return case.without_series("sharing_fee", *charges)

    def of_site(self, name: str) -> Self:
        """One site `alone`, without what cannot matter to it, so that its results can be reused."""
        case = self.alone(name)
        unread = ("name", "cluster", "region", "search", "network", "scenarios")
        defaults = {table: Settings.model_fields[table].default for table in unread}
        settings = case.settings.model_copy(update=defaults)
        case = case.unchecked(sites=(self.site(name),), matpower=None, notes=(), settings=settings)
        if case.has_readers_code:  # That may read any series.
            return case
        return case.unchecked(_series={series: case._series[series] for series in case._users})

    def changed(self, change: Callable[[str, Device], Device | None]) -> Self:
        """A copy with ``change(site, device)`` in place of each device, unless that is None."""
        sites = []
        for site in self.sites:
            devices = [change(site.name, device) for device in site.devices]
            kept = tuple(device for device in devices if device is not None)
            sites.append(site.model_copy(update={"devices": kept}))
        return self.unchecked(sites=tuple(sites))

    def window(self, days: range, series: Mapping[str, np.ndarray] | None = None) -> Self:
        """Some days of the period, with these values for some series."""
        start = self.settings.period.start + datetime.timedelta(days.start)
        columns = {name: values[days.start : days.stop] for name, values in self._columns.items()}
        columns |= {name: np.reshape(new, (len(days), -1)) for name, new in (series or {}).items()}
        window = self.unchecked(period={"start": start, "days": len(days)}, _columns=columns)
        return window.trimmed if series else window

    @cached_property
    def trimmed(self) -> Self:
        """The case with no values from outside its period: all that a worker needs to be sent."""
        starts = minutes(self.times)
        lengths = np.full(len(starts), self.settings.period.step_minutes, np.int8)
        series = {
            name: Column(starts, lengths, values.ravel(), self._series[name].source)
            for name, values in self._columns.items()
        }
        return self.unchecked(_series=series)

    def __getstate__(self) -> dict[str, Any]:
        """A copy holds every field, and nothing that was worked out from them."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
