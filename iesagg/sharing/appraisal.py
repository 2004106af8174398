"""What one group costs at best, and what its shadow prices prove about every other group.

Every player's best response to those prices gives a floor under the cost of any group: a Benders
cut. A group that has a model of its own gives no cut.

With on/off decisions, a group is first solved with its switches relaxed. Rounding that solution
off gives a cost that can be had, and responses with whole switches sharpen the cut (Lagrangian
relaxation). Only where the two are further apart than ``[solver] gap`` of the group's savings
does branch and bound take over.

With whole units, all of that is done for the nodes of a search over their bits, and each of those
gives a cut.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.limits import GRID_LIMITS
from iesagg.model.links import hands_on
from iesagg.questions.limits import limit_names, shadow_prices
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.costing import has_model_of_its_own, solver_for
from iesagg.sharing.daily_cuts import DailyCut, daily_cut
from iesagg.sharing.groups import FEW, Cut, Group, Requirement
from iesagg.sharing.unit_cuts import period_cut
from iesagg.solving.duals import least_excess
from iesagg.solving.highs import Basis
from iesagg.solving.labelled import Found
from iesagg.solving.masters import BitCuts
from iesagg.solving.period import relax, relaxations
from iesagg.solving.response import responses
from iesagg.solving.solver import Solver
from iesagg.solving.switches import branch_and_bound, round_off
from iesagg.solving.unit_search import Steps, UnitSearch
from iesagg.tolerance import NOISE


@dataclass(frozen=True, eq=False)
class Appraisal:
    """One group, solved over one or more parts of the period. Money is a day of the period."""

    #: The ledger's cost of the best dispatch found; infinite if none keeps to the limits.
    cost: float = np.inf
    #: No dispatch costs less.
    least: float = np.inf
    #: The capacities and switches of each part.
    found: tuple[Found, ...] = ()
    #: A cut for each part; and for a group that leaves, the same day by day.
    cut: Cut | None = None
    daily: DailyCut | None = None
    #: The further cuts that a search over whole units has found.
    more_cuts: tuple[Cut, ...] = ()
    #: Feasibility cuts: every group that keeps to the limits meets these, and this group does not.
    barriers: tuple[Requirement, ...] = ()
    #: The limits that bind or, if the cost is infinite, that cannot be held.
    limits: tuple[str, ...] = ()
    #: Whether the cost and the cut hold under `Conditions.for_leavers` too.
    holds_for_leavers: bool = False
    #: Where the period is one LP, its optimal basis.
    basis: Basis | None = None

    @property
    def feasible(self) -> bool:
        return bool(np.isfinite(self.cost))

    @property
    def cuts(self) -> list[Cut]:
        return [] if self.cut is None else [self.cut, *self.more_cuts]

    @property
    def free(self) -> bool:
        """Whether no limit played a part, so that the cut holds under any limits or none."""
        return self.holds_for_leavers and not self.limits


class _Binding(NamedTuple):
    """The limits that have a shadow price."""

    names: tuple[str, ...]
    #: Whether a group that leaves would have to hold all of them too, as they are.
    also_for_leavers: bool


def appraise(
    conditions: Conditions,
    group: Group,
    days: range,
    near: np.ndarray | None,
    alone: float,
    floors: BitCuts | None = None,
    cutoff: float = np.inf,
    basis: Basis | None = None,
) -> Appraisal:
    """Solve a group over some days, starting from the capacities ``near``, or from a ``basis``.

    ``alone`` is what its sites pay apart on those days. It sets the accuracy of the switches.
    ``floors`` and ``cutoff`` are for a search over whole units, as in `UnitSearch`.
    """
    case = conditions.case
    solver = solver_for(conditions, group)
    is_shared_model = not has_model_of_its_own(case, group)
    near = near if is_shared_model else None
    if solver.cluster.bits:
        return _WithUnits(conditions, solver, group, alone).appraise(near, floors, cutoff)
    if basis is not None and is_shared_model:
        solver.warm_starts[days] = basis.for_highs()
    try:
        relaxation = relax(solver, days, near=near)
    except Infeasible:
        return _shut_out(solver, group, is_shared_model)
    assert relaxation.duals is not None
    binding = _binding(solver, days.start, shadow_prices(solver, relaxation.duals))

    tolerance = _tolerance(solver, alone - relaxation.cost)
    found = round_off(solver, relaxation, tolerance)
    appraisal = Appraisal(limits=binding.names, holds_for_leavers=binding.also_for_leavers)
    if is_shared_model and days in solver.warm_starts:
        appraisal = replace(appraisal, basis=Basis.of(solver.warm_starts[days]))
    if gives_cuts(case, group):
        cut, daily = _cuts(conditions, solver, group, days, relaxation, tolerance)
        appraisal = replace(appraisal, cut=cut, daily=daily)
        floor = case.days * float(cut.total().at(group))
        found = found._replace(bound=max(found.bound, min(floor, found.cost)))

    if found.cost - found.bound > tolerance:
        try:
            found = branch_and_bound(solver, found, tolerance, "Switches")
        except Infeasible:
            return Appraisal(cut=appraisal.cut)
        if conditions.cluster_limits:  # That search may have leant on the limits.
            appraisal = replace(appraisal, holds_for_leavers=False)
    return _with_cost(appraisal, solver, found, days)


class _WithUnits:
    """The appraisal of a group whose model has whole units. Their period is in one part."""

    def __init__(self, conditions: Conditions, solver: Solver, group: Group, alone: float) -> None:
        self.conditions = conditions
        self.solver = solver
        self.group = group
        self.alone = alone
        self.days = range(conditions.case.days)
        self._of_node = relaxations(solver, self.days, self._tolerance)
        #: What each node that was solved has shown.
        self.nodes: list[Appraisal] = []

    def appraise(self, near: np.ndarray | None, floors: BitCuts | None, cutoff: float) -> Appraisal:
        steps = Steps(self._relax, self._finish, self._tolerance)
        try:
            found = UnitSearch(self.solver, self.solver.cost, steps, floors).run(near, cutoff)
        except Infeasible:
            return self._shown()
        return _with_cost(self._shown(), self.solver, found, self.days)

    def _relax(self, near: np.ndarray | None, enough: float) -> Found:
        solver = self.solver
        case = self.conditions.case
        try:
            relaxation = self._of_node(near, enough)
        except Infeasible:
            shut_out = _shut_out(solver, self.group, not has_model_of_its_own(case, self.group))
            # Only the first node speaks for every choice of units.
            self.nodes.append(replace(shut_out, barriers=()) if self.nodes else shut_out)
            raise
        assert relaxation.duals is not None
        binding = _binding(solver, 0, shadow_prices(solver, relaxation.duals))
        node = Appraisal(limits=binding.names, holds_for_leavers=binding.also_for_leavers)
        if gives_cuts(case, self.group):
            tolerance = _tolerance(solver, self.alone - relaxation.cost)
            cut, _ = _cuts(self.conditions, solver, self.group, self.days, relaxation, tolerance)
            node = replace(node, cut=cut)
        self.nodes.append(node)
        return relaxation

    def _finish(self, relaxation: Found) -> Found:
        tolerance = _tolerance(self.solver, self.alone - relaxation.cost)
        found = round_off(self.solver, relaxation, tolerance)
        if found.cost - found.bound > tolerance and self.conditions.cluster_limits:
            self.nodes.append(Appraisal())  # That search may lean on the limits.
        return branch_and_bound(self.solver, found, tolerance, "Switches")

    def _tolerance(self, cost: float) -> float:
        case = self.solver.case
        gap = case.settings.solver.gap if self.solver.switched else case.unit_gap
        return 0.9 * gap * abs(self.alone - cost)

    def _shown(self) -> Appraisal:
        """All that the nodes have shown, but for the cost."""
        cuts = [node.cut for node in self.nodes if node.cut is not None]
        return Appraisal(
            cut=cuts[0] if cuts else None,
            more_cuts=tuple(cuts[1:]),
            barriers=tuple(barrier for node in self.nodes for barrier in node.barriers),
            limits=tuple(sorted({name for node in self.nodes for name in node.limits})),
            holds_for_leavers=all(node.holds_for_leavers for node in self.nodes),
        )


def gives_cuts(case: Case, group: Group) -> bool:
    """With no member, a cut takes a solve of every candidate, which may not be worth its time.

    It is not if they must be sized, or if their days are joined and they are few enough to be
    solved together anyway.
    """
    if has_model_of_its_own(case, group):
        return False
    is_slow = bool(case.options) or (hands_on(case) and len(case.candidates) <= FEW)
    return bool(group.members) or not is_slow


def _with_cost(appraisal: Appraisal, solver: Solver, found: Found, days: range) -> Appraisal:
    case = solver.case
    is_closed = found.cost - found.bound <= NOISE * _size(appraisal.cut) * case.days
    least = found.cost if is_closed else found.bound
    kept = _worth_keeping(solver, found, days)
    return replace(appraisal, cost=found.cost / case.days, least=least / case.days, found=(kept,))


def joined(parts: Sequence[Appraisal]) -> Appraisal:
    """The appraisals of one group's parts of the period, as one."""
    cuts = [part.cut for part in parts if part.cut is not None]
    daily = [part.daily for part in parts if part.daily is not None]
    to_blame = [part for part in parts if not part.feasible] or parts
    return Appraisal(
        cost=sum(part.cost for part in parts),
        least=sum(part.least for part in parts),
        found=tuple(found for part in parts for found in part.found),
        cut=Cut.concatenate(cuts) if len(cuts) == len(parts) else None,
        daily=DailyCut.concatenate(daily) if len(daily) == len(parts) else None,
        more_cuts=tuple(cut for part in parts for cut in part.more_cuts),
        barriers=tuple(barrier for part in parts for barrier in part.barriers),
        limits=tuple(sorted({name for part in to_blame for name in part.limits})),
        holds_for_leavers=all(part.holds_for_leavers for part in parts),
        basis=parts[0].basis if len(parts) == 1 else None,
    )


