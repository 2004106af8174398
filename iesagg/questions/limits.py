"""What the grid's limits are worth, and how far they would have to be loosened."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from iesagg.case import Case
from iesagg.case.messages import listed
from iesagg.errors import Infeasible
from iesagg.model.limits import GRID_LIMITS, limit
from iesagg.model.wires import Wires
from iesagg.solving.duals import prices_in
from iesagg.solving.labelled import Duals
from iesagg.solving.solver import Solver


def given_limits(case: Case) -> dict[str, float]:
    """The value of each of the `GRID_LIMITS`, infinite if it is left out."""
    return {name: limit(case.settings.cluster, name) for name in GRID_LIMITS}


def set_limits(solver: Solver, values: Mapping[str, float]) -> None:
    """Hold the meter to these limits, by name, and to no others."""
    greatest = solver.cluster.model.limits.component("greatest")
    if greatest is not None:
        solver.set_bounds(greatest, 0, [values.get(name, np.inf) for name in GRID_LIMITS])


def least_in_run(solver: Solver, name: str, others: Mapping[str, float]) -> float:
    """The least value of one limit that the loaded run can meet, given the others."""
    set_limits(solver, {**others, name: np.inf})
    return solver.least(solver.sum_of(solver.cluster.model.limits.greatest[name]))


def least_limit(solver: Solver, name: str, others: Mapping[str, float]) -> float:
    """The least value of one limit that every day can meet, given the others."""
    worst = 0.0
    for day in solver.first_days(range(solver.case.days)):
        solver.load(day)
        worst = max(worst, least_in_run(solver, name, others))
    return worst


def needed_limits(solver: Solver) -> dict[str, float]:
    """The least loosening of the limits that makes every day feasible.

    One limit is loosened if that is enough. If not, each in turn is set as tight as it can be.
    """
    settings = solver.case.settings.solver
    solver.stop_at(settings.time_limit_seconds, settings.gap * solver.scale.kw / 10)
    given = {name: kw for name, kw in given_limits(solver.case).items() if np.isfinite(kw)}
    for name in given:
        with suppress(Infeasible):
            return {name: least_limit(solver, name, given)}
    loosened: dict[str, float] = {}
    with suppress(Infeasible):
        for name, kw in given.items():
            loosened[name] = max(kw, workable(name, least_limit(solver, name, loosened)))
        return {name: kw for name, kw in loosened.items() if kw > given[name]}
    return {}


def workable(name: str, value: float) -> float:
    """Round a limit to two decimals, or more for a small power, on the side that still works."""
    decimals = 2
    if "_kw" in name and 0 < abs(value) < 1:
        decimals -= int(np.floor(np.log10(abs(value))))
    outwards = np.ceil if name.startswith("max") else np.floor
    return float(outwards(round(value * 10**decimals, 8))) / 10**decimals + 0.0


def shadow_prices(solver: Solver, duals: Duals) -> np.ndarray:
    """What one more kW of each limit would save in each step of the duals' runs.

    The columns are the `GRID_LIMITS`, and then the wires' slots. A ramp down counts as negative.
    """
    cluster = solver.cluster
    limits = [cluster.model.limits.component(name) for name in GRID_LIMITS]
    if cluster.wires:
        limits += [slot.within for slot in cluster.model.wires.slot.values()]
    prices = np.zeros((len(duals), len(cluster.span.steps), len(limits)))
    for k, constraint in enumerate(limits):
        if constraint is None:
            continue
        for index, by_run in zip(constraint, prices_in(solver, duals, constraint).T, strict=True):
            step, way = index if isinstance(index, tuple) else (index, 1)
            prices[:, step, k] -= way * by_run
    return prices.reshape(-1, len(limits))


def limit_names(case: Case, wires: Wires | None) -> np.ndarray:
    """The name of the limit behind each of those prices, over the period."""
    of_cluster = np.tile([f"[cluster] {name}" for name in GRID_LIMITS], (len(case.times), 1))
    return np.hstack([of_cluster, wires.names]) if wires else of_cluster


def in_words(names: Sequence[str]) -> str:
    """Some limits, as a sentence names them."""
    said = [name if name.startswith("[") else f"the {name}" for name in names]
    return listed(said, "limits", 4) or "the grid's limits"
