"""A solved operation as labelled tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.ledger import COMMUNITY, METER, money
from iesagg.model.site import fixed_demand

if TYPE_CHECKING:
    from iesagg.model.operation import Operation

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
RARE_SET_POINTS = {"curtailed_kw": "curtailed", "on": "on", "built_kw": "built_kw"}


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
    names = [each.name for each in fields(Outcome)]
    tables = {k: [getattr(part, k) for part in parts] for k in names}
    return Outcome(**{k: pd.concat(v, ignore_index=k == "dispatch") for k, v in tables.items()})


def read(op: Operation, solutions: np.ndarray, case: Case | None = None) -> Outcome:
    """Label solutions that cover the days of ``case`` in turn, and price them at its tariff.

    If they hold more days than that, the first day of each is the one that was run.
    """
    case, program = case or op.case, op.program
    kept = len(case.times) // len(solutions)

    def values(expressions: Any) -> np.ndarray:
        found = program.matrix(list(expressions)[:kept]) @ solutions.T
        return found.T.reshape(case.days, -1) + 0.0

    def table(columns: dict[str, np.ndarray]) -> pd.DataFrame:
        return pd.DataFrame(
            {k: v.ravel() + 0.0 for k, v in columns.items()}, case.times, dtype=float
        )

    sites = [name for name, inside in zip(op.sites, op.inside, strict=False) if inside]
    fixed = op.fixed if op.inside[-1] else ()
    owners = {METER, *sites, *fixed, *[COMMUNITY] * bool(fixed)}
    net = {name: solutions[:, own[:kept]] for name, own in zip(op.sites, op.net, strict=True)}
    schedule = table({name: net[name] for name in sites}).rename_axis(columns="site")
    grid = table({k: v[:, :kept] for k, v in op.flows(solutions)._asdict().items()})
    parties = [party for party in op.parties if op.take.size and party.owner in owners]
    draw = table({p.owner: values(map(p.draw, op.span.steps)) for p in parties})
    if not parties and (wires := case.wires) and wires.located:
        usual = wires.over(wires.usual_kw, range(case.days), case.steps_per_day)
        moved = {s: values(kw.values()) for s, kw in op.model.wires.moved.items() if s in owners}
        draw = table({s: usual[..., wires.sites.index(s)] + kw for s, kw in moved.items()})
    if parties and fixed:
        unused = draw[list(fixed)].sum(axis=1) - fixed_demand(case, fixed).ravel()
        grid["curtailed_kw"] += unused.where(unused > op.scale.noise_kw, 0.0)
    rows = []
    for site, device, part in (each for each in op.devices if each[0] in sites):
        row = {"time": case.times, "site": site, "device": device.name, "kind": device.kind}
        for column, name in (SET_POINTS | RARE_SET_POINTS).items():
            if hasattr(part, name):
                row[column] = values(getattr(part, name).values()).ravel()
        if "on" in row:
            row["on"] = row["on"].round() + 0.0
        rows.append(pd.DataFrame(row))
    ledger = op.ledger.table(case, values, owners)
    return Outcome(schedule, grid, stack_dispatch(rows), ledger, draw.rename_axis(columns="site"))


def stack_dispatch(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One dispatch table, in order of time. A quantity that a device lacks is left empty."""
    columns = ["time", "site", "device", "kind", *SET_POINTS]
    table = pd.concat(tables) if tables else pd.DataFrame()
    columns += [name for name in RARE_SET_POINTS if name in table]
    return table.reindex(columns=columns).sort_values("time", kind="stable", ignore_index=True)
