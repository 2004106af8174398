"""Firm plans, their search, the audit and coordination from offers."""

import numpy as np
import pandas as pd
import pytest
from examples import PAPERS_FIVE, SHANXI, device, hours, needs_shanxi, random_case, shanxi, tiny
from pytest import approx
from replay import replay

import iesagg
from iesagg import (
    Infeasible,
    InputError,
    audit,
    baselines,
    coordinate,
    firm_front,
    firm_plan,
    load_offers,
    negotiate,
    paper_plan,
    plan_of,
    virtual_units,
)
from iesagg.paper.cuts import Bounds
from iesagg.paper.firm_search import search
from iesagg.paper.front import hypervolume_ratio, rescale, volume
from iesagg.paper.front_estimate import most_promising
from iesagg.paper.master_problem import least_peak
from iesagg.paper.trials import try_membership
from iesagg.paper.virtual_unit_lp import box_plan

SEEDS = pytest.mark.parametrize("seed", range(4))


def penalised(plan):
    unused = plan.energy["curtailed"] + plan.energy["exported"]
    return plan.penalty_per_kwh * unused - plan.savings_per_day


def lowest_cap(case):
    return firm_front(case, case.candidates)["peak_import_kw"].min() + 1e-3


@SEEDS
def test_every_firm_plan_replays_and_matches_its_row(seed):
    limits = {"max_export_kw": 150, "max_grid_ramp_kw": 200} if seed > 1 else {}
    case = random_case(seed, sites=2, days=2, cluster=limits).simplified()
    for _, row in firm_front(case).iterrows():
        plan = plan_of(case, row)
        replay(case, plan, baselines(case).cost_per_day)
        assert plan.objectives.tolist() == approx(row.iloc[2:5].tolist(), abs=1e-3)


def test_the_replay_catches_a_set_point_that_is_off():
    case = random_case(0)
    plan = firm_plan(case, case.candidates)
    plan.dispatch.loc[plan.dispatch["charge_kw"].idxmax(), "charge_kw"] -= 0.01
    with pytest.raises(AssertionError):
        replay(case, plan, baselines(case).cost_per_day)


@SEEDS
def test_a_looser_cap_never_raises_the_penalised_cost(seed):
    case = random_case(seed)
    caps = [*(lowest_cap(case) + np.array([0, 20, 100, 400])), None]
    costs = [penalised(firm_plan(case, case.candidates, cap, 0.3)) for cap in caps]
    assert (np.diff(costs) < 1e-3).all() and costs[-1] < costs[0]


def test_a_cap_below_the_least_peak_is_explained():
    case = tiny(device("electric_load", 20))
    with pytest.raises(Infeasible, match="least peak of A is 20.0 kW, above the cap of 5"):
        firm_plan(case, "A", 5)


def test_what_a_high_penalty_wastes_is_reported():
    # The battery burns 6 kW of a constant surplus by charging at 8 kW and discharging at 2.
    case = tiny(device("pv", 10), device("battery", 10, energy_kwh=1e-9, efficiency=0.5))
    energy = firm_plan(case, "A", None, 5).energy / 24
    assert energy.to_dict() == approx(
        {
            "available": 10,
            "curtailed": 0,
            "exported": 4,
            "lost_in_storage": 6,
            "charged_while_discharging": 2,
        }
    )


@pytest.mark.parametrize(
    "seed, limits",
    [(0, {}), (2, {"max_import_kw": 1000, "min_members": 2}), (4, {"max_fluctuation": 4})],
)
def test_the_search_reaches_the_exhaustive_front_and_its_bounds_hold(seed, limits):
    case = random_case(seed, sites=6, cluster=limits, search={"max_memberships": 30})
    found, every = search(case), search(case.replace(search={"exhaustive": True}))
    assert len(found.trials) <= 30 < len(every.trials)
    assert hypervolume_ratio(found.front, every.front) > 0.99
    for trial in every.trials:
        if len(plans := trial.plans):
            bits = np.isin([case.candidates], trial.members)
            savings, unused, peak, available = np.ravel(found.bounds(bits))
            assert plans["savings_per_day"].max() <= savings + 1e-3
            assert plans["curtailment_rate"].min() >= unused / available - 1e-6
            assert plans["peak_import_kw"].min() >= peak - 1e-3
            under_caps = found.bounds.savings(bits, plans[["peak_cap_kw"]].to_numpy().T)[0]
            assert (plans["savings_per_day"] <= under_caps + 1e-3).all()


