"""Where stores begin, and where a plan must leave them.

A store begins the period at its *starting level*. Every horizon should leave at least that much in
it, so no plan empties a store only because it cannot see further. It may leave more, or a store
that a wrong forecast has left too full would burn off the rest in its own losses. But where filling
it would earn money that perfect foresight cannot, the period must end at just that level.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.site import Installed

#: What stores, buildings and parked vehicles hold, in kWh, by site and device.
StoredKwh = Mapping[tuple[str, str], float]


def final_levels(dispatch: pd.DataFrame | None) -> StoredKwh:
    """Where a dispatch ends. A least-cost plan is a cycle, so that is also where it begins."""
    if dispatch is None:
        return {}
    rows = dispatch.dropna(subset="stored_kwh")
    return dict(
        zip(zip(rows["site"], rows["device"], strict=True), rows["stored_kwh"], strict=True)
    )


def starting_level(store: Installed, planned: StoredKwh) -> float:
    """The plan's level. Without a plan, it is the case's, or else half-way between the limits."""
    levels = store.block.levels
    unplanned = (levels.least + levels.most) / 2 if levels.initial is None else levels.initial
    kwh = planned.get((store.site, store.device.name), unplanned)
    return float(np.clip(kwh, levels.least, levels.most))


class Store(NamedTuple):
    """A device with a level, in an operator's model."""

    installed: Installed
    start_kwh: float
    #: For each day of the model, a variable: the level at which it is due at that day's end.
    due: list[Any]

    def due_between(self, case: Case, midnight: int, last_midnight: int) -> tuple[float, float]:
        """The least and the most that it should hold after so many days of the period.

        The horizon ends at ``last_midnight``.
        """
        daily = case.days_apart or case.settings.period.storage == "day"
        back_every_night = daily and self.installed.device.family != "vehicles"
        if back_every_night or (midnight == case.days and _pays_to_end_full(case)):
            return self.start_kwh, self.start_kwh
        if midnight in (last_midnight, case.days):
            return self.start_kwh, np.inf
        return -np.inf, np.inf


def _pays_to_end_full(case: Case) -> bool:
    """Whether a price is negative in the period's last two days, which is as far as plans see."""
    return bool(min(case.buy_price[-2:].min(), case.sell_price[-2:].min()) < 0)


def lenient_midnights(
    case: Case, today: int, open_end: int | None, surprised: bool, has_peak: bool
) -> list[int]:
    """After how many days of the period a store may miss its level, if that saves enough.

    ``open_end`` is where a horizon of several days ends. The period's own end is never among them,
    or a policy could gain by what it began with.
    """
    midnights = []
    if open_end is not None and open_end < case.days:
        midnights.append(open_end)
    # A wrong forecast should not set the month's peak, when tomorrow can make up for it.
    can_make_up = surprised and today + 1 < case.days
    if has_peak and (can_make_up or case.days_apart):
        midnights.append(today + 1)
    return midnights
