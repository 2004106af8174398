"""The cluster's meter in front of virtual members, which have a net demand and no devices."""

from collections.abc import Sequence

import numpy as np
import pyomo.core as pyo

from iesagg.case import Case
from iesagg.model.ledger import COMMUNITY, METER
from iesagg.model.limits import grid_limits, limit
from iesagg.model.meter import meter
from iesagg.model.site import fixed_block
from iesagg.model.span import Span
from iesagg.model.tariff import Flows
from iesagg.paper.closed_form import flows_of
from iesagg.paper.promises import TradeOff


def market(
    case: Case, days: range, members: Sequence[pyo.Block], trade_off: TradeOff
) -> pyo.ConcreteModel:
    """These days as one model, in which ``members`` and the community share the meter.

    ``members`` has a block a day, with the members' ``net_demand(t)``, the wind and PV that are
    ``available_kw`` to curtail, and their ``cost``. The objective adds the bill and the penalty.
    """
    span = Span(case.window(days))
    model = pyo.ConcreteModel()
    model.members = pyo.Block()
    for number, block in enumerate(members):
        model.members.add_component(f"day_{number}", block)
    model.community = pyo.Block()
    fixed_block(model.community, span, case.community, COMMUNITY)
    available_kw = np.concatenate([block.available_kw for block in members]).tolist()
    model.members.curtailed = pyo.Var(span.steps, bounds=lambda _, t: (0, available_kw[t]))

    def draw(t: int) -> object:
        day, step = divmod(t, case.steps_per_day)
        return members[day].net_demand(step) + model.members.curtailed[t]

    model.members.draw = draw
    model.meter = pyo.Block()
    meter(model.meter, span, [model.members, model.community])
    model.limits = pyo.Block()
    grid_limits(model.limits, span, model.meter)
    most_kw = min(trade_off.most_kw, limit(case.settings.cluster, "max_import_kw"))
    model.limits.greatest["max_import_kw"].setub(most_kw)

    unused_kw = sum(kw for flow in (model.meter.sold, *_curtailed(model)) for kw in flow.values())
    model.penalty = pyo.Expression(expr=span.hours * trade_off.penalty_per_kwh * unused_kw)
    bill = span.ledger.total(span.case, owner=METER)
    model.cost = pyo.Objective(expr=bill + model.penalty + sum(block.cost for block in members))
    return model


def _curtailed(model: pyo.ConcreteModel) -> list[pyo.Var]:
    """What the meter curtails of the members, and of the community if that has wind or PV."""
    parties = model.members, model.community
    return [party.curtailed for party in parties if party.component("curtailed") is not None]


def solved_values(variable: pyo.Var, steps_per_day: int) -> np.ndarray:
    """The values of a variable whose last index is the step, with a column for each of a day's."""
    return np.reshape([each.value for each in variable.values()], (-1, steps_per_day))


def read_meter(model: pyo.ConcreteModel, steps_per_day: int) -> Flows:
    """The flows of a solved market, by day and step."""
    bought_kw = solved_values(model.meter.bought, steps_per_day)
    sold_kw = solved_values(model.meter.sold, steps_per_day)
    curtailed_kw = [solved_values(flow, steps_per_day) for flow in _curtailed(model)]
    return flows_of(bought_kw - sold_kw, np.sum(curtailed_kw, axis=0))


def one_after_another(parts: Sequence[Flows]) -> Flows:
    """The flows of successive runs of days, as one."""
    return Flows(*np.concatenate(parts, axis=1))
