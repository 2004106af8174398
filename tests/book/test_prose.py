"""The prose as it is stored, which JupyterLab shows, against the run and the built book."""

import re
from pathlib import Path

import nbformat
import pytest
from browser import missing
from bs4 import BeautifulSoup
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from prose.myst import roles, to_myst
from prose.plain import Book

ROOT = Path(__file__).resolve().parents[2]
CHAPTERS = sorted((ROOT / "notebooks").glob("*.ipynb"))
PAGES = sorted((ROOT / "book").glob("*.md"))
EXERCISE = """```{exercise}
:label: ex-one
Find $x$.
```

```{solution-start} ex-one
:class: dropdown
```

It is two."""


@pytest.fixture(scope="module")
def book():
    return Book()


def prose_of(path):
    if path.suffix == ".md":
        return path.read_text("utf-8")
    cells = nbformat.read(path, 4).cells
    return "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


def glue_cell(value):
    glued = new_output("display_data", {"text/plain": f"cost = {value}"})
    glued.metadata["scrapbook"] = {"name": "cost"}
    return new_code_cell("glue()", outputs=[glued], metadata={"tags": ["remove-cell"]})


def stored(folder, *cells):
    """A third chapter of these cells, as it is stored."""
    path = folder / "03_toy.ipynb"
    cells = [new_markdown_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    nbformat.write(new_notebook(cells=cells), path)
    path.write_text(Book(folder).restated(path), "utf-8")
    return path


@pytest.mark.parametrize("path", CHAPTERS + PAGES, ids=lambda path: path.stem)
def test_numbers_and_references_are_those_of_the_stored_run(book, path):
    fresh = book.restated(path).splitlines()
    assert path.read_text("utf-8").splitlines() == fresh, "Run tools/refresh.py --prose on it."
    assert not re.findall(r"\{[a-z:]+\}`[^`]+`", prose_of(path))


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_needs_nothing_that_jupyterlab_lacks(path):
    prose = prose_of(path)
    assert not re.findall(r"^(?:```+\{.*|:::.*|: .*|\(.*\)=|\$\$ \(.*)$", prose, re.M)
    for name, cell in re.findall(r"\]\((?!https?:)([^\s)#]+)(?:#cell-id=(\S+))?", prose):
        assert (path.parent / name).is_file(), name
        assert not cell or f'"id": "{cell}"' in (path.parent / name).read_text("utf-8")


def test_the_book_numbers_equations_figures_and_exercises_alike(book):
    pages = {name: ROOT / "_build/html/notebooks" / f"{name[:-6]}.html" for name in book.chapters}
    if not all(page.exists() for page in pages.values()):
        missing("The book is not built: run `make html`.")
    pages = {k: BeautifulSoup(page.read_text("utf-8"), "html.parser") for k, page in pages.items()}
    assert len(book.targets) > 100
    for label, target in book.targets.items():
        found = pages[target.chapter].find(id=[label, f"equation-{label}"])
        shown = found.select(".eqno, .caption-number")[0].get_text()
        assert re.search(r"\d+\.\d+", shown)[0] == target.number, label


def test_a_stale_number_is_found_and_mended(tmp_path):
    path = stored(tmp_path, glue_cell("1,200"), "It costs {glue:text}`cost` CNY.")
    assert prose_of(path) == 'It costs <span data-glue="cost">1,200</span> CNY.'
    path.write_text(path.read_text().replace("cost = 1,200", "cost = <5"))
    fresh = Book(tmp_path).restated(path)
    assert fresh != path.read_text() and "&lt;5</span>" in fresh


@pytest.mark.parametrize(
    "myst, shown",
    [
        ("$$\nx = 1\n$$ (eq-one)\n\nBy {eq}`eq-one`.", "$$\nx = 1\n\\tag{3.1}\n$$\n\nBy (3.1)."),
        ("{cite:t}`owen1975` shows", "Owen (1975) shows"),
        ("({cite:t}`owen1975`)", "(Owen (1975))"),
        ("{cite:p}`owen1975,dou2026`", "(Owen, 1975; Dou et al., 2026)"),
        ("its {term}`Shapley value`", "its Shapley value"),
        ("{term}`the plan <least-cost plan>`", "the plan"),
        ("{glue:text}`unknown` stays", "{glue:text}`unknown` stays"),
    ],
)
def test_a_role_is_written_out_and_comes_back(tmp_path, myst, shown):
    prose = prose_of(stored(tmp_path, myst))
    assert re.sub(r"\[(.*?)\]\(.*?\)| <!--.*?-->", r"\1", prose) == shown
    assert roles(prose) == myst


def test_a_link_to_a_chapter_reads_as_its_number(tmp_path):
    assert prose_of(stored(tmp_path, "{doc}`14_network`")) == "[Chapter 14](14_network.ipynb)"


@pytest.mark.parametrize(
    "link, words",
    [
        ("[Chapter 9](14_network.ipynb)", "Chapter 14"),
        ("[Chapter 11](../notebooks/04_duality.ipynb#exercises)", "Chapter 4"),
        ("[9](14_network.ipynb)", "14"),
        ("[bus 9](14_network.ipynb)", "bus 9"),
    ],
)
def test_a_stored_link_takes_its_number_from_its_target(tmp_path, link, words):
    assert prose_of(stored(tmp_path, link)) == f"[{words}]{link.partition(']')[2]}"


def test_captions_and_solutions_get_cells_of_their_own_and_come_back(tmp_path):
    figure = {"mystnb": {"figure": {"caption": "A line.", "name": "fig-one"}}}
    drawn = new_code_cell("plot()", metadata=figure)
    path = stored(tmp_path, EXERCISE, drawn, "```{solution-end}\n```\n\nSee {numref}`fig-one`.")
    notebook = nbformat.read(path, 4)
    assert [(cell.source[:16], cell.metadata.get("tags")) for cell in notebook.cells] == [
        ("### Exercise 3.1", ["exercise"]),
        ("#### Solution", ["solution"]),
        ("It is two.", ["solution"]),
        ("plot()", ["solution"]),
        ("*Figure 3.1.* A ", ["caption", "solution"]),
        ("See [Figure 3.1]", None),
    ]
    assert Book(tmp_path).restated(path) == path.read_text("utf-8")
    *before, code, end, _ = to_myst(notebook).cells
    assert "\n\n".join(cell.source for cell in before) == EXERCISE
    assert code.metadata == figure and end.source == "```{solution-end}\n```"
