from dataclasses import replace
from functools import cache
from itertools import permutations, product

import numpy as np
import polars as pl
import pytest
from support.studies import EXAMPLES, kpis, make_study, page_of, price, solve_checked

from nightplan.models.kinds.split_delivery import search
from nightplan.models.kinds.split_delivery.kind import KIND
from nightplan.schemas.errors import InputError

EXAMPLE = pl.read_csv(EXAMPLES / "split-delivery" / "nodes.csv")
LINE = [("0", 0, 0, 0), ("a", 3, 4, 60), ("b", 6, 8, 60), ("c", 9, 12, 60)]


def study_of(nodes, capacity=100, rounds=2000, distances=None, fleet=None, seed=0, **settings):
    tables = {"nodes": nodes} if distances is None else {"nodes": nodes, "distances": distances}
    fleet = {"capacity": capacity, **(fleet or {})}
    return make_study(KIND.name, tables, fleet=fleet, search={"rounds": rounds, "seed": seed}, **settings)


def public(shared, name):
    nodes = pl.read_csv(shared / "studies/split-delivery/public/nodes.csv", infer_schema_length=None)
    return nodes.filter(instance=name)


@pytest.mark.parametrize("rounds", [0, 2000])
def test_sd1_is_proven(shared, rounds):
    outcome = solve_checked(study_of(public(shared, "SD1"), rounds=rounds, distance={"rounding": "nearest"}))
    assert (outcome.status, outcome.objective, outcome.bound) == ("optimal", 22828, 22828)


@pytest.mark.parametrize(
    ("name", "capacity", "trucks", "paper", "our_baseline"),
    [
        ("p01_00", 160, 5, 557.71, 588.38),
        ("p02_00", 140, 10, 921.16, 929.74),
        ("p03_00", 200, 8, 946.06, 934.11),
        ("p04_00", 200, 12, 1207.57, 1192.23),
        ("p05_00", 200, 16, 1553.32, 1507.82),
        ("p11_00", 200, 7, 1078.47, 1117.41),
    ],
)
def test_the_papers_instances_are_3_per_cent_shorter(shared, name, capacity, trucks, paper, our_baseline):
    outcome = solve_checked(study_of(public(shared, name), capacity, 200_000, fleet={"max_trucks": trucks}))
    assert outcome.objective <= 0.97 * paper
    # The reference ordered its stops from other random starts.
    assert kpis(outcome)["baseline_distance"] == pytest.approx(our_baseline, rel=0.002)


def test_three_orders_on_a_line_share_two_trucks():
    outcome = solve_checked(study_of(LINE, distance={"best_known": 40}))
    assert (outcome.status, outcome.objective, outcome.bound) == (
        "optimal",
        pytest.approx(50),
        outcome.objective,
    )
    expected = {"trucks": 2, "split_customers": 1, "mean_fill": 0.9, "gap_to_best_known": 0.25}
    assert {name: kpis(outcome)[name] for name in expected} == pytest.approx(expected)


def shortest_by_enumeration(distance, demand, capacity):
    @cache
    def shortest(left):
        options = [0] if not any(left) else []
        for load in product(*(range(each + 1) for each in left)):
            if 0 < sum(load) <= capacity:
                tours = permutations(place + 1 for place, quantity in enumerate(load) if quantity)
                trip = min(distance[[0, *tour], [*tour, 0]].sum() for tour in tours)
                options.append(trip + shortest(tuple(a - b for a, b in zip(left, load, strict=True))))
        return min(options)

    return shortest(tuple(demand))


@pytest.mark.parametrize("seed", range(8))
def test_one_way_distances_with_short_cuts_match_enumeration(seed):
    random = np.random.default_rng(seed)
    distance, demand = random.integers(1, 30, (4, 4)), random.integers(1, 6, 3).tolist()
    nodes = [(str(place), None, None, quantity) for place, quantity in enumerate([0, *demand])]
    legs = [(str(a), str(b), float(distance[a, b])) for a, b in permutations(range(4), 2)]
    outcome = solve_checked(study_of(nodes, 4, 0, legs, solver={"gap": 0}))
    assert (outcome.status, outcome.objective) == ("optimal", shortest_by_enumeration(distance, demand, 4))


