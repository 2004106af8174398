"""Read the tables of sites and devices."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from iesagg.case.assembly import TableRow, assemble
from iesagg.case.equipment import Device, Site, site_key
from iesagg.case.kinds import KINDS
from iesagg.case.messages import key, suggest
from iesagg.errors import InputError
from iesagg.files.log import Log
from iesagg.files.sources import Files, TableFile
from iesagg.files.table import Table, read_table
from iesagg.files.text import Cell, as_text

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


def read_sites(folder: Path, files: Files, log: Log, bare_sites: bool = False) -> tuple[Site, ...]:
    """The sites of a case, each with its devices. Only ``bare_sites`` may have none."""
    sites = _read_rows(folder, "sites", files.sites, log)
    devices = []
    if not bare_sites or locate(folder, "devices", files.devices):
        devices = _read_rows(folder, "devices", files.devices, log)
    owners = {site_key(cells.get("site")) for _, cells in devices if _is_data(cells)}
    if bare_sites:  # A name by itself is then a site, and no remark.
        names = (cells.get("name", "") for _, cells in sites)
        owners |= {site_key(name) for name in names if name and not _TOTAL.fullmatch(name)}
    _drop_footer(sites, "name", owners, log)
    _drop_footer(devices, "site", {site_key(cells.get("name")) for _, cells in sites}, log)
    for where, cells in [*sites, *devices]:
        for column, cell in cells.items():
            if isinstance(cell, ValueError):
                raise InputError(f"{where}, {column}: {cell}")
    _drop_blank_ends(devices, {site_key(cells.get("name")) for _, cells in sites})
    return assemble(sites, devices, bare_sites)


def locate(folder: Path, name: str, options: TableFile) -> str | None:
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


def _read_rows(folder: Path, name: str, options: TableFile, log: Log) -> list[TableRow]:
    """The filled cells of each row. One that cannot be read holds its fault, as a footer may."""
    required, optional = _COLUMNS[name]
    known = (*required, *optional)
    file = locate(folder, name, options)
    if file is None:
        raise InputError(f"{folder} has no {name}.csv or {name}.xlsx.")
    table = read_table(folder / file, options, f"files.{name}", known, log)
    _refuse_unknown_columns(table, known)
    present = [column for column in known if column in required or column in table.keys]
    columns = {column: table.columns[table.find(column)] for column in present}
    rows: list[TableRow] = []
    for position, row in enumerate(table.rows):
        cells = {column: _value(table, column, columns[column][position]) for column in columns}
        cells = {column: value for column, value in cells.items() if value is not None}
        if cells:
            rows.append((f"{table.name}, row {row}", cells))
    return rows


def _refuse_unknown_columns(table: Table, known: Collection[str]) -> None:
    for index, title in enumerate(table.header):
        if title:
            unknown = key(title) not in known and not _REMARKS.match(key(title))
        else:  # an untitled first column numbers the rows
            unknown = index > 0 and any(table.columns[index])
        if unknown:
            raise InputError(
                f"{table.name}: column {title!r} is unknown. {suggest(title, known)} "
                "A column whose header starts with 'note' is ignored."
            )


def _value(table: Table, column: str, cell: Cell) -> str | float | bool | ValueError | None:
    """What a cell of this column says; None if it is blank."""
    if isinstance(cell, str) and column in _UNITS and len(cell) < 100:
        cell = re.sub(rf"[ (\[]*{_UNITS[column]}[)\]]?$", "", cell, flags=re.I)
    text = as_text(cell)
    if column in ("site", "name", "to"):
        return text or None
    if text.casefold() in _BLANKS:
        return None
    if column in _WORDS:
        return text
    if _FIELDS.get(column) is bool:
        return _TRUTHS.get(text.casefold(), ValueError(f"{text!r:.60} is neither true nor false."))
    try:
        return table.number(cell)
    except ValueError as fault:
        return fault


def _drop_blank_ends(devices: list[TableRow], sites: Collection[str]) -> None:
    """In the column ``to``, a word such as "NA" is a blank, unless a pipe leads to such a site."""
    for number, (where, cells) in enumerate(devices):
        end = site_key(cells.get("to", ""))
        kind = KINDS.get(key(cells.get("kind")))
        if end in _BLANKS and not (end in sites and kind and kind.has("to")):
            devices[number] = where, {name: cell for name, cell in cells.items() if name != "to"}


def _is_data(cells: Mapping[str, Any]) -> bool:
    return key(cells.get("kind")) in KINDS or key(cells.get("role")) in ("candidate", "fixed")


def _drop_footer(rows: list[TableRow], column: str, names: Collection[str], log: Log) -> None:
    """Drop closing totals and remarks. A row that the other table refers to is never one."""
    while len(rows) > 1:
        where, cells = rows[-1]
        label = cells.get(column, "")
        figures = any(isinstance(cell, float) for cell in cells.values())
        remark = not figures or _TOTAL.fullmatch(label)
        if site_key(label) in names or _is_data(cells) or not remark:
            return
        log.note(f"{where} was skipped as a footer.")
        rows.pop()
