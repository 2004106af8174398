"""What sites have beyond the paper's: each on paper, and all together against PyPSA."""

import numpy as np
import pytest
from examples import device, hours, site_model, tiny
from pytest import approx
from real_sites import real_case
from replay import grid_bill, replay_site

import iesagg
from iesagg import Infeasible, InputError, baselines, solve
from iesagg.case.kinds import KINDS, Kind
from iesagg.model.ledger import booked
from iesagg.paper.omissions import for_paper
from iesagg.questions.plan import spilled
from iesagg.solving.solver import Solver

GAS, TWO_DAYS = {"gas_price": 3.0}, {"days": 2}
LOAD, BATTERY = device("electric_load", 10), device("battery", 50, energy_kwh=100)
#: A kWh from it costs 0.6.
ENGINE = device("cchp", 10, efficiency=0.5)


def alone(*devices, sites=None, full=True, **more):
    """Site A's cost a day, once its set-points have been replayed."""
    case = tiny(*devices, solver={"gap": 0}, **more).with_sites(**sites or {})
    base = baselines(case if full else for_paper(case.simplified()))
    replay_site(case, "A", base.dispatch, full)
    return base.cost_per_day["A"]


def test_efficiency_follows_its_series_from_day_to_day():
    site = device("heat_load", 12), device("heat_pump", 12, efficiency=4, efficiency_profile="mild")
    case = tiny(*site, series={"mild": hours(1) + hours(0.5)}, period=TWO_DAYS)
    assert baselines(case).daily_cost["A"].tolist() == approx([72, 144])


def test_a_derated_heat_pump_leaves_the_rest_to_the_boiler():
    pump = device("heat_pump", 12, efficiency=2, availability_profile="up")
    site = device("heat_load", 10), pump, device("electric_boiler", 10)
    assert alone(*site, series={"up": hours(1, h6=0.5)}) == approx(23 * 5 + 3 + 4)


def test_a_derated_battery_gives_less_in_the_dear_hour():
    store, series = BATTERY | {"availability_profile": "up"}, {"up": hours(1, h18=0.1)}
    assert alone(LOAD, store, price=hours(1, h18=3), series=series) == approx(260 - 2 * 5)


@pytest.mark.parametrize("most, free", [(None, 50), (15, 5)])
def test_an_import_limit_holds_a_battery_back_in_the_free_hour(most, free):
    cost = alone(LOAD, BATTERY, price=hours(1, h3=0), sites={"max_import_kw": most})
    assert cost == approx(230 - free)


@pytest.mark.parametrize("name", ["A", "Town"])
def test_what_a_site_cannot_export_it_curtails(name):
    case = tiny(device("pv", 10, name), device("electric_load", 4, name))
    base = baselines(case := case.with_sites(max_export_kw={name: 2}))
    assert base.cost_per_day[name] == approx(-48)
    assert spilled(case, [name], base.dispatch) == approx(4)


@pytest.mark.parametrize("name", ["A", "Town"])
def test_a_site_that_is_paid_to_import_curtails_only_up_to_its_limit(name):
    case = tiny(device("pv", 10, name), device("electric_load", 8, name), price=-1)
    assert baselines(case.with_sites(max_import_kw={name: 3})).cost_per_day[name] == approx(-72)


def test_hydrogen_is_made_when_power_is_free_and_kept():
    site = device("hydrogen_load", 6), device("electrolyser", 30, efficiency=0.6)
    tank, price = device("hydrogen_tank", 50, energy_kwh=200), hours(1, h3=0)
    assert alone(*site, price=price) == approx(23 * 10)
    assert alone(*site, tank, price=price) == approx((144 - 30) / 0.6)


