"""Which of many equally cheap dispatches is preferred, so that no result is left to a solver."""

from collections.abc import Sequence

import numpy as np
import pyomo.core as pyo

from iesagg.model.site import SHIFTERS
from iesagg.model.span import Span

#: Variables, each with its weight or a weight for each of its steps. The least sum is preferred.
Preference = list[tuple[pyo.Var, np.ndarray | float]]

#: The least weight on a kWh that a store gives. It is more than doing things early can gain.
LEAST_AGAINST_CYCLING = 0.3
#: It may have taken several kWh of electricity, each of which counts for about 2 if curtailed.
PER_KWH_LOST_IN_A_PIPE = 10


def _uneven(count: int) -> np.ndarray:
    """Rising weights near zero, spaced so that no two sums of them are equal."""
    return np.sqrt(np.linspace(0.3, 2.3, count)) - 1


def at_the_meter(model: pyo.Block, span: Span, parties: Sequence[pyo.Block]) -> Preference:
    """A lower peak, then using renewable energy, then exporting it, and last doing things early.

    The flows at the meter are then unique, and so are a plan's objectives and fluctuation.
    """
    hours = span.hours
    later = 0.1 * _uneven(len(span.steps))
    devices = [each.block for site in model.site.values() for each in site.installed]
    wishes = [
        ([model.meter], "bought", hours * later),
        ([model.meter], "sold", hours * (1 - later)),
        (parties, "curtailed", hours * (2 + 0.7 * later)),
        (devices, "curtailed", hours * (2.1 + 0.7 * later)),
        # No site takes and gives at once.
        (parties, "take", hours * 0.1),
        ([model.meter], "returned", hours * 0.1),
    ]
    preference: Preference = [
        (block.component(name), weights)
        for blocks, name, weights in wishes
        for block in blocks
        if span.is_by_step(block.component(name))
    ]
    if model.limits.component("greatest") is not None:
        preference.append((model.limits.greatest["max_import_kw"], 10.0))
    if span.time_runs_on:
        preference += _against_waste(model, span)
    return preference + _against_idle_flows(model, span)


def _against_idle_flows(model: pyo.Block, span: Span) -> Preference:
    """A pipe carries nothing that earns nothing, and never burns off a surplus in its losses."""
    preference: Preference = []
    for site in model.site.values():
        for _, device, block in site.installed:
            if device.family == "pipe":
                weight = LEAST_AGAINST_CYCLING + PER_KWH_LOST_IN_A_PIPE * (1 - device.efficiency)
                weights = span.hours * weight * (1 + 0.01 * _uneven(len(span.steps)))
                preference += [(block.out, weights), (block.back, weights)]
    return preference


def _against_waste(model: pyo.Block, span: Span) -> Preference:
    """A store's losses count for more than curtailment, so it never burns off a surplus.

    One that loses nothing still rests where moving energy would earn nothing.
    """
    preference: Preference = []
    for site in model.site.values():
        for _, device, block in site.installed:
            if device.family in ("store", *SHIFTERS):
                round_trip = span.period.efficiency(device).min() ** 2
                lost_per_kwh = 1 / round_trip - 1
                weight = max(0.01 + 3 * lost_per_kwh, LEAST_AGAINST_CYCLING)
                preference.append((block.discharge, span.hours * weight))
    return preference


def among_the_sites(model: pyo.Block, span: Span) -> Preference:
    """Weights that differ by site and step, which make each site's net demand unique too."""
    by_step = 2 + _uneven(len(span.steps))
    by_site = 2 + _uneven(len(model.site))
    return [(site.net_demand, by_site[k] * by_step) for k, site in model.site.items()]
