"""What keeps the relaxation near the plans of whole units, and those plans near the AC power flow."""

import numpy as np
import pytest
from support.feeders import asset, feeder, from_file, solve
from support.studies import kpis

from nightplan.models.feeder.formulation.calibration import Calibration
from nightplan.models.feeder.inputs.hours import OperatingPeriods
from nightplan.models.feeder.inputs.problem import build_problem
from nightplan.models.feeder.solving.solver import FeederSolver


def test_a_share_of_a_conductor_saves_no_more_than_that_share_in_parallel_would():
    """Turbines that could be built beyond the line make the range of its flow wide."""
    assets = {"line": asset("reinforcement", rating_mva=10), "wind": asset("wind", max_units=20)}
    study = feeder(
        branches=[("s", "a", 1, 0)],
        scenarios=[{"wind": 1.0}],
        assets=assets,
        substation={"export_limit_kw": 9000},
    )
    problem, hours = build_problem(study), OperatingPeriods.of(study.tables["scenarios"], study.settings)
    recourse = FeederSolver.of(problem, hours, Calibration.none(problem), 1).cut_generator.recourse
    own, shared, replaced = (
        recourse.dispatch(0, np.where(problem.replacing, share, 6.0)).amount("lost")[0]
        for share in (0, 0.2, 1)
    )
    # 3 MW of wind less 1 MW of load, through 0.01 pu. The new conductor has half the resistance.
    assert own == pytest.approx(0.01 * 2**2, rel=0.05) and replaced == pytest.approx(own / 2, rel=0.03)
    assert own / (1 + 0.2) * 0.98 <= shared < own


def test_segments_are_made_finer_before_the_search_where_a_plan_leaves_small_flows():
    """PV at each bus covers most of its load, so the flows lie within the first segments."""
    names = [f"bus {number}" for number in range(8)]
    study = feeder(
        [("s", 0, 0), *((name, 200, 0) for name in names)],
        [(parent, name, 0.5, 0.2) for parent, name in zip(["s", *names], names, strict=False)],
        [{"demand": demand, "pv": 0.9 * demand} for demand in np.linspace(0.5, 1, 48)],
        assets={"pv": asset("pv", buses=names, unit_kw=200)},
        solver={"gap": 0.001},
    )
    figures = kpis(solve(study))
    assert figures["pv_kw"] == 1600 and figures["refinement_rounds"] == 0
    assert abs(figures["ac_loss_error"]) <= 0.03


@pytest.mark.slow
def test_a_second_transformer_is_found_though_turbines_compete_for_its_budget(shared):
    """With one transformer, the best plan known costs 0.14 % more, so the search would have to branch."""
    study = from_file(
        shared / "feeder/miyakojima/study.toml", "replay.years=none", "valuation.grid_only=false"
    )
    outcome = solve(study)
    first = next(each for each in outcome.convergence if each.objective is not None)
    assert kpis(outcome)["transformer_kva"] == 2000 and first.objective <= 1.0005 * outcome.objective
