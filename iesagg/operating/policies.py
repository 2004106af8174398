"""Run one meter through the period, step by step, on what its operator could have known."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iesagg.model.ledger import METER
from iesagg.model.site import fixed_demand
from iesagg.operating.costs import with_refill
from iesagg.operating.forecast import Outlook
from iesagg.operating.horizon import Horizon, Trouble
from iesagg.operating.learning import Curves
from iesagg.operating.meter_setup import Setup
from iesagg.operating.network import NetworkHorizon
from iesagg.operating.peaks import steer
from iesagg.operating.reserve import RESERVE
from iesagg.questions.baseline import has_given_flows
from iesagg.questions.outcome import Outcome


class Run(NamedTuple):
    """What one meter and its sites did."""

    outcome: Outcome
    trouble: Sequence[Trouble] = ()
    #: Each day's guess of the first peak that the shared meter pays for, where one is made.
    guesses: np.ndarray | float = np.nan


def operate(setup: Setup, curves: Curves, policy: str) -> Run:
    """Run all the sites of the setup behind one meter.

    ``policy`` is ``day_ahead``, ``rolling`` (model predictive control), or ``foresight``, which
    knows the period but plans a day at a time.
    """
    case = setup.case
    horizon = horizon_for(setup, policy)
    guesses = np.full(case.days, np.nan)
    for day in range(case.days):
        guesses[day] = begin_day(horizon, day, curves, policy)
        if _has_nothing_to_decide(setup, day):
            _foresight(horizon)  # One plan gives what a plan at every step would.
        else:
            POLICIES[policy](horizon)
    outcome = with_refill(case, horizon.outcome(case), horizon.model.resorts.stores)
    return Run(outcome, horizon.trouble, guesses)


def horizon_for(setup: Setup, policy: str, today: int = 0) -> Horizon:
    """A horizon that steers by the network, if the setup has one."""
    kind = Horizon if setup.outside.network is None else NetworkHorizon
    return kind(setup, follows=policy == "day_ahead", today=today)


def begin_day(horizon: Horizon, day: int, curves: Curves, policy: str) -> float:
    """Steer each peak, and begin the day. Return the guess of the shared meter's first peak."""
    days = range(day, min(day + horizon.days, horizon.end))
    peaks = horizon.steered
    steerings = [
        steer(peak.calendar, curves.get(k, {}), days, policy) for k, peak in enumerate(peaks)
    ]
    horizon.begin(day, steerings)
    return steerings[0].guess_kw if peaks and peaks[0].owner == METER else np.nan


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


class Rolling:
    """What the policy ``rolling`` expects of a day that has begun, and the plan of each step."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon = horizon
        setup = horizon.setup
        self.outlook = Outlook(setup.record, horizon.today, setup.case.step_hours)
        self.margin_kw = RESERVE * _usual_error(horizon, self.outlook)

    def plan(self) -> np.ndarray:
        """Plan from the present step on. Return the day's series, as they were expected."""
        horizon = self.horizon
        so_far = horizon.setup.record.happened(horizon.today)[:, : horizon.step + 1]
        expected = self.outlook.given(so_far)
        horizon.plan(expected, self.margin_kw * self.outlook.doubt(horizon.step))
        return expected


def _rolling(horizon: Horizon) -> None:
    """Plan again at every step, on a forecast that the day so far has corrected."""
    rolling = Rolling(horizon)
    for _ in range(horizon.count):
        rolling.plan()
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
