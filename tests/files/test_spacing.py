"""Rows that lie on no grid, that repeat or are missing, and the step that the loads imply."""

import numpy as np
import pandas as pd
import pytest

import iesagg
from iesagg.errors import InputError
from iesagg.files import load_case
from tests.examples import device, hours
from tests.files.exports import instants, offered, read, table, write_case

HOURS, HALVES, QUARTERS = (instants("2025-06-09", 3, m, None) for m in (60, 30, 15))
SECOND = pd.Timedelta(seconds=1)
KW = 'unit = "kW"'


def rows(times, values):
    values = np.broadcast_to(values, len(times))
    return table("time,v", (f"{t},{value}" for t, value in zip(times, values, strict=True)))


def test_a_log_of_changes_is_averaged_by_time(tmp_path):
    """2 kW for 50 minutes and 14 kW for 10. The mean of the rows would be 11.6 kW."""
    changes = (0, 2000), (3000, 14000), (3012.5, 14000), (3020, 14000), (3300, 14000)
    lines = (
        f"sensor.shop,{watts},{(t + seconds * SECOND).isoformat(timespec='milliseconds')}Z"
        for t in HOURS
        for seconds, watts in changes
    )
    case = read(tmp_path, table("entity_id,v,last_changed", lines), 'unit = "W"')
    assert case.series.shop.tolist() == pytest.approx([2, 2, 2, 10] * 24)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("day", ["2025-06-10", "2025-03-30", "2025-10-26"])
def test_a_random_log_agrees_with_its_mean_second_by_second(tmp_path, seed, day):
    random = np.random.default_rng(seed)
    start = pd.Timestamp(day, tz="Etc/GMT-1") - 7200 * SECOND
    seconds = np.cumsum(random.integers(1, 900, 300))
    values = random.integers(0, 100, 300)
    wall = (start + pd.to_timedelta(seconds, "s")).tz_convert("Europe/Berlin").tz_localize(None)
    case = read(tmp_path, rows(wall, values), f'{KW}\ntimezone = "Europe/Berlin"', start=day)
    each_second = values[np.searchsorted(seconds, 7200 + np.arange(86400), side="right") - 1]
    assert case.series.shop.tolist() == pytest.approx(each_second.reshape(96, -1).mean(axis=1))


@pytest.mark.parametrize(("unit", "kw"), [("kW", 80), ("kWh", 320)])
def test_a_logger_that_is_seconds_late(tmp_path, unit, kw):
    late = [t + (9 + i * 17 % 41) * SECOND for i, t in enumerate(QUARTERS[96:192])]
    assert read(tmp_path, rows(late, 80), f'unit = "{unit}"').series.shop.tolist() == [kw] * 96


def test_rows_of_ten_seconds(tmp_path):
    times = pd.date_range("2025-06-10", periods=8640, freq="10s")
    assert read(tmp_path, rows(times, 10), 'unit = "Wh"').series.shop.to_numpy() == pytest.approx(
        3.6
    )
    with pytest.raises(InputError, match="no value for 2025-06-10 00:15"):
        read(tmp_path, rows(times.delete(100), 10), KW)


def test_a_missing_row_in_a_regular_file_is_an_error_unless_values_hold(tmp_path):
    data = rows(QUARTERS.delete(100), np.arange(287) % 5)
    with pytest.raises(InputError, match="no value for 2025-06-10 01:00.*hold = true"):
        read(tmp_path, data, KW)
    assert read(tmp_path, data, f"{KW}\nhold = true").series.shop.tolist()[2:6] == [3, 4, 4, 0]
    with pytest.raises(InputError, match="cannot hold as a power does"):
        read(tmp_path, data, 'unit = "kWh"\nhold = true')


def test_a_silence_of_over_an_hour_is_an_error_unless_values_hold(tmp_path):
    times = ["00:00:00", "00:07:30", "00:31:10", "00:40:00", "06:00:00", "06:02:11"]
    data = rows([f"2025-06-10 {time}" for time in times], ["4", "8", "8", "8", "2", "unavailable"])
    with pytest.raises(InputError, match="no value for 2025-06-10 01:30.*follows row 5"):
        read(tmp_path, data, KW)
    held = read(tmp_path, data, f"{KW}\nhold = true").series.shop
    assert held.tolist() == pytest.approx([6] + [8] * 23 + [2] * 72)


