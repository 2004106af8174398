"""Internal prices: of all the shadow prices of the meter's balance, those nearest the tariff.

Shadow prices are seldom unique, and a solver's own may put a month's demand charge on one hour.
Complementary slackness describes all of them. Among those we take the least sum of squares from
the middle of the buying and selling price. That choice is unique, spreads the charge as evenly as
it can be spread, and favours neither buyers nor sellers. The wires' shadow prices are kept as near
to zero as they can be.
"""

from typing import NamedTuple

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from iesagg.case import Case
from iesagg.model.limits import GRID_LIMITS, shadow_prices
from iesagg.model.operation import Operation
from iesagg.model.period import relax, resume
from iesagg.model.response import responses
from iesagg.model.tariff import step_shares
from iesagg.planning.appraisal import Bits, least_tolerance, on_its_own, operation_of
from iesagg.planning.daily_cuts import daily_cuts, rents
from iesagg.solving.quadratic import least_squares
from iesagg.tolerance import NOISE, Scale

#: The nearest prices of more days than this at once take too long to find.
MAX_DAYS = 14


class Prices(NamedTuple):
    """Money a kWh over a part of the period."""

    #: For taking, and for giving: by step.
    take: np.ndarray
    give: np.ndarray
    #: What they, or if a limit under [cluster] binds `within_tariff`, prove of every group that
    #: leaves. It is empty if that is nothing.
    cuts: np.ndarray
    #: As `shadow_prices`. Those of the cluster's limits are already part of the two prices.
    limits: np.ndarray
    #: The cut day by day: see `daily_cuts`.
    daily: np.ndarray


