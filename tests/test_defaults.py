"""With nothing set, a result is right, or the case stops and gives the line to add."""

import pickle

import numpy as np
import pytest
from pytest import approx

import iesagg
from iesagg import KINDS, InputError, Kind, make_case
from iesagg.model.links import links
from iesagg.report.console import headline
from iesagg.solving import long_period
from tests.examples import device, hours, tiny

FLAT = {"price": 0.2, "flat": 1}
LOAD = device("electric_load", 100)
ENGINE = device("cchp", 100, efficiency=0.4)
TWO_LOADS = [LOAD, device("electric_load", 100, "B")]


def copies(case):
    """The case after each way of copying it."""
    return [
        case.replace(period={"days": 1}).replace(tariff={"standing_charge": 0}),
        case.with_devices(case.devices),
        case.with_sites(joining_cost_per_day=0),
        pickle.loads(pickle.dumps(case)).replace(name="Unpickled"),
    ]


@pytest.mark.parametrize("burner", [ENGINE, device("gas_boiler", 10)])
def test_gas_that_is_burnt_needs_a_price(burner):
    with pytest.raises(
        InputError, match=rf"{burner['kind']} of A burns gas.*\[tariff\].*gas_price ="
    ):
        make_case([LOAD, burner], FLAT)


def test_a_copy_does_not_turn_the_missing_gas_price_into_zero():
    for case in copies(make_case([LOAD], FLAT)):
        with pytest.raises(InputError, match="gas_price ="):
            case.with_devices([LOAD, ENGINE])


def test_gas_that_a_readers_equations_burn_needs_a_price(monkeypatch):
    def pilot_flame(block, device, span):
        block.supply["electric"] = lambda t: 0
        block.supply["gas"] = lambda t: -device.power_kw

    monkeypatch.setitem(KINDS, "flame", Kind("own", "electric", equations=pilot_flame))
    with pytest.raises(InputError, match="flame of A burns gas"):
        iesagg.baselines(make_case([LOAD, device("flame", 1)], FLAT))


def test_free_gas_and_a_perfect_engine_may_be_stated():
    rows = [LOAD, ENGINE | {"efficiency": 1}]
    for case in copies(make_case(rows, FLAT, tariff={"gas_price": 0})):
        assert iesagg.baselines(case).cost_per_day["A"] == approx(0, abs=1e-6)


def test_a_series_may_state_the_gas_price():
    """A kWh from the engine costs 0.04 / 0.4."""
    case = make_case([LOAD, ENGINE], FLAT | {"gas_price": 0.4})
    assert iesagg.baselines(case).cost_per_day["A"] == approx(240)


@pytest.mark.parametrize(
    "kind",
    ["cchp", "fuel_cell", "heat_pump", "absorption_chiller", "air_conditioner", "electrolyser"],
)
def test_a_converter_that_is_far_from_one_needs_its_efficiency(kind):
    row = {"site": "A", "kind": kind, "power_kw": 1, "efficiency": None}
    with pytest.raises(InputError, match=f"Device 2: {kind} needs an efficiency.*such as"):
        tiny(LOAD, row)


@pytest.mark.parametrize(("name", "charge"), [("network_charge", 0.1), ("demand_charge", 15)])
def test_the_sites_charges_do_not_vanish_at_a_shared_meter(name, charge):
    case = make_case(TWO_LOADS, FLAT)
    for copy in copies(case):
        with pytest.raises(InputError, match=rf"\[tariff\], add a line such as {name} = {charge}"):
            copy.with_sites(**{name: charge})

    for stated in {"tariff": {name: charge}}, {"cluster": {"meter": "own"}}:
        charged = case.replace(**stated).with_sites(**{name: charge})
        assert iesagg.plan(charged, "A+B").plan.savings_per_day == approx(0, abs=1e-6)


def test_a_shared_meter_may_be_stated_to_pay_no_charge():
    case = make_case(TWO_LOADS, FLAT, tariff={"network_charge": 0}).with_sites(network_charge=0.1)
    for copy in copies(case):
        assert iesagg.plan(copy, "A+B").plan.savings_per_day == approx(480)


