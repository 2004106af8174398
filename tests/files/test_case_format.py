"""The reference page lists every setting and column, with the default that the code has."""

import itertools
import json
import re
import tomllib
from pathlib import Path

from iesagg.case import Device, Site, equipment, settings
from iesagg.case.messages import _tables
from iesagg.files import table, text
from iesagg.files.sources import SeriesFile, Source
from iesagg.files.units import price_unit_in, unit_in

PAGE = (Path(__file__).parents[2] / "book/case-format.md").read_text("utf-8")


def rows(heading):
    """The rows of each table on the page whose first column has this heading."""
    bodies = re.findall(rf"^\| {heading} \|.*\n.*\n((?:\|.*\n)+)", PAGE, re.M)
    return [[[c.strip(" `") for c in r.split("|")[1:-1]] for r in b.splitlines()] for b in bodies]


def listed(*tables):
    words = {"required": "required", "none": None, "by the loads": 60}
    return {
        name: words[default] if default in words else json.loads(default)
        for names, default, _ in itertools.chain(*tables)
        for name in names.split("`, `")
    }


def defaults(model, prefix=""):
    found = {}
    for name, field in model.model_fields.items():
        if (inner := _tables(model).get(name)) and field.default != ():
            named = "NAME." if field.default == {} else ""
            found |= defaults(inner, f"{prefix}{name}.{named}")
        else:
            value = "required" if field.is_required() else field.default
            found[prefix + name] = list(value) if isinstance(value, tuple) else value
    return found


def test_settings():
    assert listed(*rows("Setting")) == defaults(settings.Settings)
    assert listed(*rows("Option")) == defaults(SeriesFile)
    assert listed(*rows("Option"), *rows("Source")) == defaults(Source)
    assert listed(*rows("Key")) == defaults(settings.Peak)


def test_every_listed_unit_is_known():
    power, energy, gas, prices, emissions = (
        re.findall(r"`(.*?)(?:`|$)", f"`{units}") for _, units in rows("Quantity")[0]
    )
    for name in power + energy + gas:
        unit = unit_in(f"({name})")
        assert unit.size(10) > 0 and unit.volume == (name in gas)
        assert unit.amount == (name not in power and name != "m3/h")
    for name in prices + emissions:
        unit = price_unit_in(f"({name})")
        assert unit.numerator / unit.size(10) != 1 or name == "t/MWh"


def test_columns_and_kinds():
    sites, devices = rows("Column")
    assert listed(sites) == {k: v for k, v in defaults(Site).items() if k != "devices"}
    assert listed(devices) == defaults(Device) | {"site": "required", "name": None}
    kinds = [kind for row in rows("Kind")[0] for kind in re.findall(r"\w+", row[0])]
    assert sorted(kinds) == sorted(equipment.KINDS)


def test_limits():
    def most(model, name):
        return model.model_json_schema()["properties"][name]["maximum"]

    assert {what: int(limit.replace(",", "")) for what, limit in rows("What")[0]} == {
        "Days": most(settings.Period, "days"),
        "Candidates": equipment.MAX_CANDIDATES,
        "Sites": equipment.MAX_SITES,
        "Devices": equipment.MAX_DEVICES,
        "Rows of a file (after any `where`)": table.MAX_ROWS,
        "Megabytes in a file": text.MAX_FILE_MB,
        "Rows above the first header": table.MAX_TITLE_ROWS,
        "Cost-curve levels": most(settings.Units, "levels"),
        "Population": most(settings.Search, "population"),
        "Generations": most(settings.Search, "generations"),
        "Shapley samples": most(settings.Accounts, "shapley_samples"),
    }


def test_the_examples_work():
    first, second = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", PAGE, re.S))
    assert settings.Settings(**first).period.days == 30
    assert Source(**second["series"]["price"]).daily == {7 * 60: 0.3, 22 * 60: 0.12}
