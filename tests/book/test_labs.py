"""The labs in the built book: their optima against the package's, and how they can be worked.

The tests named `try` hold the chapters' things to try to what the chapters say of them.
"""

import json
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from browser import NARROW, SITE, WIDTHS, built, chromium, scrolls_sideways, visit
from lab_extension import run_node
from lab_page import CHAPTERS, Lab
from playwright.sync_api import expect
from pytest import approx
from sphinx.errors import ExtensionError

import iesagg
from iesagg.paper import regional_grid
from iesagg.solving.export import Export
from labs.programme import programme, snapshot
from notebooks import lab_cases

ROOT = Path(__file__).resolve().parents[2]
SLIDERS = {
    "battery_kwh": "Battery energy",
    "battery_kw": "Battery power",
    "pv_kw": "PV",
    "gas_price": "Gas",
    "heat_percent": "Heat load",
}
EVERYONE = [f"IES{k}" for k in range(1, 11)]
each_lab = pytest.mark.parametrize("name", CHAPTERS)


def chapter(name):
    return built(f"notebooks/{CHAPTERS[name]}")


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture(scope="module")
def fresh(browser):
    """A lab at its starting settings. Each chapter is loaded once, and reset after that."""
    labs = {}
    with ExitStack() as stack:

        def lab(name):
            if name not in labs:
                page = stack.enter_context(visit(browser, chapter(name), WIDTHS["desktop"]))
                labs[name] = Lab(page, name).open()
            return labs[name].press("Reset")

        yield lab


def site_baseline(**changes):
    return iesagg.baselines(lab_cases.site_case(**lab_cases.site_settings() | changes))


@pytest.mark.parametrize(
    ("changes", "prices"),
    [
        ({}, {}),
        ({"battery_kwh": 0, "pv_kw": 0, "gas_price": 6}, {}),
        ({"battery_kwh": 6000, "battery_kw": 1500, "pv_kw": 5000}, {3: 1.1, 12: -0.4}),
        ({"battery_kw": 50, "gas_price": 1.2, "heat_percent": 280}, {19: 0.05}),
        ({"battery_kwh": 3000}, dict.fromkeys(range(12), 0.1)),  # Many days are cheapest.
    ],
)
def test_the_sites_day_is_the_packages_baseline(fresh, changes, prices):
    lab, price = fresh("site"), lab_cases.site_settings()["price"]
    for setting, value in changes.items():
        lab.slide(SLIDERS[setting], value)
    for hour, value in prices.items():
        lab.slide("Hour", hour).slide("Price", value)
        price[hour] = value
    base = site_baseline(**changes, price=price)
    grid = (base.net_demand + base.curtailed)[lab_cases.SITE].to_numpy()
    assert lab.headlines["Cost of the day"] == approx(base.cost_per_day.item(), abs=0.01)
    assert lab.headlines["Peak import"] == approx(grid.max(), abs=0.1)
    assert lab.curve("grid") == approx(grid, abs=0.1)


@pytest.mark.parametrize(
    ("label", "kind"),
    [("Electricity", "electric_load"), ("Heat", "heat_load"), ("Cooling", "cooling_load")],
)
def test_a_shadow_price_is_what_more_load_costs_the_package(fresh, label, kind):
    lab, case = fresh("site").choose(label), lab_cases.alone(lab_cases.SITE)
    shown, load = lab.curve(label.lower()), case.devices.set_index("kind").loc[kind]
    least, kw = iesagg.baselines(case).cost_per_day.item(), 0.01
    for hour in 1, 8, 18, 21:
        more = case.series[load.profile] + kw / load.power_kw * (np.arange(24) == hour)
        cost = iesagg.baselines(case.with_series(**{load.profile: more})).cost_per_day.item()
        assert shown[hour] == approx((cost - least) / kw, abs=1e-4)

    flows = lab.root.locator(".lab-legend li:has(.lab-bars) span").all_inner_texts()
    assert sum(map(lab.curve, flows)) == approx(case.given(lab_cases.SITE, kind)[0], abs=1e-3)


def test_try_cheap_gas(fresh):
    lab = fresh("site")
    before = (lab.curve("CCHP") > 1).sum()
    assert (lab.slide("Gas", 1.5).curve("CCHP") > 1).sum() > 2 * before > 0
    prices = lab.choose("Heat").curve("heat")
    assert prices[12:] == approx(0, abs=1e-6) and prices[:12].min() > 0.01


