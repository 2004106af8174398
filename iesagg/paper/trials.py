"""A trial of one membership: its firm plans on a grid of caps and penalties, and its cuts."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.site import fixed_spill
from iesagg.model.tariff import Flows
from iesagg.paper.closed_form import months
from iesagg.paper.cuts import DailyCuts
from iesagg.paper.firm_plans import JointLP, unused_energy
from iesagg.paper.front import max_penalty
from iesagg.paper.promises import Yardstick
from iesagg.paper.screens import fluctuation
from iesagg.questions.limits import given_limits, least_in_run, needed_limits
from iesagg.questions.outcome import meter_flows
from iesagg.sharing.groups import Cut, Group, joining_paid
from iesagg.solving.labelled import Objective
from iesagg.solving.response import at_prices
from iesagg.solving.solver import Solver

#: The caps tried, as fractions of the way from the least peak to the peak at least cost.
CAPS = (0, 0.1, 0.25, 0.5, 1)
#: The penalties tried, as fractions of the greatest.
PENALTIES = (0, 0.05, 0.15, 1)
#: Which of the caps gives a cut. Pricing the others too takes longer and guesses no better.
TIGHT = 1
#: The rows of a trial's cuts under a cap: that tight one, and the peak that a charge makes best.
AT_TIGHT_CAP, AT_BEST_PEAK = 0, 1


@dataclass(frozen=True, eq=False)
class Trial:
    """What solving one membership in full has shown."""

    members: tuple[str, ...]
    #: A row a cap and penalty. Empty if the membership cannot keep to the grid's limits.
    plans: pd.DataFrame
    #: Floors under the objectives of any membership.
    cuts: DailyCuts
    #: If there are no plans, the nearest limits that would allow one.
    needs: dict[str, float]


def bits_of(case: Case, trials: Sequence[Trial]) -> np.ndarray:
    """A row a trial, with one bit a candidate."""
    return np.array([Group.of(case, trial.members).joins for trial in trials], bool)


def try_membership(
    case: Case, members: tuple[str, ...], alone_per_day: float, with_cuts: bool
) -> Trial:
    """Solve a membership at every cap and penalty. Its sites pay ``alone_per_day`` apart."""
    joint = JointLP(case, members)
    taker = _CutTaker(case, joint, with_cuts)
    grid = _PlanGrid(case, joint, taker)
    try:
        grid.solve_uncapped()
    except Infeasible:
        taker = _CutTaker(case, joint, with_cuts)  # Only the cuts on the peak are of use.
        with suppress(Infeasible):
            _least_peak(joint, taker, np.full(case.days, np.inf))
        return Trial(members, pd.DataFrame(), taker.cuts, needed_limits(joint.solver))
    peaks_kw = grid.flows.import_kw[0, 0].max(axis=1)  # By day, at least cost.
    least_kw = _least_peak(joint, taker, peaks_kw)
    caps_kw = least_kw + np.array(CAPS) * (peaks_kw.max() - least_kw) + joint.solver.scale.noise_kw
    caps_kw = np.minimum(caps_kw, joint.max_import_kw)
    grid.solve_capped(caps_kw)
    return Trial(members, grid.table(alone_per_day, caps_kw), taker.cuts, {})


def _least_peak(joint: JointLP, taker: "_CutTaker", reached_kw: np.ndarray) -> float:
    """The least peak of the period. Each day has ``reached_kw`` already, so most need no solve."""
    solver = joint.solver
    noise_kw = solver.scale.noise_kw
    worst_kw = 0.0
    for day in np.argsort(-np.round(reached_kw / noise_kw), kind="stable").tolist():
        if reached_kw[day] > worst_kw + 0.1 * noise_kw:
            solver.resume(day)
            least_kw = least_in_run(solver, "max_import_kw", given_limits(solver.case))
            taker.take_peak(least_kw)
            worst_kw = max(worst_kw, least_kw)
    return worst_kw


class _PlanGrid:
    """One membership's plans. Arrays are by cap, penalty and day, and then by step."""

    def __init__(self, case: Case, joint: JointLP, taker: "_CutTaker") -> None:
        self.case = case
        self.joint = joint
        self.solver = joint.solver
        self.taker = taker
        self.penalties = [max_penalty(case) * share for share in PENALTIES]
        shape = (len(CAPS), len(PENALTIES), case.days, case.steps_per_day)
        self.flows = Flows(np.zeros(shape), np.zeros(shape), np.zeros(shape))
        self.spill_kw = np.zeros(shape)
        #: All that the sites pay but the meter's bill.
        self.sites_cost = np.zeros(shape[:-1])

    def _solve(self, c: int, p: int, cap_kw: float) -> None:
        """Solve the loaded day. It stands for the tighter caps too, until one of them binds."""
        solver = self.solver
        solution = self.joint.cheapest(cap_kw, self.penalties[p])
        plans = slice(c + 1), p, solver.day
        for table, kw in zip(self.flows, meter_flows(solver, solution), strict=True):
            table[plans] = kw
        self.spill_kw[plans] = solver.read_each(solution, solver.cluster.spilled).sum(axis=0)
        self.sites_cost[plans] = solver.by_player(solver.cost, solution)[:-1].sum()

    def solve_uncapped(self) -> None:
        """Solve with no cap but the one that a demand charge brings.

        The month's cost is convex in its peak, so under any lower cap the best peak is that cap.
        """
        loosest = len(CAPS) - 1
        for month in months(self.case):
            best_caps: list[float] = []
            for penalty in self.penalties:
                guess_kw = best_caps[-1] if best_caps else 0.0
                best_caps.append(self.joint.best_cap(month, np.inf, penalty, guess_kw))
            for day in month.days:
                self.solver.resume(day)
                self._solve(loosest, 0, best_caps[0])
                self.solver.remember()
                if month.rate:
                    self.taker.take_capped_cost(AT_BEST_PEAK, best_caps[0])
                self.taker.take_cost()
                for p in range(1, len(PENALTIES)):
                    self._solve(loosest, p, best_caps[p])
                self.taker.take_unused()

    def solve_capped(self, caps_kw: np.ndarray) -> None:
        """Tighten the cap step by step, and solve again only where it binds."""
        import_kw = self.flows.import_kw
        slack_kw = 0.01 * self.solver.scale.noise_kw
        for day in np.flatnonzero(import_kw[0].max(axis=(0, 2)) > caps_kw[0]).tolist():
            self.solver.resume(day)
            penalties = list(range(len(PENALTIES)))
            for c in reversed(range(len(CAPS))):
                for p in penalties:
                    if import_kw[c, p, day].max() > caps_kw[c] + slack_kw:
                        self._solve(c, p, caps_kw[c])
                        if c == TIGHT and p == 0:
                            self.taker.take_capped_cost(AT_TIGHT_CAP, caps_kw[c])
                penalties.reverse()  # In a zigzag, each solve starts next to the last.

    def table(self, alone_per_day: float, caps_kw: np.ndarray) -> pd.DataFrame:
        """A row a plan, with its objectives and the fluctuation of Eq. 30."""
        case = self.case
        members = self.solver.cluster.sites
        yardstick = Yardstick(
            break_even_bill=alone_per_day - self.sites_cost.mean(axis=-1),
            renewable_kw=case.renewable([*members, *case.community]),
            spill_kw=self.spill_kw + fixed_spill(case, case.community),
        )
        objectives = yardstick.objectives(case, self.flows)
        plans = pd.DataFrame({name: values.ravel() for name, values in objectives.items()})
        plans.insert(0, "members", "+".join(members))
        plans[["peak_cap_kw", "penalty_per_kwh"]] = list(product(caps_kw, self.penalties))
        grid_kw = (self.flows.import_kw - self.flows.export_kw).reshape(len(plans), -1)
        plans["fluctuation"] = fluctuation(grid_kw, 10 * self.solver.scale.noise_kw)
        return plans


