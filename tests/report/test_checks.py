"""Every reassuring sentence has a check behind it, and what is drawn stays light."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from examples import device, hours, tiny
from matplotlib.figure import Figure
from studies import page_of, small_study, words

import iesagg
from iesagg.case.settings import Cluster
from iesagg.paper.regional import regional_figures
from iesagg.questions.cautions import cautions
from iesagg.report import plots
from iesagg.report.console import headline

QUICK = {"population": 8, "generations": 2}


def test_a_pick_that_loses_is_first_compared_with_nobody_joining(tmp_path):
    """The bundled sites for which TOPSIS takes a member, though nobody joining saves more."""
    full = iesagg.load_case().replace(period={"start": "2016-10-03", "days": 2}, network=None)
    kept = ["IES2", "IES6", "Plant2", "Plant3", "Plant4", "Load3", "Load7"]
    free = Cluster().model_dump()
    case = full.with_devices(full.devices[full.devices.site.isin(kept)]).replace(cluster=free)
    study = iesagg.run(case, "firm")
    lost = study.community_savings_per_day - study.plan.savings_per_day
    assert study.plan.members and lost > 100
    page, lines = page_of(study, tmp_path), headline(study)
    assert lines[0].startswith(f"The pick is {lost:,.2f} CNY a day worse than nobody joining.")
    first = page.select_one("h2 + p")
    assert words(first) == lines[0] and "caution" in first["class"]
    for text in words(page.body), " ".join(lines):
        assert "should" not in text and "recommended" not in text and "iesagg plan" in text


def test_a_promise_is_compared_with_nobody_as_it_is_delivered():
    study = small_study("paper", network=False)
    added = study.audit.delivered.savings_per_day - study.community_savings_per_day
    assert abs(study.audit.delivered.savings_per_day - study.plan.savings_per_day) > 1
    assert f"deliver it, the pick is {abs(added):,.2f} CNY" in headline(study)[0]


@pytest.mark.parametrize(
    ("worse", "says"),
    [
        ({}, "does no harm"),
        ({"savings_per_day": -120.0}, "to -120.00 CNY a day"),
        ({"peak_import_kw": 9999.0}, "to 9,999.0 kW"),
        ({"curtailment_rate": 0.99}, "to 99.0%"),
    ],
)
def test_a_schedule_that_is_followed_is_harmless_only_if_its_results_hold(tmp_path, worse, says):
    study = small_study("paper", network=False)
    delivered = dataclasses.replace(study.audit.promised, **worse)
    audit = dataclasses.replace(study.audit, delivered=delivered, missed_share=0.0)
    text = words(page_of(dataclasses.replace(study, audit=audit), tmp_path).body)
    assert says in text and ("no harm" in text) == (not worse)


def test_charging_while_discharging_is_shown():
    """Paid to import, a battery of efficiency 0.5 takes 80 kW and gives 20 in the mean step."""
    battery = device("battery", 100, energy_kwh=1e-3, efficiency=0.5)
    case = tiny(battery, device("electric_load", 10, "Town"), price=-1)
    (said,) = cautions(case, iesagg.firm_plan(case, ["A"]))
    assert said.startswith("Stores charge 480.0 kWh a day") and "battery of A" in said
    paying = case.with_series(price=1)
    assert cautions(paying, iesagg.firm_plan(paying, ["A"])) == []


def test_the_region_counts_the_sites_that_are_left_out():
    """B's 70 kW evening load and A's 40 kW of noon PV reach the grid wherever their meters are."""
    case = tiny(
        device("electric_load", 10, "Town"),
        device("pv", 40, profile="noon"),
        device("electric_load", 70, "B", profile="evening"),
        series={"noon": hours(0, h12=1), "evening": hours(0, h12=0.1, h18=1)},
    )
    plan = iesagg.firm_plan(case, ["A"])
    assert (plan.peak_import_kw, plan.curtailment_rate) == pytest.approx((10, 30 / 40))
    wanted = pytest.approx({"peak_import_kw": 80, "curtailment_rate": 23 / 40})
    for each in plan, iesagg.firm_plan(case, ["A", "B"]), None:
        assert regional_figures(case, each) == wanted


def test_a_crowded_front_is_thinned_and_keeps_its_pick_and_ends(tmp_path):
    study, along = small_study("paper", network=False), np.random.default_rng(0).random((2, 11_000))
    crowd = study.front.iloc[[0] * 11_000].assign(
        savings_per_day=along.sum(axis=0),
        peak_import_kw=along[0],
        curtailment_rate=along[1],
        topsis_score=np.linspace(1, 0, 11_000),
    )
    drawn = plots.thinned(crowd)
    assert 100 < len(drawn) <= plots.MAX_MARKS and drawn.topsis_score.iloc[0] == 1
    assert drawn.savings_per_day.max() == crowd.savings_per_day.max()
    assert drawn.peak_import_kw.min() == crowd.peak_import_kw.min()
    apart = along.T[:, None] - drawn[["peak_import_kw", "curtailment_rate"]].to_numpy()
    assert np.abs(apart).max(axis=2).min(axis=1).max() < 0.1
    page = page_of(dataclasses.replace(study, front=crowd), tmp_path)
    assert "Of the 11,000 plans" in words(page.body)
    assert (tmp_path / "report.html").stat().st_size < 400_000
    assert len(iesagg.load_results(tmp_path)["front"]) == 11_000


def test_long_series_and_many_members_are_thinned_without_losing_their_extremes():
    year = pd.Series(np.random.default_rng(0).random(35_040))
    assert len(high := plots.envelope(year, "max")) <= plots.MAX_STEPS and high.max() == year.max()
    study = small_study("paper", network=False)
    many = pd.DataFrame({f"S{i}": float(i) for i in range(50)}, study.case.times)
    plan = dataclasses.replace(study.plan, schedule=many)
    bars = plots.plot_schedule(Figure().add_subplot(), study.case, plan).patches
    assert len(bars) == 24 * plots.MAX_STACKED
    assert max(bar.get_y() + bar.get_height() for bar in bars) == sum(range(50))


def test_a_run_that_leaves_out_a_minimum_load_says_so(tmp_path):
    engine = device("cchp", 100, efficiency=0.4, min_load=0.5)
    case = tiny(engine, device("electric_load", 10, "Town"))
    study = iesagg.run(case.simplified(), "firm", ["A"])
    assert "leave out min_load" in words(page_of(study, tmp_path).select_one(".notes"))
    assert any("leave out min_load" in line for line in headline(study))


def test_the_region_counts_what_a_site_curtails_behind_its_connection():
    case = tiny(device("electric_load", 50, "Town"), device("wind", 40), search=QUICK)
    case = case.with_sites(max_export_kw=30)
    for each in None, iesagg.firm_plan(case, ["A"]), iesagg.paper_plan(case, ["A"]):
        wanted = {"peak_import_kw": 20, "curtailment_rate": 0.25}
        assert regional_figures(case, each) == pytest.approx(wanted)
