from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from support.histories import BATTERY, PV, WIND, feeder_study, generated_values, with_tables

from nightplan.models.feeder.inputs.scenario_inputs import ReadyScenarios
from nightplan.models.feeder.inputs.scenarios import (
    make_scenarios,
    scenario_faults,
    scenario_files,
    scenario_results,
)
from nightplan.models.feeder.inputs.sources import READY_TABLE
from nightplan.models.feeder.tables import RESULT_TABLES

VALUES = generated_values()
BASE = {kind: VALUES[kind] for kind in ("demand", "price")}


def table_study(rows, values=None, **keys):
    table = ReadyScenarios.frame(rows).with_columns(source_row=pl.int_range(2, pl.len() + 2))
    study = feeder_study(values, tables={READY_TABLE: table}, scenarios={"table": "s.csv"}, **keys)
    return replace(study, files={READY_TABLE: "s.csv"})


def places(study):
    return [fault.place for fault in scenario_faults(study)]


def test_files_are_the_ready_table_and_each_power_curve():
    study = table_study([], assets={"tall": WIND | {"power_curve": "c.csv"}, "low": WIND})
    keys = [file.key for file in scenario_files(study.settings).values()]
    assert keys == ["assets.tall.power_curve", "scenarios.table"]


def test_every_missing_series_is_named_at_once():
    assert places(feeder_study()) == ["history"]
    study = feeder_study({"demand": VALUES["demand"]})
    assert places(study) == ["history.price", "history.wind_speed", "history.irradiance"]


def test_a_series_that_could_not_be_read_is_not_called_missing():
    assert places(replace(feeder_study(VALUES), history={})) == []


@pytest.mark.parametrize(("capacity_mw", "count"), [(None, 1), (1, 1), (2, 0)])
def test_measured_output_needs_a_capacity_that_fits_it(capacity_mw, count):
    source = {"pv_output": {"series": "roof", "capacity_mw": capacity_mw}}
    study = feeder_study(BASE | {"pv_output": np.full(8760, 2)}, assets={"pv": PV}, history=source)
    assert places(study) == ["history.pv_output.capacity_mw"] * count


def test_weather_and_measured_output_conflict():
    source = {"pv_output": {"series": "roof", "capacity_mw": 1}}
    assert places(feeder_study(VALUES | {"pv_output": np.ones(8760)}, history=source)) == [
        "history.pv_output"
    ]


def test_demand_must_have_a_peak():
    assert places(feeder_study(VALUES | {"demand": np.zeros(8760)})) == ["history.demand"]


def test_staged_has_no_days_and_a_limit():
    assert places(feeder_study(BASE, assets={"b": BATTERY}, scenarios={"method": "staged"})) == [
        "scenarios.method"
    ]
    many = {"method": "staged", "blocks": 100, "demand_levels": 100, "wind_levels": 100}
    assert places(feeder_study(VALUES, scenarios=many)) == ["scenarios"]


@pytest.mark.parametrize("every_hours", [24, 120])
def test_gaps_that_break_too_many_days_are_a_fault_only_with_a_battery(every_hours):
    values = BASE | {"price": np.where(np.arange(8760) % every_hours == 5, np.nan, 50)}
    assert places(feeder_study(values, assets={}, data={"max_gap_hours": 0})) == []
    (fault,) = scenario_faults(feeder_study(values, assets={"b": BATTERY}, data={"max_gap_hours": 0}))
    assert "whole days" in fault.problem


def test_a_ready_table_is_used_as_given():
    rows = [(None, 8000, 0.5, None, -0.001, 40), (None, 0, 0.7, None, 0, 50), (None, 760, 1, None, 0.5, 90)]
    study = table_study(rows, assets={"roof": PV})
    tables = make_scenarios(study)
    assert tables["scenarios"].rows() == [(1, 1, 8000, 0.5, 0, 0, 40, 0), (2, 1, 760, 1, 0, 0.5, 90, 0.5)]
    assert "hours" not in tables
    for name, table in scenario_results(with_tables(study, tables)).items():
        RESULT_TABLES[name].validate(table)


def test_history_beside_a_ready_table_serves_the_replay():
    tables = make_scenarios(table_study([(1, 8760, 0.5, 0, 0, 40)], VALUES))
    assert (tables["scenarios"].height, tables["hours"]["scenario"].null_count()) == (1, 8760)


def test_a_ready_table_needs_a_years_hours_and_each_assets_output():
    faults = scenario_faults(table_study([(1, 0.5, 1, 0.2, None, 40), (1, 0.5, 1, None, None, 40)]))
    assert [(fault.place, fault.problem) for fault in faults] == [
        ("s.csv", "the hours sum to 1, not to 8,760"),
        ("s.csv, row 3", "wind has no value in 1 of 2 rows"),
        ("s.csv", "pv has no value in 2 of 2 rows"),
    ]


def test_with_a_battery_a_ready_table_is_whole_days():
    def study(hours):
        return table_study([(None, each, 1, 0, 0, 40) for each in hours], assets={"b": BATTERY})

    assert places(study([876] * 10)) == ["s.csv"]
    assert places(study([100] * 23 + [265] * 24 + [100])) == ["s.csv, row 25"]
    assert (
        make_scenarios(study([100] * 24 + [265] * 24))["scenarios"]["block"].to_list() == [1] * 24 + [2] * 24
    )


FLAT = {"discount_rate": 0, "interest_rate": 0, "unserved_cost_per_mwh": 15000, "price_per_mwh": 45}


@pytest.mark.parametrize("scenarios", [{"count": 5}, {"method": "staged"}])
def test_a_flat_price_stands_in_for_the_history(scenarios):
    study = feeder_study({"demand": VALUES["demand"]}, assets={}, economics=FLAT, scenarios=scenarios)
    tables = make_scenarios(study)
    assert tables["scenarios"]["price"].to_numpy() == pytest.approx(45)
    assert set(tables["hours"]["price"]) == {45}


def test_a_study_has_one_price():
    unpriced, priced = [(1, 8760, 1, 0, 0, None)], [(1, 8760, 1, 0, 0, 40)]
    assert make_scenarios(table_study(unpriced, economics=FLAT))["scenarios"]["price"].to_list() == [45]
    assert places(table_study(unpriced)) == ["s.csv"]
    assert places(table_study(priced, economics=FLAT)) == ["economics.price_per_mwh"]
    assert places(feeder_study(VALUES, economics=FLAT)) == ["economics.price_per_mwh"]
