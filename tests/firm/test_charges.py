"""The demand charge, joining costs and connection limits, against one LP of the whole period."""

from functools import cache
from itertools import compress

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from examples import device, hours, needs_shanxi, shanxi, tiny
from pytest import approx

import iesagg
from iesagg.model.cluster import Cluster
from iesagg.paper import shares
from iesagg.paper.cuts import Bounds, DailyCuts
from iesagg.paper.firm_search import search
from iesagg.paper.screens import every_membership
from iesagg.paper.trials import try_membership
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.worth import every_worth


@cache
def charged(sites=3, town=True, limited=False):
    """Three days across two months, with negative prices. Each site has a load and a battery."""
    rng = np.random.default_rng(sites)
    sun = np.tile(np.sin((np.arange(24) - 6) * np.pi / 12).clip(0), 3)
    series = {"sun": sun * rng.uniform(0.5, 1, 72), "town": rng.uniform(0.2, 1, 72)}
    rows = [device("electric_load", 90, "Town", profile="town")] * town
    rows += [device("pv", 80, "Town2", profile="sun", cost_per_kwh=0.01)] * town
    for k in range(sites):
        series[f"use{k}"] = rng.uniform(0, 1, 72) ** 2
        rows += [
            device("electric_load", rng.uniform(10, 60), f"S{k}", profile=f"use{k}"),
            device("battery", rng.uniform(10, 40), f"S{k}", energy_kwh=70, efficiency=0.9),
            *[device("pv", rng.uniform(50, 120), f"S{k}", profile="sun")] * (k % 2 == 0),
        ]
    case = tiny(
        *rows,
        price=rng.uniform(-0.4, 0.9, 72).tolist(),
        series=series,
        period={"start": "2025-01-30", "days": 3},
        tariff={"network_charge": 0.15, "demand_charge": 25},
    )
    case = case.with_sites(joining_cost_per_day={f"S{k}": 4.0 + 9 * k for k in range(sites)})
    return case.with_sites(max_export_kw={"S0": 5, "Town2": 40}) if limited else case


def least_cost(case, members, fixed, cap=np.inf, penalty=0.0):
    """The cost a day, with the penalty on what can be steered, from one LP with a peak a month."""
    whole = Cluster(case.simplified(), members, fixed, limits=False)
    meter = whole.model.meter
    meter.bought.setub(cap)
    unused = sum(sum(kw.values()) for kw in [meter.sold, *whole.curtailed, *whole.spilled])
    cost = whole.total() - whole.total("joining") + penalty * case.step_hours * unused
    whole.model.cost = pyo.Objective(expr=cost)
    return iesagg.solve(whole.model) / case.days


def savings(case, members, fixed, *terms):
    alone = sum(least_cost(case, [name], []) for name in members)
    alone += sum(least_cost(case, [], [name]) for name in fixed)
    fees = sum(case.site(name).joining_cost_per_day for name in members)
    return alone - least_cost(case, members, fixed, *terms) - fees * (len(members) + len(fixed) > 1)


def penalised(case, plan):
    fixed = iesagg.model.site.fixed_spill(case, case.community).mean() * 24
    unused = plan.curtailment_rate * plan.energy["available"] - fixed
    return plan.savings_per_day - plan.penalty_per_kwh * unused


@pytest.mark.parametrize("limited", [False, True])
def test_every_plan_of_a_front_is_the_optimum_of_the_whole_period(limited):
    case = charged(2, limited=limited)
    rows = search(case, case.candidates).trials[0].plans
    assert rows["peak_import_kw"].max() > rows["peak_import_kw"].min() + 1
    for _, row in rows.iloc[[0, 5, 11, 16, 19]].iterrows():
        terms = row["peak_cap_kw"], row["penalty_per_kwh"]
        plan = iesagg.firm_plan(case, case.candidates, *terms)
        assert plan.objectives.tolist() == approx(row.iloc[1:4].tolist(), abs=1e-4)
        best = savings(case, case.candidates, case.community, *terms)
        assert penalised(case, plan) == approx(best, abs=1e-3)


def test_a_battery_shaves_the_peak_only_if_the_charge_pays_for_it():
    # Shaving a kW costs 0.5 of upkeep. One day of January bears a 31st of the charge.
    rows = device("electric_load", 1, profile="use"), device("battery", 9, energy_kwh=99)
    case = tiny(rows[0], rows[1] | {"cost_per_kwh": 0.5}, series={"use": hours(10, h18=30)})
    for charge, peak in (15, 30), (16, 21):
        plan = iesagg.firm_plan(case.replace(tariff={"demand_charge": charge}), "A")
        assert (plan.peak_import_kw, plan.savings_per_day) == approx((peak, 0), abs=1e-4)


