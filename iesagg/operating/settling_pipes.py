"""The pipes of a period that is settled: which of them work, and what their meters recorded."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from iesagg.case import Case
from iesagg.errors import InputError
from iesagg.files.metered_pipes import read_pipes
from iesagg.model.sizes import as_built
from iesagg.operating.agreement import Agreement
from iesagg.planning.pipes import EndPrices, PipeFlow, working

#: A meter may read so many times a pipe's size before that is pointed out.
TOLERATED = 1.05


class Piped(NamedTuple):
    flows: list[PipeFlow]
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def metered_pipes(
    source: str | Path | pd.DataFrame | None,
    case: Case,
    agreement: Agreement | None,
    sites: Collection[str],
    unknown: Collection[str],
) -> Piped:
    """The flows between these ``sites``. The ``unknown`` ones are known only by their meters."""
    pipes = working(as_built(case, agreement.shares) if agreement else case, sites)
    for owner, pipe in pipes:
        for end in {owner, str(pipe.to)}.intersection(unknown):
            mend = "Give it its devices"
            if case.site(end).devices:
                mend = "Settle with the plan that says which of its optional devices were built"
            raise InputError(
                f"What the {pipe.name} of {owner} carries has no price, since the devices of "
                f"{end} are not known. {mend}."
            )
    if source is None and pipes:
        owner, pipe = pipes[0]
        raise InputError(
            f"The members have pipes, such as the {pipe.name} of {owner}, whose readings are "
            "missing. Give them with --pipes (in Python, pipes=), in the form of pipes.csv."
        )
    # A plan that builds none of its pipes has a table of their flows with no rows.
    if source is None or (isinstance(source, pd.DataFrame) and source.empty and not pipes):
        return Piped([])
    readings, notes = read_pipes(source, case, pipes)
    flows = [PipeFlow.of(*reading) for reading in readings]
    cautions = [
        f"The {flow.pipe.name} of {flow.owner} reads up to {most_kw:,.1f} kW, but its size is "
        f"{flow.pipe.power_kw:,.1f} kW. It is billed as it reads, so check the unit."
        for flow in flows
        if (most_kw := (flow.out + flow.back).max()) > TOLERATED * flow.pipe.power_kw
    ]
    return Piped(flows, tuple(cautions), notes)


def by_pipe(case: Case, flows: Sequence[PipeFlow], prices: EndPrices) -> pd.DataFrame:
    """`Statement.pipes`."""
    rows = []
    for flow in flows:
        arrived_kwh = case.step_hours * flow.pipe.efficiency * flow.out.sum()
        returned_kwh = case.step_hours * flow.back.sum()
        amount = case.days * flow.payment(prices)
        rows.append([flow.owner, flow.pipe.name, flow.pipe.to, arrived_kwh, returned_kwh, amount])
    columns = ["site", "device", "to", "arrived_kwh", "returned_kwh", "amount"]
    return pd.DataFrame(rows, columns=columns)
