"""What one solved membership proves about all the others.

Put a price on the meter's balance, and the joint LP falls apart into one LP a site. By weak
duality the sum of the sites' best responses to any prices bounds the joint optimum, whoever is
in; and the bound is linear in the membership. Each solved membership gives such *cuts* on the
least cost, the least unused energy and the least peak of every day. A cut from a solve under a
cap on import is linear in the cap too, and so bounds what a low peak would cost the others.
A demand charge is added to these bounds at the peak where the sum is least.
"""

from collections.abc import Sequence

import numpy as np

from iesagg.case import Case
from iesagg.model.site import fixed_spill
from iesagg.model.tariff import Month, months
from iesagg.paper.firm_plans import AIMS, CAPPED, CHARGED, COST, PEAK, UNUSED, Trial
from iesagg.questions.baseline import Baselines
from iesagg.questions.plan import cost_to_beat, joining_fees, joining_paid
from iesagg.tolerance import Scale


def bits_of(case: Case, trials: Sequence[Trial]) -> np.ndarray:
    """A row a trial, with one bit a candidate."""
    return np.array([np.isin(case.candidates, trial.members) for trial in trials])


class Bounds:
    """Optimistic savings, unused energy and peak of any membership."""

    def __init__(self, case: Case, base: Baselines) -> None:
        self.case, self.scale, count = case, Scale.of(case), len(case.candidates)
        #: By cut, aim and day: one factor a candidate, and last a constant.
        self.cuts = np.empty((0, len(AIMS), case.days, count + 1))
        #: By cut, aim and day: the factor on the cap.
        self.slopes = np.empty((0, len(AIMS), case.days))
        self.to_beat = np.append(
            base.cost_per_day[list(case.candidates)], cost_to_beat(case, base, [])
        )
        self.joining = joining_fees(case, case.candidates)
        self.spill = 24 * fixed_spill(case, case.community).mean()
        self.available = np.array(
            [24 * case.renewable(sites).mean() for sites in [*case.candidates, case.community]]
        )

    def learn(self, trials: Sequence[Trial]) -> None:
        """Add the cuts of these trials."""
        self.cuts = np.concatenate([self.cuts, [trial.cuts for trial in trials]])
        self.slopes = np.concatenate([self.slopes, [trial.slopes for trial in trials]])

    def __call__(self, bits: np.ndarray) -> np.ndarray:
        """For each row of bits: most savings, least unused kWh, least peak, and available kWh."""
        inside = np.column_stack([bits, np.ones(len(bits))]).T
        cost, wasted, peak = least = np.full((3, self.case.days, len(bits)), -np.inf)
        for cut in self.cuts[:, [COST, UNUSED, PEAK]]:
            np.maximum(least, cut @ inside, out=least)
        if self.case.settings.tariff.demand_charge:
            savings = self.savings(bits, np.full((len(bits), 1), np.inf))[:, 0]
        else:
            savings = self._to_beat(inside.T) - cost.mean(axis=0)
        wasted, peak = np.maximum(wasted, 0).mean(axis=0), np.maximum(peak.max(axis=0), 0)
        return np.column_stack([savings, wasted + self.spill, peak, self.available @ inside])

    def savings(self, bits: np.ndarray, caps: np.ndarray) -> np.ndarray:
        """For each row of bits, the most savings under each cap in that row of ``caps``."""
        inside = np.column_stack([bits, np.ones(len(bits))])
        cost = sum(self._month(inside, month, caps) for month in months(self.case))
        return self._to_beat(inside)[:, None] - cost / self.case.days

    def _to_beat(self, inside: np.ndarray) -> np.ndarray:
        paid = joining_paid(self.joining, inside[:, :-1], bool(self.case.community))
        return inside @ self.to_beat - paid.sum(axis=1)

    def _month(self, inside: np.ndarray, month: Month, caps: np.ndarray) -> np.ndarray:
        """The least that a month can cost under each cap, with its demand charge."""
        cuts, aims = self.cuts[:, :, month.days], [CAPPED, CHARGED] if month.rate else [CAPPED]
        # These are by cut, day and membership.
        levels = np.concatenate([cuts[:, aim] @ inside.T for aim in aims])
        slopes = np.concatenate([self.slopes[:, aim][:, month.days, None] for aim in aims])
        free = (cuts[:, COST] @ inside.T).max(axis=0)

        def energy(peak: np.ndarray) -> np.ndarray:
            return np.maximum(free, (levels + slopes * peak).max(axis=0)).sum(axis=0)

        if not month.rate:
            return np.column_stack([energy(cap) for cap in caps.T])
        # The charge and the energy together are convex in the peak. Bracket their least.
        low = (cuts[:, PEAK] @ inside.T).max(axis=(0, 1), initial=0)
        high = low + (energy(low) - free.sum(axis=0)) / month.rate
        for _ in range(40):
            left, right = low + 0.49 * (high - low), low + 0.51 * (high - low)
            falling = energy(left) - energy(right) > month.rate * (right - left)
            low, high = np.where(falling, left, low), np.where(falling, high, right)
        return np.column_stack(
            [month.rate * np.minimum(low, cap) + energy(np.minimum(high, cap)) for cap in caps.T]
        )
