"""Each player's full accounts, alone and in the cluster (Eqs. 13 to 18). Money is a day."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import InputError
from iesagg.model.ledger import COMMUNITY
from iesagg.model.sizes import annuity
from iesagg.network.flow import NetworkResult, site_draw
from iesagg.paper.closed_form import daily_bill, flows_of
from iesagg.paper.fairness import gini, marginal_price
from iesagg.paper.omissions import for_plan
from iesagg.paper.shares import Sharing
from iesagg.paper.unit import net_demand_bounds
from iesagg.questions.baseline import Baselines, baselines, by_day
from iesagg.questions.plan import Plan
from iesagg.sharing.groups import Group, joining_paid
from iesagg.tolerance import Scale

ITEMS = ["electricity", "gas", "upkeep", "annuity", "ancillary", "losses", "joining", "settlement"]
#: The items that a plan's savings count.
IN_SAVINGS = ["electricity", "gas", "upkeep", "joining"]


@dataclass(frozen=True, eq=False)
class Accounts:
    """Costs a day; income is a negative cost."""

    #: A row for each ``entity`` and ``situation`` (``alone`` or ``cluster``), with ``electricity``
    #: and ``gas`` (Eq. 15), ``upkeep`` and ``annuity`` (Eq. 16), ``ancillary`` (Eq. 17),
    #: ``losses`` (Eq. 18), the ``settlement`` paid to the other players, and their ``total``.
    #: If any member pays a joining cost, there is a column ``joining`` too.
    table: pd.DataFrame = field(repr=False)
    #: Each player's total alone less its total in the cluster.
    gains: pd.Series
    #: The plan's savings in two parts. ``netting`` is the charges avoided by putting the
    #: baselines behind one meter. ``redispatch`` is the rest, which comes of running otherwise;
    #: it is negative where a plan pays for a lower peak or less curtailment. Joining costs
    #: are a third, negative part, ``joining``.
    savings: pd.Series
    #: Eq. 13 on the gains; NaN unless their mean is positive.
    gini: float
    #: What a reader should know about these accounts, as sentences.
    notes: tuple[str, ...] = ()


def accounts(
    case: Case,
    plan: Plan,
    sharing: Sharing,
    network: NetworkResult | None = None,
    network_alone: NetworkResult | None = None,
) -> Accounts:
    """Draw up the accounts of a finished plan. They do not enter its savings.

    In the cluster, a player's electricity is priced as the shared meter's is in that step, so
    the players' bills add up to the meter's. A demand charge falls on the steps of the month's
    peak, by what each player draws in them. Settlements add up to zero, and leave each player
    with its payout. Losses are charged at the buying price, if both flows are given. Ancillary
    income is for headroom: up to the greatest net demand, and down to the least. Virtual units
    have no devices, so under a paper plan all change in running cost is booked as upkeep.
    """
    if (network is None) != (network_alone is None):
        raise InputError("Accounts need both power flows, the plan's and stand-alone, or neither.")
    case = for_plan(case, plan)
    payout = sharing.allocation.payout_per_day
    members = list(plan.members)
    if [player for player in payout.index if player != COMMUNITY] != members:
        raise InputError("These shares were not worked out for this plan's members.")
    base = baselines(case)
    sites = [*members, *case.community]

    # A row a site, and a column an item.
    alone = _costs_alone(base, sites)
    joined = _costs_in_cluster(case, plan, alone)
    savings = _parts_of_savings(case, base, joined)
    for costs in alone, joined:
        costs["annuity"] = [sum(annuity(case, d) for d in case.site(s).devices) for s in sites]
    alone["ancillary"], joined["ancillary"] = _ancillary(case, base.net_demand, plan.schedule)
    notes = []
    if network is not None and network_alone is not None:
        converged = network.table.converged & network_alone.table.converged
        price = np.where(converged, case.buy_price.ravel(), 0)
        alone["losses"] = _per_day(case, network_alone.site_loss_kw, price)
        joined["losses"] = _per_day(case, network.site_loss_kw, price)
        if not converged.all():
            notes.append(
                f"Losses are left out of the accounts for {(~converged).sum()} of "
                f"{len(converged)} steps, in which a power flow did not converge."
            )

    def by_player(costs: pd.DataFrame) -> pd.DataFrame:
        costs = costs.reindex(columns=ITEMS).astype(float).fillna(0.0)
        summed = costs.groupby(lambda site: site if site in members else COMMUNITY).sum()
        return summed.reindex(payout.index.rename("entity"), fill_value=0.0)

    before = by_player(alone)
    after = by_player(joined)
    after["settlement"] = (before - after)[IN_SAVINGS].sum(axis=1) - payout
    gains = (before - after).sum(axis=1).rename("gain_per_day")
    table = pd.concat({"alone": before, "cluster": after}, names=["situation"]).swaplevel()
    table = table.assign(total=table.sum(axis=1)).loc[list(payout.index)] + 0.0
    if not table["joining"].any():
        table = table.drop(columns="joining")
        savings = savings.drop("joining")
    evenness = gini(gains, Scale.of(case, sites).noise_money)
    return Accounts(table.reset_index(), gains, savings, evenness, tuple(notes))


def _costs_alone(base: Baselines, sites: list[str]) -> pd.DataFrame:
    """Eqs. 15 and 16: what each site pays at its baseline."""
    running = base.running_cost[sites]
    gas = _gas(base.ledger, sites)
    electricity = base.cost_per_day[sites] - running
    return pd.DataFrame({"electricity": electricity, "gas": gas, "upkeep": running - gas})


def _costs_in_cluster(case: Case, plan: Plan, alone: pd.DataFrame) -> pd.DataFrame:
    """The same under the plan, with each site's draw at the shared meter's marginal price."""
    sites = list(alone.index)
    grid_kw = by_day(case, plan.grid.import_kw - plan.grid.export_kw)
    flows = flows_of(grid_kw, curtailed_kw=np.zeros_like(grid_kw))
    price = marginal_price(case, flows, Scale.of(case, sites).noise_kw).ravel()
    running = alone.gas + alone.upkeep  # The fixed sites run as they did.
    running.update(plan.running_cost)
    gas = alone.gas if plan.ledger is None else _gas(plan.ledger, sites)
    fees = joining_paid(case, Group.of(case, plan.members).joins)
    costs = {
        "electricity": _per_day(case, site_draw(case, plan), price),
        "gas": gas,
        "upkeep": running - gas,
        "joining": pd.Series(fees, case.candidates).reindex(sites, fill_value=0.0),
    }
    return pd.DataFrame(costs, index=sites)


def _parts_of_savings(case: Case, base: Baselines, joined: pd.DataFrame) -> pd.Series:
    """Split the savings at the cost of running the baselines, unchanged, behind one meter."""
    sites = list(joined.index)
    pooled_kw = by_day(case, base.net_demand[sites].sum(axis=1))
    bill = daily_bill(case, pooled_kw, case.available(sites)).mean()
    one_meter = bill + base.running_cost[sites].sum()
    total = joined.sum()
    parts = {
        "netting": base.cost_per_day[sites].sum() - one_meter,
        "redispatch": one_meter - total.electricity - total.gas - total.upkeep,
        "joining": -total.joining,
    }
    return pd.Series(parts, name="savings_per_day")


def _per_day(case: Case, kw: pd.DataFrame, price: np.ndarray | float) -> pd.Series:
    """What each column of kW costs a day, at a price a kWh."""
    return kw.mul(price, axis=0).sum() * case.step_hours / case.days


def _gas(ledger: pd.DataFrame, sites: list[str]) -> pd.Series:
    """Eq. 15: the gas that is bought."""
    return pd.Series([np.mean(ledger.get((site, "gas"), 0.0)) for site in sites], sites, float)


def _ancillary(
    case: Case, baseline: pd.DataFrame, schedule: pd.DataFrame
) -> tuple[pd.Series, pd.Series]:
    """Eq. 17: what the grid pays for the members' headroom, alone and under the plan."""
    prices = case.settings.accounts
    members = list(schedule.columns)
    if not members or prices.ancillary_up_price == prices.ancillary_down_price == 0:
        return pd.Series(0.0, members), pd.Series(0.0, members)
    least, greatest = net_demand_bounds(case, members)

    def cost(net: pd.DataFrame) -> pd.Series:
        up = _per_day(case, (greatest - net).clip(lower=0), prices.ancillary_up_price)
        down = _per_day(case, (net - least).clip(lower=0), prices.ancillary_down_price)
        return -(up + down)

    return cost(baseline[members]), cost(schedule)
