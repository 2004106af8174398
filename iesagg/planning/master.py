"""The master problem of the search over groups.

It is a small mixed-integer programme, in which the floors of the cuts stand in for a group's cost.
Its optimum bounds every group that has not been solved, and names the next one to solve.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iesagg.planning.benders import ROUND, GroupCosts
from iesagg.sharing.groups import Cut, Group, Requirement
from iesagg.sharing.unit_cuts import only_with_members, slopes_of
from iesagg.solving.masters import best_subset


class Prospect(NamedTuple):
    """An unsolved group, and the most that it can be worth."""

    group: Group
    bound: float


def most_promising(
    costs: GroupCosts,
    values: np.ndarray,
    requirements: Sequence[Requirement],
    excluded: Sequence[Group],
    around: Group,
    count: int = ROUND,
) -> list[Prospect]:
    """The unsolved groups whose players' ``values``, less the group's cost, may be greatest.

    The first bound holds for every unsolved group that meets the requirements and is not
    excluded. The list is empty if there is no such group. Without any cut, nothing is bounded,
    and the groups come in order of their distance from the one ``around`` which to look.
    """
    barriers = [barrier for known in costs.solved.values() for barrier in known.barriers]
    required = [*requirements, *barriers]
    players = len(values)
    weights = np.reshape([requirement.weights for requirement in required], (-1, players))
    most = np.array([requirement.most for requirement in required])
    if costs.cuts:
        # Costs are counted from the first cut, which leaves the master small differences.
        cuts = Cut.stack(costs.cuts)
        slopes = cuts.players
        if bits := len(costs.case.whole_units):  # They are chosen beside the players.
            slopes = slopes_of(costs.case, cuts)
            needs = only_with_members(costs.case)
            values = np.pad(values, (0, bits))
            weights = np.vstack([np.pad(weights, ((0, 0), (0, bits))), needs])
            most = np.pad(most, (0, len(needs)))
        above = (slopes - slopes[0]) / costs.unit, (cuts.meter - cuts.meter[0]) / costs.unit
        objective = (values - slopes[0].sum(axis=0)) / costs.unit
        constant = -float(cuts.meter[0].sum())
    else:
        above = np.empty((0, 0, players)), np.empty((0, 0))
        objective = np.where(around.players, 1.0, -1.0)
        constant = np.inf

    found: list[Prospect] = []
    while len(found) < count:
        taken = [*costs.solved, *excluded, *(prospect.group for prospect in found)]
        rows = np.reshape([group.players for group in taken], (-1, players))
        best = best_subset(objective, above, (weights, most), rows)
        if best is None:
            break
        group = Group.of_players(costs.case, best.chosen[:players])
        found.append(Prospect(group, best.bound * costs.unit + constant))
    return found
