"""A case as it would be in a scenario: with some series or numbers scaled, or in other days."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from iesagg.case.equipment import OWN_CHARGES, Device
from iesagg.case.messages import key, listed, suggest
from iesagg.case.model import Case
from iesagg.case.settings import Scenario, Tariff
from iesagg.errors import InputError

#: The families of devices whose kW a scenario may scale. It cannot change what was built.
_SCALABLE = ("load", "renewable")
_ENERGY_PRICES = ("price", "export_price", "gas_price")


class Variant(NamedTuple):
    """A case in one scenario."""

    #: What differs from the case, in words.
    words: str
    case: Case
    #: A factor on each of some kinds of load, PV or wind.
    kinds: Mapping[str, float]

    def scaled(self, built: Case) -> Case:
        """This scenario's case once nothing in it is optional, with those kinds scaled."""

        def scaled(_: str, device: Device) -> Device:
            power_kw = device.power_kw * self.kinds.get(device.kind, 1.0)
            return device.model_copy(update={"power_kw": power_kw})

        return built.changed(scaled)


def variants(case: Case) -> dict[str, Variant]:
    """The case in each of its ``[scenarios]``, or without any in the default ones."""
    found = {}
    for name, scenario in case.settings.scenarios.items():
        try:
            found[name] = _variant(case, scenario)
        except InputError as error:
            raise InputError(f"case.toml, [scenarios.{name}]: {error}") from None
    return found or _defaults(case)


def _defaults(case: Case) -> dict[str, Variant]:
    """A scenario that would change nothing in this case is left out."""
    prices = [name for name in _ENERGY_PRICES if name in (*case._users, *_tariff_numbers(case))]
    found = {}
    for way, factor in ("up", 1.25), ("down", 0.75):
        priced = _with_factors(case, dict.fromkeys(prices, factor))
        found[f"prices {way}"] = Variant(f"energy prices {_by(factor)}", priced, {})
    if plant := case.kinds_of("renewable"):
        factors = dict.fromkeys(plant, 0.85)
        found["less sun and wind"] = Variant(f"PV and wind {_by(0.85)}", case, factors)
    if loads := case.kinds_of("load"):
        for way, factor in ("up", 1.15), ("down", 0.85):
            factors = dict.fromkeys(loads, factor)
            found[f"loads {way}"] = Variant(f"every load {_by(factor)}", case, factors)
    return found


def _variant(case: Case, scenario: Scenario) -> Variant:
    words = [f"{name} {_by(factor)}" for name, factor in scenario.scale.items()]
    if period := scenario.model_dump(include={"start", "days"}, exclude_none=True):
        case = case.replace(period=period)
        words.append(f"the days from {case.times[0].date()} to {case.times[-1].date()}")

    series = case._columns if case.has_readers_code else case._users
    scalable = [*series, *_tariff_numbers(case), *sorted(case.kinds_of(*_SCALABLE))]
    factors = {}
    kinds = {}
    for written, factor in scenario.scale.items():
        name = key(written)
        if name not in scalable:
            raise InputError(f"{_why_not(case, written)} {suggest(name, scalable)}")
        if name in series or name in Tariff.model_fields:
            factors[name] = factor
        else:
            kinds[name] = factor
    return Variant(listed(words, "changes"), _with_factors(case, factors), kinds)


def _why_not(case: Case, name: str) -> str:
    if key(name) in Tariff.model_fields:
        return f"the tariff has no number for {name}, so there is nothing to scale."
    if key(name) in case._series:
        return f"nothing uses the series {name!r}, so to scale it would change nothing."
    return f"{name!r} is not a series, a number of the tariff, or a kind of load, PV or wind."


def _tariff_numbers(case: Case) -> list[str]:
    """The tariff's numbers that are given. A site's own charge counts as the tariff's."""
    stated = case.settings.tariff.model_dump(exclude_unset=True)
    numbers = [name for name, value in stated.items() if isinstance(value, int | float)]
    own = [name for site in case.sites for name in site.own_charges]
    return list(dict.fromkeys([*numbers, *own, *(["peaks"] if stated.get("peaks") else [])]))


def _with_factors(case: Case, factors: Mapping[str, float]) -> Case:
    """The case with these series and numbers of the tariff scaled, and validated again."""
    stated = case.settings.tariff.model_dump(exclude_unset=True)
    columns = dict(case._series)
    tariff: dict[str, object] = {}
    sites = case.sites
    for name, factor in factors.items():
        if name in columns:
            column = columns[name]
            columns[name] = replace(
                column, values=factor * column.values, missing=factor * column.missing
            )
        elif name == "peaks":
            tariff[name] = [peak | {"charge": factor * peak["charge"]} for peak in stated[name]]
        elif name in stated:
            tariff[name] = factor * stated[name]
        if name in OWN_CHARGES:
            sites = tuple(
                site.model_copy(update={name: factor * site.own_charges[name]})
                if name in site.own_charges
                else site
                for site in sites
            )
    return case.unchecked(_series=columns, sites=sites).replace(tariff=tariff)


def _by(factor: float) -> str:
    return f"{'up' if factor >= 1 else 'down'} by {100 * abs(factor - 1):.4g}\N{NO-BREAK SPACE}%"
