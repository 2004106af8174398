"""Exports as meters and markets write them: units, clocks, shapes, and what is said of them."""

import datetime
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

from iesagg.errors import InputError
from iesagg.files import describe, load_case, slips
from iesagg.files.units import unit_in
from tests.files.exports import HOUR, instants, is_right, level, offered, read, table, write_case

ISO = "%Y-%m-%d %H:%M"
HOURS, HALVES, QUARTERS = (instants("2025-06-09", 3, m, None) for m in (60, 30, 15))
UTC = instants("2025-06-09", 3)
NO_TOTAL = "running_total = false"
BERLIN = {"zone": "Europe/Berlin"}


def plain(times=HOURS, factor=1, header="time,v"):
    return table(header, (f"{t:{ISO}},{factor * level(t):g}" for t in times))


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("W", 1e3), ("kW", 1), ("MW", 1e-3), ("Wh", 250), ("kwh", 0.25), ("MWh", 0.25e-3)],
)
def test_a_unit_turns_a_series_into_kw(tmp_path, unit, factor):
    assert is_right(read(tmp_path, plain(QUARTERS, factor), f'unit = "{unit}"'))
    assert is_right(
        read(tmp_path, plain(QUARTERS, factor), f'unit = "{unit}"\nscale = 3'), factor=3
    )


@pytest.mark.parametrize(
    ("header", "unit"),
    [("Verbrauch [kWh]", "kWh"), ("energy_kwh", "kWh"), ("ImportKWh", "kWh"), ("kW·h", "kWh"),
     ("KWH/hh (per half hour)", "kWh"), ("Ertrag (Wh)", "Wh"), ("pv_wh", "Wh"), ("MWh", "MWh"),
     ("电量（千瓦时）", "kWh"), ("用电量(度)", "kWh"), ("电量(万kWh)", "万kWh"),
     ("Расход, кВт·ч", "kWh"), ("Kilowattstunden", "kWh"), ("kilowatt-hours", "kWh"),
     ("kilovatios hora", "kWh"), ("使用量(㎾h)", "kWh"), ("キロワット時", "kWh"),
     ("兆瓦时", "MWh"), ("kWh/kWp", "kWh"),
     ("Meter 2 kWh", "kWh"), ("meter_2_kwh", "kWh"), ("kWh/h", "kWh/h"), ("Load (MW)", "MW"),
     ("EUR/MWh", None), ("price per kWh", None), ("cost_eur_kwh", None), ("元/千瓦时", None),
     ("H0 1000 kWh/a", None), ("Wh/m²", None), ("WH1", None), ("wh_load", None), ("Wharf", None),
     ("White", None), ("温度(度)", None), ("kWp", None), ("flow", None), ("pv", None)],
)  # fmt: skip
def test_the_unit_in_a_header(header, unit):
    assert (found.name if (found := unit_in(header)) else None) == unit


def test_a_unit_may_stand_in_a_row_or_a_column(tmp_path):
    assert is_right(read(tmp_path, plain(HALVES, 0.5, "time,v\n,kWh")))
    rows = (f"{t:{ISO}},{node},{level(t) / 2}" for t in HALVES for node in "AB")
    assert is_right(read(tmp_path, table("time,Node,v\n,,kWh", rows), 'where = { Node = "B" }'))
    backwards = HALVES[48:96][::-1]
    lines = [",".join(f"{t:%H:%M}" for t in backwards), "kWh," * 48]
    data = f"Date,{lines[0]}\n,{lines[1]}\n2025-06-10,{','.join(map(str, level(backwards) / 2))}"
    assert is_right(read(tmp_path, data, NO_TOTAL, column=None))
    rows = (f"{t:{ISO}},{500 * level(t)},Wh" for t in HALVES)
    assert is_right(read(tmp_path, table("time,v,Unit", rows)))


def test_energy_follows_a_spacing_that_changes(tmp_path):
    rows = [f"{t:{ISO}},{level(t) / 2}" for t in HALVES[:48]]
    rows += [f"{t:{ISO}},{level(t) / 4}" for t in QUARTERS[96:]]
    assert is_right(
        read(tmp_path, table("time,v", rows), 'unit = "kWh"', start="2025-06-09", days=2)
    )


