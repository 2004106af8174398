"""What is known of the cost of every group, for a search by Benders decomposition.

A solved group has a cost. For the others, the cuts found so far give a floor. From those floors,
`iesagg.planning.master` picks the next group to solve.

A reader's rule may treat every group differently, so with rules there are no cuts. A search then
has to solve every group, and proves nothing of those that it has no time for.
"""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.links import hands_on, links
from iesagg.planning.starts import basis_next_to, low_peaks, nearest_capacities
from iesagg.questions.baseline import baselines, calls_for_baselines
from iesagg.sharing.appraisal import Appraisal, appraise, gives_cuts, joined
from iesagg.sharing.blends import cut_of_blend, two_blends
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.costing import has_model_of_its_own
from iesagg.sharing.daily_cuts import DailyCut, best_mix
from iesagg.sharing.games import every_coalition
from iesagg.sharing.groups import Cut, Group, Requirement, by_player
from iesagg.sharing.unit_cuts import floors_of
from iesagg.solving.highs import Basis
from iesagg.solving.masters import BitCuts, least_floor
from iesagg.solving.period import stretches
from iesagg.solving.workers import Call, side_by_side, spread
from iesagg.tolerance import NOISE, Scale

#: Groups solved side by side in a round, however many workers there are.
ROUND = 2
#: Of up to so many players, every group can be listed.
MOST_LISTED = 14
#: Blends go on while each round leaves less than this share of the groups in doubt.
LEAST_PROGRESS = 0.7


