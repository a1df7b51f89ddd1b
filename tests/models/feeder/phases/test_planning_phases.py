"""Plans for unbalanced feeders. OpenDSS itself judges what they build and shed."""

import numpy as np
import polars as pl
import pytest
from support.circuits import daily_demand, solved_by_opendss, study_on, village, voltages_of, written
from support.feeders import builds, evaluate, prepared, solve, solve_both_ways
from support.networks import pandapower, saved, small_net, study_of

from nightplan import load_study
from nightplan.models.feeder.inputs.network_building import build_network
from nightplan.schemas.errors import InputError
from nightplan.tasks.lineage import fingerprint, input_rows

PLAIN = village("Edit Vsource.source pu=1.03", regulated=False)
LEVELS = [(1.0, 0), (0.4, 0)]
CAPACITOR = {"type": "capacitor", "unit_kvar": 50, "max_units": 10, "capex": 2000, "lifetime_years": 20}
PV = {"type": "pv", "unit_kw": 100, "max_units": 30, "capex": 1000, "lifetime_years": 20}
SECOND = {
    "type": "reinforcement",
    "impedance_share": 0.5,
    "rating_mva": 5,
    "capex": 400000,
    "lifetime_years": 40,
}


def planned(text=PLAIN, levels=LEVELS, history=None, **settings):
    outcome = solve(prepared(study_on(text, None if history else levels, history, **settings)))
    kpis = {each.name: each.value for each in outcome.kpis}
    assert (outcome.warnings, outcome.ac_check) == ((), "passed")
    assert kpis["ac_voltage_error_pu"] <= 0.002
    return outcome, kpis


def primary(text, *commands):
    voltages = voltages_of(solved_by_opendss(text, *commands))
    return {node: pu for node, pu in voltages.items() if not node.startswith(("grid", "house"))}


def test_the_model_has_the_users_names_and_only_the_buses_that_matter():
    network = build_network(study_on(PLAIN, LEVELS))
    assert set(network.buses) == {"grid", "low", "fork", "mill", "west", "farm"}
    assert [network.buses[network.index[bus]] for bus in ("pole", "east", "house")] == [
        "fork",
        "farm",
        "farm",
    ]
    farm = network.index["farm"]
    assert network.branch_name(farm) == "Line.east, Line.farm"
    assert network.resistance_pu[farm] == pytest.approx(3 * 0.85 * 4 / 12.47**2, rel=1e-3)
    assert network.rating_mva[farm] == pytest.approx(7.2 * 0.1, rel=1e-3)
    named = build_network(study_on(PLAIN, LEVELS, assets={"pv": PV | {"buses": ["East", "house"]}}))
    assert {"east", "house"} < set(named.buses)


def test_ohms_refer_to_the_primary_however_many_buses_the_secondaries_have():
    drops = "".join(
        f"New Line.drop{each} bus1=house.1 bus2=shed{each}.1 linecode=one length=0.02 units=km\n"
        for each in range(20)
    )
    assert build_network(study_on(village(drops), LEVELS)).base_kv == pytest.approx(12.47)


def test_a_capacitor_on_one_phase_lifts_it_just_into_the_band():
    settings = {
        "network": {"voltage_min_pu": 0.97},
        "assets": {"bank": CAPACITOR | {"buses": ["farm", "west"]}},
    }
    outcome, kpis = planned(economics={"price_per_mwh": None, "unserved_cost_per_mwh": 1e4}, **settings)
    units = dict(outcome.plan["bus", "units"].rows())

    def lowest(at_farm):
        banks = [f"New Capacitor.farm bus1=farm.2 phases=1 kv=7.2 kvar={50 * at_farm + 1e-3}"]
        banks += [
            f"New Capacitor.west bus1=west.1.3 phases=2 kv=12.47 kvar={50 * units.get('west', 0) + 1e-3}"
        ]
        return min(primary(PLAIN, *banks).values())

    assert kpis["unserved_mwh"] == 0
    assert lowest(0) < 0.965 < 0.97 <= lowest(units["farm"])
    assert any("bound and the gap hold for that corrected model" in note for note in outcome.notes)
    worst = outcome.tables["feeder_worst_hours"].filter(quantity="voltage_min", bus="farm").row(0, named=True)
    assert (worst["phase"], worst["place"]) == ("2", "farm")


