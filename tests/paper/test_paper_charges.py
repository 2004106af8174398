"""The demand charge and joining costs in virtual units, the merit order, boxes and NSGA-II."""

import numpy as np
import pytest
from examples import device, hours, random_case, tiny
from pytest import approx

from iesagg import exact_cost_curve, paper_front, paper_plan, plan_of, virtual_units
from iesagg.paper.genome import Genome
from iesagg.paper.virtual_unit_lp import box_plan

PLANS = pytest.mark.parametrize("plan", [paper_plan, box_plan])
BATTERY = device("battery", 10, energy_kwh=100, cost_per_kwh=0.1)
TOWN = device("electric_load", 20, "Town", profile="evening")


def charged(*devices, rate, series=None, **more):
    """January's days, each of which pays ``rate`` on a kW of the peak."""
    series = {"evening": hours(1, h18=2), "noon": hours(0, h12=1)} | (series or {})
    return tiny(*devices, series=series, tariff={"demand_charge": 31 * rate}, **more)


def test_a_move_pays_the_whole_months_charge_on_what_it_adds_to_the_peak():
    # The peak is 34 kW, on the second day, where the battery has taken 10 kW off 44.
    series = {"load": [30] * 24 + hours(30, h18=44)}
    load = device("electric_load", 1, profile="load")
    case = charged(load, BATTERY, rate=1, series=series, period={"days": 2})
    curve = exact_cost_curve(case, "A", "2025-01-01 12:00")
    assert curve["net_demand_kw"].tolist() == approx([20, 30, 34, 40])
    assert curve["slope"].tolist()[1:] == approx([-0.1, 0.1, 2.1])
    levels = virtual_units(case).cost_curves.set_index("time").loc["2025-01-01 12:00"]
    assert levels["extra_cost"].tolist()[:5] == approx([0.2, 0.4, 4.6, 8.8, 13])
    assert levels["net_demand_kw"].iloc[[4, 9]].tolist() == approx([40, 20])


@PLANS
@pytest.mark.parametrize("rate, peak", [(0.05, 40), (2, 30)])
def test_the_peak_is_shaved_once_the_charge_outweighs_the_cost(plan, rate, peak):
    # Giving 10 kWh costs 0.1 each, and taking them back over 23 hours raises A's own peak.
    rebound = rate * 10 / 23
    found = plan(charged(TOWN, BATTERY, rate=rate), "A")
    assert found.peak_import_kw == approx(peak)
    assert found.savings_per_day == approx((40 - peak) / 10 * (10 * rate - 1 - rebound), abs=1e-6)


@PLANS
def test_a_step_at_the_clusters_meter_does_not_pay_for_the_members_own_peak(plan):
    # Storing 10 kW of the noon surplus raises no peak behind the shared meter.
    case = charged(TOWN, BATTERY, device("pv", 50, "Town2", profile="noon"), rate=0.05)
    assert plan(case, "A", None, 0.11).schedule["A"].iloc[12] == approx(10)


@PLANS
def test_each_month_has_its_own_peak(plan):
    # On 1 February the town is at 20 kW in every hour, and shaving them all does not pay.
    series = {"evening": hours(1, h18=2) + [1] * 24}
    case = charged(TOWN, BATTERY, rate=2, series=series, period={"start": "2025-01-31", "days": 2})
    assert plan(case, "A").grid["import_kw"].resample("D").max().tolist() == approx([30, 20])


@PLANS
@pytest.mark.parametrize("rate, peak", [(0.5, 50), (2, 40)])
def test_a_meter_that_is_paid_to_import_raises_its_peak_only_if_that_pays(plan, rate, peak):
    rows = TOWN, device("electric_load", 30, "Town2", profile="noon")
    case = charged(*rows, device("pv", 50, profile="noon"), rate=rate, price=hours(1, h12=-1))
    assert plan(case, "A").grid["import_kw"].iloc[12] == approx(peak)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_the_merit_order_plans_for_the_peak_that_the_boxs_lp_finds(seed):
    case = random_case(seed, sites=2, days=2).replace(tariff={"demand_charge": 20})
    best = box_plan(case, case.candidates, None, 0.05)
    planned = Genome(case).merit.worthwhile_peaks(np.ones((1, 2), bool), np.array([0.05]))
    assert planned.ravel().tolist() == approx([best.peak_import_kw] * 2)


def test_the_search_counts_savings_net_of_both_costs():
    search = {"population": 16, "generations": 8}
    rows = TOWN, device("pv", 20, profile="six"), device("pv", 5, "B", profile="six")
    case = charged(*rows, rate=1, series={"six": hours(0, h18=1)}, search=search)
    genes = np.array([[1, 0, 1, 0], [0, 1, 1, 0], [1, 1, 1, 0]], float)
    dear = case.with_sites(joining_cost_per_day={"A": 18, "B": 1})
    assert Genome(case).evaluate(genes)["savings_per_day"].tolist() == approx([20, 5, 20])
    assert Genome(dear).evaluate(genes)["savings_per_day"].tolist() == approx([2, 4, 1])
    best = paper_front(dear).nlargest(1, "savings_per_day").iloc[0]
    assert (best["members"], plan_of(dear, best).savings_per_day) == ("B", approx(4))


def test_a_site_with_no_company_pays_no_joining_cost():
    case = tiny(device("pv", 5), device("pv", 5, "B")).with_sites(joining_cost_per_day=3)
    genes = np.array([[1, 0, 1, 0], [1, 1, 1, 0]], float)
    assert Genome(case).evaluate(genes)["savings_per_day"].tolist() == approx([0, -6])


def test_the_searchs_gini_charges_each_member_for_its_part_in_the_peak():
    # A's 5 kW at 18:00 save 5 of demand charge, and A is credited with all of it.
    search = {"objectives": ["gini", "curtailment", "peak"]}
    rows = TOWN, device("pv", 5, profile="six"), device("pv", 5, "B", profile="six")
    case = charged(*rows, rate=1, series={"six": hours(0, h18=1)}, search=search)
    found = Genome(case).evaluate(np.array([[1, 1, 1, 0]], float))
    assert found["gini"].tolist() == approx([1 / 3])  # of gains 5, 5 and 0


def test_the_search_counts_what_a_site_curtails_behind_its_own_connection():
    # Of A's 50 kW at noon, 30 may leave the site, and the town takes 20 of those.
    case = charged(TOWN, device("pv", 50, profile="noon"), rate=0).with_sites(max_export_kw=30)
    found = Genome(case).evaluate(np.array([[1, 1, 0], [0, 1, 0]], float))
    assert found["curtailment_rate"].tolist() == approx([(20 + 10) / 50, 0])