def test_try_a_negative_price(fresh):
    lab = fresh("site").slide("Hour", 10)
    assert lab.slide("Price", -0.14).curve("curtailed") == approx(0, abs=1e-6)
    assert lab.slide("Price", -0.16).curve("curtailed")[10] < -1000


def test_try_a_cold_spell_until_it_is_infeasible(fresh):
    lab = fresh("site").choose("Heat")
    mornings = [lab.slide("Heat load", percent).curve("heat")[6] for percent in (100, 200, 300)]
    assert np.diff(mornings).min() > 0.1 and "Infeasible" not in lab.status
    with pytest.raises(iesagg.Infeasible):
        site_baseline(heat_percent=350)
    assert lab.slide("Heat load", 350).status.startswith("Infeasible: no dispatch meets every load")
    assert lab.headlines == {} and lab.root.locator("path.lab-bars").count() == 0
    cost = site_baseline(heat_percent=150).cost_per_day.item()
    assert lab.slide("Heat load", 150).headlines["Cost of the day"] == approx(cost, abs=0.01)


@pytest.mark.parametrize(
    ("site", "preset", "edits"),
    [
        ("IES3", None, {}),
        ("IES3", "Upper bound", {4: -100, 20: 0}),
        ("IES6", "Baseline", {8: -1000, 9: 0}),
        ("IES2", "Lower bound", {12: 1500}),
    ],
)
def test_the_delivery_is_the_packages_audit(fresh, site, preset, edits):
    lab, bounds = fresh("promise").choose(site), lab_cases.hourly_bounds(site)
    column = {"Baseline": "baseline_kw", "Lower bound": "min_kw", "Upper bound": "max_kw"}
    promise = bounds[column[preset]].copy() if preset else lab_cases.first_promise(bounds)
    if preset:
        lab.press(preset)
    for hour, kw in edits.items():
        lab.slide("Hour", hour).slide("Promise", kw)
        promise.iloc[hour] = kw
    found, shown = iesagg.audit(lab_cases.alone(site), promise.to_frame(site)), lab.headlines
    assert lab.curve("promised") == approx(promise.to_numpy(), abs=1e-3)
    # Two hours of this day have the same price, so only the miss and the cost are unique.
    delivered = lab.curve("delivered")
    again = iesagg.audit(lab_cases.alone(site), promise.to_frame(site).assign(**{site: delivered}))
    assert again.missed_kwh[site].sum() == approx(0, abs=0.01)
    assert np.abs(delivered - promise).sum() == approx(shown["Missed"], abs=0.01)
    assert shown["Missed"] == approx(found.missed_kwh[site].sum(), abs=0.01)
    assert shown["Missed"] / shown["Regulation asked"] == approx(found.missed_share, abs=1e-5)
    assert shown["Extra cost"] == approx(-found.delivered.savings_per_day, abs=0.05)
    assert f"cannot run this schedule. It misses {found.missed_share:.0%}" in lab.status


def test_try_borrowing_an_hour_and_paying_it_back(fresh):
    lab = fresh("promise").press("Baseline").slide("Hour", 16).slide("Promise", -250)
    assert lab.headlines["Missed"] == approx(lab.headlines["Regulation asked"])
    assert lab.headlines["Missed"] == approx(200, abs=10)
    lab.slide("Hour", 17).slide("Promise", 240)
    assert lab.headlines["Regulation asked"] == approx(450, abs=10)
    assert lab.status == "IES3 can run this schedule exactly."


def test_try_the_lower_bound_all_day(fresh):
    lab = fresh("promise").press("Lower bound")
    assert lab.headlines["Missed"] > 0.95 * lab.headlines["Regulation asked"]
    lab.choose("IES6").press("Lower bound")
    assert lab.status == "IES6 can run this schedule exactly."
    assert lab.headlines["Extra cost"] > 1000


