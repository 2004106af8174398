"""Other units, and the last bits of the inputs, change no choice and no figure."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from examples import random_case
from pytest import approx

import iesagg
from iesagg.paper.fairness import gini
from iesagg.paper.firm_search import search
from iesagg.paper.front import max_penalty, non_dominated
from iesagg.paper.screens import complementarity, fluctuation
from iesagg.questions.limits import workable

#: Factors on all money and on all sizes. With neither, only the last bits of the series differ.
FACTORS = pytest.mark.parametrize("money, size", [(1, 1), (0.13, 137), (1e4, 1e-3), (1e-3, 1e4)])


def scaled(case, money, size):
    """The same case in other units, with the last bits of its series disturbed."""
    rng, tariff = np.random.default_rng(0), case.settings.tariff
    series = case.series * (1 + 2e-16 * rng.integers(-2, 3, case.series.shape))
    series["price"] *= money
    devices = case.devices
    devices[["power_kw", "energy_kwh", "ramp_kw_per_min"]] *= size
    devices["cost_per_kwh"] *= money
    devices["capital_cost"] *= money * size
    prices = {
        k: money * getattr(tariff, k) for k in ("network_charge", "gas_price", "demand_charge")
    }
    limits = {k: size * v for k, v in case.settings.cluster if "_kw" in k and v is not None}
    joining = {s.name: money * size * s.joining_cost_per_day for s in case.sites}
    case = case.with_devices(devices).with_sites(joining_cost_per_day=joining)
    case = case.replace(tariff={"network_charge": 1e9}).with_series(**series)
    paid = {k: money * v for k, v in case.settings.accounts if k.endswith("_price")}
    return case.replace(tariff=prices, cluster=limits, accounts=paid)


def in_first_units(table, money, size):
    units = {"savings_per_day": money * size, "peak_import_kw": size, "peak_cap_kw": size}
    units |= {"penalty_per_kwh": money}
    return table.assign(**{k: table[k] / unit for k, unit in units.items() if k in table})


@cache
def bundled(*dropped):
    """Its prices repeat, so that many days are equally cheap."""
    case = iesagg.load_case().replace(period={"days": 1}, search={"max_memberships": 10})
    return case.with_devices(case.devices[~case.devices["site"].isin(dropped)])


@FACTORS
def test_the_search_takes_the_same_path_to_the_same_front(money, size):
    case = bundled("IES5", "IES7", "IES9", "IES10")
    first, other = search(case), search(scaled(case, money, size))
    assert len(first.trials) > 6
    assert [t.members for t in other.trials] == [t.members for t in first.trials]
    pd.testing.assert_frame_equal(in_first_units(other.front, money, size), first.front, atol=1e-6)


@FACTORS
def test_a_plan_its_shares_and_an_audit_stay_the_same(money, size):
    def figures(case, money, size):
        plan = iesagg.firm_plan(case, "IES1+IES2+IES6", None, 0.1 * money)
        sharing = iesagg.share(case, plan)
        books = iesagg.accounts(case, plan, sharing)
        base = iesagg.baselines(case).net_demand[list(plan.members)]
        checked = iesagg.audit(case, base + 3 * (plan.schedule - base))
        return [
            plan.schedule / size,
            plan.grid / size,
            sharing.allocation.filter(like="per_day") / (money * size),
            pd.DataFrame([sharing.stability]).filter(regex="(?<!per_day)$"),
            books.gains.to_frame() / (money * size),
            in_first_units(checked.table, money, size).assign(missed=checked.missed_share),
            checked.missed_kwh / size,
        ]

    case = bundled("IES3", "IES4", "IES5", "IES7", "IES8", "IES9", "IES10")
    others = figures(scaled(case, money, size), money, size)
    for other, first in zip(others, figures(case, 1, 1), strict=True):
        pd.testing.assert_frame_equal(other, first, atol=1e-4)


@FACTORS
def test_a_demand_charge_and_joining_costs_scale_too(money, size):
    case = bundled(*(f"IES{k}" for k in range(3, 11))).replace(tariff={"demand_charge": 36})
    case = case.with_sites(joining_cost_per_day=50)
    first, other = iesagg.firm_front(case), iesagg.firm_front(scaled(case, money, size))
    pd.testing.assert_frame_equal(in_first_units(other, money, size), first, atol=1e-6)


@FACTORS
def test_price_rounds_close_in_any_units(money, size):
    case = scaled(random_case(0, sites=1), money, size)
    cap = iesagg.firm_front(case, "S0")["peak_import_kw"].min() + 10 * size
    plan = iesagg.coordinate(case, iesagg.negotiate(case, "S0", cap, tolerance=0.02).offers, cap)
    assert plan.savings_per_day == approx(iesagg.firm_plan(case, "S0", cap).savings_per_day, 0.021)
    with pytest.raises(iesagg.Infeasible, match="misses the cap"):
        iesagg.coordinate(case, iesagg.negotiate(case, "S0", max_rounds=1).offers, cap - 11 * size)


@pytest.mark.parametrize("factor", [0.13, 137, 1e-12])
def test_the_small_measures_have_no_size_of_their_own(factor):
    case = random_case(0, sites=1)
    assert max_penalty(scaled(case, factor, 1)) == approx(factor * max_penalty(case), abs=0)
    up, down = factor * np.array([[0, 1, 0, 1], [1, 0, 1, 0]])
    assert complementarity(up, down) == approx(0.8)
    assert fluctuation(factor * pd.Series([0, 1, 2, 6])) == approx(2)
    assert fluctuation(factor * np.array([3, 3, 3 + 1e-12])) == 0
    assert gini([0, 0, 0, factor]) == approx(0.75)
    plans = factor * pd.DataFrame({"cost": [1, 2, 2 - 1e-12, 3], "peak": [2, 1, 1, 1 - 1e-12]})
    assert non_dominated(plans, ["cost", "peak"]).index.tolist() == [0, 1]
    assert 1 <= workable("max_import_kw", 1.234 * factor) / (1.234 * factor) < 1.01
