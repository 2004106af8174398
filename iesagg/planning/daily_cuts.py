"""Multi-cut Benders decomposition for the groups that leave: a floor under each day's cost.

Under binding limits, the internal prices leave every group just short of a proof that it stays.
One cut a month then takes about one solve a player. But the days of different groups' cuts can be
mixed, as long as their shares of the demand charge add up to no more than the charge.
"""

from collections.abc import Sequence

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from iesagg.model.limits import GRID_LIMITS, shadow_prices
from iesagg.model.operation import Operation
from iesagg.solving.highs import Program


def rents(op: Operation, days: range, duals: np.ndarray) -> np.ndarray | None:
    """By solution, what these duals add to the cost of any group that leaves, beside its responses.

    The meter earns nothing at them, so only rules and the wires' room have a rent. It is not known
    if a reader has given the meter a variable with bounds.
    """
    program, blocks = op.program, (op.model.limits, op.model.wires)
    bounded = (op.player < 0) & ((program.lower != 0) | ~np.isin(program.upper, (0, np.inf)))
    bounded[program.columns(*(v for b in blocks for v in b.component_objects(pyo.Var)))] = False
    ends = np.where(duals > 0, program.row_lower[op.coupling], program.row_upper[op.coupling])
    rent = (duals * np.nan_to_num(ends, posinf=0, neginf=0)).sum(axis=1)
    if wires := op.case.wires:
        room = wires.over(wires.for_leavers().room_kw, days, op.case.steps_per_day)
        prices = shadow_prices(op, duals)[:, len(GRID_LIMITS) :]
        rent -= (prices.ravel() * room.ravel()).reshape(len(duals), -1).sum(axis=1)
    return None if bounded.any() else rent


def daily_cuts(op: Operation, days: range, duals: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """A row a day, or none if more than the shared meter's peak ties the days together.

    A day costs any group at least ``row @ [*bits, 1, -charge]``, if it pays ``charge`` for its
    month's peak on top. Money is a day of the whole period.
    """
    tied = op.case.linked or not op.capacity.size == op.peak.size <= 1
    if tied or (rent := rents(op, days, duals)) is None:
        return np.empty((0, len(op.inside) + 2))
    paid = (duals @ op.program.coefficients[op.coupling][:, op.peak]).sum(axis=1)
    shares = paid / (op.capacity_rates[op.capacity_ids[days.start]].sum() or 1)
    return np.column_stack([responses / op.case.days, rent / op.case.days, shares])


def best_mix(cuts: np.ndarray, parts: Sequence[range], bits: np.ndarray, unit: float) -> np.ndarray:
    """The cut that says most of one group, from ``cuts`` by group and day. It has a row a part.

    An LP finds the least that the days and the peaks can cost. Its duals are the weights.
    """
    count, days, _ = cuts.shape
    levels = cuts[..., :-1] @ np.append(bits, 1)
    part_of = np.repeat(np.eye(len(parts)), [len(part) for part in parts], axis=0)
    peaks = (cuts[..., -1:] * part_of).reshape(count * days, -1)
    matrix = sparse.hstack([sparse.vstack([sparse.eye_array(days)] * count), peaks])
    least = np.append(np.full(days, -np.inf), np.zeros(len(parts)))
    rows = (levels - levels[0]).ravel() / unit, np.inf
    program = Program.from_arrays(np.ones(len(least)), matrix, rows, (least, np.inf))
    program.solve()
    return np.einsum("gd,gdk,dp->pk", program.duals.reshape(count, days), cuts[..., :-1], part_of)
