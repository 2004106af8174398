"""The one model: what a reader can do with it, and the terms that every question must see."""

import numpy as np
import pandas as pd
import pyomo.core as pyo
import pytest
from pytest import approx

import iesagg
from iesagg import KINDS, Kind, Operation
from iesagg.solving.period import relax
from iesagg.solving.solver import Solver
from tests.examples import device, hours, random_case, tiny
from tests.operation.cases import with_forecasts

GAS = {"gas_price": 1, "gas_kg_per_m3": 2}  # A kWh of gas costs 0.1, and emits 0.2 kg.
TWO_DAYS = {"days": 2}


def alone(case):
    return iesagg.baselines(case).cost_per_day["A"]


def engines(**tables):
    """Each site saves 0.8 on every kWh that its engine makes from 2 kWh of gas."""
    rows = [
        device(kind, 10, site, **more)
        for site in "AB"
        for kind, more in [("electric_load", {}), ("cchp", {"efficiency": 0.5})]
    ]
    return tiny(*rows, tariff=GAS | {"export_price": 0}, **tables)


def gas_cap(kwh_a_day):
    def cap(operation):
        most = kwh_a_day * operation.days
        operation.model.gas_cap = pyo.Constraint(expr=operation.total("gas_kwh") <= most)

    return cap


def test_the_ledger_holds_the_objective_and_the_emissions():
    operation = Operation(engines())
    found = operation.solve()
    assert found.cost_per_day == approx(pyo.value(operation.model.cost)) == approx(96)
    assert found.per_day.loc["A", ["gas", "gas_kwh", "gas_kg"]].tolist() == approx([48, 480, 96])


def test_a_readers_objective_is_solved_for_or_refused_and_never_dropped():
    operation = Operation(engines())
    operation.model.cost.deactivate()
    operation.model.clean = pyo.Objective(expr=operation.total("gas_kg"))
    assert operation.solve().cost_per_day == approx(480)

    def clean(operation):
        operation.model.clean = pyo.Objective(expr=operation.total("gas_kg"))

    with pytest.raises(iesagg.InputError, match="sets an objective"):
        iesagg.plan(engines(), rules=[clean])
    two_days = Operation(engines(period=TWO_DAYS))
    two_days.model.cost.expr = two_days.total("gas_kg")
    assert two_days.solve().cost_per_day == approx(480)


def test_a_readers_rule_reaches_the_plan_its_workers_and_the_cache():
    case = engines(period=TWO_DAYS)
    with iesagg.workers(2):
        tight, loose = (iesagg.plan(case, "A+B", [gas_cap(kwh)]) for kwh in (600, 800))
    for found, kwh in (tight, 600), (loose, 800):
        assert found.plan.ledger.xs("gas_kwh", axis=1, level="item").sum().sum() == approx(2 * kwh)
        assert found.plan.savings_per_day == approx(-0.4 * (960 - kwh))
    assert iesagg.plan(case, rules=[gas_cap(600)]).plan.members == ()


def test_a_rule_that_a_site_cannot_keep_is_named():
    case = tiny(device("heat_load", 10), device("gas_boiler", 10), tariff=GAS)
    with pytest.raises(iesagg.Infeasible, match="A can run alone, but not within .* cap"):
        iesagg.plan(case, rules=[gas_cap(100)])


def test_a_backtest_holds_a_rule_over_the_period():
    case = with_forecasts(engines(period=TWO_DAYS))
    found = iesagg.backtest(case, "A+B", [gas_cap(600)])
    assert found.table["cost_per_day"].tolist() == approx([96 + 0.4 * 360] * 4)
    assert found.trouble.empty

    def in_all(operation):  # No single day comes up against this cap, but the period does.
        operation.model.in_all = pyo.Constraint(expr=operation.total("gas_kwh") <= 1200)

    found = iesagg.backtest(case, "A+B", [in_all])
    assert found.table["cost_per_day"].tolist() == approx([96 + 0.4 * 360] * 4)
    assert found.trouble.empty


def chiller_case(water, monkeypatch):
    def equations(block, device, span):
        block.costs["water"] = lambda t: water * span.hours * block.output[t]

    kind = Kind("converter", "cooling", takes="gas", best_efficiency=2, equations=equations)
    with monkeypatch.context() as patch:
        patch.setitem(KINDS, "gas_chiller", kind)
        rows = [device(k, 10, site) for site in "AB" for k in ("cooling_load", "gas_chiller")]
        return with_forecasts(tiny(*rows, tariff=GAS))


