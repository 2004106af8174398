"""A case as its operator knows it at one moment: what has been measured, and what is expected."""

import datetime
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.case.column import Column, minutes
from iesagg.case.data import CaseData
from iesagg.case.settings import Period
from iesagg.errors import InputError
from iesagg.operating.forecast import PAST, WEEK, Outlook, Record, read_record

#: Measurements may be so many days late.
DAYS_LATE = 2


class Known(NamedTuple):
    #: The case over the period that is being run, with expected values where none are known.
    case: Case
    #: Of loads and weather, it has nothing after the present step.
    record: Record
    #: The day of that period, and the step of that day, which is to be run.
    day: int
    step: int
    #: For how many steps from the present one on the prices are known, up to the end of tomorrow.
    steps_priced: int
    #: The series that have no measurement of the present step.
    unmeasured: tuple[str, ...]


def period_around(period: Period, now: pd.Timestamp) -> Period:
    """The period that is being run: the case's own if it holds this time.

    Otherwise it has whole months, and goes on long enough for its end to have no say.
    """
    today = now.date()
    if 0 <= (today - period.start).days < period.days:
        return period
    start = (today - datetime.timedelta(1)).replace(day=1)
    end = (pd.Timestamp(today) + pd.offsets.MonthBegin(2)).date()
    return period.model_copy(update={"start": start, "days": max((end - start).days, period.days)})


def known_at(case: CaseData, now: pd.Timestamp) -> Known:
    """What is known as the step begins that starts ``now``, in standard time."""
    period = period_around(case.settings.period, now)
    case = case.unchecked(period={"start": period.start, "days": period.days}, _columns={})
    for name, user in case._users.items():
        if name not in case._series:
            raise InputError(f"There is no series {name!r}, which {user} needs.")
    count = case.steps_per_day
    present = int(case.times.searchsorted(now))
    day, step = divmod(present, count)
    record = read_record(case, now=present)

    prices = record.published & ~record.foreknown
    ahead = record.actual[prices, PAST + day : PAST + day + 2].reshape(prices.sum(), -1)[:, step:]
    is_priced = np.append(~np.isnan(ahead).any(axis=0), False)
    record = _with_whole_day(case, record, day, step)
    is_unmeasured = np.isnan(record.happened(day)[:, step])
    return Known(
        case=_as_expected(case, record, day, step),
        record=record,
        day=day,
        step=step,
        steps_priced=int(is_priced.argmin()),
        unmeasured=tuple(np.array(record.names)[is_unmeasured].tolist()),
    )


def _with_whole_day(case: CaseData, record: Record, day: int, step: int) -> Record:
    """The record with a forecast of every step of today, or else an error that says what lacks.

    A price that is not yet known is taken to be as on the days before.
    """
    actual = record.actual.copy()
    expected = record.expected.copy()
    today = case.times[day * case.steps_per_day :][: case.steps_per_day]
    for i, name in enumerate(record.names):
        values = pd.Series(expected[i, PAST + day])
        if not values.isna().any():
            continue
        if record.published[i]:
            if np.isnan(values[step]):
                raise _no_value(case, name, today[step], "A schedule needs the present price.")
            week = pd.DataFrame(actual[i, PAST + day - WEEK : PAST + day])
            values = values.fillna(week.mean()).ffill().bfill()
            actual[i, PAST + day] = values
        elif record.supplied[i]:
            if values[step:].isna().any():
                first = today[step + int(values[step:].isna().argmax())]
                raise _no_value(case, f"{name}_forecast", first, "It must cover the rest of today.")
            values = values.fillna(pd.Series(actual[i, PAST + day])).bfill()
        else:
            values = _from_an_incomplete_week(case, record, i, day)
        expected[i, PAST + day] = values
    return replace(record, actual=actual, expected=expected)


def _from_an_incomplete_week(case: CaseData, record: Record, series: int, day: int) -> pd.Series:
    """The built-in forecast of a series whose latest measurements have not all come in."""
    name = record.names[series]
    days = slice(PAST + day - WEEK, PAST + day)
    week = pd.DataFrame(record.actual[series, days])
    gaps = np.flatnonzero(week[:-DAYS_LATE].isna())
    if len(gaps):
        today = case.dates[day]
        first = today - pd.Timedelta(days=WEEK) + gaps[0] * (case.times[1] - case.times[0])
        advice = (
            f"Its forecast needs the {WEEK} days before {today:%Y-%m-%d}, of which only the last "
            f"{DAYS_LATE} may be incomplete. Add them, or supply a series {name}_forecast."
        )
        raise _no_value(case, name, first, advice)
    return week[record.kinds[series, days] == record.kinds[series, PAST + day]].mean()


def _no_value(case: CaseData, name: str, time: pd.Timestamp, advice: str) -> InputError:
    column = case._series[name]
    times = pd.date_range(time, periods=2, freq=case.times[1] - case.times[0])
    has_later_values = not np.isnan(column.values[column.starts > minutes(time)]).all()
    if has_later_values and column.starts[0] <= minutes(time):
        return column.gap(times)  # That names the row, and what is wrong with it.
    return InputError(f"{column.source} has no value for {time:%Y-%m-%d %H:%M}. {advice}")


def _as_expected(case: CaseData, record: Record, day: int, step: int) -> Case:
    """The case with the outlook for today and tomorrow, and usual values wherever else it lacks."""
    values = record.actual[:, PAST:].copy()
    outlook = Outlook(record, day, case.step_hours)
    values[:, day] = outlook.given(record.happened(day)[:, : step + 1])
    if day + 1 < case.days:
        (values[:, day + 1],) = record.after(day, 1)
    values = np.where(np.isnan(values), record.usual(day, day)[:, np.newaxis], values)

    starts = minutes(case.times)
    lengths = np.full(len(starts), case.settings.period.step_minutes)
    series = {
        name: Column(starts, lengths, by_day.ravel(), case._series[name].source)
        for name, by_day in zip(record.names, values, strict=True)
    }
    return Case(case.settings, case.sites, series, case.matpower, rules=case.rules)
