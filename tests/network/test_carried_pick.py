"""`run` picks among the plans that the network can carry."""

import numpy as np
import pytest
from paper.test_pick import SAVINGS_ONLY, ranking
from pytest import approx
from test_default_holding import store_on_a_line

import iesagg
from iesagg import Infeasible
from iesagg.paper.pick import pick
from iesagg.report.console import headline


def test_a_plan_that_overloads_the_line_is_passed_over():
    """Under a cap of 140 kW the store takes 40 kW for two hours, and each kWh saves 0.2."""
    front = ranking(("Store", np.nan), ("Store", 200), ("Store", 140), ("", np.nan))
    found = pick(store_on_a_line(), front)
    assert found.plan.savings_per_day == approx(16) and len(found.front) == 2
    (note,) = found.notes
    assert "number 3 of its ranking" in note and "Each of 2 plans would overload" in note
    assert "rating of branch 1-2 at 2025-01-01" in note
    assert pick(store_on_a_line(enforce=False), front).plan.savings_per_day == approx(80)


def test_what_standing_alone_breaks_rules_a_plan_out_only_if_strictly_enforced():
    front = ranking(("Store", 140), ("", np.nan))
    assert pick(store_on_a_line(90), front).plan.members == ()
    with pytest.raises(Infeasible, match="No plan of the firm front can be run.*enforce = false"):
        pick(store_on_a_line(90, enforce=True), front)


def test_runs_pick_is_one_that_the_line_carries():
    study = iesagg.run(store_on_a_line().replace(search=SAVINGS_ONLY), "firm")
    assert study.network.violations.empty and study.plan.peak_import_kw <= 150.001
    assert study.front["savings_per_day"].iloc[0] == approx(study.plan.savings_per_day, abs=1e-3)
    assert "would overload the network" in " ".join(headline(study))
