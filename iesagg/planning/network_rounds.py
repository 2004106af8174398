"""Hold the network's limits by successive linear programming.

Solve, run the AC power flow, add the tangent of each limit that is broken, and solve again. Only
the power flow decides that a plan is done, so the plan holds the true limits and not just tangents.

Unless the limits are enforced strictly, no tangent may shut out what the sites draw standing alone.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.wires import WireLimit, Wires
from iesagg.network.flow import NetworkResult, power_flow, site_draw
from iesagg.network.holding import are_breaches
from iesagg.network.sensitivity import Linearised, linearise
from iesagg.planning.membership_search import MembershipSearch
from iesagg.questions.baseline import bare_wires
from iesagg.sharing.groups import Group
from iesagg.tolerance import Scale

#: A tangent is never quite the curve, so it holds back a share of the kW that it could let pass.
#: That share grows fivefold in each round, from the first to the greatest.
FIRST_MARGIN = 1e-4
GREATEST_MARGIN = 3e-3
#: Tangents are taken of the limits that are within this share of breaking.
NEAR = 0.01
#: One that is not broken is added if it is within this share of its kW, which saves rounds.
NEAR_KW = 0.05
#: Of a step's new tangents that point the same way, to within this cosine, a round adds one.
ALIKE = 0.7
#: So many rounds may take back a tangent that is too strict. Later ones only add, and so must end.
FREE_ROUNDS = 8
MAX_ROUNDS = 30
#: A voltage limit is valued by this much, in per unit.
VOLTAGE_STEP = 1e-3
VOLTAGE_UNIT = f"{VOLTAGE_STEP} pu"

#: A limit's name, and a step.
Place = tuple[str, int]


class Revision(NamedTuple):
    """The wires after a round."""

    wires: Wires
    #: Whether every earlier tangent was kept, so that the cuts found under them stay true.
    only_adds: bool


@dataclass(frozen=True, eq=False)
class _Flow:
    """The draws that a round looks at."""

    #: By step and site.
    kw: np.ndarray
    scale: Scale
    #: The share of its kW that a new tangent holds back.
    share: float
    #: What the sites draw standing alone, if every tangent must let that through.
    alone_kw: np.ndarray | None

    def room(self, limit: WireLimit) -> float:
        return limit.most_kw - limit.weights @ self.kw[limit.step]

    def binds(self, limit: WireLimit) -> bool:
        return limit.tangent and self.room(limit) < 10 * self.scale.noise_kw

    def margin(self, limit: WireLimit) -> float:
        if not limit.weights.any():
            return 0.0
        return self.share * max(abs(limit.most_kw), self.scale.kw / 100)

    def held_back(self, limit: WireLimit) -> WireLimit:
        return self.eased(limit._replace(most_kw=limit.most_kw - self.margin(limit)))

    def eased(self, limit: WireLimit) -> WireLimit:
        """The limit, moved out as far as standing alone needs."""
        if self.alone_kw is None:
            return limit
        return limit._replace(most_kw=max(limit.most_kw, limit.weights @ self.alone_kw[limit.step]))


def _place(limit: WireLimit) -> Place:
    return limit.name, limit.step


def _tangents(
    case: Case, flow: _Flow, draw: pd.DataFrame, also: set[Place]
) -> tuple[list[WireLimit], set[Place]]:
    """The tangents of the limits that are near breaking, and the places of those that break."""
    found = linearise(case, draw, NEAR, also)
    breaches = found.table[are_breaches(case, found.table)]
    broken = set(zip(breaches["name"], breaches["step"], strict=True))
    exact = _as_limits(found)
    tangents = {_place(tangent): flow.eased(tangent) for tangent in exact}

    # A tangent that has been eased may no longer cut these draws off. Where the limit bends that
    # way, its tangent at standing alone does.
    eased = {_place(each) for each in exact if tangents[_place(each)].most_kw > each.most_kw}
    if doubtful := eased & broken:
        alone = pd.DataFrame(flow.alone_kw, draw.index, draw.columns)
        for other in _as_limits(linearise(case, alone, also=doubtful)):
            if (place := _place(other)) in doubtful:
                tangents[place] = min(tangents[place], flow.eased(other), key=flow.room)
    return list(tangents.values()), broken


def _as_limits(found: Linearised) -> list[WireLimit]:
    """Each tangent, scaled to kW at the site that loads it most."""
    tangents = []
    for row, slopes in zip(found.table.to_dict("records"), found.coefficients.values, strict=True):
        per_kw = np.abs(slopes).max() or row["limit"]  # No site moves the slack bus's voltage.
        is_voltage = row["unit"] == "pu"
        tangent = WireLimit(
            name=row["name"],
            step=row["step"],
            weights=slopes / per_kw,
            most_kw=row["bound"] / per_kw,
            unit=VOLTAGE_UNIT if is_voltage else "kVA",
            per_kw=per_kw / VOLTAGE_STEP if is_voltage else per_kw,
            tangent=True,
        )
        tangents.append(tangent)
    return tangents


def _worth_adding(
    flow: _Flow, tangents: list[WireLimit], broken: set[Place], present: set[Place]
) -> list[WireLimit]:
    """The tangents that are broken or nearly so, tightest first, without those that are alike."""
    added = []
    directions: dict[int, list[np.ndarray]] = defaultdict(list)
    for tangent in sorted(tangents, key=lambda each: (_place(each) not in broken, flow.room(each))):
        direction = tangent.weights / (np.linalg.norm(tangent.weights) or 1)
        is_broken = _place(tangent) in broken
        is_near = direction.any() and flow.room(tangent) < NEAR_KW * abs(tangent.most_kw)
        is_new_direction = all(direction @ other < ALIKE for other in directions[tangent.step])
        if (is_broken or is_near) and is_new_direction:
            directions[tangent.step].append(direction)
            if is_broken or _place(tangent) not in present:
                added.append(flow.held_back(tangent))
    return added


def revise(case: Case, wires: Wires, draw: pd.DataFrame, rounds_done: int) -> Revision | None:
    """The wires with the tangents that these draws call for.

    It is ``None`` if the network carries the draws, and no tangent holds them back needlessly.
    """
    share = min(FIRST_MARGIN * 5**rounds_done, GREATEST_MARGIN)
    alone_kw = None if case.enforced_strictly else wires.usual_kw
    flow = _Flow(draw.to_numpy(), Scale.of(case), share, alone_kw)
    old = wires.limits
    binding = {_place(limit) for limit in old if flow.binds(limit) and rounds_done < FREE_ROUNDS}
    tangents, broken = _tangents(case, flow, draw, binding)
    # A voltage that rises with exports bends away from its tangent, which is then too strict.
    looser = {
        _place(tangent): flow.held_back(tangent)
        for tangent in tangents
        if _place(tangent) in binding and flow.room(tangent) > 2 * flow.margin(tangent)
    }
    if not looser and not broken:
        return None
    limits = [limit for limit in old if not (flow.binds(limit) and _place(limit) in looser)]
    limits += looser.values()
    limits += _worth_adding(flow, tangents, broken, present=set(map(_place, limits)))
    return Revision(wires.with_limits(limits), only_adds=not looser)


class Rounds:
    """The rounds of one plan."""

    def __init__(self) -> None:
        self.count = 0
        #: The power flow of the last plan that was checked.
        self.flow: NetworkResult | None = None

    def carry(self, search: MembershipSearch, group: Group) -> MembershipSearch:
        """The search under the tangents with which the network carries a group, or shuts it out."""
        case = search.case
        while case.enforced and search.costs.solved[group].feasible:
            conditions = search.costs.conditions
            plan = search.dispatch(group)
            self.flow = power_flow(case, plan)
            if self.flow.violations.empty and not self.count:
                break  # There is no tangent to add, and none to take back.
            wires = conditions.wires or bare_wires(case)
            revision = revise(case, wires, site_draw(case, plan), self.count)
            if revision is None:
                break
            self.count += 1
            if self.count > MAX_ROUNDS:
                raise Infeasible(
                    f"After {MAX_ROUNDS} rounds of power flows, the plan still breaks a limit of "
                    "the network. Plan a shorter period, or set network.enforce = false."
                )
            costs = search.costs.under(replace(conditions, wires=revision.wires), lambda _: False)
            if revision.only_adds:
                costs.cuts = list(search.costs.cuts)
            search = search.over(costs)
            costs.solve([group])
        return search
