"""Optional devices: the plan builds a share of each, from 0 to 1, and pays its annuity.

A linear device at half its size is the same block with every constant halved. So any family's
block, or a reader's own, is made optional by multiplying its constants by the share.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from iesagg.case import Case, Device
from iesagg.errors import InputError
from iesagg.model.ledger import Series
from iesagg.model.span import Span

#: The share that is built, by the names of a site and its device.
Shares = Mapping[tuple[str, str], float]
_SCALED = ("power_kw", "energy_kwh", "ramp_kw_per_min", "capital_cost")


def annuity(case: Case, device: Device) -> float:
    """Eq. 16: the equal payment that repays a device over its life, for one day."""
    rate, years = case.settings.accounts.discount_rate, device.lifetime_years
    if not years:
        return 0.0
    factor = rate / -np.expm1(-years * np.log1p(rate)) if rate else 1 / years
    return float(device.capital_cost * factor / 365)


def annuities(case: Case, shares: Shares) -> pd.Series:
    """What each site pays a day for these shares of its optional devices."""
    paid = [(site, annuity(case, d) * shares.get((site, d.name), 0)) for site, d in case.options]
    return pd.DataFrame(paid, columns=["site", "capital"]).groupby("site")["capital"].sum()


def make_optional(block: pyo.Block, device: Device, span: Span, owner: str) -> None:
    """Scale a finished block by ``size``, the kW that are built, and book their annuity."""
    variables = list(block.component_objects(pyo.Var))
    rows = list(block.component_data_objects(pyo.Constraint, active=True))
    if any(v.is_integer() for variable in variables for v in variable.values()):
        raise InputError(f"The {device.name} of {owner} has switches, so it cannot be optional.")
    size = span.capacity(block, "size", np.zeros_like(span.period.billing_months))(0)
    size.setub(device.power_kw)
    block.built_kw = pyo.Expression(span.steps, rule=lambda *_: size)
    per_kw = annuity(span.period, device) / device.power_kw / span.period.steps_per_day
    span.ledger.add(owner, lambda t: size, capital=per_kw)
    # Only the search over sizes opens ``unused``, so that no trial size leaves a day infeasible.
    block.unused, block.kw = pyo.Var(bounds=(0, 0)), pyo.Var(bounds=(0, None))
    block.in_use = pyo.Constraint(expr=block.kw == size - block.unused)
    block.scaled, share = pyo.ConstraintList(), block.kw / device.power_kw

    def scaled(least: Any, body: Any, most: Any, equal: bool) -> list[Any]:
        if equal:
            return [body == most * share]
        sides = (1, least), (-1, most)
        return [sign * (body - end * share) >= 0 for sign, end in sides if end is not None]

    for row in rows:
        least, body, most = row.to_bounded_expression()
        constant = generate_standard_repn(body, compute_values=False).constant
        first, *others = scaled(least, body + constant * (share - 1), most, row.equality)
        row.set_value(first)
        for other in others:
            block.scaled.add(other)

    def follow(name: str, series: Series) -> Any:
        return span.parameter(block.series, name, series)

    block.series = pyo.Block()
    block.series.scaled = pyo.ConstraintList()
    following = {id(variable): ends for variable, ends in span.bounds}
    span.bounds[:] = [own for own in span.bounds if all(own[0] is not v for v in variables)]
    for k, variable in enumerate(variables):
        if ends := following.get(id(variable)):
            most = follow(f"most_{k}", ends[1])
            least = most if ends[0] is ends[1] else follow(f"least_{k}", ends[0])
            for t, v in variable.items():
                v.bounds = None, None
                for row in scaled(least[t], v, most[t], least is most):
                    block.series.scaled.add(row)
            continue
        for v in variable.values():
            least, most = (end or None for end in v.bounds)
            for row in scaled(least, v, most, least == most is not None):
                block.scaled.add(row)
            v.bounds = tuple(0 if end == 0 else None for end in v.bounds)


def shares_in(case: Case, dispatch: pd.DataFrame | None) -> dict[tuple[str, str], float]:
    """The share that a dispatch builds of each optional device of its sites."""
    if dispatch is None or "built_kw" not in dispatch:
        return {}
    kw = dispatch.groupby(["site", "device"])["built_kw"].first()
    found = {(s, d.name): kw[s, d.name] / d.power_kw for s, d in case.options if (s, d.name) in kw}
    return {key: float(np.clip(share, 0, 1)) * (share > 1e-9) for key, share in found.items()}


def as_built(case: Case, shares: Shares) -> Case:
    """The case with each optional device an ordinary one, at its share or else of no size."""

    def built(site: str, device: Device) -> Device:
        share = shares.get((site, device.name), 0.0)
        sizes = {k: share * v for k in _SCALED if (v := getattr(device, k)) is not None}
        return device.model_copy(update=sizes | {"optional": False}) if device.optional else device

    return case.changed(built) if case.options else case
