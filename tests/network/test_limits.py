"""Plans under [region] and network.enforce: on paper, against PyPSA and pandapower, and seeded."""

import dataclasses
import itertools
import logging
import warnings

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from examples import device, hours, random_case, tiny
from operation.cases import with_forecasts
from pytest import approx
from test_network import as_text

import iesagg
from iesagg import Infeasible, InputError
from iesagg.planning.dispatch import prices_of
from iesagg.report.console import headline
from iesagg.sharing.groups import Cut, Group

IMPORT = "[region] max_import_kw"


def factory_and_depot(**tables):
    """At 18:00 they draw 900 and 500 kW. Moving a kWh through the depot's battery costs 0.1."""
    return tiny(
        device("electric_load", 900, "Factory", profile="evening"),
        device("electric_load", 500, "Depot"),
        device("battery", 500, "Depot", energy_kwh=2000, cost_per_kwh=0.1),
        series={"evening": hours(0.2, h18=1)},
        **tables,
    )


def together(result):
    return result.flows["draw_kw"].groupby("time").sum()


def wired(case, branches, buses, **network):
    """The case on branches of (from, to, r, x, kVA), in per unit of 1 MVA. Bus 1 is the slack."""
    numbers = sorted({bus for branch in branches for bus in branch[:2]})
    tables = {
        "baseMVA": 1,
        "bus": [[bus, 3 if bus == 1 else 1, 0, 0, 0, 0] for bus in numbers],
        "gen": [[1, 0, 0, 0, 0, 1, 1, 1]],
        "branch": [[*own[:4], 0, own[4] / 1000, 0, 0, 0, 0, 1] for own in branches],
    }
    return on_file(case.with_sites(bus=buses), as_text(tables), **network)


def on_file(case, text, **network):
    case = case.replace(network={"power_factor": 1, "enforce": True} | network)
    return dataclasses.replace(case.unchecked(network={"file": "own.m"}), matpower=text)


def engine(site, kw, cost):
    return device("cchp", kw, site, efficiency=1, cost_per_kwh=cost)


def test_a_region_counts_the_site_that_stays_out():
    """The battery gives 400 kW for an hour, at 0.1 a kWh. That is also the shadow price."""
    result = iesagg.plan(factory_and_depot(region={"max_import_kw": 1000}))
    limits = result.limits
    assert result.plan.members == ("Depot",) and together(result).max() == approx(1000)
    assert (limits.cost_per_day, result.plan.savings_per_day) == approx((40, -40))
    assert limits.costly == limits.broken_alone == (IMPORT,) and not limits.linearised
    assert limits.table.loc[IMPORT].tolist() == ["kW", 1, result.case.times[18], approx(0.1)]
    assert limits.relief.to_numpy().tolist() == [[IMPORT, "Depot", approx(400), approx(40)]]
    prices = result.flows["price"].unstack()
    assert prices["Depot"].tolist() == approx(hours(1, h18=1.1)) and prices["Factory"].isna().all()
    assert result.stability["stable"] is False  # Nobody pays the depot for its trouble.
    said = " ".join(headline(result))
    assert f"The cheapest way to hold {IMPORT} is for Depot to join" in said
    assert f"Holding {IMPORT} costs 40.00" in said and "worth up to 0.1 CNY a day" in said
    assert IMPORT in result.candidates.loc["Depot", "why"]


def test_a_cluster_limit_that_is_met_by_leaving_a_site_out_says_so():
    case = tiny(
        device("electric_load", 900, "Town"),
        device("pv", 100, "Town2", profile="sun"),
        device("electric_load", 500, "Depot", profile="night"),
        device("pv", 300, "Depot", profile="sun"),
        series={"sun": hours(0, h12=1), "night": hours(1, h12=0)},
        tariff={"network_charge": 0.1},
        cluster={"max_import_kw": 1000},
    )
    result = iesagg.plan(case)
    said = " ".join(headline(result))
    assert not result.plan.members and result.limits.cost_per_day == approx(30)
    assert "Otherwise, Depot would join" in said and "the flow reaches 1,400.0 kW" in said
    assert "cannot keep to [cluster] max_import_kw" in result.candidates.loc["Depot", "why"]


