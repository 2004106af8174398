"""The fair floor: on paper, and against programmes that list every coalition."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog

import iesagg
from iesagg.network.flow import site_draw
from iesagg.planning import fair_floor, recommendation, transfers
from iesagg.planning.held_flows import savings_with_flows_held
from iesagg.planning.least_cost import least_cost
from iesagg.planning.least_transfers import least_transfers
from iesagg.sharing.groups import Group
from tests.coalitions import CENT, savings, subsets
from tests.examples import device, hours, random_case, tiny

NOON = {"noon": hours(0, h12=1)}


def market(roofs, halls, **tables):
    """At noon, each kWh that goes from a roof to a hall saves 1."""
    rows = [device("pv", kw, name, profile="noon") for name, kw in roofs.items()]
    rows += [device("electric_load", kw, name, profile="noon") for name, kw in halls.items()]
    return tiny(*rows, series=NOON, tariff={"export_price": 0}, **tables)


@pytest.fixture
def lazily(monkeypatch):
    """Plan as for a large case, in which nothing is solved that the split does not need."""
    monkeypatch.setattr(fair_floor, "SMALL", 0)
    monkeypatch.setattr(recommendation, "SHAPLEY_SOLVES", 0)


@pytest.mark.parametrize(("share", "gain"), [(0, 0), (0.25, 25), (0.4, 40)])
def test_a_hall_that_the_prices_leave_with_nothing_gets_its_floor(share, gain):
    """The hall needs more than the roof gives, so it pays the grid's price for every kWh."""
    found = iesagg.plan(market({"Roof": 100}, {"Hall": 150}, cluster={"min_gain_share": share}))
    table = found.settlement
    assert table["gain_per_day"].tolist() == approx([100 - gain, gain], abs=1e-4)
    assert table["transfer_per_day"].tolist() == approx([-gain, gain], abs=1e-4)
    assert table["adds_per_day"].tolist() == approx([100, 100])
    assert table["floor_per_day"].tolist() == approx([100 * share] * 2)
    assert found.stability["stable"] and found.stability["held_down"] == {}


def test_floors_that_add_up_to_more_than_the_savings_are_missed_by_equal_shares():
    """The roof adds 100, and the halls add 60 and 40. Each gets half."""
    case = market({"Roof": 100}, {"A": 60, "B": 40}, cluster={"min_gain_share": 1})
    found = iesagg.plan(case)
    assert found.settlement["gain_per_day"].tolist() == approx([50, 30, 20], abs=1e-4)
    assert found.stability["below_floor_per_day"] == approx(100)
    assert "too small to give everyone their floor" in found.stability["held_down"]["B"]


def test_stability_comes_before_the_floor_and_the_verdict_names_the_rivals():
    """Spare could take 90 of the hall's 100 kWh. It stays out, since joining costs 5."""
    case = market({"Roof": 100}, {"Hall": 100, "Spare": 90}).with_sites(
        joining_cost_per_day={"Spare": 5}
    )
    found = iesagg.plan(case)
    assert found.settlement["gain_per_day"].tolist() == approx([85, 15], abs=1e-4)
    assert found.stability["stable"]
    assert found.stability["below_floor_per_day"] == approx(10, abs=1e-4)
    said = found.stability["held_down"]["Hall"]
    assert "gains 15.00 CNY a day, though its fair floor is 25.00" in said
    assert "Roof could save 85.00 CNY a day by sharing with Spare" in said
    assert said in found.stability["particulars"]
    given = iesagg.plan(case, "Roof+Hall")
    assert given.settlement["gain_per_day"].min() > 25 - 1e-4


def test_a_member_that_adds_nothing_is_told_so():
    found = iesagg.plan(market({"Roof": 100}, {"A": 100, "B": 100}), "Roof+A+B")
    assert found.settlement["gain_per_day"].tolist() == approx([100, 0, 0], abs=1e-4)
    assert list(found.stability["held_down"]) == ["A", "B"]
    assert "the others could save at least as much without it" in found.stability["held_down"]["A"]


def test_the_fixed_sites_have_one_floor_between_them():
    found = iesagg.plan(market({"Roof": 100}, {"Town1": 100, "Town2": 100}))
    towns = found.settlement.loc[["Town1", "Town2"], ["gain_per_day", "adds_per_day"]]
    assert towns.to_numpy().ravel() == approx([12.5, 50, 12.5, 50], abs=1e-4)


