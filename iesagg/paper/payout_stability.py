"""Whether a player or a coalition would do better outside the cluster."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Leavers(NamedTuple):
    """The coalition with most to gain by leaving. It is empty if none would gain."""

    players: list[str]
    gain: float


def _most_tempted(
    paid: pd.Series, inside: np.ndarray, worth: np.ndarray, noise: float, doubt: Any = 0.0
) -> Leavers:
    """The coalition that is ``paid`` furthest below its worth. The first one is empty.

    A gain counts only if it is more than rounding, and more than the coalition's ``doubt``.
    """
    excess = worth - inside @ paid.to_numpy()
    excess = np.where(excess > noise + doubt, excess, 0.0)
    first = np.argmax(excess >= excess.max() - noise / 2)  # Rounding must not pick the coalition.
    return Leavers(list(paid.index[inside[first]]), float(excess[first]))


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
    greatest = float(worth[-1])
    inside = inside[:-1]
    worth = worth[:-1]

    def leavers(column: str, doubt: Any = 0.0) -> Leavers:
        return _most_tempted(allocation[column], inside, worth, noise, doubt)

    def stable(found: Leavers) -> bool | None:
        if found.players:
            return False
        return True if exact else None

    from_payouts = leavers("payout_per_day")
    core_is_empty: bool | None = None
    nucleolus_is_stable: bool | None = None
    if exact:
        from_shapley = leavers("shapley_per_day")
        core_is_empty = not stable(leavers("nucleolus_per_day"))
        nucleolus_is_stable = stable(leavers("nucleolus_payout_per_day"))
    else:
        # The values add up to a known total, so a coalition's sum is as sure as that of the rest.
        margins = allocation["margin_per_day"].to_numpy()
        from_shapley = leavers("shapley_per_day", np.minimum(inside @ margins, ~inside @ margins))

    worse_off = allocation["alone_per_day"] - allocation["payout_per_day"] > noise
    given_up = float(greatest - savings) if abs(greatest - savings) > noise else 0.0
    may_be_the_cause = bool(from_payouts.players) and given_up > 0
    return {
        "method": "exact" if exact else "sampled",
        "coalitions_checked": len(worth) - 1,
        "greatest_savings_per_day": greatest,
        "plan_savings_per_day": float(savings) if abs(savings) > noise else 0.0,
        "given_up_per_day": given_up,
        "individually_rational": not worse_off.any(),
        "worse_off_than_alone": list(allocation.index[worse_off]),
        "payouts_stable": stable(from_payouts),
        "would_leave": from_payouts.players,
        "gain_by_leaving_per_day": from_payouts.gain,
        "shapley_in_core": stable(from_shapley),
        "shapley_would_leave": from_shapley.players,
        "shapley_gain_by_leaving_per_day": from_shapley.gain,
        "core_is_empty": core_is_empty,
        "nucleolus_payouts_stable": nucleolus_is_stable,
        "giving_up_breaks_stability": stable(from_shapley) if may_be_the_cause else False,
    }
