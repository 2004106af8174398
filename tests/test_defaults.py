"""With nothing set, a result is right, or the case stops and gives the line to add."""

import pickle

import pytest
from pytest import approx

import iesagg
from iesagg import KINDS, InputError, Kind, make_case
from tests.examples import device, tiny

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
