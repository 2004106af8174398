"""Share a least-cost plan's cost: each site's bill and transfer, and whether that holds."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.sizes import shares_in
from iesagg.network.flow import site_draw
from iesagg.planning.bills import (
    ITEMS,
    Pricing,
    Running,
    bills,
    by_item,
    congestion,
    joining_costs,
    shared_kw,
    site_prices,
)
from iesagg.planning.congestion import Limits, limits_of
from iesagg.planning.dispatch import calls_for_prices, prices_of
from iesagg.planning.fair_floor import Floors, floor_columns
from iesagg.planning.held_flows import savings_with_flows_held
from iesagg.planning.hindsight import hindsight, pricing_of_flows
from iesagg.planning.least_cost import LeastCost
from iesagg.planning.pipes import EndPrices, flow_table, flows_in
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
    #: A row a step and working pipe: its ``sent_kw``, negative on the way back, and the ``price``
    #: at its far end.
    pipe_flows: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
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
    #: The prices of the bills, which can price any other running of the same period too.
    pricing: Pricing = field(repr=False)


def share_costs(case: Case, found: LeastCost) -> Settlement:
    """Price the plan, bill every site, and add the transfers that keep every group in."""
    plan = found.plan
    assert plan.ledger is not None
    every_draw = site_draw(case, plan)
    draw = every_draw[pd.Index(found.group.sites(case), dtype=str)]
    leavers = found.costs.for_leavers()
    held = savings_with_flows_held(found, draw)
    floors = Floors(
        leavers, found.group, plan.savings_per_day, held, shares_in(case, plan.dispatch)
    )
    if likely := floors.likely_needed():  # The prices would leave the other cores idle.
        leavers.solve(likely, beside=calls_for_prices(found.costs, found.group))
    prices = prices_of(found.costs, found.group)
    piped = flows_in(case, plan.dispatch)
    pricing = Pricing(found.costs.conditions, prices, Running(draw, plan.ledger, piped))
    items = _itemised(found, pricing)
    limits = limits_of(found, draw, prices)

    table = _before_transfers(found, pricing.planned, items["bill"].sum(axis=1))
    gain = table["alone_per_day"] - table["bill_per_day"] - table["joining_cost_per_day"]
    # The wires' rent goes back first, to each site what it would have paid at its baseline. So a
    # site pays only for loading a limit more than it does alone, and is paid for loading it less.
    usual_kw = found.baselines.draw[draw.columns]
    refund = 24 * (usual_kw * congestion(pricing)).mean()

    leavers.learn(prices.cut, prices.daily)
    at_the_prices = by_player(case, (gain + refund).reindex(every_draw.columns, fill_value=0.0))
    moved = Proof(floors, outsiders=not found.members_given).run(at_the_prices)
    table["transfer_per_day"] = refund + _by_site(case, moved.amounts, gain + refund, leavers.noise)
    gain += table["transfer_per_day"]
    table["gain_per_day"] = gain.where(gain.abs() > leavers.noise / 10, 0.0)
    fair = moved.fairness
    table = table.join(floor_columns(case, table["gain_per_day"], fair.adds, fair.exact))

    # What a limit pays the community does not say what it would pay a part of it.
    limit_binds = len(limits.table) > 0 or prices.cluster_binds(case)
    split = np.inf if limit_binds else split_community_bound(found, table, prices.cut)
    if split > abs(plan.savings_per_day) + leavers.noise:  # So wide a bound tells nobody anything.
        split = np.inf
    if case.options and len(table):
        # The prices that chose the sizes have set the gains. A later period can only be priced
        # with the sizes fixed, so the bills are too, and the transfers make up the difference.
        pricing = _with_sizes_fixed(found, pricing.planned, prices.ends)
        items = _itemised(found, pricing)
        rise = items["bill"].sum(axis=1) - table["bill_per_day"]
        table["bill_per_day"] += rise
        table["transfer_per_day"] += rise.where(rise.abs() > leavers.noise / 10, 0.0)
    stability = assess(found, table, moved, split)
    site_price = site_prices(pricing, draw).reindex_like(every_draw)
    return Settlement(
        prices=pd.Series(pricing.prices.take, case.times, name="price"),
        give_prices=pd.Series(pricing.prices.give, case.times, name="give_price"),
        table=table,
        items=items,
        flows=pd.DataFrame({"draw_kw": every_draw.stack(), "price": site_price.stack()}),
        pipe_flows=flow_table(case.times, piped, pricing.prices.ends),
        shared_kwh_per_day=float(24 * shared_kw(pricing.case, draw).mean()),
        stability=verdict.in_words(case, stability, limits) | stability.summary(),
        limits=limits,
        pricing=pricing,
    )


def _with_sizes_fixed(found: LeastCost, planned: Running, ends: EndPrices) -> Pricing:
    """The prices that `settle` finds for the plan's own period."""
    case = found.costs.case
    shares = shares_in(case, found.plan.dispatch)
    alone_shares = shares_in(case, found.baselines.dispatch)
    try:
        return hindsight(case, found.group.members, shares, alone_shares).pricing(planned)
    except Infeasible:  # Sizes that only just hold a network may miss its next tangent's margin.
        pricing = pricing_of_flows(case, planned.draw)
        as_run = pricing.planned._replace(pipes=planned.pipes)
        return Pricing(pricing.conditions, replace(pricing.prices, ends=ends), as_run)


def _itemised(found: LeastCost, pricing: Pricing) -> pd.DataFrame:
    """A row a site, and a column for each item ``alone`` and on its ``bill``."""
    planned = pricing.planned._replace(ledger=found.plan.ledger)
    alone = by_item(found.baselines.ledger).reindex(planned.draw.columns, fill_value=0.0)
    bill = bills(pricing, planned, transfers=None)
    if abs(bill["operating"].sum()) <= found.costs.noise / 10:
        bill = bill.drop(columns="operating")

    first = list(ITEMS)
    if found.costs.conditions.wires or found.costs.case.enforced_strictly:
        first.append("congestion")
    elif "congestion" in bill and not bill["congestion"].any():
        bill = bill.drop(columns="congestion")
    items = list(dict.fromkeys([*first, *alone, *bill]))
    tables = {
        "alone": alone.reindex(columns=items, fill_value=0.0),
        "bill": bill.reindex(columns=items, fill_value=0.0) + 0.0,
    }
    return pd.concat(tables, axis=1).rename_axis("site")


def _before_transfers(found: LeastCost, planned: Running, bill: pd.Series) -> pd.DataFrame:
    """The first columns of the settlement, for the sites that have these bills."""
    columns = {
        "alone_per_day": found.baselines.cost_per_day[bill.index],
        "bill_per_day": bill,
        "joining_cost_per_day": joining_costs(planned),
    }
    return pd.DataFrame(columns, bill.index)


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
