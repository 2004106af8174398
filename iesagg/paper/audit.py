"""Hold a schedule against the devices: the closest that they can follow, and what that earns."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyomo.core as pyo

from iesagg.case import Case, candidate_names
from iesagg.errors import InputError
from iesagg.model.cluster import Cluster
from iesagg.model.links import hands_on, links
from iesagg.model.site import fixed_demand
from iesagg.model.tariff import Flows
from iesagg.paper.closed_form import cheapest_flows
from iesagg.paper.omissions import for_audit
from iesagg.paper.promises import Promise, TradeOff, as_plan
from iesagg.questions.baseline import baselines, by_day
from iesagg.questions.limits import given_limits
from iesagg.questions.outcome import read
from iesagg.questions.plan import Plan, plan_from
from iesagg.solving.labelled import Objective, Solution
from iesagg.solving.period import dispatch, relax, stretches
from iesagg.solving.solver import Solver
from iesagg.solving.switches import branch_and_bound, round_off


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


def audit(case: Case, schedule: Plan | pd.DataFrame) -> Audit:
    """Find the days closest to a schedule: least kWh missed, then least cost to the cluster.

    Every limit that a site has holds, on/off rules included.
    ``schedule`` is a plan, a table like ``schedule.csv``, or one with a row a step and a column a
    member. A bare table states no costs, so its promise is priced at the running costs of the
    closest days. The delivered plan may exceed the cap and the cluster's limits.
    """
    case = for_audit(case)
    if isinstance(schedule, Plan):
        table = _checked_schedule(case, schedule.schedule)
        trade_off = TradeOff(schedule.peak_cap_kw, schedule.penalty_per_kwh)
    else:
        table = _checked_schedule(case, schedule)
        trade_off = TradeOff()
    members = tuple(table.columns)
    target_kw = by_day(case, table)
    baseline_kw = by_day(case, baselines(case).net_demand[list(members)])
    asked_kw = np.abs(target_kw - baseline_kw).sum()

    solver = follower(case, members)
    noise_kw = solver.scale.noise_kw
    tolerance_kw = case.settings.solver.gap * asked_kw / 10 + noise_kw
    closest = [_closest(solver, target_kw, days, tolerance_kw) for days in stretches(case)]
    delivered = _delivered(case, solver, Solution.stack(closest), trade_off)
    if isinstance(schedule, Plan):
        promised = schedule
    else:
        flows = _at_the_meter(case, members, target_kw.sum(axis=0), trade_off)
        promise = Promise(members, target_kw, delivered.running_cost.to_numpy(), flows)
        promised = as_plan(case, "promised", promise, trade_off)

    missed_kw = (delivered.schedule - table).abs()
    missed_kwh = missed_kw.where(missed_kw > 0.01 * noise_kw, 0.0) * case.step_hours
    share = missed_kwh.to_numpy().sum() / max(asked_kw * case.step_hours, 10 * noise_kw)
    return Audit(promised, delivered, share, missed_kwh)


def follower(case: Case, members: tuple[str, ...]) -> Solver:
    """The solver of members that may each miss a ``target``, by ``missed`` kW in all.

    Its model is ``cluster.model``, and has a block in ``follows`` for each member.
    """
    one_day = not (links(case, [*members, *case.community]) or hands_on(case))
    cluster = Cluster(case, members, limits=False, one_day=one_day)
    model = cluster.model
    steps = cluster.span.steps

    @model.Block(range(len(members)))
    def follows(block: pyo.Block, k: int) -> None:
        net_demand = model.site[k].net_demand
        block.target = pyo.Var(steps)
        block.over = pyo.Var(steps, bounds=(0, None))
        block.under = pyo.Var(steps, bounds=(0, None))
        block.near = pyo.Constraint(
            steps, rule=lambda b, t: net_demand[t] == b.target[t] + b.over[t] - b.under[t]
        )

    misses = (b.over[t] + b.under[t] for b in model.follows.values() for t in steps)
    model.missed = pyo.Var()
    model.in_all = pyo.Constraint(expr=model.missed == sum(misses))
    return Solver(cluster)


def _closest(solver: Solver, target_kw: np.ndarray, days: range, tolerance_kw: float) -> Solution:
    """A lexicographic optimum of these days: the least miss first, and then the least cost.

    ``target_kw`` is by member, day and step.
    """
    model = solver.cluster.model
    targets = [block.target for block in model.follows.values()]
    missed = solver.sum_of(model.missed)
    least_missed_kw: dict[int, float] = {}

    def aim(may_miss_kw: float) -> None:
        solver.pin(targets, target_kw[:, solver.day : solver.day + solver.days_at_once])
        solver.set_bounds(model.missed, 0, may_miss_kw)

    def the_miss() -> Objective:
        aim(np.inf)
        return missed

    def the_cost() -> Objective:
        aim(least_missed_kw[solver.day])
        return solver.cost

    for day in solver.first_days(days):
        found = relax(solver, range(day, day + solver.days_at_once), the_miss)
        found = round_off(solver, found, tolerance_kw, missed)
        found = branch_and_bound(solver, found, tolerance_kw, "Audit", missed)
        miss_kw = found.cost
        if solver.switched:  # That search may gain a little by switches that are not quite whole.
            with solver.relaxed(found.solutions):
                miss_kw = solver.least(missed)
        least_missed_kw[day] = miss_kw * (1 + 1e-12) + 1e-3 * solver.scale.noise_kw
    if not solver.switched:  # Switches stay as they miss least.
        found = relax(solver, days, the_cost)
    return dispatch(solver, days, found, the_cost)


def _at_the_meter(
    case: Case, members: tuple[str, ...], members_kw: np.ndarray, trade_off: TradeOff
) -> Flows:
    """What the meter makes of the members' total net demand, as far as curtailment allows."""
    limits = given_limits(case)
    return cheapest_flows(
        case,
        net_kw=members_kw + fixed_demand(case, case.community),
        available_kw=case.available([*members, *case.community]),
        penalty=trade_off.penalty_per_kwh,
        max_import_kw=min(limits["max_import_kw"], trade_off.most_kw),
        max_export_kw=limits["max_export_kw"],
    )


