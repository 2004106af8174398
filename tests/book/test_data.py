"""The bundled case follows the paper's tables and its own stated rules."""

import importlib.util
import os
import runpy
import tomllib
import zipfile

import pandas as pd
import pytest

from iesagg.case.equipment import KINDS
from iesagg.files import DATA, describe, example, init_case, load_case, slips


@pytest.fixture(scope="module")
def year():
    return load_case().replace(period={"start": "2016-01-01", "days": 366})


def test_the_community_matches_table_a1(year):
    plants = year.site_table.loc[list(year.community)]
    assert (plants.pv_kw.sum(), plants.wind_kw.sum()) == pytest.approx((5700, 3400), abs=0.5)
    assert len(plants) == 24 + 10
    for node in pd.read_csv(DATA / "paper/table_a1.csv").query("peak_load_kw > 0").itertuples():
        load = year.given(f"Load{node.node}", "electric_load")
        assert load.max() == node.peak_load_kw
        assert load.mean() == pytest.approx(node.average_load_kw, rel=1e-3)


def test_the_systems_match_tables_a2_and_a3(year):
    printed = pd.read_csv(DATA / "paper/table_a2.csv", index_col="system").filter(like="_kw")
    assert (year.site_table.loc[printed.index, printed.columns] == printed).all(axis=None)
    stores = pd.read_csv(DATA / "paper/table_a3.csv", index_col=[0, 1]).query("power_kw > 0")
    ours = year.devices.set_index(["site", "kind"]).loc[stores.index, stores.columns]
    assert ours.to_numpy().tolist() == stores.to_numpy().tolist()


def test_the_series_follow_their_rules(year):
    series = year.series
    assert series.pv.max() == 0.8
    assert series.wind.mean() == pytest.approx(0.3, abs=0.02)
    assert series.price.quantile([0.1, 0.5, 0.9, 1]).tolist() == pytest.approx(
        [0, 0.272, 0.71, 1.5], abs=0.002
    )
    by_month = series.groupby(series.index.month).mean()
    assert (by_month.homes_heat.idxmax(), by_month.homes_cooling.idxmax()) == (1, 7)


def test_every_feature_is_used_and_nothing_looks_wrong(year):
    devices = year.devices
    beyond_the_paper = {"hydrogen_load", "electrolyser", "hydrogen_tank", "fuel_cell"}
    beyond_the_paper |= {"absorption_chiller", "ev_charging"}
    beyond_the_paper |= {"heat_pipe", "cooling_pipe", "hydrogen_pipe"}
    assert set(devices.kind) == set(KINDS) - beyond_the_paper
    assert set(devices.carrier.dropna()) == {"heat", "cooling"}
    assert (devices[["loss_per_hour", "capital_cost"]] > 0).any().all()
    assert (60 * devices.ramp_kw_per_min < devices.power_kw).any()
    assert (slips(year), year.notes) == ([], ())


def test_every_setting_is_among_the_assumptions():
    listed = pd.read_csv(DATA / "assumptions.csv", index_col="input")
    assert set(listed.status) == {"printed", "public data", "assumed"}
    assert listed.notna().all(axis=None)
    settings = tomllib.loads((DATA / "case/case.toml").read_text())
    for table in ("period", "tariff", "cluster", "accounts", "network"):
        for name, value in settings.pop(table).items():
            assert listed.value[f"{table}.{name}"] == str(value).removesuffix(".0")
    assert set(settings) == {"format", "name", "currency"}


def test_the_script_builds_the_committed_equipment():
    script = runpy.run_path(str(DATA / "build_series.py"))
    built = script["equipment"](pd.read_csv(DATA / "paper/table_a1.csv"))
    for table, name in zip(built, ("sites", "devices"), strict=True):
        committed = pd.read_csv(DATA / f"case/{name}.csv")
        pd.testing.assert_frame_equal(table.reset_index(drop=True), committed, check_dtype=False)


@pytest.mark.skipif(not importlib.util.find_spec("simbench"), reason="needs the data extra")
def test_the_script_builds_the_committed_series(year):
    script = runpy.run_path(str(DATA / "build_series.py"))
    built = script["series"](pd.read_csv(DATA / "paper/table_a1.csv"))
    assert abs(built.to_numpy() - year.series.to_numpy()).max() < 0.002


def test_the_homes_follow_their_notice(tmp_path):
    homes = example("homes")
    series, loads = homes.series, homes.series.filter(like="load_")
    assert [int(name[5:]) for name in loads] == sorted(set(range(1, 18)) - {7, 12, 14, 15})
    assert len(series) == 8760 and (loads < 0.01).sum().max() < 1000
    assert (homes.buy_price.min(), homes.buy_price.max()) == pytest.approx((0.21, 0.54))
    assert set(series.index.hour[series.price > 0.2]) == set(range(16, 21))
    assert not series.filter(like="pv_").between_time("22:00", "04:00").gt(0.01).any(axis=None)
    assert homes.settings.cluster.meter == "own" and len(homes.candidates) == 8 + 1
    assert sum(device.optional for site in homes.sites for device in site.devices) == 14
    assert slips(homes) == []
    assert "Each kWh shared pays a fee of 0.02 USD" in describe(homes)
    assert "has a network charge of 0" in describe(homes) and "Home1 new_pv" in describe(homes)
    assert "Intelligent Environments" in (init_case(tmp_path, "homes") / "LICENSE.txt").read_text()


@pytest.mark.skipif("CITYLEARN_WHEEL" not in os.environ, reason="needs the path of that wheel")
def test_the_script_builds_the_committed_homes():
    script, homes = runpy.run_path(str(DATA / "build_homes.py")), example("homes")
    with zipfile.ZipFile(os.environ["CITYLEARN_WHEEL"]) as wheel:
        assert script["series"](wheel).to_numpy() == pytest.approx(homes.series.to_numpy())
        assert script["devices"](wheel).power_kw.tolist() == homes.devices.power_kw.tolist()
