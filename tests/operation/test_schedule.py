"""The next steps under a plan: on paper, and beside the backtest's ``rolling``."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import iesagg
from iesagg import InputError, schedule
from tests.examples import device, hours, tiny
from tests.operation.cases import once, run, with_forecasts
from tests.operation.chains import agreed, busy, chain, greatest_difference
from tests.operation.test_network_steering import cheap_night

BERLIN = {"timezone": "Europe/Berlin"}


def state(*rows):
    return pd.DataFrame(rows, columns=["site", "device", "quantity", "value"])


def of(result, name, column):
    return result.dispatch.query("device == @name")[column].to_numpy()


def shop(**tables):
    """A load of 10 kW, and a battery of 20 kWh that the plan keeps at 5 at midnight."""
    case = tiny(
        device("electric_load", 10),
        device("battery", 10, energy_kwh=20, soc_initial=0.25),
        price=hours(0.2, h3=0.1, h4=0.11, h18=0.5, h19=0.4),
        tariff={"export_price": 0} | tables.pop("tariff", {}),
        **tables,
    )
    return case, agreed(case)


def battery_at(kwh, *more):
    return state(("A", "battery", "stored_kwh", kwh), *more)


def state_from(outcome, case, time):
    """What an operator reads off the devices, if each has done as ``rolling`` did."""
    last = time - (case.times[1] - case.times[0])
    rows = []
    for (site, name), past in outcome.dispatch.query("time < @time").groupby(["site", "device"]):
        now = past.iloc[-1]
        today = past[past["time"] >= time.normalize()]
        values = {"stored_kwh": now["stored_kwh"]}
        if name == "cchp":
            values = {"output_kw": now["output_kw"]}
        if name == "cars":
            values = {"stored_kwh": today["input_kw"].sum() * case.step_hours}
        if name == "flexible_load":
            moved = today["discharge_kw"].sum() * case.step_hours
            owed = moved - today["charge_kw"].sum() * case.step_hours
            values = {"moved_kwh": moved, "owed_kwh": owed}
        rows += [(site, name, *pair) for pair in values.items() if not np.isnan(pair[1])]
    grid = outcome.grid[:last]
    months = pd.Series(case.billing_months.ravel(), case.times)
    this_month = grid.loc[months[:last] == months[time], "import_kw"].to_numpy()
    in_window = case.series["evening"][:last][months[:last] == months[time]].to_numpy() > 0
    rows.append(("", "", "peak_kw", this_month.max(initial=0)))
    if case.settings.tariff.peaks:
        rows.append(("", "", "peak_evening_kw", this_month[in_window].max(initial=0)))
    rows.append(("", "", "net_import_kw", grid["import_kw"].iloc[-1] - grid["export_kw"].iloc[-1]))
    return state(*rows)


SUMMER = {"start": "2025-03-30", "days": 3, "period": BERLIN}
CHAINS = {
    "the turn of a month": ({"cluster": {"max_grid_ramp_kw": 60}}, "2025-01-31 20:00", 8),
    "on/off units": ({"switches": True}, "2025-01-31 21:00", 5),
    "the change to summer time": (SUMMER, "2025-03-30 00:00", 8),
    "a month that turns in summer": (
        SUMMER | {"tariff": {"peaks": [{"charge": 5, "during": "evening"}]}},
        "2025-03-31 21:00",
        4,
    ),
}


@pytest.mark.parametrize("name", CHAINS)
def test_a_chain_of_schedules_is_the_backtests_rolling(name):
    features, first, steps = CHAINS[name]
    case = busy(0, **features)
    outcome = run(case, "rolling").outcome
    times = case.times[case.times >= first][:steps]
    read_off = None if times[0] == case.times[0] else state_from(outcome, case, times[0])
    dispatch, _ = chain(case, agreed(case), times, read_off)
    assert greatest_difference(dispatch, outcome.dispatch) < 1e-6


@pytest.mark.long
@pytest.mark.parametrize(
    "features",
    [
        {"switches": True},
        {"cluster": {"meter": "own"}, "tariff": {"sharing_fee": 0.01, "network_charge": 0.03}},
    ],
)
def test_a_chain_through_a_whole_period_is_rolling_under_the_plan(features):
    case = busy(1, **features)
    plan = iesagg.plan(case, case.candidates)
    dispatch, _ = chain(case, plan, case.times)
    rolling = iesagg.backtest(case, plan=plan).plans["rolling"]
    assert greatest_difference(dispatch, rolling.dispatch) < 1e-6


def test_what_a_battery_holds_goes_to_the_most_expensive_hour():
    """It has 12 kWh at 17:00, and tops up at 0.2 to serve both expensive hours in full."""
    case, plan = shop()
    result = schedule(case, plan, "2025-06-10 17:00", battery_at(12))
    assert result.grid.index[[0, -1]].tolist() == [
        pd.Timestamp("2025-06-10 17:00"),
        pd.Timestamp("2025-06-11 23:00"),
    ]
    assert result.grid["import_kw"].iloc[:3].tolist() == approx([18, 0, 0])
    stored = result.state.query("quantity == 'stored_kwh'")["value"].to_numpy()
    assert stored[[0, 1, 2, 3, -1]] == approx([12, 20, 10, 0, 5])
    assert result.prices["price"].iloc[0] == approx(0.2)
    assert result.trouble.empty and not result.cautions


def test_at_equal_prices_a_store_waits_for_tomorrow():
    """Power costs 0.1 from 22:00 to 06:00. Only tomorrow evening needs it, and that may change."""
    night = {f"h{hour}": 0.1 for hour in (22, 23, 0, 1, 2, 3, 4, 5)}
    case = tiny(
        device("electric_load", 10),
        device("battery", 10, energy_kwh=10, soc_initial=0),
        price=hours(0.2, h18=0.5, **night),
        period={"days": 3},
        tariff={"export_price": 0},
    )
    stored = run(case, "rolling").outcome.dispatch["stored_kwh"].dropna().to_numpy()
    assert stored[[23, 29, 47, 53]] == approx([0, 10, 0, 10], abs=1e-6)


@pytest.mark.parametrize(("peak_kw", "charged"), [(100, 10), (14, 4)])
def test_the_peak_so_far_is_free_and_no_more(peak_kw, charged):
    case, plan = shop(tariff={"demand_charge": 1000})
    given = battery_at(0, ("", "", "peak_kw", peak_kw))
    result = schedule(case, plan, "2025-06-30 03:00", given)
    assert of(result, "battery", "charge_kw")[0] == approx(charged)
    peaks = result.state.query("quantity == 'peak_kw'").set_index("time")["value"]
    assert peaks["2025-06-30 23:00"] == approx(peak_kw) and peaks["2025-07-01 00:00"] == 0


def test_last_months_peak_is_not_carried_into_the_next():
    case, plan = shop(tariff={"demand_charge": 1000})
    result = schedule(case, plan, "2025-07-01 00:00", battery_at(0, ("", "", "peak_kw", 100)))
    peaks = result.state.query("quantity == 'peak_kw'")["value"]
    assert peaks.iloc[0] == 0 and peaks.max() == approx(result.grid["import_kw"].max())


def test_tomorrows_prices_count_as_far_as_the_case_has_them():
    """Tomorrow is expensive from its first hour, and known until 06:00."""
    case, plan = shop()
    case = case.with_series(price=once([0.2] * 48 + [0.9] * 6))
    result = schedule(case, plan, "2025-01-02 22:00", battery_at(0))
    assert of(result, "battery", "charge_kw")[:2] == approx([10, 10])
    assert result.grid.index[-1] == pd.Timestamp("2025-01-03 05:00")
    assert any("where the known prices do" in note for note in result.notes)
    with pytest.raises(InputError, match="no value for 2025-01-03 06:00.*present price"):
        schedule(case, plan, "2025-01-03 06:00", battery_at(0))


@pytest.mark.parametrize("later", ["other", "none"])
def test_loads_and_weather_after_the_present_step_change_nothing(later):
    case = busy(2, days=4).replace(period={"days": 1})
    at = pd.Timestamp("2025-02-02 10:00")
    given = state(
        *[(site, "battery", "stored_kwh", 10) for site in ("Mill", "Hall")],
        ("Mill", "thermal_tank", "stored_kwh", 5),
        ("Mill", "cchp", "output_kw", 20),
        ("", "", "peak_kw", 90),
    )
    series = case.replace(period={"start": "2025-01-23", "days": 12}).series
    changed = {}
    for name in "load", "heat", "sun", "parked":
        values = series[name]
        changed[name] = values[:at] if later == "none" else values.where(values.index <= at, 0.123)
    one, other = (schedule(c, agreed(c), at, given) for c in (case, case.with_series(**changed)))
    pd.testing.assert_frame_equal(one.dispatch, other.dispatch, atol=1e-8)
    assert len(one.grid) == 14 + 24


def test_a_load_that_ends_as_the_step_begins_is_forecast_from_its_last_error():
    """It was 20 kW in the last hour, for 10 expected. 95 % of that error is left an hour later."""
    case = tiny(device("electric_load", 10, profile="load"), series={"load": 1})
    case = case.with_series(load=once([1] * (8 * 24 + 9) + [2]))
    result = schedule(case, agreed(case), "2025-01-09 10:00")
    assert result.grid["import_kw"].iloc[:2].tolist() == approx([19.5, 10 + 10 * 0.95**2])
    assert "load has not been measured" in result.notes[0]
    # A day later, 09:00 is the mean of five weekdays, of which that was one.
    late = schedule(case, agreed(case), "2025-01-10 09:00")
    assert late.grid["import_kw"].iloc[:2].tolist() == approx([12, 10])
    with pytest.raises(InputError, match="no value for 2025-01-09 10:00.*load_forecast"):
        schedule(case, agreed(case), "2025-01-12 10:00")


def test_on_a_friday_tomorrow_is_expected_to_be_like_last_weekend():
    load = once(np.repeat([1, 1, 1, 0.2, 0.4, 1, 1, 1, 1, 1], 24))
    case = tiny(device("electric_load", 10, profile="load"), series={"load": load})
    result = schedule(case, agreed(case), "2025-01-10 23:00")
    assert result.grid["import_kw"].tolist() == approx([10] + [3] * 24)


def test_the_users_forecast_of_tomorrow_is_scheduled():
    case = tiny(device("electric_load", 10, profile="load"), series={"load": once([1] * 24)})
    case = case.with_series(load_forecast=once([1] * 48 + [3] * 24))
    result = schedule(case, agreed(case), "2025-01-02 23:00")
    assert result.grid["import_kw"].tolist() == approx([10] + [30] * 24)


def test_a_flexible_load_makes_up_what_it_owes_by_midnight():
    case = tiny(
        device("electric_load", 10),
        device("flexible_load", 4, energy_kwh=6),
        price=hours(1, h21=3, h22=2),
    )
    given = state(("A", "flexible_load", "owed_kwh", 5), ("A", "flexible_load", "moved_kwh", 6))
    result = schedule(case, agreed(case), "2025-03-01 21:00", given)
    assert result.grid["import_kw"].iloc[:3].tolist() == approx([10, 11, 14])


def test_a_unit_that_runs_need_not_start_again():
    """Two hours of it save 2, and a start costs 5."""
    engine = device("cchp", 10, efficiency=0.5, min_load=0.5, start_cost=5)
    case = tiny(
        device("electric_load", 10),
        engine,
        price=hours(0.01, h8=0.3, h9=0.3),
        tariff={"gas_price": 1, "export_price": 0},
    )
    for was_kw, kw in (6, 10), (0, 0):
        given = state(("A", "cchp", "output_kw", was_kw))
        result = schedule(case, agreed(case), "2025-03-01 08:00", given)
        assert of(result, "cchp", "output_kw")[:3] == approx([kw, kw, 0])
    with pytest.raises(InputError, match="A,cchp,on,1_IF_ON"):
        schedule(case, agreed(case), "2025-03-01 08:00")


def test_a_demand_that_cannot_be_met_is_scheduled_as_far_as_it_can_be():
    case = tiny(device("ev_charging", 5, energy_kwh=30))
    given = state(("A", "ev_charging", "stored_kwh", 8))
    result = schedule(case, agreed(case), "2025-03-01 21:00", given)
    assert result.grid["import_kw"].iloc[:3].tolist() == approx([5, 5, 5])
    assert result.trouble[["kind", "kwh"]].values.tolist() == [["unmet", approx(7)]]
    assert "7.0 kWh short" in result.cautions[0]


def test_a_schedule_steers_by_the_network_as_rolling_does():
    """Alone, the store could sell nothing, and so would not load the line."""
    case = cheap_night(period={"days": 2}, tariff={"export_price": 0})
    unset = case.unchecked(network={"enforce": None})
    given = state(("Store", "battery", "stored_kwh", 0))
    result = schedule(unset, agreed(case), "2025-01-01 02:00", given)
    rolling = iesagg.backtest(unset, "Store").plans["rolling"]
    assert result.schedule["Store"].iloc[0] == approx(50, abs=1)
    assert result.schedule["Store"].iloc[0] == approx(rolling.schedule["Store"].iloc[2], abs=0.5)
    assert not result.cautions

    heavy = unset.with_series(town=hours(1, h2=2))
    (caution,) = schedule(heavy, agreed(case), "2025-01-01 02:00", given).cautions
    assert "rating of branch 1-2, first at 2025-01-01 02:00" in caution


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([("A", "battery", "stored_kwh", 25)], "row 1: stored_kwh of the battery of A is 25.*20"),
        ([("A", "battery", "stored_kwh", "full")], "row 1, value: 'full' is not a number"),
        ([("A", "battery", "stored_kwh", None)], "row 1, value: the cell is empty"),
        ([("A", "battery", "stored_kwh", "50%")], "row 1: write '50%' in kWh"),
        ([("B", "battery", "stored_kwh", 1)], "row 1: the case has no site 'B'"),
        ([("A", "batery", "stored_kwh", 1)], "row 1: A has no device 'batery'.*'battery'"),
        ([("A", "battery", "soc", 1)], "row 1: the battery of A has no quantity 'soc'"),
        ([("", "battery", "stored_kwh", 1)], "row 1: the device 'battery' needs its site"),
        ([("", "", "peak_kw", -1)], "row 1: peak_kw of the shared meter is -1.*at least 0"),
        ([("", "", "peak_kw", 1), ("", "", "peak_kw", 2)], "row 2: .* another value in .*row 1"),
        ([("", "", "peak_kw", 1)], "needs this row.*\n.*\nA,battery,stored_kwh,KWH"),
        ([("A", "battery", "stored_kwh", 1)], "needs this row.*\n.*\n,,peak_kw,HIGHEST"),
    ],
)
def test_a_state_that_cannot_be_right_is_refused(rows, said):
    case, plan = shop(tariff={"demand_charge": 10})
    with pytest.raises(InputError, match=said):
        schedule(case, plan, "2025-03-02 08:00", state(*rows))


@pytest.mark.parametrize(
    ("at", "said"),
    [
        ("2025-03-30 02:00", "skip"),
        ("2025-10-26 02:00", r"twice. Write 2025-10-26 02:00\+02:00 or"),
        ("2025-03-02 08:10", "not the start of a step"),
        ("1/2/2025 08:00", "not a time"),
    ],
)
def test_a_time_that_is_no_step_is_refused(at, said):
    case, plan = shop(period=BERLIN)
    with pytest.raises(InputError, match=said):
        schedule(case, plan, at, battery_at(1))


def test_the_times_of_a_state_are_never_guessed_in_summer():
    case, plan = shop(period=BERLIN)
    log = battery_at(1, ("A", "battery", "stored_kwh", 2))
    log["time"] = ["2025-07-01 13:00", "2025-07-01 14:00"]

    def begins_with(table):
        result = schedule(case, plan, "2025-07-01 14:00", table)
        assert result.at == pd.Timestamp("2025-07-01 13:00")
        return result.state["value"][0]

    assert begins_with(log.assign(clock="standard")) == 1
    assert begins_with(log.assign(clock="wall")) == 2
    assert begins_with(log.assign(time=log["time"] + "+02:00")) == 2
    assert begins_with(log[1:]) == 2
    with pytest.raises(InputError, match="Add a column clock"):
        begins_with(log)
    with pytest.raises(InputError, match="no row for 2025-07-01 14:00, which is 13:00"):
        begins_with(log[1:].assign(clock="standard"))


def test_a_rule_of_ones_own_is_refused_and_not_dropped():
    case, plan = shop()
    with pytest.raises(InputError, match="own rules"):
        schedule(with_forecasts(case).with_rules(lambda operation: None), plan, "2025-01-01")


def test_a_device_of_ones_own_is_not_started_from_a_past_that_no_state_holds(monkeypatch):
    def daily_budget(block, device, span):
        block.budget = pyo.Constraint(
            range(len(span.days)), rule=lambda b, d: sum(b.output[t] for t in span.days[d]) <= 30
        )

    kind = iesagg.Kind("converter", "electric", takes="gas", equations=daily_budget)
    monkeypatch.setitem(iesagg.KINDS, "engine", kind)
    rows = device("electric_load", 10), device("engine", 10, efficiency=1)
    case = tiny(*rows, tariff={"gas_price": 1})
    result = schedule(case, agreed(case), "2025-03-01 00:00")
    assert of(result, "engine", "output_kw").reshape(2, -1).sum(axis=1) == approx([30, 30])
    with pytest.raises(InputError, match="engine of A depends on its earlier output"):
        schedule(case, agreed(case), "2025-03-01 08:00")
