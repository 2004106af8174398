"""The runs behind the last chapter: twelve months, and the inputs that the paper leaves out.

    python tools/sweep.py            execute the runs whose stored results are missing or stale
    python tools/sweep.py --all      execute every run, as after a change to the package

Papermill executes sweep_run.ipynb once a run. Each result is a CSV file in book/sweep, whose
first line is a digest of what fronts read of the run's case, its parameters and the notebook's
code. A change to the package is noticed by the tests, which solve some stored fronts again.
"""

import argparse
import calendar
import hashlib
import json
import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import joblib
import pandas as pd

from iesagg import Case, InputError, load_case

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOK = ROOT / "tools" / "sweep_run.ipynb"
MONTHS = range(1, 13)
#: The ten memberships of the paper's Table 1. The first is its pick.
TABLE_1 = pd.read_csv(ROOT / "data" / "paper" / "table_1.csv")["members"].tolist()
#: One change at a time to the bundled April, each run for the paper's pick in both models.
VARIANTS = {
    "charge-0.05": {"network_charge": 0.05},
    "charge-0.30": {"network_charge": 0.30},
    "loads-0.75": {"load_factor": 0.75},
    "loads-1.25": {"load_factor": 1.25},
    "season-01": {"month": 1},
    "season-07": {"month": 7},
    "season-10": {"month": 10},
}
FIRST = ["month-04", *VARIANTS, *(f"month-{month:02}" for month in MONTHS if month != 4)]
#: These start from the months' searches, which are in the cache by then.
SECOND = ["table-1", *(f"kept-{month:02}" for month in MONTHS)]


def vary(
    case: Case,
    month: int | None = None,
    days: int | None = None,
    network_charge: float | None = None,
    load_factor: float = 1.0,
) -> Case:
    """The case in another calendar month, at another charge, or with the IES loads scaled."""
    if month:
        start = case.settings.period.start.replace(month=month, day=1)
        case = case.replace(
            period={"start": start, "days": calendar.monthrange(start.year, month)[1]}
        )
    if days:
        case = case.replace(period={"days": days})
    if network_charge is not None:
        case = case.replace(tariff={"network_charge": network_charge})
    if load_factor != 1:
        devices = case.devices
        loads = devices["kind"].isin(["electric_load", "heat_load", "cooling_load"])
        devices.loc[loads & devices["site"].isin(case.candidates), "power_kw"] *= load_factor
        case = case.with_devices(devices)
    return case


def inputs_of(case: Case) -> list:
    """What fronts read of a case. Defaults are left out, so a new setting changes nothing."""
    tables = {"period", "tariff", "cluster", "units", "search"}
    settings = case.settings.model_dump(mode="json", include=tables, exclude_defaults=True)
    unread = {"bus": True, "devices": {"__all__": {"capital_cost", "lifetime_years"}}}
    sites = [site.model_dump(exclude=unread, exclude_defaults=True) for site in case.sites]
    series = {name: [f"{x:.9g}" for x in values] for name, values in case.series.items()}
    return [settings, sites, series]


@dataclass(frozen=True)
class Sweep:
    """The stored results for a case. ``days`` cuts every period short, for a trial."""

    case: Case
    folder: Path = ROOT / "book" / "sweep"
    days: int | None = None

    def parameters(self, name: str) -> dict:
        """What the notebook is given for the run of this name."""
        kind, _, number = name.partition("-")
        if name in VARIANTS:
            changes, task = VARIANTS[name], {"memberships": TABLE_1[:1], "promises": True}
        elif name == "table-1":
            changes, task = {}, {"search": True, "memberships": TABLE_1, "promises": True}
        else:
            kept = self.kept() if kind == "kept" else []
            changes, task = {"month": int(number)}, {"search": True, "memberships": kept}
        return {"changes": {**changes, "days": self.days}, **task}

    def kept(self) -> list[str]:
        """The memberships that are tried in every month: the paper's, and each month's pick."""
        paths = [self.folder / f"month-{month:02}.csv" for month in MONTHS]
        firsts = [pd.read_csv(path, skiprows=1).iloc[0] for path in paths if path.exists()]
        picks = [first["members"] for first in firsts if pd.isna(first["why_not"])]
        return sorted({TABLE_1[0], *picks})

    def stamp(self, name: str) -> str:
        """The first line that a current result has."""
        parameters = self.parameters(name)
        cells = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
        code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
        case = vary(self.case, **parameters["changes"]).simplified()
        inputs = [inputs_of(case), parameters, code]
        digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode())
        return f"# inputs {digest.hexdigest()}\n"

    def is_current(self, name: str) -> bool:
        path = self.folder / f"{name}.csv"
        return path.exists() and path.read_text(encoding="utf-8").startswith(self.stamp(name))

    def load(self, name: str) -> pd.DataFrame:
        """A run's fronts, each with its best plan first. Stale results are refused."""
        path = self.folder / f"{name}.csv"
        if not self.is_current(name):
            fault = "is stale: its inputs have changed" if path.exists() else "is missing"
            raise InputError(f"The stored sweep result {path.name} {fault}. Run `make sweep`.")
        return pd.read_csv(path, skiprows=1)


def execute(name: str, parameters: dict, stamp: str, folder: Path) -> None:
    """Run the notebook on the bundled case, and store its table whole or not at all."""
    import papermill  # The chapter reads results where papermill is not installed.
    from traitlets.config import Config

    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "plans.csv"
        papermill.execute_notebook(
            NOTEBOOK,
            None,
            {**parameters, "out": str(out)},
            cwd=NOTEBOOK.parent,
            progress_bar=False,
            config=Config(KernelManager={"transport_encryption": "auto"}),
        )
        folder.mkdir(parents=True, exist_ok=True)
        draft = folder / f"{name}.tmp"
        draft.write_text(stamp + out.read_text(encoding="utf-8"), encoding="utf-8")
    draft.replace(folder / f"{name}.csv")
    print(f"{name} {time.perf_counter() - started:.0f} s", flush=True)


def refresh(sweep: Sweep, names: list[str], again: bool = False, jobs: int = 1) -> None:
    """Execute those of the runs that are not current, or ``again`` all of them."""
    joblib.Parallel(jobs, batch_size=1)(
        joblib.delayed(execute)(name, sweep.parameters(name), sweep.stamp(name), sweep.folder)
        for name in names
        if again or not sweep.is_current(name)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--all", action="store_true", help="execute current runs too")
    again = parser.parse_args().all
    os.environ.setdefault("IESAGG_CACHE", str(ROOT / ".cache"))
    sweep, jobs = Sweep(load_case()), int(os.environ.get("IESAGG_JOBS") or joblib.cpu_count())
    for names in FIRST, SECOND:
        refresh(sweep, names, again, jobs)
