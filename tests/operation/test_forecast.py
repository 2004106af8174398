"""Forecasts from history and from the user, and their correction."""

import numpy as np
import pandas as pd
import pytest

from iesagg import InputError, load_case
from iesagg.files import init_case
from iesagg.operating.backtest import backtest
from iesagg.operating.forecast import PERSISTENCE, Outlook, read_record
from tests.examples import device, tiny


def dated(*daily):
    """One value a day, the last of them on Wednesday 1 January 2025."""
    times = pd.date_range(end="2025-01-01 23:00", periods=24 * len(daily), freq="h")
    return pd.Series(np.repeat(daily, 24), times, float)


def site(**series):
    return tiny(
        device("electric_load", 1, profile="load"), device("pv", 1, profile="sun"), series=series
    )


def test_the_built_in_forecast_keeps_weekends_apart_except_for_the_weather():
    week = dated(1, 1, 1, 8, 8, 1, 1, 99)
    record = read_record(site(load=week, sun=week))
    assert dict(zip(record.names, record.forecast(0)[:, 0], strict=True)) == {
        "load": 1,
        "price": 1,
        "sun": 3,
    }


def test_too_little_history_says_what_would_do():
    with pytest.raises(InputError) as error:
        backtest(site(load=dated(1, 1, 1), sun=1))
    for words in ("7 days before 2025-01-01", "last 2", "Start on 2025-01-06", "load_forecast"):
        assert words in str(error.value)


def test_a_forecast_in_a_file_is_used_and_a_bad_one_names_its_row(tmp_path):
    path = init_case(tmp_path) / "series.csv"
    table = pd.read_csv(path).assign(pv_forecast=0.25)
    table.to_csv(path, index=False)
    record = read_record(load_case(tmp_path))
    assert record.supplied.sum() == 1 and (record.forecast(3)[record.supplied] == 0.25).all()
    for bad, cause in ((-1, "-1 is outside"), (np.nan, "")):
        table.loc[2200, "pv_forecast"] = bad
        table.to_csv(path, index=False)
        with pytest.raises(InputError, match=f"column 'pv_forecast', row 2202 .*{cause}"):
            read_record(load_case(tmp_path))


def test_a_forecast_that_always_runs_high_is_scaled_down():
    case = site(load=1, sun=0.3, sun_forecast=0.6)
    assert Outlook(read_record(case), 0, 1.0).unbiased[2] == pytest.approx(0.3, rel=0.01)


def test_the_present_error_fades():
    record = read_record(site(load=dated(*[1] * 7, 2), sun=0))
    today = Outlook(record, 0, 1.0).given(record.happened(0)[:, :6])
    assert today[0] == pytest.approx([2] * 5 + list(1 + PERSISTENCE ** np.arange(19)))
    assert (today[1] == 1).all() and (today[2] == 0).all()
