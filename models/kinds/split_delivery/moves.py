"""The compiled core of the search: cut strings of stops out of neighbouring routes, and deliver them anew.

The ruin follows Christiaens and Vanden Berghe's string removal; the recreation may split an order.
"""

import math
from typing import NamedTuple

import numpy as np

from ...common.compiling import compiled, compiled_entry

MEAN_REMOVED = 6
LONGEST_STRING = 10
SKIP_POSITION_CHANCE = 0.01
SKIP_TRUCK_CHANCE = 0.02
"""Overlooking a position, or a truck that was just cut, keeps the greedy insertion from repeating itself."""
THRIFTY_CHANCE = 0.3
"""The share of rounds in which a further truck is taken only if no other has room."""


class Territory(NamedTuple):
    distance: np.ndarray
    distance_to: np.ndarray
    """The transpose, so that both legs of a detour are read along a row."""
    neighbours: np.ndarray
    """For each place, the customers nearest to it."""
    capacity: int


class Routes(NamedTuple):
    """One row for each truck that may be used."""

    places: np.ndarray
    quantities: np.ndarray
    stops: np.ndarray
    load: np.ndarray


class Walk(NamedTuple):
    """The plan under change, and what a round keeps track of."""

    routes: Routes
    accepted: Routes
    """The plan before this round."""
    serves: np.ndarray
    """By place and truck: whether the truck stops there."""
    owed: np.ndarray
    """By place: the quantity that was cut out and is not yet delivered again."""
    waiting: np.ndarray
    """The places with something owed."""
    rank: np.ndarray
    changed: np.ndarray
    """The trucks changed in this round."""
    is_changed: np.ndarray
    offers: np.ndarray
    """The trucks with room for the order in hand."""
    detour: np.ndarray
    """By truck: the least extra distance for that order, which it has at `position`."""
    position: np.ndarray
    counts: np.ndarray


IN_USE, WAITING, CHANGED = range(3)
"""The entries of `Walk.counts`. No truck from row `IN_USE` on has a stop."""


@compiled_entry
def wander(
    territory: Territory,
    walk: Walk,
    best: Routes,
    lengths: np.ndarray,
    temperature: float,
    rounds: int,
    random: np.random.Generator,
) -> None:
    """Anneal at one temperature. `lengths` holds the distance of the walk's plan, then that of `best`."""
    counts = walk.counts
    for _ in range(rounds):
        counts[WAITING] = counts[CHANGED] = 0
        _ruin(territory, walk, random)
        _sort_waiting(territory, walk, random)
        thrifty = random.random() < THRIFTY_CHANCE
        for index in range(counts[WAITING]):
            _deliver(territory, walk, walk.waiting[index], thrifty, random)
        growth = 0.0
        for truck in walk.changed[: counts[CHANGED]]:
            growth += _length(territory, walk.routes, truck) - _length(territory, walk.accepted, truck)
        accept = growth < -temperature * math.log(1 - random.random())
        _settle(walk, accept)
        if accept:
            lengths[0] += growth
            if lengths[0] < lengths[1] * (1 - 1e-10):
                lengths[1] = lengths[0]
                for truck in range(len(best.stops)):
                    _copy(walk.routes, best, truck)


@compiled
def _ruin(territory: Territory, walk: Walk, random: np.random.Generator) -> None:
    """Cut one string of stops from each of a few routes near a random customer."""
    routes, in_use = walk.routes, walk.counts[IN_USE]
    stops = 0
    for truck in range(in_use):
        stops += routes.stops[truck]
    longest = min(LONGEST_STRING, stops / in_use)
    strings = int(1 + random.random() * (4 * MEAN_REMOVED / (1 + longest) - 1))
    for place in territory.neighbours[1 + int(random.random() * (len(walk.owed) - 1))]:
        for truck in range(in_use):
            if walk.serves[place, truck] and not walk.is_changed[truck] and walk.counts[CHANGED] < strings:
                _cut_string(walk, truck, place, longest, random)
        if walk.counts[CHANGED] >= strings:
            break


