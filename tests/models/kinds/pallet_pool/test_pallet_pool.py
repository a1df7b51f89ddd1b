import json
import random
from dataclasses import asdict, replace
from functools import cache

import polars as pl
import pytest
from support.studies import kpis, page_of, price, solve_checked
from support.yard_studies import POOL_DATA, example_rows, pool_study, published_pool

from nightplan.models.kinds.pallet_pool.kind import KIND
from nightplan.models.kinds.pallet_pool.problem import pool_of
from nightplan.models.kinds.pallet_pool.rules import simulate_levels
from nightplan.schemas.errors import InputError

CASES = (
    pl.read_csv(POOL_DATA / "reference.csv")
    .join(pl.read_csv(POOL_DATA / "paper_costs.csv"), on=["dataset", "pattern"])
    .to_dicts()
)


def one_type(flows, vehicle_capacity=300, policy=None, **changes):
    tables = {
        "flows": [(period, "p1", *flow) for period, flow in enumerate(flows, 1)],
        "pallet_types": [example_rows("pallet-pool", "pallet_types")[0] | changes],
        "centres": [("A", vehicle_capacity)],
        "lanes": [("A", "p1", 1.5)],
    }
    return pool_study(tables, policy=policy or {})


@pytest.fixture(scope="module")
def example():
    study = pool_study(simulation={"forecast_error": 20, "paths": 100})
    return study, solve_checked(study)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['dataset']}-{case['pattern']}")
def test_published_cases(case):
    policies = {
        "milp_u0": {"safety_level": 0},
        "milp_no_safety": {},
        "milp_no_safety_lag1": {"return_lag": 1},
        "milp_u05": {"safety_level": 0.5},
    }
    for column, policy in policies.items():
        outcome = solve_checked(published_pool(case["dataset"], case["pattern"], policy=policy))
        assert (outcome.status, outcome.objective) == ("optimal", pytest.approx(case[column], abs=1e-6))
    figures = kpis(outcome)
    assert abs(figures["traditional_cost"] - case["traditional_cny"]) <= 0.5
    assert figures["traditional_netted_cost"] == pytest.approx(case["traditional_netted"])
    assert figures["green_rule_cost"] == pytest.approx(case["green_rule_u05"])


@pytest.mark.parametrize(
    ("error", "levels", "cost"),
    [(10, [0], 6235), (20, [0.1], 7742), (40, [0.3, 0.35], 11242), (60, [0.5], 16048)],
)
def test_the_best_safety_level_rises_with_the_forecast_error(error, levels, cost):
    study = published_pool(3, "balanced", simulation={"forecast_error": error})
    best = simulate_levels(pool_of(study), study.settings.simulation).filter("best").row(0, named=True)
    assert best["safety_level"] in levels
    assert best["mean_cost"] == pytest.approx(cost, rel=0.01)


def test_the_best_level_can_be_planned_with():
    simulation = {"forecast_error": 20, "paths": 2000}
    outcome = solve_checked(
        published_pool(3, "balanced", policy={"safety_level": "best"}, simulation=simulation)
    )
    assert kpis(outcome)["safety_level"] == 0.1
    assert kpis(outcome)["safety_stock_pallets"] == 2 * 32


@pytest.mark.parametrize("seed", range(12))
def test_small_pools_against_enumeration(seed):
    draw = random.Random(seed).randint
    flows, lag, shortage_cost = [(draw(0, 7), draw(0, 7)) for _ in range(4)], seed % 2, draw(2, 60)

    @cache
    def cheapest(step, stock):
        if step == len(flows):
            return 0
        (supply, demand), stock = flows[step], stock - stock * 3 // 10
        return min(
            2.7 * abs(move) + shortage_cost * unmet + 3.2 * closing + 20 * max(3.5 - closing, 0)
            + 10 * max(closing - 5, 0) + cheapest(step + 1, closing)
            for move in range(-min(2, stock) if lag else -2, 3)
            for unmet in range(demand + 1)
            if (closing := stock + move + supply - demand + unmet) >= 0
        )  # fmt: skip

    changes = {"opening_stock": 2, "capacity": 5, "damage_rate": 0.3, "shortage_cost": shortage_cost}
    study = one_type(flows, 2, {"safety_level": 0.5, "return_lag": lag}, **changes)
    outcome = solve_checked(study)
    assert outcome.objective == pytest.approx(cheapest(0, 2))
    assert price(study, outcome.plan).objective == pytest.approx(outcome.objective)


