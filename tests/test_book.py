"""The chapters as committed, and every page that `make html` builds from them."""

import functools
import json
import re
import runpy
import subprocess
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import unquote, urlsplit

import pytest
from browser import WIDTHS, chromium, missing, scrolls_sideways, visit
from bs4 import BeautifulSoup

ROOT = Path(__file__).resolve().parents[1]
SITE = ROOT / "_build" / "html"
PAGES = re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text())
CHAPTERS = sorted((ROOT / "notebooks").glob("*.ipynb"))
WARNING = re.compile(
    r"Warning:|WARNING|Traceback \(most recent|warnings\.warn|\.py:\s*\d+:|/site-packages/"
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def built(name):
    if not (SITE / "index.html").exists():
        missing("The book is not built: run `make html`.")
    return SITE / f"{name}.html"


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
        assert not scrolls_sideways(page)

        for slider in page.locator(".slider").all():
            shown = []
            for key in ("Home", "End"):
                slider.locator("input").press(key)
                frame = slider.locator("img:visible")
                shown.append((frame.get_attribute("src"), slider.locator("span").inner_text()))
            assert all(first != last for first, last in zip(*shown, strict=True))


@pytest.fixture
def buttons(tmp_path, monkeypatch):
    """The theme's options for a checkout on branch `teach` that has the given remote."""
    for name in ("GITHUB_REPOSITORY", "GITHUB_HEAD_REF", "GITHUB_REF_NAME"):
        monkeypatch.delenv(name, raising=False)
    subprocess.run(["git", "init", "-q", "-b", "teach", tmp_path], check=True)

    def options(remote=None):
        if remote:
            subprocess.run(["git", "remote", "add", "origin", remote], cwd=tmp_path, check=True)
        config = SimpleNamespace(html_theme_options={})
        extension = runpy.run_path(str(ROOT / "tools" / "book_extension.py"))
        extension["add_buttons"](SimpleNamespace(srcdir=tmp_path), config)
        return config.html_theme_options

    return options


@pytest.mark.parametrize(
    "remote",
    [
        "git@github.com:OWNER/NAME.git",
        "https://github.com/OWNER/NAME",
        "https://user:token@github.com/OWNER/NAME.git",
    ],
)
def test_buttons_follow_the_remote_and_branch(buttons, remote):
    options = buttons(remote)
    assert options["repository_url"] == "https://github.com/OWNER/NAME"
    assert options["repository_branch"] == "teach"
    assert options["launch_buttons"]["notebook_interface"] == "jupyterlab"


def test_the_environment_comes_before_the_remote(buttons, monkeypatch):
    monkeypatch.setenv("GITHUB_REPOSITORY", "FORK/NAME")
    monkeypatch.setenv("GITHUB_REF_NAME", "main")
    options = buttons("git@github.com:OWNER/NAME.git")
    assert options["repository_url"] == "https://github.com/FORK/NAME"
    assert options["repository_branch"] == "main"


@pytest.mark.parametrize("remote", [None, "/a/local/clone"])
def test_no_address_is_invented(buttons, remote):
    options = buttons(remote)
    assert not options["repository_url"] and not options["launch_buttons"]
