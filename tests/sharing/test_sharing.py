"""Worths, shares and stability on clusters that can be worked out on paper."""

import dataclasses
import json

import numpy as np
import pytest
from pytest import approx

from iesagg.case import make_case
from iesagg.paper import sampling, shares
from iesagg.paper.firm_plans import firm_plan
from iesagg.sharing import shapley, share
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.games import every_coalition
from iesagg.sharing.worth import coalition, costs_alone, every_worth, savings_on
from iesagg.solving.period import stretches


def market(kw, fixed=(), **tables):
    """Steady loads (positive) and PV (negative). A kW matched for a day saves 24 x 0.125 = 3."""
    devices = [
        {
            "site": name,
            "kind": "pv" if p < 0 else "electric_load",
            "power_kw": abs(p),
            "profile": "on",
        }
        for name, p in kw.items()
    ]
    series = {"price": 0.3, "on": 1}
    return make_case(devices, series, fixed, tariff={"network_charge": 0.125}, **tables)


def shared(case, savings=None):
    plan = firm_plan(case, case.candidates)
    if savings is not None:
        plan = dataclasses.replace(plan, savings_per_day=savings)
    sharing = share(case, plan)
    assert json.loads(json.dumps(sharing.stability, allow_nan=False)) == sharing.stability
    assert sharing.allocation.notna().all().all()
    assert sharing.allocation.share.sum() == approx(1)
    for column in sharing.allocation.filter(like="payout"):
        assert sharing.allocation[column].sum() == approx(plan.savings_per_day, abs=1e-6)
    return sharing


def varied(members, days, **tables):
    """Sites with a load, PV and a battery, on days that differ widely."""
    rng = np.random.default_rng(1)
    series = {"price": rng.uniform(-0.1, 0.8, 24 * days)}
    devices = []
    for name in [*(f"M{i}" for i in range(members)), "Town", "Farm"]:
        for kind in ("electric_load", "pv"):
            series[name + kind] = rng.random(24 * days) * np.repeat(rng.uniform(0.3, 1, days), 24)
            size = rng.uniform(20, 100)
            devices.append({"site": name, "kind": kind, "power_kw": size, "profile": name + kind})
        if name.startswith("M"):
            battery = {"kind": "battery", "power_kw": 15, "energy_kwh": 40, "efficiency": 0.9}
            devices.append({"site": name, **battery})
    tables |= {"period": {"days": days}, "tariff": {"network_charge": 0.15}}
    return make_case(devices, series, ["Town", "Farm"], **tables).simplified()


def test_one_seller_and_two_buyers_play_the_glove_game():
    sharing = shared(market({"A": 10, "B": 10, "Farm": -10}, ["Farm"]))
    table, found = sharing.allocation, sharing.stability
    assert list(table.index) == ["A", "B", "community"]
    assert sharing.worth[sharing.worth != 0].to_dict() == approx(
        {"A+community": 30, "B+community": 30, "A+B+community": 30}
    )
    assert list(table.payout_per_day) == approx([5, 5, 20])
    assert list(table.nucleolus_per_day) == approx([0, 0, 30], abs=1e-6)
    assert list(table.members_only_payout_per_day) == approx([15, 15, 0])
    assert found["individually_rational"] and found["nucleolus_payouts_stable"]
    assert found["shapley_in_core"] is found["payouts_stable"] is found["core_is_empty"] is False
    assert found["would_leave"] in (["A", "community"], ["B", "community"])
    assert found["gain_by_leaving_per_day"] == approx(5)
    assert "and community would gain 5.00 CNY a day" in sharing.verdict


#: The community saves 30 by itself, and the member adds 6.
TOWN = {"A": 2, "Town": 10, "Farm": -20}, ["Town", "Farm"]


def test_the_community_has_a_worth_of_its_own():
    sharing = shared(market(*TOWN))
    assert list(sharing.allocation.payout_per_day) == approx([3, 33])
    assert list(sharing.allocation.members_only_payout_per_day) == approx([6, 30])
    assert sharing.stability["payouts_stable"] and sharing.stability["given_up_per_day"] == 0
    assert "No group would gain" in sharing.verdict


@pytest.mark.parametrize(
    "savings, stable, mendable", [(34, True, True), (31, False, True), (24, False, False)]
)
def test_giving_up_savings_can_alone_break_stability(savings, stable, mendable):
    """The community gets 11/12 of the savings, and stays for 30 or more."""
    found = shared(market(*TOWN), savings).stability
    assert found["given_up_per_day"] == approx(36 - savings)
    assert found["shapley_in_core"]
    assert found["payouts_stable"] is found["individually_rational"] is stable
    assert found["giving_up_breaks_stability"] is not stable
    assert found["gain_by_leaving_per_day"] == approx(max(30 - savings * 11 / 12, 0))
    assert found["nucleolus_payouts_stable"] is mendable


def test_the_game_ignores_the_clusters_limits():
    """The plan must curtail 8 kW that it could have sold at 0.3."""
    found = shared(market(*TOWN, cluster={"max_export_kw": 0})).stability
    assert found["greatest_savings_per_day"] == approx(36)
    assert found["given_up_per_day"] == approx(8 * 24 * 0.3)


def test_a_loss_and_an_empty_promise_are_named():
    loss, promise = shared(market(*TOWN), -12), shared(market(*TOWN), 40)
    assert loss.stability["worse_off_than_alone"] == ["A", "community"]
    assert "costs 12.00 CNY a day more" in loss.verdict
    assert "4.00 CNY a day more than the devices can save" in promise.verdict


