"""An agreement and a schedule as folders, through the command line."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import iesagg
from iesagg import InputError, load_results
from iesagg.cli import app
from iesagg.operating.agreement import agreement_of
from tests.examples import device, tiny
from tests.operation.chains import busy, greatest_difference

RELEASED = Path(__file__).parents[1] / "released"
TOML = """
[period]
start = 2025-03-30
days = 2
timezone = "Europe/Berlin"
[tariff]
gas_price = 1.1
export_price = 0.04
demand_charge = 12
[files.series]
timezone = "standard"
"""


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    """A folder with a case, its series as a table, and its plan."""
    root = tmp_path_factory.mktemp("signed")
    case = busy(3, "2025-03-30", 2)
    folder = root / "case"
    folder.mkdir()
    (folder / "case.toml").write_text(TOML)
    case.devices.to_csv(folder / "devices.csv", index=False)
    (folder / "sites.csv").write_text("name,role\nMill,candidate\nHall,candidate\nTown,fixed\n")
    series = case.replace(period={"start": "2025-03-22", "days": 10}).series
    series.to_csv(folder / "series.csv")
    iesagg.write_results(iesagg.plan(iesagg.load_case(folder), "Mill+Hall"), root / "plan")
    return root, series


def test_a_chain_through_the_files_is_rolling_while_the_loads_come_in(signed, tmp_path):
    root, series = signed
    rolling = iesagg.backtest(iesagg.load_case(root / "case"), plan=root / "plan").plans["rolling"]
    live = shutil.copytree(root / "case", tmp_path / "case")
    out = tmp_path / "out"
    state = []
    for standard, wall in enumerate([0, 1, 3, 4]):
        now = pd.Timestamp("2025-03-30") + pd.Timedelta(hours=standard)
        series[:now].reindex(series.index).assign(price=series["price"]).to_csv(live / "series.csv")
        at = f"2025-03-30 {wall:02}:00"
        said = command("schedule", live, "--plan", root / "plan", "--at", at, *state, "--out", out)
        assert f"For the 60 minutes from {at}:\n  Mill: " in said
        dispatch = load_results(out)["dispatch"]
        assert dispatch["time"][0] == now
        assert greatest_difference(dispatch[dispatch["time"] == now], rolling.dispatch) < 1e-6
        state = ["--state", out / "state.csv"]

    before = contents(out)
    assert {"dispatch.csv", "schedule.csv", "grid.csv", "prices.csv"} < set(before)
    # A spreadsheet saves the state in its own way.
    table = pd.read_csv(out / "state.csv", parse_dates=["time"]).rename(columns=str.title)
    saved = tmp_path / "saved.csv"
    table.to_csv(saved, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", encoding="utf-16")
    again = iesagg.schedule(live, root / "plan", at, saved)
    assert greatest_difference(again.dispatch, dispatch) < 1e-6
    with pytest.raises(InputError, match="state.csv has no row for 2025-03-30 01:00"):
        command(
            "schedule",
            live,
            "--plan",
            root / "plan",
            "--at",
            "2025-03-30 01:00",
            *state,
            "--out",
            out,
        )
    assert contents(out) == before


@pytest.mark.parametrize("name", ["schedule", "backtest", "stress"])
def test_no_command_replaces_the_plan_that_it_was_given(signed, name):
    root, _ = signed
    before = contents(root / "plan")
    at = ["--at", "2025-03-30"] if name == "schedule" else []
    with pytest.raises(InputError, match="holds a plan"):
        command(name, root / "case", "--plan", root / "plan", *at, "--out", root / "plan")
    assert contents(root / "plan") == before


def test_a_schedule_replaces_no_other_results(signed, tmp_path):
    root, _ = signed
    other = shutil.copytree(RELEASED / "0.3.0" / "backtest", tmp_path / "other")
    with pytest.raises(InputError, match="holds other results"):
        iesagg.write_results(iesagg.schedule(root / "case", root / "plan", "2025-03-30"), other)


def test_the_recipe_runs_as_it_is_printed(tmp_path, monkeypatch):
    page = (RELEASED.parents[1] / "book" / "recipes.md").read_text("utf-8")
    state, commands = re.findall(r"```\w+\n(.*?)```", page.split("## Running a plan")[1], re.S)[:2]
    monkeypatch.chdir(tmp_path)
    shutil.copytree(RELEASED / "0.3.0" / "plan", "signed")
    shutil.copytree(RELEASED / "0.3.0" / "case", "my-case")
    Path("now.csv").write_text(state)
    for line in commands.replace("\\\n", " ").splitlines():
        assert "Hall: " in command(*shlex.split(line)[1:])
    assert load_results("today")["summary"]["steps"] == 17 + 24


@pytest.fixture(scope="module")
def roof():
    """The case of a released plan that builds all the 300 kW of PV that it may."""
    return iesagg.load_case(RELEASED / "0.3.0" / "case"), RELEASED / "0.3.0" / "plan"


@pytest.mark.parametrize(("release", "member"), [("0.2.0", "学校"), ("0.3.0", "Hall")])
def test_a_released_plan_can_be_scheduled(release, member):
    case = iesagg.load_case(RELEASED / release / "case")
    result = iesagg.schedule(case, RELEASED / release / "plan", case.times[0])
    settlement = load_results(RELEASED / release / "plan")["settlement"].set_index("site")
    assert result.agreement.transfers[member] == settlement["transfer_per_day"][member]
    assert list(result.schedule) == list(result.agreement.members) and member in result.schedule


def with_pv(case, **columns):
    devices = case.devices
    for column, value in columns.items():
        devices.loc[devices["kind"] == "pv", column] = value
    return case.with_devices(devices)


def test_sizes_are_the_kw_that_were_built(roof):
    case, plan = roof
    wider = with_pv(case, power_kw=1200)
    assert agreement_of(plan, wider).shares == {("Roof", "pv"): approx(0.25)}
    assert agreement_of(agreement_of(plan, wider), case).shares == {("Roof", "pv"): approx(1)}
    assert agreement_of(plan, with_pv(case, optional=False)).shares == {}


def test_what_a_site_would_build_alone_keeps_its_kw_too(tmp_path):
    """Alone, A builds 10 kW for its load. In the cluster, the surplus of B serves it."""
    option = {"optional": True, "capital_cost": 100, "lifetime_years": 20}
    rows = device("electric_load", 10), device("pv", 40, **option), device("pv", 20, "B")
    case = tiny(*rows, tariff={"export_price": 0})
    iesagg.write_results(iesagg.plan(case, "A+B"), tmp_path)
    devices = case.devices
    devices.loc[1, "power_kw"] = 100
    agreement = agreement_of(tmp_path, case.with_devices(devices))
    assert agreement.shares == {("A", "pv"): 0}
    assert agreement.alone_shares == {("A", "pv"): approx(0.1)}


def another(case, **row):
    return case.with_devices(pd.concat([case.devices, pd.DataFrame([row])]))


NEW_STORE = {"kind": "battery", "name": "new", "power_kw": 1, "energy_kwh": 1, "optional": True}
MISFITS = {
    "names the site 'Hall'": lambda c: c.with_devices(c.devices.query("site != 'Hall'")),
    "device 'battery' of Hall": lambda c: c.with_devices(c.devices.query("kind != 'battery'")),
    "'Town' is one of its fixed sites": lambda c: c.with_sites(role={"Town": "candidate"}),
    "'Roof' is one of its members": lambda c: with_pv(c, optional=False).with_sites(
        role={"Roof": "fixed"}, joining_cost_per_day={"Roof": 0}
    ),
    "does not know 'Shop'": lambda c: another(
        c, site="Shop", kind="pv", power_kw=1, profile=c.site("Roof").devices[0].profile
    ).with_sites(role={"Shop": "fixed"}),
    "never sized the new of Hall": lambda c: another(
        c, site="Hall", capital_cost=1, lifetime_years=1, **NEW_STORE
    ),
    "allows at most 200 kW": lambda c: with_pv(c, power_kw=200),
    "has 200 kW, not optional": lambda c: with_pv(c, power_kw=200, optional=False),
    "builds at least 600 kW": lambda c: with_pv(c, power_kw=1200, min_share=0.5),
    "in EUR, and the case's in USD": lambda c: c.replace(currency="USD"),
}


@pytest.mark.parametrize("said", MISFITS)
def test_a_plan_that_does_not_fit_the_case_is_refused(roof, said):
    case, plan = roof
    with pytest.raises(InputError, match=f"does not fit the case.*{said}"):
        agreement_of(plan, MISFITS[said](case))


def test_a_folder_without_a_plan_is_refused(roof, tmp_path):
    case, plan = roof
    with pytest.raises(InputError, match="holds no results"):
        agreement_of(tmp_path, case)
    with pytest.raises(InputError, match="results of backtest, not a plan"):
        agreement_of(plan.parent / "backtest", case)
    edited = shutil.copytree(plan, tmp_path / "plan")
    (edited / "settlement.csv").write_text("site,gain_per_day\nRoof,1\n")
    with pytest.raises(InputError, match="has been changed since"):
        agreement_of(edited, case)
