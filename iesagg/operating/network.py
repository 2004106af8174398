"""Steer by the network: check each plan with the AC power flow, and learn tangents of its limits.

A tangent is a limit on the sites' draws, whatever the time. Once learnt, it holds in every step.
Unless the limits are enforced strictly, it gives way in each step as far as standing alone needs.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.site import fixed_demand
from iesagg.model.wires import WireLimit, Wires
from iesagg.network.holding import excess_of
from iesagg.network.reading import feeder_of
from iesagg.network.sensitivity import linearise
from iesagg.operating.horizon import Horizon
from iesagg.operating.meter_setup import Setup
from iesagg.questions.outcome import Outcome
from iesagg.tolerance import NOISE

#: A tangent is never quite the curve, so it holds back this share of the kW that it could let pass.
MARGIN = 3e-3
#: One step's plan is made again at most so many times.
MAX_ROUNDS = 30


class NetworkHorizon(Horizon):
    """A horizon that plans a step again until the network carries the rest of the day."""

    def __init__(self, setup: Setup, follows: bool = False, today: int = 0) -> None:
        super().__init__(setup, follows, today=today)
        assert setup.outside.network is not None and setup.outside.wires is not None
        self._network = setup.outside.network
        self._region = setup.outside.wires
        self._feeder = feeder_of(self._network)
        self._sites = pd.Index(self._region.sites)
        self._limits = list(self._region.by_name.values())
        #: The draws of each day's last plan, whose past is what was run.
        self._drawn: dict[int, pd.DataFrame] = {}

    @cached_property
    def _alone_kw(self) -> np.ndarray | None:
        find = self.setup.outside.alone_kw
        return find() if find else None

    @cached_property
    def _allowed(self) -> np.ndarray:
        """By step of the wires and limit, the share by which the limit may be exceeded."""
        if self._alone_kw is None:
            return np.zeros((len(self._region.usual_kw), len(self._feeder.limits)))
        return np.fmax(excess_of(self._feeder, self._alone_kw), 0)

    def plan(self, today: np.ndarray, margin_kw: np.ndarray | float = 0.0) -> None:
        seen = self.setup.seen(self.today, today)
        for _ in range(MAX_ROUNDS):
            super().plan(today, margin_kw)
            self._drawn[self.today] = self._draw(seen)
            tangent = self._next_tangent(self._drawn[self.today].iloc[self.step :])
            if tangent is None:
                break
            self._limits.append(tangent)
            wires = _in_every_step(self._region, self._limits)
            most_kw = np.column_stack([self._most_kw(limit) for limit in self._limits])
            self.wires = replace(wires, most_kw=most_kw)

    def outcome(self, case: Case) -> Outcome:
        draw = pd.concat(self._drawn.values())[list(self.model.cluster.everyone)]
        return replace(super().outcome(case), draw=draw.rename_axis(columns="site"))

    def first_breach(self, times: pd.DatetimeIndex) -> tuple[pd.Timestamp, str] | None:
        """The first of these times at which the last plans break a limit, and that limit's name."""
        draw = pd.concat(self._drawn.values()).loc[times]
        excess = excess_of(self._feeder, draw.to_numpy())
        for time, by_limit in zip(times, excess, strict=True):
            if np.isnan(by_limit).any():
                return time, "capacity of the network"
            if by_limit.max() > NOISE:
                return time, self._feeder.limits["name"].iloc[by_limit.argmax()]
        return None

    def _draw(self, today: Case) -> pd.DataFrame:
        """What every site on the network draws today, by the plan: a row a step."""
        cluster = self.model.cluster
        sites = self._region.sites
        draw = dict(zip(sites, self._region.over(self._region.usual_kw, today)[0].T, strict=True))
        if cluster.wires and cluster.wires.located:
            # The sites inside have no baseline in the wires, so they move all that they draw.
            moved = cluster.model.wires.moved
            draw |= {name: self.today_of(kw) for name, kw in moved.items()}
        else:
            for party in cluster.parties:
                draw |= _by_site(today, party.sites, self.today_of(party.draw))
        return pd.DataFrame(np.column_stack(list(draw.values())), today.times, self._sites)

    @property
    def _now(self) -> int:
        """The step that is to be run next, counted from the first of the wires."""
        days_before = (self.setup.case.settings.period.start - self._region.start).days
        return (days_before + self.today) * self.count + self.step

    def _most_kw(self, limit: WireLimit) -> np.ndarray:
        """What a limit allows in each step of the period."""
        if self._alone_kw is None or not limit.tangent:
            return np.full(len(self._allowed), limit.most_kw)
        return np.maximum(limit.most_kw, self._alone_kw @ limit.weights)

    def _kw_beyond(self, limit: WireLimit, kw: np.ndarray, step: int) -> float:
        """How far some draws are beyond a limit. They, and ``step``, count from the present."""
        return float(limit.weights @ kw[step] - self._most_kw(limit)[self._now + step])

    def _next_tangent(self, draw: pd.DataFrame) -> WireLimit | None:
        """The tangent of the limit that these draws break most.

        A limit is passed over where a tangent of it is broken too: the plan knew of that one, and
        could do no better.
        """
        kw = draw.to_numpy()
        excess = excess_of(self._feeder, kw)
        if (excess <= NOISE).all():
            return None
        holds = excess <= self._allowed[self._now : self._now + len(kw)] + NOISE
        if holds.all():
            return None
        place = pd.Index(self._feeder.limits["name"]).get_loc
        new = [
            tangent
            for tangent in self._tangents(draw)
            if not holds[tangent.step, place(tangent.name)]
            and self._kw_beyond(tangent, kw, tangent.step) > 0
            and not self._was_known(tangent, kw)
        ]
        if not new:
            return None
        worst = max(new, key=lambda tangent: self._kw_beyond(tangent, kw, tangent.step))
        held_back_kw = MARGIN * max(abs(worst.most_kw), self.model.cluster.scale.kw / 100)
        return worst._replace(most_kw=worst.most_kw - held_back_kw)

    def _tangents(self, draw: pd.DataFrame) -> list[WireLimit]:
        """Those of the broken limits, each scaled to kW at the site that loads it most."""
        try:
            found = linearise(self._network, draw)
        except Infeasible:  # No limit accounts for a flow that fails, so there is none to learn.
            return []
        tangents = []
        rows = found.table.to_dict("records")
        for row, slopes in zip(rows, found.coefficients.to_numpy(), strict=True):
            if per_kw := np.abs(slopes).max():
                most_kw = row["bound"] / per_kw
                limit = WireLimit(row["name"], row["step"], slopes / per_kw, most_kw, tangent=True)
                tangents.append(limit)
        return tangents

    def _was_known(self, tangent: WireLimit, kw: np.ndarray) -> bool:
        return any(
            self._kw_beyond(limit, kw, tangent.step) > 10 * self.model.cluster.scale.noise_kw
            for limit in self._limits
            if limit.name == tangent.name
        )


