"""The page that leads from each item of the paper to our counterpart."""

import re
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_notebook
from prose.myst import label_tables, roles
from prose.plain import Book

PAGE = Path(__file__).resolve().parents[2] / "book" / "paper.md"
ITEMS = [
    *(f"Eq. {number}" for number in range(1, 34)),
    *(f"Figure {number}" for number in [*range(1, 11), "A1"]),
    *(f"Table {number}" for number in (1, 2, "A1", "A2", "A3")),
]
LINK = re.compile(r'\]\(\.\./notebooks/(\S+)#cell-id=(\S+) "([\w-]+)"\)')
#: The item, and the column "Ours".
ROWS = re.findall(
    r"^\| ((?:Eq\.|Figure|Table) [^|]+) \|[^|]*\|([^|]*)\|", PAGE.read_text("utf-8"), re.M
)


@pytest.fixture(scope="module")
def book():
    return Book()


def test_every_item_has_one_row_in_the_papers_order():
    assert [item for item, _ in ROWS] == ITEMS


@pytest.mark.parametrize("item", ITEMS)
def test_an_item_links_to_one_of_ours_of_the_same_kind(book, item):
    word, number = item.split()
    links = LINK.findall(dict(ROWS)[item])
    assert links
    for chapter, cell, label in links:
        if word == "Table":
            assert cell == label == f"paper-table-{number.lower()}"
            assert book.tables[label] == chapter
        else:
            target = book.targets[label]
            assert target.kind == {"Eq.": "Equation", "Figure": "Figure"}[word]
            assert (target.chapter, target.cell) == (chapter, cell)


@pytest.mark.parametrize("item", [item for item in ITEMS if item.startswith("Figure")])
def test_our_caption_names_the_papers_figure(book, item):
    chapter, label, _ = LINK.search(dict(ROWS)[item]).groups()
    (caption,) = (cell for cell in book.chapters[chapter].cells if cell.id == label)
    assert re.search(rf"(paper's|its) {item}\b", " ".join(caption.source.split()))


def test_every_link_of_the_page_has_its_target():
    links = re.findall(r"\]\((?!https?:)([^\s)#]+)(?:#cell-id=(\S+))?", PAGE.read_text("utf-8"))
    assert len(links) > len(ITEMS)
    for name, cell in links:
        text = (PAGE.parent / name).read_text("utf-8")
        assert not cell or f'"id": "{cell}"' in text, f"{name} has no cell {cell}"


def test_a_link_to_a_table_is_written_out_and_comes_back(tmp_path):
    notebook = new_notebook(cells=[new_code_cell("table", id="paper-table-9")])
    nbformat.write(notebook, tmp_path / "03_toy.ipynb")
    page = tmp_path / "page.md"
    page.write_text("{ref}`ours <paper-table-9>`")
    written = Book(tmp_path).restated(page)
    assert written == '[ours](../notebooks/03_toy.ipynb#cell-id=paper-table-9 "paper-table-9")'
    assert roles(written) == page.read_text()
    label_tables(notebook)
    assert [cell.source for cell in notebook.cells] == ["(paper-table-9)=", "table"]
