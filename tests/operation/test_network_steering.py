"""The policies steer by a network whose limits are enforced."""

from dataclasses import replace

import pytest
from pytest import approx

from iesagg import backtest
from tests.examples import device, hours, tiny
from tests.operation.cases import CAUSAL, once, with_forecasts

ONE_LINE = """mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0; 2 1 0 0 0 0];
mpc.gen = [1 0 0 0 0 1 1 1];
mpc.branch = [1 2 0 0.0001 0 0.15 0 0 0 0 1];
"""


def cheap_night(*more, **tables):
    """A town of 100 kW and a store share a line of 150 kVA. Two hours cost 0.1, and others 0.3."""
    rows = [
        device("electric_load", 100, "Town", profile="town"),
        device("battery", 200, "Store", energy_kwh=400, soc_initial=0),
        *more,
    ]
    case = tiny(*rows, price=hours(0.3, h2=0.1, h3=0.1), series={"town": 1}, **tables)
    buses = {row["site"]: 1 if row["site"] == "Town2" else 2 for row in rows}
    case = case.with_sites(bus=buses).replace(network={"power_factor": 1, "enforce": True})
    return replace(case.unchecked(network={"file": "line.m"}), matpower=ONE_LINE)


def test_the_store_charges_only_as_fast_as_the_line_allows():
    """It takes 50 kW for two hours, where it would like 200, and each kWh saves 0.2."""
    result = backtest(cheap_night(period={"days": 2}), "Store")
    assert result.violations.empty and result.trouble.empty
    cost = result.table["cost_per_day"]
    assert (cost["idle"] - cost).drop("idle").tolist() == approx([20] * 3, rel=0.02)


@pytest.mark.parametrize("rules", [[], [lambda operation: None]])
def test_a_load_that_was_not_forecast_takes_the_stores_room(rules):
    """On the second night the town draws 140 kW at 03:00. Town2 is not behind the line."""
    case = cheap_night(device("electric_load", 500, "Town2"), period={"days": 2})
    case = with_forecasts(case.with_series(town=once(hours(1) + hours(1, h3=1.4))), town=1)
    result = backtest(case, "Store", rules)
    assert result.violations.empty
    for policy in CAUSAL:
        plan = result.plans[policy]
        assert plan.schedule["Store"].iloc[[2, 3, 26, 27]].tolist() == approx(
            [50, 50, 50, 10], abs=1
        )
        assert plan.draw["Town"].iloc[27] == approx(140)


def test_a_site_outside_leaves_less_room():
    result = backtest(cheap_night(device("electric_load", 30, "Shop")), "Store")
    assert result.violations.empty
    for policy in CAUSAL:
        assert result.plans[policy].schedule["Store"].max() == approx(20, abs=1)


def test_a_store_is_filled_in_time_to_relieve_the_line():
    case = cheap_night().with_series(town=hours(1, h3=2))
    result = backtest(case, "Store")
    worst = result.violations.groupby("policy")["value"].max()
    # The store has had time to take in the 50 kWh that the line lacks at 03:00. Idle has no store.
    assert worst.to_dict() == approx({"idle": 200}, rel=1e-3)
