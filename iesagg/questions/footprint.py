"""The wind and PV that sites curtail for themselves, behind their connection limits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.model.site import fixed_spill
from iesagg.questions.baseline import baselines, by_day


def spilled(case: Case, sites: Sequence[str], dispatch: pd.DataFrame) -> np.ndarray:
    """The kW that these sites curtail behind their connection limits, by day and step."""
    total = fixed_spill(case, [name for name in sites if name in case.community])
    if "curtailed_kw" in dispatch:
        own = dispatch[dispatch["site"].isin(sites)].groupby("time")["curtailed_kw"].sum()
        total += by_day(case, own.reindex(case.times, fill_value=0.0))
    return total


def likely_spill(case: Case, members: Sequence[str], net: np.ndarray) -> np.ndarray:
    """An estimate of the same for each member, from net demands alone: by member, day and step.

    A site is taken to follow a schedule by curtailing more or less, as far as that goes, before
    it moves a device. So a plan gets no credit for energy that it may only have thrown away.
    """
    spill = np.zeros_like(net)
    for k, name in enumerate(members):
        if case.site(name).limited:
            base = baselines(case)
            moved = net[..., k, :, :] - by_day(case, base.net_demand[name])
            usual = spilled(case, [name], base.dispatch)
            spill[..., k, :, :] = np.clip(usual + moved, 0, case.renewable(name))
    return spill
