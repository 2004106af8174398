"""report.html in Chromium, and the plots behind it."""

import itertools

import numpy as np
import pytest
from browser import WIDTHS, chromium, scrolls_sideways, unsigned_tables, visit
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from studies import NAMES, TITLE, small_case, small_study

from iesagg.case import make_case
from iesagg.case.equipment import KINDS
from iesagg.paper.study import run
from iesagg.report import maps, plots, write_results


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The page by itself, away from the files that were written with it."""
    folder = tmp_path_factory.mktemp("report")
    write_results(small_study(), folder / "results")
    return (folder / "results" / "report.html").rename(folder / "report.html")


@pytest.mark.parametrize("width", WIDTHS.values(), ids=WIDTHS)
def test_names_stay_text_in_the_page_and_its_figures(browser, report, width):
    with visit(browser, report, width) as page:
        assert page.locator("h1").inner_text() == TITLE
        assert page.locator("#gains tbody th").all_inner_texts() == [*NAMES, "community"]
        assert page.locator("img").count() == 0
        for figure in ("shares", "schedule", "map"):
            drawn = page.locator(f"#{figure} svg text").all_text_contents()
            assert {"园区一", "=SUM(A1)", "_é $1$ </script>"} <= set(drawn)
        assert not scrolls_sideways(page) and unsigned_tables(page) == []


def test_the_page_shows_the_studys_figures(browser, report):
    study = small_study()
    with visit(browser, report, WIDTHS["desktop"]) as page:
        cells = page.locator("#promises td:first-of-type").all_inner_texts()
    plans = study.audit.promised, study.audit.delivered, study.plan
    shown = [float(cell.replace(",", "").replace("−", "-")) for cell in cells]
    assert shown == pytest.approx([plan.savings_per_day for plan in plans], abs=0.5)


@pytest.mark.parametrize("view", [0, 1])
def test_pointing_at_a_drawn_mark_describes_that_plan(browser, report, view):
    firm = small_study().front.query("model == 'firm'")
    with visit(browser, report, WIDTHS["desktop"]) as page:
        front = page.locator(".front").nth(view)
        front.scroll_into_view_if_needed()
        marks = front.locator(f"use[style*='{plots.COLOURS['firm'].lower()}']")
        for index in (0, len(firm) - 1):
            box = marks.nth(index).bounding_box()
            centre = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
            page.mouse.move(*centre)
            ring = front.locator(".ring").bounding_box()
            ringed = ring["x"] + ring["width"] / 2, ring["y"] + ring["height"] / 2
            assert ringed == pytest.approx(centre, abs=1.5)
            said = page.locator("#pointed").inner_text()
            assert f"Saves {firm['savings_per_day'].iloc[index]:,.0f} CNY" in said
            assert ", ".join(NAMES) in said


@pytest.mark.parametrize(
    ("model", "members", "says"),
    [("paper", NAMES, "are a promise"), ("firm", NAMES, "is a firm plan"), ("both", (), "No cand")],
)
def test_every_kind_of_run_has_a_page(browser, tmp_path, model, members, says):
    write_results(small_study(model, members, network=False), tmp_path)
    with visit(browser, tmp_path / "report.html", WIDTHS["phone"]) as page:
        text = page.locator("body").inner_text()
    assert says in text and "has no network" in text
    assert not {"nan", "None", "inf"} & set(text.split())


@pytest.mark.parametrize(
    ("base_mva", "says"), [(1, "breaks a limit"), (0.001, "no solution in 24 of 24 steps")]
)
def test_a_network_in_trouble_is_flagged(tmp_path, base_mva, says):
    case = small_case().replace(network={"base_mva": base_mva, "enforce": False})
    write_results(run(case, "firm", NAMES[:1]), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert says in page and "stays within" not in page


def test_things_that_share_a_figure_differ_in_colour():
    plans, meter = ("baseline", "promised", "delivered", "firm"), ("import", "export", "curtailed")
    for group in (KINDS, plans, meter):
        assert len({plots.COLOURS[name] for name in group}) == len(group)


def test_a_site_keeps_its_colour_whoever_else_is_drawn():
    case, allocation = small_case(), small_study().sharing.allocation
    bars = plots.plot_shares(Figure().add_subplot(), case, allocation.iloc[2:4]).patches
    wanted = [plots.site_colour(case, name).lower() for name in NAMES[2:4]]
    assert [to_hex(bar.get_facecolor()) for bar in bars] == wanted


def test_the_map_draws_a_ring_as_a_ring():
    ring = list(itertools.pairwise([*range(1, 13), 1]))
    case = make_case([{"site": "A", "kind": "pv", "power_kw": 1, "profile": "price"}], {"price": 1})
    lines = maps.plot_network(Figure().add_subplot(), case, ring).collections[0]
    starts = np.array(lines.get_segments())[:, 0]
    radii = np.linalg.norm(starts - starts.mean(axis=0), axis=1)
    assert radii == pytest.approx(radii.mean(), rel=0.01)
