"""Firm plans of one membership: every day comes from the joint LP, so the devices can run it."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.errors import Infeasible
from iesagg.model.omissions import for_paper
from iesagg.model.operation import Operation
from iesagg.model.period import relax, resume
from iesagg.model.response import at_prices
from iesagg.model.site import fixed_spill
from iesagg.model.tariff import Flows, Month, months
from iesagg.model.tie_breaks import one_schedule, tie_breaks
from iesagg.paper.front import max_penalty
from iesagg.paper.screens import fluctuation, least_limit, needed_limits, shut_out, workable
from iesagg.questions.baseline import baselines
from iesagg.questions.outcome import read
from iesagg.questions.plan import OBJECTIVES, Plan, check_trade_off, measure, plan_from

#: The caps tried, as fractions of the way from the least peak to the peak at least cost.
CAPS = (0, 0.1, 0.25, 0.5, 1)
#: The penalties tried, as fractions of the greatest.
PENALTIES = (0, 0.05, 0.15, 1)
#: What a membership can be best at: cost, unused energy, peak, cost under a tight cap, and cost
#: under the peak that a demand charge makes best. No cost here holds that charge.
AIMS = COST, UNUSED, PEAK, CAPPED, CHARGED = range(5)
#: Which of the caps is that tight one. Pricing the others too takes longer and guesses no better.
TIGHT = 1
#: The constant of a cut that says nothing.
SILENT = -1e100


@dataclass(frozen=True, eq=False)
class Trial:
    """What solving one membership in full has shown."""

    members: tuple[str, ...]
    #: A row a cap and penalty. Empty if the membership cannot keep to the grid's limits.
    plans: pd.DataFrame
    #: By aim and day, a floor for any membership: one factor a candidate, and last a constant.
    #: The cost under a cap is carried along ``slopes`` to a cap of zero.
    cuts: np.ndarray
    #: How each day's cost moves with a kW more of the cap: by aim and day.
    slopes: np.ndarray
    #: If there are no plans, the nearest limits that would allow one.
    needs: dict[str, float]


def unused(op: Operation) -> np.ndarray:
    """The objective that counts the kWh exported, or curtailed at the meter or by a member."""
    return op.weights(np.r_[op.sold, op.curtailed.ravel(), op.spill.ravel()], op.case.step_hours)


class TradeOff(Operation):
    """The members' days under a cap on import and a penalty on unused renewable energy."""

    def __init__(self, case: Case, members: Sequence[str]) -> None:
        super().__init__(case, members, daily=True)
        self.compile()
        self.unused_kwh, self._ties = unused(self), tie_breaks(self)
        self._changeable = self.player != len(self.sites)  # The community's upkeep is given.
        self._changeable[self.peak] = False

    def cap(self, kw: float | None) -> None:
        """Hold the import to ``kw``, or with ``None`` only to the cluster's limit."""
        most = self.limits[0] if kw is None else min(kw, self.limits[0])
        if most != self.program.upper[self.greatest[0]]:
            self.program.set_bounds(self.greatest[:1], 0, most)

    def energy_costs(self) -> np.ndarray:
        """The loaded day's costs without the demand charge."""
        return self.costs * self._changeable

    def trade_off(self, peak_cap_kw: float | None, penalty_per_kwh: float) -> np.ndarray:
        """The cheapest solution. It pays no demand charge: under one, take the `best_cap`."""
        self.cap(peak_cap_kw)
        return self.minimise(self.energy_costs() + penalty_per_kwh * self.unused_kwh + self._ties)

    def best_cap(
        self, month: Month, peak_cap_kw: float | None, penalty_per_kwh: float, start: float = 0.0
    ) -> float | None:
        """The cap that makes this month cheapest with its demand charge, up to ``peak_cap_kw``."""
        if not month.rate:
            return peak_cap_kw
        self.cap(peak_cap_kw)
        extra = penalty_per_kwh * self.unused_kwh + self._ties
        near = self.capacity_rates * 0 + start
        peak = relax(self, month.days, lambda: self.costs + extra, near, True).capacities.max()
        most = self.limits[0] if peak_cap_kw is None else min(peak_cap_kw, self.limits[0])
        return min(peak + 0.1 * self.scale.noise_kw, most)


