"""Whatever a file holds, reading it gives a case or an `InputError`, and never a crash."""

import os
import random
import re
import warnings

import pandas as pd
import pytest

from iesagg.errors import InputError
from iesagg.files import describe, load_case, slips
from tests.files.exports import HOUR, instants, level, table, write_case

#: Raise it for a long run: ``IESAGG_FUZZ=2000 pytest tests/files/test_fuzz.py``.
ROUNDS = int(os.environ.get("IESAGG_FUZZ", "20"))
TIMES = instants("2025-10-25", 3, zone="Europe/Berlin")
STANDARD = TIMES.tz_convert("Etc/GMT-1").tz_localize(None)
ZONE = 'timezone = "Europe/Berlin"'


def rows(header, stamp, times=STANDARD):
    return table(header, (f"{stamp(t)},{level(t, 1)}" for t in times))


#: A file that reads well, and its settings.
SEEDS = {
    "plain": (rows("time,shop", lambda t: t), ""),
    "local": (rows("time,shop", lambda t: f"{t:%d.%m.%Y %H:%M}", TIMES), ZONE),
    "ends": (rows("Date,HE,shop", lambda t: f"{t:%m/%d/%Y},{t.hour + 1}:00", TIMES), ZONE),
    "named": (rows("MTU (CET/CEST),shop",
                   lambda t: f"{t:%Y-%m-%d %H:%M} - {t + HOUR:%H:%M}", TIMES), ""),
    "twins": (rows("at,HourUTC,shop", lambda t: f"{t},{t - HOUR}"), ZONE),
    "offsets": (rows("time,Unit,shop", lambda t: f"{t.isoformat()},kWh", TIMES), ""),
    "above": ("Unit,Zeitzone\nW,UTC+1\n" + rows("time,shop", str) + "\nday,sun\n1,2\n",
              'unit = "W"'),
    "periods": (rows("Date,Period,shop", lambda t: f"{t:%Y%m%d},{t.hour + 1}"), ""),
    "parts": (rows("Year,Month,Day,Hour,Minute,shop", lambda t: f"{t:%Y,%m,%d,%H,%M}",
                   instants("2025-10-26", 1, 30, None)), 'unit = "kW"'),
    "typical": (rows("time,shop", lambda t: f"2019{t:%m%d:%H}10"), "typical_year = true"),
    "log": (rows("time,shop", lambda t: t + t.hour**2 % 7 * HOUR / 77), 'unit = "W"\nhold = true'),
    "total": (table("time,Unit,shop", (f"{t},kWh,{9 * i}" for i, t in enumerate(STANDARD))),
              "running_total = true"),
    "daily": (rows("hour,shop", lambda t: t.hour, STANDARD[1:25]), ""),
    "long": (rows("time,Node,shop", lambda t: f"{t},B,0\n{t},A"), 'where = { Node = "A" }'),
    "wide": (table("Date," + ",".join(f"{h}:00" for h in range(1, 25)),
                   (f"2025-10-{day}" + ",5" * 24 for day in (25, 26, 27))), ""),
}  # fmt: skip
CELLS = [
    *re.split(r"\s+", """0 -1 1 24 25 60 96
    0.5 1,5 1e308 -1e308 inf nan 99999999999999999999999 ² ٣ - " ; % : kWh
    24:00 25:61 0:00 2025-10-26 9999-12-31 0001-01-01 1901-01-01 2199-12-31 2024-02-29 31/02/25
    45956.5 1761436800 20251026:9910 2025-10-26T02:00+99:99 2025-10-26T02:30Z UTC+99 CEST local
    Minute Hour Day Year Unit Node time shop 年 下午 true"""),
    "", "2025-03-30 02:30", "1 foo 2025", "2025-10-26 02:07",
    "2025-10-26 02:07:31", "25:00", "time of day", "each day's row",
    "x" * 3000, "9" * 3000,
]  # fmt: skip
SETTINGS = [
    'stamps = "end"', 'stamps = "start"', "typical_year = true", "day_first = true", 'unit = "MWh"',
    'timezone = "Australia/Lord_Howe"', 'timezone = "standard"', 'timezone = "America/Santiago"',
    'decimal = ","', 'time_columns = "shop"', 'time_columns = ["Date", "Date"]', "scale = 1e308",
    "scale = -1", "scale = 0", 'encoding = "utf-16"', 'encoding = "idna"', 'encoding = "hex"',
    "where = { shop = 41 }", "where = { time = [1] }", 'where = { "" = "" }', 'column = "time"',
    "missing = 0", "missing = -1", 'where = { Node = ["A", "B"] }', "where = { Node = [] }",
    "hold = true", "running_total = true", 'unit = "m3"', 'unit = "ct/kWh"',
    'column = "shop #2"', 'column = "shop #0"',
    'column = ""', 'sheet = "x"', 'timezone = "Europe"', 'timezone = ""',
]  # fmt: skip


