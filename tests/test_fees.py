"""Fees and own meters: against paper, against every coalition, and against PyPSA."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import iesagg
from benchmarks import rivals
from benchmarks.pypsa_cluster import _Site
from iesagg.report.console import headline
from tests.examples import device, hours, random_case, tiny
from tests.operation.cases import with_forecasts
from tests.studies import page_of, words

approx = pytest.approx
TERMS = [("shared", 0.06), ("shared", "toll"), ("own", 0.03), ("own", -0.05)]


def pair(fee, meter="shared", pv=10, **tariff):
    """A plant, and a town that takes 10 kW. A kWh costs 1 + 0.3, and sells for 0.6."""
    tariff = {"network_charge": 0.3, "export_price": 0.6, "sharing_fee": fee} | tariff
    rows = device("pv", pv), device("electric_load", 10, "Town")
    return tiny(*rows, tariff=tariff, cluster={"meter": meter})


@pytest.mark.parametrize(
    ("meter", "fee", "a_kwh"),
    [
        ("shared", 0, 0.7),
        ("shared", 0.2, 0.5),
        ("own", 0, 0.4),
        ("own", 0.1, 0.3),
        ("own", -0.3, 0.7),
    ],
)
def test_a_shared_kwh_saves_the_spread_less_the_fee(meter, fee, a_kwh):
    """The plant is long, so it gets the export price, and the town pays that and the fee."""
    found = iesagg.plan(pair(fee, meter, pv=15))
    assert found.plan.savings_per_day == approx(240 * a_kwh)
    assert found.shared_kwh_per_day == approx(240) and not found.notes
    assert found.give_prices.to_numpy() == approx(0.6)
    assert found.prices.to_numpy() == approx(0.6 + fee)
    bills = found.items["bill"]
    assert bills["fee"].tolist() == approx([0, 240 * fee])
    assert bills["energy"].tolist() == approx([-216, 240 * (0.9 if meter == "own" else 0.6)])
    assert found.items["alone"]["energy"].tolist() == approx([-216, 312])


def test_behind_own_meters_a_fee_above_what_a_kwh_saves_stops_the_sharing_and_is_named():
    meter = "own"
    fee = 0.5
    assert iesagg.plan(pair(fee, meter)).plan.members == ()
    found = iesagg.plan(pair(None, meter).with_series(sharing_fee=hours(0, h3=fee, h4=fee)))
    assert found.shared_kwh_per_day == approx(220)
    assert found.plan.savings_per_day == approx(220 * (fee - 0.1))
    assert any("In 2 of 24 steps" in line and "20 kWh a day" in line for line in headline(found))


@pytest.mark.parametrize(("meter", "fee"), [("shared", -0.01), ("own", -0.31)])
def test_a_fee_that_pays_a_site_to_share_with_itself_is_refused(meter, fee):
    with pytest.raises(iesagg.InputError, match="sharing_fee.*could earn by sharing with itself"):
        pair(fee, meter)
    with pytest.raises(iesagg.InputError, match="at most the least network charge, 0.1"):
        pair(-0.2, "own").with_sites(network_charge={"A": 0.1})


@pytest.mark.parametrize(
    ("meter", "fee", "a_kwh"),
    [("shared", 0.3, 0.1), ("shared", 0.4, 0), ("own", 0.02, 0.06), ("own", 0.1, 0)],
)
def test_a_store_pays_the_fee_twice_and_rests_if_that_is_too_much(meter, fee, a_kwh):
    """It can move 10 kWh from the plant at noon to the town at 18:00. A model that counted the
    fee once, or only after the dispatch, would still run it at the higher fees."""
    rows = [device("pv", 10, "Town2", profile="sun"), device("battery", 10, energy_kwh=40)]
    rows += [device("electric_load", 10, "Town", profile="load")]
    tariff = {"network_charge": 0.3, "export_price": 0.6, "sharing_fee": fee}
    series = {"sun": hours(0, h12=1), "load": hours(0, h18=1)}
    found = iesagg.plan(tiny(*rows, series=series, tariff=tariff, cluster={"meter": meter}), "A")
    assert found.plan.savings_per_day == approx(10 * a_kwh, abs=1e-6)
    assert found.shared_kwh_per_day == approx(20 * bool(a_kwh), abs=1e-6)


def test_own_peaks_found_day_by_day_are_those_of_one_programme():
    """Prices dip below zero, so the fixed wind site may buy a higher peak than its load needs."""
    case = with_terms(3, "own", -0.05)
    price = case.series["price"].to_numpy().copy()
    price[[3, 4, 30]] = -2
    case = case.with_series(price=price, export_price=price - 0.1)
    found = iesagg.plan(case)
    groups = [[*g, *case.community] for n in range(3) for g in combinations(case.candidates, n)]
    best = max(savings(case, group) for group in groups)
    assert found.plan.savings_per_day == approx(best, abs=1e-3) == found.savings_bound_per_day


def test_a_discount_needs_no_fixed_site():
    rows = device("pv", 10), device("electric_load", 10, "B")
    tariff = {"network_charge": 0.3, "export_price": 0.6, "sharing_fee": -0.1}
    found = iesagg.plan(tiny(*rows, tariff=tariff, cluster={"meter": "own"}))
    assert found.plan.savings_per_day == approx(240 * 0.5)


def test_the_papers_method_names_the_terms_that_it_cannot_carry():
    case = pair(0.1, "own").with_sites(network_charge={"Town": 0.2})
    named = 'cannot carry sharing_fee, meter = "own", the sites\' own charges'
    with pytest.raises(iesagg.InputError, match=named):
        iesagg.firm_plan(case, "A")
    assert iesagg.firm_plan(case.simplified(), "A").savings_per_day == approx(240 * 0.7)


@pytest.mark.parametrize(("meter", "peaks"), [("shared", [0, 0]), ("own", [0, 20])])
def test_only_a_shared_meter_lowers_the_demand_charge(meter, peaks):
    """The town's own charge of 62 is 2 a kW on a January day."""
    case = pair(0.1, meter, demand_charge=31).with_sites(demand_charge={"Town": 62})
    found = iesagg.plan(case)
    assert found.items["alone"]["peak"].tolist() == approx([0, 20])
    assert found.items["bill"]["peak"].tolist() == approx(peaks)


