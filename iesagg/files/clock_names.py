"""The clock that a table names: in a header, beside its times, or in the rows above."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from zoneinfo import available_timezones

from iesagg.case.messages import key, words
from iesagg.files.table import Table

#: A zone such as Europe/Berlin, or a fixed number of minutes ahead of UTC.
ClockName = str | int

#: Names that only a clock with daylight saving goes by. Markets write CET for either kind.
_SUMMER_NAMES = {
    "cest|mesz": "Europe/Berlin",
    "eest|oesz": "Europe/Helsinki",
    "wet_west": "Europe/Lisbon",
    "gmt_bst|bst_gmt": "Europe/London",
    "edt|ept": "America/New_York",
    "cdt|cpt": "America/Chicago",
    "mdt|mpt": "America/Denver",
    "pdt|ppt": "America/Los_Angeles",
    "aedt": "Australia/Sydney",
    "acdt": "Australia/Adelaide",
    "nzdt": "Pacific/Auckland",
}
_WINTER_NAMES = {
    "cet|mez": "Europe/Berlin",
    "eet|oez": "Europe/Helsinki",
    "est": "America/New_York",
    "mst": "America/Denver",
    "pst": "America/Los_Angeles",
    "aest": "Australia/Brisbane",
}
_TIME_WORD = "(?:date|time|stamp|hour|start|end|zeit)*"
_UTC = re.compile(rf"(?:^|_)(?:{_TIME_WORD}(?:utc|gmt){_TIME_WORD}|zulu)(?:_|$)")
_SHIFTED = re.compile(r"(?:utc|gmt) ?([-+−]) ?(\d\d?)(?::?([0-5]\d)|([.,]5))?", re.I)
_ZONE = r"[A-Z][a-z]+(?:/[A-Z][\w-]+){1,2}"
_ZONE_LABEL = re.compile(r"time_?zone|zeitzone|tz|fuseau_horaire|时区|utc_offset(_seconds)?")
_zones = cache(available_timezones)


def utc_name(ahead: float) -> str:
    return f"UTC{ahead / 60:+g}" if ahead else "UTC"


def named_clock(table: Table, column: int) -> ClockName | None:
    """The clock that a time column's header gives it, or a sentence above that names the column."""
    title = table.header[column][:200]
    above = " ".join(map(" ".join, table.above))[:10_000]
    clock = rf"(?:UTC|GMT)(?: ?[-+][\d:]+)?|{_ZONE}"
    sentence = re.search(rf"(?<!\w){re.escape(title)}\W{{1,4}}(?:in |is )?({clock})", above)
    return _clock_in(sentence[1] if title and sentence else title)


def clock_in_cells(times: Iterable[str]) -> str | None:
    """The zone whose summer time is named beside the times, as in ``08:00 CEST``."""
    return _lookup(_SUMMER_NAMES, _capitals(times))


def labelled_clock(above: Sequence[Sequence[str]]) -> ClockName | None:
    """The clock that follows the first label such as ``Time zone``, or that stands under it."""
    for row, below in itertools.pairwise([*above, []]):
        for column, cell in enumerate(row):
            label, _, after_colon = cell.partition(":")
            if not _ZONE_LABEL.fullmatch(key(label)):
                continue
            for value in after_colon, *row[column + 1 : column + 2], *below[column : column + 1]:
                if re.fullmatch(r" ?[-+]?\d{1,5}(\.\d+)?", value):
                    in_hours = abs(float(value)) <= 14  # or else in seconds
                    return round(float(value) * 60 if in_hours else float(value) / 60)
                if "offset" not in key(value) and (clock := _clock_in(value[:200])) is not None:
                    return clock
    return None


def hinted_zone(text: str) -> str | None:
    """The zone behind a name such as CET, which does not say whether it keeps daylight saving."""
    return _lookup(_WINTER_NAMES, text)


def mentioned_clocks(
    table: Table, columns: list[int], times: Iterable[str]
) -> dict[str, ClockName]:
    """Texts that mention a clock without proving that the times are on it, each with that clock."""
    header = " ".join(table.header[column] for column in columns)
    clocks: dict[str, ClockName | None] = {t: hinted_zone(t) for t in (header, _capitals(times))}
    clocks |= {cell: _clock_in(cell[:2000]) for row in table.above for cell in row}
    return {text: clock for text, clock in clocks.items() if clock is not None}


def _capitals(times: Iterable[str]) -> str:
    return " ".join(sorted(set(re.findall(r"[A-Z]{3,4}", " ".join(times)))))


def _lookup(names: Mapping[str, str], text: str) -> str | None:
    text = f"_{words(text[:2000])}_"
    return next((zone for name, zone in names.items() if re.search(f"_({name})_", text)), None)


def _clock_in(text: str) -> ClockName | None:
    if zone := _lookup(_SUMMER_NAMES, text):
        return zone
    if (match := re.search(_ZONE, text)) and match[0] in _zones():
        return match[0]
    if match := _SHIFTED.search(text):
        sign, hours, minutes, and_a_half = match.groups()
        ahead = 60 * int(hours) + (30 if and_a_half else int(minutes or 0))
        return ahead if sign == "+" else -ahead
    return 0 if _UTC.search(words(text)) else None
