"""The one rule for bills. Money is a day.

A period is planned with hindsight, and that plan has internal prices. A site's bill is what the
ledger books to the site itself, plus those prices on what it really took and gave, plus its part
of the charges that no price collects. What is then left of the invoice is the item ``operating``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.ledger import COMMUNITY, money
from iesagg.model.limits import GRID_LIMITS
from iesagg.model.site import fixed_upkeep
from iesagg.model.tariff import demand_charges
from iesagg.planning.internal_prices import Prices
from iesagg.planning.pipes import PipeFlow, payments
from iesagg.questions.invoice import grid_flows, seen_by
from iesagg.sharing.conditions import Conditions
from iesagg.tolerance import Scale

#: Every bill of a plan has these items, and then any other that the ledger has.
ITEMS = ("energy", "peak", "fee", "gas", "upkeep", "capital")
#: What the tariff charges a meter. Any other item at the shared one comes from a reader's rule.
TARIFF_ITEMS = ("energy", "peak", "fee", "standing")


class Running(NamedTuple):
    """One way in which a cluster runs through the period."""

    #: The kW at each site's meter: a row a step, a column a site of the cluster.
    draw: pd.DataFrame
    #: What that costs: a row a day, and a column an owner and item.
    ledger: pd.DataFrame
    #: What the pipes between its members carry.
    pipes: Sequence[PipeFlow] = ()


class Pricing(NamedTuple):
    """The internal prices of a period, and the least-cost running that they come from."""

    conditions: Conditions
    prices: Prices
    planned: Running

    @property
    def case(self) -> Case:
        return seen_by(self.conditions.case, self.planned.draw.columns)


def bills(pricing: Pricing, actual: Running, transfers: pd.Series | None) -> pd.DataFrame:
    """A row a site, and a column an item. A member pays its joining cost beside its bill.

    The bills add up to the ledger's cost and the agreed ``transfers``. A plan that is still being
    made has none yet, and will hand back its `rent` in them.
    """
    own, common = _own_and_common(pricing.case, actual)
    paid = _at_prices(pricing, actual.draw, common)
    if pricing.case.rules and len(paid):
        _add_rules(pricing, paid, common, actual.draw)
    handed_back = rent(pricing) if transfers is None else transfers.sum()
    if transfers is not None and _hand_back_rent(pricing.case, transfers):
        # Otherwise bystanders would fund a refund for congestion that never came.
        paid["refund"] = (handed_back - rent(pricing)) * _shares(transfers.clip(lower=0))
    left = common.sum() + handed_back - paid.sum().sum()
    for_peak = higher_peak(pricing, actual.draw)
    paid = paid.join(payments(actual.pipes, pricing.prices.ends, paid.index))
    paid["operating"] = for_peak + (left - for_peak.sum()) * _shares(actual.draw.abs().sum())
    bill = own.add(paid, fill_value=0.0)
    return bill[list(dict.fromkeys([*own, *paid]))].rename_axis(index="site", columns="item")


def by_item(ledger: pd.DataFrame) -> pd.DataFrame:
    """A row an owner, and a column an item. The network charge is part of the cost of energy."""
    costs = money(ledger).mean().rename({"network": "energy"}, level="item")
    return costs.groupby(["owner", "item"]).sum().unstack(fill_value=0.0)


def joining_costs(running: Running) -> pd.Series:
    """What each site pays to be in the cluster."""
    booked = by_item(running.ledger)
    return booked.reindex(running.draw.columns, columns=["joining"], fill_value=0.0)["joining"]


def congestion(pricing: Pricing) -> pd.DataFrame:
    """What the wires' limits add to each site's price: their shadow prices, by its weights."""
    wires = pricing.conditions.wires
    draw = pricing.planned.draw
    if wires is None:
        return 0.0 * draw
    added = np.einsum("tk,tks->ts", pricing.prices.wires, wires.weights)
    return pd.DataFrame(added, draw.index, list(wires.sites))[draw.columns]


def site_prices(pricing: Pricing, draw: pd.DataFrame) -> pd.DataFrame:
    """The locational price: what a kWh of each site's ``draw`` costs it, or earns it."""
    prices = pricing.prices
    price = np.where(draw < 0, prices.give[:, None], prices.take[:, None])
    return price + congestion(pricing)[draw.columns]