def test_a_study_says_when_the_limit_on_fluctuation_leaves_the_search_in_doubt():
    case = random_case(0, sites=4, search={"max_memberships": 6})
    assert iesagg.run(case, "firm").notes == ()
    usual = pd.concat([trial.plans for trial in search(case).trials])["fluctuation"].median()
    tight = case.replace(cluster={"max_fluctuation": usual})
    (note,) = iesagg.run(tight, "firm").notes
    assert "max_fluctuation rejected" in note and "max_memberships" in note
    assert search(tight.replace(search={"max_memberships": 16})).notes == ()


def test_one_membership_shows_what_a_low_peak_costs_another():
    # Power costs 1 a kWh and the engines' 2, so each kW taken off the one peak hour costs 1.
    # Without the cut under a cap, the bound would be 0 at every cap.
    rows = [device("electric_load", 1, "Town", profile="town")]
    rows += [device("cchp", kw, site, efficiency=0.5) for site, kw in [("A", 20), ("B", 40)]]
    case = tiny(*rows, series={"town": hours(10, h18=100)}, tariff={"gas_price": 10})
    bounds = Bounds(case, try_membership(case, ("A",), 0.0, with_cuts=True).cuts)
    savings = bounds.savings(np.array([[False, True]]), np.array([[60, 90, 100, 150]]))
    assert savings[0] == approx([-40, -10, 0, 0], abs=1e-6)


@SEEDS
def test_each_guess_picked_adds_most_given_those_before_it(seed):
    points = np.random.default_rng(seed).dirichlet(np.ones(3), (31, 5))
    known, guesses = points[0], points[1:]
    scaled = rescale(points, points.reshape(-1, 3))
    chosen = [0]
    for _ in range(4):
        volumes = [volume(scaled[[*chosen, i]].reshape(-1, 3)) for i in range(len(points))]
        chosen.append(np.argmax(volumes))
    assert most_promising(known, guesses, 4) == [i - 1 for i in chosen[1:]]
    assert most_promising(known, known[None] + 0.01, 4) == []


def test_many_candidates_are_searched_without_enumerating_them():
    # Every even site covers part of the town's load; the odd ones only add to the peak.
    rows = [device("electric_load", 100, "Town")]
    rows += [device("electric_load" if k % 2 else "wind", 5, f"S{k}") for k in range(30)]
    case = tiny(*rows, tariff={"network_charge": 0.2})
    assert firm_front(case)["members"].tolist() == ["+".join(f"S{k}" for k in range(0, 30, 2))]
    with pytest.raises(InputError, match="at most 12 candidates"):
        firm_front(case.replace(search={"exhaustive": True}))


def test_the_audit_of_a_battery_promised_twice():
    # It holds 10 kWh and is asked for 10 kW in the first two hours, to be repaid in the next two.
    case = tiny(device("electric_load", 20), device("battery", 10, energy_kwh=20))
    asked = pd.DataFrame({"A": hours(20, h0=10, h1=10, h2=30, h3=30)}, case.times)
    result = audit(case, asked)
    assert result.missed_kwh["A"].iloc[:2].sum() == approx(10)
    assert result.missed_share == approx(20 / 40)
    long = asked.reset_index().melt("time", var_name="site", value_name="net_demand_kw")
    assert audit(case, long.sample(frac=1, random_state=0)).missed_share == approx(0.5)
    for broken, cause in [
        (long.iloc[1:], "no net demand for A at 2025-01-01 00:00"),
        (pd.concat([long, long.iloc[:1]]), "twice"),
        (long.assign(site="Z"), "'Z' is not in the case"),
        (long.assign(net_demand_kw="much"), "numbers"),
    ]:
        with pytest.raises(InputError, match=cause):
            audit(case, broken)


@SEEDS
def test_a_firm_plan_passes_its_audit_and_what_is_delivered_replays(seed):
    case = random_case(seed)
    firm = audit(case, firm_plan(case, case.candidates, lowest_cap(case), 0.3))
    assert firm.missed_share < 1e-6
    assert firm.table.loc["delivered"].tolist() == approx(firm.table.loc["promised"], abs=1e-2)
    paper = audit(case, paper_plan(case, case.candidates, None, 2))
    assert paper.missed_share > 0.01
    replay(case, paper.delivered, baselines(case).cost_per_day, limited=False)


