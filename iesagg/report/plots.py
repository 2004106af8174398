"""The plots that the report and the book share. Each takes an axis and returns it."""

from collections.abc import Iterable
from typing import Any
from unicodedata import east_asian_width

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from iesagg.case.model import Case
from iesagg.paper.front import losses, rescale
from iesagg.questions.plan import Plan
from iesagg.report.style import COLOURS, INK, site_colour

MODEL_LABELS = {"paper": "promised (paper model)", "firm": "firm"}
#: What a front can be drawn against: the column's scale on the axis, and the axis's label.
FRONT_AXES = {
    "peak_import_kw": (1, "Peak import (kW)"),
    "curtailment_rate": (100, "Curtailment rate (%)"),
}
#: More marks, steps or stacked sites than these would add weight to a figure and nothing to see.
MAX_MARKS, MAX_STEPS, MAX_STACKED = 400, 1000, 12


def short(name: str, room: int = 22) -> str:
    """A name cut to fit a figure. A Chinese character takes the room of two letters."""
    used = np.cumsum([1 + (east_asian_width(letter) in "WF") for letter in name])
    return name if (used <= room).all() else name[: (used < room).sum()] + "…"


def legend_above(ax: Axes, columns: int = 4) -> Axes:
    """Put the legend over the axis, where it hides no data."""
    # Matplotlib's own search would drop a site whose name begins with an underscore.
    named = [a for a in (*ax.collections, *ax.patches, *ax.lines) if _is_named(a.get_label())]
    named += [bars for bars in ax.containers if _is_named(bars.get_label())]  # type: ignore[misc]
    legend = ax.legend(
        named,
        [" "] * len(named),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        borderaxespad=0.2,
    )
    for text, artist in zip(legend.get_texts(), named, strict=True):
        text.set_text(str(artist.get_label()))
    return ax


def _is_named(label: object) -> bool:
    return bool(label) and not str(label).startswith(("_child", "_nolegend", "_container"))


def thinned(front: pd.DataFrame) -> pd.DataFrame:
    """At most :data:`MAX_MARKS` plans of each model, spread over its front, in the same order.

    Of the plans in one cell of a grid, the best scored stands for all. The pick stays, and so does
    the best plan in each objective.
    """
    front, kept = front.reset_index(drop=True), []
    for _, plans in front.groupby("model", sort=False):
        plans = plans.sort_values("topsis_score", ascending=False, kind="stable")
        points = losses(plans)
        ends = np.isin(np.arange(len(plans)), points.argmin(axis=0))
        places, keep, cells = rescale(points, points), np.ones(len(plans), bool), 200
        while keep.sum() > MAX_MARKS:
            keep = ends | ~pd.DataFrame(np.floor(cells * places)).duplicated().to_numpy()
            cells = int(0.8 * cells)
        kept += plans.index[keep].tolist()
    return front.loc[sorted(kept)]


def plot_front(
    ax: Axes, front: pd.DataFrame, x: str = "peak_import_kw", currency: str = "CNY"
) -> Axes:
    """Savings against ``peak_import_kw`` or ``curtailment_rate``; a star marks each TOPSIS pick."""
    scale, label = FRONT_AXES[x]
    for model, plans in thinned(front).groupby("model", sort=False):
        colour, name = COLOURS[str(model)], MODEL_LABELS[str(model)]
        points = plans[x].to_numpy() * scale, plans["savings_per_day"].to_numpy()
        marker = "o" if model == "firm" else "^"
        ax.scatter(*points, s=18, c=colour, marker=marker, alpha=0.6, linewidths=0, label=name)
        best = plans["topsis_score"].to_numpy().argmax()
        pick = points[0][best], points[1][best]
        ax.scatter(*pick, s=220, c=colour, marker="*", edgecolors=INK, linewidths=0.8, zorder=3)
    ax.scatter([], [], s=120, c="white", marker="*", edgecolors=INK, linewidths=0.8, label="pick")
    ax.set(xlabel=label, ylabel=f"Savings ({currency} a day)")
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
        kw, colour = column.to_numpy(), site_colour(case, str(name))
        bottom = np.where(kw >= 0, above, below)
        width, label = 0.92 * case.step_hours, short(str(name))
        ax.bar(hours, kw, width, bottom, align="edge", color=colour, label=label)
        above, below = above + kw.clip(min=0), below + kw.clip(max=0)
    ax.use_sticky_edges = False
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.set(xlim=(0, 24), xticks=range(0, 25, 4), xlabel="Hour of the day")
    ax.set_ylabel("Net demand (kW)")
    wide = any(short(name, 5) != name for name in plan.members)
    return legend_above(ax, 2 if wide else 5)


def plot_grid(ax: Axes, case: Case, plan: Plan, day: int = 0) -> Axes:
    """What the cluster's meter records on one day: import above zero, the surplus below."""
    grid = _one_day(case, plan.grid, day)
    exported = -grid["export_kw"].to_numpy()
    for name, values, start in (
        ("import", grid["import_kw"], 0),
        ("export", exported, 0),
        ("curtailed", exported - grid["curtailed_kw"], exported),
    ):
        plot_day(ax, values, baseline=start, fill=True, color=COLOURS[name], lw=0, label=name)
    ax.use_sticky_edges = False
    ax.set_ylabel("Power (kW)")
    return legend_above(ax)


def plot_prices(ax: Axes, case: Case, prices: pd.Series, day: int | None = None) -> Axes:
    """One day's internal prices between the grid's two; without ``day``, the mean day's."""
    # Behind own meters, the network charge is paid on top of either price.
    on_top = case.settings.tariff.network_charge * case.own_meters
    grid = case.buy_price - on_top, case.sell_price
    buy, sell, own = (
        values.mean(axis=0) if day is None else values[day]
        for values in (*grid, prices.to_numpy().reshape(case.days, -1))
    )
    band = "the grid's, selling to buying"
    ax.use_sticky_edges = False
    plot_day(ax, buy, baseline=sell, fill=True, color=COLOURS["region"], lw=0, label=band)
    plot_day(ax, own, color=COLOURS["price"], label="internal price")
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
    length = -(-len(values) // MAX_STEPS)
    runs = values.groupby(np.arange(len(values)) // length).agg(extreme)
    return runs.set_axis(values.index[::length])


def plot_voltages(
    ax: Axes, case: Case, table: pd.DataFrame, name: str = "firm", label: str | None = None
) -> Axes:
    """The band between a power flow's lowest and highest voltage, in the colour of ``name``."""
    low, high = envelope(table["min_voltage_pu"], "min"), envelope(table["max_voltage_pu"], "max")
    colour = COLOURS[name]
    ax.fill_between(low.index, low, high, color=colour, alpha=0.5, lw=0.6, label=label or name)
    if (network := case.settings.network) and not ax.lines:
        ax.axhline(network.min_voltage_pu, color=COLOURS["limit"], ls="--", lw=1, label="limits")
        ax.axhline(network.max_voltage_pu, color=COLOURS["limit"], ls="--", lw=1)
    ax.set(ylabel="Voltage (pu)", xmargin=0)
    return legend_above(ax)
