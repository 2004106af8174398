"""Hold a schedule against the devices: the closest that they can follow, and what that earns."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyomo.core as pyo

from iesagg.case import Case, candidate_names
from iesagg.errors import InputError
from iesagg.model.limits import limit
from iesagg.model.omissions import for_audit
from iesagg.model.operation import Operation
from iesagg.model.period import relax, settled, stretches
from iesagg.model.site import fixed_demand
from iesagg.model.switches import branch_and_bound, round_off
from iesagg.model.tariff import Flows, settle_period
from iesagg.questions.baseline import baselines, by_day
from iesagg.questions.outcome import read
from iesagg.questions.plan import Plan, make_plan, plan_from


@dataclass(frozen=True, eq=False)
class Audit:
    """A schedule as promised, and as the devices can deliver it."""

    promised: Plan
    delivered: Plan
    #: The share of the regulation asked for (kWh away from baseline) that is missed.
    missed_share: float
    #: The size of the miss: a row a step, a column a member.
    missed_kwh: pd.DataFrame = field(repr=False)

    @property
    def table(self) -> pd.DataFrame:
        """The three objectives, promised and delivered."""
        rows = {"promised": self.promised.objectives, "delivered": self.delivered.objectives}
        return pd.DataFrame(rows).T

    def _repr_html_(self) -> str:
        return self.table.assign(missed_share=[0, self.missed_share]).round(4).to_html()


def follower(case: Case, members: tuple[str, ...]) -> Operation:
    """The members' operation, in which each may miss a ``target``, by ``missed`` kW in all."""
    op = Operation(case, members, daily=not case.links(members))
    model, steps = op.model, op.span.steps

    @model.Block(range(len(members)))
    def follows(b: pyo.Block, k: int) -> None:
        b.target, net = pyo.Var(steps), model.site[k].net_demand
        b.over, b.under = pyo.Var(steps, bounds=(0, None)), pyo.Var(steps, bounds=(0, None))
        b.near = pyo.Constraint(
            steps, rule=lambda b, t: net[t] == b.target[t] + b.over[t] - b.under[t]
        )

    misses = (b.over[t] + b.under[t] for b in model.follows.values() for t in steps)
    model.missed = pyo.Var()
    model.in_all = pyo.Constraint(expr=model.missed == sum(misses))
    op.compile().limit(False)
    return op


def _closest(op: Operation, target: np.ndarray, days: range, tolerance: float) -> np.ndarray:
    """The cheapest of the days that are closest to ``target``, which is by member, day and step."""
    program, least = op.program, dict[int, float]()
    aim = program.columns(*(b.target for b in op.model.follows.values()))
    missed = program.columns(op.model.missed)

    def aiming() -> np.ndarray:
        program.set_bounds(aim, *[target[:, op.day : op.day + op.days].ravel()] * 2)
        program.set_bounds(missed, 0, least.get(op.day, np.inf))
        return op.costs if op.day in least else op.weights(missed, 1.0)

    for day in days[:: op.days]:
        found = relax(op, range(day, day + op.days), aiming)
        found = branch_and_bound(op, round_off(op, found, tolerance), tolerance, "Audit")
        least[day] = found.cost * (1 + 1e-12) + 1e-3 * op.scale.noise_kw
    if not program.integer.any():  # Switches stay as they miss least.
        found = relax(op, days, aiming)
    return settled(op, days, found, aiming)


def _wide(case: Case, schedule: pd.DataFrame) -> pd.DataFrame:
    """Check a user's schedule, and give it a row a step of the period and a column a member."""
    if {"time", "site", "net_demand_kw"} <= set(schedule.columns):
        if len(twice := schedule[schedule.duplicated(["time", "site"])]):
            site, time = twice.iloc[0][["site", "time"]]
            raise InputError(f"The schedule gives {site} at {time} twice.")
        schedule = schedule.pivot(index="time", columns="site", values="net_demand_kw")
    members = list(candidate_names(case, schedule.columns))
    try:
        table = schedule[members].set_axis(pd.to_datetime(schedule.index, format="ISO8601"))
        inside = table.loc[(table.index >= case.times[0]) & (table.index <= case.times[-1])]
        table = table.reindex(case.times).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The schedule needs one row a time, and numbers: {error}") from None
    if len(stray := inside.index.difference(case.times)):
        raise InputError(f"The schedule has a row at {stray[0]}, between the steps of the case.")
    for row, column in np.argwhere(~np.isfinite(table.to_numpy()))[:1]:
        when = f"{case.times[row]:%Y-%m-%d %H:%M}"
        raise InputError(f"The schedule has no net demand for {members[column]} at {when}.")
    return table


def audit(case: Case, schedule: Plan | pd.DataFrame) -> Audit:
    """Find the days closest to a schedule: least kWh missed, then least cost to the cluster.

    Every limit that a site has holds, on/off rules included.
    ``schedule`` is a plan, a table like ``schedule.csv``, or one with a row a step and a column a
    member. A bare table states no costs, so its promise is priced at the running costs of the
    closest days. The delivered plan may exceed the cap and the cluster's limits.
    """
    case, plan = for_audit(case), schedule if isinstance(schedule, Plan) else None
    table = _wide(case, schedule.schedule if isinstance(schedule, Plan) else schedule)
    members, target = tuple(table.columns), by_day(case, table)
    baseline = by_day(case, baselines(case).net_demand[list(members)])
    cap, penalty = (plan.peak_cap_kw, plan.penalty_per_kwh) if plan else (None, 0.0)

    sites, everyone = follower(case, members), [*members, *case.community]
    asked = np.abs(target - baseline).sum()
    tolerance = case.settings.solver.gap * asked / 10 + sites.scale.noise_kw
    solutions = np.vstack([_closest(sites, target, days, tolerance) for days in stretches(case)])
    net = solutions[:, sites.net].swapaxes(0, 1).reshape(target.shape)

    def metered(demand: np.ndarray) -> Flows:
        limits = case.settings.cluster
        most = min(limit(limits, "max_import_kw"), np.inf if cap is None else cap)
        total = demand.sum(axis=0) + fixed_demand(case, case.community)
        return settle_period(
            case, total, case.available(everyone), penalty, most, limit(limits, "max_export_kw")
        )

    flows = metered(net)
    solutions[:, sites.bought], solutions[:, sites.sold] = np.reshape(
        flows[:2], (2, len(solutions), -1)
    )
    outcome = read(sites, solutions)
    outcome = replace(outcome, grid=outcome.grid.assign(curtailed_kw=flows.curtailed_kw.ravel()))
    delivered = plan_from(case, "delivered", outcome, None, cap, penalty)
    running = delivered.running_cost.to_numpy()
    promised = plan or make_plan(case, "promised", members, target, running, metered(target))
    gaps, noise_kw = (delivered.schedule - table).abs(), sites.scale.noise_kw
    missed = gaps.where(gaps > 0.01 * noise_kw, 0.0) * case.step_hours
    share = missed.to_numpy().sum() / max(asked * case.step_hours, 10 * noise_kw)
    return Audit(promised, delivered, share, missed)
