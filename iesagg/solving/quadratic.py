"""The point of a polyhedron nearest to a target, for choosing one of many optima by a rule."""

from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from iesagg.errors import InputError


class Attempt(NamedTuple):
    accuracy: float
    #: By how much the rows' limits are widened.
    widening: float
    iterations: int


#: A set of optima has no interior, so rounding can leave it just empty. Then less will do.
ATTEMPTS = (
    Attempt(1e-9, 0, 30),
    Attempt(1e-7, 0, 80),
    Attempt(1e-5, 0, 80),
    Attempt(1e-7, 1e-5, 80),
    Attempt(1e-6, 1e-4, 80),
)


def least_squares(
    target: np.ndarray, weights: np.ndarray, matrix: Any, rows: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The ``x`` with the least ``weights @ (x - target)**2``, by an interior-point method.

    ``rows`` holds the least and the greatest ``matrix @ x``, and ``bounds`` those of ``x``.
    """
    matrix = sparse.csr_matrix(matrix, dtype=float)
    for accuracy, widening, iterations in ATTEMPTS:
        least = rows[0] - widening
        most = rows[1] + widening
        equal = least == most
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = accuracy
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = accuracy / 100
        solver.settings.max_iter = iterations
        solver.setup(
            sparse.diags(weights.astype(float), format="csc"),
            -(weights * target),
            matrix[equal].tocsc(),
            least[equal],
            matrix[~equal].tocsc(),
            least[~equal],
            most[~equal],
            *bounds.copy(),
        )
        if (status := solver.solve()) == piqp.PIQP_SOLVED:
            return np.array(solver.result.x)
    raise InputError(
        f"The solver gave up on the prices or transfers ({status.name}). "
        "Look for numbers that are far too large or too small."
    )
