"""Solve any linear Pyomo model, such as a chapter's toy."""

from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from iesagg.errors import Infeasible, InputError
from iesagg.solving.highs import Program
from iesagg.solving.matrix import Components

#: HiGHS takes a coefficient of this size or less for zero.
_IGNORED = 1e-9


def _check_ignored(program: Program) -> None:
    """Refuse a solution that breaks a row because HiGHS took a tiny coefficient for zero."""
    ignored = program.coefficients.copy()
    ignored.data[np.abs(ignored.data) > _IGNORED] = 0
    sizes = np.abs(program.values)
    if (abs(ignored) @ sizes > 1e-6 + 1e-9 * (abs(program.coefficients) @ sizes)).any():
        raise InputError(
            f"A constraint has a coefficient of {_IGNORED:g} or less that matters, but is so small "
            "that the solver ignores it. Rescale that constraint or its variable."
        )


def solve(model: pyo.Block) -> float:
    """Solve a linear Pyomo model, load its variables and return the objective.

    Raises :class:`~iesagg.Infeasible` if it has no solution, and :class:`~iesagg.InputError` if it
    is unbounded or holds what HiGHS cannot, such as an SOS constraint. Its free variables are then
    left without values.
    """
    try:
        program = Program(model)
        objective = program.solve()
        _check_ignored(program)
    except (Infeasible, ValueError, MemoryError):
        for variable in model.component_data_objects(pyo.Var):
            if not variable.fixed:
                variable.set_value(None)
        raise
    program.load()
    return program.sense * objective + 0.0


class Solved(NamedTuple):
    objective: float
    #: How the objective moves with the right-hand side of each constraint that was asked for.
    prices: np.ndarray


def solve_sized(model: pyo.Block, size: float, priced: Components = ()) -> Solved:
    """Minimise an LP whose variables are about this ``size``, in any units, and load them."""
    program = Program(model, size)
    objective = program.solve()
    program.load()
    return Solved(objective, program.duals[program.rows(priced)])
