"""Why a site has no feasible day, in the user's terms.

Each diagnosis is an elastic programme: some constraints may be broken, by as little as possible,
and the one that is broken most is the one that is named.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.cluster import Cluster
from iesagg.model.site import fixed_demand
from iesagg.model.slack import Slack, Slacks
from iesagg.solving.solver import Solver
from iesagg.tolerance import Scale


class Miss(NamedTuple):
    """By how many kW a site misses a balance or a limit, in some steps from the ``first``."""

    site: str
    what: str
    first: int
    kw: np.ndarray


def check_fixed_site(case: Case, name: str) -> None:
    """Raise if a site with nothing to control needs more than its connection brings."""
    if (most := case.site(name).max_import_kw) is not None:
        over = fixed_demand(case, [name]).ravel() - most
        if over.max() > Scale.of(case, [name]).noise_kw:
            raise Infeasible(_over_import(case, Miss(name, "max_import_kw", 0, over)))


def unmet_demand(case: Case, name: str, day: int | None) -> str:
    """Say what a site cannot keep to, when and by how much: on a day, or else over the period."""
    if name in case.community:
        return _blame_rules(case, name)
    days = range(case.days) if day is None else range(day, day + 1)
    if message := _vehicles_short(case, name, days):
        return message

    elastic = _ElasticSite(case, name, days)
    imports = elastic.slacks["what"] == "max_import_kw"
    exports = elastic.slacks["what"] == "max_export_kw"
    # The connection is to blame only if the site could run without its limit.
    if case.site(name).limited:
        if miss := elastic.worst_miss(imports, free=exports):
            return _over_import(case, miss)
        if miss := elastic.worst_miss(exports, free=exports):
            return _over_export(case, miss)
    if miss := elastic.worst_miss(elastic.slacks["resort"] == "unmet", free=imports | exports):
        return _short(case, miss, whole_period=day is None)
    if case.rules and elastic.runs_without_slack():
        return _blame_rules(case, name)
    return _blame_devices(case, name, day)


class _ElasticSite:
    """Some days of a site without the reader's rules, whose balances and connection can give."""

    def __init__(self, case: Case, name: str, days: range) -> None:
        self.name = name
        self.first = days.start * case.steps_per_day
        cluster = Cluster(case.window(days).unchecked(rules=()), [name], (), limits=False)
        self.slacks = pd.DataFrame(Slacks(cluster), columns=Slack._fields)
        self.variables = cluster.model.slack
        self.solver = Solver(cluster)
        self.solver.stop_at(case.settings.solver.time_limit_seconds, 0.0, case.settings.solver.gap)

    def worst_miss(self, counted: pd.Series, free: pd.Series) -> Miss | None:
        """Use the least of the ``counted`` slacks, and any of the ``free``. Give the greatest."""
        solver = self.solver
        solver.set_bounds(self.variables, 0, np.where(counted | free, np.inf, 0))
        try:
            solution = solver.minimise(solver.sum_of(self.variables, counted.to_numpy(float)))
        except Infeasible:
            return None
        kw = solver.read(solution, self.variables)
        used = self.slacks.assign(kw=kw)[counted & (kw > solver.scale.noise_kw)]
        steps = len(solver.cluster.span.steps)
        misses = [
            Miss(self.name, str(what), self.first, np.bincount(rows["step"], rows["kw"], steps))
            for what, rows in used.groupby("what")
        ]
        return max(misses, key=lambda miss: miss.kw.max(), default=None)

    def runs_without_slack(self) -> bool:
        self.solver.pin(self.variables, 0)
        try:
            self.solver.least(self.solver.sum_of([]))
        except Infeasible:
            return False
        return True


def _how_much(case: Case, miss: Miss, way: str) -> str:
    kw = miss.kw
    steps = (kw > Scale.of(case, [miss.site]).noise_kw).sum()
    when = case.times[miss.first + kw.argmax()]
    whose = "that day's" if len(kw) == case.steps_per_day else "the period's"
    return (
        f"{kw.max():.4g} kW {way} at {when:%Y-%m-%d %H:%M} "
        f"({case.step_hours * kw.clip(min=0).sum():.5g} kWh in {steps} of {whose} steps)"
    )


