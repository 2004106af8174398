"""What prose may refer to: glued numbers, equations, figures, exercises, sources and terms."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from urllib.parse import quote

from nbformat import NotebookNode
from pybtex.database import Entry, parse_file
from pybtex.richtext import Text

ROOT = Path(__file__).resolve().parents[2]
EQUATION = re.compile(r"\s*\$\$ \(([\w-]+)\)$", re.M)
#: The id of a cell that shows one of the paper's tables, which is also its label.
TABLE = r"paper-table-\w+"


@dataclass(frozen=True)
class Target:
    """A numbered thing, and the cell that holds it."""

    kind: str
    number: str
    chapter: str
    cell: str


def targets(chapter: str, notebook: NotebookNode) -> Iterator[tuple[str, Target]]:
    """The labels of a chapter that ``plain.arrange`` has laid out, numbered as Sphinx does."""
    count: Counter[str] = Counter()
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", ())
        labels = [("Equation", label) for label in EQUATION.findall(cell.source)]
        labels += [("Figure", cell.id)] * ("caption" in tags)
        labels += [("Exercise", cell.id)] * ("exercise" in tags)
        for kind, label in labels:
            count[kind] += 1
            yield label, Target(kind, f"{int(chapter[:2])}.{count[kind]}", chapter, cell.id)


def glued(notebook: NotebookNode) -> dict[str, str]:
    """The texts that ``course.glue`` left in a chapter's outputs."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    texts = (o.data["text/plain"] for o in outputs if "scrapbook" in o.get("metadata", {}))
    return dict(text.split(" = ", 1) for text in texts)


@cache
def terms() -> dict[str, str]:
    """The glossary's terms, by their headings' anchors in lower case."""
    found = re.findall(r"^## (.+)$", (ROOT / "book" / "glossary.md").read_text("utf-8"), re.M)
    return {anchor(term).lower(): term for term in found}


def anchor(heading: str) -> str:
    return quote("-".join(heading.split()))


@cache
def sources() -> dict[str, Entry]:
    return dict(parse_file(ROOT / "book" / "references.bib", encoding="utf-8").entries)


def authors(entry: Entry) -> str:
    people = entry.persons.get("author") or entry.persons["editor"]
    names = [str(Text.from_latex(" ".join(p.prelast_names + p.last_names))) for p in people]
    return " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
