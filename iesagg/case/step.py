"""The step that a case's electric loads need, so that no recorded peak is averaged away."""

from collections.abc import Mapping, Sequence

import numpy as np

from iesagg.case.column import DAY, Column, minutes
from iesagg.case.equipment import Device
from iesagg.case.settings import Period


def steps_of_loads(
    series: Mapping[str, Column], devices: Sequence[Device], period: Period
) -> dict[str, int]:
    """15, 30 or 60 minutes for each electric load's series, by its source."""
    loads = {device.profile for device in devices if device.kind == "electric_load"}
    return {c.source: _step(c, period) for name, c in series.items() if name in loads}


def _step(column: Column, period: Period) -> int:
    lengths = column.lengths
    if column.daily:
        lengths = np.gcd(lengths, 60)  # a value that changes at 07:30 needs half-hours
    elif not column.yearly:
        begin = minutes(period.start)
        # The period's last hour may have been borrowed, in quarters.
        end = begin + period.days * DAY - 60
        lengths = lengths[(column.starts + lengths > begin) & (column.starts < end)]
    shortest = lengths.min(initial=60)
    return next(step for step in (60, 30, 15) if step <= max(shortest, 15))
