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
class TapChanger:
    """A controller that changes its branch's ratio to hold the voltage of the bus that the branch feeds."""

    ratios: np.ndarray
    """Of each position, in ascending order. A higher ratio gives a lower voltage."""
    target_pu: float
    dead_band_pu: float
    """The tap stays where it is while the voltage is within this distance of the target."""


@dataclass(frozen=True)
class Network:
    """Arrays by bus, parents first. Bus 0 is the substation's; a branch has the index of the bus it feeds.

    A branch is an ideal transformer at its sending end, followed by a pi section: the series impedance, with
    half of the charging and of the iron loss at each end. Shunt figures hold at 1 pu, and grow with the
    squared voltage.
    """

    buses: list[str]
    parent: np.ndarray
    resistance_pu: np.ndarray
    reactance_pu: np.ndarray
    rating_mva: np.ndarray
    """The current that may flow, as MVA at 1 pu. At bus 0, the substation's capacity. Infinite if none."""
    base_kv: float
    """The voltage to which tables refer their ohms."""
    bus_kv: np.ndarray
    """Each bus's own nominal voltage."""
    source_voltage_pu: float
    voltage_min_pu: np.ndarray
    voltage_max_pu: np.ndarray
    ratio: np.ndarray
    """The pi section sees the parent's voltage divided by this. It is 1 for a line."""
    charging_mvar: np.ndarray
    """Reactive power that the branch gives. A transformer's magnetising makes it negative."""
    iron_loss_mw: np.ndarray
    shunt_mw: np.ndarray
    """Active power that the bus's own shunts draw."""
    shunt_mvar: np.ndarray
    """Reactive power that they give."""
    length_km: np.ndarray
    """NaN if it is not known."""
    is_transformer: np.ndarray
    loading_limit: np.ndarray
    """The share of its nameplate rating that a branch may carry. `rating_mva` already allows for it."""
    tap_changers: dict[int, TapChanger]
    """By branch: those that are controlled. `ratio` has their position in the file."""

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
    substation, count = study.settings.substation, len(buses)
    ratings = [row["rating_mva"] or settings.rating_mva or np.inf for row in rows[1:]]
    return Network(
        buses=buses,
        parent=np.array(parents),
        resistance_pu=np.array([row["r_ohm"] for row in rows]) / base_kv**2,
        reactance_pu=np.array([row["x_ohm"] for row in rows]) / base_kv**2,
        rating_mva=np.array([substation.capacity_mva, *ratings]),
        base_kv=base_kv,
        bus_kv=np.full(count, base_kv),
        source_voltage_pu=substation.voltage_pu,
        voltage_min_pu=np.full(count, settings.voltage_min_pu),
        voltage_max_pu=np.full(count, settings.voltage_max_pu),
        ratio=np.ones(count),
        charging_mvar=np.zeros(count),
        iron_loss_mw=np.zeros(count),
        shunt_mw=np.zeros(count),
        shunt_mvar=np.zeros(count),
        length_km=np.full(count, np.nan),
        is_transformer=np.zeros(count, dtype=bool),
        loading_limit=np.ones(count),
        tap_changers={},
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
