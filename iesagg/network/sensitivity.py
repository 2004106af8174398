"""Voltage bands and branch ratings as linear rows in the sites' draws, from the AC power flow."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.linalg import splu

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.network import newton, voltages
from iesagg.network.feeder import Feeder
from iesagg.network.reading import feeder_of
from iesagg.tolerance import NOISE

#: So many buses, over all steps, are linearised at once. It bounds the memory.
BATCH = 5_000
#: A step that has no flow is tried again with this share of its draws, so many times.
RETREAT, RETREATS = 0.75, 24


class Linearised(NamedTuple):
    """Limits at single steps. Row by row, ``coefficients @ draw[step] <= table.bound``."""

    #: ``name``, ``unit``, ``step`` (counted from 0), the present ``value``, the ``limit``, its
    #: ``sign`` (1 for a ceiling, -1 for a floor), the row's ``bound`` and ``converged``.
    table: pd.DataFrame
    #: How each value moves with each site's draw, in its unit per kW: a column a site.
    slopes: pd.DataFrame

    @property
    def coefficients(self) -> pd.DataFrame:
        return self.slopes.mul(self.table.sign, axis=0)


def linearise(
    case: Case, draw: pd.DataFrame, margin: float = 0.0, also: Iterable[tuple[str, int]] = ()
) -> Linearised:
    """The tangent of every limit that these draws break, or come within ``margin`` of.

    ``draw`` is in kW, with a row a step and a column for each site of the case. ``margin`` is a
    share of the limit. Without one, the rows are the violations that `power_flow` reports.
    ``also`` asks for more rows, by name and step.

    Where the network cannot carry a step's draws at all, the tangent is taken at smaller ones.
    The row is then not ``converged``, and its value is the tangent's.
    """
    feeder = feeder_of(case)
    names = [site.name for site in case.sites]
    asked_kw = draw[names].to_numpy(float)
    kw, phasors = _carried(feeder, asked_kw)
    values = feeder.readings(phasors)
    wanted = feeder.excess(values) > NOISE - margin  # step x limit
    converged = (kw == asked_kw).all(axis=1)
    hopeless = np.isnan(phasors).any(axis=1) | ~(converged | wanted.any(axis=1))
    if hopeless.any():
        raise Infeasible(
            f"The network cannot carry the sites' power at {draw.index[hopeless.argmax()]}: the "
            "power flow does not converge, and no voltage band or rating accounts for it."
        )
    position = {name: k for k, name in enumerate(feeder.limits["name"])}
    for name, its_step in also:
        wanted[its_step, position[name]] = True

    step, limit = wanted.nonzero()
    slopes = _wanted_slopes(feeder, kw, phasors, wanted)
    at_zero_draw = values[wanted] - (slopes * kw[step]).sum(axis=1)
    rows = feeder.limits.iloc[limit].reset_index(drop=True)
    table = rows[["name", "unit"]].assign(
        step=step,
        value=at_zero_draw + (slopes * asked_kw[step]).sum(axis=1),
        limit=rows.limit,
        sign=rows.sign,
        bound=rows.sign * (rows.limit - at_zero_draw),
        converged=converged[step],
    )
    return Linearised(table, pd.DataFrame(slopes, columns=names))


def _carried(feeder: Feeder, kw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """These draws, scaled down in each step until it has a flow, and the voltages of that flow."""
    kw = kw.copy()
    phasors = voltages.solve(feeder, kw)
    for _ in range(RETREATS):
        failed = np.isnan(phasors).any(axis=1)
        if not failed.any():
            break
        kw[failed] *= RETREAT
        phasors[failed] = voltages.solve(feeder, kw[failed])
    return kw, phasors


def _wanted_slopes(
    feeder: Feeder, kw: np.ndarray, phasors: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """The derivative by each site's draw of each reading that is ``wanted``: a row for each."""
    steps = np.flatnonzero(wanted.any(axis=1))
    batch_size = max(BATCH // len(feeder.buses), 1)
    rows = [np.empty((0, kw.shape[1]))]
    for first in range(0, len(steps), batch_size):
        batch = steps[first : first + batch_size]
        relative = _relative_voltage_slopes(feeder, kw[batch], phasors[batch])
        of_voltage = abs(phasors[batch])[..., None] * relative.real
        of_flow = _flow_slopes(feeder, phasors[batch], relative)
        of_every_reading = np.concatenate([of_voltage, of_voltage, of_flow], axis=1)
        rows.append(of_every_reading[wanted[batch]])
    return np.vstack(rows)


def _relative_voltage_slopes(feeder: Feeder, kw: np.ndarray, phasors: np.ndarray) -> np.ndarray:
    """The complex dV / V for one more kW at each site: step x bus x site.

    Every bus stays in balance, so the Jacobian times the change in the voltages cancels the
    change in the loads (the implicit function theorem).
    """
    steps, sites = kw.shape
    angles, magnitudes = newton.unknowns(feeder, steps)
    site_is_at_bus = np.arange(len(feeder.buses))[:, None] == feeder.site_buses
    more_load = np.where(site_is_at_bus, feeder.kva_per_kw(kw)[:, None] / feeder.base_kva, 0)
    more_load = more_load.reshape(-1, sites)  # A row for each bus of each step.
    factors = splu(newton.jacobian(feeder.admittance(), phasors, angles, magnitudes))
    change = factors.solve(-np.vstack([more_load[angles].real, more_load[magnitudes].imag]))
    relative: np.ndarray = np.zeros_like(more_load)
    relative[angles] = 1j * change[: len(angles)]
    relative[magnitudes] += change[len(angles) :] / abs(phasors).reshape(-1, 1)[magnitudes]
    return relative.reshape(steps, -1, sites)


def _flow_slopes(feeder: Feeder, phasors: np.ndarray, relative: np.ndarray) -> np.ndarray:
    """The change in each rated branch's kVA for one more kW at each site: step x branch x site.

    The power into the more loaded end has two parts. The local one goes with |V|^2 at that end,
    and the crossing one with V there times conj(V) at the far end.
    """
    rated = feeder.rated
    step = np.arange(len(phasors))[:, None]
    at_both_ends = feeder.branch_power(phasors)
    end = abs(at_both_ends[..., rated]).argmax(axis=1)
    power = at_both_ends[step, end, rated]
    buses = np.array(feeder.ends)
    near, far = buses[end, rated], buses[1 - end, rated]
    admittance = feeder.sections[end, end, rated]
    local = feeder.base_kva * admittance.conj() * abs(phasors[step, near]) ** 2
    crossing = power - local
    change = 2 * local[..., None] * relative[step, near].real
    change += crossing[..., None] * (relative[step, near] + relative[step, far].conj())
    # Only the part of the change that is in line with the power changes its size.
    return (np.exp(-1j * np.angle(power))[..., None] * change).real
