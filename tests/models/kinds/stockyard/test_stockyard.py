import random
from collections import Counter
from dataclasses import replace
from itertools import pairwise, permutations

import polars as pl
import pytest
from support.studies import kpis, make_study, page_of, price, solve_checked
from support.yard_studies import published_yard, rolling_yard

from nightplan.models.kinds.stockyard.kind import KIND
from nightplan.models.kinds.stockyard.problem import COMPONENTS, Route, Transfer, yard_of
from nightplan.models.kinds.stockyard.routes import candidate_routes, routes_between
from nightplan.models.kinds.stockyard.timetable import finish_h, timetable
from nightplan.schemas.errors import InputError

KINDS = {"S": "berth", "J": "junction", "W": "area", "P": "plant"}


def small_yard(lines, arrivals=(), demand=(), tables=None, **settings):
    """Belts of no travel time and 1 lot/h along each line of nodes. A node's first letter is its kind."""
    belts = sorted({ends for line in lines for ends in pairwise(line.split())})
    names = sorted({node for ends in belts for node in ends})
    given = {
        "nodes": [(name, KINDS[name[0]], 3 if name[0] == "W" else None, None) for name in names],
        "belts": [(*ends, 0, 1) for ends in belts],
        "arrivals": [(*row, None)[:5] for row in arrivals],
        "demand": [(*row, None)[:5] for row in demand],
    }
    return make_study("stockyard", given | (tables or {}), **settings)


def two_areas(**settings):
    arrivals = [(1, "S", "ore", 4), (1, "S", "coal", 1)]
    return small_yard(["S J W1 J P", "J W2 J"], arrivals, [(2, "P", "ore", 2)], **settings)


@pytest.mark.parametrize(
    ("case", "costs"),
    [("example", [0, 22, 50, 0, 51.5]), ("case1", [0, 9, 40, 0, 30]), ("case2", [0, 22, 60, 0, 69.5])],
)
@pytest.mark.slow
def test_published_cases(case, costs):
    outcome = solve_checked(published_yard(case))
    assert (outcome.status, outcome.objective) == ("optimal", sum(costs))
    assert [kpis(outcome)[f"{name}_cost"] for name in COMPONENTS] == costs
    assert outcome.plan["end_h"].max() <= 15
    assert kpis(outcome)["hierarchical_cost"] >= outcome.objective


def test_candidate_routes():
    yard = yard_of(published_yard("case1"))
    assert len(candidate_routes(yard, 1)) == 190
    assert [route.lead_h for route in routes_between(yard, "S1", "W15", 2)] == [1.75, 2.25]


@pytest.mark.parametrize("seed", range(10))
def test_timetables_against_every_order(seed):
    draw = random.Random(seed)
    routes = [Route((f"S{n}", *draw.sample("abcdef", 2), f"W{n}"), 0.5, 1) for n in range(6)]
    transfers = [Transfer(1, "ore", route, draw.randint(1, 5)) for route in routes]

    def finish(order):
        ends = {}
        for each in order:
            waits = [end for other, end in ends.items() if {*other.route.nodes} & {*each.route.nodes}]
            ends[each] = max(waits, default=0) + each.duration_h
        return max(ends.values())

    assert finish_h(timetable(transfers, Counter(), 600)) == min(map(finish, permutations(transfers)))


def test_routes_that_meet_in_pairs_are_repaired_with_a_proof():
    """No node has more than 4 h, but the three transfers must take turns, and 6 h do not fit into 5."""
    lines = ["S1 Ja Jb W1", "S2 Jb Jc W2", "S3 Jc Ja W3"]
    arrivals = [(1, f"S{n}", f"m{n}", 2) for n in (1, 2, 3)]
    stock = {"opening_stock": [(f"W{n}", f"m{n}", 1, None) for n in (1, 2, 3)]}
    outcome = solve_checked(small_yard(lines, arrivals, [], stock, horizon={"period_h": 5}))
    assert (outcome.status, outcome.objective) == ("optimal", 50 + 8 + 3 * 5 + 5)


