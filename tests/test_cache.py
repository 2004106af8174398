"""The cache: a result is kept through what cannot change it, and through nothing else."""

import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pyomo.core as pyo
import pytest
from examples import device, hours, random_case, tiny
from pytest import approx

import iesagg
from iesagg.solving import cache
from iesagg.solving.workers import spread


def entry(*arguments):
    return cache.keys([arguments])[0]


def test_every_part_of_a_case_is_in_its_key_and_using_it_changes_nothing():
    case = random_case(0, sites=2)
    before = entry(case)
    others = [
        case.replace(tariff={"network_charge": 0.16}),
        case.replace(search={"seed": 7}),
        case.with_series(price=case.series["price"] + 1e-12),
        case.with_series(price_forecast=1),
        case.with_sites(joining_cost_per_day=5),
        case.with_devices(case.devices.assign(power_kw=case.devices["power_kw"] + 1)),
    ]
    assert len({None, before, *map(entry, others)}) == len(others) + 2
    iesagg.baselines(case)
    assert entry(case) == entry(random_case(0, sites=2)) == before


def test_values_that_look_alike_have_different_keys():
    values = [1, 1.0, True, "1", b"1", [1], (1,), {1}, [[1]], [1, 2], [2, 1], {1: 2}, {2: 1}]
    values += [np.zeros(2), np.zeros((1, 2)), np.zeros(2, int), np.sin, np.cos, range(1), range(2)]
    assert len({None, *map(entry, values)}) == len(values) + 1


def entries_in(folder):
    return sorted(Path(folder).rglob("output.pkl"))


def test_a_rule_is_run_as_it_now_is_though_only_a_variable_that_it_reads_has_changed():
    """Each kWh that the battery moves from a price of 1 to one of 3 saves 2."""
    rows = device("electric_load", 10), device("battery", 10, energy_kwh=20)
    case = tiny(*rows, price=hours(1, h18=3), period={"days": 2})
    allowed = {}

    def least_draw(operation):
        draws = operation.model.site[0].net_demand
        operation.model.site[0].least = pyo.Constraint(
            draws.index_set(), rule=lambda _, t: draws[t] >= allowed["kw"]
        )

    case = case.with_rules(least_draw)
    for allowed["kw"], saved in (0, 20), (6, 8):
        with iesagg.workers(2):
            assert iesagg.baselines(case).cost_per_day["A"] == approx(260 - saved)


def no_equations(block, device, span):
    pass


def test_a_readers_code_has_no_key_wherever_it_is(monkeypatch):
    monkeypatch.setitem(iesagg.KINDS, "idle", iesagg.Kind("own", "heat", equations=no_equations))
    plain = tiny(device("electric_load", 1))
    with_kind = tiny(device("electric_load", 1), device("idle", 1))
    assert entry(plain) is not None
    for value in with_kind, plain.with_rules(lambda operation: None), {"deep": [(with_kind,)]}:
        assert entry(value) is None


def test_a_call_without_a_key_is_computed_here_every_time():
    lock, calls = threading.Lock(), []

    def work(lock, x):
        calls.append(x)
        return x

    with iesagg.workers(2):
        assert spread(work, [(lock, 1), (lock, 2)]) == [1, 2]
    assert [cache.cached(work)(lock, x) for x in (1, 2)] == [1, 2]
    assert calls == [1, 2, 1, 2]


def test_a_second_plan_solves_nothing(monkeypatch, tmp_path):
    monkeypatch.setenv("IESAGG_CACHE", str(tmp_path))
    first = iesagg.plan(random_case(0, sites=2))
    stored = entries_in(tmp_path)
    assert iesagg.plan(random_case(0, sites=2)).settlement.equals(first.settlement)
    assert stored and entries_in(tmp_path) == stored


STORE = """
import iesagg
from iesagg.solving import cache
rows = [{"site": "A", "kind": "electric_load", "power_kw": 1, "profile": "price"}]
(key,) = cache.keys([[iesagg.make_case(rows, {"price": 1})]])
print(cache.store()(key, lambda: WORD))
"""


def test_a_result_holds_between_processes_until_the_package_is_edited(tmp_path):
    package = shutil.copytree(Path(iesagg.__file__).parent, tmp_path / "iesagg")

    def printed(word, more=""):
        command = [sys.executable, "-c", f"WORD = {word!r}{STORE}{more}"]
        names = os.environ | {"PYTHONHASHSEED": "random"}
        return subprocess.check_output(command, cwd=tmp_path, env=names, text=True).split()

    edit = f"with open({str(package / 'errors.py')!r}, 'a') as file: file.write('CHANGED = 1')"
    assert printed("first") == ["first"]
    assert printed("second", edit + STORE) == ["first", "second"]
    assert printed("third") == ["third"]


def test_a_damaged_entry_never_gives_another_result(monkeypatch, tmp_path):
    monkeypatch.setenv("IESAGG_CACHE", str(tmp_path))
    store, bills = cache.store(), {"A": 12.5, "B": 7.25}
    store("bills", lambda: bills)
    (path,) = entries_in(tmp_path)
    good = path.read_bytes()
    damaged = [good + b"more"]
    for at in range(len(good)):
        damaged += [good[:at], good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :]]
    results = []
    for content in damaged:
        path.write_bytes(content)
        results.append(store("bills", lambda: "computed again"))
    assert all(result in (bills, "computed again") for result in results)
    assert results.count("computed again") > len(good)


def test_the_least_used_results_make_room_and_other_files_stay(monkeypatch, tmp_path):
    monkeypatch.setenv("IESAGG_CACHE", str(tmp_path))
    for number in range(3):
        cache.store()(str(number), lambda: "kept")
    paths = entries_in(tmp_path)
    for number, path in enumerate(paths):
        os.utime(path, (number, number))  # Age alone removes nothing.
    (tmp_path / "notes.txt").write_text("not ours")
    monkeypatch.setattr(cache, "MAX_RESULTS", 2)
    cache._lasting_store.cache_clear()
    cache.store()
    assert entries_in(tmp_path) == paths[1:] and (tmp_path / "notes.txt").exists()


def test_a_full_disk_is_reported_and_does_not_stop_a_study(monkeypatch, forget):
    def no_space(*_, **__):
        raise OSError(28, "No space left on device")

    forget()
    monkeypatch.setattr("joblib.numpy_pickle.dump", no_space)
    with pytest.warns(Warning, match="No space left on device"):
        assert spread(pow, [(2, 3), (2, 4)]) == [8, 16]


@pytest.mark.parametrize("folder", ["off", "file/cache"])
def test_a_cache_that_is_off_or_unwritable_keeps_nothing_behind(monkeypatch, tmp_path, folder):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("IESAGG_CACHE", folder)
    code = f"WORD = 1{STORE}WORD = 2{STORE}"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"1", b"1"] and list(tmp_path.iterdir()) == [tmp_path / "file"]
    assert (b"cannot be used" in done.stderr) == (folder != "off")


def test_installations_with_and_without_pyarrow_keep_their_results_apart(monkeypatch):
    digests = set()
    for found in None, object():
        monkeypatch.setattr(cache, "find_spec", lambda name, found=found: found)
        digests.add(cache._package_digest.__wrapped__())
    assert len(digests) == 2
