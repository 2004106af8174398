"""Plans for real sites: on paper, against every membership solved by itself, and replayed."""

from itertools import product

import numpy as np
import pytest
from examples import device, hours, tiny
from pytest import approx
from real_sites import real_case
from replay import replay, replay_site

import iesagg
from iesagg.model.cluster import Cluster
from iesagg.planning.benders import GroupCosts
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.groups import Group
from iesagg.solving.solver import Solver

TARIFF = {"gas_price": 3.0, "export_price": 0}


def planned(case, members=None):
    found = iesagg.plan(case, members)
    replay(case, found.plan, found.baselines.cost_per_day)
    assert found.settlement.gain_per_day.sum() == approx(found.plan.savings_per_day, abs=1e-4)
    return found


def engine_and_town(town_kw, availability_profile=None, **tables):
    """A kWh from the engine costs 0.6. Its own site is too small to run it."""
    engine = device("cchp", 10, efficiency=0.5, min_load=0.5)
    engine["availability_profile"] = availability_profile
    rows = device("electric_load", 2), engine, device("electric_load", town_kw, "Town")
    return tiny(*rows, tariff=TARIFF, solver={"gap": 0}, **tables)


def test_the_cluster_lets_an_engine_run_that_is_off_alone():
    found = planned(engine_and_town(6))
    assert found.baselines.cost_per_day["A"] == approx(48)  # With no minimum load, 28.8.
    assert found.plan.savings_per_day == approx(24 * 8 * 0.4) == found.savings_bound_per_day
    assert found.prices.to_numpy() == approx(0.6)
    assert found.stability["stable"] and found.shapley is None


@pytest.mark.parametrize("availability_profile", [None, "flat"])
def test_transfers_make_good_an_engine_that_is_held_at_its_minimum(availability_profile):
    found = planned(engine_and_town(2, availability_profile))
    # A kWh is exported for nothing, so that is the price, and A pays for all the gas.
    assert found.prices.to_numpy() == approx(0, abs=1e-6)
    assert found.settlement.bill_per_day["A"] == approx(72)
    # It is made good by 24, and gets a quarter of the 24 that it adds on top.
    assert found.settlement.transfer_per_day.tolist() == approx([30, -30], abs=1e-3)


def test_a_limit_that_only_a_fraction_of_an_engine_could_meet_is_named():
    case = engine_and_town(2, cluster={"max_import_kw": 3, "max_export_kw": 0})
    with pytest.raises(iesagg.Infeasible, match="nearest that works is max_import_kw = 4"):
        iesagg.plan(case, "A")


def test_the_grids_limits_hold_on_every_day():
    rows = [device("electric_load", 10, "Town"), device("battery", 50, energy_kwh=2000)]
    period, cluster = {"days": 2, "storage": "period"}, {"max_import_kw": 12}
    found = planned(tiny(*rows, price=hours(3) + hours(1), period=period, cluster=cluster), "A")
    assert found.plan.peak_import_kw == approx(12)


def test_a_site_that_needs_storage_across_days_has_a_plan_but_none_with_daily_cycles():
    rows = [device("hydrogen_load", 2), device("electrolyser", 4, availability_profile="up")]
    rows += [device("hydrogen_tank", 4, energy_kwh=100), device("pv", 4, "Town")]
    period = {"days": 2, "storage": "period"}
    case = tiny(*rows, series={"up": hours(1) + hours(0)}, period=period, tariff=TARIFF)
    assert planned(case).plan.savings_per_day == approx(48)
    with pytest.raises(iesagg.Infeasible, match="hydrogen"):
        iesagg.baselines(case.replace(period={"storage": "day"}))


@pytest.mark.parametrize("maker, user", [("A", "Town"), ("Town", "A")])
def test_a_connection_limit_holds_in_the_cluster_and_counts_as_curtailment(maker, user):
    case = tiny(device("pv", 10, maker), device("electric_load", 20, user), tariff=TARIFF)
    case = case.with_sites(max_export_kw={maker: 3})
    paper = iesagg.paper_plan(case, "A")
    for plan in planned(case).plan, iesagg.firm_plan(case, "A", None, 5), paper:
        assert (plan.savings_per_day, plan.curtailment_rate) == approx((72, 0.7))


def test_linear_additions_hold_in_firm_plans_units_and_audits():
    overnight = real_case(3, linked=False)
    vans = overnight.devices.kind == "ev_charging"
    case = overnight.with_devices(overnight.devices.assign(departure_hour=vans.map({True: 0})))
    case = case.simplified()
    alone = iesagg.baselines(case).cost_per_day
    firm = iesagg.firm_plan(case, case.candidates, None, 0.5)
    audit = iesagg.audit(case, iesagg.paper_plan(case, case.candidates))
    for plan in firm, audit.delivered:
        replay(case, plan, alone)
    delivered = iesagg.audit(overnight, audit.promised).delivered
    for name in case.candidates:  # An audit charges the vans by their stays, and not by the day.
        replay_site(overnight, name, delivered.dispatch, full=True)
    assert planned(overnight).stability["stable"]
    units = iesagg.virtual_units(case, ["S0"]).table
    assert (units.min_kw.min(), units.max_kw.max()) == approx(case.site("S0").connection)


def exact_cost(case, group):
    """From one mixed-integer programme of just this group's sites."""
    solver = Solver(Cluster(case, group.members, group.fixed(case)))
    solver.stop_at(np.inf, 0.0, gap=1e-6)
    try:
        return solver.least(solver.cost) / case.days
    except iesagg.Infeasible:
        return np.inf


@pytest.mark.parametrize("seed, cluster", [(0, {}), (1, {"max_import_kw": 520})])
def test_bounds_hold_for_every_group_and_the_plan_is_within_its_gap(seed, cluster):
    case = real_case(seed, days=1 + (seed == 0), demand_charge=20).replace(cluster=cluster)
    case = case.with_sites(joining_cost_per_day={"S1": 60})
    groups = [Group.of_players(case, inside) for inside in product([False, True], repeat=3)][1:]
    exact = {group: exact_cost(case, group) for group in groups}
    known = GroupCosts.of(Conditions(case, cluster_limits=True))
    known.solve(groups[-2:])
    shares_the_model = [group for group in groups if len(group.sites(case)) > 1]
    for solved, appraisal in known.solved.items():
        assert appraisal.least - 1e-2 <= exact[solved] <= appraisal.cost + 1e-2
        assert appraisal.cut is not None or not appraisal.feasible
        for group in shares_the_model:
            assert appraisal.cut is None or appraisal.cut.total().at(group) <= exact[group] + 1e-2
            if np.isfinite(exact[group]):
                assert all(barrier.holds(group) for barrier in appraisal.barriers)
    found = planned(case)
    best = max(known.cost_alone(group) - exact[group] for group in groups if group.community)
    assert found.plan.savings_per_day - 1e-2 <= best <= found.savings_bound_per_day + 1e-2
    assert found.savings_bound_per_day <= 1.01 * found.plan.savings_per_day + 1e-2


def test_a_search_that_runs_out_of_time_gives_a_plan_that_holds_and_says_so():
    solver = {"gap": 0, "time_limit_seconds": 1e-4}
    found = planned(real_case(0, demand_charge=20).replace(solver=solver), "S0+S1")
    assert found.savings_bound_per_day > found.plan.savings_per_day
    assert any("time_limit_seconds" in note for note in found.notes)
