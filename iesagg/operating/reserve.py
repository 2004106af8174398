"""A reserve against forecast errors: net demand stays a margin under each peak and each limit."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pyomo.core as pyo

from iesagg.model.cluster import Cluster
from iesagg.model.ledger import METER
from iesagg.operating.peaks import Peak

#: The margin is this many standard deviations of the error in net demand.
RESERVE = 3.0
#: A kWh by which a later step eats into the reserve costs this share of the day's mean price.
RESERVE_PRICE = 0.08


class Ceiling(NamedTuple):
    """What the net demand at one meter should stay under."""

    owner: str
    kw: Callable[[int], Any]
    #: The peak that it is, unless it is a limit.
    peak: Peak | None = None


class Reserve:
    """Adds a ``margin`` to set, and what is ``eaten`` of it, by meter and step."""

    def __init__(
        self, block: pyo.Block, cluster: Cluster, peaks: Sequence[Peak], steps: range
    ) -> None:
        self.block = block
        # A fixed site with a meter of its own has nothing to keep in reserve.
        flexible = (METER, *cluster.sites)
        self.ceilings = [Ceiling(p.owner, p.capacity.at, p) for p in peaks if p.owner in flexible]
        self.ceilings += _limits(cluster)
        #: The sites behind each meter that keeps a reserve, by its owner.
        self.behind = {
            ceiling.owner: cluster.everyone if ceiling.owner == METER else (ceiling.owner,)
            for ceiling in self.ceilings
        }
        block.margin = pyo.Var(list(self.behind), steps, bounds=(0, 0))
        block.eaten = pyo.Var(list(self.behind), steps, bounds=(0, None))

        @block.Constraint(range(len(self.ceilings)), steps)
        def kept(b: pyo.Block, i: int, t: int) -> object:
            owner, ceiling_kw, _ = self.ceilings[i]
            reserved = b.margin[owner, t] - b.eaten[owner, t]
            return _net_demand(cluster, owner, t) + reserved <= ceiling_kw(t)

    def margins(self, steps: range) -> list[Any]:
        """The margins of these steps, meter by meter."""
        return [self.block.margin[owner, t] for owner in self.behind for t in steps]

    def needless(self, day: int, steps: range) -> list[Any]:
        """The constraints of those of a day's ``steps`` that cannot set the day's first peak."""
        return [
            self.block.kept[i, t]
            for i, ceiling in enumerate(self.ceilings)
            if ceiling.peak is not None
            for t, counts in zip(steps, ceiling.peak.calendar.under_first(day), strict=True)
            if not counts
        ]


def _limits(cluster: Cluster) -> list[Ceiling]:
    """The limits on what the cluster imports."""
    ceilings = []
    most_kw = cluster.case.settings.cluster.max_import_kw
    if cluster.model.limits.component("max_import_kw") is not None and most_kw is not None:
        ceilings.append(Ceiling(METER, lambda t: most_kw))
    names = list(cluster.wires.names[0]) if cluster.wires else []
    if "[region] max_import_kw" in names:
        room = cluster.model.wires.slot[names.index("[region] max_import_kw")].room
        usual = [party.usual for party in cluster.parties]
        ceilings.append(Ceiling(METER, lambda t: room[t] + sum(kw[t] for kw in usual)))
    return ceilings


def _net_demand(cluster: Cluster, owner: str, t: int) -> Any:
    """What a meter would draw if it curtailed nothing."""
    if owner != METER:
        return cluster.net_demands[cluster.sites.index(owner)][t]
    meter = cluster.model.meter
    return meter.bought[t] - meter.sold[t] - sum(curtailed[t] for curtailed in cluster.curtailed)
