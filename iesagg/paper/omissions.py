"""The paper's method stops at a term that it cannot carry, unless the case was simplified."""

from collections.abc import Sequence

from iesagg.case import Case
from iesagg.case.simplify import beyond_the_paper, day_by_day
from iesagg.errors import InputError
from iesagg.model.links import repeats_daily


def for_paper(case: Case) -> Case:
    """The case as the paper's method takes it: day by day."""
    _refuse([term.name for term in beyond_the_paper(case)], "The paper's method")
    for site in case.sites:
        for device in site.devices:
            if not repeats_daily(case, device):
                raise InputError(
                    f"The paper's method takes the days one by one, but the equations of the "
                    f"{device.name} of {site.name} differ from day to day, or tie the days "
                    "together. `iesagg.plan` and `iesagg.backtest` can carry them."
                )
    return day_by_day(case)


def for_audit(case: Case) -> Case:
    """The case with every limit of its sites' devices, behind one free meter."""
    _refuse([term.name for term in beyond_the_paper(case) if not term.of_devices], "An audit")
    return case


def _refuse(terms: Sequence[str], method: str) -> None:
    if terms:
        raise InputError(
            f"{method} cannot carry {', '.join(terms)}. `iesagg plan` and `iesagg backtest` can. "
            "To go on without those terms, add --simplify, or in Python pass case.simplified()."
        )
