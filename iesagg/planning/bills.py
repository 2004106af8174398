"""Each site's bill at the internal prices, item by item."""

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.ledger import COMMUNITY, METER, money
from iesagg.model.limits import GRID_LIMITS
from iesagg.planning.internal_prices import Prices
from iesagg.questions.baseline import Baselines
from iesagg.questions.plan import Plan

#: Every bill has these items, and then any other that a device books.
ITEMS = ("energy", "peak", "fee", "gas", "upkeep", "capital")


def congestion(case: Case, draw: pd.DataFrame, prices: Prices) -> pd.DataFrame:
    """What the wires' limits add to each site's price: their shadow prices, by its weights."""
    if not case.wires:
        return 0.0 * draw
    added = np.einsum("tk,tks->ts", prices.limits[:, len(GRID_LIMITS) :], case.wires.weights)
    return pd.DataFrame(added, draw.index, list(case.wires.sites))[draw.columns]


def site_prices(case: Case, draw: pd.DataFrame, prices: Prices) -> pd.DataFrame:
    """The locational price: what a kWh of each site's ``draw`` costs it, or earns it."""
    price = np.where(draw < 0, prices.give[:, None], prices.take[:, None])
    return price + congestion(case, draw, prices)


def shared_kw(draw: pd.DataFrame, plan: Plan) -> pd.Series:
    """What the cluster's sites take, and it does not import."""
    return (draw.clip(lower=0).sum(axis=1) - plan.grid["import_kw"]).clip(lower=0)


def _by_item(ledger: pd.DataFrame) -> pd.DataFrame:
    """Money a day, by owner and item. The network charge is part of the cost of energy."""
    costs = money(ledger).mean().rename({"network": "energy"}, level="item")
    return costs.groupby(["owner", "item"]).sum().unstack(fill_value=0.0)


def _in_the_prices(case: Case, plan: Plan, draw: pd.DataFrame, prices: Prices) -> pd.DataFrame:
    """Each site's share of the fee and of the shared meter's peak, which the prices collect.

    A site bears the fee on what it takes from the others. It bears the peak by what it takes, less
    what it supplies to the others, in the steps in which the price is above the grid's.
    """
    take, give, shared = draw.clip(lower=0), -draw.clip(upper=0), shared_kw(draw, plan)
    received, supplied = (
        kw.mul(shared / kw.sum(axis=1).replace(0, np.inf), axis=0) for kw in (take, give)
    )
    premium = (prices.take - case.buy_price.ravel()).clip(min=1e-12) * (plan.grid["import_kw"] > 0)
    peak = premium @ (take - supplied)
    fee = case.sharing_fee.ravel() @ received * case.step_hours / case.days
    return pd.DataFrame({"peak": peak / (peak.sum() or 1.0), "fee": fee})


def itemised(
    case: Case, plan: Plan, base: Baselines, draw: pd.DataFrame, prices: Prices
) -> pd.DataFrame:
    """A row for each site of ``draw``, and a column for each item ``alone`` and on its ``bill``.

    A bill is the site's own costs, from the ledger, plus what it takes and gives at the prices.
    """
    assert plan.ledger is not None
    alone, own = _by_item(base.ledger), _by_item(plan.ledger)
    items = list(dict.fromkeys([*ITEMS, *["congestion"] * bool(case.wires), *alone, *own]))
    meter = own.loc[METER]
    alone, own = (t.reindex(draw.columns, columns=items, fill_value=0.0) for t in (alone, own))
    if COMMUNITY in plan.ledger:  # The fixed sites were run as one.
        own["upkeep"] = own["upkeep"].mask(own.index.isin(case.community), alone["upkeep"])
    collected = _in_the_prices(case, plan, draw, prices) * [meter.get("peak", 0.0), 1.0]
    kwh = draw * case.step_hours / case.days
    if case.wires:
        collected["congestion"] = (kwh * congestion(case, draw, prices)).sum()
    paid = (kwh * site_prices(case, draw, prices)).sum()
    own[collected.columns] += collected
    own["energy"] += paid - collected.sum(axis=1)
    return pd.concat({"alone": alone, "bill": own + 0.0}, axis=1).rename_axis("site")
