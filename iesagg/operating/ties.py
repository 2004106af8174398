"""Which of several equally cheap plans an operator follows.

A step must not depend on where the solver's last one ended, so no two plans may cost the same.
"""

import zlib

import numpy as np

from iesagg.solving.labelled import Objective
from iesagg.solving.rolling import RollingSolver

#: A share of the typical price that is too small to matter, but that the solver sees clearly.
TIE = 5e-5
#: Beside the model's preferences: what a kWh weighs if it is drawn today and not later, and what
#: a kW of the greatest import weighs for each hour of a step. The first outweighs the second.
TODAY = 0.16
GREATEST = 0.15
#: The weight of a kWh of anything, at most, times the number of steps. It is under a third of
#: what the model's preference for doing things early changes by from one step to the next.
ARBITRARY = 0.02


def tie_breaks(solver: RollingSolver, today: range) -> Objective:
    """Small costs, as shares of the typical price. ``today`` holds some of the model's steps.

    They are the model's own preferences, but with the later days first: what can as well wait for
    tomorrow does, since tomorrow may not need it. Arbitrary weights decide whatever is left.
    """
    cluster = solver.cluster
    span = cluster.span
    meter = cluster.model.meter
    has_later_days = today.stop < len(span.steps)
    total = solver.sum_of([])
    for variable, weights in cluster.preferences[0]:
        if np.ndim(weights):
            weights = np.roll(weights, today.stop)
        elif has_later_days and not span.is_by_step(variable):
            weights = GREATEST * span.hours
        total += solver.sum_of(variable, weights)
    if has_later_days:
        total += solver.sum_of([meter.bought[t] for t in today], TODAY * span.hours)
        total -= solver.sum_of([meter.sold[t] for t in today], TODAY * span.hours)

    most = ARBITRARY * span.hours / len(span.steps)
    variables = cluster.by_step
    weights = np.array([arbitrary(variable.name, len(span.steps)) for variable in variables])
    return TIE * (total + solver.sum_of(variables, most * weights))


def arbitrary(name: str, count: int) -> np.ndarray:
    """Numbers between 0 and 1 with no pattern, which are always the same for one name."""
    return np.random.default_rng(zlib.crc32(name.encode())).random(count)
