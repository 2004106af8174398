"""What each lab needs from the package: its programmes, and how to read their solutions."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import iesagg
from iesagg import Case
from iesagg.paper import follower
from iesagg.plots import COLOURS, GREY
from iesagg.solving.export import Export
from labs.programme import Snapshot, by_rows, programme, snapshot
from notebooks import lab_cases

CARRIERS = ("electric", "heat", "cooling")
HOURS = range(24)


def _alone(case: Case, name: str) -> Export:
    return Export.of(case, name, fixed=())


def _series(day: Export, kind: str, flow: Callable[[int], object]) -> dict[str, Any]:
    """A curve for a chart: its name, its colour, and the rows that read it from a solution."""
    return {
        "label": kind.upper() if kind in ("pv", "cchp") else kind.replace("_", " "),
        "colour": COLOURS.get(kind, GREY),
        "rows": by_rows(day.reader(map(flow, HOURS))),
    }


def _columns(day: Export) -> dict[str, np.ndarray]:
    return {
        "net": day.columns(day.model.site[0].net_demand),
        "bought": day.columns(day.model.meter.bought),
        "sold": day.columns(day.model.meter.sold),
    }


def _balance(day: Export, carrier: str) -> dict[str, Any]:
    """The columns of a carrier's load, and everything that supplies the carrier or takes it."""
    meter, flows = day.model.meter, []
    for _, device, part in day.cluster.devices:
        if device.kind == f"{carrier}_load":
            load = day.columns(part.given)
        elif carrier in part.supply:
            flows.append(_series(day, device.kind, part.supply[carrier]))
    if carrier == "electric":
        flows.append(_series(day, "grid", lambda t: meter.bought[t] - meter.sold[t]))
        flows.append(_series(day, "curtailed", lambda t: -day.model.site[0].curtailed[t]))
    return {"load": load, "flows": flows}


def site() -> dict[str, Any]:
    def build(**settings: Any) -> Export:
        return _alone(lab_cases.site_case(**settings), lab_cases.SITE)

    start = lab_cases.site_settings()
    day = build(**start)
    return {
        "title": f"{lab_cases.SITE} on",
        "start": start,
        "programme": programme(lambda **settings: snapshot(build(**settings)), **start),
        "columns": _columns(day),
        "carriers": {carrier: _balance(day, carrier) for carrier in CARRIERS},
    }


def _use(day: Export) -> list[dict[str, Any]]:
    """How full each store is, and how hard each generator runs, in per cent."""

    def share(variable: Any, size: float, t: int) -> object:
        return 100 * variable[t] / size

    curves = []
    for _, device, part in day.cluster.devices:
        if device.family == "store":
            curves.append(_series(day, device.kind, partial(share, part.stored, device.energy_kwh)))
        elif device.kind == "cchp":
            curves.append(_series(day, device.kind, partial(share, part.output, device.power_kw)))
    return curves


def _promiser(name: str) -> dict[str, Any]:
    case, bounds = lab_cases.alone(name), lab_cases.hourly_bounds(name)
    day = Export(follower(case, (name,)))

    def build(promise: Sequence[float]) -> Snapshot:
        day.solver.pin(day.model.follows[0].target, np.array(promise))
        return snapshot(day)

    missed = day.costs(day.solver.sum_of(day.model.missed))
    return {
        "about": lab_cases.PROMISERS[name],
        **{column: kw.to_numpy() for column, kw in bounds.items()},
        "baselineCost": iesagg.baselines(case).cost_per_day[name],
        "programme": programme(build, promise=bounds.baseline_kw.tolist()),
        "objectives": [missed, day.costs() + day.tie_breaks],
        "columns": _columns(day),
        "use": _use(day),
    }


def promise() -> dict[str, Any]:
    first = next(iter(lab_cases.PROMISERS))
    schedule = lab_cases.first_promise(lab_cases.hourly_bounds(first))
    return {
        "title": "Promise and delivery on",
        "start": {"site": first, "promise": schedule.tolist()},
        "sites": {name: _promiser(name) for name in lab_cases.PROMISERS},
    }


def _community() -> dict[str, Any]:
    """What the fixed sites draw and pay alone. They decide nothing, so that needs no programme."""
    case = lab_cases.alone(*lab_cases.first_day().community)
    free, charged = (iesagg.baselines(case.replace(tariff={"demand_charge": c})) for c in (0, 1))
    return {
        "net": free.net_demand.sum(axis=1).to_numpy(),
        "cost": free.cost_per_day.sum(),
        "costPerCharge": charged.cost_per_day.sum() - free.cost_per_day.sum(),
    }


def _candidate(name: str) -> dict[str, Any]:
    def build(demand_charge: float) -> Export:
        return _alone(lab_cases.cluster_case(demand_charge), name)

    charge = lab_cases.DEMAND_CHARGE
    return {
        "name": name,
        "programme": programme(lambda **at: snapshot(build(**at)), demand_charge=charge),
        "columns": _columns(build(charge)),
    }


def _part(day: Export, player: int, blocks: Sequence[Any]) -> dict[str, Any]:
    """A player's columns, rows and constant cost, and what its blocks take and give."""
    return {
        **day.part(player),
        "constant": day.constant(player),
        "take": day.columns(block.take for block in blocks),
        "give": day.columns(block.give for block in blocks),
    }


def cluster() -> dict[str, Any]:
    def build(**settings: float) -> Export:
        return Export.of(lab_cases.cluster_case(**settings))

    case, charge = lab_cases.cluster_case(), lab_cases.DEMAND_CHARGE
    if case.sell_price.min() <= 0:
        raise ValueError(
            "The cluster's lab needs positive prices, at which no site alone curtails."
        )
    # Only under a fee does a programme count what is shared. The page can then lower it to zero.
    # Above the network charge the meter would need switches, so the page's slider ends there.
    at = {"demand_charge": charge, "sharing_fee": 0.125}
    day, names = build(**at), case.candidates
    joins = [name in lab_cases.MEMBERS for name in names]
    return {
        "title": "The cluster on",
        "start": {"joins": joins, "demand_charge": charge, "sharing_fee": 0, "joining_cost": 0},
        "programme": programme(lambda **settings: snapshot(build(**settings)), **at),
        "ties": day.tie_breaks / day.tie_breaks.max(),
        "columns": _columns(day),
        "balance": day.rows(day.model.meter.balance),
        "given": day.rows(day.model.meter.given),
        "meter": _part(day, len(names) + 1, []),
        "players": [_part(day, k, player.blocks) for k, player in enumerate(day.cluster.players)],
        "candidates": [_candidate(name) for name in names],
        "community": _community(),
    }


def write_models(folder: Path) -> None:
    """Write each lab's data as a script, since a page opened from a file can load nothing else."""
    first = lab_cases.first_day().times[0]
    for lab in site, promise, cluster:
        with iesagg.workers(1):
            data = lab()
        data["title"] += f" {first.day}\N{NO-BREAK SPACE}{first:%B}"
        data["colours"] = COLOURS
        text = json.dumps(data, separators=(",", ":"), default=lambda array: array.tolist())
        script = f"iesaggLabs.{lab.__name__} = {text};\n"
        (folder / f"{lab.__name__}.js").write_text(script, encoding="utf-8")
