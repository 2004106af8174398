"""Each recipe, as the page prints it, run on made-up files that begin as the page shows."""

import itertools
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import iesagg
from iesagg.cli import app
from iesagg.files import describe, load_case, slips
from tests.files.exports import HOUR, instants, table, write_case

PAGE = (Path(__file__).parents[2] / "book/recipes.md").read_text("utf-8")
_, EXPORTS, TARIFFS, SHARING, SETTLING, RUNNING = re.split(r"^## .*", PAGE, flags=re.M)
TERMS = dict(re.findall(r"^### (.*?)\n(.*?)(?=^### |\Z)", SHARING, re.S | re.M))
RECIPES = {
    title: (sample, toml)
    for title, sample, toml in re.findall(
        r"^### (.*?)\n.*?```text\n(.*?)```.*?```toml\n(.*?)```", EXPORTS, re.S | re.M
    )
}
QUARTER = HOUR / 4


def figure(time, ahead):
    """40 plus the hour of the sites' standard time."""
    return 40 + (time.tz_convert("UTC") + ahead * HOUR).hour


def sun(hour):
    return np.maximum(0, 6 - abs(hour - 12)) / 8


def entsoe():
    def stamp(t):
        return f"{t:%d/%m/%Y %X}" + f" ({t:%Z})" * (t.day == 26 and t.hour == 2)

    rows = (
        f'"{stamp(t)} - {stamp(t + QUARTER)}","BZN|DE-LU","Sequence Sequence {n}",'
        f'"{figure(t, 1) + 7 * (n - 1):.2f}"'
        for t in instants("2025-10-24", 4, 15, "Europe/Berlin")
        for n in (1, 2)
    )
    return table('"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)"', rows)


def smard():
    rows = (
        f"{t:%d.%m.%Y %H:%M};{t + QUARTER:%d.%m.%Y %H:%M};{figure(t, 1)},00"
        for t in instants("2025-10-24", 4, 15, "Europe/Berlin")
    )
    header = "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen"
    return table(header, rows).encode("utf-8-sig")


def nord_pool():
    rows = (
        f"{t:%d.%m.%Y %X};{t + QUARTER:%d.%m.%Y %X};{figure(t, 2):.2f}"
        for t in instants("2025-10-24", 4, 15, "Europe/Oslo")
    )
    return table("Delivery Start (CET);Delivery End (CET);FI Price (EUR)", rows)


def ercot():
    rows = (
        f"{t:%m/%d/%Y},{t.hour + 1:02}:00,{point},{figure(t, -6) + more:.2f},{'NY'[t.fold]}"
        for t in instants("2025-10-31", 4, 60, "America/Chicago")
        for point, more in (("HB_HOUSTON", 7), ("HB_NORTH", 0))
    )
    header = "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"
    days = itertools.groupby(rows, lambda row: row[:10].replace("/", ""))
    return {f"ercot/{day}.csv": table(header, own) for day, own in days}


def aemo():
    rows = (
        f"NSW1,{t + HOUR / 12:%Y/%m/%d %X},7000,{figure(t, 10):.2f},TRADE"
        for t in instants("2025-10-03", 4, 5, "Australia/Brisbane")
    )
    return table("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", rows)


def ninety_six_points():
    header = "日期,类型," + ",".join(f"{q // 4:02}:{q % 4 * 15:02}" for q in range(1, 97))
    rows = (
        f"2025/03/0{day},{kind}," + ",".join(f"{40 + q // 4 + more:.2f}" for q in range(96))
        for day in range(1, 5)
        for kind, more in (("日前价格", 0), ("实时价格", 7))
    )
    return table(header, rows)


def meter():
    rows = (
        f"A1043,{channel},{(t + HOUR / 2).isoformat()},{share * figure(t, 0):.2f}"
        for t in instants("2025-03-28", 4, 30, "Europe/London")
        for channel, share in (("Import", 0.5), ("Export", 0))
    )
    return table("Meter,Channel,Read at,Consumption", rows)


