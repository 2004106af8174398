"""What one group of players costs at best, and what its prices prove about every other group.

A *group* is a row of bits: one a candidate, and last one for the community. It is solved in the
operation of all the sites, with the others switched off. Every player's best response to its
shadow prices then gives a floor under the cost of any group: a Benders cut.

With on/off decisions, a group is first solved with its switches relaxed. Rounding that solution
off gives a cost that can be had, and responses with whole switches sharpen the cut (Lagrangian
relaxation). Only where the two are further apart than ``[solver] gap`` of the group's savings
does branch and bound take over.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.limits import GRID_LIMITS, limit_names, shadow_prices
from iesagg.model.operation import Operation
from iesagg.model.period import relax
from iesagg.model.response import responses
from iesagg.model.reuse import reused
from iesagg.model.switches import Found, branch_and_bound, round_off
from iesagg.planning.daily_cuts import daily_cuts
from iesagg.tolerance import NOISE

Bits = tuple[bool, ...]


@dataclass(frozen=True, eq=False)
class Appraisal:
    """One group, solved. Money is a day, and leaves joining costs out."""

    #: The cost of the best dispatch found; infinite if none keeps to the limits.
    cost: float
    #: No dispatch costs less.
    least: float
    #: A row for each part of the period. That part costs any group at least ``row @ [*bits, 1]``.
    cuts: np.ndarray
    #: Rows for which ``row @ [*bits, 1] <= 0`` in every group that keeps to the limits.
    barriers: np.ndarray
    #: Whether the cost and the cuts hold for a group that leaves, too: see `for_leavers`.
    unlimited: bool
    #: The capacities and switches of each part of the period.
    found: tuple[Found, ...] = ()
    #: The limits that bind or, if the cost is infinite, that cannot be held.
    limits: tuple[str, ...] = ()
    #: For a group that leaves, its cut day by day: see `daily_cuts`.
    daily: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def free(self) -> bool:
        """Whether no limit played a part, so that the cuts hold under any limits or none."""
        return self.unlimited and not self.limits


def members_of(case: Case, group: Sequence[bool]) -> tuple[str, ...]:
    return tuple(compress(case.candidates, group))


def on_its_own(case: Case, group: Bits) -> bool:
    """Whether the group is one site, whose terms alone are not those of the cluster."""
    names = [*members_of(case, group), *case.community * group[-1]]
    return len(names) == 1 < len(case.sites) and case.alone(names[0]) is not case


def operation_of(case: Case, group: Bits, limited: bool = True) -> Operation:
    """The operation in which this group is solved."""
    if on_its_own(case, group):
        op = Operation.quickest(case, members_of(case, group), case.community * group[-1], True)
    else:
        (op := reused(case, case.candidates)).admit(group)
    op.limit(limited)
    return op


def for_leavers(case: Case) -> Case:
    """A group that leaves is free of the cluster's limits, but meets the same wires."""
    return case.unchecked(wires=case.wires.for_leavers()) if case.wires else case


def binding(op: Operation, first_day: int, duals: np.ndarray) -> tuple[tuple[str, ...], bool]:
    """The limits that have a shadow price, and whether a group that leaves meets them all too."""
    binds = np.abs(shadow_prices(op, duals)) > NOISE * op.scale.price
    steps = first_day * op.case.steps_per_day + np.arange(len(binds))
    waived = np.ones_like(binds)
    if wires := op.case.wires:
        waived[:, len(GRID_LIMITS) :] = wires.room_kw[steps] < 0
    names = np.unique(limit_names(op.case)[steps][binds]).tolist()
    return tuple(names), not (binds & waived).any()


def least_tolerance(op: Operation) -> float:
    """Responses bound other groups too, but need not be sharper than any of those asks."""
    return 1e-2 * op.case.settings.solver.gap * op.scale.money * op.days / len(op.inside)