@pytest.mark.parametrize(
    ("members", "charge", "joining", "fee"),
    [
        (lab_cases.MEMBERS, 36, 0, 0),
        ([], 10, 300, 0),
        (["IES1", "IES9"], 0, 0, 0),
        (["IES5", "IES8", "IES10"], 72, 600, 0.05),
        (EVERYONE, 52, 100, 0.14),  # The fee takes nearly all of the network charge.
    ],
)
def test_the_clusters_day_is_the_packages_plan(fresh, members, charge, joining, fee):
    lab = fresh("cluster").tick(members)
    lab.slide("Demand charge", charge).slide("Joining cost", joining).slide("Sharing fee", fee)
    case = lab_cases.cluster_case(charge, joining, fee)
    found = iesagg.plan(case, members)
    region = regional_grid(case, found.plan).import_kw.to_numpy()
    expected = {
        "Savings": found.plan.savings_per_day,
        "Cluster's peak": found.plan.peak_import_kw,
        "Region's peak": region.max(),
    }
    assert lab.headlines == approx(expected, abs=0.05)
    assert lab.curve("region") == approx(region, abs=0.1)
    assert lab.curve("if all are alone") == approx(regional_grid(case).import_kw.values, abs=0.1)
    assert lab.curve("taking" if fee else "internal") == approx(found.prices.to_numpy(), abs=1e-4)

    table = found.settlement[["alone_per_day", "bill_per_day", "joining_cost_per_day"]]
    table = table.groupby(lambda name: name if name in members else "Community").sum()
    table.loc["Total"] = table.sum()
    table["gain"] = table @ [1, -1, -1]
    assert set(lab.accounts.index) == set(table.index)
    assert lab.accounts.loc[table.index].to_numpy() == approx(table.to_numpy(), abs=0.05)
    assert table.gain["Total"] == approx(lab.headlines["Savings"], abs=0.05)

    best = iesagg.least_cost(case).plan.savings_per_day
    short = re.search(r"falls ([\d,]+) CNY short", lab.status)
    said = float(short[1].replace(",", "")) if short else 0
    assert said == approx(best - found.plan.savings_per_day, abs=0.6)
    assert lab.press("The best").headlines["Savings"] == approx(best, abs=0.05)
    assert lab.status.startswith("No membership saves more.")


@pytest.mark.parametrize(("joining", "fee"), [(0, 0), (300, 0.05)])
def test_the_group_that_would_leave_gains_the_most_of_any(fresh, joining, fee):
    """Charge each site its present gain for joining, and the package finds the same group."""
    lab = fresh("cluster").slide("Joining cost", joining).slide("Sharing fee", fee)
    said = re.search(r"the community and IES([\d, ]+) would gain ([\d,]+) CNY", lab.status)
    group, gain = [f"IES{k}" for k in said[1].split(", ")], float(said[2].replace(",", ""))
    gains = lab.gains
    claims = {name: joining + gains.get(name, 0) for name in EVERYONE}
    case = lab_cases.cluster_case(sharing_fee=fee).with_sites(joining_cost_per_day=claims)
    for members in group, None:
        excess = iesagg.least_cost(case, members).plan.savings_per_day - gains["Community"]
        assert gain == approx(excess, abs=0.6)


def test_with_everyone_in_and_no_joining_cost_no_group_would_leave(fresh):
    lab = fresh("cluster").press("Everyone")
    assert lab.status == "No membership saves more. No group would gain by leaving."
    assert lab.root.locator(".lab-trouble").count() == 0


def test_the_fee_stops_where_the_meter_would_have_to_choose_its_direction(fresh):
    most = float(fresh("cluster").slider("Sharing fee").get_attribute("max"))
    assert not lab_cases.cluster_case(sharing_fee=most).switched
    assert lab_cases.cluster_case(sharing_fee=most + 0.01).switched


def test_try_a_fee(fresh):
    lab = fresh("cluster").press("Everyone")
    free = lab.headlines["Savings"]
    assert 0 < lab.slide("Sharing fee", 0.1).headlines["Savings"] < free
    assert (lab.curve("taking") - lab.curve("giving")).max() == approx(0.1, abs=1e-6)
    assert lab.status.endswith("No group would gain by leaving.")


def test_try_no_demand_charge(fresh):
    lab, case = fresh("cluster"), lab_cases.first_day()
    before = lab.headlines
    assert (lab.curve("internal") > case.buy_price[0] + 0.01).any()
    prices = lab.slide("Demand charge", 0).curve("internal")
    assert prices == approx(prices.clip(case.sell_price[0], case.buy_price[0]), abs=1e-6)
    for peak in "Cluster's peak", "Region's peak":
        assert lab.headlines[peak] / before[peak] == approx(2, abs=0.2)