def test_a_fuel_cell_gives_power_and_heat_in_the_dear_hour():
    site = device("electric_load", 5), device("heat_load", 3), device("electric_boiler", 3)
    site += device("electrolyser", 10, efficiency=0.5), device("hydrogen_tank", 10, energy_kwh=40)
    cell = device("fuel_cell", 5, efficiency=0.5, heat_efficiency=0.3)
    assert alone(*site, cell, price=hours(1, h18=10)) == approx(23 * 8 + 5 / 0.5 / 0.5)


def test_an_absorption_chiller_runs_on_heat():
    site = device("cooling_load", 7), device("absorption_chiller", 7, efficiency=0.7)
    assert alone(*site, device("gas_boiler", 10), tariff=GAS) == approx(24 * 10 * 0.3)


def test_vehicles_charge_in_the_cheapest_hours_in_which_they_are_there():
    cars = device("ev_charging", 10, energy_kwh=30, availability_profile="parked")
    price, series = hours(1, h3=0.5, h12=0), {"parked": hours(1, h12=0)}
    assert alone(cars, price=price, series=series, period=TWO_DAYS) == approx(5 + 20)


def test_imports_and_gas_emit_and_pay_and_exports_earn_no_credit():
    site = LOAD, device("pv", 30, profile="noon"), device("heat_load", 5), device("gas_boiler", 5)
    tariff = GAS | {"grid_kg_per_kwh": 0.5, "gas_kg_per_m3": 2, "carbon_price": 100}
    base = baselines(tiny(*site, series={"noon": hours(0, h12=1)}, tariff=tariff))
    assert [booked(base.ledger, item) for item in ("grid_kg", "gas_kg")] == approx([115, 24])
    assert base.cost_per_day["A"] == approx(230 - 20 + 36 + 0.1 * (115 + 24))


@pytest.mark.parametrize("min_load, an_hour", [(0.1, 1.2), (0.3, 1.8), (0.5, 2)])
def test_an_engine_runs_at_its_minimum_load_or_not_at_all(min_load, an_hour):
    site = device("electric_load", 2), ENGINE | {"min_load": min_load}
    tariff = GAS | {"export_price": 0}
    assert alone(*site, tariff=tariff) == approx(24 * an_hour)
    assert alone(*site, tariff=tariff, full=False) == approx(24 * 1.2)


@pytest.mark.parametrize(
    "start_cost, expected", [(0.5, 110 + 12 + 1), (5, 105 + 18 + 5), (40, 150)]
)
def test_an_engine_restarts_or_runs_through_or_stays_off(start_cost, expected):
    engine = ENGINE | {"min_load": 1, "start_cost": start_cost}
    assert alone(LOAD, engine, price=hours(0.5, h8=2, h10=2), tariff=GAS) == approx(expected)


def test_an_engine_is_off_before_the_period_and_runs_through_midnight():
    engine = ENGINE | {"min_load": 1, "start_cost": 5}
    assert alone(LOAD, engine, price=2, tariff=GAS, period=TWO_DAYS) == approx(144 + 5 / 2)


def test_a_slow_engine_starts_to_its_minimum_load_and_stops_from_it():
    engine = ENGINE | {"min_load": 0.6, "ramp_kw_per_min": 1 / 60}
    assert alone(LOAD, engine, price=hours(0, h8=2, h9=2), tariff=GAS) == approx(2 * (3.6 + 8))


def test_an_exclusive_store_cannot_burn_energy_that_it_is_paid_to_take():
    store = device("battery", 10, energy_kwh=0, efficiency=0.5, exclusive=True)
    assert alone(store, price=-1, full=False) == approx(-24 * (8 - 2))
    assert alone(store, price=-1) == approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "storage, full, carried, warm_up",
    [("period", True, 50, 5), ("day", True, 0, 5), ("period", False, 0, 0)],
)
def test_stores_and_ramps_reach_across_midnight(storage, full, carried, warm_up):
    period = TWO_DAYS | {"storage": storage}
    cost = alone(LOAD, BATTERY, price=hours(1) + hours(3), period=period, full=full)
    assert cost == approx((960 - 2 * carried) / 2)
    engine = ENGINE | {"ramp_kw_per_min": 5 / 60}
    cost = alone(LOAD, engine, price=hours(0) + hours(2), period=period, tariff=GAS, full=full)
    assert cost == approx((144 + 0.6 * warm_up) / 2)


