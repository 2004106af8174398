"""What to do next under a plan: the step that the backtest's ``rolling`` repeats, taken once."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case, Device
from iesagg.case.data import CaseData
from iesagg.errors import Infeasible, InputError
from iesagg.files.folder import load_around
from iesagg.files.state import as_time, read_state, standard_time, wall_time
from iesagg.model.sizes import as_built
from iesagg.operating.agreement import Agreement, agreement_of
from iesagg.operating.horizon import Horizon, Trouble
from iesagg.operating.known import Known, known_at
from iesagg.operating.learning import Curves, recall_peaks
from iesagg.operating.meter_setup import Outside, Setup, needs_whole_period, only
from iesagg.operating.policies import Rolling, begin_day, horizon_for
from iesagg.operating.readings import checked, completed
from iesagg.operating.remarks import remarks
from iesagg.operating.state import (
    Label,
    after_each_step,
    peak_labels,
    peaks_so_far,
    quantities,
    start_from,
)
from iesagg.planning.pipes import flow_table, flows_in
from iesagg.questions.baseline import bare_wires, region_wires, usual_draw

if TYPE_CHECKING:
    from iesagg.planning.recommendation import Recommendation

#: Every state has this row, so that none is empty.
_LAST_FLOW = Label("", "", "net_import_kw")


@dataclass(frozen=True, eq=False)
class Schedule:
    """Everything that :func:`~iesagg.schedule` finds. Times are in the case's standard time."""

    #: The cluster's sites on the days that are scheduled, with the series that were expected.
    case: Case = field(repr=False)
    agreement: Agreement = field(repr=False)
    #: The start of the first step, and what the wall clock then shows.
    at: pd.Timestamp
    on_the_wall: pd.Timestamp = field(repr=False)
    #: Every device's set-points: a row a device and step.
    dispatch: pd.DataFrame = field(repr=False)
    #: Net demand in kW: a row a step, a column a member.
    schedule: pd.DataFrame = field(repr=False)
    #: ``import_kw``, ``export_kw`` and ``curtailed_kw``: a row a step.
    grid: pd.DataFrame = field(repr=False)
    #: What one more kWh is expected to cost the cluster, or to earn it: a row a step.
    prices: pd.DataFrame = field(repr=False)
    #: A row a step and pipe: its ``sent_kw``, and the ``price`` that is expected at its far end.
    pipe_flows: pd.DataFrame = field(repr=False)
    #: ``time, site, device, quantity, value``: the state as each step begins, and after the last.
    state: pd.DataFrame = field(repr=False)
    #: A row for each time that energy is ``unmet``, a limit ``breached`` or a level ``missed``.
    trouble: pd.DataFrame = field(repr=False)
    #: What an operator must know before following it, and lesser remarks.
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = field(default=(), repr=False)

    def _repr_html_(self) -> str:
        now = self.dispatch[self.dispatch["time"] == self.at].dropna(axis=1, how="all")
        return now.drop(columns="time").round(2).to_html(index=False, na_rep="")


class _Day(NamedTuple):
    """Of the steps of one day that are scheduled: a row for each."""

    prices: pd.DataFrame
    #: The prices at the ends of pipes: a column a site and carrier.
    end_prices: pd.DataFrame
    state_after: pd.DataFrame


