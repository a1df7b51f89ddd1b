"""Robust capacity against verified optima, and against a recursion that needs no solver."""

import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from support.studies import EXAMPLES, kpis, make_study, page_of, price, read_study, solve_checked

from nightplan.models.common.highs import solve_model
from nightplan.models.kinds.robust_capacity.kind import KIND
from nightplan.schemas.errors import InputError

STUDY = EXAMPLES / "robust-capacity" / "study.toml"
WORK = {"hours_per_shift": 100, "wage": 30, "hire_cost": 40, "fire_cost": 90}


def cents(cost):
    return pytest.approx(cost, abs=0.006)


def study_of(demand, technologies, rates, safety=None, **work):
    return make_study(
        "robust-capacity",
        {"demand": demand, "technologies": technologies, "rates": rates},
        safety={"factor": 0} if safety is None else safety,
        work=WORK | work,
        economics={"discount_rate": 0.1, "idle_share": 0.3},
    )


def test_the_example_and_its_baselines(example):
    study, outcome = example
    figures = kpis(outcome)
    assert (outcome.status, outcome.objective) == ("optimal", cents(9_757_062.23))
    assert outcome.plan.filter(bought=1).select("period", "technology").rows() == [
        (t, "T3") for t in (1, 3, 6, 8, 9, 10)
    ]
    assert outcome.plan["shifts"].to_list() == [3, 3, 2, 3, 3, 3, 3, 3, 3, 3]
    assert [figures[f"shifts_{k}_cost"] for k in (1, 2, 3)] == cents(
        [10_167_545.48, 9_902_101.75, 9_781_307.22]
    )
    assert figures["forecast_plan_cost"] == cents(8_150_578.66) and figures["forecast_plan_short_years"] > 0
    margin = study.tables["demand"].select(
        (1.64 * 0.5 * pl.col("sigma") / 1.15 ** (pl.col("period") - 1)).sum()
    )
    assert figures["cost_at_forecast"] == cents(outcome.objective - margin.item())
    assert [each.label for each in page_of(study, outcome).headlines][1] == "Price of safety"


def test_the_forecast_alone(example):
    outcome = solve_checked(read_study(STUDY, "safety.factor=0"))
    assert outcome.objective == cents(8_150_578.66)
    assert outcome.plan.filter(bought=1)["period"].to_list() == [1, 3, 7, 9, 10]
    assert outcome.plan["shifts"].to_list() == [2, 3, 2, 2, 3, 3, 3, 3, 3, 3]
    assert [kpis(outcome)[f"shifts_{k}_cost"] for k in (1, 2, 3)] == cents(
        [8_458_958.69, 8_238_141.57, 8_211_938.26]
    )
    assert price(example[0], outcome.plan).status == "infeasible"


@pytest.mark.parametrize(
    ("factor", "change", "cost", "buys_t3"),
    [
        (2.58, {}, 10_651_265.18, True),
        (1.64, {"capex": 130 * 25_000}, 14_781_100.09, True),
        (1.64, {"capex": 131 * 25_000}, 14_786_275.90, False),
        (1.64, {"unit_cost": 1.1 * 0.75}, None, True),
        (1.64, {"unit_cost": 1.19 * 0.75}, None, False),
    ],
)
def test_the_verified_thresholds(factor, change, cost, buys_t3):
    study = read_study(STUDY, f"safety.factor={factor}")
    rows = [
        row | change if row["technology"] == "T3" else row for row in study.tables["technologies"].to_dicts()
    ]
    model = KIND.build_model(replace(study, tables=study.tables | {"technologies": pl.DataFrame(rows)}))
    objective = solve_model(model).objective
    assert (model.owned[2, 9].value > 0) == buys_t3
    assert cost is None or objective == cents(cost)


