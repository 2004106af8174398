"""The least-cost plan: the membership and dispatch that save most within the grid's limits."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case, candidate_names
from iesagg.case.messages import a_day
from iesagg.case.model import INVERTED
from iesagg.errors import Infeasible
from iesagg.model.limits import GRID_LIMITS, in_words, limit
from iesagg.network.flow import site_draw
from iesagg.planning.appraisal import Bits, members_of, on_its_own
from iesagg.planning.benders import Groups
from iesagg.planning.least_excess import beyond_the_wires
from iesagg.planning.membership_search import MembershipSearch
from iesagg.planning.network_rounds import Rounds
from iesagg.questions.baseline import Baselines, baselines, by_day, with_wires
from iesagg.questions.plan import Plan
from iesagg.tolerance import Scale


@dataclass(frozen=True, eq=False)
class LeastCost:
    """A finished search."""

    plan: Plan
    #: No membership within the limits saves more. If the members were given, no dispatch does.
    savings_bound_per_day: float
    baselines: Baselines = field(repr=False)
    #: A row a candidate: whether it joins, and what reversing that would do to the savings.
    candidates: pd.DataFrame = field(repr=False)
    #: The plan's row of bits, and what the search has learnt of every group.
    group: Bits = field(repr=False)
    groups: Groups = field(repr=False)
    notes: tuple[str, ...] = ()
    #: If the grid had no limits: the members, what they would save more, and the limits to blame.
    without_limits: tuple[tuple[str, ...], float, tuple[str, ...]] = ((), 0.0, ())


class Choice(NamedTuple):
    search: MembershipSearch
    group: Bits
    bound: float
    notes: list[str]


def _candidates(search: MembershipSearch, chosen: Bits, free: Bits, given: bool) -> pd.DataFrame:
    """What reversing each candidate's choice would do, and so why it is in or out.

    ``free`` is the choice if the grid had no limits.
    """
    case, rows = search.case, []
    for k, name in enumerate(case.candidates):
        other = (*chosen[:k], not chosen[k], *chosen[k + 1 :])
        # No cut speaks of a site's own tariff, or says which limit stands in its way.
        search.groups.solve([other] * (on_its_own(case, other) or free[k] != chosen[k]))
        limits = search.groups.blamed(other)
        change = search.ceiling(other) - search.savings(chosen)
        change = change if abs(change) > 3 * search.groups.noise else 0.0
        known = search.groups.solved.get(other)
        exact = bool(known and known.least == known.cost)
        joining = case.site(name).joining_cost_per_day
        way = "Without" if chosen[k] else "With"
        if given:
            why = "The members were given."
        elif np.isinf(change):
            why = f"{way} it, the cluster cannot keep to {in_words(limits)}."
        elif change < 0 and (chosen[k] or change + joining < 0):
            why = (
                f"{way} it, the savings fall by {'at least ' * (not exact)}{a_day(case, -change)}."
            )
        elif change < 0:
            why = (
                f"It would add {'at most ' * (not exact)}{a_day(case, change + joining)}, and "
                f"joining costs it {joining:,.2f}."
            )
        elif not search.passes(other) or other in search.uneven:
            why = f"{way} it, the cluster breaks a limit on its scale, mix or fluctuation."
        elif change == 0:
            why = f"{way} it, the savings are no greater."
        else:
            why = f"A close call: {way.lower()} it, at most {a_day(case, change)} more is saved."
        if free[k] != chosen[k] and limits and np.isfinite(change):
            why += f" But for {in_words(limits)}, it would {'join' if free[k] else 'stay out'}."
        rows.append((chosen[k], joining, change if np.isfinite(change) else np.nan, exact, why))
    columns = ["joins", "joining_cost_per_day", "change_per_day", "exact", "why"]
    return pd.DataFrame(rows, pd.Index(case.candidates, name="site", dtype=str), columns)


def _gap_notes(case: Case, plan: Plan, bound: float) -> list[str]:
    """What the search over on/off decisions has proven, and what it has not."""
    gaps = baselines(case).gap_per_day
    if gaps is None or not case.switched:
        return []
    more, solver = bound - plan.savings_per_day, case.settings.solver
    cause = "On/off decisions"
    if INVERTED in case.linked:
        cause = "Steps in which exports earn more than imports cost, and a meter must choose,"
    notes = [
        f"{cause} make this a mixed-integer programme. No plan saves over {a_day(case, more)} "
        "more. The internal prices are those with every switch held as planned."
    ]
    if more > solver.gap * abs(plan.savings_per_day) + 100 * Scale.of(case).noise_money:
        notes.append(
            f"That is above [solver] gap = {solver.gap:g}. A greater time_limit_seconds, now "
            f"{solver.time_limit_seconds:g}, may narrow it."
        )
    if (less := gaps[list(plan.members)].sum()) > 100 * Scale.of(case).noise_money:
        notes.append(
            f"The members' costs alone come from such a search too. They may be up to "
            f"{a_day(case, less)} too high in all, and so may the savings. A smaller [solver] gap "
            "narrows that."
        )
    return notes


def _choose(search: MembershipSearch, names: tuple[str, ...] | None) -> Choice:
    """The best membership under the search's limits, unless its ``names`` are given."""
    case, groups, nobody, notes = search.case, search.groups, search.nobody, []

    def named(group: Bits) -> str:
        who = "+".join(members_of(case, group)) or "the community alone"
        return f"{who}, which saves {a_day(case, search.savings(group))}"

    if names is None:
        search.pool()
        rest = search.run()
        while (chosen := search.best()) is not None and not search.even(chosen):
            pass
        if chosen is None:
            some = " that was tried" * bool(search.uneven)
            beyond = beyond_the_wires(case, (True,) * len(nobody), "")
            raise Infeasible(beyond or search.why_not(f"every least-cost plan{some}"))
        if not case.linked and (simpler := search.without_transfers(chosen)) != chosen:
            if search.savings(simpler) < search.savings(chosen):
                lost = search.savings(chosen) - search.savings(simpler)
                notes.append(
                    f"Another membership saves {a_day(case, lost)} more, but some of its members "
                    "would need transfers. In this one, the bills alone keep every group in."
                )
            chosen = simpler
        bound = max([rest, *(search.ceiling(g) for g in groups.solved if search.passes(g))])
        if better := [g for g in search.uneven if search.savings(g) > search.savings(chosen)]:
            first = max(better, key=search.savings)
            notes.append(
                f"[cluster] max_fluctuation sets aside the least-cost plan of {named(first)}: its "
                f"fluctuation is {search.uneven[first]:.2f}. That limit is not convex, so another "
                "dispatch of those members may pass it. The bound allows for that."
            )
        if unlike := [g for g in search.screened if search.ceiling(g) > bound + groups.noise]:
            notes.append(
                f"[cluster] min_complementarity sets aside {len(unlike)} memberships that might "
                f"save more, up to {a_day(case, max(map(search.ceiling, unlike)))}."
            )
        if chosen != nobody and search.merit(chosen) < search.merit(nobody):
            notes.append(
                f"The best plan within the limits under [cluster] is that of {named(chosen)}. "
                "That is no more than is saved if nobody joins, so nobody should."
            )
            chosen = nobody
            search.even(nobody)
    else:
        chosen = (*(name in names for name in case.candidates), True)
        if names:
            search.screen.sift(np.array([chosen[:-1]]), search.limits, "this membership")
        groups.solve([chosen])
        if not np.isfinite(groups.solved[chosen].cost) or not search.even(chosen):
            beyond = beyond_the_wires(case, chosen, " of these members")
            raise Infeasible(beyond or search.why_not("the least-cost plan of this membership"))
        bound = search.ceiling(chosen)
    return Choice(search, chosen, bound, notes)


