"""What each site pays today: alone, at least cost, and with none of its optional devices."""

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible
from iesagg.model.sizes import as_built, shares_in
from iesagg.questions.baseline import baselines
from iesagg.solving.workers import spread

#: A site with only these kinds runs as a fixed site does, which mostly takes no solve.
PASSIVE = ("electric_load", "pv", "wind")


def ledger_today(case: Case, sites: list[str]) -> pd.DataFrame:
    """As `Baselines.ledger`, for those of these sites that can run with nothing built."""
    alone = baselines(case)
    shares = shares_in(case, alone.dispatch)
    builders = [name for name in sites if any(shares[key] for key in shares if key[0] == name)]
    tasks = [(_with_nothing_built(case, name),) for name in builders]
    ledgers = [ledger for ledger in spread(_ledger, tasks, "Today") if ledger is not None]
    as_alone = np.isin(alone.ledger.columns.get_level_values("owner"), [*{*sites} - {*builders}])
    return pd.concat([alone.ledger.loc[:, as_alone], *ledgers], axis=1)


def _with_nothing_built(case: Case, name: str) -> Case:
    """The case of one site as it stands."""
    case = case.trimmed.of_site(name)
    if case.rules:  # A rule may name an optional device, so that stays, with no size.
        return as_built(case, {})
    case = case.changed(lambda _, device: None if device.optional else device)
    site = case.site(name)
    if site.limited or any(device.kind not in PASSIVE for device in site.devices):
        return case
    fixed = site.model_copy(update={"role": "fixed", "joining_cost_per_day": 0.0})
    return case.unchecked(sites=(fixed,))


def _ledger(case: Case) -> pd.DataFrame | None:
    try:
        return baselines(case).ledger
    except Infeasible:
        return None