@dataclass(eq=False)
class GroupCosts:
    """The groups solved so far under some conditions, and their cuts. Money is a day."""

    conditions: Conditions
    #: By player, its cost when it stands alone.
    alone: np.ndarray
    #: A difference below this is rounding.
    noise: float
    solved: dict[Group, Appraisal] = field(default_factory=dict)
    #: Each has a cut for every part of the period.
    cuts: list[Cut] = field(default_factory=list)
    #: Groups that were solved under other limits. Their capacities are still a good start.
    earlier: list[tuple[Group, Appraisal]] = field(default_factory=list)
    #: Those of the solved groups whose appraisals were made under other limits, and still hold.
    inherited: frozenset[Group] = frozenset()
    #: For groups that leave, the cuts that are known day by day.
    daily: list[DailyCut] = field(default_factory=list)
    #: False once a round of blends has settled too few groups, as when some really would gain.
    blends_help: bool = True
    #: The groups whose search has ended at a cutoff.
    cut_off: frozenset[Group] = frozenset()

    @classmethod
    def of(cls, conditions: Conditions, first: Sequence[Group] = ()) -> "GroupCosts":
        """Begin with the costs alone, and with any ``first`` groups, which are solved beside them.

        The case of such groups must have no whole decisions, whose search needs the costs alone.
        """
        case = conditions.case
        costs = cls(conditions, np.zeros(len(case.candidates) + 1), 0.0)
        if first:
            with suppress(Infeasible):  # The baselines give the reason in full.
                costs.solve(first, beside=calls_for_baselines(case))
        alone = baselines(case).cost_per_day
        noise = NOISE * np.abs(alone).sum() + Scale.of(case).noise_money
        return replace(costs, alone=by_player(case, alone), noise=float(noise))

    @property
    def case(self) -> Case:
        return self.conditions.case

    @property
    def unit(self) -> float:
        """The money that a master problem counts as one, since its tolerances are absolute."""
        return 1e4 * self.noise

    @property
    def gap(self) -> float:
        """The share of the savings within which a search over groups may end."""
        return self.case.settings.solver.gap if self.case.switched else self.case.unit_gap

    def deadline(self) -> float:
        """When, by ``time.monotonic``, a search that begins now should solve no more groups."""
        return time.monotonic() + self.case.settings.solver.time_limit_seconds

    @property
    def leeway(self) -> float:
        """Money within which a search may end, since long periods are solved no more exactly."""
        return max((appraisal.cost - appraisal.least for appraisal in self._rolled), default=0.0)

    @property
    def _rolled(self) -> list[Appraisal]:
        """The groups that were solved on a rolling horizon."""
        return [
            appraisal
            for appraisal in self.solved.values()
            if any(found.states is not None for found in appraisal.found)
        ]

    # What is known

    def cost_alone(self, group: Group) -> float:
        """What a group's sites pay apart."""
        return float(self.alone @ group.players)

    def savings(self, group: Group) -> float:
        """What a solved group saves. It is minus infinity if it cannot keep to the limits."""
        return self.cost_alone(group) - self.solved[group].cost

    def ceiling(self, group: Group) -> float:
        """The most that any group, solved or not, can save."""
        return self.cost_alone(group) - self.floor(group)

    def floor(self, group: Group) -> float:
        """The least that it can cost."""
        if group in self.solved:
            return self.solved[group].least
        if self._shut_out_by(group) is not None:
            return np.inf
        if not self.cuts:
            return -np.inf
        if self.case.whole_units:
            floors = floors_of(self.case, self.cuts, group)
            free = np.ones(len(self.case.whole_units))
            return least_floor(floors, 0 * free, free) / self.case.days
        return float(Cut.stack(self.cuts).at(group).max(axis=0).sum())

    def blamed(self, group: Group) -> tuple[str, ...]:
        """The limits that are known to bind a group, or to shut it out."""
        appraisal = self.solved.get(group) or self._shut_out_by(group)
        return appraisal.limits if appraisal else ()

    def _shut_out_by(self, group: Group) -> Appraisal | None:
        """An appraisal whose feasibility cut shows that this group cannot keep to the limits."""
        for appraisal in self.solved.values():
            if not all(barrier.holds(group) for barrier in appraisal.barriers):
                return appraisal
        return None

    # Learning more

    def solve(
        self,
        groups: Iterable[Group],
        cutoffs: Mapping[Group, float] | None = None,
        beside: Sequence[Call] = (),
    ) -> None:
        """Solve those of these groups that are new, and keep their cuts.

        A search over whole units ends early, and leaves its group unsolved, once its cuts show
        that the group costs more than its cutoff. That is tried once for each group.

        Any calls ``beside`` them share the workers, and leave their results in the cache.
        """
        new = [group for group in dict.fromkeys(groups) if group not in self.solved]
        if self.case.unit_gap and self.conditions.cluster_limits:
            self._solve_without_limits(new)
        cutoffs = {g: cost for g, cost in (cutoffs or {}).items() if self._may_cut_off(g)}
        parts = stretches(self.case)
        tasks = []
        for group in new:
            alone = self.cost_alone(group) * self.case.days
            for_units = self._floors(group), cutoffs.get(group, np.inf) * self.case.days
            basis = self._basis(group)
            for part, days in enumerate(parts):
                near = self._start(group.players, part)
                tasks.append((self.conditions, group, days, near, alone, *for_units, basis))
        if self.case.has_readers_code:  # Its results are never cached.
            beside = ()
        # A long task must not come last, so one of each kind begins at once.
        early = [Call(appraise, task) for task in tasks[:1]]
        late = [Call(appraise, task) for task in tasks[1:]]
        answers = side_by_side([*early, *beside, *late])
        results = iter(answers[: len(early)] + answers[len(early) + len(beside) :])
        for group in new:
            appraisal = joined([next(results) for _ in parts])
            if group in cutoffs and not appraisal.feasible:
                self.cut_off |= {group}
            else:
                self.solved[group] = appraisal
            self.learn(appraisal.cut, appraisal.daily)
            self.cuts += appraisal.more_cuts

    def _may_cut_off(self, group: Group) -> bool:
        has_cuts_of_units = bool(self.case.whole_units) and gives_cuts(self.case, group)
        return has_cuts_of_units and group not in self.cut_off

    def _solve_without_limits(self, groups: Sequence[Group]) -> None:
        """A search over many whole units is made first without the limits, whose cuts always hold.

        Those leave little to search with the limits, or later for the same group as it leaves.
        """
        free = self.under(Conditions(self.case), lambda appraisal: appraisal.free)
        known = {group for group, appraisal in self.earlier if appraisal.free}
        wanted = [group for group in groups if gives_cuts(self.case, group) and group not in known]
        free.solve(wanted)
        for group in wanted:
            self.earlier.append((group, free.solved[group]))
            self.cuts += free.solved[group].cuts

    def _floors(self, group: Group) -> BitCuts | None:
        """What a search over a group's whole units can take as known.

        The cluster's appraisals may be kept for other limits, so theirs must not lean on any.
        """
        if not self.case.whole_units or has_model_of_its_own(self.case, group):
            return None
        cuts = self.cuts
        if self.conditions.cluster_limits:
            every = [*self.solved.values(), *(appraisal for _, appraisal in self.earlier)]
            cuts = [cut for known in every if known.free for cut in known.cuts]
        return floors_of(self.case, cuts, group)

    def _start(self, shares: np.ndarray, part: int) -> np.ndarray | None:
        """The capacities at which to start a group or a blend, given by its players' ``shares``."""
        known = {
            other: appraisal.found[part].capacities
            for other, appraisal in (dict(self.earlier) | self.solved).items()
            if appraisal.found and appraisal.cut
        }
        if not known:
            return None
        if hands_on(self.case) and not (self.case.options or self._rolled):
            return low_peaks(shares, known, np.abs(self.alone) + self.noise)
        return nearest_capacities(shares, known, has_sizes=bool(self.case.options))

    def _basis(self, group: Group) -> Basis | None:
        """One to start from. A group that was solved under other wires had other rows."""
        unfit = self.inherited if self.conditions.wires else frozenset()
        return basis_next_to(group, {g: a for g, a in self.solved.items() if g not in unfit})

    def learn(self, cut: Cut | None, daily: DailyCut | None = None) -> None:
        """Keep a cut by part of the period, and the same cut by day, where there are any."""
        if cut is not None:
            self.cuts.append(cut)
        if daily is not None:
            self.daily.append(daily)

    def sharpen(self, group: Group) -> bool:
        """Mix a cut for an unsolved group from the known days, and say whether it adds anything."""
        if len(self.daily) < 2:
            return False
        cut = best_mix(self.daily, stretches(self.case), group, self.unit)
        is_sharper = bool(cut.total().at(group) > self.floor(group) + self.noise)
        if is_sharper:
            self.cuts.append(cut)
        return is_sharper

    def blend(self, values: np.ndarray, requirements: Sequence[Requirement], enough: float) -> None:
        """Add cuts from blends of the groups whose ``values`` less cost may exceed ``enough``.

        This takes the place of `sharpen` where days are joined, and so cannot be mixed.
        """
        if not (self.cuts and self.blends_help and self.can_blend):
            return
        groups = every_coalition(len(values))
        for requirement in requirements:
            groups = groups[groups @ requirement.weights <= requirement.most + 1e-6]
        is_known = [Group.of_players(self.case, row) in self.solved for row in groups]
        groups = groups[~np.array(is_known, bool)]
        before = np.inf
        while True:
            cuts = Cut.concatenate(self.cuts)
            doubts = groups @ values - (groups @ cuts.players.T + cuts.meter).max(axis=1) - enough
            groups = groups[doubts > 0]
            self.blends_help = len(groups) < LEAST_PROGRESS * before
            if len(groups) <= ROUND or not self.blends_help:  # They are sooner solved one by one.
                return
            before = len(groups)
            blends = two_blends(groups, doubts[doubts > 0])
            tasks = [(self.conditions, blend, self._start(blend, 0)) for blend in blends]
            for cut in spread(cut_of_blend, tasks):
                self.learn(cut)

    @property
    def can_blend(self) -> bool:
        """Whether the period is one exact LP, and the players few enough to list every group."""
        is_one_lp = hands_on(self.case) and not links(self.case) and not self._rolled
        return is_one_lp and len(self.alone) <= MOST_LISTED

    # The same groups under other conditions

    def under(self, conditions: Conditions, holds: Callable[[Appraisal], bool]) -> "GroupCosts":
        """What stays true under other limits: each appraisal that ``holds``, and the free cuts."""
        kept = {group: appraisal for group, appraisal in self.solved.items() if holds(appraisal)}
        dropped = [item for item in self.solved.items() if item[0] not in kept]
        earlier = self.earlier + dropped
        valid = [appraisal for _, appraisal in earlier if appraisal.free] + list(kept.values())
        cuts = [cut for appraisal in valid for cut in appraisal.cuts]
        return replace(
            self,
            conditions=conditions,
            solved=kept,
            inherited=frozenset(kept),
            cuts=cuts,
            earlier=earlier,
            daily=[],
        )

    def for_leavers(self) -> "GroupCosts":
        """As much of this as holds for groups that leave."""
        return self.under(self.conditions.for_leavers(), lambda known: known.holds_for_leavers)
