"""The search for the membership that saves most, within the limits under ``[cluster]``."""

import time

import numpy as np

from iesagg.case import Case
from iesagg.model.links import hands_on, links
from iesagg.paper.screens import Screen, breach, fluctuation
from iesagg.planning.benders import ROUND, GroupCosts
from iesagg.planning.dispatch import calls_for_dispatch, dispatch
from iesagg.planning.master import most_promising
from iesagg.questions.plan import Plan, plan_from
from iesagg.sharing.groups import FEW, Group, Requirement, joining_fees
from iesagg.solving.workers import Call, progress_bar
from iesagg.tolerance import Scale

#: With more than `FEW` candidates, the search ends at this share of the savings, or after so
#: many memberships.
GAP = 1e-3
MAX_SOLVED = 80
#: The search gives up on Eq. 30 after it has set this many memberships aside.
MAX_SET_ASIDE = 32
#: A group of a few sites is solved in seconds over so many steps: a month of hours.
QUICK_STEPS = 31 * 24


def within(group: Group, radius: int) -> Requirement:
    """A trust region: a group may differ from this one in at most ``radius`` players."""
    return Requirement(np.where(group.players, -1.0, 1.0), radius - group.players.sum())


def beside_the_baselines(case: Case, given: Group | None) -> list[Group]:
    """The search's first groups, which would otherwise leave a core idle.

    A site that cannot run is named only once they end, so none is given unless it is quick.
    """
    is_one_lp = hands_on(case) and not (links(case) or case.whole_units)
    if not is_one_lp or len(case.times) > QUICK_STEPS or len(case.candidates) > FEW:
        return []
    return [given] if given else [Group.of(case, case.candidates), Group.of(case, [])]


