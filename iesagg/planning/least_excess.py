"""How near a plan can come to limits that none can hold, found by elastic programmes."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.errors import Infeasible
from iesagg.model.limits import GRID_LIMITS, limit
from iesagg.model.wires import Wires
from iesagg.planning.membership_search import MembershipSearch
from iesagg.planning.network_rounds import revise
from iesagg.questions.limits import needed_limits, shadow_prices
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.costing import solver_for
from iesagg.sharing.groups import Group
from iesagg.solving.duals import last_duals

#: Tangents far from the nearest plan understate its excess, so they are taken anew so many times.
NETWORK_ROUNDS = 3
#: The limits under ``[cluster]`` are loosened for so many of the memberships that were tried.
MEMBERSHIPS_LOOSENED = 8


@dataclass(frozen=True)
class Excess:
    """By how much the nearest plan misses the limits of the region and the network."""

    #: The limits that stand in the way; and the one of them, and the time, with the least room.
    limits: list[str]
    worst: str
    time: pd.Timestamp
    amount: float
    unit: str
    #: Whether the amount is that of a tangent.
    is_estimate: bool


class _Nearest(NamedTuple):
    """The plan whose greatest excess over the wires' limits is least."""

    excess_kw: float
    #: By step and slot, whether a limit sets that excess.
    binds: np.ndarray
    #: Every site's kW: a row a step.
    draw: pd.DataFrame


def least_excess(conditions: Conditions, group: Group) -> Excess | None:
    """How a group misses the wires' limits; ``None`` if they are not what shuts it out."""
    case = conditions.case
    wires = conditions.wires
    if wires is None or not wires.names.size:
        return None
    try:
        nearest = _nearest(conditions, wires, group)
    except Infeasible:
        return None
    if nearest.excess_kw and case.enforced:
        for _ in range(NETWORK_ROUNDS):
            if revision := revise(case, wires, nearest.draw, rounds_done=0):
                wires = revision.wires
                nearest = _nearest(conditions, wires, group)
    if not nearest.excess_kw:
        return None
    room_kw = np.where(nearest.binds, wires.room_kw, np.inf)
    step, slot = np.unravel_index(room_kw.argmin(), room_kw.shape)
    worst = str(wires.names[step, slot])
    return Excess(
        limits=np.unique(wires.names[nearest.binds]).tolist(),
        worst=worst,
        time=case.times[step],
        amount=nearest.excess_kw * wires.per_kw[step, slot],
        unit=wires.by_name[worst].unit,
        is_estimate=worst in wires.tangents,
    )


def _nearest(conditions: Conditions, wires: Wires, group: Group) -> _Nearest:
    case = conditions.case
    solver = solver_for(replace(conditions, wires=wires, cluster_limits=False), group)
    block = solver.cluster.model.wires
    solver.set_bounds(block.excess, 0, np.inf)
    excess = solver.sum_of(block.excess)
    greatest_kw = 0.0
    binds = np.zeros(wires.names.shape, bool)
    draw = wires.usual_kw.copy()
    with solver.relaxed():
        for day in solver.first_days(range(case.days)):
            solver.load(day)
            kw = solver.least(excess)
            solution = solver.solution()
            steps = day * case.steps_per_day + np.array(solver.cluster.span.steps)
            for name, moved in block.moved.items():
                draw[steps, wires.sites.index(name)] += solver.read(solution, moved)
            if kw > greatest_kw + solver.scale.noise_kw:
                greatest_kw = kw
                binds[:] = False
                binds[steps] = (
                    shadow_prices(solver, last_duals(solver))[:, len(GRID_LIMITS) :] > 1e-6
                )
    return _Nearest(greatest_kw, binds, pd.DataFrame(draw, case.times, list(wires.sites)))


def least_loosening(search: MembershipSearch) -> dict[str, float]:
    """The values of the fewest limits under ``[cluster]`` that would let some membership in."""
    tried = [group for group in search.costs.solved if search.passes_screen(group)]
    # If there is none, the cuts have ruled out every membership that passes the screen.
    groups = (tried or search.screened_pool())[-MEMBERSHIPS_LOOSENED:]
    needs = [needed_limits(solver_for(search.costs.conditions, group)) for group in groups]

    def size(needed: dict[str, float]) -> tuple[int, float]:
        return len(needed), sum(kw - limit(search.limits, name) for name, kw in needed.items())

    return min((needed for needed in needs if needed), key=size, default={})