def _shut_out(op: Operation, group: Bits, lone: bool) -> Appraisal:
    """A feasibility cut, from the least excess over the limits on the day that failed."""
    nothing = barrier = np.empty((0, len(group) + 1))
    own = op.program.rows(*op.model.meter.component_objects(pyo.Constraint))
    op.hold(0.0)
    elastic = op.program.elastic(np.setdiff1d(op.coupling, own))
    try:
        excess, duals = elastic.solve(), elastic.duals[op.coupling][None]
    except Infeasible:
        return Appraisal(np.inf, np.inf, nothing, nothing, False)
    limits = binding(op, op.day, duals * op.scale.price)[0]
    if excess > op.scale.noise_kw and not lone:
        added = responses(op, range(op.day, op.day + op.days), duals, running=False).relaxed
        barrier = np.append(added, excess - added @ group)[None] / op.scale.kw
    return Appraisal(np.inf, np.inf, nothing, barrier, False, limits=limits)


def appraise(
    case: Case, group: Bits, days: range, limited: bool, near: np.ndarray | None, to_beat: float
) -> Appraisal:
    """Solve a group over some days, in which its players apart would pay ``to_beat``."""
    op, nothing = operation_of(case, group, limited), np.empty((0, len(group) + 1))
    lone, daily = on_its_own(case, group), np.empty(0)
    try:
        found = relaxation = relax(op, days, near=None if lone else near)
    except Infeasible:
        return _shut_out(op, group, lone)
    (limits, free), tolerance, cut = binding(op, days.start, found.duals), np.inf, nothing
    if switched := op.program.integer.any():
        # The relaxation overstates the savings, so aim a little inside the gap.
        gap, noise = case.settings.solver.gap, case.days * op.scale.noise_money
        tolerance = 0.9 * gap / (1 + gap) * abs(to_beat - found.cost) + noise
        found = round_off(op, relaxation, tolerance)
    if not lone and (any(group[:-1]) or not op.size.size):  # Sizing everyone is not worth that cut.
        share = max(tolerance / len(group), least_tolerance(op)) / 2
        relaxed, whole, own = responses(
            op, days, relaxation.duals, True, share, relaxation.solutions
        )
        daily = daily if limited else daily_cuts(op, days, relaxation.duals, own)
        # By strong duality the rest of the cost is the meter's rent, the same for every group.
        cut = np.append(whole, relaxation.cost - relaxed @ group)[None]
        found = found._replace(bound=max(found.bound, min(cut[0] @ [*group, 1], found.cost)))
    if found.cost - found.bound > tolerance:
        try:
            found = branch_and_bound(op, found, tolerance, "Switches")
        except Infeasible:
            return Appraisal(np.inf, np.inf, cut / case.days, nothing, False)
        free = free and not limited  # That bound may lean on the limits.
    closed = found.cost - found.bound <= NOISE * np.abs(cut).sum()
    cost, least = found.cost / case.days, (found.cost if closed else found.bound) / case.days
    duals = found.duals if op.size.size and op.days < len(days) else np.empty(0)
    kept = found._replace(solutions=found.solutions[: int(switched)].copy(), duals=duals)
    return Appraisal(cost, least, cut / case.days, nothing, free, (kept,), limits, daily)


def joined(parts: Sequence[Appraisal]) -> Appraisal:
    """The appraisals of one group's parts of the period, as one."""
    cuts = np.vstack([part.cuts for part in parts])
    failed = [part for part in parts if np.isinf(part.cost)]
    return Appraisal(
        sum(part.cost for part in parts),
        sum(part.least for part in parts),
        cuts if len(cuts) == len(parts) else cuts[:0],
        np.vstack([part.barriers for part in parts]),
        all(part.unlimited for part in parts),
        tuple(found for part in parts for found in part.found),
        tuple(sorted({name for part in failed or parts for name in part.limits})),
        np.array([row for part in parts for row in part.daily]),
    )
