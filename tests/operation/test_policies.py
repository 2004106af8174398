"""The policies: no peeking, exact forecasts, replays, and days that can be solved on paper."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from iesagg.model.ledger import booked
from iesagg.operating.backtest import backtest
from iesagg.operating.levels import final_levels
from iesagg.operating.meter_setup import Outside, only
from iesagg.operating.peak_guess import SHARES, guess_peak, later_worth
from iesagg.operating.simulation import Foreseen, simulate, without_movers
from tests import replay as arithmetic
from tests.examples import SHANXI, device, hours, needs_shanxi, random_case, shanxi, tiny
from tests.operation.cases import CAUSAL, once, run, with_forecasts, with_history


@pytest.mark.parametrize(
    ("seed", "policy", "features"),
    [
        (0, "rolling", {}),
        (1, "day_ahead", {}),
        (2, "rolling", {"storage": "period"}),
        (3, "rolling", {"switches": True}),
    ],
)
def test_what_happens_after_a_step_changes_nothing_up_to_it(seed, policy, features):
    rng = np.random.default_rng(seed)
    last = pd.Timestamp("2025-01-31") + pd.Timedelta(hours=24 * (seed % 2) + rng.integers(3, 20))

    def another_future(series):
        # Prices and the user's own forecasts are known to the end of tomorrow.
        later, unpublished = (
            series.index > last,
            series.index.normalize() > last + pd.Timedelta("1D"),
        )
        for name in series:
            when = unpublished if name in ("price", "wind_forecast") else later
            high = 1 if name == "there" else 3
            series.loc[when, name] *= rng.uniform(0.8, high, when.sum())
        return series

    one, other = (
        run(
            with_history(seed, 3 if seed == 2 else 2, demand_charge=30, change=change, **features),
            policy,
        )
        for change in (None, another_future)
    )
    before = [
        each.outcome.dispatch.query("time <= @last", local_dict={"last": last})
        for each in (one, other)
    ]
    pd.testing.assert_frame_equal(*before, check_exact=True)
    steps = before[0]["time"].nunique()
    flows = np.array([one.outcome.grid.T, other.outcome.grid.T])
    assert (flows[0, :, :steps] == flows[1, :, :steps]).all()
    assert (flows[0, :, steps] != flows[1, :, steps]).any()
    assert one.guesses[0] > 0 and (one.guesses == other.guesses)[: 1 + seed % 2].all()


def test_a_fixed_site_does_not_peek_at_its_peak():
    # Paid 1 a kWh to import at 05:00, it curtails for that only under a peak that it knows of.
    case = tiny(
        device("electric_load", 10, "Town", profile="load"),
        device("pv", 10, "Town"),
        price=hours(0, h5=-1),
        series={"load": once(hours(1, h20=2)), "load_forecast": 1},
        tariff={"demand_charge": 62},
    )
    assert backtest(case).alone.loc["Town"].to_dict() == pytest.approx(
        {"perfect": 20 - 10, "idle": 20 - 10, "day_ahead": 20, "rolling": 20}
    )


def test_a_fixed_site_with_nothing_to_decide_pays_the_tariff_on_its_flows():
    case = tiny(
        device("electric_load", 10, "Town"),
        device("pv", 15, "Town", profile="sun", cost_per_kwh=0.1),
        series={"sun": hours(0, h12=1)},
        tariff={"demand_charge": 62, "standing_charge": 3, "export_price": 0.2},
    )
    for result in simulate(case, case, Outside(), CAUSAL).values():
        assert result.alone == pytest.approx({"Town": 230 - 5 * 0.2 + 15 * 0.1 + 20 + 3})


@pytest.mark.parametrize("seed", [0, 1])
def test_exact_forecasts_cost_what_perfect_foresight_does(seed):
    limits = {"max_export_kw": 150, "max_grid_ramp_kw": 150}
    case = random_case(seed, 2, cluster=limits) if seed else with_history(seed, 2)
    result = backtest(with_forecasts(case), case.candidates)
    for column in ("cost_per_day", "savings_per_day"):
        assert list(result.table[column][CAUSAL]) == pytest.approx(
            [result.table[column]["perfect"]] * 2, rel=1e-6
        )
    assert list(result.table["score"]) == pytest.approx([1, 0, 1, 1], abs=1e-4)
    assert result.trouble.empty


@pytest.mark.parametrize("features", [{}, {"switches": True, "storage": "period"}])
def test_every_policy_replays_against_what_happened(features, monkeypatch):
    case = with_history(4, 2, demand_charge=30, **features)
    # Vehicles that put off charging could be let down by the last hour's chargers.
    case = case.with_series(there_forecast=case.series["there"])
    result = backtest(case, case.candidates)

    planned = final_levels(result.plans["perfect"].dispatch)
    starts = {
        (unit.name, unit.energy_kwh): planned.get((site.name, unit.name))
        for site in case.sites
        for unit in site.devices
    }

    def carried(unit, eta, into, out, level, hours, days_apart):
        """A store begins where perfect's does, and each day where it ended the last, due or not."""
        size, level = unit.energy_kwh, level.ravel()
        least, most = (-1, 1) if unit.kind == "building" else (unit.soc_min, unit.soc_max)
        before = np.append(starts[unit.name, size], level[:-1]) * (1 - unit.loss_per_hour) ** hours
        arithmetic.same(level, before + hours * (eta * into - out / eta).ravel())
        arithmetic.within(size * least, level, size * most)

    assert set(result.trouble["kind"]) <= {"missed"}
    for policy, plan in result.plans.items():
        devices = case.devices
        ran = case.with_devices(devices[devices["kind"].isin(plan.dispatch["kind"])])
        if policy in CAUSAL:
            monkeypatch.setattr(arithmetic, "_stored", carried)
        savings = plan.savings_per_day + booked(plan.ledger, "refill")
        whole = dataclasses.replace(plan, model="least_cost", savings_per_day=savings)
        arithmetic.replay(ran, whole, result.alone[policy])
    assert "battery" not in set(result.plans["idle"].dispatch["kind"])
    assert result.table["cost_per_day"].idxmin() == "perfect"
    paid = result.settlement["pays_per_day"].sum()
    assert paid == pytest.approx(result.table["cost_per_day"]["rolling"])
    assert (result.settlement["gain_per_day"] >= 0).all()


