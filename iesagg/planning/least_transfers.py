"""The least transfers that keep a list of groups from leaving."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from iesagg.solving.quadratic import least_squares


class Split(NamedTuple):
    """Money a day."""

    #: What each player receives. It is negative for one that pays.
    transfers: np.ndarray
    #: What some group still gains by leaving. Unless that is only rounding, the core is empty.
    excess: float


def least_transfers(
    gains: np.ndarray, total: float, inside: np.ndarray, worth: np.ndarray, noise: float
) -> Split:
    """Transfers that bring the players' ``gains`` to ``total``, and into the core of some groups.

    ``inside`` has a row a group and a column a player. Three programmes follow one another. The
    first finds the least core, and the second the least money that must move to reach it. Of the
    transfers that move so little, the third takes those most in proportion to the gains.
    """
    count = len(gains)
    unit = 1e3 * noise  # The solvers' tolerances are absolute.
    shortfall = (worth - inside @ gains) / unit
    unshared = (total - gains.sum()) / unit
    if max(shortfall.max(initial=0), abs(unshared)) * unit <= noise:
        return Split(np.zeros(count), 0.0)

    # The variables are what each player receives, and then what each pays. None is negative.
    to_player = np.hstack([np.eye(count), -np.eye(count)])
    to_group = inside @ to_player
    to_all = to_player.sum(axis=0, keepdims=True)
    moved = np.ones(2 * count)

    # Only the first programme has one more variable: the excess that is put up with.
    least_core = linprog(
        np.append(np.zeros(2 * count), 1.0),
        A_ub=-np.column_stack([to_group, np.ones(len(to_group))]),
        b_ub=-shortfall,
        A_eq=np.column_stack([to_all, [0.0]]),
        b_eq=[unshared],
    )
    excess = least_core.fun + 1e-5
    needed = shortfall - excess
    least_moved = linprog(moved, A_ub=-to_group, b_ub=-needed, A_eq=to_all, b_eq=[unshared]).fun

    # A player with a small gain is costly to move, and so pays or receives little.
    relative_gains = gains / max(np.abs(gains).max(), unit)
    weights = 1 / np.maximum(relative_gains, 1e-3)
    least = [*needed, unshared, -np.inf]
    most = [*np.full(len(needed), np.inf), unshared, least_moved + 1e-4]
    size = max(least_moved, 1.0)
    solution = least_squares(
        target=np.zeros(2 * count),
        weights=np.tile(weights, 2),
        matrix=np.vstack([to_group, to_all, moved]),
        rows=np.array([least, most]) / size,
        bounds=np.array([np.zeros(2 * count), np.full(2 * count, np.inf)]),
    )
    transfers = to_player @ solution * size * unit
    return Split(np.where(np.abs(transfers) > noise / 10, transfers, 0.0), excess * unit)
