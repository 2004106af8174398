"""Days that are joined by their states, against one Pyomo model of the whole period."""

import numpy as np
import pytest
from examples import device, random_case, tiny
from pytest import approx
from replay import replay_site

import iesagg
from iesagg import Operation
from iesagg.questions.outcome import read
from iesagg.sharing.blends import cut_of_blend
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.games import every_coalition
from iesagg.sharing.groups import Group
from iesagg.solving import long_period
from iesagg.solving.period import dispatch, relax
from iesagg.solving.response import rent, responses
from iesagg.solving.solver import Solver


def whole_cost(case, sites=None, fixed=None):
    return iesagg.solve(Operation(case, sites, fixed).model)


def with_chosen_levels(case):
    return case.with_devices(case.devices.assign(soc_initial=np.nan))


@pytest.fixture
def short_windows(monkeypatch):
    """Make a few days a long period."""
    monkeypatch.setattr(long_period, "MOST_COLUMNS", 1)


@pytest.mark.parametrize("storage", ["day", "period"])
@pytest.mark.parametrize("seed", [0, 2])
def test_joined_days_cost_what_the_whole_model_does(seed, storage):
    case = random_case(seed, sites=2, days=3).replace(
        period={"storage": storage, "start": "2025-01-01"},
        tariff={"demand_charge": 20},
        cluster={"max_grid_ramp_kw": 150},
    )
    for each in case, with_chosen_levels(case):
        assert 3 * Operation(each).solve().cost_per_day == approx(whole_cost(each), rel=1e-8)


@pytest.mark.parametrize("guess_kw", [0, 300, 1e5])
def test_a_guess_of_the_peak_and_a_known_face_of_optima_change_no_result(guess_kw):
    """Prices fall below zero here, so stores charge while they discharge, up to their power."""
    case = random_case(0, sites=2, days=3).replace(tariff={"demand_charge": 20})
    days = range(3)
    solver = Solver.of(case, case.candidates, case.community)
    found = relax(solver, days, near=np.array([guess_kw]))
    assert found.cost == approx(whole_cost(case), rel=1e-8)
    from_face = read(solver, dispatch(solver, days, found))
    solver.restart()
    afresh = read(solver, dispatch(solver, days, found._replace(face=None)))
    assert 3 * from_face.cost_per_day == approx(found.cost)
    assert from_face.schedule.to_numpy() == approx(afresh.schedule.to_numpy(), abs=1e-5)


def test_the_homes_on_a_rolling_horizon_lie_within_their_proven_gap(short_windows):
    homes = iesagg.example("homes").replace(period={"days": 9})
    devices = homes.devices[homes.devices.site.isin(homes.candidates[:3])]
    homes = homes.with_devices(
        devices.assign(soc_initial=np.where(devices.kind == "battery", 0, np.nan))
    )
    solver = Solver.of(homes, homes.candidates)
    found = relax(solver, range(9))
    best = whole_cost(homes)
    assert found.states is not None
    assert found.bound - 1e-6 <= best <= found.cost + 1e-6
    assert found.cost - found.bound <= 0.002 * found.cost
    outcome = read(solver, dispatch(solver, range(9), found))
    assert 9 * outcome.cost_per_day == approx(found.cost)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_rolling_dispatch_can_be_run_and_its_prices_bound_every_group(seed, short_windows):
    case = random_case(seed, sites=2, days=7).replace(tariff={"demand_charge": 20})
    days = range(7)
    solver = Solver.of(case, case.candidates, case.community)
    solver.admit([True, False, True])
    found = relax(solver, days)
    assert found.bound - 1e-6 <= whole_cost(case, "S0") <= found.cost + 1e-6
    assert found.cost - found.bound <= 0.002 * abs(found.cost)
    replay_site(case, "S0", read(solver, dispatch(solver, days, found)).dispatch, full=True)

    floors = responses(solver, days, found.duals, optimum=found.solutions).relaxed
    at_the_meter = rent(solver, days, found.duals).sum()
    assert floors @ [1, 0, 1] + at_the_meter == approx(found.bound)
    assert floors.sum() + at_the_meter <= whole_cost(case) + 1e-6
    assert floors[1:].sum() + at_the_meter <= whole_cost(case, "S1") + 1e-6


def test_a_store_that_spans_the_windows_is_solved_whole(short_windows):
    """Power is cheap only on the first day, further ahead than any window looks."""
    battery = device("battery", 1000, energy_kwh=2000, soc_initial=0)
    case = tiny(
        device("electric_load", 10),
        battery,
        price=[0.1] * 24 + [1] * 24 * 8,
        period={"days": 9},
        tariff={"export_price": 0},
    )
    assert 9 * Operation(case).solve().cost_per_day == approx(9 * 240 * 0.1)


def test_the_cut_of_a_blend_lies_under_every_group_and_touches_a_whole_one():
    case = random_case(2, sites=3, days=2).replace(tariff={"demand_charge": 20})
    blended = cut_of_blend(Conditions(case), np.array([0.3, 0, 1, 0.7]))
    whole = cut_of_blend(Conditions(case), np.array([1.0, 0, 1, 1]))
    for players in every_coalition(4)[1:]:
        group = Group.of_players(case, players)
        cost = whole_cost(case, group.members, group.fixed(case)) / 2
        assert blended.total().at(group) <= cost + 1e-6
        if players.tolist() == [True, False, True, True]:
            assert whole.total().at(group) == approx(cost)