def test_a_price_is_never_an_energy(tmp_path):
    data = plain(HALVES, 0.01, "time,Tarif kWh")
    assert is_right(read(tmp_path, data, name="price", column="Tarif kWh"), "price", 0.01)


@pytest.mark.parametrize(
    ("header", "ahead"),
    [("HourUTC", 0), ("UTCTime", 0), ("datetimeutc", 0), ("START_GMT", 0), ("时间(UTC)", 0),
     ("Time (UTC+08:00)", 8), ("Zeit GMT-3", -3), ("Time UTC+5.5", 5.5), ("MTU (CET/CEST)", 2),
     ("Zeit (MESZ)", 2), ("Time (GMT/BST)", 1), ("Time EPT", -4), ("Time (Europe/Athens)", 3),
     ("Outcome time", 1), ("Dutch time", 1), ("Time (CET)", 1)],
)  # fmt: skip
def test_a_header_names_its_clock(tmp_path, header, ahead):
    rows = (f"{t + ahead * HOUR:{ISO}},{level(t, 1)}" for t in UTC)
    settings = 'stamps = "start"'
    if header in ("Outcome time", "Dutch time", "Time (CET)"):  # these prove no clock
        data = table(f"{header},v", rows := list(rows))
        settings += "\n" + offered(tmp_path, data, settings, "names no clock", **BERLIN)[1]
    assert is_right(read(tmp_path, table(f"{header},v", rows), settings, **BERLIN))


def test_a_header_in_another_zone_is_asked_about(tmp_path):
    data = plain(header="Start (CET),v")
    lines = offered(tmp_path, data, match="another zone than Europe/Hel", zone="Europe/Helsinki")
    assert lines[0] == 'timezone = "Europe/Berlin"'


def test_cells_name_a_summer_clock(tmp_path):
    rows = (f"{t + 2 * HOUR:{ISO}} CEST,{level(t, 1)}" for t in UTC)
    assert is_right(read(tmp_path, table("time,v", rows)))


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize(
    ("title", "utc", "local", "mark", "settings"),
    [("", "TimeUTC", "TimeDK", "", ""), ("", "a time", "b time", "Z", ""),
     ("", "TimeUTC", "TimeDK", "", 'timezone = "Europe/Berlin"'),
     ("# stamp in UTC\n", "stamp", "other time", "", ""),
     ("", "time", "local time", "", 'timezone = "Europe/Berlin"')],
)  # fmt: skip
def test_of_two_clocks_the_certain_one_is_used(tmp_path, flip, title, utc, local, mark, settings):
    rows = [[utc, local, "v"]]
    rows += [[f"{t:{ISO}}{mark}", f"{t + 2 * HOUR:{ISO}}", str(level(t, 1))] for t in UTC]
    data = title + "\n".join(",".join([*row[:2][::flip], row[2]]) for row in rows)
    case = read(tmp_path, data, settings, **BERLIN)
    assert is_right(case) and not slips(case)


def test_two_clocks_that_each_have_a_date_and_a_time(tmp_path):
    rows = [f"45001,{t + 2 * HOUR:%Y-%m-%d,%H:%M},{t:%Y-%m-%d,%H:%M},{level(t, 1)}" for t in UTC]
    assert is_right(read(tmp_path, table("Meter,Date,Time,Date UTC,Time UTC,v", rows), **BERLIN))
    assert offered(tmp_path, table("Meter,Date,Time,Date 2,Time 2,v", rows)) == [
        'time_columns = ["Date", "Time"]',
        'time_columns = ["Date 2", "Time 2"]',
    ]


def test_two_unnamed_clocks_bring_a_question_and_a_start_and_end_do_not(tmp_path):
    rows = [f"{t:{ISO}},{t + HOUR:{ISO}},{level(t)}" for t in HOURS]
    lines = offered(tmp_path, table("time,zeit,v", rows))
    assert lines == ['time_columns = "time"', 'time_columns = "zeit"']
    assert is_right(read(tmp_path, table("time,zeit,v", rows), lines[0]))
    assert is_right(read(tmp_path, table("IntervalStart,IntervalEnd,v", rows)))


