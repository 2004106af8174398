"""A deck of reveal.js slides for each week of the routes in book/teaching.md.

    python tools/slides.py

The slides are cut from the built chapters, so they hold no figure or number of their own.
book/editing.md says which parts of a chapter they show.
"""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from bs4 import BeautifulSoup, Tag
from jinja2 import Environment, FileSystemLoader

TOOLS = Path(__file__).resolve().parent
REVEAL = TOOLS.parent / "labs" / "node_modules" / "reveal.js"
SHOWN = (
    ".predict, figure, div.math[id], blockquote.result, .tag_slide .cell_output, .exercise,"
    "#what-to-remember > ul"
)
#: Two equations share a slide if no more words than this stand between them.
FEW_WORDS = 20


@dataclass(frozen=True)
class Slide:
    """``kind`` is its class in deck.css, and ``source`` its place in the book. The rest is HTML."""

    kind: str
    heading: str
    body: str
    source: str


@dataclass(frozen=True)
class Week:
    """A row of a route. Its chapters are their pages' addresses, as seen from a deck."""

    route: str
    number: str
    file: str
    subject: str
    question: str
    chapters: list[str]


def read(page: Path) -> Tag:
    article = BeautifulSoup(page.read_text("utf-8"), "html.parser").select_one("article")
    for unwanted in article.select(".headerlink, .solution, script"):
        unwanted.extract()
    return article


def weeks(teaching: Tag) -> Iterator[Week]:
    """The weeks that have chapters, in every table whose first column is "Week"."""
    for table in teaching.select("table"):
        heads = [head.get_text(strip=True) for head in table.select("thead th")]
        if heads[:1] != ["Week"]:
            continue
        route = table.find_parent("section")
        for row in table.select("tbody tr"):
            cells = dict(zip(heads, row.select("td"), strict=True))
            number = cells["Week"].get_text(strip=True)
            chapters = [link["href"] for link in cells["Chapters"].select("a")]
            if chapters:
                yield Week(
                    route=heading_of(table).get_text(),
                    number=number,
                    file=f"{route['id']}-{number}.html",
                    subject=cells["Subject"].get_text(),
                    question=cells["Ask first"].get_text(),
                    chapters=chapters,
                )


def heading_of(part: Tag) -> Tag:
    return part.find_previous(["h1", "h2", "h3"])


def with_its_words(equation: Tag) -> str:
    """An equation, the paragraph that leads to it, and one that explains its symbols."""
    parts = [equation]
    before = equation.find_previous_sibling()
    if before and before.name == "p":
        parts.insert(0, before)
    after = equation.find_next_sibling()
    if after and after.name == "p" and after.get_text().startswith("where"):
        parts.append(after)
    return "".join(map(str, parts))


def runs_on(part: Tag, previous: Tag) -> bool:
    """Whether an equation follows another so closely that the two belong on one slide."""
    between = part.find_previous_sibling()
    if not (is_equation(part) and is_equation(previous) and between and between.name == "p"):
        return False
    words = between.get_text().split()
    is_short = len(words) <= FEW_WORDS and words[0] != "where"
    return is_short and between.find_previous_sibling() is previous


def is_equation(part: Tag) -> bool:
    return "math" in part.get("class", [])


def introduced(output: Tag) -> str:
    """What a cell prints, under the paragraph that leads to the cell."""
    before = output.find_parent(class_="cell").find_previous_sibling()
    while before and {"cell", "predict"} & set(before.get("class", [])):
        before = before.find_previous_sibling()
    return f"{before}{output}" if before and before.name == "p" else str(output)


def slide_of(part: Tag, address: str) -> Slide:
    heading = heading_of(part).decode_contents()
    source = f"{address}#{part.get('id') or part.find_parent('section')['id']}"
    classes = part.get("class", [])
    if part.name == "figure":
        return Slide("figure", heading, str(part), source)
    if is_equation(part):
        return Slide("equation", heading, with_its_words(part), source)
    if "cell_output" in classes:
        return Slide("output", heading, introduced(part), source)
    if "predict" in classes:
        return Slide("question", "Predict", f"<p>{part.decode_contents()}</p>", source)
    return Slide("text", heading, str(part), source)


def chapter_slides(article: Tag, address: str) -> list[Slide]:
    """A chapter's title and opening question, and then what it shows, in its own order."""
    for link in article.select("a[href]"):
        if link["href"].startswith("#"):
            link["href"] = address + link["href"]
        elif not link["href"].startswith(("../", "http")):
            link["href"] = f"../notebooks/{link['href']}"
    # reveal.js takes every section for a slide.
    for section in article.select(".exercise section"):
        section.unwrap()
    opening = article.h1.find_next_siblings("p")
    bold = [words for paragraph in opening for words in paragraph.select("strong")]
    questions = [words.decode_contents() for words in bold if words.get_text().endswith("?")]
    asked = "".join(f"<p>{text[0].upper()}{text[1:]}</p>" for text in questions[:1])
    slides = [Slide("title", article.h1.decode_contents(), asked, address)]
    for later in article.select(".exercise")[1:]:
        later.extract()
    shown = article.select(SHOWN)
    previous = article.h1
    for part in shown:
        if any(parent is other for parent in part.parents for other in shown):
            continue
        slide = slide_of(part, address)
        if runs_on(part, previous):
            slides[-1] = replace(slides[-1], body=slides[-1].body + slide.body)
        else:
            slides.append(slide)
        previous = part
    return slides


def write(site: Path) -> None:
    """Write the decks and their list into the folder ``slides`` of a built book."""
    folder = site / "slides"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name in "dist/reveal.js", "dist/reveal.css":
        shutil.copy(REVEAL / name, folder)
    shutil.copy(REVEAL / "LICENSE", folder / "reveal-LICENSE.txt")
    for name in "deck.js", "deck.css":
        shutil.copy(TOOLS / "deck" / name, folder)

    templates = Environment(loader=FileSystemLoader(TOOLS / "deck"), autoescape=True)
    route = list(weeks(read(site / "book" / "teaching.html")))
    addresses = {address for week in route for address in week.chapters}
    slides = {address: chapter_slides(read(folder / address), address) for address in addresses}
    for week in route:
        shown = [slide for address in week.chapters for slide in slides[address]]
        deck = templates.get_template("deck.html").render(week=week, slides=shown)
        (folder / week.file).write_text(deck, "utf-8")
    index = templates.get_template("index.html").render(weeks=route)
    (folder / "index.html").write_text(index, "utf-8")


if __name__ == "__main__":
    write(TOOLS.parent / "_build" / "html")
