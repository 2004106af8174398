"""`iesagg.plan` against paper, against every membership and group, and against PyPSA."""

import functools
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from examples import device, hours, needs_shanxi, random_case, shanxi, tiny
from replay import replay
from scipy.optimize import linprog

import iesagg
from benchmarks.pypsa_cluster import pypsa_cluster_cost
from benchmarks.whole_period import whole_model, worth
from iesagg.planning import least_cost, membership_search
from iesagg.planning.dispatch import prices_of
from iesagg.planning.least_transfers import least_transfers
from iesagg.sharing.groups import Group

approx = pytest.approx
worth = functools.cache(worth)
SPREAD = {"network_charge": 0.1}


def subsets(names):
    return [group for size in range(len(names) + 1) for group in combinations(names, size)]


def priced(seed, sites=3, charge=20, joining=25, **tables):
    """Two days with negative prices. An odd seed puts them in two months."""
    case = random_case(seed, sites, days=2, step_minutes=60, **tables)
    series = {name: column.to_numpy() for name, column in case.series.items()}
    case = iesagg.make_case(
        case.devices,
        series,
        case.community,
        period={"start": f"2025-01-{30 + seed % 2}", "days": 2},
        tariff={"network_charge": 0.15, "gas_price": 3.0, "demand_charge": charge},
        **tables,
    )
    costs = joining * np.random.default_rng(seed).uniform(0, 2, sites)
    return case.with_sites(joining_cost_per_day=dict(zip(case.candidates, costs, strict=True)))


def check(case, limited=False):
    """The plan is the best of all memberships, and its verdict is that of all groups."""
    found = iesagg.plan(case)
    plan, table, stability = found.plan, found.settlement, found.stability
    every = {group: worth(case, group, True, limited) for group in subsets(case.candidates)}
    assert plan.savings_per_day == approx(max(every.values()), abs=1e-3)
    assert every[plan.members] == approx(plan.savings_per_day, abs=1e-3)
    assert found.savings_bound_per_day == plan.savings_per_day
    for name, row in found.candidates.iterrows():
        other = tuple(n for n in case.candidates if (n in plan.members) != (n == name))
        change = every[other] - plan.savings_per_day
        if np.isfinite(change):
            assert row.change_per_day >= change - 1e-2
            assert not row.exact or row.change_per_day == approx(change, abs=1e-2)

    assert list(table.index) == [*plan.members, *case.community]
    assert table.gain_per_day.sum() == approx(plan.savings_per_day, abs=1e-2)
    pays = table.bill_per_day + table.joining_cost_per_day - table.transfer_per_day
    np.testing.assert_allclose(table.alone_per_day - pays, table.gain_per_day, rtol=0, atol=1e-2)
    players = [*plan.members, *["community"][: len(case.community)]]
    outsiders = [name for name in case.candidates if name not in players]
    gains = {**table.gain_per_day, "community": table.gain_per_day[list(case.community)].sum()}
    gains |= dict.fromkeys(outsiders, 0)
    groups = [part + more for part in subsets(players)[1:] for more in subsets(outsiders)]
    worths = [
        worth(case, tuple(p for p in g if p != "community"), "community" in g, False)
        for g in groups
    ]
    excess = {g: v - sum(map(gains.get, g)) for g, v in zip(groups, worths, strict=True)}
    most = max([0, *excess.values()])
    assert stability["gain_by_leaving_per_day"] == approx(most, abs=1e-2)
    assert stability["stable"] is bool(most < 1e-2)
    if not stability["stable"]:
        assert excess[tuple(stability["would_leave"])] == approx(most, abs=1e-2)
        # No split does better: the least core, from the full list of groups.
        rows = [[*(-float(p in g) for p in players), -1] for g in groups]
        total = {"A_eq": [[1] * len(players) + [0]], "b_eq": [plan.savings_per_day]}
        best = linprog(
            [0] * len(players) + [1], rows, -np.array(worths), **total, bounds=(None, None)
        )
        assert most == approx(best.fun, abs=1e-2) and stability["core_is_empty"]
    return found


