"""However a table was saved, it gives the clean file's case, or a message with the cause."""

import datetime
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

from iesagg.errors import InputError
from iesagg.files import describe, load_case
from iesagg.files.text import number

TIMES = pd.date_range("2025-03-12", periods=48, freq="h")
PRICE = np.round(0.25 + np.arange(48) / 100, 2)
LOAD = np.round(0.5 + np.arange(48) % 7 / 20, 2)
HOUR = pd.Timedelta(hours=1)
TOML = "[period]\nstart = {start}\ndays = 2\n[tariff]\nnetwork_charge = 0.1\n"
SITES = "name,bus,role\nMill,2,candidate\nTown,3,fixed\n"
DEVICES = (
    "site,kind,power_kw,profile,efficiency,energy_kwh\n"
    "Mill,electric_load,1250,load,,\nMill,battery,62.5,,0.95,200\nTown,electric_load,80,load,,\n"
)


def series(stamp=lambda t: f"{t:%Y-%m-%d %H:%M}", header="time"):
    rows = (f"{stamp(t)},{p},{x}\n" for t, p, x in zip(TIMES, PRICE, LOAD, strict=True))
    return f"{header},price,load\n" + "".join(rows)


@pytest.fixture
def read(tmp_path):
    def write_and_load(toml="", start="2025-03-12", **files):
        tables = {"sites": SITES, "devices": DEVICES, "series": series(), **files}
        for name, content in tables.items():
            path = tmp_path / f"{name}.csv"
            if content is None:
                path.unlink(missing_ok=True)
            else:
                path.write_bytes(content.encode() if isinstance(content, str) else content)
        (tmp_path / "case.toml").write_text(TOML.format(start=start) + toml, "utf-8-sig")
        return load_case(tmp_path)

    return write_and_load


def test_the_clean_files(read):
    case = read()
    assert case.series.price.tolist() == PRICE.tolist()
    assert case.given("Mill", "electric_load").ravel().tolist() == (1250 * LOAD).tolist()
    assert case.site("Mill").devices[1].efficiency == 0.95
    assert (case.site("Town").bus, case.community, case.notes) == (3, ("Town",), ())


def loud(text):
    header, _, body = text.partition("\n")
    return f" {header.upper().replace(',', ' , ')} \n{body.replace('battery', ' Battery ')}"


SAVED = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": lambda t: t.encode("utf-16-le"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "sep line": lambda t: "sep=;\r\n" + t.replace(",", ";").replace("\n", "\r\n"),
    "title and footer": lambda t: f"Export, March\n\n{t}\nSource: our meters\n",
    "total": lambda t: t + "Total,12\n",
    "empty rows and columns": lambda t: t.replace("\n", ",,\n,,,\n"),
    "case and spaces": loud,
    "quoted": lambda t: "\n".join('"' + r.replace(",", '","') + '"' for r in t.splitlines()),
}


@pytest.mark.parametrize("form", SAVED)
def test_ways_of_saving(read, form):
    tables = {"sites": SITES, "devices": DEVICES, "series": series()}
    assert read(**{k: SAVED[form](v) for k, v in tables.items()}).fingerprint == read().fingerprint


@pytest.mark.parametrize(
    ("name", "encoding", "told"),
    [("第一医院", "gbk", True), ("Mühle Größe", "cp1252", True), ("Café", "cp1252", True),
     ("Мельница", "cp1251", False), ("Młyn Łódź", "cp1250", False)],
)  # fmt: skip
def test_code_pages(read, name, encoding, told):
    files = {"sites": SITES, "devices": DEVICES}
    files = {k: v.replace("Mill", name).encode(encoding) for k, v in files.items()}
    if told:
        assert read(**files).candidates == (name,)
        assert "sites.csv: read as" in describe(read(**files))
    setting = "".join(f'[files.{table}]\nencoding = "{encoding}"\n' for table in files)
    assert read(setting, **files).candidates == (name,)


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [("95%", None, 0.95), ("12,5 %", None, 0.125), ("1.234,5", None, 1234.5),
     ("1,234.5", None, 1234.5), ("1 234", None, 1234), ("1,234,567", None, 1234567),
     ("1,250", ",", 1.25), ("1,250", ".", 1250), ("0,125", None, 0.125), ("−3e-2", None, -0.03),
     ("€0.25", None, 0.25), ("(4)", None, -4), ("１２", None, 12)],
)  # fmt: skip
def test_numbers(cell, decimal, value):
    assert number(cell, decimal, "") == value


@pytest.mark.parametrize("cell", ["", "nan", "inf", "1_0", "5 MW", "1,2,3", "1.250", "12 34"])
def test_what_is_not_a_number(cell):
    with pytest.raises(ValueError, match="empty|not a number|thousands"):
        number(cell, None, "")


