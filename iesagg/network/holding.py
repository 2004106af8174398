"""Which breaches of the network's limits a plan must avoid.

With ``enforce = true`` it is all of them. With the setting left out, a limit that standing alone
breaks in some step may be loaded as much as that, and no more.
"""

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.errors import Infeasible, InputError
from iesagg.network import voltages
from iesagg.network.feeder import Feeder
from iesagg.network.reading import feeder_of
from iesagg.network.sensitivity import linearise
from iesagg.questions.baseline import usual_draw
from iesagg.tolerance import NOISE


def excess_of(feeder: Feeder, kw: np.ndarray) -> np.ndarray:
    """By step and limit, the share by which these draws exceed it; NaN where there is no flow."""
    return feeder.excess(feeder.readings(voltages.solve(feeder, kw)))


def are_breaches(case: Case, rows: pd.DataFrame) -> np.ndarray:
    """For each row of a `Linearised` table, whether it is beyond what a plan may do."""
    excess = (rows["sign"] * (rows["value"] / rows["limit"] - 1)).to_numpy(float)
    is_over = excess > NOISE
    if case.enforced_strictly or not is_over.any():
        return is_over

    feeder = feeder_of(case)
    steps = rows["step"].to_numpy()
    limits = pd.Index(feeder.limits["name"]).get_indexer(pd.Index(rows["name"]))
    alone = excess_of(feeder, usual_draw(case).to_numpy())[steps, limits]
    unknown = steps[is_over & np.isnan(alone)]
    if unknown.size:
        raise InputError(
            f"With every site standing alone, the power flow does not converge at "
            f"{case.times[unknown[0]]:%Y-%m-%d %H:%M}, so nothing says how far a plan may load the "
            "network. Check its file and base_mva. Or, under [network], write enforce = true to "
            "hold every limit, or enforce = false to hold none."
        )
    return excess > np.fmax(alone, 0) + NOISE


def first_breach(case: Case, draw: pd.DataFrame) -> str:
    """The first limit that these draws load more than a plan may, and when; nothing if none."""
    try:
        rows = linearise(case, draw).table
    except Infeasible:  # The flow does not converge, and no limit accounts for it.
        return "the network's capacity, so that no power flow converges"
    breaches = rows[are_breaches(case, rows)]
    if breaches.empty:
        return ""
    first = breaches.iloc[0]
    return f"the {first['name']} at {case.times[first['step']]:%Y-%m-%d %H:%M}"
