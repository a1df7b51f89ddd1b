"""Bad inputs, bad plans, and outcomes that have been tampered with."""

from dataclasses import replace

import polars as pl
import pytest
from support.cable_studies import (
    HALF_THE_YEAR_AT_100_A,
    TYPES,
    evaluated,
    load_study,
    nodes_csv,
    ready_study,
    solved,
)
from support.studies import kpis

from nightplan.models.kinds.array_cables.kind import KIND
from nightplan.schemas.errors import InputError
from nightplan.schemas.outcome import Kpi

SQUARE = nodes_csv([(1000, 0), (2000, 0), (1000, 1000), (2000, 1000)], [(0, 0, 2)])
VALUE = {"economics.energy_value_per_mwh": 1000}
PRICES = "max_load,price_eur_m\n3,100\n"
WIND = {"wind": HALF_THE_YEAR_AT_100_A}


@pytest.mark.parametrize(
    ("keys", "tables", "message"),
    [
        (
            {},
            {"nodes": SQUARE + "T5,turbine,2000,0.2,"},
            "row 7: node 'T5' stands at the same spot as node 'T2'",
        ),
        ({}, {"nodes": nodes_csv([(0, 0)])}, "node 'T1' stands at the same spot as node 'S1'"),
        ({}, {"nodes": nodes_csv([(5, 5)] * 4)}, "node 'T4' stands at the same spot as node 'T1'"),
        ({"farm.max_feeders": 1}, {}, "farm.max_feeders: too few feeders: 1 of the largest cable"),
        ({}, {"nodes": SQUARE.replace("0,0,2", "0,0,1")}, "at least 2 feeders in all, or add a cable for 4"),
        ({}, {"nodes": SQUARE.replace("T2", "T1")}, "row 4: node 'T1' is already in row 3"),
        ({}, {"nodes": SQUARE.replace("T2,turbine", "T2,mast")}, "row 4: 'mast' is no kind of node"),
        ({}, {"nodes": nodes_csv([(1, 1)], [])}, "there is no substation"),
        ({}, {"nodes": SQUARE + "T5,turbine,500,,"}, "row 7: node 'T5' lacks x_m or y_m"),
        ({}, {"nodes": "node,kind\nS,substation\nT,turbine\n"}, "the nodes have no positions"),
        ({}, {"nodes": SQUARE + "T5,turbine,500,6000000,"}, "row 7: node 'T5' is 6,000 km from another"),
        ({}, {"nodes": nodes_csv([(7.1, 55), (7.2, 55)], [(7, 55, "")])}, "degrees go under lat and lon"),
        ({"farm.name": "x"}, {}, "has the farm 'x'"),
        ({}, {"types": TYPES + "thin,1,0.3,90,200"}, "row 4: cable_type 'thin' is already in row 2"),
        (VALUE, {"types": TYPES + "bare,1,,90,200", **WIND}, "row 4: the type 'bare' has no resistance"),
        ({}, {"prices": PRICES}, "both cable types and a price list"),
        (VALUE, {"types": None, "prices": PRICES}, "energy_value_per_mwh: it would have no effect"),
        (
            {},
            {"types": None, "prices": "instance,max_load,price_eur_m\n1,3,9\n2,3,8"},
            "cables.set to one of 1, 2",
        ),
        ({}, {"types": None, "prices": "max_load,price_eur_m,capex_eur_m\n3,9,10"}, "capex_eur_m is above"),
        (VALUE, {}, "there is no wind"),
        ({}, WIND, "economics.energy_value_per_mwh: it is missing"),
        (VALUE, {"wind": "probability,current_a\n0.5,10\n"}, "add up to 0.5"),
        ({**VALUE, "wind.weibull_scale_ms": 9}, WIND, "the wind is given more than once"),
        ({**VALUE, "wind.weibull_scale_ms": 9}, {}, "turbine: it is missing"),
    ],
)
def test_bad_input_is_named(tmp_path, keys, tables, message):
    tables = {name: text for name, text in {"nodes": SQUARE, "types": TYPES, **tables}.items() if text}
    assert message in "\n".join(map(str, KIND.input_faults(load_study(tmp_path, keys, **tables))))