def test_a_thousands_mark_is_never_guessed(read):
    devices = "site;kind;power_kw;profile\nMill;pv;1.250;load\nTown;pv;80;load\n"
    with pytest.raises(InputError, match="devices.csv, row 2, power_kw: '1.250'.*decimal"):
        read(devices=devices)
    assert read('[files.devices]\ndecimal = ","', devices=devices).devices.power_kw[0] == 1250
    assert read(devices=devices.replace("1.250", "1,250")).devices.power_kw[0] == 1.25
    assert read(devices=devices.replace("80", "80,5")).devices.power_kw[0] == 1250


SPELT = {
    "iso": ("time", lambda t: t.isoformat()),
    "offset": ("time", lambda t: f"{t.isoformat()}-05:00"),
    "german": ("Zeit", lambda t: f"{t:%d.%m.%Y %H:%M}"),
    "british": ("time", lambda t: f"{t:%d/%m/%y %H:%M:%S}"),
    "american": ("time", lambda t: f"{t.month}/{t.day}/{t.year} {t:%I:%M %p}"),
    "month name": ("time", lambda t: f"{t:%a %d-%b-%Y %H:%M}"),
    "chinese": ("时间", lambda t: f"{t.year}年{t.month}月{t.day}日 {t.hour}时"),
    "bare midnight": ("time", lambda t: f"{t:%Y/%m/%d %H:%M}".removesuffix(" 00:00")),
    "date and time": ("Date,Time", lambda t: f"{t:%Y-%m-%d},{t.hour}:00"),
    "merged dates": ("Date,Time", lambda t: f"{t:%Y-%m-%d}" * (t.hour == 0) + f",{t:%H:%M}"),
    "24:00": ("日期,时刻", lambda t: f"{t:%Y/%m/%d},{t.hour + 1}:00"),
    "period": ("Date,Period", lambda t: f"{t:%Y%m%d},{t.hour + 1}"),
    "parts": ("Year,Month,Day,Hour", lambda t: f"{t.year},{t.month},{t.day},{t.hour}"),
    "interval": ("MTU", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}"),
    "named clock": ("MTU", lambda t: f"{t:%d/%m/%Y %X} (CET) - {t + HOUR:%d/%m/%Y %X} (CET)"),
    "tight interval": ("time", lambda t: f"{t:%Y-%m-%d %H:%M}-{t + HOUR:%H:%M}"),
    "hours": ("Date,Hours", lambda t: f"{t:%Y-%m-%d},{t:%H} - {t + HOUR:%H}"),
    "from and to": ("Date,From,To", lambda t: f"{t:%Y-%m-%d},{t:%H:%M},{t + HOUR:%H:%M}"),
    "excel": ("time", lambda t: f"{(t - pd.Timestamp('1899-12-30')) / (24 * HOUR):.6f}"),
    "unix": ("timestamp", lambda t: int(t.timestamp())),
}


@pytest.mark.parametrize("form", SPELT)
def test_ways_of_writing_time(read, form):
    header, stamp = SPELT[form]
    assert read(series=series(stamp, header)).series.price.tolist() == PRICE.tolist()


def test_rows_in_any_order(read):
    header, *rows = series().splitlines()
    random.Random(0).shuffle(rows)
    assert read(series="\n".join([header, *rows])).fingerprint == read().fingerprint


def test_day_and_month_are_never_guessed(read):
    early = series(lambda t: f"{t - 240 * HOUR:%d/%m/%Y %H:%M}")
    with pytest.raises(InputError, match="row 2: '02/03/2025'.*\n  day_first"):
        read(start="2025-03-02", series=early)
    case = read("[files.series]\nday_first = true", start="2025-03-02", series=early)
    assert case.series.price.tolist() == PRICE.tolist()


def test_finer_steps_are_averaged_and_coarser_ones_held(read):
    rows = [f"{t:%Y-%m-%d},{4 * t.hour + q + 1},{t.hour + q},1" for t in TIMES for q in range(4)]
    steady = "[series.load]\ndaily = 1"
    case = read(steady, series="\n".join(["date,period,price,load", *rows]))
    assert case.series.price.tolist() == (TIMES.hour + 1.5).tolist()
    assert "15-minute values are averaged" in describe(case)
    quarters = pd.date_range(TIMES[0], periods=192, freq="15min")
    ends = [f"{t:%Y/%m/%d},{t.hour + t.minute // 45}:{(t.minute + 15) % 60:02}" for t in quarters]
    rows = [f"{end},{t.hour + t.minute / 15},1" for end, t in zip(ends, quarters, strict=True)]
    assert (
        read(steady, series="\n".join(["日期,时刻,price,load", *rows])).fingerprint
        == case.fingerprint
    )
    assert case.replace(period={"step_minutes": 30}).series.price.tolist()[:2] == [0.5, 2.5]
    held = read().replace(period={"step_minutes": 15})
    assert held.series.price.tolist() == np.repeat(PRICE, 4).tolist()


