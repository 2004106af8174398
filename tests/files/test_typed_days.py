"""Weekends and seasons of a series that is typed into case.toml."""

import pandas as pd
import pytest

from iesagg.errors import InputError
from iesagg.files import load_case
from tests.files.exports import write_case

TARIFF = """[series.price]
daily = { "07:00" = 3, "22:00" = 1 }
weekend = 2
[[series.price.seasons]]
months = [6, 7, 8]
daily = { "12:30" = 6, "18:00" = 4 }
weekend = { "10:00" = 5, "11:00" = 0 }
"""


def rate(wall):
    """The tariff above, for one time on the wall clock."""
    hour = wall.hour + wall.minute / 60
    weekend = wall.day_name() in ("Saturday", "Sunday")
    if wall.month in (6, 7, 8):
        if weekend:
            return 5 if 10 <= hour < 11 else 0
        return 6 if 12.5 <= hour < 18 else 4
    if weekend:
        return 2
    return 3 if 7 <= hour < 22 else 1


@pytest.mark.parametrize(
    ("zone", "standard"),
    [("Europe/Berlin", "Etc/GMT-1"), ("Australia/Sydney", "Etc/GMT-10"), (None, "UTC")],
)
def test_a_year_of_weekends_and_seasons_follows_the_wall_clock(tmp_path, zone, standard):
    write_case(tmp_path, TARIFF, {}, "2024-01-01", 366, zone)
    case = load_case(tmp_path).replace(period={"step_minutes": 30})
    wall = case.times.tz_localize(standard).tz_convert(zone or "UTC")
    assert case.series.price.tolist() == [rate(time) for time in wall]


def test_a_season_with_no_weekend_has_its_day_all_week(tmp_path):
    toml = "[series.price]\ndaily = 1\nseasons = [{ months = [2], daily = 7 }]\nscale = 2"
    write_case(tmp_path, toml, {}, "2025-01-31", 4)
    price = load_case(tmp_path).series.price
    assert price.groupby(pd.Grouper(freq="D")).mean().tolist() == [2, 14, 14, 14]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("weekend = 1", "need daily"),
        ("daily = 1\nseasons = [{ months = [13], daily = 2 }]", "months is 13.*at most 12"),
        ("daily = 1\nseasons = [{ months = [1, 1], daily = 2 }]", "month 1 is listed twice"),
        ("daily = 1\nseasons = [{ month = [1], daily = 2 }]", "Did you mean 'months'"),
        ("daily = 1\nweekend = 0\nseasons = [{ months = [1], daily = 2 }]", "each of its seasons"),
    ],
)
def test_unclear_days_are_refused(tmp_path, lines, message):
    write_case(tmp_path, f"[series.price]\n{lines}", {})
    with pytest.raises(InputError, match=message):
        load_case(tmp_path)