def test_a_summer_file_with_no_clock_is_asked_about(tmp_path):
    wall, standard = offered(tmp_path, plain(), match=r"under \[series.shop\]", **BERLIN)
    assert is_right(read(tmp_path, plain(), standard, **BERLIN))
    assert read(tmp_path, plain(), wall, **BERLIN).series.shop.iloc[0] == 41
    assert not slips(read(tmp_path, plain(), 'timezone = "standard"', **BERLIN))
    assert not slips(read(tmp_path, plain(), zone="Asia/Shanghai"))
    winter = plain(instants("2025-01-10", 1, zone=None))
    assert not slips(read(tmp_path, winter, NO_TOTAL, start="2025-01-10", **BERLIN))
    through_march = plain(instants("2025-03-29", 4, zone=None))
    assert not slips(read(tmp_path, through_march, start="2025-04-01", **BERLIN))


def test_a_day_of_utc_is_not_a_day_of_the_sites(tmp_path):
    data = plain(HOURS[24:48], header="UTC,v")
    with pytest.raises(InputError, match="its clock is 8 h behind.*day before"):
        read(tmp_path, data, 'unit = "kW"', zone="Asia/Shanghai")


def test_a_change_of_the_clocks_refuses_only_the_summer(tmp_path):
    year = instants("2025-03-20", 230, zone="Europe/Berlin")
    data = table("time,v", (f"{t:{ISO}},{level(t, 1)}" for t in year))
    case = read(tmp_path, data, start="2025-03-21")
    assert is_right(case) and is_right(case.replace(period={"start": "2025-11-01"}))
    with pytest.raises(InputError, match="skips the hour from 2025-03-30 02:00.*daylight saving"):
        case.replace(period={"start": "2025-07-01"})
    autumn = table("time,v", data.splitlines()[-600:])
    with pytest.raises(InputError, match="repeats the hour from 2025-10-26 02:00"):
        read(tmp_path, autumn, start="2025-10-20")


def test_a_doubled_time_matters_only_inside_the_period(tmp_path):
    case = read(tmp_path, plain() + "2025-06-11 12:00,1\n")
    assert is_right(case)
    with pytest.raises(
        InputError, match=r"rows 62 and 74 are both '2025-06-11 12:00', but differ. Keep one.$"
    ):
        case.replace(period={"days": 2})


LONG = table(
    "time,Meter no.,Channel,v",
    (
        f"{t:{ISO}},{meter},{channel},{level(t) * meter * (channel == 'In')}"
        for t in HOURS
        for meter in range(1, 41)
        for channel in ("In", "Out")
    ),
)


def test_the_advice_for_a_long_table_works_as_it_is_given(tmp_path):
    with pytest.raises(InputError, match=r"'Meter no.' \(1, 2, 3, 4, ...\) and 'Channel'") as error:
        read(tmp_path, LONG)
    assert "daylight" not in str(error.value)
    assert is_right(read(tmp_path, LONG, str(error.value).split("set ")[1].split(" under")[0]))
    case = read(tmp_path, LONG, 'where = { meter_no = 7, channel = "in" }')
    assert is_right(case, factor=7) and "where meter_no is '7'" in describe(case)
    with pytest.raises(InputError, match="no row has 'Inn' under 'Channel'. Did you mean 'In'"):
        read(tmp_path, LONG, 'where = { Channel = "Inn" }')


def test_many_series_read_one_long_file_once(tmp_path, monkeypatch):
    toml = "".join(
        f'[series.m{n}]\ncolumn = "v"\nwhere = {{ meter_no = {n}, Channel = "In" }}\n'
        for n in (1, 2, 3)
    )
    write_case(tmp_path, toml, {"series.csv": LONG})
    opened, read_bytes = [], type(tmp_path).read_bytes
    monkeypatch.setattr(type(tmp_path), "read_bytes", lambda p: opened.append(p) or read_bytes(p))
    case = load_case(tmp_path)
    assert all(is_right(case, f"m{n}", n) for n in (1, 2, 3))
    assert opened.count(tmp_path / "series.csv") == 1


def clock(minute):
    return f"{minute // 60:02}:{minute % 60:02}"


