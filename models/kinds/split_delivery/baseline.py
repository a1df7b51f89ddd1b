"""The baseline, CRTS of Min, Jin and Lu (2019): cluster the customers, even out the loads, order the stops.

The paper leaves the order of its load adjustments open, and gives no settings for its tabu search. Here the
clusters are finished from the outermost inwards, and stops are ordered by 2-opt from random starts.
"""

import numpy as np
from numba import njit

from ...common.compiling import kept_on_disk
from .problem import Problem, Route, trucks_for

RANDOM_STARTS = 20
LONG_ROUTE_STOPS = 200
"""A longer route gets one start only, so that the baseline leaves the time to the search."""

Cluster = dict[int, int]
"""The quantity for each place."""


def cluster_and_route(problem: Problem) -> list[Route]:
    """A plan with the fewest possible trucks."""
    full_loads, demand = np.divmod(problem.demand, problem.capacity)
    routes = problem.direct_trips(full_loads)
    if not demand.any():
        return routes
    distance = (problem.distance + problem.distance.T) / 2
    centres = _spread_centres(distance, demand, trucks_for(int(demand.sum()), problem.capacity))
    random = np.random.default_rng(0)
    for cluster in _even_clusters(distance, demand, centres, problem.capacity):
        places = _short_tour(problem, distance, list(cluster), random)
        routes.append([(place, cluster[place]) for place in places])
    return routes


def _spread_centres(distance: np.ndarray, demand: np.ndarray, count: int) -> list[int]:
    """Max-min clustering: after the depot, each centre is the customer farthest from all before it."""
    centres = [0]
    apart = np.where(demand > 0, distance[0], -1.0)
    while len(centres) < count:
        centres.append(int(apart.argmax()))
        apart = np.minimum(apart, distance[centres[-1]])
        apart[centres[-1]] = -1.0
    return centres


def _even_clusters(
    distance: np.ndarray, demand: np.ndarray, centres: list[int], capacity: int
) -> list[Cluster]:
    """Customers join their nearest centre. Each cluster in turn then pushes load out or pulls it in."""
    unfinished: dict[int, Cluster] = {centre: {} for centre in centres}
    for place in np.flatnonzero(demand).tolist():
        unfinished[centres[distance[place, centres].argmin()]][place] = int(demand[place])
    mean_load = trucks_for(int(demand.sum()), len(centres))
    finished = []
    for centre in sorted(centres, key=lambda each: -distance[0, each]):
        cluster = unfinished.pop(centre)
        while unfinished and (excess := sum(cluster.values()) - capacity) > 0:
            place = _nearest(-distance[centre], list(cluster))
            _hand_over(place, excess, cluster, unfinished[_nearest(distance[place], list(unfinished))])
        while (load := sum(cluster.values())) < mean_load and any(unfinished.values()):
            holders = {place: other for other in unfinished.values() for place in other}
            place = _nearest(distance[centre], list(holders))
            _hand_over(place, capacity - load, holders[place], cluster)
        finished.append(cluster)
    return finished


def _nearest(distances: np.ndarray, places: list[int]) -> int:
    return places[distances[places].argmin()]


def _hand_over(place: int, most: int, giver: Cluster, taker: Cluster) -> None:
    quantity = min(most, giver[place])
    taker[place] = taker.get(place, 0) + quantity
    giver[place] -= quantity
    if not giver[place]:
        del giver[place]


def _short_tour(
    problem: Problem, symmetric: np.ndarray, places: list[int], random: np.random.Generator
) -> list[int]:
    tours = []
    for _ in range(RANDOM_STARTS if 3 < len(places) <= LONG_ROUTE_STOPS else 1):
        tour = np.array([0, *random.permutation(places), 0], dtype=np.int64)
        _two_opt(symmetric, tour)
        tours += [tour[1:-1].tolist(), tour[-2:0:-1].tolist()]
    return min(tours, key=lambda each: problem.legs(each).sum())


@kept_on_disk
@njit(nogil=True)
def _two_opt(distance: np.ndarray, tour: np.ndarray) -> None:
    """Reverse stretches of the tour for as long as that shortens it."""
    improved = True
    while improved:
        improved = False
        for first in range(1, len(tour) - 2):
            for last in range(first + 1, len(tour) - 1):
                before, after = tour[first - 1], tour[last + 1]
                old = distance[before, tour[first]] + distance[tour[last], after]
                if distance[before, tour[last]] + distance[tour[first], after] < old * (1 - 1e-12):
                    for step in range((last - first + 1) // 2):
                        tour[first + step], tour[last - step] = tour[last - step], tour[first + step]
                    improved = True
