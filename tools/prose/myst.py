"""From the stored form to MyST, so that Sphinx numbers, links and folds things its own way."""

import copy
import re
import textwrap

from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

from prose.index import TABLE, terms

CITED = r'\[[^\]]+\]\(\S+ "source \w+"\)'


def roles(text: str) -> str:
    """Numbers, references and equation labels as roles. Other links need no change."""

    def cite(found: re.Match) -> str:
        keys = ",".join(re.findall(r'"source (\w+)"', found[0]))
        return f"{{cite:{'p' if found[0][0] == '(' else 't'}}}`{keys}`"

    def term(found: re.Match) -> str:
        name = terms().get(found[2].lower(), found[2])
        return f"{{term}}`{name}`" if found[1] == name else f"{{term}}`{found[1]} <{name}>`"

    text = re.sub(r'<span data-glue="([^"]+)">[^<]*</span>', r"{glue:text}`\1`", text)
    text = re.sub(r'\[\([\d.]+\)\]\(\S+ "([\w-]+)"\)', r"{eq}`\1`", text)
    text = re.sub(r'\[(?:Figure|Exercise) [\d.]+\]\(\S+ "([\w-]+)"\)', r"{numref}`\1`", text)
    text = re.sub(rf'\[([^\[\]]+)\]\(\S+ "({TABLE})"\)', r"{ref}`\1 <\2>`", text)
    text = re.sub(rf"\((?=\[[^\](]+\]){CITED}(?:; {CITED})*\)|{CITED}", cite, text)
    text = re.sub(r"\[([^\[\]]+)\]\([\w./]*glossary\.md#([^)]+)\)", term, text)
    return re.sub(r"\\tag\{[\d.]+\}\n\$\$ <!-- ([\w-]+) -->", r"$$ (\1)", text)


def glossary(text: str) -> str:
    """The glossary's headings as the entries of Sphinx's directive."""
    head, *parts = re.split(r"^## (.+)\n\n", text, flags=re.M)
    pairs = zip(parts[::2], parts[1::2], strict=True)
    entries = "".join(f"{term}\n{textwrap.indent(body, '  ')}" for term, body in pairs)
    return f"{head}```{{glossary}}\n{entries}```\n"


def label_tables(notebook: NotebookNode) -> None:
    """Put a target before each of the paper's tables, so that a page can link to it."""
    cells, notebook.cells = notebook.cells, []
    for cell in cells:
        if re.fullmatch(TABLE, cell.id):
            notebook.cells.append(new_markdown_cell(f"({cell.id})="))
        notebook.cells.append(cell)


def to_myst(stored: NotebookNode) -> NotebookNode:
    """A copy with roles in its prose, captions in its figures, and exercises as directives."""
    notebook = copy.deepcopy(stored)
    cells, notebook.cells, solving = notebook.cells, [], False
    for cell in cells:
        tags = cell.metadata.pop("tags", [])
        cell.metadata.pop("jupyter", None)
        if kept := [tag for tag in tags if tag not in ("exercise", "solution")]:
            cell.metadata["tags"] = kept
        if solving and "solution" not in tags:
            notebook.cells.append(new_markdown_cell("```{solution-end}\n```"))
        solving = "solution" in tags
        if cell.cell_type == "markdown":
            cell.source = roles(cell.source)
        if "caption" in tags:
            caption = re.sub(r"^\*Figure [\d.]+\* ", "", cell.source)
            figure = {"caption": caption, "name": cell.id}
            notebook.cells[-1].metadata.setdefault("mystnb", {})["figure"] = figure
            continue
        if "exercise" in tags:
            title, task = re.match(r"### Exercise [\d.]+:?(.*)\n\n((?s:.*))", cell.source).groups()
            fence = "````" if "```" in task else "```"
            cell.source = f"{fence}{{exercise}}{title}\n:label: {cell.id}\n{task}\n{fence}"
        elif solving and cell.id.endswith("-solution"):
            cell.metadata = NotebookNode()
            label = cell.id.removesuffix("-solution")
            cell.source = f"```{{solution-start}} {label}\n:class: dropdown\n```"
        notebook.cells.append(cell)
    if solving:
        notebook.cells.append(new_markdown_cell("```{solution-end}\n```"))
    return notebook
