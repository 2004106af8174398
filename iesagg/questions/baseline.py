"""Each site's least-cost operation behind its own meter (Eq. 4)."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.ledger import METER, money
from iesagg.model.links import links
from iesagg.model.site import fixed_demand, fixed_upkeep
from iesagg.model.tariff import Flows, statement
from iesagg.model.wires import WireLimit, Wires
from iesagg.questions.diagnose import check_fixed_site, unmet_demand
from iesagg.questions.outcome import Outcome, joined, read, stack_dispatch
from iesagg.solving.cache import cached
from iesagg.solving.labelled import Solution
from iesagg.solving.period import dispatch, least_cost, relax, stretches
from iesagg.solving.solver import Solver
from iesagg.solving.ties import flattest_optimum, preferred_given_the_rest
from iesagg.solving.workers import Call, side_by_side


@dataclass(frozen=True, eq=False)
class Baselines:
    """What every site does, and pays, when it stands alone."""

    #: The invoice, gas and upkeep, by site.
    cost_per_day: pd.Series
    #: Gas and upkeep a day, by site.
    running_cost: pd.Series = field(repr=False)
    #: The whole cost: a row a day, a column a site.
    daily_cost: pd.DataFrame = field(repr=False)
    #: kW: a row a step, a column a site.
    net_demand: pd.DataFrame = field(repr=False)
    #: kW of wind and PV curtailed, in the same shape.
    curtailed: pd.DataFrame = field(repr=False)
    #: The set-points of the candidates' devices.
    dispatch: pd.DataFrame = field(repr=False)
    #: With on/off decisions or over a long period, how much less each site might pay a day.
    gap_per_day: pd.Series | None = field(default=None, repr=False)
    #: A row a day, and a column a site and item. An item is money unless it ends in a unit.
    ledger: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    @property
    def draw(self) -> pd.DataFrame:
        """The kW that each site draws after curtailment."""
        return self.net_demand + self.curtailed

    def _repr_html_(self) -> str:
        peak = self.draw.max().clip(lower=0).rename("peak_import_kw")
        return pd.concat([self.cost_per_day, self.running_cost, peak], axis=1).round(2).to_html()


class _Alone(NamedTuple):
    """One site alone, and how much less its days might cost."""

    outcome: Outcome
    gap: float = 0.0


def has_given_flows(case: Case, name: str) -> bool:
    """Whether a site alone has nothing to decide: it is fixed, and curtailing could never pay."""
    if name in case.candidates or case.rules:
        return False
    case = case.alone(name)
    pays_to_curtail = (case.sell_price < 0) | (case.buy_price < 0)
    return not (pays_to_curtail & (case.available(name) > 0)).any()


def given_outcome(case: Case, name: str) -> Outcome:
    """What such a site does alone, priced by the tariff's terms."""
    case = case.alone(name)
    demand = fixed_demand(case, [name])
    flows = Flows(np.maximum(demand, 0), np.maximum(-demand, 0), np.zeros_like(demand))
    items = {(name, "upkeep"): fixed_upkeep(case, [name]).sum(axis=1)}
    items |= {(METER, item): by_day for item, by_day in statement(case, flows).items()}
    ledger = pd.DataFrame(items, case.dates).rename_axis(columns=["owner", "item"])
    grid = pd.DataFrame({column: kw.ravel() for column, kw in flows._asdict().items()}, case.times)
    nothing = pd.DataFrame(index=case.times)
    return Outcome(nothing, grid, pd.DataFrame(), ledger, nothing)


def _solve(case: Case, days: range) -> _Alone:
    """Some days of the case's one site."""
    solver = Solver.of(case, case.candidates, case.community)
    name = case.sites[0].name
    try:
        if case.days_apart and not (links(case) or case.whole_units):
            return _Alone(read(solver, _flattest_days(solver, days), case.window(days)))
        found = least_cost(solver, days, f"{name} alone")
        outcome = read(solver, dispatch(solver, days, found), case.window(days))
    except Infeasible:
        day = None if links(case) or solver.joins_days else solver.day
        raise Infeasible(unmet_demand(case, name, day)) from None
    if found.bound == found.cost:
        return _Alone(outcome)
    return _Alone(outcome, max(outcome.cost_per_day * len(days) - found.bound, 0.0))


def _flattest_days(solver: Solver, days: range) -> Solution:
    """Of a site's least-cost days, those with the flattest net demand."""
    (site,) = solver.cluster.parties
    capacities = np.empty(0)
    if solver.cluster.span.capacities:
        capacities = relax(solver, days, cost_only=True).capacities
    solutions = []
    for day in days:  # Given their capacities, the days are independent.
        solver.load(day)
        solver.hold_capacities(solver.of_this_run(capacities), built=True)
        solutions.append(_without_waste(solver, flattest_optimum(solver, site.net_demand)))
    return Solution.stack(solutions)


def _without_waste(solver: Solver, solution: Solution) -> Solution:
    """The same day, in which the meter curtails, or buys and sells at once, only if that pays."""
    meter = solver.cluster.model.meter
    curtailed = solver.cluster.curtailed
    both_ways = np.minimum(solver.read(solution, meter.bought), solver.read(solution, meter.sold))
    if not (both_ways.any() or solver.read(solution, curtailed).any()):
        return solution
    return preferred_given_the_rest(solver, solution, [meter.bought, meter.sold, *curtailed])


