"""The paper's method stops at a term that it cannot carry, unless the case was simplified."""

from collections.abc import Sequence

from iesagg.case import Case
from iesagg.case.simplify import beyond_the_paper, day_by_day
from iesagg.errors import InputError
from iesagg.model.links import repeats_daily
from iesagg.questions.plan import Plan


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


def across_midnight(case: Case) -> Case:
    """The paper's case with every ramp held at midnight. Stores still return to their level."""
    return for_paper(case).unchecked(days_apart=False, period={"storage": "day"})


def for_plan(case: Case, plan: Plan) -> Case:
    """The case on which a plan of the paper's method was solved."""
    return across_midnight(case) if plan.ramps_held else for_paper(case)


def for_audit(case: Case) -> Case:
    """The case with every limit of its sites' devices, behind one free meter."""
    _refuse([term.name for term in beyond_the_paper(case) if not term.held_by_audit], "An audit")
    return case


def _refuse(terms: Sequence[str], method: str) -> None:
    if terms:
        raise InputError(
            f"{method} cannot carry {', '.join(terms)}. `iesagg plan` and `iesagg backtest` can. "
            "To go on without those terms, add --simplify, or in Python pass case.simplified()."
        )
