"""The voltages at which every bus is in balance: the AC power flow itself.

power-grid-model solves it, unless generators hold their voltage (PV buses). The library has such
buses only in versions that need Python 3.12, so `newton` writes the method out for them.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from iesagg.network import newton
from iesagg.network.feeder import Feeder

#: The library works in volts, watts and ohms. Any one base gives the same per-unit flow.
VOLTS, WATTS = 1e4, 1e7
OHMS = VOLTS**2 / WATTS


def solve(feeder: Feeder, kw: np.ndarray) -> np.ndarray:
    """Complex voltages (step x bus) for the sites' draws (step x site); NaN where none is found."""
    background = (feeder.buses.load_kw + 1j * feeder.buses.load_kvar).to_numpy()
    kva = np.tile(background, (len(kw), 1))
    site_kva = kw * feeder.kva_per_kw(kw)
    for site, bus in enumerate(feeder.site_buses):
        kva[:, bus] += site_kva[:, site]
    if feeder.buses.held_pu.notna().any():
        return newton.solve(feeder, kva / feeder.base_kva)
    return _by_library(feeder, kva / feeder.base_kva)


def _components(feeder: Feeder) -> dict[Any, np.ndarray]:
    """The feeder as power-grid-model's input, with a load of no size yet at every bus."""
    import power_grid_model as pgm

    components: dict[Any, np.ndarray] = {}

    def add(kind: Any, count: int, **columns: Any) -> None:
        first_id = sum(map(len, components.values()))  # Ids run on through all the kinds.
        components[kind] = pgm.initialize_array("input", kind, count)
        for column, values in {"id": first_id + np.arange(count), **columns}.items():
            components[kind][column] = values

    buses, branches = feeder.buses, feeder.branches
    nodes = np.arange(len(buses))
    start, end = feeder.ends
    add("node", len(buses), u_rated=VOLTS)
    add(
        "generic_branch",
        len(branches),
        from_node=start,
        to_node=end,
        from_status=1,
        to_status=1,
        r1=branches.r_pu * OHMS,
        x1=branches.x_pu * OHMS,
        g1=0.0,
        b1=branches.b_pu / OHMS,
        k=branches.tap,
        theta=np.radians(branches.shift_degrees),
    )
    add("shunt", len(buses), node=nodes, status=1, g1=buses.g_pu / OHMS, b1=buses.b_pu / OHMS)
    # A source of all but infinite short-circuit power is an ideal slack bus.
    slacks = nodes[buses.slack]
    slack_pu = feeder.settings.slack_voltage_pu
    add("source", len(slacks), node=slacks, status=1, u_ref=slack_pu, sk=1e30)
    add("sym_load", len(buses), node=nodes, status=1, type=pgm.LoadGenType.const_power)
    return components


@lru_cache(maxsize=1)
def _model(feeder: Feeder) -> tuple[Any, np.ndarray]:
    """The library's model, and the ids of its loads. An operator asks for it in every step."""
    import power_grid_model as pgm

    components = _components(feeder)
    return pgm.PowerGridModel(components), components["sym_load"]["id"]


def _by_library(feeder: Feeder, load: np.ndarray) -> np.ndarray:
    """The voltages for these loads (step x bus, in per unit), by power-grid-model."""
    import power_grid_model as pgm  # Only a case with a network pays for importing it.

    model, load_ids = _model(feeder)
    steps = pgm.initialize_array("update", "sym_load", load.shape)
    steps["id"] = load_ids
    steps["p_specified"] = WATTS * load.real
    steps["q_specified"] = WATTS * load.imag
    nodes = model.calculate_power_flow(
        update_data={"sym_load": steps},
        output_component_types=["node"],
        continue_on_batch_error=True,
    )["node"]
    if model.batch_error is not None:
        for column in ("u_pu", "u_angle"):
            nodes[column][model.batch_error.failed_scenarios] = np.nan
    return nodes["u_pu"] * np.exp(1j * nodes["u_angle"])
