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
from iesagg.errors import cause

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
Simplify = Annotated[
    bool, typer.Option("--simplify", help="Drop the terms that this command cannot carry.")
]


def _warn(message: object, *_: Any, **__: Any) -> None:
    typer.echo(f"Warning: {message}", err=True)


def _check_out(out: Path, command: str) -> None:
    """Every command that writes results calls this first, so that no work is done in vain."""
    from iesagg.report.folder import check_destination

    check_destination(out, command)


def _read(folder: Path | None, start: datetime.datetime | None, days: int | None) -> "Case":
    from iesagg.files import slips

    case = iesagg.load_case(folder)
    period: dict[str, Any] = {}
    if start:
        period["start"] = start.date()
    if days:
        period["days"] = days
    if period:
        case = case.replace(period=period)
    for slip in slips(case):
        _warn(slip)
    return case


def _say_what_was_dropped(case: "Case") -> None:
    from iesagg.case.simplify import notes_of_dropped

    for note in notes_of_dropped(case):
        typer.echo(note)


@contextmanager
def _working(out: Path, jobs: int | None, scheduler: str | None, no_cache: bool) -> Iterator[None]:
    """Set up the cache, the workers and the warnings, and at the end say where the results are."""
    if no_cache:
        os.environ["IESAGG_CACHE"] = "off"
    with iesagg.workers(jobs, scheduler, progress=True), warnings.catch_warnings():
        warnings.showwarning = _warn
        yield
    typer.echo(f"Results are in {out}")


def _finish(result: Any, out: Path) -> None:
    from iesagg.report.console import headline
    from iesagg.solving.reuse import drop_reused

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
    iesagg.init_case(directory, example)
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
    if feeder := check_network(read):
        for note in feeder.notes:
            _warn(note)
    typer.echo(describe(read))
    if plot:
        from iesagg.report.series_plot import write_series_plot

        write_series_plot(read, plot)
        typer.echo(f"\nThe series are drawn in {plot}")


@app.command()
def plan(
    out: Out,
    case: Folder = None,
    members: Members = None,
    start: Start = None,
    days: Days = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Recommend who joins, how they run and who pays what."""
    _check_out(out, "plan")
    read = _read(case, start, days)
    with _working(out, jobs, scheduler, no_cache):
        _finish(iesagg.plan(read, members), out)


@app.command()
def backtest(
    out: Out,
    case: Folder = None,
    members: Members = None,
    start: Start = None,
    days: Days = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Find how much of the plan's savings is left when nobody knows tomorrow."""
    _check_out(out, "backtest")
    read = _read(case, start, days)
    with _working(out, jobs, scheduler, no_cache):
        _finish(iesagg.backtest(read, members), out)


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
    simplify: Simplify = False,
) -> None:
    """Find the baselines and virtual units."""
    from iesagg.paper.omissions import for_paper
    from iesagg.report import write_units

    _check_out(out, "units")
    read = _read(case, start, days)
    if simplify:
        read = read.simplified()
    with _working(out, jobs, scheduler, no_cache):
        found = iesagg.virtual_units(read, members)
        write_units(read, iesagg.baselines(for_paper(read)), found, out)
        _say_what_was_dropped(read)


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
    simplify: Simplify = False,
) -> None:
    """Run the paper's method, and check its pick against the devices."""
    _check_out(out, "run")
    read = _read(case, start, days)
    if seed is not None:
        read = read.replace(search={"seed": seed})
    if exhaustive:
        read = read.replace(search={"exhaustive": True})
    if simplify:
        read = read.simplified()
    with _working(out, jobs, scheduler, no_cache):
        _finish(iesagg.run(read, model.value, members), out)


@app.command()
def audit(
    schedule: Annotated[Path, typer.Argument(help="A table of time, site and net_demand_kw.")],
    out: Out,
    case: Folder = None,
    start: Start = None,
    days: Days = None,
    no_cache: NoCache = False,
    simplify: Simplify = False,
) -> None:
    """Find the closest that the devices can follow a schedule."""
    from iesagg.case.simplify import TERMS, without
    from iesagg.files.schedule import read_schedule
    from iesagg.report import write_audit
    from iesagg.report.console import audit_lines

    _check_out(out, "audit")
    read = _read(case, start, days)
    table = read_schedule(schedule, read)
    if simplify:  # An audit solves the devices, so it keeps their limits.
        read = without(read, [term for term in TERMS if not term.of_devices])
    with _working(out, None, None, no_cache):
        result = iesagg.audit(read, table)
        write_audit(result, out)
        typer.echo("\n".join(audit_lines(result, read.settings.currency)))
        _say_what_was_dropped(read)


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
        message = cause(error)
        if message is None:
            raise
        typer.echo(f"Error: {message}", err=True)
        sys.exit(2)
