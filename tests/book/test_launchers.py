"""The buttons for Binder and Colab, and the copies of the notebooks that Colab opens."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import colab
import nbformat
import pytest
from assignments import LINK, tags
from bs4 import BeautifulSoup
from launchers import COLAB_BRANCH, add_buttons
from nbformat.v4 import new_code_cell, new_notebook

ROOT = Path(__file__).resolve().parents[2]
CHAPTERS = sorted((ROOT / "notebooks").glob("[0-9][0-9]_*.ipynb"))
ADDRESS = "https://github.com/OWNER/NAME"
COPIES = f"https://colab.research.google.com/github/OWNER/NAME/blob/{COLAB_BRANCH}/"


@pytest.fixture
def buttons(tmp_path, monkeypatch):
    """The theme's options for a checkout on branch `teach` that has the given remote."""
    for name in ("GITHUB_REPOSITORY", "GITHUB_HEAD_REF", "GITHUB_REF_NAME"):
        monkeypatch.delenv(name, raising=False)
    subprocess.run(["git", "init", "-q", "-b", "teach", tmp_path], check=True)

    def options(remote=None):
        if remote:
            subprocess.run(["git", "remote", "add", "origin", remote], cwd=tmp_path, check=True)
        config = SimpleNamespace(html_theme_options={})
        add_buttons(SimpleNamespace(srcdir=tmp_path), config)
        return config.html_theme_options

    return options


@pytest.mark.parametrize(
    "remote",
    [
        "git@github.com:OWNER/NAME.git",
        "https://github.com/OWNER/NAME",
        "https://user:token@github.com/OWNER/NAME.git",
    ],
)
def test_buttons_follow_the_remote_and_branch(buttons, remote):
    options = buttons(remote)
    assert options["repository_url"] == "https://github.com/OWNER/NAME"
    assert options["repository_branch"] == "teach"
    assert options["launch_buttons"]["notebook_interface"] == "jupyterlab"


def test_the_environment_comes_before_the_remote(buttons, monkeypatch):
    monkeypatch.setenv("GITHUB_REPOSITORY", "FORK/NAME")
    monkeypatch.setenv("GITHUB_REF_NAME", "main")
    options = buttons("git@github.com:OWNER/NAME.git")
    assert options["repository_url"] == "https://github.com/FORK/NAME"
    assert options["repository_branch"] == "main"


@pytest.mark.parametrize("remote", [None, "/a/local/clone"])
def test_no_address_is_invented(buttons, remote):
    options = buttons(remote)
    assert not options["repository_url"] and not options["launch_buttons"]


def test_a_built_chapter_has_both_buttons(tmp_path, monkeypatch):
    monkeypatch.setenv("GITHUB_REPOSITORY", "OWNER/NAME")
    monkeypatch.setenv("GITHUB_HEAD_REF", "main")
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tools"))
    (tmp_path / "conf.py").write_text(
        "extensions = ['myst_nb', 'book_extension']\n"
        "html_theme, nb_execution_mode = 'sphinx_book_theme', 'off'"
    )
    (tmp_path / "index.md").write_text("# A page")
    nbformat.write(new_notebook(cells=[new_code_cell("1")]), tmp_path / "01_toy.ipynb")
    subprocess.run([sys.executable, "-m", "sphinx", "-Q", tmp_path, tmp_path / "out"], check=True)

    def launchers(name):
        page = BeautifulSoup((tmp_path / "out" / name).read_text("utf-8"), "html.parser")
        return [link["href"] for link in page.select(".dropdown-launch-buttons a")]

    binder = "https://mybinder.org/v2/gh/OWNER/NAME/main?urlpath=lab/tree/01_toy.ipynb"
    assert launchers("01_toy.html") == [binder, f"{COPIES}01_toy.ipynb"]
    assert launchers("index.html") == []


def test_the_workflow_publishes_the_branch_that_the_buttons_name():
    assert f"HEAD:refs/heads/{COLAB_BRANCH}" in (ROOT / ".github/workflows/pages.yml").read_text()


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_copy_installs_before_it_imports_and_its_links_need_no_checkout(path, tmp_path):
    colab.write(path, tmp_path, ADDRESS, "COMMIT")
    for folder in "notebooks", "assignments":
        cells = nbformat.read(tmp_path / folder / path.name, as_version=4).cells
        parameters, install, unpack, *_ = (cell for cell in cells if cell.cell_type == "code")
        assert "parameters" in tags(parameters) and f"git+{ADDRESS}@COMMIT" in install.source
        assert "unpack" in tags(unpack)
        text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
        assert all(link.startswith("#") for link in LINK.findall(text))
    assert f"]({ADDRESS}/blob/COMMIT/notebooks/{path.name})" in text
