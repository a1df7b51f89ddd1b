"""From a study's tables to the `Network`, and what keeps them from forming one."""

from collections import defaultdict

import numpy as np
import polars as pl

from ....schemas.errors import Fault
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from .network import Network
from .network_settings import DEFAULT_BAND_PU, DEFAULT_SOURCE_VOLTAGE_PU
from .settings import FeederSettings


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
        rating_mva=np.array(
            [np.inf if substation.capacity_mva is None else substation.capacity_mva, *ratings]
        ),
        base_kv=base_kv,
        bus_kv=np.full(count, base_kv),
        source_voltage_pu=substation.voltage_pu or DEFAULT_SOURCE_VOLTAGE_PU,
        voltage_min_pu=np.full(count, settings.voltage_min_pu or DEFAULT_BAND_PU[0]),
        voltage_max_pu=np.full(count, settings.voltage_max_pu or DEFAULT_BAND_PU[1]),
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
