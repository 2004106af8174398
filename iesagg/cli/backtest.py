"""The command ``backtest``."""

import iesagg
from iesagg.cli.options import (
    Days,
    Folder,
    Jobs,
    Members,
    NoCache,
    Out,
    Scheduler,
    SignedOrNone,
    Start,
)
from iesagg.cli.steps import check_out, finish, read_case, working


def backtest(
    out: Out,
    case: Folder = None,
    members: Members = None,
    plan: SignedOrNone = None,
    start: Start = None,
    days: Days = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Find how much of the plan's savings is left when nobody knows tomorrow."""
    check_out(out, "backtest", plan)
    read = read_case(case, start, days)
    with working(out, jobs, scheduler, no_cache):
        finish(iesagg.backtest(read, members, plan=plan), out)
