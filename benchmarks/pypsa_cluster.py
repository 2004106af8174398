"""A cluster's month in PyPSA's own components, with the peak as a capacity that is bought."""

import logging
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from benchmarks import rivals
from iesagg import Case

THERMAL = ("heat", "cooling", "hydrogen")
WAYS = ("out", "back")


class _Site:
    """A network in which some carriers' buses are a site's own.

    Ramps start afresh at midnight only if the case's days stand apart.
    """

    def __init__(self, network, case: Case, name: str, local: Sequence[str] = THERMAL) -> None:
        self.local = local
        self.network, self.name, self.snapshots = network, name, network.snapshots
        self.afresh = pd.Series(self.snapshots % case.steps_per_day == 0) & case.days_apart
        network.add("Bus", [f"{name}: {carrier}" for carrier in local])

    def add(self, component: str, name: str, **values) -> None:
        for key, value in values.items():
            if key.startswith("bus") and value in self.local:
                values[key] = f"{self.name}: {value}"
            elif key.startswith("ramp_limit") and value < 1:
                values[key] = self.afresh.map({True: 1.0, False: value})
        self.network.add(component, name, **values)


def _add_pipe(n, case: Case, owner: str, pipe: Any) -> None:
    """A link each way. If the pipe is optional, the outward one pays for the size of both."""
    from pypsa.costs import annuity

    ends = [f"{site}: {pipe.main_carrier}" for site in (owner, pipe.to)]
    link = {"efficiency": pipe.efficiency, "marginal_cost": pipe.cost_per_kwh}
    size = {"p_nom": pipe.power_kw}
    if pipe.optional:
        yearly = annuity(case.settings.accounts.discount_rate, pipe.lifetime_years)
        per_kw = yearly * pipe.capital_cost / pipe.power_kw * case.days / 365
        size = {"p_nom_extendable": True, "p_nom_max": pipe.power_kw, "capital_cost": per_kw}
    n.add("Link", f"{pipe.name} out", bus0=ends[0], bus1=ends[1], **link, **size)
    n.add("Link", f"{pipe.name} back", bus0=ends[1], bus1=ends[0], **link, p_nom=pipe.power_kw)


def _share_capacity(n, case: Case, pipe: Any) -> None:
    out, back = (n.model["Link-p"].sel(name=f"{pipe.name} {way}", drop=True) for way in WAYS)
    available = pd.Series(case.power(pipe).ravel() / pipe.power_kw, n.snapshots)
    size = pipe.power_kw
    if pipe.optional:
        size = n.model["Link-p_nom"].sel(name=f"{pipe.name} out", drop=True)
    n.model.add_constraints(out + back <= size * available, name=f"{pipe.name} either way")


def _build_whole(n, case: Case, pipe: Any) -> None:
    """A binary that the pipe needs in order to have any size, and that pays its fixed cost."""
    from pypsa.costs import annuity

    size = n.model["Link-p_nom"].sel(name=f"{pipe.name} out", drop=True)
    laid = n.model.add_variables(binary=True, name=f"{pipe.name} laid")
    n.model.add_constraints(size <= pipe.power_kw * laid, name=f"{pipe.name} most")
    least_kw = pipe.min_share * pipe.power_kw
    n.model.add_constraints(size >= least_kw * laid, name=f"{pipe.name} least")
    yearly = annuity(case.settings.accounts.discount_rate, pipe.lifetime_years) * pipe.fixed_cost
    n.model.objective += yearly * case.days / 365 * laid


def _hold_limits(n, case: Case) -> None:
    """The limits under ``[cluster]`` on the meter's power and its ramp. All must be given."""
    limits = case.settings.cluster
    net = n.model["Generator-p"].sel(name=["buy", "sell"]).sum("name")
    change = (net - net.shift(snapshot=1)).isel(snapshot=slice(1, None))
    n.model.add_constraints(net <= limits.max_import_kw, name="import")
    n.model.add_constraints(-net <= limits.max_export_kw, name="export")
    n.model.add_constraints(change <= limits.max_grid_ramp_kw, name="ramp up")
    n.model.add_constraints(-change <= limits.max_grid_ramp_kw, name="ramp down")