@compiled
def _cut_string(walk: Walk, truck: int, place: int, longest: float, random: np.random.Generator) -> None:
    """Remove consecutive stops around the place. Half of the time, a stretch in their middle stays."""
    stops = walk.routes.stops[truck]
    removed = int(1 + random.random() * min(stops, longest))
    kept = 0
    if 1 < removed < stops and random.random() < 0.5:
        kept = 1 + int(random.random() * (stops - removed))
    span, position = removed + kept, _find(walk.routes, truck, place)
    earliest, latest = max(0, position - span + 1), min(position, stops - span)
    first = earliest + int(random.random() * (latest - earliest + 1))
    before_kept = 1 + int(random.random() * (removed - 1))
    for count in range(removed):
        _remove(walk, truck, first if count < before_kept else first + kept)


@compiled
def _sort_waiting(territory: Territory, walk: Walk, random: np.random.Generator) -> None:
    """At random, largest first, farthest first or nearest first, with the weights 4 : 4 : 2 : 1."""
    rule, waiting, rank = random.random() * 11, walk.waiting, walk.rank
    for index in range(walk.counts[WAITING]):
        place = waiting[index]
        if rule < 4:
            rank[place] = random.random()
        elif rule < 8:
            rank[place] = random.random() - walk.owed[place]
        else:
            rank[place] = territory.distance[0, place] * (-1 if rule < 10 else 1)
        while index > 0 and rank[waiting[index - 1]] > rank[place]:
            waiting[index] = waiting[index - 1]
            index -= 1
        waiting[index] = place


@compiled
def _deliver(
    territory: Territory, walk: Walk, place: int, thrifty: bool, random: np.random.Generator
) -> None:
    """Give what is owed to one truck, or spread it over several if that is shorter."""
    while walk.owed[place]:
        offers = _gather_offers(territory, walk, place, thrifty, random)
        filled, last = _choose_offers(territory, walk, offers, walk.owed[place])
        for truck in walk.offers[:filled]:
            _insert(territory, walk, truck, place)
        if last >= 0:
            _insert(territory, walk, last, place)


@compiled
def _gather_offers(
    territory: Territory, walk: Walk, place: int, thrifty: bool, random: np.random.Generator
) -> int:
    """List the trucks that have room, one empty truck among them, with their detours. Returns how many."""
    routes = walk.routes
    offers, room, empty = 0, 0, walk.counts[IN_USE]
    for truck in range(walk.counts[IN_USE]):
        if routes.stops[truck] == 0:
            empty = min(empty, truck)
        elif routes.load[truck] < territory.capacity:
            if walk.is_changed[truck] and random.random() < SKIP_TRUCK_CHANCE:
                continue
            room += territory.capacity - routes.load[truck]
            walk.offers[offers] = truck
            offers += 1
    if empty < len(routes.stops) and not (thrifty and room >= walk.owed[place]):
        walk.offers[offers] = empty
        offers += 1
    for truck in walk.offers[:offers]:
        least, before, stops = math.inf, 0, routes.stops[truck]
        if walk.serves[place, truck]:
            walk.detour[truck] = 0.0
            continue
        for position in range(stops + 1):
            after = routes.places[truck, position] if position < stops else 0
            detour = territory.distance_to[place, before] + territory.distance[place, after]
            detour -= territory.distance[before, after]
            if detour < least and (position == 0 or random.random() > SKIP_POSITION_CHANCE):
                least, walk.position[truck] = detour, position
            before = after
        walk.detour[truck] = least
    return offers


