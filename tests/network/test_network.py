"""Power flows against PYPOWER and a line that can be solved on paper; losses; bad networks."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from pypower import api as pypower
from pytest import approx

from iesagg.case import make_case
from iesagg.errors import InputError
from iesagg.files import DATA
from iesagg.network import check_network, power_flow
from iesagg.network.flow import site_draw
from iesagg.network.matpower import COLUMNS, read_matpower
from iesagg.paper.firm_plans import firm_plan

TABLES = "bus", "gen", "branch"
#: 1 MVA base; a resistance of 0.1 pu and a rating of 800 kVA from the slack bus 7 to bus 3.
LINE = """
mpc.baseMVA = 1;
mpc.bus = [
  3 1 0 0 0 0;
  7 3 0 0 0 0;
];
mpc.branch = [
  7 3 0.1 0 0 0.8 0 0 0 0 1;
];
"""


def on_network(sites, text=None, price=0.3, fixed=(), **network):
    """``sites`` maps a name to its bus and its kW by hour, negative for PV."""
    devices, series = [], {"price": price}
    for name, (_, kw) in sites.items():
        for kind, sign in [("electric_load", 1), ("pv", -1)]:
            series[name + kind] = np.maximum(sign * np.array(kw), 0)
            devices.append({"site": name, "kind": kind, "power_kw": 1, "profile": name + kind})
    network = {"file": "own.m", **network} if text else network
    case = make_case(devices, series, fixed, network=network)
    placed = tuple(site.model_copy(update={"bus": sites[site.name][0]}) for site in case.sites)
    return dataclasses.replace(case, sites=placed, matpower=text)


def as_text(ppc):
    text = f"mpc.baseMVA = {ppc['baseMVA']};\n"
    for key in TABLES:
        rows = ";\n".join(" ".join(map(str, row)) for row in ppc[key])
        text += f"mpc.{key} = [\n{rows}\n];\n"
    return text


def reference_flow(ppc, sites, step):
    ppc = {**ppc, "bus": ppc["bus"].astype(float)}
    for bus, kw in sites.values():
        mw = kw[step] / 1000
        ppc["bus"][bus - 1, 2:4] += mw, max(mw, 0) * np.sqrt(1 / 0.95**2 - 1)
    result, solved = pypower.runpf(ppc, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    assert solved
    return result["bus"][:, 7], 1000 * result["branch"][:, 13:17]


def assert_like_pypower(result, ppc, sites):
    for step in (0, 11, 23):
        voltage, flows = reference_flow(ppc, sites, step)
        apparent = np.hypot(flows[:, ::2], flows[:, 1::2]).max(axis=1)
        assert result.voltage.iloc[step].to_numpy() == approx(voltage, abs=1e-7)
        assert result.table.loss_kw.iloc[step] == approx(flows[:, ::2].sum(), rel=1e-6)
        assert result.flow_kva.iloc[step].to_numpy() == approx(apparent, rel=1e-5, abs=1e-2)
    attributed = result.site_loss_kw.sum(axis=1) + result.background_loss_kw
    assert attributed.dropna().to_numpy() == approx(result.table.loss_kw.dropna().to_numpy())


def random_sites(buses, kw):
    rng = np.random.default_rng(0)
    return {f"S{i}": (bus, rng.uniform(-kw, kw, 24)) for i, bus in enumerate(buses)}


def test_the_bundled_file_is_pypowers_case57():
    file = read_matpower((DATA / "ieee57.m").read_text(), "ieee57")
    ppc = pypower.case57()
    assert file.base_mva == 100
    for key in TABLES:
        names, places = list(COLUMNS[key]), list(COLUMNS[key].values())
        assert np.array_equal(getattr(file, key)[names], ppc[key][:, places])


def test_the_bundled_feeder_agrees_with_pypower():
    ppc = pypower.case57()
    ppc["baseMVA"], ppc["gen"] = 10.0, ppc["gen"][:1]
    ppc["gen"][0, 5], ppc["bus"][1:, 1], ppc["bus"][:, 2:6], ppc["branch"][:, [4, 8]] = 1, 1, 0, 0
    sites = random_sites([1, 3, 3, 12, 26, 32, 50], 900)
    result = power_flow(on_network(sites))
    assert_like_pypower(result, ppc, sites)
    assert result.background_loss_kw.to_numpy() == approx(0, abs=1e-6)
    assert (result.site_loss_kw.S0 == 0).all()  # at the slack bus
    assert (len(result.buses), len(result.branches)) == (57, 80)
    assert result.branches.rating_kva.isna().all()


@pytest.mark.parametrize("held", [True, False])
def test_an_own_file_keeps_its_taps_shunts_charging_loads_and_generators(held):
    ppc = pypower.case57()
    if not held:
        ppc["bus"][1:, 1] = 1
    ppc["gen"][2, 7] = 0  # A generator that is off holds nothing.
    ppc["branch"][18, 9], ppc["bus"][9, 4] = 3.0, 2.0  # a phase shifter, and a shunt that draws
    ppc["branch"][5, 10] = 0
    sites = random_sites([8, 18, 31], 4000)
    result = power_flow(on_network(sites, as_text(ppc), slack_voltage_pu=1.04))
    ppc["branch"] = np.delete(ppc["branch"], 5, axis=0)
    assert_like_pypower(result, ppc, sites)
    assert ["hold the voltage at 5 of" in note for note in result.notes] == [True] * held


def behind_a_transformer(degrees, held):
    """A ring of three buses hangs on the slack bus by a transformer. Bus 3 has a generator."""
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 10, 1, 1.1, 0.9], (4, 1))
    bus[:, 0], bus[:, 1] = [1, 2, 3, 4], [3, 1, 2 if held else 1, 1]
    gen = [[at, mw, 0, 9, -9, 1, 10, 1, 9, 0, *[0] * 11] for at, mw in [(1, 0), (3, 0.5)]]
    lines = [
        [a, b, 0.02, 0.03, 0, 0, 0, 0, 0, 0, 1, -360, 360] for a, b in [(2, 3), (3, 4), (4, 2)]
    ]
    branch = [[1, 2, 0.005, 0.05, 0, 0, 0, 0, 1, degrees, 1, -360, 360], *lines]
    return {
        "version": "2",
        "baseMVA": 10,
        "bus": bus,
        "gen": np.array(gen),
        "branch": np.array(branch),
    }


@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize("degrees", [30, -30, 90, 150, 180, 330])
def test_a_transformers_phase_shift_turns_the_voltages_and_changes_nothing_else(degrees, held):
    """The file's angles are all zero. PYPOWER finds the true flow only from turned ones."""
    ppc, sites = behind_a_transformer(degrees, held), random_sites([3, 4], 2000)
    result = power_flow(on_network(sites, as_text(ppc)))
    unshifted = power_flow(on_network(sites, as_text(behind_a_transformer(0, held))))
    assert result.voltage.to_numpy() == approx(unshifted.voltage.to_numpy(), abs=1e-8)
    assert result.site_loss_kw.to_numpy() == approx(unshifted.site_loss_kw.to_numpy(), abs=1e-4)
    ppc["bus"][1:, 8] = -degrees
    assert_like_pypower(result, ppc, sites)


