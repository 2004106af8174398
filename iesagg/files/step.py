"""The step of a case whose settings leave it out: the finest interval of its electric loads."""

from collections.abc import Mapping, Sequence

import numpy as np

from iesagg.case.column import Column
from iesagg.case.equipment import Device
from iesagg.case.settings import Settings
from iesagg.case.step import steps_of_loads
from iesagg.files.log import Log


def step_of_loads(
    series: Mapping[str, Column], devices: Sequence[Device], settings: Settings, log: Log
) -> int:
    """15, 30 or 60 minutes, so that no peak that a meter recorded is averaged away."""
    steps = steps_of_loads(series, devices, settings.period)
    step = min(steps.values(), default=60)
    if step == 60:
        return step
    finest = min(steps, key=lambda source: steps[source])
    log.note(f"{finest} is finer than an hour, so the case has steps of {step} minutes.")
    ramp = settings.cluster.max_grid_ramp_kw
    if ramp is not None:
        log.ask(
            f"{finest} is finer than an hour, and cluster.max_grid_ramp_kw is for one step.",
            {
                f"step_minutes = {step}": f"{ramp:g} kW in {step} minutes",
                "step_minutes = 60": f"{ramp:g} kW in an hour, and loads are averaged over it",
            },
            "period",
        )
    return step


def note_other_intervals(series: Mapping[str, Column], step: int, log: Log) -> None:
    """Say of each file whose rows are not the case's steps what becomes of them."""
    for column in series.values():
        if column.origin and column.rows is not None:
            usual = np.median(column.lengths)
            if usual != step:
                rule = "averaged over" if usual < step else "held through"
                log.note(
                    f"{column.origin.file}: {usual:g}-minute values are {rule} the case's steps."
                )
