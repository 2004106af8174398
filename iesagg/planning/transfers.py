"""The least transfers after which no group gains by leaving, found by constraint generation.

Only the groups that have proved tempting are listed. The master problem that chose the members
finds the next such group, or proves that there is none.

A group that leaves holds at least one player of the cluster. It may also hold candidates that
stay out, which gain nothing under the plan. Transfers cannot sway a group that holds the whole
cluster, so the best such group is looked for afterwards.

The groups that a fair floor depends on are solved first, since their cuts serve the search too.
"""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iesagg.planning import membership_search
from iesagg.planning.benders import ROUND
from iesagg.planning.fair_floor import Fairness, Floors
from iesagg.planning.least_transfers import Split, least_transfers
from iesagg.planning.master import Prospect, most_promising
from iesagg.sharing.groups import Group, Requirement
from iesagg.solving.workers import progress_bar

#: With more than ``FEW`` candidates in play, the proof ends within ``GAP`` of the savings, as the
#: search for members does, or after this many groups.
MAX_GROUPS = 60
#: So many more may then be solved for the floors. For any other player, a lower bound will do.
MAX_FLOORS = 12
#: Between two rounds of solves, the known cuts are mixed anew at most so many times.
MAX_MIXES = 8


class Worth(NamedTuple):
    """What a group saves by itself, a day: as found, and at most. Only switches set them apart."""

    found: float
    most: float


class Temptation(NamedTuple):
    """What leaving offers some kind of group, a day."""

    #: The solved group with most to gain, and its gain. They are ``None`` and zero if none gains.
    group: Group | None
    gain: float
    #: No group of this kind, solved or not, gains more.
    bound: float


@dataclass(frozen=True, eq=False)
class Transfers:
    """The transfers, and what is proven of them."""

    #: By player, what it receives a day.
    amounts: np.ndarray
    #: For groups that hold a part of the cluster, and for those that hold all of it.
    part: Temptation
    whole: Temptation
    #: Whether a part of the cluster would leave under any split.
    core_is_empty: bool
    #: A candidate that stays out, by the name of a member whose place it could take at no loss.
    stand_ins: dict[str, str]
    groups_solved: int
    fairness: Fairness