def test_load_is_shed_on_the_phase_that_needs_it_and_no_more_than_it_needs():
    outcome, kpis = planned(network={"voltage_min_pu": 0.97})
    shed = dict(
        outcome.tables["feeder_buses"].filter(pl.col("unserved_mwh") > 1e-6)["bus", "unserved_mwh"].rows()
    )
    assert list(shed) == ["farm"]
    share = 1 - shed["farm"] / 4380 / 0.45
    edits = [
        f"Edit Load.{name} kw={share * kw} kvar={share * kvar}"
        for name, kw, kvar in (("farm", 400, 180), ("house1", 30, 8), ("house2", 20, 6))
    ]
    assert min(primary(PLAIN, *edits).values()) == pytest.approx(0.97, abs=0.001)
    balanced = solve(prepared(study_on(PLAIN, LEVELS, network={"voltage_min_pu": 0.97, "balanced": True})))
    assert {each.name: each.value for each in balanced.kpis}["unserved_mwh"] < 0.8 * kpis["unserved_mwh"]


def test_pv_on_one_phase_stops_at_that_phases_upper_limit():
    pv = PV | {"buses": ["farm"], "curtailable": False, "unit_kw": 20, "max_units": 100}
    text = village("Edit Vsource.source pu=1.03\nBatchEdit Line..* normamps=400", regulated=False)
    _, kpis = planned(
        text,
        [(0.4, 1), (1, 0)],
        assets={"pv": pv},
        substation={"export_limit_kw": 5000},
        network={"voltage_min_pu": 0.9},
    )

    def highest(pv_kw):
        added = f"New Generator.pv bus1=farm.2 phases=1 kv=7.2 kw={pv_kw} pf=1"
        return max(primary(text, added, "Set loadmult=0.4").values())

    assert highest(kpis["pv_kw"]) < 1.051
    assert highest(kpis["pv_kw"] + 60) > 1.05


def test_a_rating_holds_for_the_worst_phase_and_the_plan_names_the_line():
    """The line's two phases together are within their rating."""
    text = PLAIN + "Edit Line.west normamps=38\n"
    settings = {"network": {"voltage_min_pu": 0.9}, "assets": {"second": SECOND | {"buses": ["west"]}}}
    outcome, _ = planned(text, **settings)
    assert outcome.plan["bus", "branch"].rows() == [("west", "Line.west")]
    balanced = settings | {"network": {"voltage_min_pu": 0.9, "balanced": True}}
    assert builds(solve(prepared(study_on(text, LEVELS, **balanced)))) == []
    lowest = outcome.tables["feeder_buses"].filter(bus="west")["voltage_min_pu"].item()
    assert lowest == pytest.approx(primary(text, "Edit Line.west length=1")["west.1"], abs=1e-4)
    nothing = evaluate(prepared(study_on(text, LEVELS, **settings)), [])
    assert nothing.ac_check == "passed"
    assert nothing.tables["feeder_buses"].filter(bus="west")["peak_loading"].item() == pytest.approx(
        1, abs=0.02
    )


def test_a_street_with_new_cables_sheds_what_it_still_must_and_has_its_losses_right():
    """With the new cables, a phase answers to its load much less than it did."""
    text = """New Circuit.street basekv=11 pu=1.0
    New LineCode.cable r1=0.446 x1=0.071 r0=1.505 x0=0.083 c1=0 c0=0 units=km
    New Transformer.sub buses=[sourcebus b0] conns=[delta wye] kvs=[11 0.416] kvas=[800 800] xhl=4
    """
    for each in range(1, 9):
        text += f"New Line.l{each} bus1=b{each - 1} bus2=b{each} linecode=cable length=60 units=m\n"
        text += (
            f"New Load.h{each} bus1=b{each}.{1 + each % 4 % 3} phases=1 kv=0.24 kw=14 pf=0.95 vminpu=0.6\n"
        )
    text += "Set VoltageBases=[11 0.416]\nCalcVoltageBases\n"
    cables = SECOND | {"buses": [f"b{each}" for each in range(1, 7)], "impedance_share": 0.15, "capex": 100}
    outcome, kpis = planned(text, assets={"cable": cables})
    assert (kpis["reinforced_branches"], kpis["unserved_mwh"] > 0) == (6, True)
    assert outcome.tables["feeder_buses"]["voltage_min_pu"].min() == pytest.approx(0.95, abs=0.001)
    assert abs(kpis["ac_loss_error"]) < 0.03


