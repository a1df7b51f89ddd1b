"""Candidate routes: from a berth to an area, or from an area to a plant, through junctions only."""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import yen

from .problem import ENDS, TIME_TOLERANCE_H, Route, Yard
from .settings import MAX_ROUTES_PER_PAIR


def candidate_routes(yard: Yard, shortest: int) -> list[Route]:
    return [
        route
        for source, target in product(yard.kinds, repeat=2)
        if (yard.kinds[source], yard.kinds[target]) in ENDS
        for route in routes_between(yard, source, target, shortest)
    ]


def routes_between(yard: Yard, source: str, target: str, shortest: int = 1) -> list[Route]:
    """The `shortest` routes by travel time, and any others that tie with the quickest."""
    names = [source, target, *(node for node, kind in yard.kinds.items() if kind == "junction")]
    index_of = {name: index for index, name in enumerate(names)}
    travel_h = np.zeros((len(names), len(names)))
    for (start, end), (hours, _) in yard.belts.items():
        if start in index_of and end in index_of:
            travel_h[index_of[start], index_of[end]] = max(hours, 1e-12)  # a zero would be no belt
    _, predecessors = yen(sparse.csr_array(travel_h), 0, 1, MAX_ROUTES_PER_PAIR, return_predecessors=True)
    routes = []
    for before in predecessors:
        path = [1]
        while path[-1] != 0:
            path.append(before[path[-1]])
        routes.append(yard.route(tuple(names[index] for index in reversed(path))))
    routes.sort(key=lambda route: (round(route.lead_h, 9), -route.lots_per_h, route.nodes))
    ties = sum(route.lead_h <= routes[0].lead_h + TIME_TOLERANCE_H for route in routes)
    return routes[: max(shortest, ties)]
