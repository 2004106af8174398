"""Optional devices: the plan builds a share of each, from 0 to 1, and pays its annuity.

A linear device at half its size is the same block with every constant halved. So any family's
block, or a reader's own, is made optional by multiplying its constants by the share.

A *whole unit* has a bit as well, which says whether any of it is built. The bit pays the fixed
cost, and keeps the share either at zero or between ``min_share`` and 1.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from iesagg.case import Case, Device
from iesagg.case.data import CaseData
from iesagg.errors import InputError
from iesagg.model.span import Bounded, Span

#: The share that is built, by the names of a site and its device.
Shares = Mapping[tuple[str, str], float]
AnyCase = TypeVar("AnyCase", bound=CaseData)


def recovery_factor(rate: float, years: float) -> float:
    """The capital recovery factor: the yearly payment that repays 1 over so many years."""
    # This is rate / (1 - (1 + rate)**-years), in a form that stays exact for a tiny rate.
    return float(rate / -np.expm1(-years * np.log1p(rate))) if rate else 1 / years


def annuity(case: Case, device: Device) -> float:
    """Eq. 16: the equal payment that repays a device over its life, for one day."""
    rate = case.settings.accounts.discount_rate
    years = device.lifetime_years
    if not years:
        return 0.0
    factor = recovery_factor(rate, years)
    return float(device.capital_cost * factor / 365)


def annuities(case: Case, shares: Shares) -> pd.Series:
    """What each site pays a day for these shares of its optional devices."""
    paid = [
        (site, annuity(case, device.built(shares.get((site, device.name), 0.0))))
        for site, device in case.options
    ]
    return pd.DataFrame(paid, columns=["site", "capital"]).groupby("site")["capital"].sum()


def make_optional(block: pyo.Block, device: Device, span: Span, owner: str) -> None:
    """Scale a finished block by ``size``, the kW that are built, and book their annuity."""
    variables = list(block.component_objects(pyo.Var))
    constraints = list(block.component_data_objects(pyo.Constraint, active=True))
    has_switches = any(each.is_integer() for variable in variables for each in variable.values())
    if has_switches and device.min_share < 1:
        raise InputError(
            f"The {device.name} of {owner} has switches, so it cannot be optional at any size. "
            "Write 1 as its min_share, so that it is built whole or not at all."
        )

    share = _declare_size(block, device, span, owner) / device.power_kw
    if device.is_whole_unit:
        _declare_bit(block, device, span, owner)
    block.scaled = pyo.ConstraintList()
    for constraint in constraints:
        least, body, most = constraint.to_bounded_expression()
        first, *others = _between(least, _scaled(body, share), most, share, constraint.equality)
        constraint.set_value(first)
        for other in others:
            block.scaled.add(other)
    for item, cost in block.costs.items():
        block.costs[item] = partial(_scaled_cost, cost, share)

    # The rows that follow the series stand apart, since only those are read again for each day.
    block.following = pyo.Block()
    block.following.scaled = pyo.ConstraintList()
    following = {id(bounded.variable): bounded for bounded in span.bounded}
    for variable in variables:
        if bounded := following.pop(id(variable), None):
            _scale_series_bounds(block.following, span, bounded, share)
        else:
            _scale_constant_bounds(block, variable, share)
    span.bounded = list(following.values())


def _declare_size(block: pyo.Block, device: Device, span: Span, owner: str) -> Any:
    """Declare the kW that are built, and return those of them that are in use."""
    block.unused = pyo.Var(bounds=(0, 0))
    one_label = np.zeros_like(span.period.billing_months)
    size = span.capacity(block, "size", one_label, unused=block.unused).at(0)
    size.setub(device.power_kw)
    block.built_kw = pyo.Expression(span.steps, rule=lambda *_: size)
    per_kw = annuity(span.period, device) / device.power_kw / span.period.steps_per_day
    span.ledger.add(owner, lambda t: size, capital=per_kw)
    block.kw = pyo.Var(bounds=(0, None))
    block.in_use = pyo.Constraint(expr=block.kw == size - block.unused)
    return block.kw


def _declare_bit(block: pyo.Block, device: Device, span: Span, owner: str) -> None:
    """Declare whether any of the device is built, and book the annuity of its fixed cost."""
    block.chosen = pyo.Var(domain=pyo.Binary)
    most_kw = device.power_kw * block.chosen
    block.only_if_chosen = pyo.Constraint(expr=block.kw <= most_kw)
    if device.min_share:
        block.least_size = pyo.Constraint(expr=block.kw >= device.min_share * most_kw)
    per_day = annuity(span.period, device) * device.fixed_cost / device.capital_cost
    span.ledger.add(owner, lambda t: block.chosen, capital=per_day / span.period.steps_per_day)


def _scaled(expression: Any, share: Any) -> Any:
    """A linear expression with its constant multiplied by the share."""
    constant = generate_standard_repn(expression, compute_values=False).constant
    return expression + constant * (share - 1)


def _scaled_cost(cost: Callable[[int], Any], share: Any, t: int) -> Any:
    return _scaled(cost(t), share)


def _between(least: Any, body: Any, most: Any, share: Any, equal: bool) -> list[Any]:
    """The constraints that hold ``body`` between two ends, each multiplied by the share."""
    if equal:
        return [body == most * share]
    constraints = []
    if least is not None:
        constraints.append(body - least * share >= 0)
    if most is not None:
        constraints.append(most * share - body >= 0)
    return constraints


def _scale_series_bounds(block: pyo.Block, span: Span, bounded: Bounded, share: Any) -> None:
    name = bounded.variable.local_name
    pinned = bounded.least is bounded.most
    most = span.coefficient(block, f"most_{name}", bounded.most)
    least = most if pinned else span.coefficient(block, f"least_{name}", bounded.least)
    for t, member in bounded.variable.items():
        member.bounds = None, None
        for constraint in _between(least[t], member, most[t], share, pinned):
            block.scaled.add(constraint)


def _scale_constant_bounds(block: pyo.Block, variable: pyo.Var, share: Any) -> None:
    """A bound of zero is the same at any size, and stays. Any other becomes a constraint."""
    for member in variable.values():
        lower, upper = member.bounds
        least = None if lower == 0 else lower
        most = None if upper == 0 else upper
        pinned = least is not None and least == most
        for constraint in _between(least, member, most, share, pinned):
            block.scaled.add(constraint)
        member.bounds = (0 if lower == 0 else None, 0 if upper == 0 else None)


def shares_in(case: Case, dispatch: pd.DataFrame | None) -> dict[tuple[str, str], float]:
    """The share that a dispatch builds of each optional device of its sites."""
    if dispatch is None or "built_kw" not in dispatch:
        return {}
    built_kw = dispatch.groupby(["site", "device"])["built_kw"].first()
    shares = {}
    for site, device in case.options:
        if (site, device.name) in built_kw:
            share = float(built_kw[site, device.name] / device.power_kw)
            is_built = share > max(1e-9, device.min_share / 2)
            shares[site, device.name] = min(max(share, device.min_share), 1.0) if is_built else 0.0
    return shares


def as_built(case: AnyCase, shares: Shares) -> AnyCase:
    """The case with each optional device an ordinary one, at its share or else of no size."""

    def built(site: str, device: Device) -> Device:
        return device.built(shares.get((site, device.name), 0.0)) if device.optional else device

    return case.changed(built) if case.options else case