def test_rows_that_repeat_and_agree_count_once(tmp_path):
    data = rows(HOURS, 6) + rows(HOURS[30:36], 6.0).partition("\n")[2]
    assert read(tmp_path, data, 'unit = "kWh"').series.shop.tolist() == [6] * 24
    with pytest.raises(InputError, match="rows 32 and 80 are both .* but differ"):
        read(tmp_path, data + f"{HOURS[30]},7\n")


@pytest.mark.parametrize(("minutes", "step"), [(1, 15), (15, 15), (20, 15), (30, 30), (60, 60)])
def test_the_step_is_that_of_the_electric_loads(tmp_path, minutes, step):
    data = rows(instants("2025-06-10", 1, minutes, None), 5)
    assert read(tmp_path, data, KW).settings.period.step_minutes == step
    assert read(tmp_path, data, KW, name="sun").settings.period.step_minutes == 60


def test_a_typed_load_sets_the_step_too(tmp_path):
    write_case(tmp_path, '[series.shop]\ndaily = { "07:30" = 5, "19:00" = 0 }', {})
    assert load_case(tmp_path).settings.period.step_minutes == 30


def two_spikes(folder, settings, second):
    """A draws 220 kW for the quarter-hour from 18:00, B for that from 18:30, and both 20 else."""
    lines = (
        f"{t},{220 if f'{t:%R}' == '18:00' else 20},{220 if f'{t:%R}' == '18:30' else 20},0"
        for t in QUARTERS
    )
    files = {
        "case.toml": f"[period]\nstart = 2025-06-10\ndays = 1\n{settings}\n"
        "[series.price]\ndaily = 0.2",
        "sites.csv": "name,joining_cost_per_day\nA,10\nB,10",
        "devices.csv": f"site,kind,power_kw,profile\nA,electric_load,1,a\nB,{second}",
        "series.csv": table("time,a,b,dark", lines),
    }
    write_case(folder, "", files)
    return load_case(folder)


def test_peaks_within_one_hour_are_shared(tmp_path):
    """The peaks fall from 440 kW to 240, at 0.5 a kW and day. Joining costs 20."""
    found = iesagg.plan(two_spikes(tmp_path, "[tariff]\ndemand_charge = 15", "electric_load,1,b"))
    assert found.plan.members == ("A", "B")
    assert found.settlement.gain_per_day.sum() == pytest.approx(80)


def test_a_quarter_hour_above_a_limit_is_not_averaged_away(tmp_path):
    case = two_spikes(tmp_path, "[region]\nmax_import_kw = 150", "pv,100,dark")
    with pytest.raises(iesagg.Infeasible, match="70"):
        iesagg.plan(case)


def test_a_ramp_limit_needs_its_step_stated(tmp_path):
    ramp = "[cluster]\nmax_grid_ramp_kw = 300"
    lines = offered(tmp_path, rows(HALVES, 5), f"{KW}\n{ramp}", r"under \[period\]")
    assert lines == ["step_minutes = 30", "step_minutes = 60"]
    assert two_spikes(tmp_path, f"step_minutes = 60\n{ramp}", "pv,1,dark").series.a.max() == 70


def one_busy_quarter(**tables):
    """40 kW from 10:15 to 10:30, in the one hour that costs 2. A kW of peak costs 1 a day."""
    load = pd.Series(0.0, pd.date_range("2025-01-01", periods=96, freq="15min"))
    load["2025-01-01 10:15"] = 40
    rows = [device("electric_load", 1, profile="load")]
    series = {"load": load, "price": hours(1, h10=2)}
    return iesagg.make_case(rows, series, tariff={"demand_charge": 31}, **tables)


@pytest.mark.parametrize(("period", "peak_kw"), [({}, 40), ({"step_minutes": 60}, 10)])
def test_a_case_made_in_python_takes_the_step_of_its_loads_unless_told(period, peak_kw):
    cost = iesagg.baselines(one_busy_quarter(period=period)).cost_per_day["A"]
    assert cost == pytest.approx(10 * 2 + peak_kw)


def test_in_python_too_a_ramp_at_the_meter_needs_the_step_stated():
    with pytest.raises(iesagg.InputError, match='"step_minutes": 15'):
        one_busy_quarter(cluster={"max_grid_ramp_kw": 50})
