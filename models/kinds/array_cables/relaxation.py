"""A lower bound that holds for all edges, from an LP that starts with the short ones and prices the rest."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...common.highs import CompiledModel, Matrices, Status, load_highs, run_highs
from .model import Arcs, build_model, can_build, possible_arcs
from .problem import Farm, Layout, Prices

FIRST_NEIGHBOURS = 6
NEW_ARCS_PER_TURBINE = 30


@dataclass(frozen=True)
class Relaxation:
    bound: float
    regret: np.ndarray
    """By turbine, node and load: a layout with this arc costs at least `bound + regret`."""


def relax(farm: Farm, prices: Prices, start: Layout, deadline: float) -> Relaxation:
    """The start keeps the limits, but may have crossings. A bound cut off by the deadline is still valid."""
    possible = possible_arcs(farm, len(prices) - 1)
    cost = np.where(possible, farm.distance_m[:, :, None] * prices, np.inf)
    best, present = _relaxation(0.0, cost), _short_arcs(farm, start) & possible
    if not can_build(present, deadline):
        return best
    model = build_model(farm, prices, present)
    compiled = CompiledModel(model)
    problem = replace(compiled.matrices, integer=np.zeros_like(compiled.matrices.integer))
    leaving, entering = (
        _rows(compiled, family, len(prices) - 1) for family in (model.leaving, model.entering)
    )
    counters = compiled.columns([*model.leaves.values(), *model.enters.values()])
    highs = load_highs(problem, {"solver": "ipm", "run_crossover": "off"})
    while (seconds := deadline - time.monotonic()) > 0:
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        status = run_highs(highs, may_be_imprecise=True)
        duals, constant = _lagrangian(problem, counters, np.array(highs.getSolution().row_dual))
        reduced = cost - duals[leaving][:, None] - duals[entering]
        best = max(best, _relaxation(constant, reduced), key=lambda each: each.bound)
        new = _most_promising(np.where(present, np.inf, reduced))
        close_enough = best.bound >= highs.getInfo().objective_function_value * (1 - 1e-6)
        if status != Status.kOptimal or close_enough or not new.any():
            break
        present |= new
        turbine, node, load = np.nonzero(new)
        rows = np.column_stack([leaving[turbine, load], entering[node, load]]).ravel()
        count = len(turbine)
        starts = np.arange(0, 2 * count, 2, dtype=np.int32)
        highs.addCols(
            count, cost[new], np.zeros(count), np.ones(count), 2 * count, starts, rows, np.ones(2 * count)
        )
    return best


def _short_arcs(farm: Farm, start: Layout) -> Arcs:
    turbines = np.arange(farm.turbines)
    edges = np.zeros(farm.distance_m.shape, dtype=bool)
    edges[turbines[:, None], farm.nearest_turbines(FIRST_NEIGHBOURS)] = True
    edges[turbines, start] = True
    edges[:, farm.turbines :] = True
    return edges[:, :, None]


def _rows(compiled: CompiledModel, family: Any, capacity: int) -> np.ndarray:
    """The rows of a constraint by node and load. Load 0, which no arc has, repeats load 1."""
    row_of = {id(row): index for index, row in enumerate(compiled.constraints)}
    rows = np.array([row_of[id(row)] for row in family.values()], dtype=np.int32).reshape(-1, capacity)
    return np.pad(rows, ((0, 0), (1, 0)), mode="edge")


def _lagrangian(problem: Matrices, counters: np.ndarray, duals: np.ndarray) -> tuple[np.ndarray, float]:
    """Duals with valid signs, and the part of their Lagrangian bound that does not depend on the arcs."""
    limits = np.where(duals > 0, problem.row_lower, problem.row_upper)
    usable = np.isfinite(limits) & np.isfinite(duals)
    duals = np.where(usable, duals, 0)
    reduced = (problem.cost - problem.matrix.T @ duals)[counters]
    return duals, float(duals[usable] @ limits[usable] + np.minimum(reduced, 0) @ problem.upper[counters])


def _relaxation(constant: float, reduced: np.ndarray) -> Relaxation:
    """Each turbine has exactly one arc, at best its cheapest. That holds for any duals, optimal or not."""
    cheapest = reduced.min(axis=(1, 2), keepdims=True)
    return Relaxation(constant + float(cheapest.sum()), reduced - cheapest)


def _most_promising(reduced: np.ndarray) -> Arcs:
    by_turbine = reduced.reshape(len(reduced), -1)
    rank = min(NEW_ARCS_PER_TURBINE, by_turbine.shape[1]) - 1
    return (reduced < -1e-4) & (reduced <= np.partition(by_turbine, rank)[:, rank, None, None])