def _delivered(case: Case, solver: Solver, solutions: Solution, trade_off: TradeOff) -> Plan:
    """The closest days as a plan, with the meter steered by the promise's cap and penalty."""
    cluster = solver.cluster
    members_kw = solver.read_each(solutions, cluster.net_demands).sum(axis=-2)
    flows = _at_the_meter(case, cluster.sites, members_kw.reshape(case.days, -1), trade_off)
    meter = cluster.model.meter
    runs = len(solutions)
    solutions = solver.replaced(solutions, meter.bought, flows.import_kw.reshape(runs, -1))
    solutions = solver.replaced(solutions, meter.sold, flows.export_kw.reshape(runs, -1))
    outcome = read(solver, solutions)
    outcome = replace(outcome, grid=outcome.grid.assign(curtailed_kw=flows.curtailed_kw.ravel()))
    return plan_from(case, "delivered", outcome, **trade_off._asdict())


def _checked_schedule(case: Case, schedule: pd.DataFrame) -> pd.DataFrame:
    """A user's schedule, with a row for each step of the period and a column a member."""
    if {"time", "site", "net_demand_kw"} <= set(schedule.columns):
        repeats = schedule[schedule.duplicated(["time", "site"])]
        if len(repeats):
            first = repeats.iloc[0]
            raise InputError(f"The schedule gives {first['site']} at {first['time']} twice.")
        schedule = schedule.pivot(index="time", columns="site", values="net_demand_kw")
    members = list(candidate_names(case, schedule.columns))
    try:
        times = pd.to_datetime(schedule.index, format="ISO8601")
        in_period = times[(times >= case.times[0]) & (times <= case.times[-1])]
        table = schedule[members].set_axis(times).reindex(case.times).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The schedule needs one row a time, and numbers: {error}") from None
    strays = in_period.difference(case.times)
    if len(strays):
        raise InputError(f"The schedule has a row at {strays[0]}, between the steps of the case.")
    gaps = np.argwhere(~np.isfinite(table.to_numpy()))
    if len(gaps):
        step, member = gaps[0]
        when = f"{case.times[step]:%Y-%m-%d %H:%M}"
        raise InputError(f"The schedule has no net demand for {members[member]} at {when}.")
    return table
