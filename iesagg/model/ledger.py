"""The ledger: every cost and emission, by owner and item.

An entry is an amount in each step, such as the kW that a meter buys, and the rates at which it
adds to some items. The objective, the bills, the accounts, the emissions and the backtest's costs
all read these entries. An item is money unless its name ends in a unit.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case

#: Values by day and step, read from any case that has the same sites.
Series = Callable[[Case], np.ndarray]
Rates = Mapping[str, Series | float]
#: The owner of what the cluster pays as a whole, and the fixed sites taken together.
METER, COMMUNITY = "(meter)", "community"
UNITS = ("_kg", "_kwh")


def monthly_peaks(case: Case, kw: np.ndarray) -> np.ndarray:
    """For each step, the greatest kW of its billing month. The last two axes are day and step."""
    peaks, months = np.empty_like(kw), case.billing_months
    for month in np.unique(months):
        own = months == month
        peaks[..., own] = kw[..., own].max(axis=-1, keepdims=True, initial=0)
    return peaks


def tally(case: Case, amounts: np.ndarray, rates: Rates) -> dict[str, np.ndarray]:
    """What amounts by day and step add to each item on each day."""
    return {item: (amounts * _over(case, rate)).sum(axis=-1) for item, rate in rates.items()}


def money(table: pd.DataFrame) -> pd.DataFrame:
    """The columns of a ledger's table that are costs."""
    return table.loc[:, [not item.endswith(UNITS) for item in table.columns.get_level_values(-1)]]


def booked(table: pd.DataFrame, item: str) -> float:
    """One item a day, of all the owners in a ledger's table."""
    return float(table.loc[:, table.columns.get_level_values(-1) == item].sum(axis=1).mean())


def _over(case: Case, rate: Series | float) -> np.ndarray | float:
    return rate(case) if callable(rate) else rate


class Entry(NamedTuple):
    owner: str
    amounts: list[Any]
    rates: Rates
    #: If the amounts are a month's peak, the flow that it is the peak of.
    peak_of: list[Any] | None = None


class Ledger:
    """The entries of one model."""

    def __init__(self, steps: range) -> None:
        self.steps, self.entries = steps, list[Entry]()

    def add(self, owner: str, amount: Callable[[int], Any], **rates: Series | float) -> None:
        """Book ``amount(t)`` in each step: ``add("IES2", kw, water=0.01)`` is 0.01 a kW a step."""
        self.entries.append(Entry(owner, [amount(t) for t in self.steps], rates))

    def weights(self, case: Case, item: str | None = None, peaks: bool = True) -> np.ndarray:
        """What a unit of each entry adds to the cost, or to one item: by entry, day and step."""
        weights = np.zeros((len(self.entries), case.days, case.steps_per_day))
        for own, entry in zip(weights, self.entries, strict=True):
            for name, rate in entry.rates.items() if peaks or entry.peak_of is None else ():
                if name == item or (item is None and not name.endswith(UNITS)):
                    own += _over(case, rate)
        return weights

    def total(self, case: Case, item: str | None = None, owner: str | None = None) -> Any:
        """The cost, or one item, as a Pyomo expression over the model's days of this case."""
        weights = self.weights(case, item).reshape(len(self.entries), -1)[:, : len(self.steps)]
        return sum(
            weight * amount
            for entry, own in zip(self.entries, weights.tolist(), strict=True)
            if owner in (None, entry.owner)
            for weight, amount in zip(own, entry.amounts, strict=True)
            if weight
        )

    def table(self, case: Case, read: Callable[..., np.ndarray], owners: set[str]) -> pd.DataFrame:
        """A row a day, and a column an owner and item. ``read`` gives amounts by day and step."""
        columns: dict[tuple[str, str], Any] = {}
        for owner, amounts, rates, peak_of in (e for e in self.entries if e.owner in owners):
            values = read(amounts) if peak_of is None else monthly_peaks(case, read(peak_of))
            for item, days in tally(case, values, rates).items():
                columns[owner, item] = columns.get((owner, item), 0.0) + days
        table = pd.DataFrame(columns, case.dates)
        return table.rename_axis(columns=["owner", "item"])
