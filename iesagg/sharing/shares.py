"""Share a plan's savings (Eqs. 19 to 21), and ask whether anyone would rather leave."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import InputError
from iesagg.model.omissions import for_paper
from iesagg.questions.plan import Plan
from iesagg.sharing.games import nucleolus, shapley
from iesagg.sharing.sampling import orders_sampled, sample_shapley
from iesagg.sharing.stability import assess, verdict
from iesagg.sharing.worth import COMMUNITY, every_worth, tolerance, worth_of

#: With more members than this, Shapley values are sampled.
MAX_EXACT_MEMBERS = 10
#: The same under a demand charge, where each coalition must search for its own best peak.
MAX_EXACT_MEMBERS_CHARGED = 7


@dataclass(frozen=True, eq=False)
class Sharing:
    """Who gets what, and whether they would stay. Money is a day."""

    #: A few sentences on the shares and their stability.
    verdict: str
    #: A row a player. ``share`` is Eq. 21 on ``shapley_per_day``, and ``payout_per_day`` is that
    #: share of the plan's savings. ``alone_per_day`` is the player's worth by itself.
    #: The ``members_only_`` columns are a game in which the community keeps its own
    #: savings and the members share the rest. Exact values come with ``nucleolus_per_day`` and
    #: ``nucleolus_payout_per_day``, the nucleolus when only the plan's savings can be handed out.
    #: Sampled values come with ``margin_per_day`` columns: half of a 95 % confidence interval.
    allocation: pd.DataFrame = field(repr=False)
    #: The checks behind the verdict, as plain values; ``None`` where sampling cannot tell.
    stability: dict[str, Any] = field(repr=False)
    #: Worth by coalition, such as ``IES2+community``. Exact values list every coalition in the
    #: order of its bit mask, bit ``i`` being row ``i`` of the allocation. Sampled values list the
    #: empty one, each player alone, all players but one, and everyone.
    worth: pd.Series = field(repr=False)


def share(case: Case, plan: Plan) -> Sharing:
    """Share a plan's savings among its members and the community by Shapley value.

    A case without fixed sites has no community among the players. If cooperation is worth
    nothing, the shares are equal.
    """
    case, members = for_paper(case), tuple(plan.members)
    if COMMUNITY in members:
        raise InputError(f"A member cannot be named {COMMUNITY!r}, which means the fixed sites.")
    players = (*members, COMMUNITY) if case.community or not members else members
    charged = case.settings.tariff.demand_charge > 0
    exact = len(members) <= (MAX_EXACT_MEMBERS_CHARGED if charged else MAX_EXACT_MEMBERS)
    worth, values = (_exact if exact else _sampled)(case, members, len(players))
    savings, own = plan.savings_per_day, worth.get(1 << len(members), 0.0)
    ours, theirs = values.pop("shapley_per_day"), values.pop("members_only")[: len(members)]
    noise = 10 * tolerance(case, members)
    if np.abs(theirs).sum() <= noise:  # The members add nothing but rounding.
        theirs = np.zeros_like(theirs)
    part, their_part = _shares(ours, savings, noise), _shares(theirs, savings - own, noise)
    columns = {
        "shapley_per_day": ours,
        "share": part,
        "payout_per_day": part * savings,
        "alone_per_day": [worth[1 << i] for i in range(len(players))],
        "members_only_shapley_per_day": [*theirs, 0.0][: len(players)],
        "members_only_share": [*their_part, 0.0][: len(players)],
        "members_only_payout_per_day": (
            [*their_part * (savings - own), own][: len(players)] if members else [savings]
        ),
        **values,
    }
    if exact:
        game = list(worth.values())
        columns["nucleolus_per_day"] = nucleolus(game)
        columns["nucleolus_payout_per_day"] = nucleolus([*game[:-1], savings])
    allocation = pd.DataFrame(columns, pd.Index(players, name="player"))
    inside = np.array([[mask >> i & 1 for i in range(len(players))] for mask in worth], bool)
    names = pd.Index(["+".join(allocation.index[row]) for row in inside], name="coalition")
    table = pd.Series(list(worth.values()), names, name="worth_per_day")
    stability = assess(allocation, inside, table.to_numpy(), savings, noise)
    said = verdict(stability, case.settings.currency)
    if charged and not exact:
        said += (
            f" A demand charge ties the days of a month together, so sampling starts above "
            f"{MAX_EXACT_MEMBERS_CHARGED} members and takes {orders_sampled(case)} orders."
        )
    return Sharing(said, allocation, stability, table)


def _shares(values: np.ndarray, amount: float, noise: float) -> np.ndarray:
    """Eq. 21: each value over their total. Joining costs can make the total a loss.

    The shares are equal if it is nothing, or if a loss would have to share out a gain.
    """
    usable = values.sum() > noise or values.sum() < -noise and amount < 0
    return values / values.sum() if usable else np.ones_like(values) / len(values)


def _exact(
    case: Case, members: tuple[str, ...], n: int
) -> tuple[dict[int, float], dict[str, np.ndarray]]:
    worth = every_worth(case, members)
    beside = worth[len(worth) // 2 :]
    theirs = shapley(beside - beside[0]) if members else np.zeros(0)
    game = worth[: 2**n]
    return dict(enumerate(game)), {"shapley_per_day": shapley(game), "members_only": theirs}


def _sampled(
    case: Case, members: tuple[str, ...], n: int
) -> tuple[dict[int, float], dict[str, np.ndarray]]:
    everyone, community = 2**n - 1, 1 << len(members)
    masks = [community] * (n > len(members)) + [everyone ^ 1 << i for i in range(n)] + [everyone]
    # A member by itself runs its baseline and saves nothing.
    worth = {0: 0.0} | {1 << i: 0.0 for i in range(len(members))}
    worth |= zip(masks, worth_of(case, members, masks), strict=True)
    added = worth[everyone] - worth.get(community, 0.0)
    names = "shapley_per_day", "margin_per_day", "members_only", "members_only_margin_per_day"
    estimates = sample_shapley(case, members, worth[everyone], added)
    return worth, {name: values[:n] for name, values in zip(names, estimates, strict=True)}
