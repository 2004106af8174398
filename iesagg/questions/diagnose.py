"""Why a site has no feasible day, in the user's terms.

Each diagnosis is an elastic programme: some rules may be broken, by as little as possible, and
the rule that is broken most is the one that is named.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.operation import Operation
from iesagg.model.site import fixed_demand
from iesagg.model.slack import Slack, Slacks
from iesagg.tolerance import Scale


def check_fixed_site(case: Case, name: str) -> None:
    """Raise if a site with nothing to control needs more than its connection brings."""
    if (most := case.site(name).max_import_kw) is not None:
        over = fixed_demand(case, [name]).ravel() - most
        if over.max() > Scale.of(case, [name]).noise_kw:
            raise Infeasible(_over_import(case, name, 0, over))


def _worst(case: Case, name: str, first: int, kw: np.ndarray, what: str) -> str:
    steps, when = (kw > Scale.of(case, [name]).noise_kw).sum(), case.times[first + kw.argmax()]
    whose = "that day's" if len(kw) == case.steps_per_day else "the period's"
    return (
        f"{kw.max():.4g} kW {what} at {when:%Y-%m-%d %H:%M} "
        f"({case.step_hours * kw.clip(min=0).sum():.5g} kWh in {steps} of {whose} steps)"
    )


def _over_import(case: Case, name: str, first: int, kw: np.ndarray) -> str:
    return (
        f"{name} cannot keep to max_import_kw = {case.site(name).max_import_kw:.10g}: its "
        f"electricity is {_worst(case, name, first, kw, 'over')}. Raise that limit, add "
        "generation or storage, or lower the load."
    )


def _misses(
    op: Operation, slacks: pd.DataFrame, counted: pd.Series, free: pd.Series
) -> dict[str, np.ndarray]:
    """By rule and step, the least kW of the ``counted`` slacks, beside any of the ``free``."""
    columns = op.program.columns(op.model.slack)
    op.program.set_bounds(columns, 0, np.where(counted | free, np.inf, 0))
    kw = op.minimise(op.weights(columns[counted], 1.0))[columns]
    missed = slacks.assign(kw=kw)[counted & (kw > op.scale.noise_kw)].groupby("what")
    return {str(k): np.bincount(own["step"], own["kw"], len(op.bought)) for k, own in missed}


def _limits_on(case: Case, name: str, carrier: str, step: int, full: bool) -> Iterator[str]:
    """What, beside their size, holds back the devices that supply a carrier in this step."""
    for device in case.site(name).devices:
        kind = device.spec
        if kind.family == "load" or carrier not in (device.main_carrier, *kind.recovers):
            continue
        if (kw := case.power(device).ravel()[step]) < device.power_kw:
            yield f"availability_profile leaves {device.name} {kw:.4g} kW"
        if full and device.min_load:
            yield f"min_load keeps {device.name} from running below {device.min_load:.0%}"
        if kind.takes not in (None, "electric", "gas"):
            yield f"{device.name} runs on {kind.takes}, which the site must make"


def _vehicles(case: Case, name: str, days: range) -> Iterator[str]:
    for device in case.site(name).devices:
        if device.family == "vehicles":
            power = np.roll(case.power(device), -case.departure(device))
            most = case.step_hours * power.sum(axis=1)
            for day in (day for day in days if most[day] * (1 + 1e-9) < (device.energy_kwh or 0)):
                yield (
                    f"{name} cannot charge its vehicles on "
                    f"{case.dates[day]:%Y-%m-%d}: {device.name} needs "
                    f"energy_kwh = {device.energy_kwh:.10g} of electricity, but power_kw and "
                    f"availability_profile allow {most[day]:.5g} kWh."
                )


def unmet_demand(case: Case, name: str, day: int | None) -> str:
    """Say which rule a site cannot keep, when and by how much: on a day, or else in full."""
    full, site = day is None, case.site(name)
    days = range(case.days) if day is None else range(day, day + 1)
    first = days.start * case.steps_per_day
    for message in _vehicles(case, name, days):
        return message

    def short(carrier: str, kw: np.ndarray) -> str:
        limits = "; ".join(_limits_on(case, name, carrier, first + int(kw.argmax()), full))
        return (
            f"{name} cannot meet its {carrier} demand: it is "
            f"{_worst(case, name, first, kw, 'short')}. {f'Then, {limits}. ' * bool(limits)}"
            f"Add {carrier} capacity{' or a store' * full}, loosen a ramp limit, or lower the load."
        )

    def over_export(_: str, kw: np.ndarray) -> str:
        return (
            f"{name} cannot keep to max_export_kw = {site.max_export_kw:.10g}: its electricity is "
            f"{_worst(case, name, first, kw, 'over')}, from a generator that has to run. Raise "
            "that limit, or add another source of heat or cooling."
        )

    op = Operation(case.window(days).unchecked(rules=()), [name], (), limits=False)
    slacks, solver = pd.DataFrame(Slacks(op), columns=Slack._fields), case.settings.solver
    op.compile().program.stop_at(solver.gap, solver.time_limit_seconds)
    imports, exports = (slacks["what"] == limit for limit in ("max_import_kw", "max_export_kw"))
    # The connection is to blame only if the site could run without its limit.
    trials: list[tuple[pd.Series, pd.Series, Callable[[str, np.ndarray], str]]] = [
        (imports, exports, lambda _, kw: _over_import(case, name, first, kw)),
        (exports, exports, over_export),
        (slacks["resort"] == "unmet", imports | exports, short),
    ]
    for counted, free, explain in trials[0 if site.limited else 2 :]:
        with suppress(Infeasible):
            if misses := _misses(op, slacks, counted, free):
                return explain(*max(misses.items(), key=lambda miss: miss[1].max()))
    if case.rules:
        with suppress(Infeasible):
            op.program.set_bounds(op.program.columns(op.model.slack), 0, 0)
            op.program.solve()
            names = ", ".join(getattr(rule, "__name__", repr(rule)) for rule in case.rules)
            return f"{name} can run alone, but not within your own rules: {names}."
    leaky = [d.name for d in site.devices if d.loss_per_hour and d.family == "store"]
    date = f"{case.times[first]:%Y-%m-%d}"
    if not leaky:
        return f"{name} has no feasible day from {date}: its ramp limits cannot follow an outage."
    return (
        f"{name} has no feasible {'period from' if full else 'day on'} {date}: a store "
        f"({', '.join(leaky)}) leaks more than it can be recharged by midnight. Raise its "
        "power_kw, or lower its loss_per_hour or soc_initial."
    )
