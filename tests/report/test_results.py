"""Result files: what they hold, how they open, and that a failed write loses nothing."""

import errno
import json
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import NAMES, formulas, small_study

from iesagg.errors import InputError
from iesagg.files.results import MARKER, WORK, check_destination, load_results, publish
from iesagg.files.spreadsheets import to_csv
from iesagg.report import write_audit, write_results, write_units

COLUMNS = {
    "baselines": "site cost_per_day",
    "units": "site time baseline_kw min_kw max_kw ramp_up_kw_per_min ramp_down_kw_per_min",
    "cost_curves": "site time direction level net_demand_kw extra_cost marginal_cost",
    "front": "model members savings_per_day curtailment_rate peak_import_kw topsis_score",
    "schedule": "time site net_demand_kw",
    "grid": "time import_kw export_kw curtailed_kw",
    "dispatch": "time site device kind",
    "allocation": "player shapley_per_day share payout_per_day",
    "network": "time loss_kw min_voltage_pu max_voltage_pu",
    "audit": "time site promised_kw delivered_kw missed_kwh",
    "accounts": "entity situation",
    "violations": "time place kind value limit situation",
}
EARLIER = {"front.csv": b"a\n1\n", "dispatch.csv": b"a\n2\n"}
LATER = {"front.csv": b"a\n3\n", "grid.csv": b"a\n4\n"}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    out = tmp_path_factory.mktemp("results") / "new" / "folder"
    write_results(small_study(), out)
    return out


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def test_files_have_the_documented_columns(written):
    results = load_results(written)
    assert set(results) == {"summary", *COLUMNS}
    for name, columns in COLUMNS.items():
        assert list(results[name])[: len(columns.split())] == columns.split()
    assert (written / "grid.csv").read_text().splitlines()[1].startswith("2025-01-01 00:00,")


def test_the_reference_page_names_every_file_column_and_key(written):
    page = (Path(__file__).parents[2] / "book" / "results.md").read_text(encoding="utf-8")
    results = load_results(written)
    words = {word for part in results.values() for word in part} | set(contents(written))
    assert words - set(re.findall(r"`([\w.]+)`", page)) == set()


def test_tables_come_back_as_they_were(written):
    study, results = small_study(), load_results(written)
    for name, table in {
        "units": study.units.table,
        "cost_curves": study.units.cost_curves,
        "dispatch": study.plan.dispatch,
        "accounts": study.accounts.table,
        "grid": study.plan.grid.reset_index(),
    }.items():
        pd.testing.assert_frame_equal(
            results[name], table.reset_index(drop=True), check_dtype=False, check_categorical=False
        )
    schedule = results["schedule"].pivot(index="time", columns="site", values="net_demand_kw")
    assert schedule[list(NAMES)].to_numpy() == pytest.approx(study.plan.schedule, abs=1e-8)
    assert list(results["allocation"]["player"]) == [*NAMES, "community"]


def test_the_summary_is_strict_json_and_agrees_with_the_tables(written):
    text = (written / "summary.json").read_text()
    summary, results = json.loads(text, parse_constant=pytest.fail), load_results(written)
    assert (summary["format"], summary["model"], summary["members"]) == (1, "firm", list(NAMES))
    assert summary["plans"]["paper"]["energy_kwh_per_day"]["lost_in_storage"] is None
    assert summary["peak_import_kw"] == pytest.approx(results["grid"]["import_kw"].max())
    savings = pytest.approx(summary["savings_per_day"])
    assert results["allocation"]["payout_per_day"].sum() == savings
    assert sum(summary["savings_split_per_day"].values()) == savings
    assert summary["community_savings_per_day"] + summary["members_add_per_day"] == savings
    firm = results["front"].query("model == 'firm'").nlargest(2, "topsis_score")
    assert firm["savings_per_day"].iloc[0] == savings
    assert summary["runners_up"][0]["topsis_score"] == pytest.approx(firm["topsis_score"].iloc[1])
    gap = (results["audit"]["promised_kw"] - results["audit"]["delivered_kw"]).abs().sum()
    assert summary["audit"]["missed_kwh"] == pytest.approx(gap) and gap > 1


