"""What can be wrong with a split delivery study, and with a plan that is given for it."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import polars as pl

from ....schemas.errors import Fault
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from ...common.ids import repeated_ids, unknown_ids
from .places import listed_distances, served_nodes
from .settings import DeliverySettings

MOST_CUSTOMERS = 5_000
MOST_TRUCKLOADS = 20_000


def input_faults(study: Study[DeliverySettings]) -> Iterator[Fault]:
    yield from repeated_ids(study, "distances", "from_node", "to_node")
    if "nodes" not in study.tables:
        return
    fleet, nodes, served = study.settings.fleet, study.tables["nodes"], served_nodes(study)
    depot = nodes.filter(node=fleet.depot).to_dicts()
    if not depot:
        problem = f"the depot {fleet.depot!r} is not among the nodes"
        yield Fault(study.place("nodes"), problem, "Add its row, or name the depot in fleet.depot")
    elif depot[0]["demand"]:
        problem = f"the depot {fleet.depot!r} has a demand of {depot[0]['demand']}"
        cure = "Set it to 0, or name the right depot in fleet.depot"
        yield Fault(study.place("nodes", depot[0].get(SOURCE_ROW)), problem, cure)
    if (loads := sum(nodes["demand"]) / fleet.capacity) > MOST_TRUCKLOADS:
        problem = f"the orders make {loads:,.0f} truckloads, and at most {MOST_TRUCKLOADS:,} can be planned"
        yield Fault("fleet.capacity", problem, "Give the capacity in the unit of the orders")
    if served.height > MOST_CUSTOMERS + 1:
        problem = f"{served.height - 1:,} customers have an order, and at most {MOST_CUSTOMERS:,} may"
        yield Fault(study.place("nodes"), problem, "Plan them in several studies, by region")
    elif "distances" in study.tables:
        yield from _distance_faults(study, served)
    if study.settings.tables.distances is None:
        yield from _coordinate_faults(study, served)


def _coordinate_faults(study: Study[DeliverySettings], served: pl.DataFrame) -> Iterator[Fault]:
    cure = "Give x and y, or a table of distances in tables.distances"
    unplaced = served.filter(pl.col("x").is_null() | pl.col("y").is_null())
    if unplaced.height == served.height > 0:
        yield Fault(study.place("nodes"), "no node has both x and y", cure)
        return
    for row in unplaced.iter_rows(named=True):
        yield Fault(study.place("nodes", row.get(SOURCE_ROW)), f"node {row['node']!r} lacks x or y", cure)


def _distance_faults(study: Study[DeliverySettings], served: pl.DataFrame) -> Iterator[Fault]:
    for end in ("from_node", "to_node"):
        yield from unknown_ids(study, "distances", end, set(study.tables["nodes"]["node"]), "the nodes")
    names = served["node"].to_list()
    missing = np.argwhere(np.triu(np.isnan(listed_distances(served, study.tables["distances"]))))
    if len(missing):
        pairs = ", ".join(f"{names[one]!r} and {names[other]!r}" for one, other in missing[:5])
        more = f", and {len(missing) - 5:,} more pairs" if len(missing) > 5 else ""
        cure = "Give a row for every pair among the depot and the customers with an order"
        yield Fault(study.place("distances"), f"there is no distance between {pairs}{more}", cure)


def without_depot_ends(study: Study[DeliverySettings], plan: pl.DataFrame) -> pl.DataFrame:
    """A given plan's stops in order. It may list the depot at the ends of its routes, with nothing left."""
    position = pl.col("position")
    at_end = (position == position.min().over("route")) | (position == position.max().over("route"))
    is_depot = (pl.col("node") == study.settings.fleet.depot) & (pl.col("quantity") == 0)
    return plan.filter(~(at_end & is_depot)).sort("route", "position", maintain_order=True)


def plan_faults(study: Study[DeliverySettings], stops: pl.DataFrame) -> Iterator[Fault]:
    fleet, place = study.settings.fleet, study.place("plan")
    demand = dict(study.tables["nodes"].select("node", "demand").iter_rows())
    yield from unknown_ids(study, "plan", "node", demand, "the nodes", rows=stops)
    yield from repeated_ids(study, "plan", "route", "position", rows=stops)
    yield from repeated_ids(study, "plan", "route", "node", rows=stops)
    loads, delivered = Counter[int](), Counter[str]()
    for stop in stops.iter_rows(named=True):
        row = study.place("plan", stop.get(SOURCE_ROW))
        if stop["node"] == fleet.depot:
            cure = "List the depot only at a route's ends, with quantity 0. A second trip is a new route"
            yield Fault(row, f"route {stop['route']} has a stop at the depot", cure)
            continue
        if stop["quantity"] <= 0:
            yield Fault(row, f"nothing is left at node {stop['node']!r}", "Remove the stop")
        loads[stop["route"]] += stop["quantity"]
        delivered[stop["node"]] += stop["quantity"]
    for route, load in loads.items():
        if load > fleet.capacity:
            problem = f"route {route} carries {load:,}, but fleet.capacity is {fleet.capacity:,}"
            yield Fault(place, problem, "Move some of its load to another route")
    for node, ordered in demand.items():
        if delivered[node] != ordered:
            problem = f"node {node!r} gets {delivered[node]:,}, but its demand is {ordered:,}"
            yield Fault(place, problem, "Deliver exactly what is ordered")
    if fleet.max_trucks is not None and len(loads) > fleet.max_trucks:
        problem = f"there are {len(loads)} routes, but fleet.max_trucks is {fleet.max_trucks}"
        yield Fault(place, problem, "Merge routes, or allow more trucks")
