"""Cuts that are linear in the bits of whole units, as they are in the players.

By itself a `Cut` holds whatever is built: a player's term takes each of its bits at the cheaper of
0 and 1. But one cut may count on a pipe that another does without. So a master problem chooses the
bits beside the players, and holds every cut to the same choice.
"""

from collections.abc import Sequence

import numpy as np

from iesagg.case import Case
from iesagg.sharing.groups import Cut, Group
from iesagg.solving.labelled import Duals
from iesagg.solving.masters import BitCuts
from iesagg.solving.solver import Solver
from iesagg.solving.units import worth_of_bits


def period_cut(solver: Solver, duals: Duals, responses: np.ndarray, rent: float) -> Cut:
    """The cut of some duals, from the players' responses and the rent with the bits as they are."""
    days = solver.case.days
    worth = worth_of_bits(solver, duals, solver.cost)
    players = responses + worth.slopes.clip(max=0) @ _owners(solver.case)
    meter = np.array([rent - worth.least])
    return Cut(players[None] / days, meter / days, worth.slopes[None] / days)


def _sites_as_players(case: Case, names: Sequence[str]) -> np.ndarray:
    """A row for each name, with a one in that player's place."""
    return np.eye(len(case.candidates) + 1)[[case.candidates.index(name) for name in names]]


def _owners(case: Case) -> np.ndarray:
    return _sites_as_players(case, [site for site, _ in case.whole_units])


def _far_ends(case: Case) -> np.ndarray:
    """As `_owners`, for the site that each pipe leads to. Any other unit stays with its owner."""
    return _sites_as_players(case, [device.to or site for site, device in case.whole_units])


def slopes_of(case: Case, cut: Cut) -> np.ndarray:
    """The slopes of some cuts, on the last axis: by player, and then by bit."""
    assert cut.bits is not None
    players = cut.players - cut.bits.clip(max=0) @ _owners(case)
    return np.concatenate([players, cut.bits], axis=-1)


def only_with_members(case: Case) -> np.ndarray:
    """Rows over the players and bits, each at most zero: a unit needs its sites in the group."""
    bits = np.eye(len(case.whole_units))
    return np.block([[-_owners(case), bits], [-_far_ends(case), bits]])


def floors_of(case: Case, cuts: Sequence[Cut], group: Group) -> BitCuts:
    """What some cuts of the whole period say of one group's cost over it, by its bits."""
    count = len(group.players)
    slopes = np.reshape([slopes_of(case, cut) for cut in cuts], (-1, count + len(case.whole_units)))
    levels = slopes[:, :count] @ group.players + np.ravel([cut.meter for cut in cuts])
    is_of_use = (_owners(case) @ group.players) * (_far_ends(case) @ group.players)
    return BitCuts(case.days * levels, case.days * slopes[:, count:] * is_of_use)
