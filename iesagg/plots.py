"""The book's figures and colours. Each ``plot_`` function takes an axis and returns it."""

from iesagg.report.backtest_plots import (
    POLICY_COLOURS,
    plot_daily_peaks,
    plot_extra_costs,
    plot_forecast,
    plot_policies,
)
from iesagg.report.maps import plot_network, plot_site_prices
from iesagg.report.pipe_map import plot_pipes
from iesagg.report.plots import (
    legend_above,
    plot_day,
    plot_duration,
    plot_front,
    plot_grid,
    plot_prices,
    plot_schedule,
    plot_shares,
    plot_voltages,
    thinned,
)
from iesagg.report.series_plot import write_series_plot
from iesagg.report.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    SKY,
    site_colour,
    use_style,
)

__all__ = [
    "BLUE",
    "COLOURS",
    "GREEN",
    "GREY",
    "INK",
    "ORANGE",
    "POLICY_COLOURS",
    "RED",
    "SKY",
    "legend_above",
    "plot_daily_peaks",
    "plot_day",
    "plot_duration",
    "plot_extra_costs",
    "plot_forecast",
    "plot_front",
    "plot_grid",
    "plot_network",
    "plot_pipes",
    "plot_policies",
    "plot_prices",
    "plot_schedule",
    "plot_shares",
    "plot_site_prices",
    "plot_voltages",
    "site_colour",
    "thinned",
    "use_style",
    "write_series_plot",
]
