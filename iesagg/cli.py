"""The ``iesagg`` command. Heavy imports wait until a command needs them."""

import atexit
import datetime
import gc
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import iesagg
from iesagg.errors import LeftOut, cause

if TYPE_CHECKING:
    from iesagg.case import Case

app = typer.Typer(
    help="Choose which integrated energy systems should form a cluster, and share the savings.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Model(StrEnum):
    paper = "paper"
    firm = "firm"
    both = "both"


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


def _read(folder: Path | None, start: datetime.datetime | None, days: int | None) -> "Case":
    from iesagg.files import slips

    case = iesagg.load_case(folder)
    period = {"start": start and start.date(), "days": days}
    if changes := {name: value for name, value in period.items() if value}:
        case = case.replace(period=changes)
    for slip in slips(case):
        typer.echo(f"Warning: {slip}", err=True)
    return case


@contextmanager
def _working(
    command: str, out: Path, jobs: int | None, scheduler: str | None, no_cache: bool
) -> Iterator[None]:
    from iesagg.report import check_destination

    check_destination(out, command)
    if no_cache:
        os.environ["IESAGG_CACHE"] = "off"
    with iesagg.workers(jobs, scheduler, progress=True), warnings.catch_warnings():
        # The other commands say in their notes what they leave out.
        warnings.simplefilter("once" if command in ("units", "audit") else "ignore", LeftOut)
        warnings.showwarning = lambda said, *_, **__: typer.echo(f"Warning: {said}", err=True)
        yield
    typer.echo(f"Results are in {out}")


def _finish(result: Any, out: Path) -> None:
    from iesagg.model.reuse import drop_reused
    from iesagg.report.console import headline

    drop_reused()
    gc.collect()  # The report can then have the memory of the models.
    iesagg.write_results(result, out)
    typer.echo("\n".join(headline(result)))


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"iesagg {iesagg.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def init(
    directory: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    example: Annotated[str, typer.Option(metavar="NAME", help="paper, priced or homes.")] = "paper",
) -> None:
    """Make a copy of a bundled case to edit."""
    from iesagg.files import init_case

    init_case(directory, example)
    typer.echo(f"The case is in {directory}. Edit it, then run: iesagg check {directory}")


@app.command()
def check(
    case: Folder = None,
    start: Start = None,
    days: Days = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the series in a .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Validate a case, and say what was read."""
    from iesagg.files import describe
    from iesagg.network import check_network

    read = _read(case, start, days)
    if read.settings.network and (feeder := check_network(read)):
        for note in feeder.notes:
            typer.echo(f"Warning: {note}", err=True)
    typer.echo(describe(read))
    if plot:
        from iesagg.report.series_plot import write_series_plot

        write_series_plot(read, plot)
        typer.echo(f"\nThe series are drawn in {plot}")


@app.command(
    "backtest", help="Find how much of the plan's savings is left when nobody knows tomorrow."
)
@app.command("plan", help="Recommend who joins, how they run and who pays what.")
def plan_or_backtest(
    context: typer.Context,
    out: Out,
    case: Folder = None,
    members: Members = None,
    start: Start = None,
    days: Days = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Each of the two commands calls the public function of its name."""
    command, read = str(context.command.name), _read(case, start, days)
    with _working(command, out, jobs, scheduler, no_cache):
        _finish(getattr(iesagg, command)(read, members), out)


@app.command()
def units(
    out: Out,
    case: Folder = None,
    members: Members = None,
    start: Start = None,
    days: Days = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Find the baselines and virtual units."""
    from iesagg.report import write_units

    read = _read(case, start, days)
    with _working("units", out, jobs, scheduler, no_cache):
        found = iesagg.virtual_units(read, members)
        write_units(read, iesagg.baselines(read), found, out)


@app.command()
def run(
    out: Out,
    case: Folder = None,
    model: Annotated[Model, typer.Option(help="Which cluster model to search.")] = Model.both,
    members: Members = None,
    start: Start = None,
    days: Days = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed of the searches.")] = None,
    exhaustive: Annotated[
        bool, typer.Option("--exhaustive", help="Solve every membership in the firm search.")
    ] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Run the paper's method, and check its pick against the devices."""
    read = _read(case, start, days)
    if seed is not None:
        read = read.replace(search={"seed": seed})
    if exhaustive:
        read = read.replace(search={"exhaustive": True})
    with _working("run", out, jobs, scheduler, no_cache):
        _finish(iesagg.run(read, model.value, members), out)


@app.command()
def audit(
    schedule: Annotated[Path, typer.Argument(help="A table of time, site and net_demand_kw.")],
    out: Out,
    case: Folder = None,
    start: Start = None,
    days: Days = None,
    no_cache: NoCache = False,
) -> None:
    """Find the closest that the devices can follow a schedule."""
    from iesagg.files.schedule import read_schedule
    from iesagg.report import write_audit
    from iesagg.report.console import audit_lines

    read = _read(case, start, days)
    table = read_schedule(schedule, read)
    with _working("audit", out, None, None, no_cache):
        result = iesagg.audit(read, table)
        write_audit(result, out)
        typer.echo("\n".join(audit_lines(result, read.settings.currency)))


def main() -> None:
    """Exit with 0 on success, and with 2 on a failure that the user can mend."""
    for stream in (sys.stdout, sys.stderr):  # A name must not fail on a console that lacks it.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    # Imports and Pyomo models make many lasting objects. Seldom searching them saves seconds.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Unwind as after Ctrl-C, which stops the workers and removes unfinished files.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        app(prog_name="iesagg")
    except Exception as error:
        if (told := cause(error)) is None:
            raise
        typer.echo(f"Error: {told}", err=True)
        sys.exit(2)
