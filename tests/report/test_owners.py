"""The top of a plan's report and each owner's part, on cases that are solved on paper."""

import functools

import pytest
from matplotlib.figure import Figure
from pytest import approx

import iesagg
from iesagg.report import plots
from iesagg.report.console import headline
from tests import browser
from tests.examples import device, hours, tiny
from tests.studies import page_of, words

NOON = {"noon": hours(0, h12=1)}


def school_and_mill(days, **sites):
    """A roof of 100 kW costs 3,650, or 1 a day. The school uses 20 kWh of it, and the mill 60.

    Alone, the school saves 20 x 0.25 + 80 x 0.05 - 1 = 8 a day. The mill adds 60 x 0.2 = 12.
    """
    roof = {"optional": True, "capital_cost": 3650, "lifetime_years": 10, "name": "new_pv"}
    case = tiny(
        device("electric_load", 20, "School"),
        device("pv", 100, "School", profile="noon", **roof),
        device("electric_load", 60, "Mill"),
        price=0.25,
        series=NOON,
        tariff={"export_price": 0.05},
        period={"days": days, "storage": "day"},
        accounts={"discount_rate": 0},
        cluster={"min_gain_share": 0.5},
    )
    return case.with_sites(**sites)


@functools.cache
def a_year():
    return iesagg.plan(school_and_mill(365, joining_cost_per_day=1))


def rows(page, table):
    return {
        words(row.th): [words(cell) for cell in row("td")]
        for row in page.select(f"#{table} tbody tr")
    }


def test_the_top_says_what_to_do_what_it_costs_and_what_it_saves_in_a_year(tmp_path):
    page = page_of(a_year(), tmp_path)
    to_do, costs, saves = headline(a_year())[:3]
    assert to_do == (
        "School and Mill should share one meter. School should build 100.0 kW of solar PV."
    )
    assert costs == "The new devices cost 3,650 CNY. Joining costs 730 CNY a year in all."
    assert "would pay 168,630 CNY a year" in saves
    assert "Against a cost of 175,200 today, that saves 6,570 CNY a year." in saves
    assert "Building without sharing would save 2,920, and sharing adds 3,650." in saves
    assert "6,935 CNY a year is saved, so the investment pays back in 0.5 years" in saves
    top = [words(page.select_one(f"#{part}")) for part in ("verdict", "cost", "saving")]
    assert top == [to_do, f"What it costs. {costs}", f"What it saves. {saves}"]


def test_an_owner_reads_its_costs_by_item_its_present_value_and_why_it_gains(tmp_path):
    """Each gains 5 a day. The school's benefit is 8 + 5 + 1, for ten years."""
    page = page_of(a_year(), tmp_path)
    costs = rows(page, "owner-1-costs")
    assert costs["Electricity"][:2] == ["43,800", "40,515"]
    assert costs["Annuities"] == ["0", "365", "365"]
    assert costs["In all"] == ["43,800", "40,880", "39,055"]
    school, mill = (words(part) for part in page.select(".owner"))
    assert "100.0 kW of solar PV, for 3,650 CNY, to last 10 years" in school
    assert "pays back in 0.7 years" in school and "present value is 47,450 CNY" in school
    assert "It gives 80.0 kWh a day, 60.0 of them to the other sites" in school
    assert "It buys nothing" in mill and "present value" not in mill
    assert "It takes 1,440.0 kWh a day, 60.0 of them from the other sites" in mill
    assert "new_pv" not in words(page.body)


def test_a_short_period_names_its_days_and_has_no_figure_for_a_year(tmp_path):
    found = iesagg.plan(school_and_mill(2))
    for said in " ".join(headline(found)), words(page_of(found, tmp_path).body):
        assert "In the 2 days from 1 January 2025" in said and "saves 20.00 CNY a day" in said
        assert not any(text in said for text in ("CNY a year", "pays back in", "present value"))