def test_a_readers_kind_reaches_workers_ledger_accounts_and_cache(monkeypatch, tmp_path):
    for water in 0.01, 0.02:
        case = chiller_case(water, monkeypatch)
        with iesagg.workers(2):
            found, tested = iesagg.plan(case, "A+B"), iesagg.backtest(case, "A+B")
        assert found.settlement["bill_per_day"].tolist() == approx([24 + 240 * water] * 2)
        assert tested.table["cost_per_day"].tolist() == approx([48 + 480 * water] * 4)
    iesagg.write_results(found, tmp_path)
    assert iesagg.load_results(tmp_path)["summary"]["emissions_kg_per_day"]["gas"] == approx(96)
    plan = iesagg.firm_plan(case, "A+B")
    table = iesagg.accounts(case, plan, iesagg.share(case, plan)).table
    assert table["gas"].tolist() == approx([24] * 4)


def test_a_kind_may_bring_all_of_its_own_equations(monkeypatch):
    def equations(block, device, span):
        """A generator that may run for ``energy_kwh`` a day."""
        block.output = pyo.Var(span.steps, bounds=(0, device.power_kw))
        block.supply["electric"] = lambda t: block.output[t]
        block.water = pyo.ConstraintList()
        for steps in span.days:
            block.water.add(span.hours * sum(block.output[t] for t in steps) <= device.energy_kwh)

    monkeypatch.setitem(KINDS, "hydro", Kind("own", "electric", equations=equations))
    hydro = device("hydro", 10, energy_kwh=15, cost_per_kwh=0.1)
    case = tiny(device("electric_load", 10), hydro, price=hours(1, h18=3), period=TWO_DAYS)
    assert alone(case) == approx(260 - 30 - 5 + 1.5)


def test_a_meter_never_buys_and_sells_at_once():
    """Paid 0.05 to import, the site would earn 0.5 by curtailing, and earns 0.8 by exporting."""
    site = device("electric_load", 10), device("pv", 20)
    for price, cost in (-0.05, -19.2), (-0.2, -19.2 - 1.2):
        case = tiny(*site, price=hours(0.3, h13=price), tariff={"export_price": 0.08})
        assert alone(case) == approx(cost)
        assert iesagg.backtest(with_forecasts(case), "A").table["cost_per_day"].max() == approx(
            cost
        )
    assert any("must choose" in note for note in iesagg.plan(case).notes)
    town = [row | {"site": "Town"} for row in site]
    case = tiny(*town, price=hours(0.3, h13=-0.05), tariff={"export_price": 0.08})
    assert iesagg.baselines(case).cost_per_day["Town"] == approx(-19.2)


def test_a_trip_is_no_ramp():
    """It runs at 100 kW until the outage, and climbs back through 30, 60 and 90 kW."""
    engine = device("cchp", 100, efficiency=0.5, ramp_kw_per_min=0.5, availability_profile="up")
    tariff, up = {"gas_price": 1, "export_price": 0}, {"up": hours(1, h12=0)}
    case = tiny(device("electric_load", 100), engine, series=up, tariff=tariff)
    assert alone(case) == approx(656)
    costs = iesagg.backtest(with_forecasts(case, up=1), "A").table["cost_per_day"]
    assert costs.tolist() == approx([656] * 4)


def test_an_outage_costs_a_start():
    engine = device("cchp", 10, efficiency=0.5, start_cost=3, availability_profile="up")
    case = tiny(device("electric_load", 10), engine, series={"up": hours(1, h12=0)}, tariff=GAS)
    assert alone(case) == approx(23 * 2 + 10 + 2 * 3)


def test_vehicles_get_their_energy_in_every_stay():
    """The night between the two days is expensive, and the stay at the period's ends is cheap."""
    vans = device("ev_charging", 100, energy_kwh=400, availability_profile="parked")
    parked, price = [1] * 6 + [0] * 13 + [1] * 5, [0.1] * 12 + [1] * 24 + [0.1] * 12
    case = tiny(vans, price=price, series={"parked": parked}, period=TWO_DAYS)
    assert alone(case) == approx(220)
    found = iesagg.backtest(with_forecasts(case), "A")
    for plan in found.plans.values():
        assert plan.schedule["A"].iloc[19:30].sum() == approx(400)
    assert found.table["cost_per_day"].tolist() == approx([220] * 4)
    with pytest.raises(iesagg.InputError, match="parked across midnight"):
        iesagg.firm_plan(case, "A")


def least_load():
    """The engine is off or at 500 kW or more, and the site cannot export."""
    engine = device("cchp", 1000, efficiency=0.5, min_load=0.5)
    return tiny(device("electric_load", 300), engine, tariff=GAS).with_sites(max_export_kw=0)


def test_an_audit_uses_every_limit_of_the_site():
    case = least_load()
    found = iesagg.audit(case, pd.DataFrame({"A": hours(300, h8=100, h9=100)}, case.times))
    assert found.missed_kwh["A"].tolist() == approx(hours(0, h8=200, h9=200), abs=1e-4)


