"""Why there is no plan."""

from iesagg.paper.screens import shut_out
from iesagg.planning.least_excess import Excess, least_excess, least_loosening
from iesagg.planning.membership_search import MembershipSearch
from iesagg.planning.network_rounds import VOLTAGE_STEP, VOLTAGE_UNIT
from iesagg.questions.limits import in_words
from iesagg.sharing.groups import Group


def no_plan(search: MembershipSearch, given: Group | None) -> str:
    """Name the limit that shuts out every membership, or the ``given`` one, and by how much."""
    excess = least_excess(search.costs.conditions, given or search.everyone)
    if excess is not None:
        return _beyond_the_wires(excess, "No plan of these members" if given else "No plan")

    if given:
        what = "the least-cost plan of this membership"
    elif search.uneven or search.case.rules:
        what = "every least-cost plan that was tried"
    else:
        what = "every least-cost plan"
    if search.uneven:
        return shut_out(search.limits, {"max_fluctuation": min(search.uneven.values())}, what)
    return shut_out(search.limits, least_loosening(search), what)


def _beyond_the_wires(excess: Excess, no_plan: str) -> str:
    if excess.unit == VOLTAGE_UNIT:
        amount = f"{excess.amount * VOLTAGE_STEP:.2g} pu"
    else:
        amount = f"{excess.amount:,.5g} {excess.unit}"
    if excess.is_estimate:
        amount = f"about {amount}"
    missed = in_words([excess.worst]) if len(excess.limits) > 1 else "it"
    return (
        f"{no_plan} holds {in_words(excess.limits)}. The nearest misses {missed} by {amount} at "
        f"{excess.time:%Y-%m-%d %H:%M}. Loosen that limit, or add storage or generation behind it."
    )
