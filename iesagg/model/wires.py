"""The limits that count every site, member or not, as linear rows in the sites' draws."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.model.ledger import Series
from iesagg.model.site import fixed_demand
from iesagg.model.span import Span


class WireLimit(NamedTuple):
    """One limit in one step of the period: ``weights @ draw_kw <= most_kw``."""

    name: str
    step: int
    weights: np.ndarray
    most_kw: float
    #: What the limit is measured in, and how much of that a kW of this row is.
    unit: str = "kW"
    per_kw: float = 1.0
    #: Whether it is only a tangent of a limit of the network, and not the limit itself.
    tangent: bool = False


@dataclass(frozen=True, eq=False)
class Wires:
    """Limits laid out by step and slot, so that one day's model can take any other day's."""

    #: The day of the first step.
    start: datetime.date
    sites: tuple[str, ...]
    #: What each site draws when it stands alone: by step and site.
    usual_kw: np.ndarray
    #: As in a `WireLimit`. A slot that is not in use has no name and no weights.
    names: np.ndarray
    weights: np.ndarray
    most_kw: np.ndarray
    per_kw: np.ndarray
    #: One step of each limit, by its name, for what all its steps have alike.
    by_name: Mapping[str, WireLimit]

    @classmethod
    def of(cls, usual: pd.DataFrame, limits: Iterable[WireLimit]) -> "Wires":
        """Lay out limits. ``usual`` has each site's kW alone: a row a step, a column a site."""
        sites = tuple(usual.columns)
        empty = np.empty((len(usual), 0))
        start = usual.index[0].date()
        wires = cls(start, sites, usual.to_numpy(), empty, empty, empty, empty, {})
        return wires.with_limits(limits)

    def with_limits(self, limits: Iterable[WireLimit]) -> "Wires":
        """The same sites under these limits, in place of the present ones."""
        by_step: list[list[WireLimit]] = [[] for _ in self.usual_kw]
        for limit in limits:
            by_step[limit.step].append(limit)
        slots = max(map(len, by_step))
        spare = WireLimit("", 0, np.zeros(len(self.sites)), 1.0)
        table = []
        for in_step in by_step:
            table += in_step + [spare] * (slots - len(in_step))
        shape = len(by_step), slots
        return replace(
            self,
            names=np.array([limit.name for limit in table], str).reshape(shape),
            weights=np.reshape([limit.weights for limit in table], (*shape, len(self.sites))),
            most_kw=np.reshape([limit.most_kw for limit in table], shape),
            per_kw=np.reshape([limit.per_kw for limit in table], shape),
            by_name={limit.name: limit for limit in table},
        )

    @property
    def limits(self) -> list[WireLimit]:
        return [
            self.by_name[self.names[step, slot]]._replace(
                step=step,
                weights=self.weights[step, slot],
                most_kw=self.most_kw[step, slot],
                per_kw=self.per_kw[step, slot],
            )
            for step, slot in np.argwhere(self.names != "").tolist()
        ]

    @property
    def tangents(self) -> set[str]:
        """The names of the limits that are linearised."""
        return {name for name, limit in self.by_name.items() if limit.tangent}

    @property
    def located(self) -> bool:
        """Whether it matters to some limit which site draws a kW."""
        return bool(np.ptp(self.weights, axis=2).any())

    @property
    def room_kw(self) -> np.ndarray:
        """What standing alone leaves free, by step and slot. It is negative where that breaks."""
        return self.most_kw - np.einsum("tks,ts->tk", self.weights, self.usual_kw)

    def for_leavers(self) -> "Wires":
        """A group that leaves holds each limit, or loads it no more than standing alone does."""
        return replace(self, most_kw=self.most_kw - self.room_kw.clip(max=0))

    def over(self, values: np.ndarray, case: Case) -> np.ndarray:
        """One of these arrays by a case's days and steps. A day outside is like the nearest."""
        count = case.steps_per_day
        by_day = values.reshape(len(values) // count, count, *values.shape[1:])
        first = (case.settings.period.start - self.start).days
        return by_day.take(first + np.arange(case.days), axis=0, mode="clip")

    def series(self, values: np.ndarray) -> Series:
        return lambda case: self.over(values, case)


def wire_limits(block: pyo.Block, span: Span, wires: Wires, parties: Sequence[pyo.Block]) -> None:
    """The limits, in what the parties move from their baselines.

    A site that is not in the model, or is switched off, moves nothing, and so is still counted.
    """
    #: The kW that are moved, by the name of a site.
    block.moved = {}
    for party in parties:
        block.moved |= _moves(party, span, wires)
    # Only the search for a limit that cannot be held opens ``excess``.
    block.excess = pyo.Var(bounds=(0, 0))
    block.slot = pyo.Block(range(wires.names.shape[1]))
    for k in block.slot:
        _slot(block, k, span, wires)


def _moves(party: pyo.Block, span: Span, wires: Wires) -> dict[str, pyo.Var]:
    """What a party moves from its baseline. If all sites weigh alike, its first stands for it."""
    usual = {name: wires.usual_kw[:, wires.sites.index(name)] for name in party.sites}
    span.given(party, "usual", wires.series(np.sum(list(usual.values()), axis=0)))
    by_site = wires.located and len(party.sites) > 1  # Then curtailment belongs to a site.
    if by_site:
        # A site that was given no baseline moves all that it draws.
        names = [s for s in party.sites if span.period.available(s).any() or not usual[s].any()]
    else:
        names = party.sites[:1]

    moved = {}
    for i, name in enumerate(names):
        moved[name] = pyo.Var(span.steps)
        party.add_component(f"moved_{i}", moved[name])
        if by_site:
            span.bound(moved[name], *_reach_of_fixed_site(wires, name, usual[name]))

    @party.Constraint(span.steps if moved else [])
    def moves(p: pyo.Block, t: int) -> object:
        return sum(kw[t] for kw in moved.values()) == p.draw(t) - p.usual[t]

    return moved


def _reach_of_fixed_site(wires: Wires, name: str, usual_kw: np.ndarray) -> tuple[Series, Series]:
    """The most and the least that a fixed site can move, by curtailing all or nothing."""

    def least(case: Case) -> np.ndarray:
        return fixed_demand(case, [name]) - wires.over(usual_kw, case)

    def most(case: Case) -> np.ndarray:
        return least(case) + case.available(name)

    return most, least


def _slot(block: pyo.Block, k: int, span: Span, wires: Wires) -> None:
    slot = block.slot[k]
    span.given(slot, "room", wires.series(wires.room_kw[:, k]))
    loads: list[tuple[Any, pyo.Var]] = []
    for i, (name, moved) in enumerate(block.moved.items()):
        weights = wires.weights[:, k, wires.sites.index(name)]
        if weights.any():
            varies = len(weights) > len(span.steps) and bool(np.ptp(weights))
            loads.append(
                (span.coefficient(slot, f"weight_{i}", wires.series(weights), varies), moved)
            )

    # A model that stands for many days needs a row at each time at which any of them uses the slot.
    used = wires.names[:, k] != ""
    if len(used) != len(span.steps):
        used = np.resize(used.reshape(-1, len(span.days[0])).any(axis=0), len(span.steps))

    @slot.Constraint(np.flatnonzero(used).tolist())
    def within(s: pyo.Block, t: int) -> object:
        """Each kW moved loads the limit by its site's weight."""
        return sum(weight[t] * moved[t] for weight, moved in loads) <= s.room[t] + block.excess