def heat_meter():
    times = instants("2025-10-24", 4, 60, "Europe/Berlin")
    readings = 8120 + np.cumsum([0, *(0.0036 * figure(t, 1) for t in times)])
    rows = (
        f"{t:%d.%m.%Y %R};" + f"{gj:.4f};71.5".replace(".", ",")
        for t, gj in zip(times, readings, strict=False)
    )
    return table("Zeitpunkt;Zählerstand [GJ];Vorlauf [°C]", rows).encode("utf-8-sig")


def gas_meter():
    times = instants("2025-03-28", 4, 60, "Europe/London")
    return table(
        "Read at,Volume,Unit", (f"{t.isoformat()},{figure(t, 0) / 9:.6f},m³" for t in times)
    )


def home_assistant():
    rows = []
    for t in instants("2025-10-23 22:00", 4):
        rows.append(f"sensor.shop_power,{1000 * figure(t, 1)},{t:%FT%H}:00:00.000Z")
        rows.append(f"sensor.shop_power,unavailable,{t:%FT%H}:07:12.418Z")
        rows.append(f"sensor.roof_power,5,{t:%FT%H}:09:00.000Z")
    return table("entity_id,state,last_changed", rows)


def pvgis():
    title = "Latitude (decimal degrees):\t45.810\n"
    title += "Nominal power of the PV system (c-Si) (kWp):\t1.0\n\n"
    rows = (
        f"{t:%Y%m%d:%H}10,{1000 * sun(t.hour + 1):.1f},0.0,0.0,3.1,2.0,0.0"
        for t in instants("2020-01-01", 366)
    )
    footer = "\nP: PV system power (W)\nT2m: 2-m air temperature (degree Celsius)\n"
    return table(f"{title}time,P,G(i),H_sun,T2m,WS10m,Int", rows) + footer


def ninja():
    title = "# Units: time in UTC, local_time in Europe/Madrid, electricity in kW\n"
    rows = (
        f"{t:%Y-%m-%d %H:%M},{t.tz_convert('Europe/Madrid'):%Y-%m-%d %H:%M},{sun(t.hour + 1):.3f}"
        for t in instants("2019-01-01", 365)
    )
    return table(f"{title}time,local_time,electricity", rows)


#: Each recipe's file, the sites' zone, and the first of two days. Most hold a change of the clocks.
SOURCES = {
    "ENTSO-E": (entsoe, "Europe/Berlin", "2025-10-25"),
    "SMARD": (smard, "Europe/Berlin", "2025-10-25"),
    "Nord Pool": (nord_pool, "Europe/Helsinki", "2025-10-25"),
    "ERCOT": (ercot, "America/Chicago", "2025-11-01"),
    "AEMO": (aemo, "Australia/Sydney", "2025-10-04"),
    "A Chinese 96-point table": (ninety_six_points, "Asia/Shanghai", "2025-03-02"),
    "A smart meter": (meter, "Europe/London", "2025-03-29"),
    "A heat meter": (heat_meter, "Europe/Berlin", "2025-10-25"),
    "A gas meter": (gas_meter, "Europe/London", "2025-03-29"),
    "Home Assistant": (home_assistant, "Europe/Berlin", "2025-10-25"),
    "PVGIS": (pvgis, "Europe/Zagreb", "2025-12-31"),
    "renewables.ninja": (ninja, "Europe/Madrid", "2028-02-28"),
}


def test_every_recipe_has_a_source():
    assert re.findall(r"^### (.*)", EXPORTS, re.M) == list(RECIPES) == list(SOURCES)


