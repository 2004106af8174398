"""The arguments and options that several commands share."""

import datetime
from pathlib import Path
from typing import Annotated

import typer

Folder = Annotated[Path | None, typer.Argument(help="A case folder; by default the bundled case.")]
Out = Annotated[Path, typer.Option(help="The folder for the results.", metavar="DIR")]
Members = Annotated[str | None, typer.Option(help="Only these candidates, such as IES2,IES3.")]
Start = Annotated[
    datetime.datetime | None,
    typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The first day, as YYYY-MM-DD."),
]
Days = Annotated[int | None, typer.Option(min=1, help="The number of days.")]
Jobs = Annotated[int | None, typer.Option(min=1, help="Processes; by default one a core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Reuse nothing, and keep nothing.")]
Simplify = Annotated[
    bool, typer.Option("--simplify", help="Drop the terms that this command cannot carry.")
]
_PLAN = typer.Option("--plan", metavar="DIR", help="The results of plan: what the owners signed.")
Signed = Annotated[Path, _PLAN]
SignedOrNone = Annotated[Path | None, _PLAN]
