"""How NSGA-II's genes become plans, and how each plan is scored."""

from itertools import compress

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.case.settings import Cluster
from iesagg.model.site import fixed_spill
from iesagg.paper.fairness import gini, marginal_price
from iesagg.paper.front import max_penalty
from iesagg.paper.merit_order import Dispatch, MeritOrder
from iesagg.paper.omissions import for_paper
from iesagg.paper.promises import Yardstick, likely_spill
from iesagg.paper.screens import Screen, breach, fluctuation
from iesagg.questions.baseline import baselines
from iesagg.sharing.groups import by_player, joining_paid, to_beat

#: The places of the two genes that follow the bits.
CAP_GENE, PENALTY_GENE = -2, -1


class Genome:
    """Turns genes into plans: one bit a candidate, then a cap gene and a penalty gene.

    The cap gene runs from the least peak that the units' bounds allow (0) to their peak at least
    cost (1, no cap). The penalty is the greatest penalty times the square of its gene.
    If the ``members`` are given, there are no bits.
    """

    def __init__(self, case: Case, members: tuple[str, ...] | None = None) -> None:
        self.case = case = for_paper(case)
        self.sites = case.candidates if members is None else members
        #: How many of the genes are bits.
        self.bits = len(self.sites) if members is None else 0
        self.merit = MeritOrder(case, self.sites)
        self.scale = self.merit.scale
        self.screen = Screen.of(case)
        base = baselines(case)
        self.alone = by_player(case, base.cost_per_day)
        self.community_upkeep = base.running_cost[list(case.community)].sum()
        #: Which of the candidates are `sites`.
        self.among = np.isin(case.candidates, self.sites)

    def evaluate(self, genes: np.ndarray, limits: Cluster | None = None) -> pd.DataFrame:
        """A row a plan: its objectives, what its limits look at, and its ``breach`` of them."""
        case, scale = self.case, self.scale
        limits = limits or case.settings.cluster
        inside = np.ones((len(genes), len(self.sites)), bool)
        inside[:, : self.bits] = genes[:, : self.bits] > 0.5
        cap_gene = genes[:, CAP_GENE].clip(0, 1)
        least_kw, cheapest_kw = self.merit.peak_range(inside)
        caps = least_kw + cap_gene * (cheapest_kw - least_kw) + scale.noise_kw
        caps = np.where(cap_gene < 1, caps, np.inf)
        penalties = max_penalty(case) * genes[:, PENALTY_GENE].clip(0, 1) ** 2

        dispatch = self.merit.dispatch(inside, caps, penalties, limits)
        memberships = np.zeros((len(genes), len(case.candidates)), bool)
        memberships[:, self.among] = inside
        objectives = self._objectives(memberships, dispatch)

        grid_kw = (dispatch.flows.import_kw - dispatch.flows.export_kw).reshape(len(genes), -1)
        limited = self.screen.values(memberships, limits)
        limited["max_fluctuation"] = fluctuation(grid_kw, scale.noise_kw)
        stuck_kw = dispatch.stuck.max(axis=(1, 2))
        stuck_share = stuck_kw / np.maximum(cheapest_kw, scale.kw / 1000)
        no_plan = np.isnan(objectives.get("gini", 0.0))
        if self.bits:
            no_plan = no_plan | self.screen.empty(memberships)
        return pd.DataFrame(
            {
                "members": ["+".join(compress(case.candidates, row)) for row in memberships],
                **objectives,
                "peak_cap_kw": np.where(cap_gene < 1, caps, np.nan),
                "penalty_per_kwh": penalties,
                "fluctuation": limited["max_fluctuation"],
                **limited,
                "stuck_kw": stuck_kw,
                "breach": breach(limited, limits) + stuck_share + np.where(no_plan, 1, 0),
            }
        )

    def _objectives(self, memberships: np.ndarray, dispatch: Dispatch) -> dict[str, np.ndarray]:
        """Eqs. 22-24 for each plan, and Eq. 13 if the search asks for it."""
        case = self.case
        inside = memberships[:, self.among]
        renewable_kw = dispatch.available
        spill_kw = np.zeros((case.days, case.steps_per_day))
        if any(site.limited for site in case.sites):  # These curtail behind their own connections.
            each_kw = likely_spill(case, self.sites, dispatch.net)
            spill_kw = np.einsum("ps,psdt->pdt", inside, each_kw)
            spill_kw += fixed_spill(case, case.community)
            shape = self.merit.pieces.baseline_kw.shape
            each_kw = np.reshape([case.renewable(name) for name in self.sites], shape)
            renewable_kw = np.tensordot(inside, each_kw, 1) + case.renewable(case.community)
        running = dispatch.running.sum(axis=1) + self.community_upkeep
        break_even_bill = to_beat(case, self.alone, memberships) - running
        yardstick = Yardstick(break_even_bill, renewable_kw, spill_kw)
        objectives = yardstick.objectives(case, dispatch.flows)
        if "gini" in case.settings.search.objectives:
            savings = objectives["savings_per_day"]
            objectives["gini"] = self._gini(memberships, dispatch, savings)
        return objectives

    def _gini(self, memberships: np.ndarray, dispatch: Dispatch, savings: np.ndarray) -> np.ndarray:
        """Eq. 13 for each plan.

        A search cannot afford Shapley values. So each member pays the meter's marginal price for
        its net demand, and the community gains the rest of the savings.
        """
        case, scale = self.case, self.scale
        import_kw = dispatch.flows.import_kw
        flows = dispatch.flows._replace(
            import_kw=np.where(import_kw > scale.noise_kw, import_kw, 0)
        )
        price = marginal_price(case, flows, scale.noise_kw)
        bills = np.einsum("psdt,pdt->ps", dispatch.net, price) * case.step_hours / case.days
        gains = self.alone[:-1] - joining_paid(case, memberships)
        gains[:, self.among] -= dispatch.running + bills
        coefficients = []
        for plan, members in enumerate(memberships):
            players = gains[plan, members]
            if case.community:
                players = np.append(players, savings[plan] - players.sum())
            coefficients.append(gini(players, scale.noise_money))
        return np.array(coefficients)
