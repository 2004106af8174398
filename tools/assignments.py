"""Write each chapter's exercises as a notebook without solutions, in assignments/.

    python tools/assignments.py notebooks/03_site.ipynb ...

An assignment holds the chapter's parameters and imports, and then the cells with these tags:

    setup     code from the chapter that the exercises need
    exercise  a statement, which quotes the name of each answer in backticks
    given     that exercise's starter code
    check     assertions on its answers, with hints for messages

Cells tagged "solution" are otherwise left out, and each answer that they assign becomes a blank.
A notebook that somebody has worked in is not overwritten.
"""

import ast
import hashlib
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path

import nbformat
from IPython.core.inputtransformer2 import TransformerManager
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from standalone import add_files, tags

FOLDER = Path(__file__).resolve().parents[1] / "assignments"
LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)\s]+")

OPENING = """\
# Assignment {number}: {title}

These are the exercises of [Chapter {number}](../notebooks/{name}), without their solutions.

Run the cells under "Setting up" first. In each exercise, replace every `...` by your answer, with
as much code before it as you need. Then run the check below it, which says whether the answer is
right and gives a hint if it is not. The exercises do not depend on one another."""

SETTING_UP = """\
## Setting up

This notebook runs in any folder, wherever the `iesagg` package is installed. The code in this
section comes from the chapter, which explains it."""


@dataclass
class Exercise:
    statement: str
    given: list[str] = field(default_factory=list)
    solution: list[str] = field(default_factory=list)
    explanation: list[str] = field(default_factory=list)
    checks: list[NotebookNode] = field(default_factory=list)

    @property
    def check(self) -> str:
        return "\n".join(cell.source for cell in self.checks)

    @property
    def answers(self) -> list[str]:
        """The names that the statement quotes, the solution assigns and the check reads."""
        nodes = ast.walk(parse(self.check))
        read = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}
        names = read & assigned("\n".join(self.solution))
        quoted = re.findall(r"\w+", " ".join(re.findall(r"`+([^`]+)`+", self.statement)))
        return [name for name in dict.fromkeys(quoted) if name in names]

    @property
    def blanks(self) -> str:
        """A line for each answer that the starter code does not already set out."""
        started = assigned("\n".join(self.given))
        lines = [f"{name} = ..." for name in self.answers if name not in started]
        return "\n".join(["# Your work goes here.", *lines])


def parse(source: str) -> ast.Module:
    return ast.parse(TransformerManager().transform_cell(source))


def assigned(source: str) -> set[str]:
    """The names that code binds outside its functions and comprehensions."""

    def within(node: ast.AST) -> set[str]:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            return {node.name}
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            return {node.id}
        inner = () if isinstance(node, ast.comprehension) else ast.iter_child_nodes(node)
        return {name for child in inner for name in within(child)}

    return within(parse(source))


def exercises(chapter: NotebookNode) -> list[Exercise]:
    found: list[Exercise] = []
    for cell in chapter.cells:
        if "exercise" in tags(cell):
            found.append(Exercise(cell.source))
        elif "given" in tags(cell):
            found[-1].given.append(cell.source)
        elif "check" in tags(cell):
            found[-1].checks.append(cell)
        elif "solution" in tags(cell):
            part = found[-1].solution if cell.cell_type == "code" else found[-1].explanation
            part.append(cell.source)
    return found


def relinked(source: str, chapter: str) -> str:
    """A chapter's Markdown, with its links leading from assignments/ to the same places."""

    def moved(link: re.Match[str]) -> str:
        if link[0].startswith("../"):
            return link[0]
        return f"../notebooks/{chapter if link[0].startswith('#') else ''}{link[0]}"

    return LINK.sub(moved, source)


def assignment(path: Path) -> NotebookNode:
    chapter = nbformat.read(path, as_version=4)
    parameters, imports, *rest = (cell for cell in chapter.cells if cell.cell_type == "code")
    title = re.findall(r"^# (.+)", chapter.cells[0].source, re.MULTILINE)[0]
    cells = [
        new_markdown_cell(OPENING.format(number=int(path.name[:2]), title=title, name=path.name)),
        new_markdown_cell(SETTING_UP),
        new_code_cell(parameters.source, metadata={"tags": ["parameters"]}),
        new_code_cell("%load_ext answers"),
        new_code_cell(imports.source),
        *(new_code_cell(cell.source) for cell in rest if "setup" in tags(cell)),
        new_markdown_cell("## Exercises"),
    ]
    for exercise in exercises(chapter):
        cells += [
            new_markdown_cell(
                relinked(exercise.statement, path.name), metadata={"tags": ["exercise"]}
            ),
            *(new_code_cell(source) for source in exercise.given),
            new_code_cell(exercise.blanks),
            new_code_cell(
                f"%%check {' '.join(exercise.answers)}\n{exercise.check}",
                metadata={"tags": ["check"], "jupyter": {"source_hidden": True}},
            ),
        ]
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    notebook = new_notebook(cells=cells, metadata={"kernelspec": chapter.metadata.kernelspec})
    add_files(notebook)
    notebook.metadata["as_issued"] = digest(notebook)
    return notebook


def digest(notebook: NotebookNode) -> str:
    return hashlib.sha256(repr([cell.source for cell in notebook.cells]).encode()).hexdigest()


def write(path: Path, folder: Path) -> str:
    """Write a chapter's assignment, and say what was done."""
    target = folder / path.name
    if target.exists():
        there = nbformat.read(target, as_version=4)
        if there.metadata.get("as_issued") != digest(there):
            return f"Kept {target}, which has been edited. Move it away to get a blank one."
    folder.mkdir(parents=True, exist_ok=True)
    nbformat.write(assignment(path), target)
    return f"Wrote {target}"


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(write(Path(name), FOLDER))
