"""One plain LP over the whole period for a group of sites, to check the decompositions against."""

import numpy as np
import pyomo.core as pyo

import iesagg


def whole_model(case, members, community=True, limited=False):
    """Its objective is the cost a day. The demand charge is written out here, not taken over."""
    fixed = case.community if community else ()
    uncharged = case.replace(tariff={"demand_charge": 0})
    model = iesagg.Operation(uncharged, members, fixed, limits=limited).model
    model.monthly_peak = pyo.Var(sorted({(t.year, t.month) for t in case.times}), bounds=(0, None))
    model.under_peak = pyo.ConstraintList()
    for time, bought in zip(case.times, model.meter.bought.values(), strict=True):
        model.under_peak.add(bought <= model.monthly_peak[time.year, time.month])
    charges = sum(
        case.settings.tariff.demand_charge
        / day.days_in_month
        * model.monthly_peak[day.year, day.month]
        for day in case.times[:: case.steps_per_day]
    )
    model.cost.deactivate()
    model.cost_per_day = pyo.Objective(expr=(model.cost.expr + charges) / case.days)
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
