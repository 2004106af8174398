"""Whether a plan holds: one sentence for an owner, and the particulars behind it."""

from typing import Any

import numpy as np

from iesagg.case import Case
from iesagg.case.messages import a_day, listed
from iesagg.planning.congestion import Limits
from iesagg.planning.stability import Leavers, Stability
from iesagg.planning.wording import floors
from iesagg.questions import limits as grid

#: The particulars say of so many players why they gain little. The others are only named.
MOST_REASONS = 4


def in_words(case: Case, found: Stability, limits: Limits) -> dict[str, Any]:
    """The ``verdict``, which is one sentence, and a list of ``particulars``.

    Those of them that say why a player is ``held_down`` are also given by its name.
    """
    held_down = floors.reasons(case, found)
    particulars = [
        *_on_transfers(case, found),
        *_at_most_a_few(held_down),
        *floors.on_doubts(found),
        *_on_other_leavers(case, found, limits),
        *_on_the_proof(case, found, limits),
    ]
    verdict = _verdict(case, found, limits)
    return {"verdict": verdict, "particulars": particulars, "held_down": held_down}


def _verdict(case: Case, found: Stability, limits: Limits) -> str:
    tempted = found.most_tempted
    if tempted is not None and tempted is found.subgroup:
        return f"No split of the savings keeps everyone in: {_part_leaves(case, tempted)}."
    if tempted is not None:
        whole = _whole_leaves(case, tempted, limits)
        if found.sites > 1 and found.subgroup_bound == 0:
            return f"No part of the cluster would gain by leaving, but {whole}."
        return f"The plan is not stable: {whole}."
    if found.sites < 2:
        return "No two sites share anything, so there is no group that could leave."

    group = "group of the members that you gave" if found.members_given else "group of sites"
    if found.bound == np.inf:
        return f"No {group} that was tried would gain by leaving, but not all of them were tried."
    if found.bound > 0:
        most = a_day(case, found.bound)
        return f"No {group} was found that would gain by leaving, and none can gain over {most}."
    verdict = f"It is proven that no {group} would gain by leaving"
    if found.has_outsiders and not found.members_given:
        verdict += ", even with sites that stay out"
    if found.split_community_bound > 0:
        verdict += ", as long as the fixed sites keep together"
    return verdict + "."


def _taking_along(leavers: Leavers) -> str:
    if not leavers.outsiders:
        return ""
    return f" and sharing with {listed(leavers.outsiders)}"


def _part_leaves(case: Case, leavers: Leavers) -> str:
    gain = a_day(case, leavers.gain_per_day)
    return f"{floors.named(leavers.insiders)} would gain {gain} by leaving{_taking_along(leavers)}"


def _whole_leaves(case: Case, leavers: Leavers, limits: Limits) -> str:
    gain = a_day(case, leavers.gain_per_day)
    if limits.costly and leavers.outsiders:
        return (
            f"its sites would gain {gain} by leaving together{_taking_along(leavers)}, since they "
            f"would then not pay for holding {grid.in_words(limits.costly)}"
        )
    if limits.costly:
        return (
            f"holding {grid.in_words(limits.costly)} costs its sites {gain}, which they would gain "
            "by leaving together"
        )
    if leavers.outsiders:
        return f"its sites would gain {gain} by letting {listed(leavers.outsiders)} in"
    return f"its sites would gain {gain} by leaving together"


def _on_transfers(case: Case, found: Stability) -> list[str]:
    """Under a limit of the wires, the bills collect a rent, and so the two sums may differ."""
    received = a_day(case, found.received)
    paid = a_day(case, found.paid)
    said = []
    if found.received and received == paid:
        said.append(f"On top of the bills, some sites pay {paid} to the others.")
    elif found.received and found.paid:
        said.append(f"On top of the bills, some sites receive {received}, and others pay {paid}.")
    elif found.received:
        said.append(f"The bills collect {received} more than the costs, and that is paid back.")
    elif found.paid:
        said.append(f"The bills collect {paid} less than the costs, and the sites pay that on top.")
    elif found.sites > 1:
        said.append("Each site pays its bill, and no transfer is needed.")
    if found.losers:
        said.append(f"{listed(found.losers)} would be better off alone.")
    return said


def _at_most_a_few(reasons: dict[str, str]) -> list[str]:
    names = list(reasons)
    if len(names) <= MOST_REASONS + 1:
        return list(reasons.values())
    others = floors.named(names[MOST_REASONS:])
    said = [reasons[name] for name in names[:MOST_REASONS]]
    return [*said, f"Likewise, {others} gain nothing, or less than their fair floors."]


def _on_other_leavers(case: Case, found: Stability, limits: Limits) -> list[str]:
    """The kind of group that the verdict does not name."""
    if found.subgroup is None:
        return []
    if found.most_tempted is not found.subgroup:
        return [
            f"Nor does any split keep every part of it in: {_part_leaves(case, found.subgroup)}."
        ]
    if found.whole is not None:
        return [f"As for the whole cluster, {_whole_leaves(case, found.whole, limits)}."]
    if limits.cost_per_day:
        return [f"Those who leave need not pay for holding {grid.in_words(limits.costly)}."]
    return []


def _on_the_proof(case: Case, found: Stability, limits: Limits) -> list[str]:
    """What it does not cover."""
    said = []
    tempted = found.most_tempted
    split = found.split_community_bound
    if found.bound == np.inf:
        seconds = case.settings.solver.time_limit_seconds
        why = "With your own rules, every group must be solved by itself." if case.rules else ""
        more = f"A greater [solver] time_limit_seconds, now {seconds:g}, lets more be solved."
        said.append(f"{why} {more}".strip())
    elif tempted is not None and found.bound > tempted.gain_per_day:
        group = "group that keeps the community whole" if split > found.bound else "group"
        said.append(
            f"It is proven only that no {group} gains more than {a_day(case, found.bound)}."
        )
    elif tempted is None and split > found.bound:
        gains = f"at most {a_day(case, split)}" if np.isfinite(split) else "an unknown amount"
        said.append(f"A group with only some of the fixed sites might gain, by {gains}.")
    if tempted is not None and found.members_given and found.has_outsiders:
        said.append("Only groups of the members that you gave were tried.")
    if limits.linearised and found.sites > 1:
        said.append("Groups that leave were tried on the linearised network only.")
    return said
