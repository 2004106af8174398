"""A cluster's plan: who is in, what each member draws, and what the shared meter records."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iesagg.case import Case
from iesagg.errors import InputError
from iesagg.model.ledger import money
from iesagg.model.operation import Operation
from iesagg.model.period import least_cost
from iesagg.model.site import fixed_spill
from iesagg.model.sizes import as_built, shares_in
from iesagg.model.tariff import Flows, metered_bill
from iesagg.questions.baseline import Baselines, baselines, by_day
from iesagg.questions.footprint import likely_spill, spilled
from iesagg.questions.outcome import Outcome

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

    @property
    def objectives(self) -> pd.Series:
        """Savings, curtailment rate and peak."""
        return pd.Series({name: getattr(self, name) for name in OBJECTIVES}, name=self.model)

    def _repr_html_(self) -> str:
        table = self.objectives.round(4).to_frame().T
        table.insert(0, "members", "+".join(self.members))
        return table.to_html()


def check_trade_off(peak_cap_kw: float | None, penalty_per_kwh: float) -> None:
    if not (peak_cap_kw is None or peak_cap_kw >= 0) or not 0 <= penalty_per_kwh < np.inf:
        raise InputError(
            "The peak cap and the penalty must be numbers of at least 0, "
            f"not {peak_cap_kw} and {penalty_per_kwh}."
        )


def joining_paid(fees: ArrayLike, bits: ArrayLike, community: ArrayLike) -> np.ndarray:
    """What each site pays a day to share the meter, by row of bits. One alone pays nothing."""
    inside = np.asarray(bits, bool)
    return np.multiply(fees, inside) * (inside.sum(axis=-1) + np.asarray(community) > 1)[..., None]


def joining_fees(case: Case, sites: Sequence[str]) -> np.ndarray:
    return np.array([case.site(name).joining_cost_per_day for name in sites], float)


def joining_costs(case: Case, members: Sequence[str], community: bool = True) -> np.ndarray:
    """What each member of one cluster pays."""
    beside = community and bool(case.community)
    return joining_paid(joining_fees(case, members), [True] * len(members), beside)


def cost_to_beat(case: Case, base: Baselines, members: Sequence[str]) -> float:
    """The stand-alone cost a day, less joining costs and the community's unchanging upkeep."""
    alone = base.cost_per_day[[*members, *case.community]].sum()
    upkeep = base.running_cost[list(case.community)].sum()
    return float(alone - upkeep - joining_costs(case, members).sum())


def community_savings(case: Case) -> float:
    """What one meter saves the community a day with no member, and without the cluster's limits."""
    together = least_cost(Operation.quickest(case, [], case.community), range(case.days)).cost
    return float(baselines(case).cost_per_day[list(case.community)].sum() - together / case.days)


def measure(
    case: Case,
    flows: Flows,
    margin: float | np.ndarray,
    available: np.ndarray,
    spill: float | np.ndarray = 0.0,
) -> np.ndarray:
    """Savings (Eq. 24), curtailment rate (Eq. 22) and peak (Eq. 23), along a last axis.

    ``margin`` is the cost to beat less the members' running costs, a day. The last two axes of
    the arrays are day and step; any before them are plans. ``available`` is all wind and PV, and
    ``spill`` the kW of it that sites curtail behind their own connection limits.
    """
    period = (-2, -1)
    paid = metered_bill(case, flows).mean(axis=-1)
    unused = (flows.curtailed_kw + flows.export_kw + spill).sum(period)
    renewable = available.sum(period)
    rate = unused / np.where(renewable > 0, renewable, np.inf)
    return np.stack([margin - paid, rate, flows.import_kw.max(period)], axis=-1)


def _storage(case: Case, dispatch: pd.DataFrame | None) -> dict[str, float]:
    if dispatch is None:
        return {"lost_in_storage": np.nan, "charged_while_discharging": np.nan}
    stores = dispatch.loc[
        dispatch["kind"].isin(case.kinds_of("store")), ["charge_kw", "discharge_kw"]
    ]
    charge, discharge = stores.to_numpy(float).T * case.step_hours / case.days
    return {
        "lost_in_storage": (charge - discharge).sum(),  # Every store ends the day as it began.
        "charged_while_discharging": np.minimum(charge, discharge).sum(),
    }


def make_plan(
    case: Case,
    model: str,
    members: Sequence[str],
    net: np.ndarray,
    running: np.ndarray,
    flows: Flows,
    peak_cap_kw: float | None = None,
    penalty_per_kwh: float = 0.0,
    dispatch: pd.DataFrame | None = None,
    alone: tuple[float, np.ndarray] | None = None,
    spill: np.ndarray | None = None,
) -> Plan:
    """Label a plan's arrays and work out its objectives. ``net`` is by member, day and step.

    ``alone`` is the cost to beat and the available wind and PV, if not those of the case's sites.
    ``spill`` is as in :func:`measure`. By default it is read from the dispatch, or estimated.
    """
    sites = [*members, *case.community]
    if spill is None and dispatch is not None:
        spill = spilled(case, sites, dispatch)
    elif spill is None:
        spill = likely_spill(case, members, net).sum(axis=0) + fixed_spill(case, case.community)
    to_beat, available = alone or (
        cost_to_beat(case, baselines(case), members),
        case.renewable(sites),
    )
    savings, rate, peak = measure(case, flows, to_beat - running.sum(), available, spill).tolist()
    kw = {"available": available, "curtailed": flows.curtailed_kw + spill}
    kw |= {"exported": flows.export_kw}
    energy = {name: 24 * values.mean() for name, values in kw.items()} | _storage(case, dispatch)
    names = pd.Index(members, name="site", dtype=str)
    return Plan(
        model=model,
        members=tuple(members),
        peak_cap_kw=peak_cap_kw,
        penalty_per_kwh=penalty_per_kwh,
        savings_per_day=savings,
        curtailment_rate=rate,
        peak_import_kw=peak,
        schedule=pd.DataFrame(net.reshape(-1, len(case.times)).T + 0.0, case.times, names),
        grid=pd.DataFrame({k: v.ravel() + 0.0 for k, v in flows._asdict().items()}, case.times),
        running_cost=pd.Series(running, names, name="running_cost"),
        energy=pd.Series(energy, name="kwh_per_day"),
        dispatch=dispatch,
    )


def plan_from(
    case: Case,
    model: str,
    outcome: Outcome,
    alone: float | None = None,
    peak_cap_kw: float | None = None,
    penalty_per_kwh: float = 0.0,
) -> Plan:
    """An outcome as a plan. ``alone`` is what its sites pay a day apart, if not their baselines."""
    members = list(outcome.schedule.columns)
    sites, own = [*members, *case.community], money(outcome.per_day).sum(axis=1)
    alone = baselines(case).cost_per_day[sites].sum() if alone is None else alone
    net, running = by_day(case, outcome.schedule), own.reindex(members, fill_value=0.0).to_numpy()
    terms = Flows(*by_day(case, outcome.grid)), peak_cap_kw, penalty_per_kwh, outcome.dispatch
    available = as_built(case, shares_in(case, outcome.dispatch)).renewable(sites)
    return replace(
        make_plan(case, model, members, net, running, *terms, (0.0, available)),
        savings_per_day=float(alone - joining_costs(case, members).sum() - outcome.cost_per_day),
        ledger=outcome.ledger,
        draw=None if outcome.draw.empty else outcome.draw,
    )
