"""A reader's rule, cost or device holds in the plan, in its bills and in its proof."""

import numpy as np
import pyomo.core as pyo
import pytest
from pytest import approx

import iesagg
from iesagg.report.console import headline
from tests.coalitions import checked_plan
from tests.examples import device, hours, random_case, tiny
from tests.studies import page_of, words


def levy(operation):
    operation.ledger.add("(meter)", operation.model.meter.bought, levy=0.05)


def two_loads(**tables):
    loads = device("electric_load", 10), device("electric_load", 30, "B")
    return tiny(*loads, price=0.3, **tables)


def test_a_levy_on_imports_is_paid_alone_and_together_and_has_its_own_item():
    found = iesagg.plan(two_loads(), "A+B", rules=[levy])
    assert found.plan.savings_per_day == approx(0, abs=1e-6)
    assert found.settlement["alone_per_day"].tolist() == approx([84, 252])
    assert found.items["bill"]["levy"].tolist() == approx([12, 36])
    assert found.items["bill"]["energy"].tolist() == approx([72, 216])
    assert found.stability["stable"] and not found.settlement["transfer_per_day"].any()


@pytest.mark.parametrize("owner", ["(meter)", "The landlord"])
def test_a_rent_for_the_meter_that_no_price_collects_is_billed_in_equal_parts(owner):
    def rent(operation):
        operation.ledger.add(owner, lambda t: 1, rent=0.5)

    found = checked_plan(two_loads().with_rules(rent))
    assert found.plan.savings_per_day == approx(12)
    assert found.items["bill"]["rent"].tolist() == approx([6, 6])


def test_what_a_block_rate_collects_beyond_its_cost_goes_back():
    """Above 20 kW a kWh costs 0.1 more. All 40 kW pay that price, but only 20 kW cost it."""

    def block_rate(operation):
        model, steps = operation.model, operation.span.steps
        model.above = pyo.Var(steps, bounds=(0, None))
        model.block = pyo.Constraint(steps, rule=lambda m, t: m.meter.bought[t] - m.above[t] <= 20)
        operation.ledger.add("(meter)", model.above, surcharge=0.1)

    found = iesagg.plan(two_loads(), "A+B", rules=[block_rate])
    assert found.prices.to_numpy() == approx(0.4)
    assert found.items["bill"]["surcharge"].tolist() == approx([24 - 24, 72 - 24])
    assert found.settlement["bill_per_day"].sum() == approx(960 * 0.3 + 48)
    assert found.plan.savings_per_day == approx(-24) and found.stability["stable"] is False


def test_a_device_of_the_readers_is_not_taken_to_repeat_its_first_day(monkeypatch):
    """A solar collector covers 80 of the first day's 240 kWh of heat, and none of the second's."""

    def collector(block, device, span):
        sunny = range(8, 16)
        block.heat = pyo.Var(span.steps, bounds=lambda _, t: (0, device.power_kw * (t in sunny)))
        block.supply["heat"] = block.heat

    monkeypatch.setitem(iesagg.KINDS, "collector", iesagg.Kind("own", "heat", equations=collector))
    rows = device("heat_load", 10), device("gas_boiler", 10, efficiency=1), device("collector", 10)
    found = iesagg.plan(tiny(*rows, period={"days": 2}, tariff={"gas_price": 10}), "A")
    assert found.settlement.loc["A", ["alone_per_day", "bill_per_day"]].tolist() == approx(
        [200] * 2
    )


def test_a_rule_counts_only_the_sites_of_its_group():
    """Each member may burn 3,000 kWh, which make 1,200 kWh that each save 0.3."""

    def permit(operation):
        most = 3000 * len(operation.sites) * operation.days
        operation.model.permit = pyo.Constraint(expr=operation.total("gas_kwh") <= most)

    rows = [device("electric_load", 200, "Town"), device("cchp", 200, efficiency=0.4)]
    rows.append(device("electric_load", 1, "Far"))
    case = tiny(*rows, price=0.4, tariff={"gas_price": 0.4, "export_price": 0}).with_rules(permit)
    found = checked_plan(case.with_sites(joining_cost_per_day={"Far": 1000}))
    assert found.plan.members == ("A",) and found.plan.savings_per_day == approx(360)
    assert found.candidates.loc["Far", "exact"]
    assert checked_plan(case).plan.members == ("A", "Far")  # It brings a permit along.


def test_a_rule_holds_for_a_fixed_site_that_stands_alone():
    """The farm may not export its 400 kWh. The shop takes them at 0.2, and pays 30 to join."""

    def no_export(operation):
        sold = operation.model.meter.sold
        operation.model.no_export = pyo.Constraint(
            operation.span.steps, rule=lambda _, t: sold[t] <= 0
        )

    rows = device("pv", 100, "Town", profile="sun"), device("electric_load", 100)
    sun = hours(0, h10=1, h11=1, h12=1, h13=1)
    case = tiny(*rows, price=0.2, series={"sun": sun}, tariff={"export_price": 0.15})
    found = checked_plan(case.with_sites(joining_cost_per_day=30).with_rules(no_export))
    assert found.plan.savings_per_day == approx(50)


def at_most_25_kw(operation):
    bought = operation.model.meter.bought
    operation.model.fuse = pyo.Constraint(operation.span.steps, rule=lambda _, t: bought[t] <= 25)


def test_a_rule_may_shut_out_some_groups_and_even_the_community_by_itself():
    loads = [device("electric_load", 20, name) for name in ("Town", "Town2", "B")]
    case = tiny(*loads, device("pv", 20), tariff={"network_charge": 0.1})
    found = checked_plan(case.with_rules(at_most_25_kw))
    assert found.plan.members == ("A",) and found.community_savings_per_day == 0
    assert "cannot keep to your own rules" in found.candidates.loc["B", "why"]
    with pytest.raises(iesagg.Infeasible, match="Your own rules"):
        iesagg.plan(case, "B", rules=[at_most_25_kw])


@pytest.mark.parametrize("seed", [0, 2])
def test_a_fee_that_grows_with_the_square_of_the_group_against_every_coalition(seed):
    def administration(operation):
        operation.ledger.add("(meter)", lambda t: len(operation.sites) ** 2, administration=1.0)

    case = random_case(seed).with_sites(joining_cost_per_day=5)
    found = checked_plan(case.with_rules(levy, administration))
    assert 0 < len(found.plan.members) < len(case.candidates)


def test_what_there_was_no_time_for_is_not_called_proven(tmp_path):
    rows = [device("electric_load", 10, name) for name in "ABC"] + [device("pv", 25, "D")]
    case = tiny(*rows, tariff={"network_charge": 0.1}, solver={"time_limit_seconds": 1e-6})
    found = iesagg.plan(case, rules=[levy])
    assert found.savings_bound_per_day == np.inf and found.stability["stable"] is None
    page, summary = page_of(found, tmp_path), iesagg.load_results(tmp_path)["summary"]
    assert summary["savings_bound_per_day"] is summary["stability"]["gain_bound_per_day"] is None
    for said in " ".join(headline(found)), words(page.body):
        assert "It is proven" not in said and " inf " not in said
        assert "not all of them were tried" in said and "time_limit_seconds" in said
