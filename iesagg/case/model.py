"""A validated case, and the ways to make and to change one."""

import dataclasses
import hashlib
import html
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from iesagg.case.assembly import sites_from
from iesagg.case.column import from_python
from iesagg.case.data import CaseData
from iesagg.case.equipment import OWN_CHARGES, PROFILES, Device
from iesagg.case.kinds import KINDS
from iesagg.case.messages import validated
from iesagg.case.ranges import check_series
from iesagg.case.required import check_required_settings
from iesagg.case.settings import Settings, merged
from iesagg.case.simplify import simplified
from iesagg.case.step import steps_of_loads
from iesagg.case.tariff_series import check_tariff_series
from iesagg.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Case(CaseData):
    """Sites, series and settings. Arrays have one row a day and one column a step.

    Get one from `load_case` or `make_case`. It never changes: `replace`, `with_devices` and
    `with_series` return validated copies.
    """

    def __post_init__(self) -> None:
        if isinstance(self._series, pd.DataFrame):
            object.__setattr__(self, "_series", from_python(self._series, self.times))
        check_series(self)
        check_tariff_series(self)
        check_required_settings(self)

    @property
    def series(self) -> pd.DataFrame:
        """A copy of the series over the period."""
        return pd.DataFrame({k: v.flatten() for k, v in self._columns.items()}, index=self.times)

    @property
    def devices(self) -> pd.DataFrame:
        """A copy of ``devices.csv``, to look at, or to edit and hand to `with_devices`."""
        rows = [
            {"site": site.name}
            | {column: cell for column, cell in device if device.spec.has(column)}
            for site in self.sites
            for device in site.devices
        ]
        table = pd.DataFrame(rows, columns=["site", *Device.model_fields])
        words = ["site", "kind", "name", "carrier", "exclusive", "optional", "to", *PROFILES]
        types = dict.fromkeys(table.columns.difference(words), float)
        often_empty = ["exclusive", "optional", "to", *PROFILES[1:]]
        return table.astype(types | dict.fromkeys(often_empty, object))

    @property
    def site_table(self) -> pd.DataFrame:
        """One row a site: its role, its bus and its kW of each kind of device."""
        table = pd.DataFrame([s.model_dump(exclude={"devices"}) for s in self.sites])
        optional = ["joining_cost_per_day", "max_import_kw", "max_export_kw", *OWN_CHARGES]
        table = table.drop(columns=[name for name in optional if table[name].isna().all()])
        power = self.devices.pivot_table("power_kw", "site", "kind", "sum", fill_value=0)
        power = power[[kind for kind in KINDS if kind in power]].add_suffix("_kw")
        return table.astype({"bus": "Int64"}).set_index("name").join(power).rename_axis("site")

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
        stated = self.settings.model_dump(exclude_unset=True)
        settings = validated(Settings, merged(stated, tables), "Settings")
        if settings.period.timezone != self.settings.period.timezone:
            raise InputError("period.timezone applies as files are read: set it in case.toml.")
        old = self.settings.network.file if self.settings.network else "ieee57"
        new = settings.network.file if settings.network else "ieee57"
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
        """A copy in which each ``rule(operation)`` adds constraints or costs to the model.

        A rule holds at every meter: for each site alone, and for any group of them together.
        """
        if not all(map(callable, rules)):
            raise InputError("A rule must be a function that takes an iesagg.Operation.")
        return dataclasses.replace(self, rules=(*self.rules, *rules)) if rules else self

    def simplified(self) -> "Case":
        """The case as the paper's method takes it.

        The terms that it cannot carry, such as a sharing fee, are dropped. Each day stands by
        itself: stores are back every midnight, and ramps start afresh.
        """
        return simplified(self)

    def _facts(self) -> dict[str, str]:
        period = self.settings.period
        days = "1 day" if period.days == 1 else f"{period.days} days"
        count = sum(len(site.devices) for site in self.sites)
        devices = "1 device" if count == 1 else f"{count} devices"
        return {
            "Period": f"{days} from {period.start}, in steps of {period.step_minutes} minutes",
            "Sites": f"{len(self.candidates)} candidate and {len(self.community)} fixed, "
            f"with {devices}",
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

    Sites are candidates unless named in ``fixed``. The period is one day unless set. Series are
    given as to `Case.with_series`. If ``step_minutes`` is left out, values without times are
    hourly, and the step is the finest interval of the electric loads.
    """
    one_day = {"period": {"start": "2025-01-01", "days": 1}}
    settings = validated(Settings, merged(one_day, tables), "Settings")
    names = [fixed] if isinstance(fixed, str) else list(fixed)
    sites = sites_from(devices, {name: {"name": name, "role": "fixed"} for name in names})
    case = Case(settings, sites, from_python(series, settings.period.times))
    for name in names:
        case.site(name)
    if "step_minutes" in settings.period.model_fields_set:
        return case
    return _in_steps_of_its_loads(case)


def _in_steps_of_its_loads(case: Case) -> Case:
    devices = [device for site in case.sites for device in site.devices]
    step = min(steps_of_loads(case._series, devices, case.settings.period).values(), default=60)
    if step == 60:
        return case
    if case.settings.cluster.max_grid_ramp_kw is not None:
        raise InputError(
            "An electric load is finer than an hour, and cluster.max_grid_ramp_kw is for one step. "
            f'Add "step_minutes": {step} to period, or 60 to average the loads over each hour.'
        )
    return case.replace(period={"step_minutes": step})


def candidate_names(case: Case, sites: Iterable[str] | str | None) -> tuple[str, ...]:
    """Check a list of candidates, or a text such as ``IES2+IES3``, and put it in case order."""
    if sites is None:
        return case.candidates
    if isinstance(sites, str):
        sites = [name.strip() for name in re.split("[+,]", sites) if name.strip()]
    names = list(sites)
    hint = f"The candidates are {', '.join(case.candidates)}."
    for name in names:
        if name in case.community:
            raise InputError(f"{name!r} is a fixed site, which is always in. {hint}")
        if name not in case.candidates:
            raise InputError(f"{name!r} is not in the case. {hint}")
        if names.count(name) > 1:
            raise InputError(f"{name!r} is named twice.")
    return tuple(name for name in case.candidates if name in names)
