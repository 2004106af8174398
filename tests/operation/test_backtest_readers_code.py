"""A reader's rule, cost or device under every policy."""

import numpy as np
import pandas as pd
import pyomo.core as pyo
import pytest
from pytest import approx

from iesagg import KINDS, InputError, Kind, backtest, make_case
from tests.examples import device, hours, tiny
from tests.operation.cases import CAUSAL, once, run, with_forecasts

TWO_DAYS = {"days": 2}


def under_every_policy(result, column):
    """A figure that all four policies must share."""
    values = result.table[column]
    assert values.tolist() == approx([values["perfect"]] * 4, abs=1e-5)
    return values["perfect"]


def test_a_levy_that_a_rule_books_is_paid_alone_too():
    def levy(operation):
        operation.ledger.add("(meter)", lambda t: operation.model.meter.bought[t], levy=0.05)

    rows = [device("electric_load", 10, site) for site in ("A", "B", "Town")]
    result = backtest(tiny(*rows, price=0.3), "A+B", [levy])
    assert result.alone.to_numpy() == approx(240 * 0.35)
    assert under_every_policy(result, "savings_per_day") == approx(0, abs=1e-6)


def heated(monkeypatch, share_in_step, **more):
    """A collector can give its share of the 10 kW of heat. The rest costs 1 a kWh."""

    def collector(block, device, span):
        shares = share_in_step(span)
        block.heat = pyo.Var(span.steps, bounds=lambda _, t: (0, device.power_kw * shares[t]))
        block.supply["heat"] = lambda t: block.heat[t]

    monkeypatch.setitem(KINDS, "collector", Kind("own", "heat", equations=collector))
    rows = [device(kind, 10) for kind in ("heat_load", "gas_boiler", "collector")]
    return tiny(*rows, tariff={"gas_price": 10}, period=TWO_DAYS, **more)


def test_a_device_sees_the_steps_of_the_period(monkeypatch):
    """It works for eight hours of the first day only."""
    case = heated(monkeypatch, lambda span: [float(8 <= t < 16) for t in span.steps])
    result = backtest(case, "A")
    assert under_every_policy(result, "cost_per_day") == approx((160 + 240) / 2)
    assert result.days.query("policy == 'rolling'")["cost"].tolist() == approx([160, 240])


def test_a_device_gets_what_came_of_a_series_and_not_its_forecast(monkeypatch):
    series = {"sun": once(hours(0, h12=1) + hours(0, h9=0.5)), "sun_forecast": 0.3}
    result = backtest(heated(monkeypatch, lambda span: span.series("sun"), series=series), "A")
    assert under_every_policy(result, "cost_per_day") == approx(240 - (10 + 5) / 2)
    assert result.trouble.empty and "sun" in set(result.forecasts["series"])


def test_a_series_that_only_a_device_reads_needs_a_forecast_too(monkeypatch):
    case = heated(monkeypatch, lambda span: span.series("sun"), series={"sun": once([1] * 48)})
    with pytest.raises(InputError, match="supply a series sun_forecast"):
        backtest(case, "A")


def test_a_device_that_a_series_lets_down_is_overridden_and_reported(monkeypatch):
    """The river was to bring 10 kWh at 20:00. They are spent at 05:00, and only 4 come."""

    def hydro(block, device, span):
        block.output = pyo.Var(span.steps, bounds=(0, device.power_kw))
        block.supply["electric"] = lambda t: block.output[t]
        block.water = pyo.Constraint(expr=sum(block.output.values()) <= sum(span.series("river")))

    monkeypatch.setitem(KINDS, "hydro", Kind("own", "electric", equations=hydro))
    river = {"river": once(hours(0, h20=4)), "river_forecast": once(hours(0, h20=10))}
    case = tiny(device("hydro", 10), price=hours(1, h5=2), series=river)
    (trouble,) = run(case, "day_ahead").trouble
    assert trouble[1:] == ("A", "breached", "water of hydro", approx(6))


def permit(kwh_a_site, unit=1.0):
    def rule(operation):
        allowed = kwh_a_site * len(operation.sites) * operation.days
        burnt = operation.total("gas_kwh")
        operation.model.permit = pyo.Constraint(expr=burnt / unit <= allowed / unit)

    return rule


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_rule_counts_the_members_and_holds_over_the_period(unit):
    """Gen may burn 6,000 kWh in the two days, and each saves 0.12. Far's permit is not its own."""
    case = tiny(
        device("electric_load", 200, "Town"),
        device("cchp", 200, "Gen", efficiency=0.4),
        device("electric_load", 1, "Far"),
        price=0.4,
        tariff={"gas_price": 0.4, "export_price": 0},
        period=TWO_DAYS,
    ).with_sites(joining_cost_per_day={"Far": 1000})
    result = backtest(case, rules=[permit(3000, unit)])
    assert result.members == ("Gen",) and result.trouble.empty
    assert under_every_policy(result, "savings_per_day") == approx(360)


