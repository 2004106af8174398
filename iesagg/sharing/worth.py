"""The worth of a group: its greatest savings a day, against its sites standing alone.

A worth is net of joining costs, and each group pays the demand charges on its own best peaks.
"""

from collections.abc import Sequence

import numpy as np

from iesagg.case import Case
from iesagg.questions.baseline import baselines
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.costing import least_costs
from iesagg.sharing.games import every_coalition
from iesagg.sharing.groups import Group
from iesagg.solving.period import stretches
from iesagg.solving.workers import spread
from iesagg.tolerance import Scale

#: Where days cannot be solved apart, one task solves a month for this many groups.
BATCH = 16


def coalition(case: Case, members: Sequence[str], inside: np.ndarray) -> Group:
    """A group of some members. ``inside`` has a flag for each, and last one for the community."""
    names = [name for name, is_in in zip(members, inside[:-1], strict=True) if is_in]
    return Group.of(case, names, community=bool(inside[-1]))


def every_worth(conditions: Conditions, members: Sequence[str]) -> np.ndarray:
    """The game of these members and, last, the community: each coalition's worth, by its mask."""
    case = conditions.case
    # In Gray-code order one player comes or goes at a time, so each solve starts near its answer.
    # The small sites, which are the quickest to solve again, come and go most often.
    by_size = np.argsort([len(case.site(name).devices) for name in members], kind="stable")
    masks = [0]
    for player in [*by_size.tolist(), len(members)]:
        masks += [mask + 2**player for mask in reversed(masks)]
    inside = every_coalition(len(members) + 1)
    worth = np.empty(len(masks))
    groups = [coalition(case, members, inside[mask]) for mask in masks]
    worth[masks] = worth_of(conditions, members, groups)
    return worth


def worth_of(conditions: Conditions, members: Sequence[str], groups: Sequence[Group]) -> np.ndarray:
    """The worths of some groups of these members, over the whole period."""
    case = conditions.case
    parts = stretches(case, shortest=True)
    size = BATCH if len(parts) < case.days else len(groups)
    batches = [tuple(groups[first : first + size]) for first in range(0, len(groups), size)]
    tasks = [
        (conditions, tuple(members), days, alone, batch)
        for days, alone in zip(parts, costs_alone(case, parts), strict=True)
        for batch in batches
    ]
    by_part = np.concatenate(spread(savings_on, tasks, "Coalitions")).reshape(len(parts), -1)
    worth = by_part.sum(axis=0) / case.days
    return np.where(np.abs(worth) > rounding(case, members), worth, 0.0)


def costs_alone(case: Case, parts: Sequence[range]) -> list[dict[str, float]]:
    """For each part of the period, what each site pays alone, by its name."""
    cost = baselines(case).daily_cost
    by_day = cost.to_numpy()
    return [
        dict(zip(cost.columns, by_day[days].sum(axis=0).tolist(), strict=True)) for days in parts
    ]


def savings_on(
    conditions: Conditions,
    members: tuple[str, ...],
    days: range,
    alone: dict[str, float],
    groups: Sequence[Group],
) -> list[float]:
    """What each of some groups of these members saves over some days. See `costs_alone`."""
    case = conditions.case
    # A site by itself runs its baseline and saves nothing.
    to_solve = [group for group in dict.fromkeys(groups) if len(group.sites(case)) > 1]
    savings = dict.fromkeys(groups, 0.0)
    for group, cost in zip(to_solve, least_costs(conditions, members, days, to_solve), strict=True):
        savings[group] = sum(alone[name] for name in group.sites(case)) - cost
    return [savings[group] for group in groups]


def rounding(case: Case, members: Sequence[str]) -> float:
    """Money a day below which a worth is the solver's rounding."""
    sites = [*members, *case.community]
    cost = baselines(case).daily_cost
    size = cost[list(members)].abs().sum(axis=1) + cost[list(case.community)].sum(axis=1).abs()
    return 0.01 * Scale.of(case, sites).noise_money + 1e-8 * float(size.mean())