def test_a_market_that_moves_from_hours_to_quarters(read):
    times = TIMES[:24].append(pd.date_range(TIMES[24], periods=96, freq="15min"))
    case = read(series="time,price,load\n" + "".join(f"{t},{t.minute},1\n" for t in times))
    case = case.replace(period={"step_minutes": 60})
    assert case.series.price.tolist() == [0] * 24 + [22.5] * 24


@pytest.mark.parametrize("start", ["2025-03-29", "2025-10-25"])
@pytest.mark.parametrize("form", ["start", "end", "backwards", "offset", "period", "interval"])
def test_daylight_saving(read, start, form):
    standard = pd.date_range(start, periods=24 * 5, freq="h", tz="Etc/GMT-1") - 25 * HOUR
    stamp = {
        "end": lambda t: f"{t + HOUR:%Y-%m-%d %H:%M}",
        "offset": lambda t: t.isoformat(),
        "period": lambda t: f"{t:%Y-%m-%d},{(t - t.normalize()) // HOUR + 1}",
        "interval": lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}",
    }.get(form, lambda t: f"{t:%Y-%m-%d %H:%M}")
    rows = [f"{stamp(t)},{i - 25}" for i, t in enumerate(standard.tz_convert("Europe/Berlin"))]
    header = "Date,Hour" if form == "period" else "When"
    market = "\n".join([f"{header},Price [EUR/MWh]", *rows[:: -1 if form == "backwards" else 1]])
    toml = '[series.load]\ndaily = 1\n[series.price]\nfile = "market.csv"\nscale = 0.001\n'
    toml += 'column = "Price [EUR/MWh]"\n' + 'stamps = "end"\n' * (form == "end")
    case = read(toml + 'timezone = "Europe/Berlin"', start, series=None, market=market)
    assert case.series.price.tolist() == pytest.approx(np.arange(48) / 1000)
    if form not in ("offset", "period"):
        with pytest.raises(InputError, match="daylight saving, set timezone"):
            read(toml, start, series=None, market=market)


def test_utc_is_moved_to_the_clock_of_the_case(read, tmp_path):
    read(series=series(lambda t: f"{t - 8 * HOUR:%Y-%m-%dT%H:%MZ}"), start="2025-03-12",
         toml='[files.series]\ntimezone = "Asia/Shanghai"')  # fmt: skip
    toml = TOML.format(start="2025-03-12").replace("days", 'timezone = "Asia/Shanghai"\ndays')
    (tmp_path / "case.toml").write_text(toml)
    assert load_case(tmp_path).series.price.tolist() == PRICE.tolist()


def test_time_of_use_and_export_prices(read):
    day = [0.3] * 8 + [0.9] * 14 + [0.3] * 2
    hours = "hour,price\n" + "".join(f"{h + 1},{p}\n" for h, p in enumerate(day))
    for form in f"daily = {day}", 'daily = {"08:00" = 0.9, "22:00" = 0.3}', 'file = "tou.csv"':
        case = read(f"export_price = 0.2\n[series.price]\n{form}", tou=hours)
        assert case.series.price.tolist() == 2 * day
        assert (case.sell_price == 0.2).all()
    assert (read("[series.export_price]\ndaily = 0.05").sell_price == 0.05).all()
    assert read("[series.price]\nscale = 2").series.price.tolist() == (2 * PRICE).tolist()


def test_one_workbook_holds_all_three_tables(read, tmp_path):
    clean = read()
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    for name, text in ("Sites", SITES), ("Plant", DEVICES):
        sheet = book.create_sheet(name)
        sheet.append(["Our equipment"])
        for line in text.splitlines():
            sheet.append([float(c) if c[:1].isdigit() else c or None for c in line.split(",")])
    sheet = book.create_sheet("Data")
    sheet.append(["Date", "Time", "Price", "Load"])
    for time, price, load in zip(TIMES, PRICE, LOAD, strict=True):
        sheet.append([time.date(), datetime.timedelta(hours=time.hour + 1), price, load])
    book.save(tmp_path / "all.xlsx")
    toml = "".join(
        f'[files.{name}]\nfile = "all.xlsx"\n' for name in ("sites", "devices", "series")
    )
    assert read(toml).fingerprint == clean.fingerprint

    book.copy_worksheet(sheet)
    book.save(tmp_path / "all.xlsx")
    with pytest.raises(InputError, match="any of the sheets Data, Data Copy"):
        read(toml)
    assert read(toml + 'sheet = "data"').fingerprint == clean.fingerprint
    book["Plant"]["E4"] = "=0.9+0.05"
    book.save(tmp_path / "all.xlsx")
    with pytest.raises(InputError, match="sheet 'Plant', row 4, efficiency: '=0.9"):
        read(toml)