def rent(pricing: Pricing) -> float:
    """What the shadow prices of the grid's limits collect from the planned flows.

    Nobody outside the cluster is owed it, so a plan's transfers hand it back.
    """
    limits = pricing.case.settings.cluster
    limits_kw = [getattr(limits, name) or 0.0 for name in GRID_LIMITS]
    at_the_meter = np.abs(pricing.prices.cluster) @ limits_kw
    on_the_wires = (pricing.planned.draw * congestion(pricing)).sum(axis=1)
    return float(24 * (at_the_meter + on_the_wires).mean())


def _hand_back_rent(case: Case, transfers: pd.Series) -> bool:
    """Whether the transfers give more than they take, beyond rounding."""
    rounding = 10 * Scale.of(case).noise_money + 1e-3 * transfers.abs().sum()
    return bool(transfers.sum() > rounding)


def shared_kw(case: Case, draw: pd.DataFrame) -> pd.Series:
    """What the cluster's sites take, and it does not import."""
    return (draw.clip(lower=0).sum(axis=1) - _import_kw(case, draw)).clip(lower=0)


def higher_peak(pricing: Pricing, draw: pd.DataFrame) -> pd.Series:
    """What each site pays for a peak at the shared meter that is higher than planned.

    It falls on those who drew more than planned at the time of that peak. If the plan peaks at
    the same time, the prices have collected it already.
    """
    case = pricing.case
    paid = pd.Series(0.0, draw.columns)
    if case.own_meters:
        return paid
    noise_kw = Scale.of(case).noise_kw
    planned_kw = _import_kw(case, pricing.planned.draw)
    actual_kw = _import_kw(case, draw)
    above_plan = (draw - pricing.planned.draw).clip(lower=0)
    premium = _premium(pricing)
    for charge in demand_charges(case.settings.tariff):
        labels = charge.labels(case).ravel()
        for label in np.unique(labels):
            counts = (labels == label) & charge.counts(case).ravel()
            planned_peak = planned_kw[counts].max(initial=0)
            actual_peak = actual_kw[counts].max(initial=0)
            weights = premium * (counts & (planned_kw >= planned_peak - noise_kw))
            priced_peak = np.average(actual_kw, weights=weights) if weights.any() else 0.0
            unpaid_kw = actual_peak - max(planned_peak, priced_peak)
            if unpaid_kw > noise_kw:
                per_kw = charge.rates(case).ravel()[labels == label].sum() / case.days
                at_peak = counts & (actual_kw >= actual_peak - noise_kw)
                paid += per_kw * unpaid_kw * _shares(above_plan[at_peak].sum())
    return paid


def _own_and_common(case: Case, running: Running) -> tuple[pd.DataFrame, pd.Series]:
    """What the ledger books to each site, by item; and what belongs to no one site."""
    sites = running.draw.columns
    booked = by_item(running.ledger).drop(columns="joining", errors="ignore")
    own = booked.reindex(sites, fill_value=0.0)
    common = booked.drop(index=sites, errors="ignore").sum()
    if COMMUNITY in booked.index and "upkeep" in booked:
        # The fixed sites were run as one, and their upkeep does not depend on how.
        for name in case.community:
            upkeep = fixed_upkeep(case, [name]).sum() / case.days
            own.loc[name, "upkeep"] += upkeep
            common["upkeep"] -= upkeep
    return own, common


