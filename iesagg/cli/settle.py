"""The command ``settle``."""

from pathlib import Path
from typing import Annotated

import typer

import iesagg
from iesagg.cli.options import Days, Folder, Jobs, NoCache, Out, SignedOrNone, Start
from iesagg.cli.steps import check_out, finish, read_case, working


def settle(
    metered: Annotated[Path, typer.Argument(help="A table of time, site and draw_kw.")],
    out: Out,
    case: Folder = None,
    plan: SignedOrNone = None,
    pipes: Annotated[
        Path | None, typer.Option(help="The pipes' readings: time, site, device and sent_kw.")
    ] = None,
    start: Start = None,
    days: Days = None,
    jobs: Jobs = None,
    no_cache: NoCache = False,
) -> None:
    """Divide a period's invoice by what each site's meter recorded."""
    from iesagg.files.results import check_is_kept

    check_out(out, "settle", plan)
    for readings in filter(None, [metered, pipes]):
        check_is_kept(readings, out, "settle")
    read = read_case(case, start, days, bare_sites=True)
    with working(out, jobs, None, no_cache):
        finish(iesagg.settle(metered, read, plan, pipes), out)