def firm_plan(
    case: Case,
    members: Iterable[str] | str,
    peak_cap_kw: float | None = None,
    penalty_per_kwh: float = 0.0,
) -> Plan:
    """The cheapest plan that these members can run, within the grid's limits (Eqs. 28 and 29).

    ``peak_cap_kw`` caps the import, and ``penalty_per_kwh`` is put on energy that is curtailed
    or exported. The limits on scale, fluctuation and complementarity screen fronts, not this.
    """
    check_trade_off(peak_cap_kw, penalty_per_kwh)
    case, names = for_paper(case), candidate_names(case, members)
    baselines(case)  # A site that cannot run even alone is named here.
    cluster, found = TradeOff(case, names), []
    try:
        for month in months(case):
            cap = cluster.best_cap(month, peak_cap_kw, penalty_per_kwh)
            for day in month.days:
                resume(cluster, day)
                cluster.trade_off(cap, penalty_per_kwh)
                found.append(one_schedule(cluster))
    except Infeasible:
        raise Infeasible(_why_not(cluster, peak_cap_kw)) from None
    return plan_from(
        case, "firm", read(cluster, np.array(found)), None, peak_cap_kw, penalty_per_kwh
    )


def _why_not(cluster: Operation, peak_cap_kw: float | None) -> str:
    who = "+".join(cluster.sites) or "the community alone"
    with suppress(Infeasible):
        least = least_limit(cluster, "max_import_kw", cluster.limits)
        if least < cluster.limits[0] + cluster.scale.noise_kw and peak_cap_kw is not None:
            least = workable("max_import_kw", least)
            return f"The least peak of {who} is {least} kW, above the cap of {peak_cap_kw} kW."
    needs = needed_limits(cluster)
    return shut_out(cluster.case.settings.cluster, needs, f"every plan of {who}")


