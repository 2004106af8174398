"""The objectives and constraints of both cluster models, and the paper's search."""

import re

import numpy as np
import pandas as pd
import pytest
from examples import device, hours, random_case, tiny
from pytest import approx

from iesagg import (
    Infeasible,
    InputError,
    firm_front,
    firm_plan,
    paper_front,
    paper_plan,
    plan_of,
    topsis,
    virtual_units,
)
from iesagg.paper.fairness import gini
from iesagg.paper.front import hypervolume_ratio, losses, non_dominated
from iesagg.paper.genome import Genome
from iesagg.paper.nsga2 import evolve
from iesagg.paper.screens import complementarity, fluctuation
from iesagg.paper.virtual_unit_lp import box_plan

QUICK = {"population": 16, "generations": 8}
PLANS = pytest.mark.parametrize("plan", [paper_plan, firm_plan])
FRONTS = pytest.mark.parametrize("front", [paper_front, firm_front])
BATTERY = device("battery", 10, energy_kwh=100, cost_per_kwh=0.1)


def town(*devices, load=20, **more):
    """A town with a load of 1 x ``load`` kW, and twice that at 18:00."""
    series = {"evening": hours(1, h18=2), "noon": hours(0, h12=1)}
    own = device("electric_load", load, "Town", profile="evening")
    return tiny(own, *devices, series=series, **{"search": QUICK} | more)


def sunny(**more):
    """At noon the town has 30 kW to spare."""
    return town(BATTERY, device("pv", 50, "Town2", profile="noon"), **more)


@PLANS
def test_one_meter_saves_the_network_charge_on_what_is_netted(plan):
    case = town(device("pv", 50, profile="noon"), tariff={"network_charge": 0.2})
    assert plan(case, "A").objectives.tolist() == approx([20 * 0.2, 30 / 50, 40])


@PLANS
def test_a_cap_is_met_by_the_cheapest_member_first(plan):
    dear = BATTERY | {"site": "B", "cost_per_kwh": 0.3}
    found = plan(town(dear, BATTERY), "A,B", peak_cap_kw=26)
    assert found.schedule.loc["2025-01-01 18:00"].to_dict() == approx({"A": -10, "B": -4})
    assert found.savings_per_day == approx(-10 * 0.1 - 4 * 0.3)


@PLANS
@pytest.mark.parametrize("penalty, unused", [(0.05, 30), (0.2, 20)])
def test_a_penalty_acts_once_it_outweighs_the_cost_of_storing(plan, penalty, unused):
    assert plan(sunny(), "A", None, penalty).curtailment_rate == approx(unused / 50)


def test_eq_26_a_virtual_unit_stops_at_its_bound():
    assert paper_plan(town(BATTERY), "A", 30).peak_import_kw == approx(30)
    with pytest.raises(Infeasible, match="dead end at 2025-01-01 18:00.* 1 kW apart"):
        paper_plan(town(BATTERY), "A", 29)


def test_eq_27_a_unit_that_has_just_moved_down_cannot_reach_its_upper_bound():
    # The cap takes 6 kW at 11:00, so of the 10 kW wanted at noon only 4 are within the ramp.
    series = {"late": hours(1, h11=2), "noon": hours(0, h12=1)}
    load, pv = device("electric_load", 20, "Town", profile="late"), device("pv", 50, "Town2")
    case = tiny(load, pv | {"profile": "noon"}, BATTERY, series=series)
    assert paper_plan(case, "A", 34, 1).schedule["A"].iloc[11:13].tolist() == approx([-6, 4])
    assert box_plan(case, "A", 34, 1).schedule["A"].iloc[11:13].tolist() == approx([-6, 10])


@PLANS
def test_eq_28_the_import_limit_binds(plan):
    assert plan(town(BATTERY), "A").peak_import_kw == approx(40)
    limited = plan(town(BATTERY, cluster={"max_import_kw": 35}), "A")
    assert (limited.peak_import_kw, limited.savings_per_day) == approx((35, -0.5))


@PLANS
def test_eq_29_the_export_limit_binds(plan):
    noon = plan(sunny(cluster={"max_export_kw": 5}), "A").grid.iloc[12]
    assert (noon["export_kw"], noon["curtailed_kw"]) == approx((5, 15))  # and 10 kW are stored


@PLANS
def test_the_grid_ramp_limit_binds(plan):
    grid = plan(town(BATTERY, cluster={"max_grid_ramp_kw": 12}), "A").grid["import_kw"]
    assert grid.diff().abs().max() == approx(12)


def memberships(front, case):
    return set(front(case)["members"])


