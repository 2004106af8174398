"""One look for every figure: the same colour for the same thing, safe for colour-blind readers.

The hues come from the Okabe-Ito set and from Paul Tol's muted set.
"""

import logging
from itertools import cycle
from typing import Any

import matplotlib as mpl
from cycler import cycler
from matplotlib import font_manager

from iesagg.case.kinds import KINDS
from iesagg.case.model import Case

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PINK, YELLOW, GREY, INK = "#56B4E9", "#CC79A7", "#F0E442", "#8C8C8C", "#222222"
INDIGO, WINE, OLIVE, TEAL, PURPLE = "#332288", "#882255", "#999933", "#44AA99", "#AA4499"

COLOURS = {
    # Carriers
    "electric": BLUE,
    "heat": RED,
    "cooling": SKY,
    "gas": OLIVE,
    "hydrogen": "#117733",
    # Device kinds
    "electric_load": INK,
    "heat_load": RED,
    "cooling_load": SKY,
    "pv": ORANGE,
    "wind": GREEN,
    "heat_pump": PINK,
    "electric_boiler": WINE,
    "air_conditioner": BLUE,
    "gas_boiler": OLIVE,
    "cchp": INDIGO,
    "battery": PURPLE,
    "thermal_tank": "#DDCC77",
    "ice_tank": TEAL,
    "building": GREY,
    "flexible_load": YELLOW,
    "hydrogen_load": "#117733",
    "electrolyser": "#88CCEE",
    "fuel_cell": "#CC6677",
    "hydrogen_tank": "#99DDCC",
    "absorption_chiller": "#6699CC",
    "ev_charging": "#661100",
    # Plans. The paper model's plan is the promised one.
    "baseline": GREY,
    "promised": ORANGE,
    "paper": ORANGE,
    "delivered": PINK,
    "firm": BLUE,
    "least_cost": GREEN,
    # The meter
    "import": INDIGO,
    "export": TEAL,
    "curtailed": RED,
    "price": INK,
    "limit": RED,
    # A virtual unit
    "region": "#B3DCF4",
    "up": RED,
    "down": BLUE,
    "community": GREY,
}
# A kind that is not listed above takes a spare colour.
_SPARE = cycle(["#AA7744", "#004949", "#FFAABB"])
COLOURS |= {kind: next(_SPARE) for kind in KINDS if kind not in COLOURS}
_SITES = (INDIGO, "#88CCEE", TEAL, "#117733", OLIVE, "#DDCC77", "#CC6677", WINE, PURPLE, ORANGE)
_CHINESE_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Noto Sans SC",
    "Source Han Sans SC",
    "Microsoft YaHei",
    "PingFang SC",
    "Hiragino Sans GB",
    "WenQuanYi Micro Hei",
    "SimHei",
    "Arial Unicode MS",
)


def site_colour(case: Case, name: str) -> str:
    """A candidate's colour, from its place in the case. The community and its sites are grey."""
    if name not in case.candidates:
        return COLOURS["community"]
    return _SITES[case.candidates.index(name) % len(_SITES)]


def _worth_saying(record: logging.LogRecord) -> bool:
    """Some Chinese fonts have no bold, and matplotlib warns of it even when the text is Latin."""
    message = record.getMessage()
    return not ("font weight" in message and any(font in message for font in _CHINESE_FONTS))


def style() -> dict[Any, Any]:
    """Matplotlib's settings for figures that still read at the width of a phone."""
    logging.getLogger(font_manager.__name__).addFilter(_worth_saying)
    installed = {font.name for font in font_manager.fontManager.ttflist}
    chinese = [font for font in _CHINESE_FONTS if font in installed]
    return {
        "font.family": ["DejaVu Sans", *chinese[:1]],
        "font.size": 11,
        "figure.figsize": (6.0, 3.4),
        "figure.dpi": 120,
        "figure.constrained_layout.use": True,
        "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, SKY, PINK, INDIGO, GREY]),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 11,
        "axes.titlelocation": "left",
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.formatter.useoffset": False,
        "grid.color": "#E8E8E8",
        "lines.linewidth": 1.8,
        "patch.linewidth": 1.8,
        "legend.frameon": False,
        "legend.fontsize": 10,
        "legend.columnspacing": 1.2,
        "legend.handlelength": 1.5,
        "xtick.labelsize": 10,
        "ytick.labelsize": 10,
        "image.cmap": "cividis",
        "date.converter": "concise",
    }


def use_style() -> None:
    """Give every later figure the project's look."""
    mpl.rcParams.update(style())
