"""The clock on the wall rules: in files that hold just the period, and on days that change."""

import numpy as np
import pandas as pd
import pytest

from iesagg import backtest, baselines, make_case, plan
from iesagg.case.wall_clock import steps_at
from iesagg.errors import InputError
from iesagg.files import describe, load_case
from tests.files.exports import HOUR, instants, is_right, level, offered, read, table, write_case

BERLIN = "Europe/Berlin"
WALL = f'timezone = "{BERLIN}"'
EVENING_PRICE = '[series.price]\ndaily = { "17:00" = 0.4, "19:00" = 0 }'


def evening_load(folder, header, stamp, settings="", zone=BERLIN):
    """100 kW in the two expensive hours of a summer's day, in a file of just that day."""
    times = instants("2025-06-02", 1, zone=BERLIN)
    rows = (f"{stamp(t)},{100 if 17 <= t.hour < 19 else 0}" for t in times)
    toml = f'{EVENING_PRICE}\n[series.flat]\nfile = "data.csv"\ncolumn = "kW"\n{settings}'
    write_case(folder, toml, {"data.csv": table(f"{header},kW", rows)}, "2025-06-02", zone=zone)
    text = (folder / "case.toml").read_text().replace("[series.flat]\ndaily = 0.2\n", "")
    (folder / "case.toml").write_text(text)
    return load_case(folder)


def naive(time):
    return f"{time:%F %R}"


@pytest.mark.parametrize(
    ("header", "stamp", "settings", "zone"),
    [("Time (CET/CEST)", naive, "", BERLIN), ("time", str, "", BERLIN),
     ("time", naive, WALL, BERLIN), ("time", lambda t: t.tz_convert("UTC"), "", BERLIN),
     ("Time (CET/CEST)", naive, "", None), ("time", naive, WALL, None), ("time", str, "", None)],
)  # fmt: skip
def test_a_summers_day_is_enough_and_meets_its_prices(tmp_path, header, stamp, settings, zone):
    case = evening_load(tmp_path, header, stamp, settings, zone)
    assert baselines(case).cost_per_day["Shop"] == pytest.approx(100)


def test_clocks_that_cannot_be_lined_up_are_asked_about(tmp_path):
    with pytest.raises(InputError, match=f"names no clock.*\n  {WALL}"):
        evening_load(tmp_path, "time", naive)
    with pytest.raises(InputError, match=r"is in UTC, and .* under \[period\]:\n  timezone"):
        evening_load(tmp_path, "time", lambda t: t.tz_convert("UTC"), zone=None)


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("start", ["2025-06-10", "2025-03-29", "2025-10-25", "2025-01-10"])
def test_a_file_of_just_the_periods_days(tmp_path, start, minutes):
    times = instants(start, 3, minutes, BERLIN)
    values = np.random.default_rng(0).integers(0, 100, len(times))
    data = table("time,kW", (f"{naive(t)},{v}" for t, v in zip(times, values, strict=True)))
    case = read(tmp_path, data, WALL, column="kW", start=start, days=3)
    standard = times.tz_convert("Etc/GMT-1").tz_localize(None)
    inside = standard.isin(case.times)
    assert case.series.shop[standard[inside]].tolist() == values[inside].tolist()
    borrowed = case.series.shop[~case.times.isin(standard)].tolist()
    assert borrowed == values[: len(borrowed)].tolist()
    assert ("stands in" in describe(case)) == bool(borrowed) == (times[-1].dst() == HOUR)


def test_a_file_in_standard_time_that_lacks_its_last_row_is_short(tmp_path):
    data = table("time,kW", (f"{t},5" for t in instants("2025-06-10", 1, zone=None)[:-1]))
    with pytest.raises(InputError, match="no value for 2025-06-10 23:00"):
        read(tmp_path, data, 'timezone = "standard"', column="kW", zone=BERLIN)


@pytest.mark.parametrize("start", ["2025-02-13", "2025-03-08", "2025-11-01"])
def test_a_zone_after_am_or_pm(tmp_path, start):
    times = instants(start, 4, 15, "America/New_York")
    rows = (f"{t:%d-%b-%y %I:%M:%S %p %Z},{{ok}},{level(t, -5)}" for t in times)
    data = table("Timestamp,Status,kW", rows)
    assert is_right(read(tmp_path, data, column="kW", start=start, days=3, zone="America/New_York"))


@pytest.mark.parametrize("start", ["2025-03-29", "2025-10-25"])
def test_hours_counted_through_a_day_of_23_or_25(tmp_path, start):
    times = instants(start, 4, zone="Europe/Madrid")
    rows = [
        f"{t:%Y/%m/%d};{(t - t.normalize()) // HOUR + 1:02}:00;{level(t, 1)},000" for t in times
    ]
    data = table("fecha;hora;uso_kWh", rows)
    where = {"column": "uso_kWh", "start": start, "days": 3}
    assert is_right(read(tmp_path, data, 'timezone = "Europe/Madrid"', **where))


def test_a_25th_hour_needs_a_day_that_has_one(tmp_path):
    data = table("Date,Time,v", (f"2025-06-10,{hour}:00,5" for hour in range(1, 26)))
    for settings in "", WALL:
        assert not offered(tmp_path, data, settings, "row 26.*25:00' is not a time of that day")


def test_a_typed_hour_comes_earlier_in_standard_time_in_summer():
    spring = instants("2025-03-29", 3, 1440, None)
    assert steps_at(7, spring, 60, BERLIN).tolist() == [7, 6, 6]
    assert steps_at(7.5, spring, 15, None).tolist() == [30, 30, 30]
    assert steps_at(0, spring, 60, BERLIN).tolist() == [0, 0, 0]
    assert steps_at(7, instants("2025-10-25", 3, 1440, None), 30, BERLIN).tolist() == [12, 14, 14]


@pytest.mark.parametrize("start", ["2025-07-08", "2025-01-08", "2025-03-29", "2025-10-25"])
@pytest.mark.parametrize("cheap_day", [0, 1])
def test_vehicles_leave_by_the_wall_clock(start, cheap_day):
    """The hours on either side of 07:00 are cheap on one of two days: one for each stay.

    If the vans left an hour late or early, one stay would have both and the other none.
    """
    times = instants(start, 2, zone="Etc/GMT-1")
    wall = times.tz_convert(BERLIN)
    cheap = (np.arange(48) // 24 == cheap_day) & wall.hour.isin([6, 7])
    price = pd.Series(np.where(cheap, 0.1, 0.3), times.tz_localize(None))
    vans = {"site": "A", "kind": "ev_charging", "power_kw": 22, "energy_kwh": 10}
    period = {"start": start, "days": 2, "timezone": BERLIN}
    case = make_case([vans | {"departure_hour": 7}], {"price": price}, period=period)
    assert plan(case, ["A"]).baselines.cost_per_day["A"] == pytest.approx(1)


def test_the_backtest_knows_that_vehicles_leave_earlier_in_summer():
    """Last week's forecast has the vans parked in the cheapest hour, which is after they leave."""
    times = instants("2025-03-21", 11, zone="Etc/GMT-1")
    hour = times.tz_convert(BERLIN).hour
    series = pd.DataFrame(
        {"price": np.where(hour == 7, 0.1, 0.3), "parked": (hour < 7) | (hour > 17)},
        times.tz_localize(None),
    )
    vans = {"site": "A", "kind": "ev_charging", "power_kw": 22, "energy_kwh": 10}
    period = {"start": "2025-03-29", "days": 2, "timezone": BERLIN}
    case = make_case([vans | {"availability_profile": "parked"}], series, period=period)
    assert backtest(case, ["A"]).trouble.empty
