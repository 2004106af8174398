"""The command line, on a small case written to a folder."""

import json
import subprocess
import sys
from importlib.metadata import version

import pandas as pd
import pytest
from pytest import approx

import iesagg as package
from iesagg.cli import main

TOML = """
format = 1
name = "Two sites"
currency = "EUR"
[period]
start = 2025-01-01
days = 2
[tariff]
network_charge = 0.1
[search]
population = 12
generations = 4
"""
DEVICES = """site,kind,power_kw,profile,efficiency,energy_kwh,soc_min,soc_max,soc_initial
Town,electric_load,100,town,,,,,
Farm,pv,200,sun,,,,,
Farm,battery,30,,0.9,60,0,1,0.5
Dairy,heat_load,40,town,,,,,
Dairy,heat_pump,50,,3,,,,
Dairy,thermal_tank,20,,0.95,50,0,1,0.5
"""


@pytest.fixture
def case(tmp_path):
    folder = tmp_path / "case"
    folder.mkdir()
    (folder / "case.toml").write_text(TOML)
    (folder / "sites.csv").write_text("name,role\nTown,fixed\nFarm,candidate\nDairy,candidate\n")
    (folder / "devices.csv").write_text(DEVICES)
    time = pd.date_range("2025-01-01", periods=72, freq="h", name="time")
    hour = pd.Series(time.hour, time)
    series = {"price": 0.1 + hour / 200, "town": 0.4 + 0.6 * hour.between(18, 20)}
    pd.DataFrame(series | {"sun": 0.8 * hour.between(10, 14)}).to_csv(folder / "series.csv")
    return folder


