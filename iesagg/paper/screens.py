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


def _flat(kw: ArrayLike, noise_kw: float) -> np.ndarray:
    """The variation along the last axis that is only rounding."""
    return np.maximum(NOISE * np.abs(np.asarray(kw)).max(axis=-1), noise_kw)


def fluctuation(grid_kw: ArrayLike, noise_kw: float = 0.0) -> np.ndarray:
    """Eq. 30: the greatest absolute step over the mean one, along the last axis; 0 if flat."""
    steps = np.abs(np.diff(grid_kw))
    greatest = steps.max(axis=-1)
    return greatest / np.where(greatest > _flat(grid_kw, noise_kw), steps.mean(axis=-1), np.inf)


def complementarity(*series: ArrayLike, noise_kw: float = 0.0) -> np.ndarray:
    """Eqs. 31-33: the sum of one minus the correlation degree over pairs that both vary."""
    arrays = np.array(series, float)
    spreads = np.std(arrays, axis=-1)
    varies = spreads > _flat(arrays, noise_kw).max(axis=0)
    steps = np.diff(arrays) / np.where(varies, spreads, np.inf)[..., None]
    total = np.zeros(arrays.shape[1:-1])
    for x, y in combinations(range(len(arrays)), 2):
        degree = (1 / (1 + np.abs(steps[x] - steps[y]))).mean(axis=-1)
        total += (1 - degree) * (varies[x] & varies[y])
    return total


@dataclass(frozen=True, eq=False)
class Screen:
    """What the limits on membership look at. The last row of each array is the community's."""

    consumption: np.ndarray
    #: Generation, storage and flexible load at baseline: by resource, site and step.
    resources: np.ndarray
    has_community: bool
    noise_kw: float = 0.0

    @classmethod
    def of(cls, case: Case) -> "Screen":
        base, names = baselines(case), list(case.candidates)
        mean = 24 * base.net_demand.mean()
        consumption = np.append(mean[names], mean[list(case.community)].sum())
        resources = np.zeros((3, len(names) + 1, len(case.times)))
        built = as_built(case, shares_in(case, base.dispatch))
        resources[0] = [built.renewable(sites).ravel() for sites in [*names, case.community]]
        devices = {(site.name, d.name): d for site in case.sites for d in site.devices}
        for (site, name), own in base.dispatch.groupby(["site", "device"]):
            family, carrier = devices[site, name].family, devices[site, name].spec.carrier
            if (family, carrier) == ("converter", "electric"):
                resources[0, names.index(site)] += own["output_kw"].to_numpy()
            elif family in ("store", *SHIFTERS):
                given = (own["discharge_kw"] - own["charge_kw"]).to_numpy()
                resources[1 if family == "store" else 2, names.index(site)] += given
        return cls(consumption, resources, bool(case.community), Scale.of(case).noise_kw)

    def values(self, bits: np.ndarray, limits: Cluster) -> dict[str, np.ndarray]:
        """Each limited quantity, for memberships given as rows of one bit a candidate."""
        inside = np.column_stack([bits, np.ones(len(bits))])
        values = {
            "min_members": bits.sum(axis=1),  # Eq. 25
            "min_consumption_kwh_per_day": inside @ self.consumption,  # Eq. 25
        }
        if limits.min_complementarity is not None:
            batches = np.array_split(inside, 1 + len(inside) // 64)
            values["min_complementarity"] = np.concatenate(
                [complementarity(*(b @ self.resources), noise_kw=self.noise_kw) for b in batches]
            )
        return values

    def empty(self, bits: np.ndarray) -> np.ndarray:
        """Which memberships leave nobody behind the meter. No search offers those."""
        return bits.sum(axis=1) + self.has_community == 0

    def passes(self, bits: np.ndarray, limits: Cluster) -> np.ndarray:
        return breach(self.values(bits, limits), limits) == 0

    def pool(self, few: int) -> np.ndarray:
        """Every membership of so ``few`` candidates. Of more, those of the greatest consumers."""
        if (count := len(self.consumption) - 1) <= few:
            return every_membership(count)
        order = np.argsort(-np.round(self.consumption[:-1] / self.noise_kw), kind="stable")
        return np.argsort(order) < np.arange(count + 1)[:, None]

    def sift(self, pool: np.ndarray, limits: Cluster, what: str) -> np.ndarray:
        """The memberships that pass. If none does, say which limits shut out ``what``."""
        values = self.values(pool, limits)
        if not (passes := breach(values, limits) == 0).any():
            raise Infeasible(shut_out(limits, nearest_values(values, limits), what))
        return pool[passes]


def every_membership(count: int) -> np.ndarray:
    """All rows of ``count`` bits."""
    return (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(bool)


def _excess(name: str, values: np.ndarray, limits: Cluster) -> np.ndarray:
    """By what fraction each value is on the wrong side of its limit."""
    bound = limit(limits, name)
    if np.isinf(bound):
        return np.zeros(len(values))
    size = max(abs(bound), 1)
    if "_kw" in name:  # One kW is no natural size.
        size = abs(bound) or np.abs(values).max(initial=0) or 1
    over = (values - bound if name.startswith("max") else bound - values) / size
    return np.where(over > 1e-9, over, 0)


def breach(values: Mapping[str, np.ndarray], limits: Cluster) -> np.ndarray:
    """How far each plan is outside the limits: 0 if it keeps to them all."""
    return np.sum([_excess(name, own, limits) for name, own in values.items()], axis=0)


def shut_out(limits: Cluster, nearest: Mapping[str, float], what: str) -> str:
    """Name the limits that no plan meets, and the nearest values that one would."""
    if not nearest:
        return f"Your own rules, or the on/off decisions within the limits, shut out {what}."
    old = " and ".join(f"{name} = {limit(limits, name):.10g}" for name in nearest)
    new = " and ".join(f"{name} = {workable(name, value):.10g}" for name, value in nearest.items())
    return f"[cluster] {old} shuts out {what}. The nearest that works is {new}."


def nearest_values(values: Mapping[str, np.ndarray], limits: Cluster) -> dict[str, float]:
    """The values that would let in the plan that breaks the fewest limits, and those least."""
    excess = {name: _excess(name, own, limits) for name, own in values.items()}
    table = np.array(list(excess.values()))
    best = np.lexsort((table.sum(axis=0), (table > 0).sum(axis=0)))[0]
    return {name: float(values[name][best]) for name, own in excess.items() if own[best] > 0}
