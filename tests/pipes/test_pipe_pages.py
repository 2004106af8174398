"""From a case folder with a pipe to the pages of its plan and of its statements."""

import re

from typer.testing import CliRunner

import iesagg
from iesagg.cli import app

CASE = {
    "case.toml": """
        [period]
        start = 2025-07-01
        days = 1
        timezone = "Europe/Berlin"
        [tariff]
        gas_price = 2
        export_price = 0
        [series.price]
        daily = { "00:00" = 1 }
        [series.flat]
        daily = { "00:00" = 1 }
    """,
    "sites.csv": "name\nWorks\n=<b>Baths\n",
    "devices.csv": "site,kind,power_kw,profile,efficiency,heat_efficiency,to,"
    """optional,capital_cost,lifetime_years
        Works,electric_load,100,flat,,,,,,
        Works,cchp,100,,0.4,0.4,,,,
        Works,heat_pipe,50,,0.9,,=<b>Baths,,,
        Works,heat_pipe,10,,0.9,,=<b>Baths,true,1e6,10
        =<b>Baths,heat_load,72,flat,,,,,,
        =<b>Baths,gas_boiler,100,,0.8,,,,,
    """,
}


def words(page):
    return " ".join(re.sub(r"<[^>]+>", " ", page.read_text("utf-8")).split())


def test_the_pages_say_what_the_pipes_carry_and_who_pays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in CASE.items():
        (tmp_path / name).write_text(text)
    for command in (
        "plan . --out plan --jobs 1",
        "settle plan/flows.csv . --plan plan --pipes plan/pipes.csv --out month --jobs 1",
    ):
        done = CliRunner().invoke(app, command.split())
        assert done.exit_code == 0, done.output

    page = tmp_path / "plan" / "report.html"
    assert 'id="pipe_map"' in page.read_text("utf-8")
    assert "<b>Baths" not in page.read_text("utf-8")
    assert "Works to =&lt;b&gt;Baths, heat pipe 50.0 1,200.0 0.0 120.0 270 270" in words(page)
    assert "heat pipe 2. At the plan&#39;s prices, its full 10 kW would earn 54.00" in words(page)

    statement = words(tmp_path / "month" / "report.html")
    assert "received 1,080.0 kWh and sent back 0.0" in statement
    assert "Piped heat 270.00" in statement
    priced = iesagg.load_results(tmp_path / "month")["priced_pipes"]
    assert set(priced["to"]) == {"=<b>Baths"}