def test_an_audit_holds_an_exclusive_store_and_a_connection():
    """A battery with no room can take 3 kW only by charging at 4 while it discharges at 1."""
    levels = {"soc_min": 0.5, "soc_initial": 0.5, "soc_max": 0.5}
    for exclusive, most_kw, missed in (False, None, 0), (True, None, 3), (False, 11, 2):
        store = device("battery", 10, energy_kwh=10, efficiency=0.5, exclusive=exclusive, **levels)
        case = tiny(device("electric_load", 10), store).with_sites(max_import_kw=most_kw)
        found = iesagg.audit(case, pd.DataFrame({"A": hours(10, h8=13)}, case.times))
        assert found.missed_kwh["A"].tolist() == approx(hours(0, h8=missed), abs=1e-4)


@pytest.mark.parametrize("storage", ["day", "period"])
def test_an_audit_holds_a_ramp_at_midnight_unless_the_case_is_simplified(storage):
    """The engine is asked to fall by 10 kW as the second day begins, and can fall by 6."""
    engine = device("cchp", 10, efficiency=0.5, ramp_kw_per_min=0.1)
    period = TWO_DAYS | {"storage": storage}
    case = tiny(device("electric_load", 10), engine, tariff=GAS, period=period)
    asked = pd.DataFrame({"A": hours(0) + hours(10)}, case.times)
    assert iesagg.audit(case, asked).missed_kwh["A"].sum() == approx(4, abs=1e-4)
    assert iesagg.audit(case.simplified(), asked).missed_kwh["A"].sum() == approx(0, abs=1e-4)


@pytest.mark.parametrize(
    "ask",
    [
        iesagg.virtual_units,
        iesagg.firm_front,
        lambda case: iesagg.firm_plan(case, "A"),
        lambda case: iesagg.paper_plan(case, "A"),
        lambda case: iesagg.negotiate(case, "A"),
        lambda case: iesagg.exact_cost_curve(case, "A", case.times[0]),
    ],
)
def test_what_cannot_carry_a_term_stops_unless_the_case_is_simplified(ask):
    with pytest.raises(iesagg.InputError, match="cannot carry min_load"):
        ask(least_load())
    assert ask(least_load().simplified()) is not None


def test_the_costs_alone_hold_every_term():
    """The engine would make the 300 kW at 0.2, but cannot run so low."""
    assert alone(least_load()) == approx(24 * 300)
    assert alone(least_load().simplified()) == approx(24 * 300 * 0.2)


def test_a_backtest_does_not_depend_on_the_order_of_the_rows():
    rows = [
        device("wind", 100, "A"),
        device("electric_load", 50, "B"),
        device("ev_charging", 40, "C", energy_kwh=200),
        device("electric_load", 50, "C", profile="uneven"),
    ]
    series = {"uneven": np.random.default_rng(0).random(24), "uneven_forecast": 0.5}
    terms = {"price": [0.1] * 9 + [0.3] * 12 + [0.1] * 3, "series": series | {"flat_forecast": 1}}
    tables = [
        iesagg.backtest(case.with_sites(max_export_kw={"A": 30, "B": 0}), "A,B,C").table
        for own in (rows, rows[::-1])
        for case in [tiny(*own, **terms, tariff={"network_charge": 0.1, "demand_charge": 10})]
    ]
    pd.testing.assert_frame_equal(*tables, atol=1e-7)


def test_a_peak_is_billed_in_the_month_on_the_wall():
    """23:00 standard time on 30 June is already July, so the second spike sets July's peak."""
    load = device("electric_load", 10, profile="spiky")
    period = {"start": "2025-06-30", "days": 2, "timezone": "Europe/Berlin"}
    series = {"spiky": hours(1, h10=2, h23=5) + hours(1)}
    case = tiny(load, price=0, series=series, period=period, tariff={"demand_charge": 930})
    assert alone(case) == approx((20 * 31 + 50 * 30) / 2)
    assert Operation(case).solve().cost_per_day == approx(alone(case))


@pytest.mark.parametrize("seed, meter", [(0, "shared"), (2, "own"), (4, "own")])
def test_days_under_shared_peaks_cost_what_one_whole_programme_does(seed, meter):
    period = {"start": "2025-06-28", "timezone": "Europe/Berlin"}
    case = random_case(seed, days=5)
    case = iesagg.make_case(
        case.devices,
        {name: values.to_numpy() for name, values in case.series.items()},
        case.community,
        period=period | {"days": 5},
        tariff={"network_charge": 0.15, "gas_price": 3, "demand_charge": 40, "sharing_fee": 0.03},
        cluster={"meter": meter},
    )
    by_day = relax(Solver.of(case, case.candidates, case.community), range(5))
    assert by_day.cost == approx(iesagg.solve(Operation(case).model), rel=1e-9)
    found = iesagg.plan(case)
    inside = [*found.plan.members, *case.community]
    cost = found.baselines.cost_per_day[inside].sum() - found.plan.savings_per_day
    assert found.settlement["bill_per_day"].sum() == approx(cost)
    assert found.stability["stable"] and not found.stability["transfers_per_day"]
