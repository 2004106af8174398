"""The top of a backtest's report: what to do, what it costs, and what is left of the savings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from iesagg.case.messages import listed
from iesagg.model.ledger import booked
from iesagg.report.words import Money, in_the_period, joined
from iesagg.tolerance import Scale

if TYPE_CHECKING:
    from iesagg.operating.backtest import Backtest


def slight(result: Backtest) -> float:
    """An amount a day that may be the rounding of a backtest's many solves."""
    return 100 * Scale.of(result.case).noise_money


def shown(result: Backtest) -> Money:
    savings = result.table["savings_per_day"][["rolling", "perfect"]]
    return Money.fitting(result.case, savings.abs().max())


def losers(result: Backtest) -> list[str]:
    """The sites that pay more in the cluster than alone."""
    gains = result.settlement["gain_per_day"]
    return list(gains.index[gains < -slight(result)])


def fails(result: Backtest, policy: str) -> bool:
    """Whether a policy leaves a demand of the cluster unmet, or breaches a limit."""
    trouble = result.trouble.query("situation == 'cluster' and kind != 'missed'")
    on_the_network = result.violations is not None and policy in set(result.violations["policy"])
    return policy in set(trouble["policy"]) or on_the_network


def reconciliation(result: Backtest) -> dict[str, Any]:
    """What not knowing tomorrow does: the savings fall by the cluster's loss less its sites'."""
    savings = result.table["savings_per_day"]
    cost = result.table["cost_per_day"]
    cost_alone = result.alone.sum()
    surviving_share = None
    if savings["perfect"] > 100 * Scale.of(result.case).noise_money:
        surviving_share = savings["rolling"] / savings["perfect"]
    return {
        "savings_fall_per_day": savings["perfect"] - savings["rolling"],
        "cluster_loses_per_day": cost["rolling"] - cost["perfect"],
        "alone_lose_per_day": cost_alone["rolling"] - cost_alone["perfect"],
        "surviving_share": surviving_share,
    }


def what_to_do(result: Backtest) -> str:
    """Whether sharing still pays, whom it fails, and how often to plan."""
    saved = result.table["savings_per_day"]["rolling"]
    if saved < -slight(result):
        return "When nobody knows tomorrow, this cluster costs more than its sites do alone."
    said = ["Sharing still pays when nobody knows tomorrow."]
    if saved <= slight(result):
        said = ["When nobody knows tomorrow, this cluster saves nothing."]
    if who := listed(losers(result)):
        said.append(f"But {who} would pay more than alone, so look at the terms before you sign.")
    if fails(result, "rolling"):
        said.append("As it is run here, it does not meet every demand and limit.")
    elif saved > slight(result):
        said.append(_how_often_to_plan(result))
    return joined(said)


def _how_often_to_plan(result: Backtest) -> str:
    """Given that ``rolling`` meets every demand and limit."""
    cost = result.table["cost_per_day"]
    worth_of_replanning = cost["day_ahead"] - cost["rolling"]
    if fails(result, "day_ahead") or worth_of_replanning > slight(result):
        return "It runs best if it is planned again at every step."
    if worth_of_replanning < -slight(result):
        return "In this period, it was cheaper to plan once a day than again at every step."
    return "It is enough to plan once a day."


def what_it_costs(result: Backtest) -> str:
    money = shown(result)
    cost = money.rounded(result.table["cost_per_day"]["rolling"])
    pay = f"pay {money.amount(cost)}" if cost >= 0 else f"earn {money.amount(-cost)}"
    ledger = result.plans["rolling"].ledger
    names = {"capital": "the annuities of the new devices", "joining": "the joining costs"}
    included = listed([name for item, name in names.items() if booked(ledger, item)])
    return (
        f"{in_the_period(result.case)}, planning again at every step, the cluster's sites {pay} "
        f"in all{f', counting {included}' if included else ''}."
    )


def what_it_saves(result: Backtest) -> str:
    """What is left of the savings. The figures are rounded first, so that they add up in print."""
    money = shown(result)
    savings = result.table["savings_per_day"]
    figures = reconciliation(result)
    saved = money.rounded(savings["rolling"])
    planned = money.rounded(savings["perfect"])
    alone = money.rounded(result.table["cost_per_day"]["rolling"]) + saved
    cluster_loses = money.rounded(figures["cluster_loses_per_day"])
    fall = money.rounded(planned - saved)

    def change(amount: float) -> str:
        if not money.rounded(amount):
            return "stays the same"
        return f"{'rises' if amount > 0 else 'falls'} by {money.figure(abs(amount))}"

    others = "Standing alone as they do today"
    if result.case.options:
        others = "Standing alone, each with what it would build by itself"
    pay = f"pay {money.figure(alone)}" if alone >= 0 else f"earn {money.figure(-alone)}"
    outcome = f"saves {money.amount(saved)}" if saved >= 0 else f"loses {money.amount(-saved)}"
    foresight = (
        f"save {money.figure(planned)}" if planned >= 0 else f"lose {money.figure(-planned)}"
    )
    share = figures["surviving_share"]
    if share is not None and share > 0 and fall > 0:
        foresight += f", so {share:.1%} of the savings survive"
    said = [
        f"{others}, and planning in the same way, they {pay}. So sharing {outcome}.",
        f"With perfect foresight on both sides, it would {foresight}.",
    ]
    if fall or cluster_loses:
        said.append(
            f"Without foresight, the cluster's cost {change(cluster_loses)}, and that of its "
            f"sites alone {change(cluster_loses - fall)}."
        )
    return joined(said)
