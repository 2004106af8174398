"""Work a lab in Chromium as a reader does, and read what it shows."""

import numpy as np
import pandas as pd

CHAPTERS = {"site": "03_site", "promise": "05_region", "cluster": "17_members"}
READ_HOURS = """(lab, label) => {
    const hour = lab.querySelector("input[aria-label=Hour]"), before = hour.value;
    const choose = to => { hour.value = to; hour.dispatchEvent(new Event("input")); };
    const values = Array.from({length: 24}, (_, t) => {
        choose(t);
        const entry = [...lab.querySelectorAll(".lab-legend li")].find(
            item => item.querySelector("span").textContent === label);
        return Number(entry.querySelector("data").value);
    });
    choose(before);
    return values;
}"""


class Lab:
    def __init__(self, page, name):
        self.page, self.cell = page, page.locator(f".tag_lab-{name}")
        self.root, self.still = self.cell.locator(".lab"), self.cell.locator("img")

    def wait(self):
        self.cell.locator(".lab[aria-busy=false]").wait_for(timeout=120_000)
        return self

    def press(self, label):
        self.root.get_by_role("button", name=label, exact=True).click()
        return self.wait()

    def open(self):
        return self.press("Open the lab")

    def slider(self, label):
        return self.root.get_by_role("slider", name=label, exact=True)

    def slide(self, label, value):
        self.slider(label).fill(f"{value:g}")
        return self.wait()

    def choose(self, label):
        self.root.get_by_role("radio", name=label).check()
        return self.wait()

    def tick(self, members):
        for label in self.root.locator(".lab-roster label").all():
            label.get_by_role("checkbox").set_checked(label.inner_text() in members)
        return self.wait()

    def swipe(self, points):
        """Move a finger through these points of the screen."""
        device = self.page.context.new_cdp_session(self.page)
        for k, (x, y) in enumerate(points):
            touch = {"type": "touchMove" if k else "touchStart", "touchPoints": [{"x": x, "y": y}]}
            device.send("Input.dispatchTouchEvent", touch)
        device.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    @property
    def status(self):
        return self.root.get_by_role("status").inner_text()

    def _numbers(self, selector):
        pairs = """all => all.filter(item => item.querySelector("data")).map(item => [
            item.querySelector("span").textContent.trim(), item.querySelector("data").value])"""
        return {
            name: float(value) for name, value in self.root.locator(selector).evaluate_all(pairs)
        }

    @property
    def headlines(self):
        return self._numbers(".lab-headlines div")

    @property
    def gains(self):
        return self.accounts["Gain"].drop("Total").to_dict()

    @property
    def accounts(self):
        """The plan's table, without the rows of those who stay out."""
        rows = self.root.locator(".lab-roster tr").evaluate_all("""rows => rows.map(row =>
            [...row.cells].map(cell => cell.querySelector("data")?.value ?? cell.textContent))""")
        table = pd.DataFrame(rows[1:], columns=rows[0]).set_index("Who joins")
        return table[table["Gain"] != "–"].astype(float)

    def curve(self, label):
        """A legend's entry, read at each hour in turn."""
        return np.array(self.root.evaluate(READ_HOURS, label))
