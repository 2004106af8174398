"""Each player's full accounts, alone and in the cluster (Eqs. 13 to 18). Money is a day."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import InputError
from iesagg.model.omissions import for_paper
from iesagg.model.sizes import annuity
from iesagg.model.tariff import Flows, daily_bill, metered_bill
from iesagg.network.flow import NetworkResult, site_draw
from iesagg.paper.fairness import gini, marginal_price
from iesagg.paper.unit import net_demand_bounds
from iesagg.questions.baseline import baselines, by_day
from iesagg.questions.plan import Plan, joining_costs
from iesagg.sharing.shares import Sharing
from iesagg.sharing.worth import COMMUNITY
from iesagg.tolerance import Scale

ITEMS = ["electricity", "gas", "upkeep", "annuity", "ancillary", "losses", "settlement"]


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
    case = for_paper(case)
    payout, members = sharing.allocation.payout_per_day, list(plan.members)
    if [player for player in payout.index if player != COMMUNITY] != members:
        raise InputError("These shares were not worked out for this plan's members.")
    base, sites = baselines(case), [*members, *case.community]
    running = base.running_cost[sites]
    planned = pd.concat([plan.running_cost[members], running[list(case.community)]])
    grid, scale = by_day(case, plan.grid.import_kw - plan.grid.export_kw), Scale.of(case, sites)
    flows = Flows(np.maximum(grid, 0), np.maximum(-grid, 0), np.zeros_like(grid))
    buy, price = case.buy_price.ravel(), marginal_price(case, flows, scale.noise_kw).ravel()

    gas_alone = _gas(base.ledger, sites)
    gas = gas_alone if plan.ledger is None else _gas(plan.ledger, sites)
    capital = pd.Series({s: sum(annuity(case, d) for d in case.site(s).devices) for s in sites})
    alone = {"electricity": base.cost_per_day - running, "gas": gas_alone}
    alone |= {"upkeep": running - gas_alone, "annuity": capital}
    joined = {"electricity": _per_day(case, site_draw(case, plan), price), "gas": gas}
    joined |= {"upkeep": planned - gas, "annuity": capital}
    alone["ancillary"], joined["ancillary"] = _ancillary(case, base.net_demand, plan.schedule)
    fees = pd.Series(joining_costs(case, members), members)
    extra = ["joining"] if fees.any() else []
    joined["joining"], columns = fees, [*ITEMS[:-1], *extra, ITEMS[-1]]

    notes = []
    if network is not None and network_alone is not None:
        known = network.table.converged & network_alone.table.converged
        alone["losses"] = _per_day(case, network_alone.site_loss_kw, buy * known)
        joined["losses"] = _per_day(case, network.site_loss_kw, buy * known)
        if not known.all():
            notes.append(
                f"Losses are left out of the accounts for {(~known).sum()} of {len(known)} steps, "
                "in which a power flow did not converge."
            )

    def by_player(items: dict[str, pd.Series]) -> pd.DataFrame:
        rows = pd.DataFrame(items).reindex(sites, columns=columns).astype(float).fillna(0.0)
        grouped = rows.groupby(lambda site: site if site in members else COMMUNITY).sum()
        return grouped.reindex(payout.index.rename("entity"), fill_value=0.0)

    before, after = by_player(alone), by_player(joined)
    shared = ["electricity", "gas", "upkeep", *extra]
    after["settlement"] = (before - after)[shared].sum(axis=1) - payout
    table = pd.concat({"alone": before, "cluster": after}, names=["situation"]).swaplevel()
    table = table.assign(total=table.sum(axis=1)).loc[list(payout.index)] + 0.0
    gains = (before - after).sum(axis=1).rename("gain_per_day")

    pooled = by_day(case, base.net_demand[sites].sum(axis=1))
    one_meter = daily_bill(case, pooled, case.available(sites)).mean() + running.sum()
    parts = {
        "netting": base.cost_per_day[sites].sum() - one_meter,
        "redispatch": one_meter - metered_bill(case, flows).mean() - planned.sum(),
    } | dict.fromkeys(extra, -fees.sum())
    savings = pd.Series(parts, name="savings_per_day")
    evenness = gini(gains, scale.noise_money)
    return Accounts(table.reset_index(), gains, savings, evenness, tuple(notes))


def _per_day(case: Case, kw: pd.DataFrame, price: np.ndarray | float) -> pd.Series:
    return kw.mul(price, axis=0).sum() * case.step_hours / case.days


def _gas(ledger: pd.DataFrame, sites: list[str]) -> pd.Series:
    """Eq. 15: the gas that is bought."""
    return pd.Series([np.mean(ledger.get((site, "gas"), 0.0)) for site in sites], sites, float)


def _ancillary(
    case: Case, baseline: pd.DataFrame, schedule: pd.DataFrame
) -> tuple[pd.Series, pd.Series]:
    """Eq. 17: what the grid pays for the members' headroom, alone and under the plan."""
    prices, members = case.settings.accounts, list(schedule.columns)
    if not members or prices.ancillary_up_price == prices.ancillary_down_price == 0:
        return pd.Series(0.0, members), pd.Series(0.0, members)
    least, greatest = net_demand_bounds(case, members)

    def cost(net: pd.DataFrame) -> pd.Series:
        up = _per_day(case, (greatest - net).clip(lower=0), prices.ancillary_up_price)
        return -up - _per_day(case, (net - least).clip(lower=0), prices.ancillary_down_price)

    return cost(baseline[members]), cost(schedule)
