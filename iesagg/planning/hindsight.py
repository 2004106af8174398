"""Plan a period with hindsight, for members and sizes that are given, to find its prices."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from iesagg.case import Case, Device
from iesagg.errors import Infeasible
from iesagg.model.ledger import COMMUNITY
from iesagg.model.sizes import Shares, as_built
from iesagg.network.flow import draw_under
from iesagg.paper.screens import Screen
from iesagg.planning.benders import GroupCosts
from iesagg.planning.bills import Pricing, Running, shared_kw
from iesagg.planning.dispatch import dispatch
from iesagg.planning.internal_prices import Prices, internal_prices
from iesagg.planning.membership_search import MembershipSearch
from iesagg.planning.network_rounds import Rounds
from iesagg.planning.pipes import flows_in
from iesagg.planning.wording import refusals
from iesagg.questions.baseline import bare_wires, region_wires
from iesagg.questions.invoice import grid_flows, invoice
from iesagg.questions.outcome import Outcome, read
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.costing import solver_for
from iesagg.sharing.groups import Group
from iesagg.solving import period
from iesagg.solving.labelled import Found
from iesagg.solving.workers import spread
from iesagg.tolerance import Scale

#: A plan's files keep so many decimals of a share. No more are used, so they give the same prices.
DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Hindsight:
    """A group that has been solved at its least cost, with nothing left to build."""

    costs: GroupCosts
    group: Group

    @cached_property
    def outcome(self) -> Outcome:
        return dispatch(self.costs, self.group)

    @cached_property
    def prices(self) -> Prices:
        conditions = self.costs.conditions
        found = self.costs.solved[self.group].found
        parts = zip(period.stretches(conditions.case), found, strict=True)
        tasks = [(conditions, self.group, days, part) for days, part in parts]
        return Prices.concatenate(spread(_prices_of_part, tasks, "Prices"))

    def running(self, outcome: Outcome) -> Running:
        """Any outcome of these sites, as the bills need it."""
        case = self.costs.case
        sites = pd.Index(self.group.sites(case), dtype=str, name="site")
        draw = draw_under(case, outcome, case.community)[sites]
        return Running(draw, outcome.ledger, flows_in(case, outcome.dispatch))

    def pricing(self, planned: Running | None = None) -> Pricing:
        """Its prices. A caller that has a least-cost running already gives it as ``planned``."""
        return Pricing(self.costs.conditions, self.prices, planned or self.running(self.outcome))

    def common_costs(self, draw: pd.DataFrame) -> pd.DataFrame:
        """The ledger's columns that belong to no site, if the meter has the flows of ``draw``.

        A reader's rule can only be priced in its model. Any variable of its own stays as planned.
        """
        case = self.costs.case
        solver = solver_for(self.costs.conditions, self.group)
        (found,) = self.costs.solved[self.group].found
        solution = period.dispatch(solver, range(case.days), found)
        meter = solver.cluster.model.meter
        grid = grid_flows(solver.case, draw)
        solution = solver.replaced(solution, meter.bought, grid.import_kw.ravel())
        solution = solver.replaced(solution, meter.sold, grid.export_kw.ravel())
        if solver.cluster.counts_sharing:
            solution = solver.replaced(solution, meter.shared, shared_kw(solver.case, draw))
        ledger = read(solver, solution).ledger
        return ledger.drop(columns=[*draw.columns, COMMUNITY], level="owner", errors="ignore")


def _prices_of_part(conditions: Conditions, group: Group, days: range, found: Found) -> Prices:
    """A long period has the duals of its Lagrangian relaxation, and needs no dispatch for them."""
    solutions = None
    if found.duals is None:
        solutions = period.dispatch(solver_for(conditions, group), days, found)
    return internal_prices(conditions, group, days, solutions, found.duals, with_cut=False)


def hindsight(
    case: Case, members: Sequence[str], shares: Shares, alone_shares: Shares
) -> Hindsight:
    """Solve the members with these ``shares`` built. It raises `Infeasible` if they cannot run.

    The limits of the region and the network count the other sites, at their ``alone_shares``.
    """
    if case.options:  # Otherwise the model stays that of the plan, and is solved in the same way.
        case = without_outsiders(case, members)
    together = as_built(case, _rounded({**alone_shares, **shares}))
    return hindsight_of_built(together, as_built(case, _rounded(alone_shares)), members)


def hindsight_of_built(together: Case, apart: Case, members: Sequence[str]) -> Hindsight:
    """The same, of two cases with what is built in the cluster, and at each site alone."""
    wires = region_wires(apart) or (bare_wires(apart) if together.enforced else None)
    conditions = Conditions(together, wires, cluster_limits=True)
    if together.switched:  # The search for switches ends within a share of the savings.
        costs = replace(GroupCosts.of(Conditions(apart)), conditions=conditions)
    else:
        unknown = np.zeros(len(together.candidates) + 1)
        costs = GroupCosts(conditions, unknown, Scale.of(together).noise_money)
    group = Group.of(together, members)
    costs.solve([group])
    if together.enforced:
        costs = Rounds().carry(MembershipSearch(costs, Screen.of(apart)), group).costs
    if not costs.solved[group].feasible:
        # The screen reads the baselines, which name any site that cannot meet its own demands.
        raise Infeasible(refusals.no_plan(MembershipSearch(costs, Screen.of(together)), group))
    return Hindsight(costs, group)


def _rounded(shares: Shares) -> Shares:
    return {key: float(np.round(share, DECIMALS)) for key, share in shares.items()}


def without_outsiders(case: Case, members: Collection[str]) -> Case:
    """The case without the candidates that stay out, unless some limit counts those."""
    if case.region_limits or case.enforced:
        return case
    inside = {*members, *case.community}
    return case.unchecked(sites=tuple(site for site in case.sites if site.name in inside))


def known_by_meter(case: Case, draw: pd.DataFrame) -> Case:
    """The case in which the sites of ``draw`` are fixed, each with one load: its metered flow.

    That load is negative while the site gives, so none of it can be moved or curtailed.
    """
    series = {}
    sites = []
    for number, site in enumerate(case.sites):
        if site.name in draw:
            name = f"metered_at_site_{number}"
            series[name] = draw[site.name].to_numpy()
            load = Device(kind="electric_load", name="meter", power_kw=1, profile=name)
            unlimited = {"max_import_kw": None, "max_export_kw": None}
            as_fixed = {"role": "fixed", "joining_cost_per_day": 0.0, "devices": (load,)}
            site = site.model_copy(update=as_fixed | unlimited)
        sites.append(site)
    return case.unchecked_series(series).unchecked(sites=tuple(sites))


def pricing_of_flows(case: Case, draw: pd.DataFrame) -> Pricing:
    """The prices if every site's flow is taken as it was, and no limit or rule holds.

    They serve where no plan could meet every demand and limit, since the invoice is due anyway.
    """
    unlimited = dict.fromkeys(["max_import_kw", "max_export_kw"])
    case = case.unchecked(
        sites=tuple(site for site in case.sites if site.name in draw),
        rules=(),
        cluster=unlimited | {"max_grid_ramp_kw": None},
        region=unlimited,
    )
    if case.enforced:
        case = case.unchecked(network={"enforce": False})
    solved = hindsight(known_by_meter(case, draw), [], {}, {})
    return solved.pricing(Running(draw, invoice(case, draw)))
