"""A group of players, what it must beat, and a cut: a linear floor under the cost of any group.

The *players* of a case are its candidates, in order, and last the community, which is all the
fixed sites together. An array "by player" has its values in that order.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from iesagg.case import Case

#: Up to this many candidates, a search begins with all of them and closes its gap.
FEW = 12


@dataclass(frozen=True, order=True, repr=False)
class Group:
    """Some of a case's candidates behind one meter, with or without the community."""

    #: The names of all the candidates, whether they are in the group or not.
    candidates: tuple[str, ...] = field(compare=False)
    #: For each of them, whether it is in.
    joins: tuple[bool, ...]
    #: Whether the fixed sites are in. If the case has none, this makes no difference to a cost.
    community: bool = True

    @classmethod
    def of(cls, case: Case, members: Iterable[str], community: bool = True) -> Self:
        """The group of the candidates with these names."""
        names = set(members)
        return cls(case.candidates, tuple(name in names for name in case.candidates), community)

    @classmethod
    def of_players(cls, case: Case, inside: ArrayLike) -> Self:
        """The group whose `players` are these."""
        *joins, community = np.asarray(inside, bool).tolist()
        return cls(case.candidates, tuple(joins), community)

    @property
    def members(self) -> tuple[str, ...]:
        """The names of the candidates that are in."""
        return tuple(compress(self.candidates, self.joins))

    @property
    def players(self) -> np.ndarray:
        """By player, whether it is in."""
        return np.array([*self.joins, self.community])

    def fixed(self, case: Case) -> tuple[str, ...]:
        """The names of the fixed sites that are in."""
        return case.community if self.community else ()

    def sites(self, case: Case) -> tuple[str, ...]:
        """The names of all its sites: the members, and then the fixed sites."""
        return self.members + self.fixed(case)

    def toggled(self, name: str) -> Self:
        """The same group with one candidate's choice reversed."""
        joins = list(self.joins)
        place = self.candidates.index(name)
        joins[place] = not joins[place]
        return replace(self, joins=tuple(joins))

    def distance(self, other: "Group") -> int:
        """The number of players that are in just one of the two groups."""
        return int(np.count_nonzero(self.players != other.players))

    def __repr__(self) -> str:
        return f"Group({self.members}, community={self.community})"


def by_player(case: Case, by_site: pd.Series) -> np.ndarray:
    """Each candidate's value, and last the sum of the fixed sites' values."""
    community = by_site[list(case.community)].sum()
    return np.append(by_site[list(case.candidates)].to_numpy(float), community)


def joining_fees(case: Case) -> np.ndarray:
    """By candidate, what it costs a day to share a meter with anyone."""
    return np.array([case.site(name).joining_cost_per_day for name in case.candidates], float)


def joining_paid(case: Case, joins: ArrayLike, community: bool = True) -> np.ndarray:
    """By candidate, the joining cost that it pays a day. A site by itself joins nobody.

    ``joins`` is that of one `Group`, or a table with a row for each of many.
    """
    joins = np.asarray(joins, bool)
    beside_fixed_sites = community and bool(case.community)
    has_company = beside_fixed_sites | (np.count_nonzero(joins, axis=-1, keepdims=True) > 1)
    return np.where(joins & has_company, joining_fees(case), 0.0)


def to_beat(case: Case, alone: np.ndarray, joins: ArrayLike, community: bool = True) -> np.ndarray:
    """The running cost a day at which a group saves nothing: its costs alone, less joining costs.

    ``alone`` is by player, and ``joins`` is as in `joining_paid`.
    """
    members_alone = np.where(joins, alone[:-1], 0.0).sum(axis=-1)
    community_alone = alone[-1] if community else 0.0
    return members_alone + community_alone - joining_paid(case, joins, community).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Cut:
    """A Benders cut: any group costs at least ``meter``, plus a term for each of its players.

    One object can hold many cuts, such as one for each day. Then ``meter`` is an array, and
    ``players`` has the same axes and one more.
    """

    #: By player, on the last axis: its least cost at the prices that the cut comes from.
    players: np.ndarray
    #: What the meter and its limits add at those prices, whoever is in.
    meter: np.ndarray
    #: By whole unit, on the last axis: what building it adds. See `iesagg.sharing.unit_cuts`.
    bits: np.ndarray | None = None

    @classmethod
    def _combined(cls, cuts: Sequence["Cut"], combine: Callable[..., np.ndarray]) -> Self:
        bits = [cut.bits for cut in cuts if cut.bits is not None]
        return cls(
            combine([cut.players for cut in cuts]),
            combine([cut.meter for cut in cuts]),
            combine(bits) if len(bits) == len(cuts) else None,
        )

    @classmethod
    def stack(cls, cuts: Sequence["Cut"]) -> Self:
        """Several cuts as one, along a new first axis."""
        return cls._combined(cuts, np.stack)

    @classmethod
    def concatenate(cls, cuts: Sequence["Cut"]) -> Self:
        """Several cuts as one, along the first axis that they have."""
        return cls._combined(cuts, np.concatenate)

    @property
    def candidates(self) -> np.ndarray:
        """The candidates' terms, on the last axis."""
        return self.players[..., :-1]

    @property
    def community(self) -> np.ndarray:
        """The community's term."""
        return self.players[..., -1]

    def at(self, group: Group) -> np.ndarray:
        """The floor that each cut puts under this group's cost."""
        return self.players @ group.players + self.meter

    def at_each(self, joins: np.ndarray) -> np.ndarray:
        """The same for many groups with the community: a row of ``joins`` each, on a last axis."""
        return self.candidates @ joins.T + (self.community + self.meter)[..., None]

    def total(self) -> Self:
        """The sum along the first axis: from a cut for each part of a period, one for the whole."""
        return self._combined([self], lambda terms: terms[0].sum(axis=0))

    def __getitem__(self, index: int | slice | Sequence[int] | tuple) -> Self:
        """Some of the cuts, chosen as ``meter[index]`` would choose them."""
        return self._combined([self], lambda terms: terms[0][index])


class Requirement(NamedTuple):
    """A linear condition on who is in a group: ``weights @ group.players <= most``."""

    weights: np.ndarray
    most: float

    @classmethod
    def at_least(cls, weights: ArrayLike, least: float) -> "Requirement":
        """The condition that ``weights @ group.players >= least``."""
        return cls(-np.asarray(weights, float), -least)

    def holds(self, group: Group) -> bool:
        return bool(self.weights @ group.players <= self.most + 1e-6)
