"""What pipes carry, and what the sites pay each other for it.

The far end pays the owner for what arrives, and is paid for what it sends back, at the price of
the carrier at its own end. So the owner bears the losses, and earns the pipe's rent.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case, Device
from iesagg.model.sizes import as_built, shares_in
from iesagg.solving.duals import Midway
from iesagg.solving.solver import Solver
from iesagg.tolerance import Scale

#: By site and carrier, money a kWh in each step. Only the ends of pipes have one.
EndPrices = Mapping[tuple[str, str], np.ndarray]
#: A price that has no upper end counts as so many times the highest price of electricity or gas.
SCARCE = 3


class PipeFlow(NamedTuple):
    """The kW that go into a pipe in each step: ``out`` at its owner, ``back`` at its far end."""

    owner: str
    pipe: Device
    out: np.ndarray
    back: np.ndarray

    @classmethod
    def of(cls, owner: str, pipe: Device, sent: np.ndarray, both_ways: np.ndarray) -> "PipeFlow":
        """From the net kW that are ``sent``, and those that go ``both_ways`` within the step."""
        return cls(owner, pipe, np.maximum(sent, 0) + both_ways, np.maximum(-sent, 0) + both_ways)

    @property
    def to_far_end(self) -> np.ndarray:
        """What the pipe adds to the balance of its far end."""
        return self.pipe.efficiency * self.out - self.back

    @property
    def to_owner(self) -> np.ndarray:
        """What it adds to the balance of its owner."""
        return self.pipe.efficiency * self.back - self.out

    def price(self, prices: EndPrices) -> np.ndarray:
        """The price at the far end."""
        return prices[str(self.pipe.to), self.pipe.main_carrier]

    def payment(self, prices: EndPrices) -> float:
        """What the far end pays the owner a day."""
        return 24 * float(np.mean(self.price(prices) * self.to_far_end))

    def rent(self, prices: EndPrices) -> float:
        """That, less the worth of what the owner puts in and the upkeep."""
        at_owner = prices[self.owner, self.pipe.main_carrier] * self.to_owner
        upkeep = self.pipe.cost_per_kwh * (self.out + self.back)
        return self.payment(prices) + 24 * float(np.mean(at_owner - upkeep))


def working(built: Case, members: Collection[str]) -> list[tuple[str, Device]]:
    """The pipes of some size between these members, in a case with nothing left to build."""
    return [
        (owner, pipe)
        for owner, pipe in built.pipes
        if owner in members and pipe.to in members and pipe.power_kw > 0
    ]


def flows_in(case: Case, dispatch: pd.DataFrame | None) -> list[PipeFlow]:
    """The flows of the working pipes, in a dispatch of the members."""
    if dispatch is None or "sent_kw" not in dispatch:
        return []
    built = as_built(case, shares_in(case, dispatch))
    noise_kw = Scale.of(case).noise_kw
    flows = []
    for owner, pipe in working(built, set(dispatch["site"])):
        rows = dispatch[(dispatch["site"] == owner) & (dispatch["device"] == pipe.name)]
        sent = rows["sent_kw"].to_numpy(float)
        both_ways = (rows["carried_kw"].to_numpy(float) - np.abs(sent)) / 2
        flows.append(PipeFlow.of(owner, pipe, sent, np.where(both_ways > noise_kw, both_ways, 0.0)))
    return flows


def payments(flows: Sequence[PipeFlow], prices: EndPrices, sites: pd.Index) -> pd.DataFrame:
    """What each site pays a day, with a column a carrier. Each column adds up to zero."""
    if not prices:  # No plan of the period could run, so nothing says what heat was worth.
        flows = []
    carriers = dict.fromkeys(flow.pipe.main_carrier for flow in flows)
    paid = pd.DataFrame(0.0, sites, list(carriers))
    for flow in flows:
        paid.loc[flow.pipe.to, flow.pipe.main_carrier] += flow.payment(prices)
        paid.loc[flow.owner, flow.pipe.main_carrier] -= flow.payment(prices)
    return paid


def flow_table(times: pd.Index, flows: Sequence[PipeFlow], prices: EndPrices) -> pd.DataFrame:
    """``pipes.csv``: a row a step and pipe. It has ``both_ways_kw`` only if any pipe runs so."""
    columns = ["time", "site", "device", "to", "sent_kw", "price", "both_ways_kw"]
    tables = []
    for flow in flows:
        values = [times, flow.owner, flow.pipe.name, flow.pipe.to, flow.out - flow.back]
        values += [flow.price(prices), np.minimum(flow.out, flow.back)]
        tables.append(pd.DataFrame(dict(zip(columns, values, strict=True))))
    table = pd.concat(tables) if tables else pd.DataFrame(columns=columns)
    if not table["both_ways_kw"].any():
        table = table.drop(columns="both_ways_kw")
    return table.sort_values("time", kind="stable", ignore_index=True)


def midway(solver: Solver, members: Collection[str]) -> Midway:
    """The prices at the ends of pipes. Where several are optimal, they favour neither end."""
    case = solver.case
    balances = [rows for (site, _), rows in solver.cluster.piped.items() if site in members]
    highest = max(np.abs(case.buy_price).max(), case.gas_cost.max(), solver.scale.price)
    return Midway(balances, 0.0, SCARCE * highest * case.step_hours)
