"""What a reader's own rule or kind of device sees, and what is refused."""

import pyomo.core as pyo
import pytest
from examples import device, hours, tiny
from pytest import approx

import iesagg
from iesagg import KINDS, InputError, Kind, Operation, baselines
from iesagg.model.links import links

TWO_DAYS = {"days": 2}


def generator_case(monkeypatch, equations, **more):
    """A site that buys 10 kW at 1, unless its generator runs."""
    monkeypatch.setitem(KINDS, "generator", Kind("own", "electric", equations=equations))
    rows = device("electric_load", 10), device("generator", 10)
    return tiny(*rows, period=TWO_DAYS, **more)


def every_day(block, device, span):
    block.kw = pyo.Var(span.steps, bounds=lambda _, t: (0, device.power_kw * (t % 24 < 6)))
    block.supply["electric"] = block.kw


def first_day_only(block, device, span):
    block.kw = pyo.Var(span.steps, bounds=lambda _, t: (0, device.power_kw * (t < 6)))
    block.supply["electric"] = block.kw


def by_the_river(block, device, span):
    flow = span.series("River")
    block.kw = pyo.Var(span.steps, bounds=lambda _, t: (0, device.power_kw * flow[t]))
    block.supply["electric"] = block.kw


def one_tank_for_the_period(block, device, span):
    block.kw = pyo.Var(span.steps, bounds=(0, device.power_kw))
    block.supply["electric"] = block.kw
    block.tank = pyo.Constraint(expr=sum(block.kw.values()) <= 60)


def a_tank_that_grows_with_the_period(block, device, span):
    block.kw = pyo.Var(span.steps, bounds=(0, device.power_kw))
    block.supply["electric"] = block.kw
    block.tank = pyo.ConstraintList()
    for steps in span.days:
        block.tank.add(sum(block.kw[t] for t in steps) <= 30 * len(span.days))


@pytest.mark.parametrize(
    "equations, made_kwh, repeats",
    [
        (every_day, 120, True),
        (first_day_only, 60, False),
        (by_the_river, 50, False),
        (one_tank_for_the_period, 60, False),
        (a_tank_that_grows_with_the_period, 120, False),
    ],
)
def test_a_kind_sees_the_periods_steps(monkeypatch, equations, made_kwh, repeats):
    case = generator_case(monkeypatch, equations, series={"river": hours(0) + hours(0.2, h3=0.4)})
    base = baselines(case)
    assert 2 * base.cost_per_day["A"] == approx(480 - made_kwh)
    assert base.dispatch.query("kind == 'generator'")["output_kw"].sum() == approx(made_kwh)
    assert (links(case) == ()) is repeats
    if not repeats:
        with pytest.raises(InputError, match="generator of A differ from day to day"):
            iesagg.virtual_units(case)


def test_a_kind_may_have_a_cost_that_is_constant(monkeypatch):
    def leased(block, device, span):
        every_day(block, device, span)
        block.costs["lease"] = lambda t: 0.5

    assert baselines(generator_case(monkeypatch, leased)).cost_per_day["A"] == approx(180 + 12)


def test_an_unknown_series_is_named(monkeypatch):
    with pytest.raises(InputError, match="no series 'River'"):
        baselines(generator_case(monkeypatch, by_the_river))


def test_a_kind_must_say_what_it_supplies(monkeypatch):
    with pytest.raises(InputError, match=r"must say what it supplies, as block.supply\['electric"):
        baselines(generator_case(monkeypatch, lambda block, device, span: None))

    def a_number(block, device, span):
        block.supply["electric"] = 3

    with pytest.raises(InputError, match="must be a function of the step"):
        baselines(generator_case(monkeypatch, a_number))


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"family": "turbine", "carrier": "electric"}, "family must be one of load, renewable"),
        ({"family": "store"}, "needs a carrier"),
        ({"family": "converter", "carrier": "heat"}, "carrier that it takes in"),
        ({"family": "store", "carrier": "heat", "takes": "gas"}, "only a converter"),
        ({"family": "converter", "carrier": "a", "takes": "b", "recovers": "heat"}, "a tuple"),
        ({"family": "own", "carrier": "heat"}, "give yours as equations"),
        ({"family": "own", "carrier": "heat", "equations": lambda block: 0}, "block, device, span"),
        ({"family": "own", "carrier": "heat", "equations": "x"}, "block, device, span"),
    ],
)
def test_a_kind_that_cannot_work_says_why(arguments, message):
    with pytest.raises(InputError, match=message):
        Kind(**arguments)


@pytest.mark.parametrize("site", ["A", "Town"])
def test_a_cost_that_a_rule_books_is_paid_alone_too(site):
    def levy(operation):
        rates = operation.span.series("levy_rate")
        bought = operation.model.meter.bought
        operation.ledger.add("(meter)", lambda t: rates[t] * bought[t], levy=1)

    series = {"levy_rate": hours(0) + hours(0.5)}
    case = tiny(device("electric_load", 10, site), series=series, period=TWO_DAYS)
    assert baselines(case.with_rules(levy)).daily_cost[site].tolist() == approx([240, 360])


def test_a_rule_holds_for_a_fixed_site_alone():
    def no_trade(operation):
        meter = operation.model.meter
        operation.model.no_trade = pyo.Constraint(
            operation.span.steps, rule=lambda _, t: meter.sold[t] + meter.bought[t] <= 0
        )

    base = baselines(tiny(device("pv", 10, "Town")).with_rules(no_trade))
    assert base.cost_per_day["Town"] == approx(0)
    assert base.curtailed["Town"].tolist() == approx([10] * 24)
    with pytest.raises(iesagg.Infeasible, match="Town can run alone, but not within .* no_trade"):
        baselines(tiny(device("electric_load", 10, "Town")).with_rules(no_trade))


def test_joining_costs_are_in_the_ledger_of_those_who_have_company():
    case = tiny(device("electric_load", 10), device("electric_load", 10, "B"))
    case = case.with_sites(joining_cost_per_day=3)
    assert Operation(case).solve().per_day["joining"][["A", "B"]].tolist() == approx([3, 3])
    assert Operation(case, "A").solve().cost_per_day == approx(240)