def test_a_linked_period_pays_for_the_peak_of_each_month():
    period = {"start": "2025-04-30", "days": 2, "storage": "period"}
    site = LOAD | {"profile": "use"}, BATTERY | {"energy_kwh": 48, "soc_initial": 1}
    # April's kW is dearer, since its month is shorter, so the battery takes 2 kW from it to May.
    cost = alone(
        *site, series={"use": hours(1) + hours(2)}, period=period, tariff={"demand_charge": 930}
    )
    assert cost == approx((720 + 31 * 8 + 30 * 22) / 2)


@pytest.mark.parametrize("seed, charge", [(0, 0), (1, 30), (2, 30)])
def test_a_site_with_everything_agrees_with_pypsa(seed, charge):
    from benchmarks.rivals import pypsa_cost

    case = real_case(seed, sites=1, ramps=False, demand_charge=charge).replace(solver={"gap": 0})
    base = baselines(case)
    net, running = replay_site(case, "S0", base.dispatch, full=True)
    paid = running + grid_bill(case, net.clip(min=0), (-net).clip(min=0))
    assert 2 * base.cost_per_day["S0"] == approx(paid)
    assert paid == approx(pypsa_cost(case, "S0", None), rel=1e-6)
    simple = baselines(for_paper(case.simplified()))
    assert base.cost_per_day["S0"] != approx(simple.cost_per_day["S0"], rel=1e-4)


def test_swapping_days_in_gives_what_building_them_does():
    case = for_paper(real_case(4, days=4).simplified())
    swapped = Solver.of(case, case.candidates, case.community)
    assert swapped.days_at_once == 1
    for day in (2, 0, 1, 2):
        swapped.load(day)
        built = iesagg.Operation(case.window(range(day, day + 1)))
        assert swapped.least(swapped.cost) == approx(solve(built.model))
    cold = 0.8 * case.series.weather.to_numpy()
    swapped.show(case.window(range(1, 2), {"weather": cold[24:48]}))
    other = iesagg.Operation(case.with_series(weather=cold).window(range(1, 2)))
    assert swapped.least(swapped.cost) == approx(solve(other.model))


def test_the_replay_catches_each_broken_rule():
    case = real_case(1, sites=1, days=1, gas_price=1)  # Cheap, so that the engine runs.
    dispatch = baselines(case).dispatch
    replay_site(case, "S0", dispatch, full=True)
    table = case.devices
    stricter = [
        case.with_sites(max_import_kw=1),
        case.with_series(service=case.series.service / 2),
        case.with_series(weather=1),
        case.with_devices(table.assign(min_load=table.min_load * 2)),
        case.with_devices(table.replace({"energy_kwh": {90: 91}})),
    ]
    for other in stricter:
        with pytest.raises(AssertionError):
            replay_site(other, "S0", dispatch, full=True)
    case = tiny(device("battery", 10, energy_kwh=0, efficiency=0.5, exclusive=True), price=-1)
    with pytest.raises(AssertionError):
        replay_site(case, "A", baselines(case.simplified()).dispatch, full=True)


def test_a_new_kind_is_one_row(monkeypatch):
    monkeypatch.setitem(KINDS, "gas_chiller", Kind("converter", "cooling", takes="gas"))
    case = tiny(device("cooling_load", 8), device("gas_chiller", 8, efficiency=0.8), tariff=GAS)
    assert solve(site_model(case, "A")) == approx(24 * 10 * 0.3)


def test_what_the_papers_method_cannot_carry_is_named():
    assert for_paper(plain := tiny(LOAD).simplified()) is plain
    message = "cannot carry min_load, start_cost, exclusive.*--simplify"
    with pytest.raises(InputError, match=message):
        for_paper(real_case(0))