def test_a_chain_of_waits_is_repaired_without_a_proof():
    """Two deliveries share Ja and two withdrawals share Jb. No node has more than 4 h, but they need 6."""
    lines = ["S Ja W1 Jb P", "Ja W2 Jb"]
    arrivals, demand = ([(1, node, material, 2) for material in ("ore", "coal")] for node in "SP")
    outcome = solve_checked(small_yard(lines, arrivals, demand, horizon={"period_h": 5}))
    assert (outcome.status, outcome.objective, outcome.bound) == ("feasible", 1 + 2 * 5 + 100 + 7, 2 * 5 + 8)


@pytest.mark.slow
def test_slow_belts_get_a_timetable_that_fits():
    outcome = solve_checked(published_yard("case2", lots_per_h=1 / 3))
    assert 174.5 <= outcome.bound <= outcome.objective <= 178.25


def test_opening_stock_can_leave_at_once():
    stock = {"opening_stock": [("W", "ore", 2, None), ("S", "ore", 1, None)]}
    outcome = solve_checked(small_yard(["S W P"], [], [(1, "P", "ore", 2), (1, "P", "tin", 1)], stock))
    assert outcome.objective == 5 + 1 + 3 + 100
    assert "material tin" in outcome.notes[0]


def test_a_plan_is_priced_and_timed():
    plan = [(1, "ore", "S > W1", 3, None), (1, "coal", "S>J>W2", 1, None), (2, "ore", "W1 > P", 1, None)]
    outcome = price(two_areas(), plan)
    assert [kpis(outcome)[f"{name}_cost"] for name in COMPONENTS] == [100, 7, 20, 100, 5]
    assert (outcome.status, outcome.bound, kpis(outcome)["latest_finish_h"]) == ("feasible", None, 4)
    assert KIND.verify(two_areas(), outcome) == []


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (
            [(1, "ore", "S > W1", 2, 0), (1, "coal", "S > W2", 1, 1)],
            "row 3: in period 1, 'S' is held until 2 h",
        ),
        ([(1, "ore", "S > W1", 1, 0), (1, "coal", "S > W1", 1, 1)], "is given to material 'ore'"),
        ([(1, "ore", "S > W1", 4, 0)], "overfill"),
        ([(1, "ore", "S > W1", 2, 14)], "end within 15 h"),
        ([(1, "coal", "S > W1", 2, 0)], "fewer than 2 lots"),
        ([(2, "ore", "W1 > P", 1, 0), (2, "ore", "S > W1", 1, 5)], "fewer than 1 lots"),
        ([(1, "ore", "S > W1", 1, 0), (1, "ore", "W1 > P", 1, 5)], "than it calls for"),
        ([(1, "ore", "S > P", 1, 0)], "neither from a berth"),
        ([(1, "ore", "S > W9", 1, 0)], "no node 'W9'"),
        ([(3, "ore", "S > W1", 1, 0)], "periods 1 to 2"),
        ([(1, "ore", "S > W1", 1, 0), (1, "coal", "S > W2", 1, None)], "start_h is empty"),
    ],
)
def test_a_plan_that_does_not_fit_is_refused(plan, words):
    with pytest.raises(InputError, match=words):
        price(two_areas(), plan)


def test_an_earlier_plan_is_kept_while_it_is_good():
    best = solve_checked(two_areas())
    swap = pl.col("route", "from_node", "to_node").str.replace_many(["W1", "W2"], ["W2", "W1"])
    mirrored = best.plan.with_columns(swap, pl.col("start_h", "end_h") + 1)
    assert solve_checked(two_areas(), mirrored).plan.equals(mirrored)
    assert solve_checked(two_areas(), mirrored[:1]).objective == best.objective
    assert solve_checked(two_areas(), mirrored.with_columns(lots=9)).plan.equals(best.plan)


def test_without_time_there_is_still_a_checked_plan():
    assert solve_checked(published_yard("case2", solver={"time_limit_s": 1e-9})).status == "feasible"


