from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from support.feeders import prepared, unchecked
from support.networks import (
    add_line,
    add_transformer,
    network_of,
    pandapower,
    planned_flow,
    random_net,
    saved,
    small_net,
    study_of,
)

from nightplan.models.feeder.inputs.faults import feeder_faults
from nightplan.models.feeder.inputs.network_building import feeder_injections, network_notes
from nightplan.models.feeder.inputs.problem import build_problem


def faults_of(net, folder, **settings):
    return "\n".join(map(str, feeder_faults(study_of(saved(net, folder), **settings))))


def assert_as_pandapower(net, folder, **options):
    network, flow = planned_flow(study_of(saved(net, folder)))
    pandapower().runpp(net, numba=False, tolerance_mva=1e-9, **options)
    expected = net.res_bus.vm_pu.dropna()
    assert flow.voltage_pu[0, [network.index[str(bus)] for bus in expected.index]] == pytest.approx(
        expected, abs=1e-6
    )
    imported = net.res_ext_grid.p_mw.sum(), net.res_ext_grid.q_mvar.sum()
    assert (flow.import_mw[0], flow.import_mvar[0]) == pytest.approx(imported, abs=1e-5)
    return network, flow


@pytest.mark.parametrize("seed", range(6))
def test_the_tree_gives_pandapowers_flow(seed, tmp_path):
    network, flow = assert_as_pandapower(net := random_net(seed), tmp_path)
    lines = ~network.is_transformer
    assert 100 * (flow.current_pu / network.rating_mva)[0, lines].max() == pytest.approx(
        net.res_line.loading_percent.max(), rel=0.02
    )
    lost_mw = sum(net[f"res_{each}"].pl_mw.sum() for each in ("line", "trafo", "trafo3w", "impedance"))
    lost_mw += net.res_shunt.p_mw.sum() + (net.res_ward.p_mw - net.ward.ps_mw).sum()
    assert flow.lost_mw.sum() == pytest.approx(
        lost_mw + (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.z_ohm > 0].sum(), abs=1e-5
    )


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize("position", [-6, 5])
def test_tap_changers_step_as_pandapowers_whichever_way_the_transformer_is_fed(side, position, tmp_path):
    net, control = small_net(tap_side=side, tap_pos=position), pytest.importorskip("pandapower.control")
    control.DiscreteTapControl(net, 0, 1.01, 1.03)
    network, _ = assert_as_pandapower(net, tmp_path, run_control=True)
    assert (network.tap_changers[1].target_pu, network.tap_changers[1].dead_band_pu) == pytest.approx(
        (1.02, 0.01)
    )
    assert not network_of(study_of(tmp_path / "net.json", network={"taps": "fixed"})).tap_changers
    pandapower().create_load(net, high := pandapower().create_bus(net, 30), 3, 1)
    control.DiscreteTapControl(
        net, add_transformer(net, high, 3, tap_side=side, tap_pos=-position), 0.97, 0.99, "hv"
    )
    net.trafo.loc[0, "tap_pos"] = position
    assert list(assert_as_pandapower(net, tmp_path, run_control=True)[0].tap_changers) == [1, 4]


def test_the_most_loaded_of_parallel_transformers_sets_the_rating(tmp_path):
    ideal = {"vkr_percent": 0, "pfe_kw": 0, "i0_percent": 0, "max_loading_percent": 80}
    net = small_net(**ideal)
    add_transformer(net, 0, 1, sn_mva=40, vk_percent=16, **ideal)
    network, flow = assert_as_pandapower(net, tmp_path)
    # The admittances are 25 / 0.12 and 40 / 0.16, so the smaller takes 5/11 of the current.
    assert (network.rating_mva[1], network.firm_rating_mva[1]) == pytest.approx((0.8 * 55, 0.8 * 25))
    loading = 100 * flow.current_pu[0, 1] / network.rating_mva[1] * network.loading_limit[1]
    assert loading == pytest.approx(net.res_trafo.loading_percent.max())
    assert (network.rating_mva[0], network.firm_rating_mva[2], network.supply_branch) == (np.inf, 0, 1)


def test_coupled_buses_keep_their_names(tmp_path):
    net, pp = small_net(), pandapower()
    pp.create_switch(net, 3, extra := pp.create_bus(net, 20), "b")
    assert network_of(study_of(saved(net, tmp_path))).buses == ["0", "1", "2", "3", "4"]
    pp.create_switch(net, extra, 3, "b")
    network = network_of(study_of(saved(net, tmp_path)))
    assert (network.buses, network.index["4"]) == (["0", "1", "2", "3"], 3)
    assert not faults_of(net, tmp_path, loads={"new": [{"bus": 4, "p_kw": 10}]})


