"""A firm virtual unit: whole days that a site can run, each with its cost.

The site model is convex, so any mix of a day's offers can be run too, at no more than the mixed
cost. Nothing else about the site is disclosed.
"""

import datetime
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, ValidationError, model_validator

from iesagg.case.settings import Frozen
from iesagg.errors import InputError


class Offer(Frozen):
    """One whole day of net demand, and its gas and upkeep."""

    net_demand_kw: tuple[float, ...]
    running_cost: float
    #: The wind and PV that the site curtails behind its own connection limit.
    curtailed_kwh: float = Field(default=0.0, ge=0)

    def cost_with(self, penalty: float) -> float:
        """Its running cost, and the penalty on what it curtails."""
        return self.running_cost + penalty * self.curtailed_kwh

    def cost_at(self, price: np.ndarray, penalty: float) -> float:
        """The same, and its net demand at a price a kW for each step."""
        return self.cost_with(penalty) + float(price @ self.net_demand_kw)


class FirmUnit(Frozen):
    """One site's offers for one day. The first is its baseline."""

    site: str
    date: datetime.date
    #: The wind and PV that the cluster's meter may curtail.
    available_kw: tuple[float, ...]
    offers: tuple[Offer, ...] = Field(min_length=1)
    #: The wind and PV that only the site itself may curtail.
    own_renewable_kwh: float = Field(default=0.0, ge=0)
    joining_cost: float = Field(default=0.0, ge=0)

    @property
    def baseline(self) -> Offer:
        return self.offers[0]

    def with_offer(self, offer: Offer) -> Self:
        return self.model_copy(update={"offers": (*self.offers, offer)})

    @model_validator(mode="after")
    def _whole_days(self) -> Self:
        if any(len(offer.net_demand_kw) != len(self.available_kw) for offer in self.offers):
            raise ValueError("every offer needs as many steps as available_kw")
        if min(self.available_kw, default=-1) < 0:
            raise ValueError("available_kw needs one value a step, none negative")
        return self


class Offers(Frozen):
    """The firm units of some sites over some days."""

    format: Literal[1] = 1
    units: tuple[FirmUnit, ...]

    def __repr__(self) -> str:
        count = sum(len(unit.offers) for unit in self.units)
        return f"<{count} offers for {len(self.units)} site-days>"

    @property
    def table(self) -> pd.DataFrame:
        """A row an offer (site, date, number): its ``running_cost``, then its kW by step."""
        rows = {}
        for unit in self.units:
            for number, offer in enumerate(unit.offers):
                by_step: dict[str | int, float] = dict(enumerate(offer.net_demand_kw))
                rows[unit.site, unit.date, number] = {"running_cost": offer.running_cost, **by_step}
        return pd.DataFrame.from_dict(rows, "index").rename_axis(["site", "date", "offer"])

    def save(self, path: str | Path) -> None:
        """Write the offers as JSON, whole or not at all."""
        draft = Path(f"{path}.part")
        try:
            draft.write_text(self.model_dump_json(), encoding="utf-8")
            draft.replace(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}).") from None


def load_offers(*paths: str | Path) -> Offers:
    """Read saved offers. Several files, say one from each site, are joined."""
    units: list[FirmUnit] = []
    for path in paths:
        try:
            units += Offers.model_validate_json(Path(path).read_text("utf-8-sig")).units
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, first["loc"])) or "the file"
            raise InputError(f"{path}, {where}: {first['msg']}.") from None
        except (OSError, UnicodeError) as error:
            raise InputError(f"{path}: cannot be read ({error}).") from None
    return Offers(units=tuple(units))
