"""One day of one site, and what it can do and must pay if a step leaves its baseline."""

from typing import NamedTuple

import numpy as np

from iesagg.case import Case
from iesagg.model.tariff import DemandCharge
from iesagg.paper.closed_form import months
from iesagg.questions.baseline import brief_baselines, by_day
from iesagg.solving.labelled import Extreme
from iesagg.solving.solver import Solver


class Baseline(NamedTuple):
    """What a site does alone."""

    #: By day and step.
    net_kw: np.ndarray
    #: For each day, the greatest import of its month.
    peak_kw: np.ndarray


def baseline_of(case: Case, name: str) -> Baseline:
    base = brief_baselines(case)
    draw_kw = by_day(case, base.draw[name])
    peak_kw = np.empty(case.days)
    for month in months(case):
        peak_kw[month.days] = draw_kw[month.days].max(initial=0)
    return Baseline(by_day(case, base.net_demand[name]), peak_kw)


class SiteDay:
    """The LP of one site behind its own meter. `load` chooses the day."""

    def __init__(self, case: Case, name: str, baseline: Baseline) -> None:
        self.case = case
        self.solver = Solver.of(case, [name])
        self.scale = self.solver.scale
        #: The model's variable for the net demand, by step.
        (self.net_demand,) = self.solver.cluster.net_demands
        self._baseline = baseline
        self._excused_step: int | None = None

    def load(self, day: int) -> None:
        """Turn to a day, with every step's net demand free.

        A move within one day leaves the other days as they are. So it cannot lower the month's
        peak, and it pays the month's whole demand charge on any rise.
        """
        self.solver.load(day)
        self.solver.hold_capacities(self._baseline.peak_kw[day])
        self.solver.reset_bounds(self.net_demand)
        self.baseline_kw = self._baseline.net_kw[day]

    def free_only(self, free: np.ndarray) -> None:
        """Hold the net demand at its baseline, but in the steps that are marked ``free``."""
        slack_kw = np.where(free, np.inf, 0.0)
        self.solver.set_bounds(
            self.net_demand, self.baseline_kw - slack_kw, self.baseline_kw + slack_kw
        )

    def open_window(self, step: int) -> None:
        """Confine the rebound to ``rebound_hours`` around a step, if the case sets those."""
        hours = self.case.settings.units.rebound_hours
        if hours is not None:
            hours_away = np.abs(np.arange(self.case.steps_per_day) - step) * self.case.step_hours
            self.free_only(hours_away <= hours + 1e-9)

    def excuse_from_peak(self, step: int) -> None:
        """Leave this step, and no other, out of the peak that the site pays a demand charge on."""
        for block in self.solver.cluster.terms:
            if isinstance(block.term, DemandCharge):
                if self._excused_step is not None:
                    self.solver.set_limits(block.under_peak[self._excused_step], -np.inf, 0)
                self.solver.set_limits(block.under_peak[step], -np.inf, np.inf)
        self._excused_step = step

    def least_cost(self) -> float:
        """Eq. 4: the day's least cost."""
        return self.solver.least(self.solver.cost)

    def bound(self, step: int, sign: int) -> Extreme:
        """Eqs. 5-7: a step's greatest (+1) or least (-1) net demand, and the day's cost there."""
        return self.solver.extreme(self.net_demand[step], sign)

    def cost_at(self, step: int, net_kw: float) -> float:
        """Eq. 8: the day's least cost with one step's net demand fixed."""
        return self.solver.cost_at(self.net_demand[step], net_kw)
