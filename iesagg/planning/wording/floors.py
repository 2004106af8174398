"""Why a member gains nothing, or less than its fair floor."""

from collections.abc import Sequence

from iesagg.case import Case
from iesagg.case.messages import a_day, listed
from iesagg.model.ledger import COMMUNITY
from iesagg.planning.fair_floor import HeldDown
from iesagg.planning.stability import Stability


def named(players: Sequence[str]) -> str:
    return listed(["the community" if name == COMMUNITY else name for name in players])


def reasons(case: Case, found: Stability) -> dict[str, str]:
    """Some sentences for each such player, by its name."""
    said = {held.player: _reason(case, held) for held in found.fairness.held_down}
    stand_ins = {} if found.core_is_empty else found.stand_ins
    for member, outsider in sorted(stand_ins.items()):
        said[member] = (
            f"{outsider} stays out, but could take the place of {member} and save as much, so no "
            f"stable split lets {member} gain."
        )
    return said


def _reason(case: Case, held: HeldDown) -> str:
    who = "The community" if held.player == COMMUNITY else held.player
    if held.adds <= 0:
        return f"{who} gains nothing, since the others could save at least as much without it."
    if held.gain > 0:
        gains = f"gains {a_day(case, held.gain)}"
    else:
        gains = f"loses {a_day(case, -held.gain)}" if held.gain else "gains nothing"
    short = f"{who} {gains}, though its fair floor is {a_day(case, held.floor)}."
    if held.rival is None:
        return f"{short} The savings are too small to give everyone their floor."
    sharing = f" by sharing with {listed(held.rival.outsiders)}" if held.rival.outsiders else ""
    return (
        f"{short} Without it, {named(held.rival.insiders)} could save "
        f"{a_day(case, held.rival.savings)}{sharing}, so asking them for more would tempt them "
        "to leave."
    )


def on_doubts(found: Stability) -> list[str]:
    """The floors that there was no time to find."""
    if not found.fairness.in_doubt:
        return []
    return [
        f"For {named(found.fairness.in_doubt)}, the fair floor rests on a lower bound of what "
        "each adds to the savings. The true floor may be higher."
    ]
