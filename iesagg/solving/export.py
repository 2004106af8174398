"""A model as arrays, for a solver other than ours, such as the one in the book's labs."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from scipy import sparse

from iesagg.case import Case, candidate_names
from iesagg.solving.labelled import Objective
from iesagg.solving.matrix import Components
from iesagg.solving.solver import Solver
from iesagg.solving.ties import tie_breaks


class Export:
    """The loaded run of a solver, and where the parts of its model lie in those arrays."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.cluster = solver.cluster
        self.model = solver.cluster.model

    @classmethod
    def of(cls, case: Case, sites: str | None = None, fixed: Iterable[str] | None = None) -> Self:
        """The first day of some candidates and fixed sites, by default all."""
        fixed = case.community if fixed is None else tuple(fixed)
        return cls(Solver.of(case, candidate_names(case, sites), fixed, limits=True))

    @property
    def coefficients(self) -> sparse.csr_array:
        return self.solver.program.coefficients

    @property
    def bounds(self) -> dict[str, np.ndarray]:
        """Those of the columns and of the rows, under the names that HiGHS gives them."""
        program = self.solver.program
        return {
            "colLower": program.lower.copy(),
            "colUpper": program.upper.copy(),
            "rowLower": program.row_lower.copy(),
            "rowUpper": program.row_upper.copy(),
        }

    def costs(self, objective: Objective | None = None) -> np.ndarray:
        """The cost of each column in an objective, by default the ledger's, without constants."""
        return (objective or self.solver.cost).costs.copy()

    @property
    def tie_breaks(self) -> np.ndarray:
        return tie_breaks(self.solver).costs

    def columns(self, variables: Components) -> np.ndarray:
        return self.solver.program.columns(variables)

    def rows(self, constraints: Components) -> np.ndarray:
        return self.solver.program.rows(constraints)

    def reader(self, expressions: Iterable[Any]) -> sparse.csr_array:
        """The matrix that turns a solution into the values of these expressions."""
        return self.solver.program.linear(expressions).matrix

    def constant(self, player: int) -> float:
        """What a player pays whatever it does, such as a fixed site's upkeep. No column has it."""
        return float(self.solver.cost.constants[player])

    def part(self, player: int) -> dict[str, np.ndarray]:
        """A player's columns and rows. The number after the last player's is the meter's."""
        players = self.solver.players
        return {
            "columns": np.flatnonzero(players.of_column == player),
            "rows": np.flatnonzero(players.of_row == player),
        }
