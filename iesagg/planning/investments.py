"""What a plan builds: when it pays back, and which other sizes are nearly as good."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case, Device
from iesagg.errors import Infeasible
from iesagg.model.ledger import booked, money
from iesagg.model.links import links
from iesagg.model.sizes import Shares, annuities, as_built, shares_in
from iesagg.planning.investment_case import payback_years
from iesagg.planning.least_cost import LeastCost
from iesagg.planning.wording import notes
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.costing import least_costs
from iesagg.sharing.groups import Group
from iesagg.solving.period import stretches
from iesagg.solving.solver import WarmStarts
from iesagg.solving.workers import spread

#: Sizes are nearly as good if they add at most this share to the cluster's cost.
NEARLY = 0.01
#: The sizes that are tried in the search for each end of that range.
TRIALS = 3
#: The least share of a whole unit that is tried. It still pays its fixed cost.
TOKEN_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Investments:
    """The optional devices of a plan."""

    #: A row an option: the ``share`` that is built, with its size and cost, and the
    #: ``alone_share``. A site that does not join builds what it would alone.
    table: pd.DataFrame = field(repr=False)
    #: What the members spend.
    investment: float
    #: That, over what the cluster's sites save a year against today, annuities left out. ``None``
    #: if nothing is built or saved, if a site cannot run today, or for under 360 days.
    payback_years: float | None
    #: A row a kind: the members' ``power_kw`` of it. Anything from ``least_kw`` to ``most_kw``
    #: adds at most 1 % to their cost, if the other kinds, and the whole units chosen, stay.
    ranges: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...] = ()

    def _repr_html_(self) -> str:
        return self.table.round(2).to_html(index=False)


class _Trial(NamedTuple):
    """Sizes some of the way from the plan's towards others."""

    #: How far, from 0 to 1, and what that adds to the cost a day.
    way: float
    extra: float


def investments(found: LeastCost, benefit_per_day: float) -> Investments | None:
    """What a finished search builds; ``None`` if the case has no optional device.

    The benefit is that of all the cluster's sites, as `investment_case.benefits` has it.
    """
    conditions = found.costs.conditions
    case = conditions.case
    plan = found.plan
    if not case.options:
        return None
    assert plan.ledger is not None
    shares = shares_in(case, plan.dispatch)
    table = _table(case, shares, shares_in(case, found.baselines.dispatch))
    spent = float(table.loc[table["site"].isin(plan.members), "capital_cost"].sum())
    cost = float(money(plan.ledger).sum(axis=1).mean())
    payback = payback_years(case, spent, benefit_per_day)
    allowed = NEARLY * abs(cost - booked(plan.ledger, "joining"))
    ranges = _ranges(conditions, found.group, shares, cost, allowed)
    return Investments(table, spent, payback, ranges, tuple(notes.on_sizes(case)))


def _table(case: Case, in_plan: Shares, alone: Shares) -> pd.DataFrame:
    """`Investments.table`."""
    rows = []
    for site, device in case.options:
        alone_share = alone[site, device.name]
        share = in_plan.get((site, device.name), alone_share)
        row = {
            "site": site,
            "device": device.name,
            "share": share,
            "power_kw": share * device.power_kw,
            "energy_kwh": share * (device.energy_kwh or np.nan),
            "capital_cost": device.investment(share),
            "alone_share": alone_share,
            "alone_power_kw": alone_share * device.power_kw,
        }
        rows.append(row)
    return pd.DataFrame(rows)


def cost_with_sizes(
    conditions: Conditions, group: Group, shares: Shares, starts: WarmStarts
) -> float:
    """A group's least cost a day with these sizes, their annuities included."""
    case = conditions.case
    built = replace(conditions, case=as_built(case, shares))
    try:
        parts = [
            least_costs(built, group.members, days, [group], starts)
            for days in stretches(built.case)
        ]
    except Infeasible:
        return np.inf
    return float(annuities(case, shares).sum() + np.sum(parts) / case.days)


def _ranges(
    conditions: Conditions, group: Group, shares: Shares, cost: float, allowed: float
) -> pd.DataFrame:
    """For each kind, shrink all of its devices towards nothing, and grow them towards the most."""
    case = conditions.case
    devices = {
        (site, device.name): device for site, device in case.options if site in group.members
    }
    kinds = [] if links(case) else list(dict.fromkeys(device.kind for device in devices.values()))
    ends = {}
    for kind in kinds:
        for way in 0, 1:
            moved = {k: _room(d, shares[k])[way] for k, d in devices.items() if d.kind == kind}
            ends[kind, way] = {**shares, **moved}
    tasks = [(conditions, group, shares, end, cost, allowed) for end in ends.values()]
    reach = dict(zip(ends, spread(_reach, tasks, "Other sizes"), strict=True))

    def kw_of(kind: str, sizes: Shares) -> float:
        return sum(d.power_kw * sizes[key] for key, d in devices.items() if d.kind == kind)

    rows = []
    for kind in kinds:
        planned_kw = kw_of(kind, shares)
        least_kw, most_kw = (
            planned_kw + reach[kind, way] * (kw_of(kind, ends[kind, way]) - planned_kw)
            for way in (0, 1)
        )
        rows.append([least_kw, planned_kw, most_kw])
    return pd.DataFrame(rows, pd.Index(kinds, name="kind"), ["least_kw", "power_kw", "most_kw"])


def _room(device: Device, share: float) -> tuple[float, float]:
    """The least and the greatest share to try. A whole unit stays built, or stays unbuilt."""
    if not device.is_whole_unit:
        return 0.0, 1.0
    return (min(max(device.min_share, TOKEN_SHARE), share), 1.0) if share else (0.0, 0.0)


def _reach(
    conditions: Conditions, group: Group, shares: Shares, end: Shares, cost: float, allowed: float
) -> float:
    """How far, from 0 to 1, sizes can go from ``shares`` to ``end`` and add at most ``allowed``.

    The cost is convex on the way, so it lies under the chord between any two trials.
    """
    if end == shares:
        return 0.0
    good = _Trial(0.0, 0.0)
    bad = _Trial(1.0, np.inf)
    way = 1.0
    starts: WarmStarts = {}
    for _ in range(TRIALS):
        sizes = {key: share + way * (end[key] - share) for key, share in shares.items()}
        trial = _Trial(way, max(cost_with_sizes(conditions, group, sizes, starts) - cost, 0.0))
        if trial.extra <= allowed:
            good = trial
        else:
            bad = trial
        if good.way == 1:
            return 1.0
        # Near an optimum, the extra cost grows about as the square of the step.
        low, aim, high = np.sqrt([good.extra, allowed, bad.extra])
        between = (aim - low) / (high - low) or 0.5  # Halve the way if the bad end has no plan.
        way = good.way + between * (bad.way - good.way)
    on_the_chord = (allowed - good.extra) / (bad.extra - good.extra)
    return float(good.way + on_the_chord * (bad.way - good.way))
