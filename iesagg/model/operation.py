"""The one model: some sites, over some steps, behind some meters.

Every question that the package asks is an `Operation` with its own objective or bounds.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case, candidate_names
from iesagg.case.model import INVERTED
from iesagg.errors import Infeasible, InputError
from iesagg.model.ledger import COMMUNITY
from iesagg.model.limits import GRID_LIMITS, grid_limits, limit, wire_limits
from iesagg.model.meter import counts_sharing, meter, one_way
from iesagg.model.omissions import warn_of_network
from iesagg.model.period import least_cost, settled
from iesagg.model.site import fixed_block, site_block
from iesagg.model.span import Span
from iesagg.model.tariff import Flows
from iesagg.model.tie_breaks import tie_breaks
from iesagg.questions.outcome import Outcome, read
from iesagg.solving.highs import Program
from iesagg.solving.matrix import Rows
from iesagg.tolerance import Scale


class Operation:
    """The least-cost running of some candidates and fixed sites, by default all, on one meter.

    ``model`` is its Pyomo model, with a block in ``model.site`` for each of ``sites``. Change it
    as you like, and call `solve`. Without ``limits``, those under ``[cluster]`` and ``[region]``
    are left out.

    A ``daily`` operation holds a single day, which `load` swaps for any other. That is much
    faster, but it is only for cases in which nothing is ``linked``.
    """

    def __init__(
        self,
        case: Case,
        sites: Iterable[str] | str | None = None,
        fixed: Iterable[str] | None = None,
        *,
        daily: bool = False,
        limits: bool = True,
    ) -> None:
        self.sites = candidate_names(case, sites)
        self.fixed = case.community if fixed is None else tuple(fixed)
        everyone = [*self.sites, *self.fixed]
        if daily and (links := case.links(everyone)):
            raise InputError(f"A daily operation cannot hold {', '.join(links)}.")
        if limits and not case.wires:
            from iesagg.questions.baseline import with_wires  # Baselines are operations too.

            warn_of_network(case)
            case = with_wires(case, everyone) if case.region_limits else case
        self.case = case = case.alone(everyone[0]) if len(everyone) == 1 else case
        self.scale, self.span = Scale.of(case, everyone), Span(case, daily)
        #: The number of days in the model, and its costs and emissions.
        self.days, self.ledger = len(self.span.days), self.span.ledger
        self.model = model = pyo.ConcreteModel()
        self._build(model, limits)
        self.add_rules(case.rules)
        if any(True for _ in model.component_data_objects(pyo.Objective, active=True)):
            raise InputError(
                "A rule or a device kind sets an objective, but plans and bills need the least "
                "cost. Book the cost with operation.ledger.add, or in a device's block.costs."
            )
        model.cost = pyo.Objective(expr=self.total())
        self._cost = model.cost.expr

    @classmethod
    def quickest(
        cls, case: Case, sites: Sequence[str], fixed: Sequence[str] = (), limits: bool = False
    ) -> Self:
        """The compiled operation of these sites and no others, daily if nothing forbids that."""
        daily = not case.links([*sites, *fixed])
        return cls(case, sites, fixed, daily=daily, limits=limits).compile()

    def _build(self, model: pyo.ConcreteModel, limits: bool) -> None:
        case, span = self.case, self.span
        model.site = pyo.Block(range(len(self.sites)))
        for name, block in zip(self.sites, model.site.values(), strict=True):
            site_block(block, span, name)
        groups = {COMMUNITY: self.fixed} if self.fixed else {}
        if counts_sharing(case):
            groups = {name: (name,) for name in self.fixed}
        model.community = pyo.Block(range(len(groups)))
        for (owner, names), block in zip(groups.items(), model.community.values(), strict=True):
            fixed_block(block, span, names, owner)
        self.parties = [*model.site.values(), *model.community.values()]
        model.meter, model.limits, model.wires = pyo.Block(), pyo.Block(), pyo.Block()
        meter(model.meter, span, self.parties, self._may_sell_above_buying())
        if self._may_sell_above_buying() and case.own_meters:
            for party in self.parties:
                one_way(party, span, (party.take, party.give), [party.owner], party.owner)
        elif self._may_sell_above_buying():
            flows = model.meter.bought, model.meter.sold
            one_way(model.meter, span, flows, [*self.sites, *self.fixed], None)
        if limits:
            grid_limits(model.limits, span, model.meter)
        if case.wires and case.wires.names.size:
            wire_limits(model.wires, span, self.parties)
        #: Each device, with its site's name and its block.
        self.devices = [
            (name, device, block.device[i])
            for name, block in zip(self.sites, model.site.values(), strict=True)
            for i, device in enumerate(case.site(name).devices)
        ]

    def _may_sell_above_buying(self) -> bool:
        return INVERTED in self.case.links([*self.sites, *self.fixed])

    def add_rules(self, rules: Sequence[Callable[[Self], None]]) -> list[Any]:
        """Let each rule add to the model, and list the constraints that they added."""
        if not rules:
            return []
        before = set(map(id, self.model.component_data_objects(pyo.Constraint)))
        for rule in rules:
            rule(self)
        return [r for r in self.model.component_data_objects(pyo.Constraint) if id(r) not in before]

    def total(self, item: str | None = None, site: str | None = None) -> Any:
        """The cost over the model's days, or one item of the ledger, as a Pyomo expression.

        ``total("gas_kwh")`` is all the gas that is burnt. ``site`` picks one site's part.
        """
        total = self.ledger.total(self.case, item, site)
        if isinstance(total, int):  # Pyomo refuses a constraint without a variable.
            if not hasattr(self.model, "nothing"):
                self.model.nothing = pyo.Var(bounds=(0, 0), initialize=0)
            return self.model.nothing
        return total

    def solve(self) -> Outcome:
        """Solve the model as it now stands, for its active objective, and load its variables."""
        days = range(self.compile().case.days)
        try:
            solutions = settled(self, days, least_cost(self, days))
        except Infeasible:
            raise Infeasible("No operation keeps to all of this model's constraints.") from None
        self.program.load(solutions[-1])
        return read(self, solutions)

    def compile(self) -> Self:
        """Turn the model into the matrix that ``program`` holds, and load the first day."""
        model, span, steps = self.model, self.span, len(self.span.steps)
        self.program = program = Program(model, self.scale.kw)
        replaced = not (model.cost.active and model.cost.expr is self._cost)
        if replaced and self.days < self.case.days:
            raise InputError("An objective of your own needs an operation that is not daily.")
        self._objective = program.costs.copy() if replaced else None

        def columns(blocks: Iterable[Any], name: str) -> np.ndarray:
            return program.columns(*(getattr(b, name) for b in blocks if hasattr(b, name)))

        #: Columns by step. Net demand has a row a site. What is curtailed has a row for each party
        #: that the meter can curtail, and what is spilt one for each device that its site does.
        self.net = columns(model.site.values(), "net_demand").reshape(-1, steps)
        self.curtailed = columns(self.parties, "curtailed").reshape(-1, steps)
        self.spill = columns([part for *_, part in self.devices], "curtailed").reshape(-1, steps)
        self.take, self.give = (
            columns(self.parties, k).reshape(-1, steps) for k in ("take", "give")
        )
        self.bought, self.sold, self.peak, self.returned = (
            columns([model.meter], name) for name in ("bought", "sold", "peak", "returned")
        )
        #: The kW that are built of each optional device, and that a day leaves unused.
        parts = [part for _, device, part in self.devices if device.optional]
        self.size, self.left_over = columns(parts, "size"), columns(parts, "unused")
        self.greatest = columns([model.limits], "greatest")
        self.limits = np.array([limit(self.case.settings.cluster, name) for name in GRID_LIMITS])
        self.balance = program.rows(model.meter.balance)
        #: Each column's player: a site's place, then one for all fixed sites, and otherwise -1.
        self.player = np.full(len(program.costs), -1)
        for k, party in enumerate(self.parties):
            self.player[program.columns(*party.component_objects(pyo.Var))] = min(
                k, len(self.sites)
            )
        #: Each row's player. Those that tie players together or to the meter have none.
        self.row_player = program.owners(self.player)
        self.coupling = np.flatnonzero(self.row_player < 0)
        #: Who is in, and whether the rows that tie them together are lifted.
        self.inside, self.apart = np.ones(len(self.sites) + 1, bool), False
        self._bounds = np.array([program.lower, program.upper])
        self._largest = program.upper[self.size]
        self._swapped = program.columns(*(variable for variable, _ in span.bounds))
        self._series = span.bounds_in(self.case)
        self._rows: dict[int, Rows] = {}
        self._freed = np.empty(0, int), np.empty(0), np.empty(0)
        self._read_ledger()
        self.restart()
        return self

    def _read_ledger(self) -> None:
        program, parts = self.program, self.case.days // self.days
        self._amounts = program.matrix(x for e in self.ledger.entries for x in e.amounts).T.tocsr()
        self._weights = self.ledger.weights(self.case)
        #: The columns that hold for many days, such as peaks; by day, which capacity each is; and
        #: what a kW of each capacity costs over all of its days.
        self.capacity = program.columns(*(variable for variable, _ in self.span.capacities))
        apart = [k * 10**6 + own for k, (_, own) in enumerate(self.span.capacities)]
        labels = np.hstack([np.empty((parts, 0)), *apart])
        self.capacity_ids = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
        by_part = self._weights.reshape(len(self._weights), parts, -1).swapaxes(1, 2)
        shares = self._amounts[self.capacity] @ by_part.reshape(-1, parts)
        self.capacities_used = self.span.capacities_used(program)
        self.capacity_rates = np.bincount(self.capacity_ids.ravel(), shares.T.ravel())

    def restart(self) -> None:
        """Go back to the first day with everyone in, as if nothing had been solved yet."""
        self.admit(np.ones_like(self.inside))
        self.limit(True)
        self.hold(0.0)
        self.load(0)
        self.bases: dict[int, object] = {}
        self.program.restart()

    def load(self, day: int) -> None:
        """Take this day's loads, weather and prices, with its cost as the objective.

        That cost holds the whole charge on each capacity, such as the month's on the peak.
        """
        days, self.day = slice(day, day + self.days), day
        if self.span.parameters and self.days < self.case.days and day not in self._rows:
            self._rows[day] = self._read_rows(self.case.window(range(day, days.stop)))
        self._take(self._rows.get(day), self._series[:, :, days], self._weights[:, days])

    def show(self, seen: Case) -> None:
        """As `load`, from a window of the case that may hold forecasts."""
        rows = self._read_rows(seen) if self.span.parameters else None
        self._take(rows, self.span.bounds_in(seen), self.ledger.weights(seen, peaks=False))

    def _read_rows(self, seen: Case) -> Rows:
        return self.program.read_rows(*self.span.rows_in(seen))

    def _take(self, rows: Rows | None, bounds: np.ndarray, weights: np.ndarray) -> None:
        if rows is not None:
            self._free_rows(rows)
        self._bounds[:, self._swapped] = bounds.reshape(2, -1)
        self._set_bounds(self._swapped)
        self.costs = self._amounts @ weights.ravel()
        self.costs[self.capacity] = self.capacity_rates[self.capacity_ids[self.day // self.days]]
        if self._objective is not None:
            self.costs = self._objective
        self.program.set_objective(self.costs)

    def _set_bounds(self, columns: np.ndarray) -> None:
        present = np.append(self.inside, True)[self.player[columns]]
        self.program.set_bounds(columns, *np.where(present, self._bounds[:, columns], 0))

    def _free_rows(self, new: Rows | None = None) -> None:
        """Lift the rows of absent players that doing nothing would break, and ties if ``apart``."""
        program = self.program
        program.set_row_bounds(*self._freed)
        if new is not None:
            program.set_rows(new)
        absent = ~np.append(self.inside, True)[self.row_player]
        broken = absent & ((program.row_lower > 0) | (program.row_upper < 0))
        rows = np.flatnonzero(broken | (self.apart & (self.row_player < 0)))
        self._freed = rows, program.row_lower[rows], program.row_upper[rows]
        program.set_row_bounds(rows, -np.inf, np.inf)

    def admit(self, inside: Iterable[bool]) -> None:
        """Say who is in: a bit for each site, and last one for the fixed sites."""
        before, self.inside = self.inside, np.array(inside, bool)
        changed = np.append(before != self.inside, False)[self.player]
        self._set_bounds(np.flatnonzero(changed).astype(np.int32))
        self._free_rows()

    def limit(self, on: bool) -> None:
        """Apply or drop the limits under ``[cluster]``."""
        if self.greatest.size:
            self.program.set_bounds(self.greatest, 0, self.limits if on else np.inf)

    def hold(self, kw: np.ndarray | float, built: bool = False) -> None:
        """Take these capacities as paid for anyway. The loaded day pays for any rise.

        Once the sizes among them are ``built``, a single day cannot change those.
        """
        self._bounds[0, self.capacity] = kw
        fixed = built and self.days < self.case.days
        self._bounds[1, self.size] = self._bounds[0, self.size] if fixed else self._largest
        self._set_bounds(self.capacity)

    def weights(self, columns: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
        """An objective that weighs these columns and no others."""
        costs = np.zeros_like(self.costs)
        costs[columns] = weights
        return costs

    def minimise(self, costs: np.ndarray) -> np.ndarray:
        """The solution with the least ``costs @ solution``."""
        self.program.set_objective(costs)
        self.program.solve()
        return self.program.values

    def least(self, name: str, others: np.ndarray | None = None) -> float:
        """The least value of one grid limit that the loaded days can meet, given the others."""
        i = GRID_LIMITS.index(name)
        bounds = (self.limits if others is None else others).copy()
        bounds[i] = np.inf
        self.program.set_bounds(self.greatest, 0, bounds)
        self.program.set_objective(self.weights(self.greatest[i], 1.0))
        return self.program.solve()

    def tie_breaks(self) -> np.ndarray:
        """The tiny costs with which a plan picks one of its equally cheap dispatches."""
        return tie_breaks(self)

    @property
    def running_costs(self) -> np.ndarray:
        """The part of the loaded cost that the candidates pay for themselves."""
        return np.where((self.player >= 0) & (self.player < len(self.sites)), self.costs, 0.0)

    def flows(self, solutions: np.ndarray) -> Flows:
        """What the meter records. Unless sharing is counted, it does not buy and sell at once."""
        bought, sold = solutions[..., self.bought], solutions[..., self.sold]
        both = 0 if self.take.size else np.minimum(bought, sold)
        curtailed = solutions[..., self.curtailed].sum(axis=-2)
        return Flows(*(np.maximum(kw, 0) for kw in (bought - both, sold - both, curtailed)))
