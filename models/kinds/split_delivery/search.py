"""Ruin and recreate with simulated annealing: seeded, and as long as a count of rounds says."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .moves import Routes, Territory, Walk, wander
from .problem import Problem, Route

NEIGHBOURS = 100
HOT = 0.15
"""The first temperature, as a share of the mean distance from the depot."""
CROWD = 300
"""More customers start cooler: there is no time to rebuild so large a plan from disorder."""
COLD = 0.04
"""The last, as a share of the mean distance to a customer's five nearest neighbours."""
ROUNDS_PER_STEP = 500
GRACE = 0.2
"""The share of the time by which the rounds may lag before the clock takes over the cooling."""


@dataclass(frozen=True)
class Searched:
    routes: list[Route]
    rounds: int
    hurried: bool
    """The clock set the temperature at some point, so another run may end elsewhere."""


def default_rounds(customers: int) -> int:
    return min(2000 * customers**2, max(3_000_000, 10_000 * customers))


def search(
    problem: Problem,
    start: list[Route],
    rounds: int,
    seed: int,
    seconds: float,
    on_length: Callable[[float], None],
) -> Searched:
    """The shortest plan on a walk from `start`. `on_length` hears of the best so far now and then."""
    began = time.monotonic()
    fixed, free = _set_aside_direct_trips(problem, start)
    trucks = len(free) + problem.customers
    if problem.max_trucks is not None:
        trucks = min(trucks, problem.max_trucks - len(fixed))
    territory, walk = _territory(problem), _walk(problem, free, trucks)
    best, lengths = _as_arrays(problem, free, trucks), np.full(2, problem.length(start))
    hot, cold = _temperatures(territory)
    random = np.random.default_rng(seed)
    done, hurried, told = 0, False, 0.0
    while done < rounds:
        by_clock = ((time.monotonic() - began) / max(seconds, 1e-9) - GRACE) / (1 - GRACE)
        hurried |= by_clock > done / rounds
        progress = max(done / rounds, by_clock)
        if progress >= 1:
            break
        step = min(ROUNDS_PER_STEP, rounds - done)
        wander(territory, walk, best, lengths, hot * (cold / hot) ** progress, step, random)
        done += step
        if progress >= told:
            on_length(float(lengths[1]))
            told += 0.02
    return Searched(fixed + _as_lists(best), done, hurried)


def _set_aside_direct_trips(problem: Problem, routes: list[Route]) -> tuple[list[Route], list[Route]]:
    """Of a customer's full direct trips, one takes part in the search: more would only slow it down."""
    fixed, free, seen = [], [], set()
    for route in routes:
        (fixed if route[0] in seen else free).append(route)
        if route[0][1] == problem.capacity:
            seen.add(route[0])
    return fixed, free


def _territory(problem: Problem) -> Territory:
    distance = np.ascontiguousarray(problem.distance, dtype=np.float64)
    transpose = distance if np.array_equal(distance, distance.T) else np.ascontiguousarray(distance.T)
    neighbours = [1 + np.argsort(row[1:], kind="stable")[:NEIGHBOURS] for row in distance]
    return Territory(distance, transpose, np.array(neighbours), problem.capacity)


def _temperatures(territory: Territory) -> tuple[float, float]:
    from_depot = territory.distance[0, 1:]
    hot = max(HOT * float(from_depot.mean()) * min(1, CROWD / len(from_depot)), 1e-9)
    near = np.take_along_axis(territory.distance, territory.neighbours[:, 1:6], axis=1)[1:]
    cold = COLD * float(near.mean()) if near.size else hot
    # Customers who share an address have no distance between them to scale by.
    return hot, min(max(cold, hot * 1e-4), hot)


def _walk(problem: Problem, routes: list[Route], trucks: int) -> Walk:
    places = len(problem.demand)
    serves = np.zeros((places, trucks), dtype=bool)
    for truck, route in enumerate(routes):
        serves[[place for place, _ in route], truck] = True
    return Walk(
        routes=_as_arrays(problem, routes, trucks),
        accepted=_as_arrays(problem, routes, trucks),
        serves=serves,
        owed=np.zeros(places, dtype=np.int64),
        waiting=np.zeros(places, dtype=np.int64),
        rank=np.zeros(places),
        changed=np.zeros(trucks, dtype=np.int64),
        is_changed=np.zeros(trucks, dtype=bool),
        offers=np.zeros(trucks, dtype=np.int64),
        detour=np.zeros(trucks),
        position=np.zeros(trucks, dtype=np.int64),
        counts=np.array([len(routes), 0, 0]),
    )


def _as_arrays(problem: Problem, routes: list[Route], trucks: int) -> Routes:
    shape = (trucks, min(problem.customers, problem.capacity))
    arrays = Routes(*(np.zeros(each, dtype=np.int64) for each in (shape, shape, trucks, trucks)))
    for truck, route in enumerate(routes):
        arrays.places[truck, : len(route)], arrays.quantities[truck, : len(route)] = zip(*route, strict=True)
        arrays.stops[truck], arrays.load[truck] = len(route), arrays.quantities[truck].sum()
    return arrays


def _as_lists(arrays: Routes) -> list[Route]:
    return [
        list(zip(places[:stops].tolist(), quantities[:stops].tolist(), strict=True))
        for places, quantities, stops in zip(arrays.places, arrays.quantities, arrays.stops, strict=True)
        if stops
    ]