def test_the_peak_is_billed_to_those_who_take_then_and_credited_to_those_who_give():
    """At 18:00 the town takes 30 kW and the plant gives 10. A kW of peak costs 1."""
    rows = device("pv", 10), device("electric_load", 10, "Town", profile="load")
    tariff = {"network_charge": 0.3, "sharing_fee": 0.1, "demand_charge": 31}
    found = iesagg.plan(tiny(*rows, series={"load": hours(2, h18=3)}, tariff=tariff))
    assert found.items["bill"]["peak"].tolist() == approx([-10, 30])
    assert found.items["bill"]["energy"].tolist() == approx([-240 * 1.2, 490 * 1.3 - 24])


def with_terms(seed, meter, fee):
    """Two days, two candidates and three fixed sites."""
    base = random_case(seed, 2, days=2, step_minutes=60)
    rows = [device("electric_load", 90, "Town3", profile="e0")]
    rows += [device("wind", 120, "Town3", profile="wind")]
    series = {name: column.to_numpy() for name, column in base.series.items()}
    series["export_price"] = series["price"] - 0.1
    # The toll stays below the 0.25 that a shared kWh saves, so that PyPSA's LP nets too.
    series["toll"] = np.random.default_rng(seed).uniform(0, 0.25, 48)
    case = iesagg.make_case(
        pd.concat([base.devices.assign(ramp_kw_per_min=None), pd.DataFrame(rows)]),
        series,
        [*base.community, "Town3"],
        period={"days": 2},
        tariff={"network_charge": 0.15, "gas_price": 3, "demand_charge": 20, "sharing_fee": fee},
        cluster={"meter": meter},
    )
    if meter == "own" or seed % 2:
        case = case.with_sites(network_charge={"S0": 0.08}, demand_charge={"Town3": 5, "S1": 30})
    return case.with_sites(joining_cost_per_day=40 * (seed > 1))


def savings(case, sites):
    """What any sites save together, from one programme of the whole period."""
    members, fixed = ([k for k in own if k in sites] for own in (case.candidates, case.community))
    cost = iesagg.solve(iesagg.Operation(case, members, fixed).model) / case.days
    return iesagg.baselines(case).cost_per_day[list(sites)].sum() - cost


