"""Plans that are only promised: they have net demands and a meter, but no devices to run them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iesagg.case import Case
from iesagg.errors import InputError
from iesagg.model.site import fixed_spill
from iesagg.model.tariff import Flows, metered_bill
from iesagg.questions.baseline import Baselines, baselines, by_day
from iesagg.questions.plan import Plan, curtailment_rate, energy_per_day, spilled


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


def likely_spill(case: Case, members: Sequence[str], net: np.ndarray) -> np.ndarray:
    """An estimate of the same for each member, from net demands alone: by member, day and step.

    A site is taken to follow a schedule by curtailing more or less, as far as that goes, before
    it moves a device. So a plan gets no credit for energy that it may only have thrown away.
    """
    spill = np.zeros_like(net)
    for k, name in enumerate(members):
        if case.site(name).limited:
            base = baselines(case)
            moved = net[..., k, :, :] - by_day(case, base.net_demand[name])
            usual = spilled(case, [name], base.dispatch)
            spill[..., k, :, :] = np.clip(usual + moved, 0, case.renewable(name))
    return spill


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
    rate = curtailment_rate(flows, available, spill)
    return np.stack([margin - paid, rate, flows.import_kw.max(period)], axis=-1)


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
        energy=energy_per_day(case, flows, available, spill, dispatch),
        dispatch=dispatch,
    )
