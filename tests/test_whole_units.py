"""Fixed costs and least sizes: on paper, and against every choice of units and every coalition."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.core as pyo
import pytest
from pytest import approx

import iesagg
from benchmarks.pypsa_cluster import pypsa_cluster_cost
from iesagg import InputError, Operation
from iesagg.model.sizes import annuities, as_built, shares_in
from iesagg.planning.least_cost import least_cost
from iesagg.sharing.groups import Group
from iesagg.solving import held_sizes, long_period
from tests.coalitions import checked_plan, subsets
from tests.examples import device, hours, tiny

FREE_MONEY = {"accounts": {"discount_rate": 0}}


def unit(kind, power_kw, a_day, fixed_a_day=0, site="A", **more):
    """Without interest, all of it costs ``a_day``, and any of it ``fixed_a_day`` more."""
    costs = {"capital_cost": 365 * a_day, "fixed_cost": 365 * fixed_a_day, "lifetime_years": 1}
    return device(kind, power_kw, site, **{"optional": True, "name": "new"} | costs | more)


def evenings(storage="period", **battery):
    """With a share s of the battery, a day costs 10 + 6 s, less the mean of min(load, 10 s)."""
    return tiny(
        device("electric_load", 1, profile="load"),
        unit("battery", 10, 6, energy_kwh=10, soc_initial=0, **battery),
        price=hours(1, h18=2),
        series={"load": np.ravel([hours(0, h18=kw) for kw in (2, 4, 6, 8)])},
        period={"days": 4, "storage": storage},
        tariff={"export_price": 0},
        **FREE_MONEY,
    )


def no_rule(operation):
    """A rule that asks nothing still gives every group a model of the whole period."""


@pytest.mark.parametrize("way", ["joined", "daily", "rule", "long"])
@pytest.mark.parametrize(
    ("battery", "share", "cost"),
    [
        ({"fixed_a_day": 1}, 0.4, 9.9),  # Its best size saves 1.1.
        ({"fixed_a_day": 1.2}, 0, 10),
        ({"min_share": 0.7}, 0.7, 9.45),
        ({"min_share": 0.9}, 0, 10),  # That would cost 10.4.
        ({"min_share": 0.7, "fixed_a_day": 0.6}, 0, 10),
    ],
)
def test_a_site_alone_builds_a_unit_only_if_all_of_it_pays(monkeypatch, way, battery, share, cost):
    case = evenings("day" if way == "daily" else "period", **battery)
    if way == "rule":
        case = case.with_rules(no_rule)
    if way == "long":
        monkeypatch.setattr(long_period, "MOST_COLUMNS", 0)
    outcome = Operation(case).solve()
    assert shares_in(case, outcome.dispatch) == approx({("A", "new"): share}, abs=1e-3)
    assert outcome.cost_per_day == approx(cost, rel=2e-3 if way == "long" else 1e-7)
    if way != "long":
        assert iesagg.baselines(case).cost_per_day["A"] == approx(cost)


def test_the_investment_and_its_annuity_hold_the_fixed_cost():
    case = evenings(fixed_a_day=0.5, min_share=0.3)
    found = iesagg.plan(case, members=["A"])
    assert found.investments.table["share"].tolist() == approx([0.4])
    assert found.investments.investment == approx(365 * (0.4 * 6 + 0.5))
    assert found.settlement.loc["A", "investment"] == approx(365 * 2.9)
    assert found.items["bill"].loc["A", "capital"] == approx(2.9)
    assert annuities(case, {("A", "new"): 0.4})["A"] == approx(2.9)
    assert annuities(case, {})["A"] == 0
    built = as_built(case, {("A", "new"): 0.4}).site("A").devices[-1]
    assert (built.capital_cost, built.is_whole_unit) == (approx(365 * 2.9), False)
    # Below 4 kW, a kW less costs 0.15, and 1 % of the cost is 0.094.
    least_kw, planned_kw, most_kw = found.investments.ranges.loc["battery"]
    assert 4 - 0.094 / 0.15 - 1e-6 <= least_kw < planned_kw < most_kw <= 4 + 0.094 / 0.1 + 1e-6


def test_the_range_of_sizes_stops_at_the_least_share():
    ranges = iesagg.plan(evenings(min_share=0.7), members=["A"]).investments.ranges
    assert ranges.loc["battery", "least_kw"] == approx(7)


def test_an_engine_with_a_minimum_load_is_chosen_from_the_sizes_on_offer():
    """Only the small engine can run on the night's 30 kW, and fuel costs half of the grid."""
    engine = {"efficiency": 1, "min_load": 0.6, "start_cost": 1, "min_share": 1}
    case = tiny(
        device("electric_load", 1, profile="load"),
        unit("cchp", 100, 330, name="large", **engine),
        unit("cchp", 40, 200, name="small", **engine),
        series={"load": [30] * 16 + [100] * 8},
        tariff={"export_price": -10, "gas_price": 5, "gas_kwh_per_m3": 10},
        **FREE_MONEY,
    )
    base = iesagg.baselines(case)
    assert shares_in(case, base.dispatch) == {("A", "large"): 0, ("A", "small"): 1}
    assert base.cost_per_day["A"] == approx(1280 - 0.5 * (16 * 30 + 8 * 40) + 200 + 1)
    assert base.dispatch.query("device == 'large'")["on"].max() == 0


