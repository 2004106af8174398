"""A plan can be run and billed as it is written: checked from its files, with arithmetic alone."""

import dataclasses

import numpy as np
import pytest
from pytest import approx

import iesagg
from tests.examples import random_case
from tests.pipes.cases import with_pipes
from tests.replay import grid_bill, paid_for_pipes, replay_site, same, within

RESISTANCE_PU = 0.02
ONE_LINE = f"""mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0; 2 1 0 0 0 0];
mpc.branch = [1 2 {RESISTANCE_PU} 0 0 0 0 0 0 0 1];"""


def line_kva(draw_kw):
    """What enters a resistive line at 1 pu, if this is drawn at its far end."""
    voltage = (1 + np.sqrt(1 - 4 * RESISTANCE_PU * draw_kw / 1000)) / 2
    return 1000 * np.abs(1 - voltage) / RESISTANCE_PU


def limited_case(seed, storage, fee, piped=False):
    """Two random days. Every limit is about what the sites need alone, so some plan holds all."""
    case = with_pipes(seed, 2, days=2) if piped else random_case(seed, 2, days=2, step_minutes=60)
    case = case.with_devices(case.devices.assign(soc_initial=None))
    case = case.replace(
        period={"storage": storage}, tariff={"sharing_fee": fee, "demand_charge": 3}
    )
    alone = iesagg.baselines(case)
    most_kw = 0.9 * alone.net_demand[list(case.candidates)].abs().max()
    case = case.with_sites(max_export_kw=most_kw / 3, joining_cost_per_day=2)
    case = case.with_sites(max_import_kw=most_kw, bus=dict.fromkeys(alone.draw, 2))
    kw = iesagg.baselines(case).draw.sum(axis=1).to_numpy()
    case = case.replace(
        cluster={"max_import_kw": kw.max(), "max_grid_ramp_kw": 0.7 * np.abs(np.diff(kw)).max()},
        network={"power_factor": 1, "ratings_kva": {"1-2": line_kva(kw).max()}},
    )
    return dataclasses.replace(case.unchecked(network={"file": "line.m"}), matpower=ONE_LINE)


def by_site(table, column):
    return table.pivot(index="time", columns="site", values=column)


def check_sites(case, files):
    """Each site's devices give its draw. Return each site's running cost over the period."""
    draw = by_site(files["flows"], "draw_kw")
    running_cost = {}
    for name in case.candidates:
        net, running_cost[name] = replay_site(
            case, name, files["dispatch"], full=True, pipes=files.get("pipes")
        )
        same(net, by_site(files["schedule"], "net_demand_kw")[name])
        within(0, draw[name] - net, case.renewable(name).ravel())
        within(case.site(name).connection[0], draw[name], case.site(name).connection[1])
    for name in case.community:
        load = case.given(name, "electric_load").ravel()
        within(load - case.renewable(name).ravel(), draw[name], load)
        upkeep = [d.cost_per_kwh * case.profile(d).sum() for d in case.site(name).devices]
        running_cost[name] = sum(upkeep)
    return running_cost


def check_meter_and_line(case, files):
    bought = files["grid"]["import_kw"].to_numpy()
    sold = files["grid"]["export_kw"].to_numpy()
    limits = case.settings.cluster
    same(bought - sold, by_site(files["flows"], "draw_kw").sum(axis=1))
    same(np.minimum(bought, sold), 0)
    within(0, bought, limits.max_import_kw)
    within(0, np.abs(np.diff(bought - sold)), limits.max_grid_ramp_kw)
    within(0, line_kva(bought - sold), case.settings.network.ratings_kva["1-2"])


def check_bills(case, files, running_cost):
    bought = files["grid"]["import_kw"].to_numpy()
    sold = files["grid"]["export_kw"].to_numpy()
    taken = by_site(files["flows"], "draw_kw").clip(lower=0).sum(axis=1)
    fees = case.settings.tariff.sharing_fee * (taken - bought).sum()
    cost = (grid_bill(case, bought, sold) + fees + sum(running_cost.values())) / case.days
    cost += 2 * len(case.candidates)

    bills = files["settlement"]
    at_prices = (by_site(files["flows"], "draw_kw") * by_site(files["flows"], "price")).sum()
    for row in bills.itertuples():
        if case.pipes:
            at_prices[row.site] += paid_for_pipes(case, row.site, files["pipes"])
        owed = (running_cost[row.site] + at_prices[row.site]) / case.days
        assert row.bill_per_day == approx(owed, abs=0.01)

    paid = bills["alone_per_day"] - bills["gain_per_day"]
    assert paid.sum() == approx(cost, abs=0.01)
    assert files["summary"]["cost_per_day"] == approx(cost, abs=0.01)
    assert files["summary"]["savings_per_day"] == approx(bills["gain_per_day"].sum(), abs=0.01)
    parts = bills["bill_per_day"] + bills["joining_cost_per_day"] - bills["transfer_per_day"]
    assert parts.tolist() == approx(paid.tolist(), abs=0.01)


@pytest.mark.parametrize(
    ("seed", "storage", "fee", "piped"),
    [
        (0, "period", 0, True),
        (1, "day", 0.05, False),
        (2, "period", 0.2, False),
    ],
)
def test_a_written_plan_holds_every_limit_and_its_bills_add_up(seed, storage, fee, piped, tmp_path):
    case = limited_case(seed, storage, fee, piped)
    iesagg.write_results(iesagg.plan(case, case.candidates), tmp_path)
    files = iesagg.load_results(tmp_path)
    running_cost = check_sites(case, files)
    check_meter_and_line(case, files)
    check_bills(case, files, running_cost)
