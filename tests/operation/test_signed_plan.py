"""A signed plan in other conditions: `stress`, and `backtest` with a plan. All on paper."""

import functools

import pytest
from pytest import approx

import iesagg
from tests.browser import NARROW, chromium, scrolls_sideways, unsigned_tables, visit
from tests.examples import device, hours, tiny
from tests.operation.cases import with_forecasts

ROOF = "<b>=Roof"
#: A kW of PV costs 0.6 a day, and gives 1 kWh at noon.
PV = {"profile": "sun", "optional": True, "capital_cost": 20 * 0.6 * 365, "lifetime_years": 1}


def roof_and_shop():
    """The shop takes 10 kWh at noon, at a price of 1. Exports earn 0.2, so 10 kW are built."""
    rows = [device("pv", 20, ROOF, **PV), device("electric_load", 10, "Shop", profile="noon")]
    series = {"sun": hours(0, h12=1), "noon": hours(0, h12=1)}
    terms = {"tariff": {"export_price": 0.2}, "accounts": {"discount_rate": 0}}
    return tiny(*rows, series=series, **terms)


@functools.cache
def signed():
    """At the middle price of 0.6, the roof covers its annuity. Its floor is a quarter of 4."""
    plan = iesagg.plan(roof_and_shop())
    assert plan.settlement["gain_per_day"].tolist() == approx([1, 3], abs=1e-4)
    assert plan.settlement["transfer_per_day"].tolist() == approx([1, -1], abs=1e-4)
    return plan


def test_the_default_scenarios():
    """With less sun a kWh costs 1: the roof earns 8.5, and the shop pays 10 and its transfer."""
    found = iesagg.stress(roof_and_shop(), signed())
    gains = found.table["gain_per_day"].unstack(sort=False)
    expected = {
        "prices up": [2.5, 4],
        "prices down": [-0.5, 2],
        "less sun and wind": [3.5, -1],
        "loads up": [5, -1],
        "loads down": [-3, 5.8],
    }
    assert list(gains.index) == list(expected)
    for name, pair in expected.items():
        assert gains.loc[name].tolist() == approx(pair, abs=1e-4), name
    assert list(found.losers.index.get_level_values("site")) == [ROOF, "Shop", "Shop", ROOF]
    assert found.unchanged["gain_per_day"].tolist() == approx([1, 3], abs=1e-4)


def test_a_scenario_scales_series_and_numbers_or_takes_other_days():
    two_days = roof_and_shop().replace(period={"days": 2})
    case = two_days.with_series(sun=hours(0, h12=1) + hours(0)).replace(
        period={"days": 1},
        scenarios={
            "sunny": {"scale": {"Sun": 2, "export_price": 0.5}},
            "dark": {"start": "2025-01-02"},
        },
    )
    pays = iesagg.stress(case, signed()).table["pays_per_day"]
    assert pays["sunny"].tolist() == approx([6 - 2 - 1, 1 + 1], abs=1e-4)
    assert pays["dark"].tolist() == approx([6 - 1, 10 + 1], abs=1e-4)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"scale": {"sunn": 2}}, r"\[scenarios.x\]: 'sunn' is not a series.* Did you mean 'sun'"),
        ({"scale": {"demand_charge": 2}}, "the tariff has no number for demand_charge"),
        ({"scale": {"flat": 2}}, "nothing uses the series 'flat'"),
        ({"scale": {"sun": -1}}, "scenarios.x.scale.sun is -1, but it must be at least 0"),
        ({"scale": {"sun": "high"}}, "scenarios.x.scale.sun is 'high', but it must be a number"),
        ({"scal": {"sun": 1}}, "scenarios.x.scal is not a setting. Did you mean 'scale'"),
        ({"start": "soon"}, "'soon' is not a date"),
        ({}, "it changes nothing"),
    ],
)
def test_a_scenario_that_cannot_be_meant_is_refused(scenario, message):
    with pytest.raises(iesagg.InputError, match=message):
        iesagg.stress(roof_and_shop().replace(scenarios={"x": scenario}), signed())


def test_a_demand_that_cannot_be_met_does_not_end_the_other_scenarios():
    rows = [device("heat_load", 10), device("heat_pump", 11), device("electric_load", 1, "Town")]
    case = tiny(*rows)
    found = iesagg.stress(case, iesagg.plan(case, "A"))
    assert list(found.unmet) == ["loads up"] and "heat" in found.unmet["loads up"]
    assert found.table.loc["loads up", "pays_per_day"].isna().all()
    assert found.table.loc[("loads up", "Town"), "alone_per_day"] == approx(24 * 1.15)
    assert found.table.drop(index="loads up").notna().all().all()


def test_a_backtest_runs_what_was_bought_and_shows_who_loses():
    """With half the sun no PV would be built. But 10 kW were, and they sell 5 kWh at 1."""
    dull = (
        roof_and_shop().with_series(sun=hours(0, h12=0.5)).replace(period={"start": "2025-03-01"})
    )
    found = iesagg.backtest(with_forecasts(dull), plan=signed())
    assert found.table["cost_per_day"].tolist() == approx([6 + 5] * 4, abs=1e-4)
    assert found.settlement["pays_per_day"].tolist() == approx([6 - 5 - 1, 10 + 1], abs=1e-4)
    assert found.settlement["gain_per_day"].tolist() == approx([0, -1], abs=1e-4)
    assert found.settlement["planned_gain_per_day"].tolist() == approx([1, 3], abs=1e-4)
    statement = iesagg.settle(found.flows, dull, signed()).table.sum(axis=1) / dull.days
    assert statement.tolist() == approx([-5 - 1, 10 + 1], abs=0.01)  # The annuity is not on it.
    with pytest.raises(iesagg.InputError, match="either a plan or members"):
        iesagg.backtest(dull, "Shop", plan=signed())


def test_the_pages_and_the_folders(tmp_path):
    case = roof_and_shop()
    iesagg.write_results(signed(), tmp_path / "plan")
    statement = iesagg.settle(tmp_path / "plan/flows.csv", case, tmp_path / "plan")
    results = {"settle": statement, "stress": iesagg.stress(case, tmp_path / "plan")}
    for name, result in results.items():
        with pytest.raises(iesagg.InputError, match="holds a plan"):
            iesagg.write_results(result, tmp_path / "plan")
        iesagg.write_results(result, tmp_path / name)
    written = iesagg.load_results(tmp_path / "settle")["statement"]
    assert written.groupby("site")["amount"].sum().to_dict() == {ROOF: -7, "Shop": 7}

    said = {"settle": f"{ROOF} is paid 7.00 CNY", "stress": "In 4 of the 5 scenarios"}
    with chromium() as browser:
        for name, words in said.items():
            with visit(browser, tmp_path / name / "report.html", NARROW) as page:
                assert words in page.inner_text("#verdict")
                assert ROOF in page.inner_text("#owner-1 h3")
                assert not scrolls_sideways(page) and not unsigned_tables(page)
