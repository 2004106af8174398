"""The paper's search: NSGA-II over memberships, peak caps and penalties."""

from collections.abc import Iterable
from dataclasses import dataclass

import moocore
import numpy as np
import pandas as pd
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.config import Config
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.sbx import SBX
from pymoo.problems.static import StaticProblem

from iesagg.case import Case, candidate_names
from iesagg.case.settings import Cluster
from iesagg.errors import Infeasible
from iesagg.model.limits import GRID_LIMITS
from iesagg.paper.front import COLUMNS, losses, rank, rescale, volume
from iesagg.paper.genome import CAP_GENE, Genome
from iesagg.paper.omissions import for_paper
from iesagg.paper.operators import MixedMutation, StableSurvival
from iesagg.paper.screens import nearest_values, shut_out
from iesagg.solving.cache import cached
from iesagg.solving.workers import progress_bar
from iesagg.tolerance import NOISE

Config.warnings["not_compiled"] = False

#: The trade-off genes run this far past 0 and 1 and are clipped, so that the ends get tried.
OVERHANG = 0.05


@dataclass(frozen=True, eq=False)
class Evolution:
    """A finished run of NSGA-II."""

    front: pd.DataFrame
    #: Every evaluation, with its ``generation`` and its ``breach`` of the limits (0 is feasible).
    evaluations: pd.DataFrame
    #: The hypervolume after each generation, on the scale of the final front.
    hypervolume: pd.Series


def paper_front(case: Case, members: Iterable[str] | str | None = None) -> pd.DataFrame:
    """The non-dominated plans that virtual units promise, with the best TOPSIS score first.

    ``members`` fixes the membership and leaves the trade-off.
    """
    names = None if members is None else candidate_names(case, members)
    return evolve(for_paper(case), names).front


@cached
def evolve(case: Case, members: tuple[str, ...] | None = None) -> Evolution:
    """Run NSGA-II with the case's ``[search]`` settings."""
    case = for_paper(case)
    settings = case.settings.search
    genome = Genome(case, members)
    columns = [COLUMNS[name] for name in settings.objectives]
    algorithm = _set_up(genome)
    typical = {"savings_per_day": genome.scale.money, "peak_import_kw": genome.scale.kw}
    sizes = [typical.get(column, 1) for column in columns]

    generations = []
    front = np.empty((0, len(columns)))
    fronts = []  # The front of all the feasible plans so far, after each generation.
    with progress_bar("NSGA-II", settings.generations) as bar:
        for generation in range(1, settings.generations + 1):
            children = algorithm.ask()
            if children is None:  # Mating finds nothing new.
                break
            plans = genome.evaluate(children.get("X")).assign(generation=generation)
            points = _coarse(np.nan_to_num(losses(plans, columns)) / sizes)
            breach = plans["breach"].to_numpy()
            violation = np.where(breach > 0, _coarse(breach) + 1, 0)
            scored = StaticProblem(algorithm.problem, F=points, G=violation[:, None])
            Evaluator().eval(scored, children)
            algorithm.tell(infills=children)

            generations.append(plans)
            if (breach == 0).any():
                front = moocore.filter_dominated(np.vstack([front, points[breach == 0]]))
            fronts.append(front)
            bar.update()
            if _stalled(fronts, settings.stall_generations, settings.stall_tolerance):
                break
    if not len(front):
        raise Infeasible(_why_no_plan(genome, algorithm.pop.get("X")))
    evaluations = pd.concat(generations, ignore_index=True)
    feasible = evaluations.loc[evaluations["breach"] == 0, :"fluctuation"]
    hypervolume = pd.Series(
        [volume(rescale(earlier, front)) for earlier in fronts],
        index=pd.RangeIndex(1, len(fronts) + 1, name="generation"),
        name="hypervolume",
    )
    return Evolution(rank(case, "paper", feasible, settings.objectives), evaluations, hypervolume)


