"""The states of a compiled one-day model: what each day takes over, and what it hands on."""

import numpy as np
from scipy import sparse

from iesagg.model.span import Span
from iesagg.solving.matrix import Matrix


class States:
    """``before @ values`` are a day's states as it begins, and ``after @ values`` as it ends."""

    def __init__(self, span: Span, matrix: Matrix) -> None:
        declared = span.states if span.case.days < span.period.days else []
        self.count = len(declared)
        self.before: sparse.csr_array = matrix.linear(state.before for state in declared).matrix
        last = span.steps[-1]
        self.after: sparse.csr_array = matrix.linear(state.after[last] for state in declared).matrix
        #: Which states must end the period where they began it.
        self.cyclic = np.array([state.closing is not None for state in declared], bool)
        #: The rows that say so of a single day, which joined days replace by one for the period.
        self.closing_rows = matrix.rows(s.closing for s in declared if s.closing is not None)
        #: The rows that hold for the period's first day only.
        self.opening_rows = matrix.rows(s.opening for s in declared if s.opening is not None)

    def rows_to_lift(self, day: int) -> np.ndarray:
        """The rows that do not hold for this day, once it is joined to the others."""
        return np.append(self.closing_rows, self.opening_rows) if day else self.closing_rows