def least_tolerance(solver: Solver) -> float:
    """Responses bound other groups too, but need not be sharper than any of those asks."""
    typical_cost = solver.scale.money * solver.days_at_once
    return 1e-2 * solver.case.settings.solver.gap * typical_cost / len(solver.inside)


def has_sizes(solver: Solver) -> bool:
    """Whether the model chooses the size of any device."""
    return any(site in solver.cluster.sites for site, _ in solver.case.options)


def _tolerance(solver: Solver, relaxed_savings: float) -> float:
    """How far above its bound the cost with whole switches may stay."""
    if not solver.switched:
        return np.inf
    # The relaxation overstates the savings, so aim a little inside the gap.
    gap = solver.case.settings.solver.gap
    noise = solver.case.days * solver.scale.noise_money
    return 0.9 * gap / (1 + gap) * abs(relaxed_savings) + noise


def _cuts(
    conditions: Conditions,
    solver: Solver,
    group: Group,
    days: range,
    relaxation: Found,
    tolerance: float,
) -> tuple[Cut, DailyCut | None]:
    """The cut of these days, from the duals of a group's relaxation; and the same day by day."""
    assert relaxation.duals is not None
    each = max(tolerance / len(group.players), least_tolerance(solver)) / 2
    best = responses(solver, days, relaxation.duals, tolerance=each, optimum=relaxation.solutions)
    # By strong duality the rest of the cost is the meter's rent, the same for every group.
    rent = relaxation.bound - best.relaxed @ group.players
    cut = period_cut(solver, relaxation.duals, best.whole, rent)
    if conditions.cluster_limits:
        return cut, None
    return cut, daily_cut(solver, days, relaxation.duals, best.by_run)


