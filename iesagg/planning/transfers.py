"""The least transfers after which no group gains by leaving, found by constraint generation.

Only the groups that have proved tempting are listed. The search that chose the members finds the
next such group, or proves that there is none.
"""

import time
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from iesagg.planning.appraisal import Bits
from iesagg.planning.benders import Groups
from iesagg.planning.membership_search import FEW
from iesagg.solving.quadratic import least_squares
from iesagg.solving.workers import progress_bar

#: With more than ``FEW`` members, the search for a tempted group solves at most this many.
MAX_GROUPS = 60
#: Between two rounds of solves, the known cuts are mixed anew at most so many times.
MAX_MIXES = 8


@dataclass(frozen=True, eq=False)
class Transfers:
    """Money is a day. Arrays and groups have one place a candidate, and last the community."""

    #: What each player receives.
    amounts: np.ndarray
    #: The solved group with most to gain by leaving, and its gain; nobody and zero if none gains.
    tempted: Bits
    gain: float
    #: No group at all gains more than this.
    bound: float
    #: Whether a group would leave under any split.
    core_is_empty: bool
    groups_solved: int


def least_transfers(
    gains: np.ndarray, total: float, inside: np.ndarray, worth: np.ndarray, noise: float
) -> tuple[np.ndarray, float]:
    """Transfers that bring ``gains`` to ``total`` and into the core of these groups.

    If the core is empty they reach the least core, and the second result is what a group then
    gains by leaving. Of the transfers that move the least money, they are those nearest to being
    in proportion to the gains.
    """
    count, unit = len(gains), 1e3 * noise
    short, rest = (worth - inside @ gains) / unit, (total - gains.sum()) / unit
    if max(short.max(initial=0), abs(rest)) * unit <= noise:
        return np.zeros(count), 0.0
    # The variables are what each receives, what each pays, and the excess that is put up with.
    covers = -np.column_stack([inside, -1.0 * inside, np.ones(len(inside))])
    adds_up, moved = np.repeat([1.0, -1, 0], [count, count, 1]), np.repeat([1.0, 0], [2 * count, 1])
    rules = {"A_ub": covers, "b_ub": -short, "A_eq": adds_up[None], "b_eq": [rest]}
    excess = linprog(1 - moved, **rules).fun + 1e-5
    least = linprog(moved, **rules, bounds=[(0, None)] * 2 * count + [(0, excess)]).fun
    weights = 1 / np.maximum(gains / max(np.abs(gains).max(), unit), 1e-3)
    size = max(least, 1.0)
    found = size * least_squares(
        np.zeros(2 * count),
        np.tile(weights, 2),
        np.vstack([-covers, adds_up, moved])[:, :-1],
        np.array([[*short - excess, rest, -np.inf], [*[np.inf] * len(short), rest, least + 1e-4]])
        / size,
        np.array([[0, np.inf]] * 2 * count).T,
    )
    amounts = (found[:count] - found[count:]) * unit
    return np.where(np.abs(amounts) > noise / 10, amounts, 0.0), excess * unit


def transfers(groups: Groups, players: Bits, gains: np.ndarray, total: float) -> Transfers:
    """Settle the ``gains`` of the ``players``. ``groups`` must be without the grid's limits."""
    present, noise, size = np.array(players), groups.noise, len(players)
    nobody: Bits = (False,) * size
    singles = [tuple(row) for row in np.eye(size, dtype=bool)[present].tolist()]
    # A member by itself runs its baseline and saves nothing. The community need not.
    known = {single: (0.0, 0.0) for single in singles if not single[-1]}
    rules = np.column_stack([np.eye(size)[~present], np.zeros((~present).sum())])
    values, before = groups.values, len(groups.solved)
    batch = [single for single in singles if single[-1] and single != players]
    batch += [players] * (not groups.cuts and len(singles) > 1)
    slack, deadline = groups.gap * abs(total), groups.deadline()
    with progress_bar("Groups", min(2 ** len(singles), MAX_GROUPS)) as bar:
        while True:
            groups.solve(batch)
            bar.update(len(batch))
            for group, own in groups.solved.items():
                if any(group) and (np.array(group) <= present).all():
                    most = groups.to_beat(group)
                    known.setdefault(group, (most - own.cost, most - own.least))
            if (apart := singles[-1:]) and apart[0] in known:  # Its sites can also stand alone.
                known[apart[0]] = (max(known[apart[0]][0], 0.0), max(known[apart[0]][1], 0.0))
            known.pop(players, None)
            inside = np.reshape(list(known), (-1, size)).astype(bool)
            worth, ceiling = np.reshape(list(known.values()), (-1, 2)).T
            amounts = np.zeros(size)
            amounts[present], allowed = least_transfers(
                gains[present], total, inside[:, present], worth, noise
            )
            paid = gains + amounts
            for _ in range(MAX_MIXES):
                found = groups.most_promising(values - paid, rules, [nobody, players, *singles])
                batch = [group for group, bound in found if bound > allowed + 2 * noise + slack]
                if not sum(map(groups.sharpen, batch)):
                    break
            if time.monotonic() > deadline:
                break
            if not batch or (len(singles) > FEW + 1 and len(groups.solved) - before >= MAX_GROUPS):
                break
    excess = worth - inside @ paid
    gain, tempted = float(excess.max(initial=0)), nobody
    bound = max([(ceiling - inside @ paid).max(initial=0), *(bound for _, bound in found[:1])])
    if gain > 3 * noise:  # In a least core many groups tie. Name the smallest.
        tied = [group for group, own in zip(known, excess, strict=True) if own > gain - noise]
        tempted = max(tied, key=lambda group: (-sum(group), group))
    gain = gain * any(tempted)
    bound = float(bound) if bound > gain + 3 * noise else gain
    return Transfers(amounts, tempted, gain, bound, allowed > 2 * noise, len(groups.solved))
