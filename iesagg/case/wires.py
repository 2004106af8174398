"""The limits that count every site, member or not, as linear rows in the sites' draws."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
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
    """Rows laid out by step and slot, so that one day's model can take any other day's."""

    sites: tuple[str, ...]
    #: What each site draws when it stands alone: by step and site.
    usual_kw: np.ndarray
    #: As in a `Row`. A slot that is not in use has no name and no weights.
    names: np.ndarray
    weights: np.ndarray
    most_kw: np.ndarray
    per_kw: np.ndarray
    #: One row of each limit, by its name, for what all its rows have alike.
    limits: Mapping[str, Row]
    #: The day of these arrays on which a window of the case begins.
    first_day: int = 0

    @classmethod
    def of(cls, sites: tuple[str, ...], usual_kw: np.ndarray, rows: Iterable[Row]) -> "Wires":
        by_step: list[list[Row]] = [[] for _ in usual_kw]
        for row in rows:
            by_step[row.step].append(row)
        spare, slots = Row("", 0, np.zeros(len(sites)), 1.0), max(map(len, by_step))
        table = [row for own in by_step for row in [*own, *[spare] * (slots - len(own))]]
        shape = len(by_step), slots
        return cls(
            sites,
            usual_kw,
            np.array([row.name for row in table], str).reshape(shape),
            np.reshape([row.weights for row in table], (*shape, len(sites))),
            np.reshape([row.most_kw for row in table], shape),
            np.reshape([row.per_kw for row in table], shape),
            {row.name: row for row in table},
        )

    @property
    def rows(self) -> list[Row]:
        used = self.names != ""
        columns = used.nonzero()[0], self.weights[used], self.most_kw[used], self.per_kw[used]
        return [
            self.limits[name]._replace(step=step, weights=weights, most_kw=kw, per_kw=per_kw)
            for name, step, weights, kw, per_kw in zip(self.names[used], *columns, strict=True)
        ]

    @property
    def tangents(self) -> set[str]:
        """The names of the limits that are linearised."""
        return {name for name, row in self.limits.items() if row.tangent}

    @property
    def located(self) -> bool:
        """Whether it matters to some row which site draws a kW."""
        return bool(np.ptp(self.weights, axis=2).any())

    @property
    def room_kw(self) -> np.ndarray:
        """What standing alone leaves free in each row. It is negative where that breaks one."""
        return self.most_kw - np.einsum("tks,ts->tk", self.weights, self.usual_kw)

    def for_leavers(self) -> "Wires":
        """A group that leaves holds each limit, or loads it no more than standing alone does."""
        return replace(self, most_kw=self.most_kw - self.room_kw.clip(max=0))

    def over(self, values: np.ndarray, days: range, steps_per_day: int) -> np.ndarray:
        """One of these arrays by day and step. A day outside the period is like the nearest."""
        daily = values.reshape(len(values) // steps_per_day, steps_per_day, *values.shape[1:])
        return daily.take(np.add(days, self.first_day), axis=0, mode="clip")
