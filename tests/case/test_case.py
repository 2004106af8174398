"""A case is validated however it is made, never changes, and can say what it holds."""

import copy
import dataclasses
import pickle
import random
import re

import numpy as np
import pandas as pd
import pytest

from iesagg.case import make_case
from iesagg.errors import InputError
from iesagg.files import DATA, describe, init_case, load_case, slips
from iesagg.solving.workers import spread
from tests.examples import SHANXI, needs_shanxi

LOAD = {"site": "A", "kind": "electric_load", "power_kw": 100, "profile": "load"}
BATTERY = {"site": "A", "kind": "battery", "power_kw": 10, "energy_kwh": 20}
SERIES = {"price": [0.2, 0.4], "load": 0.5}


def small(*devices, series=SERIES, **tables):
    return make_case([LOAD, *devices], series, **{"tariff": {"network_charge": 0.1}, **tables})


@pytest.fixture(scope="module")
def bundled():
    return load_case()


def test_devices_get_names_of_their_own():
    case = small(BATTERY, BATTERY, BATTERY | {"name": "battery_2"})
    assert case.devices.name.tolist() == ["electric_load", "battery", "battery_3", "battery_2"]


@pytest.mark.parametrize(
    ("device", "message"),
    [
        ({"power_kw": -1}, "Device 2: power_kw is -1"),
        ({"power_kw": float("inf")}, "finite"),
        ({"power_kw": True}, "true is not"),
        ({"energy_kwh": None}, "needs energy_kwh"),
        ({"kind": "building", "energy_kwh": None}, "needs energy_kwh"),
        ({"soc_min": 0.6, "soc_initial": 0.5}, "soc_initial .0.5. must lie between"),
        ({"efficiency": 0}, "efficiency is 0, but it must be above 0"),
        ({"efficiency": 1.1}, "at most 1"),
        ({"profile": "load"}, "profile does not apply to battery"),
        ({"capital_cost": 5}, "needs lifetime_years"),
        ({"soc_mx": 1}, "Did you mean 'soc_max'"),
        ({"name": "electric_load"}, None),
        ({"site": "Community"}, "stands for all fixed sites"),
        ({"site": "A+B"}, "separate members"),
        ({"site": "a"}, "already a site"),
        ({"kind": "pv", "energy_kwh": None}, "needs a profile"),
        ({"kind": "pv", "energy_kwh": 0, "profile": "lod"}, "no series 'lod'.*mean 'load'"),
    ],
)
def test_bad_devices(device, message):
    twins = [BATTERY | device] * (1 if message else 2)
    with pytest.raises(InputError, match=message or "already has a device"):
        small(*twins)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"period": {"days": 0}}, "period.days is 0"),
        ({"period": {"days": 5000}}, "at most 1,100"),
        ({"period": {"step_minutes": 20}}, "15, 30 or 60"),
        ({"period": {"start": "1 March"}}, "not a date"),
        ({"period": {"start": 86400}}, "not a date"),
        ({"period": 3}, "must be a table"),
        ({"days": 3}, r"belongs under \[period\]"),
        ({"search": {"weights": {"peek": 1}}}, "Did you mean 'peak'"),
        ({"search": {"objectives": ["savings", "peak"]}}, "objectives are"),
        ({"search": {"objectives": ["curtailment", "peak"]}}, "objectives are"),
        ({"search": {"weights": {"savings": 0, "peak": 0, "curtailment": 0}}}, "all be zero"),
        ({"network": {"min_voltage_pu": 1.1}}, "below max_voltage_pu"),
    ],
)
def test_bad_settings_are_refused_in_both_ways(tables, message):
    with pytest.raises(InputError, match=message):
        small(**tables)
    with pytest.raises(InputError, match=message):
        small().replace(**tables)


def test_an_export_price_above_the_buying_price_is_taken_in_both_ways():
    tariff = {"export_price": 0.35}
    for case in small(tariff=tariff), small().replace(tariff=tariff):
        assert case.sell_price[0, 0] == 0.35 > case.buy_price[0, 0]
        assert case.switched and not small().switched