def _by_site(today: Case, sites: Sequence[str], draw_kw: np.ndarray) -> dict[str, np.ndarray]:
    """A party's draw, by site. Fixed sites that are run as one curtail in proportion."""
    if len(sites) == 1:
        return {sites[0]: draw_kw}
    least_kw = np.array([fixed_demand(today, [site])[0] for site in sites])
    curtailed = draw_kw - least_kw.sum(axis=0)
    if np.abs(curtailed).max() <= NOISE * np.abs(least_kw).max():
        return dict(zip(sites, least_kw, strict=True))
    available = np.array([today.available(site)[0] for site in sites])
    share = curtailed / np.where(available.sum(axis=0) > 0, available.sum(axis=0), np.inf)
    return dict(zip(sites, least_kw + share * available, strict=True))


def _in_every_step(wires: Wires, limits: list[WireLimit]) -> Wires:
    """The wires with one slot for each of these limits."""

    def by_step(values: list) -> np.ndarray:
        return np.broadcast_to(values, (len(wires.usual_kw), *np.shape(values)))

    return replace(
        wires,
        names=by_step([limit.name for limit in limits]),
        weights=by_step([limit.weights for limit in limits]),
        most_kw=by_step([limit.most_kw for limit in limits]),
        per_kw=by_step([limit.per_kw for limit in limits]),
        by_name={limit.name: limit for limit in limits},
    )
