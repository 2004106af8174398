"""A cluster's plan: who is in, what each member draws, and what the shared meter records."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.ledger import money
from iesagg.model.site import fixed_spill
from iesagg.model.sizes import as_built, shares_in
from iesagg.model.tariff import Flows
from iesagg.model.wires import Wires
from iesagg.questions.baseline import baselines, by_day
from iesagg.questions.outcome import Outcome
from iesagg.solving.period import least_cost
from iesagg.solving.solver import Solver

OBJECTIVES: list[str] = ["savings_per_day", "curtailment_rate", "peak_import_kw"]


@dataclass(frozen=True, eq=False)
class Plan:
    """One way to run a cluster over the period."""

    #: ``paper`` (promised by virtual units), ``firm``, ``offers``, or from an audit
    #: ``promised`` and ``delivered``.
    model: str
    members: tuple[str, ...]
    peak_cap_kw: float | None
    penalty_per_kwh: float
    savings_per_day: float
    curtailment_rate: float
    peak_import_kw: float
    #: Net demand in kW: a row a step, a column a member.
    schedule: pd.DataFrame = field(repr=False)
    #: ``import_kw``, ``export_kw`` and ``curtailed_kw``: a row a step.
    grid: pd.DataFrame = field(repr=False)
    #: Each member's cost a day apart from the cluster's bill: gas and upkeep.
    running_cost: pd.Series = field(repr=False)
    #: kWh a day: ``available`` wind and PV, ``curtailed``, ``exported``, and where there is a
    #: dispatch, ``lost_in_storage`` and ``charged_while_discharging``.
    energy: pd.Series = field(repr=False)
    #: Every device's set-points, a row a device and step. Virtual units have none.
    dispatch: pd.DataFrame | None = field(default=None, repr=False)
    #: A row a day, and a column an owner and item. An item is money unless it ends in a unit.
    ledger: pd.DataFrame | None = field(default=None, repr=False)
    #: Where sharing is counted or a network held, each site's kW after curtailment.
    draw: pd.DataFrame | None = field(default=None, repr=False)
    #: Whether it is a firm plan that was solved again, so that its ramps hold at midnight too.
    ramps_held: bool = field(default=False, repr=False)

    @property
    def objectives(self) -> pd.Series:
        """Savings, curtailment rate and peak."""
        return pd.Series({name: getattr(self, name) for name in OBJECTIVES}, name=self.model)

    def _repr_html_(self) -> str:
        table = self.objectives.round(4).to_frame().T
        table.insert(0, "members", "+".join(self.members))
        return table.to_html()


def community_savings(case: Case, wires: Wires | None = None) -> float:
    """What one meter saves the community a day with no member, and without the cluster's limits."""
    if not case.community:
        return 0.0
    together = least_cost(Solver.of(case, [], case.community, wires=wires), range(case.days)).cost
    return float(baselines(case).cost_per_day[list(case.community)].sum() - together / case.days)


def spilled(case: Case, sites: Sequence[str], dispatch: pd.DataFrame) -> np.ndarray:
    """The kW that these sites curtail behind their connection limits, by day and step."""
    total = fixed_spill(case, [name for name in sites if name in case.community])
    if "curtailed_kw" in dispatch:
        by_time = dispatch[dispatch["site"].isin(sites)].groupby("time")["curtailed_kw"].sum()
        total += by_day(case, by_time.reindex(case.times, fill_value=0.0))
    return total


def curtailment_rate(flows: Flows, available: np.ndarray, spill: np.ndarray | float) -> np.ndarray:
    """Eq. 22: the share of the ``available`` wind and PV that is exported, curtailed or spilt.

    The last two axes of the arrays are day and step; any before them are plans.
    """
    period = (-2, -1)
    unused = (flows.curtailed_kw + flows.export_kw + spill).sum(period)
    renewable = available.sum(period)
    return unused / np.where(renewable > 0, renewable, np.inf)


def energy_per_day(
    case: Case,
    flows: Flows,
    available: np.ndarray,
    spill: np.ndarray,
    dispatch: pd.DataFrame | None,
) -> pd.Series:
    """`Plan.energy`."""
    kwh = {
        "available": 24 * available.mean(),
        "curtailed": 24 * (flows.curtailed_kw + spill).mean(),
        "exported": 24 * flows.export_kw.mean(),
        "lost_in_storage": np.nan,
        "charged_while_discharging": np.nan,
    }
    if dispatch is not None:
        stores = dispatch[dispatch["kind"].isin(case.kinds_of("store"))]
        charged = stores["charge_kw"].to_numpy(float) * case.step_hours / case.days
        discharged = stores["discharge_kw"].to_numpy(float) * case.step_hours / case.days
        kwh["lost_in_storage"] = (charged - discharged).sum()  # Every store ends as it began.
        kwh["charged_while_discharging"] = np.minimum(charged, discharged).sum()
    return pd.Series(kwh, name="kwh_per_day")


def plan_from(
    case: Case,
    model: str,
    outcome: Outcome,
    alone: float | None = None,
    peak_cap_kw: float | None = None,
    penalty_per_kwh: float = 0.0,
) -> Plan:
    """An outcome as a plan. ``alone`` is what its sites pay a day apart, if not their baselines."""
    members = pd.Index(outcome.schedule.columns, name="site", dtype=str)
    sites = [*members, *case.community]
    if alone is None:
        alone = baselines(case).cost_per_day[sites].sum()
    flows = Flows(*by_day(case, outcome.grid))
    available = as_built(case, shares_in(case, outcome.dispatch)).renewable(sites)
    spill = spilled(case, sites, outcome.dispatch)
    running = money(outcome.per_day).drop(columns="joining", errors="ignore").sum(axis=1)
    return Plan(
        model=model,
        members=tuple(members),
        peak_cap_kw=peak_cap_kw,
        penalty_per_kwh=penalty_per_kwh,
        savings_per_day=float(alone - outcome.cost_per_day),
        curtailment_rate=float(curtailment_rate(flows, available, spill)),
        peak_import_kw=float(flows.import_kw.max()),
        schedule=outcome.schedule.set_axis(members, axis=1),
        grid=outcome.grid,
        running_cost=running.reindex(members, fill_value=0.0).rename("running_cost"),
        energy=energy_per_day(case, flows, available, spill, outcome.dispatch),
        dispatch=outcome.dispatch,
        ledger=outcome.ledger,
        draw=None if outcome.draw.empty else outcome.draw,
    )
