"""A validated case, and the arrays that the models read from it."""

import dataclasses
import datetime
import hashlib
import html
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from iesagg.case.column import Column, from_python, minutes
from iesagg.case.equipment import OWN_CHARGES, PROFILES, SWITCHES, Device, Site, sites_from
from iesagg.case.kinds import KINDS
from iesagg.case.messages import key, suggest, validated
from iesagg.case.ranges import check_series
from iesagg.case.settings import Settings, Tariff, merged
from iesagg.case.wall_clock import on_the_wall, standard_offset
from iesagg.case.wires import Wires
from iesagg.errors import InputError

#: The terms of `Case.linked`, beside the columns that bring on/off decisions.
OVERNIGHT, RULES = "vehicles parked across midnight", "your own rules"
INVERTED = "an export price above the buying price"


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """Sites, series and settings. Arrays have one row a day and one column a step.

    Get one from `load_case` or `make_case`. It never changes: `replace`, `with_devices` and
    `with_series` return validated copies.
    """

    settings: Settings
    sites: tuple[Site, ...]
    _series: Mapping[str, Column]
    #: The text of the case's own MATPOWER file, if it names one.
    matpower: str | None = None
    #: What was inferred while the files were read.
    notes: tuple[str, ...] = ()
    #: Whether its baselines honour what is `linked`. See `in_full`.
    full: bool = False
    #: The reader's own constraints. See `with_rules`.
    rules: tuple[Callable[[Any], None], ...] = ()
    #: While a plan is made, the rows that stand for the region's and the network's limits.
    wires: Wires | None = None

    def __post_init__(self) -> None:
        if isinstance(self._series, pd.DataFrame):
            object.__setattr__(self, "_series", from_python(self._series, self.times))
        check_series(self)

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
        period, times = self.settings.period, minutes(self.times)
        if zone := period.timezone:
            times = on_the_wall(times, zone, standard_offset(zone, period.start.year))
        when = pd.DatetimeIndex(times.astype("datetime64[m]"))
        months = (12 * when.year + when.month).to_numpy(np.int64).reshape(self.days, -1)
        return np.minimum(months, months[-1, self.steps_per_day // 2])

    @property
    def series(self) -> pd.DataFrame:
        """A copy of the series over the period."""
        return pd.DataFrame({k: v.flatten() for k, v in self._columns.items()}, index=self.times)

    @property
    def devices(self) -> pd.DataFrame:
        """A copy of ``devices.csv``, to look at, or to edit and hand to `with_devices`."""
        rows = [
            {"site": site.name} | {k: v for k, v in d if d.spec.has(k)}
            for site in self.sites
            for d in site.devices
        ]
        table = pd.DataFrame(rows, columns=["site", *Device.model_fields])
        words = ["site", "kind", "name", "carrier", "exclusive", "optional", *PROFILES]
        types = dict.fromkeys(table.columns.difference(words), float)
        return table.astype(types | dict.fromkeys(["exclusive", "optional", *PROFILES[1:]], object))

    @property
    def site_table(self) -> pd.DataFrame:
        """One row a site: its role, its bus and its kW of each kind of device."""
        table = pd.DataFrame([s.model_dump(exclude={"devices"}) for s in self.sites])
        optional = ["joining_cost_per_day", "max_import_kw", "max_export_kw", *OWN_CHARGES]
        table = table.drop(columns=[name for name in optional if table[name].isna().all()])
        power = self.devices.pivot_table("power_kw", "site", "kind", "sum", fill_value=0)
        power = power[[kind for kind in KINDS if kind in power]].add_suffix("_kw")
        return table.astype({"bus": "Int64"}).set_index("name").join(power).rename_axis("site")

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

    def kinds_of(self, *families: str) -> set[str]:
        """The kinds of these families that the case has."""
        return {d.kind for site in self.sites for d in site.devices if d.family in families}

    def site(self, name: str) -> Site:
        for site in self.sites:
            if site.name == name:
                return site
        hint = suggest(name, (site.name for site in self.sites))
        raise InputError(f"There is no site named {name!r}. {hint}")

    @property
    def fee_series(self) -> str | None:
        """The name of the series that holds the sharing fee, if one does."""
        if isinstance(fee := self.settings.tariff.sharing_fee, str):
            return key(fee)
        return "sharing_fee" if "sharing_fee" in self._series else None

    @property
    def price_series(self) -> tuple[str, ...]:
        """The names of the series that the tariff uses."""
        others = "export_price" if "export_price" in self._series else None, self.fee_series
        return ("price", *filter(None, others))

    @cached_property
    def _users(self) -> dict[str, str]:
        """The series that the case uses, each with one of its users."""
        users = dict.fromkeys(self.price_series, "the tariff")
        for site in self.sites:
            for device in site.devices:
                for name in device.profiles.values():
                    users.setdefault(name, f"the {device.name} of {site.name}")
        return users

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        """The series that cover the whole period."""
        columns = {k: v.over(self.times).reshape(self.days, -1) for k, v in self._series.items()}
        for values in columns.values():
            values.flags.writeable = False
        return {name: values for name, values in columns.items() if not np.isnan(values).any()}

    @property
    def buy_price(self) -> np.ndarray:
        """What a kWh bought costs: its price, the network charge and its carbon."""
        tariff = self.settings.tariff
        carbon = tariff.carbon_price * tariff.grid_kg_per_kwh / 1000
        return self._columns["price"] + (tariff.network_charge + carbon)

    @property
    def sell_price(self) -> np.ndarray:
        if (flat := self.settings.tariff.export_price) is not None:
            return np.full((self.days, self.steps_per_day), flat)
        return self._columns.get("export_price", self._columns["price"])

    @property
    def sharing_fee(self) -> np.ndarray:
        """What is paid on a kWh that one site of the cluster gives and another takes."""
        fee = self.settings.tariff.sharing_fee
        return self._scaled(1.0 if self.fee_series else float(fee or 0), self.fee_series)

    @property
    def own_meters(self) -> bool:
        """Whether the cluster's sites keep their own meters."""
        return self.settings.cluster.meter == "own"

    @property
    def charged(self) -> bool:
        """Whether any meter pays a demand charge."""
        return bool(self.settings.tariff.demand_charge or any(s.demand_charge for s in self.sites))

    def own_tariff(self, name: str) -> Tariff:
        """The tariff at a site's own meter."""
        return self.settings.tariff.model_copy(update=self.site(name).own_charges)

    @property
    def gas_price_per_kwh(self) -> float:
        """What a kWh of gas costs, with its carbon."""
        tariff = self.settings.tariff
        carbon = tariff.carbon_price * tariff.gas_kg_per_m3 / 1000
        return (tariff.gas_price + carbon) / tariff.gas_kwh_per_m3

    def _scaled(self, value: float, series: str | None) -> np.ndarray:
        shape = self.days, self.steps_per_day
        return value * self._columns[series] if series else np.full(shape, value)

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
        for name in [sites] if isinstance(sites, str) else sites:
            for device in self.site(name).devices:
                if device.kind in kinds and not device.optional:
                    total += self.profile(device)
        return total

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
        chosen = [self.site(name) for name in ([sites] if isinstance(sites, str) else sites)]
        total = self.renewable(site.name for site in chosen if not site.limited)
        for site in chosen:
            if site.limited and site.role == "fixed":
                load = self.given(site.name, "electric_load")
                ends = np.clip([load - self.renewable(site.name), load], *site.connection)
                total += ends[1] - ends[0]
        return total

    def departure(self, device: Device) -> int:
        """The step at which the vehicles' day begins: by then they have had its energy.

        Unless ``departure_hour`` gives it, it is midnight; or, if they are parked across midnight
        on most days, the step from which they are most often away.
        """
        if device.departure_hour is not None:
            return int(device.departure_hour / self.step_hours)
        away = (self.power(device) == 0).mean(axis=0)
        return int(away.argmax()) if away.max() >= 0.5 > max(away[0], away[-1]) else 0

    def sells_above_buying(self, name: str | None = None) -> np.ndarray:
        """The steps in which the shared meter, or a site's own, is paid more than it pays."""
        tariff = self.settings.tariff
        less = tariff.network_charge - self.own_tariff(name).network_charge if name else 0
        return self.sell_price > self.buy_price - less + 1e-12

    def links(self, sites: Iterable[str]) -> tuple[str, ...]:
        """What, at these sites, is not convex or ties one day to the next."""
        chosen = [self.site(name) for name in sites]
        devices = [device for site in chosen for device in site.devices]
        meters = [None, *(site.name for site in chosen if site.own_charges)]
        found = {
            **{column: any(getattr(d, column) for d in devices) for column in SWITCHES},
            'storage = "period"': self.settings.period.storage == "period",
            OVERNIGHT: any(d.family == "vehicles" and self.departure(d) for d in devices),
            INVERTED: any(self.sells_above_buying(name).any() for name in meters),
            RULES: bool(self.rules),
        }
        return tuple(term for term, present in found.items() if present)

    @cached_property
    def linked(self) -> tuple[str, ...]:
        """Those features of the case that are not convex, or that tie one day to the next."""
        return self.links(site.name for site in self.sites)

    @property
    def switched(self) -> bool:
        """Whether running it takes yes-or-no decisions."""
        return bool({*SWITCHES, INVERTED} & set(self.linked))

    @property
    def region_limits(self) -> dict[str, float]:
        """The settings under ``[region]`` that are given."""
        return self.settings.region.model_dump(exclude_none=True)

    @property
    def enforced(self) -> bool:
        """Whether a plan must hold the network's voltage band and ratings."""
        return bool(self.settings.network and self.settings.network.enforce)

    def in_full(self) -> "Case":
        """The case as a plan or a backtest sees it: its baselines honour what is `linked`."""
        return dataclasses.replace(self, full=True) if self.linked and not self.full else self

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the settings, the sites and the period's series."""
        digest = hashlib.sha256((self.matpower or "").encode())
        for part in (self.settings, *self.sites):
            digest.update(part.model_dump_json().encode())
        for name in sorted(self._users):
            digest.update(name.encode() + self._columns[name].astype("<f8").tobytes())
        return digest.hexdigest()

    def replace(self, **tables: Any) -> "Case":
        """A copy with some settings changed: ``case.replace(period={"days": 3})``."""
        settings = validated(Settings, merged(self.settings.model_dump(), tables), "Settings")
        if settings.period.timezone != self.settings.period.timezone:
            raise InputError("period.timezone applies as files are read: set it in case.toml.")
        old, new = (s.network.file if s.network else "ieee57" for s in (self.settings, settings))
        if new not in (old, "ieee57"):
            raise InputError("network.file is read with the case: set it in case.toml.")
        matpower = self.matpower if new == old else None
        return dataclasses.replace(self, settings=settings, matpower=matpower)

    def with_devices(self, devices: pd.DataFrame) -> "Case":
        """A copy with this table in place of `devices`.

        A site with no row left is dropped, and a new name becomes a candidate.
        """
        known = {site.name: site.model_dump(exclude={"devices"}) for site in self.sites}
        return dataclasses.replace(self, sites=sites_from(devices, known))

    def with_sites(self, **columns: Any) -> "Case":
        """A copy with columns of ``sites.csv`` set, such as ``joining_cost_per_day=600``.

        Each is one value for every candidate, or a mapping from some sites' names to values.
        """
        known = {site.name: site.model_dump(exclude={"devices"}) for site in self.sites}
        for column, given in columns.items():
            each = given if hasattr(given, "items") else dict.fromkeys(self.candidates, given)
            for name, value in each.items():
                known[self.site(name).name][column] = value
        return dataclasses.replace(self, sites=sites_from(self.devices, known))

    def with_series(self, **columns: Any) -> "Case":
        """A copy with series added or replaced: ``case.with_series(price=2 * case.series.price)``.

        Each is a number, a Series indexed by time, or values that repeat to fill the period.
        """
        new = from_python(columns, self.times)
        return dataclasses.replace(self, _series={**self._series, **new})

    def with_rules(self, *rules: Callable[[Any], None]) -> "Case":
        """A copy in which each ``rule(operation)`` adds constraints to ``operation.model``.

        A rule holds at every meter: for each site alone, and for any group of them together.
        """
        if not all(map(callable, rules)):
            raise InputError("A rule must be a function that takes an iesagg.Operation.")
        return dataclasses.replace(self, rules=(*self.rules, *rules)) if rules else self

    def alone(self, name: str) -> "Case":
        """The case as a site sees it behind its own meter: its own charges, and no sharing."""
        own = self.site(name).own_charges
        if not (own or self.sharing_fee.any() or self.own_meters):
            return self
        return self.unchecked(
            tariff=own | {"sharing_fee": None},
            cluster={"meter": "shared"},
            _series={k: v for k, v in self._series.items() if k != "sharing_fee"},
        )

    def of_site(self, name: str) -> "Case":
        """One site `alone`, without what cannot matter to it, so that its results can be reused."""
        own, unread = self.alone(name), ("name", "cluster", "region", "search", "network")
        plain = {table: Settings.model_fields[table].default for table in unread}
        settings = own.settings.model_copy(update=plain)
        own = own.unchecked(sites=(self.site(name),), matpower=None, notes=(), settings=settings)
        series = {name: own._series[name] for name in own._users}
        return own.unchecked(_series=series, full=bool(own.linked), wires=None)

    def unchecked(self, **changes: Any) -> "Case":
        """A quick copy with some fields, or keys of some tables, changed. Nothing is validated."""
        tables = {
            name: getattr(self.settings, name).model_copy(update=changes.pop(name))
            for name in set(changes) & set(Settings.model_fields)
        }
        copy = object.__new__(Case)
        vars(copy).update(self.__getstate__(), settings=self.settings.model_copy(update=tables))
        vars(copy).update({"_columns": self._columns} | changes)
        vars(copy)["_columns"] = {k: v for k, v in copy._columns.items() if k in copy._series}
        return copy

    def changed(self, change: Callable[[str, Device], Device | None]) -> "Case":
        """A quick copy with ``change(site, device)`` in place of each device, unless it is None."""
        sites = []
        for site in self.sites:
            devices = tuple(filter(None, (change(site.name, d) for d in site.devices)))
            sites.append(site.model_copy(update={"devices": devices}))
        return self.unchecked(sites=tuple(sites))

    def window(self, days: range, series: Mapping[str, np.ndarray] | None = None) -> "Case":
        """Some days of the period, with these values for some series. Nothing is validated."""
        start = self.settings.period.start + datetime.timedelta(days.start)
        columns = {name: values[days.start : days.stop] for name, values in self._columns.items()}
        columns |= {name: np.reshape(new, (len(days), -1)) for name, new in (series or {}).items()}
        window = self.unchecked(period={"start": start, "days": len(days)}, _columns=columns)
        if wires := self.wires:
            wires = dataclasses.replace(wires, first_day=wires.first_day + days.start)
            window = window.unchecked(wires=wires)
        return window.trimmed if series else window

    @cached_property
    def trimmed(self) -> "Case":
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

    def _facts(self) -> dict[str, str]:
        period = self.settings.period
        days = f"{period.days} day{'s' * (period.days > 1)}"
        devices = sum(len(site.devices) for site in self.sites)
        return {
            "Period": f"{days} from {period.start}, in steps of {period.step_minutes} minutes",
            "Sites": f"{len(self.candidates)} candidate and {len(self.community)} fixed, "
            f"with {devices} device{'s' * (devices > 1)}",
        }

    def __repr__(self) -> str:
        period, sites = self._facts().values()
        return f"<Case {self.settings.name!r}: {period}; sites: {sites}>"

    def _repr_html_(self) -> str:
        facts = {"Case": self.settings.name, **self._facts()}
        rows = (f"<tr><th>{k}</th><td>{html.escape(v)}</td></tr>" for k, v in facts.items())
        return f"<table>{''.join(rows)}</table>"


def make_case(
    devices: Sequence[Mapping[str, Any]] | pd.DataFrame,
    series: Mapping[str, Any] | pd.DataFrame,
    fixed: Iterable[str] = (),
    **tables: Any,
) -> Case:
    """Build a case in memory from rows of ``devices.csv``, series and tables of ``case.toml``.

    Sites are candidates unless named in ``fixed``. The period is one hourly day unless set.
    Series are given as to `Case.with_series`.
    """
    one_day = {"period": {"start": "2025-01-01", "days": 1}}
    settings = validated(Settings, merged(one_day, tables), "Settings")
    names = [fixed] if isinstance(fixed, str) else list(fixed)
    sites = sites_from(devices, {name: {"name": name, "role": "fixed"} for name in names})
    case = Case(settings, sites, from_python(series, settings.period.times))
    for name in names:
        case.site(name)
    return case


def candidate_names(case: Case, sites: Iterable[str] | str | None) -> tuple[str, ...]:
    """Check a list of candidates, or a text such as ``IES2+IES3``, and put it in case order."""
    if sites is None:
        return case.candidates
    if isinstance(sites, str):
        sites = [name.strip() for name in re.split("[+,]", sites) if name.strip()]
    names = list(sites)
    for name in names:
        if name not in case.candidates:
            why = (
                "a fixed site, which is always in" if name in case.community else "not in the case"
            )
            raise InputError(f"{name!r} is {why}. The candidates are {', '.join(case.candidates)}.")
        if names.count(name) > 1:
            raise InputError(f"{name!r} is named twice.")
    return tuple(name for name in case.candidates if name in names)