@pytest.mark.parametrize("name", ["case57", "case118", "case300"])
def test_large_networks_behind_phase_shifts_keep_their_flow(name):
    """Turning every second bus by 150 degrees, and each branch to match, is the same network."""
    ppc = getattr(pypower, name)()
    ppc["bus"], ppc["branch"] = ppc["bus"].astype(float), ppc["branch"].astype(float)
    sites = random_sites([3], 1000)
    before = power_flow(on_network(sites, as_text(ppc)))
    ppc["branch"][:, 9] += 150 * (ppc["branch"][:, 0] % 2 - ppc["branch"][:, 1] % 2)
    after = power_flow(on_network(sites, as_text(ppc)))
    assert before.table.converged.all()
    assert after.voltage.to_numpy() == approx(before.voltage.to_numpy(), abs=1e-7)


def test_a_dc_line_is_refused_only_while_it_is_in_service():
    text = LINE + "mpc.dcline = [7 3 0 0.1 0.1; 7 3 STATUS 0.2 0.2];\nmpc.dclinecost = [2 0];"
    assert check_network(on_network({"A": (3, [1])}, text.replace("STATUS", "0")))
    for active in text.replace("STATUS", "1"), text.replace("STATUS", "0") + "mpc.dcline(2, 3) = 1":
        with pytest.raises(InputError, match="own.m, mpc.dcline row 2: a DC line.*status 0"):
            check_network(on_network({"A": (3, [1])}, active))


