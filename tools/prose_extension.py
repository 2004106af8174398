"""The Sphinx extension that hands the stored prose to MyST."""

from html import escape

import nbformat
from nbformat.v4 import new_markdown_cell
from prose.myst import glossary, label_tables, roles, to_myst
from sphinx.application import Sphinx

CHECK_PROMPTS = {"code_prompt_show": "Show the check", "code_prompt_hide": "Hide the check"}


def with_predictions(cells: list[nbformat.NotebookNode]) -> list[nbformat.NotebookNode]:
    """Put the question of a cell's ``predict`` before it: hidden in the page, for the slides."""
    result = []
    for cell in cells:
        if question := cell.metadata.get("predict"):
            hidden = f'<div class="predict" hidden>{escape(question)}</div>'
            result.append(new_markdown_cell(hidden))
        result.append(cell)
    return result


def read_as_myst(app: Sphinx, docname: str, source: list[str]) -> None:
    if str(app.env.doc2path(docname)).endswith(".ipynb"):
        notebook = to_myst(nbformat.reads(source[0], 4))
        for cell in notebook.cells:
            if "check" in cell.metadata.get("tags", ()):
                cell.metadata.setdefault("mystnb", {}).update(CHECK_PROMPTS)
        notebook.cells = with_predictions(notebook.cells)
        label_tables(notebook)
        source[0] = nbformat.writes(notebook)
    else:
        source[0] = roles(glossary(source[0]) if docname == "book/glossary" else source[0])


def setup(app: Sphinx) -> dict[str, bool]:
    # Before the extensions that read a figure's caption from its cell.
    app.connect("source-read", read_as_myst, priority=100)
    return {"parallel_read_safe": True}
