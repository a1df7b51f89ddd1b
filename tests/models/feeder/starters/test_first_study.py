import re

import pytest
from support.networks import add_line, add_transformer, pandapower, saved, small_net

import nightplan
from nightplan.tasks.examples import write_example, write_first_study

QUICK = {"horizon.years": 1, "assess.hosting_years": "none"}


def started(file, folder, substation=None):
    _, notes = write_first_study("feeder", folder / "study", file, substation)
    return folder / "study/study.toml", " ".join(notes)


@pytest.mark.slow
def test_a_file_without_profiles_is_planned_on_history_that_is_named_as_generated(tmp_path):
    net = small_net()
    net.line["max_i_ka"] = 0.1
    pandapower().create_sgen(net, 3, 1, type="PV", scaling=0)
    path, notes = started(saved(net, tmp_path), tmp_path)
    study = nightplan.load_study(path, {"horizon.years": 1, "scenarios.count": 24})
    assert "GENERATED" in notes
    assert all(
        "generated" in each.file.name and "generated" in each.column
        for each in study.settings.history.values()
    )
    assert set(study.history) == {"demand", "pv_output"}
    result = nightplan.solve(study)
    assert (result.ac_check, result.plan["bus", "conductor"].rows()) == ("passed", [("2", "Al cable 240")])


def test_every_option_that_it_offers_can_be_switched_on(tmp_path):
    path, _ = started(saved(small_net(), tmp_path), tmp_path)
    path.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", path.read_text()))
    assert "regulator" in nightplan.load_study(path).settings.assets


def test_a_band_that_breaks_without_load_is_widened_in_the_open(tmp_path):
    path, notes = started(saved(small_net(tap_pos=-3), tmp_path), tmp_path)
    assert "WIDENS" in notes
    assert "WIDENS" in path.read_text()
    # 1.02 pu over a ratio of 0.955 is 1.068 pu, and charging adds 0.001.
    assert nightplan.load_study(path).settings.network.voltage_max_pu == 1.08


def test_of_several_substations_one_is_taken_and_a_loop_is_opened(tmp_path):
    net, pp = small_net(), pandapower()
    add_line(net, 1, 3)
    high, low = pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, high)
    add_transformer(net, high, low)
    pp.create_load(net, low, 1)
    file = saved(net, tmp_path)
    path, notes = started(file, tmp_path / "a")
    assert nightplan.load_study(path).settings.substation.bus == "4"
    assert "2 substations" in notes
    path, notes = started(file, tmp_path / "b", "0")
    assert len(nightplan.load_study(path).settings.network.open) == 1
    assert "must be radial" in notes
    with pytest.raises(nightplan.InputError, match="no bus '9'"):
        started(file, tmp_path / "c", "9")
    assert not (tmp_path / "c").exists()


def test_a_file_with_profiles_gets_no_history_and_awkward_names_stay_text(tmp_path):
    write_example("feeder", tmp_path, "operator")
    grid = (tmp_path / "grid").rename(tmp_path / "a 'b'\n[x] = é")
    path, notes = started(grid, tmp_path)
    study = nightplan.load_study(path)
    assert (study.history, study.settings.name) == ({}, grid.name)
    assert "GENERATED" not in notes
    with pytest.raises(nightplan.InputError, match="it exists"):
        started(grid, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case18.m", "cigre_mv_all.json", "mv_oberrhein.json", "mv_open_ring.xlsx"])
def test_published_networks_can_be_assessed_as_they_are(shared, tmp_path, name):
    path, _ = started(shared / "networks" / name, tmp_path)
    year = (
        nightplan.assess(nightplan.load_study(path, QUICK)).tables["feeder_assessed_years"].row(0, named=True)
    )
    assert (year["hours"], year["hours_unsolved"], year["hours_below_band"] < 8760) == (8760, 0, True)
