"""What the operator of one meter is given: its sites, their limits, and the series so far."""

import datetime
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from iesagg.case import Case, Device, Site
from iesagg.model.cluster import Cluster
from iesagg.model.links import OWN_KINDS, RULES, links
from iesagg.model.wires import Wires
from iesagg.operating.forecast import Record, read_record
from iesagg.operating.levels import StoredKwh


class Outside(NamedTuple):
    """The limits that count the sites outside the cluster too."""

    #: Those under ``[region]``. They hold what each site outside draws.
    wires: Wires | None = None
    #: If the network's limits must be held, the case with that network and all its sites.
    network: Case | None = None
    #: If a limit may be loaded as much as standing alone does, a function that gives those kW by
    #: step and site, or None if a site cannot stand alone. Only a broken limit calls for it.
    alone_kw: Callable[[], np.ndarray | None] | None = None


class Setup(NamedTuple):
    """All the sites of ``case`` behind one meter."""

    case: Case
    record: Record
    #: Only a shared meter has the limits under ``[cluster]``, and those of ``outside``.
    shared: bool
    outside: Outside
    #: Whether the reader's code needs a model of the whole period, and not of a day or two.
    whole_period: bool
    #: Where the plan that the policies are compared with begins, if there is one.
    levels: StoredKwh

    @classmethod
    def of(
        cls,
        case: Case,
        outside: Outside | None,
        exact: bool = False,
        levels: StoredKwh | None = None,
    ) -> "Setup":
        """Without an ``outside``, it is a site alone. If ``exact``, no forecast is wrong."""
        case = in_fixed_order(case)
        record = record_of(case, exact)
        # A plan can be given no series but those on record, so it cannot see what happens.
        case = case.without_series(*(set(case._series) - set(record.names))).trimmed
        shared = outside is not None
        return cls(
            case, record, shared, outside or Outside(), needs_whole_period(case), levels or {}
        )

    def seen(self, first_day: int, values: np.ndarray) -> Case:
        """The case over some whole days, if the record's series had these values."""
        by_day = np.reshape(values, (len(values), -1, self.case.steps_per_day))
        start = self.case.settings.period.start + datetime.timedelta(first_day)
        period = {"start": start, "days": by_day.shape[1]}
        columns = dict(zip(self.record.names, by_day, strict=True))
        return self.case.unchecked(period=period, _columns=columns)


def needs_whole_period(case: Case) -> bool:
    return not {RULES, OWN_KINDS}.isdisjoint(links(case))


def record_of(case: Case, exact: bool = False) -> Record:
    """The record of every series that the sites, the tariff or the reader's code use."""
    read_by_reader = Cluster(case, limits=False).span.series_read if case.has_readers_code else ()
    return read_record(case, read_by_reader, exact)


def unscreened(case: Case) -> Case:
    """The case without the limits that screen memberships or finished plans."""
    screens = ("min_consumption_kwh_per_day", "max_fluctuation", "min_complementarity")
    return case.replace(cluster={"min_members": 0} | dict.fromkeys(screens))


def only(case: Case, sites: Sequence[str]) -> Case:
    """The case with no other sites and no network."""
    case = unscreened(case).replace(network=None)
    case = case.unchecked(sites=tuple(site for site in case.sites if site.name in sites))
    return case.alone(sites[0]) if len(sites) == 1 else case


def in_fixed_order(case: Case) -> Case:
    """The case with its rows sorted by what they hold, and the vehicles' departures settled.

    The solver's choice among equally cheap plans then does not depend on the order of the rows.
    """

    def content(part: Site | Device) -> tuple[str, str]:
        names: dict = {"name": True, "devices": {"__all__": {"name"}}}
        return part.model_dump_json(exclude=names), part.name

    def settled(device: Device) -> Device:
        if device.family != "vehicles":
            return device
        hour = case.departure(device) * case.step_hours
        return device.model_copy(update={"departure_hour": hour})

    sites = []
    for site in case.sites:
        devices = sorted(map(settled, site.devices), key=content)
        sites.append(site.model_copy(update={"devices": tuple(devices)}))
    return case.unchecked(sites=tuple(sorted(sites, key=content)))