class _Sweep:
    """One membership at every cap and penalty, re-solving only the days on which a cap binds."""

    def __init__(self, case: Case, members: Sequence[str], priced: bool) -> None:
        self.case, self.cluster, self.priced = case, TradeOff(case, members), priced
        self.inside = np.isin(case.candidates, members)
        others = [name for name in case.candidates if priced and name not in members]
        self.others = Operation.quickest(case, others) if others else None
        self.penalties = [max_penalty(case) * share for share in PENALTIES]
        shape = (len(CAPS), len(PENALTIES), case.days)
        self.flows = np.zeros((3, *shape, case.steps_per_day))
        self.running, self.spill = np.zeros(shape), np.zeros_like(self.flows[0])
        self.cuts = np.zeros((len(AIMS), case.days, len(case.candidates) + 1))
        self.cuts[..., -1], self.slopes = SILENT, np.zeros((len(AIMS), case.days))
        self.fixed_spill = fixed_spill(case, case.community)

    def keep(self, caps: slice, p: int, cap_kw: float | None) -> None:
        day, solution = self.cluster.day, self.cluster.trade_off(cap_kw, self.penalties[p])
        self.flows[:, caps, p, day] = np.array(self.cluster.flows(solution))[:, None]
        self.running[caps, p, day] = self.cluster.running_costs @ solution
        self.spill[caps, p, day] = solution[self.cluster.spill].sum(axis=0) + self.fixed_spill[day]

    def note(self, aim: int, least: float) -> None:
        """Take the cut of the last solve. Its members already respond best to its prices."""
        cluster, others, cut = self.cluster, self.others, self.cuts[aim, self.cluster.day]
        prices = cluster.program.duals[cluster.balance]

        def pays(op: Operation) -> np.ndarray:
            own = unused(op) if aim == UNUSED else (aim != PEAK) * op.costs
            return at_prices(op, own, op.balance, prices)

        def by_site(op: Operation, paid: np.ndarray) -> np.ndarray:
            return np.bincount(op.player + 1, paid)[1 : 1 + len(op.sites)]

        cut[:-1][self.inside] = own = by_site(cluster, pays(cluster) * cluster.program.values)
        cut[-1] = least - own.sum()  # By strong duality, it is exact for this membership.
        if others is not None:
            if others.day != cluster.day:
                others.load(cluster.day)
            costs = pays(others)
            cut[:-1][~self.inside] = by_site(others, costs * others.minimise(costs))

    def note_cost(self, aim: int, cap_kw: float | None) -> None:
        cluster, costs = self.cluster, self.cluster.energy_costs()
        cluster.cap(cap_kw)
        cost = costs @ cluster.minimise(costs)
        if cap_kw is not None:
            slope = min(cluster.program.reduced_costs[cluster.greatest[0]], 0)
            self.slopes[aim, cluster.day], cost = slope, cost - slope * cap_kw
        self.note(aim, cost)

    def uncapped(self) -> None:
        """Solve with no cap but the one that a demand charge brings.

        The month's cost is convex in its peak, so under any lower cap the best peak is that cap.
        """
        cluster, priced = self.cluster, self.priced
        for month in months(self.case):
            tops: list[float | None] = [None]
            for penalty in self.penalties:
                tops.append(cluster.best_cap(month, None, penalty, tops[-1] or 0.0))
            for day in month.days:
                resume(cluster, day)
                for p, top in enumerate(tops[1:]):
                    self.keep(slice(None), p, top)
                    if p == 0:
                        cluster.bases[day] = cluster.program.basis
                        if priced and month.rate:
                            self.note_cost(CHARGED, top)
                        if priced:
                            self.note_cost(COST, None)
                if priced:
                    cluster.cap(None)
                    self.note(UNUSED, cluster.unused_kwh @ cluster.minimise(cluster.unused_kwh))
                    cluster.program.basis = cluster.bases[day]

    def least_peak(self, peaks: np.ndarray) -> float:
        """No day's least peak is above its entry in ``peaks``, so most days need no solve."""
        worst, noise_kw = 0.0, self.cluster.scale.noise_kw
        for day in np.argsort(-np.round(peaks / noise_kw), kind="stable").tolist():
            if peaks[day] > worst + 0.1 * noise_kw:
                resume(self.cluster, day)
                self.note(PEAK, least := self.cluster.least("max_import_kw"))
                worst = max(worst, least)
        return worst

    def capped(self, caps: np.ndarray) -> None:
        for day in np.flatnonzero(self.flows[0, 0].max(axis=(0, 2)) > caps[0]).tolist():
            resume(self.cluster, day)
            order = range(len(PENALTIES))
            for c in reversed(range(len(CAPS))):
                for p in order:
                    if (
                        self.flows[0, c, p, day].max()
                        > caps[c] + 0.01 * self.cluster.scale.noise_kw
                    ):
                        self.keep(slice(c + 1), p, caps[c])
                        if self.priced and (c, p) == (TIGHT, 0):
                            self.note_cost(CAPPED, caps[c])
                order = order[::-1]


def try_membership(case: Case, members: tuple[str, ...], to_beat: float, priced: bool) -> Trial:
    """Solve a membership at every cap and penalty; if ``priced``, for its cuts too."""
    sweep = _Sweep(case, members, priced)
    try:
        sweep.uncapped()
    except Infeasible:
        sweep.cuts[..., -1] = SILENT
        with suppress(Infeasible):
            sweep.least_peak(np.full(case.days, np.inf))
        needs = needed_limits(sweep.cluster)
        return Trial(members, pd.DataFrame(), sweep.cuts, sweep.slopes, needs)
    peaks = sweep.flows[0, 0, 0].max(axis=1)
    lowest = sweep.least_peak(peaks)
    noise_kw = sweep.cluster.scale.noise_kw
    caps = lowest + np.array(CAPS) * (peaks.max() - lowest) + noise_kw
    caps = np.minimum(caps, sweep.cluster.limits[0])
    sweep.capped(caps)
    flows = Flows(*sweep.flows.reshape(3, -1, case.days, case.steps_per_day))
    margin = to_beat - sweep.running.mean(axis=2).ravel()
    renewable = case.renewable([*members, *case.community])
    spill = sweep.spill.reshape(flows.import_kw.shape)
    plans = pd.DataFrame(measure(case, flows, margin, renewable, spill), columns=OBJECTIVES)
    plans.insert(0, "members", "+".join(members))
    plans[["peak_cap_kw", "penalty_per_kwh"]] = list(product(caps, sweep.penalties))
    grid = (flows.import_kw - flows.export_kw).reshape(len(plans), -1)
    plans["fluctuation"] = fluctuation(grid, 10 * noise_kw)
    return Trial(members, plans, sweep.cuts, sweep.slopes, {})