def test_a_site_that_stays_out_and_builds_has_its_own_part(tmp_path):
    found = iesagg.plan(school_and_mill(1, joining_cost_per_day=50))
    page = page_of(found, tmp_path)
    assert "saves 8.00 CNY a day. It is all due to building." in words(page.select_one("#saving"))
    assert [words(name) for name in page.select(".owner h3")] == ["School"]
    assert rows(page, "owner-1-costs")["In all"] == ["120.00", "112.00"]
    stored = iesagg.load_results(tmp_path)["summary"]["built_outside"]["School"]
    assert (stored["today_per_day"], stored["investment"]) == approx((120, 3650))


def test_members_that_were_given_and_lose_are_told_so(tmp_path):
    found = iesagg.plan(school_and_mill(1, joining_cost_per_day=50), "School+Mill")
    page = page_of(found, tmp_path)
    said = words(page.select_one("#saving"))
    assert "that loses 80.00 CNY a day" in said and "would save 8.00, but sharing costs 88" in said
    assert "should" not in words(page.select_one("#verdict"))
    assert all("Why it loses" in words(part) for part in page.select(".owner"))


def test_a_site_that_cannot_run_today_is_compared_with_standing_alone(tmp_path):
    pump = {"optional": True, "capital_cost": 3650, "lifetime_years": 10, "efficiency": 2}
    case = tiny(
        device("heat_load", 20),
        device("heat_pump", 20, **pump),
        device("wind", 10, "Town"),
        tariff={"export_price": 0.5},
        accounts={"discount_rate": 0},
    )
    page = page_of(iesagg.plan(case), tmp_path)
    said = words(page.select_one("#saving"))
    assert "Against a cost of 121 standing alone, that saves 120 CNY a day" in said
    assert "A cannot run alone with nothing built" in said
    assert [words(head) for head in page.select("#owner-1-costs thead th")][1] == "Alone"
    assert "nan" not in words(page.body).split()


def test_only_the_settings_that_the_command_read_are_listed(tmp_path):
    case = tiny(device("electric_load", 1, "Town"), device("wind", 1))
    of_plan = words(page_of(iesagg.plan(case), tmp_path).select_one("#settings"))
    of_run = words(page_of(iesagg.run(case, "firm", "A"), tmp_path).select_one("#settings"))
    assert "period.storage" in of_plan and "period.storage" not in of_run
    assert "search.weights" in of_run and "search." not in of_plan
    assert not any(name in of_plan + of_run for name in ("gas_price", "population", "units."))


def test_a_legend_of_long_names_stays_within_its_figure():
    figure = Figure((5.2, 3.3))
    ax = figure.add_subplot()
    for number in range(6):
        ax.plot([0, 1], label=f"The long terrace, no. {number}")
    assert plots.legend_above(ax).get_legend().get_window_extent().x1 <= figure.bbox.x1


@pytest.fixture
def page(tmp_path):
    case = school_and_mill(1).replace(tariff={"standing_charge": 1e9})
    iesagg.write_results(iesagg.plan(case), tmp_path)
    with (
        browser.chromium() as chromium,
        browser.visit(chromium, tmp_path / "report.html", browser.NARROW) as opened,
    ):
        yield opened


def test_a_phone_keeps_the_row_names_and_paper_shows_everything_or_one_owner(page):
    box = page.locator(".table:has(#payments)")
    left = page.locator("#payments tbody th").first.bounding_box()["x"]
    assert box.evaluate("box => { box.scrollLeft = 999; return box.scrollLeft }") > 50
    assert page.locator("#payments tbody th").first.bounding_box()["x"] == approx(left, abs=1)

    page.set_viewport_size({"width": 680, "height": 900})  # A4, within its margins
    page.evaluate("() => { print = () => dispatchEvent(new Event('beforeprint')) }")
    assert not page.locator("#settings").is_visible()
    page.locator("#owner-2 button").click()
    page.emulate_media(media="print")
    assert page.locator("h1").is_visible() and page.locator("#owner-2-costs").is_visible()
    assert page.locator("table:visible").count() == 1

    page.evaluate("dispatchEvent(new Event('afterprint')); print()")
    assert page.locator("table:visible").count() == page.locator("table").count()
    assert not browser.scrolls_sideways(page)
    assert page.locator("#owner-2").evaluate("part => getComputedStyle(part).breakBefore") == "page"
