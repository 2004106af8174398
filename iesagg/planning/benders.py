"""The best group of players, and a proof, by Benders decomposition.

The master problem is a small mixed-integer programme over the groups, in which the cuts found so
far stand in for the cost. Its optimum bounds every group that has not been solved, and names the
next one to solve.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.period import settled, stretches
from iesagg.model.switches import Found
from iesagg.planning.appraisal import (
    Appraisal,
    Bits,
    appraise,
    for_leavers,
    joined,
    members_of,
    operation_of,
)
from iesagg.planning.daily_cuts import best_mix
from iesagg.planning.internal_prices import Prices, internal_prices
from iesagg.questions import outcome
from iesagg.questions.outcome import Outcome, read
from iesagg.questions.plan import joining_costs, joining_fees
from iesagg.solving.highs import Program
from iesagg.solving.workers import spread

#: Groups solved side by side in a round, however many workers there are.
ROUND = 2
#: The master stops branching here. Its bound holds all the same.
MAX_NODES = 2000
#: The peaks of a group that differs in more than this share of the players are a poor start.
FAR = 0.2


def within(group: Bits, radius: int) -> np.ndarray:
    """The rule that a group differs from this one in at most ``radius`` bits."""
    bits = np.array(group, float)
    return np.append(1 - 2 * bits, bits.sum() - radius)[None]


def _dispatch(
    case: Case, group: Bits, limited: bool, days: range, found: Found
) -> tuple[Outcome, np.ndarray]:
    op = operation_of(case, group, limited)
    solutions = settled(op, days, found)
    return read(op, solutions, op.case.window(days)), solutions


@dataclass(eq=False)
class Groups:
    """What is known of the cost of every group, with or without the grid's limits."""

    case: Case
    #: The stand-alone cost a day of each candidate, and last of the community.
    alone: np.ndarray
    limited: bool
    #: Money a day below which a difference is rounding.
    noise: float
    solved: dict[Bits, Appraisal] = field(default_factory=dict)
    #: Each is as `Appraisal.cuts`.
    cuts: list[np.ndarray] = field(default_factory=list)
    #: Groups that were solved under other limits. Their capacities are still a good start.
    earlier: list[tuple[Bits, Appraisal]] = field(default_factory=list)
    #: For groups that leave, the cuts that are known day by day.
    daily: list[np.ndarray] = field(default_factory=list)

    @property
    def gap(self) -> float:
        """The share of the savings within which a search over groups may end."""
        return self.case.settings.solver.gap * self.case.switched

    def deadline(self) -> float:
        """When, by ``time.monotonic``, a search that begins now should solve no more groups."""
        seconds = self.case.settings.solver.time_limit_seconds
        return time.monotonic() + (seconds if self.case.switched else np.inf)

    def to_beat(self, group: Bits) -> float:
        """What a group pays alone, less its joining costs."""
        joining = joining_costs(self.case, members_of(self.case, group), group[-1])
        return float(self.alone @ np.array(group) - joining.sum())

    @property
    def values(self) -> np.ndarray:
        """Each player's part of `to_beat` in a group of two or more."""
        return self.alone - np.append(joining_fees(self.case, self.case.candidates), 0.0)

    def solve(self, groups: list[Bits]) -> None:
        new = [group for group in dict.fromkeys(groups) if group not in self.solved]
        case, parts = self.case, stretches(self.case)
        tasks = [
            (case, group, days, self.limited, self._near(group, i), beaten * case.switched)
            for group in new
            for beaten in [self.to_beat(group) * case.days]
            for i, days in enumerate(parts)
        ]
        results = spread(appraise, tasks)
        for k, group in enumerate(new):
            self.solved[group] = own = joined(results[k * len(parts) : (k + 1) * len(parts)])
            self.learn(own)

    def learn(self, found: Appraisal | Prices) -> None:
        self.cuts += [found.cuts] * bool(len(found.cuts))
        self.daily += [found.daily] * (len(found.daily) == self.case.days)

    def sharpen(self, group: Bits) -> bool:
        """Mix a cut for an unsolved group from the known days, and say whether it adds anything."""
        if len(self.daily) < 2:
            return False
        cut = best_mix(
            np.array(self.daily), stretches(self.case), np.array(group), 1e4 * self.noise
        )
        sharper = bool((cut @ [*group, 1]).sum() > self.floor(group) + self.noise)
        self.cuts += [cut] * sharper
        return sharper

    def _near(self, group: Bits, part: int) -> np.ndarray | None:
        """Where to start the search for the capacities: at those of the most similar group."""
        every = dict(self.earlier) | self.solved
        known = {other: own for other, own in every.items() if own.found and len(own.cuts)}
        nearest = min(known, key=lambda other: np.not_equal(other, group).sum(), default=None)
        if nearest is None or np.not_equal(nearest, group).mean() > FAR and not self.case.options:
            return None
        return known[nearest].found[part].capacities

    def _dispatched(self, group: Bits) -> list[tuple[Outcome, np.ndarray]]:
        each = zip(stretches(self.case), self.solved[group].found, strict=True)
        tasks = [(self.case, group, self.limited, *own) for own in each]
        return spread(_dispatch, tasks, "Dispatch")

    def dispatch(self, group: Bits) -> Outcome:
        """How a solved group is run."""
        return outcome.joined([part for part, _ in self._dispatched(group)])

    def prices(self, group: Bits) -> Prices:
        """Its internal prices over the period."""
        found = self.solved[group].found
        each = zip(stretches(self.case), self._dispatched(group), found, strict=True)
        tasks = [
            (self.case, group, self.limited, days, run[1], own.duals) for days, run, own in each
        ]
        parts = spread(internal_prices, tasks, "Prices")
        whole = Prices(*map(np.concatenate, zip(*parts, strict=True)))
        return whole if len(whole.cuts) == len(parts) else whole._replace(cuts=whole.cuts[:0])

    def under(self, case: Case, holds: Callable[[Appraisal], object]) -> "Groups":
        """The same groups under a case's other limits, with each appraisal that still ``holds``."""
        kept = {group: own for group, own in self.solved.items() if holds(own)}
        earlier = [*self.earlier, *(each for each in self.solved.items() if each[0] not in kept)]
        valid = [*(own for _, own in earlier if own.free), *kept.values()]
        cuts = [own.cuts for own in valid if len(own.cuts)]
        return replace(self, case=case, solved=kept, cuts=cuts, earlier=earlier, daily=[])

    def without_limits(self) -> "Groups":
        """As much of this as holds for groups that leave."""
        return replace(self.under(for_leavers(self.case), lambda own: own.unlimited), limited=False)

    def blamed(self, group: Bits) -> tuple[str, ...]:
        """The limits that are known to bind a group, or to shut it out."""
        if group in self.solved:
            return self.solved[group].limits
        barring = (own for own in self.solved.values() if (own.barriers @ [*group, 1] > 1e-6).any())
        return next((own.limits for own in barring), ())

    def floor(self, group: Bits) -> float:
        """The least that a group can cost."""
        if group in self.solved:
            return self.solved[group].least
        bits = np.append(group, 1.0)
        if any((own.barriers @ bits > 1e-6).any() for own in self.solved.values()):
            return np.inf
        return float((np.array(self.cuts) @ bits).max(axis=0).sum()) if self.cuts else -np.inf

    def most_promising(
        self, values: np.ndarray, rules: np.ndarray, without: list[Bits], count: int = ROUND
    ) -> list[tuple[Bits, float]]:
        """Unsolved groups with the most ``values @ bits`` less cost, each with a bound on that.

        The first bound holds for every unsolved group that is not in ``without`` and in which
        ``rules @ [*bits, 1] <= 0``. The list is empty if there is no such group.
        """
        size, unit = len(values), 1e4 * self.noise
        barriers = [own.barriers for own in self.solved.values()]
        rules, cuts = np.vstack([rules, *barriers]), np.array(self.cuts)
        parts = cuts.shape[1] if self.cuts else 0
        # Costs are taken from the first cut, which leaves the master small differences to weigh.
        first = cuts[0].sum(axis=0) if parts else np.zeros(size + 1)
        above = (cuts - cuts[:1]).reshape(-1, size + 1) / unit
        own_part = np.tile(np.eye(parts), (len(cuts), 1))
        objective = np.append((first[:-1] - values) / unit, np.ones(parts))
        whole = np.arange(size + parts) < size
        bounds = 0, np.where(whole, 1, np.inf)
        found: list[tuple[Bits, float]] = []
        while len(found) < count:
            known = np.reshape([*self.solved, *without, *dict(found)], (-1, size))
            differs = np.column_stack([2.0 * known - 1, 1 - known.sum(axis=1)])
            rows = np.vstack([above, rules, differs])
            costs = np.pad(-own_part, [(0, len(rows) - len(above)), (0, 0)])
            matrix = np.hstack([rows[:, :-1], costs])
            master = Program.from_arrays(objective, matrix, (-np.inf, -rows[:, -1]), bounds, whole)
            master.stop_at(0.0, nodes=MAX_NODES)
            try:
                master.solve()
            except Infeasible:
                break
            bound = -master.bound * unit - first[-1] if parts else np.inf
            found.append((tuple((master.values[:size] > 0.5).tolist()), float(bound)))
        return found
