"""The stepping: plan from the present step on, run that step, and plan again.

As a rule, the model holds today, and tomorrow too if something spans midnight. Each midnight it
moves on by a day, and takes over the state. If the reader's code needs the whole period, the model
holds that and stays where it is. Either way, the steps in it that have been run are pinned.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.ledger import of_step
from iesagg.model.links import OVERNIGHT, hands_on, links
from iesagg.operating.levels import lenient_midnights
from iesagg.operating.meter_setup import Setup
from iesagg.operating.model import OperatorsModel
from iesagg.operating.peaks import Peak, Steering
from iesagg.operating.reserve import RESERVE_PRICE
from iesagg.operating.ties import arbitrary, tie_breaks
from iesagg.questions.outcome import Outcome, read
from iesagg.solving.labelled import Objective, Solution
from iesagg.solving.rolling import RollingSolver
from iesagg.tolerance import Scale


class Trouble(NamedTuple):
    """A time that energy was ``unmet``, a limit ``breached`` or a store's level ``missed``."""

    time: pd.Timestamp
    site: str
    kind: str
    what: str
    kwh: float


class Horizon:
    """One meter's way through the period: `begin` each day, then `plan` and `run_step` in turn."""

    def __init__(
        self, setup: Setup, follows: bool = False, days: int | None = None, today: int = 0
    ) -> None:
        self.setup = setup
        self.count = setup.case.steps_per_day
        #: The number of days in the model.
        self.days = days or _days_in_model(setup)
        #: The day of the period, and the step of that day that is to be run next.
        self.today = today
        self.step = 0
        #: No plan looks beyond so many days of the period.
        self.end = setup.case.days
        #: What the model starts from, by site, device and quantity, if not as the period does.
        self.state: pd.Series | None = None
        self.wires = setup.outside.wires
        self.trouble: list[Trouble] = []
        self._follows = follows
        # Whether today has gone otherwise than was forecast.
        self._surprised = False
        # The last plan, whose past is what was run; and that of each model that has been left.
        self._plan: Solution | None = None
        self._finished: list[Solution] = []
        self._later_days = setup.record.after(today, self.days - 1)
        self._build(self._series(setup.record.forecast(today)))
        #: For each of the `steered` peaks, the greatest import so far, by the label of its bill.
        self.peaks_kw: list[dict[int, float]] = [{} for _ in self.steered]

    @property
    def steered(self) -> list[Peak]:
        return self.model.steered

    @property
    def _first_day(self) -> int:
        """The day of the period with which the model begins."""
        return 0 if self.setup.whole_period else self.today

    @property
    def _last_midnight(self) -> int:
        """After how many days of the period a plan ends."""
        return min(self._first_day + self.days, self.end)

    @property
    def _todays_steps(self) -> range:
        return self.model.cluster.span.days[self.today - self._first_day]

    def _series(self, today: np.ndarray) -> np.ndarray:
        """The series over the model's days: what happened, then today, and then the later days."""
        past = map(self.setup.record.happened, range(self._first_day, self.today))
        return np.hstack([*past, today, *self._later_days])

    def _build(self, series: np.ndarray) -> None:
        seen = self.setup.seen(self._first_day, series)
        self.model = OperatorsModel(self.setup, seen, self.wires, self._follows)
        forgets = not self.setup.whole_period
        self.solver = RollingSolver(self.model.cluster, self.model.resorts.steps, forgets)
        self._ties: dict[range, Objective] = {}
        self._readers: dict[tuple[int, range], tuple[Any, Callable[[Solution], np.ndarray]]] = {}
        self._built_from = series
        self._built_with_wires = self.wires
        self._slack_steps = np.array([slack.step for slack in self.model.resorts.slacks])
        # Of two failures that cost the same, one is preferred too.
        self._slack_ties = 1 + 1e-7 * arbitrary("slack", len(self._slack_steps))

    def _build_again(self, series: np.ndarray) -> None:
        """Build the model anew, and carry on in it."""
        earlier = self.solver
        self._build(series)
        if self._plan is not None:
            *self._finished, self._plan = self.solver.adopt([*self._finished, self._plan], earlier)
        self._set_day()

    def _is_outdated(self, series: np.ndarray) -> bool:
        """Whether the wires have changed, or a series that the reader's code took as numbers."""
        if self.wires is not self._built_with_wires:
            return True
        read_by_reader = np.isin(self.setup.record.names, list(self.model.cluster.span.series_read))
        return not np.array_equal(series[read_by_reader], self._built_from[read_by_reader])

    # A day

    def begin(self, day: int, steerings: Sequence[Steering]) -> None:
        """Start a day where the last one ended, with a steering for each of the `steered` peaks."""
        if self._plan is not None and not self.setup.whole_period:
            values = self.solver.state_after(self._plan, self.count - 1)
            self.state = pd.Series(values, self.model.states)
            self._finished.append(self._plan)
            self._plan = None
        self.today = day
        self.step = 0
        self._surprised = False
        self._steerings = steerings
        self._followed: np.ndarray | None = None
        days_later = self._first_day + self.days - 1 - day
        self._later_days = self.setup.record.after(day, days_later)
        self._set_day()

    def start_from(self, state: Sequence[float]) -> None:
        """Give a day that has just begun other values of the model's states. NaN is any value."""
        self.state = pd.Series(state, self.model.states, dtype=float)
        self._set_day()

    def take_over(self, step: int, past: Solution) -> None:
        """Go on from a later step of a day that has just begun, as if the ``past`` had been run."""
        self.step = step
        self._plan = past
        self._price_peaks()

    def follow(self) -> None:
        """For the rest of the day, keep stores and shifted loads as near the plan as can be."""
        assert self._plan is not None
        flows = [self.model.resorts.moving[t] for t in self._todays_steps]
        self._followed = self.solver.read(self._plan, flows)
        self._set_day()

    def _set_day(self) -> None:
        """Give the solver all that holds for the whole of today."""
        model = self.model
        solver = self.solver
        solver.release()
        self._set_ends()
        solver.do_without(model.reserve.needless(self.today, self._todays_steps))
        if self._followed is not None:
            solver.pin([model.resorts.planned[t] for t in self._todays_steps], self._followed)

        rates = [peak.calendar.rate(self.today) for peak in model.peaks]
        self._failures = self.price_failures(self.today, rates)
        for peak in self.steered:
            solver.do_without(peak.needless(self.today))
        self._price_peaks()

    def _price_peaks(self) -> None:
        """Add to the cost of failures what the peaks cost, from where they stand now."""
        self._penalties = self._failures + self.tie_breaks
        for peak, steering, so_far in zip(
            self.steered, self._steerings, self.peaks_kw, strict=True
        ):
            self._penalties += peak.price(self.solver, self.today, steering, so_far)

    @property
    def tie_breaks(self) -> Objective:
        """The paper's days, which stand apart, have none."""
        today = self._todays_steps
        if self.setup.case.days_apart:
            return self.solver.sum_of([])
        if today not in self._ties:
            self._ties = {today: tie_breaks(self.solver, today)}
        return self._scale.price * self._ties[today]

    def _set_ends(self) -> None:
        """Say what the model starts from, and where it should leave the stores."""
        solver = self.solver
        resorts = self.model.resorts
        solver.do_without(resorts.block.cycle)
        last_midnight = self._last_midnight
        for store in resorts.stores:
            solver.pin(store.installed.block.stored_before, store.start_kwh)
            for midnight, due in enumerate(store.due, self._first_day + 1):
                solver.set_bounds(due, *store.due_between(self.setup.case, midnight, last_midnight))
        if self.state is not None:
            solver.start_from(self.state.reindex(self.model.states).to_numpy())

    def price_failures(self, day: int, peak_rates: Sequence[float]) -> Objective:
        """The cost of the slacks and of eating the reserve, if a kW of each peak costs so much."""
        model = self.model
        known = self.setup.seen(day, self.setup.record.forecast(day))
        self._scale = Scale.of(known)
        by_meter = pd.Series(peak_rates, dtype=float).groupby([p.owner for p in model.peaks]).sum()
        peak_rate = max(by_meter, default=0.0)
        open_end = self._last_midnight if self.days > 1 else None
        case = self.setup.case
        midnights = lenient_midnights(case, self.today, open_end, self._surprised, peak_rate > 0)
        lenient = [(midnight - self._first_day) * self.count - 1 for midnight in midnights]
        self._slack_prices = model.resorts.prices(known, peak_rate, lenient) * self._slack_ties
        reserve_price = known.step_hours * RESERVE_PRICE * np.abs(known.buy_price).mean()
        slack = self.solver.sum_of(model.cluster.model.slack, self._slack_prices)
        return slack + self.solver.sum_of(model.reserve.block.eaten, reserve_price)

    # A step

    def plan(self, today: np.ndarray, margin_kw: np.ndarray | float = 0.0) -> None:
        """Plan from the present step on, if today's series are these, by series and step.

        ``margin_kw`` is the reserve to keep, by meter and step.
        """
        so_far = np.s_[:, : self.step + 1]
        forecast = self.setup.record.forecast(self.today)
        if not self._surprised and not np.array_equal(today[so_far], forecast[so_far]):
            self._surprised = True
            self._set_day()
        series = self._series(today)
        if self._is_outdated(series):
            self._build_again(series)
        solver = self.solver
        cost = self.show(series)
        self._trip_from_yesterday(today)
        solver.pin(self.model.reserve.margins(self._todays_steps), margin_kw)
        # What fails now is certain, and counts twice. What would fail later is only expected.
        now = self._todays_steps[self.step]
        certain = np.where(self._slack_steps == now, self._slack_prices, 0)
        penalties = self._penalties + solver.sum_of(self.model.cluster.model.slack, certain)
        steps = range(now, (self.end - self._first_day) * self.count)
        self._plan = solver.plan(cost, penalties, self._plan, steps, self._scale)

    def _trip_from_yesterday(self, today: np.ndarray) -> None:
        """What goes out of service in the model's first step depends on the day before it."""
        if self.model.trips and self._first_day > 0:
            yesterday = self.setup.record.happened(self.today - 1)
            yesterday = np.where(np.isnan(yesterday), today[:, :1], yesterday)
            both_days = self.setup.seen(self.today - 1, np.hstack([yesterday, today]))
            for trip in self.model.trips:
                self.solver.pin(trip.variable[0], trip.most(both_days)[1, 0])

    def show(self, series: np.ndarray) -> Objective:
        """Give the solver these series. The result is the ledger's cost, but for steered peaks."""
        solver = self.solver
        solver.show(self.setup.seen(self._first_day, series))
        # What the sites outside will draw is known for today only. Later days are taken as alike.
        today = self._todays_steps
        for room in self.model.rooms:
            room_today = solver.bounds([room[t] for t in today])[0]
            later = [room[t] for t in range(today.stop, len(room))]
            solver.pin(later, np.resize(room_today, len(later)))
        return solver.without(solver.cost, [peak.capacity.variable for peak in self.steered])

    def run_step(self) -> None:
        """Do what the plan says for the present step, and note what fails in it."""
        assert self._plan is not None
        cluster = self.model.cluster
        case = self.setup.case
        amounts = self.solver.read(self._plan, cluster.model.slack)
        used_now = (self._slack_steps == self._todays_steps[self.step]) & (amounts > 0)
        for place in np.flatnonzero(used_now).tolist():
            slack = self.model.resorts.slacks[place]
            kwh = amounts[place] * slack.kwh
            if self.model.resorts.is_trouble(slack) and kwh > 10 * cluster.scale.noise_kw:
                kind = "breached" if slack.resort == "forced" else slack.resort
                step = self.model.resorts.step_of_failure(place, case, self.today)
                time = case.times[self.today * self.count + step]
                self.trouble.append(Trouble(time, slack.site, kind, slack.what, kwh))
        now = self.today, self.step
        has_risen = False
        for peak, so_far in zip(self.steered, self.peaks_kw, strict=True):
            if peak.calendar.counts[now]:
                (kw,) = self.solver.read(self._plan, [peak.imported[self.step]])
                label = peak.calendar.labels[now]
                if kw > so_far.get(label, 0.0) + 1e-3 * cluster.scale.noise_kw:
                    so_far[label] = kw
                    has_risen = True
        if has_risen:
            self._price_peaks()
        self.step += 1

    # What was done

    @property
    def last_plan(self) -> Solution:
        """What has been run of the model's steps, and what is planned for the rest."""
        assert self._plan is not None
        return self._plan

    def today_of(self, quantity: Any) -> np.ndarray:
        """A variable, or a function of the step, in each of today's steps: as run or planned."""
        key = id(quantity), self._todays_steps
        if key not in self._readers:  # The quantity is kept, so that no other takes its identity.
            in_step = of_step(quantity, "A quantity")
            self._readers[key] = quantity, self.solver.reader_of(map(in_step, self._todays_steps))
        _, read_from = self._readers[key]
        return read_from(self.last_plan)

    def outcome(self, case: Case) -> Outcome:
        """What was done on the days that have been run, which are those of ``case``."""
        return read(self.solver, Solution.stack([*self._finished, self.last_plan]), case)


def _days_in_model(setup: Setup) -> int:
    case = setup.case
    if setup.whole_period:
        return case.days
    found = links(case)
    pays_for_starts = "start_cost" in found and not case.days_apart
    spans_midnight = hands_on(case) or OVERNIGHT in found or pays_for_starts
    return min(2, case.days) if spans_midnight else 1
