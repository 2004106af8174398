"""Every example on the reference pages and in the README runs as it is printed."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

import iesagg
from iesagg.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [
    "README.md",
    *(f"book/{name}.md" for name in ("api", "architecture", "commands", "results")),
]


def blocks(page, language):
    """The page's fenced blocks in this language, in order."""
    text = (ROOT / page).read_text("utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```$", text, re.M | re.S)


def commands(page):
    """The arguments of each ``iesagg`` command in the page's shell blocks."""
    lines = "".join(blocks(page, "bash")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("iesagg ")]


def test_the_examples_are_found():
    assert any("iesagg.plan(" in block for block in blocks("book/api.md", "python"))
    assert {"init", "check", "run", "plan", "backtest"} <= {w[0] for w in commands("README.md")}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_a_pages_python_runs_from_top_to_bottom(page, tmp_path):
    """It is a script of its own, so that a kind which it adds reaches no other test."""
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page, "python")), "utf-8")
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture
def scheduler():
    """A Dask cluster of our own, on a free port, in place of the one that a page starts."""
    from distributed import LocalCluster

    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize(
    "page",
    [
        pytest.param("README.md", marks=pytest.mark.long),  # It runs NSGA-II in full.
        *(page for page in PAGES if page != "README.md" and commands(page)),
    ],
)
def test_a_pages_commands_run_in_order_on_one_day(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    for words in commands(page):
        if "--scheduler" in words:
            words[words.index("--scheduler") + 1] = request.getfixturevalue("scheduler")
        if words[0] != "init":
            words += ["--days", "1"]
        done = CliRunner().invoke(app, words)
        assert done.exit_code == 0, (words, done.output, done.exception)
        if "--out" in words:
            out = words[words.index("--out") + 1]
            assert iesagg.load_results(out)["summary"]["command"] == words[0]