@pytest.mark.parametrize("seed", range(12))
def test_odd_instances_get_valid_plans_no_worse_than_the_baseline(seed):
    """Shared addresses, customers at the depot, orders of none or many truckloads, and tight fleets."""
    random = np.random.default_rng(seed)
    capacity = int(random.choice([1, 3, 100]))
    places = random.integers(0, random.choice([1, 3, 50]), (21, 2)).tolist()
    demand = [0, *random.integers(0, random.choice([1, 4]) * capacity + 2, 20).tolist()]
    nodes = [(str(number), *places[number], demand[number]) for number in range(21)]
    fleet = {"max_trucks": -(-sum(demand) // capacity)} if seed % 2 else {}
    outcome = solve_checked(study_of(nodes, capacity, fleet=fleet, distance={"rounding": "nearest"}))
    assert outcome.objective <= kpis(outcome)["baseline_distance"]


def test_the_search_is_repeatable_and_claims_no_bound():
    first, again = solve_checked(study_of(EXAMPLE)), solve_checked(study_of(EXAMPLE.reverse()))
    assert (first.status, first.bound, first.gap, first.notes) == ("feasible", None, None, ())
    assert first.plan.equals(again.plan)
    assert not first.plan.equals(solve_checked(study_of(EXAMPLE, seed=1)).plan)


def test_a_search_that_the_clock_stops_has_cooled(monkeypatch):
    temperatures, wander = [], search.wander
    solve_checked(study_of(LINE))

    def watched(*arguments):
        temperatures.append(arguments[4])
        wander(*arguments)

    monkeypatch.setattr(search, "wander", watched)
    monkeypatch.setattr(search, "time", type("Clock", (), {"monotonic": lambda: 10.0 * len(temperatures)}))
    outcome = solve_checked(study_of(EXAMPLE, rounds=10**9))
    assert len(temperatures) < 60
    assert temperatures[-1] < 0.2 * temperatures[0]
    assert "time limit" in outcome.notes[0]


def test_an_earlier_plan_is_kept_unless_it_is_bettered_or_no_longer_fits():
    good, poor = (solve_checked(study_of(EXAMPLE, rounds=rounds)) for rounds in (20_000, 0))
    assert solve_checked(study_of(EXAMPLE, rounds=0), good.plan).plan.equals(good.plan)
    assert solve_checked(study_of(EXAMPLE), poor.plan).objective < poor.objective
    assert solve_checked(study_of(EXAMPLE, 80), good.plan).objective > good.objective


def test_too_small_a_fleet_is_infeasible():
    outcome = solve_checked(study_of(LINE, fleet={"max_trucks": 1}))
    assert (outcome.status, outcome.objective) == ("infeasible", None)
    assert "need 2 trucks" in outcome.summary


def test_no_orders_need_no_trucks():
    study = study_of([("0", 0, 0, 0), ("a", 1, 1, 0)])
    outcome = solve_checked(study)
    assert (outcome.status, outcome.objective, outcome.plan.height) == ("optimal", 0, 0)
    assert page_of(study, outcome).sections


def test_half_a_unit_rounds_up_on_each_leg():
    nodes = [("hub", 0, 0, 0), ("a", 1.5, 2, 250)]
    study = study_of(nodes, fleet={"depot": "hub"}, distance={"rounding": "nearest"})
    assert solve_checked(study).objective == 3 * 2 * 3


def test_without_coordinates_the_map_follows_the_distances():
    nodes = [(name, None, None, demand) for name, demand in (("0", 0), ("a", 1), ("b", 1))]
    outcome = solve_checked(study_of(nodes, distances=[("0", "a", 3), ("b", "0", 4), ("a", "b", 5)]))
    _, one, other = outcome.tables["delivery_nodes"].select("x", "y").to_numpy()
    assert (outcome.objective, np.linalg.norm(one - other)) == (12, pytest.approx(5))


def test_a_given_plan_is_priced_in_the_order_of_its_positions():
    stops = [
        (7, 0, "0", 0),
        (7, 2, "a", 60),
        (7, 1, "b", 40),
        (7, 3, "0", 0),
        (9, 1, "c", 60),
        (9, 5, "b", 20),
    ]
    outcome = price(study_of(LINE), stops)
    assert outcome.tables["delivery_routes"].select("route", "distance").rows() == [(7, 20), (9, 30)]
    assert (outcome.objective, outcome.bound, KIND.verify(study_of(LINE), outcome)) == (50, None, [])


def test_every_fault_of_a_given_plan_is_named():
    stops = [(1, 1, "a", 60), (1, 2, "0", 0), (1, 3, "b", 60), (2, 1, "x", 5), (2, 1, "c", 0)]
    with pytest.raises(InputError) as error:
        price(study_of(LINE, fleet={"max_trucks": 1}), stops)
    for text in (
        "'x' is not",
        "already in",
        "at the depot",
        "nothing is left",
        "carries 120",
        "gets 0",
        "2 routes",
    ):
        assert text in str(error.value)


@pytest.mark.parametrize(
    ("study", "text"),
    [
        (study_of(LINE[1:]), "the depot '0' is not among"),
        (study_of(LINE, fleet={"depot": "a"}), "row 3: the depot 'a' has a demand"),
        (study_of([*LINE, ("d", None, 1, 5)]), "row 6: node 'd' lacks x or y"),
        (study_of([*LINE, ("d", 1, 1, 10**9)]), "truckloads"),
        (study_of(LINE[:3], distances=[("0", "a", 1), ("a", "b", 1)]), "between '0' and 'b'"),
        (study_of(LINE[:2], distances=[("0", "a", 1), ("0", "a", 2)]), "already in row 2"),
        (study_of(LINE[:2], distances=[("0", "a", 1), ("0", "z", 2)]), "'z' is not among"),
    ],
)
def test_faults_of_the_study_are_named(study, text):
    (fault,) = KIND.input_faults(study)
    assert text in str(fault)


def test_the_check_objects_to_wrong_plans_and_figures():
    study = study_of(LINE)
    outcome = solve_checked(study)
    short = replace(outcome, plan=outcome.plan.with_columns(pl.col("quantity") - 1))
    assert any("of the 60 ordered" in each for each in KIND.verify(study, short))
    assert any("over the capacity" in each for each in KIND.verify(study_of(LINE, 70), outcome))
    assert any("fleet of 1" in each for each in KIND.verify(study_of(LINE, fleet={"max_trucks": 1}), outcome))
    assert KIND.verify(study, replace(outcome, objective=49))
    assert KIND.verify(study, replace(outcome, bound=51))


def test_the_map_shows_each_route_and_the_split_order():
    study = study_of(LINE)
    traces = page_of(study, solve_checked(study)).sections[0].items[0].choices["This plan"]
    by_name = {trace["name"]: trace for trace in traces}
    assert set(by_name) == {"Route 1", "Route 2", "Customer", "Split order", "Depot"}
    assert (by_name["Split order"]["x"], by_name["Split order"]["y"]) == ([6], [8])
