"""The annealing's inner loop, compiled by numba: random changes to a layout, priced as they are made.

A tree is an array with the rows `PARENT` and `LOAD` and a column for each node. A substation's `LOAD` is its
number of feeders. A move is a list of rows (turbine, its new parent). On its way the tree may break
the rules: each of the three ways to do so has a penalty.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from ...common.compiling import kept_on_disk

PARENT, LOAD = 0, 1
COST, OVERLOAD, EXTRA_FEEDERS, CROSSINGS = range(4)
LOOSE = -1


class Terrain(NamedTuple):
    distance_m: np.ndarray
    positions_mm: np.ndarray
    prices: np.ndarray
    """By load up to the whole farm: beyond `capacity`, the last price goes on."""
    capacity: int
    max_feeders: np.ndarray
    targets: np.ndarray
    """For each turbine, the nodes to which a move may lead its cable."""


@kept_on_disk
@njit(nogil=True)
def wander(
    terrain: Terrain,
    tree: np.ndarray,
    score: np.ndarray,
    penalties: np.ndarray,
    temperature: float,
    draws: np.ndarray,
    best: np.ndarray,
    best_cost: float,
) -> float:
    """Try one move for each row of random numbers. Keep in `best` any valid layout below `best_cost`."""
    trial = tree.copy()
    move = np.empty((2 * tree.shape[1] + 2, 2), dtype=np.int64)
    for step in range(len(draws)):
        size = _propose(terrain.targets, tree, draws[step, 0], move)
        if size == 0:
            continue
        cost, overload, feeders = _apply(terrain, trial, move, size)
        rise = cost + penalties[OVERLOAD] * overload + penalties[EXTRA_FEEDERS] * feeders
        allowed = -temperature * np.log((draws[step, 1] + 1) / 2.0**62)
        # Counting crossings is slow, so first see whether being rid of them all would be enough.
        if rise - penalties[CROSSINGS] * score[CROSSINGS] < allowed:
            crossings = _crossings(terrain, trial, move, size)
            if score[CROSSINGS] > 0:
                crossings -= _crossings(terrain, tree, move, size)
            if rise + penalties[CROSSINGS] * crossings < allowed:
                _copy(trial, tree)
                score[COST] += cost
                score[OVERLOAD] += overload
                score[EXTRA_FEEDERS] += feeders
                score[CROSSINGS] += crossings
                if score[COST] < best_cost and score[OVERLOAD] + score[EXTRA_FEEDERS] + score[CROSSINGS] == 0:
                    best_cost = score[COST]
                    _copy(tree, best)
                continue
        _copy(tree, trial)
    return best_cost


@njit
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for row in range(2):
        for node in range(source.shape[1]):
            target[row, node] = source[row, node]


@njit
def _propose(targets: np.ndarray, tree: np.ndarray, draw: int, move: np.ndarray) -> int:
    """Write a random move, which uses 16 bits of `draw` for each choice, and return its size."""
    turbines = len(targets)
    turbine = (draw & 0xFFFF) * turbines >> 16
    target = targets[turbine, (draw >> 16 & 0xFFFF) * targets.shape[1] >> 16]
    sort, steps = draw >> 32 & 7, (draw >> 35 & 0xFFFF) * 8 >> 16
    if sort < 4 or target >= turbines:
        return _reconnect(tree, turbines, turbine, target, steps if sort & 1 else steps >> 2, move)
    if sort == 4:
        return _swap_tails(tree, turbine, target, move)
    if sort == 5:
        return _swap_places(tree, turbines, turbine, target, move)
    return _relocate(tree, turbines, turbine, target, sort == 6, move)


@njit
def _add(move: np.ndarray, size: int, turbine: int, parent: int) -> int:
    move[size, 0], move[size, 1] = turbine, parent
    return size + 1


@njit
def _reconnect(
    tree: np.ndarray, turbines: int, turbine: int, target: int, steps: int, move: np.ndarray
) -> int:
    """Lay a cable to the target, drop the one `steps` nearer the substation, and turn those between."""
    if tree[PARENT, turbine] == target or tree[PARENT, target] == turbine:
        return 0
    size = 0
    while size <= steps and turbine < turbines:
        size = _add(move, size, turbine, target)
        turbine, target = tree[PARENT, turbine], turbine
    return size


@njit
def _swap_tails(tree: np.ndarray, one: int, other: int, move: np.ndarray) -> int:
    if tree[PARENT, one] == tree[PARENT, other]:
        return 0
    return _add(move, _add(move, 0, one, tree[PARENT, other]), other, tree[PARENT, one])


@njit
def _swap_places(tree: np.ndarray, turbines: int, one: int, other: int, move: np.ndarray) -> int:
    if tree[PARENT, one] == other or tree[PARENT, other] == one:
        return 0
    size = _add(move, _add(move, 0, one, tree[PARENT, other]), other, tree[PARENT, one])
    for child in range(turbines):
        if tree[PARENT, child] == one or tree[PARENT, child] == other:
            size = _add(move, size, child, one + other - tree[PARENT, child])
    return size


@njit
def _relocate(
    tree: np.ndarray, turbines: int, turbine: int, target: int, splice: bool, move: np.ndarray
) -> int:
    """Close the gap that a turbine leaves, and hang it on the target or splice it into the target's cable."""
    if tree[PARENT, target] == turbine:
        return 0
    size = _add(move, 0, turbine, tree[PARENT, target] if splice else target)
    if splice:
        size = _add(move, size, target, turbine)
    for child in range(turbines):
        if tree[PARENT, child] == turbine:
            size = _add(move, size, child, tree[PARENT, turbine])
    return size