def test_generators_hold_case30_up_through_large_swings_until_no_flow_exists():
    ppc, sites = pypower.case30(), {"A": (30, [0] * 11 + [30_000] + [0] * 10 + [1e7, -60_000])}
    result = power_flow(on_network(sites, as_text(ppc)))
    assert result.table.min_voltage_pu.iloc[0] == approx(0.961, abs=5e-4)
    assert list(np.flatnonzero(~result.table.converged)) == [22]
    assert_like_pypower(result, ppc, sites)


def test_a_slack_voltage_that_the_setting_overrules_is_noted():
    note, _ = check_network(on_network({"A": (3, [1])}, as_text(pypower.case14()))).notes
    assert "bus 1 a voltage of 1.06 pu" in note and note.endswith("which is 1.")


def test_a_slack_bus_whose_generator_is_off_hands_over_as_in_pypower():
    ppc, sites = pypower.case30(), random_sites([1, 8, 30], 4000)
    ppc["gen"][0, 7], ppc["bus"][0, 2] = 0, 5.0
    result = power_flow(on_network(sites, as_text(ppc)))
    assert_like_pypower(result, ppc, sites)
    assert list(result.buses.index[result.buses.slack]) == [2]
    assert "slack bus 1 is in service, so bus 2 is the slack bus" in result.notes[0]
    ppc["bus"][21, 1] = 3  # A second slack bus comes before any of type 2.
    assert_like_pypower(power_flow(on_network(sites, as_text(ppc))), ppc, sites)


def test_each_island_has_its_own_slack_bus():
    text = LINE.replace("0;\n]", "0; 1 3 0 0 0 0; 2 1 0 0 0 0]")
    text = text.replace("1;\n]", "1; 1 2 0.1 0 0 0 0 0 0 0 1]")
    result = power_flow(on_network({"A": (3, [900]), "B": (2, [-1100])}, text, power_factor=1))
    assert result.voltage.iloc[0].to_dict() == approx({3: 0.9, 7: 1, 1: 1, 2: 1.1})
    assert result.site_loss_kw.iloc[0].to_dict() == approx({"A": 100, "B": 100})


def test_base_mva_makes_a_scale_model():
    text = as_text(pypower.case9())
    large = power_flow(on_network({"A": (5, [9000])}, text))
    small = power_flow(on_network({"A": (5, [90])}, text, base_mva=1))
    assert small.voltage.to_numpy() == approx(large.voltage.to_numpy())
    assert 100 * small.table.loss_kw.to_numpy() == approx(large.table.loss_kw.to_numpy())
    assert small.branches.rating_kva.iloc[0] == approx(2500)


def test_one_line_on_paper():
    """V (1 - V) = 0.1 P. So 900 kW gives 0.9 pu and -1100 kW gives 1.1 pu; both lose 100 kW."""
    result = power_flow(on_network({"A": (3, [0, 900, -1100] + [0] * 21)}, LINE, power_factor=1))
    assert result.voltage[3].to_numpy()[:3] == approx([1, 0.9, 1.1])
    assert result.table.loss_kw.to_numpy()[:3] == approx([0, 100, 100], abs=1e-4)
    found = [
        (v.time.hour, v.place, v.kind, v.value, v.limit) for v in result.violations.itertuples()
    ]
    assert found == [
        (1, "bus 3", "undervoltage", approx(0.9), 0.95),
        (1, "branch 1 (7-3)", "overload", approx(1000), 800),
        (2, "bus 3", "overvoltage", approx(1.1), 1.05),
        (2, "branch 1 (7-3)", "overload", approx(1100), 800),
    ]


def test_a_site_that_relieves_the_line_is_credited():
    sites = {"A": (3, [900]), "B": (3, [450]), "PV": (3, [-450])}
    result = power_flow(on_network(sites, LINE, power_factor=1))
    assert result.site_loss_kw.iloc[0].to_dict() == approx({"A": 100, "B": 50, "PV": -50})


@pytest.mark.parametrize("kw", [[100, 5000], [5000]])
def test_a_step_beyond_the_lines_reach_is_reported(kw):
    """No voltage carries more than 2500 kW over this line."""
    result = power_flow(on_network({"A": (3, kw)}, LINE))
    failed = np.resize(kw, 24) > 2500
    assert list(result.table.converged) == list(~failed)
    for values in (result.table.loss_kw, result.table.min_voltage_pu, result.site_loss_kw.A):
        assert list(values.isna()) == list(failed)
    assert list(result.violations.time) == list(result.table.index[failed])
    assert set(result.violations.kind) == {"not converged"}


