"""Shapley values by sampling, for clusters with too many coalitions to solve them all.

A worth is a mean over days, so one sample is one order of the members on one day. Three things
keep the noise down: the period is cut into runs of days that are each sampled (stratification),
every order is paired with its reverse (antithetic sampling), and the community's place in the
order is averaged exactly. Under a demand charge a sample takes a whole month, so there are fewer.

Joining costs are the same every day, so their Shapley values are worked out and not sampled.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from iesagg.case import Case
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.groups import Group, joining_paid
from iesagg.sharing.worth import costs_alone, savings_on
from iesagg.solving.period import stretches
from iesagg.solving.workers import spread

CONFIDENCE = 0.95
#: The two games. In the paper's, the community is there from the start and only members join.
ALL_PLAYERS, MEMBERS_ONLY = 0, 1


class Estimate(NamedTuple):
    """Money a day: for each member, and last for the community."""

    values: np.ndarray
    #: Half the width of each value's confidence interval.
    margins: np.ndarray


def orders_sampled(case: Case) -> int:
    """``[accounts] shapley_samples``, or a tenth of it under a demand charge; an even number."""
    orders = case.settings.accounts.shapley_samples
    if case.settings.tariff.all_peaks:
        orders //= 10
    return 2 * max(orders // 2, 2)


def sample_shapley(
    case: Case, members: tuple[str, ...], total: float, added: float
) -> tuple[Estimate, Estimate]:
    """The Shapley values in the game of all players, and then in the game of the members only.

    ``total`` and ``added`` are the exact worths of everyone together in those two games.
    """
    pairs = orders_sampled(case) // 2
    parts = stretches(case, shortest=True)
    runs = np.array_split(np.arange(case.days), min(len(parts), pairs // 2))
    run_of_pair = np.arange(pairs) % len(runs)
    rng = np.random.default_rng(case.settings.search.seed)
    day_of_pair = [rng.choice(runs[run]) for run in run_of_pair]
    orders = np.array([rng.permutation(len(members)) for _ in range(pairs)])
    samples = _sample(case, members, orders, day_of_pair)

    strata = [samples[run_of_pair == run] for run in range(len(runs))]
    weights = np.array([len(run) / case.days for run in runs])
    paid = joining_paid(case, Group.of(case, members).joins)
    fees = np.array([*(paid[case.candidates.index(name)] for name in members), 0.0])

    def estimate(game: int, worth: float, joining: np.ndarray) -> Estimate:
        gross = _estimate([stratum[:, game] for stratum in strata], weights, worth + fees.sum())
        return Estimate(gross.values - joining, gross.margins)

    if case.community:
        # Beside the community, each member pays its joining cost as soon as it comes.
        return estimate(ALL_PLAYERS, total, _shapley_of_fees(fees)), estimate(
            MEMBERS_ONLY, added, fees
        )
    joining = np.append(_shapley_of_fees(fees[:-1]), 0.0)
    return estimate(ALL_PLAYERS, total, joining), estimate(MEMBERS_ONLY, added, joining)


def _shapley_of_fees(fees: np.ndarray) -> np.ndarray:
    """Each player's share of the joining costs.

    A player adds its own fee unless it comes first. Coming second, it adds the first one's too.
    """
    n = len(fees)
    if n < 2:
        return fees
    mean_of_others = (fees.sum() - fees) / (n - 1)
    return fees * (n - 1) / n + mean_of_others / n


def _sample(
    case: Case, members: tuple[str, ...], orders: np.ndarray, days: list[int]
) -> np.ndarray:
    """What each player adds in each order, on that order's day: by order, game and player."""
    parts = stretches(case, shortest=True)
    part_of_day = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    part_of_order = part_of_day[days]
    # The orders of one day share a model. An order on a whole month is a task by itself.
    if case.settings.tariff.all_peaks:
        batches = [np.array([order]) for order in range(len(orders))]
    else:
        batches = [np.flatnonzero(part_of_order == part) for part in np.unique(part_of_order)]
    alone = costs_alone(case, parts)
    tasks = []
    for batch in batches:
        part = part_of_order[batch[0]]
        tasks.append((case, members, parts[part], alone[part], orders[batch].tolist()))
    samples = np.empty((len(orders), 2, len(members) + 1))
    for batch, added in zip(batches, spread(_added, tasks, "Sampled orders"), strict=True):
        samples[batch] = added
    return samples


def _walk(case: Case, names: list[str], community: bool) -> list[Group]:
    """The groups on the way, as members come in one by one and then leave in the same order."""
    coming = [names[:count] for count in range(len(names) + 1)]
    leaving = [names[count:] for count in range(1, len(names) + 1)]
    return [Group.of(case, inside, community) for inside in coming + leaving]


def _added(
    case: Case,
    members: tuple[str, ...],
    days: range,
    alone: dict[str, float],
    orders: list[list[int]],
) -> np.ndarray:
    """What each player adds a day before joining costs, as the mean of an order and its reverse."""
    n = len(members)
    groups = [
        group
        for order in orders
        for community in (False, True)
        for group in _walk(case, [members[i] for i in order], community)
    ]
    savings = np.array(savings_on(Conditions(case), members, days, alone, groups)) / len(days)
    joining = [joining_paid(case, group.joins, group.community).sum() for group in groups]
    walks = (savings + joining).reshape(len(orders), 2, 2 * n + 1)

    community_is_in = np.arange(1, n + 1) / (n + 1)  # The chance of that, as each member comes.
    added = np.zeros((len(orders), 2, n + 1))
    for sample, order, walk in zip(added, orders, walks, strict=True):
        forwards = walk[:, : n + 1]
        backwards = walk[:, n:][:, ::-1]  # Played backwards, leaving is coming in reverse order.
        for who, (apart, beside) in (order, forwards), (order[::-1], backwards):
            sample[ALL_PLAYERS, who] += community_is_in * np.diff(beside)
            sample[ALL_PLAYERS, who] += (1 - community_is_in) * np.diff(apart)
            sample[ALL_PLAYERS, n] += np.mean(beside - apart)
            sample[MEMBERS_ONLY, who] += np.diff(beside)
    return added / 2


def _estimate(strata: list[np.ndarray], weights: np.ndarray, total: float) -> Estimate:
    """A stratified mean, scaled to add up to the known total. A stratum is by sample and player."""
    mean = weights @ [stratum.mean(axis=0) for stratum in strata]
    positive = mean.clip(min=0)
    if total <= 0 or not positive.any():
        return Estimate(np.zeros_like(mean), np.full_like(mean, max(total, 0.0)))
    shares = positive / positive.sum()
    # Sampling richer or poorer days moves all players together, and the known total undoes that.
    residuals = [stratum - stratum.sum(axis=1, keepdims=True) * shares for stratum in strata]
    counts = np.array([[len(stratum)] for stratum in strata])
    spreads = np.array([residual.var(axis=0, ddof=1) for residual in residuals])
    variances = weights[:, None] ** 2 * spreads / counts + (1e-15 * total) ** 2
    # A few days of high prices may hold most of the variance, which leaves few degrees of freedom.
    # This is Satterthwaite's count, without the bias that it has for strata as small as these.
    freedom = variances.sum(axis=0) ** 2 / (variances**2 / (counts + 1)).sum(axis=0) - 2
    margins = stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * np.sqrt(variances.sum(axis=0))
    return Estimate(total * shares, margins * total / positive.sum())
