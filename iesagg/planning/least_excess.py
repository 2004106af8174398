"""Why no plan holds the region's or the network's limits, found by an elastic programme."""

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.limits import GRID_LIMITS, in_words, shadow_prices
from iesagg.planning.appraisal import Bits, operation_of
from iesagg.planning.network_rounds import VOLTAGE_STEP, VOLTAGE_UNIT, tightened


def _least_excess(case: Case, group: Bits) -> tuple[float, np.ndarray, pd.DataFrame]:
    """The least kW by which the worst row must give way, its shadow prices, and such draws."""
    op, wires = operation_of(case, group, limited=False), case.wires
    assert wires is not None
    program, worst, prices = op.program, 0.0, np.zeros(wires.names.shape)
    excess = program.columns(op.model.wires.excess)
    draw = pd.DataFrame(wires.usual_kw, case.times, list(wires.sites), copy=True)
    program.set_bounds(excess, 0, np.inf)
    with program.relaxed():
        for day in range(0, case.days, op.days):
            op.load(day)
            solution = op.minimise(op.weights(excess, 1.0))
            steps = day * case.steps_per_day + np.array(op.span.steps)
            for name, moved in op.model.wires.moved.items():
                draw.iloc[steps, wires.sites.index(name)] += solution[program.columns(moved)]
            if (kw := solution[excess[0]]) > worst + op.scale.noise_kw:
                worst, prices = kw, 0 * prices
                prices[steps] = shadow_prices(op, program.duals[op.coupling][None])[
                    :, len(GRID_LIMITS) :
                ]
    program.set_bounds(excess, 0, 0)
    return worst, prices, draw


def beyond_the_wires(case: Case, group: Bits, who: str) -> str:
    """Name the limit that a group cannot hold, the step and the least excess; or say nothing."""
    if not (case.wires and case.wires.names.size):
        return ""
    kw, prices, draw = _least_excess(case, group)
    for _ in range(3 * bool(kw and case.enforced)):  # Tangents far from that plan flatter it.
        case = tightened(case, draw, 0)[0]
        kw, prices, draw = _least_excess(case, group)
    if not kw or not (wires := case.wires):
        return ""
    binds = prices > 1e-6
    at = np.unravel_index(np.where(binds, wires.room_kw, np.inf).argmin(), binds.shape)
    name, names = str(wires.names[at]), np.unique(wires.names[binds]).tolist()
    over, unit = kw * wires.per_kw[at], wires.limits[name].unit
    amount = f"{over * VOLTAGE_STEP:.2g} pu" if unit == VOLTAGE_UNIT else f"{over:,.5g} {unit}"
    amount = "about " * (name in wires.tangents) + amount
    return (
        f"No plan{who} holds {in_words(names)}. The nearest misses "
        f"{in_words([name]) if len(names) > 1 else 'it'} by {amount} at "
        f"{case.times[at[0]]:%Y-%m-%d %H:%M}. Loosen that limit, or add storage or generation "
        "behind it."
    )
