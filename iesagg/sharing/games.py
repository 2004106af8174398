"""Cooperative games. ``worth[mask]`` is the worth of the players whose bits are set in ``mask``."""

from math import comb

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import null_space

from iesagg.errors import InputError
from iesagg.paper.screens import every_membership
from iesagg.solving.highs import Program


def shapley(worth: ArrayLike) -> np.ndarray:
    """Eqs. 19 and 20: what each player adds on joining, averaged over all orders of joining."""
    worth, inside = _game(worth)
    n = inside.shape[1]
    weight = np.array([1 / (n * comb(n - 1, size)) for size in range(n)])
    sizes, values = inside.sum(axis=1), np.zeros(n)
    for i in range(n):
        before = np.flatnonzero(~inside[:, i])
        values[i] = weight[sizes[before]] @ (worth[before | 1 << i] - worth[before])
    return values


def greatest_excess(worth: ArrayLike, allocation: ArrayLike) -> tuple[int, float]:
    """The coalition with most to gain by leaving the others, as a mask, and how much.

    An allocation of the whole worth is in the core unless that amount is positive. With a single
    player there is nobody to leave, and the answer is the empty coalition and zero.
    """
    worth, inside = _game(worth)
    if np.shape(allocation) != inside.shape[1:]:
        raise InputError(f"The allocation needs one amount for each of {inside.shape[1]} players.")
    excess = worth - inside @ np.asarray(allocation, float)
    mask = 1 + int(excess[1:-1].argmax()) if len(worth) > 2 else 0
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
    worth, alone = worth / unit, worth[1 << np.arange(n)] / unit
    surplus = worth[-1] - alone.sum()
    allocation = alone + surplus / n
    floor = np.minimum(alone, allocation) if surplus > -1e-9 else np.full(n, -np.inf)
    settled = inside[-1:].astype(float)
    while (moves := null_space(settled)).size:
        # A coalition whose total follows from the settled ones has no more say.
        unsettled = np.abs(inside @ moves).max(axis=1) > 1e-9
        rows = inside[unsettled]
        excess = worth[unsettled] - rows @ allocation
        step, duals = _lower_greatest_excess(rows, excess, settled, floor - allocation)
        allocation = allocation + step
        # A tight coalition may be slack in another optimum; one with a positive dual cannot.
        # The duals add up to one, so every round settles at least one more dimension.
        settled = np.vstack([settled, rows[duals > 1e-7]])
    return np.maximum(allocation, floor) * unit + 0.0


def _lower_greatest_excess(
    rows: np.ndarray, excess: np.ndarray, settled: np.ndarray, least_step: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One round: the best change to the allocation, and the dual of each coalition."""
    # The columns are each player's step, and last the greatest excess, which is minimised.
    no_greater_excess = np.column_stack([rows, np.ones(len(rows))])
    settled_totals_stay = np.column_stack([settled, np.zeros(len(settled))])
    stay = np.zeros(len(settled))
    program = Program.from_arrays(
        costs=np.append(np.zeros_like(least_step), 1.0),
        matrix=np.vstack([no_greater_excess, settled_totals_stay]),
        rows=(np.append(excess, stay), np.append(np.full_like(excess, np.inf), stay)),
        bounds=(np.append(np.minimum(least_step, 0.0), -np.inf), np.inf),
    )
    program.solve()
    return program.values[:-1], np.abs(program.duals[: len(rows)])


def _game(worth: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The checked worths, and a table of who is in which coalition."""
    worth = np.asarray(worth, float)
    n = worth.size.bit_length() - 1
    if n < 1 or worth.shape != (2**n,) or worth[0] != 0 or not np.isfinite(worth).all():
        raise InputError("A game of n players needs 2**n finite worths, the first of them zero.")
    return worth, every_membership(n)
