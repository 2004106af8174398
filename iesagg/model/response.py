"""Best response: what each player does, and pays, if prices stand in for its meter.

Put any prices on the rows that tie the players together, and the programme falls apart into one
for each player. By weak duality their least costs add up to a floor under the joint cost.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from iesagg.model.operation import Operation
from iesagg.model.period import relax
from iesagg.model.switches import branch_and_bound


class Responses(NamedTuple):
    """Each player's least cost at some prices."""

    #: With switches partly on; and with whole ones, to within a tolerance, which may cost more.
    relaxed: np.ndarray
    whole: np.ndarray
    #: The first of these by solution and player, without what the players' capacities cost.
    daily: np.ndarray


def at_prices(op: Operation, costs: np.ndarray, rows: np.ndarray, duals: np.ndarray) -> np.ndarray:
    """The objective in which players pay their own ``costs``, and ``duals`` on these rows."""
    prices = np.zeros(len(op.row_player))
    prices[rows] = duals
    return np.where(op.player >= 0, costs - prices @ op.program.coefficients, 0.0)


@contextmanager
def _apart(op: Operation) -> Iterator[None]:
    """Let everyone in, and lift whatever ties them together."""
    inside, bases, rates, op.apart = op.inside, op.bases, op.capacity_rates.copy(), True
    op.admit(np.ones_like(inside))
    op.capacity_rates[op.capacity_ids[:, op.player[op.capacity] < 0]], op.bases = 0.0, {}
    try:
        yield
    finally:
        op.capacity_rates, op.bases, op.apart = rates, bases, False
        op.admit(inside)
        op.load(op.day)


def responses(
    op: Operation,
    days: range,
    duals: np.ndarray,
    running: bool = True,
    tolerance: float = np.inf,
    optimum: np.ndarray | None = None,
) -> Responses:
    """The responses over these days to ``duals``, which are by day and coupling row.

    Without ``running``, the players' own costs do not count.

    If ``duals`` are those of an ``optimum``, each player that is in it already responds best there.
    Then only the others are solved.
    """
    objectives: dict[int, np.ndarray] = {}

    def objective() -> np.ndarray:
        own = duals[(op.day - days.start) // op.days]
        objectives[op.day] = at_prices(op, running * op.costs, op.coupling, own)
        return objectives[op.day]

    known = optimum is not None and op.days < len(days)
    absent = ~op.inside
    with _apart(op):
        if known:
            op.admit(absent)
        solutions = relax(op, days, objective).solutions + (optimum if known else 0.0)
        paid = np.array([objectives[day] for day in days[:: op.days]]) * solutions
        ids = op.capacity_ids[[day // op.days for day in days[:: op.days]]]
        once, player = np.zeros(len(op.capacity_rates)), np.zeros(len(op.capacity_rates), int)
        np.maximum.at(once, ids, paid[:, op.capacity])  # A capacity is paid for once.
        paid[:, op.capacity], player[ids] = 0, op.player[op.capacity]
        count = len(op.inside) + 1  # The first is nobody's.
        daily = np.array([np.bincount(op.player + 1, own, count)[1:] for own in paid])
        relaxed = daily.sum(axis=0) + np.bincount(player + 1, once, count)[1:]
        whole = relaxed.copy()
        for k in np.unique(op.player[op.program.integer]) if np.isfinite(tolerance) else ():
            if k >= 0:
                own = np.flatnonzero(op.player == k)
                part = op.program.part(own, np.zeros(len(op.player)), op.program.integer[own])
                bound = branch_and_bound(op, None, tolerance, part=part).bound
                whole[k] = np.maximum(whole[k], bound)
    return Responses(relaxed, whole, daily)
