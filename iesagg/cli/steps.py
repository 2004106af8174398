"""What every command does: check its folder, read the case, work, and write the results."""

import datetime
import gc
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import iesagg

if TYPE_CHECKING:
    from iesagg.case import Case


def warn(message: object, *_: Any, **__: Any) -> None:
    typer.echo(f"Warning: {message}", err=True)


def check_out(out: Path, command: str, plan: Path | None = None) -> None:
    """Every command that writes results calls this first, so that no work is done in vain."""
    from iesagg.files.results import check_destination

    check_destination(out, command, under_plan=plan is not None)


def read_case(
    folder: Path | None, start: datetime.datetime | None, days: int | None, bare_sites: bool = False
) -> "Case":
    from iesagg.files import slips

    case = iesagg.load_case(folder, bare_sites=bare_sites)
    period: dict[str, Any] = {}
    if start:
        period["start"] = start.date()
    if days:
        period["days"] = days
    if period:
        case = case.replace(period=period)
    for slip in slips(case):
        warn(slip)
    return case


@contextmanager
def working(out: Path, jobs: int | None, scheduler: str | None, no_cache: bool) -> Iterator[None]:
    """Set up the cache, the workers and the warnings, and at the end say where the results are."""
    if no_cache:
        os.environ["IESAGG_CACHE"] = "off"
    with iesagg.workers(jobs, scheduler, progress=True), warnings.catch_warnings():
        warnings.showwarning = warn
        yield
    typer.echo(f"Results are in {out}")


def finish(result: Any, out: Path) -> None:
    from iesagg.report.console import headline
    from iesagg.solving.reuse import drop_reused

    drop_reused()
    gc.collect()  # The report can then have the memory of the models.
    iesagg.write_results(result, out)
    typer.echo("\n".join(headline(result)))