@pytest.mark.parametrize(
    ("load", "message"),
    [(-1, "outside"), ([1, np.nan], "NaN"), ([], "empty"), ("x", "numbers"), ([1] * 5, "evenly")],
)
def test_bad_series_are_refused_in_both_ways(load, message):
    with pytest.raises(InputError, match=message):
        small(series=SERIES | {"load": load})
    with pytest.raises(InputError, match=message):
        small().with_series(load=load)


def test_fixed_sites_and_sizes():
    with pytest.raises(InputError, match="a fixed site has only"):
        small(BATTERY, fixed=["A"])
    with pytest.raises(InputError, match="no site named 'B'"):
        small(fixed=["B"])
    with pytest.raises(InputError, match="at most 200 candidates"):
        small(*(LOAD | {"site": f"S{i}"} for i in range(200)))


def test_a_case_never_changes():
    load = np.full(24, 0.5)
    case = small(series=SERIES | {"load": load})
    load[:] = 9
    series, devices = case.series, case.devices
    series["load"], devices["power_kw"] = 9, 9
    with pytest.raises(dataclasses.FrozenInstanceError):
        case.sites = ()
    with pytest.raises(ValueError, match="frozen"):
        case.settings.period.days = 2
    with pytest.raises(ValueError, match="read-only"):
        case.sell_price[0, 0] = 9
    assert (case.replace().given("A", "electric_load") == 50).all()


def test_the_period_moves_anywhere_in_the_file(bundled):
    year = pd.read_csv(DATA / "case/series.csv", index_col="time")
    moved = bundled.replace(period={"start": pd.Timestamp("2016-12-31"), "days": np.int64(1)})
    assert moved.series.wind.tolist() == year.wind[-24:].tolist()
    assert moved.settings.tariff == bundled.settings.tariff
    with pytest.raises(InputError, match="no value for 2017-01-01 00:00"):
        moved.replace(period={"days": 2})


def test_a_coarser_step_keeps_the_energy():
    fine = small(series=SERIES | {"load": np.arange(96)}, period={"step_minutes": 15})
    coarse = fine.replace(period={"step_minutes": 60})
    assert coarse.series.load.tolist() == (np.arange(24) * 4 + 1.5).tolist()


def test_turning_a_knob(bundled):
    devices = bundled.devices
    assert bundled.with_devices(devices).fingerprint == bundled.fingerprint
    devices.loc[devices.kind == "battery", "power_kw"] *= 2
    larger = bundled.with_devices(devices[devices.site != "IES10"])
    assert larger.site_table.battery_kw["IES2"] == 1000
    assert (larger.candidates, larger.site("IES1").bus) == (bundled.candidates[:9], 15)
    dearer = bundled.with_series(price=2 * bundled.series.price, export_price=0)
    assert dearer.buy_price == pytest.approx(2 * bundled.sell_price + 0.15)
    assert not dearer.sell_price.any()
    reseeded = bundled.replace(search={"seed": 1})
    assert len({c.fingerprint for c in (bundled, larger, dearer, reseeded)}) == 4


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda case: pickle.loads(pickle.dumps(case))]
)
def test_a_copy_keeps_the_series_outside_the_period(bundled, clone):
    july = {"start": "2016-07-01", "days": 2}
    assert clone(bundled).replace(period=july).series.equals(bundled.replace(period=july).series)


def test_a_task_is_sent_the_period_alone(bundled, monkeypatch):
    monkeypatch.setenv("IESAGG_CACHE", "off")
    day = bundled.replace(period={"days": 1})
    (sent,) = spread(pickle.dumps, [(day,)])
    assert len(sent) < 60_000 < len(pickle.dumps(day))
    assert pickle.loads(sent).fingerprint == day.fingerprint


