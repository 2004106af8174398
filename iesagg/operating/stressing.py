"""Who gains and who loses under a signed plan, if prices, weather or loads turn out otherwise."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.case.scenarios import Variant, variants
from iesagg.errors import Infeasible, InputError
from iesagg.model.sizes import annuities, as_built
from iesagg.network import check_network
from iesagg.operating.agreement import Agreement, agreement_of
from iesagg.planning.bills import bills, joining_costs
from iesagg.planning.hindsight import hindsight_of_built, without_outsiders
from iesagg.questions.baseline import baselines
from iesagg.solving.workers import spread
from iesagg.tolerance import Scale

if TYPE_CHECKING:
    from iesagg.planning.recommendation import Recommendation

#: A loss of less than this a day is not told apart from none.
HALF_A_CENT = 0.005


@dataclass(frozen=True, eq=False)
class Stress:
    """Everything that :func:`~iesagg.stress` finds. Money is a day."""

    case: Case
    agreement: Agreement = field(repr=False)
    #: A row a scenario and site: its cost ``alone_per_day``, what it ``pays_per_day`` under the
    #: plan, its ``gain_per_day``, and its ``unchanged_gain_per_day`` in the case as it is.
    table: pd.DataFrame = field(repr=False)
    #: The first three of those by site, for the case as it is.
    unchanged: pd.DataFrame = field(repr=False)
    #: By scenario, what it changes.
    scenarios: dict[str, str] = field(repr=False)
    #: By scenario, what cannot be met in it. The figures that this leaves unknown are NaN.
    unmet: dict[str, str]
    cautions: tuple[str, ...] = ()

    @property
    def losers(self) -> pd.DataFrame:
        """The rows of the table in which a site pays more than it would alone."""
        return self.table[self.table["gain_per_day"] < -self.slight]

    @property
    def slight(self) -> float:
        """A loss below this is rounding."""
        return max(HALF_A_CENT, 10 * Scale.of(self.case).noise_money)

    def _repr_html_(self) -> str:
        return self.table["gain_per_day"].unstack(sort=False).round(2).to_html()


class _Tried(NamedTuple):
    """One scenario."""

    table: pd.DataFrame
    unmet: str


def stress(case: Case, plan: "str | Path | Recommendation | Agreement") -> Stress:
    """Bill the plan's members in each of the case's ``[scenarios]``, or in the default ones.

    The members, sizes and transfers stay as agreed. Each scenario is run with hindsight, in the
    cluster and at each site alone.
    """
    check_network(case)
    agreement = agreement_of(plan, case)
    if agreement.transfers.empty:
        raise InputError("Nobody joins in this plan and no site is fixed, so nobody can lose.")
    scenarios = variants(case)
    tasks = [(variant, agreement) for variant in (Variant("", case, {}), *scenarios.values())]
    unchanged, *others = spread(_try, tasks, "Scenarios")
    tried = dict(zip(scenarios, others, strict=True))
    usual_gain = unchanged.table["gain_per_day"]
    tables = {
        name: each.table.assign(unchanged_gain_per_day=usual_gain) for name, each in tried.items()
    }
    cautions = []
    if unchanged.unmet:
        cautions.append(f"Even with nothing changed, not all can be met. {unchanged.unmet}")
    return Stress(
        case=case,
        agreement=agreement,
        table=pd.concat(tables, names=["scenario", "site"]),
        unchanged=unchanged.table,
        scenarios={name: variant.words for name, variant in scenarios.items()},
        unmet={name: each.unmet for name, each in tried.items() if each.unmet},
        cautions=tuple(cautions),
    )


def _try(variant: Variant, agreement: Agreement) -> _Tried:
    case = without_outsiders(variant.case, agreement.members)
    sites = pd.Index([*agreement.members, *case.community], name="site")
    together = variant.scaled(as_built(case, agreement.built_everywhere))
    apart = variant.scaled(as_built(case, agreement.alone_shares))
    alone = annuities(case, agreement.alone_shares).reindex(sites, fill_value=0.0).astype(float)
    pays = annuities(case, agreement.shares).reindex(sites, fill_value=0.0).astype(float)

    unmet = []
    for name in sites:
        try:
            alone[name] += baselines(apart.of_site(name)).cost_per_day[name]
        except Infeasible as error:
            alone[name] = np.nan
            unmet.append(str(error))
    try:
        pricing = hindsight_of_built(together, apart, agreement.members).pricing()
    except Infeasible as error:
        pays[:] = np.nan
        unmet.append(str(error))
    else:
        transfers = agreement.transfers[sites]
        bill = bills(pricing, pricing.planned, transfers).sum(axis=1)
        pays += bill + joining_costs(pricing.planned) - transfers
    columns = {"alone_per_day": alone, "pays_per_day": pays, "gain_per_day": alone - pays}
    return _Tried(pd.DataFrame(columns, sites), " ".join(dict.fromkeys(unmet)))