def test_the_bundled_ramp_limit_is_named_where_it_keeps_a_site_out():
    """On these days it binds only if they stand apart, as the paper's do."""
    ramp = "max_grid_ramp_kw"
    result = iesagg.plan(iesagg.example().replace(period={"days": 2}).simplified())
    assert ramp in result.candidates.loc["IES2", "why"] and ramp in result.stability["verdict"]
    free = iesagg.least_cost(result.case.replace(cluster={ramp: None})).plan
    assert result.limits.cost_per_day == approx(free.savings_per_day - result.plan.savings_per_day)
    wider = iesagg.least_cost(result.case.replace(cluster={ramp: 5001}), result.plan.members).plan
    more = wider.savings_per_day - result.plan.savings_per_day
    assert result.limits.table["worth_per_day"].tolist() == approx([more], rel=1e-3)


@pytest.mark.parametrize("storage", ["day", "period"])
def test_a_limit_that_no_plan_holds_is_named_with_its_step_and_least_excess(storage):
    case = factory_and_depot(region={"max_import_kw": 800}, period={"days": 2, "storage": storage})
    with pytest.raises(Infeasible, match=r"max_import_kw\. .* by 100 kW at 2025-01-0[12] 18:00"):
        iesagg.plan(case)
    with pytest.raises(Infeasible, match="of these members .* by 600 kW"):
        iesagg.plan(case, ["Factory"])
    assert together(iesagg.plan(case.replace(region={"max_import_kw": 900}))).max() == approx(900)


def test_an_export_limit_curtails_and_takes_the_price_to_zero():
    rows = device("pv", 100, "Town"), device("pv", 50, "Town2"), device("electric_load", 30)
    result = iesagg.plan(tiny(*rows, region={"max_export_kw": 70}), ["A"])
    assert together(result).tolist() == approx([-70] * 24)
    assert result.flows["price"].abs().max() < 1e-6
    assert result.limits.cost_per_day == approx(50 * 24)


@pytest.mark.parametrize("table", ["region", "cluster"])
def test_a_limit_that_binds_only_whole_switches_has_its_cost(table):
    """Half on, the engine would export nothing. At its least it makes 80 kW, of which 30 are sold.

    That costs 40 - 13.5 an hour. Under the limit it stays off, and the load costs 50.
    """
    rows = device("electric_load", 50), engine("A", 100, 0.5) | {"min_load": 0.8}
    case = tiny(*rows, device("electric_load", 1e-3, "Town"), tariff={"export_price": 0.45})
    result = iesagg.plan(case.replace(**{table: {"max_export_kw": 0}}), "A")
    assert result.limits.cost_per_day == approx(24 * 23.5, abs=0.1)
    assert f"Holding [{table}] max_export_kw costs 564" in " ".join(headline(result))


def test_an_operation_holds_the_region_and_the_papers_method_stops_at_it():
    case = factory_and_depot(region={"max_import_kw": 1000})
    assert iesagg.Operation(case, ["Depot"]).solve().schedule["Depot"].iloc[18] == approx(100)
    with pytest.raises(InputError, match=r"\[region\]"):
        iesagg.firm_plan(case, case.candidates)
    assert iesagg.firm_plan(case.simplified(), case.candidates).peak_import_kw == approx(1400)
    with pytest.raises(InputError, match="breaks the rating of branch 1-2 at 2025-01-01 18:00"):
        iesagg.Operation(two_buses()).solve()


def two_buses(kva=600, **network):
    """Behind one line, a town draws 1,000 kW at 18:00, and an engine's kWh costs 1.5."""
    rows = device("electric_load", 1000, "Town", profile="evening"), engine("Far", 500, 1.5)
    near = device("electric_load", 100, "Town2")
    case = tiny(*rows, near, series={"evening": hours(0.2, h18=1)})
    return wired(case, [(1, 2, 0, 1e-4, kva)], {"Town": 2, "Far": 2, "Town2": 1}, **network)


def test_one_full_line_on_paper():
    """The engine gives 400 kW, so behind the line a kWh costs 1.5, and before it still 1."""
    result = iesagg.plan(two_buses())
    evening = result.flows.loc[result.case.times[18]]
    assert evening["draw_kw"].to_dict() == approx({"Town": 1000, "Far": -400, "Town2": 100}, 1e-3)
    assert evening["price"].to_dict() == approx({"Town": 1.5, "Far": 1.5, "Town2": 1}, 1e-6)
    assert result.limits.table["worth_per_day"].to_dict() == {"rating of branch 1-2": approx(0.5)}
    assert result.limits.cost_per_day == approx(200, rel=1e-3) and result.network.violations.empty
    assert result.items["bill"]["congestion"].sum() == approx(0.5 * 600, rel=1e-3)
    assert "On the network as it was linearised" in " ".join(headline(result))


