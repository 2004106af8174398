"""Read what the pipes' meters recorded: ``time, site, device, sent_kw``, as in ``pipes.csv``."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case.equipment import Device, site_key
from iesagg.case.messages import key, suggest
from iesagg.case.model import Case
from iesagg.errors import InputError
from iesagg.files.log import Log
from iesagg.files.metered import Form, of_one_meter, open_readings, rows_by_site, value_column
from iesagg.files.shapes import take
from iesagg.files.table import Table
from iesagg.files.text import as_text

OF_PIPES = Form("pipes", "sent", ("time", "site", "device", "to", "sent_kw", "price"))


class Reading(NamedTuple):
    """What one pipe's meter recorded in each step."""

    owner: str
    pipe: Device
    #: What went in at the owner's end, less what went in at the far end.
    sent_kw: np.ndarray
    #: What went in at both ends besides.
    both_ways_kw: np.ndarray


class MeteredPipes(NamedTuple):
    readings: list[Reading]
    notes: tuple[str, ...]


def read_pipes(
    source: str | Path | pd.DataFrame, case: Case, working: Sequence[tuple[str, Device]]
) -> MeteredPipes:
    """The readings of the ``working`` pipes. Any other pipe of the case may only read zero."""
    log = Log()
    table, options = open_readings(source, OF_PIPES, case, log)
    value = value_column(table, options, OF_PIPES)
    sized = {(owner, pipe.name): pipe for owner, pipe in working}
    readings = []
    for owner, rows in rows_by_site(table, table.find(options.site_column), value, case).items():
        for name, part in _by_pipe(take(table, rows), case, owner):
            meter = f"{owner}'s {name}"
            sent_kw = of_one_meter(part, meter, value, options, OF_PIPES, case, log)
            both_ways_kw = np.zeros_like(sent_kw)
            if "both_ways_kw" in part.keys:
                column = part.find("both_ways_kw")
                both_ways_kw = of_one_meter(part, meter, column, options, OF_PIPES, case, log)
            if both_ways_kw.min() < 0:
                raise InputError(f"{table.name}: both_ways_kw is negative for {meter}.")
            if (owner, name) in sized:
                readings.append(Reading(owner, sized.pop((owner, name)), sent_kw, both_ways_kw))
            elif sent_kw.any():
                raise InputError(
                    f"{table.name} has a flow in {meter}, which cannot carry any: it is not "
                    "built, or one of its ends is no member."
                )
    for owner, name in sized:
        raise InputError(
            f"{table.name} has no readings for {owner}'s {name}. Every pipe between two members "
            "needs one for each step, even if it is zero."
        )
    return MeteredPipes(readings, tuple(dict.fromkeys(log.notes)))


def _by_pipe(table: Table, case: Case, owner: str) -> Iterator[tuple[str, Table]]:
    """One owner's rows, by the name of the pipe. A row without a site, as of units, is in each."""
    pipes = {pipe.name: pipe for site, pipe in case.pipes if site == owner}
    by_key = {key(name): name for name in pipes}
    devices = [as_text(cell) for cell in table.columns[table.find("device")]]
    rows: dict[str, list[int]] = {}
    others = []
    for position, cell in enumerate(devices):
        where = f"{table.name}, row {table.rows[position]}"
        if name := cell if cell in pipes else by_key.get(key(cell)):
            _check_far_end(table, position, pipes[name], where)
            rows.setdefault(name, []).append(position)
        elif any(site_key(column[position]) == site_key(owner) for column in table.columns):
            raise InputError(f"{where}: {owner} owns no pipe {cell!r}. {suggest(cell, pipes)}")
        else:
            others.append(position)
    for name, positions in rows.items():
        yield name, take(table, sorted(positions + others))


def _check_far_end(table: Table, position: int, pipe: Device, where: str) -> None:
    """The column ``to`` may be left out. If it is wrong, so may be the sign of the reading."""
    if "to" not in table.keys:
        return
    far_end = as_text(table.columns[table.find("to")][position])
    if site_key(far_end) not in ("", site_key(pipe.to), site_key(f"'{pipe.to}")):
        raise InputError(f"{where}: the {pipe.name} leads to {pipe.to}, not to {far_end!r}.")
