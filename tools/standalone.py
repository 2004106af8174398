"""Copies of the notebooks that run in any folder, wherever the package is installed.

A chapter imports ``course.py`` from beside it, and some read other files of the repository. A copy
carries those files in one more cell, which unpacks them. The pages' downloads, the assignments and
the notebooks for Colab are all such copies.
"""

import base64
import io
import posixpath
import re
import textwrap
import zipfile
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell

ROOT = Path(__file__).resolve().parents[1]
#: What every copy carries, and what it carries besides if its code has a certain word.
ALWAYS = ("notebooks/*.py", "data/assumptions.csv", "data/paper/*.csv")
BY_WORD = {
    "sweep": ("tools/sweep.py", "tools/sweep_run.ipynb", "book/sweep/*.csv"),
    "findings.png": ("book/_static/findings.png",),
}
#: A Markdown link to a file of the repository.
LOCAL_LINK = re.compile(r'\[(?P<words>[^\[\]]*)\]\((?![a-z]+:|#)(?P<path>[^)\s]+)(?: "[^"]*")?\)')

UNPACK = '''\
# This cell lets the notebook run by itself. It unpacks the book's helpers and tables, which are
# the ZIP file below, into a temporary folder. You need only `pip install` the iesagg package.
import base64
import io
import sys
import tempfile
import zipfile

_book_zip = """
{archive}
"""
_book = tempfile.TemporaryDirectory(prefix="iesagg-book-")
zipfile.ZipFile(io.BytesIO(base64.b64decode(_book_zip))).extractall(_book.name)
sys.path.insert(0, f"{{_book.name}}/notebooks")'''


def tags(cell: NotebookNode) -> list[str]:
    return cell.metadata.get("tags", [])


def files_for(code: str) -> dict[str, bytes]:
    """The files of the repository that this code needs, by their paths in it."""
    patterns = list(ALWAYS)
    for word, more in BY_WORD.items():
        if word in code:
            patterns += more
    files = {path: path.read_bytes() for pattern in patterns for path in ROOT.glob(pattern)}
    return {path.relative_to(ROOT).as_posix(): files[path] for path in sorted(files)}


def unpacking_cell(code: str) -> NotebookNode:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files_for(code).items():
            # A ZipInfo has a fixed date, so the same files always give the same cell.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    lines = textwrap.wrap(base64.b64encode(packed.getvalue()).decode(), 4000)
    # The last of these is how Colab folds a cell.
    folded = {"tags": ["unpack"], "jupyter": {"source_hidden": True}, "cellView": "form"}
    return new_code_cell(UNPACK.format(archive="\n".join(lines)), id="unpack", metadata=folded)


def insert_after_parameters(notebook: NotebookNode, *cells: NotebookNode) -> None:
    """``course.py`` takes the first cell that was run for the parameters, so they stay first."""
    place = next(k for k, cell in enumerate(notebook.cells) if "parameters" in tags(cell)) + 1
    notebook.cells[place:place] = cells


def add_files(notebook: NotebookNode) -> None:
    """Give a notebook the cell that unpacks the files that it needs."""
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    insert_after_parameters(notebook, unpacking_cell(code))


def relink(notebook: NotebookNode, folder: str, online: str | None) -> None:
    """Lead a notebook's links from its ``folder`` to the repository's files ``online``.

    A book that is not published has no address, and there a link becomes its words.
    """

    def absolute(link: re.Match[str]) -> str:
        if online is None:
            return link["words"]
        path, _, heading = link["path"].partition("#")
        address = f"{online}/{posixpath.normpath(f'{folder}/{path}')}"
        if heading and path.endswith(".md"):
            address += f"#{heading.lower()}"
        return f"[{link['words']}]({address})"

    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = LOCAL_LINK.sub(absolute, cell.source)


def download(chapter: Path, online: str | None) -> NotebookNode:
    """The copy of a chapter that its page offers."""
    notebook = nbformat.read(chapter, as_version=4)
    add_files(notebook)
    relink(notebook, "notebooks", online)
    return notebook
