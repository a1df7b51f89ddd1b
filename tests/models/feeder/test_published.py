"""The published cases. The figures for plan B come from two programs written apart from this one."""

from pathlib import Path

import pytest
from support.feeders import evaluate, from_file, solve
from support.studies import kpis

from nightplan.models.feeder.tables import Plan
from nightplan.readers.tables import read_table
from nightplan.schemas.tables import TableFile

PAPER = Path(__file__).resolve().parents[3] / "examples/paper"
PLAN_B_EUR = {
    "cost_investment": 2_317_325,
    "subsidy": 188_881,
    "cost_energy": 22_743_319,
    "cost_loss_surcharge": 982_321,
    "cost_unserved": 95_801,
    "cost_om": 367_905,
    "cost_co2": 4_179_212,
}


def test_plan_b_costs_what_others_found():
    study = from_file(PAPER / "case-b.toml", "valuation.grid_only=false")
    outcome = evaluate(study, read_table(TableFile("plan", PAPER / "plan-b.csv", Plan)))
    assert outcome.objective == pytest.approx(30_497_002, abs=1)
    assert {name: kpis(outcome)[name] for name in PLAN_B_EUR} == pytest.approx(PLAN_B_EUR, abs=1)
    first, *_, last = outcome.tables["feeder_replay"].iter_rows(named=True)
    overstated = [year["model_lost_mwh"] / year["ac_lost_mwh"] - 1 for year in (first, last)]
    assert overstated == pytest.approx([1.70, 0.81], abs=0.01)


@pytest.mark.slow
def test_case_c_at_full_size():
    outcome = solve(from_file(PAPER / "case-c.toml", "valuation.grid_only=false"), threads=2)
    assert outcome.status == "optimal" and outcome.gap <= 0.001
    assert outcome.objective == pytest.approx(28_411_005, rel=0.002)
    # Another program found a plan at 28,394,100 and a bound of 28,371,300.
    assert outcome.bound <= 28_394_100 and outcome.objective >= 28_371_300
