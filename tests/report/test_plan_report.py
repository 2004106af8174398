"""The result files of a plan, and its page in Chromium."""

import dataclasses
import functools
import re
from pathlib import Path

import pandas as pd
import pytest
from browser import WIDTHS, chromium, scrolls_sideways, unsigned_tables, visit
from examples import device, hours, tiny
from studies import NAMES, TITLE, formulas, page_of, small_case, words

import iesagg
from iesagg.report.console import headline


@functools.cache
def small_plan():
    case = small_case().replace(tariff={"demand_charge": 30, "grid_kg_per_kwh": 0.5})
    return iesagg.plan(case.with_sites(joining_cost_per_day={NAMES[0]: 1, NAMES[3]: 9000}))


def windy(joining, **tables):
    """A's 10 kW of wind meet the town's load, which saves 24 a day in network charges."""
    tariff = {"network_charge": 0.1} | tables.pop("tariff", {})
    case = tiny(device("electric_load", 30, "Town"), device("wind", 10), tariff=tariff, **tables)
    return case.with_sites(joining_cost_per_day=joining)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    out = tmp_path_factory.mktemp("plan")
    iesagg.write_results(small_plan(), out)
    return out


def test_the_files_come_back_as_they_were_and_hold_no_formula(written):
    found, results = small_plan(), iesagg.load_results(written)
    for name in ("settlement", "candidates", "shapley", "prices", "flows"):
        wanted = getattr(found, name).reset_index()
        read = results[name][wanted.columns]
        pd.testing.assert_frame_equal(read, wanted, check_dtype=False, atol=1e-8)
    assert not any(formulas(path.read_bytes(), ",") for path in written.glob("*.csv"))
    summary = results["summary"]
    assert (summary["command"], summary["members"]) == ("plan", [*NAMES[:3], *NAMES[4:]])
    assert results["settlement"]["gain_per_day"].sum() == pytest.approx(summary["savings_per_day"])
    assert summary["savings_bound_per_day"] == pytest.approx(summary["savings_per_day"])
    assert summary["peak_import_kw"] == pytest.approx(results["grid"]["import_kw"].max())
    assert set(summary["region"]) == {"peak_import_kw", "curtailment_rate"}


def test_the_reference_page_names_every_file_column_and_key(written):
    page = (Path(__file__).parents[2] / "book" / "results.md").read_text(encoding="utf-8")
    results = iesagg.load_results(written)
    named = {word for part in results.values() for word in part} | set(results["summary"]["files"])
    named |= set(results["summary"]["stability"])
    assert named - set(re.findall(r"`([\w.]+)`", page)) == set()


@pytest.mark.parametrize("width", WIDTHS.values(), ids=WIDTHS)
def test_the_page_keeps_names_as_text_and_shows_what_each_pays(written, width):
    found = small_plan()
    with chromium() as browser, visit(browser, written / "report.html", width) as page:
        assert page.locator("h1").inner_text() == TITLE and page.locator("img").count() == 0
        assert page.locator("#candidates tbody th").all_inner_texts() == list(NAMES)
        assert "joining costs it 9,000" in page.locator("#candidates tbody tr").nth(3).inner_text()
        saved = page.locator("#payments td:last-child").all_inner_texts()
        gains = [float(figure.replace(",", "")) for figure in saved]
        assert not {"nan", "None", "inf"} & set(page.locator("body").inner_text().split())
        assert not scrolls_sideways(page) and unsigned_tables(page) == []
        assert (
            page.locator("#payments").bounding_box()["width"] < width - 38
        )  # No digit is cut off.
    members = found.settlement["gain_per_day"][list(found.plan.members)]
    assert gains[:-2] == pytest.approx(members.tolist(), abs=0.5)
    assert gains[-1] == pytest.approx(found.plan.savings_per_day, abs=0.5)


def test_the_charges_and_emissions_of_a_case_solved_on_paper(tmp_path):
    """A demand charge of 31 is 1 a kW on a January day. Both commands must show the same."""
    tariff = {"demand_charge": 31, "grid_kg_per_kwh": 0.5}
    case = windy(4, tariff=tariff)
    for result in iesagg.plan(case), iesagg.run(case, "firm", ["A"]):
        page, summary = page_of(result, tmp_path), iesagg.load_results(tmp_path)["summary"]
        assert summary["savings_per_day"] == pytest.approx(24 + 10 - 4)
        assert summary["demand_charge_per_day"] == pytest.approx({"cluster": 20, "alone": 30})
        assert summary["joining_costs_per_day"] == 4
        assert summary["emissions_kg_per_day"] == pytest.approx({"grid": 240, "gas": 0})
        assert "240 kg of carbon dioxide a day, against 360" in words(page.select_one("#emissions"))
        assert "30.00 CNY a day" in words(page.select_one("#saving"))
    assert not (tmp_path / "settlement.csv").exists()


@pytest.mark.parametrize(
    ("joining", "members", "says"),
    [
        (4, None, "A should join the community behind one meter."),
        (30, None, "Nobody should join."),
        (4, ["A"], "As asked, this plan has A join the community behind one meter."),
        (30, ["A"], "With A in, the cluster saves 6.00 CNY a day less than if nobody joined."),
    ],
)
def test_only_the_best_plan_that_beats_nobody_joining_is_advised(tmp_path, joining, members, says):
    found = iesagg.plan(windy(joining), members)
    page = page_of(found, tmp_path)
    assert headline(found)[0].startswith(says)
    assert words(page.select_one("#verdict")) == headline(found)[0]
    assert ("caution" in page.select_one("#verdict")["class"]) == ("less" in says)
    assert ("no other membership" in words(page.body)) == (members is None)
    assert ("No site pays more" in words(page.body)) == (joining == 4)


def test_a_case_with_no_fixed_site_and_no_reason_to_join_has_a_page(tmp_path):
    case = tiny(device("electric_load", 5), device("electric_load", 5, "B"), price=hours(1, h3=-1))
    text = words(page_of(iesagg.plan(case), tmp_path).body)
    assert "Nobody should join" in text and "goes on paying what it pays today" in text
    assert iesagg.load_results(tmp_path)["settlement"].empty


def test_an_open_gap_and_an_unstable_split_are_not_called_proven(tmp_path):
    found = iesagg.plan(windy(4))
    stability = found.stability | {"stable": False, "verdict": "A would leave."}
    found = dataclasses.replace(found, savings_bound_per_day=25.0, stability=stability)
    page = page_of(found, tmp_path)
    assert words(page.select_one("#proof")).endswith("than 25.00 CNY a day: a gap of 20.00%.")
    assert words(page.select_one("#proof + .caution")).endswith("not all sign. A would leave.")


def test_what_is_not_a_result_is_refused(tmp_path):
    with pytest.raises(iesagg.InputError, match="such as plan, not Plan"):
        iesagg.write_results(small_plan().plan, tmp_path)