def test_try_a_peak_that_flatters(fresh):
    lab = fresh("cluster")
    one, everyone = lab.tick(["IES4"]).headlines, lab.press("Everyone").headlines
    assert one["Cluster's peak"] < 0.7 * everyone["Cluster's peak"]
    assert one["Region's peak"] > 1.5 * everyone["Region's peak"]
    assert len(lab.gains) == 11 and min(lab.gains.values()) > -1e-3


def test_try_a_membership_that_no_single_change_improves(fresh):
    lab, five = (
        fresh("cluster").slide("Joining cost", 300),
        ["IES4", "IES5", "IES6", "IES8", "IES9"],
    )
    assert min(lab.gains.values()) < 0 and "would gain" in lab.status
    stuck = lab.tick(five).headlines["Savings"]
    for box in lab.root.get_by_role("checkbox").all():
        box.click()
        assert lab.wait().headlines["Savings"] < stuck
        box.click()
    best = iesagg.least_cost(lab_cases.cluster_case(joining_cost=300)).plan.savings_per_day
    assert lab.tick([*five, "IES1", "IES10"]).headlines["Savings"] == approx(best, abs=0.05)
    assert stuck + 1 < best < 1.001 * stuck


def test_tied_prices_are_settled_by_the_packages_rule():
    """A load that is flat at its peak leaves the solver free to put the charge on any one hour."""
    devices = [
        {"site": "Town", "kind": "electric_load", "power_kw": 100, "profile": "load"},
        {"site": "Depot", "kind": "battery", "power_kw": 10, "energy_kwh": 500},
    ]
    series = {"load": [0.2] * 18 + [1] * 6, "price": np.linspace(0.3, 0.45, 24)}
    case = iesagg.make_case(devices, series, fixed=["Town"], tariff={"demand_charge": 30})
    day = Export.of(case)
    middle = (case.buy_price[0] + case.sell_price[0]) / 2
    given = programme(lambda: snapshot(day)), day.rows(day.model.meter.balance), middle
    script = """
        import loadHighs from "highs";
        import { nearestDuals } from "./src/solve/nearest.js";
        import { Programme } from "./src/solve/programme.js";
        import { readFileSync } from "node:fs";
        const [exported, rows, middle] = eval(readFileSync(0, "utf8"));
        const lp = new Programme(await loadHighs(), exported);
        lp.load({});
        const optimum = lp.minimise(), own = rows.map(row => optimum.rowDual[row]);
        console.log(JSON.stringify([own, nearestDuals(lp, optimum, rows, middle)]));
    """
    chapter("cluster")  # The build installs the solver.
    data = json.dumps(given, default=lambda array: array.tolist())
    printed = run_node("node", "--input-type=module", "-e", script, task="solve", given=data)
    own, nearest = np.array(json.loads(printed))
    assert nearest == approx(iesagg.plan(case, "Depot").prices.to_numpy(), abs=1e-5)
    assert np.abs(own - nearest).max() > 0.1


def test_a_build_without_node_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("sysconfig.get_path", lambda name: str(tmp_path))
    with pytest.raises(ExtensionError, match=r"Could not bundle: node was not found.*\[node\]"):
        run_node("node", "bundle.js", task="bundle")


def test_a_setting_that_changes_a_coefficient_is_refused():
    def build(efficiency):
        pump = {"site": "A", "kind": "heat_pump", "power_kw": 1, "efficiency": efficiency}
        load = {"site": "A", "kind": "heat_load", "power_kw": 1, "profile": "price"}
        return snapshot(Export.of(iesagg.make_case([pump, load], {"price": 1})))

    with pytest.raises(ValueError, match="no coefficient"):
        programme(build, efficiency=3)


