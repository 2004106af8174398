"""The labs' still figures: what each lab shows at its starting settings.

In the built book, the cell that draws one is tagged ``lab-site``, ``lab-promise`` or
``lab-cluster``, and ``labs/`` turns it into the lab itself.
"""

import lab_cases
import matplotlib.pyplot as plt
import numpy as np

import iesagg
from iesagg.paper import regional_grid
from iesagg.plots import COLOURS, INK, legend_above, plot_day, plot_prices, site_colour


def _cost_of_more_load(case: iesagg.Case, carrier: str, kw: float = 1e-3) -> np.ndarray:
    """What a little more load costs a site a kWh, in each hour by itself."""
    model = iesagg.Operation(case).model
    kinds = list(case.devices["kind"])
    load = model.site[0].device[kinds.index(f"{carrier}_load")].given
    least = iesagg.solve(model)
    costs = []
    for hour in load.values():
        given = hour.lb
        hour.bounds = given + kw, given + kw
        costs.append((iesagg.solve(model) - least) / kw)
        hour.bounds = given, given
    return np.array(costs)


def site_day() -> None:
    """One site's net demand, and the shadow prices of its three balances."""
    name = lab_cases.SITE
    case = lab_cases.alone(name)
    base = iesagg.baselines(case)
    fig, (above, below) = plt.subplots(2, sharex=True, figsize=(6, 5), height_ratios=[2, 3])
    plot_day(above, base.net_demand[name], baseline=0, fill=True, color=COLOURS["import"], lw=0)
    above.set(xlabel="", ylabel="Net demand (kW)")
    above.set_title(f"{name} pays {base.cost_per_day[name]:,.0f} CNY for the day")
    band = {"baseline": case.sell_price[0], "fill": True, "lw": 0, "color": "0.85"}
    plot_day(below, case.buy_price[0], label="the grid's, selling to buying", **band)
    for carrier, label in ("electric", "electricity"), ("heat", "heat"), ("cooling", "cooling"):
        prices = _cost_of_more_load(case, carrier)
        plot_day(below, prices, color=COLOURS[carrier], lw=1.8, label=label)
    below.set_ylabel("Shadow price (CNY a kWh)")
    above.use_sticky_edges = below.use_sticky_edges = False
    legend_above(below, 2)
    plt.show()


def promise_and_delivery() -> None:
    """A schedule inside a site's hourly bounds, and the closest that its devices can run."""
    name = next(iter(lab_cases.PROMISERS))
    bounds = lab_cases.hourly_bounds(name)
    promise = lab_cases.first_promise(bounds)
    found = iesagg.audit(lab_cases.alone(name), promise.to_frame(name))
    fig, ax = plt.subplots(figsize=(6, 4))
    ax.use_sticky_edges = False
    band = {"baseline": bounds.min_kw.to_numpy(), "fill": True, "lw": 0, "color": COLOURS["region"]}
    plot_day(ax, bounds.max_kw, label="bounds", **band)
    plot_day(ax, bounds.baseline_kw, color=COLOURS["baseline"], lw=1.2, label="baseline")
    plot_day(ax, promise, color=COLOURS["promised"], lw=3.5, label="promised")
    plot_day(ax, found.delivered.schedule[name], color=INK, lw=1.4, label="delivered")
    ax.set_ylabel("Net demand (kW)")
    legend_above(ax)
    missed = f"{found.missed_kwh[name].sum():,.0f} kWh, {found.missed_share:.0%} of the regulation"
    fig.suptitle(f"{name} misses {missed}", size=11)
    plt.show()


def cluster_day() -> None:
    """The cluster's and the region's import, the internal prices, and each member's gain."""
    case = lab_cases.cluster_case()
    found = iesagg.plan(case, lab_cases.MEMBERS)
    plan = found.plan
    fig, (flows, prices, gains) = plt.subplots(3, figsize=(6, 7.4), height_ratios=[3, 3, 2])
    fig.suptitle(f"The cluster saves {plan.savings_per_day:,.0f} CNY on this day", size=11)
    filled = {"baseline": 0, "fill": True, "lw": 0, "alpha": 0.45}
    plot_day(flows, plan.grid.import_kw, color=COLOURS["import"], label="cluster", **filled)
    for label, own in {"region": plan, "region, every site alone": None}.items():
        colour = COLOURS["least_cost" if own else "baseline"]
        region = regional_grid(case, own)
        plot_day(flows, region.import_kw, color=colour, lw=1.8, label=label)
    legend_above(flows).set(xlabel="", ylabel="Import (kW)")
    plot_prices(prices, case, found.prices, 0)
    gain, members = found.settlement.gain_per_day, list(plan.members)
    bars = gains.bar(members, gain[members], color=[site_colour(case, k) for k in members])
    gains.bar_label(bars, fmt="{:,.0f}", size=10)
    gains.set(ylabel="Gain (CNY)", ymargin=0.2)
    gains.set_title(f"The community gains the other {gain.drop(members).sum():,.0f} CNY")
    gains.grid(axis="x", visible=False)
    plt.show()
