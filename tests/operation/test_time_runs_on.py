"""The backtest at midnight: ramps hold, stores carry over, and nobody gains by starting full."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from iesagg import backtest
from tests.examples import device, hours, random_case, tiny
from tests.operation.cases import CAUSAL, once, run, with_forecasts


def greatest_change(kw):
    return np.abs(np.diff(kw)).max()


def engine_output(outcome):
    return outcome.dispatch.query("kind == 'cchp'")["output_kw"].to_numpy()


def engine_case(storage):
    """The engine makes a kWh for 0.25, and moves 30 kW a step. The price falls from 1 to 0.1."""
    case = tiny(
        device("electric_load", 100),
        device("cchp", 100, efficiency=0.4, ramp_kw_per_min=0.5),
        price=once([1] * 24 + [0.1] * 24),
        period={"days": 2, "storage": storage},
        tariff={"gas_price": 1, "export_price": 0},
    )
    return with_forecasts(case)


@pytest.mark.parametrize("storage", ["period", "day"])
def test_an_engine_winds_down_after_midnight_under_every_policy(storage):
    result = backtest(engine_case(storage), "A")
    for plan in result.plans.values():
        assert engine_output(plan)[22:28] == approx([100, 100, 70, 40, 10, 0], abs=1e-6)
    cost = (2400 * 0.25 + 2400 * 0.1 + 120 * 0.15) / 2
    assert result.table["cost_per_day"].tolist() == approx([cost] * 4)
    assert result.alone.loc["A"].tolist() == approx([cost] * 4)
    assert result.trouble.empty and not result.cautions


def test_the_papers_days_stay_apart():
    result = backtest(engine_case("period").simplified(), "A")
    assert result.table["cost_per_day"].tolist() == approx([(600 + 240) / 2] * 4)


@pytest.mark.parametrize("storage", ["period", "day"])
def test_the_meters_ramp_holds_at_midnight_under_every_policy(storage):
    """Power is most expensive just before midnight, and cheapest just after."""
    case = tiny(
        device("electric_load", 100, "Town"),
        device("battery", 200, energy_kwh=400, efficiency=0.95),
        price=[0.05 + 0.02 * hour for hour in range(24)],
        period={"days": 2, "storage": storage},
        tariff={"export_price": 0},
        cluster={"max_grid_ramp_kw": 20},
    )
    result = backtest(case, "A")
    for policy in ["perfect", *CAUSAL]:
        grid = result.plans[policy].grid
        assert greatest_change(grid["import_kw"] - grid["export_kw"]) == approx(20)
    assert result.table["score"][CAUSAL].tolist() == approx([1, 1], abs=1e-3)
    assert result.trouble.empty


def test_a_jump_at_the_meter_that_cannot_be_helped_at_midnight_is_reported():
    load = {"load": once([1] * 24 + [5] * 24)}
    case = tiny(
        device("electric_load", 10, profile="load"),
        series=load,
        period={"days": 2},
        cluster={"max_grid_ramp_kw": 15},
    )
    (trouble,) = run(with_forecasts(case), "rolling").trouble
    assert trouble == (pd.Timestamp("2025-01-02"), "", "breached", "max_grid_ramp_kw", approx(25))


def test_an_old_outage_is_no_excuse_for_a_jump_at_midnight():
    engine = {"efficiency": 0.4, "ramp_kw_per_min": 0.1, "availability_profile": "up"}
    case = tiny(
        device("electric_load", 100),
        device("cchp", 100, **engine),
        price=once([1] * 24 + [0.1] * 24),
        series={"up": 0.5},
        period={"days": 2},
        tariff={"gas_price": 1},
    )
    output = engine_output(run(with_forecasts(case), "rolling").outcome)
    # It knows that the price will fall, and so begins to wind down an hour before.
    assert output[22:26] == approx([50, 44, 38, 32])


def test_every_policy_begins_where_the_plan_does_and_ends_there():
    """The battery is best full at midnight: it charges at 22:00, for the load at 01:00."""
    case = tiny(
        device("electric_load", 10),
        device("battery", 10, energy_kwh=10, soc_initial=None, cost_per_kwh=0.01),
        price=hours(1, h1=3, h22=0.5),
        period={"days": 4},
    )
    result = backtest(case, "A")
    cost = 255 - 10 * (3 - 0.5 - 0.01)
    for policy in ["perfect", *CAUSAL]:
        stored = result.plans[policy].dispatch["stored_kwh"].dropna()
        assert stored.iloc[[0, 23, 95]].tolist() == approx([10] * 3)
        assert result.table["cost_per_day"][policy] == approx(cost)
        assert result.alone[policy]["A"] == approx(cost)


@pytest.mark.parametrize("storage", ["period", "day"])
def test_what_a_store_began_with_does_not_pay_for_the_last_peak(storage):
    """The peak comes at 23:00, when the battery must stay full, however much that costs."""
    case = tiny(
        device("electric_load", 10, profile="load"),
        device("battery", 10, energy_kwh=10, soc_initial=1),
        series={"load": hours(1, h23=2)},
        period={"days": 2, "storage": storage},
        tariff={"demand_charge": 3100},
    )
    table = backtest(case, "A").table
    assert table["cost_per_day"].tolist() == approx([250 + 20 * 100] * 4)


def test_a_horizon_leaves_a_store_no_emptier_than_it_began():
    """No price pays for the losses. Selling would only seem to, if the end did not count."""
    case = tiny(
        device("battery", 1, energy_kwh=200, efficiency=0.5),
        price=once(np.repeat([1, 1.1, 1.2, 1.3], 24)),
        period={"days": 4},
    )
    stored = run(with_forecasts(case), "rolling").outcome.dispatch["stored_kwh"]
    assert stored.to_numpy() == approx(100)


def test_a_horizon_may_leave_a_store_fuller():
    """Power is paid to be taken on the first day only, and nothing uses it before the last."""
    times = pd.date_range("2024-12-25", periods=10 * 24, freq="h")
    case = tiny(
        device("heat_load", 1, profile="heat"),
        device("electric_boiler", 10),
        device("thermal_tank", 10, energy_kwh=24, soc_initial=0),
        price=pd.Series(np.where(times.day == 1, -0.1, 1), times),
        series={"heat": pd.Series(np.where(times.day == 3, 1, 0), times)},
        period={"days": 3},
    )
    cost = backtest(with_forecasts(case), "A").table["cost_per_day"]
    assert cost[["perfect", *CAUSAL]].tolist() == approx([-2.4 / 3] * 3)


@pytest.mark.parametrize("seed", [2, 4])
def test_exact_forecasts_come_close_to_perfect_and_never_beat_it(seed):
    case = random_case(seed, sites=1, days=3).replace(tariff={"demand_charge": 10})
    case = case.with_devices(case.devices.assign(soc_initial=None))
    result = backtest(with_forecasts(case), case.candidates)
    assert result.trouble.empty
    assert result.table["score"][CAUSAL].between(0.8, 1 + 1e-6).all()
    assert (result.alone[CAUSAL].min(axis=1) >= result.alone["perfect"] - 1e-4).all()


@pytest.mark.parametrize(("start", "last_hour"), [("2025-01-10", 6), ("2025-07-10", 5)])
def test_a_missed_departure_is_dated_by_its_last_step_in_standard_time(start, last_hour):
    """The vans leave at 07:00 on the wall clock, and their charger gives 24 of 30 kWh."""
    case = tiny(
        device("ev_charging", 1, energy_kwh=30, departure_hour=7),
        period={"start": start, "days": 2, "timezone": "Europe/Berlin"},
    )
    unmet = [each for each in run(case, "rolling").trouble if each.kind == "unmet"]
    assert {each.time.hour for each in unmet} == {last_hour}
    assert unmet[-1].kwh == approx(6)
