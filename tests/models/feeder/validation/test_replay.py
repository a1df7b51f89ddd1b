"""Plans made from history, replayed on all of its hours."""

from dataclasses import replace

import numpy as np
import pytest
from support.feeders import asset, evaluate, feeder, from_file, prepared, solve, unchecked
from support.histories import generated_values, series, utc
from support.studies import kpis

from nightplan.models.feeder.formulation.calibration import Calibration
from nightplan.models.feeder.formulation.period_lp import PeriodLp
from nightplan.models.feeder.inputs.hours import OperatingPeriods
from nightplan.models.feeder.inputs.problem import build_problem
from nightplan.models.feeder.solving.subproblems.recourse import Recourse
from nightplan.models.feeder.validation.plan_check import PlanCheck
from nightplan.models.feeder.validation.refinement import recalibrated

PLANTED_PEAK = 5000


def with_history(values, rating_mva=10, scenarios=(), **settings):
    study = unchecked(
        [("s", 0, 0), ("a", 1000, 300)],
        [("s", "a", 2, 1, rating_mva)],
        history={kind: {"series": kind} for kind in values},
        **settings,
    )
    scenarios = study.settings.scenarios.model_copy(update={"table": None, **dict(scenarios)})
    return prepared(
        replace(
            study,
            settings=study.settings.model_copy(update={"scenarios": scenarios}),
            tables={name: study.tables[name] for name in ("buses", "branches")},
            history={kind: series(kind, utc(2023, 1, 1), each) for kind, each in values.items()},
        )
    )


@pytest.fixture(scope="module")
def values():
    values = generated_values()
    values["demand"][PLANTED_PEAK], values["wind_speed"][PLANTED_PEAK] = 5.5, 0
    return {kind: values[kind] for kind in ("demand", "price", "wind_speed")}


def windy(values, **settings):
    turbine = asset("wind", capex=20_000, hub_height_m=80, max_units=2)
    return with_history(
        values, 0.8, assets={"wind": turbine}, economics={"unserved_cost_per_mwh": 15_000}, **settings
    )


def test_scenarios_hold_the_cost_and_the_unserved_energy_of_all_hours(values):
    outcome = solve(windy(values), threads=2)
    year = outcome.tables["feeder_replay"].row(0, named=True)
    assert year["hours"] == 8760 and year["replay_unserved_mwh"] > 0.2
    assert year["scenario_unserved_mwh"] == pytest.approx(year["replay_unserved_mwh"], rel=0.15)
    assert abs(kpis(outcome)["scenario_cost_error"]) <= 0.001


def test_hours_that_too_few_scenarios_missed_are_added_or_reported(values):
    once = solve(windy(values, scenarios={"count": 2}, replay={"max_rounds": 0}))
    assert abs(kpis(once)["scenario_cost_error"]) > 0.005
    assert any("differs from that on all hours" in note for note in once.notes)

    refined = solve(windy(values, scenarios={"count": 2}, replay={"max_rounds": 6}))
    assert kpis(refined)["refinement_rounds"] > 0
    assert abs(kpis(refined)["scenario_cost_error"]) <= 0.001
    assert refined.tables["scenarios"]["hours"].sum() == pytest.approx(8760)


def test_the_replay_dispatches_each_hour_and_names_the_worst(values):
    outcome = solve(with_history({kind: values[kind] for kind in ("demand", "price")}), threads=2)
    load_mw, price = values["demand"] / 5.5, values["price"]
    middle = 0.5 - (0.02 + 0.01 * 0.3) * load_mw
    lost_mw = 0.02 * 1.09 * load_mw**2 / (middle + np.sqrt(middle**2 - 0.0005 * 1.09 * load_mw**2))
    year = outcome.tables["feeder_replay"].row(0, named=True)
    assert year["ac_lost_mwh"] == pytest.approx(lost_mw.sum(), rel=1e-6)
    assert year["ac_cost"] == pytest.approx(price @ load_mw + price.clip(min=0) @ lost_mw, rel=1e-6)
    worst = outcome.tables["feeder_worst_hours"].filter(quantity="voltage_min")["time_utc"].item()
    assert (worst - utc(2023, 1, 1)).total_seconds() == 3600 * PLANTED_PEAK


def test_a_model_that_understates_losses_is_recalibrated_until_it_holds():
    study = prepared(
        unchecked(branches=[("s", "a", 15, 0)], network={"voltage_min_pu": 0.85}, scenarios=[{"demand": 1.0}])
    )
    problem, hours = build_problem(study), OperatingPeriods.of(study.tables["scenarios"], study.settings)
    calibration, violations = replace(Calibration.none(problem), loss_scale=np.array([1, 0.75])), []
    for _ in range(6):
        recourse, fleet = Recourse(PeriodLp(problem, hours, calibration), hours, 1), np.zeros((1, 0))
        assessment = PlanCheck(recourse, fleet, print, print).run(study.tables["scenarios"], None, [0])
        violations.append(assessment.hours_with("violated"))
        calibration, _ = recalibrated(calibration, assessment, fleet)
    assert (violations[0], violations[-1]) == (8760, 0)
    assert abs(assessment.loss_error) <= 0.03


@pytest.mark.parametrize("study", ["miyakojima/study.toml", "germany/case69.toml"])
@pytest.mark.slow
def test_the_defaults_hold_on_measured_history(shared, study):
    outcome = solve(
        from_file(shared / "feeder" / study, "horizon.years=1", "valuation.grid_only=false"), threads=2
    )
    figures = kpis(outcome)
    assert outcome.status == "optimal"
    assert abs(figures["ac_loss_error"]) <= 0.03 and figures["ac_voltage_error_pu"] <= 0.002
    assert figures["ac_violation_hours"] == 0 and abs(figures["scenario_cost_error"]) <= 0.001


def test_a_conductor_that_is_not_used_changes_nothing_of_the_refinement():
    """The refined model must know the turbines' rating, to tell the hours with export."""
    wind = {"wind": asset("wind", max_units=4)}
    line = {"line": asset("reinforcement", rating_mva=20)}
    outcomes = [
        evaluate(
            feeder(
                [("s", 0, 0), ("a", 1000, 300)],
                [("s", "a", 1, 1)],
                [{"wind": 1.0}, {"wind": 0.0}],
                assets=assets,
                substation={"power_factor": 0.9, "export_limit_kw": 2000},
            ),
            [(1, "a", "wind", 4)],
        )
        for assets in (wind, line | wind)
    ]
    assert [kpis(each)["refinement_rounds"] for each in outcomes] == [1, 1]
    assert outcomes[1].objective == pytest.approx(outcomes[0].objective, rel=1e-6)