def recursion(needs, capex, crew, machines, workers, shifts):
    """The least cost of one technology's machines and crews, over states of machines owned and staff."""
    states = {(machines, workers): 0.0}
    for year, need in enumerate(needs):
        before, states = states, {}
        for (had, staff), cost in before.items():
            for owned in range(had, 13):
                for count in shifts:
                    for running in range(math.ceil(need / count), owned + 1):
                        now = crew * count * running
                        yearly = capex * (owned - had + 0.3 * (owned - running)) + 30 * now
                        total = (
                            cost + yearly / 1.1**year + 40 * max(now - staff, 0) + 90 * max(staff - now, 0)
                        )
                        states[owned, now] = min(total, states.get((owned, now), math.inf))
    return min(states.values())


@pytest.mark.parametrize("seed", range(10))
def test_one_technology_matches_the_recursion(seed):
    """Demand rises and falls, so that it may pay to run many more machines than a year needs."""
    random = np.random.default_rng(seed)
    needs = (random.uniform(0, 7, 4) * (random.random(4) < 0.7)).tolist()
    capex, crew, machines, workers = (
        int(random.choice(each)) for each in ((20, 900), (1, 2), (0, 8), (0, 14))
    )
    shifts = [(1, 2, 3), (1,), (2, 3)][seed % 3]
    demand = [("x", 2030 + year, 100 * need, 0) for year, need in enumerate(needs)]
    study = study_of(demand, [("T", capex, 0, crew, 0.5, machines, workers)], [("x", "T", 2)], shifts=shifts)
    outcome = solve_checked(study)
    assert outcome.objective == pytest.approx(recursion(needs, capex, crew, machines, workers, shifts))
    assert outcome.status == "optimal" and price(study, outcome.plan).objective == pytest.approx(
        outcome.objective
    )


def test_a_confidence_a_missing_rate_and_an_own_unit_cost():
    technologies = [("A", 10, 1, 0, 1, 0, 0), ("B", 10, 5, 0, 1, 0, 0)]
    rates = [("x", "A", 1), ("x", "B", 1, 0.5), ("y", "A", 1)]
    outcome = solve_checked(
        study_of([("x", 1, 100, 10), ("y", 1, 50, 0)], technologies, rates, {"confidence": 0.9})
    )
    assert outcome.objective == pytest.approx(20 + 0.5 * 116.448536 + 50)


def test_an_earlier_plan_is_kept_with_fresh_baselines():
    study = study_of([("x", 1, 100, 10)], [("A", 10, 1, 1, 1, 0, 0)], [("x", "A", 1)], {"factor": 1})
    again = solve_checked(study, solve_checked(study).plan)
    # The margin takes a second shift: a wage of 30, and 40 for hiring.
    assert "is kept" in again.notes[-1] and kpis(again)["price_of_safety"] == 70


def test_faults_of_inputs_and_plans(example):
    demand = [("x", 1, 1, 0), ("x", 3, 1, 0), ("y", 1, 1, 0)]
    study = study_of(demand, [("A", 1, 1, 1, 1, 0, 0)], [("x", "a", 1)], {}, hours_per_shift=4000)
    found = "\n".join(map(str, KIND.input_faults(study)))
    for words in (
        "factor or confidence",
        "fit into a year",
        "nearest is 'A'",
        "from 1 to 3",
        "'y' has no row",
        "a rate",
    ):
        assert words in found
    with pytest.raises(InputError, match=r"(?s)period 11 is not.*runs 2 of 'T1'.*shifts is 4.*two numbers"):
        price(example[0], [(1, "T1", 1, 2, 1), (1, "T2", 1, 1, 4), (11, "T1", 0, 0, 1)])


def test_the_check_finds_spoilt_plans(example):
    study, outcome = example
    output = outcome.tables["capacity_output"].with_columns(pl.col("units") * 0.999)
    for changes, objection in (
        ({"objective": outcome.objective - 1}, "objective"),
        ({"plan": outcome.plan.with_columns(shifts=2)}, "more hours"),
        ({"plan": outcome.plan.with_columns(hired=0.0)}, "hired"),
        ({"tables": outcome.tables | {"capacity_output": output}}, "too little"),
    ):
        assert objection in "\n".join(KIND.verify(study, replace(outcome, **changes)))
