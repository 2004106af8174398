"""`iesagg plan` with optional pipes, beside the same problem as one programme in PyPSA."""

import time

import iesagg
from benchmarks.measure import Rows, command, cpu_of_children, folder, timed
from benchmarks.pypsa_cluster import pypsa_cluster

#: The seconds that HiGHS is given for PyPSA's programme.
PATIENCE = 300
HEADER = ("Ten IES, nine pipes", "Seconds", "CPU seconds", "GB", "Savings a day", "Gap")


def _savings(found: float, bound: float) -> tuple[str, str]:
    """The last two cells of a row."""
    if not found > 0:
        return "none found", ""
    return f"{found:,.0f}", f"{(bound - found) / found:.2%}"


def pipes(days: int = 31) -> Rows:
    """`iesagg plan` on the example `district`, beside one mixed-integer programme in PyPSA."""
    path = iesagg.init_case(folder(), "district")
    cpu_before = cpu_of_children()
    out, seconds, memory = command("plan", path, "--days", days)
    cpu = cpu_of_children() - cpu_before
    summary = iesagg.load_results(out)["summary"]
    savings, bound = summary["savings_per_day"], summary["savings_bound_per_day"]
    measures = f"{seconds:.0f}", f"{cpu:.0f}", f"{memory:.2f}"
    ours = "`iesagg plan`: members, pipes, bills and proof", *measures, *_savings(savings, bound)

    case = iesagg.load_case(path).replace(period={"days": days})
    members = summary["members"]
    pypsa_cluster(case.replace(period={"days": 1}), members[:1])  # Its imports are not timed.
    alone = summary["cost_per_day"] + savings
    # PyPSA may stop as near to its bound as we may, which is a share of the savings.
    options = {"time_limit": PATIENCE, "mip_abs_gap": case.settings.solver.gap * savings * days}
    cpu_before = time.process_time()
    theirs, seconds = timed(lambda: pypsa_cluster(case, members, limits=True, **options))
    measures = f"{seconds:.0f}", f"{time.process_time() - cpu_before:.0f}", ""
    found = _savings(alone - theirs.cost, alone - theirs.bound)
    # Neither finds more than the other has proven possible.
    assert alone - theirs.cost <= bound * (1 + 1e-6)
    assert savings <= (alone - theirs.bound) * (1 + 1e-6)
    note = f"PyPSA is given our members, and its solver at most {PATIENCE} seconds"
    return [HEADER, ours, ("PyPSA, the pipes only", *measures, *found), (note,)]
