"""Draw a case's series as they were read, so that a wrong clock or unit shows at a glance."""

import io
import math
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from iesagg.case.equipment import LOADS, RENEWABLES
from iesagg.case.model import Case
from iesagg.errors import InputError
from iesagg.report.style import COLOURS, GREY, INK, style

FORMATS = ("png", "svg", "pdf")
#: More panels than this could not be read, and would take minutes to draw.
MAX_SERIES = 60
#: The kinds of series that come first, in this order.
_FIRST = ("price", "export", *RENEWABLES, *LOADS)


def _kinds(case: Case) -> dict[str, str]:
    """What each price or profile is for: the kind of the first device that follows it, or PV."""
    kinds = {"price": "price", "export_price": "export"}
    for site in case.sites:
        for device in site.devices:
            if device.profile and (device.kind == "pv" or device.profile not in kinds):
                kinds[device.profile] = device.kind
    return kinds


def draw_series(case: Case) -> Figure:
    """A row for each series in use: the whole period, and beside it the mean and range of a day."""
    kinds = _kinds(case)
    rank = {kind: place for place, kind in enumerate(_FIRST)}
    names = sorted(case._users, key=lambda name: rank.get(kinds.get(name, ""), len(rank)))
    shown = names[:MAX_SERIES]
    across = math.ceil(len(shown) / 20)
    down = math.ceil(len(shown) / across)

    figure = Figure(figsize=(7.5 * across, 0.7 + 1.15 * down), layout="constrained")
    axes = figure.subplots(down, 2 * across, squeeze=False, width_ratios=[2.6, 1] * across)
    for place in range(down * across):
        block, row = divmod(place, down)
        period, day = axes[row, 2 * block : 2 * block + 2]
        if place >= len(shown):
            period.remove()
            day.remove()
            continue
        name = shown[place]
        _draw_one(period, day, case, name, kinds.get(name, ""))
        for ax in period, day:
            ax.tick_params(labelbottom=row == down - 1 or place == len(shown) - 1)
        if row == 0:
            day.set_title("Mean day, and range")
    title = "The series as read"
    if len(shown) < len(names):
        title += f" (the first {len(shown)} of {len(names)})"
    span = f"{case.times[0]:%Y-%m-%d}"
    if case.days > 1:
        span += f" to {case.times[-1]:%Y-%m-%d}"
    figure.suptitle(f"{title}: {span}, in standard time", x=0.01, ha="left")
    return figure


def _title(case: Case, name: str, kind: str) -> str:
    """The series' name, with its unit or else its kind."""
    origin = case._series[name].origin
    if kind in ("price", "export"):
        unit = f"{case.settings.currency[:12]}/kWh"
    elif origin and "kW" in origin.unit:
        unit = "kW"
    else:
        unit = kind.replace("_", " ")
    return name[:40] if unit in ("", name) else f"{name[:40]} ({unit})"


def _draw_one(period: Axes, day: Axes, case: Case, name: str, kind: str) -> None:
    """One series: over the whole period on the left axis, and over a day on the right."""
    values = case._columns[name]
    colour = COLOURS.get(kind, INK)
    edges = case.times.append(case.times[-1:] + np.timedelta64(round(60 * case.step_hours), "m"))
    period.plot(edges, np.append(values, values[-1, -1]), ds="steps-post", color=colour, lw=0.9)
    locator = AutoDateLocator(minticks=3, maxticks=7)
    dates = ConciseDateFormatter(locator, show_offset=False)
    period.xaxis.set(major_locator=locator, major_formatter=dates)
    period.yaxis.set_major_locator(MaxNLocator(3))
    period.margins(x=0)
    period.set_title(_title(case, name, kind), parse_math=False)

    hours = np.linspace(0, 24, case.steps_per_day + 1)
    day.sharey(period)
    day.stairs(values.max(0), hours, baseline=values.min(0), fill=True, color=colour, alpha=0.2)
    day.stairs(values.mean(0), hours, baseline=None, color=colour)
    day.axvline(12, color=GREY, lw=0.8, ls="--")
    day.set_xticks([0, 6, 12, 18, 24], ["0", "6", "noon", "18", "24"])
    day.set_xlim(0, 24)
    day.tick_params(labelleft=False)
    if kind not in ("price", "export"):
        period.set_ylim(0, 1.08 * values.max() or 1)


def write_series_plot(case: Case, path: str | Path) -> None:
    """Save `draw_series` in the format that the file's name ends with."""
    path = Path(path).expanduser()
    form = path.suffix.lower().removeprefix(".")
    if form not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf.")
    picture = io.BytesIO()
    with mpl.rc_context(style()):
        draw_series(case).savefig(picture, format=form)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(picture.getvalue())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
