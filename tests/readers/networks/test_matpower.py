from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import fsolve
from support.networks import network_of, planned_flow, study_of

from nightplan import InputError, power_flow

CASE = """function mpc = small
mpc.version = '2';  % it's 100% made up
mpc.baseMVA = 20/2;
mpc.bus = [
    1 3 0    0   0 0 1 1 0 110 1 1.1 0.9
    2 1 500  -40 0 0 1 1 0 sqrt(400) 1 1.1 0.9;
    3, 1, 100 + 50, 60, 0, 0, 1, 1, 0, 2*10, 1, 1.1, 0.9;
];
mpc.gen = [1 0 0 9 -9 1 100 1 9 0];
mpc.branch = [
    1 2 0.01 0.1  0 5 0 0 1 0 1;
    2 3 0.02 0.03 0 0 0 0 0 0 1;
    1 3 0.5  0.5  0 0 0 0 0 0 0;
];
mpc.bus_name = {'a; b'; 'c'; 'd'};
define_constants;
mpc.bus(:, [PD, ...
    QD]) = mpc.bus(:, PD:QD) / 10^3;
"""


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "case").write_text(text)
        return tmp_path / "case"

    return write


@pytest.mark.parametrize(
    ("name", "losses_kw", "lowest_pu"),
    [
        ("case33bw", 202.68, 0.9131),
        ("case69", 224.99, 0.9092),
        ("case141", 632.70, 0.9279),
        ("case533mt_hi", 175.12, 0.9588),
    ],
)
def test_public_feeders_give_their_known_power_flow(shared, name, losses_kw, lowest_pu):
    _, flow = planned_flow(study_of(shared / f"feeder/networks/{name}.m"))
    assert 1e3 * flow.lost_mw.sum() == pytest.approx(losses_kw, abs=0.005)
    assert flow.voltage_pu.min() == pytest.approx(lowest_pu, abs=0.00006)


def test_a_case_with_expressions_two_levels_and_an_open_tie(write):
    network = network_of(study := study_of(write(CASE)))
    assert study.tables["buses"]["bus", "p_kw", "q_kvar"].rows() == [
        ("1", 0, 0),
        ("2", 500, -40),
        ("3", 150, 60),
    ]
    assert (network.base_kv, network.buses, list(network.bus_kv)) == (20, ["1", "2", "3"], [110, 20, 20])
    assert network.resistance_pu == pytest.approx([0, 0.001, 0.002])
    assert network.reactance_pu == pytest.approx([0, 0.01, 0.003])
    assert list(network.rating_mva) == [float("inf"), 5, float("inf")]
    assert list(network.is_transformer) == [False, True, False]


@pytest.mark.parametrize("bus_type", [1, 2])
def test_shunts_taps_and_generators_give_pypowers_flow(write, bus_type):
    make_admittances = pytest.importorskip("pandapower.pypower.makeYbus").makeYbus
    changes = {"-40 0 0": "-40 0.01 0.3", "5 0 0 1 0 1": "5 0 0 1.05 30 1", "0.03 0 ": "0.03 0.01 "}
    changes |= {
        "3, 1, 100": f"3, {bus_type}, 100",
        "1 100 1 9 0]": "1.03 100 1 9 0; 3 0.4 0.1 9 -9 0.99 100 1 9 0]",
    }
    text = CASE
    for old, new in changes.items():
        text = text.replace(old, new)
    flow = power_flow(write(text))
    bus, branch = np.zeros((3, 18)), np.zeros((2, 30))
    bus[1, 4:6] = 0.01, 0.3
    branch[:, :11] = [[0, 1, 0.01, 0.1, 0, 0, 0, 0, 1.05, 30, 1], [1, 2, 0.02, 0.03, 0.01, 0, 0, 0, 0, 0, 1]]
    admittance = make_admittances(10, bus, branch)[0].toarray() * 10

    def mismatch(unknown):
        voltage = np.array([1.03, *(unknown[:2] * np.exp(1j * unknown[2:]))])
        excess = (voltage * (admittance @ voltage).conj())[1:] - [-0.5 + 0.04j, 0.25 + 0.04j]
        return [*excess.real, excess[0].imag, excess[1].imag if bus_type == 1 else unknown[1] - 0.99]

    assert flow.voltages["voltage_pu"][1:].to_list() == pytest.approx(
        fsolve(mismatch, [1, 1, -0.5, -0.5])[:2]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 3 0 ", "1 1 0 ", "no slack bus"),
        ("2 3 0.02", "2 4 0.02", "row 12: bus 4 does not exist"),
        ("3, 1, 100", "2, 1, 100", "row 7: bus 2 appears more than once"),
        ("sqrt(400)", "0", "row 6: its base voltage is 0"),
        ("500 ", "Inf ", "row 6: PD is inf"),
        ("500 ", "", "row 6.*has 12 cells"),
        ("define_constants;", "disp('hello');", "row 16.*disp is not known"),
        ("define_constants;", "if 0\nend", "row 16.*only assignments"),
        ("define_constants;", "define_constants; mpc.dcline = [1 2 1];", "cannot represent DC lines"),
        ("mpc.baseMVA = 20/2;", "", "baseMVA"),
    ],
)
def test_what_cannot_be_represented_or_read_is_refused_by_name(write, old, new, message):
    with pytest.raises(InputError, match=message):
        power_flow(write(CASE.replace(old, new, 1)))


def test_the_documented_lines_turn_a_per_phase_case_into_the_whole_feeder(write):
    manual = (Path(__file__).parents[3] / "docs/networks.md").read_text(encoding="utf-8")
    phase = power_flow(write(CASE))
    whole = power_flow(write(CASE + manual.split("```matlab")[1].split("```")[0]))
    assert (whole.losses_kw, whole.v_min_pu) == pytest.approx((3 * phase.losses_kw, phase.v_min_pu))