def test_a_plant_and_a_load_split_the_network_charge_at_the_middle_price():
    case = tiny(device("pv", 10, "A"), device("electric_load", 10, "B"), tariff=SPREAD)
    found = iesagg.plan(case)
    assert found.plan.members == ("A", "B") and found.plan.savings_per_day == approx(24)
    assert found.prices.to_numpy() == approx(1.05)
    assert found.settlement.bill_per_day.tolist() == approx([-252, 252])
    assert found.settlement.transfer_per_day.tolist() == [0, 0] and found.stability["stable"]
    assert found.shapley.shapley_per_day.tolist() == approx([12, 12])


def test_the_demand_charge_is_spread_evenly_over_the_hours_of_the_peak():
    """Each peaks at 10 kW at its own time. Together they pay for one peak, at 1 a kW a day."""
    series = {"early": hours(0, h8=1, h9=1), "late": hours(0, h18=1, h19=1)}
    loads = [device("electric_load", 10, name, profile=name) for name in series]
    found = iesagg.plan(tiny(*loads, series=series, tariff={"demand_charge": 31}))
    assert found.plan.savings_per_day == approx(10)
    assert found.prices.tolist() == approx(hours(1, h8=1.25, h9=1.25, h18=1.25, h19=1.25))
    assert found.settlement.gain_per_day.tolist() == approx([5, 5])


@pytest.mark.parametrize("share", [0, 0.25])
def test_a_member_that_the_prices_leave_short_gets_its_joining_cost_and_its_floor(share):
    """The plant is long, so power is worth the export price and its whole gain goes to the town."""
    case = tiny(device("pv", 20), device("electric_load", 10, "Town"), tariff=SPREAD)
    case = case.replace(cluster={"min_gain_share": share})
    found = iesagg.plan(case.with_sites(joining_cost_per_day=5))
    assert found.plan.savings_per_day == approx(19)
    moved = 5 + share * 19
    assert found.settlement.transfer_per_day.tolist() == approx([moved, -moved], abs=1e-3)
    assert found.stability["stable"]


@pytest.mark.parametrize("cluster", [{}, {"min_members": 1}])
@pytest.mark.parametrize("town", ["Town", "B"])
def test_nobody_joins_where_joining_costs_more_than_it_saves(cluster, town):
    sites = device("pv", 20), device("electric_load", 10, town)
    case = tiny(*sites, tariff=SPREAD, cluster=cluster).with_sites(joining_cost_per_day=30)
    found = iesagg.plan(case)
    assert found.plan.members == () and found.plan.savings_per_day == approx(0)
    assert found.savings_bound_per_day == approx(0) and found.stability["stable"]
    assert bool(found.notes) == bool(cluster)


def test_a_site_that_adds_nothing_stays_out():
    loads = [device("electric_load", 10, name) for name in ("Town", "B")]
    assert iesagg.plan(tiny(device("pv", 5), *loads, tariff=SPREAD)).plan.members == ("A",)


def test_an_empty_core_is_found_and_a_group_named():
    """Either plant can serve the load, so the second adds only its joining cost."""
    rows = [device("pv", 10, "A"), device("pv", 10, "B"), device("electric_load", 10, "C")]
    case = tiny(*rows, tariff=SPREAD).with_sites(joining_cost_per_day=3)
    found = iesagg.plan(case, "A+B+C")
    # A pair with C is worth 18 and all three 15: C keeps 18, and A and B lose 1.5 each at best.
    assert found.stability["core_is_empty"] and found.stability["stable"] is False
    assert found.stability["gain_by_leaving_per_day"] == approx(1.5, abs=1e-3)
    assert found.stability["would_leave"] == ["A"]
    assert found.stability["worse_off_than_alone"] == ["A", "B"]


