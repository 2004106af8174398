"""The limits that screen memberships and finished plans (Eqs. 25 and 30-33)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from iesagg.case import Case
from iesagg.case.equipment import STORES
from iesagg.case.settings import Cluster
from iesagg.site.baseline import baselines
from iesagg.site.model import SHIFTERS

FLAT_KW = 1e-4


def limit(limits: Cluster, name: str) -> float:
    """A limit's value, infinite if it is left out."""
    value = getattr(limits, name)
    return value if value is not None else np.inf if name.startswith("max") else -np.inf


def fluctuation(grid_kw: ArrayLike) -> np.ndarray:
    """Eq. 30: the greatest absolute step over the mean one, along the last axis; 0 if flat."""
    steps = np.abs(np.diff(grid_kw))
    greatest = steps.max(axis=-1)
    return greatest / np.where(greatest > FLAT_KW, steps.mean(axis=-1), np.inf)


def complementarity(*series: ArrayLike) -> np.ndarray:
    """Eqs. 31-33: the sum of one minus the correlation degree over pairs that both vary."""
    arrays = [np.asarray(values, float) for values in series]
    spreads = [values.std(axis=-1, keepdims=True) for values in arrays]
    steps = [np.diff(v) / np.maximum(s, FLAT_KW) for v, s in zip(arrays, spreads, strict=True)]
    total = np.zeros(arrays[0].shape[:-1])
    for x, y in combinations(range(len(arrays)), 2):
        degree = (1 / (1 + np.abs(steps[x] - steps[y]))).mean(axis=-1)
        total += (1 - degree) * (np.minimum(spreads[x], spreads[y])[..., 0] > FLAT_KW)
    return total


@dataclass(frozen=True, eq=False)
class Screen:
    """What the limits on membership look at. The last row of each array is the community's."""

    consumption: np.ndarray
    #: Generation, storage and flexible load at baseline: by resource, site and step.
    resources: np.ndarray
    has_community: bool

    @classmethod
    def of(cls, case: Case) -> "Screen":
        base, names = baselines(case), list(case.candidates)
        mean = 24 * base.net_demand.mean()
        consumption = np.append(mean[names], mean[list(case.community)].sum())
        resources = np.zeros((3, len(names) + 1, len(case.times)))
        resources[0] = [case.available(sites).ravel() for sites in [*names, case.community]]
        for (site, _, kind), own in base.dispatch.groupby(["site", "device", "kind"]):
            if kind == "cchp":
                resources[0, names.index(site)] += own["output_kw"].to_numpy()
            elif kind in (*STORES, *SHIFTERS):
                given = (own["discharge_kw"] - own["charge_kw"]).to_numpy()
                resources[1 if kind in STORES else 2, names.index(site)] += given
        return cls(consumption, resources, bool(case.community))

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
                [complementarity(*(batch @ self.resources)) for batch in batches]
            )
        return values

    def empty(self, bits: np.ndarray) -> np.ndarray:
        """Which memberships leave nobody behind the meter. No search offers those."""
        return bits.sum(axis=1) + self.has_community == 0

    def passes(self, bits: np.ndarray, limits: Cluster) -> np.ndarray:
        return breach(self.values(bits, limits), limits) == 0


def _excess(name: str, values: np.ndarray, limits: Cluster) -> np.ndarray:
    """By what fraction each value is on the wrong side of its limit."""
    bound = limit(limits, name)
    if np.isinf(bound):
        return np.zeros(len(values))
    over = (values - bound if name.startswith("max") else bound - values) / max(abs(bound), 1)
    return np.where(over > 1e-9, over, 0)


def breach(values: Mapping[str, np.ndarray], limits: Cluster) -> np.ndarray:
    """How far each plan is outside the limits: 0 if it keeps to them all."""
    return np.sum([_excess(name, own, limits) for name, own in values.items()], axis=0)


def workable(name: str, value: float) -> float:
    """Round a limit to two decimals, on the side that still works."""
    outwards = np.ceil if name.startswith("max") else np.floor
    return float(outwards(round(value * 100, 8))) / 100 + 0.0


def shut_out(limits: Cluster, nearest: Mapping[str, float], what: str) -> str:
    """Name the limits that no plan meets, and the nearest values that one would."""
    old = " and ".join(f"{name} = {limit(limits, name):.10g}" for name in nearest)
    new = " and ".join(f"{name} = {workable(name, value):.10g}" for name, value in nearest.items())
    return f"[cluster] {old} shuts out {what}. The nearest that works is {new}."


def nearest_values(values: Mapping[str, np.ndarray], limits: Cluster) -> dict[str, float]:
    """The values that would let in the plan that breaks the fewest limits, and those least."""
    excess = {name: _excess(name, own, limits) for name, own in values.items()}
    table = np.array(list(excess.values()))
    best = np.lexsort((table.sum(axis=0), (table > 0).sum(axis=0)))[0]
    return {name: float(values[name][best]) for name, own in excess.items() if own[best] > 0}
