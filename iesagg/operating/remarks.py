"""What a schedule has to tell its operator."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from iesagg.case.messages import listed
from iesagg.case.settings import Period
from iesagg.files.state import wall_time
from iesagg.operating.horizon import Horizon
from iesagg.operating.known import Known
from iesagg.operating.network import NetworkHorizon
from iesagg.operating.state import Label


class Remarks(NamedTuple):
    cautions: tuple[str, ...]
    notes: tuple[str, ...]


def remarks(
    known: Known,
    period: Period,
    horizon: Horizon,
    times: pd.DatetimeIndex,
    trouble: pd.DataFrame,
    left_out: Sequence[Label],
) -> Remarks:
    """``period`` is the case's own, and ``left_out`` are the quantities that the state lacked."""
    cautions: list[str] = []
    notes: list[str] = []
    for (kind, site, what), rows in trouble.groupby(["kind", "site", "what"], sort=False):
        first = wall_time(rows["time"].iloc[0], period)
        sentence = _failure(str(kind), str(site), str(what), rows["kwh"].sum(), first)
        (notes if kind == "missed" else cautions).append(sentence)
    if isinstance(horizon, NetworkHorizon) and (breach := horizon.first_breach(times)):
        time, limit = breach
        when = f"{wall_time(time, period):%Y-%m-%d %H:%M}"
        cautions.append(f"By the power flow, the schedule breaks the {limit}, first at {when}.")

    if known.unmeasured:
        names = listed(known.unmeasured, "series")
        notes.append(f"The present step of {names} has not been measured, and so is forecast.")
    if known.step and (unstated := _unstated(horizon, left_out)):
        notes.append(f"The state has no row for {unstated}, so nothing counts as stored or owed.")
    today = times[0].normalize()
    if known.case.settings.period == period:
        notes += _on_the_period(known, horizon)
    if times[-1] < min(
        today + pd.Timedelta(days=2) - (known.case.times[1] - known.case.times[0]),
        known.case.times[-1],
    ):
        notes.append("The schedule ends where the known prices do. Later ones are taken as usual.")
    return Remarks(tuple(cautions), tuple(notes))


def _failure(kind: str, site: str, what: str, kwh: float, first: pd.Timestamp) -> str:
    amount = f"{kwh:,.1f} kWh" if kwh >= 0.1 else f"{kwh:.2g} kWh"
    when = f"{first:%Y-%m-%d %H:%M}"
    if kind == "unmet":
        short = f"it is {amount} short, first at {when}"
        return f"The schedule cannot meet the {what} demand of {site}: {short}."
    if kind == "missed":
        return f"The {what} of {site} misses its level by {amount} after the step at {when}."
    whose = f" of {site}" if site else ""
    if what.startswith("surplus "):
        return f"The schedule cannot avoid {amount} of {what} at {site}, first at {when}."
    return f"The schedule cannot hold the {what}{whose}: it is beyond by {amount}, first at {when}."


def _unstated(horizon: Horizon, left_out: Sequence[Label]) -> str:
    built = {(site, d.name) for site, d, _ in horizon.model.cluster.devices if d.power_kw}
    names = [
        f"the {label.device} of {label.site}"
        for label in left_out
        if label.quantity in ("stored_kwh", "owed_kwh") and (label.site, label.device) in built
    ]
    return listed(names, "devices", 3) if names else ""


def _on_the_period(known: Known, horizon: Horizon) -> list[str]:
    """Within the case's own period, a schedule is for that period and its bills."""
    case = known.case
    notes = []
    if known.day + 2 >= case.days and horizon.model.resorts.stores:
        notes.append(
            f"The case's period ends with {case.dates[-1]:%Y-%m-%d}, so the schedule brings each "
            "store back to at least the plan's level by then."
        )
    elif known.day + 1 == case.days:
        notes.append("The case's period ends today, and so does the schedule.")
    today = case.dates[known.day]
    days = int((case.dates.to_period("M") == today.to_period("M")).sum())
    if days < today.days_in_month and horizon.steered:
        notes.append(
            f"The case's period has {days} of this month's {today.days_in_month} days, and pays "
            "only that part of the demand charge. To run the whole month, give the case a period "
            "that has it, or one that is over."
        )
    return notes
