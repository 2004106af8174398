"""The capacities of a compiled model: values that many of its runs through the period share."""

import numpy as np

from iesagg.model.span import Span
from iesagg.solving.matrix import Matrix


class Capacities:
    """The model has a column for each capacity that one run needs. The period has more of them.

    A one-day model has one column for its peak, say, and a year has twelve peaks. Each capacity of
    the period has an id, and ``ids[run]`` says which of them the columns stand for.
    """

    def __init__(self, span: Span, matrix: Matrix) -> None:
        declared = span.capacities
        self.runs = span.period.days // span.case.days
        self.columns = matrix.columns(capacity.variable for capacity in declared)
        self.ids = np.empty((self.runs, 0), int)
        self.count = 0
        for capacity in declared:
            distinct, ids = np.unique(capacity.labels, return_inverse=True)
            ids = self.count + ids.reshape(capacity.labels.shape)
            self.ids = np.hstack([self.ids, ids])
            self.count += len(distinct)

        sizes = [capacity for capacity in declared if capacity.unused is not None]
        #: The columns of the sizes, their places among `columns`, and those of what is unused.
        self.sizes = matrix.columns(size.variable for size in sizes)
        self.size_places = np.flatnonzero(np.isin(self.columns, self.sizes))
        self.peak_places = np.flatnonzero(~np.isin(self.columns, self.sizes))
        self.unused = matrix.columns(size.unused for size in sizes)

        # For each peak and step: the flow's column, the place of its peak, and whether it counts.
        peaks = [capacity for capacity in declared if capacity.flow is not None]
        place = {column: k for k, column in enumerate(self.columns.tolist())}
        self._flows = matrix.columns(peak.flow for peak in peaks)
        over = [matrix.columns(peak.variable)[peak.index] for peak in peaks]
        self._peak_places = np.array([place[c] for columns in over for c in columns.tolist()], int)
        counts = [self._by_run(peak.counts(span.period)) for peak in peaks if peak.counts]
        self._counts = np.hstack([np.empty((self.runs, 0), bool), *counts])

    def _by_run(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.runs, -1)

    def summed(self, by_run_and_column: np.ndarray) -> np.ndarray:
        """Add up values by run and column to one for each of the period's capacities."""
        return np.bincount(self.ids.ravel(), by_run_and_column.ravel(), self.count)

    def needed(self, values: np.ndarray, run: int) -> np.ndarray:
        """The kW of each of `columns` that one run's solution needs. A peak may be set higher."""
        kw = values[self.columns]
        kw[self._peak_places] = 0
        np.maximum.at(kw, self._peak_places, values[self._flows] * self._counts[run])
        return kw

    def needed_by(self, values: np.ndarray, first_run: int) -> np.ndarray:
        """The kW of each of the period's capacities that the solutions of successive runs need."""
        kw = np.zeros(self.count)
        for run, of_run in enumerate(np.atleast_2d(values), first_run):
            np.maximum.at(kw, self.ids[run], self.needed(of_run, run))
        return kw
