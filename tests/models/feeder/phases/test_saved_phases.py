"""One power flow, phase by phase, against OpenDSS and pandapower themselves."""

import csv

import numpy as np
import pytest
from support.circuits import HEAD, TAIL, solved_by_opendss, tables_of, village, voltages_of, written
from support.networks import pandapower, saved, small_net

from nightplan import power_flow
from nightplan.models.feeder.validation.saved_flow import solve_as_saved
from nightplan.schemas.errors import RunError

LOAD_MODELS = "".join(
    f"New Load.m{model}_{band} bus1=west.1 phases=1 kv={kv} kw=20 kvar=9 model={model}"
    " cvrwatts=0.7 cvrvars=2.5 zipv=[0.2 0.3 0.5 0.5 0.1 0.4 0.4]\n"
    for model in range(1, 9)
    for band, kv in enumerate((7.2, 8.2, 6.3) if model != 6 else (7.0,))
)
PLANT = """New XYcurve.inverter npts=3 xarray=[0.1 0.5 1] yarray=[0.9 0.96 0.95]
New PVSystem.roof bus1=east.2 phases=1 kv=7.2 pmpp=200 kva=220 irradiance=0.8 pf=-0.97 effcurve=inverter
New Generator.engine bus1=mill kv=12.47 kw=300 pf=0.9
New Storage.store bus1=pole kv=12.47 kwrated=100 kwhrated=400 %stored=50 state=charging
Set loadmult=1.1 genmult=0.5"""
GEOMETRY = """New WireData.w rac=0.3 runits=km gmrac=0.5 gmrunits=cm radius=0.7 radunits=cm normamps=250
New LineGeometry.g nconds=4 nphases=3 reduce=no
~ cond=1 wire=w x=-1 h=9 units=m cond=2 wire=w x=0 h=9 cond=3 wire=w x=1 h=9 cond=4 wire=w x=0 h=7
New Line.four bus1=mill.1.2.3.0 bus2=end.1.2.3.4 geometry=g length=1 units=km
New Reactor.rod phases=1 bus1=end.4 bus2=end.0 r=25 x=0
New Load.end bus1=end.1.4 phases=1 kv=7.2 kw=150 pf=0.95"""
UNEARTHED = """New Transformer.shop buses=[mill shop] conns=[delta delta] kvs=[12.47 0.48]
~ kvas=[500 500] xhl=4
New Load.shop bus1=shop.1.2 phases=1 conn=delta kv=0.48 kw=120 pf=0.9
New Load.star bus1=pole.1.2.3.4 kv=12.47 kw=200 pf=0.9 model=2
New Line.tie bus1=mill bus2=pole linecode=three length=3 units=km
New Line.spare bus1=west.1 bus2=farm.2 linecode=one length=1 units=km
Open Line.spare 2"""
CAPACITORS = """New Capacitor.steps bus1=mill kv=12.47 kvar=900 numsteps=3 states=[0 0 0]
New CapControl.steps capacitor=steps element=Line.trunk3 type=kvar onsetting=150 offsetting=-250
New Capacitor.volts bus1=farm.2 phases=1 kv=7.2 kvar=150
New CapControl.volts capacitor=volts element=Line.farm terminal=2 type=voltage ptratio=60 on=110 off=116
New Capacitor.amps bus1=west.1 phases=1 kv=7.2 kvar=100 states=[0]
New CapControl.amps capacitor=amps element=Line.west type=current ctratio=1 onsetting=30 offsetting=10
New Capacitor.factor bus1=pole kv=12.47 kvar=200 conn=delta states=[0]
New CapControl.factor capacitor=factor element=Line.trunk1 type=pf onsetting=0.99 offsetting=-0.98 delay=40"""
OTHER_REGULATORS = """New Transformer.boost buses=[mill up] kvs=[12.47 12.47] kvas=[3000 3000] xhl=0.1
New RegControl.boost transformer=boost winding=2 vreg=125 band=1 ptratio=60 ptphase=min delay=30
New Transformer.ab phases=1 buses=[up.1.2 top.1.2] conns=[delta delta] kvs=[12.47 12.47]
~ kvas=[2000 2000] xhl=1
New Transformer.cb like=ab buses=[up.3.2 top.3.2]
New Line.jumper phases=1 bus1=up.2 bus2=top.2 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0
New RegControl.ab transformer=ab winding=2 vreg=121 band=2 ptratio=103.9 ctprim=100 r=1 x=2 delay=45
New RegControl.cb like=ab transformer=cb
New Load.top bus1=top conn=delta kv=12.47 kw=400 pf=0.9
Edit RegControl.reg2 bus=farm.2 vreg=121 vlimit=135"""
REVERSED = """New Generator.big bus1=mill kv=12.47 kw=4000 pf=1 vmaxpu=1.2
BatchEdit RegControl..* cogen=yes revvreg=118 revband=2 revr=1 revx=1 revthreshold=50 revdelay=1"""
INVERTER_CONTROL = """New PVSystem.field bus1=mill kv=12.47 pmpp=2000 kva=2400
New XYcurve.curve npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]
New InvControl.control mode=voltvar vvc_curve1=curve voltage_curvex_ref=rated"""


