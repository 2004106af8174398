"""What a case is: its settings, sites and series, in memory."""

from iesagg.case.equipment import Device, Site
from iesagg.case.model import Case, candidate_names, make_case

__all__ = ["Case", "Device", "Site", "candidate_names", "make_case"]
