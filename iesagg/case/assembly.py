"""Make sites of the rows of ``sites.csv`` and ``devices.csv``."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from iesagg.case.equipment import (
    MAX_CANDIDATES,
    MAX_DEVICES,
    MAX_SITES,
    PROFILES,
    RENEWABLES,
    Device,
    Site,
    site_key,
    tidy,
)
from iesagg.case.kinds import KINDS, Kind
from iesagg.case.messages import key, suggest, validated
from iesagg.errors import InputError

#: Where a row stands, for messages, and its filled cells.
TableRow = tuple[str, Mapping[str, Any]]


def assemble(
    site_rows: Sequence[TableRow], device_rows: Sequence[TableRow], bare_sites: bool = False
) -> tuple[Site, ...]:
    """Validate the rows of both tables, and give each site its named devices."""
    _at_most(MAX_SITES, "sites", [where for where, _ in site_rows])
    _at_most(MAX_DEVICES, "devices", [where for where, _ in device_rows])
    if not site_rows:
        raise InputError("A case needs at least one site with a device.")

    sites: dict[str, Site] = {}
    places: dict[str, str] = {}
    for where, cells in site_rows:
        site = validated(Site, _evened(cells), where)
        name = site_key(site.name)
        if name in sites:
            raise InputError(f"{where}: there is already a site named {site.name!r}.")
        sites[name] = site
        places[name] = where
    candidates = [places[name] for name, site in sites.items() if site.role == "candidate"]
    _at_most(MAX_CANDIDATES, "candidates", candidates)

    devices: dict[str, list[Device]] = {name: [] for name in sites}
    for where, cells in device_rows:
        if "site" not in cells:
            raise InputError(f"{where}: site is missing. Name it in every row.")
        name = site_key(cells["site"])
        if name not in sites:
            hint = suggest(name, (site.name for site in sites.values()))
            raise InputError(f"{where}: {cells['site']!r} is not among the sites. {hint}")
        device = validated(Device, _evened(cells), where)
        if sites[name].role == "fixed":
            _check_suits_a_fixed_site(device, cells["site"], where)
        if device.to is not None:
            far_end = _far_end(device, sites[name], sites, where)
            device = device.model_copy(update={"to": far_end})
        if device.name and any(device.name == other.name for other in devices[name]):
            raise InputError(f"{where}: this site already has a device named {device.name!r}.")
        devices[name].append(device)

    for name, site in sites.items():
        if not devices[name] and not bare_sites:
            raise InputError(f"{places[name]}: site {site.name!r} has no devices.")
    return tuple(
        site.model_copy(update={"devices": _named(devices[name])}) for name, site in sites.items()
    )


def sites_from(
    devices: Sequence[Mapping[str, Any]] | pd.DataFrame, known: Mapping[str, Mapping[str, Any]]
) -> tuple[Site, ...]:
    """The sites of devices given in Python. One that is not ``known`` is a plain candidate."""
    records = devices.to_dict("records") if isinstance(devices, pd.DataFrame) else devices
    device_rows: list[TableRow] = []
    for number, record in enumerate(records, 1):
        # Of a list, isna gives an array. Such a cell is kept, so that it is refused by name.
        filled = {column: cell for column, cell in record.items() if pd.isna(cell) is not True}
        device_rows.append((f"Device {number}", filled))
    names = dict.fromkeys(cells["site"] for _, cells in device_rows if "site" in cells)
    site_rows = [(f"Site {name!r}", known.get(name, {"name": name})) for name in names]
    return assemble(site_rows, device_rows)


def _check_suits_a_fixed_site(device: Device, site: str, where: str) -> None:
    if device.kind not in ("electric_load", *RENEWABLES):
        raise InputError(
            f"{where}: a fixed site has only electric_load, pv and wind, not {device.kind}. "
            f"Make {site!r} a candidate."
        )
    if device.optional:
        raise InputError(
            f"{where}: a fixed site decides nothing, so it has no optional device. "
            f"Make {site!r} a candidate."
        )


def _far_end(pipe: Device, owner: Site, sites: Mapping[str, Site], where: str) -> str:
    """The name of the candidate that a pipe leads to, as ``sites.csv`` spells it."""
    far_end = sites.get(site_key(pipe.to))
    if far_end is None:
        hint = suggest(str(pipe.to), (site.name for site in sites.values()))
        raise InputError(
            f"{where}: this {pipe.kind} leads to {pipe.to!r}, which is not among the sites. {hint}"
        )
    if far_end is owner:
        raise InputError(
            f"{where}: this {pipe.kind} leads from {owner.name!r} to itself. In the column to, "
            "name the candidate at its other end."
        )
    if far_end.role == "fixed":
        raise InputError(
            f"{where}: this {pipe.kind} leads to {far_end.name!r}, a fixed site, which has only "
            f"electricity. Make {far_end.name!r} a candidate."
        )
    return far_end.name


def _at_most(limit: int, what: str, places: Sequence[str]) -> None:
    if len(places) > limit:
        raise InputError(f"{places[limit]}: a case holds at most {limit:,} {what}.")


def _evened(cells: Mapping[str, Any]) -> dict[str, Any]:
    """Even out the spelling of words, and drop a zero that only fills an idle column."""
    kind = KINDS.get(key(cells.get("kind")))
    evened = {}
    for column, cell in cells.items():
        idle = isinstance(kind, Kind) and column in Device.model_fields and not kind.has(column)
        if column == "site" or (idle and cell in (0, "0")):
            continue
        if column in ("kind", "role", "carrier", *PROFILES):
            evened[column] = key(cell)
        elif column in ("name", "to"):
            evened[column] = tidy(cell)
        else:
            evened[column] = cell
    return evened


def _named(devices: list[Device]) -> tuple[Device, ...]:
    """Call unnamed devices after their kind: battery, battery_2 and so on."""
    taken = {device.name for device in devices}
    named = []
    for device in devices:
        name = device.name or device.kind
        count = 1
        while not device.name and name in taken:
            count += 1
            name = f"{device.kind}_{count}"
        taken.add(name)
        named.append(device.model_copy(update={"name": name}))
    return tuple(named)
