"""Each owner's cost today, its investment, and what that earns."""

import numpy as np
import pytest
from pytest import approx

import iesagg
from iesagg.planning.investment_case import (
    Purchase,
    internal_rate_of_return,
    investment_case,
    net_present_value,
)
from tests.examples import device, hours, tiny

CASE_COLUMNS = ["payback_years", "npv", "irr"]


def new(kind, power_kw, site, cost, years, **more):
    return device(
        kind, power_kw, site, optional=True, capital_cost=cost, lifetime_years=years, **more
    )


def roof_and_hall(days):
    """The roof's 400 kWh a day are worth 80 to the hall, and nothing to the grid."""
    return tiny(
        new("pv", 100, "Roof", 100_000, 25, profile="sun"),
        device("electric_load", 100, "Hall"),
        price=0.2,
        series={"sun": hours(0, h10=1, h11=1, h12=1, h13=1)},
        period={"days": days},
        tariff={"export_price": 0},
    ).with_sites(joining_cost_per_day=25)


def discounted(flows, rate):
    return sum(flow / (1 + rate) ** year for year, flow in enumerate(flows))


def test_the_payback_counts_the_joining_costs():
    """They take 50 of the 80. Without them, the payback would be 3.4 years."""
    found = iesagg.plan(roof_and_hall(365))
    assert found.investments.payback_years == approx(100_000 / (365 * 30))
    roof, hall = found.settlement.loc["Roof"], found.settlement.loc["Hall"]
    assert [roof.today_per_day, roof.investment] == approx([0, 100_000])
    assert [hall.today_per_day, hall.investment] == approx([480, 0])
    assert hall[CASE_COLUMNS].isna().all()
    yearly = 365 * (30 - hall.gain_per_day)
    flows = [-100_000, *[yearly] * 25]
    assert roof.payback_years == approx(100_000 / yearly)
    assert roof.npv == approx(discounted(flows, 0.06), abs=0.01)
    assert discounted(flows, roof.irr) == approx(0, abs=0.01)

    # If the roof paid 100 a day more, nothing would come back.
    worse = found.settlement.assign(gain_per_day=found.settlement["gain_per_day"] - 100)
    roof = investment_case(found.case, worse, found.items, found.investments.table).loc["Roof"]
    assert roof[["payback_years", "irr"]].isna().all()
    assert roof.npv == approx(discounted([-100_000, *[yearly - 36_500] * 25], 0.06))


def test_a_short_period_gives_no_figure_for_a_year():
    found = iesagg.plan(roof_and_hall(2))
    assert found.investments.payback_years is None
    assert found.settlement["investment"].tolist() == approx([100_000, 0])
    assert found.settlement[CASE_COLUMNS].isna().all(axis=None)


@pytest.mark.parametrize("rules", [(), [lambda op: None]], ids=["plain", "rule"])
def test_today_is_alone_with_nothing_built_and_empty_for_a_site_that_cannot_run_so(rules):
    case = tiny(
        device("electric_load", 10, "Passive"),
        new("pv", 5, "Passive", 365, 10),
        device("heat_load", 10, "Heated"),
        device("gas_boiler", 10, "Heated"),
        new("heat_pump", 10, "Heated", 365, 10, efficiency=4),
        device("heat_load", 10, "Cold"),
        new("heat_pump", 10, "Cold", 365, 10, efficiency=4),
        device("electric_load", 1, "Town"),
        tariff={"gas_price": 5, "standing_charge": 2},
    )
    found = iesagg.plan(case, case.candidates, rules)
    today = found.items["today"]
    gas = 240 * case.gas_cost.mean()
    assert found.settlement["today_per_day"].tolist() == approx(
        [242, gas + 2, np.nan, 26], nan_ok=True
    )
    assert today.loc["Heated", ["gas", "standing", "capital"]].tolist() == approx([gas, 2, 0])
    assert today.loc["Cold"].isna().all()
    assert found.items["alone"].loc["Passive", "energy"] == approx(120)


def test_the_only_member_may_be_unable_to_run_today():
    case = tiny(device("heat_load", 10), new("heat_pump", 10, "A", 365, 10))
    assert iesagg.plan(case, "A").settlement["today_per_day"].isna().all()


def test_present_values_are_those_of_the_printed_annuity_tables():
    """1 a year is worth 6.1446 over 10 years at 10 %, and 7.4694 over 20 years at 12 %."""
    assert net_present_value([Purchase(5000, 10)], 1000, 0.1) == approx(1144.6, abs=0.05)
    assert internal_rate_of_return([Purchase(7469.4, 20)], 1000) == approx(0.12, abs=1e-5)


@pytest.mark.parametrize("benefit", [5, 30, 900])
def test_a_shorter_lived_device_is_renewed(benefit):
    purchases = [Purchase(100, 6), Purchase(40, 2)]
    flows = benefit - np.array([benefit + 140, 0, 40, 0, 40, 0, 0])
    for rate in 0, 0.08:
        assert net_present_value(purchases, benefit, rate) == approx(discounted(flows, rate))
    assert discounted(flows, internal_rate_of_return(purchases, benefit)) == approx(0, abs=1e-4)


def test_a_last_renewal_counts_for_the_years_in_which_it_is_used():
    assert net_present_value([Purchase(100, 3), Purchase(40, 2)], 60, 0) == approx(180 - 100 - 60)
