"""The command ``stress``."""

import iesagg
from iesagg.cli.options import Days, Folder, Jobs, NoCache, Out, Scheduler, Signed, Start
from iesagg.cli.steps import check_out, finish, read_case, working


def stress(
    plan: Signed,
    out: Out,
    case: Folder = None,
    start: Start = None,
    days: Days = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Find who gains and who loses under a plan if prices, weather or loads change."""
    check_out(out, "stress", plan)
    read = read_case(case, start, days)
    with working(out, jobs, scheduler, no_cache):
        finish(iesagg.stress(read, plan), out)