def schedule(
    case: Case | str | Path,
    plan: "str | Path | Recommendation | Agreement",
    at: str | datetime.datetime,
    state: str | Path | pd.DataFrame | None = None,
) -> Schedule:
    """Schedule a plan's cluster from ``at``, on the wall clock, to the end of tomorrow.

    ``state`` has the columns ``site, device, quantity, value``, and perhaps ``time``. It may be
    left out where the case's period begins. If ``case`` is a folder, its series need not cover
    its period.
    """
    whole: CaseData = case if isinstance(case, CaseData) else load_around(case, as_time(at))
    period = whole.settings.period
    now = standard_time(at, period)
    agreement = agreement_of(plan, whole)
    built = _with_departures(as_built(whole, agreement.built_everywhere))
    inside = [*agreement.members, *whole.community]
    known = known_at(_those_that_count(built, inside), now)
    setup = _setup(known, inside, agreement)
    horizon = horizon_for(setup, "rolling", known.day)
    horizon.end = min(known.day + 2, setup.case.days)
    is_tomorrow_priced = known.step + known.steps_priced > horizon.count
    last_day = known.day + 1 if is_tomorrow_priced else known.day

    model = quantities(horizon)
    needed = [*model, *peak_labels(horizon)]
    begins = now == period.times[0]
    if state is None:
        name = "A state must be given. It"
        given = _as_planned(horizon) if begins else {}
    else:
        name, readings = read_state(state, now, period)
        given = checked(readings, built, known.step * built.step_hours, needed)
    first_of_month = wall_time(now, period) == wall_time(now, period).normalize().replace(day=1)
    for peak, label in zip(horizon.steered, peak_labels(horizon), strict=True):
        if first_of_month and peak.term.over == "month":
            given[label] = 0.0  # A meter that is read at this midnight still shows last month's.
    values = completed(given, needed, horizon, name, begins)

    curves = recall_peaks(setup, known.day)
    begin_day(horizon, known.day, curves, "rolling")
    start_from(horizon, known.step, model, values)
    try:
        days = _plan_days(horizon, known, curves, last_day)
    except Infeasible:
        raise Infeasible(
            "No schedule can go on from this state. Look for a flow that is too far from what its "
            "device can do next."
        ) from None

    shown = setup.case.window(range(known.day, last_day + 1))
    times = shown.times[known.step :][: known.steps_priced]
    outcome = horizon.outcome(shown)
    trouble = pd.DataFrame(horizon.trouble, columns=Trouble._fields)
    trouble = trouble.astype({"time": times.dtype, "kwh": float})
    trouble = trouble[trouble["time"].between(times[0], times[-1])].reset_index(drop=True)
    before = {label: values.get(label, 0.0) for label in needed} | _only(given, _LAST_FLOW)
    after = pd.concat(day.state_after for day in days).loc[times]
    left_out = [label for label in model if label not in values]
    said = remarks(known, period, horizon, times, trouble, left_out)
    dispatch = _in_order_of(built, outcome.dispatch[outcome.dispatch["time"].isin(times)])
    end_prices = pd.concat(day.end_prices for day in days).loc[times]
    ends = {end: end_prices[end].to_numpy() for end in horizon.model.cluster.piped}
    return Schedule(
        case=shown,
        agreement=agreement,
        at=now,
        on_the_wall=wall_time(now, period),
        dispatch=dispatch,
        schedule=outcome.schedule.loc[times, list(agreement.members)],
        grid=outcome.grid.loc[times],
        prices=pd.concat(day.prices for day in days).loc[times],
        pipe_flows=flow_table(times, flows_in(shown, dispatch), ends),
        state=_state_table(shown, before, after),
        trouble=trouble,
        cautions=said.cautions,
        notes=said.notes,
    )


def _only(values: dict[Label, float], label: Label) -> dict[Label, float]:
    return {label: values[label]} if label in values else {}


def _with_departures(case: CaseData) -> CaseData:
    """The case with the vehicles' departures as its own period shows them, and so as planned."""

    def settled(_: str, device: Device) -> Device:
        is_shown = device.availability_profile in (None, *case._columns)
        if device.family != "vehicles" or not is_shown:
            return device
        hour = case.departure(device) * case.step_hours
        return device.model_copy(update={"departure_hour": hour})

    return case.changed(settled)


def _those_that_count(case: CaseData, inside: Sequence[str]) -> CaseData:
    """The cluster's sites, with the others too if some limit counts those."""
    if not inside:
        raise InputError("Nobody joins in this plan and no site is fixed, so nothing can be run.")
    if case.days_apart:
        raise InputError("A simplified case hands nothing on, so it cannot be run from a state.")
    if case.region_limits or case.enforced:
        return case
    return case.unchecked(sites=tuple(site for site in case.sites if site.name in inside))


