"""An AC power flow for every step of a plan, or of stand-alone operation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import InputError
from iesagg.model.site import fixed_demand
from iesagg.network import voltages
from iesagg.network.feeder import Feeder
from iesagg.network.losses import attribute_losses
from iesagg.network.reading import feeder_of
from iesagg.questions.baseline import usual_draw
from iesagg.questions.outcome import Outcome
from iesagg.questions.plan import Plan
from iesagg.tolerance import NOISE


@dataclass(frozen=True, eq=False, repr=False)
class NetworkResult:
    """The flows of a period. A step that did not converge has empty values."""

    #: ``loss_kw``, ``min_voltage_pu``, ``max_voltage_pu`` and ``converged``: a row a step.
    table: pd.DataFrame
    #: Voltage in per unit: a row a step, a column a bus.
    voltage: pd.DataFrame
    #: Apparent power at the more loaded end: a row a step, a column a branch.
    flow_kva: pd.DataFrame
    #: Losses: a row a step, a column a site. With the background they add up to ``loss_kw``.
    site_loss_kw: pd.DataFrame
    #: The losses of a network file's own loads, generators and shunts; none on the bundled feeder.
    background_loss_kw: pd.Series
    #: ``time``, ``place``, ``kind``, ``value`` and ``limit``. The kinds are ``undervoltage`` and
    #: ``overvoltage`` (per unit), ``overload`` (kVA) and ``not converged``.
    violations: pd.DataFrame
    #: The feeder's buses, by number; ``slack`` marks the grid connection.
    buses: pd.DataFrame
    #: The feeder's branches: ``from_bus``, ``to_bus``, impedances and ``rating_kva``.
    branches: pd.DataFrame
    #: Where the flows differ from what the network's file suggests.
    notes: tuple[str, ...] = ()

    def breach(self, what: str) -> str:
        """A sentence on the worst violation by ``what``; nothing if there is none."""
        found = self.violations
        if found.empty:
            return ""
        excess = (found["value"] / found["limit"] - 1).abs()
        worst = found.iloc[excess.fillna(np.inf).argmax()]  # No flow at all is worst of all.
        if worst["kind"] == "not converged":
            cause = "the flow does not converge"
        else:
            unit = "kVA" if worst["kind"] == "overload" else "pu"
            cause = (
                f"{worst['kind']} at {worst['place']}, with {worst['value']:,.5g} {unit} "
                f"against {worst['limit']:,.5g} {unit}"
            )
        return (
            f"The network cannot carry {what} in {found['time'].nunique():,} of "
            f"{len(self.table):,} steps. The worst is at {worst['time']:%Y-%m-%d %H:%M}: {cause}."
        )


def power_flow(case: Case, plan: Plan | None = None) -> NetworkResult:
    """Voltages, losses and violations under a plan, or with every site on its own.

    Every site is on the feeder, member or not. A site draws at the case's power factor, lagging,
    and feeds in at unity.
    """
    feeder = feeder_of(case)
    kw = site_draw(case, plan)
    every_step = voltages.solve(feeder, kw.to_numpy())
    converged = np.isfinite(every_step).all(axis=1)
    phasors = every_step[converged]
    power = feeder.branch_power(phasors)

    def labelled(values: np.ndarray, columns: Any = None) -> pd.DataFrame:
        """Label the converged steps' values, and leave the other steps empty."""
        return pd.DataFrame(values, case.times[converged], columns).reindex(case.times)

    by_site, background = attribute_losses(feeder, phasors, kw.to_numpy()[converged])
    background_kw = labelled(background * feeder.base_kva, ["background_loss_kw"])
    voltage = labelled(abs(phasors), feeder.buses.index)
    flow = labelled(abs(power).max(axis=1), feeder.branches.index)
    table = labelled(power.real.sum(axis=(1, 2)), ["loss_kw"]).assign(
        min_voltage_pu=voltage.min(axis=1), max_voltage_pu=voltage.max(axis=1), converged=converged
    )
    return NetworkResult(
        table=table,
        voltage=voltage,
        flow_kva=flow,
        site_loss_kw=labelled(by_site * feeder.base_kva, kw.columns),
        background_loss_kw=background_kw["background_loss_kw"],
        violations=_violations(feeder, case.times, feeder.readings(every_step), converged),
        buses=feeder.buses,
        branches=feeder.branches,
        notes=feeder.notes,
    )


def site_draw(case: Case, plan: Plan | None = None) -> pd.DataFrame:
    """What each site takes from the feeder after curtailment, in kW: a row a step.

    Members follow the plan and the others their baselines. The cluster's curtailment is spread
    over its sites in proportion to their available output, unless the plan has each site's draw.
    """
    if plan is None:
        return usual_draw(case)
    if not plan.grid.index.equals(case.times):
        raise InputError("The plan was made for another period than this case's.")
    return draw_under(case, plan, case.community)


def draw_under(case: Case, plan: Plan | Outcome, fixed: Sequence[str]) -> pd.DataFrame:
    """`site_draw`, if the sites of a schedule share their meter with these fixed ones."""
    members = plan.schedule.columns
    inside = (*fixed, *members)
    draw = usual_draw(case, inside)
    available = case.available(inside).ravel()
    curtailed_share = plan.grid.curtailed_kw.to_numpy() / np.where(available > 0, available, np.inf)
    for name in inside:
        net = plan.schedule[name] if name in members else fixed_demand(case, [name]).ravel()
        draw[name] = net + curtailed_share * case.available(name).ravel()
    if plan.draw is not None and not plan.draw.empty:
        draw[plan.draw.columns] = plan.draw
    return draw


def _violations(
    feeder: Feeder, times: pd.DatetimeIndex, values: np.ndarray, converged: np.ndarray
) -> pd.DataFrame:
    """A row for each limit that is broken in a step, and for each step that has no flow."""
    step, limit = np.nonzero(feeder.excess(values) > NOISE)
    broken = feeder.limits.iloc[limit].assign(time=times[step], value=values[step, limit])
    failed = pd.DataFrame({"time": times[~converged]}).assign(
        place="network", kind="not converged", value=np.nan, limit=np.nan
    )
    both = pd.concat([failed, broken[failed.columns]])
    return both.sort_values("time", kind="stable", ignore_index=True)
