"""What the grid's limits do to a plan: when they bind, what that costs, and who gives way."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.limits import limit_names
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


def _broken_alone(case: Case) -> tuple[str, ...]:
    if not (wires := case.wires):
        return ()
    over = wires.names[wires.room_kw < -Scale.of(case).noise_kw]
    names = set(np.unique(over).tolist()) - wires.tangents
    if case.enforced:
        with suppress(Infeasible):  # The flow does not converge, and no limit accounts for it.
            names |= set(linearise(case, site_draw(case)).table["name"])
    return tuple(sorted(names))


def limits_of(case: Case, found: LeastCost, draw: pd.DataFrame, prices: Prices) -> Limits:
    """Read them from the shadow prices. ``draw`` has the cluster's sites."""
    base, wires, shadow = found.baselines, case.wires, prices.limits
    spared = (base.draw[draw.columns] - draw).to_numpy()
    step, k = np.nonzero(np.abs(shadow) > SLIGHT * (np.abs(case.buy_price).mean() or 1))
    # By how many kW each site eases each row: an import, an export, a ramp, and then the wires.
    ramps = np.sign(shadow[:, 2:3]) * np.diff(spared, axis=0, prepend=0)
    eased, per_kw = np.stack([spared, -spared, ramps], axis=1), np.ones((len(spared), 3))
    if wires:
        weights = wires.weights[..., [wires.sites.index(name) for name in draw]]
        eased = np.hstack([eased, weights * spared[:, None]])
        per_kw = np.hstack([per_kw, wires.per_kw])
    names, price = limit_names(case)[step, k], np.abs(shadow[step, k])
    units = [wires.limits[name].unit if wires and name in wires.limits else "kW" for name in names]
    steps = pd.DataFrame({"time": case.times[step], "limit": names, "unit": units})
    steps["shadow_price"], per_day = price / per_kw[step, k], case.step_hours / case.days
    steps = steps.groupby(["time", "limit", "unit"], as_index=False).sum()
    table = steps.groupby("limit").agg(
        unit=("unit", "first"),
        steps=("time", "size"),
        first=("time", "first"),
        worth_per_day=("shadow_price", lambda own: own.sum() * per_day),
    )
    kwh = pd.DataFrame(per_day * eased[step, k], pd.Index(names, name="limit"), draw.columns)
    # Several tangents of one limit may bind in a step. They share that step's relief.
    share = price / pd.Series(price).groupby([step, names]).transform("sum").to_numpy()
    relief = pd.DataFrame(
        {
            column: kwh.mul(factor, axis=0).groupby("limit").sum().stack()
            for column, factor in (("relief_kwh_per_day", share), ("paid_per_day", price))
        }
    ).rename_axis(["limit", "site"])
    relief = relief[relief["paid_per_day"].abs() > found.groups.noise].reset_index()
    members, cost, costly = found.without_limits
    tangents = tuple(sorted(wires.tangents)) if wires else ()
    return Limits(table, steps, relief, cost, members, costly, _broken_alone(case), tangents)