def _within(kw: float, case: Case, choice: Choice) -> list[str]:
    """The limits under ``[cluster]`` and ``[region]`` that a plan comes within so many kW of."""
    plan = choice.search.plans[choice.group]
    ours = by_day(case, plan.grid["import_kw"] - plan.grid["export_kw"])
    limited = zip(GRID_LIMITS, [ours, -ours, np.abs(np.diff(ours))], strict=True)
    flows = {("cluster", name): flow for name, flow in limited}
    if case.region_limits:
        together = site_draw(case, plan).sum(axis=1).to_numpy()
        flows |= {("region", "max_import_kw"): together, ("region", "max_export_kw"): -together}
    return [
        f"[{table}] {name}"
        for (table, name), flow in flows.items()
        if flow.max() + kw > limit(getattr(case.settings, table), name)
    ]


def _without_limits(first: Choice, names: tuple[str, ...] | None) -> Choice:
    """The choice if the grid had no limits. ``first`` was made before any row of the network."""
    case, groups = first.search.case, first.search.groups
    solved = groups.solved.values()
    # A limit with no shadow price can still keep a whole unit from switching.
    units = [d.power_kw for site in case.sites for d in site.devices if d.min_load or d.start_cost]
    stopped = units and not all(own.free for own in solved) and _within(max(units), case, first)
    if not (stopped or any(own.limits for own in solved)):
        return first
    free = case  # The limits under [cluster] are only bounds, so its operation serves again.
    if case.wires:
        lifted = {"network": {"enforce": False}} if case.enforced else {}
        free = case.unchecked(wires=None, region=dict.fromkeys(case.region_limits), **lifted)
    groups = replace(groups.under(free, lambda own: own.free), limited=False)
    with suppress(Infeasible):  # Its plans may all fluctuate too much.
        return _choose(first.search.over(groups), names)
    return first


def least_cost(case: Case, members: Iterable[str] | str | None = None) -> LeastCost:
    """Find the plan, with a bound that proves its gap. ``members`` fixes who joins."""
    case, names = case.in_full(), None if members is None else candidate_names(case, members)
    first = found = _choose(MembershipSearch(with_wires(case)), names)
    rounds = Rounds()
    while (search := rounds.carry(found.search, found.group)) is not found.search:
        found = _choose(search, names)
    (search, chosen, bound, notes), free = found, _without_limits(first, names)
    plan, groups = search.plans[chosen], search.groups
    if free is not first:
        groups.earlier += free.search.groups.solved.items()
    cost = float(free.search.savings(free.group) - search.savings(chosen))
    if cost <= (2 * search.count + 3) * groups.noise:
        cost, free = 0.0, found
    groups.solve([free.group])
    costly = tuple(sorted({*groups.blamed(chosen), *groups.blamed(free.group)})) * bool(cost)
    if cost and not costly:
        costly = tuple(_within(-Scale.of(case).noise_kw, case, free))
    closed = bound - plan.savings_per_day <= (2 * search.count + 3) * groups.noise
    return LeastCost(
        plan,
        plan.savings_per_day if closed else bound,
        search.base,
        _candidates(search, chosen, free.group, names is not None),
        chosen,
        groups,
        (*notes, *_gap_notes(case, plan, max(bound, plan.savings_per_day))),
        (members_of(case, free.group), cost, costly),
    )
