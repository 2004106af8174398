"""The findings of `stability.assess`, put into words."""

from typing import Any

from iesagg.case.messages import listed


def _money(amount: float, currency: str) -> str:
    """The size of an amount a day. One below a cent keeps two digits."""
    form = ".2g" if 0 < abs(amount) < 0.01 else ",.2f"
    return f"{abs(amount):{form}} {currency} a day"


def verdict(found: dict[str, Any], currency: str) -> str:
    """What the plan saves, and whether anyone would leave, in a few sentences."""
    said = _on_savings(found, currency)
    if not found["coalitions_checked"]:
        return " ".join([*said, "There is only one player, so there is nothing to share out."])
    said += _on_players(found)
    said += _on_groups(found, currency)
    if found["method"] == "sampled":
        said.append(
            "With this many members the shares are estimates. Only single players and groups of "
            "all but one were checked, and there is no nucleolus."
        )
    return " ".join(said)


def fewer_samples(most_exact: int, orders: int) -> str:
    """Why a case with a demand charge is sampled sooner, and less."""
    return (
        "A demand charge ties the days of a month together, so sampling starts above "
        f"{most_exact} members and takes {orders} orders."
    )


def _on_savings(found: dict[str, Any], currency: str) -> list[str]:
    savings = _money(found["plan_savings_per_day"], currency)
    if found["plan_savings_per_day"] >= 0:
        said = [f"The plan saves {savings}."]
    else:
        said = [f"The plan costs {savings} more than standing alone, so the payouts are losses."]

    given_up = _money(found["given_up_per_day"], currency)
    greatest = _money(found["greatest_savings_per_day"], currency)
    if found["greatest_savings_per_day"] < 0:
        greatest = f"a loss of {greatest}"
    if found["given_up_per_day"] > 0:
        said.append(
            f"For its peak, its use of renewables and its limits, it gives up {given_up} "
            f"against the greatest savings, which are {greatest}."
        )
    elif found["given_up_per_day"] < 0:
        said.append(
            f"That is {given_up} more than the devices can save on any plan, "
            "so these payouts are a promise that cannot be met in full."
        )
    return said


def _on_players(found: dict[str, Any]) -> list[str]:
    said = []
    if found["greatest_savings_per_day"] < 0:
        said.append("On any plan, joining costs these members more than working together saves.")
    elif found["greatest_savings_per_day"] == 0:
        said.append("Working together saves nothing here, so the shares are equal.")
    if found["individually_rational"]:
        said.append("Every player is at least as well off as alone.")
    else:
        losers = listed(found["worse_off_than_alone"], "players")
        said.append(f"It leaves {losers} worse off than alone.")
    return said


def _on_groups(found: dict[str, Any], currency: str) -> list[str]:
    if found["payouts_stable"]:
        return ["No group would gain by leaving."]
    if not found["would_leave"]:
        return ["None of the groups that were checked would gain by leaving."]

    how = "together" if len(found["would_leave"]) > 1 else "alone"
    who = listed(found["would_leave"], "players")
    gain = _money(found["gain_by_leaving_per_day"], currency)
    said = [f"The payouts are not stable: by leaving {how}, {who} would gain {gain}."]
    if found["giving_up_breaks_stability"]:
        said.append("The savings given up are the only cause: without that, nobody would leave.")
    elif found["shapley_in_core"] is False and found["given_up_per_day"] > 0:
        said.append("The same shares of the greatest savings would not be stable either.")
    if found["nucleolus_payouts_stable"]:
        said.append("The nucleolus payouts split the same money so that nobody gains by leaving.")
    elif found["method"] == "exact":
        said.append("No split of this plan's savings, not even the nucleolus, keeps everyone in.")
    return said