def test_a_day_ahead_plan_sells_what_rolling_keeps():
    # The load of 10 kWh was expected at 18:00 and comes at 19:00. Power costs 3 in those hours
    # and 1 in others. Exports earn something only at 20:00.
    case = tiny(
        device("electric_load", 10, profile="load"),
        device("battery", 10, energy_kwh=10, soc_initial=0, cost_per_kwh=0.1),
        price=hours(1, h18=3, h19=3),
        series={"load": hours(0, h19=1), "load_forecast": once(hours(0, h18=1))},
    ).with_series(export_price=hours(0, h20=0.05))
    cost = backtest(case, "A").table["cost_per_day"]
    assert cost.to_dict() == pytest.approx(
        {"perfect": 11, "idle": 30, "day_ahead": 11 + 30, "rolling": 11}
    )


def test_a_missed_level_is_carried_and_what_is_short_at_the_end_is_charged():
    # The boiler gives 10 kW. A surprise of 14 kW in each day's last hour takes 4 kWh from the tank.
    case = tiny(
        device("heat_load", 1, profile="heat"),
        device("electric_boiler", 10),
        device("thermal_tank", 10, energy_kwh=20, cost_per_kwh=0.01),
        series={"heat": hours(0, h23=14), "heat_forecast": 0},
        price=hours(1, h23=2),
        period={"days": 2, "storage": "day"},
    )
    result = backtest(case, "A")
    tank = result.plans["rolling"].dispatch.query("kind == 'thermal_tank'")["stored_kwh"]
    assert list(tank.iloc[[22, 23, 46, 47]]) == pytest.approx([10, 6, 10, 6])
    cost = result.days.query("policy == 'rolling'")["cost"]
    assert list(cost) == pytest.approx([20.04, 4 + 20.04 + 2 * 4])
    assert result.table["cost_per_day"]["rolling"] == pytest.approx(26.04)
    assert result.table["unmet_kwh"].to_dict() == pytest.approx(
        {"perfect": 0, "idle": 8, "day_ahead": 0, "rolling": 0}
    )
    assert any("miss the level at which they are due by 8.0 kWh" in note for note in result.notes)


