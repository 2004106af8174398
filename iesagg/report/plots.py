"""The plots that the report and the book share. Each takes an axis and returns it."""

from collections.abc import Iterable
from math import ceil
from typing import Any, NamedTuple
from unicodedata import east_asian_width

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from iesagg.case.model import Case
from iesagg.paper.front import losses, rescale
from iesagg.questions.plan import Plan
from iesagg.report.style import COLOURS, INK, site_colour


class FrontAxis(NamedTuple):
    #: What the column is multiplied by.
    scale: float
    label: str


MODEL_LABELS = {"paper": "promised (paper model)", "firm": "firm"}
#: The columns that a front can be drawn against.
FRONT_AXES = {
    "peak_import_kw": FrontAxis(1, "Peak import (kW)"),
    "curtailment_rate": FrontAxis(100, "Curtailment rate (%)"),
}
#: More marks, steps or stacked sites than these would add weight to a figure and nothing to see.
MAX_MARKS = 400
MAX_STEPS = 1000
MAX_STACKED = 12
#: The room to the left of an axis, which a legend above it cannot use.
AXIS_LABELS_INCHES = 0.95


def short(name: str, room: int = 22) -> str:
    """A name cut to fit a figure. A Chinese character takes the room of two letters."""
    widths = [2 if east_asian_width(letter) in ("W", "F") else 1 for letter in name]
    if sum(widths) <= room:
        return name
    fitting = np.count_nonzero(np.cumsum(widths) < room)
    return name[:fitting] + "…"


def legend_above(ax: Axes, columns: int = 4) -> Axes:
    """Put the legend over the axis, where it hides no data, in as many ``columns`` as fit."""
    # Matplotlib's own search would drop a site whose name begins with an underscore.
    artists: list[Any] = [*ax.collections, *ax.patches, *ax.lines, *ax.containers]
    named = [artist for artist in artists if _is_named(artist.get_label())]
    room = ax.figure.bbox.width - AXIS_LABELS_INCHES * ax.figure.dpi
    for count in range(columns, 0, -1):
        legend = ax.legend(
            named,
            [" "] * len(named),
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=count,
            borderaxespad=0.2,
        )
        for text, artist in zip(legend.get_texts(), named, strict=True):
            text.set_text(str(artist.get_label()))
        if legend.get_window_extent().width <= room:
            break
    return ax


def _is_named(label: object) -> bool:
    return bool(label) and not str(label).startswith(("_child", "_nolegend", "_container"))


def thinned(front: pd.DataFrame) -> pd.DataFrame:
    """At most :data:`MAX_MARKS` plans of each model, spread over its front, in the same order.

    Of the plans in one cell of a grid, the best scored stands for all. The pick stays, and so does
    the best plan in each objective.
    """
    front = front.reset_index(drop=True)
    kept = []
    for _, plans in front.groupby("model", sort=False):
        plans = plans.sort_values("topsis_score", ascending=False, kind="stable")
        points = losses(plans)
        is_extreme = np.isin(np.arange(len(plans)), points.argmin(axis=0))
        places = rescale(points, points)
        keep = np.ones(len(plans), bool)
        cells = 200  # Along each axis. The grid gets coarser until few enough plans are left.
        while keep.sum() > MAX_MARKS:
            is_first_in_cell = ~pd.DataFrame(np.floor(cells * places)).duplicated().to_numpy()
            keep = is_extreme | is_first_in_cell
            cells = int(0.8 * cells)
        kept += plans.index[keep].tolist()
    return front.loc[sorted(kept)]


def plot_front(
    ax: Axes, front: pd.DataFrame, x: str = "peak_import_kw", currency: str = "CNY"
) -> Axes:
    """Savings against ``peak_import_kw`` or ``curtailment_rate``; a star marks each TOPSIS pick."""
    axis = FRONT_AXES[x]
    star: Any = {"marker": "*", "edgecolors": INK, "linewidths": 0.8}
    for model, plans in thinned(front).groupby("model", sort=False):
        colour = COLOURS[str(model)]
        label = MODEL_LABELS[str(model)]
        marker = "o" if model == "firm" else "^"
        across = plans[x].to_numpy() * axis.scale
        savings = plans["savings_per_day"].to_numpy()
        ax.scatter(
            across, savings, s=18, c=colour, marker=marker, alpha=0.6, linewidths=0, label=label
        )
        pick = plans["topsis_score"].to_numpy().argmax()
        ax.scatter(across[pick], savings[pick], s=220, c=colour, zorder=3, **star)
    ax.scatter([], [], s=120, c="white", label="pick", **star)
    ax.set(xlabel=axis.label, ylabel=f"Savings ({currency} a day)")
    return legend_above(ax)


def plot_day(ax: Axes, values: Iterable[float], **line: Any) -> Axes:
    """One day's steps as stairs over the hours 0 to 24. Keywords go to ``Axes.stairs``."""
    steps = np.fromiter(values, float)
    line.setdefault("baseline", None)
    ax.stairs(steps, np.linspace(0, 24, len(steps) + 1), **line)
    ax.set(xlim=(0, 24), xticks=range(0, 25, 4), xlabel="Hour of the day")
    return ax


def _one_day(case: Case, table: pd.DataFrame, day: int) -> pd.DataFrame:
    return table.iloc[day * case.steps_per_day : (day + 1) * case.steps_per_day]


