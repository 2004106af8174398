"""The plots of a backtest, for its report and the book. Each takes an axis and returns it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from iesagg.model.site import fixed_demand
from iesagg.questions.baseline import by_day
from iesagg.report.backtest import extra_costs
from iesagg.report.plots import legend_above, plot_day
from iesagg.report.style import BLUE, COLOURS, GREEN, GREY, INDIGO, INK, ORANGE, TEAL

if TYPE_CHECKING:
    from iesagg.operating.backtest import Backtest

POLICY_COLOURS = {"perfect": GREEN, "idle": GREY, "day_ahead": ORANGE, "rolling": BLUE}
_LABELS = {"perfect": "perfect", "idle": "idle", "day_ahead": "day-ahead", "rolling": "rolling"}
_SHOWN = ("perfect", "day_ahead", "rolling")


def plot_extra_costs(ax: Axes, result: Backtest) -> Axes:
    """What each policy costs above ``perfect``, in the demand charge and in everything else."""
    extra = extra_costs(result).drop("perfect")
    bars = {"energy, gas and the rest": extra["other"]}
    if result.case.charged:
        bars["demand charge"] = extra["peak"]
    rows = np.arange(len(extra))
    height = 0.76 / len(bars)  # A policy's bars stand side by side, centred on its row.
    for k, (label, costs) in enumerate(bars.items()):
        middle = rows + (k + 0.5) * height - 0.38
        ax.barh(middle, costs, height, color=(TEAL, INDIGO)[k], label=label)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.set_yticks(rows, [_LABELS[policy] for policy in extra.index])
    ax.invert_yaxis()
    ax.grid(axis="y", visible=False)
    ax.set_xlabel(f"Extra cost ({result.case.settings.currency} a day)")
    return legend_above(ax)


def plot_daily_peaks(ax: Axes, result: Backtest) -> Axes:
    """Each day's greatest import under three policies, and the guess of the month's peak."""
    days = result.days.groupby("policy")
    edges = np.arange(result.case.days + 1)
    for policy in _SHOWN:
        kw = days.get_group(policy)["peak_import_kw"]
        ax.stairs(kw, edges, baseline=None, color=POLICY_COLOURS[policy], label=_LABELS[policy])
    guess = days.get_group("rolling")["peak_guess_kw"]
    if guess.notna().any():
        ax.stairs(guess, edges, baseline=None, color=INK, linestyle=":", label="guess")
    ax.set(xlabel="Days since the start", ylabel="Greatest import of the day (kW)", xmargin=0)
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True)
    return legend_above(ax)


def plot_policies(ax: Axes, result: Backtest, day: int, policies: Sequence[str] = _SHOWN) -> Axes:
    """One day at the shared meter under each policy: import above zero, export below."""
    for policy in policies:
        grid = result.plans[policy].grid
        kw = by_day(result.case, grid["import_kw"] - grid["export_kw"])[day]
        plot_day(ax, kw, color=POLICY_COLOURS[policy], label=_LABELS[policy])
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.set_ylabel("Import (kW)")
    return legend_above(ax)


def plot_forecast(ax: Axes, result: Backtest, day: int) -> Axes:
    """One day's electric load less wind and PV, as forecast at midnight and as it came."""
    case = result.case

    def net_load(column: str) -> np.ndarray:
        by_series = result.forecasts.groupby("series")[column]
        series = {str(name): values.to_numpy() for name, values in by_series}
        seen = case.window(range(case.days), series)
        return fixed_demand(seen, [*result.members, *case.community])[day]

    plot_day(ax, net_load("forecast"), color=COLOURS["promised"], linestyle="--", label="forecast")
    plot_day(ax, net_load("actual"), color=INK, linestyle="-", label="what came")
    ax.set_ylabel("Load less wind and PV (kW)")
    return legend_above(ax)