class Proof:
    """The search for groups that would leave the cluster that has these ``floors``."""

    def __init__(self, floors: Floors, outsiders: bool) -> None:
        self.floors = floors
        self.costs = costs = floors.costs
        self.cluster = cluster = floors.cluster
        #: What the cluster saves.
        self.total = floors.total
        case = costs.case
        #: By player, whether it signs the plan, and whether a group that leaves may hold it.
        self.signed = np.append(cluster.joins, bool(case.community)).astype(bool)
        self.in_play = np.ones_like(self.signed) if outsiders else cluster.players
        #: Whether the members were chosen, and not given. None is then told to join at a loss.
        self.is_recommended = outsiders
        # Without fixed sites, the empty community is counted as in, so that no group has two forms.
        self.singles = [Group.of(case, [name], not case.community) for name in cluster.members]
        self.community = Group.of(case, []) if case.community else None
        self._deadline = costs.deadline()
        self._solved_before = len(costs.solved)
        self._solved_for_floors = 0
        #: For each group of the next batch, the cost above which it is not tempted.
        self._cutoffs: dict[Group, float] = {}

    def run(self, gains: np.ndarray) -> Transfers:
        """Settle the ``gains``, by player, which the bills alone would give."""
        with progress_bar("Groups", self._expected_solves()) as bar:
            batch = self._first_batch()
            while True:
                self._solve(batch)
                bar.update(len(batch))
                split = self._split(gains)
                paid = gains + split.transfers
                if batch := self._for_floors(paid):
                    continue
                batch, unsolved = self._tempting(paid, self._holding_part(), split.excess)
                if not batch or self._is_spent():
                    break
            part = self._temptation(paid, self._holding_part(), unsolved)
            whole = self._best_with_whole_cluster(paid)
        core_is_empty = split.excess > 2 * self.costs.noise
        solved = len(self.costs.solved)
        stand_ins = self._stand_ins()
        tight = self._tight(paid, split.excess)
        self.floors.solve_if_small()
        fairness = self.floors.judge(paid, tight)
        return Transfers(split.transfers, part, whole, core_is_empty, stand_ins, solved, fairness)

    def _solve(self, batch: list[Group]) -> None:
        self.costs.solve(batch, self._cutoffs)
        self._cutoffs = {}

    def _expected_solves(self) -> int:
        every = 2 ** int(np.count_nonzero(self.in_play))
        return every if self.costs.case.rules else min(every, MAX_GROUPS)

    def _first_batch(self) -> list[Group]:
        """The community by itself, and the cluster, whose cut says much of the other groups."""
        batch = [self.community] if self.community else []
        if self.signed.any():
            batch.append(self.cluster)
        return batch

    def _is_spent(self) -> bool:
        if time.monotonic() > self._deadline:
            return True
        solved = len(self.costs.solved) - self._solved_before - self._solved_for_floors
        return self._has_many() and solved >= MAX_GROUPS

    def _has_many(self) -> bool:
        """Whether cuts cannot be expected to finish the proof. With rules, only time ends it."""
        candidates = int(self.in_play[:-1].sum())
        return candidates > membership_search.FEW and not self.costs.case.rules

    # Which groups count

    def _holding_anyone(self) -> list[Requirement]:
        required = [
            Requirement.at_least(self.signed, 1),
            Requirement(np.where(self.in_play, 0.0, 1.0), 0),
        ]
        if self.community is None:
            required.append(Requirement.at_least(Group.of(self.costs.case, []).players, 1))
        return required

    def _holding_part(self) -> list[Requirement]:
        all_but_one = Requirement(self.signed.astype(float), self.signed.sum() - 1)
        return [*self._holding_anyone(), all_but_one]

    def _holding_all(self) -> list[Requirement]:
        everyone = Requirement.at_least(self.signed, self.signed.sum())
        return [*self._holding_anyone(), everyone]

    def _known(self, required: list[Requirement]) -> dict[Group, Worth]:
        """The worth of each group that is known and meets the requirements."""
        costs = self.costs
        # A member by itself runs its baseline and saves nothing.
        known = dict.fromkeys(self.singles, Worth(0.0, 0.0))
        for group in costs.solved:
            worth = Worth(costs.savings(group), costs.ceiling(group))
            if group == self.community:  # Its sites can also stand alone.
                worth = Worth(max(worth.found, 0.0), max(worth.most, 0.0))
            if worth.most > -np.inf:  # A reader's rule may leave a group no way to run.
                known.setdefault(group, worth)
        return {
            group: worth
            for group, worth in known.items()
            if all(requirement.holds(group) for requirement in required)
        }

    # The steps of the search

    def _split(self, gains: np.ndarray) -> Split:
        """The least transfers, by player, that satisfy the known groups."""
        known = self._known(self._holding_part())
        groups = [group for group, worth in known.items() if np.isfinite(worth.found)]
        inside = np.reshape([group.players for group in groups], (-1, len(gains)))
        worth = np.array([known[group].found for group in groups])
        signed = self.signed
        floors = self.floors.of(self.floors.adds().least)[signed] if self.floors.share else None
        alone = None
        if self.is_recommended:
            of_community = known[self.community].found if self.community in known else 0.0
            alone = np.append(np.zeros(len(gains) - 1), of_community)[signed]
        split = least_transfers(
            gains[signed], self.total, inside[:, signed], worth, self.costs.noise, floors, alone
        )
        transfers = np.zeros(len(gains))
        transfers[signed] = split.transfers
        return Split(transfers, split.excess)

    def _for_floors(self, paid: np.ndarray) -> list[Group]:
        """The next groups to solve, each without one player whose floor may bind."""
        if self._is_spent():
            return []
        self.floors.try_planned_sizes(paid)
        doubted = self.floors.in_doubt(paid)
        if self._has_many():
            doubted = doubted[: MAX_FLOORS - self._solved_for_floors]
        # One floor says little of another. But the time limit is only looked at between batches.
        batch = [self.floors.others[player] for player in doubted[: 3 * ROUND]]
        self._solved_for_floors += len(batch)
        return batch

    def _tempting(
        self, paid: np.ndarray, required: list[Requirement], allowed: float
    ) -> tuple[list[Group], float]:
        """Unsolved groups that may gain more than ``allowed``, and a bound on all their gains."""
        costs = self.costs
        gap = costs.gap + membership_search.GAP if self._has_many() else costs.gap
        enough = allowed + 2 * costs.noise + gap * abs(self.total) + 2 * costs.leeway
        costs.blend(costs.alone - paid, required, enough)
        found: list[Prospect] = []
        for _ in range(MAX_MIXES):
            found = most_promising(costs, costs.alone - paid, required, self.singles, self.cluster)
            batch = [prospect.group for prospect in found if prospect.bound > enough]
            sharpened = [group for group in batch if costs.sharpen(group)]
            if not sharpened:
                break
        self._cutoffs = {g: (costs.alone - paid) @ g.players - enough + costs.noise for g in batch}
        return batch, found[0].bound if found else -np.inf

    def _best_with_whole_cluster(self, paid: np.ndarray) -> Temptation:
        """What the whole cluster could gain without its limits, or with further members."""
        required = self._holding_all()
        while True:
            gain = self._temptation(paid, required, -np.inf).gain
            batch, unsolved = self._tempting(paid, required, gain)
            if not batch or self._is_spent():
                return self._temptation(paid, required, unsolved)
            self._solve(batch)

    def _temptation(
        self, paid: np.ndarray, required: list[Requirement], unsolved: float
    ) -> Temptation:
        """The most tempted of the known groups. No other group gains more than ``unsolved``."""
        noise = self.costs.noise
        known = self._known(required)
        gains = {group: worth.found - paid @ group.players for group, worth in known.items()}
        bounds = [worth.most - paid @ group.players for group, worth in known.items()]
        gain = float(max(gains.values(), default=0.0))
        tempted = None
        if gain > 3 * noise:  # In a least core many groups tie. Name the smallest.
            tied = [group for group in gains if gains[group] > gain - noise]
            tempted = max(tied, key=lambda group: (-np.count_nonzero(group.players), group))
        else:
            gain = 0.0
        bound = float(max([unsolved, *bounds]))
        return Temptation(tempted, gain, bound if bound > gain + 3 * noise else gain)

    def _tight(self, paid: np.ndarray, excess: float) -> dict[Group, float]:
        """The worth of each known group that would be tempted more if it were paid any less."""
        return {
            group: worth.found
            for group, worth in self._known(self._holding_part()).items()
            if worth.found - paid @ group.players > excess - 3 * self.costs.noise
        }

    def _stand_ins(self) -> dict[str, str]:
        found = {}
        for group, worth in self._known(self._holding_part()).items():
            leaving = set(self.cluster.members) - set(group.members)
            coming = set(group.members) - set(self.cluster.members)
            is_a_swap = group.community and len(leaving) == len(coming) == 1
            if is_a_swap and worth.found > self.total - 3 * self.costs.noise:
                found[leaving.pop()] = coming.pop()
        return found