def test_a_regulator_can_be_built_on_a_lateral_behind_the_circuits_own():
    regulator = {"type": "regulator", "buses": ["east"], "capex": 1000, "lifetime_years": 20}
    outcome, _ = planned(
        village(), network={"voltage_min_pu": 0.985, "voltage_max_pu": 1.06}, assets={"boost": regulator}
    )
    assert builds(outcome) == [(1, "east", "boost", 1)]
    assert outcome.tables["feeder_buses"].filter(bus="farm")["voltage_min_pu"].item() >= 0.985


def test_both_methods_agree_on_the_corrected_model():
    settings = {
        "network": {"voltage_min_pu": 0.97},
        "assets": {"bank": CAPACITOR | {"buses": ["farm", "mill"]}},
    }
    solve_both_ways(
        prepared(study_on(PLAIN, LEVELS, replay={"max_rounds": 0}, solver={"gap": 1e-7}, **settings))
    )


def test_a_voltage_that_the_loads_alone_leave_too_high_fails_the_check_and_says_why():
    outcome = solve(prepared(study_on(village("BatchEdit RegControl..* vreg=124.5 r=6 x=6"), LEVELS)))
    assert outcome.ac_check == "failed"
    assert "phase 2 of bus bar" in outcome.warnings[0]
    assert any("with the loads alone" in note for note in outcome.notes)


def test_a_coarse_model_keeps_the_limits_of_the_laterals_that_it_lumps():
    more = "".join(
        f"New Line.m{each} bus1={'mill' if each == 1 else f'm{each - 1}'} bus2=m{each}"
        " linecode=three length=0.1 units=km\n"
        f"New Line.s{each} bus1=m{each}.{each % 3 + 1} bus2=s{each}.{each % 3 + 1}"
        " linecode=one length=0.3 units=km\n"
        f"New Load.s{each} bus1=s{each}.{each % 3 + 1} phases=1 kv=7.2 kw=20 pf=0.95 vminpu=0.8\n"
        for each in range(1, 19)
    )
    text = village(more + "Edit Vsource.source pu=1.03\nEdit Line.s9 normamps=5", regulated=False)
    levels, found = [(2.0, 0), (0.4, 0)], []
    for most in (250, 12):
        outcome, kpis = planned(
            text, levels, network={"voltage_min_pu": 0.8, "model_buses": most, "open": ["Line.east"]}
        )
        thermal = outcome.tables["feeder_worst_hours"].filter(place="Line.s9")
        assert thermal["ac_value"].item() == pytest.approx(1, abs=0.02)
        found.append((outcome.tables["feeder_network"].height, kpis["lost_mwh"]))
    assert found[0][0] > 35 > 12 >= found[1][0]
    assert found[1][1] == pytest.approx(found[0][1], rel=0.05)


@pytest.mark.parametrize("storage", [False, True])
def test_a_replay_of_the_hours_that_matter_finds_the_worst_and_says_how_many(storage):
    demand, hours = daily_demand(12), np.arange(24 * 12)
    history = {"demand": demand, "irradiance": 900 * np.sin(np.pi * (hours % 24 - 6) / 12).clip(0)}
    assets = {"pv": PV | {"buses": ["west"], "max_units": 4}}
    if storage:
        assets["store"] = PV | {
            "type": "battery",
            "buses": ["farm"],
            "unit_kwh": 300,
            "max_units": 1,
            "existing": [{}],
        }
    settings = {
        "network": {"voltage_min_pu": 0.9, "voltage_max_pu": 1.06},
        "assets": assets,
        "scenarios": {"days": 4},
    }
    replays = []
    for count, words in (("all", "all 288 hours were replayed"), (72, "the 72 hours that strain")):
        outcome, _ = planned(
            village(), history=history, replay={"hours": count}, solver={"gap": 0.01}, **settings
        )
        assert any(words in note for note in outcome.notes)
        replays.append(outcome.tables["feeder_replay"].row(0, named=True))
    assert replays[1]["hours"] < 200
    assert replays[1]["ac_voltage_min_pu"] == pytest.approx(replays[0]["ac_voltage_min_pu"], abs=0.002)
    assert replays[1]["replay_cost"] == pytest.approx(replays[0]["replay_cost"], rel=1e-3)


