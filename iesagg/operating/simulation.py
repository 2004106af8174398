"""Each policy at the shared meter and at each site's own, and the two plans made with hindsight."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.sizes import annuities, as_built, shares_in
from iesagg.operating.costs import with_capital
from iesagg.operating.horizon import Trouble
from iesagg.operating.levels import final_levels
from iesagg.operating.meter_setup import Outside, Setup, only, unscreened
from iesagg.operating.policies import Run, learn_peaks, operate
from iesagg.operating.resorts import MOVERS
from iesagg.planning.least_cost import LeastCost, least_cost
from iesagg.questions.baseline import bare_wires, given_outcome, has_given_flows, region_wires
from iesagg.questions.outcome import Outcome
from iesagg.solving.workers import spread


class Result(NamedTuple):
    """What one policy does, in the cluster and at each site alone."""

    #: The cluster's sites, with the devices that it ran.
    case: Case
    run: Run
    #: What each site pays a day alone.
    alone: dict[str, float]
    trouble_alone: Sequence[Trouble] = ()
    notes: Sequence[str] = ()

    def paying(self, together: pd.Series, apart: pd.Series) -> "Result":
        """The result with the annuities of what each site builds in the cluster, and alone."""
        run = self.run._replace(outcome=with_capital(self.run.outcome, together))
        alone = {site: cost + apart.get(site, 0.0) for site, cost in self.alone.items()}
        return self._replace(run=run, alone=alone)


def simulate(
    together: Case,
    apart: Case,
    outside: Outside,
    policies: Sequence[str],
    planned: LeastCost | None = None,
) -> dict[str, Result]:
    """Run the sites by each policy. The two cases differ only in what has been built.

    Stores begin where they do in the ``planned`` cluster, or in its sites' baselines.
    """
    levels = final_levels(planned.plan.dispatch) if planned else None
    levels_alone = final_levels(planned.baselines.dispatch) if planned else None
    exact = "foresight" in policies
    given = {
        name: given_outcome(apart, name).cost_per_day
        for name in apart.community
        if has_given_flows(apart, name)
    }
    names = [name for name in (*apart.candidates, *apart.community) if name not in given]
    setups = [Setup.of(together, outside, exact, levels)]
    setups += [Setup.of(only(apart, [name]), None, exact, levels_alone) for name in names]
    curves = spread(learn_peaks, [(setup,) for setup in setups], "Earlier peaks")
    tasks = [(*meter, policy) for meter in zip(setups, curves, strict=True) for policy in policies]
    runs = spread(operate, tasks, "Policies")

    results = {}
    for k, policy in enumerate(policies):
        cluster, *sites = runs[k :: len(policies)]
        alone = dict(given)
        trouble_alone: list[Trouble] = []
        for name, run in zip(names, sites, strict=True):
            alone[name] = run.outcome.cost_per_day
            trouble_alone += run.trouble
        outcome = _in_order_of(together, cluster.outcome)
        results[policy] = Result(together, cluster._replace(outcome=outcome), alone, trouble_alone)
    return results


def _in_order_of(case: Case, outcome: Outcome) -> Outcome:
    """The outcome with its sites and devices in the order of the case's rows."""
    rows = pd.MultiIndex.from_frame(case.devices[["site", "name"]])
    place = rows.get_indexer(pd.MultiIndex.from_frame(outcome.dispatch[["site", "device"]]))
    dispatch = outcome.dispatch.iloc[np.lexsort((place, outcome.dispatch["time"]))]
    schedule = outcome.schedule[list(case.candidates)]
    return replace(outcome, schedule=schedule, dispatch=dispatch.reset_index(drop=True))


class Hindsight(NamedTuple):
    """The least-cost plan of a case, or else why there is none."""

    case: Case
    found: LeastCost | None
    why_not: str = ""

    @classmethod
    def of(cls, case: Case, members: Sequence[str] | None) -> "Hindsight":
        try:
            return cls(case, least_cost(case, members, price_limits=False))
        except Infeasible as error:
            return cls(case, None, str(error))

    @property
    def built(self) -> dict[tuple[str, str], float]:
        """The share of each optional device that the members build."""
        return shares_in(self.case, self.found.plan.dispatch) if self.found else {}

    @property
    def built_alone(self) -> dict[tuple[str, str], float]:
        """The share that each site would build alone."""
        return shares_in(self.case, self.found.baselines.dispatch) if self.found else {}

    @property
    def built_everywhere(self) -> dict[tuple[str, str], float]:
        """What the members build in the cluster, and the other sites alone."""
        return self.built_alone | self.built

    def result(self, policy: str, inside: Case, outside: Outside) -> Result:
        """The plan as a policy of the sites ``inside``. Without one, they serve what they can."""
        if self.found is None:
            note = (
                f"No {policy} plan meets every demand and limit. {self.why_not} It serves what it "
                "can, a day at a time, and its cost is not proven to be the least."
            )
            served = simulate(inside, inside, outside, ["foresight"])["foresight"]
            return served._replace(notes=[note])
        plan = self.found.plan
        assert plan.dispatch is not None and plan.ledger is not None
        draw = pd.DataFrame() if plan.draw is None else plan.draw
        outcome = Outcome(plan.schedule, plan.grid, plan.dispatch, plan.ledger, draw)
        alone = self.found.baselines.cost_per_day
        costs = {name: alone[name] for name in (*plan.members, *inside.community)}
        notes = [f"Of the {policy} plan: {note}" for note in self.found.notes]
        return Result(inside, Run(outcome), costs, notes=notes)


def run_policies(case: Case, inside: Case, perfect: Hindsight) -> dict[str, Result]:
    """Each policy's result for those of a case's sites that are ``inside`` the cluster."""
    outside = _outside(case, inside, perfect)

    def idle(built: Case) -> Result:
        """The least-cost plan without anything that moves energy in time."""
        still = without_movers(built)
        plan = Hindsight.of(among_the_others(still, case), still.candidates)
        return plan.result("idle", still, outside)

    together = as_built(inside, perfect.built)
    apart = as_built(inside, perfect.built_alone)
    results = {"idle": idle(together)}
    results |= simulate(together, apart, outside, ["day_ahead", "rolling"], perfect.found)
    if inside.options:
        results["idle"] = results["idle"]._replace(alone=idle(apart).alone)
        capital = annuities(inside, perfect.built)
        capital_alone = annuities(inside, perfect.built_alone)
        results = {policy: each.paying(capital, capital_alone) for policy, each in results.items()}
    return {"perfect": perfect.result("perfect", inside, outside)} | results


def _outside(case: Case, inside: Case, perfect: Hindsight) -> Outside:
    names = [site.name for site in inside.sites]
    wires = region_wires(case, but=names)
    if not case.enforced:
        return Outside(wires)
    alone_kw = None
    if perfect.found is not None and not case.enforced_strictly:
        alone_kw = perfect.found.baselines.draw.to_numpy()
    network = as_built(case, perfect.built_everywhere).trimmed
    return Outside(wires or bare_wires(case, but=names), network, alone_kw)


def among_the_others(inside: Case, case: Case) -> Case:
    """The cluster's sites, with the case's other sites too if some limit counts those."""
    if not (case.region_limits or case.enforced):
        return inside
    ours = {site.name: site for site in inside.sites}
    return unscreened(case).unchecked(sites=tuple(ours.get(s.name, s) for s in case.sites))


def without_movers(case: Case) -> Case:
    """The case without anything that moves energy in time."""
    return case.changed(lambda _, device: None if device.family in MOVERS else device)
