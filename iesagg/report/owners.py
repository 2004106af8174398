"""Each owner's part of a plan's report: what it buys, what it pays, and why it gains."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case.messages import listed
from iesagg.model.ledger import COMMUNITY
from iesagg.planning.bills import shared_kw
from iesagg.planning.recommendation import Recommendation
from iesagg.questions.cautions import SLIGHT
from iesagg.report import advice
from iesagg.report.advice import Totals
from iesagg.report.summaries import slight_money
from iesagg.report.words import Money, item_name, joined
from iesagg.tolerance import Scale


class Owner(NamedTuple):
    """A site of the cluster, or one that stays out and builds."""

    name: str
    #: Its row of the settlement, and that as sentences show it.
    row: pd.Series
    total: Totals
    #: What it pays and saves, and when its investment pays back, in words.
    outcome: str
    payback: str
    #: Its rows of `advice.purchases`.
    purchases: pd.DataFrame
    #: A row an item, and then their sum: ``today``, ``alone`` and under the ``plan``, in the
    #: unit of ``total.money``.
    costs: pd.DataFrame
    reasons: list[str]


def owners(result: Recommendation) -> list[Owner]:
    """The members, then the sites that build by themselves, and then the fixed sites."""
    case = result.case
    table, items = advice.accounts(result)
    bought = advice.purchases(result) if result.investments else pd.DataFrame({"site": []})
    trade = _trade(result)
    outside = [name for name in table.index if name not in result.settlement.index]
    found = []
    for name in [*result.plan.members, *outside, *case.community]:
        row = table.loc[name]
        total = advice.totals(case, table.loc[[name]], items)
        costs = _costs(row, items.loc[name], slight_money(case))
        reasons = [_by_building(total)]
        if name not in outside:
            reasons += _by_sharing(result, name, total, costs, trade.loc[name])
        shown = costs.rename(index=item_name) * total.money.days
        owner = Owner(
            name=name,
            row=row,
            total=total,
            outcome=advice.against_today(case, total, "it"),
            payback=advice.payback(total),
            purchases=bought[bought["site"] == name],
            costs=pd.concat([shown, shown.sum().to_frame("In all").T]),
            reasons=[reason for reason in reasons if reason],
        )
        found.append(owner)
    return found


def _costs(row: pd.Series, items: pd.Series, slight: float) -> pd.DataFrame:
    """All that a site pays a day, by item. A transfer that it receives is a negative cost."""
    costs = pd.DataFrame({"today": items["today"], "alone": items["alone"], "plan": items["bill"]})
    costs.loc["joining"] = [0.0, 0.0, row["joining_cost_per_day"]]
    costs.loc["transfer"] = [0.0, 0.0, -row["transfer_per_day"]]
    return costs[(costs.abs() > slight).any(axis=1)].astype(float)


def _trade(result: Recommendation) -> pd.DataFrame:
    """By site of the cluster: its kWh a day, their mean prices, and its kW at the peak.

    What is shared in a step goes to the sites in proportion to what they take, or give.
    """
    case = result.case
    sites = list(result.settlement.index)
    draw = result.flows["draw_kw"].unstack()[sites]
    price = result.flows["price"].unstack()[sites]
    imported = result.plan.grid["import_kw"]
    shared = shared_kw(case, draw)

    # At its own meter, a site pays its network charge on top of the internal price too.
    buy = pd.DataFrame(index=draw.index, columns=sites, dtype=float)
    for name in sites:
        charge = 0.0 if case.own_meters else case.network_charge(name)
        buy[name] = (case.buy_price - case.network_charge() + charge).ravel()
    sell = pd.DataFrame(dict.fromkeys(sites, case.sell_price.ravel()), draw.index)

    table = pd.DataFrame(index=pd.Index(sites))
    for way, kw, grid_price in (
        ("take", draw.clip(lower=0), buy),
        ("give", -draw.clip(upper=0), sell),
    ):
        part_kw = kw.mul(shared / kw.sum(axis=1).replace(0, np.inf), axis=0)
        table[f"{way}_kwh"] = 24 * kw.mean()
        table[f"{way}_shared_kwh"] = 24 * part_kw.mean()
        table[f"{way}_price"] = (kw * price).sum() / kw.sum()
        table[f"{way}_grid_price"] = (kw * grid_price).sum() / kw.sum()
    table["at_peak_kw"] = draw[imported >= (1 - SLIGHT) * imported.max()].mean()
    table["own_peak_kw"] = result.baselines.draw[sites].max()
    return table


def _by_building(total: Totals) -> str:
    if not total.by_building > 0:
        return ""
    saved = total.money.amount(total.by_building)
    return f"Standing alone, with the devices that it would then build, it would save {saved}."


def _by_sharing(
    result: Recommendation, name: str, total: Totals, costs: pd.DataFrame, trade: pd.Series
) -> list[str]:
    """What sharing does for a site of the cluster, and what in its flows lies behind that."""
    money = total.money
    falls = (costs["alone"] - costs["plan"]).map(money.rounded)
    if total.by_sharing > 0:
        verdict = f"Sharing gains it {money.amount(total.by_sharing)} against standing alone."
    elif total.by_sharing < 0:
        verdict = f"Sharing costs it {money.amount(-total.by_sharing)} more than standing alone."
    elif falls.any():
        verdict = "Sharing gains it nothing, since the changes in its costs cancel out."
    else:
        verdict = "Sharing changes none of its costs."
    reasons = [joined([verdict, _items_in_words(falls, money)])]
    if flows := _flows_in_words(result, trade):
        reasons += [*flows[:-1], joined([flows[-1], _in_its_prices(result, costs)])]
    reasons.append(_through_pipes(result, name))
    if falls.get("peak", 0) > 0:
        reasons.append(_at_the_peak(result, trade))
    if falls.get("capital", 0) > 0:
        reasons.append("In the cluster, it need not invest as much as it would alone.")
    elif falls.get("capital", 0) < 0:
        reasons.append("In the cluster, it invests more than would be worth its while alone.")
    row = result.settlement.loc[name]
    if name in result.plan.members and row["adds_exact"] and money.rounded(row["adds_per_day"]) > 0:
        reasons.append(
            f"Without it, the cluster would save {money.amount(row['adds_per_day'])} less. Its "
            f"fair floor, the least that the split aims to give it, is "
            f"{money.figure(row['floor_per_day'])}."
        )
    player = name if name in result.plan.members else COMMUNITY
    reasons.append(result.stability.get("held_down", {}).get(player, ""))
    return reasons


def _items_in_words(falls: pd.Series, money: Money) -> str:
    """By how much each item is lower or higher than alone, the greatest first."""

    def phrases(amounts: pd.Series) -> str:
        ranked = amounts[amounts > 0].sort_values(ascending=False).to_dict()
        return listed([f"{money.figure(by)} on {_item(item)}" for item, by in ranked.items()])

    transfer = falls.get("transfer", 0.0)
    falls = falls.drop("transfer", errors="ignore")
    said = []
    if lower := phrases(falls):
        said.append(f"It saves {lower}.")
    if higher := phrases(-falls):
        said.append(f"It spends a further {higher}.")
    if transfer:
        way = "receives" if transfer > 0 else "pays"
        said.append(f"It {way} a transfer of {money.figure(abs(transfer))}.")
    return joined(said)


def _item(item: str) -> str:
    """An item's name within a sentence."""
    name = item_name(item).lower()
    return f"the {name}" if name.endswith(("charge", "fee")) else name