def test_a_spreadsheet_sees_chinese_and_no_formula(written):
    assert (written / "allocation.csv").read_bytes().startswith("\ufeffplayer".encode())
    for path in written.glob("*.csv"):
        assert formulas(path.read_bytes(), ",") == []


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.text("=+-@';,\"\t\n 07eNA园", max_size=5), min_size=1, max_size=5))
def test_any_name_comes_back_exactly_and_is_never_a_formula(tmp_path_factory, names):
    out, content = tmp_path_factory.mktemp("names"), to_csv(pd.DataFrame({"site": names, "x": 1.5}))
    publish(out, "run", {}, {"baselines.csv": content})
    assert list(load_results(out)["baselines"]["site"]) == names
    assert not any(formulas(content, delimiter) for delimiter in ",;\t")


def test_a_new_run_removes_stale_results_and_nothing_else(tmp_path):
    study = small_study()
    (tmp_path / "notes.csv").write_text("mine")
    write_results(study, tmp_path)
    write_results(small_study("paper", network=False), tmp_path)
    assert not {"dispatch.csv", "network.csv", "violations.csv"} & set(contents(tmp_path))
    assert load_results(tmp_path)["summary"]["audit"]["missed_share"] > 0
    write_units(study.case, study.baselines, study.units, tmp_path)
    left = {"notes.csv", "summary.json", "baselines.csv", "units.csv", "cost_curves.csv"}
    assert set(contents(tmp_path)) == left and contents(tmp_path)["notes.csv"] == b"mine"


def test_an_audit_does_not_replace_the_run_that_it_checks(written, tmp_path):
    audit = small_study().audit
    with pytest.raises(InputError, match="other results"):
        write_audit(audit, written)
    write_audit(audit, tmp_path)
    write_audit(audit, tmp_path)
    assert contents(tmp_path)["audit.csv"] == contents(written)["audit.csv"]


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
@pytest.mark.parametrize(
    ("method", "call"),
    [*[("write_bytes", n) for n in range(3)], *[("replace", n) for n in range(6)]],
)
def test_a_write_that_fails_at_any_step_changes_nothing(tmp_path, monkeypatch, fault, method, call):
    publish(tmp_path, "run", {"run": 1}, EARLIER)
    before, real, calls = contents(tmp_path), getattr(Path, method), iter(range(99))

    def failing(*arguments):
        if next(calls) == call:
            raise fault
        return real(*arguments)

    monkeypatch.setattr(Path, method, failing)
    with pytest.raises(InputError if isinstance(fault, OSError) else KeyboardInterrupt):
        publish(tmp_path, "run", {"run": 2}, LATER)
    assert contents(tmp_path) == before