def _setup(known: Known, inside: Sequence[str], agreement: Agreement) -> Setup:
    ours = only(known.case, inside)
    if needs_whole_period(ours):
        raise InputError(
            "Your own rules, or a kind of your own that ties days together, may depend on all that "
            "has happened, which no state holds. A backtest can run them, but a schedule cannot."
        )
    days = known.case.window(range(known.day, min(known.day + 2, known.case.days))).trimmed
    try:
        wires = region_wires(days, but=inside)
        outside = Outside(wires)
        if days.enforced:
            alone_kw = None if days.enforced_strictly else partial(_drawn_alone, days)
            outside = Outside(wires or bare_wires(days, but=inside), days, alone_kw)
    except Infeasible as error:
        raise Infeasible(f"The limits count a site outside the cluster, too. {error}") from None
    setup = Setup.of(ours, outside, exact=True, levels=agreement.levels)
    return setup._replace(record=known.record.of(setup.record.names))


def _drawn_alone(case: Case) -> np.ndarray | None:
    try:
        return usual_draw(case).to_numpy()
    except Infeasible:
        return None


def _as_planned(horizon: Horizon) -> dict[Label, float]:
    """The level at which the plan begins each store."""
    return {
        Label(store.installed.site, store.installed.device.name, "stored_kwh"): store.start_kwh
        for store in horizon.model.resorts.stores
    }


def _plan_days(horizon: Horizon, known: Known, curves: Curves, last_day: int) -> list[_Day]:
    """Take the step of ``rolling``, and then go through its plan as if all came as expected."""
    rolling = Rolling(horizon)
    expected = rolling.plan()
    days = [_run_day(horizon)]
    if last_day > known.day:
        # Tomorrow is planned once more, since it may be under another month's peak.
        record = horizon.setup.record.assuming(known.day, expected)
        horizon.setup = horizon.setup._replace(record=record)
        begin_day(horizon, last_day, curves, "rolling")
        horizon.plan(record.forecast(last_day), rolling.margin_kw)
        days.append(_run_day(horizon))
    return days


def _run_day(horizon: Horizon) -> _Day:
    case = horizon.setup.case
    count = horizon.count
    times = case.times[horizon.today * count :][:count]
    cluster = horizon.model.cluster
    balances = [cluster.priced["take"], cluster.priced["give"]]
    piped = cluster.piped
    costs = horizon.solver.marginal_costs(
        horizon.last_plan, horizon.tie_breaks, [*balances, *piped.values()]
    )
    take, give, *at_ends = (each[:count] / case.step_hours + 0.0 for each in costs)
    prices = pd.DataFrame({"price": take, "give_price": give}, times)
    end_prices = pd.DataFrame(dict(zip(piped, at_ends, strict=True)), times)

    model = quantities(horizon)
    state = dict(zip(model, after_each_step(horizon, model).T, strict=True))
    meter = cluster.model.meter
    state[_LAST_FLOW] = horizon.today_of(meter.bought) - horizon.today_of(meter.sold)
    peaks_kw = np.zeros((count, len(horizon.steered)))
    for step in range(horizon.step, count):
        horizon.run_step()
        peaks_kw[step] = peaks_so_far(horizon)
    state |= dict(zip(peak_labels(horizon), peaks_kw.T, strict=True))
    return _Day(prices, end_prices, pd.DataFrame(state, times))


def _state_table(case: Case, before: dict[Label, float], after: pd.DataFrame) -> pd.DataFrame:
    """A row for each time and quantity. A flow that is free where the period begins has none."""
    now = after.index[0]
    step = pd.Timedelta(minutes=case.settings.period.step_minutes)
    rows = [(now, *label, value) for label, value in before.items() if not np.isnan(value)]
    for time, values in zip(after.index + step, after.to_numpy().tolist(), strict=True):
        rows += [(time, *label, value) for label, value in zip(after, values, strict=True)]
    table = pd.DataFrame(rows, columns=["time", *Label._fields, "value"])
    table = table.sort_values(["time", "site", "device"], kind="stable", ignore_index=True)
    return table.assign(clock="standard") if case.settings.period.timezone else table


def _in_order_of(case: CaseData, dispatch: pd.DataFrame) -> pd.DataFrame:
    """The dispatch with its devices in the order of the case's rows."""
    labels = [(site.name, device.name) for site in case.sites for device in site.devices]
    place = {label: k for k, label in enumerate(labels)}
    places = [place[label] for label in zip(dispatch["site"], dispatch["device"], strict=True)]
    return dispatch.iloc[np.lexsort((places, dispatch["time"]))].reset_index(drop=True)
