"""`run` picks a plan whose ramps hold at midnight."""

import pandas as pd
from examples import device, hours, tiny
from pytest import approx

import iesagg
from iesagg.paper.pick import pick
from iesagg.report.console import headline

SAVINGS_ONLY = {"weights": {"savings": 1, "curtailment": 0, "peak": 0}}


def ranking(*rows):
    """A firm front of (members, cap) in this order."""
    table = pd.DataFrame(rows, columns=["members", "peak_cap_kw"])
    return table.assign(model="firm", penalty_per_kwh=0.0)


def engine_and_town(*more, ramp=0.5, **tables):
    """An engine of 100 kW makes a kWh for 0.5. Power costs 1 on the first day, and then 0.1."""
    return tiny(
        device("electric_load", 100, "Town"),
        device("cchp", 100, efficiency=1, cost_per_kwh=0.5, ramp_kw_per_min=ramp),
        *more,
        price=hours(1) + hours(0.1),
        period={"days": 2},
        tariff={"export_price": 0},
        search=SAVINGS_ONLY,
        **tables,
    )


def test_a_firm_pick_that_jumps_at_midnight_is_solved_again_with_its_ramp_held():
    """Day by day it saves 1,200 on the first day. It may fall by only 30 kW an hour.

    A kWh short before midnight costs 0.5, and one too many after it 0.4. The cheapest way down is
    70 kW at 23:00, and then 40 and 10, which costs 15 + 20.
    """
    case = engine_and_town()
    study = iesagg.run(case, "firm")
    plan = study.plan
    assert (-plan.schedule["A"].iloc[22:27]).tolist() == approx([100, 70, 40, 10, 0], abs=1e-4)
    assert study.front["savings_per_day"].iloc[0] == approx(600, abs=1e-2)
    assert plan.savings_per_day == approx(582.5)
    assert study.sharing.worth.iloc[-1] == approx(582.5)
    assert study.sharing.allocation["payout_per_day"].tolist() == approx([291.25] * 2)
    assert study.accounts.gains.sum() == study.accounts.savings.sum() == approx(582.5)
    said = " ".join(headline(study))
    assert "solved again with every ramp held" in said
    assert not iesagg.run(engine_and_town(ramp=None), "firm").plan.ramps_held


def test_the_costs_alone_hold_the_ramp_too():
    """With a load of its own, the engine's site comes down in the same way alone."""
    case = engine_and_town(device("electric_load", 100))
    study = iesagg.run(case, "firm", "A")
    assert study.baselines.cost_per_day["A"] == approx((1200 + 240 + 35) / 2)
    assert study.plan.savings_per_day == approx(0, abs=1e-4)
    assert study.accounts.table["total"].iloc[0] == approx(737.5)


def test_the_meters_ramp_is_held_at_midnight_under_the_picks_cap():
    """On the way up to the cap, this way costs 10 + 12. By 30 and 60 kW it would cost 15 + 8."""
    case = engine_and_town(ramp=None, cluster={"max_grid_ramp_kw": 30})
    plan = pick(case, ranking(("A", 80))).plan
    assert plan.grid["import_kw"].iloc[22:27].tolist() == approx([0, 20, 50, 80, 80], abs=1e-4)


def test_a_pick_whose_cap_cannot_be_held_across_midnight_is_passed_over():
    """The town needs 100 kW from the second day on, and nothing may be exported before."""
    case = tiny(
        device("electric_load", 100, "Town", profile="second_day"),
        device("cchp", 100, efficiency=1, cost_per_kwh=0.5, ramp_kw_per_min=0.5),
        series={"second_day": hours(0) + hours(1)},
        period={"days": 2},
        cluster={"max_export_kw": 0},
    )
    found = pick(case, ranking(("A", 0), ("A", 70)))
    assert found.plan.peak_import_kw == approx(70)
    assert "One plan cannot hold the ramps at midnight" in found.notes[0]
