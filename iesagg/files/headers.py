"""Find the header among the rows of a file."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from iesagg.case.column import DAY
from iesagg.case.messages import key
from iesagg.files.text import Cell, as_text

MAX_TITLE_ROWS = 50
Cells = Sequence[Cell]
#: A header that is a time of day, or an interval that starts with one.
_CLOCK_LABEL = re.compile(
    r"\D{0,20}?(?P<hour>\d\d?)[:：h.时点]?(?P<minute>[0-5]\d)(?::00)? ?(?P<half>[ap]m)?(\D.*)?",
    re.I,
)
#: A header that holds the number of a period, as HE07 does.
_NUMBER_LABEL = re.compile(r"\D{0,20}(\d{1,3})(?: ?[-–] ?\d{1,3})?\D{0,20}")


@dataclass(frozen=True, order=True)
class Fit:
    """How well a row would do as the header. The first field counts most."""

    wanted_names: int = 0
    has_steps_of_a_day: bool = False
    filled_cells: int = 0


def filled(row: Cells) -> int:
    return len(row) - row.count("")


def fits(grid: Sequence[Cells], keys: set[str], later: Iterable[int] = ()) -> dict[int, Fit]:
    """The fit of each row near the top, and of the ``later`` ones, by position."""
    positions = [*range(min(len(grid), MAX_TITLE_ROWS + 1)), *later]
    return {
        n: Fit(len(keys & set(map(key, grid[n]))), bool(day_columns(grid[n])), filled(grid[n]))
        for n in positions
    }


def best_fit(grid: Sequence[Cells], keys: set[str]) -> Fit:
    return max(fits(grid, keys).values(), default=Fit())


def later_headers(grid: Sequence[Cells]) -> list[int]:
    """Each row of words that follows an empty row, and is as full as the row below it."""
    found = []
    for n in range(1, len(grid) - 1):
        if any(grid[n - 1]) or not 1 < filled(grid[n]) == filled(grid[n + 1]):
            continue
        first, *others = map(as_text, grid[n])
        if not re.search(r"\d", first) and not any(re.match(r"-?\d", cell) for cell in others):
            found.append(n)
    return found


def day_columns(header: Cells) -> dict[int, str]:
    """The columns that are the steps of one day, each with its time or number; or none."""
    if not 24 <= len(header) <= 400:
        return {}
    titles = {c: as_text(cell) for c, cell in enumerate(header) if len(as_text(cell)) < 60}
    return _headed_by_times(titles) or _headed_by_numbers(titles)


def _headed_by_times(titles: Mapping[int, str]) -> dict[int, str]:
    minutes = {}
    for column, title in titles.items():
        if match := _CLOCK_LABEL.fullmatch(title):
            hour = hour_of_day(int(match["hour"]), match["half"])
            minutes[column] = 60 * hour + int(match["minute"])
    if len(minutes) not in (24, 48, 96, 144, 288):
        return {}
    step = DAY // len(minutes)
    first, *_, last = minutes
    if minutes[first] == step and minutes[last] == 0:
        minutes[last] = DAY  # midnight, written at the end of the day
    starts = list(range(0, DAY, step))
    ends = [start + step for start in starts]
    if sorted(minutes.values()) not in (starts, ends):
        return {}
    return {column: f"{minute // 60}:{minute % 60:02}" for column, minute in minutes.items()}


def _headed_by_numbers(titles: Mapping[int, str]) -> dict[int, str]:
    """Other headers may hold a figure too, so take a run of columns that counts up from 0 or 1."""
    numbers = {}
    for column, title in titles.items():
        if match := _NUMBER_LABEL.fullmatch(title):
            numbers[column] = int(match[1])
    for _, group in itertools.groupby(numbers, lambda column: numbers[column] - column):
        run = list(group)
        if len(run) in (24, 25, 48, 50, 96, 100, 288) and numbers[run[0]] <= 1:
            return {column: str(place) for place, column in enumerate(run, 1)}
    return {}


def hour_of_day(hour: int, half: str | None) -> int:
    """The hour on a clock of 24, given AM or PM or neither."""
    if not half or hour > 12:
        return hour
    return hour % 12 + 12 if half.lower().startswith("p") else hour % 12