def test_a_fixed_cost_can_empty_the_core():
    """Each site may build PV for two. Any pair saves 12, and all three save no more than that."""
    rows = []
    for site in "ABC":
        rows += [device("electric_load", 1, site), unit("pv", 2, 2, 34, site)]
    found = checked_plan(tiny(*rows, tariff={"export_price": 0}, **FREE_MONEY))
    assert found.plan.savings_per_day == approx(12)
    assert found.investments.table["share"].sum() == approx(1)
    assert found.stability["core_is_empty"]
    assert found.stability["stable"] is False


def test_a_rule_can_forbid_a_pair_of_units():
    def at_most_one(operation):
        blocks = [each.block for site in operation.model.site.values() for each in site.installed]
        bits = [block.chosen for block in blocks if block.component("chosen") is not None]
        if bits:
            operation.model.one = pyo.Constraint(expr=sum(bits) <= 1)

    rows = [device("electric_load", 4), unit("pv", 2, 2, 10), unit("wind", 2, 2, 12, name="mill")]
    case = tiny(*rows, tariff={"export_price": 0}, **FREE_MONEY)
    assert iesagg.baselines(case).cost_per_day["A"] == approx(26)
    assert iesagg.baselines(case.with_rules(at_most_one)).cost_per_day["A"] == approx(48 + 12)


def seeded(seed, days=2, more_units=False, **tables):
    """Three sites that may build two heat pipes, a battery and PV."""
    rng = np.random.default_rng(seed)
    clock = np.arange(24 * days)
    series = {name: rng.uniform(0.2, 1, len(clock)) for name in ("A", "B", "C", "heat")}
    series["sun"] = np.sin((clock - 6) * np.pi / 12).clip(0)
    rows = [device("electric_load", 30, "Town", profile="A")]
    for site in "ABC":
        rows += [
            device("electric_load", rng.uniform(10, 60), site, profile=site),
            device("heat_load", rng.uniform(20, 60), site, profile="heat"),
            device("gas_boiler", 60, site, efficiency=0.9),
        ]
    pipe = {"efficiency": 0.95, "name": "pipe"}
    battery = {"energy_kwh": 200, "efficiency": 0.95, "min_share": rng.uniform(0.2, 1)}
    rows += [
        device("cchp", 100, "B", efficiency=0.4, heat_efficiency=0.5),
        unit("heat_pipe", 80, 20, rng.uniform(10, 120), "A", to="B", **pipe),
        unit("heat_pipe", 80, 20, rng.uniform(10, 120), "B", to="C", **pipe),
        unit("battery", 80, rng.uniform(60, 140), 0, "A", **battery),
        unit("pv", 200, 500, rng.uniform(20, 200), "C", profile="sun"),
    ]
    if more_units:
        rows.append(unit("heat_pipe", 80, 20, rng.uniform(10, 60), "C", to="A", **pipe))
        rows.append(unit("heat_pump", 60, 40, 30, "C", efficiency=3, name="pump", min_share=0.3))
    tables["tariff"] = {"export_price": 0.1, "gas_price": 3} | tables.get("tariff", {})
    tables["period"] = {"days": days} | tables.get("period", {})
    price = rng.uniform(0.3, 1.2, len(clock))
    return tiny(*rows, price=price, series=series, **FREE_MONEY, **tables)


def one_programme(case, members, fixed):
    """The least cost a day by HiGHS's own branch and bound."""
    return iesagg.solve(Operation(case, members, fixed).model) / case.days


@pytest.mark.parametrize(
    ("seed", "tables"),
    [
        (0, {}),
        pytest.param(1, {"period": {"storage": "day"}}, marks=pytest.mark.long),
        pytest.param(2, {"tariff": {"demand_charge": 30}}, marks=pytest.mark.long),
        (3, {"days": 1, "cluster": {"meter": "own"}}),
    ],
)
def test_the_plan_and_its_verdict_hold_against_every_coalition(seed, tables):
    checked_plan(seeded(seed, **tables))


