"""Attribute a feeder's losses to the sites on it (the power in Eq. 18)."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from iesagg.errors import InputError
from iesagg.network.feeder import Feeder


def attribute_losses(
    feeder: Feeder, voltage: np.ndarray, kw: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each site's losses (step x site) and the background's (a step), in per unit.

    ``voltage`` (step x bus) is complex and in per unit, and ``kw`` (step x site) is the draw.

    Voltages are linear in the sites' currents and losses are quadratic in voltages. So each site
    bears the loss that its current causes by itself, and half of every cross term with another
    site's: the Shapley value of the losses, in closed form. A site whose current runs against
    the others' lowers the losses, and its part is negative. The background is what the network's
    own loads, generators, shunts and taps would lose with the sites' currents taken away.
    """
    draw = kw * feeder.kva_per_kw(kw) / feeder.base_kva
    current = np.conj(draw / voltage[:, feeder.site_buses])
    fall = _voltage_fall(feeder)
    without_sites = voltage + current @ fall.T
    # At voltages V, the branches lose conj(V) G V, where G is the Hermitian part of their matrix.
    branches = feeder.bus_matrix(feeder.sections)
    conductance = (branches + branches.conj().T) / 2
    by_site = -current.conj() * ((voltage + without_sites) @ conductance.T @ fall.conj())
    background = without_sites.conj() * (without_sites @ conductance.T)
    return by_site.real, background.real.sum(axis=1)


def _voltage_fall(feeder: Feeder) -> np.ndarray:
    """The fall in each bus's voltage for a unit of current drawn by each site: bus x site."""
    free = np.flatnonzero(~feeder.buses.slack)
    try:
        factors = splu(sparse.csc_array(feeder.admittance()[free][:, free]))
    except RuntimeError:
        raise InputError(
            f"{feeder.settings.file}: the admittances cancel, so no voltages follow from them. "
            "Look for impedances of the wrong sign, or far too large or too small."
        ) from None
    unit_currents = np.where(free[:, None] == feeder.site_buses, 1 + 0j, 0)
    fall = np.zeros((len(feeder.buses), len(feeder.site_buses)), complex)
    fall[free] = factors.solve(unit_currents)
    return fall
