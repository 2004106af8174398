"""The model as a reader meets it: to look at, to change, and to solve."""

from collections.abc import Iterable
from typing import Any

import pyomo.core as pyo

from iesagg.case import Case, candidate_names
from iesagg.errors import Infeasible, InputError
from iesagg.model.cluster import Cluster
from iesagg.model.ledger import Ledger
from iesagg.model.links import links
from iesagg.model.span import Span
from iesagg.network.flow import draw_under
from iesagg.network.holding import first_breach
from iesagg.network.reading import check_network
from iesagg.questions.baseline import region_wires
from iesagg.questions.outcome import Outcome, read
from iesagg.solving.period import dispatch, least_cost
from iesagg.solving.solver import Solver


class Operation:
    """The least-cost running of some candidates and fixed sites, by default all, on one meter.

    A network's limits are not linear, so they are not in the model: `solve` checks them by a power
    flow. Without ``limits``, they are left out, with those under ``[cluster]`` and ``[region]``.
    A rule is given an object with the same attributes.
    """

    def __init__(
        self,
        case: Case,
        sites: Iterable[str] | str | None = None,
        fixed: Iterable[str] | None = None,
        *,
        limits: bool = True,
    ) -> None:
        if limits and case.enforced:
            check_network(case)
        self.case = case
        #: The names of its candidates, and of its fixed sites.
        self.sites = candidate_names(case, sites)
        self.fixed = case.community if fixed is None else tuple(fixed)
        #: The number of days in the model.
        self.days = case.days
        self._limits = limits
        # The model of the whole period is large, so it is built only when it is asked for.
        self._whole: Cluster | None = None
        self._was_solved = False

    def _build(self, one_day: bool) -> Cluster:
        wires = region_wires(self.case, [*self.sites, *self.fixed]) if self._limits else None
        return Cluster(
            self.case, self.sites, self.fixed, limits=self._limits, wires=wires, one_day=one_day
        )

    @property
    def _cluster(self) -> Cluster:
        if self._whole is None:
            self._whole = self._build(one_day=False)
            self._ledgers_cost = self._whole.total()
            self._whole.model.cost = pyo.Objective(expr=self._ledgers_cost)
            if self._was_solved:  # Its variables are expected to hold the solution.
                self.solve()
        return self._whole

    @property
    def model(self) -> pyo.ConcreteModel:
        """The Pyomo model of the whole period. Change it as you like, and call `solve`.

        ``model.site`` has a block for each of ``sites``. ``model.meter.bought`` and
        ``model.meter.sold`` are the kW at the meter, by step.
        """
        return self._cluster.model

    @property
    def span(self) -> Span:
        """The model's ``steps``, their ``hours`` and ``days``, and ``series(name)`` over them."""
        return self._cluster.span

    @property
    def ledger(self) -> Ledger:
        """Every cost and emission. ``ledger.add(owner, amount, item=rate)`` books one more."""
        return self._cluster.ledger

    def total(self, item: str | None = None, site: str | None = None) -> Any:
        """The cost over the period, or one item of the ledger, as a Pyomo expression.

        ``total("gas_kwh")`` is all the gas that is burnt. ``site`` picks one site's part.
        """
        return self._cluster.total(item, site)

    def solve(self) -> Outcome:
        """Solve the model as it now stands, for its active objective, and load its variables."""
        by_day = self._whole is None and not links(self.case, [*self.sites, *self.fixed])
        solver = Solver(self._build(one_day=True) if by_day else self._cluster)
        objective = None
        if not by_day and (expression := self._readers_objective()) is not None:
            compiled = solver.objective(expression)
            objective = lambda: compiled  # noqa: E731
        days = range(self.days)
        try:
            found = least_cost(solver, days, objective=objective)
            solutions = dispatch(solver, days, found, objective)
        except Infeasible:
            raise Infeasible("No operation keeps to all of this model's constraints.") from None
        outcome = read(solver, solutions)
        if self._limits and self.case.enforced:
            self._check_network(outcome)
        if not by_day:
            solver.store(solutions)
        self._was_solved = True
        return outcome

    def _check_network(self, outcome: Outcome) -> None:
        if breach := first_breach(self.case, draw_under(self.case, outcome, self.fixed)):
            raise InputError(
                f"This operation breaks {breach}. One model cannot hold a network's limits, which "
                "takes rounds of power flows. Use iesagg.plan, or to leave them out, give it "
                'case.replace(network={"enforce": False}).'
            )

    def _readers_objective(self) -> Any:
        """What is to be made least, unless that is the ledger's cost."""
        active = next(self.model.component_data_objects(pyo.Objective, active=True), None)
        if active is None:
            return 0
        if active.expr is self._ledgers_cost and active.is_minimizing():
            return None
        return int(active.sense) * active.expr
