"""What every ``report.html`` is made with: figures as inline SVG, numbers, and the templates."""

import io
import math
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jinja2
import matplotlib as mpl
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from iesagg.case import Case
from iesagg.case.messages import listed
from iesagg.files.tariff_words import tariff_in_words
from iesagg.network import NetworkResult
from iesagg.questions.cautions import SLIGHT
from iesagg.questions.plan import Plan
from iesagg.report import maps, plots, words
from iesagg.report.style import style

#: Text stays text, for the browser to draw in whatever font has the characters.
SVG_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "iesagg", "text.parse_math": False}
#: Sizes of figures, in inches.
WIDTH, HEIGHT, MAP_HEIGHT = 5.2, 3.3, 4
#: A larger network is slow to lay out and too dense to read.
MAX_MAP_BUSES = 500
#: The tables and settings that only the paper's method reads.
PAPERS_SETTINGS = {
    "units",
    "search",
    "accounts.ancillary_up_price",
    "accounts.ancillary_down_price",
    "accounts.shapley_samples",
}
GAS_SETTINGS = {"tariff.gas_price", "tariff.gas_kwh_per_m3", "tariff.gas_kg_per_m3"}


def draw_with_axes(plot: Callable[[Axes], Axes], height: float = HEIGHT) -> tuple[Markup, Axes]:
    """As :func:`draw`, with the axis, for a caller that needs to know where things were put."""
    with mpl.rc_context(style() | SVG_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure((WIDTH, height))
        ax = plot(figure.add_subplot())
        blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata=blank)
    # Matplotlib has escaped the text in it.
    return Markup("<svg" + text.getvalue().partition("<svg")[2]), ax


def draw(plot: Callable[[Axes], Axes], height: float = HEIGHT) -> Markup:
    """What ``plot`` draws on an axis, as SVG in the project's style."""
    return draw_with_axes(plot, height)[0]


def peak_day(case: Case, plan: Plan) -> int:
    """The first day on which the import reaches its peak, to within rounding."""
    kw = plan.grid["import_kw"].to_numpy()
    return int((kw >= (1 - SLIGHT) * kw.max()).argmax()) // case.steps_per_day


def plan_figures(
    case: Case, plan: Plan, day: int, flow: NetworkResult | None, alone: NetworkResult | None
) -> dict[str, Markup]:
    """A day's ``grid`` and ``schedule``, and the network's ``map`` and ``voltages``."""
    figures = {"grid": draw(partial(plots.plot_grid, case=case, plan=plan, day=day))}
    if plan.members:
        schedule = partial(plots.plot_schedule, case=case, plan=plan, day=day)
        in_legend = min(len(plan.members), plots.MAX_STACKED)
        room_for_legend = 0.12 * max(in_legend - 6, 0)
        figures["schedule"] = draw(schedule, HEIGHT + room_for_legend)
    if flow is not None and alone is not None:
        branches = flow.branches[["from_bus", "to_bus"]].to_numpy().tolist()
        if len(flow.buses) <= MAX_MAP_BUSES:
            chart = partial(maps.plot_network, case=case, branches=branches, members=plan.members)
            figures["map"] = draw(chart, MAP_HEIGHT)

        def voltages(ax: Axes) -> Axes:
            plots.plot_voltages(ax, case, alone.table, "baseline", "alone")
            return plots.plot_voltages(ax, case, flow.table, plan.model, "in the cluster")

        if flow.table["converged"].any():
            figures["voltages"] = draw(voltages)
    return figures


def number(value: float | None, decimals: int | None = None) -> str:
    """Whole numbers, except where that would hide a small one."""
    if value is None or not math.isfinite(value):
        return "–"
    if decimals is None:
        decimals = 2 if 0.005 <= abs(value) < 10 else 0
    return f"{value:z,.{decimals}f}".replace("-", "−")


def percent(fraction: float) -> str:
    return f"{number(100 * fraction, 1)}\N{NO-BREAK SPACE}%"


def setting(value: Any) -> str:
    """The value of a setting, which may be a table, a list or a list of tables."""
    if isinstance(value, dict):
        return ", ".join(f"{name} {each}" for name, each in value.items() if each is not None)
    if isinstance(value, list):
        separator = "; " if any(isinstance(each, dict) for each in value) else ", "
        return separator.join(setting(each) for each in value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def settings_used(case: Case, unused: Iterable[str], by_the_paper: bool) -> dict[str, Any]:
    """The settings that have a value and are read. ``unused`` names settings or whole tables."""
    left_out = {"scenarios", *unused}
    if not by_the_paper:
        left_out |= PAPERS_SETTINGS
        if not case.options:
            left_out.add("accounts.discount_rate")
    if not any(device.spec.takes == "gas" for site in case.sites for device in site.devices):
        left_out |= GAS_SETTINGS
    used: dict[str, Any] = {}
    for table, values in case.settings.model_dump(mode="json").items():
        if isinstance(values, dict) and table not in left_out:
            used |= {f"{table}.{name}": value for name, value in values.items()}
    return {
        name: value
        for name, value in used.items()
        if name not in left_out and value not in (None, [], {})
    }


def fill(template: str, **values: Any) -> str:
    """A template of this package, filled in. Every value is escaped, and none may be missing."""
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("iesagg.report", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters.update(
        number=number,
        percent=percent,
        setting=setting,
        item_name=words.item_name,
        date_in_words=words.date_in_words,
        policy_name=words.POLICY_NAMES.get,
        listed=listed,
        kind_name=words.kind_name,
        limits_named=words.limits_named,
        tariff_in_words=tariff_in_words,
    )
    pages.globals.update(
        settings_used=settings_used, size=words.size, in_the_period=words.in_the_period
    )
    return pages.get_template(template).render(**values)