@pytest.mark.parametrize(
    "row, series, message",
    [
        (ENGINE | {"min_load": 40}, 1, "Device 1: min_load is 40"),
        (ENGINE | {"exclusive": True}, 1, "exclusive does not apply to cchp"),
        (BATTERY | {"start_cost": 1}, 1, "start_cost does not apply to battery"),
        (device("ev_charging", 5), 1, "ev_charging needs energy_kwh"),
        (device("fuel_cell", 5, cooling_efficiency=0.2), 1, "cooling_efficiency does not apply"),
        (ENGINE | {"availability_profile": "x"}, hours(1, h5=80), r"05:00\): 80 is outside 0 to 1"),
        (
            ENGINE | {"efficiency_profile": "x"},
            hours(1, h5=3),
            "05:00.* cchp of A 1.5, .*at most 1",
        ),
        (ENGINE | {"efficiency_profile": "x"}, 0, "must be above 0"),
        (ENGINE | {"efficiency_profile": "y"}, 1, "no series 'y', which the cchp of A needs"),
    ],
)
def test_a_wrong_value_is_named(row, series, message):
    with pytest.raises(InputError, match=message):
        tiny(row, series={"x": series})


HEAT, PUMP = device("heat_load", 4), device("heat_pump", 10, efficiency=2)
SPIKE = {"profile": "spike"}


@pytest.mark.parametrize(
    "site, limits, message",
    [
        ([LOAD | SPIKE], {"max_import_kw": 12}, "max_import_kw = 12: .* 8 kW over at .* 06:00"),
        (
            [LOAD | SPIKE | {"site": "Town"}],
            {"max_import_kw": {"Town": 12}},
            "Town cannot keep to max_import_kw = 12: .* 8 kW over at .* 06:00",
        ),
        ([HEAT | SPIKE, PUMP], {"max_import_kw": 3}, "max_import_kw = 3: .* 1 kW over at .* 06:00"),
        (
            [HEAT | SPIKE, ENGINE | {"heat_efficiency": 0.5}],
            {"max_export_kw": 5},
            "max_export_kw = 5: .* 3 kW over at .* 06:00",
        ),
        (
            [HEAT, PUMP | {"availability_profile": "up"}],
            {"max_import_kw": 50},
            "heat demand: .* 3 kW short at .* 06:00 .*availability_profile leaves heat_pump 1 kW",
        ),
        ([HEAT, PUMP | {"min_load": 0.5}], {}, "heat demand: it is 4 kW short .* min_load keeps"),
        (
            [device("hydrogen_load", 4, **SPIKE), device("electrolyser", 5)],
            {},
            "hydrogen demand: it is 3 kW short at 2025-01-01 06:00",
        ),
        (
            [device("cooling_load", 4), device("absorption_chiller", 5)],
            {},
            "cooling demand: it is 4 kW short|heat demand",
        ),
        (
            [device("ev_charging", 1, energy_kwh=24, availability_profile="up")],
            {},
            "vehicles on 2025-01-01: .* energy_kwh = 24 .* allow 23.1 kWh",
        ),
    ],
)
def test_an_infeasible_site_names_the_carrier_the_hour_and_the_limit(site, limits, message):
    series = {"spike": hours(1, h6=2), "up": hours(1, h6=0.1)}
    with pytest.raises(Infeasible, match=message):
        baselines(tiny(*site, series=series).with_sites(**limits))


def test_sizes_and_money_may_be_in_any_unit():
    engine = ENGINE | {"power_kw": 1e6, "min_load": 1, "start_cost": 5e8}
    price, tariff = 1e3 * np.array(hours(0.5, h8=2, h10=2)), {"gas_price": 3e3}
    assert alone(LOAD | {"power_kw": 1e6}, engine, price=price, tariff=tariff) == approx(128e8)