def test_with_enforce_off_a_breach_is_said_and_a_rating_can_be_set_by_its_buses():
    result = iesagg.plan(two_buses(5000, enforce=False, ratings_kva={"2-1": 600}))
    said = "in 1 of 24 steps. The worst is at 2025-01-01 18:00: overload at branch 1 (1-2)"
    assert any(said in line for line in headline(result))
    with pytest.raises(InputError, match="ratings_kva: no branch in service in own.m is '1-3'"):
        iesagg.plan(two_buses(ratings_kva={"1-3": 600}))


def test_a_network_that_no_plan_fits_is_named():
    with pytest.raises(Infeasible, match=r"rating of branch 1-2.* about 200\.\d+ kVA at .* 18:00"):
        iesagg.plan(two_buses(300))
    with pytest.raises(Infeasible, match="highest voltage at bus .* about 0.01 pu"):
        iesagg.plan(two_buses(slack_voltage_pu=1.06))


def test_an_overvoltage_curtails_the_far_site_alone_and_no_more_than_it_must():
    """V (V - 1) = 0.1 P, so 1.05 pu allows 525 kW. The first tangent would allow only 378."""
    case = tiny(device("pv", 2000, "Town"), device("pv", 300, "Town2"))
    result = iesagg.plan(wired(case, [(1, 2, 0.1, 0, 0)], {"Town": 2, "Town2": 1}))
    draw = result.flows["draw_kw"].unstack().mean()
    assert draw.to_dict() == approx({"Town": -525, "Town2": -300}, rel=6e-3)  # Two margins.
    assert result.network.violations.empty
    assert result.flows["price"].unstack().mean().to_dict() == approx(
        {"Town": 0, "Town2": 1}, abs=1e-6
    )


@pytest.mark.parametrize("meshed", [False, True])
def test_the_prices_are_pypsas_nodal_prices_on_a_lossless_network(meshed):
    import pypsa

    for name in "pypsa", "linopy":
        logging.getLogger(name).setLevel(logging.ERROR)
    rng = np.random.default_rng(1)
    lines = [(1, 2, 0, 1e-4, 500), (2, 3, 0, 2e-4, 260), (2, 4, 0, 1e-4, 900)]
    lines += [(1, 3, 0, 3e-4, 900)] * meshed
    series = {f"load{bus}": rng.uniform(0.2, 1, 24) for bus in (2, 3, 4)}
    price, costs = rng.uniform(0.5, 1, 24), {2: 1.7, 3: 2.5, 4: 1.2}
    rows = [device("electric_load", 600, f"Town{bus}", profile=f"load{bus}") for bus in costs]
    rows += [engine(f"Engine{bus}", 900 - 150 * bus, cost) for bus, cost in costs.items()]
    buses = {row["site"]: int(row["site"][-1]) for row in rows}
    case = wired(tiny(*rows, price=price, series=series), lines, buses)
    ours = iesagg.plan(case, case.candidates).flows["price"].unstack()

    n = pypsa.Network()
    n.set_snapshots(range(24))
    n.add("Bus", list("1234"))
    n.add("Generator", "grid", bus="1", p_nom=1e4, p_min_pu=-1, marginal_cost=pd.Series(price))
    for k, (start, end, _, x, kva) in enumerate(lines):
        n.add("Line", f"line{k}", bus0=str(start), bus1=str(end), x=x * 1e4, s_nom=kva)
    for bus, cost in costs.items():
        n.add("Load", f"town{bus}", bus=str(bus), p_set=pd.Series(600 * series[f"load{bus}"]))
        n.add("Generator", f"engine{bus}", bus=str(bus), p_nom=900 - 150 * bus, marginal_cost=cost)
    with warnings.catch_warnings(action="ignore"):
        n.optimize(log_to_console=False, output_flag=False)
    theirs = n.buses_t.marginal_price
    assert (theirs["3"] - theirs["1"] > 0.1).sum() > 5
    for site, bus in buses.items():
        assert ours[site].tolist() == approx(theirs[str(bus)].tolist(), abs=1e-3)


