"""What `plan` says of the grid's limits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from iesagg.case.messages import a_day, listed
from iesagg.questions.cautions import SLIGHT
from iesagg.questions.limits import in_words
from iesagg.tolerance import Scale

if TYPE_CHECKING:
    from iesagg.planning.recommendation import Recommendation

#: The terminal gives the worth of so many limits. The report has them all.
SHOWN = 3


def cost_lines(result: Recommendation) -> list[str]:
    """What holding the limits costs, whom they keep out, and whether doing nothing holds them."""
    limits = result.limits
    lines = []
    if limits.cost_per_day:
        lines.append(_cost_of_holding(result))
    if limits.broken_alone:
        lines.append(f"Standing alone, the sites break {in_words(limits.broken_alone)}.")
    lines += _perhaps_meant_for_the_region(result)
    if result.case.enforced and result.network is not None and result.network.violations.empty:
        lines.append("The AC power flow finds the plan within the network's limits in every step.")
    return lines


def _cost_of_holding(result: Recommendation) -> str:
    limits, members = result.limits, result.plan.members
    cost = f"Holding {in_words(limits.costly)} costs {a_day(result.case, limits.cost_per_day)}."
    changes = []
    if would_join := [name for name in limits.members_without if name not in members]:
        changes.append(f"{listed(would_join)} would join")
    if would_stay_out := [name for name in members if name not in limits.members_without]:
        changes.append(f"{listed(would_stay_out)} would stay out")
    if not changes:
        return cost
    return f"{cost} Otherwise, {', and '.join(changes)}."


def _perhaps_meant_for_the_region(result: Recommendation) -> list[str]:
    """A line for each costly limit of the cluster that all the sites together still exceed."""
    case = result.case
    draw = result.flows["draw_kw"].groupby("time").sum()
    lines = []
    for name, kw in {"max_import_kw": draw.max(), "max_export_kw": -draw.min()}.items():
        if f"[cluster] {name}" not in result.limits.costly or name in case.region_limits:
            continue
        if kw > getattr(case.settings.cluster, name) + SLIGHT * Scale.of(case).kw:
            lines.append(
                f"Only the cluster counts towards [cluster] {name}. With the sites outside it, "
                f"the flow reaches {kw:,.1f} kW. If they all use that connection, set {name} "
                "under [region] instead."
            )
    return lines


def worth_lines(result: Recommendation) -> list[str]:
    """When the limits that matter most bind, and what more of them is worth."""
    table = result.limits.table.nlargest(SHOWN, "steps")
    return [
        f"In {row['steps']:,} of {len(result.case.times):,} steps, first at "
        f"{row['first']:%Y-%m-%d %H:%M}, {in_words([str(name)])} binds. One more {row['unit']} of "
        f"it is worth up to {row['worth_per_day']:,.4g} {result.case.settings.currency} a day."
        for name, row in table.iterrows()
    ]


def summarise(result: Recommendation) -> dict[str, Any]:
    """The key ``limits`` of a plan's summary."""
    limits = result.limits
    table = limits.table.assign(first=limits.table["first"].dt.strftime("%Y-%m-%d %H:%M"))
    return {
        "cost_per_day": limits.cost_per_day,
        "costly": limits.costly,
        "members_without": limits.members_without,
        "broken_alone": limits.broken_alone,
        "linearised": limits.linearised,
        "binding": table.to_dict("index"),
    }
