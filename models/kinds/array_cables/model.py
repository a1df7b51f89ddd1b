"""The layout as a Pyomo model, with one binary for each arc: a turbine, the node it feeds, and the load."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .problem import Farm, Prices

Arcs = np.ndarray
"""A mask with the axes turbine, node and load."""

TERMS_PER_SECOND = 100_000


def possible_arcs(farm: Farm, capacity: int) -> Arcs:
    arcs = np.ones((*farm.distance_m.shape, capacity + 1), dtype=bool)
    arcs[:, :, 0] = False
    arcs[:, : farm.turbines, capacity] = False  # The next cable could not carry one more.
    arcs[np.arange(farm.turbines), np.arange(farm.turbines)] = False
    return arcs


def can_build(arcs: Arcs, deadline: float) -> bool:
    """Whether there is time to build the model, which cannot be interrupted."""
    turbines, _, loads = arcs.shape
    return time.monotonic() + (3 * arcs.sum() + turbines * loads**2) / TERMS_PER_SECOND < deadline


def build_model(farm: Farm, prices: Prices, arcs: Arcs) -> Any:
    """Least cost over the arcs, crossings allowed. Variables follow the order of `np.argwhere(arcs)`."""
    model: Any = pyo.ConcreteModel()
    model.turbines = pyo.RangeSet(0, farm.turbines - 1)
    model.nodes = pyo.RangeSet(0, len(farm.names) - 1)
    model.loads = pyo.RangeSet(1, len(prices) - 1)
    model.lay = pyo.Var([tuple(arc) for arc in np.argwhere(arcs).tolist()], domain=pyo.Binary)
    cost = (farm.distance_m[:, :, None] * prices)[arcs].tolist()
    model.cost = pyo.Objective(
        expr=pyo.quicksum(c * lay for c, lay in zip(cost, model.lay.values(), strict=True))
    )
    _count_cables(model, farm)
    _conserve_power(model)
    _limit_feeders(model, farm)
    _limit_heavy_inflows(model)
    return model


def _count_cables(model: Any, farm: Farm) -> None:
    """leaves[i, f] = sum_j lay[i, j, f] and enters[j, f] = sum_i lay[i, j, f]. No other row sees the arcs."""
    leaving, entering = defaultdict(list), defaultdict(list)
    for (turbine, node, load), lay in model.lay.items():
        leaving[turbine, load].append(lay)
        entering[node, load].append(lay)
    capacity = len(model.loads)

    def most_entering(_: Any, node: int, load: int) -> tuple[int, int]:
        return 0, (capacity - 1 if node < farm.turbines else farm.turbines) // load

    model.leaves = pyo.Var(model.turbines, model.loads, domain=pyo.Binary)
    model.enters = pyo.Var(model.nodes, model.loads, domain=pyo.Integers, bounds=most_entering)
    model.leaving = pyo.Constraint(
        model.turbines, model.loads, rule=lambda _, i, f: sum(leaving[i, f]) - model.leaves[i, f] == 0
    )
    model.entering = pyo.Constraint(
        model.nodes, model.loads, rule=lambda _, j, f: sum(entering[j, f]) - model.enters[j, f] == 0
    )


def _conserve_power(model: Any) -> None:
    """One cable leaves each turbine, and carries one turbine more than those that enter."""
    model.one_cable = pyo.Constraint(
        model.turbines, rule=lambda _, i: sum(model.leaves[i, f] for f in model.loads) == 1
    )
    model.balance = pyo.Constraint(
        model.turbines,
        rule=lambda _, i: sum(f * (model.leaves[i, f] - model.enters[i, f]) for f in model.loads) == 1,
    )


def _limit_feeders(model: Any, farm: Farm) -> None:
    """At most `max_feeders` at each substation, and in all enough to carry the farm."""
    substations = range(farm.turbines, len(farm.names))
    feeders = [sum(model.enters[node, f] for f in model.loads) for node in substations]
    rows: Any = pyo.ConstraintList()
    model.feeders = rows
    for count, limit in zip(feeders, farm.max_feeders.tolist(), strict=True):
        rows.add(count <= limit)
    rows.add(sum(feeders) >= math.ceil(farm.turbines / len(model.loads)))


def _limit_heavy_inflows(model: Any) -> None:
    """A cable with load f is fed by at most (f - 1) // q cables of load q or more. This tightens the LP."""

    def rule(_: Any, i: int, q: int) -> Any:
        heavy = range(q, len(model.loads) + 1)
        return sum(model.enters[i, f] - (f - 1) // q * model.leaves[i, f] for f in heavy) <= 0

    model.heavy_inflows = pyo.Constraint(model.turbines, range(2, len(model.loads)), rule=rule)


def forbid_crossings(model: Any, crossing: Iterable[tuple[Iterable[int], Iterable[int]]]) -> None:
    """An edge is used at most once, in one direction, and of two crossing edges at most one is used."""
    on_edge = defaultdict(list)
    for (turbine, node, _), lay in model.lay.items():
        on_edge[frozenset((turbine, node))].append(lay)
    rows: Any = pyo.ConstraintList()
    model.edges = rows
    for lays in on_edge.values():
        rows.add(sum(lays) <= 1)
    for one, other in crossing:
        rows.add(sum(on_edge[frozenset(one)]) + sum(on_edge[frozenset(other)]) <= 1)
