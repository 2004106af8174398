"""The paper's search: NSGA-II over memberships, peak caps and penalties."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress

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
from iesagg.model.omissions import for_paper
from iesagg.model.site import fixed_spill
from iesagg.paper.fairness import gini, marginal_price
from iesagg.paper.front import COLUMNS, losses, max_penalty, rank, rescale, volume
from iesagg.paper.merit_order import MeritOrder
from iesagg.paper.operators import MixedMutation, StableSurvival
from iesagg.paper.screens import Screen, breach, fluctuation, nearest_values, shut_out
from iesagg.questions.baseline import baselines
from iesagg.questions.footprint import likely_spill
from iesagg.questions.plan import OBJECTIVES, cost_to_beat, joining_fees, joining_paid, measure
from iesagg.solving.cache import cached
from iesagg.solving.workers import progress_bar
from iesagg.tolerance import NOISE

Config.warnings["not_compiled"] = False

#: The trade-off genes run this far past 0 and 1 and are clipped, so that the ends get tried.
OVERHANG = 0.05


class Genome:
    """Turns genes into plans: one bit a candidate, then a cap gene and a penalty gene.

    The cap gene runs from the least peak that the units' bounds allow (0) to their peak at least
    cost (1, no cap). The penalty is the greatest penalty times the square of its gene.
    """

    def __init__(self, case: Case, members: tuple[str, ...] | None = None) -> None:
        self.case, self.sites = case, case.candidates if members is None else members
        self.bits = len(self.sites) if members is None else 0
        self.merit, self.screen, base = (
            MeritOrder(case, self.sites),
            Screen.of(case),
            baselines(case),
        )
        self.alone = base.cost_per_day[list(self.sites)].to_numpy()
        self.to_beat = cost_to_beat(case, base, [])
        shape = self.merit.baseline.shape
        self.renewable = np.reshape(list(map(case.renewable, self.sites)), shape)
        self.joining = joining_fees(case, self.sites)

    def evaluate(self, genes: np.ndarray, limits: Cluster | None = None) -> pd.DataFrame:
        """A row a plan: its objectives, what its limits look at, and its ``breach`` of them."""
        case, limits = self.case, limits or self.case.settings.cluster
        bits = np.ones((len(genes), len(self.sites)), bool)
        bits[:, : self.bits] = genes[:, : self.bits] > 0.5
        cap, penalty = genes[:, -2:].clip(0, 1).T
        least, cheapest = self.merit.peak_range(bits)
        scale = self.merit.scale
        caps = np.where(cap < 1, least + cap * (cheapest - least) + scale.noise_kw, np.inf)
        penalties = max_penalty(case) * penalty**2
        result = self.merit.dispatch(bits, caps, penalties, limits)
        gains = bits * self.alone - result.running
        gains -= joining_paid(self.joining, bits, bool(case.community))
        flows, renewable = result.flows, result.available
        if any(site.limited for site in case.sites):  # These curtail behind their own connections.
            spill = np.einsum("ps,psdt->pdt", bits, likely_spill(case, self.sites, result.net))
            spill += fixed_spill(case, case.community)
            flows = flows._replace(curtailed_kw=flows.curtailed_kw + spill)
            renewable = np.tensordot(bits, self.renewable, 1) + case.renewable(case.community)
        objectives = measure(case, flows, self.to_beat + gains.sum(axis=1), renewable)
        plans = dict(zip(OBJECTIVES, objectives.T, strict=True))
        if "gini" in case.settings.search.objectives:
            bought = result.flows.import_kw * (result.flows.import_kw > scale.noise_kw)
            price = marginal_price(case, result.flows._replace(import_kw=bought), scale.noise_kw)
            gains -= np.einsum("psdt,pdt->ps", result.net, price) * case.step_hours / case.days
            rest = (objectives[:, :1] - gains.sum(axis=1)[:, None])[:, : len(case.community)]
            players = ([*own[b], *r] for own, b, r in zip(gains, bits, rest, strict=True))
            plans["gini"] = np.array([gini(own, scale.noise_money) for own in players])
        everyone = np.zeros((len(genes), len(case.candidates)), bool)
        everyone[:, np.isin(case.candidates, self.sites)] = bits
        grid = (result.flows.import_kw - result.flows.export_kw).reshape(len(genes), -1)
        limited = self.screen.values(everyone, limits)
        limited["max_fluctuation"] = fluctuation(grid, scale.noise_kw)
        stuck = result.stuck.max(axis=(1, 2))
        nobody = self.screen.empty(everyone) & bool(self.bits)
        undefined = np.isnan(plans.get("gini", 0.0)) | nobody
        missed = stuck / np.maximum(cheapest, scale.kw / 1000)
        return pd.DataFrame(
            {
                "members": ["+".join(compress(case.candidates, own)) for own in everyone],
                **plans,
                "peak_cap_kw": np.where(cap < 1, caps, np.nan),
                "penalty_per_kwh": penalties,
                "fluctuation": limited["max_fluctuation"],
                **limited,
                "stuck_kw": stuck,
                "breach": breach(limited, limits) + missed + undefined,
            }
        )


@dataclass(frozen=True, eq=False)
class Evolution:
    """A finished run of NSGA-II."""

    front: pd.DataFrame
    #: Every evaluation, with its ``generation`` and its ``breach`` of the limits (0 is feasible).
    evaluations: pd.DataFrame
    #: The hypervolume after each generation, on the scale of the final front.
    hypervolume: pd.Series


def _coarse(values: np.ndarray) -> np.ndarray:
    """Whole multiples of the noise, so that neither units nor a sum's last bits decide a duel.

    The offset keeps round numbers away from the edges between two multiples.
    """
    return np.floor(values / NOISE + 1 / np.pi)


def _stalled(fronts: list[np.ndarray], generations: int, tolerance: float) -> bool:
    """The paper's rule: the hypervolume has hardly grown in so many generations."""
    if len(fronts) <= generations or not len(fronts[-1]):
        return False
    old, new = (volume(rescale(fronts[i], fronts[-1])) for i in (-1 - generations, -1))
    return new - old < tolerance * old