def test_it_serves_what_it_can_and_names_what_failed():
    case = tiny(
        device("heat_load", 1, profile="heat"),
        device("electric_boiler", 10),
        device("electric_load", 1, profile="load"),
        device("ev_charging", 1, energy_kwh=5, availability_profile="there"),
        series={"heat": hours(2, h7=13), "load": hours(0, h12=30), "there": hours(0, h1=1, h2=1)},
        cluster={"max_import_kw": 25},
    ).with_sites(max_import_kw=28)
    result = backtest(with_forecasts(case))
    assert result.members == ("A",) and "every candidate is one" in result.notes[0]
    assert list(result.table["unmet_kwh"]) == pytest.approx([3 + 3] * 4)
    rows = result.trouble.query("policy == 'rolling' and situation == 'cluster'")
    found = {(r.time.hour, r.kind, r.site, r.what): r.kwh for r in rows.itertuples()}
    assert found == pytest.approx(
        {
            (7, "unmet", "A", "heat"): 3,
            (12, "breached", "A", "max_import_kw"): 4,
            (12, "breached", "", "max_import_kw"): 7,
            (23, "unmet", "A", "ev_charging"): 3,
        }
    )
    assert len(result.cautions) == 2


def test_an_engine_that_trips_overrides_its_ramp():
    engine = {"efficiency": 0.5, "ramp_kw_per_min": 0.05, "availability_profile": "up"}
    case = tiny(
        device("electric_load", 10),
        device("cchp", 10, **engine),
        series={"up": once([1] * 12 + [0] * 12)},
        tariff={"gas_price": 1},
    )
    result = backtest(with_forecasts(case, up=1), "A")
    output = result.plans["rolling"].dispatch.query("kind == 'cchp'")["output_kw"]
    assert list(output) == pytest.approx([10] * 12 + [0] * 12)
    assert result.trouble.empty


def test_a_unit_that_is_on_at_midnight_does_not_start_again():
    engine = device("cchp", 10, efficiency=0.5, min_load=0.5, start_cost=20)
    case = tiny(device("electric_load", 10), engine, period={"days": 2}, tariff={"gas_price": 1})
    cost = backtest(with_forecasts(case), "A").table["cost_per_day"]
    assert list(cost) == pytest.approx([240 * 0.2 + 20 / 2] * 4)


def test_storage_across_days_carries_cheap_energy_into_a_usual_day():
    times = pd.date_range("2024-12-25", periods=9 * 24, freq="h")
    price = pd.Series(2.0, times).mask(times.day == 1, 1.0)
    case = tiny(
        device("electric_load", 10),
        device("battery", 10, energy_kwh=50, soc_initial=0),
        price=price,
        period={"days": 2, "storage": "period"},
    )
    cost = backtest(case, "A").table["cost_per_day"]
    assert cost["rolling"] == pytest.approx(cost["perfect"]) == pytest.approx((720 - 50) / 2)


def test_the_guess_is_the_peak_whose_worth_to_the_days_left_equals_its_price():
    curve = 100.0 * np.arange(1, len(SHARES) + 1)
    assert guess_peak([curve], 10, 1) == pytest.approx(curve[SHARES == 0.1][0])
    assert guess_peak([curve], 1, 1) == pytest.approx(100)
    assert guess_peak([curve, 0 * curve], 20, 1) == pytest.approx(curve[SHARES == 0.1][0])
    assert guess_peak([], 30, 1) == 0


def test_later_days_pay_what_a_kw_saves_them_but_no_more_than_it_costs():
    curve = 100.0 * np.arange(1, len(SHARES) + 1)
    widths, worth = later_worth([curve], 5, 1, paid_kw=100)
    assert (widths[0], worth[0], widths.sum()) == pytest.approx((100, 1, 700))
    # At 312.5 kW, an eighth of the way from a share of 0.1 to 0.06, a day saves 0.095.
    assert worth[np.isclose(widths.cumsum(), 325)] == pytest.approx([5 * 0.095])
    assert worth[1] == 1 and not later_worth([curve], 0, 1, 100)[1][1:].any()


def test_a_kw_that_only_some_days_need_is_worth_the_chance_that_one_comes():
    curves = [np.full(len(SHARES), kw) for kw in (0.0, 0.0, 0.0, 1000.0)]
    widths, worth = later_worth(curves, 2, 1, paid_kw=0)
    assert np.interp(600, widths.cumsum(), worth) == pytest.approx(1 - 0.75**2, abs=0.1)
    assert (np.diff(worth) <= 0).all()


