"""Each policy at the shared meter and at each site's own, and the two plans made with hindsight."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.sizes import Shares, annuities, as_built, shares_in
from iesagg.operating.agreement import Agreement
from iesagg.operating.costs import with_capital
from iesagg.operating.horizon import Trouble
from iesagg.operating.learning import learn_peaks
from iesagg.operating.levels import StoredKwh, final_levels
from iesagg.operating.meter_setup import Outside, Setup, only, unscreened
from iesagg.operating.policies import Run, operate
from iesagg.operating.resorts import MOVERS
from iesagg.planning.hindsight import Hindsight, hindsight
from iesagg.planning.least_cost import LeastCost, least_cost
from iesagg.questions.baseline import (
    Baselines,
    bare_wires,
    baselines,
    given_outcome,
    has_given_flows,
    region_wires,
)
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
    levels: StoredKwh | None = None,
    levels_alone: StoredKwh | None = None,
) -> dict[str, Result]:
    """Run the sites by each policy. The two cases differ only in what has been built.

    Stores begin at their ``levels`` in the cluster, and at ``levels_alone`` at each site alone.
    """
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


class Foreseen(NamedTuple):
    """The least-cost running of a case whose whole period is known, or else why there is none."""

    case: Case
    #: What the cluster does, and each site alone.
    outcome: Outcome | None = None
    baselines: Baselines | None = None
    why_not: str = ""
    #: Where it comes from: a search that chose the sizes, or sizes that were agreed.
    found: LeastCost | None = None
    agreed: Hindsight | None = None
    agreement: Agreement | None = None

    @classmethod
    def of(cls, case: Case, members: Sequence[str] | None) -> "Foreseen":
        try:
            found = least_cost(case, members, price_limits=False)
        except Infeasible as error:
            return cls(case, why_not=str(error))
        plan = found.plan
        assert plan.dispatch is not None and plan.ledger is not None
        draw = pd.DataFrame() if plan.draw is None else plan.draw
        outcome = Outcome(plan.schedule, plan.grid, plan.dispatch, plan.ledger, draw)
        return cls(case, outcome, found.baselines, found=found)

    @classmethod
    def under(cls, agreement: Agreement, case: Case) -> "Foreseen":
        """With the agreed members and sizes. Its costs leave out the annuities of those."""
        try:
            alone = baselines(as_built(case, agreement.alone_shares))
            agreed = hindsight(case, agreement.members, agreement.shares, agreement.alone_shares)
        except Infeasible as error:
            return cls(case, why_not=str(error), agreement=agreement)
        return cls(case, agreed.outcome, alone, agreed=agreed, agreement=agreement)

    @property
    def built(self) -> Shares:
        """The share of each optional device that the members build."""
        if self.agreement:
            return self.agreement.shares
        return shares_in(self.case, self.outcome.dispatch) if self.outcome else {}

    @property
    def built_alone(self) -> Shares:
        """The share that each site would build alone."""
        if self.agreement:
            return self.agreement.alone_shares
        return shares_in(self.case, self.baselines.dispatch) if self.baselines else {}

    @property
    def built_everywhere(self) -> Shares:
        """What the members build in the cluster, and the other sites alone."""
        return {**self.built_alone, **self.built}

    @property
    def levels(self) -> StoredKwh:
        """Where the cluster's stores begin: as agreed, or else as in this running."""
        if self.agreement:
            return self.agreement.levels
        return final_levels(self.outcome.dispatch) if self.outcome else {}

    @property
    def levels_alone(self) -> StoredKwh:
        return final_levels(self.baselines.dispatch) if self.baselines else {}

    def result(self, policy: str, inside: Case, outside: Outside) -> Result:
        """The plan as a policy of the sites ``inside``. Without one, they serve what they can."""
        if self.outcome is None or self.baselines is None:
            note = (
                f"No {policy} plan meets every demand and limit. {self.why_not} It serves what it "
                "can, a day at a time, and its cost is not proven to be the least."
            )
            together = as_built(inside, self.built)
            apart = as_built(inside, self.built_alone)
            served = simulate(together, apart, outside, ["foresight"])["foresight"]
            return served._replace(notes=[note])
        alone = self.baselines.cost_per_day
        costs = {name: alone[name] for name in (*inside.candidates, *inside.community)}
        notes = [f"Of the {policy} plan: {note}" for note in self.found.notes] if self.found else []
        ran = as_built(inside, self.built) if self.agreement else inside
        return Result(ran, Run(self.outcome), costs, notes=notes)


def run_policies(case: Case, inside: Case, perfect: Foreseen) -> dict[str, Result]:
    """Each policy's result for those of a case's sites that are ``inside`` the cluster."""
    everywhere = as_built(case, perfect.built_everywhere)
    outside = _outside(everywhere if perfect.agreement else case, inside, perfect)

    def idle(built: Case) -> Result:
        """The least-cost plan without anything that moves energy in time."""
        still = without_movers(built)
        plan = Foreseen.of(among_the_others(still, everywhere), still.candidates)
        return plan.result("idle", still, outside)

    together = as_built(inside, perfect.built)
    apart = as_built(inside, perfect.built_alone)
    results = {"perfect": perfect.result("perfect", inside, outside), "idle": idle(together)}
    causal = ["day_ahead", "rolling"]
    results |= simulate(together, apart, outside, causal, perfect.levels, perfect.levels_alone)
    if inside.options:
        results["idle"] = results["idle"]._replace(alone=idle(apart).alone)
        capital = annuities(inside, perfect.built)
        capital_alone = annuities(inside, perfect.built_alone)
        for policy, result in results.items():
            if not result.case.options:  # Where sizes were chosen, their annuities are booked.
                results[policy] = result.paying(capital, capital_alone)
    return results


def _outside(case: Case, inside: Case, perfect: Foreseen) -> Outside:
    names = [site.name for site in inside.sites]
    wires = region_wires(case, but=names)
    if not case.enforced:
        return Outside(wires)
    alone_kw = None
    if perfect.baselines is not None and not case.enforced_strictly:
        alone_kw = perfect.baselines.draw.to_numpy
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
