"""An unbalanced network as it was read. The fields are those of the tables in `schemas.phases`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...schemas.phases import EARTH, PHASE_TABLES

OPEN_SIEMENS = 1e-9
"""Less than this joins nothing. OpenDSS leaves 1e-12 S on an open conductor."""


@dataclass
class PhaseElement:
    name: str
    kind: str
    nodes: np.ndarray
    terminals: int
    phases: int
    admittance: np.ndarray
    rated_amps: Sequence[float] = ()
    is_rating_assumed: bool = False
    loading_limit: float = 1
    length_km: float | None = None
    source_volts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    branch: str | None = None

    def terminal(self, number: int) -> list[int]:
        return self.nodes.reshape(self.terminals, -1)[number].tolist()


@dataclass(frozen=True)
class VoltageLaw:
    p_exponent: float = 0
    q_exponent: float = 0
    p_impedance_share: float = 0
    q_impedance_share: float = 0
    p_current_share: float = 0
    q_current_share: float = 0
    min_pu: float = 0
    max_pu: float = np.inf
    low_pu: float = 0
    cutoff_pu: float = 0


@dataclass(frozen=True)
class Leg:
    injection: int
    """Its place in `Case.injections`."""
    from_node: int
    to_node: int
    drawn_kva: complex
    rated_volts: float
    law: VoltageLaw


@dataclass
class PhaseCase:
    nodes: list[tuple[str, int]]
    """Each node's bus and number."""
    base_volts: dict[str, float] = field(default_factory=dict)
    elements: list[PhaseElement] = field(default_factory=list)
    legs: list[Leg] = field(default_factory=list)
    regulators: list[dict[str, Any]] = field(default_factory=list)
    capacitors: list[dict[str, Any]] = field(default_factory=list)
    primary_buses: dict[str, str] = field(default_factory=dict)

    @cached_property
    def no_load_volts(self) -> np.ndarray:
        """By node, with a last 0 that `EARTH` finds. Ask only once all elements are there."""
        count = len(self.nodes)
        rows, columns, values, fed = [], [], [], np.zeros(count + 1, complex)
        for each in self.elements:
            if each.kind != "shunt" or not np.imag(each.admittance[0, 0]) > 0:
                rows.append(np.repeat(each.nodes, len(each.nodes)))
                columns.append(np.tile(each.nodes, len(each.nodes)))
                values.append(each.admittance.ravel())
            if each.kind == "source":
                np.add.at(fed, each.nodes, each.admittance @ each.source_volts)
        places = np.concatenate(rows) % (count + 1), np.concatenate(columns) % (count + 1)
        matrix: Any = sparse.csc_array((np.concatenate(values), places), (count + 1, count + 1))[:-1, :-1]
        island = connected_components(abs(matrix) > OPEN_SIEMENS, directed=False)[1]
        live = np.flatnonzero(np.isin(island, island[fed[:-1] != 0]))
        matrix, volts = matrix[live][:, live], np.zeros(count + 1, complex)
        # A trace of a path to earth settles the voltage of windings that have none.
        leak = sparse.diags_array(1e-14 * abs(matrix.diagonal()) + 1e-12)
        volts[live] = splu(sparse.csc_array(matrix + leak)).solve(fed[live])
        return volts

    @cached_property
    def fed_buses(self) -> set[str]:
        return {bus for (bus, _), volts in zip(self.nodes, self.no_load_volts, strict=False) if volts}

    def tables(self, injection_names: Sequence[str]) -> dict[str, pl.DataFrame]:
        volts = self.no_load_volts
        rows: dict[str, Any] = {
            "phase_nodes": [
                (
                    *(bus, number, self.base_volts[bus]),
                    *(round(abs(each) / self.base_volts[bus], 6), round(np.angle(each, deg=True), 3)),
                    self.primary_buses.get(bus),
                )
                for (bus, number), each in zip(self.nodes, volts[:-1].tolist(), strict=True)
            ],
            "phase_elements": [
                (
                    *(each.name, each.kind, each.branch, each.nodes.tolist(), each.terminals, each.phases),
                    *(np.real(each.admittance).ravel().tolist(), np.imag(each.admittance).ravel().tolist()),
                    [float(amps) for amps in each.rated_amps or [np.inf] * each.terminals],
                    each.is_rating_assumed,
                    *(np.abs(each.source_volts).tolist(), np.angle(each.source_volts, deg=True).tolist()),
                )
                for each in self.elements
            ],
            "phase_legs": [
                (
                    *(injection_names[each.injection], each.from_node, each.to_node),
                    *(each.drawn_kva.real, each.drawn_kva.imag, each.rated_volts, *vars(each.law).values()),
                )
                for each in self.legs
            ],
            "phase_regulators": self.regulators,
            "phase_capacitors": self.capacitors,
        }
        return {name: table.frame(rows[name]) for name, table in PHASE_TABLES.items()}


def leg_nodes(nodes: Sequence[int], phases: int, is_delta: bool) -> list[tuple[int, int]]:
    """The two nodes of each phase of a terminal. A star's last conductor is its neutral."""
    if is_delta:
        ring = nodes[: max(phases, 2) + (phases == 2)]
        return [(ring[phase], ring[(phase + 1) % len(ring)]) for phase in range(phases)]
    return [(node, nodes[phases] if len(nodes) > phases else EARTH) for node in nodes[:phases]]