LABELS = {
    "starts": lambda i, step: clock(i * step),
    "ends": lambda i, step: clock((i + 1) * step),
    "ends at 00:00": lambda i, step: clock((i + 1) * step % 1440) + ":00",
    "intervals": lambda i, step: f"{clock(i * step)}-{clock((i + 1) * step)}",
    "twelve hours": lambda i, step: f"{HOURS[0] + i * step * HOUR / 60:%I:%M %p}",
    "codes": lambda i, step: "V" + clock((i + 1) * step).replace(":", ""),
    "from one": lambda i, step: f"HE{i + 1:02}",
    "from zero": lambda i, step: str(i),
}


@pytest.mark.parametrize("step", [60, 30, 15])
@pytest.mark.parametrize("form", LABELS)
def test_one_row_a_day(tmp_path, form, step):
    count = 1440 // step
    header = "Energy in kWh\n;Day;" + ";".join(LABELS[form](i, step) for i in range(count))
    rows = (
        f"{day.day};{day:%d.%m.%Y};"
        + ";".join(f"{v * step / 60:.2f}" for v in level(instants(day, 1, step, None)))
        for day in HOURS[::24]
    )
    data = table(
        f"{header};Total 7 days", (row.replace(".", ",").replace(",", ".", 2) for row in rows)
    )
    assert is_right(read(tmp_path, data, column=None))
    with pytest.raises(InputError, match=r"one row a day.*with no column"):
        read(tmp_path, data)


def test_one_row_a_day_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    sheet.append([None, *(datetime.time(hour) for hour in range(24))])
    for day in HOURS[::24]:
        sheet.append([day.date(), *level(instants(day, 1, zone=None))])
    sheet["C4"] = "n/a"
    book.save(tmp_path / "book.xlsx")
    case = read(tmp_path, (tmp_path / "book.xlsx").read_bytes(), column=None)
    assert is_right(case)
    with pytest.raises(InputError, match=r"row 4 \(2025-06-11 01:00\): 'n/a' is not a number"):
        case.replace(period={"days": 2})


@pytest.mark.parametrize("start", ["2025-03-29", "2025-10-25"])
def test_rows_of_23_and_25_hours(tmp_path, start):
    times = instants(start, 4, zone="Europe/Berlin")
    days = pd.Series(level(times, 1), times.date).astype(str).groupby(level=0).agg(",".join)
    data = table("Date," + ",".join(map(str, range(1, 26))), (f"{d},{v}" for d, v in days.items()))
    assert is_right(
        read(tmp_path, data, 'timezone = "Europe/Berlin"', column=None, start=start, days=3)
    )


