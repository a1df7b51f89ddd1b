"""Where a bus's voltage is measured, and where a new asset or load is connected to it."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from .circuit import CONSTANT_POWER, LIVE_PU, Legs
from .grid import Grid

# With a path to earth, no network's voltage moves this far for 1 MVA of current that is common to all phases.
_UNEARTHED_PU = 50.0


@dataclass(frozen=True)
class Terminals:
    """One for each phase of each bus: to its neutral or the earth, or without either to the next phase."""

    buses: np.ndarray
    phases: np.ndarray
    legs: Legs

    @classmethod
    def of(cls, grid: Grid) -> "Terminals":
        circuit, rows = grid.circuit, []
        is_live = np.abs(circuit.no_load_pu) > LIVE_PU
        probe = is_live * np.random.default_rng(0).uniform(0.5, 1, len(is_live)) / is_live.sum()
        moved = np.abs(grid.voltages_from(probe[:, None].astype(complex))[:, 0]) * is_live.sum() ** 0.5
        nodes = circuit.nodes.with_row_index().sort("number", maintain_order=True)
        for bus, own, numbers in (
            nodes.group_by("bus", maintain_order=True).agg(pl.col("index", "number")).rows()
        ):
            numbered = dict(zip(own, numbers, strict=True))
            live = [node for node in own if is_live[node]]
            live = [node for node in live if numbered[node] <= 3] or live[:3]
            neutrals = [node for node in own if not is_live[node] and numbered[node] > 3]
            if len(live) > 1 and not neutrals and moved[live].max() > _UNEARTHED_PU:
                for start, end in list(zip(live, [*live[1:], live[0]], strict=True))[: 3 if live[2:] else 1]:
                    across = np.subtract(*np.exp(1j * np.angle(circuit.no_load_pu[[start, end]])))
                    rows.append((bus, f"{numbered[start]}-{numbered[end]}", start, end, max(abs(across), 1)))
            else:
                rows += [
                    (bus, str(numbered[node]), node, [*neutrals, circuit.earth][0], 1.0) for node in live
                ]
        buses, phases, starts, ends, rated_pu = map(np.array, zip(*rows, strict=True))
        rated_pu = np.where(np.abs(rated_pu - 3**0.5) < 0.1, 3**0.5, rated_pu)
        laws = np.tile(CONSTANT_POWER, (len(rows), 1))
        return cls(
            buses, phases, Legs(np.column_stack([starts, ends]), rated_pu, laws, np.zeros(len(rows), complex))
        )

    def take(self, rows: np.ndarray) -> "Terminals":
        return Terminals(self.buses[rows], self.phases[rows], self.legs.take(rows))

    def voltage_pu(self, voltage: np.ndarray) -> np.ndarray:
        """By terminal and hour, from the nodes' voltages."""
        starts, ends = self.legs.ends.T
        across = voltage[starts]
        if (paired := np.flatnonzero(ends != len(voltage) - 1)).size:
            across[paired] = (across[paired] - voltage[ends[paired]]) / self.legs.rated_pu[paired, None]
        return np.abs(across)
