"""Each site's least-cost operation behind its own meter (Eq. 4)."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.case.wires import Row, Wires
from iesagg.errors import Infeasible
from iesagg.model.ledger import money
from iesagg.model.omissions import for_baselines
from iesagg.model.operation import Operation
from iesagg.model.period import least_cost, relax, settled, stretches
from iesagg.model.site import fixed_demand, fixed_upkeep
from iesagg.model.tariff import Flows, settle_period, statement
from iesagg.model.tie_breaks import flattest_optimum
from iesagg.questions.diagnose import check_fixed_site, unmet_demand
from iesagg.questions.outcome import Outcome, joined, read, stack_dispatch
from iesagg.solving.cache import cached
from iesagg.solving.workers import spread


@dataclass(frozen=True, eq=False)
class Baselines:
    """What every site does, and pays, when it stands alone."""

    #: The bill, gas and upkeep, by site.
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
    #: With on/off decisions, how much less each site might pay a day at its true optimum.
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


def _solve(case: Case, days: range) -> tuple[Outcome, float]:
    """Some days of the case's one site, and how much less they might cost."""
    (name,) = case.candidates
    site = Operation.quickest(case, [name])
    try:
        if case.linked:
            found = least_cost(site, days, f"{name} alone")
            solutions = settled(site, days, found)
            return read(site, solutions), max(site.costs @ solutions[0] - found.bound, 0.0)
        held = relax(site, days, cost_only=True).capacities if site.capacity.size else np.empty(0)
        flattest = []
        for day in days:  # Given their capacities, the days are independent.
            site.load(day)
            site.hold(held[site.capacity_ids[day]], built=True)
            flattest.append(flattest_optimum(site))
    except Infeasible:
        raise Infeasible(unmet_demand(case, name, None if case.linked else site.day)) from None
    return read(site, np.array(flattest), case.window(days)), 0.0


def baselines(case: Case) -> Baselines:
    """Solve every site's stand-alone days.

    On/off rules, exclusive stores and storage across days hold only for ``case.in_full()``.
    """
    return _baselines(for_baselines(case).trimmed)


@cached
def _baselines(case: Case) -> Baselines:
    for name in case.community:
        check_fixed_site(case, name)
    cases = {s.name: case.of_site(s.name) for s in case.sites}
    tasks = [(cases[name], days) for name in case.candidates for days in stretches(cases[name])]
    results = spread(_solve, tasks, "Baselines")
    net, curtailed, running, items, dispatch = {}, {}, {}, {}, []
    gaps = pd.Series(0.0, list(cases), name="gap_per_day")
    for name, own in cases.items():
        parts = [result for task, result in zip(tasks, results, strict=True) if task[0] is own]
        if parts:
            outcome, gaps[name] = joined([part for part, _ in parts]), parts[0][1] / case.days
            demand, paid = by_day(case, outcome.schedule[name]), outcome.ledger.get(name)
            dispatch.append(outcome.dispatch)
        else:
            demand, paid = fixed_demand(case, [name]), {"upkeep": fixed_upkeep(case, [name]).sum(1)}
        flows = settle_period(own, demand, case.available(name))
        if parts and own.linked:
            flows = Flows(*by_day(case, outcome.grid))
        paid = pd.DataFrame(paid, case.dates)
        net[name], curtailed[name] = demand.ravel() + 0.0, flows.curtailed_kw.ravel()
        running[name], items[name] = money(paid).sum(axis=1).mean(), paid.copy()
        for item, amounts in statement(own, flows).items():
            items[name][item] = paid.get(item, 0.0) + amounts
    daily = pd.DataFrame({name: money(own).sum(axis=1) for name, own in items.items()})
    daily = daily.rename_axis(columns="site")
    return Baselines(
        cost_per_day=daily.mean().rename("cost_per_day"),
        running_cost=pd.Series(running, name="running_cost", dtype=float).rename_axis("site"),
        daily_cost=daily,
        net_demand=pd.DataFrame(net, case.times).rename_axis(columns="site"),
        curtailed=pd.DataFrame(curtailed, case.times).rename_axis(columns="site"),
        dispatch=stack_dispatch(dispatch),
        gap_per_day=gaps.rename_axis("site") if case.linked else None,
        ledger=pd.concat(items, axis=1, names=["owner", "item"]),
    )


def usual_draw(case: Case, but: Collection[str] = ()) -> pd.DataFrame:
    """Each site's kW alone, after curtailment. Those in ``but`` are left unsolved, at zero."""
    draw = pd.DataFrame(0.0, case.times, pd.Index([site.name for site in case.sites], name="site"))
    if others := tuple(site for site in case.sites if site.name not in but):
        known = baselines(case.unchecked(sites=others) if but else case).draw
        draw[known.columns] = known
    return draw


def with_wires(case: Case, but: Collection[str] = ()) -> Case:
    """The case with rows for its ``[region]`` limits, which count the others at their baselines.

    Sites that will be in every operation need no baseline, and may be named in ``but``.
    """
    if case.wires or not (case.region_limits or case.enforced):
        return case
    usual, ones = usual_draw(case.in_full(), but), np.ones(len(case.sites))
    rows = (
        Row(f"[region] {name}", step, ones if name == "max_import_kw" else -ones, kw)
        for name, kw in case.region_limits.items()
        for step in range(len(usual))
    )
    return case.unchecked(wires=Wires.of(tuple(usual), usual.to_numpy(), rows))


def by_day(case: Case, table: pd.DataFrame | pd.Series) -> np.ndarray:
    """A table with a row a step, as an array of (column,) day, step."""
    values = table.to_numpy(float).T
    return values.reshape(*values.shape[:-1], case.days, case.steps_per_day)
