"""An exported model as plain data, with the way its bounds and costs follow some settings."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from iesagg.solving.export import Export


class Snapshot(NamedTuple):
    coefficients: sparse.csr_array
    #: The costs and bounds, under the names that the solver in the page gives them.
    vectors: dict[str, np.ndarray]


def snapshot(day: Export) -> Snapshot:
    return Snapshot(day.coefficients, {"colCost": day.costs(), **day.bounds})


def by_rows(matrix: sparse.csr_array) -> dict[str, np.ndarray]:
    return {"starts": matrix.indptr, "indices": matrix.indices, "values": matrix.data}


def _slopes(base: Snapshot, lowered: Snapshot, step: float) -> dict[str, list[tuple[int, float]]]:
    """What each cost and bound gains for one unit of a setting, as pairs of index and slope."""
    ours, theirs = base.coefficients, lowered.coefficients
    if ours.shape != theirs.shape or (ours != theirs).nnz:
        raise ValueError("A lab's setting may change bounds and costs, but no coefficient.")
    slopes = {}
    for name, vector in base.vectors.items():
        other = lowered.vectors[name]
        if moved := np.flatnonzero(vector != other).tolist():
            slopes[name] = [(i, float(vector[i] - other[i]) / step) for i in moved]
    return slopes


def programme(build: Callable[..., Snapshot], **at: float | Sequence[float]) -> dict[str, Any]:
    """The LP that ``build(**at)`` gives, and the slopes of its numbers in each setting.

    The numbers must be affine in the settings. We find the slopes by lowering each setting, or each
    entry of a list, by one; and a small setting by half of it. So the page can set up any other LP
    without knowing what a row means.
    """
    base, slopes = build(**at), {}
    for name, value in at.items():
        if isinstance(value, Sequence):
            step = 1.0
            lowered = list(value - np.eye(len(value)))
        else:
            step = value / 2 if 0 < value < 1 else 1.0
            lowered = [value - step]
        slopes[name] = [_slopes(base, build(**at | {name: each}), step) for each in lowered]
    return {
        "matrix": by_rows(base.coefficients),
        "vectors": base.vectors,
        "at": at,
        "slopes": slopes,
    }
