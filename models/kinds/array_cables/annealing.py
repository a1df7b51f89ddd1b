"""Simulated annealing over all edges, with penalties that adapt so that the layout is mostly valid."""

import time
from typing import NamedTuple

import numpy as np

from .moves import LOAD, LOOSE, OVERLOAD, PARENT, Terrain, wander
from .problem import Farm, Layout, Prices

NEIGHBOURS = 10
MOVES_PER_STEP = 5000
LEAST_PENALTY, MOST_PENALTY, PENALTY_FALL = 0.1, 300, 0.97


class Cooling(NamedTuple):
    """Temperatures and penalties are multiples of the cost of a cable between neighbouring turbines."""

    first: float
    last: float
    penalty_rise: float
    """The factor for each step that ends with the rule broken."""


HOT = Cooling(0.3, 0.03, 1.06)
"""Forgets its start, and finds new ways to group the turbines, even if every feeder must be full."""
WARM = Cooling(0.15, 0.03, 1.06)
"""For packing a regular grid into full feeders."""
MILD = Cooling(0.09, 0.015, 1.25)
"""For regular grids, on which many layouts cost nearly the same."""


def anneal(
    farm: Farm, prices: Prices, start: Layout, cooling: Cooling, moves: int, seed: int, deadline: float
) -> Layout | None:
    """The cheapest valid layout on a walk from `start`, which keeps the limits but may have crossings."""
    began = time.monotonic()
    terrain = _terrain(farm, prices)
    tree = np.full((2, len(farm.names)), LOOSE, dtype=np.int16)
    tree[PARENT, : farm.turbines] = start
    tree[LOAD] = np.concatenate([farm.loads(start), farm.feeders(start)])
    score = np.array([farm.cost(start, prices), 0, 0, len(farm.crossings(start))], dtype=float)
    best, best_cost = tree.copy(), np.inf
    unit = float(np.median(np.sort(farm.distance_m, axis=1)[:, 1]) * prices[1])
    penalties = np.full(len(score), unit)
    refuge = tree.copy(), score.copy()
    random = np.random.default_rng(seed)
    for progress in np.linspace(0, 1, moves // MOVES_PER_STEP).tolist():
        if (now := time.monotonic()) >= deadline:
            break
        # A walk that will not end in time cools faster, since one that is cut off hot is worth nothing.
        cooled = max(progress, 2 * (now - began) / (deadline - began) - 1)
        temperature = unit * cooling.first * (cooling.last / cooling.first) ** cooled
        draws = random.integers(2**62, size=(MOVES_PER_STEP, 2))
        best_cost = wander(terrain, tree, score, penalties, temperature, draws, best, best_cost)
        factors = np.where(score > 0, cooling.penalty_rise, PENALTY_FALL)
        penalties = np.clip(penalties * factors, unit * LEAST_PENALTY, unit * MOST_PENALTY)
        if not score[OVERLOAD:].any():
            refuge = tree.copy(), score.copy()
        elif penalties[OVERLOAD:].max() >= unit * MOST_PENALTY:
            # On a large farm, there are knots that no penalty unties: go back to the last valid layout.
            tree, score = refuge[0].copy(), refuge[1].copy()
            penalties = np.minimum(penalties, unit * MOST_PENALTY / 10)
    return None if best_cost == np.inf else best[PARENT, : farm.turbines].astype(np.int64)


def _terrain(farm: Farm, prices: Prices) -> Terrain:
    substations = np.tile(np.arange(farm.turbines, len(farm.names)), (farm.turbines, 1))
    return Terrain(
        distance_m=farm.distance_m,
        positions_mm=farm.positions_mm,
        prices=np.pad(prices, (0, farm.turbines + 1 - len(prices)), mode="edge"),
        capacity=len(prices) - 1,
        max_feeders=farm.max_feeders,
        targets=np.ascontiguousarray(np.hstack([farm.nearest_turbines(NEIGHBOURS), substations])),
    )