def test_cumulative_limits_stop_a_battery_being_promised_all_day():
    case = tiny(device("pv", 30, "Town"), device("battery", 10, energy_kwh=20))
    assert box_plan(case, "A", None, 1).schedule["A"].sum() == approx(240)
    assert box_plan(case, "A", None, 1, cumulative=True).schedule["A"].sum() == approx(0, abs=1e-4)


@SEEDS
def test_price_rounds_close_on_the_joint_optimum_from_both_sides(seed):
    case = random_case(seed, sites=2, cluster={"max_export_kw": 300})
    cap = lowest_cap(case) + 10
    talks, joint = negotiate(case, case.candidates, cap, 0.1), firm_plan(case, "S0+S1", cap, 0.1)
    rounds, plan = talks.rounds, coordinate(case, talks.offers, cap, 0.1)
    assert rounds["gap"].iloc[-1] < 1e-3 and plan.peak_import_kw < cap + 1e-5
    assert (rounds["cost"].diff().dropna() < 1e-5).all()
    best = rounds["cost"].iloc[-1] - penalised(plan) + penalised(joint)
    assert rounds["bound"].max() - 1e-3 <= best <= rounds["cost"].min() + 1e-3
    assert cap - 10.01 <= least_peak(case, talks.offers) <= cap + 1e-5


@SEEDS
def test_a_mix_of_offers_can_be_run_at_the_mixed_cost_and_lies_in_the_hourly_bounds(seed):
    case = random_case(seed, sites=1)
    offers = negotiate(case, "S0", None, 0.5, max_rounds=8).offers.table
    days, bounds = offers.drop(columns="running_cost").to_numpy(), virtual_units(case).table
    assert len(days) > 2 and days[0] == approx(bounds["baseline_kw"].to_numpy())
    assert (days >= bounds["min_kw"].to_numpy() - 2e-4).all()
    assert (days <= bounds["max_kw"].to_numpy() + 2e-4).all()
    weights = np.random.default_rng(seed).dirichlet(np.ones(len(days)))
    result = audit(case, pd.DataFrame({"S0": weights @ days}, case.times))
    assert result.missed_kwh.to_numpy().max() < 1e-5
    assert result.delivered.running_cost["S0"] <= weights @ offers["running_cost"] + 1e-5


def test_coordination_runs_from_saved_offers_and_a_case_without_the_members(tmp_path):
    case = random_case(0, sites=2)
    offers = negotiate(case, case.candidates).offers
    offers.save(tmp_path / "offers.json")
    assert load_offers(tmp_path / "offers.json") == offers
    rows = case.devices[case.devices["site"].isin(case.community)]
    tariff = case.settings.tariff.model_dump()
    outside = iesagg.make_case(rows, case.series, case.community, tariff=tariff)
    plan = coordinate(outside, load_offers(tmp_path / "offers.json"))
    assert plan.savings_per_day == approx(firm_plan(case, "S0+S1").savings_per_day, rel=1e-3)
    with pytest.raises(Infeasible, match="misses the cap"):
        coordinate(outside, offers, 0)
    with pytest.raises(InputError, match="S0 has no offers for 2025-01-02"):
        coordinate(random_case(0, sites=2, days=2), offers)
    with pytest.raises(InputError, match="twice"):
        coordinate(outside, load_offers(*[tmp_path / "offers.json"] * 2))
    (tmp_path / "bad.json").write_text('{"units": [{"site": "A"}]}')
    with pytest.raises(InputError, match=r"bad.json, units.0.date"):
        load_offers(tmp_path / "bad.json")


@needs_shanxi
def test_shanxi_greatest_savings_and_least_peak():
    case = shanxi()
    savings = [firm_plan(case, who).savings_per_day for who in ([], PAPERS_FIVE, case.candidates)]
    assert savings == approx([6050.65, 8005.63, 10478.05], abs=0.006)
    assert firm_front(case, PAPERS_FIVE)["peak_import_kw"].min() == approx(2966.38, abs=0.006)


@needs_shanxi
def test_shanxi_front_reaches_the_reference():
    with iesagg.workers(2):
        front = firm_front(shanxi())
    assert hypervolume_ratio(front, pd.read_csv(SHANXI / "reference_front.csv")) > 0.99
