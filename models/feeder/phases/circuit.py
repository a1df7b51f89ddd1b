"""An unbalanced network as arrays. Per unit, a node's voltage times a current is MVA.

A *conductor* is one of an element's connections to a node. The earth is the last node.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from .kernels import LAW_COLUMNS

LIVE_PU = 0.3
"""A node with less than this without load is a neutral, or has no supply."""
# Less than this joins nothing: OpenDSS leaves 1e-12 S on an open conductor.
_OPEN_SIEMENS = 1e-9
_IDEAL_SOURCE_PU = 1e7
CONSTANT_POWER = np.array([0, 0, 0, 0, 0, 0, 0, np.inf, 0, 0])
CONSTANT_IMPEDANCE = np.array([0, 1, 0, 0, 1, 0, 0, np.inf, 0, 0])


@dataclass(frozen=True)
class Legs:
    """What draws power between two nodes."""

    ends: np.ndarray
    rated_pu: np.ndarray
    laws: np.ndarray
    """The columns are `LAW_COLUMNS`."""
    usual_mva: np.ndarray
    """What it draws as it was saved."""

    def __len__(self) -> int:
        return len(self.ends)

    def take(self, rows: np.ndarray) -> "Legs":
        return Legs(*(getattr(self, each.name)[rows] for each in fields(self)))

    def __add__(self, other: "Legs") -> "Legs":
        return Legs(
            *(np.concatenate([getattr(one, each.name) for one in (self, other)]) for each in fields(self))
        )

    def with_law(self, law: np.ndarray, where: np.ndarray | bool = True) -> "Legs":
        return replace(self, laws=np.where(np.reshape(where, (-1, 1)), law, self.laws))


@dataclass(frozen=True)
class Circuit:
    nodes: pl.DataFrame
    """Rows of `PhaseNodes`: those that are fed."""
    node_of: np.ndarray
    """By row of the file's nodes, and for -1: its place among these, or else the earth's."""
    elements: pl.DataFrame
    """Rows of `PhaseElements` without their matrices, with their `row` in the file's table."""
    element: np.ndarray
    """By conductor, as the arrays below are."""
    terminal: np.ndarray
    node: np.ndarray
    is_phase: np.ndarray
    amps_per_pu: np.ndarray
    rated_pu: np.ndarray
    source_pu: np.ndarray
    """The voltage behind a source's conductor."""
    admittance: Any
    """Sparse, between the conductors of each element."""
    tables: Mapping[str, pl.DataFrame]

    @classmethod
    def of(
        cls,
        tables: Mapping[str, pl.DataFrame],
        buses: Collection[str] | None = None,
        opened: Collection[str] = (),
    ) -> "Circuit":
        """The part at these buses, without the elements of the `opened` branches."""
        nodes, elements = tables["phase_nodes"], tables["phase_elements"].with_row_index("row")
        sizes = elements["nodes"].list.len().to_numpy().astype(int)
        element, node = np.repeat(np.arange(len(sizes)), sizes), _flat(elements["nodes"]).astype(int)
        place = np.arange(len(node)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        terminal, place = np.divmod(place, (sizes // elements["terminals"].to_numpy())[element])
        admittance = _block_diagonal(
            sizes, _flat(elements["conductance"]) + 1j * _flat(elements["susceptance"])
        )
        is_inside = np.ones(len(nodes), bool) if buses is None else nodes["bus"].is_in(list(buses)).to_numpy()
        is_fed = is_inside & nodes.select(pl.max("no_load_pu").over("bus") > 0).to_series().to_numpy()
        is_joined = abs(admittance).max(axis=1).toarray().ravel() > _OPEN_SIEMENS
        leaves = np.bincount(element, is_joined & ~np.append(is_fed, True)[node]) > 0
        is_kept = ~leaves & ~elements["branch"].is_in(list(opened)).fill_null(False).to_numpy()
        is_kept &= np.bincount(element, np.append(is_fed, False)[node]) > 0
        node_of = np.append(np.where(is_fed, np.cumsum(is_fed) - 1, is_fed.sum()), is_fed.sum())
        # An earthed conductor has the base of its terminal.
        volts = np.append(nodes["base_volts"].to_numpy(), 0)[node]
        first_terminal = np.cumsum(counts := elements["terminals"].to_numpy()) - counts
        highest = np.zeros(counts.sum())
        np.maximum.at(highest, first_terminal[element] + terminal, volts)
        volts = np.maximum(highest[first_terminal[element] + terminal], 1)
        source = np.zeros(len(node), complex)
        source[(elements["kind"] == "source").to_numpy()[element]] = _flat(elements["source_volts"]) * np.exp(
            1j * np.radians(_flat(elements["source_degrees"]))
        )
        scale, kept = sparse.diags_array(volts / 1000), np.flatnonzero(is_kept[element])
        return cls(
            nodes.filter(is_fed),
            node_of,
            elements.filter(is_kept).select("row", "name", "kind", "branch", "is_rating_assumed"),
            (np.cumsum(is_kept) - 1)[element[kept]],
            terminal[kept],
            node_of[node[kept]],
            (place < elements["phases"].to_numpy()[element])[kept],
            1e6 / volts[kept],
            (_flat(elements["rated_amps"])[first_terminal[element] + terminal] * volts / 1e6)[kept],
            (source / volts)[kept],
            sparse.csr_array(scale @ admittance @ scale)[kept][:, kept],
            tables,
        )

    @property
    def earth(self) -> int:
        return self.nodes.height

    @cached_property
    def no_load_pu(self) -> np.ndarray:
        """By node, with the earth."""
        size, degrees = (self.nodes[name].to_numpy() for name in ("no_load_pu", "no_load_degree"))
        return np.append(size * np.exp(1j * np.radians(degrees)), 0)

    @cached_property
    def base_volts(self) -> np.ndarray:
        return np.append(self.nodes["base_volts"].to_numpy(), 0)

    @cached_property
    def kind(self) -> np.ndarray:
        """By conductor: its element's."""
        return self.elements["kind"].to_numpy().astype(str)[self.element]

    @cached_property
    def element_of_row(self) -> dict[int, int]:
        return {row: place for place, row in enumerate(self.elements["row"])}

    @cached_property
    def file_legs(self) -> tuple[pl.DataFrame, Legs]:
        """The rows of `phase_legs` that are fed, with their injection's `kind` and `scaling`."""
        injections = self.tables["injections"].select("bus", "kind", "scaling", injection="name")
        rows = self.tables["phase_legs"].join(injections, on="injection", maintain_order="left")
        ends = self.node_of[rows["from_node", "to_node"].to_numpy()].reshape(-1, 2)
        rows, ends = rows.filter(is_fed := (ends != self.earth).any(axis=1)), ends[is_fed]
        power = (rows["p_kw"].to_numpy() + 1j * rows["q_kvar"].to_numpy()) * rows["scaling"].to_numpy() / 1000
        rated_pu = rows["rated_volts"].to_numpy() / self.base_volts[ends].max(axis=1)
        return rows, Legs(ends, rated_pu, rows.select(LAW_COLUMNS).to_numpy(order="c"), power)

    def fed_at(self, bus: str, voltage_pu: float) -> "Circuit":
        """With an ideal source at a bus, in place of what fed it."""
        nodes = np.flatnonzero((self.nodes["bus"] == bus).to_numpy() & (abs(self.no_load_pu[:-1]) > LIVE_PU))
        ones, row = np.ones(len(nodes), int), {"row": None, "name": "source", "kind": "source"}
        added = {
            "element": ones * self.elements.height,
            "terminal": 0 * ones,
            "node": nodes,
            "is_phase": ones > 0,
            "amps_per_pu": 1e6 / self.base_volts[nodes],
            "rated_pu": ones * np.inf,
            "source_pu": voltage_pu * np.exp(1j * np.angle(self.no_load_pu[nodes])),
        }
        return replace(
            self,
            elements=pl.concat([self.elements, pl.DataFrame([row], self.elements.schema)]),
            admittance=sparse.block_diag(
                [self.admittance, sparse.diags_array(ones * _IDEAL_SOURCE_PU)], "csr"
            ),
            **{name: np.append(getattr(self, name), values) for name, values in added.items()},
        )


def _flat(lists: pl.Series) -> np.ndarray:
    return lists.filter(lists.list.len() > 0).explode().to_numpy()


def _block_diagonal(sizes: np.ndarray, values: np.ndarray) -> Any:
    lengths = np.repeat(sizes, sizes)
    starts = np.r_[0, np.cumsum(lengths)]
    first = np.repeat(np.cumsum(sizes) - sizes, sizes)
    columns = np.arange(len(values)) + np.repeat(first - starts[:-1], lengths)
    return sparse.csr_array((values, columns, starts), (len(lengths), len(lengths)))
