"""With network.enforce left out, a limit holds, or is loaded no more than standing alone does."""

import numpy as np
import pytest
from examples import device, hours, random_case, tiny
from pytest import approx
from test_limits import two_buses, wired

import iesagg
from iesagg import InputError
from iesagg.network import voltages
from iesagg.report.console import headline

LINE = "rating of branch 1-2"


def store_on_a_line(kva=150, town=1, **network):
    """A town of 100 kW and a store share one line. Two hours cost 0.1, and the others 0.3.

    Exports earn nothing, so the store does nothing alone. Each kWh that it moves saves 0.2.
    """
    case = tiny(
        device("electric_load", 100, "Town", profile="town"),
        device("battery", 200, "Store", energy_kwh=400, soc_initial=0),
        price=hours(0.3, h2=0.1, h3=0.1),
        series={"town": town, "town_forecast": town},
        tariff={"export_price": 0},
    )
    buses = {"Town": 2, "Store": 2}
    return wired(case, [(1, 2, 0, 1e-4, kva)], buses, **{"enforce": None} | network)


def test_the_store_charges_no_faster_than_the_line_allows():
    """It would take 200 kW for two hours, and gets 50."""
    result = iesagg.plan(store_on_a_line())
    assert result.plan.savings_per_day == approx(20, rel=2e-3)
    assert result.network.violations.empty and not result.limits.broken_alone
    assert result.limits.cost_per_day == approx(60, rel=2e-3)
    assert result.settlement["gain_per_day"].sum() == approx(result.plan.savings_per_day)
    assert result.stability["stable"]
    assert iesagg.plan(store_on_a_line(enforce=False)).plan.savings_per_day == approx(80)


def test_a_line_that_standing_alone_overloads_is_loaded_no_more_in_that_step():
    """At 03:00 the town draws 180 kW, so the store gets only the 50 kW of 02:00."""
    case = store_on_a_line(town=hours(1, h3=1.8))
    result = iesagg.plan(case)
    assert result.network.flow_kva[1].iloc[[2, 3]].tolist() == approx([150, 180], rel=1e-3)
    assert result.plan.savings_per_day == approx(10, rel=2e-3)
    assert result.limits.broken_alone == (LINE,) and len(result.network.violations) == 1
    assert "loads them no more than that does" in " ".join(headline(result))


def test_nobody_is_made_to_mend_what_standing_alone_breaks():
    assert iesagg.plan(two_buses(enforce=True)).plan.members == ("Far",)
    for network in {}, {"slack_voltage_pu": 1.06}:
        result = iesagg.plan(two_buses(enforce=None, **network))
        assert not result.plan.members and LINE in result.limits.broken_alone


def test_a_line_that_standing_alone_all_but_fills_leaves_a_plan():
    """A tangent's margin for safety would shut out even the town by itself."""
    assert iesagg.plan(store_on_a_line(100.001)).plan.savings_per_day == approx(0, abs=1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_no_limit_is_loaded_beyond_itself_or_standing_alone(seed):
    """The limits lie well inside what standing alone reaches, on a mesh for odd seeds."""
    buses = {"Town": 2, "Town2": 4, "S0": 3, "S1": 4, "S2": 5}
    lines = [(1, 2, 0.02, 0.02, 0), (2, 3, 0.04, 0.02, 0), (3, 4, 0.05, 0.03, 0)]
    lines += [(2, 5, 0.03, 0.03, 0)] + [(4, 5, 0.08, 0.05, 0)] * (seed % 2)
    case = random_case(seed, days=1, step_minutes=60)
    case = wired(case, lines, buses, power_factor=0.95, enforce=None)
    alone = iesagg.power_flow(case)
    low = 1 - 0.7 * (1 - alone.voltage.min().min())
    high = 1 + 0.3 * (alone.voltage.max().max() - 1) + 1e-5
    kva = 0.6 * alone.flow_kva[1].max()
    limits = {"min_voltage_pu": low, "max_voltage_pu": high, "ratings_kva": {"1-2": kva}}
    result = iesagg.plan(case.replace(network=limits), case.candidates)
    flow = result.network
    assert result.limits.linearised and result.limits.broken_alone
    assert (flow.voltage >= np.minimum(alone.voltage, low) - 2e-6).all(axis=None)
    assert (flow.voltage <= np.maximum(alone.voltage, high) + 2e-6).all(axis=None)
    assert (flow.flow_kva[1] <= np.maximum(alone.flow_kva[1], kva) + 2e-6 * kva).all()


def test_a_network_with_room_costs_no_rounds_of_power_flows(monkeypatch):
    flows = []
    solve = voltages.solve
    monkeypatch.setattr(voltages, "solve", lambda *given: flows.append(1) or solve(*given))
    result = iesagg.plan(store_on_a_line(301))
    assert len(flows) == 2 and "congestion" not in result.items["bill"]
    flows.clear()
    assert iesagg.backtest(result.case, "Store").case.enforced
    # Each policy is checked once at the end. The two without hindsight check as they go.
    assert len(flows) <= 4 + 2 * (24 + 2)


def test_the_backtests_policies_steer_by_the_line():
    result = iesagg.backtest(store_on_a_line(), "Store")
    assert result.violations.empty
    assert result.table["savings_per_day"].drop("idle").tolist() == approx([20] * 3, rel=0.02)


def test_the_policies_load_an_overloaded_line_no_more_than_standing_alone():
    result = iesagg.backtest(store_on_a_line(town=hours(1, h3=1.8)), "Store")
    assert result.violations["value"].tolist() == approx([180] * 4, rel=1e-5)
    assert result.table["savings_per_day"].drop("idle").tolist() == approx([10] * 3, rel=0.02)


def test_an_operation_stops_only_at_a_breach_that_a_plan_would_avoid():
    with pytest.raises(InputError, match=f"breaks the {LINE} at 2025-01-01 02:00"):
        iesagg.Operation(store_on_a_line()).solve()
    for case in store_on_a_line(301), store_on_a_line(enforce=False):
        assert iesagg.Operation(case).solve().grid["import_kw"].max() == approx(300)
    assert iesagg.Operation(store_on_a_line(90), []).solve().grid["import_kw"].max() == approx(100)


@pytest.mark.parametrize("ask", [iesagg.least_cost, iesagg.Operation])
def test_a_site_without_a_bus_is_named(ask):
    case = store_on_a_line().with_sites(bus={"Store": None})
    with pytest.raises(InputError, match="Store has no bus"):
        ask(case)
    ask(case.unchecked(network={"enforce": False}))


def test_a_network_that_has_no_flow_even_alone_stops_with_the_line_to_add():
    case = wired(store_on_a_line(), [(1, 2, 5, 5, 0)], {"Town": 2, "Store": 2}, enforce=None)
    with pytest.raises(InputError, match="does not converge at 2025-01-01 00:00.*enforce = false"):
        iesagg.plan(case)
