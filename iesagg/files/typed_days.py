"""A series that is typed into ``case.toml``: its usual day, its weekend and its seasons."""

from collections.abc import Mapping

import numpy as np

from iesagg.case.column import DAY, Column, Origin
from iesagg.files.quantities import scaled
from iesagg.files.sources import Source


def typed_days(name: str, source: Source) -> Column:
    """The series of a table that has ``daily``."""
    days = _days(source)
    changes: dict[int, float] = {}
    for number, day in enumerate(days):
        # The last value of a day also holds from its midnight until its first value starts.
        changes[number * DAY] = day[max(day)]
        for minute in sorted(day):
            changes[number * DAY + minute] = day[minute]
    starts = np.array(list(changes))
    return Column(
        starts=starts,
        lengths=np.diff(starts, append=len(days) * DAY),
        values=scaled(np.array(list(changes.values())), source.scale),
        source=f"case.toml, [series.{name}]",
        daily=True,
        by_kind_of_day=len(days) > 1,
        origin=Origin("case.toml", f"series.{name}", "", "a day that repeats", unit="as written"),
    )


def _days(source: Source) -> list[Mapping[int, float]]:
    """One day for the whole year, or else a weekday and a weekend day for each month."""
    assert source.daily is not None
    if not source.weekend and not source.seasons:
        return [source.daily]
    days: list[Mapping[int, float]] = []
    for month in range(1, 13):
        weekday = source.daily
        weekend = source.weekend
        for season in source.seasons:
            if month in season.months:
                weekday = season.daily
                weekend = season.weekend
        days += [weekday, weekend or weekday]
    return days
