"""Each site's bill at the internal prices, item by item. Money is a day.

A bill is what the ledger books to the site itself, plus what the site takes and gives at its
prices, plus an equal part of whatever the shared meter pays that no price collects.
"""

import numpy as np
import pandas as pd

from iesagg.model.ledger import COMMUNITY, money
from iesagg.planning.internal_prices import Prices
from iesagg.questions.baseline import baselines
from iesagg.questions.plan import Plan
from iesagg.sharing.conditions import Conditions

#: Every bill has these items, and then any other that the ledger has.
ITEMS = ("energy", "peak", "fee", "gas", "upkeep", "capital")
#: What the tariff charges the shared meter. Any other item there comes from a reader's rule.
TARIFF_ITEMS = ("energy", "peak", "fee", "standing")


def congestion(conditions: Conditions, draw: pd.DataFrame, prices: Prices) -> pd.DataFrame:
    """What the wires' limits add to each site's price: their shadow prices, by its weights."""
    wires = conditions.wires
    if wires is None:
        return 0.0 * draw
    added = np.einsum("tk,tks->ts", prices.wires, wires.weights)
    return pd.DataFrame(added, draw.index, list(wires.sites))[draw.columns]


def site_prices(conditions: Conditions, draw: pd.DataFrame, prices: Prices) -> pd.DataFrame:
    """The locational price: what a kWh of each site's ``draw`` costs it, or earns it."""
    price = np.where(draw < 0, prices.give[:, None], prices.take[:, None])
    return price + congestion(conditions, draw, prices)


def shared_kw(draw: pd.DataFrame, plan: Plan) -> pd.Series:
    """What the cluster's sites take, and it does not import."""
    return (draw.clip(lower=0).sum(axis=1) - plan.grid["import_kw"]).clip(lower=0)


def by_item(ledger: pd.DataFrame) -> pd.DataFrame:
    """A row an owner, and a column an item. The network charge is part of the cost of energy."""
    costs = money(ledger).mean().rename({"network": "energy"}, level="item")
    return costs.groupby(["owner", "item"]).sum().unstack(fill_value=0.0)


def itemised(
    conditions: Conditions, plan: Plan, draw: pd.DataFrame, prices: Prices
) -> pd.DataFrame:
    """A row for each site of ``draw``, and a column for each item ``alone`` and on its ``bill``.

    Joining costs are on no bill: a member pays its own beside it.
    """
    assert plan.ledger is not None
    case = conditions.case
    sites = draw.columns
    alone = by_item(baselines(case).ledger).reindex(sites, fill_value=0.0)
    booked = by_item(plan.ledger).drop(columns="joining", errors="ignore")
    bill = booked.reindex(sites, fill_value=0.0)
    common = booked.drop(index=sites, errors="ignore").sum()
    if COMMUNITY in booked.index and "upkeep" in booked and "upkeep" in alone:
        # The fixed sites were run as one. Their upkeep is the same as when they stand alone.
        upkeep = alone.loc[list(case.community), "upkeep"]
        bill.loc[upkeep.index, "upkeep"] = upkeep
        common["upkeep"] -= upkeep.sum()
    bill = bill.add(_shared_out(conditions, plan, draw, prices, common), fill_value=0.0)

    first = [*ITEMS, "congestion"] if conditions.wires or case.enforced_strictly else list(ITEMS)
    items = list(dict.fromkeys([*first, *alone, *bill]))
    tables = {
        "alone": alone.reindex(columns=items, fill_value=0.0),
        "bill": bill.reindex(columns=items, fill_value=0.0) + 0.0,
    }
    return pd.concat(tables, axis=1).rename_axis("site")


def _shared_out(
    conditions: Conditions, plan: Plan, draw: pd.DataFrame, prices: Prices, common: pd.Series
) -> pd.DataFrame:
    """What each site pays towards the ``common`` costs, which belong to no one site, by item."""
    case = conditions.case
    kwh = draw * case.step_hours / case.days
    at_prices = (kwh * site_prices(conditions, draw, prices)).sum()
    take = draw.clip(lower=0)
    give = -draw.clip(upper=0)
    received = _pro_rata(shared_kw(draw, plan), take)
    supplied = _pro_rata(shared_kw(draw, plan), give)

    # The prices collect these items. A site bears the fee on what it takes from the others. It
    # bears the peak by what it takes, less what it supplies, while the price is above the grid's.
    paid = pd.DataFrame(index=draw.columns)
    paid["fee"] = case.sharing_fee.ravel() @ received * case.step_hours / case.days
    premium = (prices.take - case.buy_price.ravel()).clip(min=1e-12)
    premium = np.where(plan.grid["import_kw"] > 0, premium, 0.0)
    paid["peak"] = common.get("peak", 0.0) * _shares(premium @ (take - supplied))
    if conditions.wires:
        paid["congestion"] = (kwh * congestion(conditions, draw, prices)).sum()
    paid["energy"] = at_prices - paid.sum(axis=1)

    if "standing" in common and len(paid):
        paid["standing"] = common["standing"] / len(paid)
    if case.rules and len(paid):
        _add_rules(paid, common, _shares((take - received).sum()))
    return paid


def _add_rules(paid: pd.DataFrame, common: pd.Series, import_shares: pd.Series) -> None:
    """Give the costs that rules book at the meter their own items, and make the bills add up.

    The prices collect what such a cost adds for one more kWh. That part is taken out of the item
    ``energy``, by each site's share of the imports. The sites share the rest equally. If rules
    book nothing at the meter, but make the prices collect more than it pays, the item is ``rules``.
    """
    collected = paid.drop(columns="congestion", errors="ignore").sum().sum()
    uncollected = common.sum() - collected
    booked = common.drop(list(TARIFF_ITEMS), errors="ignore")
    booked = booked[booked.abs() > 1e-9 * common.abs().sum()]
    if booked.empty:
        if abs(uncollected) > 1e-7 * common.abs().sum():
            paid["rules"] = uncollected / len(paid)
        return
    for item, amount in booked.items():
        equally = uncollected * abs(amount) / booked.abs().sum()
        in_prices = (amount - equally) * import_shares
        paid["energy"] -= in_prices
        paid[item] = in_prices + equally / len(paid)


def _pro_rata(total: pd.Series, kw: pd.DataFrame) -> pd.DataFrame:
    """Split each step's total over the sites, in proportion to their kW."""
    return kw.mul(total / kw.sum(axis=1).replace(0, np.inf), axis=0)


def _shares(amounts: pd.Series) -> pd.Series:
    """Each amount over their sum. If that is zero, the shares are equal."""
    if amounts.sum() == 0:
        return pd.Series(1.0, amounts.index) / len(amounts)
    return amounts / amounts.sum()
