"""A case folder around one made-up export, for tests of the reader."""

import re

import numpy as np
import pandas as pd
import pytest

from iesagg import load_case
from iesagg.errors import InputError

HOUR = pd.Timedelta(hours=1)


def instants(start, days, minutes=60, zone="UTC"):
    """The starts of the steps of whole days on a zone's own clock."""
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    return pd.date_range(start, end, freq=f"{minutes}min", tz=zone, inclusive="left")


def level(times, ahead=0):
    """A figure that tells each hour of two days apart, on a clock some hours ahead of UTC."""
    local = times.tz_convert("UTC") + ahead * HOUR if times.tz else times
    return 40 + local.hour + 24 * (local.day % 2)


def table(header, rows):
    return "\n".join([header, *rows]) + "\n"


def write_case(folder, toml, files, start="2025-06-10", days=1, zone=None, kind=None, power_kw=1):
    """One site with one device on the series that ``toml`` defines first."""
    name = toml.partition("[series.")[2].partition("]")[0]
    text = f'currency = "EUR"\n[period]\nstart = {start}\ndays = {days}\n'
    text += f'timezone = "{zone}"\n' * bool(zone) + "[tariff]\nnetwork_charge = 0.1\n"
    text += f"[series.{'flat' if name == 'price' else 'price'}]\ndaily = 0.2\n{toml}\n"
    kind = kind or ("pv" if name == "sun" else "electric_load")
    device = f"Shop,{kind},{power_kw},{'flat' if name == 'price' else name}"
    given = {"sites.csv": "name\nShop\n", "devices.csv": f"site,kind,power_kw,profile\n{device}\n"}
    for file, content in ({"case.toml": text} | given | files).items():
        (folder / file).parent.mkdir(exist_ok=True)
        (folder / file).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def read(folder, data, settings="", name="shop", column="v", **more):
    """The case whose series ``name`` comes from ``data.csv``."""
    toml = f'[series.{name}]\nfile = "data.csv"\n' + f'column = "{column}"\n' * bool(column)
    write_case(folder, toml + settings, {"data.csv": data}, **more)
    return load_case(folder)


def is_right(case, name="shop", factor=1):
    """Whether a series holds the `level` of each of the case's own hours."""
    return np.allclose(case.series[name], factor * np.asarray(level(case.times)))


def offered(folder, data, settings="", match=None, **more):
    """The lines of ``case.toml`` that reading this file stops to offer."""
    with pytest.raises(InputError, match=match) as error:
        read(folder, data, settings, **more)
    return re.findall(r"^  (.*?)  # ", str(error.value), re.M)
