"""The command ``schedule``."""

from pathlib import Path
from typing import Annotated

import typer

import iesagg
from iesagg.cli.options import Folder, NoCache, Out, Signed
from iesagg.cli.steps import check_out, finish, working

At = Annotated[
    str, typer.Option(metavar="TIME", help='When it begins, on the wall clock: "2025-03-01 08:00".')
]
State = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table of site, device, quantity and value.")
]


def schedule(
    out: Out,
    plan: Signed,
    at: At,
    case: Folder = None,
    state: State = None,
    no_cache: NoCache = False,
) -> None:
    """Say what each device should do from now to the end of tomorrow, under a plan."""
    from iesagg.files import DATA

    check_out(out, "schedule", plan)
    with working(out, 1, None, no_cache):  # Starting other processes would take longer.
        finish(iesagg.schedule(case or DATA / "case", plan, at, state), out)