@pytest.mark.parametrize("seed", range(4))
def test_against_every_membership_and_group(seed):
    case = priced(seed, sites=4, charge=20 * (seed % 3 > 0), joining=30)
    assert (case.buy_price < 0).any()
    check(case)


@pytest.mark.parametrize("seed", range(2))
def test_with_no_joining_costs_the_bills_alone_are_stable(seed):
    case = priced(seed, joining=0, cluster={"min_gain_share": 0})
    found = check(case)
    assert not found.settlement.transfer_per_day.any() and found.stability["groups_solved"] <= 4
    replay(case, found.plan, found.baselines.cost_per_day)


def test_with_no_fixed_sites():
    case = priced(1, sites=4, joining=10)
    devices = case.devices
    assert (
        len(check(case.with_devices(devices[devices.site.isin(case.candidates)])).plan.members) > 1
    )


@pytest.mark.parametrize(
    ("name", "seed", "days_apart"),
    [
        ("max_import_kw", 0, False),
        ("max_import_kw", 2, True),
        ("max_export_kw", 1, True),
        ("max_grid_ramp_kw", 2, False),
    ],
)
def test_within_a_limit_that_binds(name, seed, days_apart):
    case = priced(seed, charge=3 * (seed > 0))
    if days_apart:
        case = case.simplified()
    free = iesagg.plan(case).plan
    grid = (free.grid.import_kw - free.grid.export_kw).to_numpy().reshape(case.days, -1)
    reached = {
        "max_import_kw": 0.9 * grid.max(),
        "max_export_kw": -0.3 * grid.min(),
        "max_grid_ramp_kw": 0.5 * np.abs(np.diff(grid)).max(),
    }
    found = check(case := case.replace(cluster={name: reached[name]}), limited=True)
    assert found.plan.savings_per_day < free.savings_per_day - 1e-2
    # Even so the prices give a cut for the month. Without it, the proof is slow.
    search = iesagg.least_cost(case)
    prices = prices_of(search.costs, search.group)
    leavers = search.costs.for_leavers()
    every = [Group.of_players(case, inside) for inside in product([False, True], repeat=4)]
    leavers.solve(several := [group for group in every if len(group.sites(case)) > 1])
    cut = prices.cut.total()
    for group in several:
        assert cut.at(group) <= leavers.solved[group].cost + 1e-4
    if days_apart:  # Then each day has a cut of its own too.
        for group in several:
            assert prices.daily.cut.total().at(group) == approx(cut.at(group), abs=1e-4)
        assert (prices.daily.peak_shares.sum(axis=0) <= 1 + 1e-9).all()


def test_a_limit_can_need_a_member_that_loses_money():
    sites = device("pv", 6), device("pv", 1, "B"), device("electric_load", 10, "Town")
    case = tiny(*sites, tariff=SPREAD, cluster={"max_import_kw": 4})
    found = iesagg.plan(case.with_sites(joining_cost_per_day=20))
    assert found.plan.members == ("A",) and found.plan.savings_per_day == approx(-5.6)
    assert "cannot keep to [cluster] max_import_kw" in found.candidates.why["A"]
    assert "no member and no limit" in found.notes[0] and not found.stability["stable"]


@pytest.mark.parametrize("members", [None, "A"])
@pytest.mark.parametrize(
    ("cluster", "nearest"),
    [
        ({"max_import_kw": 1}, "max_import_kw = 4"),
        ({"min_members": 2}, "min_members = 1"),
        ({"max_fluctuation": 2}, "max_fluctuation = 11.5"),
    ],
)
def test_limits_that_shut_out_every_plan_name_the_nearest_that_works(cluster, nearest, members):
    town = device("electric_load", 10, "Town", profile="dip")
    case = tiny(device("pv", 6), town, series={"dip": hours(1, h3=0.9)}, cluster=cluster)
    with pytest.raises(iesagg.Infeasible, match=f"nearest that works is {nearest}"):
        iesagg.plan(case, members)