def test_history_saves_burning_gas_under_a_peak_that_is_worth_buying():
    # A kW from the grid saves 0.1 an hour: 2.4 a day and 7.2 in the period, for a charge of 3.
    sites = device("electric_load", 10), device("cchp", 10, efficiency=1)
    tables = {"period": {"days": 3}, "tariff": {"gas_price": 11, "demand_charge": 31}}
    result = backtest(tiny(*sites, **tables), "A")
    assert result.table["cost_per_day"]["rolling"] == pytest.approx(240 + 10)
    blind = with_forecasts(tiny(*sites, price=pd.Series(1.0, result.case.times), **tables))
    result = backtest(blind, "A")
    assert list(result.days.query("policy == 'rolling'")["peak_import_kw"]) == [0, 10, 10]
    assert any("first guess of the peak is zero" in note for note in result.notes)


@needs_shanxi
def test_idle_on_the_shanxi_outturn_costs_what_another_implementation_found():
    came = pd.read_csv(SHANXI / "outturn.csv", index_col="time", parse_dates=True)
    case = shanxi().with_series(**came).replace(tariff={"demand_charge": 36})
    still = without_movers(only(case, [*(f"IES{k}" for k in (1, 2, 4, 5, 6, 8)), *case.community]))
    idle = Foreseen.of(still, still.candidates).result("idle", still, Outside())
    assert idle.run.outcome.cost_per_day == pytest.approx(37563.03, abs=0.01)


@pytest.mark.parametrize("meter", ["shared", "own"])
@pytest.mark.parametrize("policy", CAUSAL)
def test_a_summer_month_is_steered_by_the_wall_clock(policy, meter):
    """The cheap hour from 23:00 on 30 June is July's, so June's peak of 50 kW is no room for it.

    Steered by the calendar, the cars would take all their 40 kWh then, and set July's peak at 50.
    """
    case = tiny(
        device("electric_load", 10, profile="spiky"),
        device("ev_charging", 40, energy_kwh=40),
        device("electric_load", 0, "Town"),
        price=hours(1, h23=0),
        series={"spiky": hours(1, h10=5) + hours(1)},
        period={"start": "2025-06-30", "days": 2, "timezone": "Europe/Berlin"},
        tariff={"demand_charge": 930},
        cluster={"meter": meter},
    )
    outcome = run(with_forecasts(case), policy).outcome
    assert outcome.grid["import_kw"].iloc[23] == pytest.approx(10)
    if policy == "rolling":  # The other takes yesterday's 50 kW for its guess of July's peak.
        july = 10 + 40 / 24
        assert booked(outcome.ledger, "peak") == pytest.approx((50 * 31 + july * 30) / 2)


@pytest.mark.parametrize("policy", CAUSAL)
def test_a_tank_that_is_left_too_full_does_not_burn_off_the_rest(policy):
    """It is filled for an evening's heat that nobody then needs."""
    rows = [
        device("heat_load", 20, profile="evening"),
        device("heat_pump", 50, efficiency=2),
        device("thermal_tank", 100, energy_kwh=200, efficiency=0.9, cost_per_kwh=0.001),
    ]
    series = {"price": hours(1, h3=0.1), "evening": hours(0), "evening_forecast": hours(0, h18=1)}
    tank = run(tiny(*rows, series=series), policy).outcome.dispatch.query("kind == 'thermal_tank'")
    assert tank["discharge_kw"].sum() == pytest.approx(0, abs=1e-6)
    assert tank["stored_kwh"].iloc[-1] > tank["stored_kwh"].iloc[0] + 0.1


@pytest.mark.parametrize("kw", [70, 260 / 3, 190])
def test_a_meter_that_must_choose_its_direction_can_be_run_at_any_size(kw):
    """Selling pays more than buying costs, so the battery gains 1 on each kWh that it turns."""
    rows = [device("electric_load", kw), device("battery", 2 * kw, energy_kwh=2 * kw)]
    export_price = hours(0, h12=2, h13=2)
    case = tiny(*rows, series={"export_price": export_price, "flat_forecast": 1})
    assert run(case, "rolling").outcome.cost_per_day == pytest.approx(23 * kw, rel=0.01)
