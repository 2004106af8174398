"""What the others would still save if one player left, and they all ran just as planned.

That dispatch takes no solve, and the best one saves no less. So it bounds what the player adds.
"""

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.ledger import COMMUNITY, METER, money
from iesagg.model.tariff import Flows, energy, metered_bill
from iesagg.model.wires import Wires
from iesagg.planning.least_cost import LeastCost
from iesagg.tolerance import Scale


def savings_with_flows_held(found: LeastCost, draw: pd.DataFrame) -> np.ndarray:
    """By player, those savings a day; minus infinity where the others may be unable to run so.

    ``draw`` has the planned kW of the cluster's sites.
    """
    case = found.costs.case
    savings = np.full(len(case.candidates) + 1, -np.inf)
    if case.rules:  # A reader's rule may treat every group differently.
        return savings
    assert found.plan.ledger is not None
    booked = money(found.plan.ledger).mean().groupby("owner").sum()
    wires = found.costs.conditions.for_leavers().wires
    ends = [{owner, pipe.to} for owner, pipe in case.pipes]
    piped = {name for both in ends if both <= set(draw) for name in both}
    sites_by_player = [*([name] for name in case.candidates), list(case.community)]
    for player in np.flatnonzero(found.group.players):
        sites = sites_by_player[player]
        others = draw.drop(columns=sites)
        if piped.intersection(sites) or (wires and not _holds(case, wires, others)):
            continue
        owners = sites if player < len(case.candidates) else [*sites, COMMUNITY]
        cost = booked.drop([*owners, METER], errors="ignore").sum() + _at_the_meter(case, others)
        savings[player] = found.baselines.cost_per_day[others.columns].sum() - cost
    return savings


def _holds(case: Case, wires: Wires, draw: pd.DataFrame) -> bool:
    """Whether the wires carry these sites' kW, with every other site at its baseline."""
    places = [wires.sites.index(name) for name in draw]
    moved = draw.to_numpy() - wires.usual_kw[:, places]
    load_kw = np.einsum("tks,ts->tk", wires.weights[:, :, places], moved)
    return bool((load_kw <= wires.room_kw + Scale.of(case).noise_kw).all())


def _at_the_meter(case: Case, draw: pd.DataFrame) -> float:
    """What sites with these kW pay a day as a whole, if they share all that they can."""
    net_kw = draw.sum(axis=1).to_numpy().reshape(case.days, -1)
    taken_kw = draw.clip(lower=0).sum(axis=1).to_numpy().reshape(case.days, -1)
    flows = Flows(net_kw.clip(min=0), (-net_kw).clip(min=0), np.zeros_like(net_kw))
    fee = (case.step_hours * case.sharing_fee * (taken_kw - flows.import_kw)).sum(axis=1)
    if case.own_meters:  # Every other charge is booked to the sites themselves.
        return float((fee + energy(with_network_charge=False).price(case, flows)["energy"]).mean())
    return float((fee + metered_bill(case, flows)).mean())
