"""Arithmetic in MATPOWER files is followed or refused; any text gives a case or an error."""

import random
import re

import numpy as np
import pytest
from pytest import approx
from test_network import on_network

from iesagg.errors import InputError
from iesagg.network import matlab, power_flow
from iesagg.network.matpower import MOST_CODE, read_matpower

#: On 10 kV and 2 MVA, one per unit is 50 ohms.
TABLES = """function mpc = feeder  % in ohms and kW
mpc.version = '2';
mpc.baseMVA = 4/2;
mpc.bus = [
  1 3   0   0 0 0 1 1 0 sqrt(100);
  2 1 900 100 0 0 1 1 0 10;
  3 2  50   0 0 0 1 1 0 10;
];
mpc.gen = [1 0 0 9 -9 1 1 1; 3 0.1 0 9 -9 1 1 1];
mpc.branch = [
  1 2 5 2.5 0 0 0 0 0 0 1;
  2 3 1 2.0 0 0 0 0 0 0 1;
];
mpc.bus_name = {'50% [off'; 'it''s'; "#3"};
"""
CONVERTED = f"""{TABLES}
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV] = idx_bus;
volts = mpc.bus(1, BASE_KV) * 1e3;
va = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / va);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def test_ohms_and_kilowatts_are_converted():
    file = read_matpower(CONVERTED, "own.m")
    assert file.base_mva == 2
    assert file.branch[["r", "x"]].to_numpy() == approx(np.array([[0.1, 0.05], [0.02, 0.04]]))
    assert file.bus[["Pd", "Qd"]].to_numpy()[1] == approx([0.9, 0.1])


@pytest.mark.parametrize(
    "code, expected",
    [
        ("pf = 0.8; mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));", [0, 540, 30]),
        ("mpc.bus(2:3, 3:4) = mpc.bus(2:3, 3:4) ./ 10", [0, 10, 0]),
        ("mpc.bus(:, 4) = mpc.bus(:, 3) .* mpc.bus(:, 1)", [0, 1800, 150]),
        ("a = 1; a = -2^2; mpc.bus(3, QD) = a", [0, 100, -4]),
        ("if x, mpc.gen(k, QMAX) = f(k); end, mpc.bus(1, QD) = 7;", [7, 100, 0]),
        ("mpc.gencost(:, 5) = f(3); disp(mpc.bus'); % mpc.bus(:, QD) = 1", [0, 100, 0]),
    ],
)
def test_plain_arithmetic_is_followed(code, expected):
    assert list(read_matpower(TABLES + code, "own.m").bus.Qd) == approx(expected)


@pytest.mark.parametrize(
    "code",
    [
        "if heavy\n mpc.bus(:, PD) = 0;\nend",
        "if heavy mpc.bus(:, PD) = 0; end",
        "a = 1; if heavy, a = 2; end; mpc.bus(:, PD) = a;",
        "a = 1; [a, b] = f(); mpc.bus(:, PD) = a;",
        "a = 1; a += 1; mpc.bus(:, PD) = a;",
        "return; mpc.bus(:, PD) = 0;",
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, PD) /= 1000;",
        "mpc.bus(2, :) = [];",
        "mpc.bus(4, PD) = 1;",
        "mpc.bus(0, PD) = 1;",
        "mpc.bus(:, PD) = mpc.bus(:, PD) * mpc.bus(:, QD);",
        "mpc.bus(:, PD) = 2^3^2;",
        "mpc.gen(:, QMAX) = f(1); mpc.gen(:, QG) = mpc.gen(:, QMAX);",
        "mpc.bus(:, PD) = print(1);",
        "mpc.bus(:, PD) = 1;" * (MOST_CODE + 1),
    ],
    ids=lambda code: code[:50],
)
def test_other_code_is_refused_rather_than_misread(code):
    with pytest.raises(InputError, match=r"own.m, line 1[56]: the file changes mpc.* savecase"):
        read_matpower(TABLES + code, "own.m")


def test_code_that_divides_by_zero_is_named():
    with pytest.raises(InputError, match="row 2, Pd: the code leaves it not a finite"):
        read_matpower(TABLES + "mpc.bus(2, PD) = 1 / 0", "own.m")


def test_the_work_on_code_is_bounded(monkeypatch):
    parsed, parse = [], matlab.parse
    monkeypatch.setattr(matlab, "parse", lambda text: parsed.append(text) or parse(text))
    read_matpower(TABLES + "a = mpc.bus(:, 1) * 2;\n" * 10 * MOST_CODE, "own.m")
    assert len(parsed) < 2 * MOST_CODE


PIECES = [
    *"[](){};,:'\"%#=\n\r\t\0\v.^*/-+é٣", "", "...", "%{\n", "\n%}\n", "mpc", "mpc.bus",
    "0", "1", "2", "3", "4", "-1", "1e14", "1e-14", "1e308", "1e-308", "NaN", "Inf", "9" * 400,
    "if", "end", "1j", "True", "None", "span", "(" * 250, "-" * 250, "mpc.gen(:, :)", "mpc.baseMVA",
]  # fmt: skip


def mutant(seed):
    rng, words = random.Random(seed), re.findall(r"[\w.]+|\W", CONVERTED)
    numbers = [at for at, word in enumerate(words) if word[0].isdigit()]
    for _ in range(rng.randint(1, 3)):
        at = rng.choice(numbers if seed % 2 else range(len(words)))
        words[at] = rng.choice(rng.choice([PIECES, [words[at] for at in numbers]]))
    return "".join(words)


@pytest.mark.filterwarnings("error")
def test_any_text_gives_flows_or_a_clear_error():
    outcomes = set()
    for seed in range(100):
        try:
            result = power_flow(on_network({"A": (2, [10, -10])}, mutant(seed)))
        except InputError as error:
            assert "own.m" in str(error) and len(str(error)) < 300, seed
            outcomes.add("refused")
        else:
            assert list(np.isfinite(result.table.loss_kw)) == list(result.table.converged), seed
            outcomes.add("solved")
    assert outcomes == {"refused", "solved"}