def test_a_limit_that_is_not_convex_says_what_it_set_aside():
    sites = [device("pv", 5, profile="spike"), device("pv", 1, "B")]
    town = device("electric_load", 10, "Town")
    tables = {"tariff": SPREAD, "cluster": {"max_fluctuation": 5}}
    found = iesagg.plan(tiny(*sites, town, series={"spike": hours(0, h12=1)}, **tables))
    assert found.plan.members == ("B",) and found.plan.savings_per_day == approx(2.4)
    assert found.savings_bound_per_day == approx(2.9)
    assert "max_fluctuation sets aside the least-cost plan of A+B" in found.notes[0]


def test_the_least_members_and_consumption_are_kept_to():
    sites = [device("pv", 5), device("electric_load", 1, "B"), device("electric_load", 2, "C")]
    case = tiny(*sites, device("electric_load", 10, "Town"), tariff=SPREAD)
    case = case.with_sites(joining_cost_per_day={"B": 1, "C": 2})
    assert iesagg.plan(case).plan.members == ("A",)
    assert iesagg.plan(case.replace(cluster={"min_members": 2})).plan.members == ("A", "B")
    hungry = case.replace(cluster={"min_consumption_kwh_per_day": 160})
    assert iesagg.plan(hungry).plan.members == ("A", "C")


def test_many_candidates_end_with_a_bound_that_holds(monkeypatch):
    case = priced(2, sites=5, joining=40)
    best = iesagg.plan(case).plan.savings_per_day
    monkeypatch.setattr(membership_search, "FEW", 1)
    monkeypatch.setattr(membership_search, "MAX_SOLVED", 2)
    early = least_cost.least_cost(case)
    assert early.plan.savings_per_day < best <= early.savings_bound_per_day


def test_among_many_candidates_the_proof_ends_near_enough_with_a_bound_that_holds(monkeypatch):
    """B's 2 kW save 2.40 and cost 2, but make power cheap for all. So B needs a transfer."""
    sites = device("pv", 1000), device("pv", 2, "B"), device("electric_load", 1001, "Town")
    case = tiny(*sites, tariff=SPREAD).with_sites(joining_cost_per_day={"B": 2})
    monkeypatch.setattr(membership_search, "FEW", 1)
    found = iesagg.plan(case)
    gains = found.settlement.gain_per_day
    most = max(
        worth(case, members, True, False) - gains.reindex([*members, "Town"], fill_value=0).sum()
        for members in subsets(case.candidates)
    )
    assert found.stability["individually_rational"]
    assert most - 1e-3 <= found.stability["gain_bound_per_day"] <= 1e-3 * found.plan.savings_per_day


def test_the_trust_region_finds_the_best_membership_too(monkeypatch):
    case = priced(2, sites=5, joining=40)
    best = iesagg.plan(case).plan
    monkeypatch.setattr(membership_search, "FEW", 1)
    monkeypatch.setattr(membership_search, "GAP", 0)
    found = least_cost.least_cost(case)
    assert found.plan.members == best.members
    assert found.savings_bound_per_day == approx(best.savings_per_day)


@pytest.mark.parametrize(("money", "size"), [(0.13, 1), (137, 1e-2), (1, 1e3)])
def test_other_units_give_the_same_plan_prices_and_bills(money, size):
    case = priced(4, sites=4, joining=30)
    devices, tariff = case.devices, case.settings.tariff
    devices[["power_kw", "energy_kwh", "ramp_kw_per_min"]] *= size
    devices["cost_per_kwh"] *= money
    terms = {
        k: money * getattr(tariff, k) for k in ("network_charge", "gas_price", "demand_charge")
    }
    joining = money * size * case.site_table.joining_cost_per_day
    other = case.with_devices(devices).with_sites(joining_cost_per_day=joining)
    other = other.with_series(price=money * case.series.price).replace(tariff=terms)
    ours, theirs = iesagg.plan(case), iesagg.plan(other)
    our_money, their_money = (each.settlement.filter(like="_per_day") for each in (ours, theirs))
    pd.testing.assert_frame_equal(our_money, their_money / (money * size), atol=1e-2)
    np.testing.assert_allclose(ours.prices, theirs.prices / money, atol=1e-4)
    np.testing.assert_allclose(ours.plan.grid, theirs.plan.grid / size, atol=1e-2)


