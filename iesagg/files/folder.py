"""Read the folder that holds a case."""

import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from iesagg.case.assembly import TableRow, assemble
from iesagg.case.equipment import KINDS, Device, Site, site_key
from iesagg.case.messages import key, suggest, validated
from iesagg.case.model import Case
from iesagg.case.settings import Settings
from iesagg.errors import InputError
from iesagg.files.series import read_series
from iesagg.files.sources import Files, Source, TableFile
from iesagg.files.table import as_text, read_table
from iesagg.files.text import decode, read_bytes

_PACKAGE = Path(__file__).resolve().parents[1]
#: The bundled data: inside the package once installed, beside it in a checkout.
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"

#: Each table's required columns, then its optional ones.
_COLUMNS = {
    "sites": (("name",), tuple(name for name in Site.model_fields if name != "devices")),
    "devices": (("site", "kind", "power_kw"), tuple(Device.model_fields)),
}
_FIELDS = {name: f.annotation for model in (Site, Device) for name, f in model.model_fields.items()}
_WORDS = ("site", "carrier", "role", *(n for n in _FIELDS if _FIELDS[n] in (str, str | None)))
_TRUTHS = dict.fromkeys(("true", "yes", "y", "1", "x", "wahr", "ja", "vrai", "oui", "是"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "n", "0", "falsch", "nein", "faux", "non", "否"), False)
_REMARKS = re.compile(r"(note|comment|remark|description|bemerkung|备注|说明|unnamed_0).*")
#: A column's own unit may follow its numbers, or stand in a row below the header.
_UNITS = {"power_kw": "kW", "energy_kwh": "kWh", "cost_per_kwh": r"[^\d ]*/kWh",
          "ramp_kw_per_min": "kW/min", "lifetime_years": "years?", "max_import_kw": "kW",
          "max_export_kw": "kW", "joining_cost_per_day": r"[^\d ]*/day|[€$£¥]"}  # fmt: skip
_BLANKS = ("", "-", "–", "—", "/", "n/a", "na", "nan", "null", "none")
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|合计|总计", re.I)
_SAVE_AGAIN = "save it as UTF-8"


def load_case(path: str | Path | None = None) -> Case:
    """Read and validate the case in a folder; the bundled case by default."""
    folder = DATA / "case" if path is None else Path(path).expanduser()
    if folder.name == "case.toml" and not folder.is_dir():
        folder = folder.parent
    if not (folder / "case.toml").is_file():
        raise InputError(
            f"{folder} is not a case: a folder with a case.toml. `iesagg init DIR` makes one."
        )
    notes: list[str] = []
    settings, files, sources = _read_toml(folder / "case.toml", notes)
    sites, devices = (_read_rows(folder, name, getattr(files, name), notes) for name in _COLUMNS)

    owners = {site_key(cells.get("site")) for _, cells in devices if _is_data(cells)}
    _drop_footer(sites, "name", owners, notes)
    _drop_footer(devices, "site", {site_key(cells.get("name")) for _, cells in sites}, notes)
    equipment = assemble(_with_numbers(sites), _with_numbers(devices))

    plant = [device for site in equipment for device in site.devices]
    main = files.series.model_copy(update={"file": _locate(folder, "series", files.series)})
    series = read_series(folder, main, sources, plant, settings.period, notes)
    matpower = None
    if settings.network and (file := settings.network.file) != "ieee57":
        data = read_bytes(folder / file)
        try:
            matpower = decode(data, file, None, _SAVE_AGAIN, [])
        except InputError:
            matpower = data.decode("latin-1")  # only its comments can be other than ASCII
    return Case(settings, equipment, series, matpower, tuple(dict.fromkeys(notes)))


def _read_toml(path: Path, notes: list[str]) -> tuple[Settings, Files, dict[str, Source]]:
    text = decode(read_bytes(path), path.name, None, _SAVE_AGAIN, notes)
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
    series, sources = tables.pop("series", {}), {}
    if not isinstance(series, dict) or not all(isinstance(t, dict) for t in series.values()):
        raise InputError(
            "case.toml: a series has a table of its own, such as [series.price]. "
            "Settings for the whole series file go under [files.series]."
        )
    for name, table in series.items():
        sources[key(name)] = validated(Source, table, "case.toml", "series", name)
    return validated(Settings, tables, "case.toml"), files, sources


def _locate(folder: Path, name: str, options: TableFile) -> str | None:
    """The file that the settings name, or else the folder's one NAME.csv or NAME.xlsx."""
    if options.file:
        return options.file
    names = [f"{name}.{suffix}" for suffix in ("csv", "tsv", "xlsx", "xls")]
    found = sorted(path.name for path in folder.iterdir() if path.name.lower() in names)
    if len(found) > 1:
        raise InputError(
            f"{folder} holds {' and '.join(found)}. Keep one, or set file under [files.{name}]."
        )
    return found[0] if found else None


def _read_rows(folder: Path, name: str, options: TableFile, notes: list[str]) -> list[TableRow]:
    """The filled cells of each row. One that should be a number and is not holds its fault."""
    required, optional = _COLUMNS[name]
    known = (*required, *optional)
    if (file := _locate(folder, name, options)) is None:
        raise InputError(f"{folder} has no {name}.csv or {name}.xlsx.")
    table = read_table(folder / file, options, f"files.{name}", known, notes)
    for index, title in enumerate(table.header):
        unnamed_data = not title and index > 0 and any(table.columns[index])
        if unnamed_data or (title and key(title) not in known and not _REMARKS.match(key(title))):
            raise InputError(
                f"{table.name}: column {title!r} is unknown. {suggest(title, known)} "
                "A column whose header starts with 'note' is ignored."
            )
    present = {*required, *set(optional) & set(map(key, table.header))}
    columns = {column: table.columns[table.find(column)] for column in known if column in present}
    rows: list[TableRow] = []
    for position, row in enumerate(table.rows):
        cells: dict[str, Any] = {}
        for column, values in columns.items():
            cell = values[position]
            if isinstance(cell, str) and column in _UNITS and len(cell) < 100:
                cell = re.sub(rf"[ (\[]*{_UNITS[column]}[)\]]?$", "", cell, flags=re.I)
            text = as_text(cell)
            if text.casefold() in (("",) if column in ("site", "name") else _BLANKS):
                continue
            if _FIELDS.get(column) is bool:
                neither = ValueError(f"{text!r:.60} is neither true nor false.")
                cells[column] = _TRUTHS.get(text.casefold(), neither)
                continue
            try:
                cells[column] = text if column in _WORDS else table.number(cell)
            except ValueError as fault:
                cells[column] = fault
        if cells:
            rows.append((f"{table.name}, row {row}", cells))
    return rows


def _is_data(cells: Mapping[str, Any]) -> bool:
    return key(cells.get("kind")) in KINDS or key(cells.get("role")) in ("candidate", "fixed")


def _drop_footer(
    rows: list[TableRow], column: str, names: Collection[str], notes: list[str]
) -> None:
    """Drop closing totals and remarks. A row that the other table refers to is never one."""
    while len(rows) > 1:
        where, cells = rows[-1]
        label = cells.get(column, "")
        figures = any(isinstance(cell, float) for cell in cells.values())
        remark = not figures or _TOTAL.fullmatch(label)
        if site_key(label) in names or _is_data(cells) or not remark:
            return
        notes.append(f"{where} was skipped as a footer.")
        rows.pop()


def _with_numbers(rows: list[TableRow]) -> list[TableRow]:
    for where, cells in rows:
        for column, cell in cells.items():
            if isinstance(cell, ValueError):
                raise InputError(f"{where}, {column}: {cell}")
    return rows
