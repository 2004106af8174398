"""How small a difference must be to count as rounding, relative to the sizes of a case.

Nothing that decides anything is compared with a fixed number of kW or of money. So the same case
in another currency, or at another size, leads to the same choices.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from iesagg.case import Case

#: Differences below this share of the typical size are the solver's rounding.
NOISE = 1e-7


class Scale(NamedTuple):
    """The typical size of some sites, and the typical price."""

    #: The mean, over the sites, of each one's largest load or device.
    kw: float
    #: The mean size of the buying price, in money a kWh.
    price: float

    @classmethod
    def of(cls, case: "Case", sites: Iterable[str] | None = None) -> "Scale":
        """The scale of these sites, by default all of the case's."""
        chosen = case.sites if sites is None else map(case.site, sites)
        by_site = [site.devices for site in chosen]
        given = [tuple(d for d in devices if not (d.optional or d.to)) for devices in by_site]
        if any(given):  # An option or a pipe may be far too large.
            by_site = given
        largest = [
            max(np.abs(case.profile(d)).max() if d.profile else d.power_kw for d in devices)
            for devices in by_site
            if devices
        ]
        kw = float(np.mean(largest)) if any(largest) else 1.0
        prices = np.abs(case.buy_price).mean(), np.abs(case.sell_price).mean(), case.gas_cost.mean()
        return cls(kw, float(next((price for price in prices if price), 1.0)))

    @property
    def money(self) -> float:
        """What the typical power costs for a day."""
        return 24 * self.kw * self.price

    @property
    def noise_kw(self) -> float:
        return NOISE * self.kw

    @property
    def noise_money(self) -> float:
        """Rounding in a day's cost."""
        return NOISE * self.money
