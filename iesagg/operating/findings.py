"""What a backtest's figures do not say by themselves, in words."""

from typing import NamedTuple

import pandas as pd

from iesagg.case import Case
from iesagg.case.messages import a_day
from iesagg.model.limits import limit
from iesagg.operating.forecast import PAST, Record
from iesagg.operating.meter_setup import needs_whole_period
from iesagg.paper.screens import fluctuation
from iesagg.questions.cautions import cautions as dispatch_cautions
from iesagg.questions.plan import Plan
from iesagg.tolerance import Scale

#: How a sentence on each policy begins.
UNDER = {
    "perfect": "With perfect foresight",
    "idle": "With idle stores",
    "day_ahead": "Under the day-ahead plan",
    "rolling": "Under the rolling plan",
}


class Findings(NamedTuple):
    #: About ``rolling``, which is the policy that one would run.
    cautions: list[str]
    notes: list[str]


def findings(
    case: Case, record: Record, table: pd.DataFrame, trouble: pd.DataFrame, rolling: Plan
) -> Findings:
    """``table`` and ``trouble`` are those of a `Backtest`."""
    of_trouble = _about_trouble(trouble[trouble["situation"] == "cluster"])
    return Findings(
        cautions=[*of_trouble.cautions, *_about_rolling(case, rolling)],
        notes=[*of_trouble.notes, *_about_costs(case, table), *_about_the_method(case, record)],
    )


def _about_trouble(trouble: pd.DataFrame) -> Findings:
    found = Findings([], [])
    for (policy, kind), rows in trouble.groupby(["policy", "kind"], sort=False):
        sentences = found.cautions if policy == "rolling" else found.notes
        if kind == "unmet":
            sentences.append(
                f"{UNDER[str(policy)]}, demand goes unmet: {_where(rows)}. It is not priced."
            )
        elif kind == "breached":
            sentences.append(f"{UNDER[str(policy)]}, a limit is breached: {_where(rows)}.")
        elif policy == "rolling":
            found.notes.append(
                f"Under the rolling plan, stores miss the level at which they are due by "
                f"{_where(rows)}. They go on from where they are, and what is short at the end is "
                "charged for."
            )
    return found


def _where(trouble: pd.DataFrame) -> str:
    worst = trouble.loc[trouble["kwh"].idxmax()].to_dict()
    what = worst["what"]
    if not what.startswith("[region]"):
        what = f"{what} at {worst['site'] or 'the shared meter'}"
    return (
        f"{trouble['kwh'].sum():,.1f} kWh in all, with the most in one step at "
        f"{worst['time']:%Y-%m-%d %H:%M} ({what})"
    )


def _about_rolling(case: Case, rolling: Plan) -> list[str]:
    cautions = []
    if rolling.savings_per_day < -100 * Scale.of(case).noise_money:
        cautions.append(
            f"Under the rolling plan, the cluster costs {a_day(case, -rolling.savings_per_day)} "
            "more than its sites alone. On these forecasts, it should not be formed."
        )
    cautions += dispatch_cautions(case, rolling)
    uneven = fluctuation((rolling.grid["import_kw"] - rolling.grid["export_kw"]).to_numpy())
    if uneven > limit(case.settings.cluster, "max_fluctuation"):
        cautions.append(
            f"Under the rolling plan, the fluctuation is {uneven:.2f}, above [cluster] "
            "max_fluctuation. No policy steers by that limit, which is known only once the period "
            "is over."
        )
    return cautions


def _about_costs(case: Case, table: pd.DataFrame) -> list[str]:
    notes = []
    cost = table["cost_per_day"]
    noise = 100 * Scale.of(case).noise_money
    if cost["rolling"] > cost["day_ahead"] + noise:
        notes.append(
            f"Planning again did not pay here: the day-ahead plan cost "
            f"{a_day(case, cost['rolling'] - cost['day_ahead'])} less than the rolling one."
        )
    if table["score"].isna().all():
        notes.append("There is no score, since idle stores cost no more than perfect foresight.")
    elif cost[["day_ahead", "rolling"]].min() < cost["perfect"] - noise:
        notes.append(
            "A score is above 1. That policy left demand unmet, breached a limit or missed a "
            "level that perfect foresight keeps, or the latter was not solved to its very least."
        )
    return notes


def _about_the_method(case: Case, record: Record) -> list[str]:
    notes = []
    has_history = any(record.complete(day) for day in range(-PAST, 0))
    if case.charged and not has_history and not needs_whole_period(case):
        notes.append(
            "The files hold no day before the period, so the first guess of the peak is zero. "
            f"With up to {PAST} earlier days, it would be better."
        )
    if case.switched:
        notes.append(
            "With on/off decisions, each plan is only near the best: a smaller [solver] gap "
            "makes the score more exact, and the backtest slower."
        )
    if case.region_limits or case.enforced:
        notes.append(
            "Every policy is told at midnight what the sites outside the cluster will draw that "
            "day, and so what room they leave on the wires. Sites alone heed no such limit."
        )
    ignored = [name for name in case.price_series if f"{name}_forecast" in case._series]
    if ignored:
        notes.append(f"{ignored[0]}_forecast is not used: a day's prices are known from its start.")
    return notes
