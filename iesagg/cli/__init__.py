"""The ``iesagg`` command. Heavy imports wait until a command needs them."""

import atexit
import gc
import signal
import sys
from typing import Annotated

import typer

import iesagg
from iesagg.cli import backtest, cases, paper, plan, schedule, settle, stress
from iesagg.errors import cause

app = typer.Typer(
    help="Choose which integrated energy systems should form a cluster, and share the savings.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
# The help lists them in this order.
app.command()(cases.init)
app.command()(cases.check)
app.command()(plan.plan)
app.command()(backtest.backtest)
app.command()(schedule.schedule)
app.command()(settle.settle)
app.command()(stress.stress)
app.command()(paper.units)
app.command()(paper.run)
app.command()(paper.audit)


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
