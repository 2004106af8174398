"""The commands of the paper's method."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import iesagg
from iesagg.cli.options import Days, Folder, Jobs, Members, NoCache, Out, Scheduler, Simplify, Start
from iesagg.cli.steps import check_out, finish, read_case, working

if TYPE_CHECKING:
    from iesagg.case import Case


class Model(StrEnum):
    paper = "paper"
    firm = "firm"
    both = "both"


def _say_what_was_dropped(case: "Case") -> None:
    from iesagg.case.simplify import notes_of_dropped

    for note in notes_of_dropped(case):
        typer.echo(note)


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

    check_out(out, "units")
    read = read_case(case, start, days)
    if simplify:
        read = read.simplified()
    with working(out, jobs, scheduler, no_cache):
        found = iesagg.virtual_units(read, members)
        write_units(read, iesagg.baselines(for_paper(read)), found, out)
        _say_what_was_dropped(read)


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
    check_out(out, "run")
    read = read_case(case, start, days)
    if seed is not None:
        read = read.replace(search={"seed": seed})
    if exhaustive:
        read = read.replace(search={"exhaustive": True})
    if simplify:
        read = read.simplified()
    with working(out, jobs, scheduler, no_cache):
        finish(iesagg.run(read, model.value, members), out)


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

    check_out(out, "audit")
    read = read_case(case, start, days)
    table = read_schedule(schedule, read)
    if simplify:  # An audit solves the devices, so it keeps their limits.
        read = without(read, [term for term in TERMS if not term.held_by_audit])
    with working(out, None, None, no_cache):
        result = iesagg.audit(read, table)
        write_audit(result, out)
        typer.echo("\n".join(audit_lines(result, read.settings.currency)))
        _say_what_was_dropped(read)
