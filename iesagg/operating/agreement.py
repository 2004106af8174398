"""What the owners sign: the members, the sizes and the transfers of a plan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

import iesagg
from iesagg.case import Device
from iesagg.case.data import CaseData
from iesagg.errors import InputError
from iesagg.files.results import read_results
from iesagg.model.sizes import Shares
from iesagg.operating.levels import StoredKwh, final_levels

if TYPE_CHECKING:
    from iesagg.planning.recommendation import Recommendation

#: Two sizes are the same if they differ by at most this share, as after rounding.
SAME_SIZE = 0.005
_TABLES = ("settlement.csv", "investments.csv", "dispatch.csv")


class Size(NamedTuple):
    power_kw: float
    #: NaN for a device that stores nothing.
    energy_kwh: float


@dataclass(frozen=True, eq=False)
class Agreement:
    """The terms of a plan, which hold for any period of its case. Money is a day."""

    members: tuple[str, ...]
    #: By site and device, the share of each optional device that is built in the cluster.
    shares: Shares
    #: The share that each site of the case would build alone.
    alone_shares: Shares
    #: What each member and fixed site receives on top of its bill, and what it was to gain.
    transfers: pd.Series = field(repr=False)
    planned_gains: pd.Series = field(repr=False)
    #: The level in kWh at which the plan begins and ends each store.
    levels: StoredKwh = field(default_factory=dict, repr=False)
    #: The size of which each share is a share. Where it is not known, it is the case's.
    largest: Mapping[tuple[str, str], Size] = field(default_factory=dict, repr=False)
    #: Every device that the plan runs, by site and name.
    devices: tuple[tuple[str, str], ...] = field(default=(), repr=False)
    currency: str | None = None

    @property
    def built_everywhere(self) -> Shares:
        """What the cluster's sites build together, and the other sites alone."""
        return {**self.alone_shares, **self.shares}


def agreement_of(plan: "str | Path | Recommendation | Agreement", case: CaseData) -> Agreement:
    """The terms of a plan or of its results folder, with shares of the case's own sizes.

    The case may have another period and other series, but it must have the plan's sites.
    """
    name = f"The plan in {plan}" if isinstance(plan, str | Path) else "The plan"
    agreement = _terms(plan)
    try:
        _check_sites(agreement, case)
        _check_devices(agreement, case)
        return _in_sizes_of(case, agreement)
    except InputError as error:
        raise InputError(
            f"{name} does not fit the case. {error} Use the case that it was made for, "
            "or plan again."
        ) from None


def _terms(plan: Any) -> Agreement:
    if isinstance(plan, Agreement):
        return plan
    if isinstance(plan, str | Path):
        return _read(plan)
    if not isinstance(plan, iesagg.Recommendation):
        raise InputError(f"Expected a plan or its results folder, not {type(plan).__name__}.")
    investments = plan.investments.table if plan.investments else None
    currency = plan.case.settings.currency
    terms = _from_tables(
        plan.plan.members, currency, plan.settlement, investments, plan.plan.dispatch
    )
    largest = {(site, device.name): _size_of(device) for site, device in plan.case.options}
    return replace(terms, largest=largest)


def _read(folder: str | Path) -> Agreement:
    advice = "Give the folder that iesagg plan wrote."
    try:
        results = read_results(folder, _TABLES)
    except InputError as error:
        raise InputError(f"{error} {advice}") from None
    summary = results["summary"]
    if (command := summary.get("command", "run")) != "plan":
        raise InputError(f"{folder} holds the results of {command}, not a plan. {advice}")
    try:
        return _from_tables(
            summary["members"],
            summary["currency"],
            results["settlement"].set_index("site"),
            results.get("investments"),
            results.get("dispatch"),
        )
    except (KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"The plan in {folder} has been changed since it was written, and cannot be read "
            f"({error}). Put its files back as they were, or plan again."
        ) from None


def _from_tables(
    members: Any,
    currency: str,
    settlement: pd.DataFrame,
    investments: pd.DataFrame | None,
    dispatch: pd.DataFrame | None,
) -> Agreement:
    money = settlement[["transfer_per_day", "gain_per_day"]].astype(float)
    if len(gaps := money.index[money.isna().any(axis=1)]):
        raise ValueError(f"settlement.csv has no transfer or no gain for {gaps[0]}")
    if not money.index.is_unique:
        raise ValueError("settlement.csv has a site twice")
    shares = {}
    alone_shares = {}
    largest = {}
    for row in [] if investments is None else investments.to_dict("records"):
        key = row["site"], row["device"]
        share = float(row["share"])
        alone_shares[key] = float(row["alone_share"])
        if row["site"] in settlement.index:
            shares[key] = share
        if share > 0:
            largest[key] = Size(row["power_kw"] / share, row["energy_kwh"] / share)
        elif alone_shares[key] > 0 and "alone_power_kw" in row:  # Release 0.3.0 lacks the column.
            largest[key] = Size(row["alone_power_kw"] / alone_shares[key], math.nan)
    devices: tuple[tuple[str, str], ...] = ()
    if dispatch is not None:
        named = dispatch[["site", "device"]].drop_duplicates()
        devices = tuple(zip(named["site"], named["device"], strict=True))
    return Agreement(
        members=tuple(members),
        shares=shares,
        alone_shares=alone_shares,
        transfers=money["transfer_per_day"],
        planned_gains=money["gain_per_day"],
        levels=final_levels(dispatch),
        largest=largest,
        devices=devices,
        currency=currency,
    )


