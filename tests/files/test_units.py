"""A stated unit is converted, and what could be meant in two ways stops the reading."""

import pytest

from iesagg.errors import InputError
from iesagg.files import describe, load_case
from tests.files.exports import instants, offered, read, table, write_case

HOURS, QUARTERS = (instants("2025-06-10", 1, minutes, None) for minutes in (60, 15))


def steady(title, value, times=HOURS):
    return table(f"time,{title}", (f"{t},{value}" for t in times))


def level(case, name="shop"):
    """The one value of a series."""
    assert case.series[name].nunique() == 1
    return case.series[name].iloc[0]


# The sizes are from the units' definitions: 1 Btu is 1055.056 J, and 1 cal is 4.1868 J.
@pytest.mark.parametrize(
    ("title", "value", "times", "kw"),
    [("Heat (GJ)", 0.72, HOURS, 200), ("Heat (GJ)", 0.09, QUARTERS, 100),
     ("Heat (MWth)", 0.4, HOURS, 400), ("heat_kWh_th", 5, QUARTERS, 20),
     ("Load (MW)", 0.05, HOURS, 50), ("Load (W)", 100000, HOURS, 100),
     ("power_w", 500, QUARTERS, 0.5), ("north_wh", 500, HOURS, 0.5), ("MJ/h", 36, QUARTERS, 10),
     ("Тепло (Гкал)", 1, HOURS, 1163), ("热量(吉焦)", 3.6, HOURS, 1000),
     ("Steam [kBtu/h]", 3412.14, QUARTERS, 1000), ("Use (MMBtu)", 1, HOURS, 293.071),
     ("Usage (therms)", 1, HOURS, 29.3071), ("Chiller (tons)", 100, QUARTERS, 351.685),
     ("Cooling ton-hours", 25, QUARTERS, 351.685), ("电量(万kWh)", 0.01, HOURS, 100),
     ("Engine (kWe)", 7, QUARTERS, 7), ("Energy (K Wh)", 2, QUARTERS, 8),
     ("heat_gj", 0.36, HOURS, 100), ("gj_hall", 3, HOURS, 3), ("Forbruk kWh/t", 3, QUARTERS, 3)],
)  # fmt: skip
def test_a_stated_unit_is_converted(tmp_path, title, value, times, kw):
    case = read(tmp_path, steady(title, value, times), column=title)
    assert level(case) == pytest.approx(kw, rel=1e-5)


def test_the_setting_overrules_the_header_and_scale_multiplies(tmp_path):
    data = steady("Heat (MW)", 0.9, QUARTERS)
    case = read(tmp_path, data, 'unit = "gj"\nscale = 2', column="Heat (MW)")
    assert level(case) == pytest.approx(2000)
    assert "GJ a row, turned into kW, times 2" in describe(case)


def test_two_loads_of_a_stated_size(tmp_path):
    case = read(tmp_path, steady("Load (MW)", 0.05), column="Load (MW)", power_kw=2)
    assert case.given("Shop", "electric_load") == pytest.approx(100)


def test_the_unit_may_stand_low_in_a_tall_header(tmp_path):
    top = "Point;P1;P2\nName;Mill;Barn\nDirection;in;in\nQuantity;Use [KWH];Use [W]"
    data = table(top, (f"{t:%d.%m.%Y %T};1,5;200" for t in QUARTERS))
    assert level(read(tmp_path, data, column="P1")) == 6
    assert level(read(tmp_path, data, column="P2")) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("title", "times", "scale", "kw"),
    [("kWh", QUARTERS, 4, 4), ("GJ", HOURS, 277.7778, 277.7778), ("MW", HOURS, 1000, 1000),
     ("kW", QUARTERS, 60, 60), ("kWh", HOURS, 60, 60)],
)  # fmt: skip
def test_a_scale_with_only_one_reading(tmp_path, title, times, scale, kw):
    assert level(read(tmp_path, steady(title, 1, times), f"scale = {scale}", column=title)) == kw


@pytest.mark.parametrize(
    ("title", "value", "setting", "power_kw", "converted", "as_written"),
    [("Energy (kWh)", 0.5, "scale = 60", 1, 120, 30),  # behind a current transformer
     ("Point 7", -3, "scale = -1", 1, 12, 3),  # what is taken counts as negative
     ("Heat (GJ)", 0.09, "scale = 277.7778", 1, 100 * 277.7778, 25),
     ("kWh", 3, "scale = 1", 1, 12, 3), ("kWh", 3, "", 4, 12, 3), ("MW", 3, "", 1000, 3000, 3),
     ("Load (W)", 3, "", 0.004, 0.003, 3), ("Gas (m³)", 2, "", 1, 80, 2),
     ("Gas (ccf)", 1, "", 1, 113.267, 1), ("Use (MBtu)", 1, "", 1, 1172.28, 1)],
)  # fmt: skip
def test_each_offered_line_gives_its_reading(
    tmp_path, title, value, setting, power_kw, converted, as_written
):
    data = steady(title, value, QUARTERS)
    where = {"column": title, "power_kw": power_kw}
    lines = offered(tmp_path, data, setting, r"data.csv, column .*\[series.shop\]", **where)
    found = [level(read(tmp_path, data, f"{setting}\n{line}", **where)) for line in lines]
    assert found == pytest.approx([converted, as_written], rel=1e-5)


def test_a_volume_in_a_column_of_units(tmp_path):
    data = table("time;v;Unit", (f"{t};3,5;m³" for t in HOURS))
    gas, _ = offered(tmp_path, data, match="volume.*10 kWh")
    assert level(read(tmp_path, data, gas)) == 35


