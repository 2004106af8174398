"""Meter registers: they are noticed, and read through resets and dropouts."""

import numpy as np
import pytest

from iesagg.errors import InputError
from iesagg.files import describe
from iesagg.files.totals import looks_like_a_total
from tests.files.exports import instants, offered, read, table

TIMES = instants("2025-06-10", 3, zone=None)
RISING = [7000 + 10 * i for i in range(72)]
TOTAL = "running_total = true"


def register(readings, title="kWh"):
    rows = (f"{t},{value}" for t, value in zip(TIMES, readings, strict=True) if value is not None)
    return table(f"time,{title}", rows)


def kw(folder, readings, settings=TOTAL, title="kWh"):
    case = read(folder, register(readings, title), settings, column=title, days=2)
    return case.series.shop.tolist()


def changed(place, *cells):
    return [*RISING[:place], *cells, *RISING[place + len(cells) :]]


STEADY = {
    "always rising": RISING,
    "one zero": changed(5, 0),
    "zeros": changed(5, 0, 0, 0),
    "a stale value": changed(9, 7020),
    "blanks": changed(5, "", "unavailable"),
    "absent rows": changed(5, None, None),
    "a reset": [*RISING[:20], *range(10, 530, 10)],
    "a new meter": [*RISING[:20], *range(500, 1020, 10)],
    "a reset each midnight": [10 * t.hour for t in TIMES],
}


@pytest.mark.parametrize("form", STEADY)
def test_a_steady_ten_kw(tmp_path, form):
    as_total, _ = offered(tmp_path, register(STEADY[form]), match="looks like", column="kWh")
    assert kw(tmp_path, STEADY[form], as_total) == pytest.approx([10] * 48)


def test_a_pv_register_rests_at_night(tmp_path):
    output = [5 if 9 <= t.hour < 15 else 0 for t in TIMES]
    lifetime = 41000 + np.cumsum([0, *output[:-1]])
    today = [5 * min(6, max(0, t.hour - 9)) for t in TIMES]
    for readings in lifetime, today:
        assert offered(tmp_path, register(readings), name="sun", column="kWh")[0] == TOTAL
        assert kw(tmp_path, readings) == output[:48]


def test_the_unit_and_the_scale_of_a_total(tmp_path):
    assert kw(tmp_path, RISING, title="Wh") == pytest.approx([0.01] * 48)
    assert kw(tmp_path, RISING, f"{TOTAL}\nscale = 0.001", "Wh") == pytest.approx([0.01] * 48)
    assert kw(tmp_path, RISING, f"{TOTAL}\nscale = 40") == [400] * 48
    assert 'unit = "kWh"' in offered(tmp_path, register(RISING, "v"), TOTAL, "names no unit")
    assert kw(tmp_path, RISING, "running_total = false") == RISING[:48]
    said = describe(read(tmp_path, register(changed(5, 0)), TOTAL, column="kWh"))
    assert "Lost readings, bridged evenly: 1" in said


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        (changed(5, 99999), "row 8.*falls from 99999 to 7060"),
        (changed(0, 0), "leaps from 0 to 7010"),
        (changed(5, "7 kV"), "row 7.*'7 kV' is not a number"),
        (changed(5, *[""] * 30), "over a day earlier"),
        ([*RISING[:48], *[None] * 24], "no value for 2025-06-11 23:00"),
        ([*RISING[:40], *[0] * 32], "no value for 2025-06-11 15:00"),
    ],
)
def test_readings_that_cannot_be_trusted(tmp_path, readings, message):
    with pytest.raises(InputError, match=message):
        kw(tmp_path, readings)


@pytest.mark.parametrize("seed", range(20))
def test_loads_are_told_from_their_totals(seed):
    random = np.random.default_rng(seed)
    sun = np.maximum(0, np.sin((TIMES.hour.to_numpy() - 6) * np.pi / 12))
    for load in random.random(72), sun * random.uniform(0.7, 1, 72), 5.0 * (sun > 0), 2 + sun:
        assert not looks_like_a_total(load)
        assert looks_like_a_total(random.uniform(0, 1e4) + load.cumsum())