@pytest.mark.parametrize("seed", range(10))
def test_transfers_move_the_least_money(seed):
    rng = np.random.default_rng(seed)
    inside = (np.arange(1, 15)[:, None] >> np.arange(4) & 1).astype(bool)
    stable, gains = rng.uniform(0, 10, 4), rng.dirichlet(np.ones(4))
    worths, gains = inside @ stable - rng.uniform(0, 2, 14), gains * stable.sum()
    amounts, excess = least_transfers(gains, stable.sum(), inside, worths, 1e-6)
    assert excess < 1e-6 and (inside @ (gains + amounts) > worths - 1e-5).all()
    rows, zero_sum = np.hstack([-1.0 * inside, inside]), [[1] * 4 + [-1] * 4]
    least = linprog(np.ones(8), rows, inside @ gains - worths, zero_sum, [0]).fun
    assert np.abs(amounts).sum() == approx(least, abs=1e-5) and amounts.sum() == approx(0, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_baseline_is_the_least_cost_month(seed):
    case = priced(seed)
    for name, cost in iesagg.baselines(case).cost_per_day.items():
        fixed = name in case.community
        own = case.with_devices(case.devices.query("site == @name"))
        assert cost == approx(iesagg.solve(whole_model(own, [] if fixed else [name])), abs=1e-4)


def test_against_pypsa_with_a_priced_peak():
    case = iesagg.load_case().replace(period={"days": 2}, tariff={"demand_charge": 36})
    binding = "max_fluctuation", "max_grid_ramp_kw", "max_export_kw"
    found = iesagg.plan(case.replace(cluster=dict.fromkeys(binding)), "IES1,IES2,IES6")
    cost = pypsa_cluster_cost(case, found.plan.members)
    assert found.settlement.bill_per_day.sum() == approx(cost, abs=0.01)
    assert found.plan.savings_per_day == approx(
        found.settlement.alone_per_day.sum() - cost, abs=0.01
    )


@needs_shanxi
def test_the_shanxi_month():
    """These figures are for days that stand apart, as the paper's do."""
    limits = {"min_members": 0, "max_import_kw": None, "max_export_kw": None}
    case = shanxi().replace(tariff={"demand_charge": 36}, cluster=limits).simplified()
    alone = [
        7177.53,
        8344.31,
        1430.04,
        6296.93,
        -1264.22,
        8288.22,
        3066.86,
        -1620.31,
        739.51,
        715.04,
    ]
    assert iesagg.baselines(case).cost_per_day[:10].tolist() == approx(alone, abs=0.01)
    everyone = iesagg.plan(case)
    assert everyone.plan.members == case.candidates and everyone.stability["stable"]
    assert everyone.plan.savings_per_day == approx(17932.89, abs=0.01)
    assert everyone.community_savings_per_day == approx(7270.53, abs=0.01)
    found = iesagg.plan(case.with_sites(joining_cost_per_day=600))
    assert found.plan.members == ("IES1", "IES2", "IES4", "IES5", "IES6", "IES8")
    assert found.plan.savings_per_day == approx(12870.53, abs=0.01)
    assert found.settlement.query("transfer_per_day > 0").index.tolist() == ["IES2"]
    assert found.stability["stable"] and found.savings_bound_per_day == found.plan.savings_per_day