def with_fee(fee):
    """A's peak is at dawn and B's at dusk. By day, B's PV meets A's 100 kW."""
    rows = [
        device("electric_load", 200, profile="early"),
        device("electric_load", 80, "B", profile="late"),
        device("pv", 200, "B", profile="sun"),
    ]
    series = {
        "early": hours(0.5, h6=1, h7=1),
        "late": hours(0, h18=1, h19=1),
        "sun": hours(0, h9=0.5, h10=0.5, h11=1, h12=1, h13=0.5, h14=0.5),
    }
    tariff = {"network_charge": 0.02, "demand_charge": 15.5, "sharing_fee": fee}
    return tiny(*rows, price=0.2, series=series, tariff=tariff)


def test_a_shared_meter_nets_however_high_the_fee():
    """The peak saves 80 kW at 0.5. But 600 kWh are shared, and each loses 0.1 - 0.02."""
    case = with_fee(0.1)
    forced = iesagg.plan(case, "A+B")
    assert forced.plan.savings_per_day == approx(40 - 48, abs=1e-3)
    assert forced.shared_kwh_per_day == approx(600, abs=1e-3)
    assert forced.plan.grid[["import_kw", "export_kw"]].min(axis=1).max() < 1e-4
    assert forced.settlement["gain_per_day"].sum() == approx(-8, abs=1e-3)
    assert "the meter still nets" in " ".join(forced.notes)
    assert iesagg.plan(case).plan.members == ()


def test_a_high_fee_is_not_taken_for_a_high_export_price():
    assert "export price" not in " ".join(with_fee(0.1).simplified().notes)


@pytest.mark.parametrize("fee", [0.01, 0.02])
def test_a_fee_that_sharing_covers_needs_no_switches(fee):
    case = with_fee(fee)
    found = iesagg.plan(case)
    assert not case.switched and not links(case)
    assert found.plan.savings_per_day == approx(40 + 600 * (0.02 - fee), abs=1e-3)
    assert found.shared_kwh_per_day == approx(600, abs=1e-3)


@pytest.mark.parametrize("in_by_day", [0, 0.01])
def test_vans_that_are_nearly_all_away_by_day_get_their_energy_in_each_stay(in_by_day):
    """Power costs 2 from noon to noon, and 1 otherwise. So one of the two stays is expensive.

    Its 120 kWh cost 2, but for those that the few vans take in the 8 cheap hours before it.
    """
    vans = device("ev_charging", 50, energy_kwh=120, availability_profile="parked")
    parked = [in_by_day if 4 <= hour < 20 else 1 for hour in range(24)]
    price = [1] * 12 + [2] * 24 + [1] * 12
    case = tiny(vans, price=price, series={"parked": parked}, period={"days": 2})
    cheap_kwh = 8 * 50 * in_by_day
    assert iesagg.baselines(case).cost_per_day["A"] == approx((120 + 240 - cheap_kwh) / 2)


@pytest.mark.parametrize(
    ("parked", "departure"),
    [
        ([1] * 7 + [0.4, 0.3, 0.2, 0.25] + [0.3] * 7 + [1] * 6, 9),
        ([0.3] * 7 + [0] * 11 + [1] * 3 + [0.3] * 3, 7),
        ([0.01] * 8 + [1] * 9 + [0.01] * 7, 0),
        (hours(1, h12=0.9), 0),
    ],
)
def test_vehicles_that_park_overnight_leave_when_the_fewest_are_in(parked, departure):
    vans = device("ev_charging", 50, energy_kwh=120, availability_profile="parked")
    case = tiny(vans, series={"parked": parked})
    assert case.departure(case.site("A").devices[0]) == departure


both_storages = pytest.mark.parametrize("storage", [{}, {"storage": "day"}], ids=["default", "day"])


@both_storages
def test_an_engine_ramps_down_across_midnight_alone_and_in_the_plan(storage):
    """Its kWh costs 0.25, against 1 on the first day and 0.1 on the second.

    It stays at 100 kW until midnight, and then gives 70, 40 and 10 kWh at a loss of 0.15.
    """
    rows = LOAD, ENGINE | {"ramp_kw_per_min": 0.5}, device("electric_load", 10, "Town")
    tariff = {"gas_price": 1, "export_price": 0}
    case = tiny(*rows, price=hours(1) + hours(0.1), tariff=tariff, period={"days": 2} | storage)
    found = iesagg.plan(case, "A")
    cost = (600 + 240 + 120 * 0.15) / 2
    assert found.baselines.cost_per_day["A"] == approx(cost)
    assert found.settlement["bill_per_day"].to_dict() == approx({"A": cost, "Town": 132})
    for dispatch in found.plan.dispatch, found.baselines.dispatch:
        output = dispatch.query("kind == 'cchp'")["output_kw"].to_numpy()
        assert output[23:28] == approx([100, 70, 40, 10, 0], abs=1e-4)


