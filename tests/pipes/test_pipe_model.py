"""Pipes in the one model: their costs, against paper and PyPSA, and the input that they refuse."""

import numpy as np
import pytest
from pytest import approx

import iesagg
from benchmarks.pypsa_cluster import pypsa_cluster_cost
from iesagg import Infeasible, InputError, Operation
from iesagg.case.likely_slips import slips
from iesagg.planning.benders import GroupCosts
from iesagg.questions.cautions import cautions
from iesagg.sharing.conditions import Conditions
from iesagg.sharing.groups import Group
from tests.coalitions import subsets
from tests.examples import device, hours, tiny
from tests.pipes.cases import BATHS, OPTIONAL, TARIFF, WORKS, engine_and_boiler, pipe, with_pipes

#: The engine's gas and the boiler's, a day.
ALONE = 24 * (100 * 0.5 + 72 * 0.25)


def of_pipe(outcome, column):
    return outcome.dispatch.query("kind == 'heat_pipe'")[column].to_numpy()


@pytest.mark.parametrize(("ends", "sign"), [(("Works", "Baths"), 1), (("Baths", "Works"), -1)])
def test_what_arrives_saves_gas_whoever_owns_the_pipe(ends, sign):
    outcome = Operation(engine_and_boiler(pipe(50, *ends, cost_per_kwh=0.01))).solve()
    assert of_pipe(outcome, "sent_kw") == approx(sign * 50)
    assert outcome.cost_per_day == approx(ALONE - 24 * (45 * 0.25 - 50 * 0.01))


def test_a_site_alone_has_no_pipe_and_pays_for_none():
    case = engine_and_boiler(pipe(50), pipe(50, capital_cost=1, **OPTIONAL))
    alone = iesagg.baselines(case)
    assert alone.cost_per_day.to_dict() == approx({"Works": 1200, "Baths": 432})
    assert of_pipe(alone, "carried_kw") == approx(0)


def test_hydrogen_passes_too():
    """Electrolysis at 0.8 takes 1.25 kWh for a kWh, and at 0.5 it takes 2."""
    case = tiny(
        device("electrolyser", 50, "A", efficiency=0.8),
        device("hydrogen_pipe", 4, "A", to="B"),
        device("electrolyser", 50, "B", efficiency=0.5),
        device("hydrogen_load", 10, "B"),
    )
    assert Operation(case).solve().cost_per_day == approx(24 * (4 * 1.25 + 6 * 2))


def burner(price, **of_pipe):
    """A site whose electric boiler would earn by making heat, if the price is negative."""
    return tiny(
        device("electric_boiler", 100, "Works"),
        device("pv", 100, "Works"),
        pipe(50, **of_pipe),
        device("thermal_tank", 1, "Baths", energy_kwh=1),
        price=price,
        tariff={"export_price": -5},
    )


def test_a_pipe_does_not_burn_off_a_surplus_that_is_free_to_curtail():
    outcome = Operation(burner(price=1)).solve()
    assert of_pipe(outcome, "carried_kw") == approx(0, abs=1e-6)
    assert outcome.grid["curtailed_kw"].to_numpy() == approx(100)


def test_a_pipe_runs_both_ways_only_where_that_pays_and_is_allowed():
    case = burner(price=hours(1, h3=-1))
    case = case.with_devices(case.devices.assign(energy_kwh=[None, None, None, 0]))
    found = iesagg.plan(case)
    assert found.plan.savings_per_day == approx(5)  # A tenth of 50 kW is lost, for an hour.
    assert of_pipe(found.plan, "carried_kw") == approx(hours(0, h3=50), abs=1e-6)
    assert "out and back" in cautions(case, found.plan)[0]
    one_way = case.with_devices(case.devices.assign(exclusive=[None, None, True, None]))
    assert Operation(one_way).solve().cost_per_day == approx(0, abs=1e-6)


def test_a_pipe_is_no_sink_once_its_far_end_has_left():
    costs = GroupCosts.of(Conditions(burner(price=-1)))
    works = Group.of(costs.case, ["Works"])
    costs.solve([works])
    assert costs.solved[works].cost == approx(0, abs=1e-3)  # Out and back would earn 120.


