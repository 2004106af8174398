"""The site model, on days that can be solved on paper and against PyPSA."""

import numpy as np
import pyomo.environ as pyo
import pytest
from examples import device, hours, needs_shanxi, random_case, shanxi, site_model, tiny
from pytest import approx
from replay import replay_site

from iesagg import Infeasible, baselines, load_case, solve
from iesagg.paper.closed_form import cheapest_flows_at

GAS = {"gas_price": 3.0}
DEAR_EVENING = hours(1, h18=3)


def cost(*devices, **more):
    return baselines(tiny(*devices, **more)).cost_per_day["A"]


@pytest.mark.parametrize(
    "kind, load, efficiency, per_kwh",
    [
        ("heat_pump", "heat_load", 4, 1 / 4),
        ("electric_boiler", "heat_load", 0.8, 1 / 0.8),
        ("air_conditioner", "cooling_load", 2.5, 1 / 2.5),
        ("gas_boiler", "heat_load", 0.75, 0.3 / 0.75),
    ],
)
def test_a_converter_pays_for_its_input_and_upkeep_on_its_output(kind, load, efficiency, per_kwh):
    unit = device(kind, 10, efficiency=efficiency, cost_per_kwh=0.1)
    assert cost(device(load, 10), unit, tariff=GAS) == approx(240 * (per_kwh + 0.1))


def test_cchp_recovers_what_is_needed_and_vents_the_rest():
    # At a price of 1 it runs flat out: 100 kW of gas for 30, 40 kW sold. Without venting, the
    # 6 kW of heat would hold it to a fifth of that.
    unit = device("cchp", 40, efficiency=0.4, heat_efficiency=0.3, cooling_efficiency=0.2)
    loads = device("heat_load", 6), device("cooling_load", 20)
    assert cost(unit, *loads, tariff=GAS) == approx(24 * (30 - 40))
    # At a price of 0 it burns only what the cooling needs, which is still 100 kW.
    assert cost(unit, *loads, tariff=GAS, price=0) == approx(24 * 30)


