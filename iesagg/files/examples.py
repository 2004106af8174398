"""The bundled cases: load one, or copy it into a folder to edit."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from iesagg.case.messages import suggest
from iesagg.case.model import Case
from iesagg.errors import InputError
from iesagg.files.folder import DATA, load_case

#: Each example's folder in the bundled data. ``priced`` adds two assumed costs to ``paper``.
_FOLDERS = {"paper": "case", "priced": "case", "homes": "homes"}
_DEMAND_CHARGE = 36
_JOINING_COST = 300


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
    and the joining cost of the book's headline. ``homes`` is a measured year of eight homes behind
    their own meters, with PV and batteries that could be built.
    """
    with tempfile.TemporaryDirectory() as folder:
        return load_case(init_case(folder, name))
