"""Each term of a tariff, at one meter, against a sum on paper and against its own pricing."""

import numpy as np
import pytest
from examples import device, hours, random_case, tiny
from pytest import approx

import iesagg
from iesagg import InputError, Operation, baselines
from iesagg.model.tariff import Flows, statement

LOAD = device("electric_load", 10)
EVENING = {"evening": hours(0, h17=1, h18=1)}


def items(case, site="A"):
    return baselines(case).ledger[site].mean()


@pytest.mark.parametrize("site", ["A", "Town"])
def test_a_network_charge_may_follow_a_series(site):
    case = tiny(LOAD | {"site": site}, series={"network_charge": hours(0.1, h18=0.6)})
    assert items(case, site)["energy"] == approx(240 + 24 + 5)


def test_a_sites_own_network_charge_stands_in_for_the_series():
    case = tiny(LOAD, series={"network_charge": hours(0.1, h18=0.6)})
    assert items(case.with_sites(network_charge=0.5))["energy"] == approx(360)


def test_an_engine_stops_in_the_hour_in_which_gas_is_expensive():
    engine = device("cchp", 10, efficiency=0.5)
    case = tiny(LOAD, engine, series={"gas_price": hours(1, h5=9)}, tariff={"export_price": 0})
    assert items(case)[["gas", "energy"]].tolist() == approx([23 * 2, 10])


def test_carbon_is_counted_and_priced_by_the_hour():
    case = tiny(LOAD, series={"grid_kg_per_kwh": hours(0, h3=2)}, tariff={"carbon_price": 100})
    assert items(case)[["grid_kg", "energy"]].tolist() == approx([20, 242])


@pytest.mark.parametrize("name", ["demand_charge", "standing_charge", "carbon_price", "peaks"])
def test_a_series_named_after_a_setting_that_cannot_vary_is_refused(name):
    with pytest.raises(InputError, match=f"{name} cannot vary in time"):
        tiny(LOAD, series={name: 1})


def test_a_rate_is_a_setting_or_a_series_and_never_negative():
    with pytest.raises(InputError, match="both a series and a"):
        tiny(LOAD, series={"gas_price": 1}, tariff={"gas_price": 2})
    with pytest.raises(InputError, match="outside 0 to"):
        tiny(LOAD, series={"network_charge": -1})
    with pytest.raises(InputError, match="no series 'evening', which the tariff needs"):
        tiny(LOAD, tariff={"peaks": [{"charge": 1, "during": "Evening"}]})


@pytest.mark.parametrize("meter, meters", [("shared", 1), ("own", 3)])
def test_every_meter_pays_the_standing_charge(meter, meters):
    rows = [LOAD | {"site": site} for site in ("A", "B", "Town")]
    case = tiny(*rows, tariff={"standing_charge": 7}, cluster={"meter": meter})
    assert baselines(case).cost_per_day.tolist() == approx([247] * 3)
    assert Operation(case).solve().cost_per_day == approx(720 + 7 * meters)


def test_a_store_empties_into_the_window_of_a_peak():
    """12 kWh over the two hours leave 4 kW. A kW costs 1 for this day, and the rest is free."""
    battery = device("battery", 50, energy_kwh=12)
    peaks = [{"charge": 31, "during": "evening"}]
    case = tiny(LOAD, battery, series=EVENING, tariff={"peaks": peaks})
    assert items(case)["peak"] == approx(4)


@pytest.mark.parametrize("site", ["A", "Town"])
@pytest.mark.parametrize("over, paid", [("month", 20 * 28 + 50 * 31), ("period", 50 * 59)])
def test_a_peak_is_that_of_each_month_or_of_the_period(site, over, paid):
    """A kW costs 28 for the last day of January, and 31 for the first of February."""
    case = tiny(
        device("electric_load", 10, site, profile="spiky"),
        series={"spiky": hours(1, h3=2) + hours(1, h3=5)},
        period={"start": "2025-01-31", "days": 2},
        tariff={"peaks": [{"charge": 28 * 31, "over": over}]},
    )
    assert 2 * items(case, site)["peak"] == approx(paid)


def test_a_fixed_site_curtails_to_import_only_while_that_earns_its_peak():
    """Paid 0.5 to import at noon, it takes the 4 kW that are its peak anyway. More would cost 1."""
    rows = [
        device("electric_load", 4, "Town"),
        device("electric_load", 6, "Town", profile="noon"),
        device("pv", 10, "Town", profile="noon"),
    ]
    series = {"noon": hours(0, h12=1)}
    case = tiny(*rows, price=hours(1, h12=-0.5), series=series, tariff={"demand_charge": 31})
    assert baselines(case).cost_per_day["Town"] == approx(23 * 4 - 2 + 4)


@pytest.mark.parametrize("seed, meter", [(0, "shared"), (2, "own"), (4, "shared")])
def test_day_by_day_costs_what_one_programme_does_under_every_term(seed, meter):
    rng = np.random.default_rng(seed)
    case = random_case(seed, sites=2, days=4)
    series = {name: values.to_numpy() for name, values in case.series.items()}
    series |= {name: rng.uniform(0.1, 0.3, 96) for name in ("network_charge", "grid_kg_per_kwh")}
    series |= {"gas_price": rng.uniform(1, 4, 96), "window": rng.random(96) < 0.3}
    peaks = [{"charge": 25, "during": "window"}, {"charge": 9, "over": "period"}]
    case = iesagg.make_case(
        case.devices,
        series,
        case.community,
        period={"start": "2025-01-30", "days": 4},
        tariff={"demand_charge": 12, "peaks": peaks, "standing_charge": 5, "carbon_price": 80},
        cluster={"meter": meter},
    )
    outcome = Operation(case).solve()
    assert 4 * outcome.cost_per_day == approx(iesagg.solve(Operation(case).model), rel=1e-8)
    for name in "S0", "Town2":
        sites, fixed = ([name], ()) if name in case.candidates else ([], [name])
        whole = iesagg.solve(Operation(case, sites, fixed).model)
        assert 4 * baselines(case).cost_per_day[name] == approx(whole, rel=1e-8)
    if meter == "shared":
        priced = statement(case, Flows(*iesagg.by_day(case, outcome.grid)))
        for item, by_day in priced.items():
            assert outcome.ledger["(meter)", item].to_numpy() == approx(by_day)
