"""The commands that make a case and check it."""

from pathlib import Path
from typing import Annotated

import typer

import iesagg
from iesagg.cli.options import Days, Folder, Start
from iesagg.cli.steps import read_case, warn


def init(
    directory: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    example: Annotated[
        str, typer.Option(metavar="NAME", help="paper, priced, district or homes.")
    ] = "paper",
) -> None:
    """Make a copy of a bundled case to edit."""
    iesagg.init_case(directory, example)
    typer.echo(f"The case is in {directory}. Edit it, then run: iesagg check {directory}")


def check(
    case: Folder = None,
    start: Start = None,
    days: Days = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the series in a .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Validate a case, and say what was read."""
    from iesagg.case.scenarios import variants
    from iesagg.files import describe
    from iesagg.network import check_network

    read = read_case(case, start, days)
    if feeder := check_network(read):
        for note in feeder.notes:
            warn(note)
    if read.settings.scenarios:
        variants(read)
    typer.echo(describe(read))
    if plot:
        from iesagg.report.series_plot import write_series_plot

        write_series_plot(read, plot)
        typer.echo(f"\nThe series are drawn in {plot}")