def test_nothing_is_solved_for_a_floor_that_is_surely_met(lazily, monkeypatch):
    """At the middle price each gains 25, and with the others' flows held it adds at most 50."""
    case = market({"Roof": 50, "Barn": 50}, {"A": 50, "B": 50})
    lazy = iesagg.plan(case, case.candidates)
    without = iesagg.plan(case.replace(cluster={"min_gain_share": 0}), case.candidates)
    assert lazy.stability["groups_solved"] == without.stability["groups_solved"]
    monkeypatch.setattr(recommendation, "SHAPLEY_SOLVES", 8000)
    exact = iesagg.plan(case).settlement
    assert exact["adds_exact"].all() and not lazy.settlement["adds_exact"].all()
    assert [*lazy.settlement["adds_per_day"], *exact["adds_per_day"]] == approx([50] * 8)


def test_with_many_members_a_lower_bound_will_do_and_the_verdict_says_so(lazily, monkeypatch):
    monkeypatch.setattr(transfers.membership_search, "FEW", 2)
    monkeypatch.setattr(transfers, "MAX_FLOORS", 0)
    case = random_case(2, sites=4, cluster={"min_gain_share": 1})
    found = iesagg.plan(case)
    assert "rests on a lower bound" in " ".join(found.stability["particulars"])
    assert found.settlement["gain_per_day"].sum() == approx(found.plan.savings_per_day)


def in_order(gains, total, inside, worth, floors):
    """The four least values of the definition, by programmes in the final gains themselves."""
    n = len(gains)
    x, short, moved, (excess, relative) = np.split(np.eye(3 * n + 2), [n, 2 * n, 3 * n])
    rows = [*(-inside @ x - excess), *(-x - short), *(x - moved), *(-x - moved)]
    most = [*-worth, *-floors, *gains, *-gains]
    rows += [short[k] - floors[k] * relative for k in np.flatnonzero(floors)]
    most += [0] * np.count_nonzero(floors)
    bounds = [(None, None)] * n + [(0, None)] * (2 * n + 2)
    values = []
    for aim in excess, short.sum(axis=0), relative, moved.sum(axis=0):
        values.append(linprog(aim, rows, most, [x.sum(axis=0)], [total], bounds).fun)
        rows.append(aim)
        most.append(values[-1] + 1e-8)
    return values


def reached(final, gains, inside, worth, floors):
    short = (floors - final).clip(min=0)
    relative = (short[floors > 0] / floors[floors > 0]).max(initial=0)
    excess = (worth - inside @ final).max(initial=0)
    return [excess, short.sum(), relative, np.abs(final - gains).sum()]


@pytest.mark.parametrize("seed", range(30))
def test_the_split_of_a_random_game_is_least_in_the_stated_order(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 6)
    inside = np.array(list(product([0, 1], repeat=n)))[1:-1]
    worth = 100 * rng.uniform(0, rng.uniform(0.5, 2), len(inside)) * (inside.sum(axis=1) - 1) / n
    gains = 100 * rng.dirichlet(np.ones(n)) + rng.normal(0, 10, n)
    floors = rng.uniform(0, 250 / n, n) * (rng.random(n) < 0.8)
    final = gains + least_transfers(gains, 100, inside, worth, 1e-4, floors).transfers
    assert final.sum() == approx(100, abs=1e-3)
    expected = in_order(gains, 100, inside, worth, floors)
    assert reached(final, gains, inside, worth, floors) == approx(expected, abs=1e-3)


def neighbours(seed, terms):
    """Four candidates, each with a load or a roof and perhaps a store; odd seeds have a town."""
    rng = np.random.default_rng(seed)
    series = {f"p{k}": np.repeat(rng.choice([0, 0.3, 1], 6), 4) for k in range(5)}
    rows = [device("electric_load", 60, "Town", profile="p4")] * (seed % 2)
    for k, kind in enumerate(["pv", "electric_load"] * 2):
        rows.append(device(kind, rng.uniform(20, 120), f"S{k}", profile=f"p{k}"))
        if rng.random() < 0.5:
            rows.append(device("battery", 20, f"S{k}", energy_kwh=80, efficiency=0.9))
    tariff = {"export_price": 0.1, "demand_charge": 30, "network_charge": 0.1}
    cluster = {"min_gain_share": rng.choice([0.25, 0.6])}
    if terms == "switches":
        rows.append(device("cchp", 50, "S1", min_load=0.6, cost_per_kwh=0.7))
    if terms in ("fee", "own"):
        tariff |= {"sharing_fee": 0.05, "standing_charge": 3}
        cluster["meter"] = "own" if terms == "own" else "shared"
    case = tiny(*rows, series=series, tariff=tariff, cluster=cluster, solver={"gap": 1e-6})
    if terms == "rule":
        case = case.with_rules(lambda op: op.ledger.add("(meter)", op.model.meter.bought, levy=0.1))
    return case.with_sites(joining_cost_per_day=rng.uniform(0, 60))


