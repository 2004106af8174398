"""The players of a compiled model: whose each column and row is, and who is in."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyomo.core as pyo

from iesagg.model.cluster import Cluster
from iesagg.solving.highs import Program


class Players:
    """Players are numbered as the model lists them. The number after the last is the `meter`.

    A player that is out does nothing: its columns are held at zero, and those of its rows that
    this would break are lifted.
    """

    def __init__(self, cluster: Cluster, program: Program) -> None:
        declared = cluster.players
        self._program = program
        self.count = self.meter = len(declared)
        self.of_column = np.full(len(program.lower), self.meter)
        for k, player in enumerate(declared):
            for block in player.blocks:
                self.of_column[program.columns(block.component_objects(pyo.Var))] = k
        self.of_column[program.columns(cluster.bits)] = self.meter  # See `iesagg.solving.units`.
        self._of_owner = {owner: k for k, player in enumerate(declared) for owner in player.owners}
        self._has_sites = np.array([bool(player.blocks) for player in declared])

        of_row = program.owners(self.of_column)
        self.of_row = np.where(of_row < 0, self.meter, of_row)
        #: The rows that tie players together or to the meter, and the meter's own.
        self.coupling = np.flatnonzero(self.of_row == self.meter)
        #: The rows whose duals are kept: those, and the sites' own balances at the ends of pipes.
        self.priced = np.union1d(self.coupling, program.rows(cluster.piped.values()))
        #: Which of these are coupling rows. Only their duals are ever charged to a player.
        self.is_coupling = self.of_row[self.priced] == self.meter
        #: Whether the coupling rows are lifted.
        self.apart = False
        #: Rows that are lifted whoever is in.
        self.also_lifted = np.empty(0, int)
        self._lifted = np.empty(0, int)
        self._lifted_limits = np.empty((2, 0))
        self.inside = np.ones(self.count, bool)

    @property
    def anyone(self) -> bool:
        """Whether any site is in."""
        return bool((self.inside & self._has_sites).any())

    def of_owner(self, owner: str) -> int:
        """The player who pays an entry of the ledger. An owner who is no site is the meter."""
        return self._of_owner.get(owner, self.meter)

    def summed(self, players: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Add up amounts by their players. The meter's sum is last."""
        return np.bincount(players, amounts, self.count + 1)

    def has_column(self, columns: np.ndarray) -> np.ndarray:
        """Whether each column is that of a player who is in, or the meter's."""
        return self._present[self.of_column[columns]]

    def has_rows(self) -> np.ndarray:
        """The same of every row."""
        return self._present[self.of_row]

    def admit(self, inside: np.ndarray) -> np.ndarray:
        """Say who is in, and list the columns whose players have come or gone."""
        changed = np.append(self.inside != inside, False)
        with self.rows_restored():
            self.inside = inside
            self._present = np.append(inside, True)
            #: Who pays the constants of the ledger. A meter with nobody behind it does not.
            self.paying = np.append(inside, self.anyone)
        return np.flatnonzero(changed[self.of_column]).astype(np.int32)

    @contextmanager
    def rows_restored(self) -> Iterator[None]:
        """Give the lifted rows their limits back for a moment, and then lift what needs it."""
        program = self._program
        program.set_row_bounds(self._lifted, *self._lifted_limits)
        yield
        excludes_zero = (program.row_lower > 0) | (program.row_upper < 0)
        lifted = excludes_zero & ~self.has_rows()
        lifted[self.also_lifted] = True
        if self.apart:
            lifted[self.coupling] = True
        self._lifted = np.flatnonzero(lifted)
        self._lifted_limits = np.array([program.row_lower[lifted], program.row_upper[lifted]])
        program.set_row_bounds(self._lifted, -np.inf, np.inf)