@pytest.mark.parametrize(
    ("zone", "start", "steps_in_the_first"),
    [("Europe/Berlin", "2025-07-31", 23), ("Europe/Berlin", "2025-01-31", 24),
     ("Australia/Sydney", "2025-12-31", 23), (None, "2025-07-31", 24)],
)  # fmt: skip
def test_a_billing_month_ends_at_midnight_on_the_wall(zone, start, steps_in_the_first):
    case = small(BATTERY, period={"start": start, "days": 2, "timezone": zone})
    first = 12 * 2025 + int(start[5:7])
    right = [first] * steps_in_the_first + [first + 1] * (48 - steps_in_the_first)
    assert case.billing_months.tolist() == [right[:24], right[24:]]


def test_a_case_shows_itself():
    case = small(BATTERY, name="<b>Park</b>")
    assert "1 day from 2025-01-01" in repr(case)
    assert "&lt;b&gt;Park" in case._repr_html_()
    assert re.search(r"Buying +A kWh bought costs 0.3 to 0.5 CNY", describe(case))
    assert re.search(r"electric_load, kW +50.000 +50.000 +50.000", describe(case))


@pytest.mark.parametrize(
    ("case", "warning"),
    [
        (small(series=SERIES | {"price": 320}), "per MWh"),
        (small(series=SERIES | {"load": 85}), "in percent"),
        (small(series=SERIES | {"load": 850}), "in kW"),
        (small(series=SERIES | {"exprot_price": 0}), "must be named export_price"),
        (small(tariff={}), "saves nothing"),
        (
            small({"site": "A", "kind": "heat_pump", "power_kw": 5, "efficiency": 1}),
            "coefficient of performance",
        ),
        (small(BATTERY | {"energy_kwh": 0.02}), "in MWh"),
        (small(BATTERY | {"kind": "building"}), "no heat_load"),
        (small(LOAD | {"kind": "pv", "profile": "price"}), "another time zone"),
    ],
)
def test_likely_slips(case, warning):
    (found,) = slips(case)
    assert warning in found


def test_init_copies_the_case_and_overwrites_nothing(tmp_path, bundled):
    folder = init_case(tmp_path / "new/mine")
    assert load_case(folder).fingerprint == bundled.fingerprint
    assert "Open Database License" in (folder / "README.md").read_text()
    (tmp_path / "sites.csv").write_text("mine")
    with pytest.raises(InputError, match="already holds sites.csv"):
        init_case(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new", "sites.csv"]
    with pytest.raises(InputError, match="cannot be written"):
        init_case(tmp_path / "sites.csv")
    assert (tmp_path / "sites.csv").read_text() == "mine"


@pytest.mark.parametrize("seed", range(2))
def test_a_damaged_file_gives_a_case_or_a_message(tmp_path, seed):
    hours = "".join(f"2025-01-01,{h:02}:00,0.3,0.5\n" for h in range(24))
    files = {
        "case.toml": "[period]\nstart = 2025-01-01\ndays = 1\n"
        + '[files.series]\ntimezone = "Europe/Paris"\n' * seed,
        "sites.csv": "name,bus,role\nA,1,candidate\n",
        "devices.csv": "site,kind,power_kw,profile\nA,pv,5,sun\n",
        "series.csv": f"date,time,price,sun\n{hours}",
    }
    pieces = [b"", b",", b";", b'"', b"\n", b"\0", b"\xff", b"-", b":", b"9", b".", b" ", b"%"]
    draw, refused = random.Random(seed), 0
    for _ in range(40):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        path = tmp_path / draw.choice([*files, "series.csv"])
        data = path.read_bytes()
        cut = draw.randrange(len(data))
        path.write_bytes(
            data[:cut] + draw.choice(pieces) + data[cut + draw.choice([0, 1, 5, 999]) :]
        )
        try:
            describe(load_case(tmp_path))
        except InputError:
            refused += 1
    assert refused > 20


@needs_shanxi
def test_the_shanxi_case_reads_as_pandas_reads_it():
    case = load_case(SHANXI)
    plain = pd.read_csv(SHANXI / "series.csv", index_col="time", parse_dates=True)
    assert case.series.to_numpy() == pytest.approx(plain.loc[case.times].to_numpy())
    assert (len(case.candidates), len(case.community), slips(case)) == (10, 34, [])
