"""Run one meter through the period, step by step, on what its operator could have known."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from iesagg.model.ledger import METER
from iesagg.model.site import fixed_demand
from iesagg.operating.costs import with_refill
from iesagg.operating.forecast import Outlook
from iesagg.operating.horizon import Horizon, Trouble
from iesagg.operating.meter_setup import Setup
from iesagg.operating.network import NetworkHorizon
from iesagg.operating.peak_guess import SHARES
from iesagg.operating.peaks import Steering, steer
from iesagg.operating.reserve import RESERVE
from iesagg.questions.baseline import has_given_flows
from iesagg.questions.outcome import Outcome

#: For each peak of a `Horizon`, its demand curve on each day on record that could have set it.
Curves = Sequence[Mapping[int, np.ndarray]]


class Run(NamedTuple):
    """What one meter and its sites did."""

    outcome: Outcome
    trouble: Sequence[Trouble] = ()
    #: Each day's guess of the first peak that the shared meter pays for, where one is made.
    guesses: np.ndarray | float = np.nan


def learn_peaks(setup: Setup) -> Curves:
    """For each day on record, the peaks that it would have bought in hindsight at each price.

    On/off decisions are relaxed. A day's curve depends on no later day.
    """
    if not setup.case.charged or setup.whole_period:
        return []
    horizon = Horizon(setup, days=1)
    curves: list[dict[int, np.ndarray]] = [{} for _ in horizon.steered]
    for day in filter(setup.record.complete, setup.record.days):
        happened = setup.record.happened(day)
        bought_kw = np.maximum.accumulate(horizon.peaks_in_hindsight(day, SHARES))
        for k, peak in enumerate(horizon.steered):
            if peak.term.counts(setup.seen(day, happened)).any():
                curves[k][day] = bought_kw[:, k]
    return curves


def operate(setup: Setup, curves: Curves, policy: str) -> Run:
    """Run all the sites of the setup behind one meter.

    ``policy`` is ``day_ahead``, ``rolling`` (model predictive control), or ``foresight``, which
    knows the period but plans a day at a time.
    """
    case = setup.case
    kind_of_horizon = Horizon if setup.outside.network is None else NetworkHorizon
    horizon = kind_of_horizon(setup, follows=policy == "day_ahead")
    guesses = np.full(case.days, np.nan)
    # What the meter of each steered peak has imported: by peak, day and step.
    imported_kw = np.zeros((len(horizon.steered), case.days, case.steps_per_day))
    for day in range(case.days):
        days = range(day, day + horizon.days)
        steerings: list[Steering] = [
            steer(peak.calendar, curves[k], imported_kw[k], days, policy)
            for k, peak in enumerate(horizon.steered)
        ]
        horizon.begin(day, steerings)
        if _has_nothing_to_decide(setup, day):
            _foresight(horizon)  # One plan gives what a plan at every step would.
        else:
            POLICIES[policy](horizon)
        for k, peak in enumerate(horizon.steered):
            imported_kw[k, day] = horizon.today_of(peak.imported)
        if steerings and horizon.steered[0].owner == METER:
            guesses[day] = steerings[0].guess_kw
    outcome = with_refill(case, horizon.outcome(), horizon.model.resorts.stores)
    return Run(outcome, horizon.trouble, guesses)


def _has_nothing_to_decide(setup: Setup, day: int) -> bool:
    """Whether the meter is that of a fixed site alone, whose curtailing cannot pay on this day."""
    if setup.shared or setup.case.candidates:
        return False
    (name,) = setup.case.community
    return has_given_flows(setup.seen(day, setup.record.happened(day)), name)


def _foresight(horizon: Horizon) -> None:
    """Plan the day once, knowing what it will bring."""
    horizon.plan(horizon.setup.record.happened(horizon.today))
    for _ in range(horizon.count):
        horizon.run_step()


def _day_ahead(horizon: Horizon) -> None:
    """Plan at midnight. Stores keep to that plan, and the rest make up for what comes."""
    record = horizon.setup.record
    actual = record.happened(horizon.today)
    expected = record.forecast(horizon.today).copy()
    horizon.plan(expected)
    horizon.follow()
    for step in range(horizon.count):
        expected[:, step] = actual[:, step]
        horizon.plan(expected)
        horizon.run_step()


def _rolling(horizon: Horizon) -> None:
    """Plan again at every step, on a forecast that the day so far has corrected."""
    setup = horizon.setup
    actual = setup.record.happened(horizon.today)
    outlook = Outlook(setup.record, horizon.today, setup.case.step_hours)
    margin_kw = RESERVE * _usual_error(horizon, outlook)
    for step in range(horizon.count):
        horizon.plan(outlook.given(actual[:, : step + 1]), margin_kw * outlook.doubt(step))
        horizon.run_step()


#: How each policy runs a day that has begun.
POLICIES = {"foresight": _foresight, "day_ahead": _day_ahead, "rolling": _rolling}


def _usual_error(horizon: Horizon, outlook: Outlook) -> np.ndarray:
    """The root mean square error of past forecasts of load less wind and PV.

    It has a row for each meter that keeps a reserve, and a column for each step.
    """
    meters = list(horizon.model.reserve.behind.values())
    errors = np.zeros((len(meters), horizon.count))
    if meters and outlook.came_earlier.size:
        came = horizon.setup.seen(0, outlook.came_earlier)
        expected = horizon.setup.seen(0, outlook.expected_earlier)
        for k, sites in enumerate(meters):
            error = fixed_demand(came, sites) - fixed_demand(expected, sites)
            errors[k] = np.sqrt(np.mean(error**2, axis=0))
    return errors
