"""The Sphinx extension that hands the stored prose to MyST."""

import nbformat
from prose.myst import glossary, label_tables, roles, to_myst
from sphinx.application import Sphinx

CHECK_PROMPTS = {"code_prompt_show": "Show the check", "code_prompt_hide": "Hide the check"}


def read_as_myst(app: Sphinx, docname: str, source: list[str]) -> None:
    if str(app.env.doc2path(docname)).endswith(".ipynb"):
        notebook = to_myst(nbformat.reads(source[0], 4))
        label_tables(notebook)
        for cell in notebook.cells:
            if "check" in cell.metadata.get("tags", ()):
                cell.metadata.setdefault("mystnb", {}).update(CHECK_PROMPTS)
        source[0] = nbformat.writes(notebook)
    else:
        source[0] = roles(glossary(source[0]) if docname == "book/glossary" else source[0])


def setup(app: Sphinx) -> dict[str, bool]:
    # Before the extensions that read a figure's caption from its cell.
    app.connect("source-read", read_as_myst, priority=100)
    return {"parallel_read_safe": True}
