"""The cases, results and offers of every release still open."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import iesagg

STORED = Path(__file__).parent / "released"
SECOND, THIRD = STORED / "0.2.0", STORED / "0.3.0"
SUMMARY = json.loads((STORED / "run" / "summary.json").read_bytes())


@pytest.fixture(scope="module")
def case():
    return iesagg.load_case(STORED / "case")


def command(*words):
    call = [sys.executable, "-m", "iesagg", *map(str, words)]
    done = subprocess.run(call, capture_output=True, encoding="utf-8", errors="replace")
    assert done.returncode == 0, done.stderr
    return done.stdout


def keys(tree, path=()):
    """Every path through nested dictionaries."""
    for name, value in tree.items():
        yield (*path, name)
        if isinstance(value, dict):
            yield from keys(value, (*path, name))


@pytest.mark.parametrize(
    "name, members",
    [
        *[(name, {"Mill", "学校"}) for name in ("run", "0.2.0/plan", "0.2.0/backtest")],
        *[(f"0.3.0/{name}", {"Roof", "Hall"}) for name in ("run", "plan", "backtest")],
    ],
)
def test_stored_results_open_whole(name, members, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "copy")
    results = iesagg.load_results(folder)
    assert results.pop("summary") == json.loads((folder / "summary.json").read_bytes())
    assert set(results) == {path.stem for path in folder.glob("*.csv")}
    for name, table in results.items():
        plain = pd.read_csv(folder / f"{name}.csv", encoding="utf-8-sig")
        assert (list(table), len(table)) == (list(plain), len(plain))
        numbers = plain.dropna(axis=1, how="all").select_dtypes("number")
        pd.testing.assert_frame_equal(table[list(numbers)], numbers, check_column_type=False)
    assert set(results["schedule"].site) == members


def with_daily_cycles(release, tmp_path):
    """A release's case, after the changelog's steps for its daily cycles and its split."""
    case = shutil.copytree(release / "case", tmp_path / "case")
    settings = (case / "case.toml").read_text("utf-8")
    settings = settings.replace("[period]", '[period]\nstorage = "day"')
    if "[cluster]" not in settings:
        settings += "\n[cluster]\n"
    settings = settings.replace("[cluster]", "[cluster]\nmin_gain_share = 0")
    (case / "case.toml").write_text(settings, "utf-8")
    devices = iesagg.load_case(case).devices
    stores = devices["soc_min"].notna()
    devices.loc[stores, "soc_initial"] = devices.loc[stores, "soc_initial"].fillna(0.5)
    devices.to_csv(case / "devices.csv", index=False)
    return case


def written_again(name, tmp_path, release=SECOND):
    """A release's results, and today's in their place, which keep every file, column and key."""
    out = shutil.copytree(release / name, tmp_path / name)
    then = iesagg.load_results(out)
    command(name, with_daily_cycles(release, tmp_path), "--out", out, "--jobs", 1)
    now = iesagg.load_results(out)
    assert set(keys(then["summary"])) <= set(keys(now["summary"]))
    for table in set(then) - {"summary"}:
        now[table] = now[table][list(then[table])]
    assert now["summary"]["members"] == then["summary"]["members"]
    return then, now


def assert_same(now, then):
    pd.testing.assert_frame_equal(now, then, rtol=1e-5, atol=1e-4)


def test_plan_gives_the_figures_of_the_second_release(tmp_path):
    then, now = written_again("plan", tmp_path)
    for name in "baselines", "settlement", "prices", "shapley", "grid":
        assert_same(now[name], then[name])
    assert_same(*(each["candidates"].drop(columns="why") for each in (now, then)))
    for key in "savings", "savings_bound", "demand_charge", "emissions_kg", "emissions_alone_kg":
        assert now["summary"][f"{key}_per_day"] == approx(then["summary"][f"{key}_per_day"])


def test_backtest_gives_the_figures_of_the_second_release_where_it_has_foresight(tmp_path):
    """The other two policies depend on which of several equally cheap plans they start from."""
    then, now = written_again("backtest", tmp_path)
    assert_same(now["forecasts"], then["forecasts"])
    for name in "backtest", "days":
        assert_same(*(each[name].query("policy in ('perfect', 'idle')") for each in (now, then)))


def test_plan_gives_the_figures_of_the_third_release(tmp_path):
    """Its case has an optional device, a fee, and a line whose rating binds."""
    then, now = written_again("plan", tmp_path, THIRD)
    for name in "baselines", "investments":
        assert_same(now[name], then[name])
    for key in "savings_per_day", "cost_per_day", "investment", "peak_import_kw":
        assert now["summary"][key] == approx(then["summary"][key], rel=1e-3)
    assert list(now["summary"]["limits"]["binding"]) == ["rating of branch 2-3"]


def test_backtest_gives_the_cost_of_the_third_release_where_it_has_foresight(tmp_path):
    then, now = written_again("backtest", tmp_path, THIRD)
    assert_same(now["forecasts"], then["forecasts"])
    ours, theirs = (each["summary"]["policies"]["perfect"]["cost_per_day"] for each in (now, then))
    assert ours == approx(theirs, rel=1e-3)


@pytest.mark.parametrize("release", [STORED, THIRD], ids=["0.1.0", "0.3.0"])
def test_stored_offers_open_whole(release):
    offers = iesagg.load_offers(release / "offers.json")
    stored = json.loads((release / "offers.json").read_bytes())
    assert offers.model_dump(mode="json", exclude_unset=True)["units"] == stored["units"]


def test_a_stored_case_keeps_its_settings_and_its_results(case, tmp_path):
    assert case.replace(**SUMMARY["settings"]).fingerprint == case.fingerprint
    stored = iesagg.load_results(shutil.copytree(STORED / "run", tmp_path / "run"))
    units = iesagg.virtual_units(case)
    plan = iesagg.firm_plan(
        case, *(SUMMARY[k] for k in ("members", "peak_cap_kw", "penalty_per_kwh"))
    )
    assert plan.savings_per_day == approx(SUMMARY["savings_per_day"], rel=1e-5)
    for ours, theirs in [
        (iesagg.baselines(case.simplified()).cost_per_day, stored["baselines"].cost_per_day),
        (units.table.max_kw, stored["units"].max_kw),
        (units.cost_curves.extra_cost, stored["cost_curves"].extra_cost),
        (iesagg.power_flow(case.simplified()).table.loss_kw, stored["network"].alone_loss_kw),
    ]:
        assert list(ours) == approx(list(theirs), rel=1e-5, abs=1e-5)


def test_stored_offers_give_the_firm_plan(case):
    offers = iesagg.load_offers(STORED / "offers.json")
    best = iesagg.firm_plan(case, case.candidates).savings_per_day
    assert iesagg.coordinate(case, offers).savings_per_day == approx(best, rel=1e-3)


def test_a_run_replaces_stored_results_and_keeps_their_files_columns_and_keys(tmp_path):
    out = shutil.copytree(STORED / "run", tmp_path / "run")
    before = iesagg.load_results(out)
    command("run", STORED / "case", "--out", out, "--model", "both", "--seed", 1, "--jobs", 1)
    after = iesagg.load_results(out)
    assert after["summary"]["seed"] == 1
    assert set(keys(before.pop("summary"))) <= set(keys(after["summary"]))
    for name, table in before.items():
        assert set(table) <= set(after[name]), name


@pytest.mark.parametrize("name", ["plan", "backtest", "audit"])
def test_other_commands_take_a_stored_case(name, tmp_path):
    schedule = [STORED / "run" / "schedule.csv"] * (name == "audit")
    case = shutil.copytree(STORED / "case", tmp_path / "case")
    if name == "backtest":  # It has no earlier days to forecast from.
        series = pd.read_csv(case / "series.csv", index_col="time")
        series.join(series[["load", "sun"]].add_suffix("_forecast")).to_csv(case / "series.csv")
    command(name, *schedule, case, "--out", tmp_path / "out")
    assert iesagg.load_results(tmp_path / "out")["summary"]["command"] == name


def test_help_is_shown():
    assert "--exhaustive" in command("run", "--help")
