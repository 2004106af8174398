"""Optional devices: sizes solved on paper, and against whole programmes and every coalition."""

from itertools import combinations

import numpy as np
import pyomo.core as pyo
import pytest
from pytest import approx

import iesagg
from benchmarks.sizing import pypsa_sizing
from iesagg import KINDS, InputError, Kind, Operation
from iesagg.model.cluster import Cluster
from iesagg.model.sizes import annuity, as_built, shares_in
from iesagg.solving.period import relax
from iesagg.solving.solver import Solver
from tests.examples import device, hours, random_case, tiny

FREE_MONEY = {"accounts": {"discount_rate": 0}}


def option(kind, power_kw, a_day, site="A", **more):
    """Without interest, all of it costs ``a_day``."""
    terms = {"optional": True, "capital_cost": 365 * a_day, "lifetime_years": 1, "name": "new"}
    return device(kind, power_kw, site, **terms, **more)


def evenings(a_day, kw=(2, 4, 6, 8), **battery):
    """Each day's expensive hour has its own load. A kW of battery saves 1 on a day it is used."""
    return tiny(
        device("electric_load", 1, profile="load"),
        option("battery", 10, a_day, **{"energy_kwh": 10, "soc_initial": 0} | battery),
        price=hours(1, h18=2),
        series={"load": np.ravel([hours(0, h18=own) for own in kw])},
        period={"days": len(kw)},
        tariff={"export_price": 0},
        **FREE_MONEY,
    )


def as_one_programme(case):
    """Asking for an operation's model makes it solve the whole period at once."""
    operation = Operation(case)
    assert len(operation.model.meter.bought) == len(case.times)
    return operation.solve()


def built(case, dispatch):
    return list(shares_in(case, dispatch).values())


@pytest.mark.parametrize(("a_day", "share"), [(11, 0), (9, 0.2), (6, 0.4), (3, 0.6), (1, 0.8)])
def test_a_battery_grows_while_its_last_kw_is_used_often_enough(a_day, share):
    case = evenings(a_day)
    cost = 2 * 5 - np.minimum([2, 4, 6, 8], 10 * share).mean() + a_day * share
    for outcome in as_one_programme(case), Operation(case).solve():
        assert built(case, outcome.dispatch) == approx([share])
        assert outcome.cost_per_day == approx(cost)
        assert outcome.per_day.loc["A", "capital"] == approx(a_day * share)
    base = iesagg.baselines(case)
    assert (base.cost_per_day["A"], *built(case, base.dispatch)) == approx((cost, share))


def test_the_annuity_repays_the_device_with_interest():
    case = evenings(1).replace(accounts={"discount_rate": 0.1})
    two_years = case.options[0][1].model_copy(update={"capital_cost": 210, "lifetime_years": 2})
    assert 365 * annuity(case, two_years) == approx(121)  # 121 / 1.1 + 121 / 1.21 = 210


def test_a_day_that_gains_cannot_have_more_than_the_days_that_lose():
    """A kW earns 24 on one day and costs 12 of upkeep on each, so none is worth even its 0.001."""
    case = tiny(
        device("electric_load", 10),
        option("pv", 10, 0.01, cost_per_kwh=0.5),
        price=np.repeat([1, 0, 0], 24),
        period={"days": 3},
        **FREE_MONEY,
    )
    base = iesagg.baselines(case)
    assert (base.cost_per_day["A"], *built(case, base.dispatch)) == approx((80, 0))


def test_a_store_that_would_leak_away_on_one_day_is_not_built():
    terms = {"soc_initial": 0.5, "loss_per_hour": 0.001, "availability_profile": "works"}
    case = tiny(
        device("electric_load", 5),
        option("battery", 10, 0.01, energy_kwh=10, **terms),
        price=hours(1, h18=2),
        series={"works": np.repeat([1, 0], 24)},
        period={"days": 2, "storage": "day"},
    )
    base = iesagg.baselines(case)
    assert (base.cost_per_day["A"], *built(case, base.dispatch)) == approx((125, 0))


def test_a_limit_can_force_a_size_that_would_not_pay():
    case = evenings(50).replace(cluster={"max_import_kw": 5})
    assert built(case, iesagg.plan(case, "A").plan.dispatch) == approx([0.3])


def test_a_readers_own_kind_is_scaled_too(monkeypatch):
    def generator(block, device, span):
        block.output = pyo.Var(span.steps, bounds=(0, device.power_kw))
        block.supply["electric"] = block.output.__getitem__
        block.fuel = pyo.Constraint(span.days[:1][0], rule=lambda b, t: b.output[t] - 4 <= 1)

    monkeypatch.setitem(KINDS, "generator", Kind("own", "electric", equations=generator))
    rows = device("electric_load", 2), option("generator", 10, 10)
    case = tiny(*rows, tariff={"export_price": 0}, **FREE_MONEY)
    assert built(case, Operation(case).solve().dispatch) == approx([0.4])  # 2 kW of the 5.


