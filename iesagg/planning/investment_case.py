"""The investment case: what each owner spends, and what that earns against its cost today.

An owner's *benefit* is cash: its cost today, less all that it pays under the plan but annuities.
It comes at the end of each year. A device is renewed when its life ends, until the site's
longest-lived one ends too. A renewal that outlasts that counts only for the years in which it is
used, so that present values agree with the annuities by which the sizes were chosen.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from iesagg.case import Case
from iesagg.model.sizes import recovery_factor
from iesagg.planning.bills import ITEMS, by_item
from iesagg.questions.baseline import baselines
from iesagg.questions.today import ledger_today

#: A shorter period than this gives no figure for a year.
YEAR_DAYS = 360


class Purchase(NamedTuple):
    """One new device."""

    cost: float
    lifetime_years: float


def net_present_value(purchases: Sequence[Purchase], benefit_per_year: float, rate: float) -> float:
    """What the benefits are worth now, less the purchases and their renewals."""
    years = max(purchase.lifetime_years for purchase in purchases)
    return (benefit_per_year - _annuities(purchases, rate)) / recovery_factor(rate, years)


def internal_rate_of_return(purchases: Sequence[Purchase], benefit_per_year: float) -> float:
    """The rate at which that value is zero. There is just one, or without a benefit none."""

    def surplus(rate: float) -> float:
        return benefit_per_year - _annuities(purchases, rate)

    lowest = -0.999
    # An annuity is more than the interest on its purchase.
    too_high = 1 + benefit_per_year / sum(purchase.cost for purchase in purchases)
    with np.errstate(over="ignore"):  # Near the lowest rate, a long life's annuity is zero.
        return float(brentq(surplus, lowest, too_high)) if surplus(lowest) > 0 else np.nan


def _annuities(purchases: Sequence[Purchase], rate: float) -> float:
    return sum(cost * recovery_factor(rate, years) for cost, years in purchases)


def payback_years(case: Case, investment: float, benefit_per_day: float) -> float | None:
    """``None`` if nothing is built, nothing comes back, or the period is not about a year."""
    if case.days < YEAR_DAYS or not investment or not benefit_per_day > 0:
        return None
    return float(investment / (365 * benefit_per_day))


def with_today(case: Case, items: pd.DataFrame) -> pd.DataFrame:
    """A settlement's items, and the same ``today``. They are empty if a site cannot run so."""
    alone = items["alone"]
    today = alone
    if case.options and len(items):
        ledger = ledger_today(case, list(items.index))
        costs = by_item(ledger) if len(ledger.columns) else pd.DataFrame()
        today = costs.reindex(columns=alone.columns.union(costs.columns, sort=False), fill_value=0)
        today = today.reindex(items.index).astype(float)
    tables = {name: items[name].reindex_like(today).fillna(0.0) for name in ("alone", "bill")}
    return pd.concat(tables | {"today": today}, axis=1)


def benefits(settlement: pd.DataFrame, items: pd.DataFrame) -> pd.Series:
    """By site, its cash benefit a day. It is empty for one that cannot run today."""
    today = items["today"].sum(axis=1, skipna=False)
    pays = settlement["alone_per_day"] - settlement["gain_per_day"]
    return today - (pays - items["bill"]["capital"])


def investment_case(
    case: Case, settlement: pd.DataFrame, items: pd.DataFrame, built: pd.DataFrame | None
) -> pd.DataFrame:
    """The columns that a settlement gains. ``built`` is `Investments.table`, if there is one."""
    rate = case.settings.accounts.discount_rate
    columns = ["investment", "payback_years", "npv", "irr"]
    table = pd.DataFrame(np.nan, settlement.index, columns)
    for site, benefit in benefits(settlement, items).to_dict().items():
        purchases = [] if built is None else _purchases(case, built, site)
        investment = sum(purchase.cost for purchase in purchases)
        table.loc[site, "investment"] = investment
        if purchases and case.days >= YEAR_DAYS and not np.isnan(benefit):
            table.loc[site, "payback_years"] = payback_years(case, investment, benefit) or np.nan
            table.loc[site, "npv"] = net_present_value(purchases, 365 * benefit, rate)
            table.loc[site, "irr"] = internal_rate_of_return(purchases, 365 * benefit)
    table.insert(0, "today_per_day", items["today"].sum(axis=1, skipna=False))
    return table


class Outside(NamedTuple):
    """The sites that stay out and build, with the columns of a settlement and of its items."""

    table: pd.DataFrame
    items: pd.DataFrame


def outside(case: Case, members: Sequence[str], built: pd.DataFrame) -> Outside | None:
    """The investment case of each site that builds by itself; ``None`` if there is none."""
    builders = built.loc[built["share"] > 0, "site"].unique()
    sites = [name for name in builders if name not in members]
    if not sites:
        return None
    alone = by_item(baselines(case).ledger).loc[sites].rename_axis("site")
    alone = alone.reindex(columns=pd.Index(ITEMS).union(alone.columns, sort=False), fill_value=0.0)
    items = with_today(case, pd.concat({"alone": alone, "bill": alone}, axis=1))
    table = alone.sum(axis=1).to_frame("alone_per_day")
    table[["joining_cost_per_day", "transfer_per_day", "gain_per_day"]] = 0.0
    return Outside(table.join(investment_case(case, table, items, built)), items)


def _purchases(case: Case, built: pd.DataFrame, site: str) -> list[Purchase]:
    lives = {device.name: device.lifetime_years for device in case.site(site).devices}
    bought = built[(built["site"] == site) & (built["capital_cost"] > 0)]
    costs = zip(bought["device"], bought["capital_cost"], strict=True)
    return [Purchase(cost, lives[device] or np.nan) for device, cost in costs]
