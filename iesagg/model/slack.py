"""An elastic programme: some rules may be broken, each by a slack variable that says which it is.

A diagnosis asks for the least slack, and the backtest puts a price on it.
"""

from typing import Any, NamedTuple

import pyomo.core as pyo

from iesagg.model.operation import Operation


class Slack(NamedTuple):
    #: How the rule gives way: demand is ``unmet``, say, or a limit ``breached``.
    resort: str
    #: Empty for the shared meter.
    site: str
    what: str
    step: int
    #: The kWh that a unit of it stands for.
    kwh: float


class Slacks(list[Slack]):
    """The labels of ``model.slack``, which begins with the sites' balances and connections."""

    def __init__(self, op: Operation) -> None:
        self.model, hours = op.model, op.case.step_hours
        self.model.slack = pyo.VarList(bounds=(0, None))
        for name, block in zip(op.sites, op.model.site.values(), strict=True):
            for (carrier, t), row in block.local_balance.items():
                self.loosen(row, Slack("unmet", name, carrier, t, hours), 1)
                self.loosen(row, Slack("breached", name, f"surplus {carrier}", t, hours), -1)
            for t, row in block.connection.items():
                self.loosen(row, Slack("breached", name, "max_import_kw", t, hours), -1)
                self.loosen(row, Slack("breached", name, "max_export_kw", t, hours), 1)

    def loosen(self, row: Any, slack: Slack, *signs: int) -> None:
        """Let a row fall below its lower bound (1), rise above its upper (-1), or both."""
        body = row.body
        for sign in signs:
            body = body + sign * self.model.slack.add()
            self.append(slack)
        row.set_value(body == row.upper if row.equality else (row.lower, body, row.upper))
