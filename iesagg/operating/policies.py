"""Run one meter through the period, step by step, on what its operator could have known."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case, Device, Site
from iesagg.model.site import fixed_demand
from iesagg.model.tariff import day_shares, months
from iesagg.operating.forecast import PAST, Outlook, Record
from iesagg.operating.horizon import Horizon
from iesagg.operating.peak_guess import demand_curves, guess_peak, later_worth
from iesagg.questions.outcome import Outcome, read

#: The reserve under the peak is this many standard deviations of the error in net demand.
RESERVE = 3.0
TROUBLE = ["time", "site", "kind", "what", "kwh"]


class Run(NamedTuple):
    """What one meter and its sites did."""

    outcome: Outcome
    #: A row for each time that energy was ``unmet``, a limit ``breached`` or a level ``missed``.
    trouble: pd.DataFrame = pd.DataFrame(columns=TROUBLE)
    #: Each day's guess of the month's peak at the shared meter, where there is one.
    guesses: np.ndarray | float = np.nan


def learn_peaks(case: Case, shared: bool, record: Record) -> dict[int, np.ndarray]:
    """Each day's demand curve for peak, at each meter that has a demand charge."""
    if not case.charged:
        return {}
    horizon = Horizon(case, shared, record.names, record.forecast(0))
    return demand_curves(horizon, record)


def operate(
    case: Case, shared: bool, record: Record, curves: Mapping[int, np.ndarray], policy: str
) -> Run:
    """Run all the sites of this case as one cluster.

    ``policy`` is ``day_ahead``, ``rolling`` (model predictive control), or ``foresight``, which
    knows the month but plans a day at a time.
    """
    horizon = Horizon(case, shared, record.names, record.forecast(0), policy == "day_ahead")
    solutions: list[np.ndarray] = []
    guesses = np.full(case.days, np.nan)
    imports = np.zeros((len(horizon.peaks), *case.billing_months.shape))
    spans = [(days, day_shares(case)[days].sum()) for days, _ in months(case)]
    for month, (days, share) in enumerate(spans):
        billed = case.billing_months == case.billing_months[days.start, 0]
        for day in days:
            peaks = imports[:, billed].max(axis=1)
            last = solutions[-1] if solutions else None
            horizon.today = day
            horizon.begin(last, share, day == case.days - 1, day == days[-1])
            like = days if policy == "foresight" else range(day - PAST, day)
            left = len(days) if policy == "foresight" else days.stop - day
            known = [[curves[d][k] for d in like if d in curves] for k in range(len(peaks))]
            guess = np.array([guess_peak(own, left, share) for own in known])
            # A plan that is not revised during the day does better with room up to the guess.
            horizon.hold_peak(peaks if policy == "rolling" else np.maximum(peaks, guess))
            if peaks.size and policy == "rolling":
                later = max(left - horizon.days, 0)
                each = zip(known, peaks, strict=True)
                tiers = np.array([later_worth(own, later, share, kw) for own, kw in each])
                horizon.credit_peak(tiers[:, 0], horizon.charges[:, None] * tiers[:, 1])
            if not billed[day].all():
                after, part = spans[month + 1]
                horizon.turn_month(np.array([guess_peak(c, len(after), part) for c in known]), part)
            solutions.append(_run_day(horizon, record, day, policy, day == case.days - 1))
            imports[:, day] = solutions[-1][horizon.imports]
            guesses[day] = guess[0] if horizon.peak.size else np.nan
    return _read(case, horizon, np.array(solutions), guesses)