class MembershipSearch:
    """Benders decomposition over the memberships.

    Two limits are not linear in the membership, so they set memberships aside one at a time:
    complementarity (Eq. 33) before one is solved, and fluctuation (Eq. 30) once it is dispatched.
    """

    def __init__(self, costs: GroupCosts, screen: Screen) -> None:
        self.costs = costs
        self.screen = screen
        self.case = costs.case
        self.limits = self.case.settings.cluster
        self.nobody = Group.of(self.case, [])
        self.everyone = Group.of(self.case, self.case.candidates)
        #: The memberships that have been dispatched.
        self.plans: dict[Group, Plan] = {}
        #: Those of them that Eq. 30 rejects, each with its fluctuation.
        self.uneven: dict[Group, float] = {}
        #: The memberships that Eq. 33 rejects.
        self.screened: list[Group] = []

    def over(self, costs: GroupCosts) -> "MembershipSearch":
        """A search under other limits of the grid. It keeps the plans that those do not change."""
        search = MembershipSearch(costs, self.screen)
        search.screened = list(self.screened)
        for group, plan in self.plans.items():
            if costs.solved.get(group) is self.costs.solved[group] and group not in self.uneven:
                search.plans[group] = plan
        return search

    @property
    def has_many(self) -> bool:
        """Whether there are too many candidates to close the gap."""
        return len(self.case.candidates) > FEW

    def passes_screen(self, group: Group) -> bool:
        """Whether a membership keeps to the limits that need no dispatch: Eqs. 25 and 33."""
        return bool(self.screen.passes(np.array([group.joins], bool), self.limits)[0])

    def screened_pool(self) -> list[Group]:
        """Some memberships that pass the screen. It raises `Infeasible` if none can."""
        passed = self.screen.sift(self.screen.pool(FEW), self.limits, "every membership")
        return [Group(self.case.candidates, tuple(joins)) for joins in passed.tolist()]

    def merit(self, group: Group) -> float:
        """The savings, less a trifle a member, so that a site that adds nothing stays out."""
        return self.costs.savings(group) - self._trifle * len(group.members)

    @property
    def _trifle(self) -> float:
        return 2 * self.costs.noise

    def best(self) -> Group | None:
        """The best solved membership that passes the limits, as far as they have been checked."""
        allowed = [
            group
            for group, appraisal in self.costs.solved.items()
            if appraisal.feasible and group not in self.uneven and self.passes_screen(group)
        ]
        return max(sorted(allowed), key=self.merit, default=None)

    def dispatch(self, group: Group) -> Plan:
        """The plan of a solved membership. If that breaks Eq. 30, the membership joins `uneven`."""
        if group not in self.plans:
            outcome = dispatch(self.costs, group)
            plan = plan_from(self.case, "least_cost", outcome, self.costs.cost_alone(group))
            self.plans[group] = plan
            net_import = (plan.grid["import_kw"] - plan.grid["export_kw"]).to_numpy()
            value = fluctuation(net_import[None])
            if breach({"max_fluctuation": value}, self.limits)[0]:
                self.uneven[group] = float(value[0])
        return self.plans[group]

    def best_dispatched(self) -> Group | None:
        """Dispatch the solved memberships from the best down, until one passes Eq. 30."""
        while (best := self.best()) is not None and best not in self.plans:
            self.dispatch(best)
        return best

    def run(self) -> float:
        """Solve memberships until the best is proven. Return a bound on the unsolved ones."""
        costs = self.costs
        deadline = costs.deadline()
        batch = [self.nobody] if costs.cuts else [self._first(), self.nobody]
        radius = len(self.case.candidates) // 2
        best = None
        with progress_bar("Memberships", self._expected_solves()) as bar:
            while True:
                costs.solve(batch, beside=self._for_an_idle_core(batch, best))
                bar.update(len(batch))
                best_before = best
                best = self.best()
                batch = self._promising(best, self._enough(best, deadline))
                if batch and best is not None and self.has_many and costs.cuts:
                    if best == best_before:
                        radius = max(radius // 2, 1)
                    batch = list(dict.fromkeys(self._nearby(best, radius) + batch))[:ROUND]
                if not batch and best is not None:
                    self.dispatch(best)
                if (not batch and best not in self.uneven) or self._gives_up(deadline):
                    break
                self.screened += [group for group in batch if not self.passes_screen(group)]
                batch = [group for group in batch if group not in self.screened]
        rest = most_promising(costs, costs.alone, self._required(), self.screened, self.everyone, 1)
        return rest[0].bound if rest else -np.inf

    def _for_an_idle_core(self, batch: list[Group], best: Group | None) -> list[Call]:
        """The last membership in doubt seldom beats the best, so that is dispatched meanwhile."""
        if best is None or len(batch) != 1 or links(self.case):
            return []
        return calls_for_dispatch(self.costs, best)

    def _expected_solves(self) -> int:
        every = 2 ** len(self.case.candidates)
        return every if self.case.rules else min(every, MAX_SOLVED)

    def _first(self) -> Group:
        """A large programme is slow, so unless joining is free, many candidates start with half."""
        if self.has_many and joining_fees(self.case).any():
            return Group.of(self.case, self.case.candidates[::2])
        return self.everyone

    def _enough(self, best: Group | None, deadline: float) -> float:
        """The merit that an unsolved membership must promise, to be worth solving."""
        if best is None:
            return -np.inf
        if time.monotonic() > deadline:
            return np.inf
        enough = self.merit(best) + self.costs.noise
        if self.has_many and not self.case.rules:
            if len(self.costs.solved) >= MAX_SOLVED + len(self.uneven):
                return np.inf
            enough += GAP * abs(enough)
        return enough + self.costs.gap * abs(enough) + self.costs.leeway

    def _gives_up(self, deadline: float) -> bool:
        """Whether too many memberships have been set aside, or have broken a reader's rule."""
        if self.case.rules and time.monotonic() > deadline:
            return True
        return len(self.uneven) >= MAX_SET_ASIDE or len(self.screened) > 2**FEW

    def _required(self) -> list[Requirement]:
        """The community is in, and Eq. 25 holds."""
        is_community = self.nobody.players
        required = [
            Requirement.at_least(is_community, 1),
            Requirement.at_least(~is_community, self.limits.min_members),
        ]
        if (least := self.limits.min_consumption_kwh_per_day) is not None:
            kw = Scale.of(self.case).kw
            required.append(Requirement.at_least(self.screen.consumption / kw, least / kw))
        return required

    def _promising(
        self, best: Group | None, enough: float, region: Requirement | None = None
    ) -> list[Group]:
        """The unsolved memberships that promise most merit, if that is more than ``enough``.

        Of a ``region``, it is the best one only.
        """
        values = self.costs.alone - np.where(self.nobody.players, 0.0, self._trifle)
        required = self._required() if region is None else [*self._required(), region]
        count = ROUND if region is None else 1
        around = best or self.everyone
        found = most_promising(self.costs, values, required, self.screened, around, count)
        return [prospect.group for prospect in found if prospect.bound > enough]

    def _nearby(self, best: Group, radius: int) -> list[Group]:
        """Promising memberships near the best. Far from the solved ones, cuts promise too much."""
        enough = self.merit(best) + self.costs.noise
        wide = self._promising(best, enough, within(best, radius))
        narrow = self._promising(best, enough, within(best, (radius + 2) // 3))
        return wide + narrow