@pytest.mark.parametrize("unread", ["nodes", "cable_types", "wind_scenarios"])
def test_the_rest_is_checked_when_a_table_could_not_be_read(tmp_path, unread):
    study = load_study(tmp_path, nodes=SQUARE, types=TYPES, **WIND)
    del study.tables[unread]
    assert [fault.place for fault in KIND.input_faults(study)] == ["economics.energy_value_per_mwh"]


def plan_csv(cables):
    rows = [",".join([*cable.split(), ""][:3]) for cable in cables.split(",")]
    return "\n".join(["from_node,to_node,cable_type", *rows])


@pytest.mark.parametrize(
    ("cables", "message"),
    [
        ("T1 S1, T2 T1, T3 S1", "the turbine 'T4' has no cable"),
        ("T1 S1, T2 T1, T3 S1, T4 T9", "row 5: there is no node 'T9'"),
        ("T1 S1, T2 T1, T3 S1, T4 T3, T4 T2", "row 6: a second cable starts at 'T4'"),
        ("S1 T1, T2 T1, T3 S1, T4 T3", "row 2: a cable starts at the substation"),
        ("T1 S1, T2 T1, T3 T4, T4 T3", "row 4: the cables from 'T3' run in a loop"),
        ("T1 S1, T2 T1, T3 S1, T4 T4", "row 5: the cables from 'T4' run in a loop"),
        ("T1 S1, T2 T1, T3 T1, T4 T3", "row 2: the cable from 'T1' carries 4 turbines"),
        ("T1 S1, T2 T1, T3 S1, T4 S1", "has 3 feeders, and its limit is 2"),
        ("T1 S1, T2 T3, T3 S1, T4 T1", "row 5: the cable from 'T4' to 'T1' crosses that from 'T2' to 'T3'"),
        ("T1 S1 thin, T2 T1, T3 S1, T4 T2", "row 2: no cable of the type 'thin' can carry"),
        ("T1 S1 gold, T2 T1, T3 S1, T4 T3", "row 2: no cable of the type 'gold' can carry"),
    ],
)
def test_a_plan_that_breaks_a_rule_is_refused(tmp_path, cables, message):
    with pytest.raises(InputError, match=message):
        evaluated(tmp_path, ready_study(tmp_path, nodes=SQUARE, types=TYPES), plan_csv(cables))


def test_a_given_plan_keeps_its_types_and_may_touch_a_turbine(tmp_path):
    study = ready_study(tmp_path, nodes=SQUARE, types=TYPES)
    outcome = evaluated(tmp_path, study, plan_csv("T1 T3, T2 S1 thick, T3 S1, T4 T2"))
    assert outcome.objective == pytest.approx(2000 * 330 + (2000 + 1000 * 2**0.5) * 300)
    assert kpis(outcome)["closest_pass_m"] == 0
    assert any("passes 0.0 m" in note for note in outcome.notes)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    study = ready_study(tmp_path_factory.mktemp("sound"), VALUE, nodes=SQUARE, types=TYPES, **WIND)
    return study, solved(study)


def test_a_solved_plan_evaluates_to_its_own_cost(tmp_path, sound):
    study, outcome = sound
    assert evaluated(tmp_path, study, outcome.plan).plan.equals(outcome.plan)


@pytest.mark.parametrize("view", ["cable_layout", "cable_investment_only_layout"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (pl.lit("S1").alias("to_node"), "has 4 feeders"),
        (pl.col("load") + 1, "should have the load"),
        (pl.col("length_m") + 0.01, "should have the load"),
        (pl.lit("gold").alias("cable_type"), "cannot carry"),
        *((pl.col(name) - 1, "do not follow") for name in ("investment", "loss_value", "lifetime_cost")),
    ],
)
def test_the_check_sees_a_wrong_cable(sound, view, change, message):
    study, outcome = sound
    tables = {"cable_layout": outcome.plan, **outcome.tables}
    tables[view] = tables[view].with_columns(change)
    assert message in str(
        KIND.verify(study, replace(outcome, plan=tables.pop("cable_layout"), tables=tables))
    )


@pytest.mark.parametrize("change", [{"objective": 1e9}, {"bound": 1e9}, {"kpis": (Kpi("investment", 1),)}])
def test_the_check_sees_a_wrong_total(sound, change):
    study, outcome = sound
    assert len(KIND.verify(study, replace(outcome, **change))) == 1
