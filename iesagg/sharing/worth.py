"""The worth of coalitions: their greatest savings a day behind one meter, without its limits.

It is net of joining costs, and each coalition pays the demand charge on its own best peak.
Bit ``i`` of a coalition's mask is ``members[i]``, and the bit after the last is the community.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from iesagg.case import Case
from iesagg.model.ledger import COMMUNITY as COMMUNITY
from iesagg.model.period import relax, stretches
from iesagg.model.reuse import reused
from iesagg.questions.baseline import baselines
from iesagg.questions.plan import joining_fees, joining_paid
from iesagg.solving.workers import spread
from iesagg.tolerance import Scale

#: Under a demand charge, one task solves a month for this many coalitions.
BATCH = 16


def every_worth(case: Case, members: tuple[str, ...]) -> np.ndarray:
    """The worth of every coalition, indexed by mask."""
    # In Gray-code order one player comes or goes at a time, so each solve starts near its answer.
    # The small sites, which are the quickest to re-solve, come and go most often.
    by_size = np.argsort([len(case.site(name).devices) for name in members], kind="stable")
    order = [0]
    for i in [*by_size.tolist(), len(members)]:
        order += [mask | 1 << i for mask in reversed(order)]
    return worth_of(case, members, order)[np.argsort(order)]


def worth_of(case: Case, members: tuple[str, ...], masks: Sequence[int]) -> np.ndarray:
    """The worth of the given coalitions over the whole period."""
    alone = np.array(costs_alone(case, members))
    spans = stretches(case, shortest=True)
    size = BATCH if len(spans) < case.days else len(masks)
    tasks = [
        (case, members, span, alone[span].sum(axis=0).tolist(), tuple(masks[i : i + size]))
        for span in spans
        for i in range(0, len(masks), size)
    ]
    gross = np.concatenate(spread(_worths, tasks, "Coalitions")).reshape(-1, len(masks))
    bits = np.array([[mask >> i & 1 for i in range(len(members) + 1)] for mask in masks])
    beside = bits[:, -1] * bool(case.community)
    paid = joining_paid(joining_fees(case, members), bits[:, :-1], beside)
    worth = gross.sum(axis=0) / case.days - paid.sum(axis=1)
    return np.where(np.abs(worth) > tolerance(case, members), worth, 0.0)


def costs_alone(case: Case, members: tuple[str, ...]) -> list[list[float]]:
    """Each day's stand-alone cost of each player."""
    cost = baselines(case).daily_cost
    return np.column_stack([cost[list(members)], cost[list(case.community)].sum(axis=1)]).tolist()


def tolerance(case: Case, members: tuple[str, ...]) -> float:
    """Money a day below which a difference between two costs is the solver's rounding."""
    least = 0.01 * Scale.of(case, [*members, *case.community]).noise_money
    return least + 1e-8 * float(np.abs(costs_alone(case, members)).sum()) / case.days


def span_game(
    case: Case, members: tuple[str, ...], span: range, alone: list[float]
) -> Callable[[int], float]:
    """A function from a mask to what that coalition saves before joining costs, by warm solves.

    ``span`` is one day, or a month under a demand charge. ``alone`` is what it costs each player.
    """
    joint, near = reused(case, members, limits=False), None

    @cache
    def worth(mask: int) -> float:
        nonlocal near
        inside = [bool(mask >> i & 1) for i in range(len(alone))]
        if sum(inside[:-1]) + inside[-1] * len(case.community) < 2:
            return 0.0  # A site by itself runs its baseline.
        joint.admit(inside)
        found = relax(joint, span, near=near, cost_only=True)
        near = found.capacities
        return float(np.dot(alone, inside) - found.cost)

    return worth


def _worths(
    case: Case, members: tuple[str, ...], span: range, alone: list[float], masks: tuple[int, ...]
) -> list[float]:
    return list(map(span_game(case, members, span, alone), masks))
