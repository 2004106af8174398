"""Why each candidate is in the plan, or is not."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from iesagg.case import Case
from iesagg.case.messages import a_day
from iesagg.planning.reversals import Reversal
from iesagg.questions.limits import in_words


def table(case: Case, reversals: Sequence[Reversal], members_given: bool) -> pd.DataFrame:
    """A row a candidate, as in `Recommendation.candidates`."""
    rows = [
        {
            "joins": reversal.joins,
            "joining_cost_per_day": case.site(reversal.site).joining_cost_per_day,
            "change_per_day": reversal.change if np.isfinite(reversal.change) else np.nan,
            "exact": reversal.exact,
            "why": _why(case, reversal, members_given),
        }
        for reversal in reversals
    ]
    sites = pd.Index(case.candidates, name="site", dtype=str)
    columns = ["joins", "joining_cost_per_day", "change_per_day", "exact", "why"]
    return pd.DataFrame(rows, sites, columns)


def _why(case: Case, reversal: Reversal, members_given: bool) -> str:
    why = "The members were given." if members_given else _if_reversed(case, reversal)
    is_held_back = reversal.joins != reversal.joins_without_limits
    if is_held_back and reversal.limits and np.isfinite(reversal.change):
        would = "join" if reversal.joins_without_limits else "stay out"
        why += f" But for {in_words(reversal.limits)}, it would {would}."
    return why


def _if_reversed(case: Case, reversal: Reversal) -> str:
    change = reversal.change
    joining = case.site(reversal.site).joining_cost_per_day
    way = "Without it" if reversal.joins else "With it"
    if change == -np.inf:
        broken = (
            "your own rules" if case.rules and not reversal.limits else in_words(reversal.limits)
        )
        return f"{way}, the cluster cannot keep to {broken}."
    if change < 0 and (reversal.joins or change + joining < 0):
        fall = a_day(case, -change) if reversal.exact else f"at least {a_day(case, -change)}"
        return f"{way}, the savings fall by {fall}."
    if change < 0:
        amount = a_day(case, change + joining)
        adds = amount if reversal.exact else f"at most {amount}"
        return f"It would add {adds}, and joining costs it {joining:,.2f}."
    if reversal.is_set_aside:
        return f"{way}, the cluster breaks a limit on its scale, mix or fluctuation."
    if change == 0:
        return f"{way}, the savings are no greater."
    if change == np.inf:
        return f"{way}, the cluster was not solved, and might save more."
    return f"A close call: {way.lower()}, at most {a_day(case, change)} more is saved."