#: For each kind, what its row needs beside a power and a cost.
EVERY_KIND = {
    "pv": {"profile": "sun"},
    "wind": {"profile": "sun"},
    "heat_pump": {"efficiency": 4},
    "electric_boiler": {},
    "gas_boiler": {},
    "air_conditioner": {"efficiency": 4},
    "absorption_chiller": {"efficiency": 2},
    "electrolyser": {},
    "cchp": {"efficiency": 0.4, "heat_efficiency": 0.4, "ramp_kw_per_min": 0.005},
    "fuel_cell": {"efficiency": 0.6, "heat_efficiency": 0.4},
    "building": {"energy_kwh": 3, "loss_per_hour": 0.02},
    "flexible_load": {"energy_kwh": 3},
} | {
    kind: {"energy_kwh": 3, "soc_min": 0.2, "loss_per_hour": 0.01}
    for kind in ("battery", "thermal_tank", "ice_tank", "hydrogen_tank")
}


# A pipe needs a second site, and has tests of its own.
@pytest.mark.parametrize(
    "kind", [k for k in KINDS if KINDS[k].family not in ("load", "vehicles", "pipe")]
)
def test_a_share_of_any_kind_is_an_ordinary_device_of_that_size(kind):
    """The site's old plant is so poor that any new device is of use, and 0.3 of it is allowed."""
    loads = [device(f"{use}_load", 5) for use in ("electric", "heat", "cooling", "hydrogen")]
    old = [device(k, 50, efficiency=0.7) for k in ("electric_boiler", "electrolyser")]
    old.append(device("air_conditioner", 50, efficiency=0.5))
    if kind == "fuel_cell":  # It needs hydrogen from the cheap hours.
        old.append(device("hydrogen_tank", 10, energy_kwh=100))
    terms = {"price": hours(1, h17=9, h18=9), "series": {"sun": hours(0.1, h12=1)}}
    terms |= {"tariff": {"gas_price": 1}, **FREE_MONEY}
    scaled = {
        k: 0.3 * v if k in ("energy_kwh", "ramp_kw_per_min") else v
        for k, v in EVERY_KIND[kind].items()
    }
    without, ordinary = (
        Operation(tiny(*loads, *old, *new, **terms)).solve().cost_per_day
        for new in ([], [device(kind, 0.6, name="new", **scaled)])
    )
    op = Operation(tiny(*loads, *old, option(kind, 2, 0.01, **EVERY_KIND[kind]), **terms))
    op.model.site[0].installed[-1].block.size.setub(0.6)
    assert op.solve().cost_per_day == approx(ordinary + 0.3 * 0.01, abs=1e-6)
    assert ordinary < without - 0.1


def with_options(seed, sites=2, days=3, **tables):
    """A random case in which every device that no load depends on is optional."""
    case, rng = random_case(seed, sites, days, step_minutes=60), np.random.default_rng(seed)
    rows = case.devices
    chosen = rows["site"].isin(case.candidates) & ~rows["kind"].isin(
        ["electric_load", "heat_load", "cooling_load"]
    )
    cost = rows["power_kw"] * 3650 * rng.uniform(0.02, 2, len(rows))
    rows.loc[chosen, ["optional", "lifetime_years"]] = True, 10
    rows.loc[chosen, "capital_cost"] = cost[chosen]
    stores = rows["kind"].isin(["battery", "cchp"])
    rows.loc[stores, "availability_profile"] = "works"
    works = (rng.random(len(case.times)) > 0.1) * 1.0
    return case.with_series(works=works).with_devices(rows).replace(**tables)


TERMS = [
    {},
    {"tariff": {"demand_charge": 30, "sharing_fee": 0.03}},
    {"tariff": {"demand_charge": 30, "sharing_fee": -0.05}, "cluster": {"meter": "own"}},
]


@pytest.mark.parametrize("seed", range(3))
def test_decomposed_sizes_cost_what_one_programme_finds_and_what_they_cost_once_built(seed):
    case = with_options(seed, **TERMS[seed])
    whole, parts = as_one_programme(case), Operation(case).solve()
    assert parts.cost_per_day == approx(whole.cost_per_day, rel=1e-7)
    shares = shares_in(case, parts.dispatch)
    assert any(0.01 < share < 0.99 for share in shares.values())
    real = as_built(case, shares)
    capital = sum(annuity(real, d) for site in real.sites for d in site.devices)
    assert Operation(real).solve().cost_per_day + capital == approx(whole.cost_per_day, rel=1e-6)


