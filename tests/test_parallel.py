"""The parallel seam and the cache."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from examples import random_case

import iesagg
from iesagg import InputError, cache, parallel
from iesagg.parallel import spread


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
    return study.baselines.dispatch, curves, study.front, study.sharing.allocation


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


def test_an_interrupted_run_picks_up_where_it_stopped():
    calls = []

    def square(x):
        calls.append(x)
        if calls == [0, 1, 2]:
            raise KeyboardInterrupt
        return x * x

    tasks = [(x,) for x in range(4)]
    with pytest.raises(KeyboardInterrupt):
        spread(square, tasks)
    assert spread(square, tasks) == [0, 1, 4, 9]
    assert calls == [0, 1, 2, 2, 3]
    cache.entry(square, (3,)).write_bytes(b"damaged")
    assert spread(square, tasks) == [0, 1, 4, 9] and calls[5:] == [3]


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
    assert cache.read(cache.entry(work, (0,))) == 10
    assert not (tmp_path / "started-199").exists()


def test_a_cache_that_is_off_or_unwritable_keeps_nothing_behind(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    code = (
        "from iesagg import cache; cache.write(p := cache.entry(len, []), 1); print(p, p.exists())"
    )
    for folder in ("off", tmp_path / "file" / "cache"):
        monkeypatch.setenv("IESAGG_CACHE", str(folder))
        path, kept = subprocess.check_output([sys.executable, "-c", code], text=True).rsplit(
            None, 1
        )
        assert kept == "True" and not Path(path).parent.exists()


def test_any_change_of_case_or_settings_changes_the_key():
    case = random_case(0)
    others = [
        case.replace(tariff={"network_charge": 0.16}),
        case.replace(units={"levels": 4}),
        case.with_series(price=case.series["price"] + 1e-6),
        case.with_devices(case.devices.assign(power_kw=case.devices["power_kw"] + 1)),
    ]
    keys = [cache.entry(iesagg.baselines, [own]) for own in (random_case(0), case, *others)]
    assert keys[0] == keys[1] and len(set(keys)) == len(others) + 1


def test_a_change_of_source_changes_the_key(tmp_path):
    shutil.copytree(Path(iesagg.__file__).parent, tmp_path / "iesagg")

    def key():
        code = "from iesagg import cache; print(cache.entry(len, []))"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)

    before = key()
    assert key() == before
    with (tmp_path / "iesagg" / "site" / "stores.py").open("a") as source:
        source.write("# changed\n")
    assert key() != before
