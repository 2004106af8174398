"""Cooperative games: the Shapley value, the core and the nucleolus.

A game is an array of worths. A coalition's *mask* is the sum of ``2**i`` over its players ``i``,
and ``worth[mask]`` is its worth. So the first worth is nobody's, and the last is everyone's.
"""

from math import comb

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from iesagg.errors import InputError
from iesagg.solving.masters import minimax


def every_coalition(players: int) -> np.ndarray:
    """Who is in each coalition: a row a mask, and a column a player."""
    masks = np.arange(2**players)[:, None]
    return (masks >> np.arange(players)) % 2 == 1


def shapley(worth: ArrayLike) -> np.ndarray:
    """Eqs. 19 and 20: what each player adds on joining, averaged over all orders of joining."""
    worth, inside = _game(worth)
    n = inside.shape[1]
    # The chance that just one given coalition of each size comes before a player.
    chance = np.array([1 / (n * comb(n - 1, size)) for size in range(n)])
    sizes = inside.sum(axis=1)
    values = np.zeros(n)
    for player in range(n):
        before = np.flatnonzero(~inside[:, player])
        added = worth[before + 2**player] - worth[before]
        values[player] = chance[sizes[before]] @ added
    return values


def greatest_excess(worth: ArrayLike, allocation: ArrayLike) -> tuple[int, float]:
    """The coalition with most to gain by leaving the others, as a mask, and how much.

    An allocation of the whole worth is in the core unless that amount is positive. With a single
    player there is nobody to leave, and the answer is the empty coalition and zero.
    """
    worth, inside = _game(worth)
    n = inside.shape[1]
    if np.shape(allocation) != (n,):
        raise InputError(f"The allocation needs one amount for each of {n} players.")
    if n == 1:
        return 0, 0.0
    excess = worth - inside @ np.asarray(allocation, float)
    mask = 1 + int(excess[1:-1].argmax())  # Neither nobody nor everyone can leave the others.
    return mask, float(excess[mask])


def nucleolus(worth: ArrayLike) -> np.ndarray:
    """The allocation that makes the greatest excess least, then the next greatest, and so on.

    It is in the core whenever any allocation is. Nobody gets less than alone, unless the whole
    worth is too small for that; then the floor is dropped, which gives the prenucleolus.
    """
    worth, inside = _game(worth)
    n = inside.shape[1]
    # The solver's tolerances are absolute, so every game is brought to the same size.
    unit = (np.abs(worth).max() or 1.0) / 1e3
    worth = worth / unit
    alone = worth[2 ** np.arange(n)]
    surplus = worth[-1] - alone.sum()
    allocation = alone + surplus / n
    floor = np.minimum(alone, allocation) if surplus > -1e-9 else np.full(n, -np.inf)
    # The coalitions whose totals are final. At first that is only everyone together.
    final = inside[-1:].astype(float)
    while (moves := null_space(final)).size:
        # A coalition whose total follows from the final ones has no more say.
        can_change = np.abs(inside @ moves).max(axis=1) > 1e-9
        coalitions = inside[can_change]
        excess = worth[can_change] - coalitions @ allocation
        step = minimax(excess, coalitions, final, lower=np.minimum(floor - allocation, 0.0))
        allocation = allocation + step.point
        # A tight coalition may be slack in another optimum; one with a positive dual cannot.
        # The duals add up to one, so every round takes away at least one more dimension.
        final = np.vstack([final, coalitions[step.weights > 1e-7]])
    return np.maximum(allocation, floor) * unit + 0.0


def _game(worth: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The checked worths, and a table of who is in which coalition."""
    worth = np.asarray(worth, float)
    n = worth.size.bit_length() - 1
    if n < 1 or worth.shape != (2**n,) or worth[0] != 0 or not np.isfinite(worth).all():
        raise InputError("A game of n players needs 2**n finite worths, the first of them zero.")
    return worth, every_coalition(n)
