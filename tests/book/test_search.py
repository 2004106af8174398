"""The book's search, as a reader uses it."""

import re
from contextlib import contextmanager

import pytest
from browser import NARROW, built, chromium, scrolls_sideways, visit
from playwright.sync_api import expect


@pytest.fixture(scope="module")
def search():
    @contextmanager
    def results(query):
        with visit(browser, built("search"), NARROW) as page:
            page.locator(".bd-search-container input").fill(query)
            page.keyboard.press("Enter")
            expect(page.locator("#search-status")).to_contain_text(query, timeout=30_000)
            yield page, page.locator("#search-passages li")

    with chromium() as browser:
        yield results


@pytest.mark.parametrize(
    ("query", "chapter"),
    [("demand charge", "_core"), ("Shapley", "_shapley"), ("hydrogen", "_real_sites")],
)
def test_the_teaching_passage_is_among_the_first_three_and_opens_in_view(search, query, chapter):
    with search(query) as (page, found):
        addresses = [item.locator("a").first.get_attribute("href") for item in found.all()[:3]]
        teaching = [address for address in addresses if f"{chapter}.html#" in address]
        assert teaching and not scrolls_sideways(page), addresses
        page.locator(f"#search-passages a[href='{teaching[0]}']").click()
        page.wait_for_url(f"**/{teaching[0]}")
        page.evaluate("async () => { await window.MathJax?.startup.promise }")
        passage = page.locator(":target").get_by_text(re.compile(query, re.I))
        expect(passage.or_(page.locator(":target:not(section)")).first).to_be_in_viewport()


@pytest.mark.parametrize(
    ("query", "anchor"),
    [
        ("keeps some of it for the night", "fig-tour-day"),
        ("Figure 1.2", "fig-tour-day"),
        ("fig. 1.2", "fig-tour-day"),
        ("depot needs a cable", "ex-tour-joining"),
        ("Exercise 1.1", "ex-tour-joining"),
    ],
)
def test_a_caption_or_an_exercise_is_found_by_its_words_and_its_number(search, query, anchor):
    with search(query) as (_, found):
        assert found.locator("a").first.get_attribute("href").endswith(f"01_tour.html#{anchor}")


def test_a_solution_is_not_given_away(search):
    with search("cable costs less than 30") as (_, found):
        assert "less than 30" not in " ".join(found.all_inner_texts())


@pytest.mark.parametrize(
    ("query", "item"),
    [
        ("Equation 21", "Eq. 21"),
        ("Eq. 21", "Eq. 21"),
        ("eq (2)", "Eq. 2"),
        ("Figure 9", "Figure 9"),
        ("Fig. 1", "Figure 1"),
        ("Table A3", "Table A3"),
    ],
)
def test_an_item_of_the_paper_comes_first_and_leads_to_ours(search, query, item):
    with search(query) as (page, found):
        assert found.locator("a").first.inner_text() == f"The paper’s {item}"
        found.first.locator("p a").first.click()
        page.wait_for_url("**/notebooks/*.html#*")
        page.wait_for_load_state()
        assert page.locator(":target").count() == 1


def test_formulas_in_what_is_found_are_typeset(search):
    with search("efficiency") as (page, found):
        assert found.locator("mjx-math").first.bounding_box()["width"] > 3
        assert not re.search(r"\\[a-z(]|\ufffc|[_^]\{", " ".join(found.all_inner_texts()))
        assert page.locator("mjx-merror").count() == 0


@pytest.mark.parametrize(
    ("query", "word"), [("electroly", "electrolyser"), ("max_import_kw", "max")]
)
def test_the_start_of_a_word_and_a_settings_name_are_found(search, query, word):
    with search(query) as (_, found):
        assert word in map(str.lower, found.locator("mark").all_inner_texts())


@pytest.mark.parametrize("query", ["<img src=x> zzzz", "the", "(["])
def test_a_query_that_finds_nothing_says_so_and_stays_text(search, query):
    with search(query) as (page, found):
        assert found.count() == 0 and page.locator("#search-status *").count() == 0
        assert page.locator("#search-status").inner_text().startswith("No section")