def flow_of(text, **options):
    return solve_as_saved(
        "master.dss", tables_of(text), **{"is_controlled": True, "is_balanced": False} | options
    )


@pytest.mark.parametrize(
    "text",
    [
        village(),
        village(LOAD_MODELS + PLANT),
        village(GEOMETRY),
        village(UNEARTHED),
        village(CAPACITORS),
        village(OTHER_REGULATORS),
        village(REVERSED),
        village(INVERTER_CONTROL, regulated=False),
    ],
    ids=["plain", "loads", "geometry", "unearthed", "capacitors", "regulators", "reversed", "inverters"],
)
def test_every_phase_is_as_in_opendss(text):
    flow, circuit = flow_of(text), solved_by_opendss(text)
    expected = voltages_of(circuit)
    found = {f"{bus}.{phase}": pu for bus, phase, pu in flow.phase_voltages.rows()}
    assert len(found) == sum(each > 0.3 for each in expected.values())
    assert found == pytest.approx({node: expected[node] for node in found}, abs=2e-5)
    assert flow.tap_steps == {each.Name: each.TapNumber for each in circuit.RegControls}
    assert [flow.import_kw, flow.import_kvar] == pytest.approx(-circuit.TotalPower, abs=0.3)
    assert flow.losses_kw + flow.shunt_kw == pytest.approx(circuit.Losses[0] / 1000, rel=1e-3)
    taken_kw = flow.load_kw + flow.storage_kw + flow.losses_kw + flow.shunt_kw - flow.generation_kw
    assert flow.import_kw == pytest.approx(taken_kw, abs=0.01)
    assert not any("differs" in note for note in flow.notes)


def test_the_worst_phase_is_named_and_secondaries_count_apart():
    flow, circuit = flow_of(village()), solved_by_opendss(village())
    assert (flow.v_min_bus, flow.v_min_phase) == ("farm", "2")
    assert flow.v_min_all_pu == pytest.approx(voltages_of(circuit)["house.1"], abs=1e-5)
    assert (flow.line_loading_line, flow.line_loading_phase) == ("Line.farm", "2")
    circuit.SetActiveElement("Line.farm")
    assert flow.line_loading_pct == pytest.approx(
        circuit.ActiveCktElement.CurrentsMagAng[::2].max(), rel=1e-4
    )


def test_fixed_taps_stay_and_the_balanced_equivalent_is_optimistic():
    fixed = flow_of(village(), is_controlled=False)
    expected = voltages_of(solved_by_opendss(village(), "Set controlmode=off"))
    assert fixed.v_min_pu == pytest.approx(expected["farm.2"], abs=1e-6)
    assert fixed.tap_steps == {}
    flow, balanced = (flow_of(village(regulated=False), is_balanced=each) for each in (False, True))
    assert flow.v_min_pu < balanced.v_min_pu < flow.v_min_pu + 0.015
    assert 0.9 * flow.losses_kw < balanced.losses_kw < flow.losses_kw
    assert "balanced equivalent" in balanced.notes[0]


def test_one_phase_by_hand():
    """P = V (E - V) / R for 500 kW behind 10 ohms. The circuit sets no base voltages."""
    text = """New Circuit.c basekv=12.47 bus1=s r1=0 x1=1e-7 r0=0 x0=1e-7
    New Line.l phases=1 bus1=s.2 bus2=a.2 rmatrix=[10] xmatrix=[0] cmatrix=[0]
    New Load.a phases=1 bus1=a.2 kv=7.2 kw=500 kvar=0 vminpu=0.6"""
    source = 12470 / 3**0.5
    volts = (source + (source**2 - 4 * 10 * 500e3) ** 0.5) / 2
    flow = flow_of(text)
    assert flow.v_min_pu == pytest.approx(volts / source, abs=1e-6)
    assert flow.losses_kw == pytest.approx((source - volts) ** 2 / 10 / 1000, rel=1e-5)
    assert [note for note in flow.notes if "base voltage" in note or "400 A" in note] == flow.notes != []
    with pytest.raises(RunError, match="no solution"):
        flow_of(text.replace("kw=500", "kw=5000").replace("vminpu=0.6", "vminpu=0 vlowpu=0"))