class _CutTaker:
    """Takes the loaded day's cuts from a joint LP. Unless they are ``wanted``, it does nothing."""

    def __init__(self, case: Case, joint: JointLP, wanted: bool) -> None:
        self.joint = joint
        self.wanted = wanted
        self.cuts = DailyCuts.silent(case, under_caps=2 if case.charged else 1)
        group = Group.of(case, joint.solver.cluster.sites)
        self.inside = group.players
        others = [name for name in case.candidates if name not in group.members]
        self.others = Solver.of(case, others) if wanted and others else None
        # Both models book their sites' joining costs, which a cut leaves out.
        joins = np.array(group.joins, bool)
        joining = joining_paid(case, joins) + joining_paid(case, ~joins, community=False)
        self.joining = np.append(joining, 0.0)

    def take_cost(self) -> None:
        if self.wanted:
            self.joint.cap(np.inf)
            least = self.joint.solver.least(self.joint.energy_cost)
            self._take(self.cuts.cost[0], least, lambda solver: solver.cost, self.joining)

    def take_capped_cost(self, row: int, cap_kw: float) -> None:
        if self.wanted:
            solver = self.joint.solver
            self.joint.cap(cap_kw)
            least = solver.least(self.joint.energy_cost)
            slope = min(solver.slopes(self.joint.peak)[0], 0)
            self.cuts.cap_slope[row, solver.day] = slope
            at_no_import = least - slope * cap_kw
            self._take(self.cuts.capped_cost[row], at_no_import, lambda s: s.cost, self.joining)

    def take_unused(self) -> None:
        if self.wanted:
            self.joint.cap(np.inf)
            least = self.joint.solver.least(self.joint.unused_kwh)
            self._take(self.cuts.unused_kwh[0], least, unused_energy)

    def take_peak(self, least_kw: float) -> None:
        """This one is of the last solve, which found ``least_kw``."""
        if self.wanted:
            self._take(self.cuts.peak_kw[0], least_kw, lambda solver: solver.sum_of([]))

    def _take(
        self,
        by_day: Cut,
        least: float,
        objective_of: Callable[[Solver], Objective],
        left_out: np.ndarray | float = 0.0,
    ) -> None:
        """Fill in the day's cut: each player's least objective at the last solve's prices."""
        joint, others = self.joint.solver, self.others
        prices = joint.prices(joint.cluster.priced["take"])

        def priced(solver: Solver) -> Objective:
            return at_prices(solver, objective_of(solver), solver.cluster.priced["take"], prices)

        # The members and the community already respond best to those prices.
        players = np.zeros(len(self.inside))
        players[self.inside] = joint.by_player(priced(joint), joint.solution())[:-1]
        if others is not None:
            if others.day != joint.day:
                others.load(joint.day)
            objective = priced(others)
            paid = others.by_player(objective, others.minimise(objective))
            players[~self.inside] = paid[: len(others.cluster.sites)]
        by_day.players[joint.day] = players - left_out
        # By strong duality, the cut is exact for this membership.
        by_day.meter[joint.day] = least - players[self.inside].sum()
