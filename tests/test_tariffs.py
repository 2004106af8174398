"""The terms of a tariff in the plan, its bills and its proof: on paper, and against every group."""

import numpy as np
import pytest
from pytest import approx

import iesagg
from iesagg.case.simplify import day_by_day
from iesagg.planning.dispatch import prices_of
from iesagg.sharing.daily_cuts import best_mix
from iesagg.sharing.groups import Group
from iesagg.solving.period import stretches
from tests.coalitions import checked_plan, subsets
from tests.examples import device, hours, random_case, tiny


def loads(*names):
    return [device("electric_load", 10, name) for name in names]


def test_a_shared_kwh_saves_the_network_charge_of_its_hour():
    series = {"network_charge": hours(0.1, h18=0.5)}
    found = checked_plan(tiny(device("pv", 10), *loads("B"), series=series))
    assert found.plan.savings_per_day == approx(10 * (23 * 0.1 + 0.5))
    assert found.prices.tolist() == approx(hours(1.05, h18=1.25))


def test_behind_own_meters_each_site_pays_that_charge_on_all_that_it_takes():
    series = {"network_charge": hours(0.1, h18=0.5)}
    tables = {"tariff": {"export_price": 0.6}, "cluster": {"meter": "own"}}
    found = checked_plan(tiny(device("pv", 10), *loads("B"), series=series, **tables))
    assert found.prices.to_numpy() == approx(0.8)
    assert found.settlement["bill_per_day"].tolist() == approx([-192, 192 + 28])


def test_an_engine_serves_the_town_except_while_gas_is_expensive():
    """Its kWh costs 0.4, but 1.2 at 18:00. The grid's costs 1."""
    rows = device("cchp", 10, efficiency=0.5), *loads("Town")
    series = {"gas_price": hours(2, h18=6)}
    found = checked_plan(tiny(*rows, series=series, tariff={"export_price": 0}))
    assert found.plan.savings_per_day == approx(230 * 0.6)
    assert found.items["bill"]["gas"].tolist() == approx([230 * 0.4, 0])


def test_one_standing_charge_is_shared_in_equal_parts_and_no_price_collects_it():
    rows = *loads("A", "Town"), device("electric_load", 50, "Town2")
    found = checked_plan(tiny(*rows, tariff={"standing_charge": 6}))
    assert found.plan.savings_per_day == approx(12) and found.prices.to_numpy() == approx(1)
    assert found.items["alone"]["standing"].tolist() == approx([6, 6, 6])
    assert found.items["bill"]["standing"].tolist() == approx([2, 2, 2])
    assert found.stability["split_community_bound_per_day"] == 0


def test_own_meters_each_keep_their_standing_charge():
    tariff = {"standing_charge": 6, "export_price": 0.9}
    rows = device("pv", 10), *loads("B")
    found = checked_plan(tiny(*rows, tariff=tariff, cluster={"meter": "own"}))
    assert found.plan.savings_per_day == approx(24)
    assert found.items["bill"]["standing"].tolist() == approx([6, 6])


def test_a_meter_with_nobody_behind_it_pays_no_standing_charge():
    case = tiny(*loads("A", "B"), tariff={"standing_charge": 6}).with_sites(joining_cost_per_day=4)
    found = iesagg.plan(case)
    assert found.plan.members == () and found.plan.savings_per_day == approx(0)
    assert iesagg.plan(case, "A").candidates.loc["A", "change_per_day"] == 0


def test_a_peak_in_a_window_is_collected_in_that_window():
    """A kW costs 1 a day. Each site peaks at 10 kW in the evening. Noon's 50 kW do not count."""
    series = {"a": hours(0, h12=5, h17=1), "b": hours(0, h18=1), "evening": hours(0, h17=1, h18=1)}
    rows = [device("electric_load", 10, name, profile=name.lower()) for name in "AB"]
    tariff = {"peaks": [{"charge": 31, "during": "evening"}]}
    found = checked_plan(tiny(*rows, series=series, tariff=tariff))
    assert found.plan.savings_per_day == approx(10)
    assert found.prices.tolist() == approx(hours(1, h17=1.5, h18=1.5))
    assert found.items["bill"]["peak"].tolist() == approx([5, 5])


@pytest.mark.parametrize(("over", "saved"), [("month", 0), ("period", 10)])
def test_sites_that_peak_in_different_months_share_only_a_peak_over_the_period(over, saved):
    series = {"a": hours(0, h8=1) + hours(0), "b": hours(0) + hours(0, h8=1)}
    rows = [device("electric_load", 10, name, profile=name.lower()) for name in "AB"]
    tariff = {"peaks": [{"charge": 31, "over": over}]}
    period = {"start": "2025-07-31", "days": 2}
    found = checked_plan(tiny(*rows, series=series, tariff=tariff, period=period))
    assert found.plan.savings_per_day == approx(saved)


def under_every_term(seed, over, **tables):
    """Two days in two months, with three candidates and two fixed sites."""
    base = random_case(seed, days=2, step_minutes=60)
    rng = np.random.default_rng(seed)
    series = {name: column.to_numpy() for name, column in base.series.items()}
    series["export_price"] = series["price"] - 0.1
    series["network_charge"] = rng.uniform(0, 0.3, 48)
    series["gas_price"] = rng.uniform(2, 5, 48)
    series["busy"] = np.where(rng.random(48) < 0.3, 1.0, 0.0)
    peaks = [{"charge": 15, "during": "busy"}, {"charge": 10, "over": over}]
    case = iesagg.make_case(
        base.devices,
        series,
        base.community,
        period={"start": "2025-01-31", "days": 2},
        tariff={"demand_charge": 5, "standing_charge": 20, "peaks": peaks},
        **tables,
    )
    return case.with_sites(joining_cost_per_day={"S0": 30, "S1": 60, "S2": 120})


@pytest.mark.parametrize(
    ("seed", "meter", "over"),
    [(0, "shared", "month"), (1, "shared", "period"), (2, "own", "month"), (3, "own", "period")],
)
def test_every_term_at_once_against_every_coalition(seed, meter, over):
    found = checked_plan(under_every_term(seed, over, cluster={"meter": meter}))
    assert found.items["bill"][["peak", "standing"]].sum().min() > 0


@pytest.mark.parametrize("over", ["month", "period"])
def test_under_a_limit_the_cuts_of_several_peaks_bound_every_group_that_leaves(over):
    case = day_by_day(under_every_term(2, over))  # Joined days have no cuts by day.
    free = iesagg.least_cost(case, case.candidates).plan
    ramp = 0.3 * np.abs(np.diff(free.grid["import_kw"] - free.grid["export_kw"])).max()
    found = iesagg.least_cost(case.replace(cluster={"max_grid_ramp_kw": ramp}), case.candidates)
    prices = prices_of(found.costs, found.group)
    assert prices.cluster_binds(case)

    groups = [Group.of(case, members) for members in subsets(case.candidates)]
    leavers = found.costs.for_leavers()
    leavers.solve(groups)
    known = [prices.daily, *leavers.daily[:2]]
    for group in groups:
        unmixed = max(daily.cut.total().at(group) for daily in known)
        mixed = best_mix(known, stretches(case), group, unit=1.0).total().at(group)
        assert unmixed - 1e-4 <= mixed <= leavers.solved[group].cost + 1e-4