@pytest.mark.parametrize(("seed", "terms"), list(enumerate([*TERMS, *TERMS[:2]])))
def test_the_members_the_bills_and_the_verdict_against_every_coalition(seed, terms):
    case = with_terms(seed, *terms)
    found, names = iesagg.plan(case), [site.name for site in case.sites]
    groups = (g for size in range(1, 6) for g in combinations(names, size))
    worth = {frozenset(group): savings(case, group) for group in groups}
    table, town, stability = found.settlement, set(case.community), found.stability
    best = max(value for group, value in worth.items() if town <= group)
    assert found.plan.savings_per_day == approx(best, abs=1e-3) == found.savings_bound_per_day
    assert table.gain_per_day.sum() == approx(best, abs=1e-2)

    gains = table.gain_per_day.reindex(names, fill_value=0.0)
    excess = {g: v - gains[list(g)].sum() for g, v in worth.items() if g & set(table.index)}
    whole = [v for g, v in excess.items() if town <= g or not town & g or len(g) == 1]
    assert stability["stable"] is bool(max(whole) < 1e-2)
    assert max(excess.values()) <= stability["split_community_bound_per_day"] + 1e-2
    is_qualified = "as long as the fixed sites keep together" in stability["verdict"]
    assert is_qualified == (stability["stable"] and stability["split_community_bound_per_day"] > 0)
    if found.plan.members == case.candidates:
        assert is_qualified == table.transfer_per_day.any()

    booked = found.plan.ledger.mean().groupby("item").sum()
    booked["energy"] += booked.get("network", 0)
    billed = found.items["bill"].sum()
    assert billed.tolist() == approx(booked.reindex(billed.index, fill_value=0).tolist(), abs=1e-2)
    assert found.items["alone"].sum(axis=1).tolist() == approx(table.alone_per_day.tolist())
    assert found.shared_kwh_per_day == approx(booked["shared_kwh"], abs=1e-2)


def in_pypsa(case):
    """Every site hangs between a pool that it takes from and one that it gives to."""
    import pypsa

    devices, own_meters = case.devices, case.settings.cluster.meter == "own"
    case = case.with_devices(devices.assign(name=devices["site"] + " " + devices["name"]))
    n, upkeep, over_time, wide = pypsa.Network(), 0.0, rivals._over_time, {"p_nom": rivals.WIDE}
    n.set_snapshots(range(len(case.times)))

    def connection(tariff, charged):
        peak = {"p_nom_extendable": True, "capital_cost": tariff.demand_charge * case.days / 31}
        return (peak, tariff.network_charge) if charged else (wide, 0)

    n.add("Bus", ["taken", "given", "gas"])
    n.add("Generator", "gas", bus="gas", marginal_cost=case.gas_price_per_kwh, **wide)
    size, charge = connection(case.settings.tariff, not own_meters)
    buy, sell = over_time(case.series["price"].to_numpy() + charge), over_time(case.sell_price)
    n.add("Generator", "buy", bus="taken", marginal_cost=buy, **size)
    n.add("Generator", "sell", bus="given", p_min_pu=-1, p_max_pu=0, marginal_cost=sell, **wide)
    fee = over_time(case.sharing_fee)
    n.add("Link", "shared", bus0="given", bus1="taken", marginal_cost=fee, **wide)
    for name in (site.name for site in case.sites):
        site, bus = _Site(n, case, name, ("electric", "heat", "cooling")), "electric"
        size, charge = connection(case.own_tariff(name), own_meters)
        site.add("Link", f"{name} takes", bus0="taken", bus1=bus, marginal_cost=charge, **size)
        site.add("Link", f"{name} gives", bus0=bus, bus1="given", **wide)
        for unit in case.site(name).devices:
            if not unit.profile:
                add = rivals._add_converter if unit.family == "converter" else rivals._add_store
                add(site, case, unit)
                continue
            kw = over_time(case.profile(unit))
            upkeep += unit.cost_per_kwh * kw.sum()
            if unit.family == "load":
                site.add("Load", unit.name, bus=unit.main_carrier, p_set=kw)
            else:
                site.add("Generator", unit.name, bus=bus, p_nom=1, p_max_pu=kw)

    def more(n, _):
        for name in case.candidates:
            rivals._add_rules(n, case, name)

    with warnings.catch_warnings(action="ignore"):
        status = n.optimize(extra_functionality=more, log_to_console=False, output_flag=False)
    assert status == ("ok", "optimal")
    return (n.objective + upkeep) / case.days


