"""The limits on the cluster's meter (Eqs. 28 to 30), and on the wires that all sites share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.case.messages import listed
from iesagg.case.settings import Cluster
from iesagg.model.ledger import Series
from iesagg.model.site import fixed_demand
from iesagg.model.span import Span

if TYPE_CHECKING:
    from iesagg.model.operation import Operation

#: The limits that the LP holds, each as the upper bound of one variable.
GRID_LIMITS = ("max_import_kw", "max_export_kw", "max_grid_ramp_kw")


def limit(limits: Cluster, name: str) -> float:
    """A limit's value, infinite if it is left out."""
    value = getattr(limits, name)
    return value if value is not None else np.inf if name.startswith("max") else -np.inf


def grid_limits(block: pyo.Block, span: Span, meter: pyo.Block) -> None:
    """Each constraint is named after its setting, and its first index is the step."""
    limits, steps, count = span.case.settings.cluster, span.steps, len(span.days[0])
    ramped = [t for t in steps if t % count and limits.max_grid_ramp_kw is not None]
    block.greatest = pyo.Var(GRID_LIMITS, bounds=lambda _, name: (0, getattr(limits, name)))
    both = int(hasattr(meter, "shared"))  # What is not shared is bought and sold in the same step.

    @block.Constraint(steps)
    def max_import_kw(b: pyo.Block, t: int) -> object:
        """Eqs. 23 and 28: the peak covers every step's import."""
        return meter.bought[t] - both * meter.sold[t] <= b.greatest["max_import_kw"]

    @block.Constraint(steps if limits.max_export_kw is not None else [])
    def max_export_kw(b: pyo.Block, t: int) -> object:
        """Eq. 29: the grid takes only so much back."""
        return meter.sold[t] - both * meter.bought[t] <= b.greatest["max_export_kw"]

    @block.Constraint(ramped, [1, -1])
    def max_grid_ramp_kw(b: pyo.Block, t: int, sign: int) -> object:
        """The convex companion of Eq. 30."""
        change = meter.bought[t] - meter.sold[t] - meter.bought[t - 1] + meter.sold[t - 1]
        return sign * change <= b.greatest["max_grid_ramp_kw"]


def wire_limits(block: pyo.Block, span: Span, parties: Sequence[pyo.Block]) -> None:
    """The rows of ``case.wires``, in what the parties move from their baselines.

    A site that is not in the model, or is switched off, moves nothing, and so is still counted.
    """
    wires, steps = span.period.wires, span.steps
    assert wires is not None

    def series(values: np.ndarray) -> Series:
        return lambda case: (case.wires or wires).over(values, range(case.days), case.steps_per_day)

    #: What is moved, by the name of a site. Where weights are alike, one stands for its party.
    block.moved = {}
    for party in parties:
        usual = {name: wires.usual_kw[:, wires.sites.index(name)] for name in party.sites}
        span.given(party, "usual", series(np.sum(list(usual.values()), axis=0)))
        split = wires.located and len(usual) > 1  # Then curtailment belongs to a site.
        names = [s for s in usual if span.period.available(s).any()] if split else party.sites[:1]
        for i, name in enumerate(names):
            party.add_component(f"moved_{i}", moved := pyo.Var(steps))
            block.moved[name] = moved
            if split:
                least = fixed_demand(span.period, [name]).ravel() - usual[name]
                most = least + span.period.available(name).ravel()
                span.bound(moved, series(most), series(least))

        @party.Constraint(steps if names else [])
        def moves(p: pyo.Block, t: int, names: Sequence[str] = names) -> object:
            return sum(block.moved[name][t] for name in names) == p.draw(t) - p.usual[t]

    # Only the search for a limit that cannot be held opens ``excess``.
    block.excess = pyo.Var(bounds=(0, 0))
    block.slot = pyo.Block(range(wires.names.shape[1]))
    for k, slot in block.slot.items():
        span.given(slot, "room", series(wires.room_kw[:, k]))
        loads = []
        for i, (name, moved) in enumerate(block.moved.items()):
            if (values := wires.weights[:, k, wires.sites.index(name)]).any():
                varies = span.case.days < span.period.days and np.ptp(values)
                loads.append((span.parameter(slot, f"weight_{i}", series(values), varies), moved))

        # A daily model needs a row only at the times at which some day uses this slot.
        days = range(span.period.days)
        used = wires.over(wires.names[:, k] != "", days, len(span.days[0])).reshape(-1, len(steps))

        @slot.Constraint(np.flatnonzero(used.any(axis=0)).tolist())
        def within(s: pyo.Block, t: int, loads: list = loads) -> object:
            """Each kW moved loads the limit by its site's weight."""
            return sum(w[t] * moved[t] for w, moved in loads) <= s.room[t] + block.excess


def shadow_prices(op: Operation, duals: np.ndarray) -> np.ndarray:
    """What one more kW of each limit would save in each step, from the coupling rows' duals.

    The columns are the `GRID_LIMITS`, and then the wires' slots. A ramp down counts as negative.
    """
    slots = [slot.within for slot in getattr(op.model.wires, "slot", {}).values()]
    families = [*(getattr(op.model.limits, name, {}) for name in GRID_LIMITS), *slots]
    prices = np.zeros((len(duals), len(op.span.steps), len(families)))
    for k, rows in enumerate(families):
        found = duals[:, np.searchsorted(op.coupling, op.program.rows(rows))].T
        for index, dual in zip(rows, found, strict=True):
            t, sign = index if isinstance(index, tuple) else (index, 1)
            prices[:, t, k] -= sign * dual
    return prices.reshape(-1, len(families))


def limit_names(case: Case) -> np.ndarray:
    """The name of the limit behind each of those prices, over the period."""
    own = np.tile([f"[cluster] {name}" for name in GRID_LIMITS], (len(case.times), 1))
    return np.hstack([own, case.wires.names]) if case.wires else own


def in_words(names: Sequence[str]) -> str:
    """Some limits, as a sentence names them."""
    said = [name if name.startswith("[") else f"the {name}" for name in names]
    return listed(said, "limits", 4) or "the grid's limits"