@pytest.mark.parametrize("town, limited", [(True, True), (False, False)])
def test_the_bounds_of_the_search_hold_for_every_membership(town, limited):
    case = charged(3, town, limited).simplified()
    cuts = [try_membership(case, members, 0.0, True).cuts for members in [("S0", "S1"), ("S2",)]]
    bounds = Bounds(case, DailyCuts.concatenate(cuts))
    for trial in search(case).trials:
        plans, bits = trial.plans, np.isin([case.candidates], trial.members)
        most, unused, peak, available = np.ravel(bounds(bits))
        assert plans["savings_per_day"].max() <= most + 1e-4
        assert plans["curtailment_rate"].min() * available >= unused - 1e-4
        assert plans["peak_import_kw"].min() >= peak - 1e-4
        under_caps = bounds.savings(bits, plans[["peak_cap_kw"]].to_numpy().T)[0]
        assert (plans["savings_per_day"] <= under_caps + 1e-4).all()


def test_one_membership_shows_what_another_saves_of_the_charge():
    # Each kW taken off the one peak hour costs 1 in the engines and saves 2. B can take off 40.
    rows = [device("electric_load", 1, "Town", profile="town")]
    rows += [device("cchp", kw, site, efficiency=0.5) for site, kw in [("A", 20), ("B", 40)]]
    tariff = {"gas_price": 10, "demand_charge": 62}
    case = tiny(*rows, series={"town": hours(10, h18=100)}, tariff=tariff)
    case = case.with_sites(joining_cost_per_day={"B": 3})
    bounds = Bounds(case, try_membership(case, ("A",), 0.0, True).cuts)
    assert bounds(np.eye(2, dtype=bool)).savings_per_day == approx([20, 37], abs=1e-4)


@pytest.mark.parametrize("town, limited", [(True, True), (False, False)])
def test_every_coalition_is_worth_its_own_optimum_less_joining_costs(town, limited):
    case = charged(2, town, limited).simplified()
    expected = [
        savings(case, list(compress(case.candidates, bits)), case.community * int(bits[-1]))
        for bits in every_membership(3)[1:]
    ]
    assert every_worth(Conditions(case), case.candidates)[1:] == approx(expected, abs=1e-5)


@pytest.mark.parametrize("town", [True, False])
def test_sampled_shares_cover_the_exact_ones_and_say_why_they_are_sampled(town, monkeypatch):
    case = charged(3, town).replace(accounts={"shapley_samples": 240})
    plan = iesagg.firm_plan(case, case.candidates)
    exact = iesagg.share(case, plan).allocation
    assert exact["payout_per_day"].tolist() == approx(exact["shapley_per_day"], abs=1e-3)
    monkeypatch.setattr(shares, "MAX_EXACT_MEMBERS_CHARGED", 2)
    sampled = iesagg.share(case, plan)
    assert "demand charge" in sampled.verdict and "24 orders" in sampled.verdict
    for game in "", "members_only_":
        error = sampled.allocation[f"{game}shapley_per_day"] - exact[f"{game}shapley_per_day"]
        assert error.sum() == approx(0, abs=1e-6)
        assert (error.abs() <= 1.5 * sampled.allocation[f"{game}margin_per_day"] + 1e-6).all()


@pytest.mark.parametrize("town", [[], [device("electric_load", 5, "Town")]])
def test_joining_costs_alone_are_shared_exactly_and_called_a_loss(town, monkeypatch):
    case = tiny(*town, *(device("electric_load", 5, name) for name in "ABC"))
    case = case.with_sites(joining_cost_per_day={"A": 12, "B": 3})
    plan = iesagg.firm_plan(case, "A+B+C")
    exact = iesagg.share(case, plan)
    assert plan.savings_per_day == approx(-15) and not exact.stability["individually_rational"]
    assert "costs 15.00 CNY a day more" in exact.verdict and "joining costs" in exact.verdict
    monkeypatch.setattr(shares, "MAX_EXACT_MEMBERS", 2)
    sampled = iesagg.share(case, plan).allocation
    for name in "shapley_per_day", "members_only_shapley_per_day":
        assert sampled[name].tolist() == approx(exact.allocation[name], abs=1e-6)


