"""A small study with awkward names, for the tests of the result files and of the report."""

import csv
import functools
import io
import re

import numpy as np
from bs4 import BeautifulSoup

from iesagg.case import Case, make_case
from iesagg.paper.study import run
from iesagg.report import write_results

NAMES = ("=SUM(A1)", "园区一", "NA", "007", "<img src=x onerror=a()>", "_é $1$ </script>")
TITLE = 'Q&A <b>"park"</b> {{ 7*7 }}'


@functools.cache
def small_case(network=True):
    hours = np.arange(24)
    series = {
        "price": 0.3 + 0.25 * np.cos(hours / 24 * 2 * np.pi),
        "sun": np.sin((hours - 6) / 12 * np.pi).clip(min=0),
        "load": 0.6 + 0.3 * np.sin(hours / 3),
    }
    devices = [
        {"site": "farm", "kind": "pv", "power_kw": 900, "profile": "sun"},
        {"site": "town", "kind": "electric_load", "power_kw": 400, "profile": "load"},
    ]
    for size, name in enumerate(NAMES, 1):
        battery = {"power_kw": 15 * size, "energy_kwh": 40 * size, "efficiency": 0.9}
        devices += [
            {"site": name, "kind": "electric_load", "power_kw": 20, "profile": "load"},
            {"site": name, "kind": "battery", "name": "-store", **battery},
        ]
    case = make_case(
        devices,
        series,
        fixed=("farm", "town"),
        name=TITLE,
        tariff={"network_charge": 0.1},
        search={"population": 12, "generations": 4},
        network={} if network else None,
    )
    sites = tuple(s.model_copy(update={"bus": 5 * i + 2}) for i, s in enumerate(case.sites))
    return Case(case.settings, sites, case.series)


@functools.cache
def small_study(model="both", members=NAMES, network=True):
    return run(small_case(network), model, members)


def page_of(result, folder):
    write_results(result, folder)
    return BeautifulSoup((folder / "report.html").read_text("utf-8"), "html.parser")


def words(element):
    return " ".join(element.get_text().split())


def formulas(content, delimiter):
    rows = csv.reader(io.StringIO(content.decode("utf-8-sig")), delimiter=delimiter)
    cells = (cell.strip() for row in rows for cell in row)
    return [c for c in cells if c.startswith(tuple("=+-@")) and not re.match(r"-[\de.-]+$", c)]