class Solved(NamedTuple):
    """The best cost a day that was found, infinite if none was; and the least that it can be."""

    cost: float
    bound: float


def pypsa_cluster_cost(case: Case, members: Sequence[str]) -> float:
    """The least cost a day of these members and the community, without the cluster's limits."""
    solved = pypsa_cluster(case, members)
    assert solved.cost - solved.bound <= 1e-6 * (1 + abs(solved.bound)), solved
    return solved.cost


def pypsa_cluster(
    case: Case, members: Sequence[str], limits: bool = False, **options: float
) -> Solved:
    """These members and the community, within one calendar month. ``options`` are for HiGHS.

    It knows the paper's kinds of device and pipes, but no connection limits and no network. Only
    pipes may be optional.
    """
    import pypsa

    for name in "pypsa", "linopy":
        logging.getLogger(name).setLevel(logging.ERROR)
    devices, sites = case.devices, [*members, *case.community]
    case = case.with_devices(devices.assign(name=devices["site"] + " " + devices["name"]))
    n, upkeep, over_time = pypsa.Network(), 0.0, rivals._over_time
    n.set_snapshots(range(len(case.times)))
    n.snapshot_weightings.loc[:, :] = case.step_hours
    n.add("Bus", ["electric", "gas"])
    n.add("Generator", "gas", bus="gas", p_nom=rivals.WIDE, marginal_cost=case.gas_price_per_kwh)
    buy, sell, sink = over_time(case.buy_price), over_time(case.sell_price), {"p_max_pu": 0}
    peak = {"p_nom_extendable": True, "capital_cost": rivals.peak_rate(case)}
    n.add("Generator", "buy", bus="electric", marginal_cost=buy, **peak)
    n.add(
        "Generator",
        "sell",
        bus="electric",
        p_nom=rivals.WIDE,
        p_min_pu=-1,
        marginal_cost=sell,
        **sink,
    )
    available = over_time(case.available(sites))
    n.add("Generator", "curtail", bus="electric", p_nom=1, p_min_pu=-available, **sink)
    n.add(
        "Load",
        "net",
        bus="electric",
        p_set=over_time(case.given(sites, "electric_load")) - available,
    )
    for name in sites:
        site = _Site(n, case, name) if name in members else None
        for unit in case.site(name).devices:
            if unit.profile:
                upkeep += unit.cost_per_kwh * case.profile(unit).sum() * case.step_hours
                if unit.main_carrier in THERMAL:
                    site.add(
                        "Load",
                        unit.name,
                        bus=unit.main_carrier,
                        p_set=over_time(case.profile(unit)),
                    )
            elif unit.family != "pipe":
                add = rivals._add_converter if unit.family == "converter" else rivals._add_store
                add(site, case, unit)
    pipes = [(owner, pipe) for owner, pipe in case.pipes if {owner, pipe.to} <= set(members)]
    for owner, pipe in pipes:
        _add_pipe(n, case, owner, pipe)

    def more(n, _) -> None:
        for _, pipe in pipes:
            _share_capacity(n, case, pipe)
            if pipe.is_whole_unit:
                _build_whole(n, case, pipe)
        if limits:
            _hold_limits(n, case)
        for name in members:
            rivals._add_rules(n, case, name)

    options = {"output_flag": False, "mip_rel_gap": 0.0, **options}
    with warnings.catch_warnings(action="ignore"):
        _, status = n.optimize(extra_functionality=more, log_to_console=False, **options)
    assert status in ("optimal", "time_limit"), status
    info = n.model.solver_model.getInfo()
    cost = info.objective_function_value
    bound = info.mip_dual_bound if len(n.model.binaries) else cost
    return Solved((cost + upkeep) / case.days, (bound + upkeep) / case.days)
