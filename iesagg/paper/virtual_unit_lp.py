"""Virtual units as one LP a day: the hourly box, with Eq. 27 or with cumulative energy limits.

Both boxes contain every day that a site can run, and more besides. Unlike the merit order, the
LP sees the whole day at once, and under a demand charge the whole month.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case, candidate_names
from iesagg.errors import Infeasible
from iesagg.paper.market import market, one_after_another, read_meter, solved_values
from iesagg.paper.omissions import for_paper
from iesagg.paper.pieces import Pieces, cut_into_pieces
from iesagg.paper.promises import Promise, TradeOff, as_plan
from iesagg.questions.plan import Plan
from iesagg.solving.any_model import solve_sized
from iesagg.solving.period import stretches
from iesagg.solving.solver import Solver
from iesagg.solving.workers import spread
from iesagg.tolerance import Scale


class EnergyLimits(NamedTuple):
    """The least and the greatest sum of a site's net demand from midnight on, by day and step."""

    least: np.ndarray
    most: np.ndarray


def energy_limits(case: Case, name: str) -> EnergyLimits:
    solver = Solver.of(case, [name])
    (net_demand,) = solver.cluster.net_demands
    steps = np.arange(case.steps_per_day)
    sums_so_far = [solver.sum_of(net_demand, np.where(steps <= t, 1.0, 0.0)) for t in steps]
    least = []
    most = []
    for day in range(case.days):
        solver.load(day)
        least.append([solver.least(so_far) for so_far in sums_so_far])
        most.append([-solver.least(-so_far) for so_far in sums_so_far])
    return EnergyLimits(np.array(least), np.array(most))


def box_model(
    case: Case, units: Pieces, day: int, ramps: bool, energy: Sequence[EnergyLimits]
) -> pyo.ConcreteModel:
    """One day of virtual units, for a market. ``energy`` has each site's limits, or is empty."""
    lowest_kw = units.lowest_kw[:, day].tolist()
    baseline_kw = units.baseline_kw[:, day].tolist()
    highest_kw = units.highest_kw[:, day].tolist()
    width_kw = np.diff(units.ends_kw[:, day]).tolist()
    slope = units.slope[:, day].tolist()
    slack_kw = Scale.of(case).noise_kw / 100
    sites = range(len(lowest_kw))
    steps = range(case.steps_per_day)
    pieces = range(2 * units.levels)

    model = pyo.ConcreteModel()
    model.fill = pyo.Var(sites, steps, pieces, bounds=lambda _, k, t, i: (0, width_kw[k][t][i]))
    model.net = pyo.Var(sites, steps)

    @model.Constraint(sites, steps)
    def within_bounds(m: pyo.Block, k: int, t: int) -> object:
        """Eq. 26: net demand is the lower bound plus the pieces of the cost curve."""
        return m.net[k, t] == lowest_kw[k][t] + sum(m.fill[k, t, i] for i in pieces)

    @model.Constraint(sites, steps[1:] if ramps else [])
    def within_ramps(m: pyo.Block, k: int, t: int) -> object:
        """Eq. 27: a step's change is at most that from the baseline before it to its bounds."""
        before_kw = baseline_kw[k][t - 1]
        change = m.net[k, t] - m.net[k, t - 1]
        return pyo.inequality(lowest_kw[k][t] - before_kw, change, highest_kw[k][t] - before_kw)

    @model.Constraint(sites if energy else [], steps)
    def within_energy(m: pyo.Block, k: int, t: int) -> object:
        """The net demand since midnight is one that the devices could have reached."""
        so_far = sum(m.net[k, s] for s in steps[: t + 1])
        least = float(energy[k].least[day, t]) - slack_kw
        most = float(energy[k].most[day, t]) + slack_kw
        return pyo.inequality(least, so_far, most)

    model.available_kw = units.available_kw[:, day].sum(axis=0)
    model.net_demand = lambda t: sum(model.net[k, t] for k in sites)
    moving = sum(slope[k][t][i] * fill for (k, t, i), fill in model.fill.items() if fill.ub > 0)
    model.cost = pyo.Expression(expr=case.step_hours * moving)
    return model


def box_plan(
    case: Case,
    members: Iterable[str] | str,
    peak_cap_kw: float | None = None,
    penalty_per_kwh: float = 0.0,
    *,
    ramps: bool = False,
    cumulative: bool = False,
) -> Plan:
    """The cheapest promise within the hourly box; with Eq. 27 or cumulative limits if asked."""
    trade_off = TradeOff.checked(peak_cap_kw, penalty_per_kwh)
    case = for_paper(case)
    names = candidate_names(case, members)
    units = cut_into_pieces(case, names)
    energy = spread(energy_limits, [(case, name) for name in names]) if cumulative else []
    net_by_day = []
    flows = []
    for days in stretches(case, shortest=True):
        boxes = [box_model(case, units, day, ramps, energy) for day in days]
        model = market(case, days, boxes, trade_off)
        try:
            solve_sized(model, Scale.of(case).kw)
        except Infeasible:
            date = case.dates[days[0]]
            when = f"in {date:%B %Y}" if len(days) > 1 else f"on {date.date()}"
            raise Infeasible(f"The boxes cannot keep to the cap and limits {when}.") from None
        net_by_day += [solved_values(box.net, case.steps_per_day) for box in boxes]
        flows.append(read_meter(model, case.steps_per_day))
    net_kw = np.stack(net_by_day, axis=1)
    (running_cost,) = units.running_cost(net_kw[None])
    promise = Promise(names, net_kw, running_cost, one_after_another(flows))
    return as_plan(case, "paper", promise, trade_off)