@each_lab
def test_a_lab_opens_moves_and_resets_by_keyboard(browser, name):
    with visit(browser, chapter(name), WIDTHS["phone"], color_scheme="dark") as page:
        lab, keys = Lab(page, name), page.keyboard
        assert lab.still.is_visible() and not page.workers
        assert page.locator("script[src*='labs/']").count() == 1
        lab.root.get_by_role("button", name="Open the lab").press("Enter")
        start = lab.wait().headlines
        assert len(start) == 3 and len(page.workers) == 1 and not lab.still.is_visible()
        assert not scrolls_sideways(page)
        assert lab.root.evaluate("lab => lab.scrollWidth <= lab.clientWidth")
        ink = lab.root.locator(".lab-headlines b").first.evaluate("b => getComputedStyle(b).color")
        assert min(json.loads(f"[{ink[4:-1]}]")) > 160

        for _ in range(20):
            keys.press("Tab")
            if lab.slider("Joining cost" if name == "cluster" else "Hour").evaluate(
                "input => input === document.activeElement"
            ):
                break
        keys.press("ArrowRight")
        if name != "cluster":
            keys.press("Tab")
            keys.press("End")
        assert lab.wait().headlines != approx(start, abs=1)
        assert page.url == chapter(name).as_uri()  # The theme turns pages with the arrow keys.
        lab.root.get_by_role("button", name="Reset").press("Space")
        assert lab.wait().headlines == approx(start, abs=1e-3)

        page.emulate_media(media="print")
        assert lab.still.is_visible() and not lab.root.is_visible()
        page.emulate_media(media="screen")
        assert lab.press("Close").still.is_visible() and not lab.slider("Hour").is_visible()


@pytest.mark.parametrize("finger", [False, True], ids=["mouse", "finger"])
def test_a_stroke_draws_the_promise_and_stays_within_the_bounds(browser, finger):
    width = WIDTHS["phone" if finger else "desktop"]
    with visit(browser, chapter("promise"), width, has_touch=finger) as page:
        lab = Lab(page, "promise").open().press("Baseline")
        if finger:
            lab.root.get_by_role("checkbox", name="Draw with a finger").check()
        chart = lab.root.locator(".lab-editable svg")
        chart.evaluate("chart => chart.scrollIntoView({block: 'center', behavior: 'instant'})")
        box = chart.bounding_box()
        left, right = (box["x"] + share * box["width"] for share in (0.4, 0.7))
        stroke = [(left, box["y"] + 100), (left, box["y"] + 2), (right, box["y"] + 2)]
        if finger:
            lab.swipe(stroke)
        else:
            page.mouse.move(*stroke[0])
            page.mouse.down()
            for at in stroke[1:]:
                page.mouse.move(*at)
            page.mouse.up()
        promised, bounds = lab.wait().curve("promised"), lab_cases.hourly_bounds("IES3")
        assert promised[9:15] == approx(bounds.max_kw.to_numpy()[9:15], abs=1e-3)
        assert promised[:6] == approx(bounds.baseline_kw.to_numpy()[:6], abs=1e-3)
        asked = np.abs(promised - bounds.baseline_kw).sum()
        assert lab.headlines["Regulation asked"] == approx(asked, abs=0.01)
        assert chart.bounding_box() == box


@pytest.mark.parametrize("name", ["site", "promise"])
def test_a_swipe_over_a_chart_scrolls_the_page_and_a_tap_chooses_an_hour(browser, name):
    with visit(browser, chapter(name), NARROW, has_touch=True) as page:
        lab = Lab(page, name).open()
        chart = lab.root.locator(".lab-editable svg")
        chart.evaluate("chart => chart.scrollIntoView({block: 'center', behavior: 'instant'})")
        before, box = lab.headlines, chart.bounding_box()
        chart.tap(position={"x": 50, "y": 30})
        assert lab.slider("Hour").input_value() == "0"
        lab.swipe([(box["x"] + 200, box["y"] + down) for down in (110, 80, 40, 10)])
        page.wait_for_function(
            "([chart, y]) => chart.getBoundingClientRect().y < y - 50",
            arg=[chart.element_handle(), box["y"]],
        )
        assert lab.wait().headlines == before


def test_a_scroll_that_starts_on_a_slider_leaves_it_but_a_slide_or_a_tap_moves_it(browser):
    with visit(browser, chapter("site"), NARROW, has_touch=True) as page:
        lab = Lab(page, "site").open()
        slider = lab.slider("Battery energy")

        def place(share):
            slider.evaluate("e => e.scrollIntoView({block: 'center', behavior: 'instant'})")
            box = slider.bounding_box()
            return box["x"] + share * box["width"], box["y"] + box["height"] / 2

        x, y = place(0.2)
        start = slider.input_value()
        lab.swipe([(x + step, y) for step in range(0, 100, 20)])
        slid = slider.input_value()
        assert float(slid) > float(start)
        page.touchscreen.tap(*place(0.3))
        expect(slider).not_to_have_value(slid)

        tapped, before = slider.input_value(), lab.wait().headlines
        x, y = place(0.8)
        lab.swipe([(x, y), (x + 3, y - 1), (x + 5, y - 30), (x + 12, y - 80), (x + 12, y - 140)])
        page.wait_for_function(
            "([slider, y]) => slider.getBoundingClientRect().y < y - 60",
            arg=[slider.element_handle(), y],
        )
        assert slider.input_value() == tapped and lab.wait().headlines == before


