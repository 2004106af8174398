"""The files and the page of a backtest."""

import pandas as pd
import pytest

import iesagg
from iesagg import load_results, write_results
from iesagg.operating.backtest import backtest
from iesagg.report.console import headline
from tests import browser
from tests.examples import device, hours, tiny
from tests.operation.cases import with_forecasts
from tests.studies import page_of, words

NAME = "=<b>Mill</b>"


@pytest.fixture(scope="module")
def result():
    """On the second day, heat falls 3 kWh short, and an unforeseen load raises the peak."""
    case = tiny(
        device("electric_load", 10, NAME, profile="load"),
        device("heat_load", 1, NAME, profile="heat"),
        device("gas_boiler", 10, NAME),
        device("battery", 10, "Store", energy_kwh=10, soc_initial=0, efficiency=0.9),
        device("pv", 5, "Town"),
        series={"load": hours(1) + hours(1, h18=3), "heat": hours(1) + hours(1, h7=13)},
        period={"days": 2},
        tariff={"demand_charge": 31, "network_charge": 0.2},
    )
    return backtest(with_forecasts(case, load=1), [NAME, "Store"])


def test_the_files_hold_the_result(result, tmp_path):
    write_results(result, tmp_path)
    files = load_results(tmp_path)
    columns = "policy cost_per_day savings_per_day peak_import_kw curtailment_rate unmet_kwh score"
    assert list(files["backtest"]) == columns.split()
    table = files["backtest"].set_index("policy")
    pd.testing.assert_frame_equal(table, result.table, atol=1e-8, check_dtype=False)
    assert list(table.index) == ["perfect", "idle", "day_ahead", "rolling"]
    assert files["grid"]["import_kw"].max() == pytest.approx(table["peak_import_kw"]["rolling"])
    daily = files["days"].groupby("policy")["cost"].mean()
    assert daily.to_dict() == pytest.approx(table["cost_per_day"].to_dict())
    assert set(files["settlement"]["site"]) == {NAME, "Store", "Town"}
    assert files["summary"]["forecasts"]["load"]["bias"] == pytest.approx(-2 / 50)
    assert set(files["trouble"].query("kind == 'unmet'")["site"]) == {NAME}
    assert any("demand goes unmet: 3.0 kWh" in line for line in headline(result))


def test_the_page_warns_and_fits_a_phone(result, tmp_path):
    write_results(result, tmp_path)
    with (
        browser.chromium() as chromium,
        browser.visit(chromium, tmp_path / "report.html", browser.NARROW) as page,
    ):
        assert "demand goes unmet" in " ".join(page.locator(".caution").all_inner_texts())
        assert NAME in page.inner_text("#settlement")
        assert page.locator("figure svg").count() == 4
        assert not browser.scrolls_sideways(page) and browser.unsigned_tables(page) == []


def test_a_cluster_that_loses_to_its_sites_alone_is_told_so(tmp_path):
    case = tiny(device("electric_load", 1), device("electric_load", 1, "B"))
    result = backtest(case.with_sites(joining_cost_per_day=5), "A+B")
    write_results(result, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "So sharing loses 10.00 CNY a day" in page and "should not be formed" in page
    assert "There is no score" in page and "all demand was met" in page


def test_the_community_alone_can_be_run(tmp_path):
    case = tiny(device("electric_load", 1, "Town"), device("pv", 1, "Town2"), device("pv", 1))
    result = backtest(case.replace(tariff={"network_charge": 0.5, "demand_charge": 31}))
    write_results(result, tmp_path)
    assert result.members == ()
    assert list(result.table["savings_per_day"]) == pytest.approx([12 + 1] * 4)


def test_the_worst_day_adds_up_by_row_and_by_column(result, tmp_path):
    page = page_of(result, tmp_path)
    cells = [[words(cell) for cell in row("td")] for row in page.select("#worst-items tbody tr")]
    table = pd.DataFrame(cells).replace({",": "", "−": "-"}, regex=True).astype(float)
    assert len(table) > 2 and table[:-1].sum().tolist() == pytest.approx(table.iloc[-1].tolist())
    assert (table[1] - table[0]).tolist() == pytest.approx(table[2].tolist())
    extra = load_results(tmp_path)["summary"]["worst_day"]["cost_above_perfect"]
    assert table.iloc[-1, 2] == pytest.approx(extra, abs=0.03)
    assert f"costs {cells[-1][2]} CNY more" in words(page.select_one("#worst-day"))
    assert "day_ahead" not in words(page.body) + " ".join(headline(result))


def test_a_member_that_loses_under_an_agreed_plan_is_named_at_the_top(tmp_path):
    """The wind was to save 24 a day, of which B pays A a fixed 6. Only a tenth of it blows."""
    case = tiny(device("electric_load", 30), device("wind", 10, "B"), tariff={"export_price": 0.9})
    calm = case.with_devices(case.devices.assign(power_kw=[30, 1]))
    result = backtest(calm, plan=iesagg.plan(case))
    page = page_of(result, tmp_path)
    assert "But B would pay more than alone" in headline(result)[0]
    assert "caution" in page.select_one("#verdict")["class"]
    gains, loses = (words(part) for part in page.select(".owner"))
    assert "A saves 6.00 CNY a day" in gains and "B loses 3.60 CNY a day" in loses
    assert "The plan expected it to gain 18.00" in loses
