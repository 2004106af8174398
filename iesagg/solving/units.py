"""The bits of whole units: whether a device with a fixed cost, or a least size, is built at all.

To HiGHS a bit is a number from 0 to 1, which `iesagg.solving.unit_search` narrows. It belongs to
no player. So the rows that tie it to its device have prices, as the meter's rows do, and those
prices tell what the bit is worth.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from iesagg.solving.labelled import Duals, Objective, Solution
from iesagg.solving.solver import Solver


class Worth(NamedTuple):
    """What the bits add to a cost, at some duals."""

    #: By bit, what it adds if it is one.
    slopes: np.ndarray
    #: The least that all of them add, within the bounds that they now have.
    least: float


def worth_of_bits(solver: Solver, duals: Duals, objective: Objective) -> Worth:
    """Their reduced costs, over the runs of these duals."""
    columns = solver.program.columns(solver.cluster.bits)
    coefficients = solver.program.coefficients[solver.players.coupling][:, columns]
    by_run = objective.costs[columns] - duals.values[:, solver.players.is_coupling] @ coefficients
    lower, upper = solver.bounds(solver.cluster.bits)
    return Worth(by_run.sum(axis=0), float(np.minimum(by_run * lower, by_run * upper).sum()))


def shares_built(solver: Solver, solutions: Solution) -> np.ndarray:
    """The share of each whole unit that these solutions use. What is mere rounding is zero."""
    units = solver.cluster.whole_units
    kw = np.atleast_2d(solver.read(solutions, [unit.block.kw for unit in units])).max(axis=0)
    most_kw = np.array([unit.device.power_kw for unit in units])
    return np.where(kw > np.minimum(solver.scale.noise_kw, 1e-7 * most_kw), kw / most_kw, 0.0)


def bits_in(solver: Solver, solutions: Solution) -> np.ndarray:
    """The greatest value that each bit has in any of these solutions."""
    return np.atleast_2d(solver.read(solutions, solver.cluster.bits)).max(axis=0)


@contextmanager
def holding(solver: Solver, bits: np.ndarray | None) -> Iterator[None]:
    """Hold the bits at these values for a while, if there are any."""
    before = solver.bounds(solver.cluster.bits)
    if bits is not None:
        solver.pin(solver.cluster.bits, bits)
    try:
        yield
    finally:
        solver.set_bounds(solver.cluster.bits, *before)


def fitted(solver: Solver, capacities: np.ndarray) -> np.ndarray:
    """The period's capacities, with each whole unit's size moved to where its bit allows it."""
    kw = capacities.copy()
    id_of = dict(zip(solver.capacities.columns.tolist(), solver.capacities.ids[0], strict=True))
    for _, device, block in solver.cluster.whole_units:
        (lower,), (upper,) = solver.bounds(block.chosen)
        size = id_of[solver.program.columns(block.size).item()]
        kw[size] = kw[size].clip(
            lower * device.min_share * device.power_kw, upper * device.power_kw
        )
    return kw