@pytest.mark.parametrize("step_minutes", [15, 30, 60])
def test_a_battery_loses_energy_both_ways(step_minutes):
    # It sells 10 kWh at 3 and buys 10 / 0.8**2 back at 1. One loss only would give -17.5.
    battery = device("battery", 10, energy_kwh=100, efficiency=0.8)
    price = np.repeat(DEAR_EVENING, 60 // step_minutes)
    assert cost(battery, price=price, period={"step_minutes": step_minutes}) == approx(-14.375)


def test_a_store_keeps_to_its_band():
    battery = device("battery", 100, energy_kwh=10, soc_min=0.2, soc_max=0.9)
    assert cost(battery, price=DEAR_EVENING) == approx(-7 * 2)


def test_charging_and_discharging_share_the_power_limit():
    # Paid to consume, it burns energy: 8 in and 2 out fill the 10 kW and keep the level.
    battery = device("battery", 10, energy_kwh=1e-9, efficiency=0.5)
    assert cost(battery, price=-1) == approx(-24 * 6)


@pytest.mark.parametrize("step_minutes", [15, 60])
def test_a_store_held_at_one_level_pays_for_its_leak(step_minutes):
    band = {"soc_min": 0.5, "soc_max": 0.500000001}
    battery = device("battery", 50, energy_kwh=100, loss_per_hour=0.1, **band)
    steps = 1440 // step_minutes
    leak = 50 * (1 - 0.9 ** (step_minutes / 60)) * steps
    assert cost(battery, period={"step_minutes": step_minutes}) == approx(leak)


def test_a_ramp_limit_makes_a_generator_run_at_a_loss_beside_its_best_hour():
    # Power costs 1 to make. It earns 9 a kW at noon, but 60 kW then need 30 kW either side.
    unit = device("cchp", 60, efficiency=0.3, ramp_kw_per_min=0.5)
    assert cost(unit, price=hours(0, h12=10), tariff=GAS) == approx(-60 * 9 + 2 * 30)
    # In the first hour nothing comes before it.
    assert cost(unit, price=hours(0, h0=10), tariff=GAS) == approx(-60 * 9 + 30)


@pytest.mark.parametrize("band_kwh, moved", [(2, 4), (100, 10)])
def test_a_building_coasts_within_its_band_and_never_gives_heat_back(band_kwh, moved):
    # From the top of the band to the bottom; or the hour's whole load, and no more.
    plant = device("heat_load", 10), device("electric_boiler", 50, efficiency=1)
    building = device("building", 40, energy_kwh=band_kwh)
    assert cost(*plant, building, price=DEAR_EVENING) == approx(260 - 2 * moved)


def test_a_leaky_building_saves_by_staying_at_the_edge_of_its_band():
    # 2 kWh below the set-point from the first hour on, it leaks 0.2 kWh less in each of 23 more.
    plant = device("cooling_load", 10), device("air_conditioner", 50, efficiency=1)
    building = device("building", 40, energy_kwh=2, loss_per_hour=0.1, carrier="cooling")
    assert cost(*plant, building) == approx(240 - 23 * 0.2)


@pytest.mark.parametrize("more, moved", [({}, 10), ({"energy_kwh": 3}, 3)])
def test_flexible_load_moves_no_more_than_there_is(more, moved):
    shift = device("flexible_load", 40, cost_per_kwh=0.5, **more)
    assert cost(device("electric_load", 10), shift, price=DEAR_EVENING) == approx(260 - 1.5 * moved)


@pytest.mark.parametrize(
    "price, flows", [(0.1, (0, 6, 0)), (0, (0, 6, 0)), (-0.1, (0, 0, 6)), (-0.3, (4, 0, 10))]
)
def test_a_meter_curtails_only_when_that_pays(price, flows):
    found = cheapest_flows_at(*np.array([-6.0, 10.0, price + 0.2, price]))
    assert found == approx(flows)
    site = device("electric_load", 4), device("pv", 10)
    model = site_model(tiny(*site, price=price, tariff={"network_charge": 0.2}), "A")
    assert solve(model) == approx(24 * ((price + 0.2) * found[0] - price * found[1]))


def test_of_equally_cheap_days_the_flattest_is_the_papers_baseline():
    site = device("electric_load", 24, profile="noon"), device("battery", 50, energy_kwh=100)
    case = tiny(*site, series={"noon": hours(0, h12=1)}).simplified()
    assert baselines(case).net_demand["A"].tolist() == approx([1] * 24, abs=1e-4)


@pytest.mark.parametrize("days", [1, 3])
@pytest.mark.parametrize("kind", ["battery", "flexible_load"])
@pytest.mark.parametrize("pv_kw", [0, 50])
def test_energy_is_not_moved_where_that_earns_nothing(pv_kw, kind, days):
    site = device("electric_load", 20), device("pv", pv_kw), device(kind, 10, energy_kwh=20)
    dispatch = baselines(tiny(*site, period={"days": days})).dispatch
    assert dispatch["discharge_kw"].max() == approx(0, abs=1e-6)


def test_the_papers_baseline_of_a_day_does_not_depend_on_the_days_before():
    case = random_case(2, days=3).simplified()
    last = baselines(case.replace(period={"start": "2025-01-03", "days": 1})).net_demand
    assert baselines(case).net_demand.loc[last.index].to_numpy() == approx(last.to_numpy())


@pytest.mark.parametrize("seed", range(4))
def test_baselines_replay_and_cost_what_a_fresh_pyomo_solve_costs(seed):
    case = random_case(seed, days=2).simplified()
    base = baselines(case)
    for name in case.candidates:
        net, running = replay_site(case, name, base.dispatch)
        assert net == approx(base.net_demand[name].to_numpy(), abs=1e-5)
        assert running / 2 == approx(base.running_cost[name])
        model = site_model(case, name, 1)
        pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
        assert base.daily_cost[name].iloc[1] == approx(pyo.value(model.cost), abs=1e-5)


@pytest.mark.parametrize("name", ["IES1", "IES2", "IES5", "IES6", "IES7", "IES8"])
def test_site_costs_agree_with_pypsa(name):
    from benchmarks.rivals import pypsa_cost

    case = load_case().replace(period={"days": 2})
    assert 2 * baselines(case).cost_per_day[name] == approx(pypsa_cost(case, name, None), abs=1e-4)
    case = case.simplified()
    assert baselines(case).daily_cost[name].iloc[1] == approx(pypsa_cost(case, name, 1), abs=1e-4)


def test_an_infeasible_site_is_named_with_carrier_hour_and_shortfall():
    site = device("heat_load", 10, profile="cold"), device("heat_pump", 15, efficiency=3)
    case = tiny(*site, series={"cold": hours(1) + hours(1, h6=2.2)}, period={"days": 2})
    with pytest.raises(
        Infeasible, match="A cannot meet its heat .* 7 kW short at 2025-01-02 06:00"
    ):
        baselines(case)


def test_a_store_that_cannot_make_up_its_leak_is_named():
    with pytest.raises(Infeasible, match=r"store \(battery\) leaks"):
        cost(device("battery", 1, energy_kwh=100, loss_per_hour=0.5))


def test_solve_raises_rather_than_keep_old_values():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 2))
    model.gain = pyo.Objective(expr=3 * model.x + 1, sense=pyo.maximize)
    assert (solve(model), model.x.value) == (7, 2)
    model.impossible = pyo.Constraint(expr=model.x >= 3)
    with pytest.raises(Infeasible):
        solve(model)


@needs_shanxi
def test_shanxi_stand_alone_costs():
    expected = [6194.98, 7231.95, 1096.00, 5835.30, -1690.31, 7193.33, 2329.27, -1621.68, 468.49]
    found = baselines(case := shanxi()).cost_per_day[list(case.candidates)]
    assert found.tolist() == approx([*expected, 430.03], abs=0.006)
