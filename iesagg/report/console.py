"""What the command line says of a result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from iesagg.paper.regional import regional_figures
from iesagg.report.writing import report_of

if TYPE_CHECKING:
    from iesagg import Audit, Baselines, Case, Plan


def headline(result: Any) -> list[str]:
    """The lines to print for the result of `run`, `plan` or `backtest`."""
    return report_of(result).contents.headline(result)


def plan_line(label: str, plan: Plan, currency: str) -> str:
    return (
        f"{label:<10} saves {plan.savings_per_day:z,.2f} {currency} a day, leaves "
        f"{plan.curtailment_rate:.2%} of wind and PV unused locally, and peaks at "
        f"{plan.peak_import_kw:,.1f} kW"
    )


def audit_lines(audit: Audit, currency: str) -> list[str]:
    """The lines to print for an audit."""
    return [
        plan_line("promised", audit.promised, currency),
        plan_line("delivered", audit.delivered, currency),
        f"The devices miss {audit.missed_share:.1%} of the regulation asked for.",
    ]


def region_line(case: Case, plan: Plan, base: Baselines) -> str:
    planned = regional_figures(case, plan, base)["peak_import_kw"]
    alone = regional_figures(case, None, base)["peak_import_kw"]
    return f"All sites together peak at {planned:,.1f} kW, against {alone:,.1f} kW with each alone."
