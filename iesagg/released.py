"""Released names that have moved, or whose work `Operation` and the ledger now do.

Nothing imports this until a program asks for a module or a name that the package no longer has.
"""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from itertools import product
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from iesagg.backtesting.horizon import STATE
from iesagg.case import Case
from iesagg.model.omissions import for_baselines
from iesagg.model.operation import Operation
from iesagg.model.outcome import read
from iesagg.model.period import relax, resume
from iesagg.model.site import fixed_spill, fixed_upkeep
from iesagg.model.tariff import Month

_FILES = "clock", "folder", "schedule", "series", "sources", "stamps", "table", "text"
#: A released module of ``iesagg``, and the modules in which its names are looked for.
MOVED = {
    **dict.fromkeys(["cluster", "firm", "operation", "site"], ""),
    **{f"case.{name}": f"files.{name}" for name in _FILES},
    "case": "files",
    "case.summary": "files.check case.likely_slips",
    "cluster.audit": "paper.audit",
    "cluster.bounds": "paper.cuts",
    "cluster.box": "paper.virtual_unit_lp",
    "cluster.coordinate": "paper.price_rounds paper.master_problem",
    "cluster.fairness": "paper.fairness",
    "cluster.firm": "paper.firm_plans",
    "cluster.front": "paper.front model.screens",
    "cluster.guess": "paper.front_estimate",
    "cluster.joint": "released",
    "cluster.limits": "model.screens",
    "cluster.market": "paper.market model.limits",
    "cluster.merit": "paper.merit_order",
    "cluster.nsga": "paper.nsga2",
    "cluster.plan": "model.plan",
    "cluster.regional": "paper.regional",
    "cluster.search": "paper.firm_search",
    "cluster.topsis": "paper.topsis",
    "files.folder": "files",
    "firm.audit": "paper.audit",
    "firm.joint_programme": "released",
    "firm.least_cost": "planning.least_cost",
    "firm.plans": "paper.firm_plans",
    "firm.price_rounds": "paper.price_rounds paper.master_problem",
    "firm.search": "paper.firm_search",
    "operation.backtest": "backtesting.backtest",
    "recommendation": "planning.recommendation",
    "report.plots": "report.maps report.style",
    "sharing.settlement": "planning.settlement",
    "site.baseline": "model.baseline",
    "site.day": "released",
    "site.footprint": "model.footprint released",
    "site.meter": "model.tariff",
    "site.model": "model.site model.omissions released",
    "site.offers": "paper.offers",
    "site.peak": "model.tariff",
    "site.region": "paper.region",
    "site.unit": "paper.unit",
}