@pytest.mark.parametrize(
    "kw, fixed, payouts",
    [
        ({"Town": 10, "Farm": -20}, ["Town", "Farm"], {"community": 30}),
        ({"A": 10, "B": -20}, [], {"A": 15, "B": 15}),
        ({"A": 10}, [], {"A": 0}),
        ({"A": 10, "B": 7, "Town": 3}, ["Town"], {"A": 0, "B": 0, "community": 0}),
    ],
)
def test_no_members_no_community_or_nothing_to_gain(kw, fixed, payouts):
    sharing = shared(market(kw, fixed))
    assert sharing.allocation.payout_per_day.to_dict() == approx(payouts, abs=1e-6)
    assert list(sharing.allocation.share) == approx([1 / len(payouts)] * len(payouts))
    assert sharing.stability["payouts_stable"]


def test_members_who_add_nothing_get_nothing():
    table = shared(market({"A": -0.7, "B": -1.3, "Town": 10, "Farm": -20}, TOWN[1])).allocation
    assert list(table.payout_per_day) == approx([0, 0, 30], abs=1e-9)
    assert list(table.members_only_share) == [0.5, 0.5, 0]


def test_warm_worths_equal_plans_solved_from_scratch():
    case = varied(3, 2)
    worth = every_worth(Conditions(case), case.candidates)
    for mask in range(8):
        members = tuple(name for i, name in enumerate(case.candidates) if mask >> i & 1)
        assert worth[mask | 8] == approx(firm_plan(case, members).savings_per_day, abs=1e-4)
    no_community = dataclasses.replace(case, sites=case.sites[:3])
    assert worth[7] == approx(firm_plan(no_community, case.candidates).savings_per_day, abs=1e-4)


def test_pooling_linear_programmes_leaves_a_core():
    case = varied(4, 1)
    found = shared(case).stability
    assert found["core_is_empty"] is False and found["individually_rational"]


@pytest.mark.parametrize("days", [2, 12])
def test_sampled_intervals_cover_the_exact_values(days, monkeypatch):
    """Twelve days are more than the samples can visit, so the days are sampled too."""
    case = varied(4, days, accounts={"shapley_samples": 32})
    members = case.candidates
    parts = stretches(case, shortest=True)
    alone = costs_alone(case, parts)
    every = [coalition(case, members, inside) for inside in every_coalition(5)]
    daily = [
        savings_on(Conditions(case), members, day, costs, every)
        for day, costs in zip(parts, alone, strict=True)
    ]

    def known_savings(conditions, members, day, alone, groups):
        """Each coalition is solved once, so that many seeds are cheap."""
        known = dict(zip(every, daily[day.start], strict=True))
        return [known[group] for group in groups]

    monkeypatch.setattr(sampling, "savings_on", known_savings)
    monkeypatch.setattr(sampling, "costs_alone", lambda *_: alone)
    monkeypatch.setattr(sampling, "spread", lambda f, tasks, _: [f(*task) for task in tasks])
    worth = np.mean(daily, axis=0)
    exact = np.concatenate([shapley(worth), shapley(worth[16:] - worth[16])])
    errors, margins = [], []
    for seed in range(60):
        seeded = case.replace(search={"seed": seed})
        ours, theirs = sampling.sample_shapley(seeded, members, worth[-1], worth[-1] - worth[16])
        errors.append(np.concatenate([ours.values, theirs.values[:4]]) - exact)
        margins.append(np.concatenate([ours.margins, theirs.margins[:4]]))
    assert 0.9 <= np.mean(np.abs(errors) <= margins) < 1
    assert (np.abs(np.mean(errors, axis=0)) < 4 * np.std(errors, axis=0) / np.sqrt(60)).all()
    assert not np.allclose(errors[0], errors[1])


def test_sampling_is_exact_for_two_members(monkeypatch):
    """An order and its reverse are then all the orders there are."""
    case = varied(2, 2, accounts={"shapley_samples": 8})
    exact = shared(case).allocation
    monkeypatch.setattr(shares, "MAX_EXACT_MEMBERS", 1)
    sampled = shared(case).allocation
    common = sampled.columns.intersection(exact.columns)
    assert sampled[common].to_numpy() == approx(exact[common].to_numpy(), abs=1e-5)
    assert list(sampled.margin_per_day) == approx([0, 0, 0], abs=1e-5)


def test_seventy_members_are_sampled_and_a_leaving_group_is_still_found():
    """One seller has enough for one of 70 buyers, and is paid 70/71 of the 30 saved."""
    kw = {f"M{i}": 10 for i in range(70)} | {"Farm": -10}
    sharing = shared(market(kw, ["Farm"], accounts={"shapley_samples": 4}))
    found = sharing.stability
    assert sharing.allocation.payout_per_day["community"] == approx(30 * 70 / 71)
    assert found["method"] == "sampled" and found["individually_rational"]
    assert found["payouts_stable"] is False and len(found["would_leave"]) == 70
    assert found["core_is_empty"] is None and "estimates" in sharing.verdict


def test_sampling_never_claims_stability_and_repeats_with_its_seed():
    case = market(
        {f"M{i}": 10 if i % 2 else -10 for i in range(12)}, accounts={"shapley_samples": 6}
    )
    first, second = shared(case), shared(case)
    assert first.allocation.equals(second.allocation)
    assert first.stability["payouts_stable"] is first.stability["shapley_in_core"] is None