def test_futures_and_new_loads_are_planned_phase_by_phase():
    futures = {
        "calm": {"first_year": 2, "probability": 0.5},
        "barn": {"first_year": 2, "probability": 0.5, "new_loads": [{"bus": "FARM", "p_kw": 150}]},
    }
    assets = {"bank": CAPACITOR | {"buses": ["farm"], "capex": 50000}}
    outcome, _ = planned(
        horizon={"years": 2}, futures=futures, assets=assets, economics={"unserved_cost_per_mwh": 1e4}
    )
    assert "barn" in outcome.plan["future"]


def test_a_plan_may_not_name_a_bus_that_the_model_has_merged():
    study = prepared(study_on(PLAIN, LEVELS, assets={"bank": CAPACITOR | {"buses": "all"}}))
    with pytest.raises(InputError, match="counts bus 'EAST' to bus 'farm'"):
        evaluate(study, [(1, "EAST", "bank", 1)])


def test_pandapowers_asymmetric_loads_are_planned_on_their_phase(tmp_path):
    pp, net = pandapower(), small_net()
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1000, 0.1, 1.0, 0.1
    net.trafo[["vector_group", "vk0_percent", "vkr0_percent"]] = "Dyn", 12, 0.4
    net.trafo[["mag0_percent", "mag0_rx", "si0_hv_partial"]] = 100, 0, 0.9
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.8, 0.5, 150
    pp.create_asymmetric_load(net, 3, p_b_mw=2.5)
    study = study_of(saved(net, tmp_path))
    scenarios = study_on(PLAIN, LEVELS).tables["scenario_table"]
    study.tables["scenario_table"] = scenarios
    outcome = solve(prepared(study))
    worst = outcome.tables["feeder_worst_hours"].filter(place="line 0").row(0, named=True)
    assert (outcome.ac_check, worst["phase"]) == ("passed", "2")
    assert worst["ac_value"] == pytest.approx(1, abs=0.02)


def test_a_first_study_runs_and_any_file_of_the_circuit_changes_its_fingerprint(nightplan, tmp_path):
    study_on(PLAIN, LEVELS)
    places = written(
        tmp_path, "grid 0 0\nlow 1 0\nbar 2 0\nfork 3 1\nmill 4 1\nwest 3 2\nfarm 3 0\n", "maps/places.csv"
    )
    master = written(
        tmp_path,
        village("BatchEdit RegControl..* vreg=125.5") + "Buscoords ..\\Maps\\places.csv",
        "circuit/master.dss",
    )
    told = nightplan(
        "init", "feeder", tmp_path / "study", "--network", master, "--allow-folder", places.parent
    )
    assert "WIDENS" in told.out + told.err
    study, short = tmp_path / "study/study.toml", ("--set", "horizon.years=1", "--direct")
    nightplan("check", study)
    run = nightplan.json("run", study, *short, "--set", "replay.hours=48", "--set", "scenarios.count=12")
    assert run["ac_check"] == "passed"
    assert "Line.trunk3" in nightplan.column("SELECT branch FROM feeder_network")
    assert set(nightplan.column("SELECT phase FROM feeder_worst_hours")) == {"1", "2", "3"}
    assert nightplan.json("assess", study, *short)["hosting"][-1]["limit_phase"]
    reports = [path.read_text("utf-8") for path in nightplan.workspace.rglob("*.html")]
    assert any(", phase " in each for each in reports)

    def stamp():
        loaded = load_study(study)
        return fingerprint(loaded.settings, input_rows(loaded))

    before = stamp()
    assert stamp() == before
    places.write_text(places.read_text() + "! surveyed again\n")
    assert stamp() != before
