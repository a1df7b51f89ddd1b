"""The feeder as a tree. Power is in MW and Mvar, and impedance per unit on 1 MVA."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ....schemas.errors import Fault
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from .settings import FeederSettings


@dataclass(frozen=True)
class Network:
    """Arrays by bus, parents first. Bus 0 is the substation's; a branch has the index of the bus it feeds."""

    buses: list[str]
    parent: np.ndarray
    resistance_pu: np.ndarray
    reactance_pu: np.ndarray
    rating_mva: np.ndarray
    """Infinite where none is stated."""
    base_kv: float

    @cached_property
    def index(self) -> dict[str, int]:
        return {bus: index for index, bus in enumerate(self.buses)}

    @property
    def branches(self) -> range:
        return range(1, len(self.buses))

    def sum_below(self, by_bus: np.ndarray) -> np.ndarray:
        """For each bus, the sum over it and all that it feeds."""
        total = np.array(by_bus, dtype=float)
        for bus in reversed(self.branches):
            total[self.parent[bus]] += total[bus]
        return total

    def sum_above(self, by_branch: np.ndarray) -> np.ndarray:
        """For each bus, the sum over the branches between it and the substation."""
        total = np.array(by_branch, dtype=float)
        for bus in self.branches:
            total[bus] += total[self.parent[bus]]
        return total


def substation_bus(study: Study[FeederSettings]) -> str | None:
    grid = study.tables.get("grid")
    return study.settings.substation.bus or (None if grid is None else grid["slack_bus"][0])


def build_network(study: Study[FeederSettings]) -> Network:
    """The tree of a study without faults. Its order does not depend on that of the tables' rows."""
    settings, grid = study.settings.network, study.tables.get("grid")
    base_kv = settings.base_kv if grid is None else grid["base_kv"][0]
    root = substation_bus(study)
    assert base_kv is not None and root is not None
    neighbours = defaultdict(dict)
    for row in study.tables["branches"].iter_rows(named=True):
        neighbours[row["from_bus"]][row["to_bus"]] = neighbours[row["to_bus"]][row["from_bus"]] = row
    buses, parents, rows = [], [], []
    waiting = [(root, -1, {"r_ohm": 0, "x_ohm": 0, "rating_mva": np.inf})]
    while waiting:
        bus, parent, row = waiting.pop()
        children = [each for each in neighbours[bus] if parent < 0 or each != buses[parent]]
        children.sort(key=lambda name: (len(name), name), reverse=True)
        waiting += [(child, len(buses), neighbours[bus][child]) for child in children]
        buses.append(bus)
        parents.append(parent)
        rows.append(row)
    return Network(
        buses=buses,
        parent=np.array(parents),
        resistance_pu=np.array([row["r_ohm"] for row in rows]) / base_kv**2,
        reactance_pu=np.array([row["x_ohm"] for row in rows]) / base_kv**2,
        rating_mva=np.array([row["rating_mva"] or settings.rating_mva or np.inf for row in rows]),
        base_kv=base_kv,
    )


def topology_faults(study: Study[FeederSettings]) -> list[Fault]:
    """Branches to unknown buses, loops and islands."""
    group = {bus: bus for bus in study.tables["buses"]["bus"]}

    def leader(bus: str) -> str:
        while group[bus] != bus:
            group[bus] = group[group[bus]]
            bus = group[bus]
        return bus

    faults = []
    for start, end, row in study.tables["branches"].select("from_bus", "to_bus", SOURCE_ROW).iter_rows():
        place = study.place("branches", row)
        if unknown := [bus for bus in (start, end) if bus not in group]:
            cure = f"Add it to {study.place('buses')}, or correct the branch"
            faults += [Fault(place, f"bus {bus!r} does not exist", cure) for bus in unknown]
        elif leader(start) == leader(end):
            problem = f"the branch from {start!r} to {end!r} closes a loop"
            faults.append(Fault(place, problem, "The feeder must be radial: remove one branch of the loop"))
        else:
            group[leader(start)] = leader(end)
    root = substation_bus(study)
    if root is not None and root in group:
        islands = defaultdict(list)
        for bus, row in study.tables["buses"].select(pl.col("bus", SOURCE_ROW)).iter_rows():
            if leader(bus) != leader(root):
                islands[leader(bus)].append((bus, row))
        for members in islands.values():
            names = ", ".join(repr(bus) for bus, _ in members[:8]) + (" and more" if members[8:] else "")
            problem = f"an island: no branch leads from the substation to bus {names}"
            faults.append(
                Fault(study.place("buses", members[0][1]), problem, "Add the branch, or remove the bus")
            )
    return faults
