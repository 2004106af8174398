"""Steering a peak that is billed for many days, in a model of only a day or two."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.model.span import Capacity
from iesagg.operating.forecast import PAST
from iesagg.operating.peak_guess import TIERS, Tiers, guess_peak, later_worth
from iesagg.solving.labelled import Objective
from iesagg.solving.rolling import RollingSolver


class Calendar(NamedTuple):
    """When one charge on a peak applies. Arrays are by day and step of the period."""

    #: Money for a kW and month.
    charge: float
    #: Which bill's peak a step is under, whether it can set that peak, and its part of the charge.
    labels: np.ndarray
    counts: np.ndarray
    rates: np.ndarray

    def share(self, label: int) -> float:
        """What a kW of one bill's peak costs, as a share of the charge for a month."""
        return float(self.rates[self.labels == label].sum() / self.charge)

    def rate(self, day: int) -> float:
        """What a kW costs of the peak with which a day begins."""
        return self.charge * self.share(self.labels[day, 0])

    def under_first(self, day: int) -> np.ndarray:
        """Which of a day's steps can set the peak with which it begins."""
        return self.counts[day] & (self.labels[day] == self.labels[day, 0])

    def days(self, label: int) -> np.ndarray:
        """The days that can set one bill's peak."""
        label_at_noon = self.labels[:, self.labels.shape[1] // 2]
        return np.flatnonzero((label_at_noon == label) & self.counts.any(axis=1))


def _nothing_later(paid_kw: float) -> Tiers:
    return Tiers(np.zeros(TIERS), np.zeros(TIERS))


class Steering(NamedTuple):
    """What an operator takes one peak to cost, for one day."""

    #: So many kW are paid for anyway, as is the peak so far. A kW above that costs ``share`` of
    #: the charge for a month.
    paid_kw: float
    share: float
    #: What later days would pay back for each kW, if so many are paid for.
    tiers: Callable[[float], Tiers] = _nothing_later
    #: The same of the next bill's peak, if summer time hands that the day's last steps.
    next_paid_kw: float = 0.0
    next_share: float = 0.0
    #: The guess of where the peak will end up.
    guess_kw: float = np.nan


class Peak:
    """One charge on a peak at one meter, as the model declares it. ``case`` is the real period."""

    def __init__(self, capacity: Capacity, case: Case) -> None:
        self.capacity = capacity
        self.term_block = capacity.variable.parent_block()
        self.term = term = self.term_block.term
        self.owner: str = self.term_block.meter.owner
        #: What the meter imports, by step.
        self.imported = self.term_block.meter.bought
        self.calendar = Calendar(
            term.charge, term.labels(case), term.counts(case), term.rates(case)
        )

    def add_steering(self, block: pyo.Block) -> None:
        """Add the tiers of the model's single peak, and the peak of the next bill."""
        self.block = block
        labels = self.calendar.labels
        steps_handed_on = np.flatnonzero((labels != labels[:, :1]).any(axis=0)).tolist()
        block.tier = pyo.Var(range(TIERS), bounds=(0, 0))
        block.next_peak = pyo.Var(bounds=(0, None))

        @block.Constraint()
        def within_peak(b: pyo.Block) -> object:
            """Only the tiers that the peak covers earn their credit."""
            return sum(b.tier.values()) <= self.capacity.at(0)

        @block.Constraint(steps_handed_on)
        def under_next_peak(b: pyo.Block, t: int) -> object:
            return self.imported[t] <= b.next_peak

    def needless(self, day: int) -> list[Any]:
        """The constraints that would put a step under another bill's peak than its own.

        The model begins with this day of the period. Only that day is steered by the next bill.
        """
        labels = self.calendar.labels[day:].ravel()
        counts = self.calendar.counts[day]
        needless = []
        for t, constraint in self.term_block.under_peak.items():
            if t >= len(labels) or labels[t] != labels[0]:
                needless.append(constraint)
        for t, constraint in self.block.under_next_peak.items():
            if labels[t] == labels[0] or not counts[t]:
                needless.append(constraint)
        return needless

    def price(
        self, solver: RollingSolver, day: int, steering: Steering, so_far_kw: Mapping[int, float]
    ) -> Objective:
        """Bound it as the steering says, given each bill's peak so far. Return what it costs."""
        block = self.block
        labels = self.calendar.labels[day]
        paid_kw = max(steering.paid_kw, so_far_kw.get(labels[0], 0.0))
        next_paid_kw = 0.0
        if labels[-1] != labels[0]:
            next_paid_kw = max(steering.next_paid_kw, so_far_kw.get(labels[-1], 0.0))
        tiers = steering.tiers(paid_kw)
        solver.set_bounds(self.capacity.variable, paid_kw, np.inf)
        solver.set_bounds(block.next_peak, next_paid_kw, np.inf)
        solver.set_bounds(block.tier, 0, tiers.width_kw)
        shares = solver.sum_of(self.capacity.variable, steering.share)
        shares += solver.sum_of(block.next_peak, steering.next_share)
        shares -= solver.sum_of(block.tier, tiers.worth)
        return self.calendar.charge * shares


def steer(
    calendar: Calendar,
    curves: Mapping[int, np.ndarray],
    horizon: range,
    policy: str,
) -> Steering:
    """How a policy steers a peak on the first day of the ``horizon``.

    ``curves`` are the peak's demand curves by day.
    """
    today = horizon.start
    label = calendar.labels[today, 0]
    share = calendar.share(label)
    days = calendar.days(label)
    if policy == "foresight":
        days_like_these = days.tolist()
        days_left = len(days)
    else:
        days_like_these = list(range(today - PAST, today))
        days_left = len(days[days >= today])
    known = [curves[day] for day in days_like_these if day in curves]
    guess_kw = guess_peak(known, days_left, share)

    if policy == "rolling":
        days_later = len(days[days >= horizon.stop])
        tiers = lru_cache(1)(partial(later_worth, known, days_later, share))
        steering = Steering(0.0, share, tiers, guess_kw=guess_kw)
    else:  # A plan that is not revised during the day does better with room up to the guess.
        steering = Steering(guess_kw, share, guess_kw=guess_kw)

    next_label = calendar.labels[today, -1]
    if next_label == label:
        return steering
    next_share = calendar.share(next_label)
    next_guess_kw = guess_peak(known, len(calendar.days(next_label)), next_share)
    return steering._replace(next_paid_kw=next_guess_kw, next_share=next_share)
