"""What `stress` writes and says."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from iesagg.case.messages import a_day, listed
from iesagg.report.summaries import inputs

if TYPE_CHECKING:
    from iesagg.operating.stressing import Stress


def losses(result: Stress, scenario: str) -> pd.Series:
    """What each site that loses in a scenario pays a day more than alone, the greatest first."""
    gains = result.table["gain_per_day"].xs(scenario, level="scenario")
    return -gains[gains < -result.slight].sort_values()


def verdict(result: Stress) -> str:
    """Who loses, and in how many scenarios."""
    count = len(result.scenarios)
    losers = result.losers
    if len(losers):
        sites = list(losers.index.unique("site"))
        where = _some_of(len(losers.index.unique("scenario")), count)
        said = f"In {where}, a site would pay more than alone. Those at risk are {listed(sites)}."
        if len(sites) == 1:
            said = f"{sites[0]} would pay more than alone in {where}."
    elif not result.unmet:
        where = f"any of the {count} scenarios" if count > 1 else "the scenario"
        return f"Nobody pays more than alone in {where}."
    elif result.table["gain_per_day"].notna().any():
        said = "Nobody pays more than alone where that can be worked out."
    else:
        said = "Who gains cannot be worked out."
    if result.unmet:
        said += f" In {_some_of(len(result.unmet), count)}, a demand or a limit cannot be met."
    return said


def _some_of(some: int, count: int) -> str:
    if count == 1:
        return "the scenario"
    return f"all {count} scenarios" if some == count else f"{some} of the {count} scenarios"


def finding(result: Stress, scenario: str) -> str:
    """What happens in one scenario."""
    lost = losses(result, scenario)
    savings = result.table["gain_per_day"].xs(scenario, level="scenario").sum()
    if lost.empty:
        saved = f"Nobody loses, and together the sites save {a_day(result.case, savings)}."
        return result.unmet.get(scenario, saved)

    each = [f"{site} {amount:,.2f}" for site, amount in lost.iloc[1:].items()]
    who = listed([f"{lost.index[0]} loses {a_day(result.case, lost.iloc[0])}", *each], most=8)
    together = f"Together the sites still save {savings:z,.2f}."
    if savings < -result.slight:
        together = f"Together the sites lose {-savings:,.2f}."
    return f"{who}. {result.unmet.get(scenario, together)}"


def advice(result: Stress) -> str:
    """What the owners can do about the losses; nothing if there are none."""
    scenarios = result.losers.index.unique("scenario")
    if scenarios.empty:
        return ""
    savings = result.table["gain_per_day"].groupby("scenario").sum(skipna=False)[scenarios]
    if (savings > result.slight).all():
        return (
            "Wherever a site loses, the others gain more than that. So before you sign, agree on "
            "when the transfers are to be revised."
        )
    if (savings < -result.slight).any():
        return (
            "Where the sites lose together, no other transfers could leave everyone as well off as "
            "alone. Before you sign, judge how likely that is, and plan again for it."
        )
    return ""


def headline(result: Stress) -> list[str]:
    """The lines to print."""
    findings = [f"{name}: {finding(result, name)}" for name in result.scenarios]
    return list(filter(None, [verdict(result), *findings, advice(result), *result.cautions]))


def summarise(result: Stress) -> dict[str, Any]:
    """The contents of the ``summary.json`` of `stress`."""
    scenarios = {
        name: {
            "changes": words,
            "losers": list(losses(result, name).index),
            "unmet": result.unmet.get(name),
        }
        for name, words in result.scenarios.items()
    }
    return {
        "members": result.agreement.members,
        "currency": result.case.settings.currency,
        "verdict": verdict(result),
        "scenarios": scenarios,
        "cautions": result.cautions,
        **inputs(result.case),
    }


def tables(result: Stress) -> dict[str, pd.DataFrame]:
    """The tables of `stress`, by the names of their files."""
    return {"scenarios": result.table.reset_index()}
