"""What each pipe of a plan carries, loses and earns; and for one that is not built, why not."""

from typing import Any

import numpy as np
import pandas as pd

from iesagg.case import Case, Device
from iesagg.model.sizes import annuities, shares_in
from iesagg.planning.bills import Pricing
from iesagg.planning.investments import cost_with_sizes
from iesagg.planning.least_cost import LeastCost
from iesagg.planning.pipes import EndPrices, PipeFlow
from iesagg.planning.wording import pipes as say
from iesagg.solving.workers import spread

NAMES = ["site", "device", "to", "carrier"]
FIGURES = [
    "power_kw",
    "out_kwh_per_day",
    "back_kwh_per_day",
    "lost_kwh_per_day",
    "paid_per_day",
    "earns_per_day",
    "annuity_per_day",
]
#: Of a pipe that its two members could build, and do not: all at its largest size.
IF_BUILT = ["would_earn_per_day", "would_save_per_day", "would_cost_per_day"]


def pipe_totals(found: LeastCost, pricing: Pricing) -> pd.DataFrame:
    """`Recommendation.pipes`."""
    case = found.costs.case
    members = found.plan.members
    shares = shares_in(case, found.plan.dispatch)
    prices = pricing.prices.ends
    flow_of = {(flow.owner, flow.pipe.name): flow for flow in pricing.planned.pipes}
    rows = []
    for owner, pipe in case.pipes:
        key = owner, pipe.name
        row: dict[str, Any] = dict(zip(NAMES, [*key, pipe.to, pipe.main_carrier], strict=True))
        row |= {"works": key in flow_of} | dict.fromkeys(FIGURES, 0.0)
        if not pipe.optional:
            row["power_kw"] = pipe.power_kw
        if key in flow_of:
            row |= _at_work(flow_of[key], prices)
            row["annuity_per_day"] = annuities(case, {key: shares.get(key, 0.0)}).sum()
        elif pipe.optional and owner in members and pipe.to in members:
            row["would_earn_per_day"] = _greatest_rent(case, owner, pipe, prices)
            row["would_cost_per_day"] = annuities(case, {key: 1.0}).sum()
        rows.append(row)
    table = pd.DataFrame(rows, columns=[*NAMES, "works", *FIGURES, *IF_BUILT])

    # Prices hold only for small changes. So where they speak for a pipe, it is built and tried.
    in_doubt = table[table["would_earn_per_day"] > table["would_cost_per_day"] - found.costs.noise]
    keys = list(zip(in_doubt["site"], in_doubt["device"], strict=True))
    conditions = found.costs.conditions
    tasks: list[tuple] = [(conditions, found.group, shares | {key: 1.0}, {}) for key in keys]
    costs = np.array(spread(cost_with_sizes, tasks, "Other pipes"))
    planned = found.costs.solved[found.group].cost
    table["would_save_per_day"] = planned - costs + in_doubt["would_cost_per_day"]

    reasons = zip(case.pipes, table.to_dict("records"), strict=True)
    return table.assign(why=[say.why(case, members, pipe, row) for (_, pipe), row in reasons])


def _at_work(flow: PipeFlow, prices: EndPrices) -> dict[str, float]:
    out_kwh = 24 * flow.out.mean()
    back_kwh = 24 * flow.back.mean()
    return {
        "power_kw": flow.pipe.power_kw,
        "out_kwh_per_day": out_kwh,
        "back_kwh_per_day": back_kwh,
        "lost_kwh_per_day": (1 - flow.pipe.efficiency) * (out_kwh + back_kwh),
        "paid_per_day": flow.payment(prices),
        "earns_per_day": flow.rent(prices),
    }


def _greatest_rent(case: Case, owner: str, pipe: Device, prices: EndPrices) -> float:
    """What a pipe would earn a day at these prices, if it ran full whenever that paid."""
    at_owner = prices[owner, pipe.main_carrier]
    at_far_end = prices[str(pipe.to), pipe.main_carrier]
    outward = pipe.efficiency * at_far_end - at_owner
    backward = pipe.efficiency * at_owner - at_far_end
    margin = np.maximum(outward, backward) - pipe.cost_per_kwh
    return 24 * float(np.mean(margin.clip(min=0) * case.power(pipe).ravel()))
