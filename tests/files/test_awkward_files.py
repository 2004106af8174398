"""Exports that are easy to misread: facts above the header, several tables, gaps and tariffs."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from iesagg import baselines
from iesagg.errors import InputError
from iesagg.files import describe, load_case, slips
from tests.files.exports import HOUR, instants, is_right, level, offered, read, table, write_case

HOURS, QUARTERS = (instants("2025-06-09", 3, minutes, None) for minutes in (60, 15))
UTC = instants("2025-06-09", 3)


def plain(times=HOURS, factor=1, header="time,v"):
    return table(header, (f"{t},{factor * level(t):g}" for t in times))


@pytest.mark.parametrize(
    ("above", "factor"),
    [("Meter,Unit,Step\n7,W,60\n", 1e3), ("Unit:,MWh\n\n", 1e-3), ("Load in MW\n", 1e-3)],
)
def test_a_unit_above_the_header_is_asked_about(tmp_path, above, factor):
    data = above + plain(factor=factor)
    converted, as_written = offered(tmp_path, data, match="above the header")
    assert is_right(read(tmp_path, data, converted))
    assert is_right(read(tmp_path, data, as_written), factor=factor)


def test_a_title_that_agrees_with_kw_brings_no_question(tmp_path):
    assert not slips(read(tmp_path, "Connection: 30 kW\nTotal: 12 kWh\n" + plain()))


@pytest.mark.parametrize(
    ("above", "ahead"),
    [("lat,utc_offset_seconds,timezone\n45,0,GMT\n\n", 0), ("timezone,lat\nGMT,45\n", 0),
     ("utc_offset_seconds,timezone\n7200,Europe/Rome\n\n", 2), ("Time Zone,Elevation\n-7,90\n", -7),
     ("Time zone: Europe/Athens\n", 3), ("Zeitzone,UTC+05:30\nStation,7\n", 5.5)],
)  # fmt: skip
def test_a_zone_above_the_header_is_used(tmp_path, above, ahead):
    rows = (f"{t + ahead * HOUR:%F %R},{level(t, 1)}" for t in UTC)
    case = read(tmp_path, above + table("time,v", rows), zone="Europe/Rome")
    assert is_right(case) and not slips(case)


def test_a_zone_that_a_title_only_mentions_is_asked_about(tmp_path):
    data = "Exported at 09:00 UTC\n" + plain()
    zone = {"zone": "Asia/Shanghai"}
    utc, wall, standard = offered(tmp_path, data, match="another zone than Asia/Shanghai", **zone)
    assert is_right(read(tmp_path, data, wall, **zone))
    assert is_right(read(tmp_path, data, standard, **zone))
    assert read(tmp_path, data, utc, **zone).series.shop.iloc[8] == 40


@pytest.mark.parametrize("title", ["wh", "pv_w", "Hall W", "load_rt"])
def test_a_name_that_looks_like_a_unit_is_asked_about(tmp_path, title):
    data = plain(header=f"time,{title}")
    _, as_written = offered(tmp_path, data, match="its name suggests", column=title)
    assert is_right(read(tmp_path, data, as_written, column=title))
    shape = plain(factor=0.01, header=f"time,{title}")
    assert is_right(read(tmp_path, shape, column=title, power_kw=50), factor=0.01)


def test_short_rows_with_no_unit_are_asked_about(tmp_path):
    data = plain(QUARTERS, 0.25)
    energy, power = offered(tmp_path, data, match="under an hour apart")
    assert is_right(read(tmp_path, data, energy))
    assert is_right(read(tmp_path, data, power), factor=0.25)
    shape = read(tmp_path, plain(QUARTERS, 0.01), power_kw=50)
    assert is_right(shape, factor=0.01), "a shape has no unit"


def test_each_value_takes_the_unit_that_follows_it(tmp_path):
    rows = (f"{t},230,V,{level(t) / 4},kWh" for t in QUARTERS)
    assert is_right(read(tmp_path, table("time,u,Unit,v,Unit", rows)))


def test_of_several_tables_the_one_with_the_column_is_read(tmp_path):
    days = "time,sunrise,hours\n2025-06-09,05:12,13\n2025-06-10,05:12,13\n"
    other = plain(factor=2, header="time,w")
    for data in f"{plain()}\n{days}", f"{days}\n{plain()}", f"{other}\n{plain()}\n{days}":
        assert is_right(read(tmp_path, data))
    assert is_right(read(tmp_path, f"{plain(HOURS[:30])}\n{plain(HOURS[30:])}"))


def test_a_header_with_one_name_twice(tmp_path):
    data = table("time,x,v,x,V", (f"{t},1,{level(t)},{2 * level(t)},0" for t in HOURS))
    assert is_right(read(tmp_path, data))
    assert is_right(read(tmp_path, data, column="x #2"), factor=2)
    with pytest.raises(InputError, match="2 columns named 'x'.*\"x #2\""):
        read(tmp_path, data, column="x")
    data = table("time,v,time,w", (f"{t},{level(t)},{t},0" for t in HOURS))
    assert is_right(read(tmp_path, data, 'time_columns = "time"'))


def test_one_series_in_two_registers(tmp_path):
    rows = (
        f"{t},{way} {'day' if 7 <= t.hour < 22 else 'night'},{share * level(t)}"
        for t in HOURS
        for way, share in (("In", 1), ("Out", 0))
    )
    where = 'where = { Register = ["In day", "In night"] }'
    assert is_right(read(tmp_path, table("time,Register,v", rows), where))


@pytest.mark.parametrize(
    ("night", "count"),
    [("NaN", "36 cells with no number, and 0 hours"), ("", "36 cells"), (None, "and 36 hours")],
)
def test_missing_fills_an_inverters_nights(tmp_path, night, count):
    cells = {t: 7 if 6 <= t.hour < 18 else night for t in HOURS}
    data = table("time,v", (f"{t},{cell}" for t, cell in cells.items() if cell is not None))
    with pytest.raises(InputError, match="sets missing"):
        read(tmp_path, data, name="sun")
    case = read(tmp_path, data, "missing = 0", name="sun", start="2025-06-09", days=3)
    assert case.series.sun.tolist() == ([0] * 6 + [7] * 12 + [0] * 6) * 3
    assert count in describe(case)
    with pytest.raises(InputError, match="no value for 2025-06-12 00:00"):
        case.replace(period={"days": 4})
    with pytest.raises(InputError, match="'7 kV' is not a number"):
        read(tmp_path, data.replace(",7\n", ",7 kV\n"), "missing = 0", name="sun")


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_midnight_at_the_end_of_a_workbooks_day(tmp_path, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["Date", "Time", "v"])
    for t in HOURS:
        book.active.append([t.date(), (t.hour + 1) / 24, level(t)])
        book.active.cell(book.active.max_row, 2).number_format = "hh:mm"
    book.save(tmp_path / "book.xlsx")
    held = openpyxl.load_workbook(tmp_path / "book.xlsx").active["B25"].value
    assert isinstance(held, datetime.datetime)
    assert is_right(read(tmp_path, (tmp_path / "book.xlsx").read_bytes()))


def nodes(times):
    return table("time,Node,v", (f"{t},N{n},{n * level(t)}" for t in times for n in range(1, 9)))


def test_a_pattern_joins_files_and_a_fault_names_its_own(tmp_path):
    def case(files):
        toml = '[series.shop]\nfile = "days/*.csv"\ncolumn = "v"\nwhere = { Node = "N1" }'
        write_case(tmp_path, toml, files, "2025-06-09", 3)
        return load_case(tmp_path)

    files = {f"days/{name}.csv": nodes(HOURS[24 * d :][:24]) for d, name in enumerate("cab")}
    assert is_right(case(files)) and "3 files fit" in describe(case(files))
    with pytest.raises(InputError, match=r"row 2 of days.a.csv .*'x40' is not a number"):
        case({"days/a.csv": files["days/a.csv"].replace("N1,40", "N1,x40")})
    with pytest.raises(InputError, match="b.csv has another header"):
        case(files | {"days/b.csv": files["days/b.csv"].replace("time", "when")})


def test_the_limit_on_rows_counts_those_that_where_keeps(tmp_path, monkeypatch):
    monkeypatch.setattr("iesagg.files.table.MAX_ROWS", 200)
    toml = "".join(f'[series.m{n}]\ncolumn = "v"\nwhere = {{ Node = "N{n}" }}\n' for n in (1, 5))
    write_case(tmp_path, toml, {"series.csv": nodes(HOURS)})
    assert all(is_right(load_case(tmp_path), f"m{n}", n) for n in (1, 5))
    with pytest.raises(InputError, match="limit of 200 rows"):
        read(tmp_path, nodes(HOURS))


@pytest.mark.parametrize("source", ['daily = { "06:00" = 1.0, "22:00" = 0.1 }', 'file = "tou.csv"'])
def test_a_tariffs_hours_follow_the_wall_clock(tmp_path, source):
    def tariff(start, settings="", zone="Europe/Berlin"):
        hours = table("hour,price", (f"{h}:00,{1.0 if 6 <= h < 22 else 0.1}" for h in range(24)))
        toml = f"[series.price]\n{source}\n{settings}"
        write_case(tmp_path, toml, {"tou.csv": hours}, start, 2, zone)
        case = load_case(tmp_path)
        expensive = case.series.price.to_numpy().reshape(2, 24) == 1
        return [np.flatnonzero(day)[[0, -1]].tolist() for day in expensive], slips(case)

    winter, summer = [6, 21], [5, 20]  # the first and last expensive hours of standard time
    assert tariff("2025-01-15") == ([winter, winter], [])
    assert tariff("2025-03-29") == ([winter, summer], [])
    assert tariff("2025-10-25") == ([summer, winter], [])
    assert tariff("2025-07-15", 'timezone = "standard"') == ([winter, winter], [])
    assert tariff("2025-07-15", zone=None) == ([winter, winter], [])
    assert tariff("2025-07-15", 'timezone = "Europe/Lisbon"') == ([winter, winter], [])


def test_a_summer_evening_is_billed_at_the_night_rate(tmp_path):
    """21:00 standard time is 22:00 on the wall. The network charge adds 0.1 to each price."""
    toml = '[series.price]\ndaily = { "06:00" = 0.9, "22:00" = 0 }'
    write_case(tmp_path, toml, {}, "2025-07-15", 1, "Europe/Berlin", power_kw=100)
    case = load_case(tmp_path).with_series(flat=np.arange(24) == 21)
    assert baselines(case).cost_per_day["Shop"] == pytest.approx(10)


def test_the_sun_keeps_standard_time(tmp_path):
    toml = '[series.sun]\ndaily = { "12:00" = 1, "13:00" = 0 }'
    write_case(tmp_path, toml, {}, zone="Europe/Berlin")
    assert load_case(tmp_path).series.sun.argmax() == 12


def test_a_peak_that_the_steps_average_away_is_named(tmp_path):
    data = table("time,v", (f"{t},{int(f'{t:%R}' == '10:15')}" for t in QUARTERS))
    case = read(tmp_path, data, power_kw=200).replace(period={"step_minutes": 60})
    assert not slips(case)
    charged = case.replace(tariff={"demand_charge": 30})
    (warning,) = slips(charged)
    assert all(words in warning for words in ("at 200 kW", "sees 50 kW", "step_minutes"))
    assert slips(case.with_sites(demand_charge=30)) == [warning]
    finer = charged.replace(period={"step_minutes": 15})
    assert not slips(finer)
    # Over the 30 days of June, a kW of peak costs 1 a day.
    peaks = [baselines(each).ledger["Shop", "peak"].mean() for each in (charged, finer)]
    assert peaks == pytest.approx([50, 200])


def written_case(folder, toml, devices):
    """One site on a day in February, which is paid nothing for its exports."""
    head = "[period]\nstart = 2025-02-14\ndays = 1\n[tariff]\nexport_price = 0\n"
    (folder / "case.toml").write_text(head + toml)
    (folder / "sites.csv").write_text("name\nMill\n")
    pd.DataFrame(devices).assign(site="Mill").to_csv(folder / "devices.csv", index=False)
    return load_case(folder)


MILL = {"kind": "electric_load", "power_kw": 4, "profile": "use"}
STEADY = "[series.price]\ndaily = 0.5\n[series.use]\ndaily = 1\n"


def test_a_network_charge_that_is_given_by_the_hour_is_billed(tmp_path):
    toml = STEADY + '[series.network_charge]\ndaily = { "08:00" = 0.2, "18:00" = 0.05 }'
    cost = baselines(written_case(tmp_path, toml, [MILL])).cost_per_day["Mill"]
    assert cost == pytest.approx(4 * (24 * 0.5 + 10 * 0.2 + 14 * 0.05))


def test_a_demand_charge_that_is_given_by_the_hour_stops_and_points_to_peaks(tmp_path):
    toml = STEADY + '[series.demand_charge]\ndaily = { "08:00" = 20, "18:00" = 0 }'
    with pytest.raises(InputError, match=r"demand_charge cannot vary.*peaks under \[tariff\]"):
        written_case(tmp_path, toml, [MILL])


def test_a_store_with_no_starting_level_is_built_no_larger_than_its_work(tmp_path):
    """Noon's spare 8 kWh serve the evening, and a kWh of battery costs 0.2 a day.

    A battery that had to be half full at midnight would need 16 kWh.
    """
    toml = """[accounts]\ndiscount_rate = 0\n[series.price]\ndaily = 0.5
[series.sun]\ndaily = { "11:00" = 1, "13:00" = 0 }
[series.use]\ndaily = { "19:00" = 1, "21:00" = 0 }"""
    battery = {"kind": "battery", "power_kw": 30, "energy_kwh": 30, "optional": "true"}
    battery |= {"capital_cost": 0.2 * 30 * 365 * 5, "lifetime_years": 5}
    devices = [MILL, {"kind": "pv", "power_kw": 6, "profile": "sun"}, battery]
    cost = baselines(written_case(tmp_path, toml, devices)).cost_per_day["Mill"]
    assert cost == pytest.approx(8 * 0.2)