def test_what_is_left_out_is_named():
    more = """New Line.cut bus1=mill bus2=island linecode=three enabled=no
    New Line.beyond bus1=island bus2=reef linecode=three
    New Load.reef bus1=reef kv=12.47 kw=70
    New Load.wrong bus1=farm.1 phases=1 kv=7.2 kw=50
    New Capacitor.timed bus1=mill kv=12.47 kvar=300
    New CapControl.timed capacitor=timed element=Line.trunk3 type=time onsetting=8 offsetting=20"""
    flow = flow_of(village(more))
    notes = " ".join(flow.notes)
    assert "left out with 70.0 kW of load" in notes
    assert "Load.wrong: its power on phases that nothing feeds is left out" in notes
    assert "CapControl.timed: this control is not run" in notes
    assert flow.import_kw == pytest.approx(-solved_by_opendss(village(more)).TotalPower[0], abs=0.3)


def test_the_command_gives_phases_and_taps(nightplan, tmp_path):
    tables_of(village())
    written(tmp_path, HEAD, "common/head.dss")
    master = written(
        tmp_path, village().replace(HEAD, "Redirect ../common/head.dss\n").replace(TAIL, ""), "a/m.txt"
    )
    assert "--allow-folder" in nightplan("powerflow", master, code=2).err
    found = nightplan.json("powerflow", master, "--allow-folder", tmp_path / "common")
    assert (found["v_min_bus"], found["v_min_phase"], found["tap_steps"]) == (
        "farm",
        "2",
        flow_of(village()).tap_steps,
    )
    assert {"bus": "farm", "phase": "2", "voltage_pu": found["voltages"]["farm"]} in found["phase_voltages"]


@pytest.mark.parametrize("group", ["Dyn", "YNyn", "Yzn"])
def test_asymmetric_loads_are_as_in_pandapower(tmp_path, group):
    pp, net = pandapower(), small_net(pfe_kw=0, i0_percent=0, shift_degree=0 if group == "YNyn" else 150)
    for key, value in {"s_sc_max_mva": 1000, "rx_max": 0.1, "x0x_max": 1.0, "r0x0_max": 0.1}.items():
        net.ext_grid[key] = value
    zero = {"vk0_percent": 11, "vkr0_percent": 0.5, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    for key, value in (zero | {"vector_group": group}).items():
        net.trafo[key] = value
    net.line["r0_ohm_per_km"], net.line["x0_ohm_per_km"], net.line["c0_nf_per_km"] = 0.8, 0.5, 150
    pp.create_asymmetric_load(net, 3, p_a_mw=0.9, q_a_mvar=0.2, p_c_mw=0.1)
    pp.create_asymmetric_load(net, 2, p_b_mw=0.4, type="delta")
    pp.create_asymmetric_sgen(net, 2, p_b_mw=0.3)
    flow = power_flow(saved(net, tmp_path))
    pp.runpp_3ph(net, numba=False)
    expected = net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy()
    assert np.ptp(expected[3]) > 0.01
    assert flow.phase_voltages["voltage_pu"].to_numpy() == pytest.approx(expected.ravel(), abs=2e-5)


def test_reference_circuits_give_their_own_tools_results(shared):
    tables_of(village())
    with (shared / "networks/expected.csv").open(encoding="utf-8") as file:
        rows = [
            row
            for row in csv.DictReader(file)
            if row["case"] == "three-phase" or ("DSS" in row["tool"] and row["case"].startswith("as saved"))
        ]
    assert len(rows) == 8
    for row in rows:
        flow = power_flow(shared / "networks" / row["file"])
        assert flow.buses == int(row["buses"])
        assert flow.losses_kw == pytest.approx(float(row["losses_kw"]), rel=0.01), row["file"]
        assert flow.line_loading_pct == pytest.approx(float(row["line_loading_pct"]), rel=0.005), row["file"]
        for key in ("v_min_pu", "v_max_pu", "v_min_all_pu", "v_max_all_pu"):
            assert not row[key] or getattr(flow, key) == pytest.approx(float(row[key]), abs=5e-4), row["file"]
        if flow.tap_steps:
            assert " ".join(f"{name}={step}" for name, step in flow.tap_steps.items()) == row["taps"]
