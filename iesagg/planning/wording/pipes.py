"""Why a pipe carries nothing."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from iesagg.case import Case, Device
from iesagg.case.messages import a_day, listed
from iesagg.tolerance import Scale


def why(case: Case, members: Collection[str], pipe: Device, row: Mapping[Any, Any]) -> str:
    """The reason, given the pipe's row of `Recommendation.pipes`. A pipe in use has none."""
    if outside := [end for end in (row["site"], row["to"]) if end not in members]:
        verb = "stays" if len(outside) == 1 else "stay"
        state = "is not built" if pipe.optional else "stays shut"
        return f"It {state}, because {listed(outside)} {verb} out of the cluster."
    if not (row["works"] or pipe.optional):
        return "Its power_kw is zero."
    if row["works"]:
        mean_kw = (row["out_kwh_per_day"] + row["back_kwh_per_day"]) / 24
        is_idle = mean_kw <= Scale.of(case).noise_kw
        return "It is idle, because sending anything would save nothing." if is_idle else ""
    return _not_built(case, pipe, row)


def _not_built(case: Case, pipe: Device, row: Mapping[Any, Any]) -> str:
    size = f"its full {pipe.power_kw:,.6g} kW"
    annuity = f"an annuity of {row['would_cost_per_day']:,.2f}"
    if np.isnan(row["would_save_per_day"]):
        earns = a_day(case, row["would_earn_per_day"])
        return f"At the plan's prices, {size} would earn {earns}, against {annuity}."
    saves = a_day(case, max(row["would_save_per_day"], 0.0))
    least_price = pipe.fixed_cost + pipe.min_share * pipe.capital_cost
    least_annuity = row["would_cost_per_day"] * least_price / pipe.investment(1.0)
    if pipe.min_share < 1 and row["would_save_per_day"] < least_annuity:
        return (
            f"With everything else built as planned, no size would save more than {saves}, "
            f"and even the smallest has an annuity of {least_annuity:,.2f}."
        )
    if row["would_save_per_day"] < row["would_cost_per_day"]:
        return (
            f"With everything else built as planned, {size} would save {saves}, against {annuity}."
        )
    if case.rules:
        return (
            f"Your own rules may keep it out, since {size} would save {saves}, against {annuity}."
        )
    return f"A close call: {size} would save {saves}, against {annuity}."