@pytest.mark.parametrize("title", SOURCES)
def test_a_recipe(tmp_path, title):
    (sample, toml), (make, zone, start) = RECIPES[title], SOURCES[title]
    (source,) = tomllib.loads(toml)["series"].values()
    files = made if isinstance(made := make(), dict) else {source["file"]: made}
    data = next(iter(files.values()))
    text = data if isinstance(data, str) else data.decode("utf-8-sig")
    assert re.match(re.escape(sample).replace(re.escape("..."), ".*"), text)

    name = write_case(tmp_path, toml, files, start, 2, zone)
    case = load_case(tmp_path)
    hours = pd.Series(case.times.hour)
    right = {"price": (40 + hours) / 1000, "sun": sun(hours)}.get(name, 40 + hours)
    assert case.series[name].tolist() == pytest.approx(right.tolist())
    assert slips(case) == []
    assert ("about 20 minutes late" in describe(case)) == (title == "PVGIS")


def test_the_entsoe_recipe_reads_a_zone_with_one_auction(tmp_path):
    lines = (line for line in entsoe().splitlines() if "Sequence 2" not in line)
    data = "\n".join(lines).replace("Sequence Sequence 1", "Without Sequence")
    write_case(tmp_path, RECIPES["ENTSO-E"][1], {"entsoe.csv": data}, "2025-10-25")
    assert load_case(tmp_path).series.price.tolist() == pytest.approx(np.arange(40, 64) / 1000)


@pytest.mark.parametrize("title", ["ENTSO-E", "SMARD", "Nord Pool", "ERCOT", "AEMO"])
def test_a_price_may_still_be_converted_by_its_scale(tmp_path, title):
    toml = RECIPES[title][1].replace('unit = "per MWh"\n', "") + "scale = 0.001"
    make, zone, start = SOURCES[title]
    file = tomllib.loads(toml)["series"]["price"]["file"]
    files = made if isinstance(made := make(), dict) else {file: made}
    write_case(tmp_path, toml, files, start, 1, zone)
    assert load_case(tmp_path).series.price.tolist() == pytest.approx(np.arange(40, 64) / 1000)


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


def cost_under(folder, terms, period, load):
    """What one site pays over the period."""
    files = {"case.toml": f"[period]\n{period}\n{terms}\n[series.shop]\n{load}"}
    write_case(folder, "[series.shop]", files)
    case = load_case(folder)
    return iesagg.baselines(case).cost_per_day["Shop"] * case.days


def test_the_british_tariff(tmp_path):
    """Friday 31 January and Saturday 1 February, at 100 kW and then at 150 kW."""
    period = 'start = 2025-01-31\ndays = 2\nstep_minutes = 30\ntimezone = "Europe/London"'
    cost = cost_under(tmp_path, blocks(TARIFFS, "toml")[0], period, "daily = 100\nweekend = 150")
    energy = 250 * (7 * 0.15 + 17 * 0.21)
    bands = 100 * (3 * 0.11 + 10.5 * 0.02 + 10.5 * 0.003) + 150 * 24 * 0.003
    capacity = 150 * 2.40 * (1 / 31 + 1 / 28)
    assert cost == pytest.approx(energy + bands + capacity + 2 * 6)


def test_the_american_tariff(tmp_path):
    """Friday and Saturday in July: 100 kW until 18:00 and 300 kW after, and then 200 kW."""
    period = 'start = 2025-07-11\ndays = 2\ntimezone = "America/New_York"'
    load = 'daily = { "01:00" = 100, "18:00" = 300, "23:00" = 200 }\nweekend = 200'
    cost = cost_under(tmp_path, blocks(TARIFFS, "toml")[1], period, load)
    energy = 100 * 6 * 0.19 + 0.11 * (100 * 11 + 300 * 5 + 200 * 26)
    peaks = (300 * 9 + 100 * 18) * 2 / 31
    assert cost == pytest.approx(energy + peaks + 2 * 12)


def test_the_chinese_capacity_charge(tmp_path):
    terms = blocks(TERMS["A Chinese shared connection"], "toml")[1] + "[series.price]\ndaily = 0.4"
    cost = cost_under(tmp_path, terms, "start = 2025-06-30\ndays = 2", "daily = 100")
    assert cost == pytest.approx(4800 * 0.4 + 100 * (36 + 0.15 * 0.5 * 730) * (1 / 30 + 1 / 31))


