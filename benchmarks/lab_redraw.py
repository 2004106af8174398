"""How long the labs take to open and to redraw, in Chromium, from the built book's files."""

import shutil
import time
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Browser, sync_playwright

from benchmarks.measure import Rows

CHAPTERS = Path(__file__).parents[1] / "_build" / "html" / "notebooks"
LABS = {
    "One site's day": "03_site",
    "Promise and delivery": "05_region",
    "The cluster's day": "17_members",
}
CHANGES = 60
#: Work one control, and give the seconds until the frame after the lab's answer.
CHANGE = """async (lab, [which, share]) => {
    const inputs = lab.querySelectorAll("input:not([aria-label=Hour], .lab-finger *)");
    const control = inputs[Math.floor(which * inputs.length)] ?? lab.querySelector(".lab-toggle");
    const started = performance.now();
    const answered = new Promise(done => new MutationObserver((_, observer) => {
        if (lab.ariaBusy === "false") done(observer.disconnect());
    }).observe(lab, {attributeFilter: ["aria-busy"]}));
    if (control.type === "range") {
        control.value = +control.min + share * (control.max - control.min);
        control.dispatchEvent(new Event("input"));
    } else {
        if (control.type === "radio") control.checked = false;
        control.click();
    }
    await answered;
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    return (performance.now() - started) / 1000;
}"""


def _processor_seconds() -> float:
    """What the browser's processes have used so far."""
    family = psutil.Process().children(recursive=True)
    return sum(sum(child.cpu_times()[:2]) for child in family if "chrom" in child.name())


def _measure(browser: Browser, chapter: str) -> tuple[str, ...]:
    page = browser.new_page(offline=True)
    page.goto((CHAPTERS / f"{chapter}.html").as_uri())
    page.evaluate("async () => { await window.MathJax?.startup.promise }")
    lab = page.locator(".lab")
    lab.scroll_into_view_if_needed()
    time.sleep(1)  # The page has its own work to finish.
    opening = lab.evaluate(CHANGE, [0, 0])
    changes, used = np.random.default_rng(0).random((CHANGES, 2)).tolist(), _processor_seconds()
    seconds = [lab.evaluate(CHANGE, change) for change in changes]
    each = (_processor_seconds() - used) / CHANGES
    page.close()
    return tuple(f"{s:.2f}" for s in (opening, np.median(seconds), max(seconds), each))


def labs() -> Rows:
    """Each lab under random changes of its controls. It needs `make html` first."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        rows = [(name, *_measure(browser, chapter)) for name, chapter in LABS.items()]
        note = f"{CHANGES} random changes in each lab, in Chromium {browser.version}"
    return [("Seconds", "To open", "Median redraw", "Slowest", "Mean CPU time"), *rows, (note,)]