def plot_schedule(ax: Axes, case: Case, plan: Plan, day: int = 0) -> Axes:
    """The members' net demand on one day, stacked: drawing above zero, supplying below."""
    hours = np.arange(case.steps_per_day) * case.step_hours
    above, below = np.zeros((2, case.steps_per_day))
    table = _one_day(case, plan.schedule, day)
    if table.shape[1] > MAX_STACKED:
        small = table.abs().sum().nsmallest(table.shape[1] - MAX_STACKED + 1).index
        rest = table[small].sum(axis=1).rename(f"{len(small)} others")
        table = pd.concat([table.drop(columns=small), rest], axis=1)
    for name, column in table.items():
        kw = column.to_numpy()
        ax.bar(
            hours,
            kw,
            width=0.92 * case.step_hours,
            bottom=np.where(kw >= 0, above, below),
            align="edge",
            color=site_colour(case, str(name)),
            label=short(str(name), 18),
        )
        above = above + kw.clip(min=0)
        below = below + kw.clip(max=0)
    ax.use_sticky_edges = False
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.set(xlim=(0, 24), xticks=range(0, 25, 4), xlabel="Hour of the day")
    ax.set_ylabel("Net demand (kW)")
    has_long_names = any(short(name, 5) != name for name in plan.members)
    return legend_above(ax, columns=2 if has_long_names else 5)


def plot_grid(ax: Axes, case: Case, plan: Plan, day: int = 0) -> Axes:
    """What the cluster's meter records on one day: import above zero, the surplus below."""
    grid = _one_day(case, plan.grid, day)
    exported = -grid["export_kw"].to_numpy()

    def band(name: str, start: Any, end: Any) -> None:
        plot_day(ax, end, baseline=start, fill=True, color=COLOURS[name], lw=0, label=name)

    band("import", 0, grid["import_kw"])
    band("export", 0, exported)
    band("curtailed", exported, exported - grid["curtailed_kw"])
    ax.use_sticky_edges = False
    ax.set_ylabel("Power (kW)")
    return legend_above(ax)


def comparable_buy_price(case: Case) -> np.ndarray:
    """The grid's buying price, less what a site would pay on top of the internal price too."""
    if case.own_meters:
        return case.buy_price - case.network_charge()
    return case.buy_price


def plot_prices(ax: Axes, case: Case, prices: pd.Series, day: int | None = None) -> Axes:
    """One day's internal prices between the grid's two; without ``day``, the mean day's."""

    def shown(by_day: np.ndarray) -> np.ndarray:
        return by_day.mean(axis=0) if day is None else by_day[day]

    buy = shown(comparable_buy_price(case))
    sell = shown(case.sell_price)
    internal = shown(prices.to_numpy().reshape(case.days, -1))
    band = "the grid's, selling to buying"
    ax.use_sticky_edges = False
    plot_day(ax, buy, baseline=sell, fill=True, color=COLOURS["region"], lw=0, label=band)
    plot_day(ax, internal, color=COLOURS["price"], label="internal price")
    ax.set_ylabel(f"Price ({case.settings.currency} a kWh)")
    return legend_above(ax)


def plot_duration(ax: Axes, case: Case, kw: pd.Series, **line: Any) -> Axes:
    """A duration curve: the steps in falling order of power. Keywords go to ``Axes.plot``."""
    falling = envelope(kw.sort_values(ascending=False, ignore_index=True), "max")
    ax.plot(falling.index * case.step_hours, falling, drawstyle="steps-post", **line)
    ax.set(xlabel="Hours at or above this power", ylabel="Import (kW)", xmargin=0.01)
    return ax


def plot_shares(ax: Axes, case: Case, allocation: pd.DataFrame) -> Axes:
    """Each player's payout a day, labelled with its share. Players are the table's index."""
    players = list(allocation.index)
    colours = [site_colour(case, player) for player in players]
    bars = ax.barh(range(len(players)), allocation["payout_per_day"], color=colours)
    shares = [f"{share:.1%}" if np.isfinite(share) else "" for share in allocation["share"]]
    ax.bar_label(bars, shares, padding=3, fontsize=10)
    ax.set_yticks(range(len(players)), [short(player) for player in players])
    ax.set(xlabel=f"Payout ({case.settings.currency} a day)", xmargin=0.15)
    ax.invert_yaxis()
    ax.grid(axis="y", visible=False)
    return ax


def envelope(values: pd.Series, extreme: str) -> pd.Series:
    """A series cut to :data:`MAX_STEPS` points: the ``"min"`` or ``"max"`` of each run of steps."""
    length = ceil(len(values) / MAX_STEPS)
    runs = values.groupby(np.arange(len(values)) // length).agg(extreme)
    return runs.set_axis(values.index[::length])


def plot_voltages(
    ax: Axes, case: Case, table: pd.DataFrame, name: str = "firm", label: str | None = None
) -> Axes:
    """The band between a power flow's lowest and highest voltage, in the colour of ``name``."""
    low = envelope(table["min_voltage_pu"], "min")
    high = envelope(table["max_voltage_pu"], "max")
    colour = COLOURS[name]
    ax.fill_between(low.index, low, high, color=colour, alpha=0.5, lw=0.6, label=label or name)
    network = case.settings.network
    if network and not ax.lines:  # A second band on this axis finds the limits drawn.
        ax.axhline(network.min_voltage_pu, color=COLOURS["limit"], ls="--", lw=1, label="limits")
        ax.axhline(network.max_voltage_pu, color=COLOURS["limit"], ls="--", lw=1)
    ax.set(ylabel="Voltage (pu)", xmargin=0)
    return legend_above(ax)
