"""Virtual units as the aggregator uses them: pieces of net demand, each with its cost a kWh."""

from dataclasses import dataclass

import numpy as np

from iesagg.case import Case
from iesagg.paper.closed_form import cheapest_flows_at
from iesagg.paper.unit import DOWN, UP, cost_curves
from iesagg.questions.baseline import brief_baselines
from iesagg.tolerance import NOISE, Scale

#: What a kWh must gain before a unit leaves its baseline, as a share of the typical price.
RELUCTANCE = 30 * NOISE


@dataclass(frozen=True, eq=False)
class Pieces:
    """Each step's cost curve, from its lower bound to its upper. Axes begin site, day, step."""

    #: The number of pieces on each side of the baseline.
    levels: int
    #: The net demand at the ends of the pieces, and the gas and upkeep there above the baseline's.
    ends_kw: np.ndarray
    extra_cost: np.ndarray
    #: What a kWh more of net demand adds to gas and upkeep, within each piece.
    slope: np.ndarray
    #: The wind and PV that the cluster's meter may curtail.
    available_kw: np.ndarray
    #: Each site's gas and upkeep a day at its baseline.
    baseline_cost: np.ndarray

    @property
    def lowest_kw(self) -> np.ndarray:
        return self.ends_kw[..., 0]

    @property
    def baseline_kw(self) -> np.ndarray:
        return self.ends_kw[..., self.levels]

    @property
    def highest_kw(self) -> np.ndarray:
        return self.ends_kw[..., -1]

    def running_cost(self, net_kw: np.ndarray) -> np.ndarray:
        """Each site's gas and upkeep a day by plan and site, interpolated along its cost curves.

        ``net_kw`` is by plan, site, day and step.
        """
        moved_kw = net_kw - self.baseline_kw
        bound_kw = np.where(moved_kw > 0, self.highest_kw, self.lowest_kw)
        reach_kw = np.abs(bound_kw - self.baseline_kw)
        share = np.clip(moved_kw / np.where(reach_kw > 0, reach_kw, np.inf), -1, 1)
        # The pieces of one side are equally wide, so 2.5 is the middle of the third piece.
        position = self.levels * (1 + share)
        piece = np.minimum(position.astype(int), 2 * self.levels - 1)
        # `take` numbers the ends of all the curves in a row, and is much the quickest look-up.
        first_ends = np.arange(0, self.extra_cost.size, 2 * self.levels + 1)
        start = first_ends.reshape(self.baseline_kw.shape) + piece
        at_start = self.extra_cost.take(start)
        at_end = self.extra_cost.take(start + 1)
        extra = at_start + (position - piece) * (at_end - at_start)
        return self.baseline_cost + extra.sum(axis=3).mean(axis=2)


def _lowest_to_highest(values: np.ndarray) -> np.ndarray:
    """Join a curve's two directions, which both begin at the baseline, into one axis."""
    return np.concatenate([values[..., DOWN, :0:-1], values[..., UP, :]], axis=-1)


def cut_into_pieces(case: Case, sites: tuple[str, ...]) -> Pieces:
    """These sites' virtual units, for use behind a shared meter.

    The cost of Eq. 8 holds the site's own bill for the step that moves. In a cluster the shared
    meter pays that bill, so it is taken out here.
    """
    levels = case.settings.units.levels
    typical_price = Scale.of(case).price
    curves = cost_curves(case, sites, levels, pooled=True)
    ends_kw = _lowest_to_highest(curves.net_kw)
    available_kw = np.reshape([case.available(name) for name in sites], ends_kw.shape[:-1])

    buy = case.buy_price[..., None]
    sell = case.sell_price[..., None]
    alone = cheapest_flows_at(ends_kw, available_kw[..., None], buy, sell)
    bill = case.step_hours * (buy * alone.import_kw - sell * alone.export_kw)
    extra_bill = bill - bill[..., levels, None]
    extra_cost = _lowest_to_highest(curves.extra_cost) - extra_bill

    width_kwh = np.diff(ends_kw) * case.step_hours
    slope = np.full(width_kwh.shape, -1e9 * typical_price)  # A piece of no width comes first.
    np.divide(np.diff(extra_cost), width_kwh, out=slope, where=width_kwh > 0)
    # The curves are convex; rounding must not put a site's pieces out of order.
    slope = np.maximum.accumulate(slope, axis=-1)
    slope[..., :levels] -= RELUCTANCE * typical_price
    slope[..., levels:] += RELUCTANCE * typical_price
    baseline_cost = brief_baselines(case).running_cost[list(sites)].to_numpy()
    return Pieces(levels, ends_kw, extra_cost, slope, available_kw, baseline_cost)