def _run_day(horizon: Horizon, record: Record, day: int, policy: str, last: bool) -> np.ndarray:
    actual, knows = record.happened(day), policy == "foresight"
    after = [record.happened(day + 1) if knows and not last else record.usual(day)]
    after *= horizon.days - 1

    def plan(
        today: np.ndarray, step: int = 0, so_far: np.ndarray | None = None, margin: Any = 0.0
    ) -> np.ndarray:
        horizon.expect(np.hstack([today, *after]), step, so_far, margin)
        solution = horizon.plan(so_far)
        return solution if so_far is None else np.where(horizon.step < step, so_far, solution)

    if knows:
        return plan(actual)
    solution = None
    if policy == "day_ahead":
        today = record.forecast(day).copy()
        horizon.follow(solution := plan(today))
        for step in range(horizon.count):
            today[:, step] = actual[:, step]
            solution = plan(today, step, solution)
    else:
        outlook = Outlook(record, day, horizon.case.step_hours)
        margin = RESERVE * _usual_error(horizon, outlook)
        for step in range(horizon.count):
            today = outlook.given(actual[:, : step + 1])
            solution = plan(today, step, solution, margin * outlook.doubt(step))
    assert solution is not None
    return solution


def _usual_error(horizon: Horizon, outlook: Outlook) -> np.ndarray:
    """By meter and step, the root mean square error of past forecasts of load less wind and PV."""
    if not outlook.came_earlier.size:
        return np.zeros((len(horizon.behind), horizon.count))
    came, expected = horizon.seen(outlook.came_earlier), horizon.seen(outlook.expected_earlier)
    errors = [fixed_demand(came, sites) - fixed_demand(expected, sites) for sites in horizon.behind]
    return np.sqrt(np.mean(np.square(errors), axis=1))


def _read(case: Case, horizon: Horizon, solutions: np.ndarray, guesses: np.ndarray) -> Run:
    """The first day of each solution, which is the one that was run."""
    count, slacks = horizon.count, horizon.slacks
    kwh = solutions[:, horizon.slack] * slacks["kwh"].to_numpy(float)
    counts = (slacks["step"] < count) & (slacks["resort"] != "strayed")
    day, which = np.nonzero((kwh > 10 * horizon.scale.noise_kw) & counts.to_numpy())
    found = slacks.iloc[which].reset_index(drop=True)
    trouble = found.assign(
        time=case.times[day * count + found["step"].to_numpy(int)],
        kind=found["resort"].replace("forced", "breached"),
        kwh=kwh[day, which],
    )
    for what, over in horizon.broken_rules(case, solutions).items() if case.rules else ():
        if what not in set(trouble["what"]):
            row = {
                "time": case.times[-1],
                "site": "",
                "kind": "breached",
                "what": what,
                "kwh": over,
            }
            trouble = pd.concat([trouble, pd.DataFrame([row])])
    trouble = trouble[TROUBLE].sort_values("time", kind="stable", ignore_index=True)
    return Run(read(horizon, solutions, case), trouble, guesses)


def unscreened(case: Case) -> Case:
    """The case without the limits that screen memberships or finished plans."""
    screens = ("min_consumption_kwh_per_day", "max_fluctuation", "min_complementarity")
    return case.replace(cluster={"min_members": 0} | dict.fromkeys(screens))


def only(case: Case, sites: Sequence[str]) -> Case:
    """The case with no other sites and no network. Its wires, if any, still count everyone."""
    case = unscreened(case).replace(network=None)
    case = case.unchecked(sites=tuple(site for site in case.sites if site.name in sites))
    return case.alone(sites[0]) if len(sites) == 1 else case


def in_fixed_order(case: Case) -> Case:
    """The case with its rows sorted by what they hold, and the vehicles' departures settled.

    The solver's choice among equally cheap plans then does not depend on the order of the rows.
    """

    def content(part: Site | Device) -> tuple[str, str]:
        return part.model_dump_json(
            exclude={"name": True, "devices": {"__all__": {"name"}}}
        ), part.name

    def settled(device: Device) -> Device:
        hour = case.departure(device) * case.step_hours if device.family == "vehicles" else None
        return device.model_copy(update={"departure_hour": hour})

    sites = [
        site.model_copy(update={"devices": tuple(sorted(map(settled, site.devices), key=content))})
        for site in case.sites
    ]
    return case.unchecked(sites=tuple(sorted(sites, key=content)))
