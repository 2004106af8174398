"""The bundled cases: load one, or copy it into a folder to edit."""

import io
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from iesagg.case.messages import suggest
from iesagg.case.model import Case
from iesagg.errors import InputError
from iesagg.files.folder import DATA, load_case

#: Each example's folder in the bundled data. ``priced`` and ``district`` add to ``paper``.
_FOLDERS = {"paper": "case", "priced": "case", "district": "case", "homes": "homes"}
_DEMAND_CHARGE = 36
_JOINING_COST = 300

# The pipes of ``district``. ``data/assumptions.csv`` gives the reasons for these figures.
#: The metres of trench from each pipe's owner to its far end.
_TRENCHES = {
    ("IES1", "IES2"): 300,
    ("IES2", "IES3"): 500,
    ("IES3", "IES4"): 400,
    ("IES4", "IES5"): 600,
    ("IES5", "IES6"): 300,
    ("IES6", "IES7"): 700,
    ("IES7", "IES8"): 400,
    ("IES8", "IES1"): 800,
    ("IES2", "IES6"): 900,
}
_PIPE_KW = 1000
_COST_PER_M = 2100
_COST_PER_KW_AND_M = 1
_STATION_COST_PER_KW = 640
_LOSS_PER_KM = 0.04
_PIPES_NOTICE = """
The nine heat pipes are assumed too: their routes, their lengths (in their names), their costs and
their losses. The book's page "Assumptions" says which public figures the costs and losses rest on.
"""


def _pipes() -> pd.DataFrame:
    """The rows that ``district`` adds to ``devices.csv``."""
    rows = [
        {
            "site": owner,
            "kind": "heat_pipe",
            "name": f"{metres} m to {far_end}",
            "to": far_end,
            "power_kw": _PIPE_KW,
            "efficiency": round(1 - _LOSS_PER_KM * metres / 1000, 3),
            "cost_per_kwh": 0.01,
            "optional": True,
            "capital_cost": _PIPE_KW * (_COST_PER_KW_AND_M * metres + _STATION_COST_PER_KW),
            "fixed_cost": _COST_PER_M * metres,
            "lifetime_years": 30,
        }
        for (owner, far_end), metres in _TRENCHES.items()
    ]
    return pd.DataFrame(rows).astype(str)


def _district(files: dict[str, bytes]) -> dict[str, bytes]:
    """The files in which ``district`` differs from those of ``paper``."""
    settings = files["case.toml"].decode()
    settings = settings.replace("on stand-in series, April", "with optional heat pipes, January")
    settings = settings.replace("2016-04-01", "2016-01-01").replace("days = 30", "days = 31")
    devices = pd.read_csv(io.BytesIO(files["devices.csv"]), dtype=str)
    return {
        "case.toml": settings.encode(),
        "devices.csv": pd.concat([devices, _pipes()]).to_csv(index=False).encode(),
        "README.md": files["README.md"] + _PIPES_NOTICE.encode(),
    }


def _files(name: str) -> dict[str, bytes]:
    if name not in _FOLDERS:
        raise InputError(f"There is no example {name!r}. {suggest(name, _FOLDERS)}")
    folder = DATA / _FOLDERS[name]
    files = {path.name: path.read_bytes() for path in sorted(folder.iterdir())}
    if name == "priced":
        charge = f"[tariff]\ndemand_charge = {_DEMAND_CHARGE}  # per kW of a month's peak; assumed"
        files["case.toml"] = files["case.toml"].replace(b"[tariff]", charge.encode())
        sites = pd.read_csv(folder / "sites.csv")
        sites["joining_cost_per_day"] = np.where(sites.role == "candidate", _JOINING_COST, 0)
        files["sites.csv"] = sites.to_csv(index=False).encode()
    if name == "district":
        files |= _district(files)
    return files


def init_case(directory: str | Path, example: str = "paper") -> Path:
    """Copy a bundled case, with its data credit, into a folder. Nothing is overwritten."""
    folder = Path(directory).expanduser()
    files = _files(example)
    taken = [name for name in files if os.path.lexists(folder / name)]
    if taken:
        raise InputError(f"{folder} already holds {', '.join(taken)}. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from None
    return folder


def example(name: str = "paper") -> Case:
    """A bundled case, just as ``iesagg init --example NAME`` writes it.

    ``paper`` has the paper's ten systems and their community. ``priced`` adds the demand charge
    and the joining cost of the book's headline. ``district`` is the paper's sites in January, with
    nine heat pipes that could be built. ``homes`` is a measured year of eight homes behind their
    own meters, with PV and batteries that could be built.
    """
    with tempfile.TemporaryDirectory() as folder:
        return load_case(init_case(folder, name))
