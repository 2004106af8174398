"""The fair floor: a player should gain at least a share of what it adds to the savings.

What it adds is the plan's savings, less what the others would save as a group that leaves. That
takes a solve, so it is bounded first: from below by the cuts, and from above by a dispatch that the
others can keep to. A split is made with the lower bounds. If every player then gains its share of
the upper bound, it is also the split that the exact values would give.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.ledger import COMMUNITY
from iesagg.model.sizes import Shares
from iesagg.planning.benders import GroupCosts
from iesagg.planning.investments import cost_with_sizes
from iesagg.sharing.groups import Group
from iesagg.solving.workers import spread

#: What each player adds is solved in any case if the devices times the steps are at most so many.
SMALL = 2000


class Adds(NamedTuple):
    """By player, the least and the most that it adds a day. It is zero for one that stays out."""

    least: np.ndarray
    most: np.ndarray


class Rival(NamedTuple):
    """A group that can spare nothing more, and what it would save a day by itself."""

    #: Those of it that are in the cluster, and the candidates that stay out.
    insiders: tuple[str, ...]
    outsiders: tuple[str, ...]
    savings: float


class HeldDown(NamedTuple):
    """A player that gains less than its floor, or that adds and gains nothing. Money is a day."""

    player: str
    gain: float
    adds: float
    floor: float
    #: It is ``None`` if nobody gains more than its floor.
    rival: Rival | None


class Fairness(NamedTuple):
    """How a split meets the floors."""

    #: By player, what it adds, and whether that is exact. If not, it is the bound from above or,
    #: for the players that are still ``in_doubt``, from below.
    adds: np.ndarray
    exact: np.ndarray
    in_doubt: list[str]
    held_down: list[HeldDown]


class Floors:
    """What is known of the floors of a cluster's players. ``costs`` are those for leavers."""

    def __init__(
        self, costs: GroupCosts, cluster: Group, total: float, held: np.ndarray, sizes: Shares
    ) -> None:
        case = costs.case
        self.costs = costs
        self.cluster = cluster
        self.share = case.settings.cluster.min_gain_share
        #: What the cluster saves; and by player, what the others surely save without it.
        self.total = total
        self.held = held
        #: What the plan builds, and the players whose others have been run with that.
        self.sizes = sizes
        self._tried: set[int] = set()
        #: By a player's place, the cluster without it.
        self.others: dict[int, Group] = {}
        for player in np.flatnonzero([*cluster.joins, bool(case.community)]).tolist():
            inside = cluster.players
            inside[player] = False
            self.others[player] = Group.of_players(case, inside)

    def adds(self) -> Adds:
        adds = Adds(np.zeros(len(self.held)), np.zeros(len(self.held)))
        for player, others in self.others.items():
            saved = self._known_savings(others)
            most_saved = self.costs.ceiling(others) if saved is None else saved
            least_saved = self.held[player] if saved is None else saved
            adds.most[player] = self.total - least_saved
            bounds_meet = most_saved <= least_saved + self.costs.noise
            adds.least[player] = adds.most[player] if bounds_meet else self.total - most_saved
        return adds

    def _known_savings(self, group: Group) -> float | None:
        if len(group.sites(self.costs.case)) < 2:
            return 0.0
        if group not in self.costs.solved:
            return None
        savings = self.costs.savings(group)
        # Sites stand alone if a rule keeps them from sharing, and fixed ones if that is cheaper.
        return max(savings, 0.0) if savings == -np.inf or not group.members else savings

    def of(self, adds: np.ndarray) -> np.ndarray:
        """The floors of players that add so much."""
        return self.share * np.where(adds > 3 * self.costs.noise, adds, 0.0)

    def in_doubt(self, gains: np.ndarray) -> list[int]:
        """The players whose floor is unknown and may be above their gain, the likeliest first."""
        if not self.share:
            return []
        adds = self.adds()
        highest = self.of(adds.most)
        doubted = np.flatnonzero((adds.least < adds.most) & (gains < highest - self.costs.noise))
        met = gains[doubted] / np.maximum(highest[doubted], self.costs.noise)
        return doubted[np.argsort(met, kind="stable")].tolist()

    def likely_needed(self) -> list[Group]:
        """The groups that the floors would need if the cluster's own duals were its prices.

        None is named where a solve takes too long to risk on a guess.
        """
        costs = self.costs
        appraisal = costs.solved.get(self.cluster)
        if appraisal is None or appraisal.cut is None or costs.case.options or not costs.can_blend:
            return []
        gains = costs.alone - appraisal.cut.total().players
        return [self.others[player] for player in self.in_doubt(gains)]

    def try_planned_sizes(self, gains: np.ndarray) -> None:
        """Run the others of each player in doubt with the plan's sizes, for a closer bound.

        That takes a fraction of the time that it would take to choose their sizes anew.
        """
        costs = self.costs
        if not self.sizes or costs.case.switched or costs.case.rules:
            return
        players = [player for player in self.in_doubt(gains) if player not in self._tried]
        self._tried.update(players)
        tasks: list[tuple] = []
        for player in players:
            others = self.others[player]
            theirs = {key: share for key, share in self.sizes.items() if key[0] in others.members}
            tasks.append((costs.conditions, others, theirs, {}))
        for player, cost in zip(players, spread(cost_with_sizes, tasks, "Floors"), strict=True):
            saved = costs.cost_alone(self.others[player]) - cost
            self.held[player] = max(self.held[player], saved)

    def solve_if_small(self) -> None:
        """Find what every player adds, where that takes no time to speak of."""
        case = self.costs.case
        if sum(len(site.devices) for site in case.sites) * len(case.times) <= SMALL:
            adds = self.adds()
            self.costs.solve(self.others[k] for k in self.others if adds.least[k] < adds.most[k])

    def judge(self, gains: np.ndarray, tight: Mapping[Group, float]) -> Fairness:
        """How a split meets the floors. ``tight`` has the worth of each group at its limit."""
        rounding = 3 * self.costs.noise
        names = [*self.costs.case.candidates, COMMUNITY]
        bounds = self.adds()
        doubted = self.in_doubt(gains)
        adds = bounds.most.copy()
        adds[doubted] = bounds.least[doubted]
        adds[np.abs(adds) <= rounding] = 0.0
        gains = np.where(np.abs(gains) <= rounding, 0.0, gains)
        floors = self.of(bounds.least)
        above_floor = np.where(gains > floors + rounding, gains - floors, 0.0)

        held_down = []
        for k in self.others:
            is_short = floors[k] > 0 and gains[k] < floors[k] - rounding
            is_idle = gains[k] == 0 and bounds.most[k] <= rounding and len(self.others) > 1
            if is_short or is_idle:
                rival = self._rival(k, above_floor, tight)
                held_down.append(HeldDown(names[k], gains[k], adds[k], floors[k], rival))
        return Fairness(adds, bounds.least == bounds.most, [names[k] for k in doubted], held_down)

    def _rival(
        self, player: int, above_floor: np.ndarray, tight: Mapping[Group, float]
    ) -> Rival | None:
        """The smallest tight group without a player that holds most of the gains above floors.

        Whoever is above its floor is in some such group, or else it would have been asked to pay.
        """
        holds = {group: above_floor @ group.players for group in tight if not group.players[player]}
        most = max(holds.values(), default=0.0)
        if not most:
            return None
        tied = [group for group in holds if holds[group] > most - self.costs.noise]
        group = min(tied, key=lambda group: (np.count_nonzero(group.players), group))
        return Rival(*who_is_in(self.costs.case, group, self.cluster), tight[group])


def who_is_in(case: Case, group: Group, cluster: Group) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of a group's players that are in the cluster, and of those that stay out."""
    insiders = [name for name in group.members if name in cluster.members]
    outsiders = [name for name in group.members if name not in insiders]
    if group.fixed(case):
        insiders.append(COMMUNITY)
    return tuple(insiders), tuple(outsiders)


def floor_columns(
    case: Case, gains: pd.Series, adds: np.ndarray, exact: np.ndarray
) -> pd.DataFrame:
    """A settlement's columns, from values by player. Fixed sites share theirs as they do gains."""
    fixed = gains[list(case.community)].clip(lower=0)
    weights = fixed if fixed.any() else fixed + 1
    by_site = pd.concat([pd.Series(adds[:-1], case.candidates), adds[-1] * weights / weights.sum()])
    by_site = by_site[gains.index].where(np.isfinite).astype(float)
    is_exact = pd.Series(exact[:-1], case.candidates).reindex(gains.index, fill_value=exact[-1])
    columns = {
        "adds_per_day": by_site,
        "floor_per_day": case.settings.cluster.min_gain_share * by_site.clip(lower=0),
        "adds_exact": is_exact.astype(bool),
    }
    return pd.DataFrame(columns, gains.index)
