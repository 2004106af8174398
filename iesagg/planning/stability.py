"""Whether a settled plan holds: would any site, or any group of sites, do better by leaving?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iesagg.model.ledger import METER
from iesagg.planning.bills import by_item, standing_shares
from iesagg.planning.fair_floor import Fairness, who_is_in
from iesagg.planning.least_cost import LeastCost
from iesagg.planning.transfers import Temptation, Transfers
from iesagg.sharing.groups import Cut


@dataclass(frozen=True)
class Leavers:
    """Some who would do better by leaving. The community is one player."""

    #: Those that are in the cluster, and the candidates that stay out of it.
    insiders: tuple[str, ...]
    outsiders: tuple[str, ...]
    gain_per_day: float


@dataclass(frozen=True, eq=False)
class Stability:
    """What is known of those who could leave. Money is a day."""

    #: The number of the cluster's sites, and whether any candidate stays out.
    sites: int
    has_outsiders: bool
    #: If the members were given, only groups of those members were tried.
    members_given: bool
    #: The most tempted part of the cluster, and the most tempted group that holds all of it.
    subgroup: Leavers | None
    whole: Leavers | None
    #: No group gains more than this; and no group that holds only a part of the cluster.
    bound: float
    subgroup_bound: float
    #: As ``bound``, if a group may take only some of the fixed sites along.
    split_community_bound: float
    core_is_empty: bool
    #: The sites that pay more than they would alone.
    losers: list[str]
    #: All the transfers that sites receive, and all that they pay.
    received: float
    paid: float
    #: A candidate that stays out, by the name of a member whose place it could take at no loss.
    stand_ins: dict[str, str]
    groups_solved: int
    fairness: Fairness

    @property
    def most_tempted(self) -> Leavers | None:
        """Of two that gain alike, it is the part of the cluster."""
        if (
            self.subgroup
            and self.whole
            and self.whole.gain_per_day > 1.000001 * self.subgroup.gain_per_day
        ):
            return self.whole
        return self.subgroup or self.whole

    @property
    def stable(self) -> bool | None:
        """``None`` means that nobody was found who would leave, but that this is not proven."""
        if self.most_tempted:
            return False
        return None if self.bound > 0 else True

    def summary(self) -> dict[str, Any]:
        """As plain values. A bound is ``None`` where there is none."""
        tempted = self.most_tempted or Leavers((), (), 0.0)
        core_is_empty = False if self.stable else None
        shortfalls = [held.floor - held.gain for held in self.fairness.held_down]
        return {
            "stable": self.stable,
            "would_leave": [*tempted.insiders, *tempted.outsiders],
            "gain_by_leaving_per_day": tempted.gain_per_day,
            "gain_bound_per_day": _if_finite(self.bound),
            "split_community_bound_per_day": _if_finite(self.split_community_bound),
            "core_is_empty": True if self.core_is_empty else core_is_empty,
            "individually_rational": not self.losers,
            "worse_off_than_alone": self.losers,
            "below_floor_per_day": float(sum(shortfalls)),
            "transfers_per_day": self.received,
            "groups_solved": self.groups_solved,
        }


def _if_finite(bound: float) -> float | None:
    return bound if np.isfinite(bound) else None


def assess(found: LeastCost, table: pd.DataFrame, moved: Transfers, split: float) -> Stability:
    """Judge a settlement's ``table``. ``split`` is its `split_community_bound`."""
    case = found.costs.case
    noise = found.costs.noise
    gains = table["gain_per_day"]
    losers = list(gains.index[gains < -3 * noise])
    part = _leavers(found, moved.part)
    subgroup_bound = moved.part.bound
    if losers and part is None and len(table) > 1:  # A fixed site would rather stand alone.
        part = Leavers((str(gains.idxmin()),), (), float(-gains.min()))
        subgroup_bound = max(subgroup_bound, part.gain_per_day)
    whole = _leavers(found, moved.whole)
    bound = max(subgroup_bound, moved.whole.bound)
    can_split = len(case.community) > 1 and split > 3 * noise
    received = float(table["transfer_per_day"].clip(lower=0).sum())
    paid = float(-table["transfer_per_day"].clip(upper=0).sum())
    return Stability(
        sites=len(table),
        has_outsiders=not all(found.group.joins),
        members_given=found.members_given,
        subgroup=part,
        whole=whole,
        bound=bound,
        subgroup_bound=subgroup_bound,
        split_community_bound=max(bound, split) if can_split else bound,
        core_is_empty=moved.core_is_empty or whole is not None,
        losers=losers,
        received=received if received > noise else 0.0,
        paid=paid if paid > noise else 0.0,
        stand_ins=moved.stand_ins,
        groups_solved=moved.groups_solved,
        fairness=moved.fairness,
    )


def _leavers(found: LeastCost, temptation: Temptation) -> Leavers | None:
    group = temptation.group
    if group is None:
        return None
    return Leavers(*who_is_in(found.costs.case, group, found.group), temptation.gain)


def split_community_bound(found: LeastCost, table: pd.DataFrame, cut: Cut | None) -> float:
    """The most that a group could gain if it may take only some of the fixed sites along.

    The search for tempted groups counts the community as one player. But the prices' ``cut`` bounds
    every group: outside, it pays at least its sites' best responses to them (Owen, 1975). So it
    gains at most what those of its sites pay that now pay more than that.
    """
    if cut is None:
        return np.inf
    assert found.plan.ledger is not None
    case = found.costs.case
    cut = cut.total()
    # A group that leaves pays a whole standing charge, which is no less than its sites' parts.
    booked = by_item(found.plan.ledger).reindex([METER], columns=["standing"], fill_value=0.0)
    standing = float(booked["standing"].sum())
    bills = table["bill_per_day"] - standing * standing_shares(case, table.index)
    pays = bills + table["joining_cost_per_day"] - table["transfer_per_day"]

    least = pd.Series(cut.candidates, case.candidates, dtype=float)
    members = list(found.group.members)
    outsiders = [] if found.members_given else least.index.difference(members).tolist()
    fixed = list(case.community)
    overpaid = [
        *(pays[members] - least[members]),
        *(found.baselines.cost_per_day[outsiders] - least[outsiders]),
        *(-table.loc[fixed, "transfer_per_day"]),
        bills[fixed].sum() - cut.community,
        standing - cut.meter,
    ]
    greatest_loss = max(-table["gain_per_day"], default=0.0)
    return float(max(np.clip(overpaid, 0, None).sum(), greatest_loss))
