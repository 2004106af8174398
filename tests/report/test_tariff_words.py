"""The check and the reports say what the tariff charges, and their figures agree with it."""

import pytest
from examples import device, hours, tiny
from pytest import approx
from studies import page_of, words

import iesagg
from iesagg.files import describe
from iesagg.files.tariff_words import tariff_in_words

#: In January, a charge of 31 is 1 a kW and day.
PEAKS = [{"charge": 31, "during": "evening"}, {"charge": 62, "over": "period"}]


def business(**tables):
    """The town draws 30 kW, and 20 at 18:00. A's wind gives a steady 10 kW."""
    series = {
        "town": hours(1, h18=2 / 3),
        "evening": hours(0, h18=1),
        "network_charge": hours(0.1, h18=0.3),
        "gas_price": hours(2, h18=4),
    }
    series |= {"town_forecast": series["town"], "flat_forecast": 1}
    rows = device("electric_load", 30, "Town", profile="town"), device("wind", 10)
    return tiny(*rows, series=series, tariff={"standing_charge": 7, "peaks": PEAKS}, **tables)


def test_the_check_states_every_term():
    said = " ".join(describe(business()).split())
    assert "costs 1.1 to 1.3 CNY, of which 0.1 to 0.3 is the network charge" in said
    assert "Gas costs 2 to 4 CNY a cubic metre, and a kWh of it comes to 0.2 to 0.4." in said
    assert "a standing charge of 7 CNY a day" in said
    assert (
        "31 CNY/kW a month on its greatest import in each calendar month, counting only the "
        "steps in which the series 'evening' is above zero."
    ) in said
    assert "62 CNY/kW a month on its greatest import in the whole period." in said
    assert "Not in run standing_charge, tariff.peaks" in said
    assert "no demand charge" not in said and "Not used" not in said


def test_a_sites_own_demand_charge_is_not_called_none():
    case = tiny(device("electric_load", 5), cluster={"meter": "own"})
    assert "no demand charge" in tariff_in_words(case)["Peak"]
    said = tariff_in_words(case.with_sites(demand_charge=9))
    assert said["Peak"].startswith("Only the sites that have a demand charge of their own")
    assert said["Own tariff"].endswith("A has a demand charge of 9.")


@pytest.mark.parametrize("command", [iesagg.plan, iesagg.backtest])
def test_a_page_states_the_same_terms_and_lists_the_peaks(command, tmp_path):
    page = page_of(command(business(), ["A"]), tmp_path)
    assumed = [words(item) for item in page.select("#assumptions li")]
    assert set(tariff_in_words(business()).values()) <= set(assumed)
    settings = {words(row.code): words(row.select("td")[1]) for row in page.select("#settings tr")}
    assert settings["tariff.peaks"] == (
        "charge 31.0, during evening, over month; charge 62.0, over period"
    )
    assert "no demand charge" not in words(page.body)


@pytest.mark.parametrize(
    ("meter", "peaks", "standing"), [("shared", 10 + 2 * 20, 3.5), ("own", 20 + 2 * 30, 7)]
)
def test_a_plans_files_hold_every_peak_and_the_standing_charge(tmp_path, meter, peaks, standing):
    text = words(page_of(iesagg.plan(business(cluster={"meter": meter}), ["A"]), tmp_path).body)
    results = iesagg.load_results(tmp_path)
    assert results["summary"]["demand_charge_per_day"] == approx({"cluster": peaks, "alone": 80})
    assert f"Demand charges come to {peaks} CNY a day, against 80 alone." in text
    assert results["settlement"]["standing_per_day"].tolist() == approx([standing] * 2)
    assert results["settlement"]["alone_standing_per_day"].tolist() == approx([7, 7])
    assert ("equal parts of the shared meter's standing charge" in text) == (meter == "shared")