@pytest.mark.filterwarnings("ignore:::pandapower")  # It uses what pandas has deprecated.
def test_the_cost_of_a_voltage_band_is_that_of_pandapowers_ac_optimal_power_flow(monkeypatch):
    """Baran and Wu's feeder falls to 0.913 pu. Four engines, each dearer than the grid, lift it.

    A plan does not pay for losses, so the other side prices only the engines' extra cost.
    """
    import pandapower as pp
    import pandapower.networks

    net, extra = pandapower.networks.case33bw(), {18: 0.5, 33: 0.4, 14: 0.3, 8: 0.2}
    ohms, lines = 12.66**2, net.line[net.line.in_service]
    load = net.load.set_index("bus")[["p_mw", "q_mvar"]].reindex(net.bus.index, fill_value=0)
    tables = {
        "baseMVA": 1,
        "bus": [[k + 1, 1 if k else 3, p, q, 0, 0] for k, p, q in load.itertuples()],
        "gen": [[1, 0, 0, 0, 0, 1, 1, 1]],
        "branch": [
            [
                b.from_bus + 1,
                b.to_bus + 1,
                b.r_ohm_per_km / ohms,
                b.x_ohm_per_km / ohms,
                *[0] * 6,
                1,
            ]
            for b in lines.itertuples()
        ],
    }
    case = tiny(*(engine(f"E{bus}", 600, 1 + cost) for bus, cost in extra.items()))
    case = on_file(case.with_sites(bus={f"E{bus}": bus for bus in extra}), as_text(tables))
    result = iesagg.plan(case)
    assert result.network.violations.empty and result.network.table["min_voltage_pu"].max() < 0.9502

    net.poly_cost, net.bus["min_vm_pu"], net.line["max_loading_percent"] = (
        net.poly_cost[:0],
        0.95,
        1e6,
    )
    units = {"bus": np.array(list(extra)) - 1, "p_mw": 0.3, "q_mvar": 0.0, "scaling": 1.0}
    units |= {"min_p_mw": 0.0, "max_p_mw": 0.6, "min_q_mvar": 0.0, "max_q_mvar": 0.0}
    net.sgen = pd.DataFrame(units | {"in_service": True, "controllable": True})
    for unit, cost in enumerate(extra.values()):
        pp.create_poly_cost(net, unit, "sgen", cp1_eur_per_mw=1000 * cost)
    # This version cannot write its result tables under pandas 3, so we take the solver's own.
    solved = []
    extract = "pandapower.optimal_powerflow._extract_results"
    monkeypatch.setattr(extract, lambda net, found: solved.append(found))
    pp.runopp(net, numba=False, init="flat")
    assert solved[0]["success"]
    assert result.limits.cost_per_day / 24 == approx(solved[0]["obj"], rel=5e-3)


VARIANTS = [
    {},
    {"tariff": {"demand_charge": 20}},
    {"tariff": {"sharing_fee": 0.03}},
    {"cluster": {"meter": "own"}, "tariff": {"demand_charge": 10}},
    {"period": {"storage": "period"}},
]


