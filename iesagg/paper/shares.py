"""Share a plan's savings (Eqs. 19 to 21), and ask whether anyone would rather leave."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import InputError
from iesagg.model.ledger import COMMUNITY
from iesagg.paper.omissions import for_paper, for_plan
from iesagg.paper.payout_stability import assess
from iesagg.paper.payout_verdict import fewer_samples, verdict
from iesagg.paper.sampling import orders_sampled, sample_shapley
from iesagg.questions.plan import Plan
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.games import every_coalition, nucleolus, shapley
from iesagg.sharing.worth import coalition, every_worth, rounding, worth_of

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


@dataclass(frozen=True, eq=False)
class _Game:
    """The coalitions whose worth is known, and the Shapley values. Money is a day."""

    #: A row a coalition, and a column a player. The last row is everyone.
    inside: np.ndarray
    worth: np.ndarray
    #: By player.
    shapley: np.ndarray
    #: By member: its Shapley value if the community is there from the start.
    members_only: np.ndarray
    #: If the values are sampled, the allocation's columns of margins.
    margins: dict[str, np.ndarray] = field(default_factory=dict)

    def worth_alone(self) -> np.ndarray:
        """Each player's worth by itself."""
        single = self.inside.sum(axis=1) == 1
        alone = np.zeros(len(self.shapley))
        alone[self.inside[single].argmax(axis=1)] = self.worth[single]
        return alone


def share(case: Case, plan: Plan) -> Sharing:
    """Share a plan's savings among its members and the community by Shapley value.

    A case without fixed sites has no community among the players. If cooperation is worth
    nothing, the shares are equal.
    """
    case = for_plan(case, plan)
    members = tuple(plan.members)
    if COMMUNITY in members:
        raise InputError(f"A member cannot be named {COMMUNITY!r}, which means the fixed sites.")
    players = (*members, COMMUNITY) if case.community or not members else members
    charged = bool(case.settings.tariff.all_peaks)
    exact = len(members) <= (MAX_EXACT_MEMBERS_CHARGED if charged else MAX_EXACT_MEMBERS)
    solve_game = _exact if exact else _sampled
    game = solve_game(case, members, len(players))

    savings = plan.savings_per_day
    noise = 10 * rounding(case, members)
    allocation = _allocation(game, players, savings, noise)
    if exact:
        allocation["nucleolus_per_day"] = nucleolus(game.worth)
        allocation["nucleolus_payout_per_day"] = nucleolus([*game.worth[:-1], savings])
    stability = assess(allocation, game.inside, game.worth, savings, noise)
    said = verdict(stability, case.settings.currency)
    if charged and not exact:
        said += " " + fewer_samples(MAX_EXACT_MEMBERS_CHARGED, orders_sampled(case))
    names = pd.Index(["+".join(allocation.index[row]) for row in game.inside], name="coalition")
    return Sharing(said, allocation, stability, pd.Series(game.worth, names, name="worth_per_day"))


def _allocation(
    game: _Game, players: tuple[str, ...], savings: float, noise: float
) -> pd.DataFrame:
    """`Sharing.allocation`, without the nucleolus."""
    table = pd.DataFrame(index=pd.Index(players, name="player"))
    table["shapley_per_day"] = game.shapley
    table["share"] = _shares(game.shapley, savings, noise)
    table["payout_per_day"] = table["share"] * savings
    table["alone_per_day"] = game.worth_alone()

    # In the paper's game, the community keeps what it saves by itself. The members share the rest.
    members = [name for name in players if name != COMMUNITY]
    kept = float(table["alone_per_day"].get(COMMUNITY, 0.0)) if members else savings
    values = game.members_only
    if np.abs(values).sum() <= noise:  # The members add nothing but rounding.
        values = np.zeros_like(values)
    shares = pd.Series(_shares(values, savings - kept, noise), members)
    table["members_only_shapley_per_day"] = pd.Series(values, members).reindex(
        players, fill_value=0.0
    )
    table["members_only_share"] = shares.reindex(players, fill_value=0.0)
    table["members_only_payout_per_day"] = (shares * (savings - kept)).reindex(
        players, fill_value=kept
    )
    return table.assign(**game.margins)


def _shares(values: np.ndarray, amount: float, noise: float) -> np.ndarray:
    """Eq. 21: each value over their total. Joining costs can make the total a loss.

    The shares are equal if it is nothing, or if a loss would have to share out a gain.
    """
    total = values.sum()
    loss_shares_a_loss = total < -noise and amount < 0
    if total > noise or loss_shares_a_loss:
        return values / total
    return np.ones_like(values) / len(values)


def _exact(case: Case, members: tuple[str, ...], players: int) -> _Game:
    """Solve every coalition."""
    without_community, with_community = np.split(every_worth(Conditions(case), members), 2)
    if players > len(members):
        worth = np.concatenate([without_community, with_community])
    else:
        worth = without_community
    members_only = shapley(with_community - with_community[0]) if members else np.zeros(0)
    return _Game(every_coalition(players), worth, shapley(worth), members_only)


def _sampled(case: Case, members: tuple[str, ...], players: int) -> _Game:
    """Solve nobody, each player alone, all players but one, and everyone. Sample the rest."""
    singles = np.eye(players, dtype=bool)
    nobody = np.zeros((1, players), bool)
    rows = dict.fromkeys(map(tuple, np.vstack([nobody, singles, ~singles, ~nobody])))
    inside = np.array(list(rows))
    has_community = players > len(members)
    flags = inside if has_community else np.column_stack([inside, np.zeros(len(inside), bool)])
    groups = [coalition(case, members, row) for row in flags]
    worth = worth_of(Conditions(case), members, groups)

    community_alone = worth[players] if has_community else 0.0  # It is the last of the singles.
    # The samples are single days, which are scaled to add up to the whole period's worth.
    ours, theirs = sample_shapley(for_paper(case), members, worth[-1], worth[-1] - community_alone)
    margins = {
        "margin_per_day": ours.margins[:players],
        "members_only_margin_per_day": theirs.margins[:players],
    }
    return _Game(inside, worth, ours.values[:players], theirs.values[: len(members)], margins)
