"""What `backtest` writes and says."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iesagg.model.ledger import booked, money
from iesagg.model.sizes import as_built, shares_in
from iesagg.report.results import inputs, plan_tables
from iesagg.tolerance import Scale

if TYPE_CHECKING:
    from iesagg.operating.backtest import Backtest


def extra_costs(result: Backtest) -> pd.DataFrame:
    """By policy, the cost a day above ``perfect``: in the ``demand_charge``, and in ``energy``."""
    cost = result.table["cost_per_day"]
    charge = pd.Series(
        {policy: booked(plan.ledger, "peak") for policy, plan in result.plans.items()}
    )
    parts = pd.DataFrame({"energy": cost - charge, "demand_charge": charge})
    return parts - parts.loc["perfect"]


def worst_day(result: Backtest, policy: str = "rolling") -> tuple[int, float]:
    """The day on which a policy costs most above ``perfect``, and by how much."""
    cost = result.days.pivot(index="time", columns="policy", values="cost")
    extra = (cost[policy] - cost["perfect"]).to_numpy()
    return int(extra.argmax()), float(extra.max())


def worst_day_causes(result: Backtest) -> dict[str, Any]:
    """The ``date`` of the worst day, the ``item`` that rose most, and the worst ``forecast``.

    A series' error is weighed by the kW of the devices that follow it.
    """
    (day, extra), case = worst_day(result), result.case
    date = case.dates[day]
    ours, best = (money(result.plans[k].ledger).iloc[day] for k in ("rolling", "perfect"))
    rise = ours.sub(best, fill_value=0).groupby("item").sum()
    built = as_built(case, shares_in(case, result.plans["perfect"].dispatch))
    sites = map(built.site, [*result.members, *case.community])
    users = [(s, d.power_kw) for site in sites for d in site.devices for s in d.profiles.values()]
    kw = pd.DataFrame(users, columns=["series", "kw"]).groupby("series")["kw"].sum()
    table = result.forecasts[result.forecasts["time"].between(date, date + pd.Timedelta("1439min"))]
    error = (table["forecast"] - table["actual"]).abs().groupby(table["series"]).sum()
    missed = (case.step_hours * error * kw).dropna()
    missed = missed[missed > Scale.of(case).noise_kw]
    return {
        "date": f"{date:%Y-%m-%d}",
        "cost_above_perfect": extra,
        "item": rise.idxmax(),
        "item_above_perfect": rise.max(),
        "forecast": missed.idxmax() if len(missed) else None,
        "forecast_missed_kwh": max(missed, default=0.0),
    }


def reconciliation(result: Backtest) -> dict[str, Any]:
    """What not knowing tomorrow does: the savings fall by the cluster's loss less its sites'."""
    saved, planned = result.table["savings_per_day"][["rolling", "perfect"]]
    cost, alone = result.table["cost_per_day"], result.alone.sum()
    enough = planned > 100 * Scale.of(result.case).noise_money
    return {
        "savings_fall_per_day": planned - saved,
        "cluster_loses_per_day": cost["rolling"] - cost["perfect"],
        "alone_lose_per_day": alone["rolling"] - alone["perfect"],
        "surviving_share": saved / planned if enough else None,
    }


def forecast_errors(result: Backtest) -> pd.DataFrame:
    """By series: the mean absolute ``error`` and the ``bias``, as shares of what came."""
    table = result.forecasts
    miss = table["forecast"] - table["actual"]
    means = table.assign(error=miss.abs(), bias=miss).groupby("series")
    usual = means["actual"].mean().replace(0, np.nan)
    shares = means[["error", "bias"]].mean().div(usual, axis=0)
    return shares.assign(supplied=means["supplied"].first())


def verdict(result: Backtest) -> str:
    """What is left of the savings, in a few sentences."""
    table, unit = result.table, f"{result.case.settings.currency} a day"
    saved, planned = table["savings_per_day"][["rolling", "perfect"]]
    _, cluster, _, share = reconciliation(result).values()
    # The figures are rounded first, so that they add up as they are printed.
    digits = 0 if max(abs(saved), abs(planned)) >= 10 else 2
    saved, planned, cluster = (round(x, digits) for x in (saved, planned, cluster))
    fall, alone = planned - saved, cluster - (planned - saved)

    def by(amount: float, up: str, down: str) -> str:
        return f"{up if amount >= 0 else down} by {abs(amount):,.{digits}f}"

    outcome = f"saves {saved:z,.{digits}f} {unit} against"
    if saved < -100 * Scale.of(result.case).noise_money:
        outcome = f"costs {-saved:,.{digits}f} {unit} more than"
    kept = "" if share is None else f", so {max(share, 0):.1%} of them survive"
    return (
        f"Planning again at every step, the cluster {outcome} its sites doing the same alone. "
        f"With perfect foresight on both sides, the savings are {planned:z,.{digits}f}{kept}. "
        f"They {by(fall, 'fall', 'rise')} because, without foresight, the cluster's cost "
        f"{by(cluster, 'rises', 'falls')} and that of its sites alone "
        f"{by(alone, 'rises', 'falls')}."
    )


def headline(result: Backtest) -> list[str]:
    """The lines to print."""
    who = "+".join(result.members) or "no members"
    lines = [f"Backtest of {who}. {verdict(result)}"]
    for policy, row in result.table.iterrows():
        lines.append(
            f"{policy:<10} costs {row['cost_per_day']:z,.2f} and saves "
            f"{row['savings_per_day']:z,.2f} a day, peaks at {row['peak_import_kw']:,.1f} kW"
            + (f", and scores {row['score']:z.2f}" if np.isfinite(row["score"]) else "")
        )
    return [*lines, *result.cautions, *result.notes]


def summarise(result: Backtest) -> dict[str, Any]:
    """The contents of a backtest's ``summary.json``. The figures at its top are ``rolling``'s."""
    return {
        "members": result.members,
        **result.table.loc["rolling"].to_dict(),
        "currency": result.case.settings.currency,
        "policies": result.table.to_dict("index"),
        **reconciliation(result),
        "worst_day": worst_day_causes(result),
        "forecasts": forecast_errors(result).to_dict("index"),
        "cautions": result.cautions,
        "notes": result.notes,
        **inputs(result.case),
    }


def tables(result: Backtest) -> dict[str, pd.DataFrame]:
    found = plan_tables(result.plans["rolling"]) | {
        "backtest": result.table.reset_index(),
        "settlement": result.settlement.reset_index(),
        "days": result.days,
        "forecasts": result.forecasts.drop(columns="supplied"),
        "trouble": result.trouble,
    }
    return found if result.violations is None else found | {"violations": result.violations}