@compiled
def _choose_offers(territory: Territory, walk: Walk, offers: int, owed: int) -> tuple[int, int]:
    """Cover a quantity cheaply: fill trucks by least detour per unit, and let one more take the rest.

    Returns how many trucks to fill, which it moves to the front of the offers, and that last truck, or -1
    if the offers cannot cover the quantity.
    """
    load, listed = walk.routes.load, walk.offers
    least, spent, choice = math.inf, 0.0, (offers, -1)
    for filled in range(offers):
        best_rate, best = math.inf, -1
        for index in range(filled, offers):
            truck = listed[index]
            room, detour = territory.capacity - load[truck], walk.detour[truck]
            if spent + detour >= least:
                continue
            if room >= owed:
                least, choice = spent + detour, (filled, truck)
            elif detour < best_rate * room:
                best_rate, best = detour / room, index
        if best < 0:
            break
        listed[filled], listed[best] = listed[best], listed[filled]
        spent += walk.detour[listed[filled]]
        owed -= int(territory.capacity - load[listed[filled]])
    return choice


@compiled
def _insert(territory: Territory, walk: Walk, truck: int, place: int) -> None:
    """Load as much of what is owed as fits."""
    routes = walk.routes
    _mark_changed(walk, truck)
    if walk.serves[place, truck]:
        position = _find(routes, truck, place)
    else:
        position = walk.position[truck]
        for index in range(routes.stops[truck], position, -1):
            routes.places[truck, index] = routes.places[truck, index - 1]
            routes.quantities[truck, index] = routes.quantities[truck, index - 1]
        routes.places[truck, position], routes.quantities[truck, position] = place, 0
        routes.stops[truck] += 1
        walk.serves[place, truck] = True
        walk.counts[IN_USE] = max(walk.counts[IN_USE], truck + 1)
    quantity = min(walk.owed[place], territory.capacity - routes.load[truck])
    routes.quantities[truck, position] += quantity
    routes.load[truck] += quantity
    walk.owed[place] -= quantity


@compiled
def _remove(walk: Walk, truck: int, position: int) -> None:
    routes = walk.routes
    _mark_changed(walk, truck)
    place, quantity = routes.places[truck, position], routes.quantities[truck, position]
    if not walk.owed[place]:
        walk.waiting[walk.counts[WAITING]] = place
        walk.counts[WAITING] += 1
    walk.owed[place] += quantity
    walk.serves[place, truck] = False
    routes.load[truck] -= quantity
    routes.stops[truck] -= 1
    for index in range(position, routes.stops[truck]):
        routes.places[truck, index] = routes.places[truck, index + 1]
        routes.quantities[truck, index] = routes.quantities[truck, index + 1]


@compiled
def _settle(walk: Walk, accept: bool) -> None:
    """Keep the round's changes, or undo them."""
    routes = walk.routes
    for truck in walk.changed[: walk.counts[CHANGED]]:
        walk.is_changed[truck] = False
        if accept:
            _copy(routes, walk.accepted, truck)
            continue
        for place in routes.places[truck, : routes.stops[truck]]:
            walk.serves[place, truck] = False
        _copy(walk.accepted, routes, truck)
        for place in routes.places[truck, : routes.stops[truck]]:
            walk.serves[place, truck] = True
    while routes.stops[walk.counts[IN_USE] - 1] == 0:
        walk.counts[IN_USE] -= 1


@compiled
def _mark_changed(walk: Walk, truck: int) -> None:
    if not walk.is_changed[truck]:
        walk.is_changed[truck] = True
        walk.changed[walk.counts[CHANGED]] = truck
        walk.counts[CHANGED] += 1


@compiled
def _find(routes: Routes, truck: int, place: int) -> int:
    position = 0
    while routes.places[truck, position] != place:
        position += 1
    return position


@compiled
def _length(territory: Territory, routes: Routes, truck: int) -> float:
    length, before = 0.0, 0
    for place in routes.places[truck, : routes.stops[truck]]:
        length += territory.distance[before, place]
        before = place
    return length + territory.distance[before, 0]


@compiled
def _copy(source: Routes, target: Routes, truck: int) -> None:
    target.stops[truck], target.load[truck] = source.stops[truck], source.load[truck]
    for position in range(source.stops[truck]):
        target.places[truck, position] = source.places[truck, position]
        target.quantities[truck, position] = source.quantities[truck, position]