@both_storages
def test_the_meter_holds_its_ramp_at_midnight(storage):
    store = device("battery", 200, energy_kwh=400, efficiency=0.95)
    case = tiny(
        store,
        device("electric_load", 100, "Town"),
        price=0.05 + 0.02 * np.arange(24),
        tariff={"export_price": 0},
        cluster={"max_grid_ramp_kw": 20},
        period={"days": 2} | storage,
    )
    found = iesagg.plan(case, "A")
    changes = np.abs(np.diff(found.plan.grid["import_kw"] - found.plan.grid["export_kw"]))
    assert changes.max() == approx(20) and changes[23] == approx(20)
    assert found.settlement["gain_per_day"].sum() == approx(found.plan.savings_per_day)


@pytest.mark.parametrize("efficiency", [1, 0.9])
@pytest.mark.parametrize("days", [1, 2])
def test_a_store_does_not_burn_off_a_surplus_that_is_worth_nothing(efficiency, days):
    store = device("battery", 50, energy_kwh=20, efficiency=efficiency, soc_initial=None)
    rows = store, device("pv", 100), device("electric_load", 10, "Town")
    case = tiny(*rows, tariff={"export_price": 0}, period={"days": days})
    found = iesagg.plan(case, "A")
    for dispatch in found.plan.dispatch, found.baselines.dispatch:
        flows = dispatch.query("kind == 'battery'")[["charge_kw", "discharge_kw"]]
        assert flows.min(axis=1).max() < 1e-6


def cost_with_a_store(price, soc_initial, storage):
    """A load of 100 kW, with a lossless store that holds an hour of it."""
    store = device("battery", 100, energy_kwh=100, soc_initial=soc_initial)
    case = tiny(LOAD, store, price=price, period={"days": 2} | storage)
    return iesagg.baselines(case).cost_per_day["A"]


@both_storages
def test_an_empty_initial_level_is_chosen(storage):
    """The store should be full at midnight, for an hour that costs 3. From half, it saves half."""
    price = hours(1, h0=3)
    assert cost_with_a_store(price, None, storage) == approx(2600 - 200)
    saved_from_half = (100 + 100) / 2 if storage else (100 + 200) / 2
    assert cost_with_a_store(price, 0.5, storage) == approx(2600 - saved_from_half)


def test_a_store_carries_energy_to_the_next_day_unless_it_cycles_daily():
    price = hours(1) + hours(2)
    assert cost_with_a_store(price, None, {}) == approx(3600 - 100 / 2)
    assert cost_with_a_store(price, None, {"storage": "day"}) == approx(3600)


def test_a_long_period_states_its_gap_although_it_has_no_switches(monkeypatch):
    """The windows are too short to see that the store should fill up on the first day."""
    store = device("battery", 100, energy_kwh=100, soc_initial=0, efficiency=0.9)
    price = np.repeat([1] + [1.1] * 7 + [2], 24)
    rows = LOAD, store, device("pv", 10, "Town")
    case = tiny(*rows, price=price, tariff={"export_price": 0.5}, period={"days": 9})
    monkeypatch.setattr(long_period, "MOST_COLUMNS", 1)
    found = iesagg.plan(case, "A")
    said = " ".join(headline(found))

    # At best, it buys 100 / 0.9 kWh at 1, and gives 90 kWh at 2.
    stored = (90 * 2 - 100 / 0.9) / 9
    least_alone = 100 * price.sum() / 9 - stored
    alone = found.baselines.cost_per_day["A"]
    assert alone - found.baselines.gap_per_day["A"] <= least_alone + 1e-6 < alone
    assert found.savings_bound_per_day > found.plan.savings_per_day
    assert "a gap of" in said and "solved on a rolling horizon" in said
    assert "costs alone come from a rolling horizon" in said and "mixed-integer" not in said
