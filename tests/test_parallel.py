"""The parallel seam."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest
from examples import random_case

import iesagg
from iesagg import InputError
from iesagg.errors import cause
from iesagg.solving import cache
from iesagg.solving import workers as parallel
from iesagg.solving.workers import spread


@pytest.fixture(scope="module")
def scheduler():
    from distributed import LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster:
        yield cluster.scheduler_address


def tables(**how):
    case = random_case(0, sites=4, days=2, search={"max_memberships": 6})
    with iesagg.workers(**how):
        study = iesagg.run(case, "firm")
        curves = iesagg.virtual_units(case).cost_curves
        priced = case.replace(tariff={"demand_charge": 20}).with_sites(joining_cost_per_day=30)
        bills = iesagg.plan(priced).settlement
    return study.baselines.dispatch, curves, study.front, study.sharing.allocation, bills


def test_processes_and_dask_give_the_results_of_one_process(forget, scheduler):
    alone = tables(jobs=1)
    for how in ({"jobs": 2}, {"scheduler": scheduler}):
        forget()
        for ours, expected in zip(tables(**how), alone, strict=True):
            pd.testing.assert_frame_equal(ours, expected, check_exact=True)


def test_a_killed_dask_worker_loses_nothing(scheduler, tmp_path):
    case, parent = random_case(0), os.getpid()

    def solve(cap):
        marker = tmp_path / "killed"
        assert os.getpid() != parent
        if cap == 1200 and not marker.exists():
            marker.touch()
            os._exit(1)
        return iesagg.firm_plan(case, "S0+S1", cap).savings_per_day

    caps = [1000, 1100, 1200, 1300]
    with iesagg.workers(scheduler=scheduler):
        found = spread(solve, [(cap,) for cap in caps])
    assert (tmp_path / "killed").exists()
    assert found == [iesagg.firm_plan(case, "S0+S1", cap).savings_per_day for cap in caps]


def test_the_default_is_the_cpu_allowance_of_the_container(monkeypatch):
    monkeypatch.delenv("IESAGG_JOBS")
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # joblib folds this in with the cgroup's quota.
    assert parallel._job_count() == 1
    monkeypatch.setenv("IESAGG_JOBS", "many")
    with pytest.raises(InputError, match="IESAGG_JOBS"):
        parallel._job_count()


def square(log, x):
    with log.open("a") as file:
        file.write(str(x))
    if log.read_text() == "012":
        raise KeyboardInterrupt
    return x * x


def test_an_interrupted_run_picks_up_where_it_stopped(tmp_path, monkeypatch):
    monkeypatch.setenv("IESAGG_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_KNOWN_CODE", {*cache._KNOWN_CODE, __name__.partition(".")[0]})
    log = tmp_path / "calls"
    tasks = [(log, x) for x in range(4)]
    with pytest.raises(KeyboardInterrupt):
        spread(square, tasks)
    earlier = set(tmp_path.rglob("output.pkl"))
    assert spread(square, tasks) == [0, 1, 4, 9]
    assert log.read_text() == "01223"
    for path in earlier:
        path.write_bytes(b"damaged")
    assert spread(square, tasks) == [0, 1, 4, 9] and log.read_text() == "0122301"


BUSY = """
import os, time
from iesagg import cli
from iesagg.solving.workers import spread

def work(number):
    spread(abs, [(number,)], "A stage inside a task")
    os.write(1, b"working\\n")
    time.sleep(600)

cli.app = lambda **_: spread(work, [(1,), (2,)])
cli.main()
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_the_workers_end_with_the_command(name, monkeypatch):
    monkeypatch.setenv("IESAGG_JOBS", "2")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", BUSY], **pipes) as command:
        assert command.stdout.readline() == command.stdout.readline() == b"working\n"
        children = psutil.Process(command.pid).children(recursive=True)
        command.send_signal(getattr(signal, name))
        try:
            _, told = command.communicate(timeout=60)  # The pipes close when the last child ends.
        except subprocess.TimeoutExpired:
            for child in children:
                child.kill()
            raise
    if name == "SIGTERM":
        assert (command.returncode, told) == (143, b"")


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_first_failure_is_raised_and_later_tasks_are_not_started(jobs, tmp_path):
    def work(x):
        (tmp_path / f"started-{x}").touch()
        time.sleep(0.3)
        if x in (1, 2):
            raise InputError(f"task {x}")
        return x + 10

    with iesagg.workers(jobs), pytest.raises(InputError, match="task 1"):
        spread(work, [(x,) for x in range(200)])
    assert (tmp_path / "started-0").exists()
    assert not (tmp_path / "started-199").exists()


def test_what_was_done_before_a_failure_is_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("IESAGG_CACHE", str(tmp_path))
    with pytest.raises(InputError, match="no example"):
        spread(iesagg.example, [("paper",), ("none",)])
    assert len(list(tmp_path.rglob("output.pkl"))) == 1


def test_a_scheduler_without_workers_is_named(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(parallel, "PATIENCE", 2)
    with (
        LocalCluster(host="127.0.0.1", n_workers=0, dashboard_address=None) as cluster,
        iesagg.workers(scheduler=cluster.scheduler_address),
        pytest.raises(InputError, match=f"{cluster.scheduler_address} has had no workers"),
    ):
        spread(pow, [(2, 3), (2, 4)])


def test_a_scheduler_that_stops_is_named(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr(parallel, "PATIENCE", 2)
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", **options) as cluster,
        iesagg.workers(scheduler=cluster.scheduler_address),
    ):
        assert spread(pow, [(3, 3), (3, 4)]) == [27, 81]
        cluster.close()
        with pytest.raises(InputError, match="no longer answers"):
            spread(pow, [(3, 5), (3, 6)])


def test_a_task_that_kills_every_dask_worker_ends_the_run():
    from distributed import LocalCluster

    options = {"n_workers": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", scheduler_kwargs={"allowed_failures": 0}, **options) as own,
        iesagg.workers(scheduler=own.scheduler_address),
        pytest.raises(MemoryError, match="Dask worker .* died"),
    ):
        spread(os._exit, [(1,), (2,)])


@pytest.mark.parametrize(("jobs", "dies"), [(1, False), (2, False), (2, True)])
def test_a_task_that_runs_out_of_memory_says_so(jobs, dies):
    def work(size):
        return os._exit(9) if dies else np.empty(size)

    with iesagg.workers(jobs), pytest.raises(MemoryError) as caught:
        spread(work, [(2**57,), (2**58,)])
    told = cause(caught.value)
    assert told.startswith("Out of memory: a worker" if dies else "Out of memory: Unable to alloc")


def test_only_what_a_user_can_mend_has_a_cause():
    assert cause(InputError("Row 3.")) == "Row 3."
    assert cause(OSError(12, "Cannot allocate memory")).startswith("Out of memory")
    assert cause(KeyError("site")) is None
