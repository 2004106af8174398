"""What a plan builds, as its results, its report and the backtest show it."""

import pytest
from pytest import approx

import iesagg
from iesagg.model.ledger import booked
from tests.examples import device, hours, tiny
from tests.model.test_sizes import FREE_MONEY, evenings, option
from tests.operation.cases import with_forecasts


def neighbours(**tables):
    """A and B need 4 kW in the expensive hour, on alternate days. A kW of battery costs 0.3 a day.

    Alone, A builds 4 kW and uses it every other day. The joint battery costs 0.2, and serves both.
    """
    battery = {"energy_kwh": 10, "soc_initial": 0}
    return tiny(
        device("electric_load", 4, "A", profile="odd"),
        option("battery", 10, 3, "A", **battery),
        device("electric_load", 4, "B", profile="even"),
        option("battery", 10, 2, "<Joint>", **battery),
        price=hours(1, h18=2),
        series={"odd": hours(0, h18=1) + hours(0), "even": hours(0) + hours(0, h18=1)},
        period={"days": 2},
        tariff={"export_price": 0},
        **FREE_MONEY | tables,
    )


def test_neighbours_share_one_battery_and_pay_for_it_in_their_bills(tmp_path):
    result = iesagg.plan(neighbours())
    iesagg.write_results(result, tmp_path / "out")
    stored = iesagg.load_results(tmp_path / "out")
    table = stored["investments"].set_index("site")
    assert table.loc["<Joint>"].tolist() == approx(["new", 0.4, 4, 4, 292, 0, 0])
    assert table.loc["A", ["share", "alone_share"]].tolist() == approx([0, 0.4])
    assert result.plan.savings_per_day == approx((2 + 1.2) + 4 - (4 + 0.8))
    assert result.items["bill"].loc["<Joint>", "capital"] == approx(0.8)
    joint = result.settlement.loc["<Joint>"]  # It adds 0.4, and keeps a quarter of that.
    assert joint["transfer_per_day"] - joint["bill_per_day"] == approx(0.1, abs=1e-3)
    assert result.stability["stable"]
    assert stored["summary"]["investment"] == approx(292)
    assert stored["summary"]["payback_years"] is None
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "pays back in" not in page and "These sizes rest on 2 days" in page
    assert "&lt;Joint&gt; has only new devices" in page and "<Joint>" not in page


def test_a_site_that_stays_out_builds_what_it_would_alone_and_is_not_counted():
    built = iesagg.plan(neighbours(), ["B", "<Joint>"]).investments
    assert built.table["share"].tolist() == approx([0.4, 0.4])
    assert built.investment == approx(292)


def test_the_range_is_nearly_as_good_and_not_much_narrower_than_it_could_be():
    """The least cost is 7.3 at 6 kW. It rises by 0.2 a kW below that, and by 0.05 above."""
    least, best, most = iesagg.plan(evenings(3), "A").investments.ranges.loc["battery"]
    assert best == approx(6)
    assert 0.7 * 0.073 <= 0.2 * (best - least) <= 0.073 + 1e-9
    assert 0.7 * 0.073 <= 0.05 * (most - best) <= 0.073 + 1e-9


@pytest.mark.parametrize(("tables", "spent"), [({}, 0), ({"cluster": {"max_import_kw": 5}}, 5475)])
def test_nothing_pays_back_if_nothing_is_built_or_nothing_works_without_it(tables, spent):
    built = iesagg.plan(evenings(50).replace(**tables), "A").investments
    assert (built.investment, built.payback_years) == (approx(spent), None)


def test_the_backtest_runs_and_pays_for_what_is_built_together_and_alone(tmp_path):
    """The batteries cycle daily. Otherwise A would charge for a second evening like its first."""
    result = iesagg.backtest(with_forecasts(neighbours().replace(period={"storage": "day"})))
    for policy, plan in result.plans.items():
        assert booked(plan.ledger, "capital") == approx(0.8), policy
    assert result.table["cost_per_day"].tolist() == approx([4.8, 8.8, 4.8, 4.8], abs=1e-3)
    assert result.alone.loc["A"].to_numpy() == approx([3.2, 5.2, 3.2, 3.2], abs=1e-3)
    iesagg.write_results(result, tmp_path / "out")