@pytest.mark.parametrize(("seed", "terms"), [(1, TERMS[1]), (0, TERMS[3])])
def test_the_cost_is_that_of_pypsa(seed, terms):
    case = with_terms(seed, *terms)
    bills = iesagg.plan(case, case.candidates).settlement.bill_per_day
    assert bills.sum() == approx(in_pypsa(case), abs=1e-2)


def test_a_transfer_from_the_community_is_not_called_proof_for_a_part_of_it():
    """The plant needs 5 a day, and the loads pay it. Town could do without it, with Town2."""
    rows = [device("pv", 30), device("electric_load", 10, "Town"), device("pv", 20, "Town2")]
    rows += [device("electric_load", 35, "Town3")]
    tariff = {"network_charge": 0.2, "sharing_fee": 0.1}
    case = tiny(*rows, tariff=tariff, cluster={"min_gain_share": 0})
    found = iesagg.plan(case.with_sites(joining_cost_per_day=5))
    gains, stability = found.settlement.gain_per_day, found.stability
    tempted = savings(found.case, ["Town", "Town2"]) - gains[["Town", "Town2"]].sum()
    assert tempted == approx(5 * 10 / 45, abs=1e-2) and stability["stable"]
    assert stability["split_community_bound_per_day"] == approx(5, abs=1e-2)
    assert "as long as the fixed sites keep together" in stability["verdict"]
    assert "some of the fixed sites might gain, by at most 5.00" in stability["particulars"][-1]


@pytest.mark.parametrize(("plant", "stable"), [(20, True), (1, False)])
def test_a_fixed_site_that_gives_up_a_cheaper_tariff_is_made_whole_or_named(plant, stable):
    """Alone, Town pays no network charge. At the shared meter, its 10 kW pay 48 a day."""
    rows = [device("electric_load", 10, name) for name in ("Town", "Town2", "Town3")]
    case = tiny(*rows, device("pv", plant), tariff={"network_charge": 0.2})
    found = iesagg.plan(case.with_sites(network_charge={"Town": 0}))
    assert found.plan.savings_per_day == approx(4.8 * plant - 48)
    assert found.stability["stable"] is stable is found.stability["individually_rational"]
    said = " ".join([found.stability["verdict"], *found.stability["particulars"]])
    assert "no transfer is needed" not in said and "-0.00" not in said


def test_the_files_and_the_page_answer_a_member_and_a_site_that_stays_out(tmp_path):
    case = pair(0.2, pv=15)
    case = case.with_devices(pd.concat([case.devices, pd.DataFrame([device("pv", 5, "B")])]))
    found = iesagg.plan(case.with_sites(joining_cost_per_day=4))
    page, files = page_of(found, tmp_path), iesagg.load_results(tmp_path)
    wanted = {"cost_per_day": -20, "cost_alone_per_day": 96, "shared_kwh_per_day": 240}
    assert {key: files["summary"][key] for key in wanted} == approx(wanted)
    assert "would earn 20 CNY a day in all. Against a cost of 96 today" in " ".join(headline(found))
    assert files["prices"].iloc[0, 1:].to_dict() == approx({"price": 0.8, "give_price": 0.6})
    assert list(files["flows"]) == ["time", "site", "draw_kw", "price"]
    first = files["flows"].iloc[:3].set_index("site")
    assert first["draw_kw"].to_dict() == approx({"A": -15, "Town": 10, "B": -5})
    assert first["price"].tolist() == approx([0.6, 0.8, np.nan], nan_ok=True)
    town = files["settlement"].set_index("site").loc["Town"]
    items = ["energy_per_day", "fee_per_day", "bill_per_day", "alone_energy_per_day"]
    assert town[items].tolist() == approx([144, 48, 192, 312])

    def rows(table):
        return [[words(cell) for cell in row("td")] for row in page.select(f"#{table} tbody tr")]

    assert rows("candidates")[1][0] == "No"
    assert rows("payments")[1] == ["312.00", "225.00", "87.00"]  # A keeps a quarter of 116.
    assert [row[1] for row in rows("owner-2-costs")] == ["144.00", "48.00", "33.00", "225.00"]
    assert "a fee of 0.2 CNY" in words(page.body)