@pytest.mark.parametrize("seed", range(10))
def test_an_enforced_plan_has_no_violation_and_its_bills_add_up(seed):
    """Each limit lies a little inside what the plan without limits reaches."""
    case = random_case(seed, days=1 + seed % 3 // 2, step_minutes=60).replace(**VARIANTS[seed % 5])
    buses = {"Town": 2, "Town2": 4, "S0": 3, "S1": 4, "S2": 5}
    lines = [
        (1, 2, 0.02, 0.02, 0),
        (2, 3, 0.04, 0.02, 0),
        (3, 4, 0.05, 0.03, 0),
        (2, 5, 0.03, 0.03, 0),
    ]
    lines += [(4, 5, 0.08, 0.05, 0)] * (seed % 2)
    loose = {"power_factor": 0.95, "min_voltage_pu": 0.5, "max_voltage_pu": 1.5}
    free = iesagg.plan(case := wired(case, lines, buses, **loose))
    flow = free.network
    low, high = flow.table["min_voltage_pu"].min(), flow.table["max_voltage_pu"].max()
    tight = {"min_voltage_pu": 1 - 0.93 * (1 - low), "max_voltage_pu": 1.001 + 0.6 * (high - 1)}
    tight["ratings_kva"] = {"1-2": 0.93 * flow.flow_kva[1].max()}
    result = iesagg.plan(case.replace(network=tight))
    assert len(iesagg.power_flow(result.case, free.plan).violations)
    assert iesagg.power_flow(result.case, result.plan).violations.empty
    cost = free.plan.savings_per_day - result.plan.savings_per_day
    assert cost > 0 and result.limits.cost_per_day == approx(cost, abs=1e-3)
    table = result.settlement
    assert table["gain_per_day"].sum() == approx(result.plan.savings_per_day, abs=1e-2)
    assert result.items["bill"].sum(axis=1).tolist() == approx(table["bill_per_day"].tolist())


@pytest.mark.parametrize(("seed", "share"), [(0, 0.8), (2, 0.9), (4, 0.8), (6, 0.85)])
def test_the_members_and_the_verdict_against_every_group(seed, share):
    """Each group is one programme, written here, in which the others stay at their baselines."""
    case = random_case(seed, days=2).with_sites(joining_cost_per_day=3)
    base = iesagg.baselines(case)
    usual = base.net_demand + base.curtailed
    most = share * usual.sum(axis=1).max()

    def worth(members, fixed, leaving):
        names, op = [*members, *fixed], iesagg.Operation(case, members, fixed)
        ceiling = np.maximum(most, usual.sum(axis=1) * leaving)
        room, meter = (ceiling - usual.drop(columns=names).sum(axis=1)).tolist(), op.model.meter
        op.model.room = pyo.ConstraintList()
        for t, kw in enumerate(room):
            op.model.room.add(meter.bought[t] - meter.sold[t] <= kw)
        try:
            cost = op.solve().cost_per_day
        except Infeasible:
            return -np.inf
        return base.cost_per_day[names].sum() - cost

    subsets = [own for k in range(4) for own in itertools.combinations(case.candidates, k)]
    result = iesagg.plan(case.replace(region={"max_import_kw": most}))
    best = max(worth(own, case.community, False) for own in subsets)
    assert result.plan.savings_per_day == approx(best, abs=1e-3)
    assert len(result.limits.table) and together(result).max() <= most + 1e-4
    inside = set(result.settlement.index)
    gains = result.settlement["gain_per_day"].reindex(usual.columns, fill_value=0.0)
    excess = max(
        worth(own, fixed, True) - gains[[*own, *fixed]].sum()
        for own in subsets
        for fixed in ((), case.community)
        if inside & {*own, *fixed}
    )
    assert result.stability["gain_by_leaving_per_day"] == approx(max(excess, 0), abs=1e-2)
    assert result.stability["stable"] == (excess < 1e-2)


def test_a_limit_says_what_to_build():
    """400 kW are needed for one hour, which is 0.8 of the battery."""
    rows = factory_and_depot().devices
    stored = rows["kind"] == "battery"
    rows.loc[stored, ["optional", "capital_cost", "lifetime_years"]] = True, 1e5, 10
    case = factory_and_depot(region={"max_import_kw": 1000}, period={"days": 3})
    result = iesagg.plan(case.with_devices(rows))
    assert result.investments.table[["share", "alone_share"]].to_numpy().tolist() == [
        approx([0.8, 0])
    ]
    assert together(result).max() == approx(1000)


def test_the_backtest_holds_the_region_on_each_days_own_room():
    case = factory_and_depot(region={"max_import_kw": 1000}, period={"days": 2})
    case = with_forecasts(case.with_series(evening=hours(0.2, h18=1) + hours(0.2, h7=0.9)))
    result = iesagg.backtest(case, ["Depot"])
    for policy in "perfect", "day_ahead", "rolling":
        draw = result.plans[policy].schedule["Depot"] + 900 * case.series["evening"]
        assert draw.max() == approx(1000) and draw.iloc[[18, 31]].tolist() == approx([1000, 1000])
    breached = result.trouble.query("kind == 'breached'")
    assert breached[["policy", "what", "kwh"]].to_numpy().tolist() == [
        ["idle", IMPORT, approx(400)],
        ["idle", IMPORT, approx(310)],
    ]


def test_the_backtest_reports_the_networks_breaches(tmp_path):
    result = iesagg.backtest(with_forecasts(two_buses(enforce=False)))
    assert set(result.violations["policy"]) == {"perfect", "idle", "day_ahead", "rolling"}
    assert any("cannot carry the rolling plan in 1 of 24" in line for line in result.cautions)
    iesagg.write_results(result, tmp_path)
    assert iesagg.load_results(tmp_path)["violations"]["value"].tolist() == approx([1000] * 4)


def test_the_files_and_the_page_show_the_limits(tmp_path):
    iesagg.write_results(iesagg.plan(two_buses()), tmp_path)
    files, page = iesagg.load_results(tmp_path), (tmp_path / "report.html").read_text("utf-8")
    assert files["limits"][["limit", "unit", "shadow_price"]].to_numpy().tolist() == [
        ["rating of branch 1-2", "kVA", approx(0.5)]
    ]
    assert files["relief"][["site", "paid_per_day"]].to_numpy().tolist() == [
        ["Far", approx(200, 1e-3)]
    ]
    assert files["summary"]["limits"]["binding"]["rating of branch 1-2"]["steps"] == 1
    assert all(f'id="{part}"' in page for part in ("limit-cost", "binding", "relief", "price_map"))
    iesagg.write_results(iesagg.plan(two_buses(enforce=False)), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("The network cannot carry this plan") < page.index("Who joins, and why")
    assert "limits" not in iesagg.load_results(tmp_path)


def test_the_cuts_bound_every_membership_when_the_rows_differ_from_day_to_day():
    case = random_case(2, days=2, sites=4)
    buses = {"Town": 2, "Town2": 3, "S0": 3, "S1": 3, "S2": 2, "S3": 3}
    case = wired(case, [(1, 2, 0.01, 0.01, 0), (2, 3, 0.01, 0.01, 0)], buses)
    most = 0.8 * iesagg.power_flow(case).flow_kva[1].max()
    costs = iesagg.least_cost(case.replace(network={"ratings_kva": {"1-2": most}})).costs
    every = [Group(case.candidates, joins) for joins in itertools.product([False, True], repeat=4)]
    costs.solve(every)
    assert sum(bool(appraisal.limits) for appraisal in costs.solved.values()) > 8
    for group in every:
        assert Cut.stack(costs.cuts).at(group).max() <= costs.solved[group].cost + 1e-4


@pytest.mark.parametrize("charge", [0, 20])
def test_cuts_mixed_day_by_day_are_sharper_and_still_bound_every_group_that_leaves(charge):
    period = {"start": "2025-01-29", "days": 5}  # Two months, and so two peaks.
    case = random_case(2, days=5)
    series = {name: own.to_numpy() for name, own in case.series.items()}
    tariff = {"demand_charge": charge, "network_charge": 0.2, "gas_price": 3}
    case = iesagg.make_case(case.devices, series, case.community, period=period, tariff=tariff)
    case = case.simplified()  # Joined days have no cuts by day.
    most = 0.85 * together(iesagg.plan(case)).max()
    found = iesagg.least_cost(case.replace(region={"max_import_kw": most}), case.candidates)
    groups, exact = (found.costs.for_leavers() for _ in range(2))
    flags = itertools.product([False, True], repeat=4)
    every = [Group.of_players(case, inside) for inside in flags if sum(inside) > 1]
    exact.solve(every)
    prices = prices_of(found.costs, found.group)
    groups.learn(prices.cut, prices.daily)
    groups.solve(every[:2])
    assert len(groups.daily) == 3 and any(own.limits for own in exact.solved.values())
    assert sum(map(groups.sharpen, every[2:]))
    for group in every:
        floor = Cut.stack(groups.cuts).at(group).max(axis=0).sum()
        assert floor <= exact.solved[group].cost + 1e-4


def test_a_backtest_needs_no_baseline_of_a_member_that_cannot_meet_its_demand():
    rows = pd.concat([two_buses().devices, pd.DataFrame([device("heat_load", 10, "Far")])])
    rows = pd.concat([rows, pd.DataFrame([device("heat_pump", 5, "Far", efficiency=1)])])
    case = two_buses(enforce=False).with_devices(rows).replace(region={"max_import_kw": 900})
    result = iesagg.backtest(with_forecasts(case), ["Far"])
    assert result.table.loc["rolling", ["unmet_kwh", "peak_import_kw"]].tolist() == approx(
        [120, 900]
    )
    assert result.violations["value"].tolist() == approx([800] * 4)
