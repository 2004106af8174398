"""The tables of ``case.toml`` that say where data is and how to read it."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from iesagg.case.messages import key
from iesagg.case.settings import Frozen, _known_zone
from iesagg.files.units import price_unit_in, unit_in


def _listed(given: Any) -> list[Any]:
    """One value stands for a list of one, and a number for its digits."""
    cells = given if isinstance(given, list | tuple) else [given]
    return [str(c).removesuffix(".0") if isinstance(c, int | float) else c for c in cells]


_Texts = Annotated[tuple[str, ...], Field(min_length=1), BeforeValidator(_listed)]


def _by_minute(day: Any) -> dict[int, Any]:
    """One number, a list for the steps of a day, or values by the time at which each starts."""
    if isinstance(day, dict):
        if not day or not all(re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", time) for time in day):
            raise ValueError('give the time at which each value starts, as in "08:00" = 0.9.')
        return {int(time[:-3]) * 60 + int(time[-2:]): value for time, value in day.items()}
    values = day if isinstance(day, list) else [day]
    if len(values) not in (1, 24, 48, 96):
        raise ValueError(f"give 1, 24, 48 or 96 values, not {len(values)}.")
    return {1440 // len(values) * index: value for index, value in enumerate(values)}


#: The value from each minute of the day at which it changes.
Day = Annotated[dict[int, float], BeforeValidator(_by_minute)]


def _known_unit(unit: str) -> str:
    found = unit_in(f"({unit})") or price_unit_in(f"({unit})")
    if not found:
        raise ValueError(
            f"{unit!r} is not a unit such as kW, MWh, GJ, m3, EUR/MWh or ct/kWh. "
            'For any other, set unit = "kW" or "kWh", and scale.'
        )
    if found.doubt:
        raise ValueError(f"{unit!r} is unclear: {found.doubt}.")
    return unit


Unit = Annotated[str, AfterValidator(_known_unit)]


class Season(Frozen):
    """``[[series.NAME.seasons]]``: the days of some months, in place of the series' usual ones."""

    months: tuple[Annotated[int, Field(ge=1, le=12)], ...] = Field(min_length=1)
    daily: Day
    weekend: Day | None = None


class TableFile(Frozen):
    """``[files.sites]`` and ``[files.devices]``."""

    file: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str) -> str:
        try:
            "a".encode(encoding)
        except (LookupError, ValueError):
            raise ValueError(f"{encoding!r} is not an encoding, as gbk and cp1250 are.") from None
        return encoding


class SeriesFile(TableFile):
    """``[files.series]``."""

    time_columns: Annotated[_Texts, Field(max_length=2)] | None = None
    day_first: bool | None = None
    stamps: Literal["start", "end"] = "start"
    timezone: str | None = None
    #: Under each of some headers, the values of which a row must hold one.
    where: dict[str, _Texts] | None = Field(default=None, min_length=1)
    typical_year: bool = False
    #: Whether a value holds until the next row, however long that takes.
    hold: bool = False

    @property
    def zone(self) -> str | None:
        """The zone that ``timezone`` names, if it names one."""
        return None if self.timezone == "standard" else self.timezone

    @field_validator("timezone")
    @classmethod
    def _zone_or_standard(cls, name: str) -> str:
        return "standard" if key(name) == "standard" else _known_zone(name)


class Source(SeriesFile):
    """``[series.NAME]``: one series, from a column of a file or as a day that repeats."""

    column: str | None = None
    scale: float = 1.0
    unit: Unit | None = None
    #: Whether the column is a meter's register. Left out, one that looks so is asked about.
    running_total: bool | None = None
    #: The value of the series wherever its file has no number.
    missing: float | None = None
    daily: Day | None = None
    #: Saturdays and Sundays, if they differ from ``daily``.
    weekend: Day | None = None
    seasons: tuple[Season, ...] = ()

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if not self.daily:
            if self.weekend or self.seasons:
                raise ValueError("weekend and seasons need daily, for all the other days.")
            return self
        others = self.model_fields_set - {"daily", "weekend", "seasons", "scale", "timezone"}
        if others:
            raise ValueError(f"daily needs no file, so it cannot go with {min(others)}.")
        return self

    @model_validator(mode="after")
    def _seasons_are_clear(self) -> Self:
        months = [month for season in self.seasons for month in season.months]
        for month in months:
            if months.count(month) > 1:
                raise ValueError(f"month {month} is listed twice among the seasons.")
        if self.weekend and not all(season.weekend for season in self.seasons):
            raise ValueError("this series has a weekend, so give each of its seasons one too.")
        return self


class MeteredFile(SeriesFile):
    """``[files.metered]`` and ``[files.pipes]``: the readings that ``settle`` is given."""

    site_column: str = "site"
    #: Left out, it is the one whose header begins with ``draw``, or for pipes with ``sent``.
    column: str | None = None
    unit: Unit | None = None
    scale: float = 1.0

    @model_validator(mode="after")
    def _takes_readings_as_they_are(self) -> Self:
        if unsuitable := self.model_fields_set & {"file", "where", "typical_year", "hold"}:
            raise ValueError(f"{min(unsuitable)} does not apply to readings that are settled.")
        return self


class Files(Frozen):
    sites: TableFile = TableFile()
    devices: TableFile = TableFile()
    series: SeriesFile = SeriesFile()
    metered: MeteredFile = MeteredFile()
    pipes: MeteredFile = MeteredFile()