def _set_up(genome: Genome) -> NSGA2:
    """pymoo's NSGA-II, ready to be asked for children and told their scores."""
    settings = genome.case.settings.search
    overhang = np.append(np.zeros(genome.bits), [OVERHANG, OVERHANG])
    problem = Problem(
        n_var=len(overhang),
        n_obj=len(settings.objectives),
        n_ieq_constr=1,
        xl=-overhang,
        xu=1 + overhang,
    )
    algorithm = NSGA2(
        pop_size=settings.population,
        crossover=SBX(prob=settings.crossover),
        mutation=MixedMutation(genome.bits, settings.mutation),
        survival=StableSurvival(),
    )
    return algorithm.setup(problem, termination=NoTermination(), seed=settings.seed)


def _coarse(values: np.ndarray) -> np.ndarray:
    """Whole multiples of the noise, so that neither units nor a sum's last bits decide a duel.

    The offset keeps round numbers away from the edges between two multiples.
    """
    return np.floor(values / NOISE + 1 / np.pi)


def _stalled(fronts: list[np.ndarray], generations: int, tolerance: float) -> bool:
    """The paper's rule to stop: the hypervolume has hardly grown in so many generations."""
    latest = fronts[-1]
    if len(fronts) <= generations or not len(latest):
        return False
    before = volume(rescale(fronts[-1 - generations], latest))
    now = volume(rescale(latest, latest))
    return now - before < tolerance * before


def _why_no_plan(genome: Genome, population: np.ndarray) -> str:
    """Name the limits to blame, judged on the last generation with and without its caps."""
    limits = genome.case.settings.cluster
    what = "every plan of virtual units that was tried"
    uncapped = population.copy()
    uncapped[:, CAP_GENE] = 1
    genes = np.vstack([uncapped, population])

    screens = _screens_needed(genome, genes, {})
    if screens:
        return shut_out(limits, screens, what)
    if screens is not None:
        return "No plan of virtual units has positive savings, so none has a Gini coefficient."
    # Every plan is stuck. Blame one of the grid's limits if that is enough, and else all of them.
    given = [name for name in GRID_LIMITS if getattr(limits, name) is not None]
    suspects = [[name] for name in given]
    if len(given) > 1:
        suspects.append(given)
    for blamed in suspects:
        if _screens_needed(genome, genes, dict.fromkeys(blamed)) is not None:
            looser = _loosened(genome, genes, blamed)
            return shut_out(limits, looser | (_screens_needed(genome, genes, looser) or {}), what)
    return "The ramps of the virtual units (Eq. 27) lead every plan that was tried to a dead end."


def _screens_needed(genome: Genome, genes: np.ndarray, changes: dict) -> dict[str, float] | None:
    """The screens that would let a plan in, once the grid's limits are changed so.

    It is ``None`` if every plan still reaches a dead end.
    """
    limits = genome.case.settings.cluster
    plans = genome.evaluate(genes, limits.model_copy(update=changes)).query("stuck_kw == 0")
    if plans.empty:
        return None
    limited = {name: plans[name].to_numpy() for name in plans if name in Cluster.model_fields}
    return nearest_values(limited, limits)


def _loosened(genome: Genome, genes: np.ndarray, names: list[str]) -> dict[str, float]:
    """These limits of the grid, raised by the fewest kW that free a plan. It uses bisection."""

    def raised_by(kw: float) -> dict[str, float]:
        return {name: getattr(genome.case.settings.cluster, name) + kw for name in names}

    too_little_kw = 0.0
    enough_kw = 2 * genome.merit.unlimited_kw
    while enough_kw - too_little_kw > genome.scale.noise_kw:
        middle_kw = (too_little_kw + enough_kw) / 2
        if _screens_needed(genome, genes, raised_by(middle_kw)) is None:
            too_little_kw = middle_kw
        else:
            enough_kw = middle_kw
    return raised_by(enough_kw)
