"""The limits on the cluster's meter (Eqs. 28 to 30)."""

import numpy as np
import pyomo.core as pyo

from iesagg.case.settings import Cluster
from iesagg.model.ramps import DOWN, UP
from iesagg.model.span import Span

#: The limits that the model holds, each as the upper bound of one variable.
GRID_LIMITS = ("max_import_kw", "max_export_kw", "max_grid_ramp_kw")


def limit(limits: Cluster, name: str) -> float:
    """A limit's value, infinite if it is left out."""
    value = getattr(limits, name)
    if value is not None:
        return value
    return np.inf if name.startswith("max") else -np.inf


def grid_limits(block: pyo.Block, span: Span, meter: pyo.Block) -> None:
    """Each constraint is named after its setting, and its first index is the step."""
    limits = span.case.settings.cluster
    block.greatest = pyo.Var(GRID_LIMITS, bounds=lambda _, name: (0, getattr(limits, name)))
    # Some of the sites' own meters may buy while others sell. A shared meter nets.
    both_ways = span.case.own_meters

    @block.Constraint(span.steps)
    def max_import_kw(b: pyo.Block, t: int) -> object:
        """Eqs. 23 and 28: the peak covers every step's import."""
        imported = meter.bought[t] - meter.sold[t] if both_ways else meter.bought[t]
        return imported <= b.greatest["max_import_kw"]

    @block.Constraint(span.steps if limits.max_export_kw is not None else [])
    def max_export_kw(b: pyo.Block, t: int) -> object:
        """Eq. 29: the grid takes only so much back."""
        exported = meter.sold[t] - meter.bought[t] if both_ways else meter.sold[t]
        return exported <= b.greatest["max_export_kw"]

    if limits.max_grid_ramp_kw is not None:
        _ramp_at_the_meter(block, span, meter)


def _ramp_at_the_meter(block: pyo.Block, span: Span, meter: pyo.Block) -> None:
    block.net_import = pyo.Expression(span.steps, rule=lambda _, t: meter.bought[t] - meter.sold[t])
    if span.time_runs_on:
        block.net_import_before = pyo.Var()
        span.state("net_import_kw", block.net_import_before, block.net_import)

    @block.Constraint(span.ramped, [UP, DOWN])
    def max_grid_ramp_kw(b: pyo.Block, t: int, way: int) -> object:
        """The convex companion of Eq. 30."""
        before = b.net_import[t - 1] if t else b.net_import_before
        return way * (b.net_import[t] - before) <= b.greatest["max_grid_ramp_kw"]