@pytest.mark.parametrize(
    ("header", "times", "stamp"),
    [
        ("Year,Month,Day,Hour,Minute", QUARTERS, lambda t: f"{t:%Y,%m,%d,%H,%M}"),
        ("Year,Month,Day,Hour,Minute", HOURS, lambda t: f"{t:%Y,%m,%d,%H},30"),
        ("Date,Hour,Min", HALVES, lambda t: f"{t:%Y-%m-%d},{t.hour + 1},{t.minute + 30}"),
        ("Date,Hour,Min", HALVES, lambda t: f"{t:%Y-%m-%d},{t.hour + 1},{t.minute}"),
        ("年,月,日,小时,分钟", HALVES, lambda t: f"{t:%Y,%m,%d,%H,%M}"),
        ("Date,DeliveryHour,DeliveryInterval", QUARTERS,
         lambda t: f"{t:%Y-%m-%d},{t.hour + 1},{t.minute // 15 + 1}"),
        ("time", HOURS, lambda t: f"{t:%Y%m%d:%H}11"),
        ("time", QUARTERS, lambda t: f"{t:%Y%m%d:%H%M}"),
        ("Date,Hours", HOURS, lambda t: f"{t:%Y-%m-%d},{t:%H}\xa0-\u202f{t + HOUR:%H}"),
        ("time", HOURS, lambda t: f"{t:%Y-%m-%d}\xa0{t:%I:%M}\u202f{t:%p}"),
    ],
)  # fmt: skip
def test_more_ways_of_writing_time(tmp_path, header, times, stamp):
    rows = (f"{stamp(t)},{level(t) + t.minute}" for t in times)
    case = read(tmp_path, table(f"{header},v", rows), 'unit = "kW"')
    case = case.replace(period={"step_minutes": 15})
    step = 60 * 72 // len(times)
    assert np.allclose(case.series.shop, level(case.times) + case.times.minute // step * step)


def test_a_standby_draw_counts_as_zero_and_a_large_one_does_not(tmp_path):
    def night(value):
        return table("time,v", (f"{t:{ISO}},{50 if t.hour == 12 else value}" for t in HOURS))

    case = read(tmp_path, night(-0.4), name="sun")
    assert case.series.sun.sum() == 50 and "count as zero (69 of them" in describe(case)
    with pytest.raises(InputError, match="row 26.*-4 is outside"):
        read(tmp_path, night(-4), name="sun")
    with pytest.raises(InputError, match="-0.4 is outside"):
        read(tmp_path, night(-0.4))  # a load below zero is an export, which must not be hidden


@pytest.mark.parametrize("years", [{2: 1996, 3: 2011}, {2: 2011, 3: 1996}])
def test_a_typical_year(tmp_path, years):
    times = [instants(f"{years[2]}-02-27", 3 - years[2] % 2), instants(f"{years[3]}-03-01", 2)]
    rows = (f"{t:%Y-%m-%d},{t.hour + 1}:00,{t:%m%d%H}" for part in times for t in part)
    data, period = table("Date,Time,v", rows), {"start": "2024-02-28", "days": 3}
    with pytest.raises(InputError, match="set typical_year = true"):
        read(tmp_path, data, NO_TOTAL, **period)
    case = read(tmp_path, data, f"typical_year = true\n{NO_TOTAL}", **period)
    assert case.series.shop.tolist() == [d + h for d in (22800, 22800, 30100) for h in range(24)]
    usual = case.replace(period={"start": "2031-02-28", "days": 2})
    assert usual.series.shop.tolist() == [d + h for d in (22800, 30100) for h in range(24)]
    with pytest.raises(InputError, match="2024-03-03 00:00. No row of its typical year"):
        case.replace(period={"days": 5})


def test_a_typical_year_with_no_year_and_one_that_wraps(tmp_path):
    data = table("Month,Day,Hour,v", (f"{t.month},{t.day},{t.hour},{level(t)}" for t in HOURS))
    with pytest.raises(InputError, match="no year: set typical_year"):
        read(tmp_path, data)
    assert is_right(read(tmp_path, data, "typical_year = true"))
    data = table("UTC,v", (f"{t:{ISO}},{t.hour}" for t in instants("2019-01-01", 365)))
    case = read(
        tmp_path, data, f"typical_year = true\n{NO_TOTAL}", start="2025-01-01", zone="Asia/Kolkata"
    )
    assert case.series.shop.tolist()[:7] == [18.5, 19.5, 20.5, 21.5, 22.5, 11.5, 0.5]


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (plain(HOURS[::2]), "", "one every hour or less.*hold = true"),
        ("Date,v\n2025-06-10,1\n2025-06-11,2\n", "", r"one date a row.*times or numbers.$"),
        ("Date,N,v\n2025-06-10,1,5\n2025-06-10,2,5\n2025-06-10,3,5\n", "", r'= \["Date", "N"\]'),
        (plain(HOURS[25:]), NO_TOTAL, 'set stamps = "end" under'),
        (plain(HOURS[25:]), f'stamps = "start"\n{NO_TOTAL}', "check period.start and days.$"),
        (table("hour,v", (f"{t.hour},{i}" for i, t in enumerate(HOURS))), "", "column of dates"),
        (gzip.compress(plain().encode()), "", "is an archive. Unpack it"),
        (plain(), 'unit = "kVA"', "'kVA' is not a unit such as kW"),
        (plain(), 'scale = "a lot"', "scale is 'a lot', but it must be a number such as"),
        (plain(), 'where = "EAST"', "where is 'EAST', but it must be a table, such as"),
        (plain(), 'typical_year = "maybe"', "must be true or false"),
        (plain(), "sheet = 2", 'sheet is 2, but it must be text, in "quotes"'),
        (plain(), 'time_columns = ["a", "b", "c"]', "may list at most 2"),
    ],
    ids=range(13),
)
def test_advice_that_can_help(tmp_path, data, settings, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data, settings)