def test_types_share_a_centres_vehicles():
    tables = {
        "flows": [(7, "p1", 0, 28), (7, "p2", 0, 28)],
        "centres": [("A", 12), ("B", 5)],
        "lanes": [("A", "p1", 1), ("A", "p2", 1), ("B", "p2", 4)],
    }
    assert solve_checked(pool_study(tables)).objective == pytest.approx(12 * 2.2 + 5 * 5.2 + 3 * 50)


def test_scrap_is_rounded_down_exactly():
    outcome = solve_checked(one_type([(0, 0)], opening_stock=100, damage_rate=0.29))
    assert kpis(outcome)["scrapped_pallets"] == 29


def test_a_pool_without_moves_is_priced():
    assert price(one_type([(0, 30), (5, 0)]), []).objective == pytest.approx(12 * 50 + 5 * 3.2)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ((3, "A", "p1", 1, 0), "period 3 is not among"),
        ((1, "B", "p1", 1, 0), "has no lane"),
        ((1, "A", "p1", 301, 0), "vehicle capacity of 300"),
        ((1, "A", "p1", 0, 19), "no more than the 18 at hand"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused(row, words):
    with pytest.raises(InputError, match=words):
        price(one_type([(0, 30), (5, 0)]), [row])


def test_an_earlier_plan_is_kept_only_within_the_gap(example):
    study, best = example
    dearer = pl.concat([best.plan, KIND.plan_table.frame([(12, "A", "p1", 1, 1)])])
    dearer = dearer.group_by("period", "centre", "pallet_type").sum().sort("period", "centre")
    assert solve_checked(pool_study(solver={"gap": 0.05}), dearer).plan.equals(dearer)
    assert solve_checked(study, dearer).plan.equals(best.plan)
    assert solve_checked(study, dearer.with_columns(centre=pl.lit("gone"))).plan.equals(best.plan)


def test_without_time_there_is_still_a_checked_plan():
    assert solve_checked(pool_study(solver={"time_limit_s": 1e-9})).status == "feasible"


def test_all_faults_are_listed():
    flows = [(1, "p1", 0, 0), (1, "p1", 0, 0), (3, "p1", 0, 0), (1, "P2", 0, 0)]
    study = pool_study({"flows": flows, "lanes": [("C", "p1", 1)]}, policy={"safety_level": "best"})
    text = "\n".join(map(str, KIND.input_faults(study)))
    for words in (
        "row 3: period 1",
        "nearest is 'p2'",
        "centre 'C'",
        "from 1 to 3",
        "no row",
        "forecast error",
    ):
        assert words in text


def test_the_check_objects_to_tampering(example):
    study, outcome = example
    ledger = outcome.tables["pallet_ledger"].with_columns(pl.col("scrapped") + 1)
    for change in (
        {"objective": outcome.objective - 0.1},
        {"bound": outcome.objective + 0.1},
        {"plan": outcome.plan[1:]},
        {"tables": {"pallet_ledger": ledger}},
    ):
        assert KIND.verify(study, replace(outcome, **change))


def test_the_page_draws_each_types_ledger(example):
    chart = page_of(*example).sections[0].items[0]
    closing = next(trace for trace in chart.choices["p2"] if trace["name"] == "Closing stock")
    assert closing["y"] == example[1].tables["pallet_ledger"].filter(pallet_type="p2")["closing"].to_list()
    json.dumps(asdict(chart))
