"""The book cut into sections and their paragraphs, for ``search.js`` to rank and to link to."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

#: Stands for a formula in a text. The formulas are kept apart, to be typeset and not searched.
FORMULA = "\N{OBJECT REPLACEMENT CHARACTER}"
BLOCKS = (nodes.paragraph, nodes.caption, nodes.row, nodes.literal_block)
#: A search should neither give a solution away, nor lead to something folded.
UNSEEN = {"solution", "toctree-wrapper", "output", "tag_hide-cell"}
#: How a row of book/paper.md begins.
PAPERS_ITEM = re.compile(r"(Eq\.|Figure|Table)\s+A?\d+")

#: Each page's sections, as Sphinx writes them.
sections: dict[str, list[dict[str, Any]]] = {}


@dataclass(frozen=True)
class Heading:
    kind: str
    title: nodes.Element
    anchor: str


def _text(node: nodes.Node) -> str:
    if isinstance(node, nodes.Text):
        return node.astext()
    if isinstance(node, nodes.math):
        return FORMULA
    if isinstance(node, nodes.raw | nodes.math_block):
        return ""
    if isinstance(node, nodes.row):
        return " · ".join(filter(None, map(_text, node.children)))
    return "".join(map(_text, node.children))


def _heading(node: nodes.Element, numbered: dict[str, str]) -> Heading | None:
    """The heading of a node that is a result by itself."""
    for anchor in node["ids"]:
        if anchor in numbered:
            title = numbered[anchor]
            if name := node.next_node(lambda part: part.tagname == "exercise_subtitle"):
                title += f": {name.astext()}"
            return Heading("numbered", nodes.inline(text=title), anchor)
    in_paper = isinstance(node, nodes.row) and Path(node.document["source"]).name == "paper.md"
    if in_paper and (item := PAPERS_ITEM.match(node[0].astext())):
        node["ids"].append(nodes.make_id(f"row {item[0]}"))
        return Heading("item", nodes.inline(text=item[0]), node["ids"][0])
    if isinstance(node, nodes.section) and node.children and isinstance(node[0], nodes.title):
        return Heading("section", node[0], node["ids"][0])
    if isinstance(node, nodes.definition_list_item) and node[0]["ids"]:
        return Heading("term", node[0], node[0]["ids"][0])
    if isinstance(node, addnodes.desc) and node[0]["ids"]:
        return Heading("name", nodes.inline(text=node[0]["ids"][0]), node[0]["ids"][0])
    return None


def _words(node: nodes.Element) -> dict[str, Any]:
    return {
        "text": " ".join(_text(node).split()),
        "formulas": [formula.astext() for formula in node.findall(nodes.math)],
    }


def _walk(
    node: nodes.Element, blocks: list, numbers: Iterator[int], numbered: dict[str, str]
) -> Iterator[dict[str, Any]]:
    """Yield the sections within a node, and add its own paragraphs to ``blocks``."""
    for child in node.children:
        if not isinstance(child, nodes.Element) or UNSEEN & set(child["classes"]):
            continue
        within = blocks
        if heading := _heading(child, numbered):
            within = []
            title = _words(heading.title)
            yield {"kind": heading.kind, "anchor": heading.anchor, "title": title, "blocks": within}
        if isinstance(child, BLOCKS):
            within += _block(child, numbers)
        else:
            yield from _walk(child, within, numbers, numbered)


def _block(node: nodes.Element, numbers: Iterator[int]) -> list[dict[str, Any]]:
    around, parent = set(), node
    while parent := parent.parent:
        around |= set(parent["classes"])
    code = isinstance(node, nodes.literal_block)
    if code and "tag_hide-input" in around:
        return []
    # Sphinx writes no id on a caption, so that leads to its figure.
    holder = node.parent if isinstance(node, nodes.caption) else node
    if not holder["ids"]:
        holder["ids"].append(f"passage-{next(numbers)}")
    stressed = node.findall(lambda part: isinstance(part, nodes.strong | nodes.emphasis))
    links = [
        {"address": link["refuri"], "text": link.astext()}
        for link in node.findall(nodes.reference)
        if link.get("refuri") and "://" not in link["refuri"]
    ]
    block = {
        "anchor": holder["ids"][0],
        "aside": code or "exercise" in around,
        "stressed": " ".join(map(_text, stressed)),
        "links": links,
    }
    return [_words(node) | block]


def collect(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Note a page's sections, and give each of its paragraphs an address."""
    if app.builder.name != "html":
        return
    title = app.env.titles[page].astext()
    number = app.env.toc_secnumbers.get(page, {}).get("")
    about = {
        "address": app.builder.get_target_uri(page),
        "page": f"{number[0]}. {title}" if number else title,
        "chapter": str(app.env.doc2path(page)).endswith(".ipynb"),
    }
    numbered = {
        anchor: f"{kind.capitalize()} {'.'.join(map(str, digits))}"
        for kind in ("figure", "exercise")
        for anchor, digits in app.env.toc_fignumbers.get(page, {}).get(kind, {}).items()
    }
    sections[page] = [about | section for section in _walk(tree, [], count(1), numbered)]


def write(app: Sphinx, error: Exception | None) -> None:
    """A script, since a page that is opened from a file can load nothing else."""
    if error is None and sections:
        found = [section for page in sorted(sections) for section in sections[page]]
        text = json.dumps(found, ensure_ascii=False, separators=(",", ":"))
        path = Path(app.outdir) / "_static" / "passages.js"
        path.write_text(f"const SECTIONS = {text};\n", encoding="utf-8")