@njit
def _apply(terrain: Terrain, tree: np.ndarray, move: np.ndarray, size: int) -> tuple[float, int, int]:
    """Make the move, and return the rise in cost, overload and extra feeders. A loop's cost is infinite."""
    distance_m, prices, capacity = terrain.distance_m, terrain.prices, terrain.capacity
    turbines = len(distance_m)
    cost, overload, feeders = 0.0, 0, 0
    for sign in (-1, 1):  # Take up all the old cables, then lay the new ones.
        for row in range(size):
            turbine = move[row, 0]
            node = move[row, 1] if sign > 0 else tree[PARENT, turbine]
            tree[PARENT, turbine] = node if sign > 0 else LOOSE
            load = tree[LOAD, turbine]
            cost += sign * distance_m[turbine, node] * prices[load]
            if node >= turbines:
                overload += sign * max(load - capacity, 0)
                spare = terrain.max_feeders[node - turbines] - tree[LOAD, node]
                feeders += max(sign - spare, 0) - max(-spare, 0)
                tree[LOAD, node] += sign
            while node < turbines:
                if node == turbine:
                    return np.inf, 0, 0
                before, parent = tree[LOAD, node], tree[PARENT, node]
                after = before + sign * load
                tree[LOAD, node] = after
                if parent == LOOSE:
                    break
                cost += distance_m[node, parent] * (prices[min(after, turbines)] - prices[before])
                if parent >= turbines:
                    overload += max(after - capacity, 0) - max(before - capacity, 0)
                node = parent
    return float(cost), overload, feeders


@njit
def _crossings(terrain: Terrain, tree: np.ndarray, move: np.ndarray, size: int) -> int:
    """The crossings in which the cable of a moved turbine takes part."""
    count, points = 0, terrain.positions_mm
    for row in range(size):
        turbine = move[row, 0]
        for other in range(len(terrain.distance_m)):
            if _parts(points, tree, turbine, other) and _parts(points, tree, other, turbine):
                count += 1
                for earlier in range(row):
                    count -= move[earlier, 0] == other
    return count


@njit
def _parts(points: np.ndarray, tree: np.ndarray, turbine: int, other: int) -> bool:
    """Whether the line of one turbine's cable has the ends of the other's strictly on both sides."""
    x, y = points[turbine, 0], points[turbine, 1]
    end, other_end = tree[PARENT, turbine], tree[PARENT, other]
    east, north = points[end, 0] - x, points[end, 1] - y
    first = east * (points[other, 1] - y) - north * (points[other, 0] - x)
    second = east * (points[other_end, 1] - y) - north * (points[other_end, 0] - x)
    return float(first) * float(second) < 0