def test_a_rule_holds_for_a_fixed_site_alone():
    """The farm may not export its 400 kWh, so they are worth 0.2 each to the shop, less its 30."""

    def no_export(operation):
        steps = operation.span.steps
        sold = operation.model.meter.sold
        operation.model.no_export = pyo.Constraint(steps, rule=lambda _, t: sold[t] <= 0)

    case = tiny(
        device("pv", 100, "Town", profile="sun"),
        device("electric_load", 100, "Shop"),
        price=0.2,
        series={"sun": hours(0, h10=1, h11=1, h12=1, h13=1)},
        tariff={"export_price": 0.15},
    ).with_sites(joining_cost_per_day=30)
    result = backtest(case, rules=[no_export])
    assert result.alone.loc["Town"].tolist() == approx([0] * 4, abs=1e-6)
    assert under_every_policy(result, "savings_per_day") == approx(50)


def test_a_rule_that_must_give_way_is_reported_when_it_does():
    def at_most_12_kw(operation):
        steps = operation.span.steps
        bought = operation.model.meter.bought
        operation.model.fuse = pyo.Constraint(steps, rule=lambda _, t: bought[t] <= 12)

    load = {"load": once(hours(1) + hours(1, h7=1.5)), "load_forecast": 1}
    case = tiny(device("electric_load", 10, profile="load"), series=load, period=TWO_DAYS)
    (trouble,) = run(case.with_rules(at_most_12_kw), "rolling").trouble
    assert trouble == (pd.Timestamp("2025-01-02 07:00"), "", "breached", "fuse", approx(3))


def test_the_model_is_built_again_only_when_what_the_reader_read_has_changed():
    builds = []

    def reads_the_price(operation):
        builds.append(operation.span.series("price"))

    load = {"load": once(hours(1, h5=2) + hours(1, h7=3) + hours(1)), "load_forecast": 1}
    price = once([1] * 48 + [2] * 24)
    case = tiny(
        device("electric_load", 1, profile="load"), price=price, series=load, period={"days": 3}
    )
    run(case.with_rules(reads_the_price), "rolling")
    # The first build only finds out which series are read.
    assert builds[1:] == [[1] * 72, [1] * 48 + [2] * 24]


@pytest.mark.parametrize("policy", CAUSAL)
def test_a_model_of_the_whole_period_does_not_see_the_future(policy):
    """After 21:00 on the first day, every series differs. So does the third day's price."""
    times = pd.date_range("2024-12-25", periods=10 * 24, freq="h")
    rng = np.random.default_rng(0)
    series = pd.DataFrame(rng.uniform(0.5, 1, (len(times), 3)), times, ["price", "load", "dirt"])
    other_series = series.copy()
    other_series.loc["2025-01-01 22:00":, ["load", "dirt"]] *= 1.3
    other_series.loc["2025-01-03":, "price"] *= 1.3

    def budget(operation):
        """Imports, weighed by a series that no device uses, are limited over the period."""
        weights = operation.span.series("dirt")
        weighed = sum(w * operation.model.meter.bought[t] for t, w in enumerate(weights))
        operation.model.budget = pyo.Constraint(expr=weighed <= 225)

    rows = [
        device("electric_load", 10, profile="load"),
        device("cchp", 10, efficiency=1, cost_per_kwh=1.2),
        device("battery", 5, energy_kwh=20, efficiency=0.95),
    ]
    tables = {
        "period": {"days": 3, "storage": "period"},
        "tariff": {"demand_charge": 10, "gas_price": 0},
    }
    one, other = (
        run(make_case(rows, each, **tables).with_rules(budget), policy).outcome
        for each in (series, other_series)
    )
    past = one.dispatch["time"] <= "2025-01-01 21:00"
    pd.testing.assert_frame_equal(one.dispatch[past], other.dispatch[past], check_exact=True)
    assert not one.dispatch[~past].equals(other.dispatch[~past])
    assert one.dispatch.query("kind == 'cchp'")["output_kw"].sum() > 50  # The budget binds.


@pytest.mark.parametrize("features", [{"storage": "day"}, {"storage": "period"}])
def test_a_rule_that_says_nothing_changes_nothing_if_the_days_are_alike(features):
    case = tiny(
        device("electric_load", 10, profile="load"),
        device("battery", 10, energy_kwh=20, efficiency=0.9),
        price=hours(1, h3=0.5, h18=2),
        series={"load": hours(1, h18=2)},
        tariff={"demand_charge": 31},
        period={"days": 3} | features,
    )
    result = backtest(with_forecasts(case), "A", [lambda operation: None])
    best = backtest(with_forecasts(case), "A").table["cost_per_day"]["perfect"]
    assert result.table["cost_per_day"][CAUSAL].tolist() == approx([best] * 2)
