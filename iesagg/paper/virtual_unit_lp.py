"""Virtual units as one LP a day: the hourly box, with Eq. 27 or with cumulative energy limits.

Both boxes contain every day that a site can run, and more besides. Unlike the merit order, the
LP sees the whole day at once, and under a demand charge the whole month.
"""

from collections.abc import Iterable

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case, candidate_names
from iesagg.errors import Infeasible
from iesagg.model.omissions import for_paper
from iesagg.model.operation import Operation
from iesagg.model.period import stretches
from iesagg.model.tariff import Flows
from iesagg.paper.market import market, read_meter
from iesagg.paper.merit_order import MeritOrder
from iesagg.questions.plan import Plan, check_trade_off, make_plan
from iesagg.solving.highs import Program
from iesagg.solving.workers import spread


def energy_limits(case: Case, name: str) -> np.ndarray:
    """The least and greatest sum of net demand from midnight on: by day, step and side."""
    site = Operation.quickest(case, [name])
    limits = np.empty((case.days, case.steps_per_day, 2))
    for day in range(case.days):
        site.load(day)
        for side, sign in enumerate((1, -1)):
            for t in range(case.steps_per_day):
                so_far = site.net[0, : t + 1]
                limits[day, t, side] = site.minimise(site.weights(so_far, sign))[so_far].sum()
    return limits


def box_model(
    units: MeritOrder,
    day: int,
    ramps: bool = False,
    energy: np.ndarray | None = None,
) -> pyo.ConcreteModel:
    """One day of virtual units, for a market. ``energy`` holds each site's `energy_limits`."""
    case, kw, slope = units.case, units.kw[:, day].tolist(), units.slope[:, day].tolist()
    sites, steps = range(len(kw)), range(case.steps_per_day)
    pieces, base = range(2 * units.levels), units.levels
    model = pyo.ConcreteModel()
    model.fill = pyo.Var(
        sites, steps, pieces, bounds=lambda _, k, t, i: (0, kw[k][t][i + 1] - kw[k][t][i])
    )
    model.net = pyo.Var(sites, steps)

    @model.Constraint(sites, steps)
    def within_bounds(m: pyo.Block, k: int, t: int) -> object:
        """Eq. 26: net demand is the lower bound plus the pieces of the cost curve."""
        return m.net[k, t] == kw[k][t][0] + sum(m.fill[k, t, i] for i in pieces)

    @model.Constraint(sites, steps[1:] if ramps else [])
    def within_ramps(m: pyo.Block, k: int, t: int) -> object:
        """Eq. 27."""
        before = kw[k][t - 1][base]
        return (kw[k][t][0] - before, m.net[k, t] - m.net[k, t - 1], kw[k][t][-1] - before)

    if energy is not None:

        @model.Constraint(sites, steps)
        def within_energy(m: pyo.Block, k: int, t: int) -> object:
            least, most = energy[k, day, t].tolist()
            slack = units.scale.noise_kw / 100
            return (least - slack, sum(m.net[k, s] for s in steps[: t + 1]), most + slack)

    model.available = units.available[:, day].sum(axis=0)
    model.draw = lambda t: sum(model.net[k, t] for k in sites)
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
    check_trade_off(peak_cap_kw, penalty_per_kwh)
    case, names = for_paper(case), candidate_names(case, members)
    units, nets, flows = MeritOrder(case, names), [], []
    energy = np.array(spread(energy_limits, [(case, n) for n in names])) if cumulative else None
    for days in stretches(case, shortest=True):
        models = [box_model(units, day, ramps, energy) for day in days]
        whole = market(case, days, models, peak_cap_kw, penalty_per_kwh)
        program = Program(whole, units.scale.kw)
        try:
            program.solve()
        except Infeasible:
            date = case.dates[days[0]]
            when = f"in {date:%B %Y}" if len(days) > 1 else f"on {date.date()}"
            raise Infeasible(f"The boxes cannot keep to the cap and limits {when}.") from None
        program.load()
        for model in models:
            values = [kw.value for kw in model.net.values()]
            nets.append(np.reshape(values, (-1, case.steps_per_day)))
        flows.append(read_meter(whole, case.steps_per_day))
    net = np.stack(nets, axis=1)
    running, metered = units.running_cost(net[None])[0], Flows(*np.concatenate(flows, axis=1))
    return make_plan(case, "paper", names, net, running, metered, peak_cap_kw, penalty_per_kwh)
