"""Multi-cut Benders decomposition for the groups that leave: a floor under each day's cost.

Under binding limits, the internal prices leave every group just short of a proof that it stays.
One cut a month then takes about one solve a player. But the days of different groups' cuts can be
mixed, as long as their shares of each demand charge add up to no more than that charge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iesagg.model.limits import GRID_LIMITS
from iesagg.model.links import links
from iesagg.questions.limits import set_limits, shadow_prices
from iesagg.sharing.groups import Cut, Group
from iesagg.solving.duals import capacity_shares
from iesagg.solving.labelled import Duals
from iesagg.solving.masters import best_weights
from iesagg.solving.response import rent
from iesagg.solving.solver import Solver


class DailyCut(NamedTuple):
    """A cut for each day. Money is a day of the whole period."""

    cut: Cut
    #: By day and peak of the period: the share of that peak's charge which the day's cut holds.
    peak_shares: np.ndarray

    @classmethod
    def concatenate(cls, parts: Sequence["DailyCut"]) -> "DailyCut":
        """Those of successive runs of days, as one."""
        shares = np.vstack([part.peak_shares for part in parts])
        return cls(Cut.concatenate([part.cut for part in parts]), shares)


def leavers_rent(solver: Solver, days: range, duals: Duals) -> np.ndarray:
    """By run, what these duals add to the cost of any group that leaves, beside its responses.

    No limit under ``[cluster]`` may have a price. This lifts those limits in the solver.
    """
    set_limits(solver, {})
    rents = rent(solver, days, duals)
    if wires := solver.cluster.wires:
        # Those who leave have more room in a wire that standing alone overloads.
        more_room = wires.for_leavers().room_kw - wires.room_kw
        steps = solver.case.steps_per_day
        prices = shadow_prices(solver, duals)[:, len(GRID_LIMITS) :]
        saved = prices * more_room[days.start * steps : days.stop * steps]
        rents -= saved.reshape(len(rents), -1).sum(axis=1)
    return rents


def daily_cut(solver: Solver, days: range, duals: Duals, responses: np.ndarray) -> DailyCut | None:
    """The cut of these duals, given the ``responses`` to them by day and player.

    There is none if more than the shared meter's peaks ties the days together.
    """
    case = solver.case
    if links(case) or case.options or (case.own_meters and case.charged):
        return None
    cut = Cut(responses / case.days, leavers_rent(solver, days, duals) / case.days)
    return DailyCut(cut, capacity_shares(solver, days, duals))


def best_mix(known: Sequence[DailyCut], parts: Sequence[range], group: Group, unit: float) -> Cut:
    """The mix of the known days that gives one group the highest floor, as a cut for each part.

    ``unit`` is the money that the solver should count as one.
    """
    cuts = Cut.stack([daily.cut for daily in known])
    floors = cuts.at(group)  # By cut and day.
    shares = np.array([daily.peak_shares for daily in known])
    weights = best_weights((floors - floors[0]) / unit, shares)
    by_day = Cut(cuts.players * weights[..., None], cuts.meter * weights).total()
    return Cut.stack([by_day[part.start : part.stop].total() for part in parts])
