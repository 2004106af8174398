"""The terms that the paper's method carries, and those at which it stops."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from examples import device, hours, tiny
from pytest import approx

import iesagg
from iesagg import InputError
from iesagg.cli import main
from iesagg.paper import Genome, box_plan

SETTINGS = """
format = 1
[period]
start = 2025-01-01
days = 1
[tariff]
export_price = 0.05
network_charge = 0.1
sharing_fee = 0.13
[cluster]
meter = "own"
[search]
population = 8
generations = 3
[series.price]
daily = 0.2
[series.flat]
daily = 1
[series.midday]
daily = { "10:00" = 1, "14:00" = 0 }
"""
DEVICES = "site,kind,power_kw,profile\nShop,electric_load,100,flat\nRoof,pv,100,midday\n"


@pytest.fixture
def folder(tmp_path):
    """A roof has 400 kWh a day for a shop, and pays 20 a day to join.

    Behind one free meter each kWh would save 0.3 - 0.05, which is 80 a day after joining. But the
    shop keeps its meter and pays a fee, so a kWh saves only 0.02, and joining loses 12.
    """
    folder = tmp_path / "case"
    folder.mkdir()
    (folder / "case.toml").write_text(SETTINGS)
    (folder / "sites.csv").write_text("name,role,joining_cost_per_day\nShop,fixed,\nRoof,,20\n")
    (folder / "devices.csv").write_text(DEVICES)
    return folder


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*words):
        monkeypatch.setattr(sys, "argv", ["iesagg", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        return ended.value.code, printed.out + printed.err

    return run


def write_schedule(path, site, kw):
    times = pd.date_range("2025-01-01", periods=24, freq="h")
    pd.DataFrame({"time": times, "site": site, "net_demand_kw": kw}).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("name", ["run", "units", "audit"])
def test_a_command_stops_at_a_fee_unless_it_is_asked_to_simplify(name, folder, command, tmp_path):
    out = tmp_path / "out"
    words = [name, folder, "--out", out]
    if name == "audit":
        words.insert(1, write_schedule(tmp_path / "schedule.csv", "Roof", 0))
    code, said = command(*words)
    assert code == 2 and 'sharing_fee, meter = "own"' in said and "--simplify" in said
    assert not list(out.glob("*.csv"))

    code, said = command(*words, "--simplify")
    assert code == 0 and 'leave out sharing_fee, meter = "own"' in said
    if name == "run":
        summary = json.loads((out / "summary.json").read_text())
        assert summary["savings_per_day"] == approx(80)
        assert "leave out sharing_fee" in (out / "report.html").read_text()


def test_a_simplified_audit_still_holds_the_limits_of_the_devices(folder, command, tmp_path):
    # The engine is off or gives at least 60 kW, so it misses the 40 kW asked for by 20.
    devices = "site,kind,power_kw,profile,efficiency,min_load\nShop,electric_load,100,flat,,\n"
    (folder / "devices.csv").write_text(devices + "Roof,cchp,100,,0.4,0.6\n")
    (folder / "case.toml").write_text(SETTINGS.replace("[tariff]", "[tariff]\ngas_price = 3"))
    schedule = write_schedule(tmp_path / "schedule.csv", "Roof", hours(0, h12=-40))
    code, said = command("audit", schedule, folder, "--out", tmp_path / "out", "--simplify")
    assert code == 0 and "min_load" not in said, said
    summary = iesagg.load_results(tmp_path / "out")["summary"]
    assert summary["audit"]["missed_share"] == approx(20 / 40)


@pytest.mark.parametrize(
    "question",
    [
        iesagg.run,
        iesagg.virtual_units,
        iesagg.paper_front,
        iesagg.firm_front,
        Genome,
        lambda case: iesagg.firm_plan(case, "Roof"),
        lambda case: iesagg.paper_plan(case, "Roof"),
        lambda case: box_plan(case, "Roof"),
        lambda case: iesagg.negotiate(case, "Roof"),
        lambda case: iesagg.exact_cost_curve(case, "Roof", case.times[0]),
    ],
)
def test_every_part_of_the_method_stops_there_too(question, folder):
    with pytest.raises(InputError, match="cannot carry sharing_fee"):
        question(iesagg.load_case(folder))


def by_offers(case, members):
    return iesagg.coordinate(case, iesagg.negotiate(case, members, tolerance=0).offers)


@pytest.mark.parametrize("plan", [iesagg.firm_plan, iesagg.paper_plan, box_plan, by_offers])
def test_charges_that_vary_in_time_reach_the_plan_and_its_accounts(plan):
    # The engine's kWh costs 0.6, but 0.2 at 21:00. A kWh sold earns 0.1. One bought costs 0.3,
    # but 0.8 at 22:00 for the network charge and 0.9 at 23:00 for its carbon.
    series = {
        "gas_price": hours(3, h21=1),
        "network_charge": hours(0.2, h22=0.7),
        "grid_kg_per_kwh": hours(0, h23=0.6),
    }
    rows = device("electric_load", 10, "Town"), device("cchp", 10, efficiency=0.5)
    case = tiny(*rows, price=0.1, series=series, tariff={"carbon_price": 1000})
    found = plan(case, "A")
    assert found.schedule["A"].tolist() == approx(hours(0, h21=-10, h22=-10, h23=-10), abs=1e-5)
    assert found.savings_per_day == approx(1 + 2 + 3)
    books = iesagg.accounts(case, found, iesagg.share(case, found))
    joined = books.table.set_index(["entity", "situation"]).loc["A", "cluster"]
    assert joined["gas"] + joined["upkeep"] == approx(2 + 6 + 6)
    if plan is iesagg.firm_plan:
        assert joined["gas"] == approx(14)
    assert books.savings.to_dict() == approx({"netting": 0, "redispatch": 6}, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "tariff",
    [
        {"demand_charge": 20, "standing_charge": 3},
        {"peaks": [{"charge": 10, "during": "daytime"}]},
        {"peaks": [{"charge": 20, "over": "period"}]},
    ],
)
def test_the_closed_form_bill_is_that_of_the_solved_meter(tariff, seed):
    rng = np.random.default_rng(seed)
    series = {name: rng.uniform(0, 1, 48).tolist() for name in ("use", "gusts")}
    series["daytime"] = [0] * 8 + [1] * 12 + [0] * 4
    case = tiny(
        device("electric_load", 50, profile="use"),
        device("wind", 40, profile="gusts"),
        price=rng.uniform(-0.6, 0.6, 48).tolist(),
        series=series,
        period={"start": "2025-01-31", "days": 2},
        tariff=tariff,
    )
    base = iesagg.baselines(case)
    bill = iesagg.daily_bill(case, iesagg.by_day(case, base.net_demand["A"]), case.available("A"))
    assert bill.mean() == approx(base.cost_per_day["A"])
    several = case.replace(tariff={"demand_charge": 5, "peaks": [{"charge": 1, "over": "period"}]})
    with pytest.raises(InputError, match="several demand charges"):
        iesagg.daily_bill(several, np.zeros((2, 24)), case.available("A"))
