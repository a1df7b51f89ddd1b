"""The cheapest layout over a set of arcs, by HiGHS."""

import math
import time
from typing import Any

import numpy as np

from ...common.highs import CompiledModel, solve_matrices
from .model import Arcs, build_model, can_build, forbid_crossings
from .problem import Farm, Layout, Prices

# The annealing's start is better than what HiGHS's own heuristics find, so their time goes to the proof.
OPTIONS = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 1,
}


def arcs_of(farm: Farm, capacity: int, layouts: list[Layout], leeway: int = 0) -> Arcs:
    """The layouts' arcs, also with loads that differ by up to `leeway`."""
    arcs = np.zeros((*farm.distance_m.shape, capacity + 1), dtype=bool)
    for layout in layouts:
        loads = farm.loads(layout)
        highest = np.where(layout < farm.turbines, capacity - 1, capacity)
        for change in range(-leeway, leeway + 1):
            arcs[np.arange(farm.turbines), layout, np.clip(loads + change, 1, highest)] = True
    return arcs


def solve_over(
    farm: Farm,
    prices: Prices,
    arcs: Arcs,
    start: Layout | None,
    deadline: float,
    gap: float,
    max_nodes: int | None = None,
) -> tuple[Layout | None, float]:
    """The best valid layout found, and a bound that holds for these arcs only. They include the start's.

    Most pairs of edges that cross are never both chosen, so a pair gets its row only once it has been.
    """
    bound, crossing = -math.inf, []
    options = OPTIONS if max_nodes is None else {**OPTIONS, "mip_max_nodes": max_nodes}
    while can_build(arcs, deadline):
        model = build_model(farm, prices, arcs)
        forbid_crossings(model, crossing)
        compiled = CompiledModel(model)
        values = None if start is None else _values(farm, model, compiled, start)
        seconds = deadline - time.monotonic()
        solution = solve_matrices(
            compiled.matrices, gap=gap, time_limit_s=seconds, start=values, options=options
        )
        if solution.infeasible and start is None:
            return None, math.inf
        bound = max(bound, -math.inf if solution.bound is None else solution.bound)
        if solution.values is None:
            break
        layout = np.argwhere(arcs)[solution.values[compiled.columns(model.lay.values())] > 0.5, 1]
        if not len(farm.crossings(layout)):
            # HiGHS prices values that are whole only within a tolerance, so a closed gap is restated.
            closed = math.isclose(bound, solution.objective or 0, rel_tol=1e-9)
            return layout, farm.cost(layout, prices) if closed else bound
        crossing += _crossed_by(farm, arcs, layout)
    return start, bound


def _values(farm: Farm, model: Any, compiled: CompiledModel, layout: Layout) -> np.ndarray:
    values = np.zeros(len(compiled.variables))
    for turbine, (node, load) in enumerate(zip(layout.tolist(), farm.loads(layout).tolist(), strict=True)):
        chosen = [model.lay[turbine, node, load], model.leaves[turbine, load], model.enters[node, load]]
        values[compiled.columns(chosen)] += 1
    return values


def _crossed_by(farm: Farm, arcs: Arcs, layout: Layout) -> list[tuple[list[int], list[int]]]:
    """The pairs of edges that cross, where one is a cable of the layout that has a crossing."""
    edges = np.unique(np.sort(np.argwhere(arcs.any(axis=2))), axis=0)
    guilty = {frozenset((turbine, layout[turbine])) for turbine in farm.crossings(layout).ravel()}
    pairs = edges[farm.crossing_pairs(edges)].tolist()
    return [(one, other) for one, other in pairs if {frozenset(one), frozenset(other)} & guilty]
