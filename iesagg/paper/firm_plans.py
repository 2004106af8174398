"""Firm plans of one membership: every day comes from the joint LP, so the devices can run it."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from iesagg.case import Case, candidate_names
from iesagg.errors import Infeasible
from iesagg.paper.closed_form import Month, months
from iesagg.paper.omissions import across_midnight, for_paper
from iesagg.paper.promises import TradeOff
from iesagg.paper.screens import shut_out
from iesagg.questions.baseline import baselines
from iesagg.questions.limits import given_limits, least_limit, needed_limits, workable
from iesagg.questions.outcome import read
from iesagg.questions.plan import Plan, plan_from
from iesagg.solving.labelled import Objective, Solution
from iesagg.solving.period import dispatch, relax
from iesagg.solving.solver import Solver
from iesagg.solving.ties import preferred, tie_breaks


def unused_energy(solver: Solver) -> Objective:
    """Eq. 22's numerator: the kWh that are exported, or curtailed at the meter or by a member."""
    cluster = solver.cluster
    unused_kw = [cluster.model.meter.sold, *cluster.curtailed, *cluster.spilled]
    return solver.sum_of(unused_kw, solver.case.step_hours)


class JointLP:
    """The members' days under a cap on import and a penalty on unused renewable energy.

    The cap is an epsilon-constraint on the peak, and the penalty a weight in a weighted sum.
    Between them they reach every plan of the membership's front.
    """

    def __init__(self, case: Case, members: Sequence[str]) -> None:
        self.solver = solver = Solver.of(case, members, case.community, limits=True)
        self.unused_kwh = unused_energy(solver)
        self.max_import_kw = given_limits(case)["max_import_kw"]
        #: The variable that covers every step's import. Its upper bound is the cap.
        self.peak = solver.cluster.model.limits.greatest["max_import_kw"]
        self._charged_peaks = [capacity.variable for capacity in solver.cluster.span.capacities]
        self._tie_breaks = tie_breaks(solver)

    def cap(self, kw: float) -> None:
        """Hold the import to ``kw``, and to the cluster's limit (Eq. 28)."""
        self.solver.set_bounds(self.peak, 0, min(kw, self.max_import_kw))

    @property
    def energy_cost(self) -> Objective:
        """The loaded day's cost without the demand charge."""
        return self.solver.without(self.solver.cost, self._charged_peaks)

    def cheapest(self, cap_kw: float, penalty: float) -> Solution:
        """The loaded day's best solution. It pays no demand charge: under one, use `best_cap`."""
        self.cap(cap_kw)
        return self.solver.minimise(self.energy_cost + penalty * self.unused_kwh + self._tie_breaks)

    def best_cap(self, month: Month, cap_kw: float, penalty: float, guess_kw: float = 0.0) -> float:
        """The cap that makes this month cheapest with its demand charge, up to ``cap_kw``."""
        if not month.rate:
            return cap_kw
        solver = self.solver
        self.cap(cap_kw)
        steering = penalty * self.unused_kwh + self._tie_breaks
        near = np.full(len(solver.capacity_rates), guess_kw)
        found = relax(solver, month.days, lambda: solver.cost + steering, near, cost_only=True)
        return min(found.capacities.max() + 0.1 * solver.scale.noise_kw, cap_kw, self.max_import_kw)


def firm_plan(
    case: Case,
    members: Iterable[str] | str,
    peak_cap_kw: float | None = None,
    penalty_per_kwh: float = 0.0,
) -> Plan:
    """The cheapest plan that these members can run, within the grid's limits (Eqs. 28 and 29).

    ``peak_cap_kw`` caps the import, and ``penalty_per_kwh`` is put on energy that is curtailed
    or exported. The limits on scale, fluctuation and complementarity screen fronts, not this.
    """
    trade_off = TradeOff.checked(peak_cap_kw, penalty_per_kwh)
    case = for_paper(case)
    names = candidate_names(case, members)
    baselines(case)  # A site that cannot run even alone is named here.
    joint = JointLP(case, names)
    days = []
    try:
        for month in months(case):
            cap_kw = joint.best_cap(month, trade_off.most_kw, penalty_per_kwh)
            for day in month.days:
                joint.solver.resume(day)
                joint.cheapest(cap_kw, penalty_per_kwh)
                days.append(preferred(joint.solver, after_tie_breaks=True))
    except Infeasible:
        raise Infeasible(_why_no_plan(joint, peak_cap_kw)) from None
    outcome = read(joint.solver, Solution.stack(days))
    return plan_from(
        case, "firm", outcome, peak_cap_kw=peak_cap_kw, penalty_per_kwh=penalty_per_kwh
    )


def with_ramps_held(case: Case, plan: Plan) -> Plan:
    """A firm plan's members, cap and penalty, solved with every ramp held at midnight too."""
    case = across_midnight(case)
    trade_off = TradeOff(plan.peak_cap_kw, plan.penalty_per_kwh)
    joint = JointLP(case, plan.members)
    joint.cap(trade_off.most_kw)
    solver = joint.solver

    def objective() -> Objective:
        return solver.cost + trade_off.penalty_per_kwh * joint.unused_kwh

    days = range(case.days)
    outcome = read(solver, dispatch(solver, days, relax(solver, days, objective), objective))
    return replace(plan_from(case, "firm", outcome, **trade_off._asdict()), ramps_held=True)


def _why_no_plan(joint: JointLP, peak_cap_kw: float | None) -> str:
    """Blame the cap if the grid's limits allow a plan, and otherwise those limits."""
    solver = joint.solver
    who = "+".join(solver.cluster.sites) or "the community alone"
    with suppress(Infeasible):
        least_kw = least_limit(solver, "max_import_kw", given_limits(solver.case))
        if peak_cap_kw is not None and least_kw < joint.max_import_kw + solver.scale.noise_kw:
            least_kw = workable("max_import_kw", least_kw)
            return f"The least peak of {who} is {least_kw} kW, above the cap of {peak_cap_kw} kW."
    return shut_out(solver.case.settings.cluster, needed_limits(solver), f"every plan of {who}")
