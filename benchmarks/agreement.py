"""The commands that put a signed plan to work, on the example `priced`."""

import sys

import iesagg
from benchmarks.measure import Rows, cold, command, folder, watched


def agreement() -> Rows:
    """`schedule`, `settle`, `stress` and `backtest --plan`, beside the time to start."""
    case = iesagg.init_case(folder(), "priced")
    signed = folder()
    iesagg.write_results(iesagg.plan(iesagg.load_case(case)), signed)
    first = iesagg.schedule(iesagg.load_case(case), signed, "2016-04-01 00:00")
    state = folder()
    iesagg.write_results(first, state)

    def without_workers(*arguments: object) -> tuple[float, float]:
        cold()
        return watched([sys.executable, *arguments])

    now = "--at", "2016-04-01 13:00", "--state", state / "state.csv", "--out", folder()
    on_the_plan = case, "--plan", signed
    starting = "import iesagg, sys; iesagg.schedule; iesagg.load_case(sys.argv[1])"
    measured = {
        "Only importing the package and reading the case": without_workers("-c", starting, case),
        "`schedule`": without_workers("-m", "iesagg", "schedule", *on_the_plan, *now),
        "`settle`, on the plan's flows": command("settle", signed / "flows.csv", *on_the_plan)[1:],
        "`stress`, in the default scenarios": command("stress", *on_the_plan)[1:],
        "`backtest --plan`": command("backtest", *on_the_plan)[1:],
    }
    rows = [(name, f"{seconds:.1f}", f"{gb:.2f}") for name, (seconds, gb) in measured.items()]
    return [("Command", "Seconds", "GB"), *rows]
