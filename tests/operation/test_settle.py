"""The one rule for bills, through `settle`: on paper, and on a plan's own flows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import iesagg
from tests.examples import device, hours, tiny

CENT = 0.0051
RELEASED = Path(__file__).parents[1] / "released"


def readings(case, **kw):
    wide = pd.DataFrame(kw, case.times, dtype=float).rename_axis(columns="site")
    return wide.stack().rename("draw_kw").reset_index()


def two_shops(**tariff):
    """A kW of peak costs 1 for the day. The plan peaks at 18:00, at 10 + 20 kW."""
    series = {"a": hours(0, h9=1, h18=1), "b": hours(0, h9=0.5, h18=1)}
    rows = [device("electric_load", 10, profile="a"), device("electric_load", 20, "B", profile="b")]
    return tiny(*rows, series=series, tariff={"demand_charge": 31} | tariff)


def test_a_higher_peak_falls_on_those_who_drew_more_than_planned():
    """At 09:00, A draws 25 kW more than planned and B 5 less. The peak rises from 30 to 40."""
    case = two_shops()
    found = iesagg.settle(readings(case, A=hours(0, h9=35, h18=10), B=hours(0, h9=5, h18=20)), case)
    assert found.invoice.to_dict() == {"energy": 70, "peak": 40, "fee": 0}
    assert found.table["energy"].tolist() == [45, 25]
    assert found.table["peak"].tolist() == [10, 20]
    assert found.table["operating"].tolist() == [10, 0]
    assert found.meters["higher_peak"].tolist() == approx([10, 0])


def test_a_higher_peak_at_the_planned_time_is_paid_once_at_its_price():
    case = two_shops()
    found = iesagg.settle(readings(case, A=hours(0, h18=15), B=hours(0, h18=20)), case)
    assert found.table["peak"].tolist() == [15, 20]
    assert not found.table["operating"].any()


def test_the_rest_is_shared_by_what_each_took_and_gave():
    """The plan imports at noon, so a kWh costs 1. But B gives 30, of which 20 earn only 0.4."""
    rows = [device("electric_load", 10), device("pv", 5, "B", profile="noon")]
    case = tiny(*rows, series={"noon": hours(0, h12=1)}, tariff={"export_price": 0.4})
    found = iesagg.settle(readings(case, A=hours(0, h12=10), B=hours(0, h12=-30)), case)
    assert found.invoice.sum() == -8
    assert found.table["energy"].tolist() == [10, -30]
    assert found.table["operating"].tolist() == [3, 9]


def test_cents_that_do_not_divide_still_add_up():
    rows = [device("electric_load", 1, name) for name in "ABC"]
    case = tiny(*rows, tariff={"standing_charge": 1})
    found = iesagg.settle(readings(case, A=hours(1), B=hours(1), C=hours(1)), case)
    assert found.table["standing"].tolist() == [0.33] * 3
    assert sorted(found.table["operating"]) == [0, 0, 0.01]


def test_a_levy_that_a_rule_books_is_on_the_invoice_for_the_metered_flows():
    def levy(operation):
        operation.ledger.add("cluster", operation.model.meter.bought, levy=0.5)

    case = two_shops(demand_charge=0).with_rules(levy)
    found = iesagg.settle(readings(case, A=hours(0, h9=4), B=hours(0, h18=40)), case)
    assert found.invoice.to_dict() == {"energy": 44, "levy": 22}
    assert found.table["levy"].tolist() == [2, 20]


def test_a_period_that_no_plan_could_run_is_still_settled():
    case = two_shops().replace(cluster={"max_import_kw": 25})
    found = iesagg.settle(readings(case, A=hours(0, h18=10), B=hours(0, h18=20)), case)
    assert "max_import_kw" in found.cautions[0]
    assert found.table.sum(axis=1).tolist() == [20, 40]


def test_a_site_that_stays_out_and_cannot_run_does_not_touch_the_prices():
    rows = [device("electric_load", 1, name) for name in "AB"]
    case = tiny(*rows, device("heat_load", 5, "Out"), device("heat_pump", 1, "Out"))
    found = iesagg.settle(readings(case, A=hours(1), B=hours(2)), case)
    assert found.members == ("A", "B") and found.meters["known"].all() and not found.cautions


def test_a_site_by_itself_is_on_its_own_tariff():
    case = two_shops(sharing_fee=0.1).with_sites(demand_charge={"A": 62})
    found = iesagg.settle(readings(case, A=hours(0, h9=5, h18=10)), case)
    assert found.invoice["peak"] == 20 and found.table.sum().sum() == approx(35)


def test_a_refund_for_congestion_that_never_came_is_paid_back_by_its_receiver():
    """The region takes 10 of the roof's 30 kW, so at noon a kWh is worth 0 there and not 0.4.

    That rent of 4 is handed back to the roof. On a dull day there is none.
    """
    rows = [device("pv", 30, profile="sun"), device("electric_load", 5, "B")]
    terms = {"tariff": {"export_price": 0.4}, "region": {"max_export_kw": 10}}
    case = tiny(*rows, series={"sun": hours(0, h12=1)}, **terms)
    transfers = pd.Series({"A": 4.0, "B": 0.0})
    signed = iesagg.Agreement(("A", "B"), {}, {}, transfers, 0 * transfers)
    sunny = iesagg.settle(readings(case, A=hours(0, h12=-15), B=hours(5)), case, signed)
    assert sunny.table.sum(axis=1).tolist() == [-4, 115] and "refund" not in sunny.table

    case = case.with_series(sun=hours(0, h12=0.4))
    dull = iesagg.settle(readings(case, A=hours(0, h12=-12), B=hours(5)), case, signed)
    assert dull.table["refund"].tolist() == [4, 0] and not dull.table["operating"].any()
    assert dull.table.sum(axis=1).tolist() == approx([-4.8, 117])


TERMS = {
    "plain": {},
    "fee": {"tariff": {"sharing_fee": 0.05, "standing_charge": 3}},
    "peaks": {"tariff": {"demand_charge": 9, "peaks": [{"charge": 6, "during": "evening"}]}},
    "own meters": {
        "tariff": {"sharing_fee": 0.07, "demand_charge": 5, "standing_charge": 2},
        "cluster": {"meter": "own"},
    },
    "own meters, and a fee that is often too high": {
        "tariff": {"sharing_fee": 0.3},
        "cluster": {"meter": "own"},
    },
    "one way": {"tariff": {"export_price": 0.42}, "solver": {"gap": 0}},
    "cluster limit": {"tariff": {"demand_charge": 4}, "cluster": {"max_export_kw": 5}},
    "region": {"region": {"max_export_kw": 12}},
}


def random_sites(seed, terms, optional):
    """Two days in two months. Far does not join."""
    rng = np.random.default_rng(seed)
    sun = np.sin((np.arange(48) - 6) * np.pi / 12).clip(0) * rng.uniform(0.5, 1, 48)
    series = {name: rng.uniform(0.2, 1, 48) for name in ("a", "b", "town")}
    series |= {"sun": sun, "evening": hours(0, h17=1, h18=1, h19=1)}
    to_build = {"optional": True, "lifetime_years": 10} if optional else {}
    costs = [{"capital_cost": 40_000}, {"capital_cost": 15_000}] if optional else [{}, {}]
    rows = [
        device("electric_load", 20, profile="a"),
        device("pv", 80, profile="sun", **to_build, **costs[0]),
        device("electric_load", 15, "B", profile="b"),
        device("battery", 20, "B", energy_kwh=60, efficiency=0.9, **to_build, **costs[1]),
        device("electric_load", 5, "Far"),
        device("electric_load", 10, "Town", profile="town"),
    ]
    tables = {"period": {"start": "2025-01-31", "days": 2}} | terms
    tables["tariff"] = {"network_charge": 0.1, "export_price": 0.05} | terms.get("tariff", {})
    case = tiny(*rows, price=rng.uniform(0.25, 0.6, 48), series=series, **tables)
    return case.with_sites(joining_cost_per_day={"Far": 1000})


def suppliers_invoice(case, draw):
    """Worked out afresh, for hourly steps and two days in months of 31 and 28 days."""
    tariff = case.settings.tariff
    taken = draw.clip(lower=0).sum(axis=1)
    given = -draw.clip(upper=0).sum(axis=1)
    price = case.series["price"]
    shared = np.minimum(taken, given)
    fee = tariff.sharing_fee or 0
    if case.own_meters:
        shared = shared.where(price - tariff.export_price >= fee, 0)
    total = (price * (taken - shared) - tariff.export_price * (given - shared) + fee * shared).sum()
    meters = draw.clip(lower=0) if case.own_meters else (taken - shared).to_frame()
    for _, kw in meters.items():
        total += tariff.network_charge * kw.sum() + 2 * tariff.standing_charge
        for peak in tariff.all_peaks:
            counted = kw * case.series[peak.during] if peak.during else kw
            total += peak.charge * (counted[:24].max() / 31 + counted[24:].max() / 28)
    return total


@pytest.mark.parametrize("optional", [False, True])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(TERMS)))
def test_a_plans_flows_give_its_bills_and_any_flows_the_invoice(seed, name, optional):
    case = random_sites(seed, TERMS[name], optional)
    plan = iesagg.plan(case)
    assert plan.plan.members == ("A", "B")
    settlement = plan.settlement
    paid = settlement.eval("bill_per_day + joining_cost_per_day - transfer_per_day")
    assert paid.sum() == approx(settlement["alone_per_day"].sum() - plan.plan.savings_per_day)
    if not len(plan.limits.table):
        assert settlement["transfer_per_day"].sum() == approx(0, abs=1e-3)

    found = iesagg.settle(plan.flows, case, plan)
    planned = 2 * plan.items["bill"].assign(transfer=-settlement["transfer_per_day"])
    for item in found.table.columns.drop("operating"):
        assert found.table[item].to_dict() == approx(planned[item].to_dict(), abs=CENT), item
    assert found.table["operating"].to_numpy() == approx(planned.get("operating", 0), abs=0.03)

    draw = plan.flows["draw_kw"].unstack()[["A", "B", "Town"]]
    draw += np.random.default_rng(seed).normal(0, 8, draw.shape)
    found = iesagg.settle(readings(case, **draw), case, plan)
    cents = 100 * found.table.to_numpy()
    assert cents == approx(cents.round(), abs=1e-6)
    assert cents.round().sum() == round(100 * found.invoice.sum())
    assert found.invoice.sum() == approx(suppliers_invoice(case, draw), abs=CENT)
    at_prices = found.flows["amount"].groupby("site").sum() + found.meters["own_meter"]
    priced = found.table.drop(columns=["transfer", "operating"])
    if not case.own_meters:
        priced = priced.drop(columns="standing", errors="ignore")
    assert priced.sum(axis=1).to_dict() == approx(at_prices.to_dict(), abs=4 * CENT)


@pytest.mark.parametrize("release", ["0.2.0", "0.3.0"])
def test_a_released_plan_can_be_settled_stressed_and_tested(release):
    folder = RELEASED / release / "plan"
    case = iesagg.load_case(RELEASED / release / "case")
    stored = iesagg.load_results(folder)["settlement"].set_index("site")
    tried = iesagg.backtest(case, plan=folder)
    assert tried.settlement["transfer_per_day"].to_dict() == stored["transfer_per_day"].to_dict()
    stressed = iesagg.stress(case, folder)
    assert set(stressed.unchanged.index) == set(stored.index)
    assert stressed.table["gain_per_day"].notna().any()
    flat = readings(case, **dict.fromkeys(stored.index, 1.0))
    owed = iesagg.settle(flat, case, folder).table["transfer"]
    assert owed.to_dict() == approx((-case.days * stored["transfer_per_day"]).to_dict(), abs=CENT)
