"""What `plan` says of the grid's limits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from iesagg.case.messages import a_day, listed
from iesagg.model.limits import in_words
from iesagg.questions.cautions import SLIGHT
from iesagg.tolerance import Scale

if TYPE_CHECKING:
    from iesagg.planning.recommendation import Recommendation

#: The terminal gives the worth of so many limits. The report has them all.
SHOWN = 3


def cost_lines(result: Recommendation) -> list[str]:
    """What holding the limits costs, whom they keep out, and whether doing nothing holds them."""
    case, limits, members, said = result.case, result.limits, result.plan.members, []
    if limits.cost_per_day:
        moves = {
            "join": [name for name in limits.members_without if name not in members],
            "stay out": [name for name in members if name not in limits.members_without],
        }
        who = ", and ".join(f"{listed(own)} would {move}" for move, own in moves.items() if own)
        said.append(
            f"Holding {in_words(limits.costly)} costs {a_day(case, limits.cost_per_day)}."
            + f" Otherwise, {who}." * bool(who)
        )
    if limits.broken_alone:
        said.append(f"Standing alone, the sites break {in_words(limits.broken_alone)}.")
    together = result.flows["draw_kw"].groupby("time").sum()
    for name, kw in ("max_import_kw", together.max()), ("max_export_kw", -together.min()):
        in_doubt = f"[cluster] {name}" in limits.costly and name not in case.region_limits
        if in_doubt and kw > getattr(case.settings.cluster, name) + SLIGHT * Scale.of(case).kw:
            said.append(
                f"[cluster] {name} counts only the cluster. With the sites outside it, the "
                f"flow reaches {kw:,.1f} kW. If they all use that connection, set {name} "
                "under [region] instead."
            )
    if case.enforced and result.network is not None and result.network.violations.empty:
        said.append("The AC power flow finds the plan within the network's limits in every step.")
    return said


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
    limits = result.limits
    table = limits.table.assign(first=limits.table["first"].dt.strftime("%Y-%m-%d %H:%M"))
    names = "cost_per_day", "costly", "members_without", "broken_alone", "linearised"
    return {name: getattr(limits, name) for name in names} | {"binding": table.to_dict("index")}
