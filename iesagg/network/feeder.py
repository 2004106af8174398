"""A network as tables of buses and branches, with its admittances and its limits."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from iesagg.case.settings import Network


@dataclass(frozen=True, eq=False)
class Feeder:
    """What is in service in a case's network."""

    settings: Network
    base_kva: float
    #: By bus: ``slack``, the file's own ``load_kw`` and ``load_kvar`` net of its generators,
    #: the shunt's ``g_pu`` and ``b_pu``, and the voltage ``held_pu`` by a generator, if any.
    buses: pd.DataFrame
    #: By the file's row: ``from_bus``, ``to_bus``, ``r_pu``, ``x_pu``, ``b_pu``, ``tap``,
    #: ``shift_degrees`` and ``rating_kva`` (empty where there is none).
    branches: pd.DataFrame
    #: Each bus's complex voltage as the file gives it, from which an iteration may start.
    given_voltage: np.ndarray
    #: The position among the buses of each of the case's sites.
    site_buses: np.ndarray
    #: Where the flows will differ from what the file suggests.
    notes: tuple[str, ...] = ()

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """The positions among the buses of each branch's two ends."""
        position = self.buses.index.get_indexer
        return position(self.branches.from_bus), position(self.branches.to_bus)

    @property
    def sections(self) -> np.ndarray:
        """Each branch's admittances (end x end x branch): a pi section behind a transformer."""
        branches = self.branches
        series = 1 / (branches.r_pu + 1j * branches.x_pu).to_numpy()
        at_an_end = series + 0.5j * branches.b_pu.to_numpy()
        tap = (branches.tap * np.exp(1j * np.radians(branches.shift_degrees))).to_numpy()
        return np.array(
            [
                [at_an_end / abs(tap) ** 2, -series / tap.conj()],
                [-series / tap, at_an_end],
            ]
        )

    def bus_matrix(self, sections: np.ndarray) -> sparse.csr_array:
        """Add up each branch's two-by-two matrix (end x end x branch) at its buses."""
        start, end = self.ends
        rows = np.concatenate([start, start, end, end])
        columns = np.concatenate([start, end, start, end])
        count = len(self.buses)
        return sparse.csr_array((sections.ravel(), (rows, columns)), shape=(count, count))

    def admittance(self) -> sparse.csr_array:
        """The bus admittance matrix, in per unit."""
        shunts = (self.buses.g_pu + 1j * self.buses.b_pu).to_numpy()
        return sparse.csr_array(self.bus_matrix(self.sections) + sparse.diags_array(shunts))

    def kva_per_kw(self, kw: np.ndarray) -> np.ndarray:
        """Complex power per kW: a site draws at the power factor, and feeds in at unity."""
        kvar_per_kw = np.tan(np.arccos(self.settings.power_factor))
        return 1 + 1j * np.where(kw > 0, kvar_per_kw, 0)

    def branch_power(self, phasors: np.ndarray) -> np.ndarray:
        """The complex kVA that enter each branch at these voltages: step x end x branch."""
        voltage = phasors[:, self.ends]
        current = np.einsum("ijb,tjb->tib", self.sections, voltage)
        return self.base_kva * voltage * current.conj()

    @property
    def rated(self) -> np.ndarray:
        """The positions of the branches that have a rating."""
        return np.flatnonzero(self.branches.rating_kva.notna())

    @cached_property
    def limits(self) -> pd.DataFrame:
        """Every bus's lowest voltage, then every bus's highest, then the branches' ratings.

        The ``sign`` is 1 for a ceiling and -1 for a floor.
        """
        floor, ceiling = self.settings.min_voltage_pu, self.settings.max_voltage_pu
        rows = []
        for bus in self.buses.index:
            place = f"bus {bus}"
            rows.append([f"lowest voltage at {place}", place, "undervoltage", "pu", -1, floor])
        for bus in self.buses.index:
            place = f"bus {bus}"
            rows.append([f"highest voltage at {place}", place, "overvoltage", "pu", 1, ceiling])
        rated = self.branches.iloc[self.rated]
        is_parallel = rated.duplicated(["from_bus", "to_bus"], keep=False)
        for branch in rated.itertuples():
            ends = f"{branch.from_bus}-{branch.to_bus}"
            name = f"rating of branch {ends}"
            if is_parallel[branch.Index]:
                name += f" (row {branch.Index})"
            place = f"branch {branch.Index} ({ends})"
            rows.append([name, place, "overload", "kVA", 1, branch.rating_kva])
        return pd.DataFrame(rows, columns=["name", "place", "kind", "unit", "sign", "limit"])

    def readings(self, phasors: np.ndarray) -> np.ndarray:
        """What each of the `limits` applies to, at these voltages: step x limit."""
        flow = abs(self.branch_power(phasors)).max(axis=1)
        return np.hstack([abs(phasors), abs(phasors), flow[:, self.rated]])

    def excess(self, readings: np.ndarray) -> np.ndarray:
        """How far each reading is beyond its limit, as a share of that limit."""
        return self.limits.sign.to_numpy() * (readings / self.limits.limit.to_numpy() - 1)