def test_the_search_finds_the_best_of_every_choice_of_units():
    case = seeded(4, days=1)
    operation = Operation(case)
    blocks = [each.block for site in operation.model.site.values() for each in site.installed]
    bits = [block.chosen for block in blocks if block.component("chosen") is not None]
    costs = []
    for choice in product([0, 1], repeat=4):
        for bit, value in zip(bits, choice, strict=True):
            bit.fix(value)
        costs.append(iesagg.solve(operation.model))
    assert len(set(np.round(costs, 2))) == 16
    assert Operation(case).solve().cost_per_day == approx(min(costs))


@pytest.mark.parametrize("meter", [None, "shared", pytest.param("own", marks=pytest.mark.long)])
def test_with_many_units_the_gap_is_proven_and_no_floor_is_too_high(monkeypatch, meter):
    """Where a meter is named, the sizes are held in trials, as they are in a large programme."""
    tables = {"solver": {"gap": 0.02}}
    if meter:
        monkeypatch.setattr(held_sizes, "LEAST_COLUMNS", 0)
        tables |= {"days": 3, "tariff": {"demand_charge": 10}, "cluster": {"meter": meter}}
    case = seeded(5, more_units=True, **tables).with_sites(joining_cost_per_day=5)
    found = least_cost(case)
    duals = found.costs.solved[found.group].found[0].duals
    assert (duals.responses is not None) == bool(meter)
    alone = found.baselines.cost_per_day
    best = 0.0
    for members in subsets(case.candidates)[1:]:
        cost = one_programme(case, members, case.community)
        assert replace(found.costs, solved={}).floor(Group.of(case, members)) <= cost + 1e-3
        best = max(best, alone[[*members, "Town"]].sum() - cost)
    savings = found.plan.savings_per_day
    assert savings - 1e-3 <= best <= found.savings_bound_per_day + 1e-3 <= 1.02 * savings
    for members in subsets(case.candidates)[4:]:  # The cuts hold without the community too.
        group = Group.of(case, members, community=False)
        assert found.costs.floor(group) <= one_programme(case, members, ()) + 1e-3


def test_a_unit_that_loses_less_than_the_gap_is_still_left_out():
    """A kW of PV saves 24. Five arrays are bargains, and the sixth loses a hundredth a day."""
    bargains = [unit("pv", 1, 0.3, 0.3, name=f"roof {k}") for k in range(5)]
    marginal = unit("pv", 2, 2, 23.01, name="field")
    rows = device("electric_load", 6), *bargains, marginal
    case = tiny(*rows, tariff={"export_price": 0}, solver={"gap": 0.5}, **FREE_MONEY)
    base = iesagg.baselines(case)
    assert list(shares_in(case, base.dispatch).values()) == approx([1] * 5 + [0])
    assert base.cost_per_day["A"] == approx(3 + 24)


def test_a_search_that_runs_out_of_time_states_a_true_bound():
    case = seeded(5, more_units=True, solver={"gap": 0, "time_limit_seconds": 1e-6})
    found = iesagg.plan(case)
    best = found.baselines.cost_per_day.sum() - one_programme(case, None, None)
    assert found.plan.savings_per_day < found.savings_bound_per_day >= best - 1e-3
    assert any("time_limit_seconds" in note for note in found.notes)
    assert found.stability["stable"] is not True


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (device("pv", 1, fixed_cost=5), "fixed_cost is only for a device that may be built"),
        (device("pv", 1, min_share=0.5), "min_share is only for a device that may be built"),
        (unit("pv", 1, 1, min_share=1.5), "min_share"),
        (unit("pv", 1, 1, -1), "fixed_cost"),
        (unit("pv", 1, 0, 1), "whole price as capital_cost"),
        (unit("cchp", 1, 1, min_load=0.5, min_share=0.9), "Write 1 as its min_share"),
    ],
)
def test_columns_that_cannot_hold_are_refused(row, message):
    with pytest.raises(InputError, match=message):
        tiny(row)


def test_the_papers_method_stops_at_whole_units():
    with pytest.raises(InputError, match="optional devices"):
        iesagg.run(evenings(fixed_a_day=1))


@pytest.mark.long
def test_pypsa_chooses_pipes_of_the_district_that_cost_the_same():
    case = iesagg.example("district").replace(period={"days": 2}, solver={"gap": 0})
    members = ["IES3", "IES4", "IES5", "IES6"]
    ours = Operation(case, members, limits=False).solve()
    assert 0 < sum(share > 0 for share in shares_in(case, ours.dispatch).values()) <= 3
    assert ours.cost_per_day == approx(pypsa_cluster_cost(case, members), rel=1e-6)
