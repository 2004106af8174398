"""What `schedule` writes and says."""

from typing import Any

import pandas as pd

from iesagg.case import Device
from iesagg.case.messages import listed
from iesagg.operating.schedule import Schedule
from iesagg.report.summaries import versions
from iesagg.report.tables import by_step_and_site


def tables(result: Schedule) -> dict[str, pd.DataFrame]:
    """The tables of a schedule, by the names of their files."""
    pipes = {"pipes": result.pipe_flows} if len(result.pipe_flows) else {}
    return pipes | {
        "dispatch": result.dispatch,
        "schedule": by_step_and_site(net_demand_kw=result.schedule),
        "grid": result.grid.reset_index(),
        "prices": result.prices.reset_index(),
        "state": result.state,
        "trouble": result.trouble,
    }


def summarise(result: Schedule) -> dict[str, Any]:
    trouble = result.trouble
    return {
        "members": result.agreement.members,
        "at": f"{result.at:%Y-%m-%d %H:%M}",
        "on_the_wall": f"{result.on_the_wall:%Y-%m-%d %H:%M}",
        "steps": len(result.grid),
        "currency": result.case.settings.currency,
        "unmet_kwh": float(trouble.loc[trouble["kind"] == "unmet", "kwh"].sum()),
        "cautions": result.cautions,
        "notes": result.notes,
        "versions": versions(),
    }


def headline(result: Schedule) -> list[str]:
    """What to do now, a line for each site that has something to control."""
    minutes = result.case.settings.period.step_minutes
    lines = [f"For the {minutes} minutes from {result.on_the_wall:%Y-%m-%d %H:%M}:"]
    now = result.dispatch[result.dispatch["time"] == result.at]
    for site, rows in now.groupby("site", sort=False):
        devices = {device.name: device for device in result.case.site(str(site)).devices}
        orders = [
            order
            for row in rows.to_dict("records")
            if devices[row["device"]].power_kw and (order := _order(devices[row["device"]], row))
        ]
        if orders:
            lines.append(f"  {site}: {'; '.join(orders)}.")
    lines.append(f"  {_at_the_meter(result)}")

    ahead = f"The schedule has {len(result.grid)} steps" if len(result.grid) > 1 else ""
    if ahead:
        lines.append(f"{ahead}, and imports at most {result.grid['import_kw'].max():,.1f} kW.")
    if result.on_the_wall != result.at:
        lines.append(f"Its files are in standard time, in which it begins at {result.at:%H:%M}.")
    return [*lines, *result.notes, *(f"Warning: {caution}" for caution in result.cautions)]


def _kw(value: float) -> str:
    return f"{abs(value):,.1f} kW" if abs(value) >= 10 else f"{abs(value):.2f} kW"


def _flows(value: float) -> bool:
    """Whether it is enough to show. NaN is not."""
    return abs(value) >= 0.005


def _order(device: Device, row: dict[str, Any]) -> str:
    """What one device should do. A load, and a plant that is not turned down, need no order."""
    name = device.name
    family = device.family
    if family in ("store", "building", "flexible_load"):
        kw = row["charge_kw"] - row["discharge_kw"]
        if not _flows(kw):
            return f"rest the {name}"
        if family == "store":
            return f"{'charge' if kw > 0 else 'discharge'} the {name} at {_kw(kw)}"
        return f"let the {name} take {_kw(kw)} {'more' if kw > 0 else 'less'}"
    if family == "vehicles":
        kw = row["input_kw"]
        return f"run the {name} at {_kw(kw)}" if _flows(kw) else f"rest the {name}"
    if family == "pipe":
        kw = row["sent_kw"]
        way = f"to {device.to}" if kw > 0 else f"back from {device.to}"
        return f"send {_kw(kw)} {way} through the {name}" if _flows(kw) else f"rest the {name}"
    if family in ("load", "renewable"):
        kw = row.get("curtailed_kw", 0.0)
        return f"turn the {name} down by {_kw(kw)}" if _flows(kw) else ""
    if _flows(row["output_kw"]):
        return f"run the {name} at {_kw(row['output_kw'])}"
    if row.get("on") == 1:
        return f"keep the {name} on, with no output"
    return "" if pd.isna(row["output_kw"]) else f"have the {name} off"


def _at_the_meter(result: Schedule) -> str:
    flows = result.grid.iloc[0]
    verbs = {"import_kw": "imports", "export_kw": "exports", "curtailed_kw": "curtails"}
    done = [
        f"{verb} {_kw(flows[column])}" for column, verb in verbs.items() if _flows(flows[column])
    ]
    price = f"{result.prices['price'].iloc[0]:z,.4g} {result.case.settings.currency}"
    what = listed(done) if done else "neither imports nor exports"
    return f"The cluster {what}. One more kWh would cost it {price}."