def test_results_survive_a_process_that_dies_in_the_swap(tmp_path):
    publish(tmp_path, "run", {"run": 1}, EARLIER)
    before = contents(tmp_path)
    script = f"""
import os, pathlib
from iesagg.files.results import publish
real = pathlib.Path.replace
pathlib.Path.replace = lambda a, b: os._exit(9) if a.name == "grid.csv" else real(a, b)
publish({os.fspath(tmp_path)!r}, "run", {{}}, {LATER!r})
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    wreck = sorted(set(tmp_path.rglob("*")) - {tmp_path / MARKER})
    results = load_results(tmp_path)
    assert (results["summary"]["run"], results["front"].a[0], results["dispatch"].a[0]) == (1, 1, 2)
    check_destination(tmp_path)
    assert sorted(tmp_path.rglob("*")) == wreck
    publish(tmp_path, "run", {"run": 1}, EARLIER)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("call", range(6))
def test_a_reader_and_a_second_writer_wait_for_a_swap(tmp_path, monkeypatch, call):
    publish(tmp_path, "run", {"run": 1}, EARLIER)
    real, calls, others = Path.replace, iter(range(99)), []

    def interrupted(*arguments):
        if next(calls) == call:
            others.append(pool.submit(load_results, tmp_path))
            others.append(pool.submit(publish, tmp_path, "run", {"run": 3}, EARLIER))
            assert not wait(others, timeout=0.1).done
        return real(*arguments)

    monkeypatch.setattr(Path, "replace", interrupted)
    with ThreadPoolExecutor() as pool:
        publish(tmp_path, "run", {"run": 2}, LATER)
        seen, _ = (other.result() for other in others)
    tables = {f"{name}.csv": to_csv(table) for name, table in seen.items() if name != "summary"}
    assert tables == {2: LATER, 3: EARLIER}[seen["summary"]["run"]]
    assert load_results(tmp_path)["summary"]["run"] == 3
    assert contents(tmp_path).keys() == {*EARLIER, "summary.json"}


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_will_do(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    publish(tmp_path, "run", {"run": 1}, EARLIER)
    publish(tmp_path, "run", {"run": 2}, LATER)
    assert load_results(tmp_path)["summary"]["run"] == 2


@pytest.fixture
def shared():
    """A folder that anyone may reach and write to, with results in it."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o777)
        publish(folder, "run", {"run": 1}, EARLIER)
        yield folder


@contextmanager
def as_a_colleague():
    """File modes do not stop root, so it becomes another user. Anyone else stays as they are."""
    if os.name != "posix":
        pytest.skip("needs file modes")
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)


def test_a_colleagues_files_need_not_be_writable(shared):
    (shared / ".iesagg-lock").touch()  # Earlier releases left this behind.
    for path in shared.iterdir():
        path.chmod(0o444)
    with as_a_colleague():
        publish(shared, "run", {"run": 2}, LATER)
        assert load_results(shared)["summary"]["run"] == 2


def test_a_folder_that_may_only_be_read_is_read_and_refused(shared):
    shared.chmod(0o555)
    with as_a_colleague():
        assert load_results(shared)["summary"]["run"] == 1
        for out in shared, shared / "below":
            with pytest.raises(InputError, match="Permission denied"):
                check_destination(out)


def test_a_colleagues_unfinished_swap_is_refused_at_the_start(shared):
    (shared / WORK / "new").mkdir(parents=True, mode=0o555)
    with as_a_colleague(), pytest.raises(InputError, match="Permission denied"):
        check_destination(shared)


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="needs a second user")
def test_a_colleagues_results_in_a_sticky_folder_are_refused_at_the_start(shared):
    shared.chmod(0o1777)
    with as_a_colleague(), pytest.raises(InputError, match="only its owner may replace front"):
        check_destination(shared)


@pytest.mark.parametrize("name", ["summary.json", "network.csv"])
def test_a_users_file_with_a_results_name_is_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(InputError, match=f"{name} is in the way"):
        check_destination(tmp_path)


def test_a_wrong_destination_is_refused_and_a_right_one_is_not_created(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for out in ("file", "file/below", "x" * 300):
        with pytest.raises(InputError, match="Cannot write results"):
            check_destination(tmp_path / out)
    check_destination(tmp_path / "a" / "b")
    assert set(contents(tmp_path)) == {"file"}

    def refuse(**_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)  # Modes do not stop root.
    with pytest.raises(InputError, match="Permission denied"):
        check_destination(tmp_path)


def test_loading_names_what_is_missing(tmp_path):
    with pytest.raises(InputError, match="holds no results"):
        load_results(tmp_path)
    publish(tmp_path, "run", {}, EARLIER)
    (tmp_path / "front.csv").unlink()
    with pytest.raises(InputError, match="front.csv"):
        load_results(tmp_path)
