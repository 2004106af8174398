"""Virtual units, exact cost curves and projections."""

import numpy as np
import pyomo.environ as pyo
import pytest
from examples import device, hours, random_case, site_model, tiny
from pytest import approx

from iesagg import InputError, baselines, exact_cost_curve, projection, virtual_units

NOON = "2025-01-01 12:00"
LOSSY = device("battery", 10, energy_kwh=100, efficiency=0.8)


def at_noon(table):
    return table[table["time"] == NOON]


def test_a_batterys_bounds_ramps_and_costs():
    units = virtual_units(tiny(device("electric_load", 30), LOSSY))
    assert at_noon(units.table).iloc[0, 2:].tolist() == approx([30, 20, 40, 1 / 6, 1 / 6])
    assert units.table.iloc[-1, -2:].isna().all()
    curves = at_noon(units.cost_curves)
    assert curves["net_demand_kw"].tolist() == approx([32, 34, 36, 38, 40, 28, 26, 24, 22, 20])
    # A kWh taken now gives 0.64 back; a kWh given now takes 1 / 0.64 to replace.
    assert curves["marginal_cost"].tolist() == approx([0.36] * 5 + [0.5625] * 5)


def test_ramps_run_from_this_baseline_to_the_next_bounds():
    case = tiny(device("electric_load", 30, profile="p"), LOSSY, series={"p": hours(1, h13=3)})
    ramps = at_noon(virtual_units(case).table).iloc[0, -2:].tolist()
    assert ramps == approx([(100 - 30) / 60, (30 - 80) / 60])


def test_curtailing_is_not_flexibility():
    units = virtual_units(tiny(device("pv", 10), price=-1))
    assert (units.table[["baseline_kw", "min_kw", "max_kw"]] == -10).all(axis=None)
    assert units.cost_curves["marginal_cost"].isna().all()


@pytest.mark.parametrize("window, least", [(None, -10), (1, -10), (0.5, 0)])
def test_the_rebound_must_fit_its_window(window, least):
    units = virtual_units(tiny(LOSSY, units={"rebound_hours": window}))
    assert at_noon(units.table)["min_kw"].item() == approx(least, abs=1e-6)
    if window == 1:  # The first hour has one neighbour, whose 10 kW bring back 6.4.
        assert units.table["min_kw"].iloc[0] == approx(-6.4)


@pytest.mark.parametrize("seed, window", [(0, None), (1, None), (2, 2), (3, 1.5)])
def test_warm_solves_and_skipped_levels_agree_with_fresh_pyomo(seed, window):
    case = random_case(seed, sites=1, days=2, units={"rebound_hours": window}).simplified()
    base, solver = baselines(case), pyo.SolverFactory("highs")
    for row in virtual_units(case).cost_curves.sample(20, random_state=seed).itertuples():
        day, step = divmod(case.times.get_loc(row.time), case.steps_per_day)
        model = site_model(case, "S0", day)
        net = model.site[0].net_demand
        for t, kw in enumerate(base.net_demand["S0"].to_numpy().reshape(2, -1)[day]):
            if window and abs(t - step) * case.step_hours > window:
                net[t].fix(kw)
        net[step].fix(row.net_demand_kw)
        pyo.assert_optimal_termination(solver.solve(model))
        extra = pyo.value(model.cost) - base.daily_cost["S0"].iloc[day]
        assert row.extra_cost == approx(extra, abs=1e-4)
        if row.level == 5:
            net[step].unfix()
            model.cost.set_value(-net[step] if row.direction == "up" else net[step])
            pyo.assert_optimal_termination(solver.solve(model))
            assert row.net_demand_kw == approx(net[step].value, abs=2e-4)


def test_the_exact_curve_finds_a_bend_between_two_levels():
    # Past 3 kW down the site exports, and loses the network charge of 0.5 on each further kWh.
    site = device("electric_load", 3), device("battery", 10, energy_kwh=100, cost_per_kwh=0.1)
    curve = exact_cost_curve(tiny(*site, tariff={"network_charge": 0.5}), "A", NOON)
    assert curve["net_demand_kw"].tolist() == approx([-7, 0, 3, 13])
    assert curve["slope"].tolist()[1:] == approx([-0.6, -0.1, 0.1])


@pytest.mark.parametrize("seed", range(4))
def test_the_exact_curve_is_convex_and_passes_through_the_levels(seed):
    case = random_case(seed, sites=1, units={"rebound_hours": 3 if seed > 1 else None})
    curve, levels = exact_cost_curve(case, "S0", NOON), at_noon(virtual_units(case).cost_curves)
    assert (np.diff(curve["slope"][1:]) > 0).all()
    between = np.interp(levels["net_demand_kw"], curve["net_demand_kw"], curve["extra_cost"])
    assert between == approx(levels["extra_cost"].to_numpy(), abs=1e-4)


def test_two_hours_of_a_battery_are_a_hexagon_or_with_the_rest_held_a_line():
    case, one = tiny(device("battery", 10, energy_kwh=12)), "2025-01-01 13:00"
    corners = {tuple(row) for row in projection(case, "A", NOON, one).round(6).to_numpy()}
    assert corners == {(10, 2), (2, 10), (-10, 10), (-10, -2), (-2, -10), (10, -10)}
    held = projection(case, "A", NOON, one, hold_rest=True).round(3).to_numpy()
    assert {tuple(row) for row in held} == {(6, -6), (-6, 6)}


def test_a_site_that_cannot_move_is_a_point():
    case = tiny(device("electric_load", 5))
    assert projection(case, "A", NOON, "2025-01-01 13:00").to_numpy().tolist() == [[5, 5]]
    assert exact_cost_curve(case, "A", NOON)["net_demand_kw"].tolist() == [5]


@pytest.mark.parametrize("site, time", [("B", NOON), ("A", "2025-01-02 12:00"), ("A", "soon")])
def test_a_wrong_site_or_time_is_refused(site, time):
    with pytest.raises(InputError):
        exact_cost_curve(tiny(LOSSY), site, time)
