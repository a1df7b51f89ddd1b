"""The rules of a layout, checked in plain Python that shares nothing with the search or the model."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import NamedTuple

import polars as pl

Point = tuple[int, int]


class Breach(NamedTuple):
    row: int | None
    """The index of the cable at fault, if it is one cable."""
    problem: str
    cure: str


def breaches(nodes: pl.DataFrame, cables: pl.DataFrame, capacity: int) -> list[Breach]:
    """All that is wrong with cables from `from_node` to `to_node` between placed nodes."""
    ends: list[tuple[str, str]] = cables.select("from_node", "to_node").rows()
    if found := list(_naming_breaches(dict(nodes.select("node", "kind").rows()), ends)):
        return found
    goes_to = dict(ends)
    found = [
        Breach(row, f"the cables from {start!r} run in a loop", "Lead each cable towards a substation")
        for row, (start, _) in enumerate(ends)
        if _route(goes_to, start)[-1] in goes_to
    ]
    if not found:
        loads = count_loads(goes_to)
        problem = "the cable from {!r} carries {} turbines, and the largest cable takes {}"
        found = [
            Breach(row, problem.format(start, loads[start], capacity), "Move turbines to another feeder")
            for row, (start, _) in enumerate(ends)
            if loads[start] > capacity
        ]
    return [*found, *_feeder_breaches(nodes, ends), *_crossing_breaches(nodes, ends)]


def count_loads(goes_to: Mapping[str, str]) -> Counter[str]:
    return Counter(node for turbine in goes_to for node in _route(goes_to, turbine))


def _route(goes_to: Mapping[str, str], turbine: str) -> list[str]:
    """The nodes from a turbine to its substation. In a loop, it ends at a turbine."""
    route = [turbine]
    while route[-1] in goes_to and len(route) <= len(goes_to):
        route.append(goes_to[route[-1]])
    return route


def _naming_breaches(kinds: Mapping[str, str], ends: list[tuple[str, str]]) -> Iterator[Breach]:
    one_each = "Give each turbine one cable, with the turbine as from_node"
    seen = set()
    for row, (start, end) in enumerate(ends):
        for node in (start, end):
            if node not in kinds:
                yield Breach(row, f"there is no node {node!r}", "Use the ids of the study's nodes")
        if kinds.get(start) == "substation":
            yield Breach(row, f"a cable starts at the substation {start!r}", one_each)
        elif start in seen:
            yield Breach(row, f"a second cable starts at {start!r}", one_each)
        seen.add(start)
    for node, kind in kinds.items():
        if kind == "turbine" and node not in seen:
            yield Breach(None, f"the turbine {node!r} has no cable", one_each)


def _feeder_breaches(nodes: pl.DataFrame, ends: list[tuple[str, str]]) -> Iterator[Breach]:
    arriving = Counter(end for _, end in ends)
    for node, limit in nodes.select("node", "max_feeders").drop_nulls().rows():
        if arriving[node] > limit:
            problem = f"the substation {node!r} has {arriving[node]} feeders, and its limit is {limit}"
            yield Breach(None, problem, "Join feeders, or raise max_feeders")


def _crossing_breaches(nodes: pl.DataFrame, ends: list[tuple[str, str]]) -> Iterator[Breach]:
    at_mm = {
        node: (round(x * 1000), round(y * 1000)) for node, x, y in nodes.select("node", "x_m", "y_m").rows()
    }
    lines = [(at_mm[start], at_mm[end]) for start, end in ends]
    for (earlier, one), (row, other) in combinations(enumerate(lines), 2):
        if (
            _side(*one, other[0]) * _side(*one, other[1]) < 0
            and _side(*other, one[0]) * _side(*other, one[1]) < 0
        ):
            problem = "the cable from {!r} to {!r} crosses that from {!r} to {!r}"
            yield Breach(row, problem.format(*ends[row], *ends[earlier]), "Lay one of them elsewhere")


def _side(start: Point, end: Point, point: Point) -> int:
    return (end[0] - start[0]) * (point[1] - start[1]) - (end[1] - start[1]) * (point[0] - start[0])
