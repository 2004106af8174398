"""The Newton-Raphson power flow, for networks in which generators hold their voltage."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from iesagg.network.feeder import Feeder

#: A step has converged once its next correction is below this, in per unit and radians.
SETTLED = 1e-9
ITERATIONS = 20


def unknowns(feeder: Feeder, steps: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The buses whose angle is unknown, and those whose magnitude is, counted through the steps."""
    free_angle = ~feeder.buses.slack
    free_magnitude = free_angle & feeder.buses.held_pu.isna()
    angles = np.flatnonzero(np.tile(free_angle, steps))
    magnitudes = np.flatnonzero(np.tile(free_magnitude, steps))
    return angles, magnitudes


def jacobian(
    admittance: sparse.csr_array, phasors: np.ndarray, angles: np.ndarray, magnitudes: np.ndarray
) -> sparse.csc_array:
    """How the buses' active and reactive power move with the `unknowns`, in each step by itself.

    These are the derivatives of S = V conj(Y V), with V and the current I as diagonal matrices.
    """
    y = sparse.kron(sparse.eye_array(len(phasors)), admittance, format="csr")
    voltage = phasors.ravel()
    v = sparse.diags_array(voltage)
    i = sparse.diags_array(y @ voltage)
    direction = sparse.diags_array(voltage / abs(voltage))
    by_angle = sparse.csr_array(1j * v @ (i - y @ v).conj())
    by_magnitude = sparse.csr_array(v @ (y @ direction).conj() + i.conj() @ direction)
    both = sparse.hstack([by_angle[:, angles], by_magnitude[:, magnitudes]], format="csr")
    return sparse.vstack([both[angles].real, both[magnitudes].imag], format="csc")


class _PowerBalance:
    """The power flow's equations. Voltages and loads are complex per unit, by step and bus."""

    def __init__(self, feeder: Feeder) -> None:
        self.admittance = feeder.admittance()
        self.angles, self.magnitudes = unknowns(feeder)

    def mismatch(self, voltage: np.ndarray, load: np.ndarray) -> np.ndarray:
        """The active and reactive power that is not accounted for: a column for each unknown."""
        power = voltage * (self.admittance @ voltage.T).T.conj() + load
        return np.hstack([power.real[:, self.angles], power.imag[:, self.magnitudes]])

    def solve(self, start: np.ndarray, load: np.ndarray, keep_jacobian: bool = False) -> np.ndarray:
        """Iterate from one voltage for every step. A step that does not converge is NaN."""
        magnitude = np.tile(abs(start), (len(load), 1))
        angle = np.tile(np.angle(start), (len(load), 1))
        for iteration in range(ITERATIONS):
            voltage = magnitude * np.exp(1j * angle)
            if iteration == 0 or not keep_jacobian:
                matrix = jacobian(self.admittance, voltage[:1], self.angles, self.magnitudes)
                try:
                    factors = splu(matrix)
                except RuntimeError:  # The matrix is singular.
                    return np.full(load.shape, np.nan, complex)
            correction = factors.solve(self.mismatch(voltage, load).T).T
            angle[:, self.angles] -= correction[:, : len(self.angles)]
            magnitude[:, self.magnitudes] -= correction[:, len(self.angles) :]
            largest = abs(correction).max(axis=1)
            if not (largest >= SETTLED).any():  # Each step has settled, or has become NaN.
                break
        return np.where(largest[:, None] < SETTLED, magnitude * np.exp(1j * angle), np.nan)


def _idle_angles(feeder: Feeder) -> np.ndarray:
    """Each bus's angle with no load, when only the transformers' phase shifts turn it.

    They are those of a like network of resistors and ideal phase shifters, which is linear.
    """
    branches = feeder.branches
    conductance = 1 / np.hypot(branches.r_pu, branches.x_pu).to_numpy()
    turn = np.exp(1j * np.radians(branches.shift_degrees)).to_numpy()
    sections = [[conductance, -conductance * turn], [-conductance / turn, conductance]]
    matrix = feeder.bus_matrix(np.array(sections))
    free = np.flatnonzero(~feeder.buses.slack)
    voltage = np.where(feeder.buses.slack, 1 + 0j, 0)
    voltage[free] = splu(sparse.csc_array(matrix[free][:, free])).solve(-(matrix @ voltage)[free])
    return np.angle(voltage)


def solve(feeder: Feeder, load: np.ndarray) -> np.ndarray:
    """The voltages for these loads (step x bus, in per unit); NaN where none is found.

    The steps differ little, so all start from the mean step's solution and share its Jacobian
    (the chord method). Only a step that this does not settle gets Newton's method in full.
    """
    balance = _PowerBalance(feeder)
    mean_load = load.mean(axis=0, keepdims=True)
    with np.errstate(all="ignore"):
        # A file's angles may be a solution, or all zero in spite of a phase shift. From those,
        # Newton's method can end at a false flow of low voltage. So take the better of two starts.
        idle = abs(feeder.given_voltage) * np.exp(1j * _idle_angles(feeder))
        starts = np.array([feeder.given_voltage, idle])
        start = starts[abs(balance.mismatch(starts, mean_load)).sum(axis=1).argmin()]
        mean_voltage = balance.solve(start, mean_load)[0]
        if not np.isnan(mean_voltage).any():
            start = mean_voltage
        voltage = balance.solve(start, load, keep_jacobian=True)
        for step in np.flatnonzero(np.isnan(voltage).any(axis=1)):
            voltage[step] = balance.solve(start, load[[step]])[0]
    return voltage
