"""The readings that `settle` is given, as people save them, and its command."""

import pandas as pd
import pytest
from typer.testing import CliRunner

import iesagg
from iesagg.cli import app
from iesagg.files.metered import read_metered

TOML = "[period]\nstart = 2025-10-26\ndays = 1\n{period}\n[series.price]\ndaily = 0.5\n{more}"
HOURS = pd.date_range("2025-10-26", periods=24, freq="h")
KW = {"Café": [float(hour) for hour in range(24)], "Barn": [-1.5] * 24}


def rows(times=HOURS, kw=KW):
    lines = [f"{time},{site},{kw[site][k]}" for k, time in enumerate(times) for site in kw]
    return ["time,site,draw_kw", *lines]


def case_in(folder, period="", more=""):
    (folder / "case.toml").write_text(TOML.format(period=period, more=more), "utf-8")
    (folder / "sites.csv").write_text("name\nCafé\nBarn\n", "utf-8")
    return iesagg.load_case(folder, bare_sites=True)


def read(folder, lines, encoding="utf-8", members=None, **settings):
    (folder / "read.csv").write_text("\n".join(lines), encoding)
    return read_metered(folder / "read.csv", case_in(folder, **settings), members).draw


def test_an_export_in_wh_by_the_quarter_hour_with_decimal_commas(tmp_path):
    quarters = pd.date_range("2025-10-26", periods=96, freq="15min")
    lines = ["Readings of October", "Zeit;Site;Draw (Wh)"]
    for k, time in enumerate(quarters):
        for site, kw in KW.items():
            wh = 250 * kw[k // 4] + (0.5 if k % 2 else -0.5)
            lines.append(f"{time:%d.%m.%Y %H:%M};{site.upper()};{str(wh).replace('.', ',')}")
    draw = read(tmp_path, [*lines, "Total;;0"], "cp1252")
    assert draw.to_dict("list") == {site: pytest.approx(kw) for site, kw in KW.items()}


def test_a_workbook(tmp_path):
    table = pd.DataFrame(KW, HOURS).stack().rename_axis(["time", "site"]).rename("draw_kw")
    table.reset_index().to_excel(tmp_path / "read.xlsx", index=False)
    assert read_metered(tmp_path / "read.xlsx", case_in(tmp_path), None).draw.to_dict("list") == KW


def test_the_wall_clock_on_the_day_that_summer_time_ends(tmp_path):
    """The hour from 02:00 comes twice, and is no doubled row once the file's clock is known."""
    wall = HOURS.tz_localize("Etc/GMT-1").tz_convert("Europe/Berlin").tz_localize(None)
    zone = 'timezone = "Europe/Berlin"'
    with pytest.raises(iesagg.InputError, match=r"\[files.metered\]:\n  " + zone):
        read(tmp_path, rows(wall), period=zone)
    draw = read(tmp_path, rows(wall), period=zone, more=f"[files.metered]\n{zone}")
    assert draw.to_dict("list") == KW


def without(lines, part):
    return [line for line in lines if part not in line]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (without(rows(), "07:00:00,Barn"), "read.csv, site Barn has no value for 2025-10-26 07:00"),
        ([*rows()[:3], "2025-10-26 01:00,Café,", *rows()[4:]], "row 4 .* never taken as zero"),
        (without(rows(), "23:00:00,Barn"), "Barn has no value for 2025-10-26 23:00"),
        (without(rows(), "Barn"), "no readings for Barn"),
        ([*rows(), rows()[20]], "rows 21 and 50 are both the reading of Barn for 2025-10-26 09:00"),
        ([*rows(), "2025-10-26 09:00,Barn,7"], "rows 21 and 50 .* but differ"),
        ([*rows(), "2025-10-26 09:00,Bran,7"], "row 50: the case has no site 'Bran'. Did you mean"),
        (rows(HOURS - pd.Timedelta(days=365)), "covers 2024-10-26 .* --start and --days"),
    ],
)
def test_a_reading_that_is_missing_doubled_or_of_nobody_is_an_error(tmp_path, lines, message):
    with pytest.raises(iesagg.InputError, match=message):
        read(tmp_path, lines, members=["Café", "Barn"])


def test_no_setting_can_fill_a_gap(tmp_path):
    for line in "missing = 0", "hold = true":
        with pytest.raises(iesagg.InputError, match=line.split()[0]):
            case_in(tmp_path, more=f"[files.metered]\n{line}")


def test_the_results_never_replace_the_readings(tmp_path):
    case_in(tmp_path)
    (tmp_path / "read.csv").write_text("\n".join(rows()), "utf-8")

    def settle(name):
        words = ["settle", str(tmp_path / name), str(tmp_path), "--out", str(tmp_path)]
        return CliRunner().invoke(app, words)

    assert "Barn is paid 18.00" in settle("read.csv").output
    assert (tmp_path / "read.csv").read_text("utf-8").splitlines() == rows()
    assert "would replace" in str(settle("priced_flows.csv").exception)


def test_a_plans_flows_that_a_spreadsheet_has_saved_again(tmp_path):
    """Its dates may be read either way, so the setting that the error asks for must count."""
    times = pd.date_range("2025-10-06", periods=24, freq="h").strftime("%d/%m/%Y %H:%M")
    header, *body = rows(times)
    (tmp_path / "read.csv").write_text("\n".join([f"{header},price", *body]), "utf-8")
    case = case_in(tmp_path, more="[files.metered]\nday_first = true")
    case = case.replace(period={"start": "2025-10-06"})
    assert read_metered(tmp_path / "read.csv", case, None).draw.to_dict("list") == KW


@pytest.mark.parametrize("header", ["time,Café,Barn", "time,site,import_kw"])
def test_another_layout_is_told_what_is_needed(tmp_path, header):
    with pytest.raises(iesagg.InputError, match=r"has no column .* a row for each time and site"):
        read(tmp_path, [header, *rows()[1:]])