def test_a_load_counts_at_the_bus_that_its_own_is_merged_into(tmp_path):
    net, pp = small_net(), pandapower()
    pp.create_load(net, extra := pp.create_bus(net, 20), 1)
    for _ in range(2):
        pp.create_switch(net, 3, extra, "b")
    study = study_of(saved(net, tmp_path))
    peak = {"hours": [8760.0], "demand": 1.0, "wind": 0.0, "pv": 0.0, "price": 100.0, "block": 1}
    table = pl.DataFrame(peak).with_row_index("source_row", 2)
    study = prepared(replace(study, tables=study.tables | {"scenario_table": table}))
    assert build_problem(study).peak_loads[0][:, 0] == pytest.approx([0, 0, 2, 3])


def test_a_loop_is_named_with_the_key_that_opens_it(tmp_path):
    add_line(net := small_net(), 1, 3)
    message = faults_of(net, tmp_path)
    assert "line 1 closes a loop through the buses '2', '1', '3'" in message
    assert 'network.open = ["line 1"]' in message
    for entry in ("line 1", [3, 2]):
        assert list(network_of(study_of(tmp_path / "net.json", network={"open": [entry]})).parent) == [
            -1,
            0,
            1,
            1,
        ]
    assert "no branch in service is called 'line 9'" in faults_of(net, tmp_path, network={"open": ["line 9"]})


def test_one_of_several_substations_is_chosen(tmp_path):
    net, pp = small_net(), pandapower()
    pp.create_ext_grid(net, other := pp.create_bus(net, 20), 1.04)
    tie = add_line(net, 3, other)
    assert "the slack bus '4' feeds the feeder too" in faults_of(net, tmp_path)
    net.line.loc[[tie - 1], "in_service"] = False
    assert "2 substations, at the buses '0', '4'" in faults_of(net, tmp_path)
    network = network_of(study := study_of(tmp_path / "net.json", substation={"bus": 4}))
    assert (network.buses, network.source_voltage_pu) == (["4", "3"], 1.04)
    assert feeder_injections(study, network)["name"].to_list() == ["load 1"]
    assert "left out with 2,000.0 kW of load" in network_notes(study)[0]
    settings = {"substation": {"bus": 4}, "loads": {"new": [{"bus": 2, "p_kw": 10}]}}
    assert "does not feed bus '2'" in faults_of(net, tmp_path, **settings)


def test_a_busbar_as_the_substation_takes_its_voltage_and_capacity_from_the_transformer(tmp_path):
    study = study_of(saved(small_net(tap_pos=2), tmp_path), substation={"bus": 1})
    network = network_of(study)
    assert network.buses == ["1", "2", "3"]
    assert (network.source_voltage_pu, network.rating_mva[0]) == pytest.approx((1.02 / 1.03, 25))
    assert "Only what bus '1' feeds is planned" in network_notes(study)[0]


def test_the_band_comes_from_the_study_or_the_file_and_spares_the_buses_above_the_transformer(tmp_path):
    net = small_net()
    net.ext_grid["vm_pu"] = 1.12
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [0, 0.97, 0, np.nan], [2, 1.06, 2, 1.04]
    network = network_of(study_of(saved(net, tmp_path)))
    assert list(network.voltage_min_pu) == [0.9, 0.97, 0.95, 0.95]
    assert list(network.voltage_max_pu) == [1.12, 1.06, 1.05, 1.04]
    network = network_of(study_of(tmp_path / "net.json", network={"voltage_max_pu": 1.03}))
    assert list(network.voltage_max_pu) == [1.12, 1.03, 1.03, 1.03]
    assert "the band would be 1.05 to 1.04" in faults_of(net, tmp_path, network={"voltage_min_pu": 1.05})
    net.ext_grid["bus"] = 1
    assert "the network file's 1.12 is outside the network's band" in faults_of(net, tmp_path)


def test_what_planning_simplifies_is_named(tmp_path):
    net, pp = small_net(), pandapower()
    pp.create_gen(net, 3, 1, 1.01)
    pp.create_asymmetric_load(net, 2, 0.1)
    net.load.loc[0, "const_z_p_percent"] = 50
    add_transformer(net, 0, 1, tap_pos=1)
    notes = network_notes(study_of(saved(net, tmp_path)))
    assert [note.partition(":")[0] for note in notes] == [
        "trafo 0, trafo 1",
        "ext_grid 0",
        "gen 0",
        "load 0",
        "asymmetric_load 0",
    ]


def test_plain_tables_have_charging_lengths_and_parallel_rows():
    study = unchecked(branches=[("s", "a", 2, 1, 3, 40, 1.5), ("a", "s", 4, 2, 3, 10, 1.2)])
    network = network_of(study)
    assert network.resistance_pu[1] * network.base_kv**2 == pytest.approx(4 / 3)
    assert (network.rating_mva[1], network.charging_mvar[1], network.length_km[1]) == pytest.approx(
        (4.5, 0.05, 1.5)
    )
    assert "in parallel" in network_notes(study)[0]