def _signs(
    values: np.ndarray, lower: np.ndarray, upper: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    """The range of each bound's dual: positive only at a lower bound, negative only at an upper."""
    return (
        np.where(values >= upper - noise, -np.inf, 0.0),
        np.where(values <= lower + noise, np.inf, 0.0),
    )


def nearest_duals(op: Operation, days: range, solutions: np.ndarray) -> np.ndarray:
    """The duals of the coupling rows, by solution, given optimal solutions of these days."""
    case, program, noise = op.case, op.program, op.scale.noise_kw
    unit, firsts = op.scale.price * case.step_hours, days[:: op.days]
    ids = op.capacity_ids[[day // op.days for day in firsts]]
    sizes, count = np.zeros(len(op.capacity_rates)), len(op.capacity_rates)
    np.maximum.at(sizes, ids, [op.capacities_used(solution) for solution in solutions])
    present = np.append(op.inside, True)
    priced = [op.balance, *([program.rows(op.model.meter.given)] if op.take.size else [])]
    middle, fee = (case.buy_price + case.sell_price) / 2, case.sharing_fee / 2
    if case.own_meters:  # Sites pay the network charge beside these prices.
        middle = middle - case.settings.tariff.network_charge / 2
    blocks, shared, row_ranges, dual_ranges, targets, places = [], [], [], [], [], []
    slots = getattr(op.model.wires, "slot", {}).values()
    wired = program.rows(*(slot.within for slot in slots))
    op.hold(0.0)
    for day, own, solution in zip(firsts, ids, solutions.copy(), strict=True):
        resume(op, day)
        matrix, solution[op.capacity] = program.coefficients, sizes[own]
        duals = np.array(_signs(matrix @ solution, program.row_lower, program.row_upper, noise))
        reduced = np.array(_signs(solution, program.lower, program.upper, noise))
        rows = (duals[0] < duals[1]) & present[op.row_player]
        columns = np.isfinite(reduced).any(axis=0)
        columns[op.capacity] = False  # The days share a capacity, and so one row of the dual.
        transposed = matrix[rows].T.tocsr()
        blocks.append(transposed[columns])
        shared.append(sparse.eye_array(count, format="csr")[:, own] @ transposed[op.capacity])
        row_ranges.append((op.costs / unit - reduced[::-1])[:, columns])
        dual_ranges.append(duals[:, rows])
        target = np.full(len(rows), np.nan)
        target[wired] = 0.0
        for sign, own_rows in zip((1, -1), priced, strict=False):
            target[own_rows] = (middle + sign * fee)[day : day + op.days].ravel() / op.scale.price
        targets.append(target[rows])
        places.append(rows)
    most = np.zeros(count)
    most[ids] = program.upper[op.capacity]
    reduced, used = np.array(_signs(sizes, np.zeros(count), most, noise)), most > noise
    row_ranges.append((op.capacity_rates / unit - reduced[::-1])[:, used])
    target = np.concatenate(targets)
    matrix = sparse.vstack([sparse.block_diag(blocks), sparse.hstack(shared, format="csr")[used]])
    found = np.zeros(np.shape(places))
    found[np.array(places)] = least_squares(
        np.nan_to_num(target), ~np.isnan(target), matrix, *map(np.hstack, (row_ranges, dual_ranges))
    )
    return unit * found[:, op.coupling]


def cluster_binds(case: Case, limits: np.ndarray) -> bool:
    """Whether any limit under ``[cluster]`` has one of these shadow prices."""
    return bool((np.abs(limits[:, : len(GRID_LIMITS)]) > NOISE * Scale.of(case).price).any())


def within_tariff(op: Operation, days: range, duals: np.ndarray) -> np.ndarray:
    """Duals near these at which a plain shared meter earns nothing, even without its limits.

    No price is below the selling price, and what they add to the buying price in a month is at
    most its demand charge.
    """
    case, meter, duals = op.case, op.model.meter, duals.copy()

    def at(*rows: pyo.Constraint) -> np.ndarray:
        return np.searchsorted(op.coupling, op.program.rows(*rows))

    buy, sell = (case.step_hours * own[days].ravel() for own in (case.buy_price, case.sell_price))
    prices = duals[:, at(meter.balance)].ravel()
    month = np.unique(case.billing_months[days].ravel(), return_inverse=True)[1]
    rates = case.settings.tariff.demand_charge * step_shares(case)[days].ravel()
    premium = (prices - buy).clip(min=0)
    charge, paid = np.bincount(month, rates), np.bincount(month, premium)
    premium *= np.divide(charge, paid, out=np.ones_like(paid), where=paid > charge)[month]
    duals[:, at(*op.model.limits.component_objects(pyo.Constraint))] = 0
    duals[:, at(meter.balance)] = (prices.clip(sell, buy) + premium).reshape(len(duals), -1)
    if op.peak.size:
        duals[:, at(meter.under_peak)] = -premium.reshape(len(duals), -1)
    return duals


def internal_prices(
    case: Case, group: Bits, limited: bool, days: range, solutions: np.ndarray, mixed: np.ndarray
) -> Prices:
    """The prices of a group's dispatch. Its switches are held, unless relaxing them is no help.

    Where sizes tie together more days than `MAX_DAYS`, the decomposition's ``mixed`` duals serve.
    """
    op, held = operation_of(case, group, limited), None
    if op.program.integer.any():
        cost = op.costs @ solutions[0]
        held = solutions[0] if cost - relax(op, days).cost > op.scale.noise_money else None
    with op.program.relaxed(held):
        long = mixed.size and len(days) > MAX_DAYS
        duals = mixed if long else nearest_duals(op, days, solutions)
    rows = [op.model.meter.balance, getattr(op.model.meter, "given", op.model.meter.balance)]
    take, give = (duals[:, np.isin(op.coupling, op.program.rows(own))].ravel() for own in rows)
    cuts, daily = np.empty((0, len(group) + 1)), np.empty((0, len(group) + 2))
    hours = case.step_hours
    limits = shadow_prices(op, duals) / hours
    binds, owned = cluster_binds(case, limits), (op.player[op.capacity] >= 0).any()
    if binds and not (op.take.size or owned or case.rules):
        duals, binds = within_tariff(op, days, duals), False
    if not (binds or on_its_own(case, group)) and (rent := rents(op, days, duals)) is not None:
        # These cuts are the bills' proof, so everyone is solved again unless that takes a search.
        known = solutions if owned else None
        _, added, own = responses(op, days, duals, True, least_tolerance(op), known)
        cuts = np.append(added, rent.sum())[None] / case.days
        daily = daily_cuts(op, days, duals, own)
    return Prices(take / hours, give / hours, cuts, limits, daily)
