"""The one model: some sites, over some steps, behind some meters."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import pyomo.core as pyo

from iesagg.case import Case, candidate_names
from iesagg.errors import InputError
from iesagg.model import preferences
from iesagg.model.ledger import COMMUNITY, METER
from iesagg.model.limits import grid_limits
from iesagg.model.meter import counts_sharing, meter, one_way
from iesagg.model.pipes import connect
from iesagg.model.site import Installed, fixed_block, site_block
from iesagg.model.span import Span
from iesagg.model.tariff import Meter
from iesagg.model.wires import Wires, wire_limits
from iesagg.tolerance import Scale


class Player(NamedTuple):
    """A part of the model that can leave it: a candidate, or all the fixed sites."""

    blocks: list[pyo.Block]
    #: The owners of its entries in the ledger.
    owners: list[str]


class Cluster:
    """Some candidates and fixed sites, by default all, as a Pyomo ``model`` and its ``ledger``.

    ``model.site`` has a block for each of ``sites``, and ``model.meter`` holds what is ``bought``
    and ``sold``. Without ``limits``, those under ``[cluster]`` are left out. ``one_day`` is as in
    `Span`, and is only right for a case without `links`. If the model will be given other prices
    than the case's, ``inverted`` says whether buying and selling at once may pay.
    """

    def __init__(
        self,
        case: Case,
        sites: Iterable[str] | str | None = None,
        fixed: Iterable[str] | None = None,
        *,
        limits: bool = True,
        wires: Wires | None = None,
        one_day: bool = False,
        inverted: bool | None = None,
    ) -> None:
        self.sites = candidate_names(case, sites)
        self.fixed = case.community if fixed is None else tuple(fixed)
        self.everyone = (*self.sites, *self.fixed)
        self.case = case.alone(self.everyone[0]) if len(self.everyone) == 1 else case
        self.wires = wires if wires is not None and wires.names.size else None
        self.scale = Scale.of(self.case, self.everyone)
        self.span = Span(self.case, one_day)
        self.ledger = self.span.ledger
        #: The number of days in the model.
        self.days = len(self.span.days)

        self.model = pyo.ConcreteModel()
        self._add_sites()
        connect(self.model, self.span)
        self._add_meters(self.case.inverted(self.everyone) if inverted is None else inverted)
        self.model.limits = pyo.Block()
        if limits:
            grid_limits(self.model.limits, self.span, self.model.meter)
        self.model.wires = pyo.Block()
        if self.wires:
            wire_limits(self.model.wires, self.span, self.wires, self.parties)
        self.add_rules(case.rules)

    def _add_sites(self) -> None:
        model = self.model
        pipes = [(owner, pipe) for owner, pipe in self.case.pipes if owner in self.sites]
        model.site = pyo.Block(range(len(self.sites)))
        for name, block in zip(self.sites, model.site.values(), strict=True):
            arriving = [(owner, pipe) for owner, pipe in pipes if pipe.to == name]
            site_block(block, self.span, name, arriving)
            joining_cost = self.case.site(name).joining_cost_per_day
            if joining_cost and len(self.everyone) > 1:
                self.ledger.add_daily(name, joining=joining_cost)

        sites_by_owner: dict[str, tuple[str, ...]] = {}
        if counts_sharing(self.case):
            sites_by_owner = {name: (name,) for name in self.fixed}
        elif self.fixed:
            sites_by_owner = {COMMUNITY: self.fixed}
        model.community = pyo.Block(range(len(sites_by_owner)))
        for k, (owner, names) in enumerate(sites_by_owner.items()):
            fixed_block(model.community[k], self.span, names, owner)

        #: The blocks that draw from the meter.
        self.parties = [*model.site.values(), *model.community.values()]
        self.devices: list[Installed] = [
            installed for block in model.site.values() for installed in block.installed
        ]

    def _add_meters(self, inverted: bool) -> None:
        self.model.meter = block = pyo.Block()
        meter(block, self.span, self.parties, inverted)
        if inverted and self.case.own_meters:
            for party in self.parties:
                one_way(party, self.span, Meter(party.owner, party.take, party.give), party.sites)
        elif inverted:
            one_way(block, self.span, Meter(METER, block.bought, block.sold), self.everyone)

    def add_rules(self, rules: Sequence[Callable[[Self], None]]) -> list[Any]:
        """Let each rule add to the model, and list the constraints that they added."""
        before = set()
        if rules:
            before = set(map(id, self.model.component_data_objects(pyo.Constraint)))
        for rule in rules:
            rule(self)
        if list(self.model.component_data_objects(pyo.Objective, active=True)):
            raise InputError(
                "A rule or a device kind sets an objective, but plans and bills need the least "
                "cost. Book the cost with operation.ledger.add, or in a device's block.costs."
            )
        if not rules:
            return []
        constraints = self.model.component_data_objects(pyo.Constraint)
        return [constraint for constraint in constraints if id(constraint) not in before]

    def total(self, item: str | None = None, site: str | None = None) -> Any:
        """The cost over the model's days, or one item of the ledger, as a Pyomo expression.

        ``total("gas_kwh")`` is all the gas that is burnt. ``site`` picks one site's part.
        """
        total = self.ledger.total(self.case, item, site)
        if not isinstance(total, int | float):
            return total
        if self.model.component("nothing") is None:  # Pyomo refuses a constraint without variables.
            self.model.nothing = pyo.Var(bounds=(0, 0), initialize=0)
        return self.model.nothing + total

    # What the model declares to its solver, beside what `span` holds

    @property
    def players(self) -> list[Player]:
        """One for each of `sites`, and last one for all the fixed sites."""
        community = list(self.model.community.values())
        candidates = [Player([block], [block.owner]) for block in self.model.site.values()]
        return [*candidates, Player(community, [COMMUNITY, *self.fixed])]

    @cached_property
    def whole_units(self) -> list[Installed]:
        """The optional devices that have a fixed cost or a least size."""
        return [installed for installed in self.devices if installed.device.is_whole_unit]

    @cached_property
    def bits(self) -> list[pyo.Var]:
        """Whether each of those is built."""
        return [unit.block.chosen for unit in self.whole_units]

    @property
    def counts_sharing(self) -> bool:
        return counts_sharing(self.case)

    @property
    def priced(self) -> dict[str, pyo.Constraint]:
        """The balances whose duals are the internal prices: to ``take`` a kWh and to ``give`` one.

        They are the same balance unless sharing is counted.
        """
        meter = self.model.meter
        return {
            "take": meter.balance,
            "give": meter.given if self.counts_sharing else meter.balance,
        }

    @property
    def piped(self) -> dict[tuple[str, str], list[Any]]:
        """By site and carrier, the balances whose duals are the prices at the ends of pipes."""
        sites = dict(zip(self.sites, self.model.site.values(), strict=True))
        return {
            (end, port.carrier): [
                sites[end].local_balance[port.carrier, t] for t in self.span.steps
            ]
            for far_end, site in sites.items()
            for port in site.port.values()
            for end in (port.pipe[0], far_end)
        }

    @property
    def terms(self) -> list[pyo.Block]:
        """The block of each tariff term at each meter. It has its ``term`` and its ``meter``."""
        charged = [b for b in (self.model.meter, *self.parties) if b.component("term") is not None]
        return [term_block for block in charged for term_block in block.term.values()]

    @property
    def by_step(self) -> list[pyo.Var]:
        """The variables that have one value for each step."""
        return [v for v in self.model.component_objects(pyo.Var) if self.span.is_by_step(v)]

    @cached_property
    def preferences(self) -> list[preferences.Preference]:
        """What decides between equally cheap dispatches: the first, and then the second."""
        return [
            preferences.at_the_meter(self.model, self.span, self.parties),
            preferences.among_the_sites(self.model, self.span),
        ]

    # Variables by step that questions often ask for

    @property
    def net_demands(self) -> list[pyo.Var]:
        """Each candidate's net demand."""
        return [block.net_demand for block in self.model.site.values()]

    @cached_property
    def curtailed(self) -> list[pyo.Var]:
        """The wind and PV that the meter turns down, at each party that has any."""
        return self._by_step_in(self.parties, "curtailed")

    @cached_property
    def spilled(self) -> list[pyo.Var]:
        """The wind and PV that a site turns down for itself, at each device at which it can."""
        return self._by_step_in([installed.block for installed in self.devices], "curtailed")

    def _by_step_in(self, blocks: Sequence[pyo.Block], name: str) -> list[pyo.Var]:
        components = [block.component(name) for block in blocks]
        return [component for component in components if self.span.is_by_step(component)]
