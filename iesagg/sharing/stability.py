"""Whether a player or a group would do better outside the cluster, as values and in words."""

from typing import Any

import numpy as np
import pandas as pd

from iesagg.case.messages import listed


def assess(
    allocation: pd.DataFrame, inside: np.ndarray, worth: np.ndarray, savings: float, noise: float
) -> dict[str, Any]:
    """Check an allocation against the coalitions of known worth; the last of them is everyone.

    The Shapley values are judged in the game itself, and the payouts with the plan's savings in
    place of the greatest. What everyone together could gain by another plan is reported apart,
    as ``given_up_per_day``. Where only some coalitions are known, one that would leave is still
    proof of instability, but finding none proves nothing, and the answer is ``None``.
    """
    exact = "margin_per_day" not in allocation
    unrefuted = True if exact else None

    def leaver(column: str, doubt: Any = 0.0) -> tuple[list[str], float]:
        excess = (worth - inside @ allocation[column].to_numpy())[:-1]
        excess = np.where(excess > noise + doubt, excess, 0.0)
        first = np.argmax(excess >= excess.max() - noise / 2)  # Rounding must not pick the group.
        return list(allocation.index[inside[first]]), float(excess[first])

    # The values add up to a known total, so a group's sum is as sure as that of the rest.
    margin = allocation.get("margin_per_day", np.zeros(len(allocation)))
    doubt = np.minimum(inside @ np.asarray(margin), ~inside @ np.asarray(margin))[:-1]
    group, gain = leaver("payout_per_day")
    shapley_group, shapley_gain = leaver("shapley_per_day", doubt)
    in_core = False if shapley_group else unrefuted
    short = allocation.alone_per_day - allocation.payout_per_day > noise
    given_up = float(worth[-1] - savings) if abs(worth[-1] - savings) > noise else 0.0
    return {
        "method": "exact" if exact else "sampled",
        "coalitions_checked": len(worth) - 2,
        "greatest_savings_per_day": float(worth[-1]),
        "plan_savings_per_day": float(savings) if abs(savings) > noise else 0.0,
        "given_up_per_day": given_up,
        "individually_rational": not short.any(),
        "worse_off_than_alone": list(allocation.index[short]),
        "payouts_stable": False if group else unrefuted,
        "would_leave": group,
        "gain_by_leaving_per_day": gain,
        "shapley_in_core": in_core,
        "shapley_would_leave": shapley_group,
        "shapley_gain_by_leaving_per_day": shapley_gain,
        "core_is_empty": bool(leaver("nucleolus_per_day")[0]) if exact else None,
        "nucleolus_payouts_stable": not leaver("nucleolus_payout_per_day")[0] if exact else None,
        "giving_up_breaks_stability": in_core if group and given_up > 0 else False,
    }


def verdict(found: dict[str, Any], currency: str) -> str:
    """The findings of :func:`assess` in a few sentences."""

    def money(amount: float) -> str:
        form = ".2g" if 0 < abs(amount) < 0.01 else ",.2f"
        return f"{abs(amount):{form}} {currency} a day"

    savings, given_up = found["plan_savings_per_day"], found["given_up_per_day"]
    greatest, group = found["greatest_savings_per_day"], found["would_leave"]
    said = [
        f"The plan saves {money(savings)}."
        if savings >= 0
        else f"The plan costs {money(savings)} more than standing alone, so the payouts are losses."
    ]
    if given_up > 0:
        said.append(
            f"For its peak, its use of renewables and its limits, it gives up {money(given_up)} "
            f"against the greatest savings, which are {'a loss of ' * (greatest < 0)}"
            f"{money(greatest)}."
        )
    elif given_up < 0:
        said.append(
            f"That is {money(given_up)} more than the devices can save on any plan, "
            "so these payouts are a promise that cannot be met in full."
        )
    if not found["coalitions_checked"]:
        return " ".join([*said, "There is only one player, so there is nothing to share out."])
    if greatest < 0:
        said.append("On any plan, joining costs these members more than working together saves.")
    elif greatest == 0:
        said.append("Working together saves nothing here, so the shares are equal.")
    if found["individually_rational"]:
        said.append("Every player is at least as well off as alone.")
    else:
        said.append(
            f"It leaves {listed(found['worse_off_than_alone'], 'players')} worse off than alone."
        )
    if group:
        how = "together" if len(group) > 1 else "alone"
        gain = money(found["gain_by_leaving_per_day"])
        who = listed(group, "players")
        said.append(f"The payouts are not stable: by leaving {how}, {who} would gain {gain}.")
        if found["giving_up_breaks_stability"]:
            said.append(
                "The savings given up are the only cause: without that, nobody would leave."
            )
        elif found["shapley_in_core"] is False and given_up > 0:
            said.append("The same shares of the greatest savings would not be stable either.")
        if found["nucleolus_payouts_stable"]:
            said.append(
                "The nucleolus payouts split the same money so that nobody gains by leaving."
            )
        elif found["method"] == "exact":
            said.append(
                "No split of this plan's savings, not even the nucleolus, keeps everyone in."
            )
    elif found["payouts_stable"]:
        said.append("No group would gain by leaving.")
    else:
        said.append("None of the groups that were checked would gain by leaving.")
    if found["method"] == "sampled":
        said.append(
            "With this many members the shares are estimates. Only single players and groups of "
            "all but one were checked, and there is no nucleolus."
        )
    return " ".join(said)
