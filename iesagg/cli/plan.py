"""The command ``plan``."""

import iesagg
from iesagg.cli.options import Days, Folder, Jobs, Members, NoCache, Out, Scheduler, Start
from iesagg.cli.steps import check_out, finish, read_case, working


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
    from iesagg.solving.workers import import_with_workers

    check_out(out, "plan")
    read = read_case(case, start, days)
    with working(out, jobs, scheduler, no_cache):
        import_with_workers("iesagg.planning.recommendation")
        finish(iesagg.plan(read, members), out)