def moved_name(module: str, name: str) -> Any:
    """What a released module held under this name."""
    for home in MOVED[module.removeprefix("iesagg.")].split() if name[:2] != "__" else ():
        if hasattr(found := import_module(f"iesagg.{home}"), name):
            return getattr(found, name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class StandIn:
    """Loads a module that has moved as an empty one, which fetches each name when it is used."""

    @classmethod
    def spec(cls, name: str) -> ModuleSpec | None:
        homes = MOVED.get(name.removeprefix("iesagg."))
        return None if homes is None else ModuleSpec(name, cls(), is_package=not homes)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(moved_name, module.__name__)


class Day(Operation):
    """A compiled operation of one day, or of several ``days``, which ``load`` swaps for others."""

    limited = False

    def __init__(
        self,
        case: Case,
        sites: Sequence[str],
        fixed: Sequence[str] = (),
        days: int = 1,
        full: bool = False,
    ) -> None:
        case = case if full else for_baselines(case.unchecked(full=False))
        daily = days == 1 and not case.links([*sites, *fixed])
        self._period = case = _in_this_order(case, sites)
        first = case if daily else case.window(range(days))
        super().__init__(first, sites, fixed, daily=daily, limits=self.limited)
        self.extend(self.model)
        self.compile()

    def extend(self, model: pyo.ConcreteModel) -> None:
        """Where a subclass adds to the model before it is compiled."""

    def load(self, day: int) -> None:
        if day + self.days <= self.case.days:
            super().load(day)
        else:
            self.show(self._period.window(range(day, day + self.days)))
            self.day = day

    def show(self, seen: Case) -> None:
        self.day = min(self.day, self.case.days - self.days)
        super().show(seen)

    def resume(self, day: int) -> None:
        resume(self, day)

    def carry(self, solution: np.ndarray | None, step: int = -1) -> None:
        """Start where this step of a solution ended; with none, as a period starts."""
        for (*_, part), (before, name) in product(self.devices, STATE.items()):
            if isinstance(state := getattr(part, before, None), pyo.Var):
                least, most = (-np.inf, np.inf) if state.lb is None else state.bounds
                if solution is not None:
                    ended = getattr(part, name)[self.span.steps[step]]
                    least = most = (self.program.matrix([ended]) @ solution)[0]
                self.program.set_bounds(self.program.columns(state), least, most)

    def hold_peak(self, kw: float, rise: bool = True) -> None:
        self.program.set_bounds(self.peak, kw, np.inf if rise else kw)

    def under_peak(
        self, day: int, kw: float, objective: Callable[[], np.ndarray] | None = None
    ) -> tuple[float, float, float]:
        """A day's least cost with a peak of ``kw`` paid for, its slope, and the greatest import."""
        resume(self, day, objective)
        self.hold_peak(kw)
        cost, rate = self.program.solve(), self.program.costs[self.peak[0]]
        slope = self.program.reduced_costs[self.peak[0]] - rate
        return cost - rate * kw, slope, self.program.values[self.bought].max()

    def best_peak(self, month: Month, start: float = 0.0) -> tuple[float, float]:
        """The peak at which this month costs least, and that cost."""
        found = relax(self, month.days)
        return found.capacities.max(), found.cost

    def spilled(self, solutions: np.ndarray, days: range | None = None) -> np.ndarray:
        """The kW that the sites curtail for themselves, by step."""
        own = solutions[..., self.spill].sum(axis=-2)
        loaded = range(self.day, self.day + self.days) if own.ndim == 1 else slice(None)
        return own + fixed_spill(self._period, self.fixed)[days or loaded].reshape(own.shape)

    def dispatch(self, solutions: np.ndarray, days: range) -> pd.DataFrame:
        """Every device's set-points, from solutions that cover these days in turn."""
        return read(self, np.atleast_2d(solutions), self._period.window(days)).dispatch


class ClusterDay(Day):
    """A day of the community and these members, within the cluster's limits."""

    limited = True

    def __init__(self, case: Case, members: Sequence[str]) -> None:
        super().__init__(case, members, case.community)

    def switch(self, player: str, on: bool) -> None:
        """Take a member, or ``community``, in or out."""
        inside = self.inside.copy()
        inside[[*self.sites, "community"].index(player)] = on
        self.admit(inside)

    def solve(self) -> float:  # type: ignore[override]
        """The loaded day's least cost to those who are in."""
        self.program.set_objective(self.costs)
        return self.program.solve()

    def unused(self) -> np.ndarray:  # type: ignore[override]
        """The objective that counts the kWh exported or curtailed."""
        columns = np.r_[self.sold, self.curtailed.ravel(), self.spill.ravel()]
        return self.weights(columns, self.case.step_hours)

    def trade_off(self, peak_cap_kw: float | None, penalty_per_kwh: float) -> np.ndarray:
        """The cheapest solution under a cap on import and a penalty on unused renewable energy."""
        cap = np.inf if peak_cap_kw is None else peak_cap_kw
        self.program.set_bounds(self.greatest[:1], 0, min(cap, self.limits[0]))
        costs = self.costs - self.weights(self.peak, self.costs[self.peak]) + self.tie_breaks()
        return self.minimise(costs + penalty_per_kwh * ClusterDay.unused(self))


def _in_this_order(case: Case, sites: Sequence[str]) -> Case:
    others = (site for site in case.sites if site.name not in sites)
    return case.unchecked(sites=(*map(case.site, sites), *others))


def day_model(
    case: Case,
    sites: Sequence[str],
    day: int = 0,
    fixed: Sequence[str] = (),
    days: int = 1,
    full: bool = False,
) -> pyo.ConcreteModel:
    """The Pyomo model of some days. Its cost leaves out the upkeep of the ``fixed`` sites."""
    case = case if full else for_baselines(case.unchecked(full=False))
    case = _in_this_order(case.window(range(day, day + days)), sites)
    model = Operation(case, sites, fixed, limits=False).model
    model.cost.expr -= fixed_upkeep(case, fixed).sum()
    return model


def emissions(case: Case, import_kw: np.ndarray, dispatch: pd.DataFrame) -> pd.Series:
    """The kg of carbon dioxide a day from any imports, and from a dispatch table's gas."""
    tariff, per_day = case.settings.tariff, case.step_hours / case.days
    fired = {d.kind for site in case.sites for d in site.devices if d.spec.takes == "gas"}
    gas_kw = dispatch.loc[dispatch["kind"].isin(fired), "input_kw"].sum()
    kg = {
        "grid": tariff.grid_kg_per_kwh * np.maximum(np.asarray(import_kw), 0).sum(),
        "gas": tariff.gas_kg_per_m3 * gas_kw / tariff.gas_kwh_per_m3,
    }
    return per_day * pd.Series(kg, name="kg_per_day", dtype=float)