def _size(cut: Cut | None) -> float:
    """The size of the terms of a cut, to which their rounding is in proportion."""
    return 0.0 if cut is None else float(np.abs(cut.players).sum() + np.abs(cut.meter).sum())


def _worth_keeping(solver: Solver, found: Found, days: range) -> Found:
    """Only what is slow to find again: the switches, and the duals of a decomposition."""
    searched_for_sizes = has_sizes(solver) and solver.days_at_once < len(days)
    return found._replace(
        solutions=found.solutions if solver.switched else None,
        duals=found.duals if searched_for_sizes or found.states is not None else None,
    )


def _binding(solver: Solver, first_day: int, prices: np.ndarray) -> _Binding:
    """Read the `shadow_prices` of the steps from this day on."""
    wires = solver.cluster.wires
    binds = np.abs(prices) > NOISE * solver.scale.price
    steps = first_day * solver.case.steps_per_day + np.arange(len(binds))
    # Those who leave are free of the cluster's limits, and of what standing alone breaks.
    waived = np.ones_like(binds)
    if wires:
        waived[:, len(GRID_LIMITS) :] = wires.room_kw[steps] < 0
    names = np.unique(limit_names(solver.case, wires)[steps][binds]).tolist()
    return _Binding(tuple(names), not (binds & waived).any())


def _shut_out(solver: Solver, group: Group, is_shared_model: bool) -> Appraisal:
    """A feasibility cut, from the least excess over the limits on the days that failed."""
    model = solver.cluster.model
    physics = [model.meter, *model.joint.values()]
    held = [rows for block in physics for rows in block.component_objects(pyo.Constraint)]
    excess = least_excess(solver, held)
    if excess is None:
        return Appraisal()
    # These duals are pure numbers. At the typical price, they compare with shadow prices.
    prices = shadow_prices(solver, excess.duals) * solver.scale.price
    limits = _binding(solver, excess.days.start, prices).names
    if excess.amount <= solver.scale.noise_kw or not is_shared_model:
        return Appraisal(limits=limits)
    added = responses(solver, excess.days, excess.duals, own_costs=False).relaxed
    # Any group exceeds the limits by at least this one's excess, changed by what its players add.
    most = added @ group.players - excess.amount
    barrier = Requirement(added / solver.scale.kw, most / solver.scale.kw)
    return Appraisal(barriers=(barrier,), limits=limits)
