"""How people's files become a case: text, tables, clocks and folders."""

from iesagg.case.likely_slips import slips
from iesagg.files.check import describe
from iesagg.files.examples import example, init_case
from iesagg.files.folder import DATA, load_case

__all__ = ["DATA", "describe", "example", "init_case", "load_case", "slips"]