@pytest.mark.parametrize("title", TERMS)
def test_a_shared_kwh_saves_what_the_terms_say(title):
    toml = blocks(TERMS[title], "toml")[0]
    prose = TERMS[title].partition("```")[0]
    rows = [{"site": kind, "kind": kind} for kind in ("pv", "electric_load")]
    rows = [row | {"power_kw": 10, "profile": "flat"} for row in rows]
    case = iesagg.make_case(rows, {"price": 0.2, "flat": 1}, "pv", **tomllib.loads(toml))
    found = iesagg.plan(case)
    saved = (found.items["alone"] - found.items["bill"]).sum().drop("peak").sum()
    assert saved / 240 == pytest.approx(float(re.findall(r"\d\.\d+", prose)[-1]))


def last_month(folder, title, awkward):
    """The page's case for two days of February. If ``awkward``, prices dip below zero."""
    times = pd.date_range("2025-02-01", periods=192, freq="15min", name="time")
    random, pv = np.random.default_rng(0).random, sun(times.hour.to_numpy())
    draw = pd.DataFrame({"Bakery": 9 * random(len(times))}, times)
    for name in "Farm", "School":
        draw[name] = 8 * random(len(times)) - 40 * pv * random(len(times))
    price = pd.Series(0.2 + 0.1 * random(len(times)) - 0.8 * pv * awkward, times, name="price")
    sites, readings = blocks(SETTLING, "text")
    toml = blocks(TERMS[title], "toml")[0]
    if 'meter = "own"' in toml:  # The school has a tariff of its own.
        sites = sites.replace("name", "name,network_charge,demand_charge")
        sites = sites.replace("School", "School,0.07,5")
    period = "[period]\nstart = 2025-02-01\ndays = 2\nstep_minutes = 15\n"
    files = {"case.toml": period + toml, "sites.csv": sites, "series.csv": price.to_csv()}
    (folder / "last-month").mkdir()
    for name, text in files.items():
        (folder / "last-month" / name).write_text(text, "utf-8")
    rows = draw.stack().to_csv(header=False)
    (folder / "metered.csv").write_text(f"{readings.splitlines()[0]}\n{rows}", "utf-8")
    return draw, price, tomllib.loads(toml)


def by_hand(draw, price, terms):
    """Each member's statement as the page describes it, and the invoice that they add up to."""
    tariff = terms["tariff"]
    fee, network = tariff["sharing_fee"], tariff["network_charge"]
    took, gave, net = draw.clip(lower=0) / 4, -draw.clip(upper=0) / 4, draw.sum(axis=1)
    if terms["cluster"]["meter"] == "shared":
        buy = price + network + (net == net.max()) * 4 * tariff["demand_charge"] / 14
        own = 0
    else:
        buy = price
        own = took.sum() * [network, network, 0.07] + np.array([0, 0, 5]) * draw.max() / 14
    take_price = buy.where(net > 0, tariff.get("export_price", price) + fee)
    return take_price @ took - (take_price - fee) @ gave + own


@pytest.mark.parametrize("title", TERMS)
def test_meters_and_prices_are_enough_to_settle(tmp_path, monkeypatch, title):
    monkeypatch.chdir(tmp_path)
    # Behind own meters, negative prices would stop the sharing that the page describes.
    draw, price, terms = last_month(tmp_path, title, awkward="Chinese" in title)
    (command,) = blocks(SETTLING, "bash")
    done = CliRunner().invoke(app, command.split()[1:])
    assert done.exit_code == 0, done.output
    paid = iesagg.load_results("settled")["statement"].groupby("site")["amount"].sum()
    assert paid.to_dict() == pytest.approx(by_hand(draw, price, terms).to_dict(), abs=0.025)
