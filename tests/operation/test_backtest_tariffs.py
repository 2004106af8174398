"""Each term of a tariff under every policy, on days that can be solved on paper."""

import pytest
from pytest import approx

from iesagg import backtest
from iesagg.model.ledger import booked
from tests.examples import device, hours, tiny
from tests.operation.cases import once, run, with_forecasts

LOAD = device("electric_load", 10)
BATTERY = device("battery", 10, energy_kwh=10, soc_initial=0)


def costs(case, members="A"):
    return backtest(case, members).table["cost_per_day"].to_dict()


def but_idle(cost, idle):
    return approx({"perfect": cost, "idle": idle, "day_ahead": cost, "rolling": cost}, abs=1e-4)


def test_a_network_charge_that_varies_is_known_on_its_day():
    """It is 2 at 18:00 on the first day and at 07:00 on the second. The battery dodges both."""
    charge = once(hours(0, h18=2) + hours(0, h7=2))
    case = tiny(LOAD, BATTERY, series={"network_charge": charge}, period={"days": 2})
    assert costs(case) == but_idle(240, idle=260)


def test_a_gas_price_that_varies_says_when_the_engine_runs():
    """Its power costs 0.2 a kWh on the first day and 2 on the second, against 1 from the grid."""
    engine = device("cchp", 10, efficiency=0.5)
    gas = {"gas_price": once([1] * 24 + [10] * 24)}
    case = tiny(LOAD, engine, series=gas, period={"days": 2})
    assert costs(case) == but_idle((48 + 240) / 2, idle=(48 + 240) / 2)


@pytest.mark.parametrize(("meter", "saved"), [("shared", 7), ("own", 0)])
def test_a_standing_charge_is_paid_at_every_meter(meter, saved):
    town = device("electric_load", 10, "Town")
    case = tiny(LOAD, town, tariff={"standing_charge": 7}, cluster={"meter": meter})
    result = backtest(case.with_sites(joining_cost_per_day=2), "A")
    assert result.alone.to_numpy() == approx(247)
    assert result.table["savings_per_day"].tolist() == approx([saved - 2] * 4)
    assert result.days["cost"].tolist() == approx([2 * 247 - saved + 2] * 4)


def test_a_peak_counts_only_in_its_window():
    """The battery halves two hours of 10 kW, and charges outside them. A kW costs 1 a day."""
    window = {"evening": hours(0, h18=1, h19=1)}
    peaks = [{"charge": 31, "during": "evening"}]
    case = tiny(LOAD, BATTERY, series=window, tariff={"peaks": peaks}, period={"days": 2})
    assert costs(case) == but_idle(240 + 5, idle=240 + 10)


@pytest.mark.parametrize(("evening_rate", "in_evening", "in_all"), [(1, 10, 20), (3, 0, 30)])
def test_two_peaks_at_one_meter_are_each_steered_by_their_own_charge(
    evening_rate, in_evening, in_all
):
    """The battery's 10 kWh can go to the 30 kW at 08:00, for 2 a kW, or to the 10 kW at 18:00."""
    case = tiny(
        device("electric_load", 10, profile="load"),
        device("battery", 10, energy_kwh=10, soc_initial=1, availability_profile="plugged"),
        series={
            "load": hours(0, h8=3, h18=1),
            "evening": hours(0, h18=1),
            "plugged": hours(0, h8=1, h18=1, h23=1),
        },
        tariff={"demand_charge": 62, "peaks": [{"charge": 31 * evening_rate, "during": "evening"}]},
        period={"days": 2},
    )
    paid = 2 * in_all + evening_rate * in_evening
    assert costs(case) == but_idle(40 + paid, idle=40 + 2 * 30 + evening_rate * 10)


@pytest.mark.parametrize(("over", "in_february"), [("month", 40 / 24), ("period", 40)])
def test_a_peak_over_the_period_leaves_room_in_the_next_month(over, in_february):
    """January sets a peak of 50 kW. Only if that still counts do the cars use the cheap hour."""
    case = tiny(
        device("electric_load", 50, profile="spike"),
        device("ev_charging", 40, energy_kwh=40),
        price=hours(1, h3=0.99),
        series={"spike": hours(0, h10=1) + hours(0)},
        period={"start": "2025-01-31", "days": 2},
        tariff={"peaks": [{"charge": 31 * 28, "over": over}]},
    )
    case = case.with_series(price=case.series["price"])  # No earlier day is on record.
    outcome = run(with_forecasts(case), "rolling").outcome
    assert outcome.grid["import_kw"].iloc[24:].max() == approx(in_february)
    february_pays_for = 50 if over == "period" else in_february
    assert booked(outcome.ledger, "peak") == approx((28 * 50 + 31 * february_pays_for) / 2)


def test_tomorrows_window_is_known_today():
    """Only the second day's first hour counts, so the battery must be full the evening before."""
    window = {"window": once(hours(0) + hours(0, h0=1))}
    tariff = {"peaks": [{"charge": 31, "during": "window"}]}
    period = {"days": 2, "storage": "period"}
    leaky = BATTERY | {"cost_per_kwh": 0.01}
    case = tiny(LOAD, leaky, series=window, tariff=tariff, period=period)
    assert costs(case) == but_idle(240 + 0.1 / 2, idle=240 + 10)


def test_each_own_meter_steers_its_peak_in_the_window():
    rows = [row | {"site": site} for site in "AB" for row in (LOAD, BATTERY)]
    window = {"evening": hours(0, h18=1, h19=1)}
    tariff = {"peaks": [{"charge": 31, "during": "evening"}]}
    case = tiny(*rows, series=window, tariff=tariff, cluster={"meter": "own"})
    assert costs(case, "A+B") == but_idle(2 * 245, idle=2 * 250)
