"""The first layout: the farm cut into sectors around each substation, with one feeder for each sector."""

import math
from functools import cache

import numpy as np
from scipy.optimize import linear_sum_assignment

from .problem import Farm, Layout, Prices

LARGE_SECTOR = 20
"""Sectors with more turbines are slow to wire, and are tried only if the feeder limit needs them."""


def sweep_layouts(farm: Farm, prices: Prices) -> list[Layout]:
    """One layout for each of several first sectors. All keep the limits, but their cables may cross."""
    capacity = len(prices) - 1
    layouts = [np.zeros(farm.turbines, dtype=np.int64) for _ in range(min(capacity, LARGE_SECTOR))]
    served_by = _share_out(farm, capacity)
    for substation in np.unique(served_by):
        _wire_substation(farm, prices, int(substation), np.flatnonzero(served_by == substation), layouts)
    return layouts


def _share_out(farm: Farm, capacity: int) -> np.ndarray:
    """Each turbine's substation: the nearest, as far as its feeders can carry."""
    places = np.minimum(farm.max_feeders * capacity, farm.turbines)
    substations = np.repeat(np.arange(farm.turbines, len(farm.names)), places)
    return substations[linear_sum_assignment(farm.distance_m[:, substations])[1]]


def _wire_substation(
    farm: Farm, prices: Prices, substation: int, turbines: np.ndarray, layouts: list[Layout]
) -> None:
    east, north = (farm.positions_m[turbines] - farm.positions_m[substation]).T
    circle = turbines[np.lexsort((np.hypot(east, north), np.arctan2(north, east)))]
    wire = cache(lambda sector: _wire_sector(farm, prices, substation, sector))
    max_feeders = int(farm.max_feeders[substation - farm.turbines])
    largest = min(len(prices) - 1, max(LARGE_SECTOR, math.ceil(len(turbines) / max_feeders)))
    for shift, layout in enumerate(layouts):
        order = tuple(np.roll(circle, shift).tolist())
        # cost[end, feeders] wires the first `end` turbines, and `size` is that of the last sector.
        cost = np.full((len(order) + 1, max_feeders + 1), np.inf)
        size = np.zeros(cost.shape, dtype=int)
        cost[0] = 0
        for end in range(1, len(order) + 1):
            sizes = range(1, min(largest, end) + 1)
            options = np.array([cost[end - each, :-1] + wire(order[end - each : end])[0] for each in sizes])
            cost[end, 1:], size[end, 1:] = options.min(axis=0), options.argmin(axis=0) + 1
        end, feeders = len(order), max_feeders
        while end:
            sector = order[end - size[end, feeders] : end]
            layout[list(sector)] = wire(sector)[1]
            end, feeders = end - len(sector), feeders - 1


def _wire_sector(
    farm: Farm, prices: Prices, substation: int, sector: tuple[int, ...]
) -> tuple[float, list[int]]:
    """The cost and the cables' ends of the shortest tree, fed at its turbine nearest the substation."""
    distance_m = farm.distance_m
    first = min(sector, key=lambda turbine: distance_m[turbine, substation])
    goes_to = {first: substation}
    waiting = {turbine: (distance_m[turbine, first], first) for turbine in sector if turbine != first}
    while waiting:
        joined = min(waiting, key=waiting.__getitem__)
        goes_to[joined] = waiting.pop(joined)[1]
        waiting = {each: min(best, (distance_m[each, joined], joined)) for each, best in waiting.items()}
    loads = dict.fromkeys([*sector, substation], 1)
    for turbine, node in reversed(goes_to.items()):
        loads[node] += loads[turbine]
    cost = sum(distance_m[turbine, node] * prices[loads[turbine]] for turbine, node in goes_to.items())
    return cost, [goes_to[turbine] for turbine in sector]
