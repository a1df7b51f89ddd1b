import shutil
from datetime import UTC, datetime

import numpy as np
import pytest
from support.networks import add_line, add_transformer, network_of, pandapower, study_of

from nightplan import InputError, power_flow
from nightplan.tasks.lineage import table_row

# The clocks go back at 03:00, so the hour from 02:00 comes twice.
STAMPS = [f"30.10.2016 0{hour}:{minute}" for hour in "1223" for minute in ("00", "30")]
FILES = {
    "Node": """id;type;vmSetp;vaSetp;vmR;vmMin;vmMax;coordID
HV;busbar;1.025;0;110;0.9;1.1;NULL
MV;busbar;1.01;NULL;20;0.965;1.055;here
Farm;node;NULL;NULL;20;0.965;1.055;NULL
MV_1;auxiliary;NULL;NULL;20;0.965;1.055;here
Farm_1;auxiliary;NULL;NULL;20;0.965;1.055;NULL""",
    "Coordinates": "id;x;y\nhere;11.4;53.6",
    "Switch": "id;nodeA;nodeB;cond\nS1;MV;MV_1;1\nS2;Farm_1;Farm;0",
    "Line": "id;nodeA;nodeB;type;length;loadingMax\nL1;MV_1;Farm;cable;2;80\nL2;MV;Farm_1;cable;5;100",
    "LineType": "id;r;x;b;iMax\ncable;0.2;0.12;78.5398163;300",
    "Transformer": "id;nodeHV;nodeLV;type;tappos;autoTap;autoTapSide;loadingMax\nT;HV;MV;big;-1;1;LV;100",
    "TransformerType": "id;sR;vmHV;vmLV;va0;vmImp;pCu;pFe;iNoLoad;tapable;tapside;dVm;dVa;"
    "tapNeutr;tapMin;tapMax\n"
    "big;25;110;20;150;12;100;14;0.3;1;HV;1.5;0;0;-9;9",
    "ExternalNet": "id;node;calc_type\nGrid;HV;vavm",
    "Load": "id;node;profile;pLoad;qLoad\nDairy;Farm;L0;3;1",
    "RES": "id;node;type;profile;calc_type;pRES;qRES\nMill;Farm;Wind_MV;WP4;pq;1;0",
    "LoadProfile": "time;L0_qload;L0_pload\n"
    + "\n".join(f"{at};0.5;0.{row}" for row, at in enumerate(STAMPS)),
    "RESProfile": "time;WP4;PV1\n" + "\n".join(f"{at};0.25;0" for at in STAMPS),
}


def write(folder, old="", new=""):
    (folder := folder / "grid").mkdir(exist_ok=True)
    for name, text in FILES.items():
        (folder / f"{name}.csv").write_text(text.replace(old, new) + "\n")
    return folder


def test_a_folder_gives_the_flow_of_the_same_network_in_pandapower(tmp_path):
    pp = pandapower()
    pp.create_buses(net := pp.create_empty_network(), 3, [110, 20, 20])
    pp.create_ext_grid(net, 0, 1.025)
    add_transformer(net, 0, 1, tap_pos=-1)
    add_line(net, 1, 2)
    pp.create_switch(net, 2, add_line(net, 1, 2, 5), "l", closed=False)
    pp.create_load(net, 2, 2, 1)
    pp.runpp(net, numba=False)
    flow = power_flow(write(tmp_path), taps="fixed")
    assert flow.voltages["voltage_pu"].to_list() == pytest.approx(net.res_bus.vm_pu.to_list())
    assert flow.line_loading_pct == pytest.approx(net.res_line.loading_percent.max())


def test_a_folder_or_its_zip_brings_band_taps_coordinates_and_hourly_profiles(tmp_path):
    folder = write(tmp_path)
    for path in (folder, tmp_path / shutil.make_archive(str(tmp_path / "packed"), "zip", tmp_path, "grid")):
        network = network_of(study := study_of(path))
        assert (network.buses, list(network.voltage_max_pu)) == (["HV", "MV", "Farm"], [1.1, 1.055, 1.055])
        assert (network.tap_changers[1].target_pu, list(network.coordinates[1])) == (1.01, [11.4, 53.6])
        assert network.rating_mva[2] == pytest.approx(0.8 * 3**0.5 * 20 * 0.3)
        load, mill = study.tables["injections"].iter_rows(named=True)
        profiles = study.tables["network_profiles"]
        assert (profiles["time_utc"][0], len(profiles)) == (datetime(2016, 10, 29, 23, tzinfo=UTC), 4)
        assert profiles[load["p_profile"]].to_list() == pytest.approx([0.05, 0.25, 0.45, 0.65])
        assert (profiles[load["q_profile"]][0], profiles[mill["p_profile"]][0], mill["technology"]) == (
            0.5,
            0.25,
            "wind",
        )


def test_a_tap_changer_takes_its_voltage_from_the_busbar_that_it_is_switched_to(tmp_path):
    folder = write(tmp_path, "T;HV;MV;", "T;HV;Bay;")
    (folder / "Node.csv").write_text(FILES["Node"] + "\nBay;node;NULL;NULL;20;0.965;1.055;NULL")
    (folder / "Switch.csv").write_text(FILES["Switch"] + "\nS3;Bay;MV;1")
    assert network_of(study_of(folder)).tap_changers[1].target_pu == 1.01


def test_a_change_to_any_file_of_a_folder_changes_the_lineage(tmp_path):
    def hashes(*change):
        tables = study_of(write(tmp_path, *change)).tables
        return [table_row(name, "", table)["content_hash"] for name, table in tables.items()]

    assert hashes() == hashes()
    assert hashes() not in (
        hashes(";0.25;", ";0.26;"),
        hashes("cable;5", "cable;6"),
        hashes("1.01;", "1.02;"),
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Dairy;Farm", "Dairy;Barn", "Load.csv, row 2: node is 'Barn', which Node.csv does not have"),
        ("cable;2;", "cable;two;", "Line.csv, row 2: length is 'two'"),
        ("x;b;iMax", "x;B;iMax", "LineType.csv: the header lacks 'b'"),
        ("L2;", "L1;", "Line.csv, row 3: the id 'L1' appears more than once"),
        ("30.10.2016 03:00", "30.10.2016 04:00", "04:00 does not follow"),
        ("0.5;0.3", "0.5;", "L0_pload is '' at 30.10.2016 02:30"),
    ],
)
def test_faults_name_their_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        power_flow(write(tmp_path, old, new))


def test_the_reference_grids_year_has_its_known_energy(shared):
    tables = study_of(shared / "networks/simbench_1-MV-rural--2-sw.zip").tables
    energy_mwh = {
        kind: np.sum(
            [p_kw * tables["network_profiles"][name].sum() for p_kw, name in rows["p_kw", "p_profile"].rows()]
        )
        / 1e3
        for (kind,), rows in tables["injections"].group_by("kind")
    }
    assert energy_mwh == pytest.approx(
        {"load": 34870.70964, "generator": 68521.98086, "storage": -8635.10298}
    )