def damaged(text, draw):
    """The table with a cell, a row, a column or a few characters changed."""
    grid = [line.split(",") for line in text.splitlines()] or [[""]]
    row = draw.choice([0, min(1, len(grid) - 1), -1, draw.randrange(len(grid))])
    column, cell = draw.randrange(len(grid[row])), draw.choice(CELLS)
    match draw.randrange(9):
        case 0 | 1:
            grid[row][column] = cell
        case 2:
            grid = [grid[0], *([*r[:column], cell, *r[column + 1 :]] for r in grid[1:])]
        case 3:
            grid = [r[:column] + r[column + 1 :] for r in grid]
        case 4:
            grid = [[*r[column : column + 1], *r] for r in grid]
        case 5:
            grid = [grid[0], *draw.choices(grid, k=draw.choice([1, 2, 3, 60]))]
        case 6:
            grid = [grid[0], *grid[:0:-1], *grid[1 : draw.choice([1, 2, 99])]]
        case 7:
            grid = list(zip(*grid, strict=False))
        case _:
            cut = draw.randrange(len(text) + 1)
            return text[:cut] + cell[:20] + text[cut + draw.choice([0, 1, 5, 9999]) :]
    return "\n".join(map(",".join, grid))


def outcome(folder):
    try:
        with warnings.catch_warnings(action="error"):
            case = load_case(folder)
            describe(case), slips(case)
            return "read"
    except InputError as error:
        assert re.search(r"\.csv|\.toml", str(error)) and len(str(error)) < 8000
        assert not re.search("Input should|valid (number|integer|string)", str(error))
        return "refused"


@pytest.mark.parametrize("form", SEEDS)
def test_a_damaged_export(tmp_path, form):
    def attempt(text, settings, zone=None):
        toml = f'[series.shop]\nfile = "data.csv"\n{settings}'
        write_case(tmp_path, toml, {"data.csv": text}, "2025-10-26", zone=zone)
        return outcome(tmp_path)

    assert attempt(*SEEDS[form]) == "read"
    draw, outcomes = random.Random(form), []
    for _ in range(ROUNDS):
        text, settings = SEEDS[form]
        for _ in range(draw.choice([0, 1, 1, 2, 3])):
            text = damaged(text, draw)
        lines = [settings, *draw.sample(SETTINGS, draw.choice([0, 0, 1, 2]))]
        settings = "\n".join({line.partition(" ")[0]: line for line in lines}.values())
        outcomes.append(attempt(text, settings, draw.choice([None, None, "Asia/Kolkata"])))
    assert set(outcomes) == {"read", "refused"}


def test_damaged_sites_and_devices(tmp_path):
    tables = {
        "sites.csv": "name,bus,role,joining_cost_per_day\nShop,1,candidate,5\nTown,2,fixed,\n",
        "devices.csv": "site,kind,power_kw,profile,energy_kwh,exclusive\n"
        "Shop,pv,5,shop,,\nShop,battery,5,,10,yes\nTown,electric_load,9,shop,,\n",
    }
    draw, outcomes = random.Random(0), []
    for _ in range(3 * ROUNDS):
        name = draw.choice(list(tables))
        write_case(
            tmp_path, "[series.shop]\ndaily = 1", tables | {name: damaged(tables[name], draw)}
        )
        outcomes.append(outcome(tmp_path))
    assert set(outcomes) == {"read", "refused"}


def test_a_wide_header_over_short_rows_is_not_padded_out(tmp_path):
    times = pd.date_range("2025-01-01", periods=3000, freq="h")
    data = table("time,shop" + ",x" * 3000, (f"{t},1" for t in times))
    write_case(tmp_path, '[series.shop]\nfile = "data.csv"', {"data.csv": data})
    with pytest.raises(InputError, match="header has 3,002 cells"):
        load_case(tmp_path)
