"""The map of a plan's pipes."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from iesagg.case import Case
from iesagg.report.maps import place_nodes
from iesagg.report.plots import legend_above, short
from iesagg.report.style import COLOURS, GREY, INK

#: The widths of the smallest and of the largest pipe, in points.
THINNEST, THICKEST = 1.2, 5
#: How far apart the pipes between the same two sites bend.
BEND = 0.3
#: The sides on which a name may stand, and how it is aligned there.
SIDES = {
    (0, 1): ("center", "bottom"),
    (0, -1): ("center", "top"),
    (1, 0): ("left", "center"),
    (-1, 0): ("right", "center"),
}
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
    for k, name in zip(place, names, strict=True):
        neighbours = ends[(ends == k).any(axis=1)].ravel()
        _name(ax, short(name), place[k], [place[other] for other in neighbours if other != k])

    for carrier in at_work["carrier"].unique():
        ax.plot([], [], color=COLOURS.get(carrier, INK), linewidth=3, label=carrier)
    if len(at_work) < len(pipes):
        ax.plot([], [], label="not in use", **UNUSED)
    if not set(names) <= set(members):
        ax.scatter([], [], s=70, c="white", edgecolors=INK, label="stays out")
    return legend_above(ax)


def _name(ax: Axes, name: str, point: np.ndarray, neighbours: list[np.ndarray]) -> None:
    """Write a site's name on the side that is farthest from its pipes."""
    on_the_page = (np.array(neighbours) - point) / ax.dataLim.size * ax.bbox.size
    towards = on_the_page / np.linalg.norm(on_the_page, axis=1, keepdims=True)
    # A name is wide, so it goes above or below unless a pipe is in the way.
    x, y = min(SIDES, key=lambda side: max((towards @ side).max() + 0.6 * abs(side[0]), 0.3))
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
    across, up = SIDES[x, y]
    offset: Any = {"xytext": (8 * x, 7 * y), "textcoords": "offset points"}
    ax.annotate(name, tuple(point), ha=across, va=up, size=10, bbox=box, **offset)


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
