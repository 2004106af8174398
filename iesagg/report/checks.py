"""The checks behind the reports' sentences. Each says what it found, or nothing if all is well."""

from __future__ import annotations

from typing import TYPE_CHECKING

from iesagg.case.messages import a_day
from iesagg.model.cautions import SLIGHT
from iesagg.tolerance import Scale

if TYPE_CHECKING:
    from iesagg.case import Case
    from iesagg.paper.audit import Audit
    from iesagg.study import Study

#: A difference in a rate that would be printed as 0.0 % is not worth a reader's attention.
SLIGHT_RATE = 5e-4


def slight_money(case: Case) -> float:
    return 10 * Scale.of(case).noise_money


def added_by_members(study: Study) -> float:
    """What the pick saves beyond nobody joining. A promise counts as far as it is delivered."""
    plan = study.plan
    if plan.model == "paper" and study.audit is not None:
        plan = study.audit.delivered
    added = plan.savings_per_day - study.community_savings_per_day
    return added if abs(added) > slight_money(study.case) else 0.0


def against_nobody(study: Study) -> str:
    """How the pick compares with nobody joining."""
    case, added = study.case, added_by_members(study)
    nobody = study.community_savings_per_day
    pick = "The pick" if study.plan.model == "firm" else "As the devices deliver it, the pick"
    if not added and not study.plan.members:
        return f"The pick is that nobody joins, which saves {a_day(case, nobody)}."
    if not added:
        return f"{pick} saves no more than if nobody joined: {a_day(case, nobody)}."
    saves = nobody + added
    does = f"saves {a_day(case, saves)}" if saves >= 0 else f"loses {a_day(case, -saves)}"
    other = f"the community saves {nobody:z,.2f}" if case.community else "nothing is saved or lost"
    return (
        f"{pick} is {a_day(case, abs(added))} {'better' if added > 0 else 'worse'} than nobody "
        f"joining. It {does}; with no member, {other}."
    )


def broken_promises(case: Case, audit: Audit) -> list[str]:
    """Each objective in which what is delivered falls short of what was promised."""
    promised, delivered = audit.promised, audit.delivered
    found = []
    if promised.savings_per_day - delivered.savings_per_day > slight_money(case):
        found.append(
            f"Savings fall from {promised.savings_per_day:z,.2f} to "
            f"{a_day(case, delivered.savings_per_day)}."
        )
    if delivered.peak_import_kw - promised.peak_import_kw > SLIGHT * Scale.of(case).kw:
        found.append(
            f"The peak rises from {promised.peak_import_kw:,.1f} to "
            f"{delivered.peak_import_kw:,.1f} kW."
        )
    if delivered.curtailment_rate - promised.curtailment_rate > SLIGHT_RATE:
        found.append(
            f"The curtailment rate rises from {promised.curtailment_rate:.1%} to "
            f"{delivered.curtailment_rate:.1%}."
        )
    return found
