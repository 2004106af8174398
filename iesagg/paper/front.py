"""Fronts: tables of plans of which none is better than another in every objective."""

from collections.abc import Sequence

import moocore
import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.paper.topsis import topsis
from iesagg.questions.plan import OBJECTIVES
from iesagg.tolerance import NOISE, Scale

#: The column behind each name in ``[search] objectives``.
COLUMNS = {
    "savings": "savings_per_day",
    "curtailment": "curtailment_rate",
    "peak": "peak_import_kw",
    "gini": "gini",
}
#: The corner from which hypervolume is taken, when the best is 0 and the worst 1.
CORNER = 1.1


def losses(plans: pd.DataFrame, columns: Sequence[str] = OBJECTIVES) -> np.ndarray:
    """The objectives, signed so that less is better in each."""
    signs = [-1 if name == "savings_per_day" else 1 for name in columns]
    return plans[list(columns)].to_numpy(float) * signs


def resolution(scale: Scale, columns: Sequence[str] = OBJECTIVES) -> np.ndarray:
    """The least difference in each objective that is more than the solver's rounding."""
    steps = {
        "savings_per_day": scale.noise_money,
        "curtailment_rate": NOISE,
        "peak_import_kw": 10 * scale.noise_kw,
        "gini": 10 * NOISE,
    }
    return np.array([steps[name] for name in columns])


def ticks(
    plans: pd.DataFrame, columns: Sequence[str] = OBJECTIVES, scale: Scale | None = None
) -> np.ndarray:
    """The losses as whole numbers of their resolution, which are the same in any units.

    Without a ``scale``, the resolution follows from the largest value in each column.
    """
    points = losses(plans, columns)
    if scale is not None:
        return np.round(points / resolution(scale, columns))
    largest = np.abs(np.nan_to_num(points, posinf=0, neginf=0)).max(axis=0, initial=0)
    return np.round(points / np.where(largest > 0, NOISE * largest, 1))


def non_dominated(
    plans: pd.DataFrame, columns: Sequence[str] = OBJECTIVES, scale: Scale | None = None
) -> pd.DataFrame:
    """The plans that no other beats. Of equal plans, the first is kept."""
    points = ticks(plans, columns, scale)
    _, distinct = np.unique(points, axis=0, return_index=True)
    distinct = np.sort(distinct)
    return plans.iloc[distinct[moocore.is_nondominated(points[distinct])]]


def rescale(points: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Put the best of ``reference`` at 0 and its worst at 1, in each column."""
    span = np.ptp(reference, axis=0)
    # A column that does not vary is divided by its size instead.
    size = np.abs(reference).max(axis=0)
    size = np.where(size > 0, size, 1)
    return (points - reference.min(axis=0)) / np.where(span > 1e-9 * size, span, size)


def volume(points: np.ndarray) -> float:
    """The hypervolume that rescaled points dominate."""
    return moocore.hypervolume(points, ref=[CORNER] * points.shape[1]) if len(points) else 0.0


def hypervolume_ratio(front: pd.DataFrame, reference: pd.DataFrame) -> float:
    """A front's hypervolume over that of a reference, both scaled by the reference's range."""
    ours, theirs = losses(front), losses(reference)
    return volume(rescale(ours, theirs)) / volume(rescale(theirs, theirs))


def rank(
    case: Case,
    model: str,
    plans: pd.DataFrame,
    objectives: Sequence[str] = ("savings", "curtailment", "peak"),
) -> pd.DataFrame:
    """The front of these plans, with the best TOPSIS score first."""
    search = case.settings.search
    scale = Scale.of(case)
    columns = [COLUMNS[name] for name in objectives]
    # Of equal plans, the one with the fewest members comes first and is kept.
    sizes = [len(members.split("+")) if members else 0 for members in plans["members"]]
    order = np.lexsort((plans["members"].to_numpy(str), sizes))
    front = non_dominated(plans.iloc[order], columns, scale).copy()
    weights = [getattr(search.weights, name) for name in objectives]
    points = ticks(front, columns, scale)
    maximise = [False] * len(columns)  # The points are losses.
    scores = topsis(points, maximise, weights, search.scaling).round(12)
    front.insert(0, "model", model)
    front.insert(front.columns.get_loc("peak_import_kw") + 1, "topsis_score", scores)
    return front.sort_values("topsis_score", ascending=False, kind="stable", ignore_index=True)


def max_penalty(case: Case) -> float:
    """The top of the range of penalties: by default five times the mean buying price."""
    return case.settings.search.max_penalty_per_kwh or 5 * Scale.of(case).price
