"""The one way to cost a group: the solver that holds it, and its least cost.

Most groups share one model of all the sites, in which those who are out are switched off. A solve
can then start from the last one, and the shadow prices of one group say something of the others.
"""

from collections.abc import Sequence

import numpy as np

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.questions.limits import set_limits
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.groups import Group
from iesagg.solving.period import least_cost, relax
from iesagg.solving.reuse import reused
from iesagg.solving.solver import Solver, WarmStarts


def has_model_of_its_own(case: Case, group: Group) -> bool:
    """Whether the model of all the sites, with the others switched off, is wrong for this group.

    A reader's rule must see just the group's sites. And a site by itself pays no joining cost, and
    is on its own tariff and not the cluster's.
    """
    if case.rules:
        return True
    sites = group.sites(case)
    if len(sites) != 1 or len(case.sites) == 1:
        return False
    pays_to_join = bool(group.members) and case.site(sites[0]).joining_cost_per_day > 0
    return pays_to_join or case.alone(sites[0]) is not case


def solver_for(conditions: Conditions, group: Group) -> Solver:
    """The solver of one group, as if new. Unless the model is its own, it has every player."""
    case = conditions.case
    # The limits under [cluster] are only bounds, so one model serves with them and without.
    if has_model_of_its_own(case, group):
        fixed = group.fixed(case)
        solver = Solver.of(case, group.members, fixed, limits=True, wires=conditions.wires)
    else:
        solver = reused(case, case.candidates, limits=True, wires=conditions.wires)
        solver.admit(group.players)
    if not conditions.cluster_limits:
        set_limits(solver, {})
    return solver


def solver_of_runs(conditions: Conditions, group: Group) -> Solver:
    """The solver of just this group, in which each run can be loaded and solved by itself."""
    solver = Solver.of(
        conditions.case,
        group.members,
        group.fixed(conditions.case),
        limits=True,
        wires=conditions.wires,
        runs_stand_alone=True,
    )
    if not conditions.cluster_limits:
        set_limits(solver, {})
    return solver


def least_costs(
    conditions: Conditions,
    members: Sequence[str],
    days: range,
    groups: Sequence[Group],
    starts: WarmStarts | None = None,
) -> list[float]:
    """What each of some groups of these members costs over some days; infinite if it cannot run.

    No cuts are asked for, so the shared model holds only these members. Each solve starts from the
    last, and it is quickest if each group differs little from the one before. Calls that differ
    only in the sizes of devices are quicker if they are given the same ``starts``.
    """
    case = conditions.case
    shared = None
    capacities = None
    costs = []
    for group in groups:
        if has_model_of_its_own(case, group):
            solver = solver_for(conditions, group)
        else:
            shared = shared or reused(case, members, conditions.cluster_limits, conditions.wires)
            shared.admit([*(name in group.members for name in members), group.community])
            solver = shared
            if starts is not None:
                solver.warm_starts = starts
        try:
            if solver is shared and not (solver.switched or solver.cluster.bits):
                found = relax(solver, days, near=capacities, cost_only=True)
                capacities = found.capacities
            else:
                found = least_cost(solver, days)
        except Infeasible:
            costs.append(np.inf)
        else:
            costs.append(found.cost)
    return costs