def test_the_accounts_of_a_study_add_up_to_its_bills():
    case = charged(2)
    study = iesagg.run(case, "firm", case.candidates)
    plan, books = study.plan, study.accounts
    assert books.gains.tolist() == approx(study.sharing.allocation["payout_per_day"])
    assert books.savings.sum() == approx(plan.savings_per_day)
    joined = books.table.query("situation == 'cluster'")
    assert joined["joining"].tolist() == [4, 13, 0]
    assert joined["settlement"].sum() == approx(0, abs=1e-6)
    bought, sold = plan.grid["import_kw"], plan.grid["export_kw"]
    energy = bought @ case.buy_price.ravel() - sold @ case.sell_price.ravel()
    charge = 25 * (bought[:"2025-01-31"].max() * 2 / 31 + bought["2025-02-01":].max() / 28)
    assert joined["electricity"].sum() == approx((energy + charge) / 3)


@pytest.mark.parametrize("charge", [0, 25])
def test_coalitions_with_devices_that_change_from_day_to_day(charge):
    rng = np.random.default_rng(0)
    series = {name: rng.uniform(0.4, 1, 48).tolist() for name in ("cop", "home", "wind")}
    case = tiny(
        device("wind", 60, "Town", profile="wind"),
        device("heat_load", 40),
        device("heat_pump", 90, efficiency=3, efficiency_profile="cop"),
        device("gas_boiler", 40, efficiency=0.9),
        device("ev_charging", 20, "B", energy_kwh=90, availability_profile="home"),
        device("hydrogen_load", 10, "B"),
        device("electrolyser", 30, "B", efficiency=0.7),
        device("hydrogen_tank", 20, "B", energy_kwh=80),
        price=rng.uniform(-0.2, 0.9, 48).tolist(),
        series=series,
        period={"days": 2},
        tariff={"network_charge": 0.2, "gas_price": 2, "demand_charge": charge}
        | {"carbon_price": 90, "grid_kg_per_kwh": 0.6, "gas_kg_per_m3": 2},
    ).simplified()
    groups = [[], ["A"], ["B"], ["A", "B"]]
    expected = [savings(case, own, fixed) for fixed in ([], ["Town"]) for own in groups]
    assert every_worth(Conditions(case), ("A", "B")) == approx(expected, abs=1e-5)
    assert iesagg.firm_plan(case, "A+B").savings_per_day == approx(expected[-1], abs=1e-3)


@needs_shanxi
def test_shanxi_savings_under_a_demand_charge():
    case = shanxi().replace(tariff={"demand_charge": 36}).with_sites(joining_cost_per_day=600)
    groups = [], [f"IES{k}" for k in (1, 2, 4, 5, 6, 8)]
    found = [iesagg.firm_plan(case, members).savings_per_day for members in groups]
    assert found == approx([7270.53, 12870.53], abs=0.006)


def test_a_charged_plan_passes_its_audit():
    case = charged(2, limited=True).simplified()
    result = iesagg.audit(case, iesagg.firm_plan(case, case.candidates, None, 0.1))
    assert result.missed_share < 1e-6
    assert result.table.loc["delivered"].tolist() == approx(result.table.loc["promised"], abs=1e-3)


def test_an_audit_puts_a_miss_where_the_month_has_paid_for_the_peak():
    # The battery is asked for 10 kWh each day, and must take them back in some other hours.
    # Hour 3 is cheapest, and on the second day the first day's peak of 25 kW leaves room there.
    rows = device("electric_load", 1, profile="use"), device("battery", 10, energy_kwh=99)
    series = {"use": [*hours(20, h9=35), *hours(20)]}
    tables = {"period": {"days": 2}, "tariff": {"demand_charge": 3100}}
    case = tiny(*rows, price=hours(1, h3=0.5, h9=2), series=series, **tables)
    asked = pd.DataFrame({"A": [*hours(20, h9=25), *hours(20, h9=10)]}, case.times)
    delivered = iesagg.audit(case, asked).delivered.schedule["A"]
    assert delivered.iloc[[3, 27]].tolist() == approx([25, 25]) and delivered.max() == approx(25)


@pytest.mark.parametrize("limited", [False, True])
def test_price_rounds_reach_the_optimum_of_the_whole_period(limited, tmp_path):
    case = charged(1, limited=limited)
    talks = iesagg.negotiate(case, "S0", None, 0.2, tolerance=0.005)
    talks.offers.save(tmp_path / "offers.json")
    outside = case.with_devices(case.devices.query("site != 'S0'"))
    plan = iesagg.coordinate(outside, iesagg.load_offers(tmp_path / "offers.json"), None, 0.2)
    short = savings(case, ["S0"], case.community, np.inf, 0.2) - penalised(case, plan)
    last = talks.rounds.iloc[-1]
    assert -1e-5 <= short <= last["cost"] - last["bound"] + 1e-5 and last["gap"] < 0.01
    assert plan.energy["available"] == approx(iesagg.firm_plan(case, "S0").energy["available"])