def _over_import(case: Case, miss: Miss) -> str:
    return (
        f"{miss.site} cannot keep to max_import_kw = {case.site(miss.site).max_import_kw:.10g}: "
        f"its electricity is {_how_much(case, miss, 'over')}. Raise that limit, add generation or "
        "storage, or lower the load."
    )


def _over_export(case: Case, miss: Miss) -> str:
    return (
        f"{miss.site} cannot keep to max_export_kw = {case.site(miss.site).max_export_kw:.10g}: "
        f"its electricity is {_how_much(case, miss, 'over')}, from a generator that has to run. "
        "Raise that limit, or add another source of heat or cooling."
    )


def _short(case: Case, miss: Miss, whole_period: bool) -> str:
    carrier = miss.what
    said = [
        f"{miss.site} cannot meet its {carrier} demand: it is {_how_much(case, miss, 'short')}."
    ]
    if limits := list(_what_holds_back(case, miss)):
        said.append(f"Then, {'; '.join(limits)}.")
    more = f"{carrier} capacity or a store" if whole_period else f"{carrier} capacity"
    said.append(f"Add {more}, loosen a ramp limit, or lower the load.")
    return " ".join(said)


def _what_holds_back(case: Case, miss: Miss) -> Iterator[str]:
    """What, beside their size, holds back the devices that supply a carrier in the worst step."""
    step = miss.first + int(miss.kw.argmax())
    for device in case.site(miss.site).devices:
        kind = device.spec
        if kind.family in ("load", "pipe") or miss.what not in (
            device.main_carrier,
            *kind.recovers,
        ):
            continue
        if (kw := case.power(device).ravel()[step]) < device.power_kw:
            yield f"availability_profile leaves {device.name} {kw:.4g} kW"
        if device.min_load:
            yield f"min_load keeps {device.name} from running below {device.min_load:.0%}"
        if kind.takes not in (None, "electric", "gas"):
            yield f"{device.name} runs on {kind.takes}, which the site must make"


def _vehicles_short(case: Case, name: str, days: range) -> str | None:
    for device in case.site(name).devices:
        if device.family != "vehicles":
            continue
        power_by_stay = np.roll(
            case.power(device), -case.in_standard_time(case.departure(device))[0]
        )
        most_kwh = case.step_hours * power_by_stay.sum(axis=1)
        for day in days:
            if most_kwh[day] * (1 + 1e-9) < (device.energy_kwh or 0):
                return (
                    f"{name} cannot charge its vehicles on {case.dates[day]:%Y-%m-%d}: "
                    f"{device.name} needs energy_kwh = {device.energy_kwh:.10g} of electricity, "
                    f"but power_kw and availability_profile allow {most_kwh[day]:.5g} kWh."
                )
    return None


def _blame_rules(case: Case, name: str) -> str:
    names = ", ".join(getattr(rule, "__name__", repr(rule)) for rule in case.rules)
    return f"{name} can run alone, but not within your own rules: {names}."


def _blame_devices(case: Case, name: str, day: int | None) -> str:
    """No balance is to blame, so it is a store that leaks or a ramp that meets an outage."""
    devices = case.site(name).devices
    leaky = [device.name for device in devices if device.loss_per_hour and device.family == "store"]
    date = f"{case.dates[day or 0]:%Y-%m-%d}"
    if not leaky:
        return f"{name} has no feasible day from {date}: its ramp limits cannot follow an outage."
    when = f"period from {date}" if day is None else f"day on {date}"
    return (
        f"{name} has no feasible {when}: a store ({', '.join(leaky)}) leaks more than it can be "
        "recharged. Raise its power_kw, or lower its loss_per_hour or soc_initial."
    )
