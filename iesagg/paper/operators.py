"""NSGA-II's mutation and survival, made so that a seed gives the same run on every machine."""

import numpy as np
from pymoo.core.mutation import Mutation
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.survival import Survival
from pymoo.operators.mutation.pm import PM
from pymoo.operators.survival.rank_and_crowding.metrics import get_crowding_function
from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting


class MixedMutation(Mutation):
    """Each gene mutates with the same probability: a bit flips, and a number is nudged."""

    def __init__(self, bits: int, probability: float) -> None:
        super().__init__()
        self.bits = bits
        self.probability = probability
        self.nudge = PM(prob_var=probability)  # polynomial mutation

    def _do(
        self,
        problem: Problem,
        X: np.ndarray,
        *_: object,
        random_state: np.random.Generator,
        **__: object,
    ) -> np.ndarray:
        # Crossover and mutation take powers, whose last bits differ from one processor to another.
        genes = self.nudge._do(problem, X, random_state=random_state).round(6)
        flips = random_state.random((len(X), self.bits)) < self.probability
        genes[:, : self.bits] = (X[:, : self.bits] > 0.5) ^ flips
        return genes


class StableSurvival(Survival):
    """Keep the best by constraint violation, then rank, then crowding distance. Ties go by lot.

    This is pymoo's ``RankAndCrowding`` with a stable sort. NumPy's default sort leaves equal keys
    in an order that depends on the processor, and one different survivor changes the whole run.
    """

    def __init__(self) -> None:
        super().__init__(filter_infeasible=False)

    def _do(
        self,
        problem: Problem,
        pop: Population,
        *_: object,
        n_survive: int,
        random_state: np.random.Generator,
        **__: object,
    ) -> Population:
        points = pop.get("F")
        violation = pop.get("CV")[:, 0]
        feasible = np.flatnonzero(violation <= 0)
        rank = np.full(len(pop), len(pop))  # An infeasible plan ranks behind every front.
        crowding = np.zeros(len(pop))
        fronts = NonDominatedSorting().do(points[feasible]) if len(feasible) else []
        for number, front in enumerate(fronts):
            plans = feasible[np.sort(front)]
            rank[plans] = number
            crowding[plans] = get_crowding_function("cd").do(points[plans])
        pop.set("rank", rank, "crowding", crowding)
        lots = random_state.permutation(len(pop))
        best_first = np.lexsort((lots, -crowding, rank, violation))  # The last key counts most.
        return pop[best_first[:n_survive]]
