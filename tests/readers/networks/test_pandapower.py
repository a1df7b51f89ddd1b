import json

import pytest
from support.networks import network_of, pandapower, saved, small_net, study_of

from nightplan import InputError, power_flow


def test_excel_holds_the_same_network_as_json(tmp_path):
    net = small_net(tap_pos=4)
    net.bus.loc[2, "geo"] = '{"type": "Point", "coordinates": [7.5, 48.25]}'
    pytest.importorskip("pandapower.control").DiscreteTapControl(net, 0, 1.02, 1.04)
    pandapower().to_excel(net, str(tmp_path / "net.xlsx"))
    expected, found = study_of(saved(net, tmp_path)), study_of(tmp_path / "net.xlsx")
    assert all(found.tables[name].equals(table) for name, table in expected.tables.items())
    assert list(network_of(found).coordinates[2]) == [7.5, 48.25]
    assert list(network_of(found).tap_changers) == [1]


def test_a_tap_without_a_type_applies_only_in_files_of_pandapower_2(tmp_path):
    neutral, tapped = (power_flow(saved(small_net(tap_pos=tap), tmp_path)).v_min_pu for tap in (0, 3))
    flow = power_flow(saved(net := small_net(tap_pos=3, tap_changer_type=None), tmp_path))
    assert (flow.v_min_pu, "tap_changer_type" in flow.notes[0]) == (neutral, True)
    net.trafo = net.trafo.drop(columns="tap_changer_type", errors="ignore").assign(tap_phase_shifter=False)
    assert power_flow(saved(net, tmp_path)).v_min_pu == tapped


def test_generators_have_a_unique_name_and_a_technology(tmp_path):
    net = small_net()
    for name, kind in (("Roof", "PV"), ("Roof", "WP"), ("Solar park", "wye"), ("Sewage works", "CHP")):
        pandapower().create_sgen(net, 2, 1, name=name, type=kind, scaling=0.5)
    plant = study_of(saved(net, tmp_path)).tables["injections"].filter(kind="generator")
    assert plant["name"].to_list() == ["sgen 0", "sgen 1", "Solar park", "Sewage works"]
    assert plant["technology"].to_list() == ["pv", "wind", "pv", "other"]
    assert plant["p_kw", "scaling"].row(0) == (1000, 0.5)


def test_every_bad_element_is_named(tmp_path):
    net = small_net(vkr_percent=13)
    net.line.loc[0, "parallel"], net.line.loc[1, "max_loading_percent"] = 0, 50
    net.load.loc[0, "bus"], net.load.loc[1, "p_mw"] = 9, float("nan")
    pandapower().create_tcsc(net, 2, 3, 1, -10, 1, 140)
    with pytest.raises(InputError) as error:
        power_flow(saved(net, tmp_path))
    places = [fault.place.rpartition(", ")[2] for fault in error.value.faults]
    assert places == ["line 0", "trafo 0", "load 0", "load 1", "tcsc 0"]


def test_a_module_that_a_file_names_is_not_imported(tmp_path, monkeypatch):
    (tmp_path / "own_controller.py").write_text("raise RuntimeError('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    pytest.importorskip("pandapower.control").DiscreteTapControl(net := small_net(), 0, 1.02, 1.04)
    path = saved(net, tmp_path)
    text = path.read_text().replace(
        "pandapower.control.controller.trafo.DiscreteTapControl", "own_controller"
    )
    path.write_text(text.replace("DiscreteTapControl", "Own"))
    assert "this Own is not run" in power_flow(path).notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps({"buses": []}), "not a complete pandapower network"),
        ("{", "not valid JSON"),
        ("a,b", "not one network"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    (tmp_path / "net").write_text(text)
    with pytest.raises(InputError, match=message):
        power_flow(tmp_path / "net")