@pytest.mark.parametrize(
    ("safety_stock_lots", "short_lots", "orders"), [(0, 2, [(2, 2)]), (2, 0, [(2, 2), (3, 1)])]
)
def test_safety_stock_covers_the_lead_time(safety_stock_lots, short_lots, orders):
    rolling = {"window_periods": 1, "order_lead_periods": 1, "order_margin_lots": 0}
    study = small_yard(
        ["S W P"],
        demand=[(2, "P", "ore", 2), (3, "P", "ore", 1)],
        tables={"suppliers": [("ore", "S", "W")]},
        rolling=rolling | {"safety_stock_lots": safety_stock_lots},
    )
    outcome = solve_checked(study)
    assert kpis(outcome)["short_lots"] == short_lots
    assert outcome.tables["stockyard_orders"].select("period", "lots").rows() == orders


@pytest.mark.slow
def test_a_rolling_plan_has_no_bound_and_prices_back():
    study = rolling_yard(2, last_period=2)
    outcome = solve_checked(study)
    assert (outcome.status, outcome.bound) == ("feasible", None)
    assert price(study, outcome.plan).objective == outcome.objective


def test_all_faults_are_listed():
    tables = {
        "nodes": [("S", "berth", 2, None), ("W", "area", None, None), ("P", "plant", None, None)],
        "opening_stock": [("W", "ore", 1, None), ("W", "coal", 1, None)],
    }
    arrivals = [(1, "W", "ore", 1), (1, "S", "ore", 1), (1, "S", "ore", 2)]
    study = small_yard(
        ["S J W P"], arrivals, [(5000, "P", "ore", 1)], tables, rolling={"safety_stock_lots": 1}
    )
    text = "\n".join(map(str, KIND.input_faults(study)))
    expected = (
        "'J' is not",
        "'W' is not among the berths",
        "already in row 3",
        "no capacity",
        "only an area",
    )
    for words in (*expected, "the materials", "1 to 5000", "tables.suppliers"):
        assert words in text


def test_cases_are_never_mixed():
    study = small_yard(["S W P"], [(1, "S", "ore", 1, "low"), (1, "S", "ore", 3, "high")])
    assert [fault.place for fault in KIND.input_faults(study)] == ["tables.case"]
    files = study.settings.tables.model_copy(update={"case": "high"})
    chosen = replace(study, settings=study.settings.model_copy(update={"tables": files}))
    assert kpis(solve_checked(chosen))["moved_lots"] == 3


def test_the_check_objects_to_tampering():
    study = two_areas()
    outcome = solve_checked(study)
    for change in (
        {"objective": outcome.objective - 0.1},
        {"plan": outcome.plan[1:]},
        {"plan": outcome.plan.with_columns(start_h=0.0, end_h=pl.col("end_h") - pl.col("start_h"))},
        {"plan": outcome.plan.with_columns(pl.col("end_h") - 0.5)},
    ):
        assert KIND.verify(study, replace(outcome, **change))


def test_the_page_draws_every_transfer():
    outcome = solve_checked(two_areas())
    chart = page_of(two_areas(), outcome).sections[0].items[0]
    starts = [start for traces in chart.choices.values() for trace in traces for start in trace["base"]]
    assert sorted(starts) == sorted(outcome.plan["start_h"])


@pytest.mark.parametrize("seed", range(0, 16, 3))
def test_crowded_yards_pass_the_check_and_price_back(seed):
    draw, materials = random.Random(seed), ("ore", "coal")
    lines = ["S1 Ja W1 Jc P1", "S2 Jb W2 Jd P2", "Ja Jb Ja", "Jc Jd Jc", "Jb W3 Jc"]
    arrivals, demand = (
        [
            (t, node, i, draw.randint(0, 3))
            for t in (1, 2, 3)
            for node in nodes
            for i in materials
            if draw.random() < seed / 20
        ]
        for nodes in (("S1", "S2"), ("P1", "P2"))
    )
    rolling = {"rolling": {"window_periods": 2}} if seed % 2 else {}
    study = small_yard(lines, arrivals, demand, horizon={"period_h": draw.choice([3, 4.5, 6])}, **rolling)
    outcome = solve_checked(study)
    assert price(study, outcome.plan).objective == outcome.objective