def _flows_in_words(result: Recommendation, trade: pd.Series) -> list[str]:
    """What a site passes to and from the others, and at what prices beside the grid's."""
    case = result.case
    least_kwh = max(0.05, 24 * Scale.of(case).noise_kw)

    def sentences(way: str, peers: str, verb: str, grid_verb: str) -> str:
        shared_kwh = trade[f"{way}_shared_kwh"]
        part = f"{shared_kwh:,.1f}" if shared_kwh > least_kwh else "none"
        price = f"{trade[f'{way}_price']:z,.3f}"
        grid_price = f"{trade[f'{way}_grid_price']:z,.3f}"
        beside = f"where the grid would {grid_verb} {grid_price}"
        if price == grid_price:
            beside = f"which is just what the grid would {grid_verb}"
        return (
            f"It {way}s {trade[f'{way}_kwh']:,.1f} kWh a day, {part} of them {peers} the other "
            f"sites. It {verb} {price} {case.settings.currency} a kWh on average, {beside} at "
            "those times."
        )

    said = []
    if trade["take_kwh"] > least_kwh:
        taking = sentences("take", "from", "pays", "ask")
        said.append(f"{taking} The network charge is left out." if case.own_meters else taking)
    if trade["give_kwh"] > least_kwh:
        said.append(sentences("give", "to", "earns", "pay"))
    return said


def _in_its_prices(result: Recommendation, costs: pd.DataFrame) -> str:
    """The items of its table, besides electricity, that a site pays through its prices."""
    priced = ["fee", "congestion"] if result.case.own_meters else ["peak", "fee", "congestion"]
    included = listed([_item(item) for item in priced if costs["plan"].get(item, 0)])
    return f"Its prices include {included}." if included else ""


def _through_pipes(result: Recommendation, name: str) -> str:
    if not result.case.pipes:
        return ""
    own = result.pipes[result.pipes["site"] == name]
    others = result.pipes[result.pipes["to"] == name]
    sends = own["out_kwh_per_day"].sum() + others["back_kwh_per_day"].sum()
    is_sent = own["back_kwh_per_day"].sum() + others["out_kwh_per_day"].sum()
    ways = {"sends": sends, "is sent": is_sent}
    said = listed([f"{way} {kwh:,.1f} kWh" for way, kwh in ways.items() if round(kwh, 1) > 0])
    return f"Through pipes, it {said} a day." if said else ""


def _at_the_peak(result: Recommendation, trade: pd.Series) -> str:
    """Why a site's part of the shared meter's demand charge is less than its own charge."""
    if result.case.own_meters or not result.plan.peak_import_kw > 0:
        return ""
    kw = trade["at_peak_kw"]
    does = f"takes {kw:,.1f} kW" if kw >= 0 else f"gives {-kw:,.1f} kW"
    return (
        f"While the cluster's import is at its peak, it {does} on average. Alone, its own import "
        f"peaks at {max(trade['own_peak_kw'], 0):,.1f} kW."
    )
