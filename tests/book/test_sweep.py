"""The sweep stores what the package gives, and refuses results whose inputs have changed."""

import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import iesagg
from iesagg.questions.plan import OBJECTIVES

sys.path.append(str(Path(__file__).resolve().parents[2] / "tools"))
import sweep as tool

RUN = "charge-0.30"


@pytest.fixture(scope="module")
def case():
    return iesagg.load_case()


@pytest.fixture(scope="module")
def trial(case, tmp_path_factory):
    """One real run through papermill, on one day."""
    sweep = tool.Sweep(case, tmp_path_factory.mktemp("sweep"), days=1)
    tool.refresh(sweep, [RUN])
    return sweep


def test_a_run_stores_the_front_of_the_changed_case(case, trial):
    changed = case.replace(period={"days": 1}, tariff={"network_charge": 0.3})
    live = iesagg.firm_front(changed, tool.TABLE_1[0])
    stored = trial.load(RUN)
    assert set(stored["model"]) == {"firm", "paper"}
    assert stored["savings_per_day"].iloc[0] == pytest.approx(live["savings_per_day"][0], abs=0.1)


def test_a_current_run_is_not_executed_again(trial):
    path = trial.folder / f"{RUN}.csv"
    written = path.stat().st_mtime_ns
    tool.refresh(trial, [RUN])
    assert path.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    "edit",
    [
        lambda case: case.replace(tariff={"gas_price": 3.01}),
        lambda case: case.with_series(price=case.series["price"] + 0.001),
        lambda case: case.with_devices(case.devices.iloc[1:]),
    ],
    ids=["setting", "series", "device"],
)
def test_a_result_of_another_case_is_refused(case, trial, edit):
    with pytest.raises(iesagg.InputError, match=rf"{RUN}\.csv is stale.*make sweep"):
        replace(trial, case=edit(case)).load(RUN)


@pytest.mark.parametrize(
    "edit",
    [
        lambda case: case.replace(name="Renamed", accounts={"discount_rate": 0.1}, network=None),
        lambda case: case.replace(tariff={"demand_charge": 0}).with_sites(bus=None),
        lambda case: case.with_devices(case.devices.assign(capital_cost=0.0)),
    ],
    ids=["other tables", "a default", "capital"],
)
def test_what_no_front_reads_leaves_a_result_current(case, trial, edit):
    assert replace(trial, case=edit(case)).is_current(RUN)


def test_the_package_still_computes_what_is_stored(case):
    sweep = tool.Sweep(case)
    changed, members = tool.vary(case, **tool.VARIANTS[RUN]), tool.TABLE_1[0]
    stored, columns = sweep.load(RUN).query("model == 'firm'"), [*OBJECTIVES, "topsis_score"]
    live = iesagg.firm_front(changed, members)[columns].to_numpy()
    assert live.shape == stored[columns].shape, "Run `python tools/sweep.py --all`."
    assert (abs(live - stored[columns].to_numpy()) <= [0.06, 6e-6, 0.06, 6e-5]).all()
    # With no cap and no penalty, the paper's model promises the most.
    promised = sweep.load(RUN).query("model == 'paper'")["savings_per_day"].max()
    assert iesagg.paper_plan(changed, members).savings_per_day == pytest.approx(promised, abs=0.06)


def test_a_result_of_another_definition_is_refused(trial, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(tool, "TABLE_1", ["IES1"])
        assert not trial.is_current(RUN)
    edited = tmp_path / "edited.ipynb"
    edited.write_text(tool.NOTEBOOK.read_text().replace("(0, 1, 15)", "(0, 1, 5)"))
    assert trial.is_current(RUN)
    monkeypatch.setattr(tool, "NOTEBOOK", edited)
    assert not trial.is_current(RUN)


def test_a_missing_result_is_named(trial):
    with pytest.raises(iesagg.InputError, match=r"month-02\.csv is missing.*make sweep"):
        trial.load("month-02")


def test_the_stored_results_are_current(case):
    sweep = tool.Sweep(case)
    assert [name for name in (*tool.FIRST, *tool.SECOND) if not sweep.is_current(name)] == []


def test_a_new_pick_in_one_month_makes_the_comparisons_stale(case, tmp_path):
    sweep = tool.Sweep(case, shutil.copytree(tool.Sweep(case).folder, tmp_path / "sweep"))
    path = sweep.folder / "month-04.csv"
    path.write_text(path.read_text().replace(sweep.load("month-04")["members"][0], "IES9", 1))
    assert not sweep.is_current("kept-07")


def test_months_are_calendar_months_and_april_is_the_bundled_case(case):
    assert sum(tool.vary(case, month).days for month in tool.MONTHS) == 366
    assert tool.vary(case, 4).fingerprint == case.fingerprint


def test_the_load_factor_leaves_the_printed_inputs_alone(case):
    half = tool.vary(case, load_factor=0.5)
    for kind in ("electric_load", "heat_load", "cooling_load"):
        assert half.given("IES2", kind) == pytest.approx(case.given("IES2", kind) / 2)
    assert (half.available("IES2") == case.available("IES2")).all()
    assert [half.site(name) for name in case.community] == list(map(case.site, case.community))
