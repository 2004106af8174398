"""From MyST to the stored form, with every number and reference written out."""

import html
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

from prose import index
from prose.myst import roles, to_myst

DIRECTIVE = re.compile(
    r"^(`{3,})\{(exercise|solution-start|solution-end)\} *(.*?)\n(.*?)^\1$", re.M | re.S
)
ROLE = re.compile(r"\{(glue:text|eq|numref|ref|doc|term|cite:[tp])\}`([^`]+)`")
#: A link to a chapter whose words are "Chapter" and a number, or only a number.
CHAPTER_LINK = re.compile(
    r"\[(?P<word>Chapter\s)?\d+\](?P<target>\((?:[\w./]*/)?(?P<number>\d\d)_\w+\.ipynb)"
)


def _cell(source: str, name: str, *tags: str) -> NotebookNode:
    return new_markdown_cell(source, id=name, metadata={"tags": list(tags)} if tags else {})


def _split(cell: NotebookNode) -> Iterator[NotebookNode | None]:
    """A cell of prose, cut at its exercises and solutions. ``None`` marks a solution's end."""
    first, *rest = DIRECTIVE.split(cell.source)
    if first.strip():
        yield NotebookNode(cell | {"source": first.strip()})
    for k in range(0, len(rest), 5):
        _, directive, argument, body, after = rest[k : k + 5]
        if directive == "exercise":
            label, task = re.match(r":label: (\S+)\s+(.*)", body, re.S).groups()
            title = f": {argument}" if argument else ""
            yield _cell(f"### Exercise{title}\n\n{task.strip()}", label, "exercise")
        elif directive == "solution-start":
            heading = _cell("#### Solution", f"{argument}-solution", "solution")
            heading.metadata["jp-MarkdownHeadingCollapsed"] = True
            yield heading
        else:
            yield None
        if after.strip():
            yield _cell(after.strip(), f"{cell.id}-{k // 5}")


def _fold(cell: NotebookNode) -> Iterator[NotebookNode]:
    """A cell of code, folded as the book folds it, and then its figure's caption."""
    tags = set(cell.metadata.get("tags", ()))
    if tags & {"hide-input", "hide-cell", "remove-input", "remove-cell"}:
        cell.metadata["jupyter"] = {"source_hidden": True}
    if tags & {"hide-cell", "remove-cell"} and cell.outputs:
        cell.metadata["jupyter"]["outputs_hidden"] = True
    figure = cell.metadata.get("mystnb", {}).pop("figure", None)
    yield cell
    if figure:
        yield _cell(figure["caption"], figure["name"], "caption")


def arrange(stored: NotebookNode) -> NotebookNode:
    """The chapter with a cell for each exercise, solution and caption, and roles in its prose."""
    notebook = to_myst(stored)
    cells, notebook.cells, solving = notebook.cells, [], False
    for whole in cells:
        for cell in (_split if whole.cell_type == "markdown" else _fold)(whole):
            if cell is None or "solution" in cell.metadata.get("tags", ()):
                solving = cell is not None
            elif solving:
                cell.metadata.setdefault("tags", []).append("solution")
            notebook.cells += [cell] if cell else []
    return notebook


class Book:
    """The chapters in a folder, and how to write out what they and the other pages refer to."""

    def __init__(self, folder: Path = index.ROOT / "notebooks") -> None:
        paths = sorted(folder.glob("[0-9][0-9]_*.ipynb"))
        self.chapters = {path.name: arrange(nbformat.read(path, 4)) for path in paths}
        self.glued = {name: index.glued(notebook) for name, notebook in self.chapters.items()}
        self.targets = {
            label: target
            for name, notebook in self.chapters.items()
            for label, target in index.targets(name, notebook)
        }
        self.tables = {
            cell.id: name
            for name, notebook in self.chapters.items()
            for cell in notebook.cells
            if re.fullmatch(index.TABLE, cell.id)
        }

    def restated(self, path: Path) -> str:
        """What the file of a chapter or a page should hold. An unknown reference stays a role."""
        if path.suffix == ".md":
            return self._text(roles(path.read_text("utf-8")), path)
        notebook = nbformat.from_dict(self.chapters[path.name])
        for cell in notebook.cells:
            if cell.cell_type != "markdown":
                continue
            cell.source = self._text(cell.source, path)
            if target := self.targets.get(cell.id):
                name = f"{target.kind} {target.number}"
                if target.kind == "Figure":
                    cell.source = f"*{name}.* {cell.source}"
                else:
                    cell.source = cell.source.replace(target.kind, name, 1)
        return nbformat.writes(notebook) + "\n"

    def _text(self, text: str, path: Path) -> str:
        def tagged(found: re.Match) -> str:
            return f"\n\\tag{{{self.targets[found[1]].number}}}\n$$ <!-- {found[1]} -->"

        def written(found: re.Match) -> str:
            try:
                return self._role(found[1], found[2], path)
            except KeyError:
                return found[0]

        def renumbered(found: re.Match) -> str:
            return f"[{found['word'] or ''}{int(found['number'])}]{found['target']}"

        text = CHAPTER_LINK.sub(renumbered, ROLE.sub(written, text))
        return text if path.suffix == ".md" else index.EQUATION.sub(tagged, text)

    def _role(self, role: str, content: str, path: Path) -> str:
        chapters, pages = ("../notebooks/", "") if path.suffix == ".md" else ("", "../book/")
        words, name = re.fullmatch(r"(?:(.*?)\s*<)?([^<>]+)>?", content, re.S).groups()
        if role == "glue:text":
            chapter, _, key = content.rpartition("::")
            value = self.glued[Path(chapter or path).name][key.removesuffix(":s")]
            return f'<span data-glue="{content}">{html.escape(value, quote=False)}</span>'
        if role in ("eq", "numref"):
            to = self.targets[name]
            words = f"({to.number})" if role == "eq" else f"{to.kind} {to.number}"
            return f'[{words}]({chapters}{to.chapter}#cell-id={to.cell} "{name}")'
        if role == "ref":
            return f'[{words}]({chapters}{self.tables[name]}#cell-id={name} "{name}")'
        if role == "term":
            term = index.terms()[index.anchor(name).lower()]
            return f"[{words or name}]({pages}glossary.md#{index.anchor(term)})"
        if role == "doc":
            stem = Path(name).name
            if stem[:2].isdigit():
                return f"[{words or f'Chapter {int(stem[:2])}'}]({chapters}{stem}.ipynb)"
            return f"[{words or _title(stem)}]({pages}{stem}.md)"
        links = [_cited(key.strip(), role == "cite:t", pages) for key in content.split(",")]
        return ", ".join(links) if role == "cite:t" else f"({'; '.join(links)})"


def _title(page: str) -> str:
    titles = {path.stem: path for path in (index.ROOT / "book").glob("*.md")}
    return re.search(r"^# (.+)", titles[page].read_text("utf-8"), re.M)[1]


def _cited(key: str, in_sentence: bool, pages: str) -> str:
    entry = index.sources()[key]
    year, doi = entry.fields["year"], entry.fields.get("doi")
    address = f"https://doi.org/{quote(doi)}" if doi else entry.fields.get("url")
    words = index.authors(entry) + (f" ({year})" if in_sentence else f", {year}")
    return f'[{words}]({address or f"{pages}references.bib"} "source {key}")'
