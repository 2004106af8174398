"""How a solved group is run over the whole period, and at what internal prices."""

from typing import NamedTuple

from iesagg.planning.benders import GroupCosts
from iesagg.planning.internal_prices import Prices, internal_prices
from iesagg.questions.outcome import Outcome, joined, read
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.costing import solver_for
from iesagg.sharing.groups import Group
from iesagg.solving import period
from iesagg.solving.labelled import Found, Solution
from iesagg.solving.workers import Call, side_by_side


class _Part(NamedTuple):
    """The dispatch of some days: as tables, and as the solver needs it to find the prices."""

    outcome: Outcome
    solutions: Solution


def _dispatch_part(conditions: Conditions, group: Group, days: range, found: Found) -> _Part:
    solver = solver_for(conditions, group)
    solutions = period.dispatch(solver, days, found)
    return _Part(read(solver, solutions, solver.case.window(days)), solutions)


def calls_for_dispatch(costs: GroupCosts, group: Group) -> list[Call]:
    """What dispatches a solved group, for each part of the period."""
    known = costs.solved[group].found
    if group in costs.inherited:  # Other limits leave other optima.
        known = tuple(found._replace(face=None) for found in known)
    parts = zip(period.stretches(costs.case), known, strict=True)
    return [Call(_dispatch_part, (costs.conditions, group, days, found)) for days, found in parts]


def _dispatch_parts(costs: GroupCosts, group: Group) -> list[_Part]:
    return side_by_side(calls_for_dispatch(costs, group), "Dispatch")


def dispatch(costs: GroupCosts, group: Group) -> Outcome:
    """One of the group's least-cost ways to run."""
    return joined([part.outcome for part in _dispatch_parts(costs, group)])


def prices_of(costs: GroupCosts, group: Group) -> Prices:
    """The internal prices of that dispatch."""
    return Prices.concatenate(side_by_side(calls_for_prices(costs, group), "Prices"))


def calls_for_prices(costs: GroupCosts, group: Group) -> list[Call]:
    """What finds those prices, for each part of the period."""
    parts = zip(
        period.stretches(costs.case),
        _dispatch_parts(costs, group),
        costs.solved[group].found,
        strict=True,
    )
    return [
        Call(internal_prices, (costs.conditions, group, days, part.solutions, found.duals))
        for days, part, found in parts
    ]
