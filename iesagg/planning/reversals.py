"""What would happen if a single candidate chose otherwise."""

from collections.abc import Collection
from dataclasses import dataclass

from iesagg.planning.membership_search import MembershipSearch
from iesagg.sharing.costing import has_model_of_its_own
from iesagg.sharing.groups import Group


@dataclass(frozen=True)
class Reversal:
    """The plan's membership, with one candidate's choice reversed. Money is a day."""

    site: str
    #: Whether the candidate joins in the plan, and whether it would if the grid had no limits.
    joins: bool
    joins_without_limits: bool
    #: What the reversal adds to the savings: minus infinity if no such plan holds the limits.
    change: float
    #: Whether that is the true change, and not only a bound above it.
    exact: bool
    #: The grid's limits that bind the reversed membership, or that shut it out.
    limits: tuple[str, ...]
    #: Whether it breaks a limit on the cluster's scale, mix or fluctuation.
    is_set_aside: bool


def reversals(
    search: MembershipSearch, chosen: Group, members_without_limits: Collection[str]
) -> list[Reversal]:
    """One for each candidate."""
    costs = search.costs
    found = []
    for name in chosen.candidates:
        other = chosen.toggled(name)
        joins = name in chosen.members
        joins_without_limits = name in members_without_limits
        # No cut speaks of nobody, or of a model of its own, or says which limit is in the way.
        has_no_cut = not other.sites(costs.case) or has_model_of_its_own(costs.case, other)
        if has_no_cut or joins != joins_without_limits:
            costs.solve([other])
        change = costs.ceiling(other) - costs.savings(chosen)
        appraisal = costs.solved.get(other)
        reversal = Reversal(
            site=name,
            joins=joins,
            joins_without_limits=joins_without_limits,
            change=change if abs(change) > 3 * costs.noise else 0.0,
            exact=appraisal is not None and appraisal.least == appraisal.cost,
            limits=costs.blamed(other),
            is_set_aside=other in search.uneven or not search.passes_screen(other),
        )
        found.append(reversal)
    return found
