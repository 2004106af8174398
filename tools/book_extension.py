"""The book's Sphinx extension, for its buttons, downloads, search, sliders and styles."""

from pathlib import Path

import nbformat
import passages
from docutils import nodes
from launchers import add_buttons, add_colab_button
from sliders import add_sliders
from sphinx.application import Sphinx
from sphinx.config import Config
from standalone import download


def drop_top_bar(app: Sphinx, config: Config) -> None:
    """The parent theme would add a bar with a second search box and a second menu button."""
    config.html_theme_options["navbar_persistent"] = []


def unlink_folds(app: Sphinx, tree: nodes.document, page: str) -> None:
    """A fold opens at a click on its title, but not on a link within it, as a solution's has."""
    for fold in tree.findall(nodes.Element):
        if "dropdown" in fold["classes"] and isinstance(fold[0], nodes.title):
            for link in list(fold[0].findall(nodes.reference)):
                link.parent.replace(link, nodes.Text(link.astext()))


def box_results(app: Sphinx, tree: nodes.document, page: str) -> None:
    """A quotation that begins with "Result" in bold is set in a box."""
    for quotation in tree.findall(nodes.block_quote):
        bold = quotation.next_node(nodes.strong)
        if bold and bold.astext().startswith("Result") and quotation.astext().startswith("Result"):
            quotation["classes"].append("result")


def offer_mathjax(
    app: Sphinx, page: str, template: str, context: dict[str, object], tree: object
) -> None:
    """The search's page typesets the formulas in what it finds."""
    context["mathjax_path"] = app.config.mathjax_path


def write_downloads(app: Sphinx, error: Exception | None) -> None:
    """A page's download button leads to Sphinx's copy of its source. Make that run by itself."""
    if error or app.builder.name != "html":
        return
    options = app.config.html_theme_options
    online = None
    if options["repository_url"]:
        online = f"{options['repository_url']}/blob/{options['repository_branch']}"
    for chapter in Path(app.srcdir).glob("notebooks/*.ipynb"):
        copy = Path(app.outdir) / "_sources" / "notebooks" / chapter.name
        if copy.exists():
            nbformat.write(download(chapter, online), copy)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", add_buttons)
    app.connect("config-inited", drop_top_bar)
    # The theme makes its buttons at priority 501.
    app.connect("html-page-context", add_colab_button, priority=502)
    app.connect("source-read", add_sliders)
    app.connect("doctree-resolved", unlink_folds, priority=900)
    app.connect("doctree-resolved", box_results)
    app.connect("doctree-resolved", passages.collect, priority=900)
    app.connect("html-page-context", offer_mathjax)
    app.connect("build-finished", passages.write)
    app.connect("build-finished", write_downloads)
    for sheet in "book.css", "tables.css":
        app.add_css_file(sheet)
    for script in "drawer.js", "slider.js", "tables.js", "touch.js", "wide.js":
        app.add_js_file(script, loading_method="defer")
    return {"parallel_read_safe": True}