@pytest.mark.parametrize(("days", "optional"), [(1, False), (2, True)])
def test_every_cut_is_a_floor_under_every_group_and_touches_its_own(days, optional):
    case = with_pipes(3, days=days, optional=optional)
    groups = [Group.of(case, members) for members in subsets(case.candidates) if members]
    truth = {group: Operation(case, group.members).solve().cost_per_day for group in groups}
    for order in groups, groups[::-1]:
        costs = GroupCosts.of(Conditions(case))
        costs.solve(order)
        for group, appraisal in costs.solved.items():
            cut = appraisal.cut.total()
            assert appraisal.cost == approx(truth[group], abs=1e-3)
            assert cut.at(group) == approx(truth[group], abs=1e-3)
            assert all(cut.at(other) <= truth[other] + 1e-3 for other in groups)


def test_against_pypsas_links():
    """The heat pipes are optional, and the cooling pipe is given. PyPSA's stores have no ramp."""
    pytest.importorskip("pypsa")
    case = with_pipes(1, days=2, optional=True)
    case = case.with_devices(case.devices.assign(ramp_kw_per_min=None))
    ours = Operation(case).solve()
    assert np.abs(of_pipe(ours, "sent_kw")).max() > 5
    assert ours.cost_per_day == approx(pypsa_cluster_cost(case, case.candidates), rel=1e-7)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (pipe(50, to="Bats"), "Device 5: .* 'Bats', which is not among the sites. Did you mean"),
        (pipe(50, to="works"), "Device 5: .* from 'Works' to itself"),
        (pipe(50, to="Town"), "Device 5: .* 'Town', a fixed site"),
        (pipe(50, site="Town"), "Device 5: a fixed site has only"),
        (pipe(50, to=None), "Device 5.* heat_pipe needs a far end"),
        (device("gas_boiler", 5, "Works", to="Baths"), "to does not apply to gas_boiler"),
    ],
)
def test_a_pipe_must_lead_to_another_candidate(row, message):
    with pytest.raises(InputError, match=message):
        engine_and_boiler(row, device("electric_load", 1, "Town"))


def test_every_site_must_be_able_to_stand_alone():
    case = tiny(*WORKS, pipe(100), BATHS[0], tariff=TARIFF)
    with pytest.raises(Infeasible, match="Baths cannot meet its heat .* Pipes do not count here"):
        iesagg.plan(case)


def test_a_pipe_to_a_site_with_no_use_for_it_is_pointed_out():
    case = engine_and_boiler(pipe(50), device("cooling_pipe", 5, "Baths", to="Works"))
    assert [slip for slip in slips(case) if "pipe" in slip] == [
        "Baths, cooling_pipe: nothing else at Baths makes, uses or passes on cooling."
    ]


def test_the_far_end_is_read_as_people_write_it(tmp_path):
    (tmp_path / "case.toml").write_text(
        "[period]\nstart = 2025-01-01\ndays = 1\n[series.price]\ndaily = { '00:00' = 1 }"
    )
    (tmp_path / "sites.csv").write_text("name\nNA\n7\n")
    (tmp_path / "devices.csv").write_text(
        "Site;Kind;Power_kW;To\n7;Heat pipe;5; na\nNA;heat_pipe;5;7\n"
        "NA;electric_boiler;5;-\n7;electric_boiler;5;NA\n7;electric_boiler;5;0\n"
    )
    case = iesagg.load_case(tmp_path)
    assert [(owner, pipe.to) for owner, pipe in case.pipes] == [("NA", "7"), ("7", "NA")]


def test_the_papers_method_stops_at_pipes_unless_asked_to_drop_them():
    case = engine_and_boiler(pipe(50, site="Operator"), pipe(50, "Operator", "Works"))
    with pytest.raises(InputError, match="pipes"):
        iesagg.run(case)
    simple = case.simplified()
    assert (simple.candidates, simple.pipes) == (("Works", "Baths"), [])
