"""The conditions under which a group is costed: a case, and the limits that hold."""

from dataclasses import dataclass, replace
from typing import Self

from iesagg.case import Case
from iesagg.model.wires import Wires


@dataclass(frozen=True, eq=False)
class Conditions:
    """A case, with the limits that a group of its sites must keep to."""

    case: Case
    #: The rows that stand for the limits of the region and the network, which count every site.
    wires: Wires | None = None
    #: Whether the limits under ``[cluster]`` hold at the group's meter.
    cluster_limits: bool = False

    def for_leavers(self) -> Self:
        """A group that leaves is free of the cluster's limits, but meets the same wires."""
        wires = self.wires.for_leavers() if self.wires else None
        return replace(self, wires=wires, cluster_limits=False)

    @property
    def trimmed(self) -> Self:
        """The same with only the period's series, which is less to send to a worker."""
        return replace(self, case=self.case.trimmed)
