"""Whether a plan holds: one sentence for an owner, and the particulars behind it."""

from typing import Any

import numpy as np

from iesagg.case import Case
from iesagg.case.messages import a_day, listed
from iesagg.model.ledger import COMMUNITY
from iesagg.planning.congestion import Limits
from iesagg.planning.stability import Leavers, Stability
from iesagg.questions import limits as grid


def in_words(case: Case, found: Stability, limits: Limits) -> dict[str, Any]:
    """The ``verdict``, which is one sentence, and a list of ``particulars``."""
    particulars = [
        *_on_transfers(case, found),
        *_on_other_leavers(case, found, limits),
        *_on_the_proof(case, found, limits),
    ]
    return {"verdict": _verdict(case, found, limits), "particulars": particulars}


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
        return "Nobody else shares the meter, so there is no group that could leave."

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


def _named(players: tuple[str, ...]) -> str:
    return listed(["the community" if name == COMMUNITY else name for name in players])


def _taking_along(leavers: Leavers) -> str:
    if not leavers.outsiders:
        return ""
    return f" and sharing with {listed(leavers.outsiders)}"


def _part_leaves(case: Case, leavers: Leavers) -> str:
    gain = a_day(case, leavers.gain_per_day)
    return f"{_named(leavers.insiders)} would gain {gain} by leaving{_taking_along(leavers)}"


def _whole_leaves(case: Case, leavers: Leavers, limits: Limits) -> str:
    gain = a_day(case, leavers.gain_per_day)
    if limits.costly:
        return (
            f"holding {grid.in_words(limits.costly)} costs its sites {gain}, which they would gain "
            f"by leaving together{_taking_along(leavers)}"
        )
    if leavers.outsiders:
        return f"its sites would gain {gain} by letting {listed(leavers.outsiders)} in"
    return f"its sites would gain {gain} by leaving together"


def _on_transfers(case: Case, found: Stability) -> list[str]:
    ways = []
    if found.received:
        ways.append(f"receive {a_day(case, found.received)}")
    if found.paid:
        ways.append(f"pay {a_day(case, found.paid)}")
    if ways:
        said = [f"On top of the bills, sites {' and '.join(ways)}."]
    elif found.sites > 1:
        said = ["The bills alone add up to the cluster's cost, and no transfer is needed."]
    else:
        said = []
    stand_ins = {} if found.core_is_empty else found.stand_ins
    for member, outsider in sorted(stand_ins.items()):
        said.append(
            f"{outsider} stays out, but could take the place of {member} and save as much, so no "
            f"stable split lets {member} gain."
        )
    if found.losers:
        said.append(f"Worse off than alone: {', '.join(found.losers)}.")
    return said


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
        said.append(
            "With your own rules, every group must be solved by itself. A greater [solver] "
            f"time_limit_seconds, now {seconds:g}, lets the search solve more."
        )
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
