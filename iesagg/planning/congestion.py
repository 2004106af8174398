"""What the grid's limits do to a plan: when they bind, what that costs, and who gives way."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.limits import GRID_LIMITS
from iesagg.model.wires import Wires
from iesagg.network.flow import site_draw
from iesagg.network.sensitivity import linearise
from iesagg.planning.internal_prices import Prices
from iesagg.planning.least_cost import LeastCost
from iesagg.tolerance import Scale

#: A shadow price below this share of the mean buying price is the solver's rounding.
SLIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits under ``[cluster]`` and ``[region]``, and the network's. Money is a day."""

    #: A row a limit that binds: in how many ``steps``, the ``first`` of them, and the
    #: ``worth_per_day`` of one more ``unit`` of it, to the same members.
    table: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    #: A row for each ``time`` at which a ``limit`` binds, with the ``shadow_price`` of one more
    #: ``unit`` of it for an hour.
    steps: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    #: A row a site and limit: the ``relief_kwh_per_day`` by which it loads the limit less than it
    #: would alone, in the steps in which that binds, and what its prices pay it for that.
    relief: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    #: What the best plan without these limits would save more, and that plan's members.
    cost_per_day: float = 0.0
    members_without: tuple[str, ...] = ()
    #: The limits that cost that. One that keeps a site out need not bind in the plan.
    costly: tuple[str, ...] = ()
    #: The limits of the region and the enforced network that the sites break standing alone.
    broken_alone: tuple[str, ...] = ()
    #: The limits of the network for which tangents stand in.
    tangents: tuple[str, ...] = ()

    @property
    def linearised(self) -> bool:
        """Whether there are any. Bounds are then proven of the tangents only."""
        return bool(self.tangents)

    def _repr_html_(self) -> str:
        return self.table.round({"worth_per_day": 3}).to_html()


class _Binding(NamedTuple):
    """The limits that bind, with a row for each limit, or tangent of one, and step."""

    #: The ``step``, the ``limit``, its ``unit``, the ``price`` of a kWh, and the units ``per_kw``.
    table: pd.DataFrame
    #: By row and site: the kW by which the site loads the limit less than it does alone.
    eased_kw: np.ndarray


def limits_of(found: LeastCost, draw: pd.DataFrame, prices: Prices) -> Limits:
    """Read them from the shadow prices. ``draw`` has the cluster's sites."""
    case = found.costs.case
    wires = found.costs.conditions.wires
    spared = found.baselines.draw[draw.columns] - draw
    slight = SLIGHT * (np.abs(case.buy_price).mean() or 1)
    parts = [_at_the_meter(prices.cluster, spared.to_numpy(), slight)]
    if wires:
        parts.append(_on_the_wires(wires, prices.wires, spared, slight))
    binding = _Binding(
        pd.concat([part.table for part in parts], ignore_index=True),
        np.vstack([part.eased_kw for part in parts]),
    )
    steps = _steps(case, binding.table)
    relief = _relief(case, binding, draw.columns)
    return Limits(
        table=_totals(case, steps),
        steps=steps,
        relief=relief[relief["paid_per_day"].abs() > found.costs.noise].reset_index(),
        cost_per_day=found.without_limits.more_per_day,
        members_without=found.without_limits.members,
        costly=found.without_limits.blamed,
        broken_alone=_broken_alone(found),
        tangents=tuple(sorted(wires.tangents)) if wires else (),
    )


def _at_the_meter(shadow_prices: np.ndarray, spared_kw: np.ndarray, slight: float) -> _Binding:
    """The limits under ``[cluster]``. ``spared_kw`` is what each site draws less than alone."""
    step, which = np.nonzero(np.abs(shadow_prices) > slight)
    # The shadow price of a ramp down is negative.
    ramp_way = np.sign(shadow_prices[:, [GRID_LIMITS.index("max_grid_ramp_kw")]])
    eased_kw = {
        "max_import_kw": spared_kw,
        "max_export_kw": -spared_kw,
        "max_grid_ramp_kw": ramp_way * np.diff(spared_kw, axis=0, prepend=0),
    }
    names = np.array([f"[cluster] {name}" for name in GRID_LIMITS])
    price = np.abs(shadow_prices[step, which])
    # ``per_kw`` is how many of a limit's own units a kW is, and these limits are in kW.
    table = {"step": step, "limit": names[which], "unit": "kW", "price": price, "per_kw": 1.0}
    # This is by limit, step and site. Each limit and step that binds takes its row of sites.
    by_limit = np.array([eased_kw[name] for name in GRID_LIMITS])
    return _Binding(pd.DataFrame(table), by_limit[which, step])


def _on_the_wires(
    wires: Wires, shadow_prices: np.ndarray, spared_kw: pd.DataFrame, slight: float
) -> _Binding:
    """The limits of the region and the network."""
    step, slot = np.nonzero(np.abs(shadow_prices) > slight)
    names = wires.names[step, slot]
    table = {
        "step": step,
        "limit": names,
        "unit": np.array([wires.by_name[name].unit for name in names], str),
        "price": np.abs(shadow_prices[step, slot]),
        "per_kw": wires.per_kw[step, slot],
    }
    weights = wires.weights[step, slot][:, [wires.sites.index(name) for name in spared_kw.columns]]
    return _Binding(pd.DataFrame(table), weights * spared_kw.to_numpy()[step])


def _steps(case: Case, binding: pd.DataFrame) -> pd.DataFrame:
    """`Limits.steps`. The tangents of one limit add up."""
    steps = binding.assign(
        time=case.times[binding["step"]], shadow_price=binding["price"] / binding["per_kw"]
    )
    return steps.groupby(["time", "limit", "unit"], as_index=False)[["shadow_price"]].sum()


def _totals(case: Case, steps: pd.DataFrame) -> pd.DataFrame:
    """`Limits.table`."""
    worth = steps.assign(worth=steps["shadow_price"] * case.step_hours / case.days)
    return worth.groupby("limit").agg(
        unit=("unit", "first"),
        steps=("time", "size"),
        first=("time", "first"),
        worth_per_day=("worth", "sum"),
    )


def _relief(case: Case, binding: _Binding, sites: pd.Index) -> pd.DataFrame:
    """`Limits.relief`, by limit and site."""
    table = binding.table
    kwh = pd.DataFrame(binding.eased_kw * case.step_hours / case.days, table.index, sites)
    # Several tangents of one limit may bind in a step. They share that step's relief.
    share = table["price"] / table.groupby(["step", "limit"])["price"].transform("sum")

    def total(factor: pd.Series) -> pd.Series:
        return kwh.mul(factor, axis=0).groupby(table["limit"]).sum().stack()

    relief = {"relief_kwh_per_day": total(share), "paid_per_day": total(table["price"])}
    return pd.DataFrame(relief).rename_axis(["limit", "site"])


def _broken_alone(found: LeastCost) -> tuple[str, ...]:
    case = found.costs.case
    names = set()
    if wires := found.costs.conditions.wires:
        is_over = wires.room_kw < -Scale.of(case).noise_kw
        names = set(wires.names[is_over].tolist()) - wires.tangents
    if case.enforced and not found.network_alone.violations.empty:
        with suppress(Infeasible):  # The flow does not converge, and no limit accounts for it.
            names |= set(linearise(case, site_draw(case)).table["name"])
    return tuple(sorted(names))