def baselines(case: Case) -> Baselines:
    """Solve every site's stand-alone days."""
    return _baselines(case.trimmed)


def brief_baselines(case: Case) -> Baselines:
    """`baselines` without the set-points and the ledger, which take long to read from the cache."""
    return _brief_baselines(case.trimmed)


@cached
def _brief_baselines(case: Case) -> Baselines:
    return replace(baselines(case), dispatch=pd.DataFrame(), ledger=pd.DataFrame())


def calls_for_baselines(case: Case) -> list[Call]:
    """What solves each site that has anything to decide, for each part of the period."""
    case = case.trimmed
    cases = [case.of_site(site.name) for site in case.sites if not has_given_flows(case, site.name)]
    return [Call(_solve, (alone, days)) for alone in cases for days in stretches(alone)]


def _each_alone(case: Case) -> dict[str, _Alone]:
    calls = calls_for_baselines(case)
    parts: dict[str, list[_Alone]] = {}
    for call, part in zip(calls, side_by_side(calls, "Baselines"), strict=True):
        alone, _ = call.task
        parts.setdefault(alone.sites[0].name, []).append(part)

    results = {}
    for name in (site.name for site in case.sites):
        if name in parts:
            outcome = joined([part.outcome for part in parts[name]])
            results[name] = _Alone(outcome, sum(part.gap for part in parts[name]))
        else:
            results[name] = _Alone(given_outcome(case, name))
    return results


def _by_item(ledger: pd.DataFrame) -> pd.DataFrame:
    """A ledger's table with its owners added up."""
    items: dict[str, np.ndarray] = {}
    for (_, item), by_day in zip(ledger.columns, ledger.to_numpy().T, strict=True):
        items[item] = items.get(item, 0.0) + by_day
    return pd.DataFrame(items, ledger.index)


@cached
def _baselines(case: Case) -> Baselines:
    for name in case.community:
        check_fixed_site(case, name)
    try:
        results = _each_alone(case)
    except Infeasible as fault:
        if not case.pipes:
            raise
        reason = "Pipes do not count here: every site must be able to stand alone."
        raise Infeasible(f"{fault} {reason}") from None
    outcomes = {name: result.outcome for name, result in results.items()}
    net_demand = {}
    running_cost = {}
    for name, outcome in outcomes.items():
        if name in case.candidates:
            net_demand[name] = outcome.schedule[name].to_numpy()
        else:
            net_demand[name] = fixed_demand(case, [name]).ravel() + 0.0
        costs = money(outcome.ledger)
        of_site = costs.columns.get_level_values("owner") != METER
        running_cost[name] = costs.to_numpy()[:, of_site].sum() / case.days

    items = {name: _by_item(outcome.ledger) for name, outcome in outcomes.items()}
    daily = pd.DataFrame({name: money(table).sum(axis=1) for name, table in items.items()})
    daily = daily.rename_axis(columns="site")
    curtailed = {name: outcome.grid["curtailed_kw"] for name, outcome in outcomes.items()}
    gaps = pd.Series({name: result.gap / case.days for name, result in results.items()})
    return Baselines(
        cost_per_day=daily.mean().rename("cost_per_day"),
        running_cost=pd.Series(running_cost, name="running_cost").rename_axis("site"),
        daily_cost=daily,
        net_demand=pd.DataFrame(net_demand, case.times).rename_axis(columns="site"),
        curtailed=pd.DataFrame(curtailed, case.times).rename_axis(columns="site"),
        dispatch=stack_dispatch([outcomes[name].dispatch for name in case.candidates]),
        gap_per_day=gaps.rename("gap_per_day").rename_axis("site")
        if links(case) or gaps.any()
        else None,
        ledger=pd.concat(items, axis=1, names=["owner", "item"]),
    )


def usual_draw(case: Case, but: Collection[str] = ()) -> pd.DataFrame:
    """Each site's kW alone, after curtailment. Those in ``but`` are left unsolved, at zero."""
    draw = pd.DataFrame(0.0, case.times, pd.Index([site.name for site in case.sites], name="site"))
    if others := tuple(site for site in case.sites if site.name not in but):
        known = baselines(case.unchecked(sites=others) if but else case).draw
        draw[known.columns] = known
    return draw


def region_wires(case: Case, but: Collection[str] = ()) -> Wires | None:
    """The ``[region]`` limits as wires, which count the other sites at their baselines.

    Sites that will be in every model need no baseline, and may be named in ``but``.
    """
    if not case.region_limits:
        return None
    limits = []
    for name, kw in case.region_limits.items():
        weights = np.full(len(case.sites), 1.0 if name == "max_import_kw" else -1.0)
        limits += [WireLimit(f"[region] {name}", t, weights, kw) for t in range(len(case.times))]
    return Wires.of(usual_draw(case, but), limits)


def bare_wires(case: Case, but: Collection[str] = ()) -> Wires:
    """Wires with no limit yet, to which the network's can be added."""
    return Wires.of(usual_draw(case, but), [])


def by_day(case: Case, table: pd.DataFrame | pd.Series) -> np.ndarray:
    """A table with a row a step, as an array of (column,) day, step."""
    values = table.to_numpy(float).T
    return values.reshape(*values.shape[:-1], case.days, case.steps_per_day)
