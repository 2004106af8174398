"""Each assignment runs as issued, and its checks tell right answers from blank and wrong ones.

A check must refuse an answer that is too high and one that is too low. Where a whole range of
answers is right, tag the check "many-answers", and it need refuse only one of the two.
"""

import os
from pathlib import Path
from urllib.parse import urlsplit

import nbformat
import pytest
from assignments import LINK, Exercise, assignment, exercises, tags, write
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from notebooks.answers import MISSING, RIGHT, WRONG, verdict

ROOT = Path(__file__).resolve().parents[2]
CHAPTERS = sorted((ROOT / "notebooks").glob("[0-9][0-9]_*.ipynb"))
# The chapters' cache, read before conftest.py swaps it for an empty one.
CACHE = os.environ.get("IESAGG_CACHE", str(ROOT / ".cache"))

KEEP = "{} = dict(get_ipython().user_ns)"
RESTORE = """\
for _name in [name for name in globals() if name not in _set_up and name[0] != "_"]:
    del globals()[_name]
globals().update(_set_up)"""
SPOIL = """\
_faults = __import__("runpy").run_path({!r})["faults"]
print(*_faults(get_ipython(), _before, {!r}, {!r}, {!r}), sep="\\n", end="")"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder, with nothing of the repository near it."""
    monkeypatch.setenv("IESAGG_CACHE", CACHE)
    return tmp_path / "assignments"


def printed(cell):
    return "".join(output.get("text", "") for output in cell.outputs)


def worked_through(issued, tasks):
    """The assignment's cells, with each solution run after its blanks have been checked."""
    cells, trials, remaining = [], [], iter(tasks)
    for cell in issued.cells:
        if "exercise" in tags(cell):
            cells.append(new_code_cell(RESTORE if trials else KEEP.format("_set_up")))
        cells.append(cell)
        if "check" in tags(cell):
            task = next(remaining)
            many = any("many-answers" in tags(check) for check in task.checks)
            script = str(Path(__file__).with_name("wrong_answers.py"))
            solved = new_code_cell(cell.source)
            spoilt = new_code_cell(SPOIL.format(script, task.check, task.answers, many))
            cells += map(new_code_cell, [KEEP.format("_before"), *task.solution])
            cells += [solved, spoilt]
            trials.append((task.statement.splitlines()[0], cell, solved, spoilt))
    return cells, trials


@pytest.mark.long
@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_an_assignment(path, folder):
    tasks = exercises(nbformat.read(path, as_version=4))
    assert tasks, "The chapter has no cell tagged 'exercise'."
    for task in tasks:
        assert task.checks, f"No check: {task.statement}"
        assert task.answers, f"No name is quoted, solved for and checked: {task.statement}"

    write(path, folder)
    issued = nbformat.read(folder / path.name, as_version=4)
    assert not any(cell.get("outputs") for cell in issued.cells)
    text = " ".join(" ".join(cell.source for cell in issued.cells).split())
    for part in (part for task in tasks for part in task.solution + task.explanation):
        words = " ".join(part.split())
        assert len(words) < 40 or words not in text, f"The assignment gives away: {words}"
    for cell in issued.cells:
        for link in LINK.findall(cell.source) if cell.cell_type == "markdown" else ():
            assert (ROOT / "notebooks" / urlsplit(link).path).is_file(), link

    faults = faults_of(issued, tasks, folder)
    assert not faults, "\n".join(faults)


def faults_of(issued, tasks, folder):
    issued.cells, trials = worked_through(issued, tasks)
    NotebookClient(issued, resources={"metadata": {"path": folder}}).execute()
    faults = []
    for title, blank, solved, spoilt in trials:
        if not printed(blank).startswith((MISSING, WRONG)):
            faults.append(f"{title}, left blank: {printed(blank)}")
        if not printed(solved).startswith(RIGHT):
            faults.append(f"{title}, solved: {printed(solved)}")
        elif printed(spoilt):
            faults.append(f"{title}: {printed(spoilt)}")
    return faults


@pytest.mark.parametrize(
    ("namespace", "said"),
    [
        ({}, f"{MISSING}. Give a value to peak"),
        ({"peak": ...}, f"{MISSING}. Give a value to peak"),
        ({"peak": 3}, f"{WRONG}. Add the battery."),
        ({"peak": "four"}, f"{WRONG}. The check could not use your answer."),
        ({"peak": 4}, f"{RIGHT}."),
    ],
)
def test_what_a_student_is_told(namespace, said):
    before = dict(namespace)
    code = "gap = abs(peak - 4)\nassert gap < 0.1, 'Add the battery.'"
    assert verdict(code, ["peak"], namespace).startswith(said)
    assert namespace == before


def test_blanks_are_the_answers_that_the_starter_code_lacks():
    task = Exercise(
        "Finish `cost(b)`. With `price`, find `low` for each `t`, and say whether it `pays`.",
        given=["def cost(b): ..."],
        solution=["def cost(b): return b\nstep = 1\npays, low = True, [t for t in price]"],
        checks=[new_code_cell("assert pays and all(cost(t) in price for t in low)")],
    )
    assert task.answers == ["cost", "low", "pays"]
    assert task.blanks.splitlines()[1:] == ["low = ...", "pays = ..."]


@pytest.fixture
def toy(tmp_path):
    def tagged(make, source, *names):
        return make(source, metadata={"tags": list(names)})

    cells = [
        new_markdown_cell("# A toy"),
        tagged(new_code_cell, "days = 30", "parameters"),
        new_code_cell("import course"),
        tagged(new_code_cell, "needed = 1", "setup"),
        new_code_cell("unneeded = 2"),
        tagged(new_markdown_cell, '`x`: [a](#a), [b](02_case.ipynb "b"), [c](../c.md)', "exercise"),
        tagged(new_markdown_cell, "It is seven.", "solution"),
        tagged(new_code_cell, "x = 7", "solution"),
        tagged(new_code_cell, "assert x * x == 49", "solution", "check"),
    ]
    kernel = {"name": "python3", "display_name": "Python 3"}
    path = tmp_path / "99_toy.ipynb"
    nbformat.write(new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return path


def test_only_what_the_exercises_need_is_issued(toy):
    text = "\n".join(cell.source for cell in assignment(toy).cells if cell.id != "unpack")
    assert "needed = 1" in text and "x = ..." in text
    assert not any(part in text for part in ("unneeded", "seven", "x = 7"))
    links = ["../notebooks/99_toy.ipynb#a", "../notebooks/02_case.ipynb", "../c.md"]
    assert LINK.findall(text)[-3:] == links


def test_a_check_that_is_too_lenient_is_found_out(toy, folder):
    toy.write_text(toy.read_text().replace("x * x == 49", "x > 6.9"))
    write(toy, folder)
    [fault] = faults_of(assignment(toy), exercises(nbformat.read(toy, as_version=4)), folder)
    assert fault.endswith("The check accepts x = 8 for 7.")


def test_a_students_work_is_not_overwritten(toy, folder):
    assert write(toy, folder).startswith("Wrote") and write(toy, folder).startswith("Wrote")
    target = folder / toy.name
    target.write_text(target.read_text().replace("x = ...", "x = 6"))
    assert write(toy, folder).startswith("Kept")
    assert "x = 6" in target.read_text()
