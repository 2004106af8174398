"""The reference pages name everything that is public, and the README is up to date."""

import json
import os
import re
import tomllib
from pathlib import Path

import pyomo.environ as pyo
import pytest
import typer
from typer.testing import CliRunner

import iesagg
from iesagg.case.kinds import FAMILIES
from iesagg.cli import app

BOOK = Path(__file__).parents[2] / "book"
README = " ".join((BOOK.parent / "README.md").read_text("utf-8").split())
CHAPTERS = sorted((BOOK.parent / "notebooks").glob("*.ipynb"))
USERS = [*CHAPTERS, BOOK.parent / "tools" / "sweep_run.ipynb"] + sorted(
    path for k in ("notebooks", "labs", "benchmarks") for path in (BOOK.parent / k).glob("*.py")
)
MODULES = ("plots", "paper", "sharing", "network")
# The chapters' cache, read before conftest.py swaps it for an empty one.
CACHE = os.environ.get("IESAGG_CACHE", str(BOOK.parent / ".cache"))


def test_the_api_page_lists_exactly_the_public_names():
    listed = re.findall(r":: iesagg\.(\w+)(?:\(.*\))?$", (BOOK / "api.md").read_text("utf-8"), re.M)
    assert sorted(listed) == iesagg.__all__
    assert all(getattr(iesagg, name).__doc__ for name in listed)


@pytest.mark.parametrize("module", MODULES)
def test_the_api_page_lists_exactly_the_names_of_each_public_module(module):
    page, public = (BOOK / "api.md").read_text("utf-8"), getattr(iesagg, module)
    rows = re.findall(rf"^\| `iesagg\.{module}` \|.*\|(.*)\|$", page, re.M)
    assert sorted(re.findall(r"\w+", " ".join(rows))) == sorted(public.__all__)
    assert all(hasattr(public, name) for name in public.__all__)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_api_page_says_what_each_family_offers_and_reads(family, monkeypatch):
    [row] = re.findall(rf"^\| `{family}` \|(.*)\|$", (BOOK / "api.md").read_text("utf-8"), re.M)
    offers, needs, may_have = row.split("|")
    assert tuple(re.findall(r"`(\w+)`", needs)) == FAMILIES[family].needs
    assert tuple(re.findall(r"`(\w+)`", may_have)) == FAMILIES[family].may_have

    offered = set()

    def look(block, device, span):
        parts = block.component_objects([pyo.Var, pyo.Expression])
        offered.update(part.local_name for part in parts)
        block.supply.setdefault("electric", lambda t: 0)

    burns = {"takes": "gas", "recovers": ("heat", "cooling")} if family == "converter" else {}
    carrier = "heat" if family == "pipe" else "electric"
    kind = iesagg.Kind(family, carrier, equations=look, **burns)
    monkeypatch.setitem(iesagg.KINDS, "mine", kind)
    values = {"profile": "flat", "energy_kwh": 1, "efficiency": 0.4, "min_load": 0.5, "to": "B"}
    columns = {column: value for column, value in values.items() if kind.has(column)}
    device = {"site": "A", "kind": "mine", "power_kw": 1, **columns}
    far_end = {"site": "B", "kind": "gas_boiler", "power_kw": 1}
    case = iesagg.make_case([device, far_end], {"price": 1, "flat": 1}, tariff={"gas_price": 3})
    assert iesagg.Operation(case).model.site[0].device[0].supply
    assert set(re.findall(r"`(\w+)`", offers)) <= offered


def test_the_architecture_page_has_the_layers_in_order_and_names_files_that_exist():
    page, package = (BOOK / "architecture.md").read_text("utf-8"), BOOK.parent / "iesagg"
    settings = tomllib.loads((BOOK.parent / "pyproject.toml").read_text("utf-8"))
    layers = " | ".join(settings["tool"]["importlinter"]["contracts"][0]["layers"]).split(" | ")
    assert re.findall(r"^(\w+)/ ", page, re.M) == [k for k in layers if (package / k).is_dir()]
    for name in re.findall(r"`([\w/]+\.py)`", page):
        assert (package / name).exists() or (BOOK.parent / name).exists(), name


def test_the_commands_page_lists_every_command_and_flag():
    page, root = (BOOK / "commands.md").read_text("utf-8"), typer.main.get_command(app)
    commands = root.commands
    options = [option for own in (root, *commands.values()) for option in own.params]
    flags = {flag for option in options for flag in option.opts}
    assert set(re.findall(r"`(--[\w-]+)", page)) == {flag for flag in flags if flag[0] == "-"}
    assert set(re.findall(r"\| `iesagg (\w+)", page)) == set(commands)


def glued_in(chapter, prefix):
    cells = json.loads((BOOK.parent / "notebooks" / f"{chapter}.ipynb").read_text("utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    texts = [
        "".join(o["data"]["text/plain"]) for o in outputs if "scrapbook" in o.get("metadata", {})
    ]
    return dict(text.removeprefix(prefix).split(" = ", 1) for text in texts)


def test_the_front_pages_commands_give_their_headline(tmp_path, monkeypatch):
    pages = (page.read_text("utf-8") for page in (BOOK / "intro.md", BOOK.parent / "README.md"))
    [commands] = {tuple(re.findall(r"^iesagg (\w+ headline .+)", page, re.M)) for page in pages}
    monkeypatch.setenv("IESAGG_CACHE", CACHE)
    monkeypatch.chdir(tmp_path)
    for command in commands:
        done = CliRunner().invoke(app, command.split())
        assert done.exit_code == 0, done.output
    savings = iesagg.load_results("headline-plan")["summary"]["savings_per_day"]
    assert f"{savings:,.0f}" == glued_in("16_core", "plan_")["savings"]


def inner_names(code):
    """What this code takes from the package, other than its public names."""
    taken = re.findall(r"(?<!from )\biesagg(?:\.\w+)+", code)
    for module, names in re.findall(r"from (iesagg\S*) import (\([^)]*\)|.*)", code):
        taken += [f"{module}.{name}" for name in re.findall(r"\w+", re.sub(r" as \w+", "", names))]

    def is_public(_, first, second=None, *rest):
        if first in MODULES:
            return second is None or second in getattr(iesagg, first).__all__
        return first in iesagg.__all__ or first.startswith("__")

    return {name for name in taken if not is_public(*name.split("."))}


def test_an_inner_name_is_found_however_it_is_reached():
    code = """
from iesagg import Case, plots as p, tolerance
from iesagg.paper import (gini, cuts)
from iesagg.paper.front import volume
import iesagg.model.site
iesagg.plan(iesagg.network.feeder, iesagg.plots.BLUE, iesagg.KINDS.get("pv"))
"""
    inner = "tolerance paper.cuts paper.front.volume model.site network.feeder"
    assert inner_names(code) == {f"iesagg.{name}" for name in inner.split()}


@pytest.mark.parametrize("path", USERS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_chapters_labs_and_benchmarks_import_only_public_names(path):
    code = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        cells = [cell for cell in json.loads(code)["cells"] if cell["cell_type"] == "code"]
        code = "\n".join("".join(cell["source"]) for cell in cells)
    # The labs' solver runs in the page, and is given the model as arrays.
    allowed = {"iesagg.solving.export.Export"} if path.parent.name == "labs" else set()
    assert inner_names(code) <= allowed
