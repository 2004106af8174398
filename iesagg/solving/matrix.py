"""A linear Pyomo model as arrays: coefficients, bounds and costs."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.repn import generate_standard_repn
from scipy import sparse

from iesagg.errors import InputError

#: What a model may hold beside blocks. Anything else, such as an SOS constraint, is refused.
_UNDERSTOOD = {"Constraint", "Expression", "Objective", "Param", "RangeSet", "Set", "SetOf", "Var",
               "Block", "BuildAction", "BuildCheck", "Suffix", "Port"}  # fmt: skip

#: A Pyomo variable or constraint, one member of such a thing, or any iterable of those.
Components = Any


class Linear(NamedTuple):
    """Some expressions, whose values at a solution are ``matrix @ solution + constants``."""

    matrix: sparse.csr_array
    constants: np.ndarray


class Rows(NamedTuple):
    """Some constraints as they read at one time."""

    rows: np.ndarray
    coefficients: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class _Places:
    """Where each variable stands among the columns, or each constraint among the rows."""

    def __init__(self, members: list[Any]) -> None:
        self.of_member = {id(member): place for place, member in enumerate(members)}
        self._of_component: dict[int, tuple[Any, np.ndarray]] = {}

    def __call__(self, components: Components) -> np.ndarray:
        if id(components) in self.of_member:
            return np.array([self.of_member[id(components)]], np.int32)
        if id(components) in self._of_component:
            return self._of_component[id(components)][1]
        if isinstance(components, IndexedComponent):
            places = np.array([self.of_member[id(each)] for each in components.values()], np.int32)
            # The component is kept too, so that no other object can take its identity.
            self._of_component[id(components)] = components, places
            return places
        return np.concatenate([np.empty(0, np.int32), *map(self, components)])


class Matrix:
    """A column a variable, and a row a constraint. A maximum is compiled negated."""

    def __init__(self, model: pyo.Block) -> None:
        self.variables = list(model.component_data_objects(pyo.Var))
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        _check(model, self.variables, objectives)
        #: The columns of some variables, and the rows of some constraints.
        self.columns = _Places(self.variables)
        self.rows = _Places(constraints)

        self.coefficients, (self.row_lower, self.row_upper) = self._read(constraints)
        self.lower, self.upper = _limits(
            (variable.value, variable.value) if variable.fixed else variable.bounds
            for variable in self.variables
        )
        self.integer = np.array([variable.is_integer() for variable in self.variables], bool)
        self.sense = int(objectives[0].sense) if objectives else 1
        objective = self.linear([self.sense * objectives[0].expr if objectives else 0])
        self.costs = objective.matrix.toarray()[0]
        self.offset = float(objective.constants[0])

    def linear(self, expressions: Iterable[Any]) -> Linear:
        starts = [0]
        columns: list[int] = []
        factors: list[float] = []
        constants = []
        column_of = self.columns.of_member
        for expression in expressions:
            if id(expression) in column_of:  # A bare variable needs no walk through a tree.
                columns.append(column_of[id(expression)])
                factors.append(1.0)
                constants.append(0.0)
            else:
                terms = generate_standard_repn(expression, quadratic=False)
                if not terms.is_linear():
                    raise InputError(f"Not linear: {expression}")
                try:
                    columns += [column_of[id(variable)] for variable in terms.linear_vars]
                except KeyError:
                    fault = f"A variable is not part of the model, in {expression}"
                    raise InputError(fault) from None
                factors += terms.linear_coefs
                constants.append(terms.constant)
            starts.append(len(columns))
        shape = (len(constants), len(self.variables))
        matrix = sparse.csr_array((factors, columns, starts), shape, dtype=float)
        return Linear(matrix, np.array(constants, float))

    def _read(self, constraints: Iterable[Any]) -> tuple[sparse.csr_array, np.ndarray]:
        """The coefficients of single constraints, and their lower and upper limits."""
        parts = [row.to_bounded_expression(evaluate_bounds=True) for row in constraints]
        matrix, constants = self.linear(body for _, body, _ in parts)
        return matrix, _limits((least, most) for least, _, most in parts) - constants

    def read_rows(self, constraints: list[pyo.Constraint]) -> Rows:
        """These constraints with the present values of their mutable parameters.

        A parameter may not make a coefficient zero, which would change the matrix's pattern.
        """
        members = (member for constraint in constraints for member in constraint.values())
        matrix, (lower, upper) = self._read(members)
        matrix.sort_indices()
        return Rows(self.rows(constraints), matrix.data, lower, upper)

    def row_of_each_entry(self) -> np.ndarray:
        """The row of each stored coefficient. Its column is in ``coefficients.indices``."""
        matrix = self.coefficients
        return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))

    def owners(self, of_column: np.ndarray) -> np.ndarray:
        """For each row, the label that all of its columns have, or else -1."""
        rows = self.row_of_each_entry()
        labels = of_column[self.coefficients.indices]
        least = np.full(len(self.row_lower), np.iinfo(int).max)
        most = np.full(len(self.row_lower), -1)
        np.minimum.at(least, rows, labels)
        np.maximum.at(most, rows, labels)
        return np.where(least == most, most, -1)


def _check(model: pyo.Block, variables: list, objectives: list) -> None:
    """Refuse whatever HiGHS would not see, rather than solve another model."""
    if not model.is_constructed():
        raise InputError("The model is abstract. Call its create_instance() first.")
    for part in model.component_objects(active=True):
        if part.ctype.__name__ not in _UNDERSTOOD and len(part):
            raise InputError(
                f"{part.name} is of kind {part.ctype.__name__}, which this solver cannot hold. "
                "State it with binary variables and linear constraints."
            )
    if len(objectives) > 1:
        raise InputError(f"The model has {len(objectives)} active objectives. Keep one.")
    one_of_each_domain = {id(v.domain): v for v in variables if not v.fixed}
    for variable in one_of_each_domain.values():
        if not (variable.is_continuous() or variable.is_integer()):
            raise InputError(f"{variable.name} must range over an interval of reals or integers.")


def _limits(pairs: Iterable[tuple[float | None, float | None]]) -> np.ndarray:
    """Lower and upper limits as two rows, infinite where there is none."""
    limits = np.array(list(pairs), float).reshape(-1, 2)
    return np.where(np.isnan(limits), [-np.inf, np.inf], limits).T.copy()
