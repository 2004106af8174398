"""One plain LP over the whole period for a group of sites, to check the decompositions against."""

import numpy as np
import pyomo.core as pyo

import iesagg


def whole_model(case, members, community=True, limited=False):
    fixed, model = case.community if community else (), pyo.ConcreteModel()
    dates = case.times[:: case.steps_per_day]
    model.peak = pyo.Var(sorted({(d.year, d.month) for d in dates}), bounds=(0, None))
    model.rows, cost = pyo.ConstraintList(), 0.0
    for day, date in enumerate(dates):
        one = case.replace(period={"start": date.date(), "days": 1}, tariff={"demand_charge": 0})
        block = iesagg.Operation(one, members, fixed, limits=limited).model
        peak = model.peak[date.year, date.month]
        block.cost.deactivate()
        model.add_component(f"day{day}", block)
        for bought in block.meter.bought.values():
            model.rows.add(bought <= peak)
        cost += block.cost.expr + case.settings.tariff.demand_charge / date.days_in_month * peak
    model.cost = pyo.Objective(expr=cost / case.days)
    return model


def worth(case, members, community=True, limited=False):
    """The group's greatest savings a day, net of joining costs; minus infinity if it has none."""
    fixed = case.community if community else ()
    alone = iesagg.baselines(case).cost_per_day[[*members, *fixed]].sum()
    try:
        cost = iesagg.solve(whole_model(case, members, community, limited))
    except iesagg.Infeasible:
        return -np.inf
    return alone - cost
