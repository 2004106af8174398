"""Where the solve of a group begins, given the groups that have been solved.

``shares`` are by player: those of a blend, or the `players` of a group. ``known`` has the
capacities of each solved group.
"""

from collections.abc import Mapping

import numpy as np

from iesagg.sharing.appraisal import Appraisal
from iesagg.sharing.groups import Group
from iesagg.solving.highs import Basis

#: The peaks of a group that differs in more than this share of the players are a poor start.
FAR = 0.2


def nearest_capacities(
    shares: np.ndarray, known: Mapping[Group, np.ndarray], has_sizes: bool
) -> np.ndarray | None:
    """Those of the most similar group. Its sizes are a good start however far it is."""
    distances = {other: np.abs(shares - other.players.astype(float)).sum() for other in known}
    nearest = min(known, key=distances.__getitem__)
    if distances[nearest] > FAR * len(shares) and not has_sizes:
        return None
    return known[nearest]


def low_peaks(
    shares: np.ndarray, known: Mapping[Group, np.ndarray], weights: np.ndarray
) -> np.ndarray:
    """The lowest of the known peaks, each scaled by its players' positive ``weights``.

    A rough guess serves joined days, unless it is far too high.
    """
    scaled = [
        peaks * (weights @ shares) / max(weights @ other.players, weights.min())
        for other, peaks in known.items()
    ]
    return np.min(scaled, axis=0)


def basis_next_to(group: Group, solved: Mapping[Group, Appraisal]) -> Basis | None:
    """That of a solved group that differs in one candidate. It saves two thirds of a solve."""
    for other, appraisal in solved.items():
        is_next = other.community == group.community and other.distance(group) == 1
        if is_next and appraisal.basis:
            return appraisal.basis
    return None
