"""The map of a plan's pipes."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from iesagg.case import Case
from iesagg.report.maps import label_marks, place_nodes
from iesagg.report.plots import legend_above, short
from iesagg.report.style import COLOURS, GREY, INK

#: The widths of the smallest and of the largest pipe, in points.
THINNEST, THICKEST = 1.2, 5
#: How far apart the pipes between the same two sites bend.
BEND = 0.3
UNUSED: Any = {"color": GREY, "linewidth": 1, "linestyle": (0, (3, 3))}


def plot_pipes(ax: Axes, case: Case, pipes: pd.DataFrame, members: Collection[str]) -> Axes:
    """A map of `Recommendation.pipes`. A width follows a pipe's size, and an arrow its flow."""
    number = {name: k for k, name in enumerate(case.candidates)}
    ends = np.sort(pipes[["site", "to"]].map(number.get), axis=1)
    place = place_nodes(ends.tolist(), roomy=[])
    between = pipes.groupby([ends[:, 0], ends[:, 1]])
    bends = BEND * (between.cumcount() - (between["site"].transform("size") - 1) / 2)
    at_work = pipes[pipes["works"]]
    for (_, pipe), bend in zip(pipes.iterrows(), bends, strict=True):
        start, end = number[pipe["site"]], number[pipe["to"]]
        if pipe["back_kwh_per_day"] > pipe["out_kwh_per_day"]:
            start, end = end, start
        arrow = FancyArrowPatch(
            tuple(place[start]),
            tuple(place[end]),
            connectionstyle=f"arc3,rad={bend if start < end else -bend}",
            shrinkA=8,
            shrinkB=8,
            **_look(pipe, at_work["power_kw"].max()),
        )
        ax.add_patch(arrow)

    names = [case.candidates[k] for k in place]
    x, y = np.transpose(list(place.values()))
    faces = [INK if name in members else "white" for name in names]
    ax.scatter(x, y, s=70, c=faces, edgecolors=INK, zorder=3)
    middle = (np.array([x.min(), y.min()]) + [x.max(), y.max()]) / 2
    ax.update_datalim([middle - 0.4, middle + 0.4])  # Sites in one line have no height.
    ax.margins(0.14)
    ax.set_axis_off()
    label_marks(ax, [(short(name), place[number[name]]) for name in names])

    for carrier in at_work["carrier"].unique():
        ax.plot([], [], color=COLOURS.get(carrier, INK), linewidth=3, label=carrier)
    if len(at_work) < len(pipes):
        ax.plot([], [], label="not built, or shut", **UNUSED)
    if not set(names) <= set(members):
        ax.scatter([], [], s=70, c="white", edgecolors=INK, label="stays outside")
    return legend_above(ax)


def _look(pipe: pd.Series, largest_kw: float) -> dict[str, Any]:
    if not pipe["works"]:
        return {"arrowstyle": "-", **UNUSED}
    width = THINNEST + (THICKEST - THINNEST) * pipe["power_kw"] / largest_kw
    return {
        "arrowstyle": "-" if pipe["why"] else "-|>",
        "mutation_scale": 12 + width,
        "joinstyle": "miter",
        "color": COLOURS.get(pipe["carrier"], INK),
        "linewidth": width,
    }
