"""The chapters as committed, and every page that `make html` builds from them."""

import functools
import json
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from browser import NARROW, WIDTHS, built, chromium, scrolls_sideways, unsigned_tables, visit
from bs4 import BeautifulSoup
from playwright.sync_api import expect

ROOT = Path(__file__).resolve().parents[2]
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
CHAPTERS = sorted((ROOT / "notebooks").glob("*.ipynb"))
CLIPPED = """all => all
    .filter(box => box.scrollWidth > box.clientWidth + 2)
    .map(box => `${box.closest("[id]").id}: ${box.textContent.trim().slice(0, 60)}`)"""
WARNING = re.compile(
    r"Warning:|WARNING|Traceback \(most recent|warnings\.warn|\.py:\s*\d+:|/site-packages/"
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@functools.cache
def parsed(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_is_listed_executed_and_free_of_timings(path):
    assert f"notebooks/{path.stem}" in PAGES
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in code] == list(range(1, len(code) + 1))
    assert sum("parameters" in cell["metadata"].get("tags", ()) for cell in code) == 1
    assert not any({"papermill", "execution"} & set(cell["metadata"]) for cell in cells)


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_every_slider_and_the_books_styles_reach_the_page(path):
    page = parsed(built(f"notebooks/{path.stem}"))
    assert len(page.select(".slider")) == path.read_text(encoding="utf-8").count('"slider": {')
    assert page.select("link[href*='_static/book.css']")


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    path = built(name)
    for link in parsed(path).select("a[href]"):
        address = urlsplit(link["href"])
        if address.scheme:
            continue
        target = (path.parent / unquote(address.path)).resolve() if address.path else path
        assert target.is_file(), link["href"]
        if address.fragment:
            assert parsed(target).find(id=unquote(address.fragment)), link["href"]


@pytest.mark.parametrize("name", PAGES)
def test_no_warning_or_raw_markup_shows(name):
    article = BeautifulSoup(str(parsed(built(name)).article), "html.parser")
    for output in article.select(".cell_output"):
        assert not WARNING.search(output.get_text()) and not output.select(".stderr")
    for literal in article.select("pre, code, .math"):
        literal.decompose()
    assert not re.findall(r"\$\$|```|\{(?:glue|cite|eq|numref|doc)\b.*", article.get_text())


@pytest.mark.parametrize("width", WIDTHS.values(), ids=WIDTHS)
@pytest.mark.parametrize("name", PAGES)
def test_a_page_works_offline(browser, name, width):
    with visit(browser, built(name), width) as page:
        page.evaluate("async () => { await window.MathJax?.startup.promise }")
        page.evaluate("""() => {
            document.querySelectorAll("article details").forEach(fold => fold.open = true);
            document.querySelectorAll(".toggle-hidden").forEach(
                fold => fold.classList.remove("toggle-hidden"));
        }""")
        assert page.locator("article .math:not(:has(mjx-container))").all_inner_texts() == []
        assert page.locator("mjx-merror, mjx-mtext[style*=red]").count() == 0

        images = "all => all.map(image => [image.alt, image.naturalWidth])"
        for alt, pixels in page.locator("article img").evaluate_all(images):
            assert pixels > 0, alt
            # Sphinx falls back on the file's name.
            assert len(alt.split()) >= 4 and not alt.endswith(".png"), alt
        assert not scrolls_sideways(page) and unsigned_tables(page) == []

        # On a desktop all is seen whole. A phone may scroll, with a sign unless it is code.
        page.evaluate("() => new Promise(done => setTimeout(done, 100))")
        if width > WIDTHS["phone"]:
            whole = "div.math, div.math mjx-container, pre"
        else:
            unsigned = ":is(div.math, .output:has(pre)):not(.more-columns:not([hidden]) + *)"
            whole = f"{unsigned}, {unsigned} :is(mjx-container, pre)"
        assert page.locator(f"article :is({whole})").evaluate_all(CLIPPED) == []

        for slider in page.locator(".slider").all():
            shown = []
            for key in ("Home", "End"):
                slider.locator("input").press(key)
                frame = slider.locator("img:visible")
                shown.append((frame.get_attribute("src"), slider.locator("span").inner_text()))
            assert all(first != last for first, last in zip(*shown, strict=True))


def test_a_phone_scrolls_a_long_equation_from_end_to_end_and_says_so(browser):
    with visit(browser, built("notebooks/03_site"), WIDTHS["desktop"]) as page:
        page.evaluate("async () => { await MathJax.startup.promise }")
        signs = page.locator(".more-columns:has(+ div.math):visible")
        expect(signs).to_have_count(0)
        page.set_viewport_size({"width": 240, "height": 900})
        expect(signs.first).to_be_visible()
        box = page.locator(".more-columns:not([hidden]) + div.math mjx-container").first
        formula = box.locator("> mjx-math")
        assert formula.bounding_box()["x"] >= box.bounding_box()["x"] - 1
        assert box.evaluate("box => { box.scrollLeft = 1e4; return box.scrollLeft }") > 0


def test_a_result_is_set_in_a_box(browser):
    with visit(browser, built("notebooks/01_tour"), NARROW) as page:
        result = page.locator("blockquote", has_text="Result").first
        expect(result).to_have_css("border-right-style", "solid")


def test_a_phone_opens_the_list_of_chapters(browser):
    with visit(browser, built("notebooks/03_site"), WIDTHS["phone"]) as page:
        link = page.locator(".bd-sidebar-primary a[href='05_region.html']")
        expect(link).not_to_be_in_viewport()
        page.locator(".primary-toggle:visible").click()
        expect(link).to_be_in_viewport()


def test_the_contents_drawer_closes_on_the_section_that_was_tapped(browser):
    with visit(browser, built("notebooks/03_site"), NARROW, has_touch=True) as page:
        page.locator(".secondary-toggle:visible").tap()
        page.locator("dialog[open] a[href='#exercises']").tap()
        expect(page.locator("dialog[open]")).to_have_count(0)
        expect(page.locator("#exercises > h2")).to_be_in_viewport()


def test_a_solution_opens_at_a_click_on_the_last_words_of_its_title(browser):
    with visit(browser, built("notebooks/03_site"), WIDTHS["desktop"]) as page:
        solution = page.locator(".solution").first
        expect(solution).to_have_class(re.compile("toggle-hidden"))
        solution.get_by_text("Exercise 3.1").first.click(position={"x": 170, "y": 10})
        expect(solution).not_to_have_class(re.compile("toggle-hidden"))
        assert solution.locator(".admonition-title a").count() == 0


def test_a_phone_shows_each_setting_with_its_meaning(browser):
    with visit(browser, built("book/case-format"), NARROW) as page:
        row = page.locator("tr", has=page.locator("td:first-child", has_text="period.start")).first
        meaning = row.locator("td[data-head=Meaning]")
        meaning.scroll_into_view_if_needed()
        box = meaning.bounding_box()
        assert box["x"] + box["width"] <= NARROW and box["width"] > 0.75 * NARROW
        page.set_viewport_size({"width": WIDTHS["desktop"], "height": 900})
        expect(page.locator("table.stacked")).to_have_count(0)


def test_a_page_has_one_search_box(browser):
    with visit(browser, built("notebooks/03_site"), WIDTHS["desktop"]) as page:
        assert page.locator(".search-button-field:visible").count() == 1
