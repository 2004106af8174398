"""Cuts from *blends* of groups, in which each player takes part with a share of its size.

The cut of one group says much of the groups that are like it, and little of the others. Where many
groups are in doubt, the cut of their mean settles far more of them than that of any one would.
This is the idea of the "in-out" methods that stabilise Benders decomposition.
"""

import numpy as np

from iesagg.errors import Infeasible
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.costing import solver_for
from iesagg.sharing.daily_cuts import leavers_rent
from iesagg.sharing.groups import Cut, Group
from iesagg.sharing.unit_cuts import period_cut
from iesagg.solving.held_sizes import repays
from iesagg.solving.response import responses_to_shares

#: A share below this is taken as none, which makes the programme smaller.
LEAST_SHARE = 0.05


def two_blends(groups: np.ndarray, doubts: np.ndarray) -> list[np.ndarray]:
    """The weighted means of the groups with, and without, the player on whom they differ most.

    ``groups`` has a row a group and a column a player. It must hold at least two groups.
    """
    mean = np.average(groups, axis=0, weights=doubts)
    with_player = groups[:, np.abs(mean - 0.5).argmin()]
    blends = []
    for half in with_player, ~with_player:
        shares = np.average(groups[half], axis=0, weights=doubts[half]).round(2)
        blends.append(np.where(shares < LEAST_SHARE, 0.0, shares))
    return blends


def cut_of_blend(
    conditions: Conditions, shares: np.ndarray, near: np.ndarray | None = None
) -> Cut | None:
    """The cut, for groups that leave, at the prices of a blend. ``None`` if none is made."""
    case = conditions.case
    days = range(case.days)
    solver = solver_for(conditions, Group.of(case, case.candidates))
    if repays(solver):  # With its sizes free, a blend takes as long as the search of many groups.
        return None
    try:
        best, duals = responses_to_shares(solver, shares, near)
    except Infeasible:
        return None
    rent = leavers_rent(solver, days, duals).sum()
    return period_cut(solver, duals, best.relaxed, rent)
