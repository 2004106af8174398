"""Hold the network's limits by successive linear programming.

Solve, run the AC power flow, add the tangent of each limit that is broken, and solve again. Only
the power flow decides that a plan is done, so the plan holds the true limits and not just the rows.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.case.wires import Row, Wires
from iesagg.errors import Infeasible
from iesagg.network.flow import site_draw
from iesagg.network.sensitivity import Linearised, linearise
from iesagg.planning.appraisal import Bits
from iesagg.planning.membership_search import MembershipSearch
from iesagg.tolerance import NOISE, Scale

#: A tangent is never quite the curve, so a row holds back a share of the kW that it could let
#: pass. That share is the first of these, and grows fivefold in each round up to the second.
MARGINS = 1e-4, 3e-3
#: Tangents are taken of the limits that are within this share of breaking. One that is not broken
#: gets a row if it is within the second share of its kW, which saves rounds.
NEAR, NEAR_KW = 0.01, 0.05
#: Of a step's new rows that point the same way, to within this cosine, one is enough for a round.
ALIKE = 0.7
#: So many rounds may take back a row that is too strict. Later ones only add, and so must end.
FREE_ROUNDS, MAX_ROUNDS = 8, 30
#: A voltage limit is valued by this much, in per unit.
VOLTAGE_STEP = 1e-3
VOLTAGE_UNIT = f"{VOLTAGE_STEP} pu"


def _tangents(found: Linearised) -> list[Row]:
    """Each row is scaled to kW at the site that loads it most."""
    rows = []
    for own, slopes in zip(found.table.to_dict("records"), found.coefficients.values, strict=True):
        per_kw = np.abs(slopes).max() or own["limit"]  # No site moves the slack bus's voltage.
        unit, size = (VOLTAGE_UNIT, VOLTAGE_STEP) if own["unit"] == "pu" else ("kVA", 1)
        scaled = slopes / per_kw, own["bound"] / per_kw
        rows.append(Row(own["name"], own["step"], *scaled, unit, per_kw / size, tangent=True))
    return rows


def tightened(case: Case, draw: pd.DataFrame, round_: int) -> tuple[Case, bool]:
    """The case with the rows that these draws call for, and whether it keeps all the old ones.

    If the network carries the draws, and no row holds them back needlessly, it is the same case.
    """
    wires, kw, scale = case.wires, draw.to_numpy(), Scale.of(case)
    assert wires is not None
    old, share = wires.rows, min(MARGINS[0] * 5**round_, MARGINS[1])

    def room(row: Row) -> float:
        return row.most_kw - row.weights @ kw[row.step]

    def margin(row: Row) -> float:
        return share * max(abs(row.most_kw), scale.kw / 100) * row.weights.any()

    def binds(row: Row) -> bool:
        return row.tangent and room(row) < 10 * scale.noise_kw

    bound = {(row.name, row.step) for row in old if binds(row) and round_ < FREE_ROUNDS}
    table, fresh = (found := linearise(case, draw, NEAR, bound)).table, _tangents(found)
    broken = (table["sign"] * (table["value"] / table["limit"] - 1) > NOISE).to_numpy()
    # A voltage that rises with exports bends away from its tangent, which is then too strict.
    looser = {
        (row.name, row.step): row._replace(most_kw=row.most_kw - margin(row))
        for row in fresh
        if (row.name, row.step) in bound and room(row) > 2 * margin(row)
    }
    if not looser and not broken.any():
        return case, True
    rows = [row for row in old if not (binds(row) and (row.name, row.step) in looser)]
    rows += looser.values()
    known, added = {(row.name, row.step) for row in rows}, dict[int, list[np.ndarray]]()
    for row, breaks in sorted(zip(fresh, broken, strict=True), key=lambda each: room(each[0])):
        way = row.weights / (np.linalg.norm(row.weights) or 1)
        others = added.setdefault(row.step, [])
        near = way.any() and room(row) < NEAR_KW * abs(row.most_kw)
        if (breaks or near) and all(way @ other < ALIKE for other in others):
            others.append(way)
            if breaks or (row.name, row.step) not in known:
                rows.append(row._replace(most_kw=row.most_kw - margin(row)))
    return case.unchecked(wires=Wires.of(wires.sites, wires.usual_kw, rows)), not looser


class Rounds:
    """The rounds of one plan. Cuts stay true as rows are added, so the search keeps them."""

    count = 0

    def carry(self, search: MembershipSearch, group: Bits) -> MembershipSearch:
        """The search under the rows with which the network carries a group, or shuts it out."""
        while search.case.enforced and np.isfinite(search.groups.solved[group].cost):
            search.even(group)
            draw = site_draw(search.case, search.plans[group])
            case, whole = tightened(search.case, draw, self.count)
            if case is search.case:
                break
            if (count := self.count + 1) > MAX_ROUNDS:
                raise Infeasible(
                    f"After {MAX_ROUNDS} rounds of power flows, the plan still breaks a limit of "
                    "the network. Plan a shorter period, or set network.enforce = false."
                )
            groups = search.groups.under(case, lambda _: False)
            search = search.over(
                replace(groups, cuts=list(search.groups.cuts)) if whole else groups
            )
            search.groups.solve([group])
            self.count = count
        return search
