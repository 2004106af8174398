"""The many ways of writing a date and a time in one cell."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case.column import DAY
from iesagg.case.messages import key
from iesagg.files.headers import hour_of_day
from iesagg.files.table import Table
from iesagg.files.text import as_text

_STAMP = re.compile(
    r"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?[ ])?
    (?P<date>
        \d{4}[-/.]\d\d?[-/.]\d\d?                                             # 2025-03-01
      | \d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)                                    # 01.03.25
      | (?:19|20)\d{6}                                                        # 20250301
      | \d\d?(?:\.|st|nd|rd|th)?[- /]?[a-z]{3,9}\.?[- /,]*(?:\d{4}|\d\d)      # 1 Mar 2025
      | [a-z]{3,9}\.?[ ]\d\d?(?:st|nd|rd|th)?,?[ ]\d{4}                       # March 1, 2025
    )?
    (?:^|[t_]|,?[ ](?:at[ ])?|$)
    (?:
        (?P<hour>\d\d?)
        (?: [:h.]                                                             # 08:30
          | (?=\d\d(?:\d\d)?(?:z|$))(?<=t\d\d)                                # T0830
          | (?=[ ]?[ap]\.?m|[ ]?[-~][ ]?\d\d?$)                               # 8 am, or 8-9
        )
        (?P<minute>[0-5]\d)?
        (?::?(?P<second>[0-5]\d(?:[.,]\d+)?))?
        [ ]?(?:(?P<half>[ap])\.?m\.?)?
        (?P<rest>.*)                                                # an offset, or a second time
    )?
    """,
    re.VERBOSE,
)
_OFFSET = re.compile(
    r" ?(?:z|utc|gmt|(?:utc|gmt)? ?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)"
)
#: A name such as CET or EDT, after a time. The file's clock is looked up apart from its times.
_CLOCK_NAME = re.compile(r"(:\d\d|\d ?[ap]\.?m\.?) \(?(?:uhr|(?!gmt)[a-z]{2,3}t|mes?z)\b\)?")
_UNTIL = re.compile(r" ?(?:-|~|to|bis) ?\d.*")
_SPELLINGS = str.maketrans(
    {"年": "-", "月": "-", "日": " ", "时": ":", "点": ":", "分": "", "–": "-", "—": "-", "至": "-"}
)
TIME_TITLE = re.compile(r"time|date|day|stamp|start|from|zeit|datum|mtu|utc|日期|时间|时刻")
_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
#: The day on which clocks go back may be written up to 25:00.
LONGEST_DAY = DAY + 60


class Stamp(NamedTuple):
    """What one cell says of a time. NaN and None stand for what it leaves out."""

    date: str | None = None
    #: Minutes since midnight, with any seconds as a fraction.
    minute: float = np.nan
    #: Minutes ahead of UTC.
    offset: float = np.nan
    #: Whether a second time follows, at which the row ends.
    interval: bool = False


def parsed(texts: Sequence[str]) -> pd.DataFrame:
    """A row for each text, with the fields of `Stamp` as columns."""
    known = {text: _parse(text) for text in set(texts)}
    return pd.DataFrame([known[text] for text in texts], columns=list(Stamp._fields))


def _parse(text: str) -> Stamp:
    match = _STAMP.fullmatch(_evened(text)) if len(text) <= 120 else None
    if not match:
        return Stamp()
    if not match["hour"]:
        return Stamp(match["date"])
    seconds = float((match["second"] or "0").replace(",", "."))
    hour = hour_of_day(int(match["hour"]), match["half"])
    minute = 60 * hour + int(match["minute"] or 0) + seconds / 60
    if minute > LONGEST_DAY:
        return Stamp()

    rest = match["rest"]
    if not rest:
        return Stamp(match["date"], minute)
    before_dash, dash, _ = rest.partition(" - ")
    zone = _OFFSET.fullmatch(rest)
    if not zone and dash:
        zone = _OFFSET.match(before_dash)
    until = bool(_UNTIL.fullmatch(rest))
    if not zone:
        return Stamp(match["date"], minute, interval=True) if until else Stamp()
    shift = 60 * int(zone["hours"] or 0) + int(zone["minutes"] or 0)
    # "10:00-11:00" is an interval, and "10:00-05:00" an offset.
    ends_soon_after = 0 < (shift - minute) % DAY <= 60
    interval = bool(dash) or (until and (ends_soon_after or not match["date"]))
    return Stamp(match["date"], minute, -shift if zone["sign"] == "-" else shift, interval)


def _evened(text: str) -> str:
    """In lower case, with Chinese marks as Western ones, and without the name of a clock."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_SPELLINGS)
        text = re.sub(r"(上午|下午) ?([\d:]+)", r"\2 \1", text)
        text = text.replace("上午", "am").replace("下午", "pm")
    return _CLOCK_NAME.sub(r"\1", " ".join(text.lower().split())).removeprefix("'")


def spelt_out(table: Table, column: int) -> list[str]:
    """A column as text, with spreadsheet day counts and Unix times written as dates."""
    texts = [as_text(cell) for cell in table.columns[column]]
    if column > 0 and not TIME_TITLE.search(key(table.header[column])):
        return texts
    # PVGIS gives each hour of UTC the minute at which a satellite saw it, as in 20200101:0010.
    hourly = len(texts) > 1 and texts[0][:11] != texts[1][:11] and texts[0][11:] == texts[1][11:]
    return [_as_date(text, hourly) for text in texts]


def _as_date(text: str, hourly: bool) -> str:
    if re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", text):  # a spreadsheet's count of days
        seconds = round(float(text.replace(",", ".")) * DAY * 60)
        return str(_EXCEL_EPOCH + datetime.timedelta(seconds=seconds))
    if re.fullmatch(r"(19|20)\d{10}(00)?", text):  # 202503010830
        return f"{text[:8]} {text[8:10]}:{text[10:12]}"
    if re.fullmatch(r"(19|20)\d{6}:\d\d[0-5]\d", text):  # PVGIS
        return f"{text[:8]} {text[9:11]}:{'00' if hourly else text[11:]}Z"
    if unix := re.fullmatch(r"([12]\d{9})(?:(\d{3})|\.(\d+))?", text):  # in s or in ms
        time = datetime.datetime.fromtimestamp(int(unix[1]), datetime.UTC)
        return f"{time:%Y-%m-%d %H:%M:%S}.{unix[2] or unix[3] or 0}Z"
    return text
