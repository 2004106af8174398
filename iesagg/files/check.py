"""Say what a case holds, and where each of its series came from."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from iesagg.case.column import Origin, base_name
from iesagg.case.equipment import LOADS, RENEWABLES
from iesagg.case.messages import key
from iesagg.case.model import Case
from iesagg.case.simplify import beyond_the_paper
from iesagg.files.shapes import VALUE
from iesagg.files.tariff_words import tariff_in_words


def describe(case: Case) -> str:
    """The period, sites and ranges of a case, and how its files were read."""
    lines = [case.settings.name, ""]
    for label, fact in _facts(case).items():
        lines += _wrapped(label, fact)

    everyone = [site.name for site in case.sites]
    totals = {f"{kind}, kW": case.given(everyone, kind) for kind in (*LOADS, *RENEWABLES)}
    used = {*case._users, *forecasts(case)}
    shown = [name for name in case._columns if name in used]
    for heading, group in (
        ("All sites", {name: kw for name, kw in totals.items() if kw.any()}),
        ("Series", {name: case._columns[name] for name in shown}),
    ):
        ranges = {name: _range(values) for name, values in group.items()}
        lines += _table(heading, ("least", "mean", "greatest"), ranges)
    lines += _table("Loads over the period", ("kWh", "peak kW"), _loads(case))
    lines += _origins(case)
    if case.notes:
        lines += ["", "Inferred while reading", *(f"- {note}" for note in case.notes)]
    return "\n".join(lines)


def forecasts(case: Case) -> list[str]:
    """The series that say what was expected of a series in use."""
    profiles = set(case._users) - set(case.price_series)
    return [n for n in case._series if n not in case._users and base_name(n) in profiles]


def _facts(case: Case) -> dict[str, str]:
    """The head of the description, by label. What the case does not have is left out."""
    settings = case.settings
    limits = settings.cluster.model_dump(exclude_defaults=True, exclude={"meter", "min_gain_share"})
    limits |= {f"[region] {name}": kw for name, kw in case.region_limits.items()}
    network = settings.network.file if settings.network else "none"
    if case.enforced_strictly:
        network += ", whose limits a plan must hold"
    elif case.enforced:
        network += ", whose limits a plan holds wherever standing alone does"
    expected = forecasts(case)
    unused = [name for name in case._series if name not in case._users and name not in expected]
    facts = {
        **case._facts(),
        "Candidates": ", ".join(case.candidates) or "none",
        **tariff_in_words(case),
        "Joining": _joining(case),
        "Optional": ", ".join(f"{site} {device.name}" for site, device in case.options),
        "Limits": ", ".join(f"{name}={value:g}" for name, value in limits.items()) or "none",
        "Network": network,
        "Forecasts": ", ".join(expected),
        "Not in run": ", ".join(term.name for term in beyond_the_paper(case)),
        "Not used": ", ".join(unused),
    }
    return {label: fact for label, fact in facts.items() if fact}


def _joining(case: Case) -> str:
    costs = [
        f"{site.name} {site.joining_cost_per_day:,.10g}"
        for site in case.sites
        if site.joining_cost_per_day
    ]
    return f"{case.settings.currency} a day: {', '.join(costs)}" if costs else "no joining costs"


def _loads(case: Case) -> dict[str, list[str]]:
    """Each load's energy and peak, to compare with a bill."""
    rows = {}
    for site in case.sites:
        for device in site.devices:
            name = f"{site.name}, {device.name}"
            if device.kind in LOADS:
                kw = case.profile(device)
                rows[name] = [_figure(kw.sum() * case.step_hours), _figure(kw.max())]
            elif device.kind == "ev_charging":
                rows[name] = [_figure((device.energy_kwh or 0) * case.days), ""]
    return rows


def _origins(case: Case) -> Iterator[str]:
    """Each file's time column and clock, and the unit of each series that it gave."""
    # By file, as it was read, and then by unit.
    files: dict[Origin, dict[str, list[str]]] = {}
    for name in dict.fromkeys([*case._users, *forecasts(case)]):
        origin = case._series[name].origin
        if not origin:
            continue
        label = name
        if origin.column not in ("", VALUE) and key(origin.column) != name:
            label += f" from {origin.column!r}"
        file = Origin(origin.file, "", origin.times, origin.clock)
        files.setdefault(file, {}).setdefault(origin.unit, []).append(label)
    for file, units in files.items():
        yield ""
        yield f"Read from {file.file}"
        for unit, names in units.items():
            yield from _wrapped("  Series", f"{', '.join(names)}: {unit}")
        yield from _wrapped("  Time", file.times)
        yield from _wrapped("  Clock", file.clock)


def _wrapped(label: str, text: str) -> list[str]:
    return textwrap.wrap(text, 80, initial_indent=f"{label:<12}", subsequent_indent=" " * 12)


def _table(heading: str, titles: Sequence[str], rows: Mapping[str, Sequence[str]]) -> list[str]:
    table = pd.DataFrame(rows, list(titles)).T.rename_axis(columns=heading)
    with pd.option_context("display.unicode.east_asian_width", True, "display.max_colwidth", None):
        return ["", table.to_string(col_space=10)] if rows else []


def _range(values: np.ndarray) -> list[str]:
    digits = 0 if np.abs(values).max() >= 100 else 3
    return [f"{x:.{digits}f}" for x in (values.min(), values.mean(), values.max())]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
