"""Small programmes that are given as arrays: the master problems of decompositions."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from iesagg.errors import Infeasible
from iesagg.solving.highs import Program

#: The search in `best_subset` stops branching here. Its bound holds all the same.
MAX_NODES = 2000


class Minimax(NamedTuple):
    """The point at which the greatest of some linear functions is least."""

    point: np.ndarray
    #: Each function's dual. They add up to one, and only the greatest functions have any.
    weights: np.ndarray


def minimax(
    levels: np.ndarray, slopes: np.ndarray, unchanged: np.ndarray, lower: np.ndarray
) -> Minimax:
    """The ``x`` that makes the greatest of ``levels - slopes @ x`` least.

    It keeps to ``unchanged @ x == 0`` and to ``x >= lower``.
    """
    # The variables are x, and last the greatest value.
    under_greatest = np.column_stack([slopes, np.ones(len(slopes))])
    stay_zero = np.column_stack([unchanged, np.zeros(len(unchanged))])
    zeros = np.zeros(len(unchanged))
    program = Program.from_arrays(
        costs=np.append(np.zeros_like(lower), 1.0),
        matrix=np.vstack([under_greatest, stay_zero]),
        rows=(np.append(levels, zeros), np.append(np.full_like(levels, np.inf), zeros)),
        bounds=(np.append(lower, -np.inf), np.inf),
    )
    program.solve()
    return Minimax(program.values[:-1], np.abs(program.duals[: len(levels)]))


class Subset(NamedTuple):
    """The best subset that was found."""

    #: For each item, whether it is in.
    chosen: np.ndarray
    #: No allowed subset is worth more.
    bound: float


def best_subset(
    values: np.ndarray,
    cuts: tuple[np.ndarray, np.ndarray],
    allowed: tuple[np.ndarray, np.ndarray],
    excluded: np.ndarray,
) -> Subset | None:
    """The Benders master problem: the ``x`` of zeros and ones with the most value less cost.

    Its value is ``values @ x``, and its cost is a sum over parts. ``cuts`` holds slopes by cut,
    part and item, and constants by cut and part: a part costs the greatest of its
    ``slopes @ x + constants``, or zero if that is more. ``allowed`` holds a matrix, and the most
    that ``matrix @ x`` may be. No ``x`` begins with a row of ``excluded``. It is ``None`` if none
    is left.
    """
    slopes, constants = cuts
    matrix, most = allowed
    cut_count, parts, items = slopes.shape
    # A "no-good" row asks that x differs from an excluded subset in at least one item.
    no_good = np.pad(np.where(excluded, 1.0, -1.0), ((0, 0), (0, items - excluded.shape[1])))
    no_good_most = np.count_nonzero(excluded, axis=1) - 1
    # The variables are x, and then the cost of each part.
    on_items = np.vstack([slopes.reshape(-1, items), matrix, no_good])
    on_costs = np.zeros((len(on_items), parts))
    on_costs[: cut_count * parts] = -np.tile(np.eye(parts), (cut_count, 1))
    is_item = np.arange(items + parts) < items
    program = Program.from_arrays(
        costs=np.append(-values, np.ones(parts)),
        matrix=np.hstack([on_items, on_costs]),
        rows=(-np.inf, np.concatenate([-constants.ravel(), most, no_good_most])),
        bounds=(0, np.where(is_item, 1, np.inf)),
        integer=is_item,
    )
    program.stop_at(0.0, nodes=MAX_NODES)
    try:
        program.solve()
    except Infeasible:
        return None
    return Subset(program.values[:items] > 0.5, -program.bound)


class BitCuts(NamedTuple):
    """Lower bounds on one cost: it is at least each of ``levels + slopes @ bits``."""

    levels: np.ndarray
    slopes: np.ndarray


def least_floor(floors: BitCuts, lower: np.ndarray, upper: np.ndarray) -> float:
    """The least cost that the floors allow, for any whole bits within these bounds."""
    if not len(floors.levels):
        return -np.inf
    levels = floors.levels + floors.slopes @ lower
    slopes = floors.slopes[:, lower < upper]
    base = float((levels + slopes.clip(max=0).sum(axis=1)).max())
    if len(levels) == 1 or not slopes.any():
        return base
    # The variables are the free bits, and last the cost above the base.
    unit = float(np.median(np.abs(slopes[slopes != 0]))) + 1e-6 * np.abs(slopes).max()
    is_bit = np.arange(slopes.shape[1] + 1) < slopes.shape[1]
    program = Program.from_arrays(
        costs=np.where(is_bit, 0.0, 1.0),
        matrix=np.column_stack([-slopes / unit, np.ones(len(levels))]),
        rows=((levels - base) / unit, np.inf),
        bounds=(0, np.where(is_bit, 1, np.inf)),
        integer=is_bit,
    )
    program.stop_at(0.0, nodes=MAX_NODES)
    program.branch_only(brief=True)
    program.solve()
    return base + unit * max(program.bound, 0.0)


def best_weights(levels: np.ndarray, uses: np.ndarray) -> np.ndarray:
    """The weights, by option and slot, with the greatest ``(weights * levels).sum()``.

    In each slot, the options' weights add up to one. ``uses`` is by option, slot and budget, and
    the weighted uses of each budget add up to at most one.
    """
    options, slots, budgets = uses.shape
    # The dual programme is the smaller one: it has a variable for each slot and each budget.
    in_slot = sparse.vstack([sparse.eye_array(slots)] * options)
    program = Program.from_arrays(
        costs=np.ones(slots + budgets),
        matrix=sparse.hstack([in_slot, uses.reshape(options * slots, budgets)]),
        rows=(levels.ravel(), np.inf),
        bounds=(np.append(np.full(slots, -np.inf), np.zeros(budgets)), np.inf),
    )
    program.solve()
    return program.duals.reshape(options, slots)