def test_rows_in_different_units_are_not_mixed(tmp_path):
    data = table("time,v,Unit", (f"{t},1,{'kWh' if t.hour else 'MWh'}" for t in HOURS))
    assert offered(tmp_path, data, match="rows are in MWh and kWh")


@pytest.mark.parametrize(
    ("title", "price"),
    [("Spot (ct/kWh)", 0.38), ("Cena CZK/MWh", 0.038), ("price_eur_mwh", 0.038),
     ("Unit rate (p/kWh)", 0.38), ("Pris [öre/kWh]", 0.38), ("RT LMP ($/MWh)", 0.038),
     ("电价(元/兆瓦时)", 0.038), ("电价(分/度)", 0.38), ("price_cents", 0.38), ("€/kWh", 38),
     ("Price CT zone", 38), ("Above 30 kW (c€/kWh)", 0.38), ("Recent price", 38),
     ("Tarif Rp./kWh", 0.38), ("Preis in ct", 0.38)],
)  # fmt: skip
def test_a_price_is_turned_into_one_for_a_kwh(tmp_path, title, price):
    case = read(tmp_path, steady(title, 38, QUARTERS), name="price", column=title)
    assert level(case, "price") == pytest.approx(price)


def test_the_scale_and_the_unit_of_a_price(tmp_path):
    data = steady("EUR/MWh", 100)
    where = {"name": "price", "column": "EUR/MWh"}

    def price(settings):
        return level(read(tmp_path, data, settings, **where), "price")

    assert price("scale = 0.001") == price('unit = "MWh"') == pytest.approx(0.1)
    assert price('unit = "ct/kWh"') == 1
    with_tax = [f"scale = 1.2\n{line}" for line in offered(tmp_path, data, "scale = 1.2", **where)]
    assert [price(settings) for settings in with_tax] == pytest.approx([0.12, 120])
    with pytest.raises(InputError, match="series.price.unit is 'kW'.*EUR/MWh"):
        price('unit = "kW"')
    with pytest.raises(InputError, match="which is for a price"):
        read(tmp_path, steady("v", 1), 'unit = "EUR/MWh"')


def test_the_series_file_is_in_kw_and_holds_the_tariffs_rates(tmp_path):
    rows = (f"{t},{t.hour},0.09,0.3,0.2" for t in QUARTERS)
    series = table("time,shop,network_charge,gas_price,grid_kg_per_kwh", rows)
    files = {"series.csv": series, "devices.csv": "site,kind,power_kw,profile\nShop,pv,1,shop"}
    toml = "[period]\nstart = 2025-06-10\ndays = 1\n[series.price]\ndaily = 0.2"
    write_case(tmp_path, "", files | {"case.toml": toml})
    case = load_case(tmp_path)
    assert case.series.shop.tolist() == list(range(24))
    assert case.buy_price == pytest.approx(0.29)
    assert case.gas_price_per_kwh == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("name", "title", "value", "wanted"),
    [("gas_price", "TTF (EUR/MWh)", 35, 0.35), ("gas_price", "EUR/m³", 0.4, 0.4),
     ("gas_price", "p/therm", 293.071, 1), ("grid_kg_per_kwh", "gCO2eq/kWh", 380, 0.38),
     ("grid_kg_per_kwh", "t/MWh", 0.4, 0.4), ("export_price", "ct/kWh", 8, 0.08)],
)  # fmt: skip
def test_the_units_of_other_rates(tmp_path, name, title, value, wanted):
    toml = f'[series.shop]\ndaily = 1\n[series.{name}]\nfile = "data.csv"\ncolumn = "{title}"'
    write_case(tmp_path, toml, {"data.csv": steady(title, value)})
    assert level(load_case(tmp_path), name) == pytest.approx(wanted, rel=1e-5)


def test_a_fee_in_quotes_is_a_number(tmp_path):
    toml = '[period]\nstart = 2025-06-10\ndays = 1\n[tariff]\nsharing_fee = "0.02"\n'
    toml += "[series.price]\ndaily = 1\n[series.shop]\ndaily = 1"
    write_case(tmp_path, "[series.shop]", {"case.toml": toml})
    assert load_case(tmp_path).sharing_fee == pytest.approx(0.02)


def test_all_questions_come_at_once_and_one_edit_settles_them(tmp_path):
    times = instants("2025-06-09", 3, 15, None)
    rows = (f"{t:%d/%m/%Y %R},2,{900 + i}" for i, t in enumerate(times))
    files = {
        "data.csv": table("time,a,b", rows),
        "devices.csv": "site,kind,power_kw,profile\nShop,electric_load,1,a\nShop,pv,1,b",
    }

    def load(a="", b=""):
        toml = f'[series.a]\nfile = "data.csv"\n{a}\n[series.b]\nfile = "data.csv"\n{b}'
        write_case(tmp_path, toml, files, zone="Europe/London")
        return load_case(tmp_path)

    with pytest.raises(InputError) as error:
        load()
    paragraphs = str(error.value).split("\n\n")
    lines = {
        name: "\n".join(p.splitlines()[1] for p in paragraphs if f"[series.{name}]" in p)
        for name in "ab"
    }
    assert len(paragraphs) == 5 and "under [series.a] and [series.b]" in paragraphs[0]
    case = load(**lines)
    assert (level(case, "a"), level(case, "b")) == (8, 4)
