"""Maps of the network, with the sites on their buses. Each takes an axis and returns it."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection

from iesagg.case import Case
from iesagg.network import NetworkResult
from iesagg.report.plots import legend_above, short
from iesagg.report.style import COLOURS, GREY, INK, site_colour

#: Prices that agree to so many decimals have one colour.
PRICE_DECIMALS = 3


def place_nodes(branches: Sequence[tuple[int, int]], roomy: list[int]) -> dict[int, np.ndarray]:
    """Place buses so that distance on the page follows that along the branches (Kamada-Kawai).

    Branches at the ``roomy`` buses are drawn longer, to leave space for names.
    """
    import networkx as nx  # It is slow to import, and most reports have no map.

    graph = nx.Graph()
    for ends in branches:
        graph.add_edge(*ends, weight=1 + 0.7 * sum(bus in roomy for bus in ends))
    islands = [min(buses) for buses in nx.connected_components(graph)]
    graph.add_edges_from(pairwise(islands), weight=3)  # These undrawn links keep islands apart.
    return nx.kamada_kawai_layout(graph)


def _room(spot: np.ndarray, others: np.ndarray) -> float:
    """The distance to the nearest of the others. Sideways it counts half, since names are wide."""
    return np.linalg.norm((others - spot) * [0.5, 1], axis=1).min(initial=np.inf)


def _label(ax: Axes, marks: list[tuple[str, np.ndarray]]) -> None:
    """Name each mark above or below it, whichever is farther from other marks and names."""
    taken = [point for _, point in marks]
    step = np.array([0, 0.05 * ax.dataLim.height])
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
    for index, (name, point) in enumerate(marks):
        others = np.delete(taken, index, axis=0)
        side = 1 if _room(point + step, others) >= _room(point - step, others) else -1
        taken.append(point + side * step)
        offset: Any = {"xytext": (0, 13 * side), "textcoords": "offset points"}
        ax.annotate(name, tuple(point), ha="center", va="center", size=10, bbox=box, **offset)


def _draw_branches(
    ax: Axes, case: Case, branches: Sequence[tuple[int, int]]
) -> dict[int, np.ndarray]:
    """Draw the bare network, and give each bus's place."""
    place = place_nodes(branches, [s.bus for s in case.sites if s.role == "candidate" and s.bus])
    lines = [np.array([place[a], place[b]]) for a, b in branches]
    ax.add_collection(LineCollection(lines, colors="#C4C4C4", linewidths=1, zorder=1))
    x, y = np.transpose(list(place.values()))
    ax.scatter(x, y, s=8, c="#C4C4C4", linewidths=0)
    ax.margins(0.08)
    ax.set_axis_off()
    return place


def plot_network(
    ax: Axes, case: Case, branches: Sequence[tuple[int, int]], members: Iterable[str] | None = None
) -> Axes:
    """A map of the branches (pairs of buses) and the sites. Candidates left out are hollow."""
    place = _draw_branches(ax, case, branches)
    inside = set(case.candidates if members is None else members)
    fixed = [place[s.bus] for s in case.sites if s.role == "fixed" and s.bus in place]
    if fixed:
        x, y = np.transpose(fixed)
        ax.scatter(x, y, s=26, c=GREY, marker="s", lw=0, label="community")
    names: dict[int, list[str]] = {}
    for site in case.sites:
        if site.role == "candidate" and site.bus in place:
            colour = site_colour(case, site.name)
            face = colour if site.name in inside else "white"
            x, y = place[site.bus]
            ax.scatter(x, y, s=110, c=face, edgecolors=colour, zorder=3)
            names.setdefault(site.bus, []).append(site.name)
    _label(ax, [(short(", ".join(here)), place[bus]) for bus, here in names.items()])
    ax.scatter([], [], s=70, c=INK, label="candidate" if members is None else "member")
    if inside != set(case.candidates):
        ax.scatter([], [], s=70, c="white", edgecolors=INK, label="stays outside")
    return legend_above(ax)


def plot_site_prices(ax: Axes, case: Case, flow: NetworkResult, prices: pd.Series) -> Axes:
    """The same map, coloured by the sites' ``prices`` in one step, whose time is their name.

    The colours follow the order of the prices, since one of them is often far above the rest.
    """
    branches = flow.branches[["from_bus", "to_bus"]]
    place = _draw_branches(ax, case, branches.to_numpy().tolist())
    is_full = flow.flow_kva.loc[prices.name] > 0.99 * flow.branches["rating_kva"]
    if is_full.any():
        lines = [np.array([place[a], place[b]]) for a, b in branches[is_full].to_numpy()]
        ax.add_collection(
            LineCollection(lines, colors=COLOURS["limit"], linewidths=3, label="full branch")
        )
    x, y = np.transpose([place[number] for number in flow.buses.index[flow.buses["slack"]]])
    ax.scatter(x, y, s=130, c=INK, marker="^", lw=0, zorder=2, label="grid connection")
    prices = prices.dropna().round(PRICE_DECIMALS)
    levels = np.unique(prices)
    bus = {name: case.site(name).bus for name in prices.index}
    points = {name: place[number] for name, number in bus.items() if number in place}
    members = [name for name in points if name in case.candidates]
    community = [name for name in points if name in case.community]

    def mark(names: list[str], label: str, marker: str, size: float) -> PathCollection:
        if names:  # The legend's mark has no colour, since the colour is the price.
            ax.scatter([], [], size, "white", marker=marker, edgecolors=INK, label=label)
        x, y = np.reshape([points[name] for name in names], (-1, 2)).T
        look: Any = {"marker": marker, "edgecolors": INK, "linewidths": 0.5, "zorder": 3}
        ranks = np.searchsorted(levels, prices[names])
        return ax.scatter(x, y, size, ranks, vmin=-0.5, vmax=len(levels) - 0.5, **look)

    mark(community, "community", marker="s", size=36)
    marks = mark(members, "member", marker="o", size=110)
    _label(ax, [(short(name), points[name]) for name in members])
    label = f"{case.settings.currency} a kWh at {prices.name:%Y-%m-%d %H:%M}"
    bar = ax.figure.colorbar(marks, ax=ax, label=label, shrink=0.8)
    ticks = np.unique(np.linspace(0, len(levels) - 1, 6).round().astype(int))
    bar.set_ticks(ticks.tolist(), labels=[f"{price:.{PRICE_DECIMALS}f}" for price in levels[ticks]])
    return legend_above(ax, 2)
