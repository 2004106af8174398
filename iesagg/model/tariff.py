"""The terms of a tariff. Each adds its own rows, books its own cost, and prices a given flow."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.case.settings import Tariff
from iesagg.model.ledger import Entry, Rates, Reader, is_money, tally
from iesagg.model.span import Span


class Flows(NamedTuple):
    """What a meter records, and what is curtailed behind it. The last two axes are day and step."""

    import_kw: np.ndarray
    export_kw: np.ndarray
    curtailed_kw: np.ndarray


class Meter(NamedTuple):
    """A meter in a model: who pays for it, and its flows by step."""

    owner: str
    bought: pyo.Var
    sold: pyo.Var


class Term(Protocol):
    """One part of what a meter pays."""

    def build(self, block: pyo.Block, span: Span, meter: Meter) -> None:
        """Fill the term's own block, and book its cost."""

    def price(self, case: Case, flows: Flows) -> dict[str, np.ndarray]:
        """What it adds to each item of the ledger on each day, for given flows."""


@dataclass(frozen=True, eq=False)
class PerKwh:
    """Rates on the kW that are bought, and on those that are sold, in each step."""

    on_bought: Rates
    on_sold: Rates

    def build(self, block: pyo.Block, span: Span, meter: Meter) -> None:
        span.ledger.add(meter.owner, meter.bought, **self.on_bought)
        if self.on_sold:
            span.ledger.add(meter.owner, meter.sold, **self.on_sold)

    def price(self, case: Case, flows: Flows) -> dict[str, np.ndarray]:
        bought = tally(case, flows.import_kw, self.on_bought)
        return _added([bought, tally(case, flows.export_kw, self.on_sold)])


@dataclass(frozen=True)
class StandingCharge:
    """Money a day, whatever flows."""

    per_day: float

    def build(self, block: pyo.Block, span: Span, meter: Meter) -> None:
        span.ledger.add_daily(meter.owner, standing=self.per_day)

    def price(self, case: Case, flows: Flows) -> dict[str, np.ndarray]:
        return {"standing": np.full(flows.import_kw.shape[:-1], self.per_day)}


@dataclass(frozen=True)
class DemandCharge:
    """Money for a kW and month, on the greatest import in the steps that count."""

    charge: float
    #: The series that is above zero in the steps that count. Without one, all of them do.
    during: str | None = None
    #: Whether each billing ``month`` has a peak of its own, or the whole ``period`` has one.
    over: str = "month"

    def labels(self, case: Case) -> np.ndarray:
        """By day and step, which peak the step is under."""
        if self.over == "period":
            return np.zeros_like(case.billing_months)
        return case.billing_months

    def counts(self, case: Case) -> np.ndarray:
        """By day and step, whether the step's import can set the peak."""
        if self.during is None:
            return np.ones((case.days, case.steps_per_day), bool)
        return case.values_of(self.during) > 0

    def rates(self, case: Case) -> np.ndarray:
        """The charge on a kW of peak, spread over the steps that are under that peak."""
        return self.charge * step_shares(case)

    def peaks(self, case: Case, import_kw: np.ndarray) -> np.ndarray:
        """For each step, the peak that it is under. The last two axes are day and step."""
        counted = import_kw * self.counts(case)
        labels = self.labels(case)
        peaks = np.empty_like(counted)
        for label in np.unique(labels):
            steps = labels == label
            peaks[..., steps] = counted[..., steps].max(axis=-1, keepdims=True, initial=0)
        return peaks

    def build(self, block: pyo.Block, span: Span, meter: Meter) -> None:
        labels = self.labels(span.period)
        peak = span.capacity(block, "peak", labels, flow=meter.bought, counts=self.counts)
        if self.during is not None:
            block.excused = pyo.Var(span.steps)
            span.bound(block.excused, lambda case: np.where(self.counts(case), 0, np.inf))

        @block.Constraint(span.steps)
        def under_peak(b: pyo.Block, t: int) -> object:
            """The peak covers the import of every step that is not excused."""
            excused = 0 if self.during is None else b.excused[t]
            return meter.bought[t] - excused <= peak.at(t)

        def billed(case: Case, read: Reader) -> np.ndarray:
            return self.peaks(case, read(list(meter.bought.values())))

        amounts = [peak.at(t) for t in span.steps]
        span.ledger.entries.append(Entry(meter.owner, amounts, {"peak": self.rates}, billed))

    def price(self, case: Case, flows: Flows) -> dict[str, np.ndarray]:
        return tally(case, self.peaks(case, flows.import_kw), {"peak": self.rates})


def day_shares(case: Case) -> np.ndarray:
    """The share of its calendar month that each day is."""
    return 1 / case.dates.days_in_month.to_numpy()


def step_shares(case: Case) -> np.ndarray:
    """The share of a month's charge that falls on each step. A part of a month pays by its days."""
    _, month, steps = np.unique(case.billing_months, return_inverse=True, return_counts=True)
    month = month.reshape(case.days, -1)
    month_at_noon = month[:, case.steps_per_day // 2]
    return (np.bincount(month_at_noon, day_shares(case)) / steps)[month]


def demand_charges(tariff: Tariff) -> list[DemandCharge]:
    return [DemandCharge(peak.charge, peak.during, peak.over) for peak in tariff.all_peaks]


def connection_terms(tariff: Tariff) -> list[Term]:
    """What a meter pays for being connected, apart from the rates on each kWh."""
    terms: list[Term] = [*demand_charges(tariff)]
    if tariff.standing_charge:
        terms.append(StandingCharge(tariff.standing_charge))
    return terms


def energy(with_network_charge: bool = True) -> PerKwh:
    """Power bought and sold at the grid's prices, and what it emits."""

    def buying(case: Case) -> np.ndarray:
        if with_network_charge:
            return case.step_hours * case.buy_price
        return case.step_hours * (case.buy_price - case.network_charge())

    def emitting(case: Case) -> np.ndarray:
        return case.step_hours * case.rate("grid_kg_per_kwh")

    def selling(case: Case) -> np.ndarray:
        return -case.step_hours * case.sell_price

    return PerKwh({"energy": buying, "grid_kg": emitting}, {"energy": selling})


def network_charge(site: str) -> PerKwh:
    """The network charge on all that a site takes through a meter of its own."""
    return PerKwh({"network": lambda case: case.step_hours * case.network_charge(site)}, {})


def meter_terms(case: Case) -> list[Term]:
    """All that a single meter pays: a shared one, or that of a site alone."""
    return [energy(), *connection_terms(case.settings.tariff)]


def charged(terms: Iterable[Term], case: Case, flows: Flows) -> dict[str, np.ndarray]:
    """The ledger's items, by day, for a meter with these terms and flows."""
    return _added(term.price(case, flows) for term in terms)


def statement(case: Case, flows: Flows) -> dict[str, np.ndarray]:
    """The same for a single meter, which pays all the terms."""
    return charged(meter_terms(case), case, flows)


def metered_bill(case: Case, flows: Flows) -> np.ndarray:
    """What that meter pays on each day."""
    items = statement(case, flows)
    return np.sum([items[item] for item in items if is_money(item)], axis=0)


def _added(statements: Iterable[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    total: dict[str, np.ndarray] = {}
    for items in statements:
        for item, by_day in items.items():
            total[item] = total.get(item, 0.0) + by_day
    return total
