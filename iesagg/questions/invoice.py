"""What the grid's supplier charges a cluster for given flows at its sites' meters."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.ledger import METER, tally
from iesagg.model.meter import grid_terms, own_terms, sharing_rates
from iesagg.model.tariff import Flows, charged
from iesagg.questions.baseline import by_day


def seen_by(case: Case, sites: Collection[str]) -> Case:
    """The case with the tariff of these sites together. A single site is on its own."""
    return case.alone(*sites) if len(sites) == 1 else case


def grid_flows(case: Case, draw: pd.DataFrame) -> Flows:
    """What sites with these draws buy from the grid and sell to it. They share the rest.

    A shared meter nets. Sites with their own meters share a kWh only where that pays.
    """
    kw = draw.to_numpy(float).reshape(case.days, case.steps_per_day, len(draw.columns))
    take_kw = kw.clip(min=0).sum(axis=2)
    give_kw = (-kw).clip(min=0).sum(axis=2)
    shared_kw = np.minimum(take_kw, give_kw)
    if case.own_meters:
        saved = case.buy_price - case.network_charge() - case.sell_price
        shared_kw = np.where(case.sharing_fee > saved + 1e-12, 0.0, shared_kw)
    return Flows(take_kw - shared_kw, give_kw - shared_kw, np.zeros_like(take_kw))


def invoice(case: Case, draw: pd.DataFrame) -> pd.DataFrame:
    """The ledger's table of all their meters: a row a day, and a column an owner and item."""
    case = seen_by(case, draw.columns)
    grid = grid_flows(case, draw)
    shared_kw = by_day(case, draw.clip(lower=0).sum(axis=1)) - grid.import_kw
    for_sharing = tally(case, shared_kw, sharing_rates(case.step_hours))
    by_owner = {METER: charged(grid_terms(case), case, grid) | for_sharing}
    if case.own_meters:
        for site in draw.columns:
            by_owner[site] = charged(own_terms(case, site), case, grid_flows(case, draw[[site]]))
    tables = {owner: pd.DataFrame(items, case.dates) for owner, items in by_owner.items()}
    return pd.concat(tables, axis=1, names=["owner", "item"])