@pytest.fixture
def iesagg(monkeypatch, capsys):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["iesagg", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return call


def test_help_imports_nothing_heavy():
    code = "import sys, iesagg.cli; print(sorted({'numpy', 'pandas', 'pyomo'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize("model", ["paper", "firm", "both"])
def test_the_summary_is_the_best_row_of_the_front(iesagg, case, tmp_path, model):
    flags = ["--model", model, "--start", "2025-01-03", "--days", 1, "--seed", 7]
    assert iesagg("run", case, "--out", tmp_path / "out", *flags)[0] == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    front = pd.read_csv(tmp_path / "out" / "front.csv", keep_default_na=False)
    assert set(front["model"]) == ({"paper", "firm"} if model == "both" else {model})
    assert (summary["model"], summary["seed"]) == (model.replace("both", "firm"), 7)
    best = front[front["model"] == summary["model"]].nlargest(1, "topsis_score").iloc[0]
    assert "+".join(summary["members"]) == best["members"]
    for name in ("savings_per_day", "curtailment_rate", "peak_import_kw"):
        assert summary[name] == approx(best[name], abs=1e-4)
    assert pd.read_csv(tmp_path / "out" / "grid.csv")["time"].iloc[0] == "2025-01-03 00:00"
    assert (tmp_path / "out" / "audit.csv").exists() == (model != "firm")


def test_a_runs_schedule_passes_the_audit_and_an_edited_one_does_not(iesagg, case, tmp_path):
    iesagg("run", case, "--out", tmp_path / "run", "--model", "firm", "--members", "Farm,Dairy")
    schedule = tmp_path / "run" / "schedule.csv"
    assert "miss 0.0%" in iesagg("audit", schedule, case, "--out", tmp_path / "a")[1]
    table, mine = pd.read_csv(schedule), tmp_path / "mine.csv"
    table.loc[table["site"] == "Farm", "net_demand_kw"] -= 50
    table.to_csv(mine, sep=";", decimal=",", index=False, encoding="utf-16")
    assert iesagg("audit", mine, case, "--out", tmp_path / "a")[0] == 0
    missed = pd.read_csv(tmp_path / "a" / "audit.csv").groupby("site")["missed_kwh"].sum()
    assert missed["Dairy"] == approx(0, abs=1e-4) and missed["Farm"] > 2000
    table.replace("Dairy", "Diary").to_csv(mine, index=False)
    code, said = iesagg("audit", mine, case, "--out", tmp_path / "a")
    assert code == 2 and "mine.csv, row" in said and "'Diary'" in said
    table.drop(index=10).to_csv(mine, index=False)
    assert "has no value for" in iesagg("audit", mine, case, "--out", tmp_path / "a")[1]


def test_the_version(iesagg):
    assert iesagg("--version") == (0, f"iesagg {version('iesagg')}\n")


def test_every_public_name_is_listed_and_found_and_a_misspelt_one_is_not():
    assert {"plan", "Operation"} < set(dir(package)) == set(package.__all__)
    assert all(getattr(package, name) is not None for name in package.__all__)
    assert not hasattr(package, "plans")


def test_plan_and_backtest_read_the_two_costs_from_the_files(iesagg, case, tmp_path):
    (case / "case.toml").write_text(TOML.replace("[search]", "demand_charge = 5\n[search]"))
    sites = "name,role,joining_cost_per_day\nTown,fixed,\nFarm,candidate,2\nDairy,candidate,500\n"
    (case / "sites.csv").write_text(sites)
    code, said = iesagg("plan", case, "--out", tmp_path / "plan", "--days", 1)
    results = package.load_results(tmp_path / "plan")
    assert code == 0 and "Farm" in said and results["summary"]["members"] == ["Farm"]
    assert results["settlement"].joining_cost_per_day.tolist() == [2, 0]
    assert results["summary"]["settings"]["tariff"]["demand_charge"] == 5

    code, said = iesagg("backtest", case, "--out", tmp_path / "backtest")
    assert code == 2 and "forecast" in said
    series = pd.read_csv(case / "series.csv")
    series.assign(town_forecast=series.town, sun_forecast=0.9 * series.sun).to_csv(
        case / "series.csv", index=False
    )
    assert iesagg("backtest", case, "--out", tmp_path / "backtest", "--days", 1)[0] == 0
    table = package.load_results(tmp_path / "backtest")["backtest"].set_index("policy")
    assert table.savings_per_day["perfect"] == approx(results["summary"]["savings_per_day"])


def test_the_district_is_the_papers_case_in_january_with_nine_whole_pipes(iesagg, tmp_path):
    assert iesagg("init", tmp_path, "--example", "district")[0] == 0
    district = package.load_case(tmp_path)
    assert district.pipes == district.whole_units and len(district.pipes) == 9
    assert "pipes are assumed" in (tmp_path / "README.md").read_text()
    paper = package.example().replace(period={"start": "2016-01-01", "days": 31})
    assert district.times.equals(paper.times)
    for site in paper.sites:
        assert district.site(site.name).devices[: len(site.devices)] == site.devices


def test_the_priced_example_is_the_papers_case_with_two_costs(iesagg, tmp_path):
    priced = package.example().replace(tariff={"demand_charge": 36})
    priced = priced.with_sites(joining_cost_per_day=300)
    assert iesagg("init", tmp_path, "--example", "priced")[0] == 0
    assert package.load_case(tmp_path).fingerprint == priced.fingerprint
    assert package.example("priced").fingerprint == priced.fingerprint
    code, said = iesagg("init", tmp_path / "other", "--example", "pricd")
    assert code == 2 and "Did you mean 'priced'" in said and not (tmp_path / "other").exists()


def test_units_init_and_check(iesagg, case, tmp_path):
    assert iesagg("units", case, "--out", tmp_path / "units")[0] == 0
    assert len(pd.read_csv(tmp_path / "units" / "cost_curves.csv")) == 2 * 48 * 10
    assert iesagg("init", tmp_path / "copy")[0] == 0
    code, said = iesagg("check", tmp_path / "copy")
    assert code == 0 and "IES10" in said
    assert iesagg("init", case)[0] == 2 and (case / "case.toml").read_text() == TOML


@pytest.mark.parametrize(
    "file, old, new, flags, cause",
    [
        ("devices.csv", "heat_pump,50", "heat_pump,20", [], "Dairy cannot meet its heat"),
        ("devices.csv", "pv,200", "pv,much", [], "devices.csv, row 3"),
        ("case.toml", "[search]", "[cluster]\nmax_import_kw = 5\n[search]", [], "nearest"),
        ("case.toml", "", "", ["--members", "Barn"], "'Barn' is not in the case"),
        ("case.toml", "", "", ["--days", 9], "has no value for"),
        ("case.toml", "", "", ["--jobs", 0], "--jobs"),
        ("case.toml", "", "", ["--scheduler", "nonsense://x"], "No Dask scheduler"),
    ],
)
@pytest.mark.parametrize("command", ["run", "plan"])
def test_failures_exit_2_with_the_cause_and_leave_earlier_results(
    iesagg, case, tmp_path, file, old, new, flags, cause, command
):
    out = tmp_path / "out"
    iesagg("units", case, "--out", out)
    before = {path: path.read_bytes() for path in out.iterdir()}
    (case / file).write_text((case / file).read_text().replace(old, new))
    code, said = iesagg(command, case, "--out", out, *flags)
    assert code == 2 and cause in said
    assert {path: path.read_bytes() for path in out.iterdir()} == before


@pytest.mark.parametrize("command", ["plan", "backtest", "run", "units", "audit"])
def test_a_wrong_folder_for_the_results_is_refused_before_the_case_is_read(
    iesagg, tmp_path, command
):
    (tmp_path / "file").touch()
    schedule = [tmp_path / "no.csv"] if command == "audit" else []
    code, said = iesagg(command, *schedule, tmp_path / "no case", "--out", tmp_path / "file/out")
    assert code == 2 and "Cannot write results" in said


def test_an_error_in_a_worker_is_all_that_is_said(case, tmp_path):
    (case / "devices.csv").write_text(DEVICES.replace("heat_load,40", "heat_load,400"))
    words = ["-m", "iesagg", "run", case, "--out", tmp_path / "out", "--jobs", "2", "--no-cache"]
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True)
    said = [line for line in done.stderr.splitlines() if line.strip() and "%|" not in line]
    assert done.returncode == 2
    assert len(said) == 1 and said[0].startswith("Error: Dairy cannot meet its heat demand")


@pytest.mark.parametrize("command", ["plan", "backtest", "run"])
def test_a_likely_slip_reaches_the_terminal_and_the_report(iesagg, case, tmp_path, command):
    settings = TOML.replace('currency = "EUR"', "")
    series = "[series]\nprice.daily = 0.001\ntown.daily = 0.5\nsun.daily = 0.5\n"
    (case / "case.toml").write_text(f'currency = "R&D"\n{settings}{series}')
    code, said = iesagg(command, case, "--days", 1, "--jobs", 1, "--out", tmp_path / "out")
    (warning,) = package.load_results(tmp_path / "out")["summary"]["warnings"]
    assert code == 0 and "averages only 0.001 R&D" in warning and warning in said
    assert "averages only 0.001 R&amp;D" in (tmp_path / "out/report.html").read_text("utf-8")