def test_members_follow_the_plan_and_share_its_curtailment():
    sites = {"Plant": (2, [-300]), "In": (3, [-100]), "Out": (4, [-50])}
    case = on_network(sites, price=[-0.1, 0.3], fixed=["Plant"])
    schedule = pd.DataFrame({"In": -60.0}, case.times)
    grid = pd.DataFrame({"curtailed_kw": 200.0}, case.times)
    plan = dataclasses.replace(firm_plan(case, ["In"]), schedule=schedule, grid=grid)
    assert site_draw(case).to_numpy()[:2] == approx(np.array([[0, 0, 0], [-300, -100, -50]]))
    assert site_draw(case, plan).to_numpy()[:2] == approx(
        np.array([[-150, -10, 0], [-150, -10, -50]])
    )
    loss, alone = power_flow(case, plan).table.loss_kw, power_flow(case).table.loss_kw
    assert loss.iloc[0] > alone.iloc[0] and loss.iloc[1] < alone.iloc[1]


def test_matlab_syntax_that_real_files_use():
    text = """function mpc = x\r\n%{\r\nmpc.baseMVA = 5;\r\n%}\r\nmpc.baseMVA = 1e0  % it's MVA\r
    mpc.bus = [3, 1, 0, 0, 0, 0, Inf; 7 3 0 0 ... more\r\n 0 0 -Inf\r\n 9 4 0 0 0 0 0]\r
    mpc.bus_name = {'a'; 'b'}; mpc.gen = []; mpc.gencost = [1 2];\r
    mpc.branch = [ %% [pu]\r\n 7 3 .1 0 0 0.8 0 0 0 0 1\r\n 3 9 1 1 0 0 0 0 0 0 1];"""
    ours, plain = (check_network(on_network({"A": (3, [1])}, t)) for t in (text, LINE))
    assert ours.buses.equals(plain.buses) and ours.branches.equals(plain.branches)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("mpc.baseMVA = 1;", "", "sets mpc.baseMVA once"),
        ("baseMVA = 1", "baseMVA = 0", "above zero"),
        ("mpc.branch", "mpc.lines", "mpc.branch must be given once"),
        ("1;\n];", "1;\n] / 16;", "mpc.branch must be given once"),
        ("1;\n];", "1;\n];\nmpc.branch(:, 3) = f(1);", "line 10: .*changes mpc.branch"),
        ("0.1", "1/0", r"mpc.branch row 1, r: '1/0' is not a finite"),
        ("0.1", "1e-200", "row 1: a value is far too large or too small"),
        ("1;\n];", "1;", "line 7: a bracket is never closed"),
        ("3 1 0", "3.5 1 0", "row 1, bus: '3.5' is not a whole"),
        ("7 3 0 0 0 0", "7 3 0 0", "mpc.bus row 2: 4 columns where 6"),
        ("3 1 0", "7 1 0", "row 2: this bus number is used twice"),
        ("3 1 0", "3 3 0", "exactly one slack bus .* has 2"),
        ("7 3 0 0", "7 1 0 0", "exactly one slack bus .* has 0"),
        ("7 3 0.1", "7 4 0.1", "row 1: one of its buses is not in"),
        ("7 3 0.1", "7 7 0.1", "to itself"),
        ("0.1", "0", "both zero"),
        ("mpc.branch", "mpc.gen = [7 0 0 0 0 1 1 0]; mpc.branch", "no generator at slack bus 7"),
        ("0 1;", "0 0;", "no branch is in service"),
        ("  3 1 0", "5 1 0 0 0 0; 3 1 0", "joins the slack bus to bus 5"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(old, new, message):
    with pytest.raises(InputError, match=f"own.m.*{message}"):
        check_network(on_network({"A": (3, [1])}, LINE.replace(old, new)))


@pytest.mark.parametrize("bus, message", [(None, "A has no bus"), (58, "A is at bus 58")])
def test_every_site_needs_a_bus_of_the_network(bus, message):
    with pytest.raises(InputError, match=message):
        check_network(on_network({"A": (bus, [1])}))


def test_a_case_may_have_no_network():
    case = on_network({"A": (None, [1])}).replace(network=None)
    assert check_network(case) is None
    with pytest.raises(InputError, match="no network"):
        power_flow(case)