@pytest.mark.parametrize(("seed", "max_days"), [(0, 14), (1, 0), (2, 0)])
def test_no_coalition_can_build_its_way_to_less_than_it_pays(seed, max_days, monkeypatch):
    monkeypatch.setattr("iesagg.planning.internal_prices.MAX_DAYS", max_days)
    case = with_options(seed, days=2, **TERMS[seed]).replace(name=f"up to {max_days} days")
    with iesagg.workers(1):
        result = iesagg.plan(case)
    bills, savings = result.settlement.eval("bill_per_day - transfer_per_day"), {}
    assert result.stability["stable"]
    for count in range(3):
        for sites in combinations(case.candidates, count):
            for fixed in [(), case.community][not sites :]:
                cost = relax(Solver(Cluster(case, sites, fixed)), range(2)).cost / 2
                names = [*sites, *fixed]
                if set(sites) <= set(result.plan.members):
                    assert bills[names].sum() <= cost + 1e-3
            savings[sites] = result.baselines.cost_per_day[names].sum() - cost
            if sites == result.plan.members:
                assert bills.sum() == approx(cost)
    assert result.plan.savings_per_day == approx(max(savings.values()))


def test_the_members_are_the_best_when_some_stay_out():
    case = with_options(4, sites=3, days=2).with_sites(joining_cost_per_day={"S0": 1e4, "S1": 5})
    result, alone = iesagg.least_cost(case), iesagg.baselines(case).cost_per_day
    savings = [
        alone[[*sites, *case.community]].sum() - Operation(case, sites).solve().cost_per_day
        for sites in [(), ("S1",), ("S2",), ("S1", "S2")]
    ]
    assert result.plan.savings_per_day == approx(max(savings)) == result.savings_bound_per_day


def test_a_sample_of_days_changes_only_where_the_search_starts():
    case = evenings(3, kw=np.random.default_rng(0).uniform(0, 10, 71))
    load = case.series["load"].to_numpy()[18::24]
    best = np.sort(load)[int(0.7 * 71)] / 10  # The newsvendor's quantile.
    assert built(case, iesagg.baselines(case).dispatch) == approx([best])


def test_measured_homes_agree_with_pypsa():
    pytest.importorskip("pypsa")
    case = iesagg.example("homes").replace(period={"days": 3})
    ours, (cost, kw) = Operation(case).solve(), pypsa_sizing(case)
    assert ours.cost_per_day == approx(cost, rel=1e-6)
    assert ours.dispatch.groupby(["site", "device"])["built_kw"].first().sum() == approx(
        kw.sum(), rel=1e-3
    )


def test_sizes_and_switches_are_chosen_together():
    """The engine cannot run under 5 kW, so it runs only with a battery to take what is left."""
    case = tiny(
        device("electric_load", 2),
        device("cchp", 10, efficiency=0.5, min_load=0.5),
        option("battery", 10, 10, energy_kwh=10, soc_initial=0.5),
        tariff={"export_price": 0, "gas_price": 1},
        **FREE_MONEY,
    )
    plan = iesagg.plan(case, "A").plan
    real = as_built(case, shares_in(case, plan.dispatch))
    (share,) = built(case, plan.dispatch)
    cost = plan.ledger.drop(columns=["gas_kwh", "gas_kg", "grid_kg"], level="item").sum().sum()
    assert share > 0.1 and cost < 24  # Running all day at 5 kW would cost that.
    assert Operation(real).solve().cost_per_day + 10 * share == approx(cost, rel=0.02)


def test_the_papers_method_builds_nothing_and_only_if_asked_to_simplify():
    with pytest.raises(InputError, match="optional devices"):
        iesagg.firm_plan(evenings(1), "A")
    plan = iesagg.firm_plan(evenings(1).simplified(), "A")
    assert plan.schedule["A"].to_numpy() == approx(evenings(1).series["load"].to_numpy())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (option("pv", 1, 0), "needs power_kw, capital_cost and lifetime_years"),
        (option("pv", 1, 1) | {"lifetime_years": None}, "capital_cost and lifetime_years"),
        (option("electric_load", 1, 1), "is a load"),
        (option("ev_charging", 1, 1, energy_kwh=1), "is a load"),
        (option("cchp", 1, 1, min_load=0.5), "cannot have min_load"),
        (option("cchp", 1, 1, start_cost=1), "cannot have start_cost"),
        (option("battery", 1, 1, energy_kwh=1, exclusive=True), "cannot have exclusive"),
        (option("pv", 1, 1, "Town"), "a fixed site decides nothing"),
    ],
)
def test_what_cannot_be_optional_is_refused(row, message):
    with pytest.raises(InputError, match=f"Device 2.*{message}"):
        tiny(device("electric_load", 1), row)