def _check_sites(agreement: Agreement, case: CaseData) -> None:
    if agreement.currency not in (None, case.settings.currency):
        raise InputError(
            f"Its money is in {agreement.currency}, and the case's in {case.settings.currency}."
        )
    parties = dict.fromkeys([*agreement.members, *agreement.transfers.index])
    for name in parties:
        if name not in (*case.candidates, *case.community):
            raise InputError(f"It names the site {name!r}, which the case lacks.")
        if name in agreement.members and name in case.community:
            raise InputError(f"{name!r} is one of its members, but a fixed site of the case.")
        if name not in agreement.members and name in case.candidates:
            raise InputError(f"{name!r} is one of its fixed sites, but a candidate of the case.")
        if name not in agreement.transfers.index:
            raise InputError(f"It has no transfer for its member {name!r}.")
    for name in case.community:
        if name not in parties:
            raise InputError(f"It does not know {name!r}, which is a fixed site of the case.")


def _check_devices(agreement: Agreement, case: CaseData) -> None:
    """A site that does not join may have left the case. Any may be known only by its meter."""
    names = {site.name: {device.name for device in site.devices} for site in case.sites}
    for site, device in [*agreement.devices, *agreement.built_everywhere]:
        if names.get(site) and device not in names[site]:
            raise InputError(f"It names the device {device!r} of {site}, which the case lacks.")
    for site, option in case.options:
        sized = agreement.shares if site in agreement.transfers.index else agreement.alone_shares
        if (site, option.name) not in sized:
            raise InputError(f"It never sized the {option.name} of {site}, which is optional.")


def _size_of(device: Device) -> Size:
    return Size(device.power_kw, device.energy_kwh or math.nan)


def _in_sizes_of(case: CaseData, agreement: Agreement) -> Agreement:
    """The same kW, as shares of the largest sizes that this case allows."""
    shares = {}
    alone_shares = {}
    largest = {}
    for site in case.sites:
        for device in site.devices:
            key = site.name, device.name
            if key not in agreement.built_everywhere:
                continue
            then = agreement.largest.get(key, _size_of(device))
            built = _share_now(site.name, device, then, agreement.built_everywhere[key], "builds")
            if not device.optional:  # It has been built since, and the case says so.
                continue
            largest[key] = _size_of(device)
            if key in agreement.shares:
                shares[key] = built
            alone = agreement.alone_shares.get(key, 0.0)
            alone_shares[key] = _share_now(site.name, device, then, alone, "compares with")
    members = tuple(name for name in case.candidates if name in agreement.members)
    return replace(
        agreement, members=members, shares=shares, alone_shares=alone_shares, largest=largest
    )


def _share_now(site: str, device: Device, then: Size, share: float, verb: str) -> float:
    """What share of the case's device is this share of the size that the plan knew."""
    kw = share * then.power_kw
    said = f"It {verb} {kw:,.6g} kW of the {device.name} of {site}"
    if not device.optional:
        if not math.isclose(kw, device.power_kw, rel_tol=SAME_SIZE):
            raise InputError(f"{said}, but the case has {device.power_kw:,.6g} kW, not optional.")
        now = 1.0
    elif kw > device.power_kw * (1 + 1e-6):
        raise InputError(f"{said}, but the case allows at most {device.power_kw:,.6g} kW.")
    elif 0 < kw < device.min_share * device.power_kw * (1 - 1e-6):
        least_kw = device.min_share * device.power_kw
        raise InputError(f"{said}, but the case builds at least {least_kw:,.6g} kW, or none.")
    elif math.isclose(then.power_kw, device.power_kw, rel_tol=1e-6):
        now = share
    else:
        now = min(kw / device.power_kw, 1.0)
    kwh = share * then.energy_kwh
    kwh_now = now * (device.energy_kwh or 0.0)
    if kwh > 0 and not math.isclose(kwh, kwh_now, rel_tol=SAME_SIZE):
        raise InputError(
            f"{said} with {kwh:,.6g} kWh, but in the case that has {kwh_now:,.6g} kWh."
        )
    return now
