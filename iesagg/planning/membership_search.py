"""The search for the membership that saves most, within the limits under ``[cluster]``."""

import copy
import time

import numpy as np

from iesagg.case import Case
from iesagg.model.limits import limit
from iesagg.paper.screens import Screen, breach, fluctuation, needed_limits, shut_out
from iesagg.planning.appraisal import Bits, operation_of
from iesagg.planning.benders import ROUND, Groups, within
from iesagg.questions.baseline import baselines
from iesagg.questions.plan import Plan, plan_from
from iesagg.solving.workers import progress_bar
from iesagg.tolerance import NOISE, Scale

#: Up to this many candidates the gap is closed. With more, the search ends at this share of the
#: savings, or after this many memberships.
FEW, GAP, MAX_SOLVED = 12, 1e-3, 80
#: With more than ``FEW`` members, this share of the savings may be given up to need no transfers.
SIMPLICITY = 2e-3
#: The search gives up on Eq. 30 after it has set this many memberships aside.
MAX_SET_ASIDE = 32


class MembershipSearch:
    """Benders decomposition over the memberships, with the limits that it cannot hold as cuts."""

    def __init__(self, case: Case) -> None:
        self.case, self.limits, self.count = case, case.settings.cluster, len(case.candidates)
        self.base, self.screen = baselines(case), Screen.of(case)
        cost = self.base.cost_per_day
        alone = np.append(cost[list(case.candidates)], cost[list(case.community)].sum())
        noise = NOISE * np.abs(self.base.cost_per_day).sum() + Scale.of(case).noise_money
        self.groups = Groups(case, alone, True, float(noise))
        self.nobody: Bits = (*[False] * self.count, True)
        self.plans: dict[Bits, Plan] = {}
        #: Memberships that Eq. 30 rejects, with their fluctuation; and those that Eq. 33 rejects.
        self.uneven: dict[Bits, float] = {}
        self.screened: list[Bits] = []

    def over(self, groups: Groups) -> "MembershipSearch":
        """A fresh search of these groups, which differ from ours only in the grid's limits."""
        other = copy.copy(self)
        other.case, other.groups, other.screened = groups.case, groups, list(self.screened)
        other.plans, other.uneven = {}, {}
        return other

    def savings(self, group: Bits) -> float:
        return self.groups.to_beat(group) - self.groups.solved[group].cost

    def ceiling(self, group: Bits) -> float:
        return self.groups.to_beat(group) - self.groups.floor(group)

    def passes(self, group: Bits) -> bool:
        bits = np.array([group[:-1]], bool)
        return bool(self.screen.passes(bits, self.limits)[0])

    def merit(self, group: Bits) -> float:
        """The savings, less a trifle a member, so that a site that adds nothing stays out."""
        return self.savings(group) - 2 * self.groups.noise * sum(group[:-1])

    def best(self) -> Bits | None:
        """The best solved membership that passes the limits, as far as they have been checked."""
        allowed = [
            group
            for group, own in self.groups.solved.items()
            if np.isfinite(own.cost) and group not in self.uneven and self.passes(group)
        ]
        return max(sorted(allowed), key=self.merit, default=None)

    def even(self, group: Bits) -> bool:
        """Dispatch a solved membership, and say whether its grid curve passes Eq. 30."""
        if group not in self.plans:
            alone = self.groups.alone @ group
            plan = plan_from(self.case, "least_cost", self.groups.dispatch(group), alone)
            self.plans[group] = plan
            value = fluctuation((plan.grid.import_kw - plan.grid.export_kw).to_numpy()[None])
            if breach({"max_fluctuation": value}, self.limits)[0]:
                self.uneven[group] = float(value[0])
        return group not in self.uneven

    def rules(self) -> np.ndarray:
        """The community is in, and Eq. 25 holds, as rows that must not be positive."""
        size, limits = self.count + 1, self.limits
        rows = [np.append(-np.eye(size)[-1], 1), [*[-1] * self.count, 0, limits.min_members]]
        if (least := limits.min_consumption_kwh_per_day) is not None:
            rows.append(np.append(-self.screen.consumption, least) / Scale.of(self.case).kw)
        return np.array(rows, float)

    def near(self, best: Bits, radius: int, values: np.ndarray, rules: np.ndarray) -> list[Bits]:
        """Promising memberships in a trust region, since far from the solved ones cuts flatter."""
        found = []
        for size in radius, (radius + 2) // 3:
            local = np.vstack([rules, within(best, size)])
            found += self.groups.most_promising(values, local, self.screened, 1)
        return [group for group, bound in found if bound > self.merit(best) + self.groups.noise]

    def run(self) -> float:
        """Solve memberships until the best is proven. Return a bound on the unsolved ones."""
        groups, rules, noise = self.groups, self.rules(), self.groups.noise
        values = self.groups.values
        reluctance = 2 * noise * (np.arange(len(values)) < self.count)
        # A large programme is slow, so unless joining is free, many candidates start with half.
        halved = self.count > FEW and (values < groups.alone).any()
        first = (*(k % 2 == 0 or not halved for k in range(self.count)), True)
        batch, deadline = [*[first] * (not groups.cuts), self.nobody], groups.deadline()
        radius, best = self.count // 2, None
        with progress_bar("Memberships", min(2**self.count, MAX_SOLVED)) as bar:
            while True:
                groups.solve(batch)
                bar.update(len(batch))
                before, best = best, self.best()
                found = groups.most_promising(values - reluctance, rules, self.screened)
                enough = -np.inf if best is None else self.merit(best) + noise
                if best is not None and self.count > FEW:
                    spent = len(groups.solved) >= MAX_SOLVED + len(self.uneven)
                    enough = np.inf if spent else enough + GAP * abs(enough)
                if best is not None and groups.gap:
                    late = time.monotonic() > deadline
                    enough = np.inf if late else enough + groups.gap * abs(enough)
                batch = [group for group, bound in found if bound > enough]
                if batch and best is not None and self.count > FEW:
                    radius = max(radius // 2, 1) if best == before else radius
                    near = self.near(best, radius, values - reluctance, rules)
                    batch = list(dict.fromkeys([*near, *batch]))[:ROUND]
                if not batch and (best is None or self.even(best)):
                    break
                if len(self.uneven) >= MAX_SET_ASIDE or len(self.screened) > 2**FEW:
                    break
                self.screened += [group for group in batch if not self.passes(group)]
                batch = [group for group in batch if self.passes(group)]
        rest = groups.most_promising(values, rules, self.screened, 1)
        return rest[0][1] if rest else -np.inf

    def without_transfers(self, best: Bits) -> Bits:
        """A nearly as good membership in which no member loses at the internal prices, or ``best``.

        Its bills alone prove that no group would leave (Owen, 1975). With transfers, the proof for
        many members can take more solves than there is time for.
        """
        groups, group, values = self.groups, best, self.groups.values
        while sum(best[:-1]) > FEW and groups.solved[group].free:
            cuts = groups.prices(group).cuts
            if not len(cuts):
                break
            gains = np.where(group, values - cuts.sum(axis=0)[:-1], 0)[:-1]
            if gains.min() > -groups.noise:
                return group
            # Those who stay gain as their rivals leave, so only the worse half leaves at a time.
            leaving = gains <= np.median(gains[gains < -groups.noise])
            group = (*(np.array(group[:-1]) & ~leaving).tolist(), True)
            groups.solve([group])
            lost = self.savings(best) - self.savings(group)
            if lost > SIMPLICITY * self.savings(best) or not (
                self.passes(group) and self.even(group)
            ):
                break
        return best

    def pool(self) -> np.ndarray:
        """Some memberships that pass the screen. It raises if none can."""
        return self.screen.sift(self.screen.pool(FEW), self.limits, "every membership")

    def why_not(self, what: str) -> str:
        if self.uneven:
            return shut_out(self.limits, {"max_fluctuation": min(self.uneven.values())}, what)
        tried = [group for group in self.groups.solved if self.passes(group)]
        if not tried:  # The cuts ruled out every membership that passes the screen.
            tried = [(*bits, True) for bits in self.pool().tolist()]
        needs = min(
            (needed_limits(operation_of(self.case, group)) for group in tried[-8:]),
            key=lambda own: (
                len(own) or np.inf,
                sum(v - limit(self.limits, k) for k, v in own.items()),
            ),
        )
        return shut_out(self.limits, needs, what)
