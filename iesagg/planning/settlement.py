"""Settle a least-cost plan: each site's bill at the internal prices, and whether it holds."""

from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.case.messages import a_day
from iesagg.model.limits import in_words
from iesagg.network.flow import site_draw
from iesagg.planning.bills import congestion, itemised, shared_kw, site_prices
from iesagg.planning.congestion import Limits, limits_of
from iesagg.planning.internal_prices import cluster_binds
from iesagg.planning.least_cost import LeastCost
from iesagg.planning.transfers import Transfers, transfers
from iesagg.questions.plan import joining_costs
from iesagg.sharing.worth import COMMUNITY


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
    case = case.in_full().unchecked(wires=found.groups.case.wires)
    plan, base, groups = found.plan, found.baselines, found.groups.without_limits()
    prices = found.groups.prices(found.group)
    groups.learn(prices)
    everyone = site_draw(case, plan)
    draw = everyone[pd.Index([*plan.members, *case.community], dtype=str)]
    items = itemised(case, plan, base, draw, prices)
    billed, count = items["bill"].sum(axis=1), len(plan.members)
    table = pd.DataFrame(
        {
            "alone_per_day": base.cost_per_day[billed.index].to_numpy(),
            "bill_per_day": billed,
            "joining_cost_per_day": np.pad(
                joining_costs(case, plan.members), (0, len(case.community))
            ),
        }
    )
    # The wires' rent goes back first, to each site what it would have paid at its baseline. So a
    # site pays only for loading a limit more than it does alone, and is paid for loading it less.
    usual = base.draw[draw.columns]
    refund = 24 * (usual * congestion(case, draw, prices)).mean().to_numpy()
    before = table.to_numpy() @ [1, -1, -1] + refund
    players = (*found.group[:-1], bool(case.community))
    places, gains = np.flatnonzero(players[:-1]), np.zeros(len(players))
    gains[places], gains[-1] = before[:count], before[count:].sum()
    moved = transfers(groups, players, gains, plan.savings_per_day)

    fixed = _spread_over(before[count:], moved.amounts[-1], groups.noise)
    table["transfer_per_day"] = refund + np.append(moved.amounts[places], fixed)
    gain = before - refund + table["transfer_per_day"]
    table["gain_per_day"] = gain.where(gain.abs() > groups.noise / 10, 0.0)
    limits = limits_of(case, found, draw, prices)
    # What a limit pays the community does not say what it would pay a part of it.
    paid = len(limits.table) or cluster_binds(case, prices.limits)
    split = np.inf if paid else _split_community_bound(case, table, places, prices.cuts)
    flows = {"draw_kw": everyone, "price": site_prices(case, draw, prices).reindex_like(everyone)}
    return Settlement(
        prices=pd.Series(prices.take, case.times, name="price"),
        give_prices=pd.Series(prices.give, case.times, name="give_price"),
        table=table,
        items=items,
        flows=pd.DataFrame({name: own.stack() for name, own in flows.items()}),
        shared_kwh_per_day=float(24 * shared_kw(draw, plan).mean()),
        stability=_stability(case, table, moved, players, split, groups.noise, limits),
        limits=limits,
    )


def _split_community_bound(
    case: Case, table: pd.DataFrame, places: np.ndarray, cuts: np.ndarray
) -> float:
    """The most that a group could gain if it may take only some of the fixed sites along.

    The search for tempted groups counts the community as one player. But the prices bound every
    group: outside, it pays at least its sites' best responses to them (Owen, 1975).
    """
    if not len(cuts) or case.rules:
        return np.inf
    least, count = cuts.sum(axis=0), len(places)
    bills, received = table[["bill_per_day", "transfer_per_day"]].to_numpy().T
    members = bills[:count] - received[:count] - least[places]
    above = np.array([*members, *-received[count:], bills[count:].sum() - least[-2], -least[-1]])
    return float(max(above.clip(min=0).sum(), *-table["gain_per_day"], 0))


def _spread_over(gains: np.ndarray, transfer: float, noise: float) -> np.ndarray:
    """Share the community's transfer by its sites' gains, and leave none of them with a loss."""
    if not transfer and (gains > -noise).all():
        return np.zeros(len(gains))
    weights = gains.clip(min=0) if (gains > noise).any() else np.ones(len(gains))
    return (gains.sum() + transfer) * weights / weights.sum() - gains


def _stability(
    case: Case,
    table: pd.DataFrame,
    moved: Transfers,
    players: tuple[bool, ...],
    split: float,
    noise: float,
    limits: Limits,
) -> dict[str, Any]:
    leavers = list(compress([*case.candidates, COMMUNITY], moved.tempted))
    losers = list(table.index[table["gain_per_day"] < -3 * noise])
    received, paid = (float((s * table["transfer_per_day"]).clip(lower=0).sum()) for s in (1, -1))
    gain, bound = moved.gain, moved.bound
    if losers and not leavers:  # A fixed site, or a lone member, would rather stand alone.
        leavers, gain = [str(table["gain_per_day"].idxmin())], float(-table["gain_per_day"].min())
        bound = max(bound, gain)
    stable = False if leavers else None if bound else True
    split = bound if len(case.community) < 2 else max(bound, split * (split > 3 * noise))
    said = ["The bills alone add up to the cluster's cost, and no transfer is needed."]
    ways = {"receive": received, "pay": paid}
    if both := [f"{way} {a_day(case, amount)}" for way, amount in ways.items() if amount > noise]:
        said = [f"On top of the bills, sites {' and '.join(both)}."]
    if len(table) < 2 and not leavers:
        said = ["Nobody else shares the meter, so there is no group that could leave."]
    elif leavers:
        said.append(
            f"No split of these savings keeps everyone in. This one comes nearest: by leaving, "
            f"{' + '.join(leavers)} would gain {a_day(case, gain)}."
        )
        if limits.cost_per_day:
            said.append(f"Those who leave need not pay for holding {in_words(limits.costly)}.")
    elif stable and split:
        most = f", but only that it would gain at most {a_day(case, split)}" * bool(
            np.isfinite(split)
        )
        said.append(
            "It is proven that no single site would gain by leaving, and no group that takes all "
            f"of the community or none. That is not proven of a group with only part of it{most}."
        )
    elif stable:
        said.append("It is proven that no group, of any size, would gain by leaving.")
    else:
        said.append("No group that was solved would gain by leaving.")
    if bound > gain:
        whole = " that keeps the community whole" * (split > bound)
        said.append(
            f"It is proven only that no group{whole} would gain more than {a_day(case, bound)}."
        )
    if limits.linearised and len(table) > 1:
        said.append("Groups that leave were tried on the linearised network only.")
    if losers:
        said.append(f"Worse off than alone: {', '.join(losers)}.")
    return {
        "verdict": " ".join(said),
        "stable": stable,
        "would_leave": leavers,
        "gain_by_leaving_per_day": gain,
        "gain_bound_per_day": bound,
        "split_community_bound_per_day": split if np.isfinite(split) else None,
        "core_is_empty": True if moved.core_is_empty else False if stable else None,
        "individually_rational": not losers,
        "worse_off_than_alone": losers,
        "transfers_per_day": received,
        "groups_solved": moved.groups_solved,
    }
