import csv

import pytest
from support.networks import add_line, add_transformer, pandapower, random_net, saved, small_net

from nightplan import InputError, RunError, power_flow


def assert_as_pandapower(net, folder, tolerance=1e-6, **options):
    flow = power_flow(saved(net, folder), balanced=True)
    pandapower().runpp(net, numba=False, tolerance_mva=1e-9, **options)
    expected = {str(bus): voltage for bus, voltage in net.res_bus.vm_pu.dropna().items()}
    assert dict(flow.voltages.iter_rows()) == pytest.approx(expected, abs=tolerance)
    imported = 1e3 * net.res_ext_grid.p_mw.sum(), 1e3 * net.res_ext_grid.q_mvar.sum()
    assert (flow.import_kw, flow.import_kvar) == pytest.approx(imported, rel=tolerance, abs=0.01)
    assert flow.line_losses_kw == pytest.approx(1e3 * net.res_line.pl_mw.sum(), rel=10 * tolerance)
    assert flow.line_loading_pct == pytest.approx(net.res_line.loading_percent.max(), rel=10 * tolerance)
    used_kw = flow.load_kw + flow.storage_kw + flow.shunt_kw + flow.losses_kw
    assert flow.import_kw + flow.generation_kw == pytest.approx(used_kw, abs=0.01)
    return flow


@pytest.mark.parametrize("seed", range(4))
def test_meshed_networks_with_two_sources_give_pandapowers_flow(seed, tmp_path):
    net = random_net(seed)
    net.switch["closed"] = True
    pandapower().create_ext_grid(
        net, high := pandapower().create_bus(net, 110), 1.01, net.ext_grid.va_degree[0] + 1
    )
    add_transformer(
        net, high, 8, tap_changer_type="Ideal", tap_step_percent=0, tap_step_degree=0.5, tap_pos=2
    )
    flow = assert_as_pandapower(net, tmp_path)
    loading = max(net.res_trafo.loading_percent.max(), net.res_trafo3w.loading_percent.max())
    assert flow.transformer_loading_pct == pytest.approx(loading, rel=1e-5)


@pytest.mark.parametrize("name", ["case14", "example_multivoltage"])
def test_generators_hold_their_voltage(name, tmp_path):
    flow = assert_as_pandapower(getattr(pytest.importorskip("pandapower.networks"), name)(), tmp_path)
    assert any("holds its voltage" in note for note in flow.notes)


def test_loads_follow_the_voltage(tmp_path):
    net = small_net(tap_pos=4)
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent"]] = 30.0, 20.0, 100.0
    assert assert_as_pandapower(net, tmp_path).load_kw == pytest.approx(1e3 * net.res_load.p_mw.sum())


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize("is_stepless", [False, True])
def test_tap_controllers_end_where_pandapowers_do(side, is_stepless, tmp_path):
    net, control = small_net(tap_side=side, tap_pos=3), pytest.importorskip("pandapower.control")
    if is_stepless:
        control.ContinuousTapControl(net, 0, 1.037, tol=1e-8)
    else:
        control.DiscreteTapControl(net, 0, 1.025, 1.045)
    fixed = power_flow(saved(net, tmp_path), taps="fixed")
    flow = assert_as_pandapower(net, tmp_path, run_control=True)
    assert "moved the tap" in flow.notes[0]
    assert abs(fixed.v_max_pu - flow.v_max_pu) > 0.01


def test_what_is_left_out_is_named(tmp_path):
    net, pp = small_net(), pandapower()
    pp.create_load(net, spare := pp.create_bus(net, 20), 0.25)
    pp.create_switch(net, spare, add_line(net, 3, spare), "l", closed=False)
    pp.create_sgen(net, 2, 8, scaling=0, name="Roofs")
    pytest.importorskip("pandapower.control").ConstControl(net, "load", "p_mw", [0])
    assert assert_as_pandapower(net, tmp_path).notes == [
        "controller 0: this ConstControl is not run, so what it controls stays as it was saved.",
        "Roofs: 8,000 kW of installed generation is scaled to zero in the file.",
        "bus '4': left out with 250.0 kW of load, because no source feeds it.",
    ]


def test_unlike_phases_need_to_be_balanced_on_purpose(tmp_path):
    pandapower().create_asymmetric_load(net := small_net(), 3, p_a_mw=0.3, q_b_mvar=0.1)
    assert assert_as_pandapower(net, tmp_path).load_kw == pytest.approx(4300)
    with pytest.raises(InputError, match=r"asymmetric_load 0.*--balanced"):
        power_flow(tmp_path / "net.json")


def test_too_much_load_has_no_solution(tmp_path):
    (net := small_net()).load["p_mw"] *= 1000
    with pytest.raises(RunError, match="no solution"):
        power_flow(saved(net, tmp_path))


@pytest.mark.parametrize(("folder", "count"), [("networks", 9), ("networks/small", 11)])
def test_reference_networks_give_their_own_tools_results(shared, folder, count):
    with (shared / folder / "expected.csv").open(encoding="utf-8") as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if row["losses_kw"] and row.get("tool", "runpp").endswith("runpp")
        ]
    assert len(rows) == count
    for row in rows:
        flags = row.get("flags", "")
        taps = "fixed" if "fixed" in flags else "controlled"
        flow = vars(power_flow(shared / folder / row["file"], taps=taps, balanced="--balanced" in flags))
        for key in (key for key in flow if row.get(key)):
            if not key.endswith("_bus"):
                last_digit = 10 ** -len(row[key].partition(".")[2])
                assert flow[key] == pytest.approx(float(row[key]), abs=min(last_digit, 0.01)), (
                    row["file"],
                    key,
                )