@FRONTS
@pytest.mark.parametrize("limit", [{"min_members": 1}, {"min_consumption_kwh_per_day": 600}])
def test_eq_25_scale_brings_in_a_member_that_only_raises_the_peak(front, limit):
    member = device("electric_load", 5)  # 120 kWh on top of the town's 500
    assert memberships(front, town(member)) == {""}
    assert memberships(front, town(member, cluster=limit)) == {"A"}


@FRONTS
def test_eq_30_fluctuation_shuts_out_a_spike(front):
    # The town alone has two steps of 20 kW in 23: 11.5. A member that swings all day hides them.
    member = device("electric_load", 10, profile="swing")
    series = {"evening": hours(1, h18=2), "swing": [1, 0] * 12}
    rows = device("electric_load", 20, "Town", profile="evening"), member
    free = tiny(*rows, series=series, search=QUICK)
    assert front(free)[["members", "fluctuation"]].to_numpy().tolist() == [["", approx(11.5)]]
    assert memberships(front, free.replace(cluster={"max_fluctuation": 11})) == {"A"}


@FRONTS
def test_eq_33_complementarity_brings_in_a_store(front):
    # The member adds nothing but load; but its battery is the only storage series there is.
    store = device("battery", 1, energy_kwh=2), device("electric_load", 5)
    case = town(*store, device("pv", 1, "Town2", profile="noon"), price=hours(1, h3=2))
    assert "" in memberships(front, case)
    assert memberships(front, case.replace(cluster={"min_complementarity": 0.01})) == {"A"}


@FRONTS
def test_a_member_that_changes_nothing_is_left_out_and_no_members_is_a_plan(front):
    case = town(device("pv", 0))
    assert memberships(front, case) == {""}
    assert plan_of(case, front(case, []).iloc[0]).objectives.tolist() == approx([0, 0, 40])


@FRONTS
def test_without_fixed_sites_an_empty_cluster_is_no_plan(front):
    # It would have no peak and no curtailment, and win.
    sites = device("electric_load", 10), device("wind", 5, "B")
    case = tiny(*sites, tariff={"network_charge": 0.1}, search=QUICK)
    assert memberships(front, case) == {"A+B", "B"}


def test_fluctuation_and_complementarity_on_paper():
    assert fluctuation([0, 1, 2, 6]) == approx(2)
    assert fluctuation([3, 3, 3]) == 0
    up, down = [0, 1, 0, 1], [5, 0, 5, 0]  # Steps of 2 deviations, opposed: beta = 1 / (1 + 4).
    assert complementarity(up, down) == approx(0.8)
    assert complementarity(up, down, [7] * 4) == approx(0.8)
    assert complementarity(up, down, np.multiply(up, 3)) == approx(1.6)


@FRONTS
@pytest.mark.parametrize(
    "name, value, nearest",
    [
        ("min_members", 3, 1),
        ("min_consumption_kwh_per_day", 900, 500),
        ("max_import_kw", 10, 30),
        ("max_fluctuation", 1.01, None),
        ("max_grid_ramp_kw", 0, None),
        ("min_complementarity", 2, 0),
    ],
)
def test_a_limit_that_shuts_out_every_plan_is_named_with_a_value_that_works(
    front, name, value, nearest
):
    case = town(BATTERY | {"power_kw": 10 if nearest else 4}, cluster={name: value})
    with pytest.raises(Infeasible, match=f"{name} = {value} shuts out") as error:
        front(case)
    offered = float(re.search(rf"works is {name} = ([\d.]+)\.$", str(error.value))[1])
    assert nearest is None or offered == approx(nearest, abs=0.011)
    assert len(front(case.replace(cluster={name: offered})))


def test_two_limits_that_are_both_to_blame_are_both_named():
    case = town(BATTERY | {"power_kw": 4}, cluster={"max_import_kw": 1, "max_grid_ramp_kw": 1})
    with pytest.raises(Infeasible, match="works is max_import_kw = 36 and max_grid_ramp_kw = 12"):
        firm_front(case)


