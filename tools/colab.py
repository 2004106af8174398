"""Write the copies of the chapters and assignments that Colab opens, in _build/colab.

    python tools/colab.py

They are the copies of ``standalone.py``, with a cell that installs the package. That cell must name
the repository, which only a published book knows.
"""

import sys
from pathlib import Path

import nbformat
from assignments import assignment
from launchers import git, repository
from nbformat.v4 import new_code_cell, new_markdown_cell
from standalone import ROOT, download, insert_after_parameters, relink

ADVICE = """\
> **On Colab**, the next cell installs the book's package. Run it once in each session, after the
> cell above. If an import then fails, restart the session and run all cells again. Nothing has
> been solved in advance here, so start with `days = 3`."""

# Pinned versions would replace the libraries that Colab has loaded already, and force a restart.
INSTALL = "%pip install --quiet git+{address}@{commit}"


def write(chapter: Path, out: Path, address: str, commit: str) -> None:
    online = f"{address}/blob/{commit}"
    exercises = assignment(chapter)
    relink(exercises, "assignments", online)
    copies = {"notebooks": download(chapter, online), "assignments": exercises}
    for folder, notebook in copies.items():
        install = new_code_cell(INSTALL.format(address=address, commit=commit), id="colab-install")
        insert_after_parameters(notebook, new_markdown_cell(ADVICE, id="colab"), install)
        (out / folder).mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, out / folder / chapter.name)


if __name__ == "__main__":
    found, head = repository(ROOT), git(ROOT, "rev-parse", "HEAD")
    if not found or not head:
        sys.exit("Colab needs the book on GitHub, and this is no clone of a GitHub repository.")
    for path in sorted((ROOT / "notebooks").glob("[0-9][0-9]_*.ipynb")):
        write(path, ROOT / "_build" / "colab", found[0], head)
