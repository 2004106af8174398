"""The least transfers that keep a list of groups from leaving, and each player above its floor."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from iesagg.solving.quadratic import least_squares

#: Each optimum is held to within this many units, so that rounding leaves the next programme room.
ROOM = 1e-5


class Split(NamedTuple):
    """Money a day."""

    #: What each player receives. It is negative for one that pays.
    transfers: np.ndarray
    #: What some group still gains by leaving. Unless that is only rounding, the core is empty.
    excess: float


@dataclass
class _Splits:
    """The splits that are still in the running: ``rows @ x >= least`` and ``total @ x == amount``.

    No variable is negative.
    """

    rows: np.ndarray
    least: np.ndarray
    total: np.ndarray
    amount: float

    def require(self, rows: np.ndarray, least: np.ndarray) -> None:
        self.rows = np.vstack([self.rows, rows])
        self.least = np.append(self.least, least)

    def require_nearly(self, rows: np.ndarray, least: np.ndarray, give: np.ndarray) -> float:
        """Keep those with ``rows @ x + give * miss >= least``, for the least miss; return that."""
        matrix = np.block([[self.rows, np.zeros((len(self.rows), 1))], [rows, give[:, None]]])
        miss = linprog(
            np.append(np.zeros(len(self.total)), 1.0),
            A_ub=-matrix,
            b_ub=-np.append(self.least, least),
            A_eq=[np.append(self.total, 0.0)],
            b_eq=[self.amount],
        ).fun
        self.require(rows, least - give * miss - ROOM)
        return float(miss)

    def keep_least(self, weights: np.ndarray) -> float:
        """Keep those with the least ``weights @ x``, and return that."""
        return self.require_nearly(-weights[None], np.zeros(1), np.ones(1))


def least_transfers(
    gains: np.ndarray,
    total: float,
    inside: np.ndarray,
    worth: np.ndarray,
    noise: float,
    floors: np.ndarray | None = None,
    alone: np.ndarray | None = None,
) -> Split:
    """Transfers that bring the players' ``gains`` to ``total``, and into the core of some groups.

    ``inside`` has a row a group and a column a player. This is a lexicographic optimisation, in
    which each programme chooses among the optima of the one before. It makes least, in turn, what
    any group gains by leaving, the total shortfall below the ``floors``, the greatest shortfall as
    a share of its floor, and the money that moves. Of the transfers that are left, it takes those
    most in proportion to the gains.

    Before all that, each player gets what it saves ``alone``, if the total is enough. Nobody would
    sign for less, however much it spared the others from being tempted.
    """
    count = len(gains)
    unit = 1e3 * noise  # The solvers' tolerances are absolute.
    lacking = (worth - inside @ gains) / unit
    below = np.empty(0) if floors is None else (floors - gains) / unit
    unshared = (total - gains.sum()) / unit
    if max([*lacking, *below, abs(unshared)]) * unit <= noise:
        return Split(np.zeros(count), 0.0)

    # The variables are what each player receives, what each pays, and each one's shortfall.
    receives, pays, short = np.split(np.eye(2 * count + len(below)), [count, 2 * count])
    to_player = receives - pays
    splits = _Splits(to_player[:0], np.empty(0), to_player.sum(axis=0), unshared)
    if alone is not None and alone.sum() <= total:
        splits.require(to_player, (alone - gains) / unit - ROOM)
    excess = splits.require_nearly(inside @ to_player, lacking, np.ones(len(lacking)))
    if floors is not None:
        splits.require(to_player + short, below)
        if splits.keep_least(short.sum(axis=0)) > ROOM and floors.any():
            has_floor = floors > 0
            relative_floors = floors[has_floor] / floors.max()
            splits.require_nearly(-short[has_floor], 0 * relative_floors, relative_floors)
    least_moved = splits.keep_least((receives + pays).sum(axis=0))
    splits.least[-1] -= 10 * ROOM  # An interior-point method needs more room.

    # A player with a small gain is costly to move, and so pays or receives little.
    relative_gains = gains / max(np.abs(gains).max(), unit)
    weights = 1 / np.maximum(relative_gains, 1e-3) @ (receives + pays)
    least = [*splits.least, unshared]
    most = [*np.full(len(splits.least), np.inf), unshared]
    size = max(least_moved, 1.0)
    solution = least_squares(
        target=np.zeros(len(weights)),
        weights=weights,
        matrix=np.vstack([splits.rows, splits.total]),
        rows=np.array([least, most]) / size,
        bounds=np.array([np.zeros(len(weights)), np.full(len(weights), np.inf)]),
    )
    transfers = to_player @ solution * size * unit
    return Split(np.where(np.abs(transfers) > noise / 10, transfers, 0.0), excess * unit)
