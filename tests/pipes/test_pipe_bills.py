"""The price at a pipe's far end, the bills that follow from it, and why a pipe is not built."""

import pyomo.core as pyo
import pytest
from pytest import approx

import iesagg
from tests.coalitions import checked_plan
from tests.examples import device, hours, tiny
from tests.pipes.cases import BATHS, OPTIONAL, TARIFF, engine_and_boiler, pipe, with_pipes

CENT = 0.005


def gains(found):
    return found.settlement["gain_per_day"].to_dict()


@pytest.mark.parametrize(
    ("power_kw", "price", "rent"),
    [
        (50, 0.25, 24 * 45 * 0.25),  # The pipe is full, and the boiler makes the last kWh.
        (90, 0.0, 0.0),  # The pipe has room, and the engine has heat to spare.
        (80, 0.125, 24 * 72 * 0.125),  # It is just full and the boiler just off: halfway.
    ],
)
def test_the_price_of_heat_on_paper(power_kw, price, rent):
    found = iesagg.plan(engine_and_boiler(pipe(power_kw), cluster={"min_gain_share": 0}))
    arrives_kwh = 24 * min(0.9 * power_kw, 72)
    assert found.pipe_flows["price"].to_numpy() == approx(price, abs=1e-5)
    paid = {"Works": -price * arrives_kwh, "Baths": price * arrives_kwh}
    assert found.items["bill"]["heat"].to_dict() == approx(paid, abs=CENT)
    assert gains(found) == approx({"Works": rent, "Baths": 0.25 * arrives_kwh - rent}, abs=CENT)
    (row,) = found.pipes.to_dict("records")
    assert (row["earns_per_day"], row["lost_kwh_per_day"]) == approx(
        (rent, arrives_kwh / 9), abs=CENT
    )


def test_the_rent_goes_to_whichever_end_owns_the_pipe():
    case = engine_and_boiler(pipe(50, "Baths", "Works"), cluster={"min_gain_share": 0})
    found = iesagg.plan(case)
    assert found.pipe_flows[["sent_kw", "price"]].mean().tolist() == approx([-50, 0], abs=1e-6)
    assert gains(found) == approx({"Works": 0, "Baths": 270}, abs=CENT)
    assert found.pipes["earns_per_day"].item() == approx(270, abs=CENT)


def test_the_rent_leaves_out_what_the_heat_costs_its_owner():
    """The Works make heat at 0.2, and the Baths at 0.25."""
    boiler = device("gas_boiler", 100, "Works")
    case = tiny(boiler, pipe(50, efficiency=1, cost_per_kwh=0.01), *BATHS, tariff=TARIFF)
    row = iesagg.plan(case).pipes.iloc[0]
    assert [row["paid_per_day"], row["earns_per_day"]] == approx([300, 48], abs=CENT)


def test_an_operator_with_only_pipes_earns_the_rent_of_the_narrow_one():
    pipes = pipe(90, "Network", "Works"), pipe(45, "Network", "Baths")
    case = engine_and_boiler(*pipes, cluster={"min_gain_share": 0})
    found = checked_plan(case)
    assert gains(found) == approx({"Works": 0, "Baths": 0, "Network": 243}, abs=CENT)
    assert found.pipes["earns_per_day"].tolist() == approx([0, 243], abs=CENT)


def test_a_pipe_is_built_as_far_as_it_pays():
    """A kW costs 1 a day, and saves 0.225 in each hour in which it is used."""
    load = device("heat_load", 18, "Baths", profile="evening")
    option = pipe(200, capital_cost=2000, **OPTIONAL)
    case = engine_and_boiler(load, option, series={"evening": hours(0, h18=1, h19=1)})
    found = checked_plan(case)
    assert found.pipes[["power_kw", "annuity_per_day"]].iloc[0].tolist() == approx([80, 80])
    assert found.plan.savings_per_day == approx(432 - 80)