TERMS = ["plain"] * 6 + ["given", "given", "fee", "own", "switches", "rule"]


@pytest.mark.parametrize(("seed", "terms"), list(enumerate(TERMS)))
def test_a_lazy_plan_has_the_split_that_every_coalition_gives(seed, terms, lazily):
    case = neighbours(seed, terms)
    found = iesagg.plan(case, case.candidates[:3] if terms == "given" else None)
    total = found.plan.savings_per_day
    by_player = found.settlement.rename({"Town": "community"})
    players = list(by_player.index)
    in_play = players if terms == "given" else dict.fromkeys([*players, *case.candidates])

    def worth_of(group):
        members = [name for name in case.candidates if name in group]
        return savings(case, members, case.community if "community" in group else ())

    groups = [group for group in subsets(in_play) if 0 < len({*group} & {*players}) < len(players)]
    worth = pd.Series(map(worth_of, groups)).to_numpy()
    inside = np.array([np.isin(players, group) for group in groups], float)
    adds = np.array([total - worth_of({*players} - {name}) for name in players])
    floors = case.settings.cluster.min_gain_share * np.where(adds > CENT, adds, 0)
    final = by_player["gain_per_day"].to_numpy()
    gains = final - by_player["transfer_per_day"].to_numpy()
    expected = in_order(gains, total, inside, worth, floors)
    assert reached(final, gains, inside, worth, floors) == approx(expected, abs=CENT)

    exact = by_player["adds_exact"].to_numpy()
    assert by_player["adds_per_day"][exact].tolist() == approx(adds[exact], abs=CENT)
    assert (by_player["adds_per_day"] > adds - CENT).all()
    short = [
        name for name, is_short in zip(players, final < floors - CENT, strict=True) if is_short
    ]
    assert {name for name in short if adds[players.index(name)] > CENT} <= {
        *found.stability["held_down"]
    }


@pytest.mark.parametrize("limit", [{}, {"max_import_kw": 750}, {"max_export_kw": 100}])
def test_flows_that_are_held_never_save_more_than_the_others_could(limit):
    case = random_case(4, region=limit)
    found = least_cost(case, case.candidates)
    held = savings_with_flows_held(found, site_draw(case, found.plan))
    leavers = found.costs.for_leavers()
    others = [Group.of_players(case, row) for row in ~np.eye(4, dtype=bool)]
    leavers.solve(others)
    assert np.isfinite(held).any()
    assert (held <= np.array([leavers.savings(group) for group in others]) + 1e-6).all()


def test_a_group_that_starts_from_the_clusters_basis_costs_what_it_does_from_scratch():
    case = random_case(2, days=2)
    found = least_cost(case, case.candidates)
    costs = found.costs.for_leavers()
    others = found.group.toggled("S1")
    assert costs.solved[found.group].basis and others not in costs.solved
    costs.solve([others])
    assert costs.savings(others) == approx(savings(case, others.members, case.community), abs=CENT)


def test_nobody_loses_so_that_a_group_beyond_the_clusters_limit_is_tempted_less():
    """The roof could save 300 with the mill, which the limit keeps out, and saves 100 in here."""
    rows = [
        device("pv", 300, "Roof", profile="noon"),
        device("electric_load", 100, "Hall", profile="noon"),
        device("electric_load", 300, "Mill"),
    ]
    case = tiny(*rows, series=NOON, tariff={"export_price": 0}, cluster={"max_import_kw": 50})
    found = iesagg.plan(case)
    assert found.settlement["gain_per_day"].to_dict() == approx({"Roof": 100, "Hall": 0}, abs=CENT)
    assert found.stability["individually_rational"] and found.stability["stable"] is False
