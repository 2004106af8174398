"""The tables of a `Backtest`, from the results of its policies."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.ledger import money
from iesagg.operating.forecast import PAST, Record
from iesagg.operating.horizon import Trouble
from iesagg.operating.simulation import Result
from iesagg.planning.bills import Pricing, Running, bills, joining_costs
from iesagg.questions.plan import Plan
from iesagg.tolerance import Scale


def costs_alone(results: Mapping[str, Result]) -> pd.DataFrame:
    """A row a site, the members first, and a column a policy."""
    case = results["perfect"].case
    table = pd.DataFrame({policy: result.alone for policy, result in results.items()})
    table = table.loc[[*case.candidates, *case.community]]
    return table.rename_axis(index="site", columns="policy")


def trouble(results: Mapping[str, Result]) -> pd.DataFrame:
    rows = []
    for policy, result in results.items():
        rows += [(policy, "cluster", *row) for row in result.run.trouble]
        rows += [(policy, "alone", *row) for row in result.trouble_alone]
    table = pd.DataFrame(rows, columns=["policy", "situation", *Trouble._fields])
    return table.astype({"kwh": float, "time": results["perfect"].case.times.dtype})


def policies(
    case: Case, plans: Mapping[str, Plan], alone: pd.DataFrame, trouble: pd.DataFrame
) -> pd.DataFrame:
    """A row a policy. Its score is the share that it gets of what ``perfect`` saves on ``idle``."""
    objectives = pd.DataFrame([plan.objectives for plan in plans.values()]).rename_axis("policy")
    cost = alone.sum() - objectives["savings_per_day"]
    unmet = trouble.query("situation == 'cluster' and kind == 'unmet'")
    at_stake = cost["idle"] - cost["perfect"]
    can_be_scored = at_stake > 100 * Scale.of(case).noise_money
    table = objectives[["savings_per_day", "peak_import_kw", "curtailment_rate"]].copy()
    table.insert(0, "cost_per_day", cost)
    table["unmet_kwh"] = unmet.groupby("policy")["kwh"].sum().reindex(table.index, fill_value=0.0)
    table["score"] = (cost["idle"] - cost) / at_stake if can_be_scored else np.nan
    return table


def days(results: Mapping[str, Result]) -> pd.DataFrame:
    tables = []
    for policy, result in results.items():
        case = result.case
        outcome = result.run.outcome
        imported_kw = outcome.grid["import_kw"].to_numpy().reshape(case.days, -1)
        columns = {
            "time": case.dates,
            "policy": policy,
            "cost": money(outcome.ledger).sum(axis=1).to_numpy(),
            "peak_import_kw": imported_kw.max(axis=1),
            "peak_guess_kw": result.run.guesses,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def settlement(
    pricing: Pricing, ran: Running, alone: pd.Series, terms: pd.DataFrame
) -> pd.DataFrame:
    """What each site pays for the way that it ``ran``, against its cost ``alone``.

    ``terms`` has each site's ``transfer_per_day`` and ``gain_per_day`` in the plan.
    """
    transfers = terms["transfer_per_day"]
    items = bills(pricing, ran, transfers)
    bill = items.sum(axis=1)
    pays = bill + joining_costs(ran) - transfers
    columns = {
        "alone_per_day": alone,
        "pays_per_day": pays,
        "gain_per_day": alone - pays,
        "planned_gain_per_day": terms["gain_per_day"],
        "bill_per_day": bill,
        "joining_cost_per_day": joining_costs(ran),
        "transfer_per_day": transfers,
        "operating_per_day": items["operating"],
    }
    return pd.DataFrame(columns, alone.index)


def forecasts(case: Case, record: Record) -> pd.DataFrame:
    """The day-ahead forecast of each series but the prices, and what came."""
    tables = []
    for i, name in enumerate(record.names):
        if name not in case.price_series:
            columns = {
                "time": case.times,
                "series": name,
                "supplied": record.supplied[i],
                "forecast": record.expected[i, PAST:].ravel(),
                "actual": record.actual[i, PAST:].ravel(),
            }
            tables.append(pd.DataFrame(columns))
    if not tables:
        return pd.DataFrame(columns=["time", "series", "supplied", "forecast", "actual"])
    return pd.concat(tables).sort_values("time", kind="stable", ignore_index=True)
