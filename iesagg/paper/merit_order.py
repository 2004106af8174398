"""The paper's cluster: virtual units, dispatched step by step in merit order (Eqs. 26-29)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from iesagg.case import Case, candidate_names
from iesagg.case.settings import Cluster
from iesagg.errors import Infeasible
from iesagg.model.limits import limit
from iesagg.model.site import fixed_demand
from iesagg.model.tariff import Flows
from iesagg.paper.clearing import DemandCurve, Supply, over_sites
from iesagg.paper.closed_form import (
    cheapest_flows_at,
    flows_of,
    months,
    peak_worth_paying,
)
from iesagg.paper.omissions import for_paper
from iesagg.paper.pieces import cut_into_pieces
from iesagg.paper.promises import Promise, TradeOff, as_plan
from iesagg.questions.plan import Plan
from iesagg.tolerance import NOISE, Scale


class Dispatch(NamedTuple):
    """Many plans at once. The first axis is the plan."""

    #: Net demand by site, day and step; 0 for a site that is out.
    net: np.ndarray
    #: Each site's running cost a day.
    running: np.ndarray
    flows: Flows
    #: The kW of wind and PV that the meter may curtail.
    available: np.ndarray
    #: The kW by which each day and step misses a limit. A feasible plan has none.
    stuck: np.ndarray


class PeakRange(NamedTuple):
    """Each membership's peak import with every unit at its lower bound, and at least cost."""

    least_kw: np.ndarray
    cheapest_kw: np.ndarray


