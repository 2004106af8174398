"""What one solved membership proves about all the others, in each of the three objectives.

Put a price on the meter's balance, and the joint LP falls apart into one LP a site. By weak
duality the sum of the sites' best responses to any prices bounds the joint optimum, whoever is
in; and the bound is linear in the membership. Each solved membership gives such Benders cuts on
the least cost, the least unused energy and the least peak of every day. A cut from a solve under a
cap on import is linear in the cap too, and so bounds what a low peak would cost the others.
A demand charge is added to these bounds at the peak where the sum is least.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iesagg.case import Case
from iesagg.model.site import fixed_spill
from iesagg.paper.closed_form import Month, months
from iesagg.questions.baseline import baselines
from iesagg.sharing.groups import Cut, by_player, to_beat
from iesagg.tolerance import Scale


@dataclass(frozen=True, eq=False)
class DailyCuts:
    """Floors under each day's objectives, by cut and day. No cost here holds a demand charge."""

    cost: Cut
    unused_kwh: Cut
    peak_kw: Cut
    #: The cost under a cap on import is at least ``capped_cost`` plus ``cap_slope`` times the cap.
    capped_cost: Cut
    cap_slope: np.ndarray

    @classmethod
    def concatenate(cls, many: Sequence["DailyCuts"]) -> "DailyCuts":
        """The cuts of several memberships together."""
        return cls(
            cost=Cut.concatenate([cuts.cost for cuts in many]),
            unused_kwh=Cut.concatenate([cuts.unused_kwh for cuts in many]),
            peak_kw=Cut.concatenate([cuts.peak_kw for cuts in many]),
            capped_cost=Cut.concatenate([cuts.capped_cost for cuts in many]),
            cap_slope=np.concatenate([cuts.cap_slope for cuts in many]),
        )

    @classmethod
    def silent(cls, case: Case, under_caps: int) -> "DailyCuts":
        """Room for one membership's cuts. Until it is filled in, each is too low to matter."""

        def room(count: int) -> Cut:
            players = np.zeros((count, case.days, len(case.candidates) + 1))
            return Cut(players, np.full((count, case.days), -1e100))

        return cls(
            cost=room(1),
            unused_kwh=room(1),
            peak_kw=room(1),
            capped_cost=room(under_caps),
            cap_slope=np.zeros((under_caps, case.days)),
        )


class Best(NamedTuple):
    """For each of some memberships, what none of its plans can beat."""

    savings_per_day: np.ndarray
    unused_kwh: np.ndarray
    peak_kw: np.ndarray
    #: The wind and PV a day that the unused energy is a share of.
    available_kwh: np.ndarray


class Bounds:
    """Optimistic savings, unused energy and peak of any membership.

    Memberships are given as ``bits``: a row each, and a column a candidate.
    """

    def __init__(self, case: Case, cuts: DailyCuts) -> None:
        self.case = case
        self.cuts = cuts
        self.scale = Scale.of(case)
        #: By player: its cost a day alone, and its kWh a day of wind and PV.
        self.alone = by_player(case, baselines(case).cost_per_day)
        self.available_kwh = np.array(
            [24 * case.renewable(sites).mean() for sites in [*case.candidates, case.community]]
        )
        self.community_spill_kwh = 24 * fixed_spill(case, case.community).mean()

    def __call__(self, bits: np.ndarray) -> Best:
        if self.case.charged:
            savings = self.savings(bits, np.full((len(bits), 1), np.inf))[:, 0]
        else:
            cost = _highest_floor(self.cuts.cost, bits).mean(axis=0)
            savings = to_beat(self.case, self.alone, bits) - cost
        unused_kwh = _highest_floor(self.cuts.unused_kwh, bits).clip(min=0).mean(axis=0)
        return Best(
            savings_per_day=savings,
            unused_kwh=unused_kwh + self.community_spill_kwh,
            peak_kw=_highest_floor(self.cuts.peak_kw, bits).max(axis=0).clip(min=0),
            available_kwh=bits @ self.available_kwh[:-1] + self.available_kwh[-1],
        )

    def savings(self, bits: np.ndarray, caps: np.ndarray) -> np.ndarray:
        """For each row of bits, the most savings under each cap in that row of ``caps``."""
        cost = sum(self._least_cost(month, bits, caps) for month in months(self.case))
        return to_beat(self.case, self.alone, bits)[:, None] - cost / self.case.days

    def _least_cost(self, month: Month, bits: np.ndarray, caps: np.ndarray) -> np.ndarray:
        """The least that a month can cost under each cap, with its demand charge."""
        uncapped = _highest_floor(self.cuts.cost[:, month.days], bits)
        # These are by cut, day and membership.
        at_no_import = self.cuts.capped_cost[:, month.days].at_each(bits)
        slopes = self.cuts.cap_slope[:, month.days, None]

        def energy_cost(cap_kw: np.ndarray) -> np.ndarray:
            capped = (at_no_import + slopes * cap_kw).max(axis=0)
            return np.maximum(uncapped, capped).sum(axis=0)

        if not month.rate:
            return np.column_stack([energy_cost(cap_kw) for cap_kw in caps.T])
        # The charge and the energy together are convex in the peak. So a ternary search brackets
        # the best peak between `low` and `high`.
        low = _highest_floor(self.cuts.peak_kw[:, month.days], bits).max(axis=0, initial=0)
        high = low + (energy_cost(low) - uncapped.sum(axis=0)) / month.rate
        for _ in range(40):
            left = low + 0.49 * (high - low)
            right = low + 0.51 * (high - low)
            falling = energy_cost(left) - energy_cost(right) > month.rate * (right - left)
            low = np.where(falling, left, low)
            high = np.where(falling, high, right)
        # Each part is taken at the end of the bracket where it is least, so the sum is a floor.
        return np.column_stack(
            [
                month.rate * np.minimum(low, cap_kw) + energy_cost(np.minimum(high, cap_kw))
                for cap_kw in caps.T
            ]
        )


def _highest_floor(cuts: Cut, bits: np.ndarray) -> np.ndarray:
    """The tightest of these cuts, by day and membership. One at a time, they need little memory."""
    floor = cuts[0].at_each(bits)
    for number in range(1, len(cuts.meter)):
        floor = np.maximum(floor, cuts[number].at_each(bits))
    return floor
