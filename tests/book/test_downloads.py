"""The chapter that a page offers runs in an empty folder."""

import os

import nbformat
import pytest
from assignments import LINK
from browser import built
from bs4 import BeautifulSoup
from nbclient import NotebookClient
from standalone import ROOT, download

CHAPTERS = sorted((ROOT / "notebooks").glob("*.ipynb"))
# The chapters' cache, read before conftest.py swaps it for an empty one.
CACHE = os.environ.get("IESAGG_CACHE", str(ROOT / ".cache"))
each_chapter = pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)


def run(notebook, folder, monkeypatch):
    """Execute a notebook where only the package can be imported."""
    monkeypatch.setenv("IESAGG_CACHE", CACHE)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()


def prose(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


def test_the_tour_runs_as_its_page_offers_it(tmp_path, monkeypatch):
    page = built("notebooks/01_tour")
    button = BeautifulSoup(page.read_text("utf-8"), "html.parser").select_one("a[href$='.ipynb']")
    run(nbformat.read(page.parent / button["href"], 4), tmp_path, monkeypatch)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.long
@each_chapter
def test_a_download_runs_to_its_end(path, tmp_path, monkeypatch):
    run(download(path, None), tmp_path, monkeypatch)
    assert list(tmp_path.iterdir()) == []


@each_chapter
def test_a_download_has_no_link_to_a_file_beside_it(path):
    for online in None, "https://github.com/OWNER/NAME/blob/main":
        assert all(link.startswith("#") for link in LINK.findall(prose(download(path, online))))


def test_a_link_leads_to_the_published_repository():
    text = prose(download(CHAPTERS[0], "https://github.com/OWNER/NAME/blob/main"))
    assert "[IES](https://github.com/OWNER/NAME/blob/main/book/glossary.md#ies)" in text
