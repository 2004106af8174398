"""What the terminal and the page say of a plan is true of its case."""

import re

from pytest import approx

import iesagg
from iesagg.report.console import headline
from tests.coalitions import checked_plan
from tests.examples import device, hours, tiny
from tests.studies import page_of, words

MIDDAY = {"sun": hours(0, h10=1, h11=1, h12=1, h13=1)}
TARIFF = {"export_price": 0.05}


def roof_and_two_halls():
    """The roof's 400 kWh save 0.15 each in either hall, and joining costs each site 5."""
    halls = [device("electric_load", 100, name, profile="sun") for name in ("East", "West")]
    roof = device("pv", 100, "Roof", profile="sun")
    case = tiny(roof, *halls, price=0.2, series=MIDDAY, tariff=TARIFF)
    return case.with_sites(joining_cost_per_day=5)


def test_a_member_that_an_outsider_could_replace_gains_nothing(tmp_path):
    found = checked_plan(roof_and_two_halls())
    (hall,) = set(found.plan.members) - {"Roof"}
    (other,) = {"East", "West"} - {hall}
    assert found.settlement["gain_per_day"].to_dict() == approx({"Roof": 50, hall: 0}, abs=1e-3)
    page = page_of(found, tmp_path)
    assert words(page.select_one("#stability")) == (
        "It is proven that no group of sites would gain by leaving, even with sites that stay out."
    )
    said = f"{other} stays out, but could take the place of {hall}"
    assert said in words(page.select_one("#particulars")) and said in " ".join(headline(found))


def test_the_proof_for_given_members_covers_only_them_and_says_so():
    found = iesagg.plan(roof_and_two_halls(), "Roof+East")
    assert found.settlement["gain_per_day"].tolist() == approx([25, 25])
    assert found.stability["stable"] and "the members that you gave" in found.stability["verdict"]


def test_the_verdict_says_what_a_limit_costs_all_the_members_together():
    """Alone, the farm and the town export 200 kW. Holding 150 wastes 200 kWh, worth 0.05 each."""
    rows = device("electric_load", 100, "Town"), device("pv", 300, "Farm", profile="sun")
    case = tiny(*rows, price=0.2, series=MIDDAY, tariff=TARIFF, region={"max_export_kw": 150})
    stability = iesagg.plan(case).stability
    assert stability["stable"] is False and stability["would_leave"] == ["Farm", "community"]
    assert stability["gain_by_leaving_per_day"] == approx(10)
    assert "holding [region] max_export_kw costs its sites 10.00 CNY a day" in stability["verdict"]
    assert len(re.findall(r"\.( |$)", stability["verdict"])) == 1


def test_a_site_is_told_to_build_even_if_it_joins_nobody(tmp_path):
    terms = {"optional": True, "capital_cost": 80_000, "lifetime_years": 20, "profile": "sun"}
    rows = device("electric_load", 100), device("pv", 100, **terms)
    found = iesagg.plan(tiny(*rows, price=0.2, series=MIDDAY, tariff=TARIFF))
    for said in " ".join(headline(found)), words(page_of(found, tmp_path).body):
        assert "A should build 100.0 kW of solar PV" in said and "cost 80,000 CNY" in said
        assert "builds anything" not in said and "Nobody should join" not in said


def prices_paragraph(case, folder):
    page = page_of(iesagg.plan(case), folder)
    return words(page.find("h2", string="The prices through a day").find_next("p"))


def test_the_prices_are_explained_by_a_limit_only_if_one_binds(tmp_path):
    rows = device("electric_load", 100), device("pv", 200, "B", profile="sun")
    case = tiny(*rows, price=hours(0.3, h2=0.08), series=MIDDAY, tariff={"export_price": 0.12})
    said = prices_paragraph(case, tmp_path)
    assert "the grid pays more for a kWh than it charges" in said
    assert "because of" not in said and "limit" not in said
    said = prices_paragraph(case.replace(cluster={"max_export_kw": 90}), tmp_path)
    assert "In 4 steps it is below the selling price, because of the cluster's export limit" in said


def test_a_peak_that_a_limit_holds_down_is_not_called_free(tmp_path):
    store = device("battery", 200, energy_kwh=400, soc_initial=0)
    case = tiny(
        device("electric_load", 100, "Town"), store, price=hours(0.3, h2=0.1), tariff=TARIFF
    )
    assert "spends nothing on lowering the peak" in words(page_of(iesagg.plan(case), tmp_path).body)
    said = words(page_of(iesagg.plan(case.replace(region={"max_import_kw": 150})), tmp_path).body)
    assert "Holding the region's import limit costs 30.00" in said
    assert "spends nothing" not in said
