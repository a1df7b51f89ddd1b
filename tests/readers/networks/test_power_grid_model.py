import numpy as np
import pytest
from power_grid_model import PowerGridModel, initialize_array
from power_grid_model.utils import json_serialize
from support.networks import network_of, planned_flow, study_of

from nightplan import InputError, power_flow


def dataset(tap_side, tap_pos, law=0, **more):
    closed = {"from_status": 1, "to_status": 1}
    taps = {"tap_side": tap_side, "tap_pos": tap_pos, "tap_min": 5, "tap_max": -5, "tap_nom": 1}
    cable = {"r1": 0.4, "x1": 0.3, "c1": 2e-6, "tan1": 0.01, "i_n": 300, **closed}
    plate = {
        "u1": 115e3,
        "u2": 10.5e3,
        "sn": 30e6,
        "uk": 0.15,
        "pk": 1e5,
        "i0": 0.004,
        "p0": 2e4,
        "uk_min": 0.17,
    }
    plate |= {"winding_from": 1, "winding_to": 2, "clock": 5, "tap_size": 150 if tap_side else 1500}
    three = {
        "u1": 10.2e3,
        "u2": 6e3,
        "u3": 400,
        "sn_1": 4e6,
        "sn_2": 3e6,
        "sn_3": 1e6,
        "i0": 0.003,
        "p0": 3e3,
    }
    three |= {
        "uk_12": 0.08,
        "uk_13": 0.06,
        "uk_23": 0.05,
        "pk_12": 2e4,
        "pk_13": 9e3,
        "pk_23": 8e3,
        "tap_size": 90,
    }
    three |= {f"{key}_{side}": 1 for key in ("status", "winding") for side in "123"} | {
        "clock_12": 0,
        "clock_13": 0,
    }
    power = {"status": 1, "type": law, "p_specified": 5e5, "q_specified": 2e5}
    rows = {
        "node": [{"u_rated": volts} for volts in (110e3, 10e3, 10e3, 10e3, 6e3, 400, 3e3)],
        "transformer": [{"from_node": 0, "to_node": 1, **closed, **plate, **taps}],
        "line": [
            {"from_node": 1, "to_node": 2, **cable},
            {"from_node": 1, "to_node": 3, **cable, "from_status": 0},
        ],
        "link": [{"from_node": 2, "to_node": 3, **closed}],
        "three_winding_transformer": [{"node_1": 3, "node_2": 4, "node_3": 5, **three, **taps}],
        "generic_branch": [
            {
                "from_node": 2,
                "to_node": 6,
                **closed,
                "r1": 0.02,
                "x1": 0.2,
                "g1": 1e-4,
                "b1": -1e-3,
                "k": 1.02,
            }
        ],
        "source": [{"node": 0, "status": 1, "u_ref": 1.03, "sk": 1e9}],
        "shunt": [{"node": 2, "status": 1, "g1": 1e-5, "b1": 4e-3}],
        "sym_load": [{"node": node, **power} for node in (2, 4, 5, 6)],
        "sym_gen": [{"node": 3, **power}],
    } | more
    arrays, ids = {}, iter(range(100))
    for kind, records in rows.items():
        arrays[kind] = initialize_array("input", kind, len(records))
        for place, record in enumerate(records):
            for key, value in {"id": next(ids), **record}.items():
                arrays[kind][key][place] = value
    return arrays


def written(arrays, folder):
    (folder / "input.json").write_text(json_serialize(arrays))
    return folder / "input.json"


@pytest.mark.parametrize(("tap_side", "tap_pos", "law"), [(0, 4, 0), (1, -3, 0), (0, -2, 1), (1, 3, 2)])
def test_a_dataset_gives_power_grid_models_own_flow(tap_side, tap_pos, law, tmp_path):
    arrays = dataset(tap_side, tap_pos, law)
    expected, flow = PowerGridModel(arrays).calculate_power_flow(), power_flow(written(arrays, tmp_path))
    assert flow.voltages["voltage_pu"].to_list() == pytest.approx(expected["node"]["u_pu"], abs=1e-6)
    imported = expected["source"]["p"][0] / 1e3, expected["source"]["q"][0] / 1e3
    assert (flow.import_kw, flow.import_kvar) == pytest.approx(imported, abs=0.01)
    assert flow.line_loading_pct == pytest.approx(100 * expected["line"]["loading"].max(), rel=1e-5)
    if law == 0:
        network, planned = planned_flow(study_of(tmp_path / "input.json"))
        voltages = planned.voltage_pu[0, [network.index[str(node)] for node in range(7)]]
        assert voltages == pytest.approx(expected["node"]["u_pu"], abs=1e-6)


def test_a_tap_regulator_holds_its_band(tmp_path):
    regulator = {"regulated_object": 7, "status": 1, "control_side": 1, "u_set": 10.1e3, "u_band": 200}
    path = written(dataset(0, -3, transformer_tap_regulator=[regulator]), tmp_path)
    assert 1.0 <= power_flow(path).voltages["voltage_pu"][1] <= 1.02
    assert power_flow(path, taps="fixed").voltages["voltage_pu"][1] < 1
    assert [each.target_pu for each in network_of(study_of(path)).tap_changers.values()] == [1.01]


def test_loads_by_phase_are_summed_and_a_missing_node_is_named(tmp_path):
    load = {"node": 5, "status": 1, "type": 0, "p_specified": [1e4, 2e4, 0], "q_specified": np.zeros(3)}
    assert power_flow(written(dataset(0, 1, asym_load=[load]), tmp_path), balanced=True).load_kw == 2030
    with pytest.raises(InputError, match=r"asym_load \d+: node 99 does not exist"):
        power_flow(written(dataset(0, 1, asym_load=[load | {"node": 99}]), tmp_path))
