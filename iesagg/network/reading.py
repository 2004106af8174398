"""Check the tables of a case's network file, and make a `Feeder` of what is in service."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from iesagg.case import Case
from iesagg.case.settings import Network
from iesagg.errors import InputError
from iesagg.files import DATA
from iesagg.network.feeder import Feeder
from iesagg.network.matpower import MatpowerCase, read_matpower

BUNDLED = "ieee57"
BUNDLED_BASE_MVA = 10.0
#: MATPOWER's types of bus.
LOAD, HOLDS_VOLTAGE, SLACK, ISOLATED = 1, 2, 3, 4
#: No real network has a per-unit value beyond this, or an impedance or tap below its inverse.
EXTREME = 1e15


def feeder_of(case: Case) -> Feeder:
    """The network of a case that must have one."""
    feeder = check_network(case)
    if feeder is None:
        raise InputError("This case has no network. Add a [network] table to case.toml.")
    return feeder


def check_network(case: Case) -> Feeder | None:
    """Read and check a case's network without running a flow; ``None`` if it has none.

    The bundled IEEE-57 is a transmission case. It becomes a feeder by keeping only its branches'
    per-unit impedances, on a base of 10 MVA.

    A case's own file keeps its taps, phase shifts, shunts, charging and ratings (``rateA``).
    Its loads and generators stay too, beside the sites, as a constant background. A generator
    gives its ``Pg``. At a bus of type 2 it holds its ``Vg``, with no limit on reactive power;
    elsewhere it gives its ``Qg``. Each island has one slack bus. Their voltage and the voltage
    limits come from the case's settings. Setting ``base_mva`` rescales the whole file, keeping
    every per-unit value.
    """
    settings = case.settings.network
    if settings is None:
        return None
    is_bundled = settings.file == BUNDLED
    text = (DATA / "ieee57.m").read_text(encoding="utf-8") if is_bundled else case.matpower
    if text is None:
        raise InputError(f"{settings.file}: this network file was not read with the case.")
    whole = read_matpower(text, settings.file)
    _check_rows(whole)
    file = _in_service(whole)
    types, moved_slacks = _bus_types(file, every_generator=whole.gen)
    file = replace(file, bus=file.bus.assign(type=types))
    if is_bundled:
        file = _impedances_alone(file)
    base_kva = 1000 * (settings.base_mva or file.base_mva)
    buses = _buses(file, base_kva)
    return Feeder(
        settings=settings,
        base_kva=base_kva,
        buses=buses,
        branches=_branches(file, base_kva, settings),
        given_voltage=_given_voltage(file, buses, settings),
        site_buses=_site_buses(case, file),
        notes=(*moved_slacks, *_voltage_notes(file, buses, settings)),
    )


def _check_rows(file: MatpowerCase) -> None:
    """Refuse the first row that makes no sense, unless it is switched off."""

    def refuse(table: str, wrong: pd.Series, cause: str) -> None:
        if wrong.any():
            raise InputError(f"{file.name}, mpc.{table} row {wrong.idxmax()}: {cause}.")

    if not 1 / EXTREME < file.base_mva < EXTREME:
        raise InputError(f"{file.name}: mpc.baseMVA is far too large or too small.")
    bus = file.bus
    gen = file.gen[file.gen.status > 0]
    branch = file.branch[file.branch.status > 0]
    has_both_buses = branch.from_bus.isin(bus.bus) & branch.to_bus.isin(bus.bus)
    impedance = np.maximum(abs(branch.r), abs(branch.x))
    tap = branch.ratio.replace(0.0, 1.0)
    extreme = "a value is far too large or too small"

    refuse("bus", bus.bus.duplicated(), "this bus number is used twice")
    refuse("bus", ~bus.type.between(1, 4), "the type must be 1, 2, 3 or 4")
    refuse("gen", ~gen.bus.isin(bus.bus), "its bus is not in mpc.bus")
    refuse("branch", ~has_both_buses, "one of its buses is not in mpc.bus")
    refuse("branch", branch.from_bus == branch.to_bus, "it joins a bus to itself")
    refuse("branch", impedance == 0, "r and x are both zero")
    refuse("branch", (branch.ratio < 0) | (branch.rateA < 0), "ratio and rateA cannot be negative")
    refuse("bus", (abs(bus.drop(columns="bus")) > EXTREME).any(axis=1), extreme)
    refuse("gen", (abs(gen.drop(columns="bus")) > EXTREME).any(axis=1), extreme)
    refuse("branch", (abs(branch[["r", "x", "b", "ratio"]]) > EXTREME).any(axis=1), extreme)
    refuse("branch", np.minimum(impedance, tap) < 1 / EXTREME, extreme)
    refuse(
        "dcline",
        file.dcline.status > 0,
        "a DC line in service cannot be modelled. Give it status 0, and add the power that it "
        "carries to the Pd of its first bus and take it from that of its second",
    )
    if not (bus.type == SLACK).any():
        raise InputError(f"{file.name}: mpc.bus needs exactly one slack bus (type 3), but has 0.")


def _in_service(file: MatpowerCase) -> MatpowerCase:
    """The file without what is switched off or isolated. Buses are now indexed by their number."""
    bus = file.bus[file.bus.type != ISOLATED].set_index("bus")
    branch = file.branch[file.branch.status > 0]
    branch = branch[branch.from_bus.isin(bus.index) & branch.to_bus.isin(bus.index)]
    if branch.empty:
        raise InputError(f"{file.name}: no branch is in service.")
    return replace(file, bus=bus, gen=file.gen[file.gen.status > 0], branch=branch)


def _impedances_alone(file: MatpowerCase) -> MatpowerCase:
    """The bundled file as a feeder: no loads, generators, shunts, taps or ratings."""
    return replace(
        file,
        base_mva=BUNDLED_BASE_MVA,
        bus=file.bus.assign(Pd=0.0, Qd=0.0, Gs=0.0, Bs=0.0),
        gen=file.gen[:0],
        branch=file.branch.assign(b=0.0, rateA=0.0, ratio=0.0, angle=0.0),
    )


def _islands(file: MatpowerCase) -> pd.Series:
    """For each bus, the number of its island: the buses that branches join it to."""
    buses = file.bus.index
    ends = buses.get_indexer(file.branch.from_bus), buses.get_indexer(file.branch.to_bus)
    links = sparse.coo_array((np.ones(len(file.branch)), ends), (len(buses), len(buses)))
    _, island = connected_components(links, directed=False)
    return pd.Series(island, buses)


def _bus_types(file: MatpowerCase, every_generator: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """Each bus's type, with one slack bus to an island, and a note on each slack that has moved.

    As in MATPOWER, a slack bus whose generators are all off becomes a load bus, and the first bus
    of type 2 with a running generator takes over. One that lists no generator stays the slack.
    """
    buses = file.bus.index
    types = file.bus.type.copy()
    island = _islands(file)
    running = buses.isin(file.gen.bus)
    idle_slacks = buses[(types == SLACK) & buses.isin(every_generator.bus) & ~running]
    types[idle_slacks] = LOAD
    notes = []
    for bus in idle_slacks:
        cause = f"no generator at slack bus {bus} is in service"
        same_island = island == island[bus]
        successors = buses[same_island & (types == SLACK)]
        if successors.empty:
            successors = buses[same_island & (types == HOLDS_VOLTAGE) & running]
        if successors.empty:
            raise InputError(
                f"{file.name}: {cause}, and no bus of type 2 can take over. "
                "Give the generator status 1."
            )
        types[successors[0]] = SLACK
        notes.append(f"In {file.name}, {cause}, so bus {successors[0]} is the slack bus.")
    _check_one_slack_each(file.name, types, island)
    return types, notes


def _check_one_slack_each(name: str, types: pd.Series, island: pd.Series) -> None:
    slacks_on_island = (types == SLACK).groupby(island).transform("sum")
    if slacks_on_island.max() > 1:
        raise InputError(
            f"{name}: each island needs exactly one slack bus (type 3), but that of bus "
            f"{slacks_on_island.idxmax()} has {slacks_on_island.max()}."
        )
    cut_off = types.index[slacks_on_island == 0]
    if len(cut_off):
        listed = ", ".join(map(str, cut_off[:10]))
        if len(cut_off) > 10:
            listed += " and more"
        raise InputError(
            f"{name}: no branch in service joins the slack bus to bus {listed}. "
            "Connect the island, or give its buses type 4."
        )


def _generator_voltage(file: MatpowerCase) -> pd.Series:
    """By bus, the voltage that its last generator asks for; empty where there is none."""
    return file.gen[file.gen.Vg > 0].groupby("bus").Vg.last().reindex(file.bus.index)


def _buses(file: MatpowerCase, base_kva: float) -> pd.DataFrame:
    bus = file.bus
    kw_per_mw = base_kva / file.base_mva
    is_slack = bus.type == SLACK
    generated = file.gen.groupby("bus").sum().reindex(bus.index, fill_value=0.0)
    generated.loc[is_slack] = 0  # A slack bus gives whatever balances the rest.
    return pd.DataFrame(
        {
            "slack": is_slack,
            "load_kw": (bus.Pd - generated.Pg) * kw_per_mw,
            "load_kvar": (bus.Qd - generated.Qg) * kw_per_mw,
            "g_pu": bus.Gs / file.base_mva,
            "b_pu": bus.Bs / file.base_mva,
            "held_pu": _generator_voltage(file).where(bus.type == HOLDS_VOLTAGE),
        }
    )


def _branches(file: MatpowerCase, base_kva: float, settings: Network) -> pd.DataFrame:
    branch = file.branch
    branches = branch[["from_bus", "to_bus"]].assign(
        r_pu=branch.r,
        x_pu=branch.x,
        b_pu=branch.b,
        tap=branch.ratio.replace(0.0, 1.0),
        shift_degrees=branch.angle,
        rating_kva=branch.rateA.replace(0.0, np.nan) * (base_kva / file.base_mva),
    )
    ends = branches[["from_bus", "to_bus"]].astype(str)
    for name, rating in settings.ratings_kva.items():
        is_named = ends.isin(name.split("-", 1)).all(axis=1)
        if not is_named.any():
            raise InputError(
                f"case.toml, network.ratings_kva: no branch in service in {file.name} is "
                f'{name!r}. Name a branch by its two buses, such as "1-2".'
            )
        branches.loc[is_named, "rating_kva"] = rating
    return branches.rename_axis("branch")


def _given_voltage(file: MatpowerCase, buses: pd.DataFrame, settings: Network) -> np.ndarray:
    """The file's ``Vm`` and ``Va``, but with the magnitude that is held where one is."""
    magnitude = file.bus.Vm.where(file.bus.Vm > 0, 1)
    magnitude = buses.held_pu.fillna(magnitude).mask(buses.slack, settings.slack_voltage_pu)
    angle = np.radians(file.bus.Va.fillna(0))
    return (magnitude * np.exp(1j * angle)).to_numpy()


def _voltage_notes(file: MatpowerCase, buses: pd.DataFrame, settings: Network) -> list[str]:
    notes = [
        f"{file.name} gives slack bus {bus} a voltage of {pu:g} pu, but it is held at "
        f"network.slack_voltage_pu, which is {settings.slack_voltage_pu:g}."
        for bus, pu in _generator_voltage(file)[buses.slack].dropna().items()
        if pu != settings.slack_voltage_pu
    ]
    if held := buses.held_pu.count():
        notes.append(
            f"Generators hold the voltage at {held} of the buses in {file.name}, with no limit "
            "on their reactive power. At a bus of type 1, a generator gives its Qg instead."
        )
    return notes


def _site_buses(case: Case, file: MatpowerCase) -> np.ndarray:
    for site in case.sites:
        if site.bus is None:
            raise InputError(
                f"sites.csv: {site.name} has no bus. With a [network], every site needs one."
            )
        if site.bus not in file.bus.index:
            raise InputError(
                f"sites.csv: {site.name} is at bus {site.bus}, which is not a bus in service "
                f"in {file.name}."
            )
    return file.bus.index.get_indexer([site.bus for site in case.sites])
