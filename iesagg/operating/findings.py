"""What a backtest's figures do not say by themselves, in words."""

import pandas as pd

from iesagg.case import Case
from iesagg.case.messages import a_day
from iesagg.model.limits import limit
from iesagg.operating.forecast import PAST, Record
from iesagg.paper.screens import fluctuation
from iesagg.questions.cautions import cautions as dispatch_cautions
from iesagg.questions.plan import Plan
from iesagg.tolerance import Scale


def _where(rows: pd.DataFrame) -> str:
    worst = rows.loc[rows["kwh"].idxmax()].to_dict()
    place = f" at {worst['site'] or 'the shared meter'}" * ("[region]" not in worst["what"])
    return (
        f"{rows['kwh'].sum():,.1f} kWh in all, with the most in one step at "
        f"{worst['time']:%Y-%m-%d %H:%M} ({worst['what']}{place})"
    )


def findings(
    case: Case, record: Record, table: pd.DataFrame, trouble: pd.DataFrame, rolling: Plan
) -> tuple[list[str], list[str]]:
    """Cautions about ``rolling``, which is the policy that one would run, and other notes."""
    cautions: list[str] = []
    notes: list[str] = []
    noise = 100 * Scale.of(case).noise_money
    cost, inside = table["cost_per_day"], trouble[trouble["situation"] == "cluster"]
    for (policy, kind), rows in inside.groupby(["policy", "kind"], sort=False):
        said = cautions if policy == "rolling" else notes
        if kind == "unmet":
            said.append(f"Under {policy}, demand goes unmet: {_where(rows)}. It is not priced.")
        elif kind == "breached":
            said.append(f"Under {policy}, a limit is breached: {_where(rows)}.")
        elif policy == "rolling":
            notes.append(
                f"Under rolling, stores miss their due level at midnight by {_where(rows)}. A miss "
                "is carried into the next day, and what is short at the end is charged for."
            )
    if rolling.savings_per_day < -noise:
        cautions.append(
            f"Under rolling, the cluster costs {a_day(case, -rolling.savings_per_day)} more than "
            "its sites alone. On these forecasts, it should not be formed."
        )
    if cost["rolling"] > cost["day_ahead"] + noise:
        notes.append(
            f"Planning again did not pay here: day_ahead cost "
            f"{a_day(case, cost['rolling'] - cost['day_ahead'])} less than rolling."
        )
    if table["score"].isna().all():
        notes.append("There is no score, since idle costs no more than perfect.")
    elif cost[["day_ahead", "rolling"]].min() < cost["perfect"] - noise:
        notes.append(
            "A score is above 1. That policy left demand unmet, breached a limit or missed a "
            "level that perfect keeps, or perfect was not solved to its very least."
        )
    cautions += dispatch_cautions(case, rolling)
    uneven = fluctuation((rolling.grid["import_kw"] - rolling.grid["export_kw"]).to_numpy())
    if uneven > limit(case.settings.cluster, "max_fluctuation"):
        cautions.append(
            f"Under rolling, the fluctuation is {uneven:.2f}, above [cluster] max_fluctuation. "
            "No policy steers by that limit, which is known only once the period is over."
        )
    if case.charged and not any(map(record.complete, range(-PAST, 0))):
        notes.append(
            "The files hold no day before the period, so the first guess of the peak is zero. "
            f"With up to {PAST} earlier days, it would be better."
        )
    if case.switched:
        notes.append(
            "With on/off decisions, each plan is only near the best: a smaller [solver] gap "
            "makes the score more exact, and the backtest slower."
        )
    if case.region_limits:
        notes.append(
            "Every policy is told at midnight what the sites outside the cluster will draw that "
            "day, and so what room they leave under [region]. Sites alone heed no such limit."
        )
    if case.enforced:
        notes.append("Only perfect holds the network's limits, so the others may cost less.")
    if case.rules:
        notes.append(
            "Under day_ahead and rolling, your own rules hold for each day's plan by itself, and "
            "under perfect and idle for the period as a whole."
        )
    forecasts = (f"{name}_forecast" for name in case.price_series)
    if ignored := [name for name in forecasts if name in case._series]:
        notes.append(f"{ignored[0]} is not used: a day's prices are known from its start.")
    return cautions, notes
