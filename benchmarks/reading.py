"""Reading a case should take time in proportion to the size of its files."""

import pandas as pd

import iesagg
from benchmarks.measure import Rows, folder, timed


def _export(shape: str, values: int) -> tuple[str, str]:
    """A made-up meter file with about this many values, and the settings that read it."""
    meters = 50 if shape == "long, 50 meters" else 1
    zone = "Europe/Berlin" if shape == "local clock" else None
    times = pd.date_range("2015-01-01", periods=values // meters, freq="15min", tz=zone)
    stamps = times.strftime("%Y-%m-%d %H:%M")
    if shape == "one row a day":
        header = "Date," + ",".join(stamp[-5:] for stamp in stamps[:96])
        return "\n".join([header, *(stamp[:10] + ",1.5" * 96 for stamp in stamps[::96])]), ""
    rows = (f"{stamp},M{meter},1.5" for stamp in stamps for meter in range(meters))
    settings = f'timezone = "{zone}"' if zone else 'where = { Meter = "M0" }' * (meters > 1)
    return "\n".join(["time,Meter,load", *rows]), settings


def reading(sizes: tuple[int, int] = (50_000, 500_000)) -> Rows:
    """`load_case` on each layout of export, at two sizes."""
    rows: Rows = [
        (
            "Layout of the file",
            *(f"{size:,} values" for size in sizes),
            "Time for each value, large file ÷ small",
        )
    ]
    for shape in "plain", "local clock", "long, 50 meters", "one row a day":
        seconds = []
        for size in sizes:
            case, (text, settings) = folder(), _export(shape, size)
            (case / "meter.csv").write_text(text)
            (case / "sites.csv").write_text("name\nA\n")
            (case / "devices.csv").write_text(
                "site,kind,power_kw,profile\nA,electric_load,1,load\n"
            )
            (case / "case.toml").write_text(
                "[period]\nstart = 2015-01-01\ndays = 1\n[series.price]\ndaily = 1\n"
                f'[series.load]\nfile = "meter.csv"\nunit = "kW"\n{settings}'
            )
            read, taken = timed(iesagg.load_case, case)
            assert (read.series.load == 1.5).all()
            seconds.append(taken)
        ratio = (seconds[1] / sizes[1]) / (seconds[0] / sizes[0])
        rows.append((shape, *(f"{taken:.2f} s" for taken in seconds), f"{ratio:.2f}"))
    return rows
