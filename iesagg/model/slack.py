"""An elastic model: some constraints may be broken, each by a slack variable that says which.

A diagnosis asks for the least slack, and the backtest puts a price on it.
"""

from typing import Any, NamedTuple

import pyomo.core as pyo

from iesagg.model.cluster import Cluster

#: A slack lets a constraint fall below its lower end, or rise above its upper end.
BELOW = 1
ABOVE = -1


class Slack(NamedTuple):
    #: How the constraint gives way: demand is ``unmet``, say, or a limit ``breached``.
    resort: str
    #: Empty for the shared meter.
    site: str
    what: str
    step: int
    #: The kWh that a unit of it stands for.
    kwh: float


class Slacks(list[Slack]):
    """The labels of ``model.slack``, which begins with the sites' balances and connections."""

    def __init__(self, cluster: Cluster) -> None:
        self.model = cluster.model
        self.model.slack = pyo.VarList(bounds=(0, None))
        hours = cluster.span.hours
        for name, block in zip(cluster.sites, self.model.site.values(), strict=True):
            for (carrier, t), balance in block.local_balance.items():
                self.loosen(balance, Slack("unmet", name, carrier, t, hours), BELOW)
                self.loosen(balance, Slack("breached", name, f"surplus {carrier}", t, hours), ABOVE)
            for t, connection in block.connection.items():
                self.loosen(connection, Slack("breached", name, "max_import_kw", t, hours), ABOVE)
                self.loosen(connection, Slack("breached", name, "max_export_kw", t, hours), BELOW)

    def loosen(self, constraint: Any, slack: Slack, *ways: int) -> None:
        """Let a single constraint give way `BELOW`, `ABOVE` or both."""
        body = constraint.body
        for way in ways:
            body = body + way * self.model.slack.add()
            self.append(slack)
        if constraint.equality:
            constraint.set_value(body == constraint.upper)
        else:
            constraint.set_value((constraint.lower, body, constraint.upper))
