"""Settle a least-cost plan: each site's bill at the internal prices, and whether it holds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.network.flow import site_draw
from iesagg.planning.bills import by_item, congestion, itemised, shared_kw, site_prices
from iesagg.planning.congestion import Limits, limits_of
from iesagg.planning.dispatch import prices_of
from iesagg.planning.fair_floor import floor_columns
from iesagg.planning.held_flows import savings_with_flows_held
from iesagg.planning.least_cost import LeastCost
from iesagg.planning.stability import assess, split_community_bound
from iesagg.planning.transfers import Proof
from iesagg.planning.wording import verdict
from iesagg.sharing.groups import by_player


@dataclass(frozen=True, eq=False, kw_only=True)
class Particulars:
    """What lies behind a plan's bills."""

    #: The internal price of giving a kWh. It differs from that of taking one only with a sharing
    #: fee or own meters.
    give_prices: pd.Series = field(default_factory=pd.Series, repr=False)
    #: A row a step and site: its ``draw_kw`` after curtailment, and its locational ``price``.
    #: Sites outside the cluster run their baselines, and have no price.
    flows: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    #: What one site of the cluster gives and another takes.
    shared_kwh_per_day: float = 0.0
    #: A row a site. ``items["alone"]`` and ``items["bill"]`` split those two costs by item.
    items: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    #: Which of the grid's limits bind, what they cost, and who gives way.
    limits: Limits = field(default_factory=Limits, repr=False)


@dataclass(frozen=True, eq=False)
class Settlement(Particulars):
    """As in a `Recommendation`, whose ``settlement`` is this ``table``."""

    prices: pd.Series = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    stability: dict[str, Any]


def settle_plan(case: Case, found: LeastCost) -> Settlement:
    """Price the plan, bill every site, and add the transfers that keep every group in."""
    plan = found.plan
    conditions = found.costs.conditions
    prices = prices_of(found.costs, found.group)
    every_draw = site_draw(case, plan)
    draw = every_draw[pd.Index(found.group.sites(case), dtype=str)]
    items = itemised(conditions, plan, draw, prices)
    limits = limits_of(found, draw, prices)

    table = _before_transfers(found, items["bill"].sum(axis=1))
    gain = table["alone_per_day"] - table["bill_per_day"] - table["joining_cost_per_day"]
    # The wires' rent goes back first, to each site what it would have paid at its baseline. So a
    # site pays only for loading a limit more than it does alone, and is paid for loading it less.
    usual_kw = found.baselines.draw[draw.columns]
    refund = 24 * (usual_kw * congestion(conditions, draw, prices)).mean()

    leavers = found.costs.for_leavers()
    leavers.learn(prices.cut, prices.daily)
    held = savings_with_flows_held(found, draw)
    proof = Proof(leavers, found.group, plan.savings_per_day, held, not found.members_given)
    moved = proof.run(by_player(case, (gain + refund).reindex(every_draw.columns, fill_value=0.0)))
    table["transfer_per_day"] = refund + _by_site(case, moved.amounts, gain + refund, leavers.noise)
    gain += table["transfer_per_day"]
    table["gain_per_day"] = gain.where(gain.abs() > leavers.noise / 10, 0.0)
    fair = moved.fairness
    table = table.join(floor_columns(case, table["gain_per_day"], fair.adds, fair.exact))

    # What a limit pays the community does not say what it would pay a part of it.
    limit_binds = len(limits.table) > 0 or prices.cluster_binds(case)
    split = np.inf if limit_binds else split_community_bound(found, table, prices.cut)
    stability = assess(found, table, moved, split)
    site_price = site_prices(conditions, draw, prices).reindex_like(every_draw)
    return Settlement(
        prices=pd.Series(prices.take, case.times, name="price"),
        give_prices=pd.Series(prices.give, case.times, name="give_price"),
        table=table,
        items=items,
        flows=pd.DataFrame({"draw_kw": every_draw.stack(), "price": site_price.stack()}),
        shared_kwh_per_day=float(24 * shared_kw(draw, plan).mean()),
        stability=verdict.in_words(case, stability, limits) | stability.summary(),
        limits=limits,
    )


def _before_transfers(found: LeastCost, bills: pd.Series) -> pd.DataFrame:
    """The first columns of the settlement, for the sites that have these bills."""
    assert found.plan.ledger is not None
    booked = by_item(found.plan.ledger).reindex(bills.index, columns=["joining"], fill_value=0.0)
    columns = {
        "alone_per_day": found.baselines.cost_per_day[bills.index],
        "bill_per_day": bills,
        "joining_cost_per_day": booked["joining"],
    }
    return pd.DataFrame(columns, bills.index)


def _by_site(case: Case, transfers: np.ndarray, gains: pd.Series, noise: float) -> pd.Series:
    """Transfers by player, as transfers to the sites that have these ``gains``.

    The fixed sites share the community's by their gains, and none of them is left with a loss.
    """
    by_site = pd.Series(transfers[:-1], case.candidates).reindex(gains.index, fill_value=0.0)
    fixed = gains[list(case.community)]
    to_community = transfers[-1]
    if to_community or (fixed <= -noise).any():
        weights = fixed.clip(lower=0) if (fixed > noise).any() else pd.Series(1.0, fixed.index)
        by_site[fixed.index] = (fixed.sum() + to_community) * weights / weights.sum() - fixed
    return by_site