def test_the_best_waits_for_a_running_solve_which_shows(fresh):
    lab = fresh("cluster")
    earlier = set(lab.press("The best").gains)
    # In one turn of the page's script, so that no answer can arrive in between.
    sign = lab.root.evaluate("""lab => {
        const cost = lab.querySelector("input[aria-label='Joining cost']");
        cost.value = 900;
        cost.dispatchEvent(new Event("input"));
        [...lab.querySelectorAll("button")].find(each => each.textContent === "The best").click();
        return getComputedStyle(document.body, "::after").content;
    }""")
    assert "Solving" in sign
    assert lab.wait().status.startswith("No membership saves more.")
    assert set(lab.gains) != earlier
    assert lab.page.evaluate("getComputedStyle(document.body, '::after').content") == "none"


@pytest.mark.parametrize(
    ("name", "label", "curve"),
    [("site", "Price", "electricity"), ("promise", "Promise", "promised")],
)
def test_a_step_out_and_back_restores_a_value_between_two_notches(fresh, name, label, curve):
    lab = fresh(name)
    before, headlines = lab.curve(curve), lab.headlines
    for hour in 0, 10, 16:
        slider = lab.slide("Hour", hour).slider(label)
        notch = slider.input_value()
        slider.press("ArrowRight")
        assert slider.input_value() != notch
        slider.press("ArrowLeft")
    assert lab.wait().curve(curve) == approx(before, abs=1e-7)
    assert lab.headlines == approx(headlines, abs=1e-4)


def test_the_area_of_the_miss_is_in_the_legend(fresh):
    lab = fresh("promise")
    assert lab.curve("missed").sum() == approx(lab.headlines["Missed"]) != 0


def test_a_closed_lab_keeps_its_warning_to_itself(fresh):
    lab = fresh("site").slide("Heat load", 400)
    assert not lab.press("Close").root.get_by_text("Infeasible").is_visible()
    assert lab.open().root.get_by_text("Infeasible").is_visible()


@each_lab
def test_no_text_runs_over_its_neighbour_on_a_narrow_phone(browser, name):
    spilled = """lab => [...lab.querySelectorAll("li, label, .lab-label, div > div")]
        .filter(box => box.scrollWidth > box.clientWidth + 1).map(box => box.innerText)"""
    with visit(browser, chapter(name), NARROW, has_touch=True) as page:
        lab = Lab(page, name).open()
        if name == "promise":
            lab.choose("IES6").press("Lower bound")
        elif name == "site":
            lab.slide("Price", -0.5).slide("Battery power", 2000).slide("PV", 6000)
        else:
            lab.press("Everyone").slide("Joining cost", 900)
        for hour in 3, 10, 19:
            assert lab.slide("Hour", hour).root.evaluate(spilled) == []


@each_lab
def test_without_scripts_the_still_figure_stands_in(browser, name):
    with browser.new_context(java_script_enabled=False, offline=True) as context:
        lab = Lab(context.new_page(), name)
        lab.page.goto(chapter(name).as_uri())
        assert lab.still.is_visible() and lab.root.count() == 0


def test_a_solver_that_does_not_load_is_reported_and_can_be_tried_again(browser):
    with browser.new_context(offline=True) as context:
        lab = Lab(context.new_page(), "site")
        lab.page.route("**/solver.js", lambda route: route.abort(), times=1)
        lab.page.goto(chapter("site").as_uri())
        assert lab.open().status == "The lab could not start: solver.js did not load."
        assert lab.still.is_visible()
        assert len(lab.open().headlines) == 3


def test_the_solver_ships_with_its_licence_and_is_pinned_to_no_registry(fresh):
    licence = fresh("site").root.get_by_role("link", name="MIT licence").get_attribute("href")
    path = SITE / "_static" / "labs" / "HiGHS-LICENSE.txt"
    assert licence == path.as_uri() and "HiGHS" in path.read_text(encoding="utf-8")
    packages = json.loads((ROOT / "labs" / "package-lock.json").read_text())["packages"]
    assert all("integrity" in p and "resolved" not in p for name, p in packages.items() if name)
