"""The limits that screen memberships and finished plans (Eqs. 25 and 30-33)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from iesagg.case import Case
from iesagg.case.settings import Cluster
from iesagg.errors import Infeasible
from iesagg.model.limits import limit
from iesagg.model.site import SHIFTERS
from iesagg.model.sizes import as_built, shares_in
from iesagg.questions.baseline import baselines
from iesagg.questions.limits import workable
from iesagg.tolerance import NOISE, Scale

#: The limits under ``[cluster]`` that a plan must reach. It must stay below the others.
LOWER_LIMITS = ("min_members", "min_consumption_kwh_per_day", "min_complementarity")
#: The limits that are plain numbers. The others are in kW or kWh.
UNITLESS = ("min_members", "min_complementarity", "max_fluctuation")


def _rounding(kw: ArrayLike, noise_kw: float) -> np.ndarray:
    """The variation along the last axis that is only rounding."""
    return np.maximum(NOISE * np.abs(np.asarray(kw)).max(axis=-1), noise_kw)


def fluctuation(grid_kw: ArrayLike, noise_kw: float = 0.0) -> np.ndarray:
    """Eq. 30: the greatest absolute step over the mean one, along the last axis; 0 if flat."""
    steps = np.abs(np.diff(grid_kw))
    greatest = steps.max(axis=-1)
    varies = greatest > _rounding(grid_kw, noise_kw)
    return greatest / np.where(varies, steps.mean(axis=-1), np.inf)


def complementarity(*series: ArrayLike, noise_kw: float = 0.0) -> np.ndarray:
    """Eqs. 31-33: the sum of one minus the correlation degree over pairs that both vary."""
    arrays = np.array(series, float)
    deviations = np.std(arrays, axis=-1)
    varies = deviations > _rounding(arrays, noise_kw).max(axis=0)
    steps = np.diff(arrays) / np.where(varies, deviations, np.inf)[..., None]
    total = np.zeros(arrays.shape[1:-1])
    for x, y in combinations(range(len(arrays)), 2):
        degree = (1 / (1 + np.abs(steps[x] - steps[y]))).mean(axis=-1)
        total += np.where(varies[x] & varies[y], 1 - degree, 0)
    return total


@dataclass(frozen=True, eq=False)
class Screen:
    """What the limits on membership look at. The last row of each array is the community's.

    Memberships are given as ``bits``: a row each, and a column a candidate.
    """

    #: Each site's net demand at baseline, in kWh a day.
    consumption: np.ndarray
    #: What each site's three kinds of resource give at baseline, by site and step.
    generation_kw: np.ndarray
    storage_kw: np.ndarray
    flexible_kw: np.ndarray
    has_community: bool
    noise_kw: float = 0.0

    @classmethod
    def of(cls, case: Case) -> "Screen":
        """The screen of a case, read from its baselines."""
        base = baselines(case)
        names = list(case.candidates)
        kwh_per_day = 24 * base.net_demand.mean()
        consumption = np.append(kwh_per_day[names], kwh_per_day[list(case.community)].sum())
        built = as_built(case, shares_in(case, base.dispatch))
        generation = np.array([built.renewable(s).ravel() for s in [*names, case.community]])
        storage = np.zeros_like(generation)
        flexible = np.zeros_like(generation)
        devices = {(site.name, d.name): d for site in case.sites for d in site.devices}
        for (site, name), rows in base.dispatch.groupby(["site", "device"]):
            device = devices[site, name]
            if device.family == "converter" and device.spec.carrier == "electric":
                generation[names.index(site)] += rows["output_kw"].to_numpy()
            elif device.family == "store":
                storage[names.index(site)] += rows.discharge_kw.sub(rows.charge_kw).to_numpy()
            elif device.family in SHIFTERS:
                flexible[names.index(site)] += rows.discharge_kw.sub(rows.charge_kw).to_numpy()
        noise_kw = Scale.of(case).noise_kw
        return cls(consumption, generation, storage, flexible, bool(case.community), noise_kw)

    def values(self, bits: np.ndarray, limits: Cluster) -> dict[str, np.ndarray]:
        """Each membership's value of each limited quantity, by the name of its limit."""
        inside = np.column_stack([bits, np.ones(len(bits))])
        values = {
            "min_members": bits.sum(axis=1),  # Eq. 25
            "min_consumption_kwh_per_day": inside @ self.consumption,  # Eq. 25
        }
        if limits.min_complementarity is not None:
            batches = np.array_split(inside, 1 + len(inside) // 64)  # This spares memory.
            values["min_complementarity"] = np.concatenate(
                [self._complementarity(batch) for batch in batches]
            )
        return values

    def _complementarity(self, inside: np.ndarray) -> np.ndarray:
        return complementarity(
            inside @ self.generation_kw,
            inside @ self.storage_kw,
            inside @ self.flexible_kw,
            noise_kw=self.noise_kw,
        )

    def empty(self, bits: np.ndarray) -> np.ndarray:
        """Which memberships leave nobody behind the meter. No search offers those."""
        if self.has_community:
            return np.zeros(len(bits), bool)
        return bits.sum(axis=1) == 0

    def passes(self, bits: np.ndarray, limits: Cluster) -> np.ndarray:
        """Which memberships keep to Eqs. 25 and 33."""
        return breach(self.values(bits, limits), limits) == 0

    def pool(self, few: int) -> np.ndarray:
        """Memberships to start from: all of them, if there are only so ``few`` candidates.

        With more, they are nobody, the greatest consumer, the two greatest, and so on.
        """
        count = len(self.consumption) - 1
        if count <= few:
            return every_membership(count)
        greatest_first = np.argsort(-np.round(self.consumption[:-1] / self.noise_kw), kind="stable")
        place = np.argsort(greatest_first)
        return np.array([place < size for size in range(count + 1)])

    def sift(self, pool: np.ndarray, limits: Cluster, what: str) -> np.ndarray:
        """The memberships that pass. If none does, say which limits shut out ``what``."""
        values = self.values(pool, limits)
        passes = breach(values, limits) == 0
        if not passes.any():
            raise Infeasible(shut_out(limits, nearest_values(values, limits), what))
        return pool[passes]


def every_membership(count: int) -> np.ndarray:
    """All rows of ``count`` bits. Row ``i`` is ``i`` in binary, with the lowest bit first."""
    return (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(bool)


def _excess(name: str, values: np.ndarray, limits: Cluster) -> np.ndarray:
    """By what fraction each value is on the wrong side of its limit."""
    bound = limit(limits, name)
    if np.isinf(bound):
        return np.zeros(len(values))
    if name in UNITLESS:
        size = max(abs(bound), 1)
    else:  # One kW is no natural size.
        size = abs(bound) or np.abs(values).max(initial=0) or 1
    over = bound - values if name in LOWER_LIMITS else values - bound
    return np.where(over / size > 1e-9, over / size, 0)


def breach(values: Mapping[str, np.ndarray], limits: Cluster) -> np.ndarray:
    """How far each plan is outside the limits: 0 if it keeps to them all."""
    return np.sum([_excess(name, values[name], limits) for name in values], axis=0)


def shut_out(limits: Cluster, nearest: Mapping[str, float], what: str) -> str:
    """Name the limits that no plan meets, and the nearest values that one would."""
    if not nearest:
        return f"Your own rules, or the on/off decisions within the limits, shut out {what}."
    old = " and ".join(f"{name} = {limit(limits, name):.10g}" for name in nearest)
    new = " and ".join(f"{name} = {workable(name, value):.10g}" for name, value in nearest.items())
    return f"[cluster] {old} shuts out {what}. The nearest that works is {new}."


def nearest_values(values: Mapping[str, np.ndarray], limits: Cluster) -> dict[str, float]:
    """The values that would let in the plan that breaks the fewest limits, and those least."""
    excess = {name: _excess(name, values[name], limits) for name in values}
    by_limit = np.array(list(excess.values()))
    broken = np.count_nonzero(by_limit, axis=0)
    best = np.lexsort((by_limit.sum(axis=0), broken))[0]
    return {name: float(values[name][best]) for name in values if excess[name][best] > 0}