def test_why_a_pipe_is_not_built():
    far = [device("heat_load", 1, "Far"), device("gas_boiler", 5, "Far")]
    expensive = pipe(10, capital_cost=1000, name="expensive", **OPTIONAL)
    case = engine_and_boiler(pipe(50), expensive, pipe(10, to="Far"), *far)
    found = iesagg.plan(case.with_sites(joining_cost_per_day={"Far": 50}))
    assert found.pipes["why"].tolist() == [
        "",
        "At the plan's prices, its full 10 kW would earn 54.00 CNY a day, against an annuity of "
        "100.00.",
        "It stays shut, because Far stays out of the cluster.",
    ]
    assert set(found.pipe_flows["device"]) == {"heat_pipe"}


@pytest.mark.parametrize(
    ("seed", "days", "optional", "tariff"),
    [
        (0, 1, False, {}),
        (1, 2, True, {"demand_charge": 20}),
        pytest.param(2, 1, True, {"sharing_fee": 0.05}, marks=pytest.mark.long),
    ],
)
def test_against_every_coalition(seed, days, optional, tariff):
    case = with_pipes(seed, days=days, optional=optional).replace(tariff=tariff)
    found = checked_plan(case.with_sites(joining_cost_per_day={"S0": 10, "S2": 400 * seed}))
    assert found.pipes["works"].any()


def test_given_pipes_need_no_transfers_and_have_shapley_values():
    """The game is one of linear production, so the prices alone keep every group in."""
    found = iesagg.plan(with_pipes(4, cluster={"min_gain_share": 0}))
    assert found.stability["stable"]
    assert found.settlement["transfer_per_day"].to_numpy() == approx(0, abs=CENT)
    shapley = iesagg.plan(engine_and_boiler(pipe(50))).shapley["shapley_per_day"]
    assert shapley.tolist() == approx([135, 135])


def test_a_rule_that_keeps_the_engine_off_leaves_the_pipe_idle():
    def no_engine(operation):
        if "Works" in operation.sites:
            operation.model.rule = pyo.Constraint(expr=operation.total("gas_kwh", "Works") <= 0)

    found = iesagg.plan(engine_and_boiler(pipe(50)), ["Works", "Baths"], [no_engine])
    assert found.pipes["why"].item() == "It is idle, because sending anything would save nothing."


def test_a_pipe_whose_rent_would_vanish_once_built_is_tried():
    """At 0.25 a kWh it would earn 1,080. But the Baths burn gas for only 432."""
    whole = pipe(200, capital_cost=5000, min_share=1, **OPTIONAL)
    found = iesagg.plan(engine_and_boiler(whole), ["Works", "Baths"])
    figures = found.pipes[["would_earn_per_day", "would_save_per_day", "would_cost_per_day"]]
    assert figures.iloc[0].tolist() == approx([1080, 432, 500], abs=CENT)
    assert "would save 432.00 CNY a day, against an annuity of 500.00" in found.pipes["why"].item()


def test_a_pipe_that_cannot_repay_its_trench_is_ruled_out_at_every_size():
    """The Baths burn gas for 432 a day. The trench costs 450, and the full size 100 more."""
    dug = pipe(200, capital_cost=1000, fixed_cost=4500, **OPTIONAL)
    why = iesagg.plan(engine_and_boiler(dug), ["Works", "Baths"]).pipes["why"].item()
    assert "no size would save more than 432.00 CNY a day" in why
    assert "even the smallest has an annuity of 450.00" in why


@pytest.mark.parametrize(("meter", "saved"), [("shared", 10), ("own", 0)])
@pytest.mark.parametrize("trench", [100, 500])
def test_an_operator_with_only_pipes_has_no_standing_charge_to_save(meter, saved, trench):
    """The heat is worth 432 a day, and its pipe costs 8 and the trench."""
    option = pipe(80, "Network", "Baths", capital_cost=80, fixed_cost=10 * trench, **OPTIONAL)
    pipes = pipe(100, "Network", "Works", efficiency=1), option
    case = engine_and_boiler(*pipes, tariff={"standing_charge": 10}, cluster={"meter": meter})
    found = checked_plan(case)
    assert found.plan.savings_per_day == approx(saved + max(432 - 8 - trench, 0), abs=CENT)
    assert ("Network" in found.plan.members) == (trench == 100)
    assert (
        not found.items.xs("standing", axis=1, level=1).filter(["Network"], axis=0).any(axis=None)
    )
