"""A signed plan with pipes: settled by their meters, stressed, scheduled and backtested."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import iesagg
from iesagg import InputError
from tests.examples import device
from tests.pipes.cases import OPTIONAL, engine_and_boiler, pipe, with_pipes
from tests.replay import replay_site

CENT = 0.0051
NO_FLOOR = {"min_gain_share": 0}


@pytest.fixture(scope="module")
def signed():
    """The Works send 50 kW, of which 45 arrive, at 0.25. The spare pipe is not built."""
    spare = pipe(10, capital_cost=1000, name="spare", **OPTIONAL)
    return iesagg.plan(engine_and_boiler(pipe(50), spare, cluster=NO_FLOOR))


def settled(signed, pipes):
    return iesagg.settle(signed.flows, signed.case, signed, pipes)


def test_a_plans_own_files_settle_to_its_items(tmp_path):
    case = with_pipes(1, days=2, optional=True)
    found = iesagg.plan(case, case.candidates)
    iesagg.write_results(found, tmp_path)
    statement = iesagg.settle(tmp_path / "flows.csv", case, tmp_path, tmp_path / "pipes.csv")
    table = statement.table
    items = ["energy", "heat", "cooling"]
    assert table[["heat", "cooling"]].abs().max().min() > 1
    assert table[items].to_numpy() == approx(2 * found.items["bill"][items].to_numpy(), abs=CENT)
    assert table["operating"].abs().max() < 0.05


def test_the_far_end_pays_for_what_the_meter_recorded(signed):
    """For an hour, 20 kW went back instead. The Baths are paid for those, at the same price."""
    read = signed.pipe_flows[["time", "site", "device"]].assign(sent_kw=[-20] + [50] * 23)
    statement = settled(signed, read)
    paid = 0.25 * (23 * 45 - 20)
    assert statement.table["heat"].to_dict() == approx({"Works": -paid, "Baths": paid})
    assert statement.table.sum().sum() == approx(statement.invoice.sum())
    assert statement.pipes.iloc[0, -3:].tolist() == approx([23 * 45, 20, paid])
    assert not statement.cautions
    assert "check the unit" in settled(signed, read.assign(sent_kw=50_000)).cautions[0]


def test_a_file_of_readings_as_people_save_it(signed, tmp_path):
    rows = [f"{time:%Y-%m-%d %H:%M};works;Heat pipe;0,0405" for time in signed.case.times]
    (tmp_path / "heat.csv").write_text("\n".join(["Time;Site;Device;Sent (MWh)", *rows]))
    table = settled(signed, tmp_path / "heat.csv").table
    assert table.loc["Baths", "heat"] == approx(24 * 40.5 * 0.9 * 0.25)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda read: None, "heat_pipe of Works, whose readings are missing"),
        (lambda read: read.drop(index=5), "Works's heat_pipe.*2025-01-01 05:00"),
        (lambda read: read.assign(sent_kw=[None] + [50] * 23), "never taken as zero"),
        (lambda read: pd.concat([read, read.iloc[[3]]]), "rows 4 and 25 are both"),
        (lambda read: read.assign(device="spare", sent_kw=0), "no readings for Works's heat_pipe"),
        (lambda read: read.assign(device="spare"), "a flow in Works's spare, which cannot"),
        (lambda read: read.assign(device="pipe"), "row 1: Works owns no pipe 'pipe'"),
        (lambda read: read.assign(site="Baths", to="Works"), "row 1: Baths owns no pipe"),
        (lambda read: read.assign(to="Pool"), "row 1: the heat_pipe leads to Baths, not to"),
    ],
)
def test_faulty_readings_are_refused(signed, change, message):
    with pytest.raises(InputError, match=message):
        settled(signed, change(signed.pipe_flows))


def test_without_a_plan_only_given_pipes_can_be_settled(signed):
    with pytest.raises(InputError, match="has no price.* Settle with the plan"):
        iesagg.settle(signed.flows, signed.case, pipes=signed.pipe_flows)
    given = iesagg.settle(signed.flows, engine_and_boiler(pipe(50)), pipes=signed.pipe_flows)
    assert given.table.loc["Baths", "heat"] == approx(270)


def test_the_rent_follows_the_price_of_gas_under_stress(signed):
    case = signed.case.replace(scenarios={"cold": {"scale": {"gas_price": 1.2}}})
    gains = iesagg.stress(case, signed).table["gain_per_day"]["cold"]
    assert gains.to_dict() == approx({"Works": 1.2 * 270, "Baths": 0}, abs=CENT)


def with_history(*devices):
    """Two days, and the weeks before them, in which the Baths need 10 kW more at random."""
    times = pd.date_range("2024-12-01", "2025-01-04", freq="h")
    noisy = pd.Series(np.random.default_rng(0).random(len(times)), times)
    steady = pd.Series(1.0, times)
    load = device("heat_load", 10, "Baths", profile="noisy")
    return engine_and_boiler(
        load,
        *devices,
        price=steady,
        series={"noisy": noisy, "flat": steady},
        period={"days": 2},
        cluster=NO_FLOOR,
    )


def test_a_backtest_runs_the_pipe_and_bills_its_heat():
    case = with_history(pipe(50, capital_cost=100, **OPTIONAL))
    found = iesagg.backtest(case, plan=iesagg.plan(case))
    assert found.table["savings_per_day"].to_numpy() == approx(270 - 10, abs=CENT)
    gains = found.settlement["gain_per_day"].to_dict()
    assert gains == approx({"Works": 270 - 10, "Baths": 0}, abs=CENT)


def test_a_schedule_sends_what_the_far_end_needs():
    case = with_history(pipe(95))
    planned = iesagg.schedule(case, iesagg.plan(case), "2025-01-01 00:00")
    rows = planned.dispatch.query("kind == 'heat_pipe'")
    assert 0.9 * rows["sent_kw"].iloc[0] == approx(72 + 10 * case.series["noisy"].iloc[0])
    replay_site(planned.case, "Works", planned.dispatch, pipes=rows.assign(to="Baths"))


@pytest.mark.parametrize(("power_kw", "price"), [(50, 0.25), (120, 0)])
def test_a_schedule_writes_the_price_of_heat(power_kw, price, tmp_path):
    """The boiler makes the last kWh if the pipe is full. Otherwise the engine has it to spare."""
    case = with_history(pipe(power_kw))
    iesagg.write_results(iesagg.schedule(case, iesagg.plan(case), "2025-01-01 00:00"), tmp_path)
    pipes = iesagg.load_results(tmp_path)["pipes"]
    assert list(pipes) == ["time", "site", "device", "to", "sent_kw", "price"]
    assert pipes["price"].to_numpy() == approx(price, abs=1e-6)