class MeritOrder:
    """Dispatches some sites' virtual units, for many memberships at once.

    Memberships are given as ``bits``: a row a plan, and a column for each of the sites.
    """

    def __init__(self, case: Case, sites: tuple[str, ...]) -> None:
        self.case = case
        self.scale = Scale.of(case)
        self.months = months(case)
        self.charged = case.charged
        self.pieces = pieces = cut_into_pieces(case, sites)
        self.community_kw = fixed_demand(case, case.community)
        self.community_available_kw = case.available(case.community)
        self.demand_curves = [
            DemandCurve(pieces.ends_kw[:, :, t], pieces.slope[:, :, t], NOISE * self.scale.price)
            for t in range(case.steps_per_day)
        ]
        sites_kw = (np.abs(pieces.ends_kw).max(axis=-1) + pieces.available_kw).sum(axis=0)
        everyone_kw = sites_kw + np.abs(self.community_kw) + self.community_available_kw
        #: More kW than can ever pass the meter. It stands in for a limit that is left out.
        self.unlimited_kw = self.scale.kw + everyone_kw.max()
        self._known_peaks: dict[tuple[bytes, float], np.ndarray] = {}

    def worthwhile_peaks(self, bits: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        """By day and plan, the month's peak that is worth its demand charge, ramps left aside."""
        # Only a meter that is paid to import curtails at its peak, so a higher penalty is idle.
        most_paid = max(-self.case.buy_price.min(), 0)
        peaks = []
        for inside, penalty in zip(bits, np.minimum(penalties, most_paid).tolist(), strict=True):
            key = inside.tobytes(), penalty
            if key not in self._known_peaks:
                self._known_peaks[key] = self._worthwhile_peak(inside, penalty)
            peaks.append(self._known_peaks[key])
        return np.transpose(peaks)

    def _worthwhile_peak(self, inside: np.ndarray, penalty: float) -> np.ndarray:
        """Lower each month's peak until the pieces that it shuts out gain more than the charge."""
        case, pieces = self.case, self.pieces
        lowest_kw = pieces.lowest_kw[inside].sum(axis=0) + self.community_kw
        renewable_kw = pieces.available_kw[inside].sum(axis=0) + self.community_available_kw
        # The members' pieces side by side, by day and step. Curtailment is one piece more.
        width_kw = np.dstack([*np.diff(pieces.ends_kw[inside]), renewable_kw])
        slope = np.dstack([*pieces.slope[inside], np.full(lowest_kw.shape, penalty)])
        order = np.argsort(slope, kind="stable")
        tops_kw = lowest_kw[..., None] + np.take_along_axis(width_kw, order, -1).cumsum(axis=-1)
        gains = np.maximum(-np.take_along_axis(slope, order, -1) - case.buy_price[..., None], 0)
        # What a step's last kW gains more, once the peak is below the top of this piece.
        rises = -case.step_hours * np.diff(gains, append=0)
        peaks_kw = np.empty(case.days)
        for days, rate in self.months:
            floor_kw = max(lowest_kw[days].max(), 0)
            matters = (tops_kw[days] > floor_kw) & (rises[days] > 0)
            peaks_kw[days] = peak_worth_paying(
                tops_kw[days][matters], rises[days][matters], rate, floor_kw
            )
        return peaks_kw

    def peak_range(self, bits: np.ndarray) -> PeakRange:
        """The range of peaks within which a cap on import changes each membership's plan."""
        pieces = self.pieces
        least_kw = np.tensordot(bits, pieces.lowest_kw, 1) + self.community_kw
        if self.charged:
            cheapest_kw = self.worthwhile_peaks(bits, np.zeros(len(bits))).max(axis=0)
        else:
            buy = self.case.buy_price
            worth_buying = pieces.slope + buy[..., None] < 0
            bought_kw = np.where(worth_buying, np.diff(pieces.ends_kw), 0).sum(axis=-1)
            wanted_kw = pieces.lowest_kw + bought_kw + np.where(buy < 0, pieces.available_kw, 0)
            community_kw = self.community_kw + np.where(buy < 0, self.community_available_kw, 0)
            cheapest_kw = (np.tensordot(bits, wanted_kw, 1) + community_kw).max(axis=(1, 2))
        return PeakRange(least_kw.max(axis=(1, 2)).clip(min=0), cheapest_kw.clip(min=0))

    def dispatch(
        self, bits: np.ndarray, caps: np.ndarray, penalties: np.ndarray, limits: Cluster
    ) -> Dispatch:
        """Schedule every plan (a row of bits, a cap and a penalty) on every day at once.

        This is a greedy dispatch: each step is cleared at least cost, given the step before it.
        """
        case, pieces = self.case, self.pieces
        inside = bits.astype(float)
        available_kw = np.tensordot(bits, pieces.available_kw, 1) + self.community_available_kw
        cap_kw = np.minimum(caps, min(limit(limits, "max_import_kw"), self.unlimited_kw))  # Eq. 28
        floor_kw = -min(limit(limits, "max_export_kw"), self.unlimited_kw)  # Eq. 29
        ramp_kw = limit(limits, "max_grid_ramp_kw")
        peak_price = np.array(
            [[rate / case.step_hours] for days, rate in self.months for _ in days]
        )

        # The results are by step, day and plan, and the net demand by site too.
        net_kw = np.zeros((case.steps_per_day, case.days, *bits.shape))
        grid_kw = np.zeros(net_kw.shape[:-1])
        curtailed_kw = np.zeros_like(grid_kw)
        stuck_kw = np.zeros_like(grid_kw)
        # What one step hands to the next: the moves from baseline, the range of the flow through
        # the meter, and the peak that is paid for.
        moved_kw = np.zeros(net_kw.shape[1:])
        least_kw, most_kw = floor_kw, cap_kw
        paid_peak_kw = self.worthwhile_peaks(bits, penalties) if self.charged else np.inf

        for t, curve in enumerate(self.demand_curves):
            # Eqs. 26 and 27: the last step's move from baseline shifts the bounds of this one.
            low_kw = inside * (_in_step(pieces.lowest_kw, t) + np.maximum(moved_kw, 0))
            high_kw = inside * (_in_step(pieces.highest_kw, t) + np.minimum(moved_kw, 0))
            stuck_kw[t] = over_sites(np.maximum(low_kw - high_kw, 0))

            buy = case.buy_price[:, t, None]
            sell = case.sell_price[:, t, None]
            community_kw = self.community_kw[:, t, None]
            renewable_kw = available_kw[..., t].T
            balanced_kw = np.clip(0, least_kw, most_kw)
            under_peak_kw = np.clip(paid_peak_kw, balanced_kw, most_kw)
            supply = [
                Supply(renewable_kw, -penalties),  # curtail less
                Supply(balanced_kw - least_kw, sell - penalties),  # export less
                Supply(under_peak_kw - balanced_kw, buy),  # import more
            ]
            if self.charged:
                supply.append(Supply(most_kw - under_peak_kw, buy + peak_price))  # raise the peak
            least_supply_kw = least_kw - renewable_kw - community_kw
            net_kw[t] = curve.clear(low_kw, np.maximum(low_kw, high_kw), least_supply_kw, supply)

            total_kw = over_sites(net_kw[t]) + community_kw
            curtailed_kw[t] = cheapest_flows_at(
                total_kw, renewable_kw, buy, sell, penalties, under_peak_kw, -least_kw
            ).curtailed_kw
            grid_kw[t] = total_kw + curtailed_kw[t]
            stuck_kw[t] += np.abs(grid_kw[t] - np.clip(grid_kw[t], least_kw, most_kw))

            moved_kw = net_kw[t] - inside * _in_step(pieces.baseline_kw, t)
            least_kw = np.clip(grid_kw[t] - ramp_kw, floor_kw, cap_kw)
            most_kw = np.clip(grid_kw[t] + ramp_kw, floor_kw, cap_kw)
            paid_peak_kw = np.maximum(paid_peak_kw, grid_kw[t])

        net_kw = np.ascontiguousarray(net_kw.transpose(2, 3, 1, 0))
        return Dispatch(
            net=net_kw,
            running=np.where(bits, pieces.running_cost(net_kw), 0),
            flows=flows_of(grid_kw.T, curtailed_kw.T),
            available=available_kw,
            stuck=np.where(stuck_kw > self.scale.noise_kw, stuck_kw, 0).T,
        )


def _in_step(kw: np.ndarray, t: int) -> np.ndarray:
    """One step of an array by site, day and step, with the axes day, plan and site."""
    return kw[:, :, t].T[:, None, :]


def paper_plan(
    case: Case,
    members: Iterable[str] | str,
    peak_cap_kw: float | None = None,
    penalty_per_kwh: float = 0.0,
) -> Plan:
    """What these members' virtual units promise. Their devices may be unable to follow it.

    The arguments are those of :func:`firm_plan`.
    """
    trade_off = TradeOff.checked(peak_cap_kw, penalty_per_kwh)
    case = for_paper(case)
    names = candidate_names(case, members)
    one = MeritOrder(case, names).dispatch(
        bits=np.ones((1, len(names)), bool),
        caps=np.array([trade_off.most_kw]),
        penalties=np.array([penalty_per_kwh]),
        limits=case.settings.cluster,
    )
    if one.stuck.any():
        step = np.flatnonzero(one.stuck)[0]
        raise Infeasible(
            f"The virtual units reach a dead end at {case.times[step]:%Y-%m-%d %H:%M}: their "
            "bounds and ramps, the cap and the grid's limits are "
            f"{one.stuck.ravel()[step]:.4g} kW apart."
        )
    flows = Flows(*(kw[0] for kw in one.flows))
    return as_plan(case, "paper", Promise(names, one.net[0], one.running[0], flows), trade_off)
