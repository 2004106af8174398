"""The paper's cluster: virtual units, dispatched step by step in merit order (Eqs. 26-29)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from iesagg.case import Case, candidate_names
from iesagg.case.settings import Cluster
from iesagg.errors import Infeasible
from iesagg.model.limits import limit
from iesagg.model.omissions import for_paper
from iesagg.model.site import fixed_demand
from iesagg.model.tariff import Flows, months, settle
from iesagg.paper.unit import unit_arrays
from iesagg.questions.baseline import baselines
from iesagg.questions.plan import Plan, check_trade_off, make_plan
from iesagg.tolerance import NOISE, Scale

#: What a kWh must gain before a unit leaves its baseline, as a share of the typical price.
RELUCTANCE = 30 * NOISE


class Dispatch(NamedTuple):
    """Many plans at once. The first axis is the plan."""

    #: Net demand by site, day and step; 0 for a site that is out.
    net: np.ndarray
    #: Each site's running cost a day.
    running: np.ndarray
    flows: Flows
    available: np.ndarray
    #: The kW by which each day and step misses a limit. A feasible plan has none.
    stuck: np.ndarray


def _level_ties(slopes: np.ndarray, tolerance: float) -> np.ndarray:
    """Give slopes that differ only by rounding one value, along the last axis.

    The sites' order then breaks their tie. Rounding to a grid would split a tie that lies on one
    of its lines, and in another way on each machine.
    """
    order = np.argsort(slopes, kind="stable")
    rising = np.take_along_axis(slopes, order, -1)
    firsts = np.where(np.diff(rising, prepend=-np.inf) > tolerance, rising, -np.inf)
    np.put_along_axis(rising, order, np.maximum.accumulate(firsts, axis=-1), -1)
    return rising


class MeritOrder:
    """Virtual units as pieces of net demand, each with the cost of taking one kWh more."""

    def __init__(self, case: Case, sites: tuple[str, ...]) -> None:
        self.case, self.levels = case, case.settings.units.levels
        self.scale = scale = Scale.of(case)
        #: The ends of the pieces, from the lower bound to the upper: by site, day, step and end.
        self.kw, extra = (
            np.concatenate([values[..., 1, :0:-1], values[..., 0, :]], axis=-1)
            for values in unit_arrays(case, sites, self.levels, pooled=True)
        )
        self.baseline = self.kw[..., self.levels]
        self.available = np.reshape([case.available(s) for s in sites], self.baseline.shape)
        self.fixed = fixed_demand(case, case.community)
        self.fixed_available = case.available(case.community)
        self.running = baselines(case).running_cost[list(sites)].to_numpy()
        flow = np.abs(self.kw).max(-1) + self.available
        #: More kW than can ever pass the meter. It stands in for a limit that is left out.
        self.unlimited = scale.kw + (flow.sum(0) + np.abs(self.fixed) + self.fixed_available).max()

        buy, sell = case.buy_price[..., None], case.sell_price[..., None]
        flows = settle(self.kw, self.available[..., None], buy, sell)
        own = case.step_hours * (buy * flows.import_kw - sell * flows.export_kw)
        self.cost = extra - (own - own[..., self.levels, None])
        kwh = np.diff(self.kw) * case.step_hours
        empty = np.full(kwh.shape, -1e9 * scale.price)
        self.slope = np.divide(np.diff(self.cost), kwh, out=empty, where=kwh > 0)
        # The curves are convex; rounding must not put a site's pieces out of order.
        self.slope = np.maximum.accumulate(self.slope, axis=-1)
        self.slope += scale.price * np.repeat([-RELUCTANCE, RELUCTANCE], self.levels)

        slopes = self.slope.transpose(2, 1, 0, 3).reshape(case.steps_per_day, case.days, -1)
        slopes = _level_ties(slopes, NOISE * scale.price)
        order = np.argsort(slopes, kind="stable")
        #: The merit order of each step and day, closed by a piece that is never worth taking.
        self._merit = np.pad(np.sort(slopes), [(0, 0), (0, 0), (0, 1)], constant_values=np.inf)
        #: How many of each site's pieces lie before each place in that order.
        owns = order[..., None] // (2 * self.levels) == np.arange(len(sites))
        self._before = np.pad(owns, [(0, 0), (0, 0), (1, 1), (0, 0)]).cumsum(2, dtype=np.uint8)
        #: What a kW above the month's peak costs on each day. Nothing, without a demand charge.
        self.rates = np.array([[month.rate] for month in months(case) for _ in month.days])
        self._peaks: dict[tuple[bytes, float], np.ndarray] = {}

    def worthwhile_peaks(self, bits: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        """By day and plan, the month's peak that is worth its demand charge, ramps left aside."""
        # Only a meter that is paid to import curtails at its peak, so a higher penalty is idle.
        felt = np.minimum(penalties, max(-self.case.buy_price.min(), 0)).tolist()
        keys = [(own.tobytes(), penalty) for own, penalty in zip(bits, felt, strict=True)]
        for key, own in zip(keys, bits, strict=True):
            if key not in self._peaks:
                self._peaks[key] = self._worthwhile_peak(own, key[1])
        return np.transpose([self._peaks[key] for key in keys])

    def _worthwhile_peak(self, inside: np.ndarray, penalty: float) -> np.ndarray:
        """Lower each month's peak until the pieces that it shuts out gain more than the charge."""
        case, lowest = self.case, self.kw[inside, ..., 0].sum(axis=0) + self.fixed
        renewable = self.available[inside].sum(axis=0) + self.fixed_available
        kw = np.dstack([*np.diff(self.kw[inside]), renewable])  # The last piece is curtailment.
        slope = np.dstack([*self.slope[inside], np.full(lowest.shape, penalty)])
        order = np.argsort(slope, kind="stable")
        tops = lowest[..., None] + np.take_along_axis(kw, order, -1).cumsum(axis=-1)
        gains = np.maximum(-np.take_along_axis(slope, order, -1) - case.buy_price[..., None], 0)
        # What a step's last kW gains more, once the peak is below the top of this piece.
        rises = -case.step_hours * np.diff(gains, append=0)
        peaks = np.empty(case.days)
        for days, rate in months(case):
            floor = max(lowest[days].max(), 0)
            counts = (tops[days] > floor) & (rises[days] > 0)
            top, rise = tops[days][counts], rises[days][counts]
            order = np.argsort(-top, kind="stable")
            peaks[days] = top[order][rise[order].cumsum() > rate].max(initial=floor)
        return peaks

    def peak_range(self, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each membership's peak with every unit at its lower bound, and at its cheapest."""
        buy = self.case.buy_price
        pays = self.slope + buy[..., None] < 0
        wanted = self.kw[..., 0] + (np.diff(self.kw) * pays).sum(-1) + self.available * (buy < 0)
        least = np.tensordot(bits, self.kw[..., 0], 1) + self.fixed
        cheapest = np.tensordot(bits, wanted, 1) + self.fixed + self.fixed_available * (buy < 0)
        if self.rates.any():
            cheapest = self.worthwhile_peaks(bits, np.zeros(len(bits))).T[..., None]
        return least.max(axis=(1, 2)).clip(0), cheapest.max(axis=(1, 2)).clip(0)

    def _clear(
        self, t: int, low: np.ndarray, high: np.ndarray, start: np.ndarray, supply: list[tuple]
    ) -> np.ndarray:
        """Fill the cheapest pieces for as long as the meter's supply costs less than they save.

        ``low`` and ``high`` are by day, plan and site. The meter supplies ``start`` kW at the
        least, and then blocks of (kW, price), each by day and plan.
        """
        days, _, sites = low.shape
        places, day, ones = self._merit.shape[-1], np.arange(days)[:, None], np.ones(sites)
        first = (day + days * np.arange(sites))[:, None] * self.kw.shape[-1]
        levels = self.kw[:, :, t].take(first + self._before[t]).reshape(days * (places + 1), sites)

        def demand(place: np.ndarray) -> np.ndarray:
            """Each site's net demand when every piece before this place is filled."""
            return np.minimum(np.maximum(levels.take(day * (places + 1) + place, 0), low), high)

        def offered(place: np.ndarray) -> np.ndarray:
            """The kW that the meter can supply for less than the piece at this place saves."""
            saves = -self._merit[t].take(day * places + place)
            return start + sum(kw * (price < saves) for kw, price in supply)

        # Demand rises along the order and supply falls, so bisection finds where they cross.
        place = np.zeros(low.shape[:2], int)
        for power in reversed(range(places.bit_length())):
            later = np.minimum(place + 2**power, places - 1)
            place = np.where(demand(later) @ ones <= offered(later - 1), later, place)
        full = demand(place)
        piece = demand(place + 1) - full
        return full + np.minimum(piece, np.maximum(offered(place) - full @ ones, 0)[..., None])

    def running_cost(self, net: np.ndarray) -> np.ndarray:
        """Each site's running cost a day, read off its cost curves: by plan and site."""
        moved = net - self.baseline
        reach = np.where(moved > 0, self.kw[..., -1], self.kw[..., 0]) - self.baseline
        level = self.levels * (1 + np.clip(moved / np.where(reach, np.abs(reach), np.inf), -1, 1))
        piece = np.minimum(level.astype(int), 2 * self.levels - 1)
        first = piece + np.arange(0, self.cost.size, self.cost.shape[-1]).reshape(net.shape[1:])
        below, above = self.cost.take(first), self.cost.take(first + 1)
        return self.running + (below + (level - piece) * (above - below)).sum(axis=3).mean(axis=2)

    def dispatch(
        self, bits: np.ndarray, caps: np.ndarray, penalties: np.ndarray, limits: Cluster
    ) -> Dispatch:
        """Schedule every plan (a row of bits, a cap and a penalty) on every day at once."""
        case, inside = self.case, bits.astype(float)
        available = np.tensordot(bits, self.available, 1) + self.fixed_available
        net = np.zeros((case.steps_per_day, case.days, *inside.shape))
        grid, curtailed, stuck = np.zeros((3, case.steps_per_day, case.days, len(bits)))
        penalty, moved = penalties, net[0]
        most = cap = np.minimum(caps, min(limit(limits, "max_import_kw"), self.unlimited))  # Eq. 28
        least = floor = -min(limit(limits, "max_export_kw"), self.unlimited)  # Eq. 29
        ramp, ones = limit(limits, "max_grid_ramp_kw"), np.ones(bits.shape[1])
        paid = self.worthwhile_peaks(bits, penalties) if self.rates.any() else None
        for t in range(case.steps_per_day):
            # Eqs. 26 and 27: the last step's move from baseline shifts the bounds of this one.
            kw = self.kw[:, :, t].T[:, :, None]
            low = inside * (kw[0] + np.maximum(moved, 0))
            high = inside * (kw[-1] + np.minimum(moved, 0))
            stuck[t] = np.maximum(low - high, 0) @ ones
            buy, sell, fixed = (
                a[:, t, None] for a in (case.buy_price, case.sell_price, self.fixed)
            )
            renewable, even = available[..., t].T, np.clip(0, least, most)
            free = most if paid is None else np.clip(paid, even, most)
            supply = [
                (renewable, -penalty),  # curtail less
                (even - least, sell - penalty),  # export less
                (free - even, buy),  # import more
            ]
            if paid is not None:
                supply.append((most - free, buy + self.rates / case.step_hours))  # raise the peak
            net[t] = self._clear(t, low, np.maximum(low, high), least - renewable - fixed, supply)
            total = net[t] @ ones + fixed
            curtailed[t] = settle(total, renewable, buy, sell, penalty, free, -least).curtailed_kw
            grid[t] = total + curtailed[t]
            stuck[t] += np.abs(grid[t] - np.clip(grid[t], least, most))
            paid = None if paid is None else np.maximum(paid, grid[t])
            moved = net[t] - inside * kw[self.levels]
            least, most = (np.clip(grid[t] + change, floor, cap) for change in (-ramp, ramp))
        net = np.ascontiguousarray(net.transpose(2, 3, 1, 0))
        running = bits * self.running_cost(net)
        flows = Flows(np.maximum(grid.T, 0), np.maximum(-grid.T, 0), curtailed.T)
        stuck *= stuck > self.scale.noise_kw
        return Dispatch(net, running, flows, available, stuck.T)


def paper_plan(
    case: Case,
    members: Iterable[str] | str,
    peak_cap_kw: float | None = None,
    penalty_per_kwh: float = 0.0,
) -> Plan:
    """What these members' virtual units promise. Their devices may be unable to follow it.

    The arguments are those of :func:`firm_plan`.
    """
    check_trade_off(peak_cap_kw, penalty_per_kwh)
    case, names = for_paper(case), candidate_names(case, members)
    cap = np.array([np.inf if peak_cap_kw is None else peak_cap_kw])
    result = MeritOrder(case, names).dispatch(
        np.ones((1, len(names)), bool), cap, np.array([penalty_per_kwh]), case.settings.cluster
    )
    if len(stuck := np.flatnonzero(result.stuck)):
        raise Infeasible(
            f"The virtual units reach a dead end at {case.times[stuck[0]]:%Y-%m-%d %H:%M}: their "
            "bounds and ramps, the cap and the grid's limits are "
            f"{result.stuck.ravel()[stuck[0]]:.4g} kW apart."
        )
    flows = Flows(*(values[0] for values in result.flows))
    return make_plan(
        case, "paper", names, result.net[0], result.running[0], flows, peak_cap_kw, penalty_per_kwh
    )