def two_peaks(**tariff):
    """Each site's battery can halve its peak, which comes at its own hour and varies by day."""
    days = [1.0, 1.2, 0.9, 1.0, 0.8, 1.1, 1.2, 1.1, 1.0]
    index = pd.date_range("2025-01-01", periods=24 * len(days), freq="h")
    series, rows = {"price": np.tile(hours(1, h2=0.8, h12=1.3), len(days))}, []
    for name, hour in ("A", "h8"), ("B", "h18"):
        series[name.lower()] = np.concatenate([hours(1, **{hour: 4 * size}) for size in days])
        rows += [device("electric_load", 10, name, profile=name.lower())]
        rows += [device("battery", 20, name, energy_kwh=40, efficiency=0.95)]
    series = pd.DataFrame(series, index)
    period = {"start": "2025-01-08", "days": 2}
    return iesagg.make_case(rows, series, period=period, cluster={"meter": "own"}, tariff=tariff)


@pytest.mark.parametrize("usual", [0, 100])
def test_every_policy_steers_each_sites_own_peak(usual):
    """Sharing saves nothing here, so in the cluster each site must do what it does alone."""
    case = two_peaks(demand_charge=usual).with_sites(demand_charge={"B": 200})
    result = iesagg.backtest(case, "A+B")
    assert result.table["savings_per_day"].tolist() == approx([0] * 4, abs=0.05)
    peaks = {policy: plan.draw["B"].max() for policy, plan in result.plans.items()}
    assert peaks["idle"] == approx(44) and max(peaks["rolling"], peaks["day_ahead"]) < 35


def test_the_backtest_pays_the_fee_and_reconciles_its_headline(tmp_path):
    """On day two the sun fails unforeseen at 12:00. A's battery had been emptied for 11:00.

    The first day costs more too, but only because `rolling` refills the battery before midnight.
    """
    rows = [device("pv", 10, "Town", profile="sun"), device("electric_load", 10)]
    rows += [device("battery", 10, energy_kwh=10, soc_initial=1, efficiency=0.99)]
    series, price = {"sun": hours(1) + hours(1, h12=0)}, hours(1, h11=3, h12=2.9) * 2
    tariff = {"network_charge": 0.5, "sharing_fee": 0.1}
    case = tiny(*rows, price=price, series=series, tariff=tariff, period={"days": 2})
    result = iesagg.backtest(with_forecasts(case, sun=1), "A")
    page, summary = page_of(result, tmp_path), iesagg.load_results(tmp_path)["summary"]
    ledger = result.plans["rolling"].ledger.sum().groupby("item").sum()
    assert ledger["fee"] == approx(0.1 * ledger["shared_kwh"]) and ledger["fee"] > 40
    loses, alone = summary["cluster_loses_per_day"], summary["alone_lose_per_day"]
    assert loses > 1 and summary["savings_fall_per_day"] == approx(loses - alone)
    saved = result.table["savings_per_day"]
    assert (
        f"{saved['rolling'] / saved['perfect']:.1%} of the savings survive" in headline(result)[2]
    )
    assert f"the cluster's cost rises by {loses:,.2f}" in headline(result)[2]
    worst = summary["worst_day"]
    assert (worst["date"], worst["item"], worst["forecast"]) == ("2025-01-02", "energy", "sun")
    assert "the series “sun”, by 10 kWh" in words(page.select_one("#worst-day"))


def test_a_site_may_have_the_name_of_a_python_argument():
    rows = device("electric_load", 10, "self"), device("pv", 10, "data")
    case = tiny(*rows, tariff={"export_price": 0, "sharing_fee": 0.1})
    flows = iesagg.plan(case).flows["draw_kw"]
    assert flows.groupby("site").mean().to_dict() == approx({"self": 10, "data": -10})
