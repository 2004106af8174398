"""Each line of the accounts on a cluster solvable on paper, and that all the money adds up."""

import dataclasses

import numpy as np
import pytest
from pytest import approx

from iesagg.case import make_case
from iesagg.errors import InputError
from iesagg.files import DATA, load_case
from iesagg.network import power_flow
from iesagg.paper.firm_plans import firm_plan
from iesagg.paper.merit_order import paper_plan
from iesagg.questions.baseline import baselines
from iesagg.sharing import accounts, share


def boiler_house(step_minutes=60, **prices):
    """A house needs 10 kW and 20 kW of heat; a farm has 100 kW to sell at 0.2; buying costs 0.4.

    Heat from gas costs 0.24 / 0.8 + 0.01 = 0.31. So the house burns gas alone, and uses its
    electric boiler in the cluster.
    """
    gas = {"efficiency": 0.8, "cost_per_kwh": 0.01, "capital_cost": 36500, "lifetime_years": 2}
    devices = [
        {"site": "House", "kind": "electric_load", "power_kw": 10, "profile": "on"},
        {"site": "House", "kind": "heat_load", "power_kw": 20, "profile": "on"},
        {"site": "House", "kind": "gas_boiler", "power_kw": 30, **gas},
        {"site": "House", "kind": "electric_boiler", "power_kw": 30},
        {"site": "Farm", "kind": "pv", "power_kw": 100, "profile": "on", "cost_per_kwh": 0.02},
    ]
    tables = {"tariff": {"network_charge": 0.2, "gas_price": 2.4}, "accounts": prices}
    period = {"step_minutes": step_minutes, "days": 2}
    return make_case(devices, {"price": 0.2, "on": 1}, ["Farm"], period=period, **tables)


def drawn_up(case, plan=None):
    plan = plan or firm_plan(case, case.candidates)
    flows = (power_flow(case, plan), power_flow(case)) if case.settings.network else ()
    found = accounts(case, plan, share(case, plan), *flows)
    return found, found.table.set_index(["entity", "situation"])


@pytest.mark.parametrize("step_minutes", [60, 15])
def test_every_line_on_paper(step_minutes):
    prices = {"discount_rate": 0.1, "ancillary_up_price": 0.01, "ancillary_down_price": 0.03}
    found, table = drawn_up(boiler_house(step_minutes, **prices))
    annuity = 100 / (1 / 1.1 + 1 / 1.1**2)
    # Netting saves 10 x 0.2 and the change of boiler 20 x 0.11 an hour: 100.8 a day, in halves.
    assert found.savings.to_dict() == approx({"netting": 48, "redispatch": 52.8})
    lines = [
        # electricity, gas, upkeep, annuity, ancillary, losses, settlement
        [96, 144, 4.8, annuity, -4.8, 0, 0],
        [144, 0, 0, annuity, -14.4, 0, 50.4],
        [-480, 0, 48, 0, 0, 0, 0],
        [-480, 0, 48, 0, 0, 0, -50.4],
    ]
    assert list(table.index) == [
        (e, s) for e in ("House", "community") for s in ("alone", "cluster")
    ]
    assert table.to_numpy() == approx(np.array([[*row, sum(row)] for row in lines]), abs=1e-5)
    assert found.gains.to_dict() == approx({"House": 60, "community": 50.4})
    assert found.gini == approx(9.6 / (2 * 110.4))


def test_without_interest_capital_is_spread_evenly():
    _, table = drawn_up(boiler_house(discount_rate=0))
    assert table.annuity["House", "alone"] == approx(50)


def test_a_community_by_itself_only_nets():
    """At -0.1 the farm alone curtails, so netting saves 0.1 of the charge of 0.2."""
    devices = [
        {"site": "Town", "kind": "electric_load", "power_kw": 10, "profile": "on"},
        {"site": "Farm", "kind": "pv", "power_kw": 30, "profile": "on"},
    ]
    series = {"price": [0.3, -0.1], "on": 1}
    found, _ = drawn_up(
        make_case(devices, series, ["Town", "Farm"], tariff={"network_charge": 0.2})
    )
    assert found.savings.to_dict() == approx({"netting": 24 + 12, "redispatch": 0}, abs=1e-6)


def test_a_plan_that_loses_money_has_no_gini():
    case = boiler_house().replace(cluster={"max_export_kw": 0})
    found, _ = drawn_up(case)
    assert found.savings.to_dict() == approx({"netting": 48, "redispatch": 52.8 - 70 * 24 * 0.2})
    assert np.isnan(found.gini)


def test_steps_that_do_not_converge_are_left_out_and_named():
    case = boiler_house().replace(network={"base_mva": 0.001})
    sites = tuple(s.model_copy(update={"bus": b}) for s, b in zip(case.sites, (31, 2), strict=True))
    found, table = drawn_up(dataclasses.replace(case, sites=sites))
    assert "48 of 48 steps" in found.notes[0]
    assert (table.losses == 0).all()


def test_shares_of_another_plan_are_refused():
    case = boiler_house()
    with pytest.raises(InputError, match="this plan's members"):
        accounts(case, firm_plan(case, ("House",)), share(case, firm_plan(case, ())))


@pytest.mark.parametrize("make_plan", [firm_plan, paper_plan])
def test_all_the_money_adds_up(make_plan):
    case = load_case(DATA / "case").replace(period={"days": 1})
    members = ("IES2", "IES3", "IES7")
    inside = tuple(site for site in case.sites if site.name in members + case.community)
    case = dataclasses.replace(case, sites=inside).simplified()
    plan = make_plan(case, members, penalty_per_kwh=0.3)
    found, table = drawn_up(case, plan)
    alone, cluster = (table.xs(situation, level=1) for situation in ("alone", "cluster"))
    buy, sell = case.buy_price.ravel(), case.sell_price.ravel()
    operating = ["electricity", "gas", "upkeep", "settlement"]

    assert alone[operating].sum().sum() == approx(baselines(case).cost_per_day.sum())
    assert cluster.electricity.sum() == approx(
        buy @ plan.grid.import_kw - sell @ plan.grid.export_kw
    )
    assert cluster.settlement.sum() == approx(0, abs=1e-3)
    kept = (alone - cluster)[operating].sum(axis=1)
    assert list(kept) == approx(list(share(case, plan).allocation.payout_per_day))
    assert kept.sum() == approx(plan.savings_per_day)
    assert found.savings.sum() == approx(plan.savings_per_day)
    assert cluster.losses.sum() == approx(buy @ power_flow(case, plan).table.loss_kw)
    assert alone.losses.sum() == approx(buy @ power_flow(case).table.loss_kw)
    assert list(found.gains) == approx(list(alone.total - cluster.total))
    assert (table.ancillary.drop("community") < 0).all() and (alone.upkeep >= 0).all()
