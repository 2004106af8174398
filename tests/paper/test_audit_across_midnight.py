"""An audit of a case whose time runs on holds what a plan holds, and no more."""

import pandas as pd
import pytest
from examples import device, hours, tiny
from pytest import approx

import iesagg


@pytest.mark.parametrize(
    ("price", "savings"),
    [
        # The store must begin full, and fill again in the evening.
        (hours(0.2, h0=0.3, h23=0.1), 20),
        # It must carry the first day's energy into the second.
        (hours(0.1) + hours(0.3), 10),
    ],
)
def test_the_schedule_of_a_plan_misses_nothing(price, savings):
    case = tiny(
        device("electric_load", 100, "Town"),
        device("battery", 100, energy_kwh=100, soc_initial=None),
        price=price,
        period={"days": len(price) // 24},
        tariff={"export_price": 0},
    )
    schedule = iesagg.plan(case).plan.schedule
    result = iesagg.audit(case, schedule)
    assert result.missed_share == 0 and result.delivered.savings_per_day == approx(savings)
    assert iesagg.audit(case.simplified(), schedule).missed_share > 0.1


def test_a_ramp_is_held_at_midnight():
    """Asked to fall from 100 kW to 0, by 30 kW an hour, the engine misses 80 kWh at the least."""
    case = tiny(
        device("electric_load", 100, "Town"),
        device("cchp", 100, efficiency=1, cost_per_kwh=0.5, ramp_kw_per_min=0.5),
        period={"days": 2},
    )
    schedule = pd.DataFrame({"A": hours(-100) + hours(0)}, case.times)
    result = iesagg.audit(case, schedule)
    assert result.missed_kwh["A"].sum() == approx(80)
    assert result.delivered.schedule["A"].diff().abs().max() == approx(30)
    assert iesagg.audit(case.simplified(), schedule).missed_share == 0


@pytest.mark.parametrize("storage", ["period", "day"])
def test_a_month_turns_by_the_wall_clock_in_summer(storage):
    """At 23:00 standard time it is July, so the engine's two hours lower two months' peaks."""
    case = tiny(
        device("electric_load", 1, "Town", profile="town"),
        device("cchp", 50, efficiency=1, cost_per_kwh=5),
        series={"town": hours(10, h22=60, h23=100) + hours(10)},
        period={"start": "2025-06-30", "days": 2, "timezone": "Europe/Berlin", "storage": storage},
        tariff={"demand_charge": 600},
    )
    plan = iesagg.plan(case, ["A"]).plan
    assert plan.schedule["A"].iloc[22:24].tolist() == approx([-50, -50])
    result = iesagg.audit(case, plan.schedule)
    assert result.missed_share == 0
    assert result.promised.savings_per_day == approx(plan.savings_per_day)
    assert result.delivered.savings_per_day == approx(plan.savings_per_day)