def _at_prices(pricing: Pricing, draw: pd.DataFrame, common: pd.Series) -> pd.DataFrame:
    """What each site pays at the internal prices, by item, and its part of a standing charge."""
    case = pricing.case
    kwh = draw * case.step_hours / case.days
    take = draw.clip(lower=0)
    give = -draw.clip(upper=0)
    received = _pro_rata(shared_kw(case, draw), take)
    supplied = _pro_rata(shared_kw(case, draw), give)

    # The prices collect these items. A site bears the fee on what it takes from the others. It
    # bears the peak by what it takes, less what it supplies, while the price is above the grid's.
    paid = pd.DataFrame(index=draw.columns)
    paid["fee"] = case.sharing_fee.ravel() @ received * case.step_hours / case.days
    paid["peak"] = _peak_rates(pricing) @ (take - supplied)
    if pricing.conditions.wires:
        paid["congestion"] = (kwh * congestion(pricing)).sum()
    paid["energy"] = (kwh * site_prices(pricing, draw)).sum() - paid.sum(axis=1)
    if "standing" in common and len(paid):
        paid["standing"] = common["standing"] * standing_shares(case, paid.index)
    return paid


def standing_shares(case: Case, sites: pd.Index) -> pd.Series:
    """The shared meter's standing charge falls equally on the sites that it saves a meter."""
    return _shares(pd.Series([case.site(name).has_meter for name in sites], sites, float))


def _import_kw(case: Case, draw: pd.DataFrame) -> np.ndarray:
    return grid_flows(case, draw).import_kw.ravel()


def _premium(pricing: Pricing) -> np.ndarray:
    """By how much the price is above the grid's, in the steps in which the plan imports."""
    case = pricing.case
    premium = (pricing.prices.take - case.buy_price.ravel()).clip(min=1e-12)
    return np.where(_import_kw(case, pricing.planned.draw) > 0, premium, 0.0)


def _peak_rates(pricing: Pricing) -> np.ndarray:
    """What a kW in each step pays towards the planned demand charges of the shared meter."""
    _, common = _own_and_common(pricing.case, pricing.planned)
    premium = _premium(pricing)
    weighted_kw = premium @ _import_kw(pricing.case, pricing.planned.draw)
    return premium * common.get("peak", 0.0) / (weighted_kw or np.inf)


def _add_rules(pricing: Pricing, paid: pd.DataFrame, common: pd.Series, draw: pd.DataFrame) -> None:
    """Give the costs that rules book at the meter their own items.

    The prices collect what such a cost adds for one more kWh. That part is taken out of the item
    ``energy``, by each site's share of the imports. The sites share equally what the prices leave
    of it in the plan. If rules book nothing at the meter, but make the prices collect more than
    it pays, the item is ``rules``.
    """
    case = pricing.case
    _, planned = _own_and_common(case, pricing.planned)
    collected = _at_prices(pricing, pricing.planned.draw, planned).sum().sum()
    uncollected = planned.sum() + rent(pricing) - collected
    booked = common.drop(list(TARIFF_ITEMS), errors="ignore")
    booked = booked[booked.abs() > 1e-9 * common.abs().sum()]
    if booked.empty:
        if abs(uncollected) > 1e-7 * common.abs().sum():
            paid["rules"] = uncollected / len(paid)
        return
    take = draw.clip(lower=0)
    import_shares = _shares((take - _pro_rata(shared_kw(case, draw), take)).sum())
    for item, amount in booked.items():
        equally = uncollected * abs(amount) / booked.abs().sum()
        in_prices = (amount - equally) * import_shares
        paid["energy"] -= in_prices
        paid[item] = in_prices + equally / len(paid)


def _pro_rata(total: pd.Series, kw: pd.DataFrame) -> pd.DataFrame:
    """Split each step's total over the sites, in proportion to their kW."""
    return kw.mul(total / kw.sum(axis=1).replace(0, np.inf), axis=0)


def _shares(amounts: pd.Series) -> pd.Series:
    """Each amount over their sum. If that is zero, the shares are equal."""
    if amounts.sum() == 0:
        return pd.Series(1.0, amounts.index) / len(amounts)
    return amounts / amounts.sum()
