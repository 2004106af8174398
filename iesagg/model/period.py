"""Solve an operation over many days: its least cost, and one dispatch among the equally cheap."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.switches import Found, search
from iesagg.model.tariff import months
from iesagg.model.tie_breaks import break_ties
from iesagg.solving.decomposition import Optimum, Tangent, decompose

if TYPE_CHECKING:
    from iesagg.model.operation import Operation

#: Gives the costs of the loaded day, if they are not the ledger's. It may set bounds too.
Objective = Callable[[], np.ndarray] | None
#: In the search over sizes, a day may depart from a trial size at so many times its whole cost.
#: This is an exact penalty: the next is tried only if some day still departs at the optimum.
PREMIUMS = (4.0, 4e2, 4e4, 4e6)
#: The sample that starts that search has one day in so many, and so every day of the week.
SAMPLE = 8
#: With more columns than this, a day is solved faster afresh than from another day's basis.
LARGE = 30_000


def stretches(case: Case, shortest: bool = False) -> list[range]:
    """Runs of days that can be solved apart: months at most, or the ``shortest`` that there are."""
    if case.linked or case.options or (case.charged and np.ptp(case.billing_months, axis=1).any()):
        return [range(case.days)]
    if shortest and not case.charged:
        return [range(day, day + 1) for day in range(case.days)]
    return [month.days for month in months(case)]


def resume(op: Operation, day: int, objective: Objective = None) -> None:
    """Load a day, and start from where the search over capacities last left it."""
    if day != op.day:
        op.load(day)
        if day not in op.bases and len(op.costs) > LARGE:
            op.program.forget()
    if day in op.bases:
        op.program.basis = op.bases[day]
    op.program.set_objective(op.costs if objective is None else objective())


def relax(
    op: Operation,
    days: range,
    objective: Objective = None,
    near: np.ndarray | None = None,
    cost_only: bool = False,
) -> Found:
    """The least cost of these days if switches could be partly on.

    Days that share capacities are solved by Benders decomposition, starting from those ``near``.
    """
    program, firsts = op.program, days[:: op.days]
    ids = op.capacity_ids[[day // op.days for day in firsts]]
    op.hold(0.0)
    most, held = np.zeros((2, len(op.capacity_rates)))
    most[ids] = program.upper[op.capacity]
    free = (
        np.flatnonzero(np.minimum(most, op.capacity_rates) > 0)
        if len(firsts) > 1
        else np.empty(0, int)
    )
    peaks = op.capacities_used if free.size else None
    places = np.flatnonzero(np.isin(op.capacity, op.size))
    sized = bool(np.isin(ids[0, places], free).any())

    def solve(part: int, kw: np.ndarray, premium: float = 1.0) -> Tangent:
        resume(op, firsts[part], objective)
        held[free], own = kw, ids[part]
        if free.size:
            op.hold(held[own])
        if sized:
            for columns in op.size, op.left_over:
                program.set_costs(columns, premium * op.capacity_rates[own[places]])
        cost = program.solve()
        solution = None if cost_only and not free.size else program.values
        kept = None if cost_only else (solution, program.duals[op.coupling])
        if peaks is None or solution is None:
            return Tangent(cost, kw, kw, True, kept)
        op.bases[firsts[part]], rates = program.basis, program.costs[op.capacity]
        slopes = program.reduced_costs[op.capacity].clip(min=0) - rates
        slope, needs = np.zeros((2, len(held)))
        np.add.at(slope, own, slopes)
        np.maximum.at(needs, own, peaks(solution))
        # A day that has no use for a higher peak does not mind one. It may mind a larger device.
        flat = not sized and bool((np.abs(slope[free]) <= 1e-11 * op.capacity_rates[free]).all())
        off = np.abs(solution[op.size] - held[own[places]]) + solution[op.left_over]
        cost, strays = cost - rates @ held[own], bool((off > op.scale.noise_kw).any())
        return Tangent(cost, slope[free] * (not flat), needs[free], flat, kept, strays)

    with program.relaxed():
        if free.size:
            terms = len(firsts), op.capacity_rates[free], most[free]
            if sized:
                found = _size(op, solve, terms, None if near is None else near[free])
            else:
                start = (_first_guess(op, firsts, objective) if near is None else near)[free]
                least = _unavoidable(op, firsts, ids, objective)[free] if free.size > 1 else 0.0
                found = decompose(solve, *terms, start, op.scale.kw, least=least)
            held[free], cost, solves, mix = found
        else:
            solves = [solve(part, held[free]) for part in range(len(firsts))]
            cost, mix = sum(s.cost for s in solves), [(i, 1.0, s) for i, s in enumerate(solves)]
            if len(firsts) == 1 and held.size and not program.integer.any():
                held[ids[0]] = op.capacities_used(program.values)
    if cost_only:
        return Found(np.empty(0), cost, cost, held)
    duals = np.zeros((len(firsts), len(op.coupling)))
    for part, weight, one in mix:
        duals[part] += weight * one.kept[1]
    return Found(np.array([one.kept[0] for one in solves]), cost, cost, held, duals)


def _first_guess(op: Operation, firsts: range, objective: Objective) -> np.ndarray:
    """The peaks that the first day would buy if it paid only its share of their charges."""
    resume(op, firsts[0], objective)
    op.program.set_costs(op.capacity, op.program.costs[op.capacity] / len(firsts))
    op.program.solve()
    kw = np.zeros(len(op.capacity_rates))
    kw[op.capacity_ids[firsts[0] // op.days]] = op.capacities_used(op.program.values)
    return kw


def _unavoidable(op: Operation, firsts: range, ids: np.ndarray, objective: Objective) -> np.ndarray:
    """The peaks that the flows' own lower bounds set, as a fixed site's load does at its meter."""
    kw = np.zeros(len(op.capacity_rates))
    for day, own in zip(firsts, ids, strict=True):
        resume(op, day, objective)
        np.maximum.at(kw, own, op.capacities_used(op.program.lower.clip(min=0)))
    return kw


def _size(
    op: Operation,
    solve: Callable[..., Tangent],
    terms: tuple[int, np.ndarray, np.ndarray],
    start: np.ndarray | None,
) -> Optimum:
    """The decomposition with sizes among its capacities. A sample of the days gives its start."""
    (parts, rates, most), kw, radius = terms, op.scale.kw, 0.2
    op.program.set_bounds(op.left_over, 0, op.program.upper[op.size])
    try:
        if start is None:
            start = np.minimum(most / 2, kw) * np.isfinite(most)
            if len(sample := range(parts)[SAMPLE // 2 :: SAMPLE]) >= 8:
                few = lambda part, at: solve(sample[part], at, PREMIUMS[0])  # noqa: E731
                own = rates * len(sample) / parts
                start = decompose(few, len(sample), own, most, start, kw, radius, 1e-5).capacities
                radius = 0.03
        for premium in PREMIUMS:
            found = decompose(partial(solve, premium=premium), *terms, start, kw, radius)
            if not any(one.strays for one in found.solves):
                return found
            start = found.capacities
    finally:
        op.program.set_bounds(op.left_over, 0, 0)
    raise Infeasible("No sizes suit every day.")


def least_cost(op: Operation, days: range, label: str = "", objective: Objective = None) -> Found:
    """The least cost of these days: exactly, or with switches to within ``[solver] gap`` of it."""
    return search(op, relax(op, days, objective), label)


def settled(op: Operation, days: range, found: Found, objective: Objective = None) -> np.ndarray:
    """The solutions with these capacities and switches, with ties broken by one rule."""
    solutions, switched = [], op.program.integer.any()
    for day in days[:: op.days]:
        resume(op, day, objective)
        op.hold(found.capacities[op.capacity_ids[day // op.days]], built=True)
        with op.program.relaxed(found.solutions[0] if switched else None):
            op.program.solve()
            solutions.append(break_ties(op))
    return np.array(solutions)
