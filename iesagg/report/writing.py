"""Write a result to its folder: the tables, the summary and the page."""

from __future__ import annotations

from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

import iesagg
from iesagg.errors import InputError
from iesagg.files.results import publish
from iesagg.files.spreadsheets import to_csv
from iesagg.report import summaries, tables

if TYPE_CHECKING:
    from iesagg import Audit, Baselines, Case, VirtualUnits


class Report(NamedTuple):
    """How one kind of result is written."""

    command: str
    #: The module with its ``summarise``, ``tables`` and ``headline``.
    contents: ModuleType
    #: The module that can ``render`` its page, if it has one.
    page: ModuleType | None


def report_of(result: Any) -> Report:
    """The report for this result. The others are not imported, which saves time."""
    if isinstance(result, iesagg.Schedule):  # It comes first, as it must be quick.
        from iesagg.report import schedule

        return Report("schedule", schedule, None)
    if isinstance(result, iesagg.Recommendation):
        from iesagg.report import recommendation, recommendation_page

        return Report("plan", recommendation, recommendation_page)
    if isinstance(result, iesagg.Backtest):
        from iesagg.report import backtest, backtest_page

        return Report("backtest", backtest, backtest_page)
    if isinstance(result, iesagg.Study):
        from iesagg.report import study, study_page

        return Report("run", study, study_page)
    if isinstance(result, iesagg.Statement):
        from iesagg.report import statement, statement_page

        return Report("settle", statement, statement_page)
    if isinstance(result, iesagg.Stress):
        from iesagg.report import stress, stress_page

        return Report("stress", stress, stress_page)
    raise InputError(f"Expected the result of a command such as plan, not {type(result).__name__}.")


def write_results(study: Any, out: str | Path) -> None:
    """Write what `run`, `plan`, `backtest`, `schedule`, `settle` or `stress` returned to ``out``.

    It gets the result's tables, ``summary.json`` and ``report.html``.
    """
    report = report_of(study)
    summary = report.contents.summarise(study)
    files = _csv_files(report.contents.tables(study))
    if report.page:
        files["report.html"] = report.page.render(study, summary).encode()
    under_plan = getattr(study, "agreement", None) is not None
    publish(out, report.command, summary, files, under_plan)


def write_units(case: Case, baselines: Baselines, units: VirtualUnits, out: str | Path) -> None:
    """Write baselines, virtual units and cost curves to the folder ``out``."""
    publish(out, "units", summaries.inputs(case), _csv_files(tables.site_tables(baselines, units)))


def write_audit(audit: Audit, out: str | Path) -> None:
    """Write the audit of a schedule to the folder ``out``."""
    summary = {"audit": summaries.audit_figures(audit), "versions": summaries.versions()}
    publish(out, "audit", summary, _csv_files({"audit": tables.audit_table(audit)}))


def _csv_files(by_name: dict[str, pd.DataFrame]) -> dict[str, bytes]:
    return {f"{name}.csv": to_csv(table) for name, table in by_name.items()}
