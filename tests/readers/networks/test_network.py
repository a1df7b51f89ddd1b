from pathlib import Path

import numpy as np
import pytest
from power_grid_model import PowerGridModel, initialize_array

from nightplan.readers.networks.reading import read_network
from nightplan.schemas.errors import InputError
from nightplan.schemas.tables import NetworkFile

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
def read(tmp_path):
    def read(text):
        (tmp_path / "case").write_text(text)
        return read_network(NetworkFile("network.file", tmp_path / "case"))

    return read


def components(name, count, **attributes):
    array = initialize_array("input", name, count)
    for key, values in attributes.items():
        array[key] = values
    return array


def losses_kw_and_lowest_voltage(tables):
    buses, branches = tables["buses"], tables["branches"]
    node, count = {bus: index for index, bus in enumerate(buses["bus"])}, buses.height
    base_kv, slack, _ = tables["grid"].row(0)
    ends = {f"{end}_node": [node[bus] for bus in branches[f"{end}_bus"]] for end in ("from", "to")}
    model = PowerGridModel(
        {
            "node": components("node", count, id=range(count), u_rated=base_kv * 1e3),
            "line": components(
                "line",
                branches.height,
                id=np.arange(branches.height) + count,
                **ends,
                from_status=1,
                to_status=1,
                r1=branches["r_ohm"],
                x1=branches["x_ohm"],
                c1=0,
                tan1=0,
            ),
            "sym_load": components(
                "sym_load",
                count,
                id=np.arange(count) + 2 * count,
                node=range(count),
                status=1,
                type=0,
                p_specified=buses["p_kw"] * 1e3,
                q_specified=buses["q_kvar"] * 1e3,
            ),
            "source": components("source", 1, id=3 * count, node=node[slack], status=1, u_ref=1, sk=1e20),
        }
    )
    flow = model.calculate_power_flow()
    return (flow["line"]["p_from"] + flow["line"]["p_to"]).sum() / 1e3, flow["node"]["u_pu"].min()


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
    tables = read_network(NetworkFile("network.file", shared / f"feeder/networks/{name}.m"))
    losses, lowest = losses_kw_and_lowest_voltage(tables)
    assert losses == pytest.approx(losses_kw, abs=0.005)
    assert lowest == pytest.approx(lowest_pu, abs=0.00006)


def test_a_case_with_expressions_two_levels_and_an_open_tie(read):
    tables = read(CASE)
    assert tables["grid"].row(0)[:2] == (20, "1")
    assert tables["buses"].rows() == [("1", 0, 0, None, 5), ("2", 500, -40, None, 6), ("3", 150, 60, None, 7)]
    # The base impedance is 20 kV squared over 10 MVA: 40 ohm.
    assert tables["branches"].rows() == [
        ("1", "2", pytest.approx(0.4), pytest.approx(4), 5, 11),
        ("2", "3", pytest.approx(0.8), pytest.approx(1.2), None, 12),
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-40 0 0", "-40 0 0.3", "row 6.*shunt at bus 2"),
        ("5 0 0 1 0 1", "5 0 0 1.05 0 1", "row 11.*tap ratio 1.05"),
        ("0.03 0", "0.03 0.01", "line charging"),
        ("[1 0 0 9", "[3 0 0 9", "generator at bus 3"),
        ("2 1 500", "2 3 500", "2 slack buses"),
        ("0.02 0.03", "-0.02 0.03", "row 12: r_ohm"),
        ("500 ", "Inf ", "row 6: p_kw"),
        ("500 ", "", "row 6.*has 12 cells"),
        ("define_constants;", "disp('hello');", "row 16.*disp is not known"),
        ("define_constants;", "if 0\nend", "row 16.*only assignments"),
        ("mpc.baseMVA = 20/2;", "", "baseMVA"),
    ],
)
def test_what_cannot_be_represented_or_read_is_refused_by_name(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(CASE.replace(old, new))


def test_a_pandapower_network_gives_pandapowers_power_flow(read):
    pandapower = pytest.importorskip("pandapower")
    net = pandapower.create_empty_network()
    high, first, second, third = (pandapower.create_bus(net, kv) for kv in (110, 20, 20, 20))
    pandapower.create_ext_grid(net, high)
    pandapower.create_transformer_from_parameters(net, high, first, 25, 110, 20, 0.3, 12, 0, 0)
    for start, end in [(first, second), (second, third), (first, third)]:
        tie = pandapower.create_line_from_parameters(net, start, end, 3, 0.4, 0.3, 0, 0.2, parallel=2)
    pandapower.create_switch(net, third, tie, "l", closed=False)
    pandapower.create_load(net, third, 4, 1, scaling=0.8)
    pandapower.create_load(net, third, 1, 0.5)
    pandapower.create_load(net, second, 9, 9, in_service=False)
    tables = read(pandapower.to_json(net))
    pandapower.runpp(net, numba=False)
    expected = 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()), net.res_bus.vm_pu.min()
    assert losses_kw_and_lowest_voltage(tables) == pytest.approx(expected, rel=1e-6)
    assert tables["branches"]["rating_mva"].to_list() == pytest.approx([13.856, 13.856, 25], abs=1e-3)

    pandapower.create_sgen(net, second, 1)
    with pytest.raises(InputError, match="sgen 0: the model cannot represent"):
        read(pandapower.to_json(net))


def test_the_documented_lines_turn_a_per_phase_case_into_the_whole_feeder(read):
    manual = (Path(__file__).parents[3] / "docs/networks.md").read_text(encoding="utf-8")
    losses, lowest = losses_kw_and_lowest_voltage(read(CASE))
    whole = read(CASE + manual.split("```matlab")[1].split("```")[0])
    assert losses_kw_and_lowest_voltage(whole) == pytest.approx((3 * losses, lowest))


def test_other_json_is_refused(read):
    with pytest.raises(InputError, match="not a complete pandapower network"):
        read('{"buses": []}')
