"""The exact model for a few customers: how many trucks drive the shortest tour of each set of customers."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any, cast

import pyomo.environ as pyo

from ...common.highs import solve_model
from .problem import Problem, Route, trucks_for

MOST_CUSTOMERS = 8

Tour = tuple[int, ...]


def prove(
    problem: Problem, start: list[Route], gap: float, time_limit_s: float
) -> tuple[list[Route], float | None]:
    """A plan no longer than `start`, and a bound on every plan."""
    tours = _shortest_tours(problem)
    model = _model(problem, list(tours.values()))
    number_of = {customers: number for number, customers in enumerate(tours)}
    for route in start:
        number = number_of[frozenset(place for place, _ in route)]
        model.trucks[number].value += 1
        for place, quantity in route:
            model.quantity[number, place].value += quantity
    bound = solve_model(model, gap=gap, time_limit_s=time_limit_s, warm_start=True).bound
    # With the trucks chosen, the quantities are a transport problem, which has a solution in whole units.
    model.trucks.fix()
    model.quantity.domain = pyo.NonNegativeIntegers
    if solve_model(model).values is None:
        return start, bound
    routes = [
        route
        for number, tour in enumerate(tours.values())
        for route in _load_trucks(
            {place: model.quantity[number, place].value for place in tour},
            model.trucks[number].value,
            problem.capacity,
        )
    ]
    return min(start, routes, key=problem.length), bound


def _shortest_tours(problem: Problem) -> dict[frozenset[int], Tour]:
    """For every set of customers, by Held and Karp's recursion over paths from the depot."""
    customers = range(1, problem.customers + 1)

    def shortest(paths: Iterable[Tour], closed: bool) -> Tour:
        return min(paths, key=lambda path: problem.legs(list(path))[: len(path) + closed].sum())

    paths: dict[frozenset[int], list[Tour]] = {frozenset(): [()]}
    for size in customers:
        for members in map(frozenset, combinations(customers, size)):
            paths[members] = [
                shortest(((*path, last) for path in paths[members - {last}]), closed=False)
                for last in sorted(members)
            ]
    return {members: shortest(ends, closed=True) for members, ends in paths.items() if members}


def _model(problem: Problem, tours: list[Tour]) -> Any:
    """min sum length[s] n[s], with sum_s y[s,i] = d[i], sum_i y[s,i] <= Q n[s] and y[s,i] >= n[s].

    The last makes each stop deliver something: where legs are rounded, an idle stop can be a short cut.
    """
    model: Any = pyo.ConcreteModel()
    numbers, demand = range(len(tours)), problem.demand.tolist()
    stops = [(number, place) for number, tour in enumerate(tours) for place in tour]
    model.trucks = cast(Any, pyo.Var(numbers, domain=pyo.NonNegativeIntegers, initialize=0))
    model.quantity = cast(Any, pyo.Var(stops, domain=pyo.NonNegativeReals, initialize=0))
    model.distance = pyo.Objective(
        expr=sum(float(problem.legs(list(tours[number])).sum()) * model.trucks[number] for number in numbers)
    )
    model.rows = cast(Any, pyo.ConstraintList())
    for customer in range(1, problem.customers + 1):
        model.rows.add(sum(model.quantity[stop] for stop in stops if stop[1] == customer) == demand[customer])
    for number, place in stops:
        model.rows.add(model.quantity[number, place] >= model.trucks[number])
    for number, tour in enumerate(tours):
        load = sum(model.quantity[number, place] for place in tour)
        model.rows.add(load <= problem.capacity * model.trucks[number])
        # Implied by the rest in whole numbers, but it is what makes the relaxation tight.
        calling = sum(model.trucks[other] for other in numbers if not set(tour).isdisjoint(tours[other]))
        model.rows.add(calling >= trucks_for(sum(demand[place] for place in tour), problem.capacity))
    if problem.max_trucks is not None:
        model.rows.add(sum(model.trucks.values()) <= problem.max_trucks)
    return model


def _load_trucks(quantities: dict[int, int], trucks: int, capacity: int) -> list[Route]:
    """Share one tour's quantities among its trucks: a unit for every stop, then as much as fits."""
    left = {place: quantity - trucks for place, quantity in quantities.items()}
    routes = []
    for _ in range(trucks):
        room, route = capacity - len(left), []
        for place in left:
            extra = min(room, left[place])
            route.append((place, 1 + extra))
            room, left[place] = room - extra, left[place] - extra
        routes.append(route)
    return routes
