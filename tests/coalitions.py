"""Check a recommendation against every coalition, each solved as one programme of its own."""

from itertools import combinations

import numpy as np
from pytest import approx

import iesagg

CENT = 1e-2


def subsets(names):
    return [group for size in range(len(names) + 1) for group in combinations(names, size)]


def savings(case, members, fixed):
    """What these sites save behind one meter; minus infinity if they cannot run together."""
    sites = [*members, *fixed]
    if len(sites) < 2:
        return 0.0
    try:
        cost = iesagg.solve(iesagg.Operation(case, members, fixed).model) / case.days
    except iesagg.Infeasible:
        return -np.inf
    return iesagg.baselines(case).cost_per_day[sites].sum() - cost


def checked_plan(case):
    """The plan of a case without limits: it is the best, its bills add up, its verdict is true."""
    found = iesagg.plan(case)
    table, stability = found.settlement, found.stability
    groups = [(m, fixed) for m in subsets(case.candidates) for fixed in {(), case.community}]
    worth = {group: savings(case, *group) for group in groups}
    best = max(value for (_, fixed), value in worth.items() if fixed == case.community)
    assert found.plan.savings_per_day == approx(best, abs=CENT) == found.savings_bound_per_day

    costs = found.plan.ledger.mean().groupby("item").sum()
    costs = costs[[not item.endswith(("_kg", "_kwh")) for item in costs.index]]
    costs["energy"] += costs.get("network", 0.0)
    assert table["joining_cost_per_day"].sum() == approx(costs.get("joining", 0.0))
    costs = costs.drop(["network", "joining"], errors="ignore")
    billed = found.items["bill"].sum()
    assert billed.sub(costs, fill_value=0.0).abs().max() < CENT
    assert table["transfer_per_day"].sum() == approx(0, abs=CENT)
    assert table["gain_per_day"].sum() == approx(best, abs=CENT)

    gains = table["gain_per_day"]
    excesses = [
        value - gains.reindex([*members, *fixed], fill_value=0.0).sum()
        for (members, fixed), value in worth.items()
        if set(gains.index) & {*members, *fixed}
    ]
    most = max([0.0, *excesses, *-gains])
    assert stability["gain_by_leaving_per_day"] == approx(most, abs=CENT)
    assert stability["stable"] is bool(most < CENT)
    return found
