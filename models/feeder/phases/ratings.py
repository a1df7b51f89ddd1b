"""The conductors that ratings apply to, and the members that a bus of the model stands for."""

from dataclasses import dataclass

import numpy as np

from ..inputs.network import Network
from .grid import Grid
from .terminals import Terminals


class Members:
    """Terminals or conductors, in the order of the buses that they belong to."""

    def __init__(self, bus: np.ndarray, phases: np.ndarray, places: np.ndarray, bus_count: int) -> None:
        self.bus, self.phases, self.places, self._bus_count = bus, phases, places, bus_count
        """`places` has each one's own bus or element, as the file calls it."""
        rank = np.arange(len(bus)) - np.searchsorted(bus, bus)
        self._ranks = [np.flatnonzero(rank == each) for each in range(rank.max(initial=-1) + 1)]

    def highest(self, values: np.ndarray, otherwise: float) -> np.ndarray:
        """By bus, from values by member."""
        found = np.full((self._bus_count, *values.shape[1:]), otherwise, float)
        for number, rows in enumerate(self._ranks):
            found[self.bus[rows]] = (
                np.maximum(found[self.bus[rows]], values[rows]) if number else values[rows]
            )
        return found

    def worst(self, values: np.ndarray, bus: int) -> tuple[str | None, str | None]:
        """The phase and the place of the bus's member with the highest value."""
        start, end = np.searchsorted(self.bus, [bus, bus + 1])
        if start == end or not np.isfinite(values[start:end]).any():
            return None, None
        member = start + np.nanargmax(values[start:end])
        return str(self.phases[member]), str(self.places[member])


@dataclass(frozen=True)
class RatedConductors:
    rows: np.ndarray
    """Among the circuit's conductors."""
    members: Members
    to_flow: np.ndarray
    """From its current to the flow that would load its bus's branch as much. Power that is drawn is real."""
    is_lateral: np.ndarray
    """Whether it lies beside that branch, and not in it."""

    @classmethod
    def of(
        cls,
        network: Network,
        grid: Grid,
        terminals: Terminals,
        element_bus: np.ndarray,
        is_secondary: np.ndarray,
    ) -> "RatedConductors":
        """`element_bus` is by element, and `is_secondary` by conductor."""
        circuit, layout = grid.circuit, network.phases
        assert layout is not None
        files = [layout.branches.get(name) for name in circuit.elements["branch"]]
        is_assumed = circuit.elements["is_rating_assumed"].fill_null(False).to_numpy()
        # A second way for some of a bus's phases is in no branch, and counts to that bus's.
        is_tie = circuit.elements["branch"].is_null() & circuit.elements["kind"].is_in(
            ["line", "transformer"]
        )
        counts = (
            circuit.is_phase & ~is_secondary & ((circuit.terminal == 0) | (circuit.kind == "transformer"))
        )
        found = []
        for row in np.flatnonzero(counts).tolist():
            file = files[element := int(circuit.element[row])]
            bus = int(element_bus[element]) if file is None else file.bus
            rated_pu, rating_mva = (
                np.inf if is_assumed[element] else circuit.rated_pu[row],
                network.rating_mva[bus],
            )
            if not bus or (file is None and not is_tie[element]):
                continue
            if file is None:
                size = rating_mva / rated_pu if np.isfinite([rating_mva, rated_pu]).all() else 0
            elif np.isfinite([file.rating_mva, rating_mva]).all():
                size = file.nameplate_mva / rated_pu if np.isfinite(rated_pu) else file.phases
                size *= rating_mva / file.rating_mva
            else:
                size = file.phases * (file.is_on_way and np.isinf(rating_mva))
            if size:
                found.append((bus, row, size, file is None or not file.is_on_way))
        buses, rows, sizes, is_lateral = np.reshape(sorted(found), (-1, 4)).T
        rows, angles = rows.astype(int), np.angle(_currents_of_load(grid, terminals))
        phases = circuit.nodes["number"].extend_constant(0, 1).to_numpy()[circuit.node[rows]].astype(str)
        names = circuit.elements["name"].to_numpy()[circuit.element[rows]]
        members = Members(buses.astype(int), phases, names, len(network.buses))
        return cls(rows, members, (sizes * np.exp(-1j * angles[rows]))[:, None], is_lateral > 0)


def _currents_of_load(grid: Grid, terminals: Terminals) -> np.ndarray:
    """By conductor, if every terminal draws active power."""
    circuit, (starts, ends) = grid.circuit, terminals.legs.ends.T
    drawn = np.exp(1j * np.angle(circuit.no_load_pu[starts] - circuit.no_load_pu[ends]))
    fed = np.zeros((circuit.earth + 1, 1), complex)
    np.add.at(fed[:, 0], np.r_[starts, ends], np.r_[-drawn, drawn])
    return (grid.to_currents @ grid.voltages_from(fed))[:, 0]
