"""The independent check: it drives every route, from the input tables alone."""

import math
from collections import Counter
from collections.abc import Callable, Iterator

from ....schemas.outcome import Outcome
from ....schemas.study import Study
from ...common.audit import mismatch, objective_objections
from .settings import DeliverySettings


def objections(study: Study[DeliverySettings], outcome: Outcome) -> Iterator[str]:
    fleet, leg = study.settings.fleet, _measure(study)
    ordered = {
        node: demand for node, demand in study.tables["nodes"].select("node", "demand").rows() if demand
    }
    if strangers := set(outcome.plan["node"]) - set(ordered):
        yield f"The plan stops at {sorted(strangers)}, where nothing is ordered"
        return
    stated = dict(outcome.tables["delivery_routes"].select("route", "distance").iter_rows())
    routes = outcome.plan.sort("route", "position").partition_by("route", as_dict=True)
    delivered, total = Counter[str](), 0.0
    for (route,), stops in routes.items():
        here, distance = fleet.depot, 0.0
        for node, quantity, leg_distance in stops.select("node", "quantity", "leg_distance").iter_rows():
            if quantity <= 0:
                yield f"Route {route} leaves {quantity} at {node!r}"
            yield from mismatch(f"Route {route}'s leg to {node!r}", leg_distance, leg(here, node))
            delivered[node] += quantity
            here, distance = node, distance + leg(here, node)
        distance += leg(here, fleet.depot)
        total += distance
        yield from mismatch(f"Route {route}'s distance", stated.get(route), distance)
        if (load := stops["quantity"].sum()) > fleet.capacity:
            yield f"Route {route} carries {load}, over the capacity of {fleet.capacity}"
    for node, demand in ordered.items():
        if delivered[node] != demand:
            yield f"Node {node!r} gets {delivered[node]} of the {demand} ordered"
    if fleet.max_trucks is not None and len(routes) > fleet.max_trucks:
        yield f"The plan takes {len(routes)} trucks of a fleet of {fleet.max_trucks}"
    kpis = {kpi.name: kpi.value for kpi in outcome.kpis}
    yield from mismatch("The number of trucks", kpis.get("trucks"), len(routes))
    yield from mismatch("The distance", kpis.get("distance"), total)
    yield from objective_objections(outcome, total)


def _measure(study: Study[DeliverySettings]) -> Callable[[str, str], float]:
    position = {node: (x, y) for node, x, y in study.tables["nodes"].select("node", "x", "y").iter_rows()}
    listed = {}
    if "distances" in study.tables:
        rows = study.tables["distances"].select("from_node", "to_node", "distance").iter_rows()
        listed = {(start, end): distance for start, end, distance in rows}

    def leg(start: str, end: str) -> float:
        if start == end:
            return 0.0
        if listed:
            distance = listed[start, end] if (start, end) in listed else listed[end, start]
        else:
            distance = math.dist(position[start], position[end])
        return distance if study.settings.distance.rounding == "none" else math.floor(distance + (0.5 + 1e-9))

    return leg
