"""Read the folder that holds a case."""

import datetime
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from iesagg.case.column import Column
from iesagg.case.data import CaseData
from iesagg.case.equipment import Device
from iesagg.case.messages import key, suggest, validated
from iesagg.case.model import Case
from iesagg.case.settings import Settings
from iesagg.errors import InputError
from iesagg.files.equipment import locate, read_sites
from iesagg.files.log import Log
from iesagg.files.series import SeriesReader
from iesagg.files.sources import Files, Source
from iesagg.files.step import note_other_intervals, step_of_loads
from iesagg.files.summer import ask_for_the_zone
from iesagg.files.text import decode, read_bytes

_PACKAGE = Path(__file__).resolve().parents[1]
#: The bundled data: inside the package once installed, beside it in a checkout.
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"

_SAVE_AGAIN = "save it as UTF-8"


@dataclass(frozen=True)
class _CaseFile:
    """What ``case.toml`` holds."""

    settings: Settings
    files: Files
    sources: Mapping[str, Source]


def load_case(path: str | Path | None = None, *, bare_sites: bool = False) -> Case:
    """Read and validate the case in a folder; the bundled case by default.

    With ``bare_sites``, a site may have no devices. That is only of use to :func:`~iesagg.settle`.
    """
    return Case(**_read_folder(path, bare_sites=bare_sites).__getstate__())


def load_around(path: str | Path, time: datetime.datetime) -> CaseData:
    """The case in a folder, to be run at some time. Its series need not cover its period."""
    return _read_folder(path, time)


def _read_folder(
    path: str | Path | None, around: datetime.datetime | None = None, bare_sites: bool = False
) -> CaseData:
    """The step and the clocks are judged by the days ``around`` a time that the period lacks."""
    folder = DATA / "case" if path is None else Path(path).expanduser()
    if folder.name == "case.toml" and not folder.is_dir():
        folder = folder.parent
    if not (folder / "case.toml").is_file():
        raise InputError(
            f"{folder} is not a case: a folder with a case.toml. `iesagg init DIR` makes one."
        )
    log = Log()
    toml = _read_toml(folder / "case.toml", log)
    sites = read_sites(folder, toml.files, log, bare_sites)
    devices = [device for site in sites for device in site.devices]
    period = toml.settings.period
    if around and not 0 <= (around.date() - period.start).days < period.days:
        start = around.date() - datetime.timedelta(7)
        toml = replace(toml, settings=_with_period(toml.settings, start=start, days=9))
    settings, series = _read_series(folder, toml, devices, log)
    settings = _with_period(settings, start=period.start, days=period.days)
    log.stop_if_unsettled()
    matpower = None
    if settings.network and (file := settings.network.file) != "ieee57":
        matpower = decode(read_bytes(folder / file), file, None, _SAVE_AGAIN, Log())
    notes = tuple(dict.fromkeys(log.notes))
    meter_files = toml.files.model_dump(include={"metered", "pipes"}, exclude_unset=True) or None
    return CaseData(settings, sites, series, matpower, notes, meter_files=meter_files)


def _read_series(
    folder: Path, toml: _CaseFile, devices: Sequence[Device], log: Log
) -> tuple[Settings, dict[str, Column]]:
    """The settings, with the zone and the step that the files imply, and the series."""
    settings = toml.settings
    main = toml.files.series
    main = main.model_copy(update={"file": locate(folder, "series", main)})
    zones = {options.zone for options in (main, *toml.sources.values())}
    settings = _with_zone_of_files(settings, zones)

    reader = SeriesReader(folder, settings, devices, Log())
    series = reader.read(main, toml.sources)
    if not settings.period.timezone:
        zones = {c.origin.zone for c in series.values() if c.origin and c.origin.offsets}
        settings = _with_zone_of_files(settings, zones)
        if settings.period.timezone:  # a header named it, and the other series must follow
            reader = SeriesReader(folder, settings, devices, Log())
            series = reader.read(main, toml.sources)
    log.include(reader.log, "files.series")

    used = {name: column for name, column in series.items() if reader.is_used(name)}
    if not settings.period.timezone:
        ask_for_the_zone(used, any(device.departure_hour is not None for device in devices), log)
    if "step_minutes" not in settings.period.model_fields_set:
        settings = _with_period(settings, step_minutes=step_of_loads(used, devices, settings, log))
    note_other_intervals(used, settings.period.step_minutes, log)
    return settings, series


def _with_zone_of_files(settings: Settings, zones: set[str | None]) -> Settings:
    """If ``period.timezone`` is left out, the sites are in the one zone that the files name."""
    named = sorted(zone for zone in zones if zone and zone != "UTC")
    if settings.period.timezone or not named:
        return settings
    if len(named) > 1:
        raise InputError(
            f"case.toml: the series are in {' and '.join(named)}. "
            "Set timezone under [period] to say whose standard time the case is in."
        )
    return _with_period(settings, timezone=named[0])


def _with_period(settings: Settings, **changes: Any) -> Settings:
    return settings.model_copy(update={"period": settings.period.model_copy(update=changes)})


def _read_toml(path: Path, log: Log) -> _CaseFile:
    text = decode(read_bytes(path), path.name, None, _SAVE_AGAIN, log)
    try:
        tables = tomllib.loads(re.sub(r"\r\n?", "\n", text).replace("\xa0", " "))
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'case.toml: {error}. Text goes in "straight quotes", numbers have a decimal point, '
            "dates are written 2025-03-01, and paths use / in place of \\."
        ) from None
    if isinstance(version := tables.get("format"), int) and version > 1:
        raise InputError(f"case.toml is in format {version}; this iesagg reads 1. Upgrade iesagg.")
    known = [*Settings.model_fields, "files", "series"]
    for name, table in tables.items():
        if name not in known and isinstance(table, dict):
            raise InputError(f"case.toml: [{name}] is not a table. {suggest(name, known)}")
    files = validated(Files, tables.pop("files", {}), "case.toml", "files")
    series = tables.pop("series", {})
    if not isinstance(series, dict) or not all(isinstance(t, dict) for t in series.values()):
        raise InputError(
            "case.toml: a series has a table of its own, such as [series.price]. "
            "Settings for the whole series file go under [files.series]."
        )
    sources = {}
    for name, table in series.items():
        sources[key(name)] = validated(Source, table, "case.toml", "series", name)
    return _CaseFile(_validated_settings(tables), files, sources)


def _validated_settings(tables: dict[str, Any]) -> Settings:
    """``sharing_fee`` may name a series, but a number in quotes is a number, as elsewhere."""
    tariff = tables.get("tariff")
    fee = tariff.get("sharing_fee") if isinstance(tariff, dict) else None
    if isinstance(fee, str) and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", fee.strip()):
        tables["tariff"]["sharing_fee"] = float(fee)
    return validated(Settings, tables, "case.toml")
