"""What `backtest` writes and says."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iesagg.model.ledger import booked, money
from iesagg.model.sizes import as_built, shares_in
from iesagg.report import backtest_advice as say
from iesagg.report.summaries import inputs
from iesagg.report.tables import plan_tables
from iesagg.report.words import POLICY_NAMES
from iesagg.tolerance import Scale

if TYPE_CHECKING:
    from iesagg.case import Case, Site
    from iesagg.operating.backtest import Backtest


def extra_costs(result: Backtest) -> pd.DataFrame:
    """By policy, the cost a day above ``perfect``: in the item ``peak``, and in all ``other``."""
    cost = result.table["cost_per_day"]
    charge = pd.Series(
        {policy: booked(plan.ledger, "peak") for policy, plan in result.plans.items()}
    )
    parts = pd.DataFrame({"other": cost - charge, "peak": charge})
    return parts - parts.loc["perfect"]


def worst_day(result: Backtest, policy: str = "rolling") -> tuple[int, float]:
    """The day on which a policy costs most above ``perfect``, and by how much.

    A day is credited with what it leaves in the stores, so filling them early is no loss.
    """
    cost = result.days.pivot(index="time", columns="policy", values="cost")
    extra = (cost[policy] - cost["perfect"]).to_numpy() - _stored_above_perfect(result, policy)
    return int(extra.argmax()), float(extra.max())


def _stored_above_perfect(result: Backtest, policy: str) -> np.ndarray:
    """By day, the worth of what a policy adds to the stores beyond what ``perfect`` adds."""
    more = _worth_stored(result, policy) - _worth_stored(result, "perfect")
    more[-1] = 0  # The ledger already settles what is left at the period's end.
    return np.diff(more, prepend=0)


def _worth_stored(result: Backtest, policy: str) -> np.ndarray:
    """What the stores hold at each day's end, in money."""
    case = result.case
    worth = np.zeros(case.days)
    dispatch = result.plans[policy].dispatch
    if dispatch is None:
        return worth
    stores = dispatch.dropna(subset="stored_kwh").groupby(["site", "device"], observed=True)
    for _, rows in stores:
        site = case.site(rows["site"].iloc[0])
        (store,) = (device for device in site.devices if device.name == rows["device"].iloc[0])
        at_midnight = rows["stored_kwh"].to_numpy().reshape(case.days, -1)[:, -1]
        worth += at_midnight * _mean_cost(case, site, store.main_carrier)
    return worth


def _mean_cost(case: Case, site: Site, carrier: str) -> float:
    """What a kWh costs at mean prices: from the grid, or from the site's cheapest converter."""
    prices = {"electric": case.buy_price.mean(), "gas": case.gas_cost.mean()}
    if carrier in prices:
        return prices[carrier]
    costs = [
        prices[device.spec.takes] / case.efficiency(device).mean()
        for device in site.devices
        if device.main_carrier == carrier and device.spec.takes in prices
    ]
    return min(costs, default=0.0)


def worst_day_by_item(result: Backtest) -> pd.DataFrame:
    """The worst day's cost by item, under ``perfect`` and ``rolling``.

    The item ``stored`` credits ``rolling`` with what it adds to the stores beyond ``perfect``.
    """
    day, _ = worst_day(result)
    columns = {}
    for policy in "perfect", "rolling":
        columns[policy] = money(result.plans[policy].ledger).iloc[day].groupby("item").sum()
        columns[policy]["stored"] = 0.0
    columns["rolling"]["stored"] = -_stored_above_perfect(result, "rolling")[day]
    return pd.DataFrame(columns).fillna(0.0)


def worst_day_causes(result: Backtest) -> dict[str, Any]:
    """The ``date`` of the worst day, the ``item`` that rose most, and the worst ``forecast``."""
    day, extra = worst_day(result)
    date = result.case.dates[day]
    costs = worst_day_by_item(result).rename({"stored": "energy"}).groupby(level=0).sum()
    rise = costs["rolling"] - costs["perfect"]
    missed = _missed_kwh(result, date)
    return {
        "date": f"{date:%Y-%m-%d}",
        "cost_above_perfect": extra,
        "item": rise.idxmax(),
        "item_above_perfect": rise.max(),
        "forecast": missed.idxmax() if len(missed) else None,
        "forecast_missed_kwh": max(missed, default=0.0),
    }


def _missed_kwh(result: Backtest, date: pd.Timestamp) -> pd.Series:
    """A day's forecast error by series, weighed by the kW of the devices that follow each."""
    case = result.case
    built = as_built(case, shares_in(case, result.plans["perfect"].dispatch))
    following_kw: dict[str, float] = defaultdict(float)
    for name in [*result.members, *case.community]:
        for device in built.site(name).devices:
            for series in device.profiles.values():
                following_kw[series] += device.power_kw
    table = result.forecasts[result.forecasts["time"].dt.normalize() == date]
    error = (table["forecast"] - table["actual"]).abs().groupby(table["series"]).sum()
    missed = (case.step_hours * error * pd.Series(following_kw, dtype=float)).dropna()
    return missed[missed > Scale.of(case).noise_kw]


def forecast_errors(result: Backtest) -> pd.DataFrame:
    """By series: the mean absolute ``error`` and the ``bias``, as shares of what came."""
    table = result.forecasts
    miss = table["forecast"] - table["actual"]
    by_series = table.assign(error=miss.abs(), bias=miss).groupby("series")
    mean = by_series["actual"].mean().replace(0, np.nan)
    shares = by_series[["error", "bias"]].mean().div(mean, axis=0)
    return shares.assign(supplied=by_series["supplied"].first())


def headline(result: Backtest) -> list[str]:
    """The lines to print."""
    lines = [say.what_to_do(result), say.what_it_costs(result), say.what_it_saves(result)]
    for policy, row in result.table.iterrows():
        line = (
            f"{POLICY_NAMES[str(policy)]:<17} costs {row['cost_per_day']:z,.2f} and saves "
            f"{row['savings_per_day']:z,.2f} a day, peaks at {row['peak_import_kw']:,.1f} kW"
        )
        if np.isfinite(row["score"]):
            line += f", and scores {row['score']:z.2f}"
        lines.append(line)
    return [*lines, *result.cautions, *result.notes]


def summarise(result: Backtest) -> dict[str, Any]:
    """The contents of a backtest's ``summary.json``. The figures at its top are ``rolling``'s."""
    return {
        "members": result.members,
        **result.table.loc["rolling"].to_dict(),
        "currency": result.case.settings.currency,
        "policies": result.table.to_dict("index"),
        **say.reconciliation(result),
        "worst_day": worst_day_causes(result),
        "forecasts": forecast_errors(result).to_dict("index"),
        "cautions": result.cautions,
        "notes": result.notes,
        **inputs(result.case),
    }


def tables(result: Backtest) -> dict[str, pd.DataFrame]:
    """The tables of a backtest, by the names of their files."""
    files = {
        **plan_tables(result.plans["rolling"]),
        "backtest": result.table.reset_index(),
        "settlement": result.settlement.reset_index(),
        "flows": result.flows.reset_index(),
        "days": result.days,
        "forecasts": result.forecasts.drop(columns="supplied"),
        "trouble": result.trouble,
    }
    if result.violations is not None:
        files["violations"] = result.violations
    return files