def _why_not(genome: Genome, genes: np.ndarray) -> str:
    """Name the limits to blame, judged on the last generation with and without its caps."""
    limits, what = genome.case.settings.cluster, "every plan of virtual units that was tried"
    genes = np.vstack([genes, genes])
    genes[: len(genes) // 2, -2] = 1

    def nearest(changes: dict[str, float | None]) -> dict[str, float] | None:
        plans = genome.evaluate(genes, limits.model_copy(update=changes)).query("stuck_kw == 0")
        limited = {k: plans[k].to_numpy() for k in plans if k in Cluster.model_fields}
        return nearest_values(limited, limits) if len(plans) else None

    if needs := nearest({}):
        return shut_out(limits, needs, what)
    if needs is not None:
        return "No plan of virtual units has positive savings, so none has a Gini coefficient."
    given = {name: value for name in GRID_LIMITS if (value := getattr(limits, name)) is not None}
    for blamed in [*([name] for name in given), list(given)]:
        if blamed and nearest(dict.fromkeys(blamed)) is not None:
            short, enough = 0.0, 2 * genome.merit.unlimited
            while enough - short > genome.merit.scale.noise_kw:
                more = (short + enough) / 2
                works = nearest({name: given[name] + more for name in blamed}) is not None
                short, enough = (short, more) if works else (more, enough)
            looser = {name: given[name] + enough for name in blamed}
            return shut_out(limits, looser | (nearest({**looser}) or {}), what)
    return "The ramps of the virtual units (Eq. 27) lead every plan that was tried to a dead end."


@cached
def evolve(case: Case, members: tuple[str, ...] | None = None) -> Evolution:
    """Run NSGA-II with the case's ``[search]`` settings."""
    case = for_paper(case)
    settings, genome = case.settings.search, Genome(case, members)
    columns, margin = [COLUMNS[name] for name in settings.objectives], [0] * genome.bits
    overhang = np.array([*margin, OVERHANG, OVERHANG])
    problem = Problem(len(overhang), len(columns), n_ieq_constr=1, xl=-overhang, xu=1 + overhang)
    algorithm = NSGA2(
        pop_size=settings.population,
        crossover=SBX(prob=settings.crossover),
        mutation=MixedMutation(genome.bits, settings.mutation),
        survival=StableSurvival(),
    ).setup(problem, termination=NoTermination(), seed=settings.seed)
    scale = genome.merit.scale
    sizes = {"savings_per_day": scale.money, "peak_import_kw": scale.kw}
    units = [sizes.get(column, 1) for column in columns]

    tables, fronts = [], [np.empty((0, len(columns)))]
    with progress_bar("NSGA-II", settings.generations) as bar:
        for generation in range(1, settings.generations + 1):
            if (children := algorithm.ask()) is None:  # Mating finds nothing new.
                break
            plans = genome.evaluate(children.get("X")).assign(generation=generation)
            points = _coarse(np.nan_to_num(losses(plans, columns)) / units)
            broken = plans[["breach"]].to_numpy()
            broken = _coarse(broken) + (broken > 0)
            Evaluator().eval(StaticProblem(problem, F=points, G=broken), children)
            algorithm.tell(infills=children)
            tables.append(plans)
            found = np.vstack([fronts[-1], points[broken[:, 0] == 0]])
            fronts.append(moocore.filter_dominated(found) if len(found) else found)
            bar.update()
            if _stalled(fronts[1:], settings.stall_generations, settings.stall_tolerance):
                break
    evaluations = pd.concat(tables, ignore_index=True)
    if not len(fronts[-1]):
        raise Infeasible(_why_not(genome, algorithm.pop.get("X")))
    feasible = evaluations.loc[evaluations["breach"] == 0, :"fluctuation"]
    history = pd.Series([volume(rescale(own, fronts[-1])) for own in fronts], name="hypervolume")
    return Evolution(
        rank(case, "paper", feasible, settings.objectives),
        evaluations,
        history.rename_axis("generation").iloc[1:],
    )


def paper_front(case: Case, members: Iterable[str] | str | None = None) -> pd.DataFrame:
    """The non-dominated plans that virtual units promise, with the best TOPSIS score first.

    ``members`` fixes the membership and leaves the trade-off.
    """
    return evolve(
        for_paper(case), None if members is None else candidate_names(case, members)
    ).front
