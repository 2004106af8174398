"""The programme that an operator solves, with a price on whatever can fail (see `resorts`).

The steps that have been run are pinned, and the rest are planned again.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.case.model import INVERTED, OVERNIGHT
from iesagg.errors import Infeasible
from iesagg.model.ledger import METER
from iesagg.model.operation import Operation
from iesagg.model.slack import Slack
from iesagg.operating.resorts import Resorts, region_of, slack_prices

#: A kWh by which a later step eats into the reserve costs this share of the day's mean price.
RESERVE_PRICE = 0.08
#: What later days would pay for a kW of peak is a staircase with this many steps.
TIERS = 25
#: What a device takes over from the step before a model's first, and the part that it was.
STATE = {"stored_before": "stored", "on_before": "on", "main_before": "main"}


class Horizon(Operation):
    """Sites behind one meter until midnight or, where something spans it, until the next.

    ``first`` is what the first day is expected to bring, by series of ``names``. Nothing later
    enters the model, not even its scaling. Only a ``shared`` meter has the cluster's limits.
    """

    def __init__(
        self,
        case: Case,
        shared: bool,
        names: Sequence[str],
        first: np.ndarray,
        follows: bool = False,
    ) -> None:
        self.names, self.count = names, case.steps_per_day
        #: The day of the period that is planned, which says what room the region leaves.
        self.today = 0
        days = 1 + (case.settings.period.storage == "period" or OVERNIGHT in case.linked)
        self._inverted = INVERTED in case.linked
        blank = case.window(range(days), dict(zip(names, np.tile(first, days), strict=True)))
        # The model lies within one month, and so has a single peak at each meter.
        period = {"start": case.settings.period.start.replace(day=1), "timezone": None}
        super().__init__(blank.unchecked(period=period, rules=()).trimmed, limits=shared)
        model = self.model
        variables = model.component_objects(pyo.Var)
        self._by_step = [v for v in variables if len(v) == len(self.span.steps)]
        resorts = Resorts(self, follows)
        self._charged = [block for block in (model.meter, *self.parties) if hasattr(block, "peak")]
        self._add_reserve(model, shared)
        peaks = [entry for entry in self.ledger.entries if entry.peak_of is not None]
        #: The steps that, under summer time, a month's last day hands to the next month's bill.
        self.turn = np.flatnonzero((case.billing_months > case.billing_months[:, :1]).any(axis=0))
        self._add_peak_rows(model, [entry.peak_of for entry in peaks])
        for row in self.add_rules(case.rules):  # They may be breached, like any other limit.
            what = row.parent_component().local_name
            resorts.loosen(row, Slack("breached", "", what, self.count - 1, 1.0), 1, -1)
        program = self.compile().program
        self.slack = program.columns(model.slack)
        self.slacks = pd.DataFrame(resorts, columns=Slack._fields)
        self._margin, self._eaten = program.columns(model.margin), program.columns(model.eaten)
        self._tiers = program.columns(model.tier)
        self._moves = program.matrix(resorts.moving)
        self._planned = program.columns(model.planned)
        self._due = program.columns(model.due).reshape(days, -1)
        stores = [device for _, device, part in self.devices if hasattr(part, "levels")]
        #: Which stores need not be back at the first midnight.
        self._spans = np.array([self.span.unbroken or d.family == "vehicles" for d in stores], bool)
        #: For each meter with a demand charge: the column of its peak, the columns of its import
        #: today, and its charge on a kW of a month's peak.
        self.peaks = program.columns(*(block.peak for block in self._charged))
        self.imports = program.matrix(kw for entry in peaks for kw in entry.peak_of or ()).indices
        self.imports = self.imports.reshape(-1, days * self.count)[:, : self.count]
        tariffs = (case.own_tariff(e.owner) if e.owner != METER else None for e in peaks)
        self.charges = np.array([(own or case.settings.tariff).demand_charge for own in tariffs])
        self._under_peak = program.rows(*(block.under_peak for block in self._charged))
        self._under_peak = self._under_peak.reshape(-1, days * self.count)
        self._next_peaks = program.columns(model.next_peak)
        #: Each column's step, or infinity if it has none; and the last step that each row holds.
        self.step = np.full(len(program.lower), np.inf)
        for variable in self._by_step:
            self.step[program.columns(variable)] = range(len(variable))
        self.step[self.slack] = self.slacks["step"]
        matrix = program.coefficients
        self._row_step = np.zeros(matrix.shape[0])
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        np.maximum.at(self._row_step, rows, self.step[matrix.indices])
        # A relative gap would grow with the penalties and with the month's demand charge.
        solver = case.settings.solver
        self._tolerance = solver.gap * self.scale.money / 4
        program.stop_at(0, solver.time_limit_seconds / self.count, self._tolerance)
        program.branch_only(brief=True)
        self._fresh = [x.copy() for x in (program.lower, program.upper)]
        self._fresh_rows = [x.copy() for x in (program.row_lower, program.row_upper)]

    def _may_sell_above_buying(self) -> bool:
        return self._inverted

    def _add_peak_rows(self, model: pyo.ConcreteModel, imports: Sequence[Any]) -> None:
        meters = range(len(self._charged))
        model.tier = pyo.Var(meters, range(TIERS), bounds=(0, 0))
        model.next_peak = pyo.Var(meters if self.turn.size else [], bounds=(0, None))

        @model.Constraint(meters, self.turn.tolist())
        def under_next_peak(m: pyo.Block, k: int, t: int) -> object:
            return imports[k][t] <= m.next_peak[k]

        @model.Constraint(meters)
        def within_peak(m: pyo.Block, k: int) -> object:
            """Only the tiers that a meter's peak covers earn their credit."""
            return sum(m.tier[k, i] for i in range(TIERS)) <= self._charged[k].peak[0]

    def _add_reserve(self, model: pyo.ConcreteModel, shared: bool) -> None:
        meter, steps, blocks = model.meter, range(self.count), list(model.site.values())
        #: The sites behind each meter that can keep a reserve: the cluster's, then each member's.
        self.behind = [[*self.sites, *self.fixed], *([name] for name in self.sites)]
        charged = ((k, b) for k, b in enumerate([meter, *blocks]) if hasattr(b, "peak"))
        ceilings = [(k, [block.peak[0]] * self.count) for k, block in charged]
        if shared and self.case.settings.cluster.max_import_kw is not None:
            ceilings.append((0, [self.case.settings.cluster.max_import_kw] * self.count))
        if (slot := region_of(self).get("[region] max_import_kw")) is not None:
            usual = [sum(party.usual[t] for party in self.parties) for t in steps]
            ceilings.append((0, [slot.room[t] + usual[t] for t in steps]))
        del self.behind[1 + max((k for k, _ in ceilings), default=0) :]
        meters = range(len(self.behind))
        model.margin, model.eaten = pyo.Var(meters, steps), pyo.Var(meters, steps, bounds=(0, None))

        @model.Constraint(range(len(ceilings)), steps)
        def reserve(m: pyo.Block, i: int, t: int) -> object:
            """Net demand stays a margin under each peak and limit, if that costs little."""
            k, ceiling = ceilings[i]
            curtailed = sum(p.curtailed[t] for p in self.parties if hasattr(p, "curtailed"))
            net = blocks[k - 1].net_demand[t] if k else meter.bought[t] - meter.sold[t] - curtailed
            return net + m.margin[k, t] - m.eaten[k, t] <= ceiling[t]

    def seen(self, values: np.ndarray) -> Case:
        """The case as it would be with these values, by series and step, for some whole days."""
        days = range(values[0].size // self.count)
        seen = self.case.window(days, dict(zip(self.names, values, strict=True)))
        return seen.unchecked(wires=seen.wires and replace(seen.wires, first_day=self.today))

    def begin(
        self, before: np.ndarray | None, share: float, closes: bool, month_ends: bool = False
    ) -> None:
        """Start a day where the solution ``before`` ended the last, and with nothing yet run.

        A kW of peak costs this ``share`` of its meter's monthly charge. If the period ``closes``
        with the day, stores are due back tonight. If the ``month_ends``, the imports of the day
        after are under another peak.
        """
        program, self._credit = self.program, np.zeros(len(self._tiers))
        self._rates, self._next_rates = share * self.charges, np.zeros(len(self._next_peaks))
        program.set_bounds(np.arange(len(self.step), dtype=np.int32), *self._fresh)
        least, most = (bounds.copy() for bounds in self._fresh_rows)
        most[self._under_peak[:, self.count :] if month_ends else []] = np.inf
        rows = np.flatnonzero((program.row_lower != least) | (program.row_upper != most))
        program.set_row_bounds(rows, least[rows], most[rows])
        for *_, part in self.devices if before is not None else ():
            for state, name in STATE.items():
                if isinstance(getattr(part, state, None), pyo.Var):
                    value = program.matrix([getattr(part, name)[self.count - 1]]) @ before
                    program.set_bounds(program.columns(getattr(part, state)), value, value)
        if self.days > 1:
            program.set_bounds(self._due[int(closes)][self._spans | closes], -np.inf, np.inf)

    def hold_peak(self, kw: np.ndarray | float) -> None:
        """Take ``kw`` as the peaks that the month pays for anyway. The day pays for any rise."""
        self.program.set_bounds(self.peaks, kw, np.inf)

    def turn_month(self, kw: np.ndarray, share: float) -> None:
        """Put today's `turn` under the next month's peaks, taking ``kw`` of them as paid for."""
        self.program.set_row_bounds(self._under_peak[:, self.turn].ravel(), -np.inf, np.inf)
        self.program.set_bounds(self._next_peaks, kw, np.inf)
        self._next_rates = share * self.charges

    def credit_peak(self, widths_kw: np.ndarray, per_kw: np.ndarray) -> None:
        """For this day, credit each tier of each peak, from zero up, with its worth later on."""
        self.program.set_bounds(self._tiers, 0, np.ravel(widths_kw))
        self._credit = np.ravel(per_kw)

    def follow(self, plan: np.ndarray) -> None:
        """From now on, keep stores, buildings and flexible loads as near this plan as can be."""
        moves = self._moves @ plan
        self.program.set_bounds(self._planned, moves, moves)

    def expect(
        self,
        values: np.ndarray,
        step: int = 0,
        so_far: np.ndarray | None = None,
        margin_kw: np.ndarray | float = 0.0,
    ) -> None:
        """Take these series. The steps before ``step`` are as in the solution ``so_far``."""
        program, seen = self.program, self.seen(values)
        self.show(seen)
        program.set_bounds(self._margin, np.ravel(margin_kw), np.ravel(margin_kw))
        if so_far is not None:
            past = np.flatnonzero(self.step < step).astype(np.int32)
            kept = np.where(program.integer, so_far.round(), so_far)[past]
            program.set_bounds(past, kept, kept)
            # The past needs no checking, and its rounding must not make the future infeasible.
            held = np.isfinite(program.row_lower) | np.isfinite(program.row_upper)
            program.set_row_bounds(np.flatnonzero(held & (self._row_step < step)), -np.inf, np.inf)
        if step == 0:
            self._prices = slack_prices(self.slacks, seen, self._rates.max(initial=0))
            self._reserve_price = seen.step_hours * RESERVE_PRICE * np.abs(seen.buy_price[0]).mean()
        program.set_costs(self.peaks, self._rates)
        program.set_costs(self._next_peaks, self._next_rates)
        program.set_costs(self._tiers, -self._credit)
        program.set_costs(self._eaten, self._reserve_price)
        # What fails now is certain, and what would fail later is only expected.
        program.set_costs(self.slack, self._prices * (1 + (self.step[self.slack] == step)))

    def plan(self, earlier: np.ndarray | None = None) -> np.ndarray:
        """The best plan. An ``earlier`` plan's switches are kept if no others can save much."""
        program = self.program
        if not program.integer.any():
            program.solve()
            return program.values
        if earlier is not None:
            with program.relaxed():
                bound = program.solve()
            with suppress(Infeasible):
                with program.relaxed(earlier):
                    cost, kept = program.solve(), program.values
                if cost - bound <= self._tolerance:
                    return kept
                program.suggest(kept)
        program.solve()
        with program.relaxed(program.values):
            program.solve()
            return program.values

    def broken_rules(self, case: Case, solutions: np.ndarray) -> dict[str, float]:
        """By how much the days that were run break each of the reader's rules over the period."""
        whole, broken = Operation(case.unchecked(rules=()), limits=False), dict[str, float]()
        for variable in self._by_step:
            values = solutions[:, self.program.columns(variable)[: self.count]].ravel().tolist()
            for own, value in zip(
                (whole.model.find_component(variable) or {}).values(), values, strict=False
            ):
                own.set_value(value, skip_validation=True)
        for row in whole.add_rules(case.rules):
            # A row has no value if it holds a variable of the rule's own.
            if (body := pyo.value(row.body, exception=False)) is not None:
                least, most = (body if end is None else end for end in (row.lb, row.ub))
                name = row.parent_component().local_name
                broken[name] = broken.get(name, 0.0) + max(body - most, least - body, 0)
        return {name: over for name, over in broken.items() if over > 100 * self.scale.noise_kw}