ROW = "2025-03-12 05:00,0.3,0.75\n"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"series": series().replace(ROW, "")}, "no value for 2025-03-12 05:00.*row 6"),
        (
            {"series": series().replace(ROW, ROW + ROW.replace("0.3", "0.4"))},
            "rows 7 and 8 are both",
        ),
        ({"series": series().replace(",0.3,", ",,")}, "'price', row 7.*empty"),
        ({"series": series().replace(",0.3,", ",#N/A,")}, "row 7.*'#N/A' is not a number"),
        ({"series": series().replace(",0.3,", ",0,3,")}, "row 7: there are more cells"),
        ({"series": series().replace("0.3,0.75", "0.3,-1")}, "'load', row 7.*-1 is outside"),
        ({"series": series().replace("12 05:00", "12 25:00")}, "row 7.*not a time"),
        ({"series": series().replace("03-12 05", "02-30 05")}, "row 7.*not a date"),
        ({"series": series().replace("load", "lod")}, "no column 'load'. Did you mean 'lod'"),
        ({"series": series(header="Hour ending")}, 'stamps = "end"'),
        ({"series": "\n".join(series().splitlines()[::2]), "toml": ""}, "120 minutes apart"),
        ({"series": "price,load\n1,1\n"}, "no column holds times"),
        ({"series": ""}, "no rows"),
        ({"series": None}, "no series.csv"),
        ({"series": b"PK\x03\x04 broken"}, "cannot be read as xlsx"),
        ({"start": "2025-03-13"}, "covers 2025-03-12 00:00 to 2025-03-14 00:00"),
        ({"devices": DEVICES.replace("battery", "batery")}, "row 3.*Did you mean 'battery'"),
        ({"devices": DEVICES.replace("efficiency", "eficiency")}, "Did you mean 'efficiency'"),
        ({"devices": DEVICES + "Mil,pv,5,load\n"}, "row 5: 'Mil'.*Did you mean 'Mill'"),
        ({"devices": DEVICES + "Mill,,5,load\n"}, "row 5: kind is missing"),
        ({"devices": DEVICES.replace("0.95", "95")}, "row 3: efficiency is 95"),
        ({"sites": SITES + "mill,4,fixed\n"}, "row 4: there is already"),
        ({"sites": SITES + "Farm,4,fixed\n"}, "row 4: site 'Farm' has no devices"),
        ({"toml": "gas_prise = 3"}, "tariff.gas_prise.*Did you mean 'gas_price'"),
        ({"toml": "min_members = 1"}, r"belongs under \[cluster\]"),
        ({"toml": "[clutser]"}, "Did you mean 'cluster'"),
        ({"toml": "gas_price = 3,5"}, "case.toml.*line 6"),
        ({"toml": '[series.price]\ntimezone = "Europe/Berln"'}, "Did you mean 'Europe/Berlin'"),
        ({"toml": "[series.price]\ndaily = [1, 2]"}, "24, 48 or 96 values, not 2"),
        ({"toml": '[network]\nfile = "feeder.m"'}, "feeder.m: there is no such file"),
    ],
)
def test_a_message_names_the_cause(read, files, message):
    with pytest.raises(InputError, match=message):
        read(**files)


def test_a_gap_matters_only_inside_the_period(read):
    case = read(series=series() + "2025-03-14 00:00,,1\n")
    with pytest.raises(InputError, match="row 50.*empty"):
        case.replace(period={"days": 3})


def test_a_later_format_and_a_huge_file_are_refused(read, tmp_path):
    read()
    with open(tmp_path / "series.csv", "wb") as sparse:
        sparse.truncate(101_000_000)
    with pytest.raises(InputError, match="limit of 100 MB"):
        load_case(tmp_path)
    (tmp_path / "case.toml").write_text("format = 2\n[something_new]")
    with pytest.raises(InputError, match="format 2.*Upgrade"):
        load_case(tmp_path)


def test_a_network_file_is_kept_as_text(read, tmp_path):
    (tmp_path / "feeder.m").write_text("% Süd\nmpc.baseMVA = 10;", "cp1252")
    assert read('[network]\nfile = "feeder.m"').matpower == "% Süd\nmpc.baseMVA = 10;"


def test_a_column_may_carry_its_own_unit_and_no_other(read):
    header, body = DEVICES.split("\n", 1)
    devices = f"{header},Remarks\n,,[kW],,,kWh\n{body.replace('200', '200 kWh,new')}"
    assert read(devices=devices).fingerprint == read().fingerprint
    with pytest.raises(InputError, match=r"row 2, power_kw: '\[MW\]'"):
        read(devices=devices.replace("[kW]", "[MW]"))
