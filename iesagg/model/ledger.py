"""The ledger: every cost and emission, by owner and item.

An entry is an amount in each step, such as the kW that a meter buys, and the rates at which it
adds to some items. The objective, the costs alone, the bills, the accounts and the backtest all
read these entries. An item is money unless its name ends in a unit.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import InputError

#: Values by day and step, read from any case that has the same sites.
Series = Callable[[Case], np.ndarray]
Rates = Mapping[str, Series | float]
#: Gives the values of some Pyomo expressions, one a step, by day and step.
Reader = Callable[[list[Any]], np.ndarray]
#: The owner of what the cluster pays as a whole.
METER = "(meter)"
#: The owner of what the fixed sites pay, where they are run as one.
COMMUNITY = "community"
UNITS = ("_kg", "_kwh")


def is_money(item: str) -> bool:
    return not item.endswith(UNITS)


def money(table: pd.DataFrame) -> pd.DataFrame:
    """The columns of a ledger's table that are costs."""
    return table.loc[:, [is_money(item) for item in table.columns.get_level_values(-1)]]


def booked(table: pd.DataFrame, item: str) -> float:
    """One item a day, of all the owners in a ledger's table."""
    return float(table.loc[:, table.columns.get_level_values(-1) == item].sum(axis=1).mean())


def tally(case: Case, amounts: np.ndarray, rates: Rates) -> dict[str, np.ndarray]:
    """What amounts by day and step add to each item on each day."""
    return {item: (amounts * _by_step(case, rate)).sum(axis=-1) for item, rate in rates.items()}


def _by_step(case: Case, rate: Series | float) -> np.ndarray | float:
    return rate(case) if callable(rate) else rate


def of_step(quantity: Any, what: str) -> Callable[[int], Any]:
    """A quantity as a function of the step. A Pyomo variable or a list by step will do too."""
    if hasattr(quantity, "__getitem__"):
        return quantity.__getitem__
    if callable(quantity):
        return quantity
    raise InputError(f"{what} must be a function of the step, such as lambda t: block.output[t].")


class Entry(NamedTuple):
    owner: str
    #: A Pyomo expression, or a number, for each step.
    amounts: list[Any]
    rates: Rates
    #: What is billed once the flows are known, where the amounts only have to cover that.
    billed: Callable[[Case, Reader], np.ndarray] | None = None


class Ledger:
    """The entries of one model."""

    def __init__(self, steps: range) -> None:
        self.steps = steps
        self.entries: list[Entry] = []

    def add(self, owner: str, amount: Callable[[int], Any], **rates: Series | float) -> None:
        """Book ``amount(t)`` in each step: ``add("IES2", kw, water=0.01)`` is 0.01 a kW a step."""
        amount = of_step(amount, "The amount of an entry in the ledger")
        self.entries.append(Entry(owner, [amount(t) for t in self.steps], rates))

    def add_daily(self, owner: str, **per_day: float) -> None:
        """Book what an owner pays every day, whatever it does."""
        rates = {item: _spread_over_the_day(amount) for item, amount in per_day.items()}
        self.add(owner, lambda t: 1.0, **rates)

    def weights(self, case: Case, item: str | None = None, peaks: bool = True) -> np.ndarray:
        """What a unit of each entry adds to the cost, or to one item: by entry, day and step."""
        weights = np.zeros((len(self.entries), case.days, case.steps_per_day))
        for k, entry in enumerate(self.entries):
            if entry.billed and not peaks:
                continue
            for name, rate in entry.rates.items():
                if name == item or (item is None and is_money(name)):
                    weights[k] += _by_step(case, rate)
        return weights

    def total(self, case: Case, item: str | None = None, owner: str | None = None) -> Any:
        """The cost, or one item, as a Pyomo expression over the model's steps."""
        weights = self.weights(case, item).reshape(len(self.entries), -1)[:, : len(self.steps)]
        return sum(
            weight * amount
            for entry, entry_weights in zip(self.entries, weights.tolist(), strict=True)
            if owner in (None, entry.owner)
            for weight, amount in zip(entry_weights, entry.amounts, strict=True)
            if weight
        )

    def table(self, case: Case, read: Reader, owners: Collection[str]) -> pd.DataFrame:
        """What these owners pay and emit: a row a day, and a column an owner and item."""
        columns: dict[tuple[str, str], Any] = {}
        for entry in self.entries:
            if entry.owner not in owners:
                continue
            amounts = entry.billed(case, read) if entry.billed else read(entry.amounts)
            for item, by_day in tally(case, amounts, entry.rates).items():
                columns[entry.owner, item] = columns.get((entry.owner, item), 0.0) + by_day
        return pd.DataFrame(columns, case.dates).rename_axis(columns=["owner", "item"])


def _spread_over_the_day(per_day: float) -> Series:
    return lambda case: np.array(per_day / case.steps_per_day)
