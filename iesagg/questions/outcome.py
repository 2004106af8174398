"""A solved model as labelled tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import compress, islice
from typing import Any

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.ledger import METER, money
from iesagg.model.site import Installed, fixed_demand
from iesagg.model.tariff import Flows
from iesagg.solving.labelled import Solution
from iesagg.solving.solver import Solver

#: The columns of a dispatch table, and the parts of a device's block that fill them.
SET_POINTS = {
    "output_kw": "output",
    "input_kw": "input",
    "heat_kw": "heat",
    "cooling_kw": "cooling",
    "charge_kw": "charge",
    "discharge_kw": "discharge",
    "stored_kwh": "stored",
}
#: Columns that a dispatch table has only if some device fills them.
RARE_SET_POINTS = {
    "curtailed_kw": "curtailed",
    "on": "on",
    "built_kw": "built_kw",
    "sent_kw": "sent_kw",
    "carried_kw": "carried_kw",
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """What the sites of an operation do, and what that costs."""

    #: Net demand in kW: a row a step, a column a candidate.
    schedule: pd.DataFrame = field(repr=False)
    #: ``import_kw``, ``export_kw`` and ``curtailed_kw``: a row a step.
    grid: pd.DataFrame = field(repr=False)
    #: Every device's set-points: a row a device and step.
    dispatch: pd.DataFrame = field(repr=False)
    #: A row a day, and a column an owner and item. An item is money unless it ends in a unit.
    ledger: pd.DataFrame = field(repr=False)
    #: Sites' kW after curtailment, if sharing is counted or a network held. Otherwise empty.
    draw: pd.DataFrame = field(repr=False)

    @property
    def cost_per_day(self) -> float:
        return float(money(self.ledger).sum(axis=1).mean())

    @property
    def per_day(self) -> pd.DataFrame:
        """The ledger's daily mean: a row an owner, a column an item."""
        return self.ledger.mean().unstack(fill_value=0.0)

    def _repr_html_(self) -> str:
        return self.per_day.round(2).to_html()


def joined(parts: Sequence[Outcome]) -> Outcome:
    """The outcomes of successive runs of days, as one."""
    return Outcome(
        schedule=pd.concat(part.schedule for part in parts),
        grid=pd.concat(part.grid for part in parts),
        dispatch=pd.concat((part.dispatch for part in parts), ignore_index=True),
        ledger=pd.concat(part.ledger for part in parts),
        draw=pd.concat(part.draw for part in parts),
    )


def meter_flows(solver: Solver, solutions: Solution) -> Flows:
    """What the meter records. Only the sites' own meters can add up to both ways at once."""
    cluster = solver.cluster
    bought = solver.read(solutions, cluster.model.meter.bought)
    sold = solver.read(solutions, cluster.model.meter.sold)
    curtailed = solver.read_each(solutions, cluster.curtailed).sum(axis=-2)
    both = 0 if cluster.counts_sharing else np.minimum(bought, sold)
    return Flows(np.maximum(bought - both, 0), np.maximum(sold - both, 0), np.maximum(curtailed, 0))


def read(solver: Solver, solutions: Solution, case: Case | None = None) -> Outcome:
    """Label solutions that cover the days of ``case`` in turn, and price them at its tariff.

    If they hold more days than that, the first day of each is the one that was run.
    """
    reading = _Reading(solver, solutions, case or solver.case)
    draw = reading.draw()
    return Outcome(
        reading.schedule(), reading.grid(draw), reading.dispatch(), reading.ledger(), draw
    )


class _Reading:
    """The tables of an outcome, of the players who are in."""

    def __init__(self, solver: Solver, solutions: Solution, case: Case) -> None:
        self.solver = solver
        self.cluster = solver.cluster
        self.solutions = Solution.stack([solutions])
        self.case = case
        #: How many steps of each solution were run.
        self.steps = len(case.times) // len(solutions)
        self.sites = list(compress(self.cluster.sites, solver.inside))
        self.fixed = self.cluster.fixed if solver.inside[-1] else ()
        absent = compress(self.cluster.players, ~solver.inside)
        self.absent_owners = {owner for player in absent for owner in player.owners}

    def values(self, by_step: Iterable[Any]) -> np.ndarray:
        """The values of one expression a step, by day and step."""
        values = self.solver.evaluate(self.solutions, islice(by_step, self.steps))
        return values.reshape(self.case.days, -1) + 0.0

    def table(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        by_step = {name: values.ravel() + 0.0 for name, values in columns.items()}
        return pd.DataFrame(by_step, self.case.times, dtype=float)

    def schedule(self) -> pd.DataFrame:
        net_demands = dict(zip(self.cluster.sites, self.cluster.net_demands, strict=True))
        columns = {name: self.values(net_demands[name].values()) for name in self.sites}
        return self.table(columns).rename_axis(columns="site")

    def draw(self) -> pd.DataFrame:
        cluster = self.cluster
        columns = {}
        if cluster.counts_sharing:
            for party in cluster.parties:
                if party.owner not in self.absent_owners:
                    columns[party.owner] = self.values(map(party.draw, cluster.span.steps))
        elif cluster.wires and cluster.wires.located:
            usual = cluster.wires.over(cluster.wires.usual_kw, self.case)
            for name, moved in cluster.model.wires.moved.items():
                if name not in self.absent_owners:
                    at_baseline = usual[..., cluster.wires.sites.index(name)]
                    columns[name] = at_baseline + self.values(moved.values())
        return self.table(columns).rename_axis(columns="site")

    def grid(self, draw: pd.DataFrame) -> pd.DataFrame:
        flows = meter_flows(self.solver, self.solutions)
        grid = self.table({name: kw[:, : self.steps] for name, kw in flows._asdict().items()})
        if self.cluster.counts_sharing and self.fixed:  # Those sites curtail by taking more.
            least_draw = fixed_demand(self.case, self.fixed).ravel()
            curtailed = draw[list(self.fixed)].sum(axis=1) - least_draw
            grid["curtailed_kw"] += curtailed.where(curtailed > self.cluster.scale.noise_kw, 0.0)
        return grid

    def dispatch(self) -> pd.DataFrame:
        devices = [installed for installed in self.cluster.devices if installed.site in self.sites]
        return stack_dispatch([self._set_points(installed) for installed in devices])

    def _set_points(self, installed: Installed) -> pd.DataFrame:
        site, device, block = installed
        columns = {
            "time": self.case.times,
            "site": site,
            "device": device.name,
            "kind": device.kind,
        }
        for column, name in (SET_POINTS | RARE_SET_POINTS).items():
            component = block.component(name)
            if self.cluster.span.is_by_step(component):
                values = self.values(component.values()).ravel()
                columns[column] = values.round() + 0.0 if column == "on" else values
        return pd.DataFrame(columns)

    def ledger(self) -> pd.DataFrame:
        ledger = self.cluster.ledger
        owners = {entry.owner for entry in ledger.entries} - self.absent_owners
        table = ledger.table(self.case, self.values, owners)
        if not (self.sites or self.fixed):  # Nobody is there to pay a standing charge.
            table[METER] *= 0.0
        return table


def stack_dispatch(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One dispatch table, in order of time. A quantity that a device lacks is left empty."""
    columns = ["time", "site", "device", "kind", *SET_POINTS]
    table = pd.concat(tables) if tables else pd.DataFrame()
    columns += [name for name in RARE_SET_POINTS if name in table]
    return table.reindex(columns=columns).sort_values("time", kind="stable", ignore_index=True)