@pytest.mark.parametrize("seed", range(4))
def test_the_merit_order_keeps_to_eqs_26_and_27_and_cannot_beat_the_lp(seed):
    case = random_case(seed, cluster={"max_export_kw": 200})
    plan, units = paper_plan(case, case.candidates, None, 0.2), virtual_units(case).table
    for name, unit in units.groupby("site"):
        net, minutes = plan.schedule[name].to_numpy(), 60 * case.step_hours
        assert (unit["min_kw"] - 1e-6 <= net).all() and (net <= unit["max_kw"] + 1e-6).all()
        assert (np.diff(net) / minutes <= unit["ramp_up_kw_per_min"][:-1] + 1e-6).all()
        assert (-np.diff(net) / minutes <= unit["ramp_down_kw_per_min"][:-1] + 1e-6).all()
    worth = [
        own.savings_per_day - 0.2 * own.energy[["curtailed", "exported"]].sum()
        for own in (plan, box_plan(case, case.candidates, None, 0.2, ramps=True))
    ]
    assert worth[0] <= worth[1] + 1e-3
    # In the first step no ramp binds yet, so it is the optimum of the plain box.
    first = box_plan(case, case.candidates, None, 0.2).schedule.iloc[0]
    assert plan.schedule.iloc[0].sum() == approx(first.sum(), abs=1e-3)


def test_the_same_seed_gives_the_same_front(forget):
    case = random_case(0, search=QUICK)
    first = paper_front(case)
    forget()
    pd.testing.assert_frame_equal(paper_front(case), first, check_exact=True)
    assert not paper_front(case).equals(paper_front(case.replace(search={"seed": 1})))


def test_nsga_ii_reaches_a_grid_over_all_memberships_and_its_rows_can_be_rebuilt():
    case = random_case(4, sites=4, search={"population": 40, "generations": 40})
    bits = (np.arange(16)[:, None] >> np.arange(4)) & 1
    grid = [[*own, cap, pen] for own in bits for cap in (0, 0.25, 0.5, 1) for pen in (0, 0.4, 1)]
    every = Genome(case).evaluate(np.array(grid, float)).query("breach == 0")
    front = paper_front(case)
    assert hypervolume_ratio(front, non_dominated(every)) > 0.99
    for _, row in front.sample(3, random_state=0).iterrows():
        assert plan_of(case, row).objectives.tolist() == approx(row.iloc[2:5].tolist(), abs=1e-6)
    points = losses(front)
    assert not (points[:, None] < points).all(axis=2).any()


def test_the_search_stops_when_the_hypervolume_stalls():
    search = {"population": 16, "generations": 200, "stall_generations": 5}
    run = evolve(sunny(search=search))
    assert 5 < len(run.hypervolume) < 200
    assert run.hypervolume.iloc[-1] < 1.001 * run.hypervolume.iloc[-6]


@pytest.mark.parametrize("objectives", [["gini"], ["savings", "gini"]])
def test_gini_can_be_an_objective(objectives):
    case = random_case(0, sites=4, search={"population": 24, "generations": 10})
    fair = paper_front(case.replace(search={"objectives": [*objectives, "curtailment", "peak"]}))
    assert fair["gini"].notna().all()
    columns = ["gini", "curtailment_rate", "peak_import_kw"]
    columns += ["savings_per_day"] * ("savings" in objectives)
    assert len(non_dominated(fair, columns)) == len(fair)
    assert len(non_dominated(fair, columns[1:])) < len(fair)  # Some are there for fairness alone.


def test_the_searchs_gini_on_paper():
    # At noon the meter exports, so A's PV earns what it would alone, and the town gains it all.
    search = QUICK | {"objectives": ["gini", "curtailment", "peak"]}
    case = town(device("pv", 50, profile="noon"), tariff={"network_charge": 0.2}, search=search)
    assert paper_front(case)["gini"].tolist() == approx([0.5])
    assert (gini([2, 2]), gini([0, 0, 0, 4])) == (0, 0.75)
    assert np.isnan(gini([1, -2]))


@pytest.mark.parametrize("scaling", ["vector", "minmax"])
@pytest.mark.parametrize("seed", range(3))
def test_topsis_agrees_with_pymcdm(scaling, seed):
    from pymcdm import methods, normalizations

    rng = np.random.default_rng(seed)
    table, weights = rng.uniform(1, 9, (12, 3)) * [1000, 0.01, 100], rng.dirichlet(np.ones(3))
    theirs = methods.TOPSIS(getattr(normalizations, f"{scaling}_normalization"))
    expected = theirs(table, weights, np.array([1, -1, -1]), validation=False)
    assert topsis(table, [True, False, False], weights, scaling) == approx(expected)


def test_topsis_with_nothing_to_choose_and_with_bad_weights():
    assert topsis([[1, 0]], [True, False]).tolist() == [1]
    with pytest.raises(InputError):
        topsis([[1, 0]], [True, False], [0, 0])


@PLANS
@pytest.mark.parametrize("arguments", [("B",), ("Town",), ("A,A",), ("A", -1), ("A", None, np.nan)])
def test_bad_arguments_are_refused(plan, arguments):
    with pytest.raises(InputError):
        plan(town(BATTERY), *arguments)
