"""Shapley values by sampling, for clusters with too many coalitions to solve them all.

A worth is a mean over days, so one sample is one order of the members on one day. Three things
keep the noise down: the period is cut into runs of days that are each sampled, every order is
paired with its reverse, and the community's place in the order is averaged exactly.
Under a demand charge a sample takes a whole month, so there are fewer of them.
"""

from itertools import accumulate
from operator import xor

import numpy as np
from scipy import stats

from iesagg.case import Case
from iesagg.model.period import stretches
from iesagg.questions.plan import joining_costs
from iesagg.sharing.worth import costs_alone, span_game
from iesagg.solving.workers import spread

CONFIDENCE = 0.95


def orders_sampled(case: Case) -> int:
    """``[accounts] shapley_samples``, or a tenth of it under a demand charge; an even number."""
    fewer = 10 if case.settings.tariff.demand_charge else 1
    return 2 * max(case.settings.accounts.shapley_samples // (2 * fewer), 2)


def sample_shapley(
    case: Case, members: tuple[str, ...], total: float, added: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Estimates and the half-widths of their intervals: for our game, then for members only.

    ``total`` and ``added`` are the exact worths of the two games' grand coalitions.
    """
    pairs, parts = orders_sampled(case) // 2, stretches(case, shortest=True)
    runs = np.array_split(np.arange(case.days), min(len(parts), pairs // 2))
    run_of = np.arange(pairs) % len(runs)
    rng = np.random.default_rng(case.settings.search.seed)
    span_of = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    drawn = span_of[[rng.choice(runs[run]) for run in run_of]]
    orders = np.array([rng.permutation(len(members)) for _ in drawn])
    # The orders of one day share a model. An order on a whole month is a task by itself.
    task_of = np.arange(pairs) if case.settings.tariff.demand_charge else drawn
    batches = [task_of == task for task in np.unique(task_of)]
    alone, tasks = np.array(costs_alone(case, members)), []
    for batch in batches:
        span = parts[drawn[batch][0]]
        own = alone[span].sum(axis=0).tolist()
        tasks.append((case, members, span, own, orders[batch].tolist()))
    samples = np.empty((pairs, 2, len(members) + 1))
    for batch, gains in zip(batches, spread(_contributions, tasks, "Sampled orders"), strict=True):
        samples[batch] = gains
    strata = [samples[run_of == run] for run in range(len(runs))]
    weights = np.array([len(run) / case.days for run in runs])
    fees, beside = np.append(joining_costs(case, members), 0.0), bool(case.community)
    ours = _fees_by_shapley(fees, len(members) + beside)
    theirs = fees if beside else ours
    mean, margin = _estimate([own[:, 0] for own in strata], weights, total + fees.sum())
    their_mean, their_margin = _estimate([own[:, 1] for own in strata], weights, added + fees.sum())
    return mean - ours, margin, their_mean - theirs, their_margin


def _fees_by_shapley(fees: np.ndarray, players: int) -> np.ndarray:
    """The exact Shapley values of the joining costs, which the first to come pays only later."""
    if players < 2:
        return fees
    values = fees - fees / players + (fees.sum() - fees) / (players * (players - 1))
    return values * (np.arange(len(fees)) < players)


def _contributions(
    case: Case, members: tuple[str, ...], span: range, alone: list[float], orders: list[list[int]]
) -> np.ndarray:
    """What each player adds, as order x game x player: the mean of the order and its reverse."""
    n = len(members)
    worth = span_game(case, members, span, alone)
    chance = np.arange(1, n + 1) / (n + 1)  # that the community comes before the k-th member
    gains = np.zeros((len(orders), 2, n + 1))
    for gain, order in zip(gains, orders, strict=True):
        # Members come in one by one and leave in the same order, which retraces the reverse order.
        walk = list(accumulate((1 << i for i in order * 2), xor, initial=0))
        both = np.array([[worth(mask | community) for mask in walk] for community in (0, 1 << n)])
        coming, leaving = both[:, : n + 1], both[:, n:][:, ::-1]
        for who, (without, beside) in [(order, coming), (order[::-1], leaving)]:
            gain[0, who] += chance * np.diff(beside) + (1 - chance) * np.diff(without)
            gain[0, n] += np.mean(beside - without)
            gain[1, who] += np.diff(beside)
    return gains / (2 * len(span))


def _estimate(
    strata: list[np.ndarray], weights: np.ndarray, total: float
) -> tuple[np.ndarray, np.ndarray]:
    """A stratified mean moved to add up to the known total, and its interval's half-width."""
    mean = weights @ [stratum.mean(axis=0) for stratum in strata]
    positive = mean.clip(min=0)
    if total <= 0 or not positive.any():
        return np.zeros_like(mean), np.full_like(mean, max(total, 0.0))
    part = positive / positive.sum()
    # Sampling richer or poorer days moves all players together, and the known total undoes that.
    residuals = [stratum - stratum.sum(axis=1, keepdims=True) * part for stratum in strata]
    counts = np.array([[len(stratum)] for stratum in strata])
    variances = weights[:, None] ** 2 / counts * [r.var(axis=0, ddof=1) for r in residuals]
    variances += (1e-15 * total) ** 2
    # A few days of high prices may hold most of the variance, which leaves few degrees of freedom.
    # This is Satterthwaite's count, without the bias that it has for strata as small as these.
    freedom = variances.sum(axis=0) ** 2 / (variances**2 / (counts + 1)).sum(axis=0) - 2
    margin = stats.t.ppf((1 + CONFIDENCE) / 2, freedom) * np.sqrt(variances.sum(axis=0))
    return total * part, margin * total / positive.sum()
