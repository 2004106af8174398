"""What one solved membership proves about all the others.

Put a price on the meter's balance, and the joint LP falls apart into one LP a site. By weak
duality the sum of the sites' best responses to any prices bounds the joint optimum, whoever is
in; and the bound is linear in the membership. Each solved membership gives such *cuts* on the
least cost, the least unused energy and the least peak of every day. A cut from a solve under a
cap on import is linear in the cap too, and so bounds what a low peak would cost the others.
"""

from collections.abc import Sequence

import numpy as np

from iesagg.case import Case
from iesagg.cluster.firm import AIMS, CAPPED, COST, PEAK, UNUSED, Trial
from iesagg.cluster.plan import cost_to_beat
from iesagg.parallel import spread
from iesagg.site.baseline import Baselines
from iesagg.site.day import Day


def _respond(
    case: Case, sites: Sequence[str], prices: np.ndarray, solved: np.ndarray
) -> np.ndarray:
    """What each site adds to each aim at these prices: by trial, aim, day and site."""
    added = np.zeros((*solved.shape, len(sites)))
    for k, name in enumerate(sites):
        site = Day(case, [name])
        for aim, day, trial in np.argwhere(solved.transpose(1, 2, 0)).tolist():
            if day != site.day:
                site.load(day)
            price = prices[trial, aim, day]
            running = (aim in (COST, CAPPED)) * site.running_costs
            site.program.set_objective(running + site.weights(site.net[0], price))
            curtailing = np.minimum(price + (aim == UNUSED) * case.step_hours, 0)
            added[trial, aim, day, k] = site.program.solve() + curtailing @ site.available[day]
    return added


class Bounds:
    """Optimistic savings, unused energy and peak of any membership."""

    def __init__(self, case: Case, base: Baselines) -> None:
        self.case, count = case, len(case.candidates)
        #: By cut, aim and day: one factor a candidate, and last a constant.
        self.cuts = np.empty((0, len(AIMS), case.days, count + 1))
        #: By cut and day: the factor on the cap, for the aim that has one.
        self.slopes = np.empty((0, case.days))
        self.to_beat = np.append(
            base.cost_per_day[list(case.candidates)], cost_to_beat(case, base, [])
        )
        self.available = np.array(
            [24 * case.available(sites).mean() for sites in [*case.candidates, case.community]]
        )

    def learn(self, trials: Sequence[Trial]) -> None:
        """Add the cuts of these trials."""
        case = self.case
        least = np.array([trial.least for trial in trials])
        prices, solved = np.array([trial.prices for trial in trials]), ~np.isnan(least)
        groups = [case.candidates[k : k + 5] for k in range(0, len(case.candidates), 5)]
        added = spread(_respond, [(case, group, prices, solved) for group in groups])
        factors = np.concatenate(added, axis=-1)
        inside = np.array([np.isin(case.candidates, trial.members) for trial in trials])
        # By strong duality a cut is exact at the membership that it came from.
        constant = np.where(solved, least - np.einsum("tadk,tk->tad", factors, inside), -1e15)
        cuts = np.concatenate([factors, constant[..., None]], axis=-1)
        self.cuts = np.concatenate([self.cuts, cuts])
        self.slopes = np.concatenate([self.slopes, [trial.slopes for trial in trials]])

    def __call__(self, bits: np.ndarray) -> np.ndarray:
        """For each row of bits: most savings, least unused kWh, least peak, and available kWh."""
        inside = np.column_stack([bits, np.ones(len(bits))]).T
        least = np.full((len(AIMS), self.case.days, len(bits)), -np.inf)
        for cut in self.cuts:
            np.maximum(least, cut @ inside, out=least)
        savings = self.to_beat @ inside - least[COST].mean(axis=0)
        unused = np.maximum(least[UNUSED], 0).mean(axis=0)
        peak = np.maximum(least[PEAK].max(axis=0), 0)
        return np.column_stack([savings, unused, peak, self.available @ inside])

    def savings(self, bits: np.ndarray, caps: np.ndarray) -> np.ndarray:
        """For each row of bits, the most savings under each cap in that row of ``caps``."""
        inside, cost = np.column_stack([bits, np.ones(len(bits))]), np.zeros(caps.shape)
        for day in range(self.case.days):
            free, capped = (inside @ self.cuts[:, aim, day].T for aim in (COST, CAPPED))
            capped = capped[:, None] + caps[..., None] * self.slopes[:, day]
            cost += np.maximum(free.max(axis=1, keepdims=True), capped.max(axis=2))
        return (inside @ self.to_beat)[:, None] - cost / self.case.days
