"""Market clearing in one step: where the units' demand crosses the meter's supply.

Arrays are by day, plan and site, so that every day of every plan is cleared at once.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Supply(NamedTuple):
    """A block of power that the meter can supply, and its price a kWh."""

    kw: np.ndarray
    price: np.ndarray


def _level_ties(slopes: np.ndarray, tolerance: float) -> np.ndarray:
    """Give slopes that differ only by rounding one value, along the last axis.

    The sites' order then breaks their tie. Rounding to a grid would split a tie that lies on one
    of its lines, and in another way on each machine.
    """
    order = np.argsort(slopes, kind="stable")
    rising = np.take_along_axis(slopes, order, axis=-1)
    starts_a_tie = np.diff(rising, prepend=-np.inf) > tolerance
    first_of_tie = np.maximum.accumulate(np.where(starts_a_tie, rising, -np.inf), axis=-1)
    levelled = np.empty_like(slopes)
    np.put_along_axis(levelled, order, first_of_tie, axis=-1)
    return levelled


class DemandCurve:
    """All the sites' pieces of one step in merit order: the one that saves most comes first."""

    def __init__(self, ends_kw: np.ndarray, slope: np.ndarray, tolerance: float) -> None:
        """Both arrays are by site and day, and then by end or by piece."""
        sites, days, pieces = slope.shape
        self.ends_kw = ends_kw.transpose(1, 2, 0)
        slopes = _level_ties(slope.swapaxes(0, 1).reshape(days, sites * pieces), tolerance)
        #: By day and place, what a kWh saves. A last piece is never worth taking.
        self.saves = np.pad(-np.sort(slopes), [(0, 0), (0, 1)], constant_values=-np.inf)
        owner = np.argsort(slopes, kind="stable") // pieces
        is_owner = np.pad(owner[..., None] == np.arange(sites), [(0, 0), (1, 1), (0, 0)])
        #: By day, place and site, how many of the site's pieces lie before that place.
        self.pieces_before = is_owner.cumsum(axis=1, dtype=np.uint8)

    def clear(
        self,
        low_kw: np.ndarray,
        high_kw: np.ndarray,
        least_kw: np.ndarray,
        supply: Sequence[Supply],
    ) -> np.ndarray:
        """Each site's net demand, if pieces are filled while they save more than they cost.

        A site stays between ``low_kw`` and ``high_kw``. The meter supplies ``least_kw`` at any
        price, and then the blocks of ``supply``.
        """
        days, places = self.saves.shape
        sites = low_kw.shape[-1]
        day = np.arange(days)[:, None]
        # A row for each day and place: each site's kW when every piece before it is filled.
        filled_kw = np.take_along_axis(self.ends_kw, self.pieces_before, axis=1)
        filled_kw = filled_kw.reshape(days * (places + 1), sites)

        def demand(place: np.ndarray) -> np.ndarray:
            kw = filled_kw.take(day * (places + 1) + place, axis=0)
            return np.minimum(np.maximum(kw, low_kw), high_kw)

        def offered(place: np.ndarray) -> np.ndarray:
            """The kW that the meter can supply for less than the piece at this place saves."""
            saves = self.saves.take(day * places + place)
            return least_kw + sum(np.where(block.price < saves, block.kw, 0) for block in supply)

        # Demand rises along the order and supply falls, so bisection finds where they cross.
        place = np.zeros(low_kw.shape[:2], int)
        for power in reversed(range(places.bit_length())):
            later = np.minimum(place + 2**power, places - 1)
            place = np.where(over_sites(demand(later)) <= offered(later - 1), later, place)
        whole_pieces_kw = demand(place)
        next_piece_kw = demand(place + 1) - whole_pieces_kw
        spare_kw = np.maximum(offered(place) - over_sites(whole_pieces_kw), 0)
        return whole_pieces_kw + np.minimum(next_piece_kw, spare_kw[..., None])


def over_sites(kw: np.ndarray) -> np.ndarray:
    """The sum along the last axis. For so short an axis a product is quicker than ``sum``."""
    return kw @ np.ones(kw.shape[-1])
