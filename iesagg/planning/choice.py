"""Choose the members under one set of limits, and note what was passed over."""

from dataclasses import dataclass

import numpy as np

from iesagg.planning.membership_search import MembershipSearch
from iesagg.questions.plan import Plan
from iesagg.sharing.groups import Group


@dataclass(frozen=True, eq=False)
class Choice:
    """A membership, with the search that found it. Money is a day."""

    search: MembershipSearch
    group: Group
    #: No membership saves more. If the members were given, no dispatch of theirs does.
    bound: float
    #: The best membership that saves more, but whose plan fluctuates too much.
    too_uneven: Group | None = None
    #: The most that each membership might save which lacks complementarity, if above the bound.
    too_alike: tuple[float, ...] = ()
    #: The best membership within the limits, if it is no better than nobody joining.
    not_worthwhile: Group | None = None

    @property
    def plan(self) -> Plan:
        return self.search.plans[self.group]

    @property
    def savings(self) -> float:
        return self.search.costs.savings(self.group)


def choose(search: MembershipSearch, given: Group | None) -> Choice | None:
    """The best membership, unless one is ``given``. ``None`` if no plan holds the limits."""
    return _best(search) if given is None else _given(search, given)


def _given(search: MembershipSearch, group: Group) -> Choice | None:
    if group.members:
        search.screen.sift(np.array([group.joins]), search.limits, "this membership")
    search.costs.solve([group])
    if not search.costs.solved[group].feasible:
        return None
    search.dispatch(group)
    if group in search.uneven:
        return None
    return Choice(search, group, search.costs.ceiling(group))


def _best(search: MembershipSearch) -> Choice | None:
    costs = search.costs
    search.screened_pool()  # This raises at once if the screen lets nothing through.
    unsolved = search.run()
    best = search.best_dispatched()
    if best is None:
        return None
    savings = costs.savings(best)

    solved = [costs.ceiling(other) for other in costs.solved if search.passes_screen(other)]
    bound = max([unsolved, *solved])
    uneven = [other for other in search.uneven if costs.savings(other) > savings]
    screened = [costs.ceiling(other) for other in search.screened]
    is_worthwhile = search.merit(best) >= search.merit(search.nobody)
    if not is_worthwhile:
        search.dispatch(search.nobody)
    return Choice(
        search,
        best if is_worthwhile else search.nobody,
        bound,
        too_uneven=max(uneven, key=costs.savings, default=None),
        too_alike=tuple(most for most in screened if most > bound + costs.noise),
        not_worthwhile=None if is_worthwhile else best,
    )
